"""Where the data contradict the fitted model, `fit` says so, and otherwise it does not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixliu_cli.fitting.diagnostics import quantile_residuals
from tests.fitting.made_up import case_as_file, clinic, fit_json, fitted, saved

FAULTS = (
    "overdispersed:",
    "correlated",
    "at a floor",
    "at a ceiling",
    "one skewed",
    "largest that",
)


@pytest.mark.parametrize(
    ("name", "options", "faults"),
    [
        ("normal errors", "--components 1", []),
        ("negative binomial counts", "--components 1", ["overdispersed:"]),
        ("negative binomial counts", "--components 1 --family negbin", []),
        ("negative binomial counts", "--components 1 --robust", []),
        ("beta-binomial counts", "--components 1", ["overdispersed:"]),
        ("two classes of counts", "", []),
        ("a random intercept", "--components 1", ["correlated"]),
        ("a random intercept", "--components 1 --random-intercept", []),
        ("a random intercept", "--components 1-2 --robust", ["correlated", "largest that"]),
        ("two classes of groups", "", []),
        ("a ceiling", "--components 1", ["at a ceiling"]),
        ("a floor", "--components 1", ["at a floor"]),
        ("skewed errors (χ², 8 df)", "", ["one skewed"]),
        ("parallel lines 4 SD apart", "--components 1-3", []),
        ("crossing lines", "--components 1-2", ["largest that"]),
    ],
)
def test_each_fault_of_the_model_is_named(name, options, faults, tmp_path):
    path, line = case_as_file(name, tmp_path)
    said = " ".join(fit_json(path, f"{line} {options}")["warnings"])
    assert [fault for fault in FAULTS if fault in said] == faults


def test_the_sandwich_of_a_few_groups_is_doubted(tmp_path):
    line = "--response level --covariates dose --components 1 --robust --groups ward"
    (warning,) = fit_json(saved(clinic(), tmp_path), line)["warnings"]
    assert "only 2 groups" in warning


@pytest.mark.parametrize(("inflated", "mean"), [(0.2, 4), (0, 0.5)])
def test_zeros_are_a_pile_only_if_the_counts_do_not_lead_to_them(inflated, mean, tmp_path):
    random = np.random.default_rng(0)
    y = random.poisson(mean, 400) * (random.random(400) >= inflated)
    line = "--response y --covariates 1 --components 1 --family poisson"
    said = " ".join(fit_json(saved({"y": y}, tmp_path), line)["warnings"])
    assert ("at a floor" in said) == bool(inflated)


@pytest.mark.parametrize(("family", "fits"), [("negbin", True), ("poisson", False)])
def test_quantile_residuals_are_normal_if_the_model_is_right(family, fits):
    random = np.random.default_rng(0)
    x = random.normal(size=(1000, 1))
    y = random.poisson(np.exp(1 + x[:, 0]) * random.gamma(1, size=1000)).astype(float)
    solution = fitted(x, y, 1, family=family)
    residuals = quantile_residuals(solution.fits, solution.samples)
    assert (stats.kstest(residuals, "norm").pvalue > 0.01) == fits


@pytest.mark.parametrize("wild", [0, 4])
def test_a_rare_level_that_loses_many_rows_to_trimming_is_named(wild, tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.normal(size=200), "rare": 1 * (np.arange(200) < 12)})
    data["y"] = data.x + random.normal(size=200) + 30 * (np.arange(200) < wild)
    fit = fit_json(saved(data, tmp_path), "--response y --components 1 --method ml --trim 0.1")
    assert any("4 of the 12 rows in which 'rare' is 1" in x for x in fit["warnings"]) == bool(wild)
