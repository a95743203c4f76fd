"""Which estimator a small real study calls the best, and which of its means it distrusts."""

import io

import pandas as pd

from mixliu_cli import run_study
from mixliu_cli.studies.statistics.summary import summarize
from mixliu_cli.studies.storage.stored_study import open_study
from tests.conftest import mixliu

SEED = 0
LINE = {"J": 1, "p": 1, "n": 30, "replicates": 300, "folds": 0, "algorithms": "em", "seed": SEED}
TOO_WIDE = """
def wide(X, y, J, rng):
    limits = {"coefficients_lower": [[-99, -99]], "coefficients_upper": [[99, 99]]}
    return {"weights": [1], "coefficients": [[0, 0]], "variances": [1]} | limits
"""


def test_the_best_coverage_is_the_nearest_to_the_level_and_not_the_highest(tmp_path):
    (tmp_path / "wide.py").write_text(TOO_WIDE)
    config = LINE | {"methods": ["ml", "wide"], "intervals": 0.8}
    study = run_study(config, tmp_path, jobs=1, plugins=tmp_path / "wide.py")
    options = ["--measure", "coefficients", "--statistic", "coverage", "--format", "csv"]
    table = pd.read_csv(io.StringIO(mixliu("table", study.path, *options).stdout))
    assert [*table["wide"]] == [1, 1]
    assert [*table["ml_mark"]] == ["best", "best"]
    assert table["wide_mark"].isna().all()


def test_a_summary_distrusts_the_mean_squared_error_only_where_it_is_infinite(tmp_path):
    """Least squares has a mean squared error under normal errors, and none under Cauchy ones."""
    laws = ["normal", {"distribution": "t", "df": 1}]
    study = run_study(LINE | {"methods": "ml", "errors": laws, "n": [20, 30, 40]}, tmp_path, jobs=1)
    rows = summarize(open_study(study.path)).of_measure("sse_beta")
    assert [*rows["unreliable"]] == [*(rows["errors"] != "normal")]
