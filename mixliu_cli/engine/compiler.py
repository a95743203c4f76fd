"""Compile a kernel once for each machine, and keep it in a cache that is checked before use."""

import os
import platform
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from threading import Lock, current_thread, main_thread
from typing import Any

import platformdirs
from filelock import FileLock, Timeout

from mixliu_cli.process import COMPILER_LOG, flock_works

NOTICE = "Compiling the engine for this CPU, which takes some seconds"
KERNELS = Path(__file__).parent / "kernels"
PATIENCE = 300.0  # seconds to wait for another process; compiling twice does no harm
CHECKSUM = "checksum"

_lock = Lock()
_loaded: dict[str, Callable[..., Any]] = {}


def compiled(name: str, *arguments: Any, variant: str = "") -> Callable[..., Any]:
    """Return a function of the `kernels` package, compiled to machine code by numba.

    `name` is the module and function, such as 'loop.run_batch'. The code is compiled for the types
    of `arguments`, or loaded from the cache. A call with other types must give another `variant`,
    which is any name that tells the two versions apart.
    """
    key = f"{name}-{variant}" if variant else name
    if key not in _loaded:
        _off_the_main_thread(partial(_load_once, name, key, arguments))
    return _loaded[key]


def is_compiling() -> bool:
    """Tell whether another thread is now compiling a kernel, or loading one from the cache."""
    return _lock.locked()


def cpu_kind() -> str:
    """Name the kind of CPU that the engine is compiled for, such as 'x86_64 znver4'.

    Another kind may round otherwise, and so change the last digits of a fit.
    """
    import llvmlite.binding as llvm

    return f"{platform.machine()} {os.environ.get('NUMBA_CPU_NAME') or llvm.get_host_cpu_name()}"


def _off_the_main_thread(work: Callable[[], None]) -> None:
    """Do `work` in another thread and wait for it, so that Ctrl-C ends the wait at once.

    In the main thread, Ctrl-C would have to wait for LLVM, and could then be lost in one of its
    callbacks. Work that is no longer waited for goes on in the background.
    """
    if current_thread() is not main_thread():
        return work()
    thread = ThreadPoolExecutor(1)
    try:
        thread.submit(work).result()
    finally:
        thread.shutdown(wait=False)


def _load_once(name: str, key: str, arguments: tuple[Any, ...]) -> None:
    with _lock:
        if key not in _loaded:
            _loaded[key] = _load_or_compile(name, key, arguments)


def _load_or_compile(name: str, key: str, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    import numba

    from mixliu_cli.engine.kernels.lanes import OPTIONS

    module, _, function = name.partition(".")
    source = getattr(import_module(f"mixliu_cli.engine.kernels.{module}"), function)
    dispatcher = numba.njit(nogil=True, **OPTIONS)(source)
    signature = tuple(map(numba.typeof, arguments))
    if (folder := _cache_folder(f"{key}-{_fingerprint()}")) is None:
        COMPILER_LOG.info("%s. Set NUMBA_CACHE_DIR to a writable folder to keep it.", NOTICE)
    else:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
        if not _is_sound(folder):
            # On a full disk the code is compiled but not kept.
            with _waiting_for_others(folder / "compile.lock"), suppress(OSError):
                if not _is_sound(folder):
                    COMPILER_LOG.info("%s, once.", NOTICE)
                    for path in folder.rglob("*.nb[ic]"):
                        path.unlink()
                    dispatcher.compile(signature)
                    (folder / CHECKSUM).write_bytes(_checksum(folder))
    dispatcher.compile(signature)
    return dispatcher


def _cache_folder(name: str) -> Path | None:
    """Make and return the cache folder `name` for one kernel's machine code.

    The places are tried in numba's own order, and the first that can be written is used. Returns
    None if there is no such place.
    """
    chosen = [Path(path) for path in [os.environ.get("NUMBA_CACHE_DIR")] if path]
    for parent in [*chosen, KERNELS / "__pycache__", platformdirs.user_cache_path("mixliu")]:
        with suppress(OSError):
            (folder := parent / name).mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _fingerprint() -> str:
    """Return a hash of everything that the compiled kernels depend on, to name their cache.

    That is the CPU, the versions, numba's settings and every kernel's source. numba's own cache
    would notice a change to only one source file.
    """
    import llvmlite.binding as llvm
    import numba

    settings = (numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.BOUNDSCHECK)
    cpu = (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    digest = sha256(repr((numba.__version__, sys.version, str(KERNELS), settings, cpu)).encode())
    for path in [KERNELS.parent / "streams.py", *sorted(KERNELS.glob("*.py"))]:
        digest.update(path.read_bytes() + str(path.stat().st_mtime).encode())
    return digest.hexdigest()[:16]


def _is_sound(folder: Path) -> bool:
    """Tell whether a folder of cached machine code still matches its checksum.

    Loading damaged machine code would crash the process.
    """
    with suppress(OSError):
        return (folder / CHECKSUM).read_bytes() == _checksum(folder)
    return False


def _checksum(folder: Path) -> bytes:
    contents = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.nb[ic]")))
    return sha256(contents).hexdigest().encode()


@contextmanager
def _waiting_for_others(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, so that only one process at a time compiles a kernel.

    After `PATIENCE` seconds, or where the file system has no locks, the block runs without it.
    """
    lock = FileLock(path)
    try:
        if flock_works(path):
            lock.acquire(timeout=PATIENCE)
    except Timeout:
        COMPILER_LOG.warning("Going on without %s. If no other mixliu is running, delete it.", path)
    except OSError:
        pass
    try:
        yield
    finally:
        lock.release()
