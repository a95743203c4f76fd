"""The named rules, and Liu's and Kibria and Lukman's estimators."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mixliu_cli.engine import ALGORITHMS, Model, Rules
from mixliu_cli.engine.canonical import K_RULES, eigen
from tests.engine import reference
from tests.engine.samples import (
    ML,
    both_protocols,
    estimate,
    make_family_samples,
    make_samples,
    named,
)
from tests.fitting.made_up import fit_json, fitted

MASS_RIDGE = """
rows <- read.csv(commandArgs(TRUE)[1])
names(rows)[names(rows) == commandArgs(TRUE)[2]] <- "response"
ridge <- function(k) MASS::lm.ridge(response ~ ., rows, lambda = k)
best <- exp(optimize(function(at) ridge(exp(at))$GCV, c(-8, 3), tol = 1e-10)$minimum)
cat(format(c(ridge(0)$kHKB, ridge(0)$kLW, best, coef(ridge(best))), digits = 15))
"""
real_data = pytest.mark.parametrize(
    ("file", "response"), [("cement.csv", "y"), ("longley.csv", "Employed")]
)


def textbook(X, y, w, centred=False):
    """Each rule's k from the weighted least-squares fit, and Liu's d.

    With `centred`, X holds no intercept, and the weighted means are taken out instead.
    """
    if centred:
        X, y = X - np.average(X, 0, w), y - np.average(y, 0, w)
    X, y, q = X * np.sqrt(w)[:, None], y * np.sqrt(w), X.shape[1]
    beta = np.linalg.lstsq(X, y)[0]
    lam, U = np.linalg.eigh(X.T @ X)
    a2, s2 = (U.T @ beta) ** 2, np.sum((y - X @ beta) ** 2) / (w.sum() - q - centred)

    def gcv(k):
        hat = X @ np.linalg.solve(X.T @ X + k * np.eye(q), X.T)
        return np.sum((y - hat @ y) ** 2) / (w.sum() - np.trace(hat)) ** 2

    grid = np.geomspace(1e-5, 1e4, 90)
    best = np.argmin([gcv(k) for k in grid])
    return {
        "hoerl-kennard": s2 / a2.max(),
        "hkb": q * s2 / a2.sum(),
        "lawless-wang": lam.sum() * s2 / (lam * a2).sum(),
        "kibria-am": np.mean(s2 / a2),
        "kibria-gm": s2 / a2.prod() ** (1 / q),
        "kibria-median": np.median(s2 / a2),
        "khalaf-shukur": lam[-1] * s2 / ((w.sum() - q - centred) * s2 + lam[-1] * a2.max()),
        "gcv": brentq(
            lambda k: gcv(k + 1e-20j).imag * 1e20, *grid[[best - 1, best + 1]], xtol=1e-15
        ),
        "kibria-lukman": np.min(s2 / (2 * a2 + s2 / lam)),
        "liu": np.sum((a2 - s2) / (lam + 1) ** 2)
        / np.sum((s2 + lam * a2) / (lam * (lam + 1) ** 2)),
    }


@both_protocols
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_one_component_gives_the_textbook_formulas(algorithm, rules):
    samples, _ = make_samples(count=3, n=30, J=1, p=4, rho=0.99)
    methods = [named("ridge", rule) for rule in K_RULES]
    methods += [named("liu"), named("liu", d=0.5)]
    methods += [named("kibria-lukman", k) for k in (None, 0.5, "hkb")]
    found = estimate(samples, Model(1), [(method, algorithm) for method in methods], rules)
    for i, (X, y) in enumerate(zip(samples.design, samples.response, strict=True)):
        known, A, b = textbook(X, y, np.ones(len(y))), X.T @ X, X.T @ y
        for method, fits in zip(methods, found, strict=True):
            if method.name == "liu":
                k, d = 1, method.d or known["liu"]
                pull = d
            else:
                k = known.get(method.k or method.name, method.k)
                d = k if method.name == "kibria-lukman" else 0
                pull = -d
            expected = reference.ridge(A, b + pull * np.linalg.solve(A, b), k)
            assert_allclose([fits.k[i, 0], fits.d[i, 0]], [k, d], 1e-9, err_msg=str(method))
            assert_allclose(fits.coefficients[i, 0], expected, 1e-9, err_msg=str(method))


@pytest.mark.parametrize("algorithm", ["em", "cem"])
def test_in_a_mixture_each_component_is_a_weighted_regression(algorithm):
    samples, start = make_samples(count=2)
    methods = [named("ml"), *(named("ridge", rule) for rule in K_RULES)]
    rules = Rules(tolerance=1e-13, max_iterations=2000)
    ml, *found = estimate(samples, Model(2), [(m, algorithm) for m in methods], rules, start=start)
    for i, j in np.ndindex(2, 2):
        tau = ml.responsibilities(samples)[i, j]
        known = textbook(
            samples.design[i], samples.response[i], tau * (algorithm == "em" or tau > 0.5)
        )
        assert_allclose([fits.k[i, j] for fits in found], [known[rule] for rule in K_RULES], 1e-4)


def test_a_counts_rule_has_the_working_weights_and_a_variance_of_one():
    samples, model, start = make_family_samples("poisson", 1, J=1)
    estimators = [ML, (named("ridge", "lawless-wang"), "em")]
    ml, ridge = estimate(samples, model, estimators, start=start)
    means, predictors = ml.means(samples)[0, 0], ml.components(samples).predictors[0, 0]
    trace = means @ (samples.design[0] ** 2).sum(axis=1)
    assert ridge.k[0, 0] == pytest.approx(trace / (means @ predictors**2))


def ridge_by_rule(path, response, rule):
    return fit_json(path, f"--response {response} --components 1 --method ridge --k {rule}")


@real_data
@pytest.mark.parametrize("rule", ["hkb", "lawless-wang", "kibria-gm", "kibria-median"])
def test_the_rules_give_the_fits_of_lmridge(reference_data, file, response, rule):
    theirs = json.loads((reference_data / "ridge_fits.json").read_text())[file][rule]
    ours = ridge_by_rule(reference_data / file, response, rule)
    assert_allclose(ours["k"], [ours["n"] * theirs["k"]], 1e-6)
    assert_allclose(ours["coefficients"], [theirs["coefficients"]], 1e-6)


@real_data
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_rules_agree_with_mass(reference_data, file, response):
    path = reference_data / file
    command = ["Rscript", "-", path, response]
    printed = subprocess.check_output(command, input=MASS_RIDGE, text=True)
    hkb, lawless_wang, gcv, *coefficients = map(float, printed.split())
    # MASS has p − 2 in both rules, where their authors have p.
    p = len(coefficients) - 1
    for rule, k in [("hkb", hkb), ("lawless-wang", lawless_wang)]:
        assert_allclose(ridge_by_rule(path, response, rule)["k"], [k * p / (p - 2)], 1e-8)
    ours = ridge_by_rule(path, response, "gcv")
    assert_allclose(ours["k"], [gcv], 1e-5)
    assert_allclose(ours["coefficients"], [coefficients], 1e-5)


@pytest.mark.parametrize(
    ("method", "k"), [("liu", None), ("kibria-lukman", None), *(("ridge", k) for k in K_RULES)]
)
def test_a_standardised_fit_is_the_textbooks_in_correlation_form(method, k):
    samples, _ = make_samples(count=1, n=30, J=1, p=4, rho=0.99)
    X, y = 50 + samples.design[0, :, 1:] * [1, 10, 0.1, 3], 100 + samples.response[0]
    lengths = np.linalg.norm(X - X.mean(axis=0), axis=0)
    Z = (X - X.mean(axis=0)) / lengths
    value = textbook(Z, y, np.ones(30), centred=True)[k or method]
    added, pull = {"ridge": (value, 0), "liu": (1, value), "kibria-lukman": (value, -value)}[method]
    A, b = Z.T @ Z, Z.T @ y
    slopes = reference.ridge(A, b + pull * np.linalg.solve(A, b), added) / lengths
    expected = [y.mean() - X.mean(axis=0) @ slopes, *slopes]
    assert_allclose(fitted(X, y, 1, method, k=k).fits.coefficients[0, 0], expected, 1e-7)


@pytest.mark.parametrize(
    ("method", "options", "k", "of_least_squares"),
    [("liu", {"d": 0.3}, 30, 0.3), ("kibria-lukman", {"k": 2.0}, 2, -1)],
)
def test_liu_and_kibria_lukman_are_blends_of_scikit_learns_ridge_and_least_squares(
    method, options, k, of_least_squares
):
    """Liu's is d β_OLS + (1 − d) β_R(n) on standardised columns; the other is 2 β_R(k) − β_OLS."""
    samples, _ = make_samples(count=1, n=30, J=1, p=4, rho=0.99)
    X, y = 50 + samples.design[0, :, 1:] * [1, 10, 0.1, 3], samples.response[0]
    plain, shrunk = (
        make_pipeline(StandardScaler(), each).fit(X, y).predict(X)
        for each in (LinearRegression(), Ridge(k))
    )
    line = fitted(X, y, 1, method, **options).fits.coefficients[0, 0]
    expected = of_least_squares * plain + (1 - of_least_squares) * shrunk
    assert_allclose(line[0] + X @ line[1:], expected, 1e-8)


