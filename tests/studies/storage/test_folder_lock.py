"""One run at a time, on file systems with and without flock."""

import errno
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from mixliu_cli import InputError, run_study
from mixliu_cli.studies.storage import folder_lock
from mixliu_cli.studies.storage.batches import WHOLE, Shard
from mixliu_cli.studies.storage.folder_lock import locked
from tests.conftest import mixliu
from tests.small_studies import assert_same_rows, read_rows, small, write_config


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(folder_lock, "PATIENCE", 0.01)


@pytest.fixture(params=["works", "ENOSYS", "ENOLCK"])
def flock(request, monkeypatch):
    def fail(*_):
        raise OSError(number := getattr(errno, request.param), os.strerror(number))

    if request.param != "works":
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", fail)


def simulate(folder, *flags, expect=0):
    config = write_config(folder, methods="ml", algorithms="em", replicates=2, folds=0)
    return mixliu("simulate", config, "--out", folder, "--jobs", 1, *flags, expect=expect).stderr


def test_a_folder_in_use_is_refused_until_the_run_ends(flock, tmp_path):
    with locked(tmp_path / "small", WHOLE):
        for flags in ([], ["--overwrite"], ["--shard", "1/2"]):
            message = simulate(tmp_path, *flags, expect=2)
            assert "in use" in message
            assert str(tmp_path / "small/.locks/1-of-1") in message
    simulate(tmp_path)


def test_only_other_shards_of_the_same_split_may_join(flock, tmp_path):
    with locked(tmp_path, Shard(1, 3)), locked(tmp_path, Shard(2, 3)):
        for shard in (WHOLE, Shard(2, 3), Shard(1, 2)):
            with pytest.raises(InputError, match="in use"), locked(tmp_path, shard):
                pass


def test_a_run_killed_on_another_host_is_named_with_the_remedy(flock, tmp_path):
    (claim := tmp_path / "small/.locks/1-of-1.claim").parent.mkdir(parents=True)
    claim.write_text("process 77 on node-12")
    message = simulate(tmp_path, expect=2)
    assert "process 77 on node-12" in message
    assert f"delete {claim}" in message
    claim.unlink()
    simulate(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="only POSIX can ask whether a process is alive")
def test_a_run_killed_on_this_host_blocks_nothing(flock, tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    (claim := tmp_path / ".locks/1-of-1.claim").parent.mkdir()
    claim.write_text(f"process {ended.pid} on {socket.gethostname()}")
    with locked(tmp_path, WHOLE):
        pass
    assert not claim.exists()


@pytest.mark.parametrize("error", [None, errno.ESTALE], ids=["local", "NFS"])
def test_two_runs_whose_locks_hold_on_one_node_each_both_finish(tmp_path, monkeypatch, error):
    """The second runs from start to end while the first is writing a batch."""
    config, folder, fsync = small(methods="ml", folds=0), tmp_path / "small", os.fsync
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", lambda *_: None)
    intruded = []

    def intrude(descriptor):
        if not intruded and (staged := [*folder.glob("replicates/.unfinished-*")]):
            intruded.append(True)
            with ThreadPoolExecutor() as other_node:
                other_node.submit(run_study, config, tmp_path, jobs=1).result()
            assert not staged[0].exists()
            if error:
                raise OSError(error, os.strerror(error))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", intrude)
    run_study(config, tmp_path, jobs=1)
    assert intruded
    alone = run_study(config, tmp_path / "alone", jobs=1).path
    assert_same_rows(read_rows(folder), read_rows(alone))
    assert (folder / "summary.csv").read_bytes() == (alone / "summary.csv").read_bytes()
