"""Real processes and real signals: interruptions, a full disk and shards."""

import os
import shutil
import signal
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest

from mixliu_cli import RunError, run_study
from tests.conftest import MIXLIU, ROOT, mixliu
from tests.processes import (
    ENDLESS,
    assert_rows_of_an_undisturbed_run,
    posix_only,
    stamps,
    started,
    wait_until,
)
from tests.small_studies import parquet_files, read_rows, small, write_config

pytestmark = [pytest.mark.slow, posix_only]


@pytest.fixture(scope="module", autouse=True)
def _compiled(tmp_path_factory):
    run_study(small(**ENDLESS), tmp_path_factory.mktemp("first"), jobs=1, replicates=1)


@pytest.fixture
def simulate(tmp_path):
    return ["simulate", write_config(tmp_path, **ENDLESS), "--out", tmp_path]


@pytest.fixture
def start_run(simulate, tmp_path):
    """Return the command line that runs the study on two workers, in one of three ways."""
    (plugin := tmp_path / "unused.py").write_text("def unused(step): return 1")
    # A script without a guard for __main__, which the workers must not run again.
    (script := tmp_path / "script.py").write_text(
        "import logging, sys, mixliu_cli\n"
        "logging.basicConfig(level='INFO')\n"
        "try:\n"
        "    mixliu_cli.run_study(sys.argv[1], sys.argv[2], jobs=2, plugins=sys.argv[3])\n"
        "except mixliu_cli.RunError as error:\n"
        "    sys.exit(str(error))\n"
        "except KeyboardInterrupt:\n"
        "    sys.exit(130)\n"
    )
    ways = {
        "command": [*MIXLIU, *simulate, "--jobs", 2],
        "plug-in": [*MIXLIU, *simulate, "--jobs", 2, "--plugin", plugin],
        "run_study": [sys.executable, script, simulate[1], tmp_path, plugin],
    }
    # With nothing on the PATH, as in a slim container, which has no pgrep.
    variables = os.environ | {"PYTHONPATH": str(ROOT), "PATH": str(tmp_path)}
    return lambda way: started(*ways[way], env=variables)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def workers_of(driver):
    children = psutil.Process(driver.pid).children()
    return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


def ctrl_c(driver):
    os.killpg(driver.pid, signal.SIGINT)


def ctrl_c_again_and_again(driver):
    while driver.poll() is None:
        ctrl_c(driver)
        time.sleep(0.002)


def terminate(driver):
    driver.terminate()


def kill_the_driver(driver):
    driver.kill()


def kill_a_worker(driver):
    workers_of(driver)[0].kill()


@pytest.mark.parametrize(
    ("strike", "status", "way"),
    [
        (ctrl_c_again_and_again, 130, "plug-in"),
        (ctrl_c, 130, "run_study"),
        (terminate, 130, "command"),
        (kill_the_driver, -9, "command"),
        (kill_a_worker, 1, "plug-in"),
        (kill_a_worker, 1, "run_study"),
    ],
)
def test_an_interrupted_run_resumes_to_the_same_rows(
    simulate, start_run, tmp_path, strike, status, way
):
    folder = tmp_path / "small"
    with start_run(way) as driver:
        wait_until(lambda: len(parquet_files(folder)) >= 2)
        children = psutil.Process(driver.pid).children(recursive=True)
        strike(driver)
        assert driver.wait(60) == status
        wait_until(lambda: not any(map(alive, children)))
        message = driver.stderr.read()
    assert "Traceback" not in message, message
    assert "Compiling" not in message
    if status > 0:
        assert "same command resumes" in message
        assert sorted((folder / "replicates").iterdir()) == parquet_files(folder)

    saved, replicates = stamps(folder), int(read_rows(folder).replicate.max()) + 300
    assert f"partial: {250 * len(saved):,} of 1,000,000" in mixliu("summarize", tmp_path).stdout
    mixliu(*simulate, "--jobs", 1, "--replicates", replicates)
    assert saved.items() < stamps(folder).items()
    assert_rows_of_an_undisturbed_run(folder, replicates)


def test_ctrl_c_while_the_workers_start_is_quiet(start_run):
    with start_run("command") as driver:
        wait_until(lambda: len(workers_of(driver)) == 2)
        time.sleep(0.1)
        ctrl_c(driver)
        assert "Traceback" not in driver.communicate(timeout=60)[1]
        assert driver.returncode == 130


