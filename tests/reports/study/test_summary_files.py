"""Summaries of designs other than the paper's."""

import pandas as pd
import pytest

from mixliu_cli import run_study
from mixliu_cli.reports.study.methods_paragraph import methods_paragraph
from mixliu_cli.studies.storage.stored_study import open_study
from tests.conftest import mixliu
from tests.small_studies import SMALL, parquet_files, small, write_config

pytestmark = pytest.mark.slow

LINE = {"J": 1, "p": 1, "n": 20, "rho": 0.5, "replicates": 10, "folds": 0, "methods": "ml"}
PLUGINS = """
import numpy as np

def negative(step):
    return -1e9

def counted(X, y, J, rng):
    fit = {"weights": [1], "coefficients": [np.linalg.lstsq(X, y)[0]], "variances": [1]}
    return fit | {"selected": 2}
"""


def test_one_varying_factor_gives_one_table(tmp_path):
    study = run_study(LINE | {"n": [20, 30, 40]}, tmp_path, jobs=1)
    latex = (study.path / "summary.tex").read_text(encoding="utf-8")
    assert latex.count(r"\caption{SSE($\beta$), $\rho = 0.5$") == latex.count(r"SSE($\beta$)") == 1
    assert all(f"{{$n = {n}$}}" in latex for n in (20, 30, 40))


def test_one_component_has_no_table_of_weights(grid):
    for text in (repr(grid), (grid.path / "summary.md").read_text(encoding="utf-8")):
        assert "SSE(β)" in text
        assert "π" not in text


def test_counts_have_no_table_or_row_of_variances(tmp_path):
    config = LINE | {"J": 2, "n": 50, "family": "poisson", "starts": 1, "algorithms": "em"}
    study = run_study(config, tmp_path, jobs=1)
    assert set(study.parameters["parameter"]) == {"weight", "coefficient"}
    assert "σ²" not in repr(study)
    assert "variances" not in methods_paragraph(open_study(study.path))


def test_with_the_wrong_J_parameters_are_empty(choice):
    wrong = choice.summary.query("fitted_J == '1' and measure == 'sse_beta'")
    assert (len(wrong), wrong["median"].count(), wrong["replicates"].sum()) == (8, 0, 0)
    assert choice.parameters.query("fitted_J == '1'")["mse"].count() == 0
    assert "Chosen J" in repr(choice)


def test_the_methods_paragraph_states_the_design(grid):
    paragraph = methods_paragraph(open_study(grid.path))
    for words in ("200 samples in each of 12 scenarios", "ρ = 0.5, 0.9, 0.99", "σ = 1, 5"):
        assert words in paragraph
    for words in ("Laplace errors", "coefficients (2, 1, 2)", "k = 500 (heavy)", "90% intervals"):
        assert words in paragraph


def test_coinciding_components_are_marked_in_every_table(tmp_path):
    start = SMALL["start"] | {"coefficients": [[0, 1, 1]] * 2, "variances": [1, 1]}
    study = run_study(small(start=start, methods="ml", algorithms="em", folds=0), tmp_path, jobs=1)
    for text in (
        repr(study),
        mixliu("summarize", study.path, "--brief").stdout,
        mixliu("table", study.path).stdout,
    ):
        assert "have coinciding components" in " ".join(text.split())
        assert any("!" in line for line in text.splitlines() if "±" in line)
    assert set(pd.read_csv(study.path / "summary.csv")["coinciding"]) == {12}


def test_a_rule_that_always_fails_neither_ranks_nor_wins(tmp_path):
    (plugins := tmp_path / "mine.py").write_text(PLUGINS, encoding="utf-8")
    config = LINE | {"methods": ["ml", "negative", "counted"], "algorithms": "em"}
    study = run_study(config, tmp_path, jobs=1, plugins=plugins)
    mixliu("report", study.path)
    ranks = pd.read_csv(study.path / "ranks.csv")
    assert ranks["rank"].isna().equals(ranks["method"] == "negative")
    assert "negative,,,doubtful" in mixliu("table", study.path, "--format", "csv").stdout
    assert (
        "counted,2.0,0.0,"
        in mixliu("table", study.path, "--measure", "selected", "--format", "csv").stdout
    )
    assert "selected, n = 20: mean" in repr(study)


def test_the_configs_tables_are_written_and_editing_them_computes_no_rows(tmp_path):
    def simulate(*tables):
        config = write_config(tmp_path, folds=0, algorithms="em", tables=[*tables] or None)
        return mixliu("simulate", config, "--out", tmp_path, "--jobs", 1).stdout

    folder, first = tmp_path / "small", {"name": "a", "statistic": "mse", "brackets": "bias"}
    assert "Mean squared error (bias) of each parameter" in simulate(first | {"label": "x"})
    options = ["table", folder, "--statistic", "mse", "--brackets", "bias", "--label", "x"]
    for form, end in (("latex", "tex"), ("markdown", "md"), ("csv", "csv")):
        written = (folder / f"tables/a.{end}").read_text(encoding="utf-8")
        assert written == mixliu(*options, "--format", form).stdout
    files = {path: path.stat().st_mtime_ns for path in parquet_files(folder)}
    simulate({"name": "b", "where": {"rho": 0.9}})
    assert {path.name for path in (folder / "tables").iterdir()} == {"b.tex", "b.md", "b.csv"}
    assert r"\label{tab:small-b}" in (folder / "tables/b.tex").read_text()
    assert files == {path: path.stat().st_mtime_ns for path in parquet_files(folder)}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"measure": "sse_bta"}, "Did you mean 'sse_beta'?"),
        ({"statistic": "power"}, "intervals: 0.95"),
        ({"rows": "tau"}, "'rows': this table has no 'tau'"),
        ({"solve": "n", "at": 1}, "'solve: n' needs several n"),
    ],
)
def test_a_table_that_cannot_be_made_is_refused_before_any_work(tmp_path, keys, words):
    config = write_config(tmp_path, tables=[{"name": "a"} | keys])
    message = mixliu("simulate", config, "--out", tmp_path, expect=2).stderr
    assert "table 'a'" in message
    assert words in message
    assert not (tmp_path / "small").exists()
