"""A worker: a new Python process that runs one job at a time for the process that started it.

That process is called the driver. The two share one pipe and nothing else, so either may be
killed at any moment without leaving the other waiting.
"""

import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeVar

import joblib  # noqa: F401 (it gives multiprocessing the start method "loky")
import psutil

from mixliu_cli.errors import InputError, RunError
from mixliu_cli.process import COMPILER_LOG, prepare_process

Outcome = TypeVar("Outcome")

# The matrices are tiny, so more threads would only spin.
_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}
_PR_SET_PDEATHSIG = 1
_TICK_SECONDS = 0.1
_DYING_SECONDS = 5.0
_DIED = "a worker died: it was killed, ran out of memory (try fewer --jobs), or a plug-in crashed."


class _Notice(NamedTuple):
    """A message for the user, such as "Compiling the engine", sent by a worker that is still busy.

    `level` is the message's level in the `logging` module.
    """

    level: int
    text: str


class _ToDriver(logging.Handler):
    """Sends a worker's messages about compiling to the main process, which prints each once."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # the driver has gone
            self._pipe.send(_Notice(record.levelno, record.getMessage()))


class WorkerProcess:
    """One worker process, as seen from the process that starts it and gives it jobs.

    The worker starts with its first job. Use this object from a thread of its own: that thread
    stops receiving Ctrl-C, and on Linux the worker dies when the thread ends.
    """

    def __init__(self) -> None:
        self._process: Any = None

    def run(self, job: Callable[[], Outcome], until: threading.Event) -> Outcome:
        """Call `job` in the worker. Return what it returns there, or raise what it raises.

        Raise RunError if the worker dies, or if another thread sets `until` in the meantime.
        """
        if self._process is None:
            try:
                self._start()
            except OSError as error:
                raise RunError(f"cannot start a worker: {error}. Try fewer --jobs.") from None
        try:
            self._pipe.send(job)
            while isinstance(reply := self._receive(until), _Notice):
                COMPILER_LOG.log(reply.level, "%s", reply.text)
        except (EOFError, OSError):
            raise RunError(_DIED) from None
        outcome, failure = reply
        if failure is not None:
            raise failure
        return outcome

    def kill(self) -> None:
        """End the worker at once, with any process that a plug-in has started in it."""
        if self._process is None:
            return
        descendants = []
        with suppress(psutil.Error):
            if self._process.is_alive():
                worker = psutil.Process(self._process.pid)
                descendants = worker.children(recursive=True)
                worker.kill()
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        self._pipe.close()
        self._process.join(_DYING_SECONDS)

    def _receive(self, until: threading.Event) -> Any:
        """Wait until the worker process sends a `_Notice` or its job's outcome, and return that.

        Raise EOFError if the worker dies, or if another thread cancels the run by setting `until`.
        """
        while not self._pipe.poll(_TICK_SECONDS):
            # The pipe of a dead worker stays open if a plug-in has left a process behind.
            if until.is_set() or not self._process.is_alive():
                raise EOFError
        return self._pipe.recv()

    def _start(self) -> None:
        # Unlike "spawn", this way of starting a process does not run the user's script again.
        context: Any = multiprocessing.get_context("loky")
        if hasattr(signal, "pthread_sigmask"):
            # The worker inherits the block, which spares it a traceback while it loads. Two helper
            # processes lift the block as they start, so they go first: a lock starts loky's.
            resource_tracker.ensure_running()
            context.Lock()
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        self._pipe, far_end = context.Pipe()
        with far_end:
            process = context.Process(target=_serve, args=(far_end, os.getpid()), env=_ONE_THREAD)
            process.start()
        self._process = process


def _serve(pipe: Connection, driver: int) -> None:
    """The main function of a worker process: run each job from the pipe, and send back its result.

    `driver` is the ID of the process that started the worker.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the driver acts on Ctrl-C
    _end_with(driver)
    prepare_process()
    COMPILER_LOG.handlers, COMPILER_LOG.propagate = [_ToDriver(pipe)], False
    with suppress(EOFError, OSError):  # the driver has gone
        while True:
            pipe.send(_answer(pipe.recv()))


def _answer(job: Callable[[], Any]) -> tuple[Any, BaseException | None]:
    """Run a job, and return (its outcome, None) or (None, its error)."""
    try:
        return job(), None
    except BaseException as error:
        if not isinstance(error, InputError | RunError):
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return None, error
    finally:
        with suppress(OSError):
            sys.stdout.flush()  # or what a plug-in printed would die with the worker


def _end_with(driver: int) -> None:
    """Make this worker process exit, even in the middle of a job, if the process `driver` dies."""
    if sys.platform == "linux":  # this works even while a plug-in never lets another thread run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def exit_with_driver() -> None:
        while os.getppid() == driver:
            time.sleep(_TICK_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere the parent's number does not change when it dies
        threading.Thread(target=exit_with_driver, daemon=True).start()
