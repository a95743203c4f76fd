"""Ctrl-C and SIGTERM end the program with status 130, whatever becomes of the interrupt."""

import sys

import pytest

from tests.conftest import ROOT
from tests.processes import posix_only, started

pytestmark = posix_only

PROGRAM = """
import contextlib, ctypes, pathlib, signal, sys, time
from mixliu_cli import interrupts
from mixliu_cli.files.atomic import write_atomically
interrupts.GRACE_SECONDS = {grace}
def interrupt():
    signal.raise_signal(signal.{name})
with interrupts.stopping_on_signals():
    {body}
    write_atomically(pathlib.Path(sys.argv[1]), "a model")
"""
FATES = {
    "lost in a callback": "ctypes.CFUNCTYPE(None)(interrupt)()",
    "swallowed": "with contextlib.suppress(BaseException): interrupt()",
    "made another error": "try: interrupt()\n    except BaseException: raise ImportError",
    "made a success": "try: interrupt()\n    finally: sys.exit(0)",
}


def run(body, tmp_path, name="SIGINT", grace=60):
    program = PROGRAM.format(body=body, name=name, grace=grace)
    with started(sys.executable, "-c", program, tmp_path / "model", cwd=ROOT) as process:
        message = process.communicate(timeout=30)[1]
    return process.returncode, message, (tmp_path / "model").exists()


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("fate", FATES)
def test_it_stops_quietly_and_stores_nothing(fate, name, tmp_path):
    assert run(FATES[fate], tmp_path, name) == (130, "", False)


def test_without_a_signal_it_runs_to_its_end(tmp_path):
    assert run("pass", tmp_path) == (0, "", True)


def test_a_second_signal_lets_the_tidying_finish(tmp_path):
    body = "try: interrupt()\n    finally: interrupt(); sys.stderr.write('tidied')"
    assert run(body, tmp_path) == (130, "tidied", False)


def test_code_that_goes_on_regardless_is_cut_short(tmp_path):
    body = f"{FATES['swallowed']}\n    time.sleep(600)"
    assert run(body, tmp_path, grace=0.05) == (130, "", False)
