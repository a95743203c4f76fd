"""Fitters written in R."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pytest

from mixliu_cli import InputError, RunError, run_study
from mixliu_cli.plugins import r_session
from tests.conftest import ROOT, mixliu
from tests.small_studies import parquet_files, write_config

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
FLAT = "list(weights = c(0.5, 0.5), coefficients = X[1:2, ], variances = c(1, 1)"


@pytest.fixture
def in_r(sprint):
    return partial(sprint, file="mine.R")


@needs_r
def test_r_gets_the_same_data_and_folds_and_may_print(in_r):
    source = """
rm(list = ls(globalenv()), envir = globalenv())
least_squares <- function(X, y, J) {
  cat("no newline"); message("noise"); warning("more"); sink(nullfile())
  list(weights = 1, coefficients = lm.fit(X, y)$coefficients, variances = 1)
}"""
    truth = {"weights": 1, "coefficients": [[1, 2, 3]], "variances": 1}
    study = {"J": 1, "truth": truth, "start": None, "folds": 3, "methods": ["least_squares", "ml"]}
    rows = in_r(source, **study).replicates.set_index("method")[["sse_beta", "rmsep"]]
    np.testing.assert_allclose(rows.loc["least-squares"], rows.loc["ml"], rtol=1e-10)


@needs_r
def test_options_and_the_start_arrive_and_reports_return(in_r):
    source = """
mine <- function(X, y, J, start, max.iter, label, grid, exact = FALSE, unset = 4) {
  right <- identical(list(label, grid, exact, unset), list("\\u00e9 \\"); q()", c(1, 2.5), TRUE, 4))
  c(start, list(iterations = max.iter, converged = FALSE, right = right, nothing = NULL))
}"""
    options = {"max.iter": 12, "label": 'é "); q()', "grid": [1, 2.5], "exact": True}
    rows = in_r(source, methods=[{"name": "m", "method": "mine", "options": options}]).replicates
    assert set(zip(rows.status, rows.iterations, rows.right, strict=True)) == {
        ("iteration limit", 12, 1)
    }
    assert np.stack(rows.coefficients[0]).tolist() == [[2, 4, 5], [0, -1, -2]]


@needs_r
@pytest.mark.slow
def test_each_worker_has_one_r_and_draws_do_not_depend_on_it(in_r):
    source = f"mine <- function(X, y, J) {FLAT}, draw = runif(1), process = Sys.getpid())"
    alone, shared = (in_r(source, replicates=75, jobs=n, out=str(n)).replicates for n in (1, 2))
    assert alone.process.nunique() == 1
    assert shared.process.nunique() <= 2
    assert alone.draw.nunique() == 75
    assert alone.draw.tolist() == shared.draw.tolist()


@needs_r
@pytest.mark.parametrize(
    ("mishap", "told"),
    [
        ('stop("no luck")', "no luck"),
        ("return(1)", "a fitter returns list"),
        ('quit("no")', "quit or crashed"),
        ("tools::pskill(Sys.getpid(), 11)", "quit or crashed"),
        ("repeat {}", "no answer in 1 s"),
        ("repeat try(repeat {})", "no answer in 1 s"),
    ],
)
@pytest.mark.slow
def test_a_mishap_is_the_status_of_that_fit_alone(in_r, caplog, tmp_path, mishap, told):
    source = f"""
mine <- function(X, y, J, mark) {{
  if (!file.exists(mark)) {{ file.create(mark); {mishap} }}
  {FLAT})
}}"""
    entry = {"name": "m", "method": "mine", "timeout": 1, "options": {"mark": f"{tmp_path}/mark"}}
    rows = in_r(source, methods=[entry]).replicates
    assert rows.status.tolist() == ["plugin error", *["converged"] * 3]
    assert told in caplog.text


@needs_r
@pytest.mark.slow
def test_an_r_that_is_killed_from_outside_stops_the_run_and_stores_nothing(in_r, tmp_path):
    with pytest.raises(RunError, match=r"R was stopped from outside.* same command resumes"):
        in_r("mine <- function(X, y, J) tools::pskill(Sys.getpid(), 9)")
    assert not parquet_files(tmp_path / "small")


@needs_r
def test_a_fitter_counts_as_changed_only_through_what_it_uses(in_r):
    source = (
        f"size.default <- function() 1\nmine <- function(X, y, J) {FLAT}, n = length('size'))\n"
    )
    in_r(source)
    in_r(f"# a remark\n{source}other <- function(X, y, J) 2")
    with pytest.raises(InputError, match="--recompute"):
        in_r(source.replace("function() 1", "function() 2"))


@needs_r
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\nmine <- function(X, y, J) }", r"mine\.R: line 2"),
        ("library(notinstalled)", "no package called"),
        ("mine <- function(step) 1", r"function\(X, y, J\)"),
        ("", r"function\(X, y, J\)"),
    ],
)
def test_a_bad_file_is_refused(in_r, source, message):
    with pytest.raises(InputError, match=message):
        in_r(source)


def test_without_r_there_is_one_clear_message(tmp_path):
    r_session.SESSION.close()
    (tmp_path / "absent.R").write_text("mine <- function(X, y, J) NULL")
    command = ["simulate", write_config(tmp_path, methods="mine"), "--plugin", "absent.R"]
    done = mixliu(*command, env={"PATH": tmp_path, "R_HOME": ""}, cwd=tmp_path, expect=2)
    assert done.stderr.startswith("error: absent.R needs R")
    assert done.stderr.count("\n") == 1


@needs_r
@pytest.mark.slow
def test_the_shipped_race_reaches_the_maximum_that_ml_does(tmp_path):
    probe = "invisible(find.package('flexmix')); invisible(find.package('mixtools'))"
    if subprocess.run(["Rscript", "-e", probe], check=False).returncode:
        pytest.skip("R lacks flexmix or mixtools")
    config, plugin = (ROOT / "examples" / f"r_packages.{kind}" for kind in ("yaml", "R"))
    rows = run_study(config, tmp_path, jobs=1, replicates=1, plugins=plugin).replicates
    reached = rows.pivot(index="rho", columns="method", values="log_likelihood")
    np.testing.assert_allclose(reached.mixtools, reached.ml, atol=1e-3)
    # flexmix's variances are not quite the ML ones.
    np.testing.assert_allclose(reached.flexmix, reached.ml, atol=0.5)
    assert reached.eb.notna().all()
