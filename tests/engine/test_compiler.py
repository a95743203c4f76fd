"""The compile cache on awkward machines. A kernel of one line stands in for the engine's."""

import ctypes
import errno
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path
from threading import main_thread

import pytest
from filelock import FileLock

from mixliu_cli.engine import compiler, kernels
from tests.conftest import ROOT

IN_A_PROCESS = """
import logging, pathlib, sys
from mixliu_cli.engine import compiler, kernels
logging.basicConfig()
logging.getLogger("mixliu_cli").setLevel(logging.INFO)
kernels.__path__.append(sys.argv[1])
compiler.KERNELS = pathlib.Path(sys.argv[1])
assert compiler.compiled("tiny.double", 1.0)(21.0) == 42
"""
# A command that compiles some kernels itself, and has two workers compile others.
WITH_WORKERS = """
import functools, sys
from mixliu_cli.process import prepare_process
from mixliu_cli.studies.running.workers import local_pool
from tests.engine.test_compiler import compile_variant

prepare_process()
jobs = [functools.partial(compile_variant, sys.argv[1], variant) for variant in "abcdef"]
with local_pool(2) as pool, pool.run(jobs[:4]) as finished:
    assert [answer for _, answer in finished] == [42] * 4
print("The workers have finished.", file=sys.stderr)
assert [job() for job in jobs[4:]] == [42] * 2
"""


def compile_variant(folder, variant):
    kernels.__path__.append(folder)
    compiler.KERNELS = Path(folder)
    return compiler.compiled("tiny.double", 1.0, variant=variant)(21.0)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "kernels").mkdir()
    (tmp_path / "streams.py").touch()
    (tmp_path / "kernels/factor.py").write_text("FACTOR = 2\n")
    (tmp_path / "kernels/tiny.py").write_text(
        "from .factor import FACTOR\ndef double(x):\n    return FACTOR * x\n"
    )
    return tmp_path / "kernels"


@pytest.fixture
def compiles(folder, monkeypatch, caplog):
    """Calls the kernel as a new process would, and tells whether that compiled it."""
    monkeypatch.setattr(kernels, "__path__", [*kernels.__path__, str(folder)])
    monkeypatch.setattr(compiler, "KERNELS", folder)
    monkeypatch.setattr(compiler, "_fingerprint", compiler._fingerprint.__wrapped__)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(compiler.COMPILER_LOG, "filters", [])  # which a command may have left
    caplog.set_level(logging.INFO, "mixliu_cli")

    def forget():
        for name in ("tiny", "factor"):
            sys.modules.pop(f"{kernels.__name__}.{name}", None)

    def compiles(answer=42):
        forget()
        monkeypatch.setattr(compiler, "_loaded", {})
        caplog.clear()
        assert compiler.compiled("tiny.double", 1.0)(21.0) == answer
        return "Compiling" in caplog.text

    yield compiles
    forget()


def lock_of_the_cache():
    return compiler._cache_folder(f"tiny.double-{compiler._fingerprint()}") / "compile.lock"


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "a block zeroed": lambda content: content[:100] + bytes(64) + content[164:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_once(compiles, folder, suffix, damage):
    assert [compiles(), compiles()] == [True, False]
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_change_to_what_a_kernel_imports_changes_its_answer(compiles, folder):
    compiles()
    (folder / "factor.py").write_text("FACTOR = 3\n")
    assert compiles(answer=63)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_leftover_lock_is_not_waited_for_where_flock_fails(
    compiles, folder, monkeypatch, caplog, number
):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", fail)
    lock_of_the_cache().touch()
    assert compiles()
    assert "compile.lock" not in caplog.text
    assert not compiles()


def test_a_lock_that_is_never_freed_is_named_and_passed(compiles, folder, monkeypatch, caplog):
    monkeypatch.setattr(compiler, "PATIENCE", 0.01)
    with FileLock(lock := lock_of_the_cache()):
        assert compiles()
    assert f"{lock}. If no other mixliu is running, delete it." in caplog.text


def start(folder, program=IN_A_PROCESS, **variables):
    command = [sys.executable, "-c", program, str(folder)]
    variables = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.Popen(
        command, cwd=ROOT, env=variables, stderr=subprocess.PIPE, encoding="utf-8"
    )


@pytest.mark.slow
def test_processes_that_start_together_compile_once(folder):
    both = [start(folder, NUMBA_CACHE_DIR=folder / "cache") for _ in range(2)]
    assert "".join(each.communicate(timeout=120)[1] for each in both).count("Compiling") == 1
    assert [each.returncode for each in both] == [0, 0]


@pytest.mark.slow
def test_a_command_says_compiling_once_for_all_its_kernels_and_workers(folder):
    command = start(folder, WITH_WORKERS, NUMBA_CACHE_DIR=folder / "cache")
    notices = command.communicate(timeout=120)[1]
    assert notices.splitlines() == [f"{compiler.NOTICE}, once.", "The workers have finished."]
    assert command.returncode == 0
    assert len([*folder.glob("cache/*/checksum")]) == 6


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the user's cache folder is found otherwise")
def test_it_runs_with_nowhere_to_keep_a_cache(folder):
    """A file where each cache folder would go stops even root from writing there."""
    (blocked := folder / "__pycache__").touch()
    process = start(folder, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    assert "Set NUMBA_CACHE_DIR" in process.communicate(timeout=120)[1]
    assert process.returncode == 0


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_is_not_lost_in_a_callback_of_the_compiler(monkeypatch):
    def compile_with_a_callback(*_):
        ctypes.CFUNCTYPE(None)(lambda: signal.pthread_kill(main_thread().ident, signal.SIGINT))()
        return print

    monkeypatch.setattr(compiler, "_loaded", {})
    monkeypatch.setattr(compiler, "_load_or_compile", compile_with_a_callback)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiler.compiled("tiny.double")
    finally:
        signal.signal(signal.SIGINT, before)
    assert compiler.compiled("tiny.double") is print
