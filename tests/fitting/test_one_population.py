"""A mixture that is one population is called one, and a clear mixture is not."""

import shlex
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from benchmarks.one_population import CLEAR_MIXTURES, Draws
from mixliu_cli.fitting import one_population, single_regression
from mixliu_cli.fitting.single_regression import (
    LAWS_OF_COUNTS,
    LAWS_OF_ERRORS,
    LAWS_OF_SUCCESSES,
    Extra,
    Form,
    SingleRegression,
)
from tests.conftest import mixliu
from tests.fitting.made_up import case_as_file, fit_json, one_sample, saved
from tests.memory import peak_bytes


@pytest.mark.parametrize(
    ("name", "cause", "advice"),
    [
        ("skewed errors (χ², 8 df)", "skewed errors", "--components 1 --robust"),
        ("t errors, 2 df", "heavy-tailed errors", "--components 1-2 --family t"),
        ("a square left out", "x0^2 added", "--covariates 'x0,x1,x2,x0^2'"),
        ("a covariate only in the weights", "x1 added", "--covariates x0,x2,x1"),
        ("an interaction left out", "x0:x1 added", "--covariates x0,x1,x2,x0:x1"),
        ("a spread that grows with x", "a spread that changes with x0", "--robust"),
        ("a log-normal response", "log(y) as the response", "--response 'log(y)'"),
        ("negative binomial counts", "negative binomial counts", "--family negbin"),
        ("beta-binomial counts", "overdispersed counts", "--robust"),
        ("a random intercept", "a random intercept", "--random-intercept"),
        ("counts, a random intercept", "a random intercept", "--robust"),
        ("a skewed random intercept", "a skewed random intercept", "--components 1 --robust"),
    ],
)
def test_the_cause_is_named_and_the_advice_can_be_followed(name, cause, advice, tmp_path):
    path, line = case_as_file(name, tmp_path)
    fit = fit_json(path, line)
    single, warning = fit["one_population"], fit["warnings"][0]
    assert (single["better"], single["bic"] < fit["bic"]) == (True, True)
    assert cause in single["model"]
    assert "one population" in warning
    assert warning.endswith(advice)
    better = fit_json(path, line, *shlex.split(warning.partition("same fit with ")[2]))
    assert better["components"] == 1
    if "--robust" not in advice:  # then mixliu has that very regression
        assert better["bic"] == pytest.approx(single["bic"], abs=0.5)


def test_advice_leaves_out_what_would_be_refused(tmp_path):
    path, line = case_as_file("a spread that grows with x", tmp_path)
    (warning, *_) = fit_json(path, f"{line} --weights-on x2 --method ridge")["warnings"]
    assert warning.endswith("without --weights-on, and with --components 1")


@pytest.mark.parametrize("name", CLEAR_MIXTURES)
def test_a_clear_mixture_is_not_called_one_population(name, tmp_path):
    path, line = case_as_file(name, tmp_path)
    fit = fit_json(path, line, "--components", 3 if "three" in name else 2)
    assert not fit["one_population"]["better"]
    assert "one population" not in " ".join(fit["warnings"])


@pytest.mark.parametrize(
    ("name", "line", "one"),
    [
        ("tone", "--response tuned", False),
        ("no", "--response Equivalence", False),
        ("npreg", "--response yn --covariates x,x2", False),
        ("chickweight", "--response weight", True),
    ],
)
def test_real_data(name, line, one, reference_data):
    fit = fit_json(reference_data / f"{name}.csv", f"{line} --components 1-3 --starts 40")
    assert (fit["components"] > 1, fit["one_population"]["better"]) == (True, one)


def test_a_sparse_fit_is_judged_on_the_covariates_that_it_keeps(tmp_path):
    draws = Draws(np.random.default_rng(0), 300, p=40)
    data, line = pd.DataFrame(draws.X).add_prefix("x"), "--response y --components 2 --starts 20"
    skewed = saved(data.assign(y=draws.line + draws.law("exponential")), tmp_path)
    single = fit_json(skewed, f"{line} --method scad")["one_population"]
    assert (single["model"], single["better"]) == ("one regression with skewed errors", True)
    crossing = saved(data.assign(y=CLEAR_MIXTURES["crossing lines"].response(draws)), tmp_path)
    assert fit_json(crossing, f"{line} --method scad")["warnings"] == []


def test_the_warning_opens_the_summary_and_changes_nothing_else(tmp_path):
    path, line = case_as_file("a square left out", tmp_path)
    line += " --no-intervals"
    assert mixliu("fit", path, *line.split()).stdout.startswith("Warning: These data may come")
    checked, unchecked = fit_json(path, line), fit_json(path, line, "--no-checks")
    assert (unchecked["one_population"], unchecked["warnings"]) == (None, [])
    assert checked | {"one_population": None, "warnings": []} == unchecked


