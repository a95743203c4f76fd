"""How the `mixliu` program stops on Ctrl-C or SIGTERM: soon, quietly, and storing nothing more.

Python turns a signal into a KeyboardInterrupt wherever the program happens to be. A library or a
plug-in may swallow that, or raise another error in its place. So the signal is also remembered.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STATUS = 130
GRACE_SECONDS = 3.0  # to tidy up; stored files are sound even if that is cut short

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_interrupted = False


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Wrap the whole program, so that it exits with status 130 after a signal, however it ends."""
    try:
        try:
            for number in _SIGNALS:
                if signal.getsignal(number) is not signal.SIG_IGN:
                    signal.signal(number, _interrupt)
            yield
        finally:
            stop_if_interrupted()
    except KeyboardInterrupt:
        _exit_within(0.5)  # Python would wait for a thread that is still compiling
        sys.exit(STATUS)


def stop_if_interrupted() -> None:
    """Raise KeyboardInterrupt if the program has had a signal and has gone on regardless."""
    if _interrupted:
        raise KeyboardInterrupt


def _interrupt(number: int, frame: object) -> None:
    global _interrupted
    _interrupted = True
    sys.unraisablehook = lambda swallowed: None  # which would print its traceback
    for each in _SIGNALS:  # a second Ctrl-C must not cut the tidying short
        signal.signal(each, signal.SIG_IGN)
    _exit_within(GRACE_SECONDS)
    raise KeyboardInterrupt


def _exit_within(seconds: float) -> None:
    """End the process after this long, if it has not ended by then."""
    deadline = threading.Timer(seconds, os._exit, [STATUS])
    deadline.daemon = True
    deadline.start()
