"""Fan a study's batches out over this machine's cores, with joblib.

joblib's usual workers are shared by the whole Python process: stopping them would stop the user's
other work, and reusing them would run a plug-in as it was before an edit. So each run gives joblib
a backend with workers of its own, which end with the run.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from queue import SimpleQueue
from typing import Any, NamedTuple

from joblib import (
    Parallel,
    ParallelBackendBase,
    cpu_count,
    delayed,
    effective_n_jobs,
    parallel_config,
)
from threadpoolctl import threadpool_limits

from mixliu_cli.errors import RunError
from mixliu_cli.plugins.catalogue import fingerprint
from mixliu_cli.studies.running.replicates import compute
from mixliu_cli.studies.running.worker_process import Outcome, WorkerProcess
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.storage.parquet_files import batch_table, encode_batch
from mixliu_cli.studies.storage.record import Record, software_versions
from mixliu_cli.studies.study import Study

Job = Callable[[], bytes]
Finished = tuple[int, bytes]  # a job's number, and what it returned


class Pool(NamedTuple):
    """The workers that compute a study's batches, on this machine or on a cluster."""

    workers: int
    # Runs jobs, and yields each one as soon as it has finished.
    run: Callable[[Sequence[Job]], AbstractContextManager[Iterator[Finished]]]


def compute_file(study: Study, record: Record, batch: Batch) -> bytes:
    """Compute a batch of replicates, and return the bytes of its parquet file.

    The file records the software and the CPU of the machine that computed it.
    """
    _check_helpers(study, record)
    rows = batch_table(batch, compute(study, batch), study.config)
    return encode_batch(batch, rows, replace(record, versions=software_versions()))


def _check_helpers(study: Study, record: Record) -> None:
    """Stop the run if this worker's copy of a plug-in's helper file differs from the study's."""
    for name, plugin in record.plugins.items():
        if recorded := plugin["helpers"]:
            for file, digest in fingerprint(study.plugins, name).helpers.items():
                if recorded.get(file, digest) != digest:
                    raise RunError(f"a worker has another {file} than the run began with.")


def count_workers(asked: int | None) -> int:
    """Return how many worker processes to use, given the user's `--jobs` or `jobs=`.

    With None, or a number below 1, there is one for each core that this process may use.
    A process that may start no others, such as a worker of `multiprocessing.Pool`, gets 1.
    """
    with parallel_config("loky"):
        return effective_n_jobs(asked if asked and asked > 0 else cpu_count())


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    """Yield a pool of so many worker processes on this machine, or one for each core if None.

    The workers start when first needed, and are killed at the end of the block. With one worker, or
    one job, the work is done in this process.
    """
    most, backend = count_workers(workers), _OwnWorkers()

    @contextmanager
    def run(jobs: Sequence[Job]) -> Iterator[Iterator[Finished]]:
        calls = (delayed(_numbered)(number, job) for number, job in enumerate(jobs))
        n_jobs = min(most, len(jobs))
        options = {"return_as": "generator_unordered", "batch_size": 1, "verbose": 0}
        with _ONE_BLAS_THREAD if n_jobs == 1 else nullcontext():
            finished = Parallel(n_jobs, backend, **options)(calls)
            try:
                yield finished
            except BaseException as error:
                finished.throw(error)  # joblib then hands out no more jobs, and raises it again

    try:
        yield Pool(most, run)
    finally:
        backend.end_workers()


def in_a_worker(job: Callable[[], Outcome]) -> Outcome:
    """Run one job in another process, and stop whatever it leaves running there."""
    backend = _OwnWorkers()
    try:
        (outcome,) = Parallel(count_workers(2), backend, verbose=0)([delayed(job)()])
    finally:
        backend.end_workers()
    return outcome


def _numbered(number: int, job: Job) -> Finished:
    return number, job()


class _OwnWorkers(ParallelBackendBase):
    """The processes that compute one run's batches, in the form that joblib calls a backend.

    joblib hands each job to `submit`. Each worker has a thread in this process, which starts it,
    passes it jobs, and kills it when `end_workers` is called.
    """

    supports_retrieve_callback = True

    def __init__(self) -> None:
        super().__init__(nesting_level=0)
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._ended = threading.Event()

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def submit(self, func: Callable[[], Outcome], callback: Any = None) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.add_done_callback(callback)
        self._jobs.put((func, future))
        if len(self._threads) < self.parallel.n_jobs:
            thread = threading.Thread(target=self._keep_a_worker, daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def retrieve_result_callback(self, out: Future[Outcome]) -> Outcome:
        return out.result()

    def end_workers(self) -> None:
        """Kill every worker, busy or idle, and drop the jobs that have not begun."""
        self._ended.set()
        self._jobs.put(None)
        for thread in self._threads:
            thread.join()

    def _keep_a_worker(self) -> None:
        worker = WorkerProcess()
        try:
            while (waiting := self._jobs.get()) and not self._ended.is_set():
                job, future = waiting
                try:
                    future.set_result(worker.run(job, until=self._ended))
                except BaseException as error:
                    future.set_exception(error)
        finally:
            self._jobs.put(None)  # which wakes the next thread
            worker.kill()


class _OneBlasThread:
    """A context manager that limits NumPy's linear algebra to one thread.

    More threads only slow small matrices down. The limit holds for the whole process. Where studies
    run in several threads, the first sets it, and the last to finish gives the user's own setting
    back.
    """

    def __init__(self) -> None:
        self._lock, self._studies = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._studies:
                self._limits = threadpool_limits(1)
            self._studies += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._studies -= 1
            if not self._studies:
                self._limits.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()
