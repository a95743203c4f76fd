"""A study knows what each plug-in is, and reads nothing into the names that users choose."""

import json
import shutil

import pytest

from mixliu_cli import InputError
from mixliu_cli.plugins.source import first_sentence
from mixliu_cli.studies.statistics import summary
from mixliu_cli.studies.storage.stored_study import open_study
from tests.conftest import ROOT, mixliu
from tests.small_studies import write_config

SOURCE = '''
import warnings
def my_rule(step):
    """Ridge with
    a k of one. It is simple."""
    return 1.0
def my_fitter(X, y, J, start): return start
def flat(n):
    """Errors of zero."""
    return {"errors": [0.0] * n}
def one_line(X, y, J):
    warnings.warn("only a guess")
    return [1], [[1.0] * X.shape[1]], [1]
def broken(fit): return 1 / 0
'''


def test_a_stored_study_has_each_role_and_sentence_and_a_docstring_may_be_reworded(sprint):
    keys = {"methods": ["ridge", "my_rule", "my_fitter"], "generator": "flat", "standardize": True}
    results = sprint(SOURCE, **keys)
    study = open_study(results.path)
    roles = [study.method(name).role for name in study.config.entries]
    assert roles == ["built-in", "rule", "fitter"]
    sentences = [*map(study.plugin_description, ["my_rule", "my_fitter", "flat", "ridge"])]
    assert sentences == ["Ridge with a k of one.", "", "Errors of zero.", ""]
    paragraph = (results.path / "summary_methods.tex").read_text(encoding="ascii")
    assert "shrinkage by the rule my-rule (Ridge with a $k$ of one)" in paragraph
    assert "The function flat (Errors of zero) drew" in paragraph
    assert "For Ridge and my-rule, the covariates were standardised" in paragraph
    study = open_study(sprint(SOURCE.replace("of one", "of 1"), replicates=5, **keys).path)
    assert study.plugin_description("my-rule") == "Ridge with a k of 1."


@pytest.mark.parametrize(
    "sentence",
    ["The k of Kibria et al. (2003), i.e. 0.5 at most.", "After A. E. Hoerl.", "Is it k?"],
)
def test_a_sentence_runs_past_abbreviations(sentence):
    assert first_sentence(f"\n  {sentence} More follows.\n") == sentence


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_comment_above_an_r_fitter_describes_it(sprint):
    source = "# Mine\n\n#' Keeps the\n#' start\n#' @param X rows\n"
    source += "mine <- function(X, y, J, start) start"
    study = open_study(sprint(source, file="mine.R").path)
    assert study.plugin_description("mine") == "Keeps the start"


def test_a_rule_needs_the_rows_that_ml_does_and_a_fitter_does_not(sprint):
    sprint(SOURCE, methods="my_fitter", n=6)
    with pytest.raises(InputError, match="6 rows are too few: 'my-rule' needs 8"):
        sprint(SOURCE, methods="my_rule", n=6)


def test_names_that_begin_like_built_in_ones_are_measures_like_any_other(sprint, monkeypatch):
    numbers = ["true_positives", "true_df", "chose_well", "coinciding_rows", "weights_seen"]
    source = f"""
def mine(X, y, J, start): return dict(start, **dict.fromkeys({numbers}, 3))
def root_mse(fit): return fit.weights[0]
"""
    monkeypatch.setattr(summary, "_ROWS_AT_ONCE", 1)  # as in a large study
    results = sprint(source, methods=["ml", "mine"], measures="root_mse")
    for name in [*numbers, "root_mse"]:
        assert f"\n{name}, n = 40" in repr(results)
        assert "mine" in mixliu("table", results.path, "--measure", name).stdout
    assert {*results.summary.query("measure in @numbers")["mean"].dropna()} == {3}


def test_fit_spells_the_method_as_studies_do_and_passes_its_warning_on(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    fit = ["fit", ROOT / "examples/growth.csv", "--response", "height", "--components", 1, "--json"]
    done = mixliu(*fit, "--no-checks", "--method", "one_line", "--plugin", tmp_path / "mine.py")
    assert json.loads(done.stdout)["method"] == "one-line"
    assert done.stderr.count("only a guess") == 1


@pytest.mark.slow
def test_a_dry_run_names_a_failed_plugin_and_does_not_say_valid(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    config = write_config(tmp_path, methods="my_fitter", measures="broken", replicates=2)
    said = mixliu("simulate", config, "--plugin", "mine.py", "--dry-run", cwd=tmp_path).stdout
    assert "broken failed in the trial" in said
    assert "valid" not in said
