"""The lasso, the adaptive lasso and SCAD."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mixliu_cli.engine import Model, Status
from mixliu_cli.engine.selection import bic
from mixliu_cli.engine.uncertainty.intervals import assess
from tests.engine.samples import (
    ML,
    TIGHT,
    draw_lines,
    estimate,
    every_family,
    make_family_samples,
    make_samples,
    matched,
    named,
    solve,
)

SPARSE = ["lasso", "adaptive-lasso", "scad"]
every_sparse_method = pytest.mark.parametrize("name", SPARSE)


def sparse_design(count, n, p=5):
    rng, lines = np.random.default_rng(0), np.zeros((2, p + 1))
    lines[:, 1:6] = [[1, 0, 0, 3, 0], [-1, 2, 0, 0, 3]]
    root = np.linalg.cholesky(0.5 ** abs(np.subtract.outer(range(p), range(p))))
    return draw_lines(lines, [0.5, 0.5], rng.normal(size=(count, n, p)) @ root.T, rng), lines


@pytest.mark.parametrize(("n", "p", "rho"), [(60, 6, 0.9), (500, 3, 0.99), (20, 40, 0.3)])
@pytest.mark.parametrize("penalty", [0.05, 1.0, 100.0])
def test_one_component_equals_scikit_learn(n, p, rho, penalty):
    sample, _ = make_samples(1, n, J=1, p=p, rho=rho)
    sample.design[:, :, 1:] = sample.design[:, :, 1:] * np.logspace(-2, 3, p) + 7
    (fit,) = estimate(sample, Model(1), [(named("lasso", penalty), "em")])
    theirs = make_pipeline(StandardScaler(), Lasso(penalty, tol=1e-14, max_iter=10**6))
    theirs.fit(X := sample.design[0, :, 1:], sample.response[0])
    assert_allclose(fit.coefficients[0, 0, 1:] * X.std(axis=0), theirs[1].coef_, atol=1e-6)
    assert_allclose(fit.mean(sample)[0], theirs.predict(X), atol=1e-6)
    assert fit.penalty == pytest.approx(penalty)


@pytest.mark.parametrize("penalty", [0.05, 3.0])
def test_the_adaptive_lasso_is_scikit_learns_lasso_on_columns_scaled_by_least_squares(penalty):
    sample, _ = make_samples(1, 60, J=1, p=6, rho=0.9)
    X, y = sample.design[0, :, 1:], sample.response[0]
    pilot = abs(LinearRegression().fit(X, y).coef_)
    theirs = Lasso(penalty, tol=1e-14, max_iter=10**6).fit(X * pilot, y)
    (fit,) = estimate(sample, Model(1), [(named("adaptive-lasso", penalty), "em")], TIGHT)
    assert_allclose(fit.coefficients[0, 0], [theirs.intercept_, *theirs.coef_ * pilot], atol=1e-6)


def test_scad_on_orthonormal_columns_is_fan_and_lis_thresholding_rule():
    """With λ = 1, the least-squares slopes fall on every piece of their rule."""
    sample, _ = make_samples(1, 64, J=1, p=5)
    basis = hadamard(64)
    sample.design[0] = basis[:, :6]
    sample.response[0] = basis[:, 1:7] @ [0.5, -1.5, 2.5, -3.5, 5, 1]
    (fit,) = estimate(sample, Model(1), [(named("scad", 1.0), "em")], TIGHT)
    expected = [0, -0.5, (2.7 * 2.5 - 3.7) / 1.7, -(2.7 * 3.5 - 3.7) / 1.7, 5]
    assert_allclose(fit.coefficients[0, 0, 1:], expected, atol=1e-6)


@every_family
@every_sparse_method
def test_a_fit_meets_the_conditions_for_a_penalised_maximum(family, name):
    """The slopes of the likelihood are taken numerically, so no part of the M-step is trusted."""
    sample, model, _ = make_family_samples(family, 1, 200)
    noise = np.random.default_rng(1).normal(size=(1, 200, 3))
    sample, penalty = replace(sample, design=np.dstack([sample.design, noise])), 0.06
    penalty *= 3 if model.family.discrete else 1
    ml, fit = estimate(sample, model, [ML, (named(name, penalty), "em")], TIGHT)
    deviations = sample.design[0].std(axis=0)
    sizes = abs(fit.coefficients[0]) * deviations
    rates = {
        "lasso": np.full(sizes.shape, penalty),
        "adaptive-lasso": penalty / (abs(ml.coefficients[0]) * deviations + 1e-300),
        "scad": np.clip((3.7 * penalty - sizes) / 2.7, 0, penalty),
    }[name]
    rows = fit.responsibilities(sample)[0].sum(axis=1)
    for j, a in np.ndindex(2, 6):
        step = 1e-6 * np.eye(12)[6 * j + a].reshape(1, 2, 6)
        moved = (replace(fit, coefficients=fit.coefficients + side * step) for side in (1, -1))
        above, below = (each.log_density(sample).sum() for each in moved)
        pull = (above - below) / 2e-6 * fit.variances[0, j] / rows[j]
        limit = rates[j, a] * deviations[a]
        if fit.coefficients[0, j, a]:
            assert pull == pytest.approx(limit * np.sign(fit.coefficients[0, j, a]), abs=1e-5)
        else:
            assert abs(pull) <= limit
    assert fit.coefficients[0, :, 0].all()
    assert not fit.coefficients.all()


@every_sparse_method
def test_the_chosen_penalty_repeats_the_fit_and_no_other_has_a_much_lower_bic(name):
    samples, _ = sparse_design(3, 150)
    tuned = solve(samples, Model(2), (named(name), "em"))
    for i, penalty in enumerate(tuned.fits.penalty):
        again = solve(samples[[i]], Model(2), (named(name, penalty), "em"))
        assert_allclose(again.fits.coefficients[0], tuned.fits.coefficients[i], atol=1e-9)
        for other in np.geomspace(1e-3, 3, 12):
            assert bic(solve(samples[[i]], Model(2), (named(name, other), "em"))) > bic(again) - 1.5


@pytest.mark.parametrize(("n", "share"), [(100, 0.55), (200, 0.8)])
def test_the_adaptive_lasso_finds_the_true_zeros(n, share):
    samples, lines = sparse_design(1000, n)
    both = estimate(samples, Model(2), [ML, (named("adaptive-lasso"), "em")])
    ml, sparse = (matched(fits, lines).coefficients for fits in both)
    assert ((sparse == 0) == (lines == 0))[:, :, 1:].all(axis=(1, 2)).mean() >= share
    errors = [np.median(((found - lines) ** 2).sum(axis=(1, 2))) for found in (sparse, ml)]
    assert errors[0] <= 0.7 * errors[1]


def test_among_many_covariates_the_true_ones_stay_and_no_variance_collapses():
    samples, lines = sparse_design(8, 200, p=50)
    for fits in estimate(samples, Model(2), [(named(name), "em") for name in SPARSE]):
        assert (matched(fits, lines).coefficients[:, lines != 0] != 0).all(axis=1).sum() >= 6
        assert fits.variances.min() > 0.3


@every_sparse_method
def test_it_runs_with_more_covariates_than_rows_and_says_why_it_has_no_intervals(name):
    rng, line = np.random.default_rng(0), np.r_[1, 4, -3, np.zeros(48)][None]
    found = solve(
        draw_lines(line, [1], rng.normal(size=(4, 40, 50)), rng), Model(1), (named(name), "em")
    )
    assert (found.fits.status == Status.CONVERGED).all()
    assert_allclose(found.fits.coefficients[:, 0], line.repeat(4, axis=0), atol=0.8)
    assert assess(found).intervals is None
    assert "no interval" in assess(found).description
