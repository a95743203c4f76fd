"""Trimmed fits: the likelihood in the loop, the rows taken back, and the choice of J."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from mixliu_cli.engine import FAMILIES, METHODS, STUDY, Analysis, Model, Rules
from mixliu_cli.engine.em import Shrinkage, run
from mixliu_cli.engine.fit import fit
from tests.engine.samples import (
    EB,
    ML,
    TIGHT,
    draw_lines,
    make_family_samples,
    make_samples,
    matched,
    named,
    solve,
)
from tests.fitting.made_up import fitted

LINES = np.array([[1, 3, 4, 5, 6], [-1, -1, -2, -3, -5.0]])


def papers_design(count, outliers=0):
    rng = np.random.default_rng(0)
    covariates = np.sqrt(1 - 0.9**2) * rng.normal(size=(count, 100, 4))
    samples = draw_lines(
        LINES, [0.7, 0.3], covariates + 0.9 * rng.normal(size=(count, 100, 1)), rng
    )
    samples.design[:, :outliers, 1:] += 5
    samples.response[:, :outliers] += 10
    return samples


def slow_step(X, y, weights, lines, variances, kept):
    """One iteration on the likeliest rows. Returns the next iterate, and this one's likelihood."""
    joint = weights * stats.norm.pdf(y[:, None], X @ lines.T, np.sqrt(variances))
    rows = np.argsort(-joint.sum(axis=1))[:kept]
    X, y, tau = X[rows], y[rows], joint[rows] / joint[rows].sum(axis=1, keepdims=True)
    lines = np.array([np.linalg.solve(X.T * w @ X, X.T * w @ y) for w in tau.T])
    variances = (tau * (y[:, None] - X @ lines.T) ** 2).sum(axis=0) / tau.sum(axis=0)
    return (tau.mean(axis=0), lines, variances), np.log(joint[rows].sum(axis=1)).sum()


@pytest.mark.parametrize(
    ("n", "J", "trim"), [(60, 2, 0.1), (101, 3, 0.33), (403, 2, 0.05), (30, 1, 0.5)]
)
def test_each_iterate_equals_the_slow_way(n, J, trim):
    samples, start = make_samples(count=3, n=n, J=J)
    fits = run(
        samples, Model(J, trim=trim), start, Shrinkage(), "em", Rules(tolerance=0, max_iterations=6)
    )
    for i, (X, y) in enumerate(zip(samples.design, samples.response, strict=True)):
        iterate = (start.weights[i], start.coefficients[i], start.variances[i])
        for _ in range(6):
            iterate, _ = slow_step(X, y, *iterate, n - int(trim * n))
        for found, expected in zip(fits.blocks().values(), iterate, strict=True):
            assert_allclose(found[i], expected, rtol=1e-8)
        assert fits.log_likelihood[i] == pytest.approx(
            slow_step(X, y, *iterate, n - int(trim * n))[1]
        )


def test_a_frequency_is_trimmed_as_that_many_rows():
    samples, start = make_samples(count=1)
    counted = replace(samples, frequencies=np.arange(60.0)[None] % 4)
    one, other = (
        run(each, Model(2, trim=0.15), start, Shrinkage(), "em", TIGHT)
        for each in (counted, counted.repeated_rows())
    )
    assert_allclose(one.coefficients, other.coefficients, rtol=1e-8)


@pytest.mark.parametrize("estimator", [ML, EB], ids=["ml", "eb"])
def test_it_undoes_outliers_at_high_leverage_and_costs_little_without_them(estimator):
    def error(outliers, trim):
        fits = solve(papers_design(300, outliers), Model(2, trim=trim), estimator).fits
        return np.median(((matched(fits, LINES).coefficients - LINES) ** 2).sum(axis=(1, 2)))

    clean = error(0, 0.0)
    assert error(5, 0.0) > 20 * clean
    assert error(5, 0.1) <= 1.35 * clean
    assert error(0, 0.1) <= 1.2 * clean


@pytest.mark.parametrize("estimator", [ML, EB], ids=["ml", "eb"])
def test_outliers_that_lie_together_among_many_covariates_do_not_mask_each_other(estimator):
    rng = np.random.default_rng(0)
    lines = np.outer([1, -1], rng.uniform(1, 3, 16))
    samples = draw_lines(lines, [0.6, 0.4], rng.normal(size=(40, 150, 15)), rng)
    samples.design[:, :8, 1:], samples.response[:, :8] = 20, 100
    kept = solve(samples, Model(2, trim=0.1), estimator).samples.frequency_weights
    assert kept[:, :8].mean() < 0.1


