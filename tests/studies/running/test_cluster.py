"""A real Dask cluster, on loopback only."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from mixliu_cli import RunError
from mixliu_cli.studies.running import cluster
from mixliu_cli.studies.storage.record import software_versions
from mixliu_cli.studies.storage.stored_study import open_study
from tests.conftest import mixliu
from tests.processes import (
    ENDLESS,
    assert_rows_of_an_undisturbed_run,
    posix_only,
    started,
    wait_until,
)
from tests.small_studies import parquet_files, read_rows, write_config


def unused_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def two_workers(folder):
    """With their scheduler, in a folder that holds none of the study's files."""
    distributed = pytest.importorskip("distributed")
    address, dask = unused_address(), [sys.executable, "-m", "dask"]
    folder.mkdir()
    options = {"cwd": folder, "stderr": subprocess.DEVNULL}
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", 1, "--no-nanny", "--host", "127.0.0.1"]
    with ExitStack() as stack:
        commands = [["scheduler", "--host", address], worker, worker]
        processes = [stack.enter_context(started(*dask, *c, *quiet, **options)) for c in commands]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def simulate(folder, address, *flags, expect=0, **changes):
    arguments = ["simulate", write_config(folder, **changes), "--scheduler", address, *flags]
    return mixliu(*arguments, cwd=folder, expect=expect).stderr


def simulate_and_kill(process, folder, address, name, *flags, expect=0):
    """Kills the process once a batch is stored. Also returns how many there were by then."""

    def kill():
        stored = wait_until(lambda: parquet_files(folder / name / "small"))
        process.kill()
        return len(stored)

    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill)
        message = simulate(folder, address, "--out", name, *flags, expect=expect, **ENDLESS)
    return message, killing.result()


@pytest.mark.slow
@posix_only
def test_a_cluster_from_its_first_batch_to_its_end(tmp_path, monkeypatch):
    """One test, since starting a cluster costs more than all that is done with it."""
    with two_workers(tmp_path / "elsewhere") as (address, (scheduler, worker, _)):
        with monkeypatch.context() as patch:
            patch.setitem(software_versions(), "mixliu", "0.0.1")
            message = simulate(tmp_path, address, expect=1)
        assert "version mismatch: a Dask worker has mixliu" in message

        with monkeypatch.context() as patch:
            theirs = software_versions()["cpu"]
            patch.setitem(software_versions(), "cpu", "abacus")
            message = simulate(tmp_path, address, "--out", "mixed", methods="ml", folds=0)
        assert message.count(f"worker has the CPU {theirs}, and this machine has abacus") == 1
        stored = open_study(tmp_path / "mixed/small")
        assert stored.record.versions["cpu"] == "abacus"
        assert {part.record.versions["cpu"] for part in stored.parts} == {theirs}

        (tmp_path / "mine.py").write_text(
            "import os\ndef mine(step):\n    return 1.0 + os.getcwd().endswith('elsewhere'), None\n"
        )
        simulate(tmp_path, address, "--plugin", "mine.py", methods="mine", algorithms="em")
        assert set(read_rows(tmp_path / "results/small").k) == {b"\0\0\0\0\0\0\0@" * 2}  # k = 2

        _, stored = simulate_and_kill(worker, tmp_path, address, "one", "--replicates", 5000)
        assert stored < 20
        assert_rows_of_an_undisturbed_run(tmp_path / "one/small", 5000)

        message, _ = simulate_and_kill(scheduler, tmp_path, address, "two", expect=1)
        assert f"scheduler at {address} was lost" in message
        assert "same command resumes" in message


def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    address = unused_address()
    assert f"no Dask scheduler answers at {address}" in simulate(tmp_path, address, expect=1)


def test_the_run_follows_the_workers_and_ends_when_all_have_left(monkeypatch):
    clock, workers = [0], {"a": 1}
    monkeypatch.setattr(cluster, "monotonic", lambda: clock[0])
    room = cluster._room(SimpleNamespace(status="running", nthreads=lambda **_: workers), "here")
    alone = room()
    clock[0], workers["b"] = 5, 2
    assert room() == 3 * alone
    workers.clear()
    clock[0] += cluster.WORKER_WAIT_SECONDS
    room()
    clock[0] += 2
    with pytest.raises(RunError, match="here has no workers"):
        room()
