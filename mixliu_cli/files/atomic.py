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
    """Replace `path` with `content`, making its folder if need be. Text is written as UTF-8.

    The file is written under a hidden name, and then renamed. Where locks hold on one machine only,
    a run on another may take the hidden file for litter and remove it. It is then written again.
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
    """Write the next content of `path` to a hidden file beside it, and yield that file.

    It is removed at the end of the block, unless `put_in_place` has renamed it.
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
    """Give a staged file its real name, in one step."""
    stop_if_interrupted()  # a result may be wrong if its code swallowed Ctrl-C
    with _blaming(path), naming_if_held_open(path):
        hidden.replace(path)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Let an error name the file that the user knows, and not the hidden one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def as_bytes(content: bytes | str) -> bytes:
    """Encode text as UTF-8. A file name that the locale could not decode gets its bytes back."""
    return content.encode(errors="surrogateescape") if isinstance(content, str) else content


@contextmanager
def naming_if_held_open(path: Path) -> Iterator[None]:
    """Explain a refusal: Windows will not replace, move or delete a file that is open."""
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
    """Refuse now, before any work is done, a file that could not be written afterwards."""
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
