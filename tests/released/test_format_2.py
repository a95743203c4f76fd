"""The studies, models and pickles in `format_2`, which commit ed799db wrote, open and grow."""

import io
import json
import pickle
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
import yaml

from mixliu_cli import load_results, run_study
from mixliu_cli.errors import InputError
from tests.conftest import ROOT, mixliu

pytestmark = pytest.mark.slow

STORED = ROOT / "tests/released/format_2"
CLINIC = ROOT / "examples/clinic.csv"
STUDIES = ["crossed", "counts", "plugged"]
LABELS = ["errors", "family", "fitted_J", "method", "algorithm"]


def assert_has_the_rows(found, expected, labels, rtol):
    labels = [name for name in labels if name in expected]
    found, expected = (
        frame.astype(dict.fromkeys(labels, str)).sort_values(labels, ignore_index=True)
        for frame in (found, expected)
    )
    pd.testing.assert_frame_equal(found[[*expected]], expected, check_dtype=False, rtol=rtol)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_opens_whole(tmp_path, name):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    stored = pd.read_parquet(folder / "replicates")
    assert_has_the_rows(load_results(folder).replicates, stored, [*LABELS, "replicate"], rtol=0)
    mixliu("summarize", folder)
    mixliu("report", folder)
    for file, parts in {
        "summary.csv": ["measure"],
        "summary_parameters.csv": ["parameter", "component", "coefficient"],
    }.items():
        # The error of a standard deviation assumed normal estimates, which was wrong.
        before = pd.read_csv(STORED / name / file).drop(columns="sd_se", errors="ignore")
        before = before.drop(columns="coverage_se", errors="ignore")
        assert_has_the_rows(pd.read_csv(folder / file), before, LABELS + parts, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "uncorrected"),
    [
        ("crossed", "method != 'eb' and fitted_J == '2' and family == 'gaussian'"),
        ("plugged", "method != 'eb'"),
    ],
)
def test_a_study_grows_with_the_estimates_that_the_release_gives(tmp_path, name, uncorrected):
    shutil.copytree(STORED / name, tmp_path / name)
    plugin = shutil.copy(STORED / "plugin.txt", tmp_path / "plugin.py")
    grow = partial(run_study, STORED / f"{name}.yaml", tmp_path, jobs=1, replicates=4)
    with pytest.raises(InputError, match="intervals of eb changed"):
        grow(plugins=plugin)
    new = grow(plugins=plugin, recompute=True).replicates.query("replicate == 3")
    expected = pd.read_csv(STORED / f"{name}_replicate_3.csv").drop(columns="upper")
    new, expected = (rows.query(uncorrected) for rows in (new, expected))
    assert len(new) > 3
    assert_has_the_rows(new, expected, LABELS, rtol=1e-6)


def test_uncorrected_methods_grow_and_no_stored_number_changes(tmp_path):
    folder = shutil.copytree(STORED / "plugged", tmp_path / "plugged")
    plugin = shutil.copy(STORED / "plugin.txt", tmp_path / "plugin.py")
    config = yaml.safe_load((STORED / "plugged.yaml").read_text()) | {"name": "plugged"}
    config["methods"] = [method for method in config["methods"] if method not in ("ml", "eb")]
    run_study(config, tmp_path, jobs=1, replicates=4, plugins=plugin)
    grown, stored = (pd.read_parquet(each / "replicates") for each in (folder, STORED / "plugged"))
    assert grown.replicate.max() == 3
    assert_has_the_rows(grown.query("replicate < 2"), stored, [*LABELS, "replicate"], rtol=0)


def test_a_search_among_many_maxima_ends_where_it_did(tmp_path):
    rows = run_study(STORED / "overlapping.yaml", tmp_path, jobs=1).replicates
    assert_has_the_rows(rows, pd.read_csv(STORED / "overlapping.csv"), ["replicate"], rtol=1e-6)


def test_a_stored_row_replays_unless_it_has_been_corrected():
    command = ("replay", STORED / "crossed", "--worst", "sse_beta", "--where", "family=gaussian")
    shown = mixliu(*command, "--method", "ridge", "--where", "fitted_J=2").stdout
    assert "matches the stored row" in shown
    assert "cannot be replayed" in mixliu(*command, "--method", "eb", expect=2).stderr


@pytest.mark.parametrize("name", ["model_t", "model_poisson"])
def test_a_model_predicts_as_it_did(name):
    expected = pd.read_csv(STORED / f"{name}.csv")
    found = pd.read_csv(io.StringIO(mixliu("predict", STORED / f"{name}.json", CLINIC).stdout))
    pd.testing.assert_frame_equal(found[[*expected]].head(len(expected)), expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["frame", "array"])
def test_a_pickle_predicts_as_it_did(name):
    model = pickle.loads((STORED / "estimators.pickle").read_bytes())[name]
    expected = json.loads((STORED / "estimators.json").read_text(encoding="utf-8"))[name]
    X = pd.read_csv(CLINIC)[["age", "dose", "ward"]].head(4)
    X = X if name == "frame" else X[["age", "dose"]].to_numpy()
    for copy in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(copy.predict(X), expected["predict"])
        np.testing.assert_allclose(copy.predict_interval(X), expected["interval"])
        np.testing.assert_allclose(copy.intervals_.lower.coefficients, expected["lower"])
        assert "Mixture of 2" in copy.summary()
