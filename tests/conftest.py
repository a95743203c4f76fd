import gc
import io
import logging
import os
import subprocess
import sys
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

from mixliu_cli.commands.app import main

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent
MIXLIU = [sys.executable, "-m", "mixliu_cli"]


def mixliu(*arguments, expect=0, env=None, cwd=None, process=False, encoding="utf-8"):
    """Run the command, and check its exit status and that it shows no traceback.

    It runs in this process, which saves loading the libraries, unless `process` asks for a new one.
    In this process its streams start with `encoding`. They are always read as UTF-8.
    """
    variables = {name: str(value) for name, value in (env or {}).items()}
    run = _in_a_process if process else partial(_in_this_process, encoding=encoding)
    done = run([*map(str, arguments)], variables, cwd)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode in (expect if isinstance(expect, tuple) else (expect,)), (
        done.stdout + done.stderr
    )
    return done


def _in_a_process(arguments, variables, cwd):
    options = {"capture_output": True, "encoding": "utf-8", "errors": "replace", "timeout": 600}
    return subprocess.run([*MIXLIU, *arguments], env=os.environ | variables, cwd=cwd, **options)


def _in_this_process(arguments, variables, cwd, encoding):
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    with (
        _process_settings_restored(),
        mock.patch.dict(os.environ, variables),
        mock.patch.object(sys, "argv", ["mixliu", *arguments]),
        chdir(cwd or Path.cwd()),
        redirect_stdout(streams[0]),
        redirect_stderr(streams[1]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    printed = [stream.buffer.getvalue().decode().replace("\r\n", "\n") for stream in streams]
    return subprocess.CompletedProcess(arguments, ended.value.code or 0, *printed)


@contextmanager
def _process_settings_restored():
    own = logging.getLogger("mixliu_cli")
    level, threshold = own.level, gc.get_threshold()
    try:
        with mock.patch.object(logging.root, "handlers", []):
            yield
    finally:
        own.setLevel(level)
        gc.set_threshold(*threshold)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real data sets and reference fits, which the repository does not carry."""
    folder = os.environ.get("MIXLIU_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MIXLIU_TEST_DATA does not name the folder of reference data")
    return Path(folder).resolve()
