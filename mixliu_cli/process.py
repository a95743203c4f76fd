"""Set-up for a process that belongs to mixliu: the command itself, or one of its workers."""

import atexit
import gc
import logging


def prepare_process() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mixliu_cli").setLevel(logging.INFO)
    # Searching the numerical libraries' objects for garbage, as they load and again on exit,
    # would take a second in each process.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
