"""Compute batches on a Dask cluster. Data and plug-ins travel with each batch: no shared files."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from time import monotonic
from typing import Any

from mixliu_cli.errors import InputError, RunError
from mixliu_cli.studies.running.workers import Finished, Job, Pool
from mixliu_cli.studies.storage.record import software_versions
from mixliu_cli.studies.study import NUMERICAL_VERSION

log = logging.getLogger(__name__)

JOBS_PER_THREAD = 3  # in flight: enough to outlast whatever else the driver does
CONNECT_SECONDS = 5
WORKER_WAIT_SECONDS = 20
ANSWER_SECONDS = 120  # a worker may have to load the libraries from a slow file system


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    """Connect to a scheduler, and check that its workers would compute the same rows."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: run `pip install '.[dask]'` in mixliu's folder."
        ) from None
    # Dask logs a lost connection at length; one message says it here.
    dask_log = logging.getLogger("distributed")
    dask_log.handlers, dask_log.propagate = [logging.NullHandler()], False
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}. Write tcp://HOST:PORT.") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}. Check the address.") from None
    try:
        _check_workers(client, address)
        cpus = {software_versions()["cpu"]}
        yield Pool(sum(client.nthreads().values()), partial(_run_on, client, address, cpus))
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=CONNECT_SECONDS)


def _numerical_software() -> dict[str, str]:
    """Return the versions of mixliu, Python and the libraries that the numbers depend on.

    A Dask worker must have the same ones, or its rows could differ from this machine's.
    """
    versions = software_versions()
    return {name: versions[name] for name in ("mixliu", "numpy", "scipy", "numba")} | {
        "python": versions["python"].rpartition(".")[0],
        "engine": str(NUMERICAL_VERSION),
    }


def _check_software(expected: dict[str, str]) -> None:
    for name, found in _numerical_software().items():
        if found != expected[name]:
            raise RunError(
                f"version mismatch: a Dask worker has {name} {found}, and this machine has "
                f"{expected[name]}. Install the same on both."
            )


def _no_workers(address: str) -> RunError:
    return RunError(f"{address} has no workers. Start some with `dask worker {address}`.")


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
    except TimeoutError:
        raise _no_workers(address) from None
    try:
        client.run(_check_software, _numerical_software(), callback_timeout=ANSWER_SECONDS)
    except RunError:
        raise
    except TimeoutError:
        raise RunError(f"a worker of {address} does not answer. Restart it.") from None
    except Exception as error:
        raise RunError(
            f"a Dask worker cannot run mixliu ({error}). Install the same version on each."
        ) from None


def _checked(number: int, job: Job, software: dict[str, str]) -> tuple[Finished, str]:
    """On a Dask worker, check that its versions match `software`, and then run the job.

    Returns the job's number and result, with the worker's kind of CPU.
    """
    _check_software(software)  # a worker may have joined since the run began
    return (number, job()), software_versions()["cpu"]


def _noting_cpus(results: Iterator[tuple[Finished, str]], known: set[str]) -> Iterator[Finished]:
    """Yield the finished jobs, with a warning for each kind of CPU that is not yet `known`.

    Another CPU may change the last digits. That is no reason to stop, since its rows are as right
    as this machine's.
    """
    for finished, cpu in results:
        if cpu not in known:
            known.add(cpu)
            log.warning(
                "Warning: a Dask worker has the CPU %s, and this machine has %s. Their rows can "
                "differ in the last digits, so replay a row on the kind of CPU that computed it.",
                cpu,
                software_versions()["cpu"],
            )
        yield finished


def _room(client: Any, address: str) -> Callable[[], int]:
    """Return a function that tells how many jobs the Dask cluster should have in flight.

    That function raises an error once the cluster has lost all its workers.
    """
    threads, asked, staffed = 1, -float("inf"), monotonic()

    def room() -> int:
        nonlocal threads, asked, staffed
        if monotonic() - asked >= 1:
            if client.status != "running":
                raise ConnectionError
            found = sum(client.nthreads(callback_timeout=ANSWER_SECONDS).values())
            asked = monotonic()
            if found:
                threads, staffed = found, asked
            elif asked - staffed > WORKER_WAIT_SECONDS:
                raise _no_workers(address)
        return JOBS_PER_THREAD * threads

    return room


@contextmanager
def _run_on(
    client: Any, address: str, cpus: set[str], jobs: Sequence[Job]
) -> Iterator[Iterator[Finished]]:
    from distributed import KilledWorker

    software = _numerical_software()
    checked = (partial(_checked, number, job, software) for number, job in enumerate(jobs))
    try:
        results = _fan_out(client.get_executor(pure=False), checked, _room(client, address))
        yield _noting_cpus(results, cpus)
    except KilledWorker:
        raise RunError("Dask's workers keep dying, perhaps for want of memory.") from None
    except Exception as error:
        lost = isinstance(error, CancelledError | ConnectionError | TimeoutError)
        if lost or client.status != "running":
            raise RunError(f"the Dask scheduler at {address} was lost.") from None
        raise


def _fan_out(
    executor: Executor, jobs: Iterator[Callable[[], Any]], room: Callable[[], int]
) -> Iterator[Any]:
    """Submit the jobs, with at most `room()` running at a time. Yield results as they arrive."""
    out: set[Future[Any]] = set()
    while True:
        out.update(executor.submit(job) for job in islice(jobs, max(room() - len(out), 0)))
        if not out:
            return
        done, out = wait(out, timeout=0.2, return_when=FIRST_COMPLETED)
        # Whatever has finished is stored before a failure ends the run.
        for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
            yield future.result()
