"""Lock a study's folder, so that only one run, or one set of shards, writes to it at a time."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from mixliu_cli.errors import InputError
from mixliu_cli.process import flock_works
from mixliu_cli.studies.storage.batches import Shard

LOCKS = ".locks"
PATIENCE = 1.0  # seconds: the workers of a killed run take a moment to follow it
_CLAIM = ".claim"
_LOCK_NAME = re.compile(rf"\d+-of-(\d+)({re.escape(_CLAIM)})?")


@contextmanager
def locked(folder: Path, shard: Shard) -> Iterator[None]:
    """Lock a study's folder for this shard of a run, or raise `InputError` if it is in use.

    The lock is the system's, which is freed if the run dies. On a file system without such locks, a
    *claim* file names the process instead.
    """
    lock_file = folder / LOCKS / f"{shard.number}-of-{shard.total}"
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot make {folder}: {error.strerror}. Choose another --out.") from None
    has_flock = flock_works(lock_file)
    holding: AbstractContextManager[None] = (
        _flocked(lock_file) if has_flock else _claimed(lock_file)
    )
    with holding:
        for other in lock_file.parent.iterdir():
            if not (match := _LOCK_NAME.fullmatch(other.name)):
                continue
            rival = int(match[1]) != shard.total
            if match[2] and (rival or (has_flock and other.stem == lock_file.name)):
                _clear_dead_claim(other)
            elif rival and has_flock:
                # Other shards take it too, for a moment, to see that it is free.
                with _flocked(other, 3 * PATIENCE):
                    pass
        yield


@contextmanager
def _flocked(path: Path, patience: float | None = None) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(path)
    try:
        lock.acquire(timeout=patience or PATIENCE)
    except Timeout:
        raise InputError(
            f"{path.parent.parent} is in use by another run, which holds {path}. Wait for it to "
            "end, or choose another --out. If no run is left, delete that file."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _claimed(lock: Path) -> Iterator[None]:
    claim = lock.with_suffix(_CLAIM)
    while True:
        try:
            with claim.open("x", encoding="utf-8") as file:
                file.write(f"process {os.getpid()} on {socket.gethostname()}")
            break
        except FileExistsError:
            _clear_dead_claim(claim)
    try:
        yield
    finally:
        claim.unlink(missing_ok=True)


def _clear_dead_claim(claim: Path) -> None:
    """Delete a claim file whose process has ended, or else raise `InputError`.

    The file marks a study's folder as in use. Only the same machine can tell that its process is
    gone.
    """
    with suppress(FileNotFoundError):
        holder = claim.read_text(encoding="utf-8", errors="replace")
        match = re.fullmatch(r"process (\d{1,9}) on (.*)", holder)
        if not match or match[2] != socket.gethostname() or _may_be_alive(int(match[1])):
            raise InputError(
                f"{claim.parent.parent} is in use by {holder if match else 'another run'}, or "
                f"that run was killed. Wait for it to end; if it has ended, delete {claim}."
            )
    claim.unlink(missing_ok=True)


def _may_be_alive(process: int) -> bool:
    try:
        if os.name == "posix":  # elsewhere this call would end the process
            os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
