"""The set-up of the `mixliu` process and its workers: output streams, logging and progress."""

import atexit
import errno
import gc
import io
import logging
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO, TypeVar

from tqdm import tqdm

# Windows has no EPIPE for a pipe that nobody reads.
_NO_READER = errno.EINVAL if sys.platform == "win32" else errno.EPIPE
Item = TypeVar("Item")
# Each kernel announces its compiling here, in whichever process first needs it.
COMPILER_LOG = logging.getLogger("mixliu_cli.engine.compiler")


def prepare_process() -> None:
    """Set up the standard output and error, logging and the garbage collector."""
    sys.stdout, sys.stderr = _forgiving(sys.stdout, 1), _forgiving(sys.stderr, 2)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mixliu_cli").setLevel(logging.INFO)
    COMPILER_LOG.filters = [_WithoutRepeats()]
    # Searching the numerical libraries' objects for garbage, as they load and again on exit,
    # would take a second in each process.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


class _WithoutRepeats(logging.Filter):
    """Drops a logged message whose text was logged before, so that "Compiling" is said once."""

    def __init__(self) -> None:
        super().__init__()
        self._first: dict[str, logging.LogRecord] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # One call both looks and notes, since the workers' messages arrive in several threads.
        return self._first.setdefault(record.getMessage(), record) is record


def _forgiving(stream: TextIO | None, descriptor: int) -> TextIO:
    """Return a replacement for standard output or error that survives a closed pipe.

    `mixliu fit ... --save model.json | head` must still save the model after `head` has ended.
    `stream` is None if it was closed from the start, and `descriptor` is 1 or 2.
    """
    if stream is None:
        _discard_output(descriptor)
        return io.TextIOWrapper(io.FileIO(descriptor, "w", closefd=False), "utf-8")
    if stream.isatty() or all(stream is not own for own in (sys.__stdout__, sys.__stderr__)):
        return stream
    file = io.BufferedWriter(_ForgivingFile(descriptor, "w", closefd=False))
    return io.TextIOWrapper(file, stream.encoding, stream.errors, line_buffering=True)


class _ForgivingFile(io.FileIO):
    """Redirected output that discards all further text once a write has failed.

    The failure is raised once, unless it only means that the pipe's reader, such as `head`, ended.
    """

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            _discard_output(self.fileno())
            if error.errno != _NO_READER:
                raise OSError(error.errno, error.strerror, "the output") from None
            return len(content)


def _discard_output(descriptor: int) -> None:
    """Redirect this file descriptor to the null device, so that all output to it is discarded."""
    if (null := os.open(os.devnull, os.O_WRONLY)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)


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
    """Iterate over the items, with a progress bar on a terminal once a second has passed."""
    return tqdm(items, desc=label, disable=None, delay=1, leave=False)
