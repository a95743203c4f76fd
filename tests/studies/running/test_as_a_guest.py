"""A study leaves the rest of the user's process as it found it."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mixliu_cli import RunError, run_study
from mixliu_cli.studies.running.workers import local_pool
from tests.processes import wait_until
from tests.small_studies import assert_same_rows, read_rows, small

QUICK = {"replicates": 4, "folds": 0, "algorithms": "em"}


def worker_numbers(parallel):
    return set(parallel(joblib.delayed(os.getpid)() for _ in range(20)))


@pytest.mark.slow
def test_one_studys_crash_harms_neither_another_study_nor_the_users_joblib(tmp_path):
    """The sound study is held in its first fit until the other has crashed and ended."""
    (waiting := tmp_path / "waiting.py").write_text(
        "import os, time\n"
        "def mine(step):\n"
        "    open(__file__ + '.begun', 'w').close()\n"
        "    while not os.path.exists(__file__ + '.go'):\n"
        "        time.sleep(0.01)\n"
        "    return 1.0\n"
    )
    (crashing := tmp_path / "crashing.py").write_text(
        "import os, time\n"
        "def mine(X, y, J):\n"
        f"    while not os.path.exists({f'{waiting}.begun'!r}):\n"
        "        time.sleep(0.01)\n"
        "    os._exit(3)\n"
    )
    study = partial(run_study, small(methods="mine", **QUICK))
    with joblib.Parallel(2) as parallel, ThreadPoolExecutor() as threads:
        theirs = worker_numbers(parallel)
        children = set(multiprocessing.active_children())
        sound = threads.submit(study, tmp_path / "sound", jobs=2, plugins=waiting)
        try:
            with pytest.raises(RunError, match="a worker died"):
                study(tmp_path / "crashed", jobs=2, plugins=crashing)
        finally:
            (tmp_path / "waiting.py.go").touch()
        folder = sound.result().path
        assert set(multiprocessing.active_children()) == children
        assert theirs | worker_numbers(parallel) <= {child.pid for child in children}
    alone = study(tmp_path / "alone", jobs=1, plugins=waiting)
    assert_same_rows(read_rows(folder), read_rows(alone.path))


def test_studies_that_overlap_give_the_users_blas_threads_back():
    def threads():
        return {each["num_threads"] for each in threadpool_info()}

    job = [lambda: bytes(threads())]
    with threadpool_limits(2), local_pool(1) as pool:
        users, first, second = threads(), pool.run(job), pool.run(job)
        for run in (first, second):
            assert [*run.__enter__()] == [(0, b"\1")]
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == users != {1}


def test_a_process_that_may_start_no_other_does_the_work_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    jobs = [lambda: str(os.getpid()).encode()] * 2
    with pytest.warns(UserWarning, match="n_jobs=1"), local_pool(2) as pool, pool.run(jobs) as done:
        assert {int(content) for _, content in done} == {os.getpid()}


def test_a_worker_that_cannot_start_ends_the_run_with_the_reason(monkeypatch):
    def refuse(process):
        raise BlockingIOError(11, "Resource temporarily unavailable")

    monkeypatch.setattr(multiprocessing.get_context("loky").Process, "start", refuse)
    before = set(threading.enumerate())
    with (
        pytest.raises(RunError, match=r"cannot start a worker.*unavailable. Try fewer --jobs"),
        local_pool(2) as pool,
        pool.run([bytes] * 9) as finished,
    ):
        list(finished)
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_each_run_reads_what_a_plugin_imports_from_its_folder_anew(tmp_path):
    def k_used(folder, k):
        folder.mkdir(exist_ok=True)
        (folder / "mine.py").write_text("from neighbour import K\ndef mine(step): return K")
        (folder / "neighbour.py").write_text(f"K = {k}")
        options = {"jobs": 1, "plugins": folder / "mine.py", "overwrite": True}
        rows = run_study(small(methods="mine", rho=0.5, **QUICK), tmp_path, **options).replicates
        return {value for values in rows.k for value in values}

    assert k_used(tmp_path / "one", 1) == {1}
    length = len(sys.path)
    assert k_used(tmp_path / "one", 20) == {20}
    assert k_used(tmp_path / "other", 3) == {3}
    assert len(sys.path) == length
