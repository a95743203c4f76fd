"""Each call to a plug-in has its own random numbers and warnings, and leaves the caller's alone."""

import random
import shutil
import warnings

import numpy as np
import pytest

from mixliu_cli.studies.storage import batches
from tests.conftest import ROOT, mixliu
from tests.small_studies import assert_same_rows, read_rows, write_config

# ruff: noqa: NPY002
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

DRAWING = """
import random
import numpy as np
np.random.seed(7)
random.seed(7)
SHARED = np.random.default_rng()
def _draw(): return {draw}
def once(step): return _draw()
def each_step(step): return _draw() + 0 * step.iteration
def fitter(X, y, J, start): return dict(start, drawn=_draw())
def noise(n): return dict(errors=[_draw() for _ in range(n)])
def score(): return _draw()
"""
ROLES = {"methods": ["once", "each_step", "fitter"], "generator": "noise", "measures": "score"}


@pytest.mark.parametrize("draw", ["np.random.uniform()", "random.random()", "SHARED.random()"])
def test_rows_differ_between_replicates_and_not_between_batchings(sprint, monkeypatch, draw):
    source, study = DRAWING.format(draw=draw), ROLES | {"replicates": 10}
    whole = sprint(source, out="whole", **study)
    monkeypatch.setattr(batches, "LARGEST_SLOW_BATCH", 3)
    assert_same_rows(read_rows(sprint(source, out="cut", **study).path), read_rows(whole.path))
    rows = whole.replicates.set_index("method")
    assert rows.drawn["fitter"].nunique() == rows.score["fitter"].nunique() == 10
    assert rows.log_likelihood["fitter"].nunique() == 10
    assert len({*np.concatenate([*rows.k["once"], *rows.k["each-step"]])}) == 40


def test_the_global_generators_of_python_and_numpy_do_not_draw_alike(sprint):
    source = DRAWING.format(draw="abs(np.random.random() - random.random())")
    assert sprint(source, methods="fitter").replicates.drawn.all()


def test_the_callers_generators_and_filters_are_left_as_they_were(sprint):
    source = DRAWING.format(draw="np.random.normal() ** 2 + random.gauss() ** 2")
    source += "import warnings; warnings.simplefilter('ignore', UserWarning)"
    np.random.normal(), random.gauss()  # each now holds a second normal number back
    states, filters = (np.random.get_state(), random.getstate()), [*warnings.filters]
    sprint(source, **ROLES)
    np.testing.assert_equal((np.random.get_state(), random.getstate()), states)
    assert ("ignore", None, UserWarning, None, 0) not in {*warnings.filters} - {*filters}


def test_a_drawing_plugin_replays_and_fit_follows_its_seed(sprint, tmp_path):
    folder = sprint(DRAWING.format(draw="np.random.uniform()"), **ROLES).path
    plugin = ["--plugin", tmp_path / "mine.py"]
    assert mixliu("replay", folder, "--replicate", 2, *plugin).stdout.count("bit for bit") == 3
    fit = ["fit", ROOT / "examples/growth.csv", "--response", "height", "--components", 1]
    fit += ["--method", "once", "--json", "--no-checks", *plugin, "--seed"]
    first, again, other = (mixliu(*fit, seed).stdout for seed in (1, 1, 2))
    assert first == again != other.replace('"seed": 2', '"seed": 1')


WARNING = """
import warnings
import numpy as np
def fitter(X, y, J, start):
    for text in ["no <b>luck</b>", "later"] * int(y[0] > 0):
        warnings.warn(text)
    return dict(start, expected=2 * (y[0] > 0))
def rule(step):
    return 1 / np.float64(0) > 0 and 1.0
def quiet(step):
    return step.ridge_variance
"""


def test_warnings_are_counted_for_each_fit_and_told_once_for_each_method(tmp_path):
    (tmp_path / "mine.py").write_text(WARNING)
    config = write_config(tmp_path, methods=["ml", "fitter", "rule", "quiet"], algorithms="em")
    with warnings.catch_warnings(record=True) as escaped:
        done = mixliu("simulate", config, "--plugin", "mine.py", "--jobs", 1, cwd=tmp_path)
    assert not escaped
    rows = read_rows(folder := tmp_path / "results/small").set_index("method")
    assert rows.warnings["fitter"].tolist() == rows.expected["fitter"].tolist()
    assert {*rows.warnings["fitter"]} == {0, 2}
    assert ({*rows.warnings["rule"]}, {*rows.warnings["quiet"]}) == ({2}, {0})
    said, total = " ".join((done.stdout + done.stderr).split()), int(rows.expected.sum())
    assert f"fitter raised {total} warnings, in {total // 2} fits." in said
    assert said.count("no <b>luck</b>") == said.count("divide by zero") == 1
    assert "later" not in said
    assert "quiet raised" not in said
    assert "luck" in (markdown := (folder / "summary.md").read_text("utf-8"))
    assert "<b>luck</b>" not in markdown.replace("\\<", "")


def test_a_plugin_that_never_warns_gets_no_table_of_warnings(sprint):
    assert "arnings" not in repr(sprint(WARNING, methods="quiet")).partition("Files:")[0]


def test_generators_and_measures_show_their_first_warning_alone(sprint, caplog):
    source = "import warnings\n" + DRAWING.format(draw="warnings.warn('wobbly') or random.random()")
    sprint(source, **ROLES | {"methods": "ml", "rho": [0.5, 0.9]})
    assert caplog.text.count("wobbly") == 2


def test_a_file_may_turn_warnings_into_errors_and_the_caller_may_not(sprint):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert "plugin error" not in {*sprint(WARNING, methods="fitter").replicates.status}
    strict = WARNING + "warnings.simplefilter('error')"
    rows = sprint(strict, out="strict", methods=["fitter", "rule"], replicates=12).replicates
    assert {*rows.method[rows.status == "plugin error"]} == {"fitter"}


def test_a_fitters_own_number_keeps_the_name_warnings(sprint):
    source = "def mine(X, y, J, start): return dict(start, warnings=7)"
    assert {*sprint(source).replicates.warnings} == {7}


@needs_r
def test_rs_warnings_are_counted_even_in_a_fit_that_fails(sprint):
    source = """
warning("on loading")
mine <- function(X, y, J, start) {
  warning("first"); log(-1); suppressWarnings(warning("hidden"))
  if (y[1] > 0) stop("no") else start
}"""
    results = sprint(source, file="mine.R", replicates=12)
    assert {*results.replicates.status} == {"converged", "plugin error"}
    assert {*results.replicates.warnings} == {2}
    assert '24 warnings, in 12 fits. The first was "first"' in " ".join(repr(results).split())


def test_a_grids_warnings_are_told_once(sprint):
    source = "import warnings\ndef mine(X, y, J, start, a): return warnings.warn('odd') or start"
    said = repr(sprint(source, methods={"method": "mine", "grid": {"a": [1, 2, 3]}}))
    assert (said.count("odd"), "mine raised 12 warnings" in said) == (1, True)
    assert "not counted" not in " ".join(said.split())
