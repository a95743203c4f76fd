"""Compile the loop once per machine: cached on disk, under a lock, with a notice."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from hashlib import sha256
from pathlib import Path
from threading import Lock
from typing import Any

from filelock import FileLock

NOTICE = "Compiling the engine for this CPU, which takes some seconds"
log = logging.getLogger(__name__)
_lock = Lock()
_dispatcher: Any = None  # held so that its machine code stays loaded
_entry_point: Any = None


def compiled_loop(*arguments: Any) -> Callable[..., int]:
    """`kernels.loop.run_batch` in machine code, for arguments like these. Loads numba."""
    global _dispatcher, _entry_point
    with _lock:
        if _entry_point is None:
            _dispatcher = _load_or_compile(arguments)
            # The types never change, and looking them up would cost more than a small fit.
            (compiled,) = _dispatcher.overloads.values()
            _entry_point = compiled.entry_point
    return _entry_point


def _load_or_compile(arguments: tuple[Any, ...]) -> Any:
    import numba
    from numba.core import event

    from mixliu_cli.engine.kernels import lanes, loop

    # numba watches only the entry point's own file, so its name must stand for the others.
    loop.run_batch.__qualname__ = f"run_batch_{_source_digest()}"
    dispatcher = numba.njit(nogil=True, **lanes.OPTIONS)(loop.run_batch)
    turn: AbstractContextManager[Any]
    try:
        dispatcher.enable_caching()
        turn = FileLock(Path(dispatcher.stats.cache_path) / "compile.lock")
        notice = f"{NOTICE}, once."
    except RuntimeError:
        turn, notice = (
            nullcontext(),
            f"{NOTICE}. Set NUMBA_CACHE_DIR to a writable folder to keep it.",
        )

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is dispatcher:
                log.info(notice)

        def on_end(self, ended: Any) -> None:
            pass

    signature = tuple(map(numba.typeof, arguments))
    # On a full disk the code is compiled but not kept.
    with suppress(OSError), turn, event.install_listener("numba:compile", Announcer()):
        dispatcher.compile(signature)
    dispatcher.compile(signature)
    return dispatcher


def _source_digest() -> str:
    here = Path(__file__).parent
    sources = [here / "streams.py", *sorted(here.glob("kernels/*.py"))]
    return sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
