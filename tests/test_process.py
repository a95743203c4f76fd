"""The program's output may be closed, unread or full."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from tests.conftest import MIXLIU, ROOT
from tests.processes import posix_only
from tests.small_studies import write_config

pytestmark = posix_only


@pytest.fixture
def unread_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def run(*command, **options):
    options = {"stderr": subprocess.PIPE, "text": True, "cwd": ROOT, "timeout": 300} | options
    done = subprocess.run([*map(str, command)], **options)
    return done.returncode, done.stderr


@pytest.mark.parametrize("descriptor", [0, 1, 2])
def test_a_stream_that_was_closed_is_no_error(descriptor, tmp_path):
    command = [*MIXLIU, "init", "--out", tmp_path / "study.yaml"]
    status, message = run(*command, preexec_fn=partial(os.close, descriptor))
    assert status == 0
    assert message.count("\n") == (descriptor != 2)
    assert (tmp_path / "study.yaml").exists()


def test_output_that_nobody_reads_does_not_stop_the_work(unread_pipe):
    program = (
        "import sys; from mixliu_cli.process import prepare_process; prepare_process()\n"
        "print('short'); print('long' * 10**5); sys.stdout.buffer.write(b'left in the buffer')\n"
        "sys.stderr.write('done')"
    )
    assert run(sys.executable, "-c", program, stdout=unread_pipe) == (0, "done")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_output_that_cannot_be_written_is_one_error():
    with Path("/dev/full").open("w") as full:
        outcome = run(*MIXLIU, "--version", stdout=full)
    assert outcome == (1, "error: the output: No space left on device\n")


@pytest.mark.slow
def test_a_study_whose_plugin_prints_to_nobody_runs_to_its_end(unread_pipe, tmp_path):
    """Its input is closed too, so that a worker's pipe could be given that number."""
    (tmp_path / "mine.py").write_text("def mine(step):\n    print('k')\n    return 1")
    config = write_config(tmp_path, methods="mine", algorithms="em", folds=0)
    arguments = ["simulate", config, "--plugin", tmp_path / "mine.py", "--out", tmp_path]
    closed = {"stdout": unread_pipe, "preexec_fn": partial(os.close, 0)}
    status, message = run(*MIXLIU, *arguments, "--jobs", 2, **closed)
    assert status == 0
    assert "plug-in" not in message
    assert "Error" not in message
    assert (tmp_path / "small/summary.csv").exists()