@pytest.mark.parametrize("rule", K_RULES)
def test_a_standardised_mixture_shrinks_each_components_slopes_alone(rule):
    """The lines are so far apart that each component is one regression on its own rows."""
    samples, _ = make_samples(count=1, n=100, J=1, p=4, rho=0.99)
    first = np.arange(100) < 60
    X, y = samples.design[0, :, 1:], samples.response[0] + 1000 * first
    fits = fitted(X, y, 2, "ridge", k=rule, starts=20).fits
    for j, rows in enumerate([first, ~first]):
        Z = (X - X[rows].mean(axis=0))[rows] / X.std(axis=0)
        k = textbook(Z, y[rows], np.ones(len(Z)), centred=True)[rule]
        slopes = reference.ridge(Z.T @ Z, Z.T @ y[rows], k) / X.std(axis=0)
        intercept = y[rows].mean() - X[rows].mean(axis=0) @ slopes
        assert_allclose(fits.k[0, j], k, 1e-6)
        assert_allclose(fits.coefficients[0, j], [intercept, *slopes], 1e-6)


def grams(q):
    """Well and badly conditioned, singular, huge, tiny, diagonal and zero."""
    rows = np.random.default_rng(q).normal(size=(11, 30, q))
    rows[1] = rows[1] * 1e-4 + rows[1, :, :1]
    rows[2, :, -1] = rows[2, :, 0]
    rows[3] *= 1e120
    rows[4] *= 1e-120
    rows[5] *= np.logspace(-4, 4, q)
    rows[6], rows[7] = np.eye(30, q), 0
    return rows.mT @ rows


@pytest.mark.parametrize("q", [1, 2, 5, 20])
def test_the_eigenvalues_fall_and_rebuild_the_matrix(q):
    eigenvalues, axes = eigen(given := grams(q))
    for gram, values, U in zip(given, eigenvalues, axes, strict=True):
        close = {"rtol": 0, "atol": 1e-14 * gram.trace() + 1e-299}
        assert_allclose(values, np.linalg.eigvalsh(gram)[::-1], **close)
        assert_allclose(U * values @ U.T, gram, **close)
        assert_allclose(U.T @ U, np.eye(q), atol=1e-14)


def test_a_matrix_does_not_depend_on_its_neighbours():
    for gram, *together in zip(grams(5), *eigen(grams(5)), strict=True):
        for values, other in zip(eigen(gram), together, strict=True):
            np.testing.assert_array_equal(values, other)
