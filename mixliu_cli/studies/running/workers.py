"""Fan batches out over this machine's cores, with joblib.

A worker writes its batch under a hidden name, and returns only the path, which cannot be half
sent. The driver renames the file, so a worker that dies or lingers cannot harm a folder.
"""

import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

from mixliu_cli.errors import RunError
from mixliu_cli.files.atomic import stage
from mixliu_cli.process import prepare_process
from mixliu_cli.studies.running.replicates import compute
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.storage.parquet_files import batch_table, encode_batch
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.study import Study

Job = Callable[[], bytes]
Finished = tuple[int, Path]  # a job's number, and the file that it has written
Outcome = TypeVar("Outcome")

_PR_SET_PDEATHSIG = 1
_DIED = "a worker died: it was killed, ran out of memory (try fewer --jobs), or a plug-in crashed."


class Pool(NamedTuple):
    """Local workers, or a cluster."""

    workers: int
    # Runs jobs, and yields each one's file in a folder as soon as it is there.
    run: Callable[[Sequence[Job], Path], AbstractContextManager[Iterator[Finished]]]


def compute_file(study: Study, record: Record, batch: Batch) -> bytes:
    """Compute a batch, and return the content of its parquet file."""
    return encode_batch(batch, batch_table(batch, compute(study, batch), study.config), record)


def count_workers(asked: int | None) -> int:
    """Return the number of workers. None, or joblib's −1, asks for every core that may be used."""
    return asked if asked and asked > 0 else cpu_count()


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    """Provide workers that start when first needed, serve every study, and end with the block."""
    most, started = count_workers(workers), 1

    @contextmanager
    def run(jobs: Sequence[Job], folder: Path) -> Iterator[Iterator[Finished]]:
        nonlocal started
        started = max(started, min(most, len(jobs)))
        folder = folder.absolute()  # a plug-in may change the working directory
        calls = (delayed(_write)(number, job, folder) for number, job in enumerate(jobs))
        with _in_parallel(calls, started) as finished:
            yield finished

    try:
        yield Pool(most, run)
    finally:
        if started > 1:
            _end_workers()


def in_a_worker(job: Callable[[], Outcome]) -> Outcome:
    """Run one job in another process, and stop whatever it leaves running there."""
    try:
        with _in_parallel([delayed(job)()], workers=2) as finished:
            (answer,) = finished
    finally:
        _end_workers()
    return answer


def _write(number: int, job: Job, folder: Path) -> Finished:
    return number, stage(folder, job())


@contextmanager
def _in_parallel(calls: Iterable[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Yield the results as they arrive. With one worker, the calls run in this process."""
    setup = {"initializer": _become_worker, "initargs": (os.getpid(),)}
    options = {"return_as": "generator_unordered", "batch_size": 1, "max_nbytes": None}
    try:
        with (
            threadpool_limits(1),  # the matrices are tiny, so more threads would only spin
            parallel_config("loky", inner_max_num_threads=1, **setup),
            Parallel(workers, **options) as parallel,
        ):
            with _interrupts_held():
                results = parallel(calls)
            try:
                yield results
            except BaseException as error:
                results.throw(error)  # joblib then stops the workers, and raises it again
    except BrokenExecutor:
        raise RunError(_DIED) from None


def _end_workers() -> None:
    """End them, since idle ones would keep old plug-ins loaded for the next run."""
    get_reusable_executor(reuse=True).shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Workers that start in it never receive one."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _become_worker(driver: int) -> None:
    """Leave Ctrl-C to the driver, and see to it that this process does not outlive the driver."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prepare_process()
    if sys.platform == "linux":  # this works even while a plug-in never lets another thread run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def exit_with_driver() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":  # elsewhere the parent's number does not change when it dies
        threading.Thread(target=exit_with_driver, daemon=True).start()