def test_a_small_component_that_overlaps_another_is_not_trimmed_away():
    lines, rng = np.array([[0, 1, 1], [0, -1, -1.0]]), np.random.default_rng(0)
    samples = draw_lines(lines, [0.25, 0.75], rng.normal(size=(200, 200, 2)), rng)
    whole, trimmed = (
        ((matched(solve(samples, model, ML).fits, lines).coefficients - lines) ** 2).sum(
            axis=(1, 2)
        )
        for model in (Model(2), Model(2, trim=0.1))
    )
    assert np.median(trimmed) <= 1.2 * np.median(whole)


@pytest.mark.parametrize("name", METHODS)
def test_any_method_leaves_out_the_outliers_and_is_then_its_plain_fit(name):
    samples = papers_design(1, outliers=5)
    found = solve(samples, Model(2, trim=0.1), (named(name), "em"), TIGHT)
    assert np.flatnonzero(found.samples.frequency_weights[0] == 0).tolist() == [0, 1, 2, 3, 4]
    plain = solve(samples.row_range(5, 100), Model(2), (named(name), "em"), TIGHT)
    assert_allclose(*(matched(each.fits, LINES).coefficients for each in (found, plain)), atol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "t", "poisson", "negbin"])
@pytest.mark.parametrize("J", [1, 2])
def test_every_family_leaves_out_wild_responses(family, J):
    samples, model, _ = make_family_samples(family, 4, 200, J)
    samples.response[:, :4] += [3000, 10_000, 30_000, 100_000]
    kept = solve(samples, replace(model, trim=0.1), ML).samples.frequency_weights
    assert not kept[:, :4].any()
    assert kept[:, 4:].mean() > 0.99


@pytest.mark.parametrize("estimator", [ML, EB], ids=["ml", "eb"])
def test_the_rows_of_a_rare_level_are_kept(estimator):
    samples, _ = make_samples(count=5, n=100, J=1)
    samples.design[:, :, 3], samples.response[:] = np.arange(100) < 4, samples.design[:, :, 1]
    samples.response[:] += 9 * samples.design[:, :, 3] + np.random.default_rng(0).normal(
        size=(5, 100)
    )
    found = solve(samples, Model(1, trim=0.1), estimator)
    assert not found.fits.failed.any()
    assert_allclose(found.fits.coefficients[:, 0, 3], 9, atol=2)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_rare_events_are_kept(family):
    samples, _ = make_samples(count=20, n=200, J=1)
    rng = np.random.default_rng(0)
    samples = replace(samples, design=np.dstack([np.ones((20, 200)), rng.normal(size=(20, 200))]))
    chances = special.expit(samples.design @ [-2.5, 1])
    samples.response[:] = rng.random(chances.shape) < chances
    found = solve(samples, Model(1, family=FAMILIES[family], trim=0.1), ML)
    assert not found.fits.failed.any()
    assert found.samples.frequency_weights.mean() > 0.999


def test_a_mistyped_covariate_stays_out_however_far_it_lies():
    rng = np.random.default_rng(0)
    samples = draw_lines(np.array([[1, 2.0]]), [1.0], rng.normal(size=(4, 100, 1)), rng)
    samples.design[:, 0, 1] = [30, 999, 1e5, 1e7]
    assert not solve(samples, Model(1, trim=0.1), ML).samples.frequency_weights[:, 0].any()


@pytest.mark.parametrize("criterion", ["evidence", "bic"])
def test_numbers_of_components_are_compared_on_the_same_rows(criterion):
    analysis = Analysis.of(STUDY, "ml", [1, 2, 3], trim=0.1, criterion=criterion)
    (result,) = fit(papers_design(20, outliers=5), [analysis])
    first, *others = (each.samples.frequency_weights for each in result.choice.compared)
    assert all((first == other).all() for other in others)
    assert np.mean(result.choice.index == 1) >= (0.9 if criterion == "evidence" else 0.5)


def test_equal_outliers_go_together_though_they_exceed_the_share_that_is_trimmed():
    random = np.random.default_rng(0)
    x = random.normal(size=(100, 1))
    y = 1 + x[:, 0] + random.normal(size=100)
    x[:12], y[:12] = 0, 40
    solution = fitted(x, y, J=1, trim=0.1)
    assert np.flatnonzero(solution.samples.frequency_weights[0] == 0).tolist() == [*range(12)]
