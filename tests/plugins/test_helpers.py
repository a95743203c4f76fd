"""An edit to a file that a plug-in imports or sources is an edit to the plug-in."""

import importlib
import shutil
import sys

import numpy as np
import pytest

from mixliu_cli import InputError, RunError
from mixliu_cli.plugins import catalogue
from mixliu_cli.studies.running import runner

HELPER = "def k(): return 1.0\ndef unused(): return 5\n"
BELOW = "import os, sys; sys.path.append(os.path.dirname(__file__) + '/tools')\n"
IMPORTS = {
    "by name": ("from aid import k as f\ndef mine(step): return f()", "aid.py"),
    "in the function": ("def mine(step):\n    import aid\n    return aid.k()", "aid.py"),
    "through a package": ("import tools\ndef mine(step): return tools.k()", "tools/inner.py"),
    "from a folder below": (f"{BELOW}import inner\ndef mine(step): return inner.k()", "inner.py"),
}


@pytest.mark.parametrize("way", IMPORTS)
def test_an_edited_helper_is_named_and_its_new_code_is_run(sprint, tmp_path, way):
    source, file = IMPORTS[way]
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools/__init__.py").write_text("from .inner import k")
    helper = tmp_path / ("aid.py" if file == "aid.py" else "tools/inner.py")
    helper.write_text(HELPER)
    sprint(source, replicates=2)
    helper.write_text(HELPER.replace("5", "6  # a remark"))
    sprint(source, replicates=3)
    helper.write_text(HELPER.replace("1.0", "2.0"))
    with pytest.raises(InputError, match=f"mine.plug-in code was edited in {file}.*--recompute"):
        sprint(source)
    assert {*np.concatenate(sprint(source, recompute=True).replicates.k)} == {2}


def test_a_helper_of_a_measure_is_watched_even_if_its_function_is_looked_up(sprint, tmp_path):
    source = "import aid\ndef score(): return getattr(aid, 'K'.lower())()"
    (tmp_path / "aid.py").write_text(HELPER)
    sprint(source, methods="ml", measures="score")
    (tmp_path / "aid.py").write_text(HELPER.replace("1.0", "2.0"))
    with pytest.raises(InputError, match=r"measure score was edited in aid\.py"):
        sprint(source, methods="ml", measures="score")


def test_the_callers_old_copy_of_a_helper_is_neither_used_nor_lost(sprint, tmp_path):
    (tmp_path / "notebook_aid.py").write_text(HELPER)
    sys.path.append(str(tmp_path))  # monkeypatch would bring an earlier plug-in's folder back
    old = importlib.import_module("notebook_aid")
    sys.path.pop()
    (tmp_path / "notebook_aid.py").write_text(HELPER.replace("1.0", "2.0"))
    rows = sprint("from notebook_aid import k\ndef mine(step): return k()").replicates
    assert {*np.concatenate(rows.k)} == {2}
    assert sys.modules.pop("notebook_aid") is old


def test_a_worker_that_finds_an_edited_helper_stores_nothing(sprint, tmp_path, monkeypatch):
    (tmp_path / "aid.py").write_text(HELPER)
    compute_file = runner.compute_file

    def as_a_late_worker(*arguments):
        (tmp_path / "aid.py").write_text(HELPER.replace("1.0", "2.0"))
        catalogue._load.cache_clear()
        return compute_file(*arguments)

    monkeypatch.setattr(runner, "compute_file", as_a_late_worker)
    with pytest.raises(RunError, match=r"another aid\.py"):
        sprint(IMPORTS["by name"][0])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize(
    "source",
    [
        "lapply(file.path('{folder}', 'outer.R'), source)\nmine <- function(X, y, J) fit()",
        "mine <- function(X, y, J) {{ source('{folder}/outer.R'); fit() }}",
    ],
)
def test_files_that_r_sources_are_watched(sprint, tmp_path, source):
    source, inner = source.format(folder=tmp_path.as_posix()), tmp_path / "inner.R"
    (tmp_path / "outer.R").write_text(f"source('{inner.as_posix()}')")
    inner.write_text(code := "fit <- function() list(status = 'singular', version = 1)")
    sprint(source, file="mine.R", replicates=2)
    inner.write_text(f"# a remark\nunused <- function() 3\n{code}")
    sprint(source, file="mine.R", replicates=3)
    inner.write_text(code.replace("1", "2"))
    with pytest.raises(InputError, match=r"edited in inner\.R"):
        sprint(source, file="mine.R")
    assert {*sprint(source, file="mine.R", recompute=True).replicates.version} == {2}


def test_a_helpers_constant_bears_only_on_the_functions_that_use_it(sprint, tmp_path):
    source = "import aid\ndef mine(step): return aid.K\ndef score(): return 1"
    (tmp_path / "aid.py").write_text("BASE = 1.0\nK = 2 * BASE")
    sprint(source, measures="score")
    (tmp_path / "aid.py").write_text("import math\nBASE = math.pi\nK = 2 * BASE")
    with pytest.raises(InputError, match=r"mine.plug-in code was edited in aid\.py.*--recompute"):
        sprint(source, measures="score")
    rows = sprint(source, measures="score", recompute=True).replicates
    assert {*np.concatenate(rows.k)} == {2 * np.pi}


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_file_that_r_cannot_source_is_named(sprint):
    with pytest.raises(InputError, match=r"mine\.R: .*absent\.R"):
        sprint('source("absent.R")\nmine <- function(X, y, J, start) start', file="mine.R")
