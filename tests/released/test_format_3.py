"""The studies, models and pickle in `format_3`, which commit 5229d29 wrote, open and grow."""

import io
import json
import pickle
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

from mixliu_cli import InputError, load_results, run_study
from mixliu_cli.studies.storage.stored_study import open_study
from tests.conftest import ROOT, mixliu
from tests.released.test_format_2 import CLINIC, assert_has_the_rows

pytestmark = pytest.mark.slow

STORED = ROOT / "tests/released/format_3"
LABELS = ["method", "algorithm"]


@pytest.mark.parametrize("name", ["unchanged", "corrected", "counts", "grouped", "plugged", "wide"])
def test_a_study_opens_whole(tmp_path, name):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    stored = pd.read_parquet(folder / "replicates")
    assert_has_the_rows(load_results(folder).replicates, stored, [*LABELS, "replicate"], rtol=0)
    mixliu("summarize", folder)
    mixliu("report", folder)
    before, after = (pd.read_csv(each / "summary.csv") for each in (STORED / name, folder))
    assert_has_the_rows(after, before, [*LABELS, "measure"], rtol=1e-9)


def test_a_study_grows_with_the_rows_that_the_release_gives(tmp_path):
    shutil.copytree(STORED / "unchanged", tmp_path / "unchanged")
    grown = run_study(STORED / "unchanged.yaml", tmp_path, jobs=1, replicates=4).replicates
    stored = pd.read_parquet(STORED / "unchanged/replicates")
    assert_has_the_rows(grown.query("replicate < 2"), stored, [*LABELS, "replicate"], rtol=0)
    expected = pd.read_csv(STORED / "unchanged_replicate_3.csv")
    assert_has_the_rows(grown.query("replicate == 3"), expected, LABELS, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("corrected", "priors of eb"),
        ("corrected", "rules for k and d"),
        ("counts", "centring of counts"),
        ("grouped", "covariates within groups"),
    ],
)
def test_corrected_rows_are_never_mixed_with_the_releases(tmp_path, name, part):
    shutil.copytree(STORED / name, tmp_path / name)
    command = ("simulate", STORED / f"{name}.yaml", "--out", tmp_path, "--replicates", 4)
    assert part in mixliu(*command, expect=2).stderr
    mixliu(*command, "--recompute")
    assert load_results(tmp_path / name).replicates.replicate.max() == 3


def test_plugins_stored_under_another_python_replay_and_grow_until_they_are_edited(tmp_path):
    folder = shutil.copytree(STORED / "plugged", tmp_path / "plugged")
    plugin = shutil.copy(STORED / "plugin.txt", tmp_path / "plugin.py")
    old = open_study(folder)
    assert [old.method(name).role for name in old.config.entries] == ["rule", "fitter"]
    grow = partial(run_study, STORED / "plugged.yaml", tmp_path, jobs=1, plugins=plugin)
    rows = grow(replicates=4).replicates
    expected = pd.read_csv(STORED / "plugged_replicate_3.csv")
    assert_has_the_rows(rows.query("replicate == 3"), expected, LABELS, rtol=1e-6)
    assert rows.warnings.isna().tolist() == (rows.replicate < 2).tolist()
    assert open_study(folder).lacks_warnings
    assert open_study(folder).plugin_description("my_rule") == "Ridge with a fixed k."
    mixliu("replay", folder, "--replicate", 0, "--plugin", plugin)
    plugin.write_text(plugin.read_text().replace(".1f", ".2f"))
    with pytest.raises(InputError, match=r"my-rule\.plug-in code was edited"):
        grow(replicates=5)


def test_a_stored_row_replays():
    shown = mixliu("replay", STORED / "unchanged", "--worst", "sse_beta").stdout
    assert "matches the stored row" in shown


def test_the_twelve_fits_of_a_wide_study_replay_though_their_sums_have_another_order():
    shown = mixliu("replay", STORED / "wide", "--replicate", 0).stdout
    assert shown.count("matches the stored row") == 12


@pytest.mark.parametrize("name", ["model_negbin", "model_mixed", "model_trimmed"])
def test_a_model_predicts_as_it_did_and_makes_a_study(tmp_path, name):
    expected = pd.read_csv(STORED / f"{name}.csv")
    found = pd.read_csv(io.StringIO(mixliu("predict", STORED / f"{name}.json", CLINIC).stdout))
    pd.testing.assert_frame_equal(found[[*expected]].head(len(expected)), expected, rtol=1e-8)
    mixliu("init", "--from", STORED / f"{name}.json", "--out", tmp_path / "study.yaml")
    rows = run_study(tmp_path / "study.yaml", tmp_path, jobs=1, replicates=1).replicates
    assert np.isfinite(rows.sse_beta).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickle_predicts_as_it_did():
    model = pickle.loads((STORED / "estimator.pickle").read_bytes())
    expected = json.loads((STORED / "estimator.json").read_text(encoding="utf-8"))
    X = pd.read_csv(CLINIC)[["age", "dose", "ward"]].head(4)
    for copy in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(copy.predict(X), expected["predict"])
        np.testing.assert_allclose(copy.predict_interval(X), expected["interval"])
        np.testing.assert_allclose(copy.intervals_.lower.coefficients, expected["lower"])
        assert "Mixture of 2" in copy.summary()