@pytest.mark.parametrize("name", ["a log-normal response", "a random intercept"])
def test_a_regression_fitted_to_some_rows_is_scored_on_all(name, tmp_path, monkeypatch):
    path, line = case_as_file(name, tmp_path)
    whole = fit_json(path, line)["one_population"]["bic"]
    monkeypatch.setattr(single_regression, "ROWS_AT_A_TIME", 33)
    assert fit_json(path, line)["one_population"]["bic"] == pytest.approx(whole)
    monkeypatch.setattr(one_population, "MOST_ROWS", 200)
    assert whole < fit_json(path, line)["one_population"]["bic"] < whole + 20


def test_a_weight_of_two_is_two_copies(tmp_path):
    path, line = case_as_file("a square, skew and spread", tmp_path)
    data = pd.read_csv(path).assign(copies=[1, 2] * 200)
    weighted = fit_json(saved(data, tmp_path), line, "--row-weights", "copies")["one_population"]
    copied = fit_json(saved(data.loc[data.index.repeat(data.copies)], tmp_path), line)
    assert weighted == pytest.approx(copied["one_population"], abs=0.05)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("law", [*LAWS_OF_ERRORS, *LAWS_OF_COUNTS, *LAWS_OF_SUCCESSES])
def test_each_gradient_is_that_of_its_likelihood(law, grouped):
    draws = Draws(np.random.default_rng(0), 40)
    per_row = {"frequencies": 1.0 + draws.member(0.5), "exposure": np.full(40, 9.0)}
    groups = draws.groups if grouped else None
    sample = one_sample(draws.X, 1.0 + draws.law("binomial", 8, 0.4), groups=groups, **per_row)
    extras = (Extra("x1^2", lambda design: design[:, 1] ** 2),)
    fitted = SingleRegression(Form(law, not law.discrete, extras, extras, grouped, grouped), sample)
    climbed = partial(fitted._log_likelihood, fitted._prepared(sample), nodes=25)
    at = draws.random.uniform(0.1, 0.3, len(fitted.parameters))
    numerical = approx_fprime(at, lambda each: climbed(each)[0], 1e-7)
    np.testing.assert_allclose(climbed(at)[1], numerical, rtol=1e-3, atol=1e-3)


def test_a_wide_random_intercept_gets_a_grid_that_is_fine_enough():
    draws = Draws(np.random.default_rng(0), 200)
    y = 8 * draws.effect + draws.noise
    sample = one_sample(draws.X[:, :0], y, groups=draws.groups)
    found = SingleRegression(Form(LAWS_OF_ERRORS[0], random_intercept=True), sample).bic
    by_group = y.reshape(40, 5)
    within = by_group.var(axis=1, ddof=1).mean()  # equal groups give ML in closed form
    covariance = within * np.eye(5) + by_group.mean(axis=1).var() - within / 5
    exact = stats.multivariate_normal(np.full(5, y.mean()), covariance).logpdf(by_group).sum()
    assert found == pytest.approx(-2 * exact + 3 * np.log(200), abs=1)


def test_two_huge_groups_are_scored_without_an_array_for_each_node_of_the_grid():
    draws = Draws(np.random.default_rng(0), 200)
    sample = one_sample(draws.X, draws.effect + draws.noise, groups=draws.groups)
    fitted = SingleRegression(Form(LAWS_OF_ERRORS[0], random_intercept=True), sample)
    assert fitted.bic_on(sample) == pytest.approx(fitted.bic)
    rows = np.arange(n := 40_000)
    huge = one_sample(draws.X[rows % 200], draws.noise[rows % 200], groups=rows % 2)
    assert peak_bytes(lambda: fitted.bic_on(huge)) < 8 * 60 * n


def test_a_square_is_found_among_too_many_covariates_to_try_each_and_frequencies_count(tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(400, 40))).add_prefix("x")
    data["y"], counts = data.x39**2 + 0.3 * random.normal(size=400), random.integers(1, 3, 400)
    line = "--response y --components 2 --starts 10 --tolerance 1e-4 --no-intervals"
    repeated = fit_json(saved(data.loc[data.index.repeat(counts)], tmp_path), line)
    counted = fit_json(saved(data.assign(count=counts), tmp_path), f"{line} --row-weights count")
    for fit in (repeated, counted):
        assert "x39^2" in fit["one_population"]["model"]
    assert counted["one_population"]["bic"] == pytest.approx(repeated["one_population"]["bic"])