def test_a_disk_that_takes_no_more_gives_one_message_and_no_half_file(simulate, tmp_path):
    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    mixliu(*simulate, "--jobs", 1, "--replicates", 250)
    with started(*MIXLIU, *simulate, "--jobs", 2, preexec_fn=limit) as driver:
        assert driver.communicate(timeout=120)[1].startswith("error: cannot write to")
        assert driver.returncode == 1
    assert len(list((tmp_path / "small/replicates").iterdir())) == 1
    mixliu(*simulate, "--jobs", 2, "--replicates", 750)
    assert_rows_of_an_undisturbed_run(tmp_path / "small", 750)


def test_shards_make_the_whole_study(simulate, tmp_path):
    """Two at once into one folder, and a third from elsewhere."""
    arguments = [*simulate, "--replicates", 1000, "--jobs", 1, "--shard"]
    with ExitStack() as stack:
        shards = [stack.enter_context(started(*MIXLIU, *arguments, s)) for s in ("1/3", "3/3")]
        mixliu(*arguments, "2/3", "--out", tmp_path / "elsewhere")
        assert [shard.wait(180) for shard in shards] == [0, 0]
    shutil.copytree(tmp_path / "elsewhere/small", tmp_path / "small", dirs_exist_ok=True)
    assert "partial" not in mixliu("summarize", tmp_path / "small").stdout
    assert_rows_of_an_undisturbed_run(tmp_path / "small", 1000)


def test_a_plugin_that_swallows_an_interrupt_has_no_rows_stored(tmp_path):
    (tmp_path / "deaf.py").write_text(
        "import contextlib, signal\n"
        "def deaf(step):\n"
        "    with contextlib.suppress(KeyboardInterrupt):\n"
        "        signal.raise_signal(signal.SIGTERM)\n"
        "    return 1\n"
    )
    config = write_config(tmp_path, methods="deaf", algorithms="em", folds=0)
    arguments = ["--plugin", tmp_path / "deaf.py", "--out", tmp_path, "--jobs", 1]
    done = mixliu("simulate", config, *arguments, expect=130, process=True)
    assert "same command resumes" in done.stderr
    assert not parquet_files(tmp_path / "small")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can end a process with its parent")
def test_workers_end_with_a_killed_run_while_a_plugin_never_lets_go(tmp_path):
    (tmp_path / "stuck.py").write_text(
        "import os\n"
        "def stuck(X, y, J):\n"
        "    open(f'busy-{os.getpid()}', 'w').close()\n"
        "    return sum(range(10**15))  # one call, during which no other thread runs\n"
    )
    config = write_config(tmp_path, methods="stuck")
    arguments = ["simulate", config, "--plugin", "stuck.py", "--jobs", 2]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    with started(*MIXLIU, *arguments, **options) as driver:
        wait_until(lambda: len([*tmp_path.glob("busy-*")]) == 2)
        children = psutil.Process(driver.pid).children(recursive=True)
        driver.kill()
        wait_until(lambda: not any(map(alive, children)))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("strike", [ctrl_c, kill_a_worker])
def test_each_workers_r_and_its_folder_end_with_the_run(tmp_path, strike):
    source = "mine <- function(X, y, J) { file.create(paste0('busy-', Sys.getpid())); repeat {} }"
    (tmp_path / "mine.R").write_text(source)
    config = write_config(tmp_path, methods={"method": "mine", "timeout": 600})
    variables = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(tmp_path)}
    arguments = ["simulate", config, "--plugin", "mine.R", "--jobs", 2]
    with started(*MIXLIU, *arguments, cwd=tmp_path, env=variables) as driver:
        wait_until(lambda: len([*tmp_path.glob("busy-*")]) == 2)
        children = psutil.Process(driver.pid).children(recursive=True)
        assert len([*tmp_path.glob("mixliu-r-*")]) == 3
        strike(driver)
        wait_until(lambda: not any(map(alive, children)) and not [*tmp_path.glob("mixliu-r-*")])


def test_a_plugin_that_ends_its_worker_ends_the_run(tmp_path):
    """Even if a process that it forked holds the worker's pipe open."""
    (tmp_path / "mine.py").write_text(
        "import os, time\n"
        "def mine(X, y, J):\n"
        "    if not os.fork():\n"
        "        while os.path.exists(__file__):\n"
        "            time.sleep(0.05)\n"
        "    os._exit(3)\n"
    )
    with pytest.raises(RunError, match=r"a worker died.* a plug-in crashed"):
        run_study(small(methods="mine"), tmp_path, jobs=2, plugins=tmp_path / "mine.py")
    (tmp_path / "mine.py").unlink()
