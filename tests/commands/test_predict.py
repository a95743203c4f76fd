import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, t

from mixliu_cli.errors import InputError
from mixliu_cli.fitting.mixture import load_model
from tests.conftest import ROOT, mixliu
from tests.fitting.made_up import clinic, fit_json, saved

GROWTH = ROOT / "examples" / "growth.csv"
# A model of format 1. It must keep opening, so it is never regenerated.
VERSION_1 = ROOT / "tests" / "released" / "format_1" / "model.json"
WITHOUT_RESPONSE = ["row", "prediction", "lower", "upper", "line_1", "line_2"]


def predict(model, data, *options):
    return pd.read_csv(io.StringIO(mixliu("predict", model, data, *options).stdout))


def test_a_version_1_model_opens_and_predicts(tmp_path):
    data = tmp_path / "new.csv"
    data.write_text("Soil,water,extra,WARMTH,light\nloam,150,x,20,10\nclay,,x,1,1\nclay,0,x,0,0\n")
    stored = json.loads(VERSION_1.read_text())
    lines = np.array([[1, 10, 20, 150, 1], [1, 0, 0, 0, 0]]) @ np.transpose(stored["coefficients"])

    result = predict(VERSION_1, data, "--level", 0.8)
    assert list(result) == WITHOUT_RESPONSE
    assert result.row.tolist() == [1, 3]
    np.testing.assert_allclose(result[["line_1", "line_2"]], lines)
    np.testing.assert_allclose(result.prediction, lines @ stored["weights"])
    for bound, probability in [("lower", 0.1), ("upper", 0.9)]:
        below = norm.cdf(result[[bound]], lines, np.sqrt(stored["variances"])) @ stored["weights"]
        np.testing.assert_allclose(below, probability)


def test_a_version_1_model_says_that_its_intervals_are_too_short():
    assert "too short" in mixliu("predict", VERSION_1, GROWTH).stderr


@pytest.mark.parametrize("more", [[], ["--no-intervals"]])
def test_one_line_gives_the_textbook_interval_from_the_model_alone(more, tmp_path):
    rows, model = pd.read_csv(GROWTH)[:12], tmp_path / "model.json"
    path = saved(rows, tmp_path)
    fit_json(path, "--response height --components 1 --method ml", "--save", model, *more)
    path.unlink()

    everywhere = np.column_stack([np.ones(200), pd.read_csv(GROWTH)[["light", "warmth", "water"]]])
    X = everywhere[:12]
    beta, (squares,), *_ = np.linalg.lstsq(X, rows.height)
    leverage = (everywhere @ np.linalg.inv(X.T @ X) * everywhere).sum(axis=1)
    half = t.ppf(0.975, 8) * np.sqrt(squares / 8 * (1 + leverage))
    result = predict(model, GROWTH)
    np.testing.assert_allclose(result.lower, everywhere @ beta - half, atol=1e-5)
    np.testing.assert_allclose(result.upper, everywhere @ beta + half, atol=1e-5)


def test_factors_missing_codes_and_terms_are_applied_again(tmp_path):
    data, model = clinic().assign(code=[3, 1, 2] * 80), tmp_path / "model.json"
    data.loc[5, "dose"] = -99
    line = "--response level --covariates dose^2,code,dose:ward --factors code --missing -99"
    fit = fit_json(saved(data, tmp_path), f"{line} --components 1", "--save", model)
    new = {"dose": [2, -99], "code": [3, 1], "ward": ["b", "a"]}
    values = {"(intercept)": 1, "dose^2": 4, "code[3]": 1, "dose:ward[b]": 2}
    expected = np.dot(fit["coefficients"][0], [values.get(name, 0) for name in fit["names"]])
    assert (fit["n"], values.keys() <= set(fit["names"])) == (239, True)
    assert predict(model, saved(new, tmp_path)).prediction.tolist() == pytest.approx([expected])


def test_a_saved_model_repeats_its_fit(tmp_path):
    model, memberships = tmp_path / "model.json", tmp_path / "memberships.csv"
    fit = ("--response", "height", "--covariates", "soil,light", "--components", 2)
    mixliu("fit", GROWTH, *fit, "--no-intercept", "--save", model, "--memberships", memberships)
    expected = pd.read_csv(memberships)
    pd.testing.assert_frame_equal(predict(model, GROWTH)[list(expected)], expected)


def test_the_prediction_never_depends_on_the_response(tmp_path):
    data, path = pd.read_csv(GROWTH), tmp_path / "changed.csv"
    expected = predict(VERSION_1, GROWTH)[WITHOUT_RESPONSE]

    data.assign(height=[None, *data.height[:-1]]).to_csv(path, index=False)
    shifted = predict(VERSION_1, path)
    pd.testing.assert_frame_equal(shifted[WITHOUT_RESPONSE], expected)
    assert shifted.membership_1.isna().tolist() == [True] + [False] * 199

    data.assign(height="unknown").to_csv(path, index=False)
    pd.testing.assert_frame_equal(predict(VERSION_1, path), expected)


def test_copied_text_cannot_become_a_formula(tmp_path):
    data = tmp_path / "new.csv"
    data.write_text("id,light,warmth,water,soil\n=1+1,1,2,3,clay\n007,1,2,3,clay\n")
    assert predict(VERSION_1, data, "--keep", "id").id.tolist() == ["'=1+1", "007"]


def test_a_missing_covariate_is_named(tmp_path):
    data = tmp_path / "new.csv"
    data.write_text("light,warmth,soil\n1,2,clay\n")
    assert "no column 'water'" in mixliu("predict", VERSION_1, data, expect=2).stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a model"),
        ({"format_version": 4}, "version 4.*Upgrade"),
        ({"format_version": "new"}, "damaged model: format_version"),
        ({"weights": [0.5, 0.6]}, "add up to 1"),
        ({"variances": [1, 0]}, "variances.1"),
        ({"variances": [1, float("nan")]}, "variances.1"),
        ({"variances": [1]}, "variances must be 2 numbers"),
        ({"intercept": False}, "2 rows of 4 numbers"),
        ({"family": "t"}, "lacks df"),
        ({"family": "gamma"}, "no family 'gamma'"),
        ({"covariates": [{"levels": []}]}, "not described in full"),
        ({"weight_coefficients": [[0], [1]]}, "weight_coefficients"),
        ({"estimation_error": {"roots": [], "variances": [], "variance_df": []}}, "estimation_e"),
        ({"n": 10**200}, "n: "),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, change, message):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_model(path)


def test_an_integer_of_5000_digits_is_refused(tmp_path):
    path = tmp_path / "model.json"
    text = VERSION_1.read_text(encoding="utf-8").replace('"n": 200', f'"n": {"9" * 5000}')
    path.write_text(text, encoding="utf-8")
    assert "5,000 digits" in mixliu("predict", path, GROWTH, expect=2).stderr


def test_swapped_arguments_are_refused():
    assert "not a model" in mixliu("predict", GROWTH, VERSION_1, expect=2).stderr
