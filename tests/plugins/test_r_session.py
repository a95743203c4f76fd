"""Trouble with the machine is told apart from a fault of the R code, and leaves nothing behind."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from threading import Timer
from types import SimpleNamespace

import psutil
import pytest

from mixliu_cli.errors import RunError
from mixliu_cli.plugins.r_session import RError, RSession
from tests.conftest import ROOT
from tests.processes import posix_only, started, wait_until

pytestmark = [
    pytest.mark.slow,
    posix_only,
    pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed"),
]

SOURCE = "run <- function(code) list(value = eval(parse(text = code)))"
PLUGIN = SimpleNamespace(path="mine.R", digest="mine", source=SOURCE)
CALLER = f"""
import os, signal, sys, types
from mixliu_cli.plugins.r_session import SESSION
signal.signal(signal.SIGUSR1, lambda *_: os._exit(1))
plugin = types.SimpleNamespace(**{vars(PLUGIN)})
print(SESSION.call(plugin, "run", [sys.argv[1]], {{}}, 1, float(sys.argv[2]))["value"][0])
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run R code in a new session, and return its value."""
    monkeypatch.chdir(tmp_path)
    session = RSession()
    yield lambda code, timeout=60: session.call(PLUGIN, "run", [code], {}, 1, timeout)["value"][0]
    session.close()


@contextmanager
def busy(folder, code, timeout):
    """Give a Python process and its R, once R has begun to run the code."""
    code = f"cat(Sys.getpid(), file = 'draft'); file.rename('draft', 'pid'); {code}"
    options = {"cwd": folder, "env": os.environ | {"TMPDIR": str(folder), "PYTHONPATH": str(ROOT)}}
    with started(
        sys.executable, "-c", CALLER, code, timeout, stdout=subprocess.PIPE, **options
    ) as python:
        wait_until((folder / "pid").exists)
        r = psutil.Process(int((folder / "pid").read_text()))
        try:
            yield python, r
        finally:
            with suppress(psutil.NoSuchProcess):
                r.kill()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("name", ["KILL", "TERM", "HUP", "INT", "QUIT", "USR1", "USR2", "XCPU"])
@pytest.mark.parametrize("idle", [False, True])
def test_a_signal_from_outside_is_not_the_fault_of_the_fit(run, tmp_path, request, name, idle):
    number, code = getattr(signal, f"SIG{name}"), "repeat {}"
    if signal.getsignal(number) == signal.SIG_IGN:
        # Under nohup or in a background job, R would inherit this and never hear the signal.
        signal.signal(number, signal.SIG_DFL)
        request.addfinalizer(lambda: signal.signal(number, signal.SIG_IGN))
    if idle:
        os.kill(int(run("Sys.getpid()")), number)
    else:
        # R's system() is deaf to SIGINT and SIGQUIT while it runs, so the signal comes from here.
        Timer(0.2, os.kill, (int(run("Sys.getpid()")), number)).start()
        code = "Sys.sleep(60)"
    with pytest.raises(RunError, match="R was stopped from outside"):
        run(code)
    assert run("1 + 1") == 2
    assert not (tmp_path / ".RData").exists()


def test_a_kill_is_noticed_while_a_child_of_r_lives_on(run):
    with pytest.raises(RunError, match="SIGKILL"):
        run("system('sleep 60', wait = FALSE); tools::pskill(Sys.getpid(), 9)", timeout=20)


def test_a_lack_of_memory_is_told_in_any_language(run, monkeypatch):
    monkeypatch.setenv("LANGUAGE", "de")
    for code in ("numeric(1e15)", "mem.maxVSize(200); numeric(1e8)"):
        with pytest.raises(MemoryError):
            run(code)
    assert run("1 + 1") == 2


@pytest.mark.parametrize(
    "code",
    [
        "stop('no luck')",
        "quit('no', status = 2)",
        "q('yes')",
        "f <- function() f(); f()",
        "tools::pskill(Sys.getpid(), 11); Sys.sleep(60)",
        "tools::pskill(Sys.getpid(), 6); Sys.sleep(60)",
    ],
)
def test_an_error_a_quit_or_a_crash_is_the_fault_of_the_fit(run, code):
    with pytest.raises(RError):
        run(code)


@pytest.mark.parametrize("code", ["repeat try(repeat {})", "Sys.sleep(60)"])
def test_a_fit_that_never_ends_times_out(run, code):
    with pytest.raises(TimeoutError, match=r"no answer in 0\.5 s"):
        run(code, timeout=0.5)
    assert run("1 + 1") == 2


def test_an_r_that_cannot_start_is_not_the_fault_of_the_fit(run, tmp_path, monkeypatch):
    (tmp_path / "profile").write_text("quit(status = 3)\n")
    monkeypatch.setenv("R_PROFILE_USER", str(tmp_path / "profile"))
    with pytest.raises(RunError, match="R could not start"):
        run("1")


@pytest.mark.parametrize("who", ["python", "r", "python and r"])
def test_a_suspended_fit_gives_its_result(tmp_path, who):
    with busy(tmp_path, "while (!file.exists('go')) Sys.sleep(0.01); 42", 2) as (python, r):
        processes = [{"python": python, "r": r}[name] for name in who.split(" and ")]
        for process in processes:
            process.send_signal(signal.SIGSTOP)
        time.sleep(3)
        for process in processes:
            process.send_signal(signal.SIGCONT)
        time.sleep(0.3)
        (tmp_path / "go").touch()
        assert python.communicate() == ("42.0\n", "")


@pytest.mark.parametrize("name", ["KILL", "TERM", "INT", "USR1"])
def test_r_and_its_folder_end_with_python(tmp_path, name):
    with busy(tmp_path, "repeat try(repeat {})", 600) as (python, r):
        assert len([*tmp_path.glob("mixliu-r-*")]) == 1
        os.killpg(python.pid, getattr(signal, f"SIG{name}"))
        wait_until(lambda: has_ended(r) and not [*tmp_path.glob("mixliu-r-*")])
