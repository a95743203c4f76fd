"""What `assess` and `prediction_interval` promise for every method and family."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.coverage import coverage
from benchmarks.known_truths import beyond_normal, paper_design, random_design
from mixliu_cli.engine import FAMILIES, Model
from mixliu_cli.engine.uncertainty.intervals import assess
from mixliu_cli.engine.uncertainty.prediction import prediction_interval
from tests.engine.samples import (
    EB,
    ML,
    assert_identical,
    every_family,
    make_family_samples,
    make_samples,
    named,
    solve,
)


def assessed(samples, model, estimator):
    solution = solve(samples, model, estimator)
    return solution.fits, assess(solution)


@pytest.mark.parametrize(
    "design", [paper_design(2, 60, 0.99), *beyond_normal()], ids=lambda d: d.name
)
def test_intervals_cover(design):
    """Loosely, on few samples; `make coverage-study` measures it."""
    for row in coverage(design, seed=0, replicates=60):
        assert 90 < row["coefficients"] < 99.5
        assert row["least"] > 75
        assert 93 < row["new"] < (100 if design.model.family.discrete else 97)


@pytest.mark.slow
def test_ml_is_doubted_and_still_covers_where_lines_overlap():
    """Here the observed information alone covers 78% of the coefficients."""
    _, overlapping = coverage(random_design(1, 7), seed=0, replicates=150)
    _, apart = coverage(paper_design(2, 100, 0.9), seed=0, replicates=40)
    assert overlapping["coefficients"] > 88
    assert overlapping["warned"] > 30
    assert apart["warned"] == 0


@pytest.mark.parametrize("estimator", [EB, ML])
def test_a_hard_sample_gets_no_intervals_and_does_not_alter_the_others(estimator):
    samples, _ = make_samples(count=4)
    samples.response[0], samples.design[1, 3, 1], samples.design[2, :, 1] = 1.0, np.nan, 1e200
    _, found = assessed(samples, Model(2), estimator)
    _, alone = assessed(samples[3:], Model(2), estimator)
    assert found.intervals.missing[[0, 1, 3]].tolist() == [True, True, False]
    assert all(np.isfinite(array).all() for array in found.estimation_error.arrays().values())
    assert_identical(found.intervals.lower[3:], alone.intervals.lower)


@pytest.mark.parametrize("estimator", [EB, ML])
@pytest.mark.parametrize(("intercept", "columns"), [(True, slice(1)), (False, slice(1, None))])
def test_no_slopes_or_no_intercept(estimator, intercept, columns):
    samples, _ = make_samples(count=1, J=1)
    samples = replace(samples, design=samples.design[:, :, columns])
    _, found = assessed(samples, Model(1, intercept), estimator)
    expected = sm.OLS(samples.response[0], samples.design[0]).fit().bse
    np.testing.assert_allclose(
        found.intervals.standard_error.coefficients[0, 0], expected, rtol=0.2
    )


@pytest.mark.parametrize("estimator", [EB, ML])
def test_t_components_have_intervals_where_the_tails_are_light(estimator):
    samples, _ = make_samples(count=8, J=1)
    samples = replace(samples, response=np.random.default_rng(0).uniform(size=(8, 60)))
    fits, found = assessed(samples, Model(1, family=FAMILIES["t"]), estimator)
    assert not found.intervals.missing.any()
    assert (found.intervals.lower.df < fits.df).all()


@pytest.mark.parametrize("estimator", [(named("lt-hkp"), "em"), (named("ml"), "cem")])
def test_a_method_without_intervals_says_why_and_still_allows_for_error_in_predicting(estimator):
    samples, _ = make_samples()
    fits, found = assessed(samples, Model(2), estimator)
    assert found.intervals is None
    assert "no interval" in found.description
    wide, narrow = (
        prediction_interval(fits, e, samples, 0.9) for e in (found.estimation_error, None)
    )
    assert (np.diff(wide, axis=0) > np.diff(narrow, axis=0)).all()


def test_one_line_has_the_textbooks_prediction_interval():
    samples, _ = make_samples(count=1, n=5000, J=1)
    fitted = samples.row_range(0, 15)
    fits, found = assessed(fitted, Model(1), ML)
    expected = sm.OLS(fitted.response[0], fitted.design[0]).fit().get_prediction(samples.design[0])
    limits = np.vstack(prediction_interval(fits, found.estimation_error, samples, 0.8))
    np.testing.assert_allclose(limits.T, expected.conf_int(obs=True, alpha=0.2), atol=1e-7)


@every_family
def test_without_estimation_error_the_limits_are_the_mixtures_quantiles(family):
    samples, _, truth = make_family_samples(family, count=1)
    lines, deviation = truth.components(samples).predictors[0], np.sqrt(0.2)
    law = {
        "gaussian": lambda: stats.norm(lines, deviation),
        "t": lambda: stats.t(4, lines, deviation),
        "poisson": lambda: stats.poisson(samples.exposure * np.exp(lines)),
        "binomial": lambda: stats.binom(samples.exposure.astype(int), stats.logistic.cdf(lines)),
        "negbin": lambda: stats.nbinom(20, 20 / (20 + samples.exposure * np.exp(lines))),
        "random intercept": lambda: stats.norm(lines, np.sqrt(0.2 + 0.1)),
    }[family]()
    step = 1 if truth.family.discrete else 1e-6
    for limit, tail in zip(
        prediction_interval(truth, None, samples, 0.9), (0.05, 0.95), strict=True
    ):
        assert (law.cdf(limit - step).mean(axis=0) < tail).all()
        assert (law.cdf(limit + 1e-6).mean(axis=0) >= tail).all()


def test_a_counts_limits_widen_as_draws_of_the_line_say():
    samples, model, _ = make_family_samples("poisson", count=1, n=12, J=1)
    fits, found = assessed(samples, model, ML)
    new = replace(samples, exposure=5 * samples.exposure)
    random = np.random.default_rng(0)
    drawn = (
        fits.coefficients[0]
        + random.normal(size=(50_000, 3)) @ found.estimation_error.roots[0, 0].T
    )
    counts = random.poisson(new.exposure * np.exp(drawn @ new.design[0].T))
    limits = np.vstack(prediction_interval(fits, found.estimation_error, new, 0.9))
    np.testing.assert_allclose(limits, np.quantile(counts, [0.05, 0.95], axis=0), rtol=0.03, atol=1)
