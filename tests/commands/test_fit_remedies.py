"""`fit` and `predict` beyond independent normal rows, and what a paper must report of them."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from tests.conftest import mixliu
from tests.fitting.made_up import case_as_file, clinic, fit_json, saved

TWO = "--components 2 --starts 20"


def predicted(model, frame, folder):
    return pd.read_csv(
        io.StringIO(mixliu("predict", model, saved(frame, folder, "new.csv")).stdout)
    )


def test_a_logged_response_is_fitted_as_its_logarithm_and_predicted_as_itself(tmp_path):
    path, line = case_as_file("a log-normal response", tmp_path)
    data, model = pd.read_csv(path), tmp_path / "model.json"
    logged = fit_json(path, f"{line} --response log(y)", "--save", model)
    ours = predicted(model, data, tmp_path)
    plain = fit_json(saved(data.assign(y=np.log(data.y)), tmp_path), line, "--save", model)
    theirs = predicted(model, pd.read_csv(path), tmp_path)

    np.testing.assert_allclose(logged["coefficients"], plain["coefficients"])
    assert logged["log_likelihood"] == pytest.approx(plain["log_likelihood"] - np.log(data.y).sum())
    np.testing.assert_allclose(ours[["lower", "upper"]], np.exp(theirs[["lower", "upper"]]))
    means = np.exp(theirs[["line_1", "line_2"]] + np.divide(plain["variances"], 2))
    np.testing.assert_allclose(ours.prediction, means @ plain["weights"])
    np.testing.assert_allclose(ours.membership_1, theirs.membership_1)
    refusal = mixliu("fit", path, *line.split(), "--response", "log(y)", expect=2).stderr
    assert "has no logarithm" in refusal


def test_the_sandwich_is_that_of_statsmodels_but_for_its_correction(tmp_path):
    sm = pytest.importorskip("statsmodels.api")
    path, line = case_as_file("a random intercept", tmp_path)
    data = pd.read_csv(path)
    least_squares = sm.OLS(data.y, sm.add_constant(data[["x0", "x1", "x2"]]))
    for groups, theirs in [
        ("", least_squares.fit(cov_type="HC1")),
        ("--groups id", least_squares.fit(cov_type="cluster", cov_kwds={"groups": data.id})),
    ]:
        options = f"{line.replace('--groups id', groups)} --components 1 --method ml --robust"
        intervals = fit_json(path, options)["intervals"]
        assert intervals["method"] == "sandwich"
        np.testing.assert_allclose(intervals["standard_error"]["coefficients"][0], theirs.bse, 0.01)


def test_a_later_response_is_forecast_from_the_earlier_ones(tmp_path):
    path, line = case_as_file("two slopes of groups, a random intercept", tmp_path)
    model, new = tmp_path / "model.json", pd.read_csv(path)[:4]
    fit = fit_json(path, f"{line} --random-intercept", "--save", model)
    found = predicted(model, new.assign(y=[*new.y[:2], None, None], id=[7, 7, 7, 8]), tmp_path)

    lines = np.c_[np.ones(4), new[["x0", "x1", "x2"]]] @ np.transpose(fit["coefficients"])
    joint, forecasts = [], []
    for j, weight in enumerate(fit["weights"]):
        shared = fit["group_variances"][j]
        covariance, residuals = fit["variances"][j] * np.eye(2) + shared, new.y[:2] - lines[:2, j]
        joint.append(weight * stats.multivariate_normal(cov=covariance).pdf(residuals))
        forecasts.append(lines[2, j] + shared * np.linalg.solve(covariance, residuals).sum())
    assert found.forecast[2] == pytest.approx(np.average(forecasts, weights=joint))
    assert found.forecast.isna().tolist() == [True, True, False, True]
    assert (found.forecast_upper - found.forecast_lower)[2] < (found.upper - found.lower)[2]


@pytest.mark.parametrize(
    "line",
    [
        "--response level",
        "--response level --method ml --equal-variances --weights-on age",
        "--response level --groups patient --random-intercept --robust",
        "--response noisy --family t",
        "--response noisy --family t --df 4",
        "--response falls --family negbin --exposure days",
        "--response passed --family binomial --trials tests --groups patient",
    ],
)
def test_the_covariance_and_the_differences_agree_with_the_intervals(line, tmp_path):
    fit = fit_json(saved(clinic(), tmp_path), f"{line} --covariates log(dose) {TWO}")
    names, matrix = fit["covariance"]["names"], np.array(fit["covariance"]["matrix"])
    errors = [x for x in fit["intervals"]["standard_error"].values() if x is not None]
    np.testing.assert_allclose(np.sqrt(np.diag(matrix)), np.hstack([*map(np.ravel, errors)]), 1e-3)
    assert len(names) == len(set(names)) == len(matrix)

    _, slope = fit["differences"]
    contrast = 1.0 * np.isin(names, "1: log(dose)") - np.isin(names, "2: log(dose)")
    assert (slope["name"], slope["components"]) == ("log(dose)", [1, 2])
    assert slope["estimate"] == pytest.approx(np.subtract(*fit["coefficients"])[1])
    assert slope["standard_error"] == pytest.approx(np.sqrt(contrast @ matrix @ contrast))


def test_only_the_slope_that_differs_is_found_to_and_each_estimate_is_printed_once(tmp_path):
    path, line = case_as_file("crossing lines", tmp_path)
    fit, summary = fit_json(path, line), mixliu("fit", path, *line.split()).stdout
    assert [x["name"] for x in fit["differences"] if x["lower"] * x["upper"] > 0] == ["x0"]
    assert [summary.split().count(f"{x:#.5g}") for x in fit["coefficients"][0]] == [1] * 4
    assert summary.count("\n") < 50


def test_entropy_and_the_classification_count_groups(tmp_path):
    data, rows = clinic()[2:], tmp_path / "rows.csv"
    line = f"--response cured --family binomial --covariates log(dose) --groups patient {TWO}"
    fit = fit_json(saved(data, tmp_path), line, "--memberships", rows, "--keep", "patient")
    groups = pd.read_csv(rows).drop_duplicates("patient").set_index("component")
    groups = groups[["membership_1", "membership_2"]]
    assert fit["entropy"] == pytest.approx(1 - special.entr(groups).sum().sum() / 60 / np.log(2))
    np.testing.assert_allclose(fit["classification"], groups.groupby("component").mean())
    assert (fit["groups"], fit["group_sizes"]) == (60, groups.groupby("component").size().tolist())
    summary = mixliu("fit", tmp_path / "data.csv", *line.split()).stdout
    assert "238 rows in 60 groups" in summary
    assert "The n in BIC is the 238 rows" in summary


def test_intercepts_alone_fit_one_column(tmp_path):
    y = np.random.default_rng(0).normal(np.repeat([50, 80], [40, 60]), 3)
    path, model = saved({"y": y}, tmp_path), tmp_path / "model.json"
    assert "--covariates 1" in mixliu("fit", path, "--response", "y", *TWO.split(), expect=2).stderr
    line = f"--response y --covariates 1 --method ml {TWO}"
    fit = fit_json(path, line, "--save", model, "--plot", tmp_path / "fit.png")
    np.testing.assert_allclose(fit["coefficients"], [[y[40:].mean()], [y[:40].mean()]])
    np.testing.assert_allclose(predicted(model, {"y": y}, tmp_path).prediction, y.mean())


def test_trimmed_rows_are_listed_and_drawn_and_each_j_is_judged_on_the_same_rows(tmp_path):
    path, line = case_as_file("crossing lines", tmp_path)
    data, plot = pd.read_csv(path)[:150], tmp_path / "fit.svg"
    data.loc[0, "x1"], data.loc[3:8, ["x0", "y"]] = None, [8, 60]
    line += " --components 1-3 --trim 0.1 --criterion bic"
    fit = fit_json(saved(data, tmp_path), line, "--plot", plot)
    assert (fit["components"], fit["trimmed_rows"], fit["n"]) == (2, [4, 5, 6, 7, 8, 9], 143)
    assert "ignore that the fit chose them" in fit["intervals_note"]
    assert "trimmed" in plot.read_text(encoding="utf-8")
    kept = data.dropna().drop(range(3, 9))[["x0", "x1", "x2"]]
    assert [*fit["vif"].values()] == pytest.approx(np.diag(np.linalg.inv(kept.corr())))
    fit_json(path, line, "--covariates", 1, "--components", 1, "--plot", plot)
    assert "trimmed" in plot.read_text(encoding="utf-8")
    assert "Trimmed: rows 4, 5, 6, 7, 8, 9\n" in mixliu("fit", path, *line.split()).stdout
    rows = [
        np.exp((x["bic"] + 2 * x["log_likelihood"]) / x["parameters"]) for x in fit["selection"]
    ]
    assert rows == pytest.approx([rows[0]] * 3)
    refusal = mixliu("fit", path, *line.split(), "--groups", "id", expect=2).stderr
    assert "cannot be trimmed" in refusal


def test_a_sparse_fit_takes_more_covariates_than_rows_and_says_why_it_has_no_intervals(tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(40, 60))).add_prefix("x")
    data["y"] = 3 * data.x0 - 2 * data.x5 + random.normal(size=40) / 2
    path, model = saved(data, tmp_path), tmp_path / "model.json"
    line = "--response y --components 1 --method adaptive-lasso"
    fit = fit_json(path, line, "--save", model)
    assert {1, 6} <= set(np.flatnonzero(fit["coefficients"])) < {*range(61)}
    assert (fit["intervals"], "chooses its covariates" in fit["intervals_note"]) == (None, True)
    loose = fit_json(path, f"{line} --method lasso --penalty 0.01 --components 2 --starts 2")
    assert any(x.startswith("Component 1 has only") for x in loose["warnings"])
    again = fit_json(path, line, "--penalty", fit["penalty"])
    np.testing.assert_allclose(again["coefficients"], fit["coefficients"], atol=1e-6)
    assert (predicted(model, data, tmp_path).prediction - data.y).std() < 1
    summary = mixliu("fit", path, *line.split()).stdout
    assert ("coefficients are 0." in summary, "inf" in summary) == (True, False)


def test_the_best_fit_is_never_listed_as_another_maximum(tmp_path):
    path, line = case_as_file("negative binomial counts", tmp_path)
    fit = fit_json(path, line.replace("--tolerance 1e-4", ""), "--components", 4, "--starts", 60)
    assert all(abs(x["log_likelihood"] - fit["log_likelihood"]) > 0.01 for x in fit["other_maxima"])
    assert fit["starts_reaching_best"] > 1


def test_only_intervals_with_a_correction_are_said_to_have_one(tmp_path):
    path = saved(pd.DataFrame({"x": range(30), "y": np.arange(30) % 7}), tmp_path)
    for family, corrected in {"gaussian": True, "poisson": False}.items():
        fit = fit_json(path, f"--response y --components 1 --method ml --family {family}")
        assert ("correction" in fit["intervals_note"]) == corrected


def test_a_plot_has_the_scale_of_the_logarithm_and_the_names_of_a_lone_factors_levels(tmp_path):
    data = pd.DataFrame({"ward": ["east", "north", "west"] * 20, "cost": 1.3 ** np.arange(60)})
    line, plot = "--response log(cost) --covariates ward --components 1", tmp_path / "fit.svg"
    fit_json(saved(data, tmp_path), line, "--plot", plot)
    texts = re.findall(r"<!-- (.*?) -->", plot.read_text(encoding="utf-8"))
    assert {"east", "north", "west", "log(cost)"} <= {*texts}
