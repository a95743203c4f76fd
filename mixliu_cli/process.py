"""The set-up, signals and progress of mixliu's processes: the command and its workers."""

import atexit
import gc
import logging
import signal
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_interrupts: list[int] = []
Item = TypeVar("Item")


def prepare_process() -> None:
    """Set up logging and the garbage collector."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mixliu_cli").setLevel(logging.INFO)
    # Searching the numerical libraries' objects for garbage, as they load and again on exit,
    # would take a second in each process.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def stop_on_signals() -> None:
    """Treat SIGTERM as Ctrl-C, and remember either for `stop_if_interrupted`."""
    _interrupts.clear()
    for number in _SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _note_and_raise)


def stop_if_interrupted() -> None:
    """Raise an interrupt that was lost in a library that catches everything, as pydantic does."""
    if _interrupts:
        _interrupts.clear()
        raise KeyboardInterrupt


def _note_and_raise(number: int, frame: object) -> None:
    _interrupts.append(number)
    raise KeyboardInterrupt


def flock_works(path: Path) -> bool:
    """Tell whether this file can be locked. On Lustre and NFS, that depends on the mount."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with path.open("a+b") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)  # someone holds it
    return True


def progress(items: Iterable[Item], label: str) -> Iterable[Item]:
    """Show a bar on a terminal, once the work has taken a second."""
    return tqdm(items, desc=label, disable=None, delay=1, leave=False)
