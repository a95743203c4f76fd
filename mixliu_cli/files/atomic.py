"""Write a file so that readers see all of it or none of it."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from mixliu_cli.errors import InputError
from mixliu_cli.interrupts import stop_if_interrupted

# The leading dot hides an unfinished file from pandas.read_parquet.
UNFINISHED = ".unfinished-"
_REMOVED = (errno.ENOENT, errno.ESTALE)  # NFS gives the second for a file that is still open
_ATTEMPTS = 5
_HELD_OPEN = "it may be open in another program, such as Excel. Close it and try again"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write `content` to `path` so that no reader ever sees a part of it.

    The folder is made if need be, and text is written as UTF-8. The file is written under a hidden
    name, and then renamed. Where file locks hold on one machine only, a run on another machine may
    take the hidden file for a leftover and remove it. It is then written again.
    """
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            with staged(path, [content]) as hidden:
                return put_in_place(hidden, path)
        except OSError as error:
            if error.errno not in _REMOVED or not attempts_left:
                raise


@contextmanager
def staged(path: Path, pieces: Iterable[bytes | str]) -> Iterator[Path]:
    """Write the new content of `path` to a hidden file beside it, and yield the hidden path.

    The hidden file is removed at the end of the block, unless `put_in_place` has renamed it.
    """
    hidden = path.parent / f"{UNFINISHED}{uuid4().hex}"
    try:
        with _blaming(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with hidden.open("wb") as file:
                file.writelines(map(as_bytes, pieces))
                file.flush()
                os.fsync(file.fileno())
        yield hidden
    finally:
        with suppress(OSError):
            hidden.unlink()


def put_in_place(hidden: Path, path: Path) -> None:
    """Rename the finished `hidden` file to `path` in one step, replacing any file there."""
    stop_if_interrupted()  # a result may be wrong if its code swallowed Ctrl-C
    with _blaming(path), naming_if_held_open(path):
        hidden.replace(path)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Within this block, make an `OSError` name `path`, and not the hidden temporary file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def as_bytes(content: bytes | str) -> bytes:
    """Return text encoded as UTF-8, and bytes as they are.

    If the text holds a file name that the locale could not decode, its original bytes are restored.
    """
    return content.encode(errors="surrogateescape") if isinstance(content, str) else content


@contextmanager
def naming_if_held_open(path: Path) -> Iterator[None]:
    """Within this block, add to a `PermissionError` that `path` may be open in another program.

    Windows will not replace, move or delete a file that is open, for example in Excel.
    """
    try:
        yield
    except PermissionError as error:
        raise OSError(error.errno, f"{error.strerror}: {_HELD_OPEN}", str(path)) from error


def remove_unfinished(folder: Path) -> None:
    """Remove the hidden, half-written files that killed runs have left in or below `folder`."""
    for path in folder.rglob(f"{UNFINISHED}*"):
        if re.fullmatch(r"[0-9a-f]{32}", path.name.removeprefix(UNFINISHED)):
            path.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Raise `InputError` if `path` could not be written, so that no work is done in vain."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device. Name a file.")
        nearest = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
        if not nearest.is_dir():
            raise InputError(f"cannot write {path}: {nearest} is not a folder.")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: you may not write in {nearest}.")
