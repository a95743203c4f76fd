"""Standard errors and intervals of fits mean what they say.

Each is held to a textbook's exact result where a mixture reduces to one, and otherwise to what
happens over many independent samples.
"""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

from benchmarks.known_truths import Design
from mixliu_cli.engine import FAMILIES, Mixtures, Model, Samples
from mixliu_cli.engine.families import RandomIntercept
from mixliu_cli.engine.parameters import cheapest_order
from mixliu_cli.engine.uncertainty.intervals import assess
from mixliu_cli.engine.uncertainty.prediction import prediction_interval
from tests.engine.samples import EB, ML, TIGHT, draw_lines, named, solve
from tests.monte_carlo import assert_errors_match_the_spread, assert_mean

SEED = 0


def far_apart(sizes, gap=60.0):
    """One sample of two lines that no row could confuse, a start, and each line's own regression.

    The mixture is then two separate regressions and a binomial share.
    """
    generator, member = np.random.default_rng(SEED), np.repeat([0, 1], sizes)
    X = sm.add_constant(generator.normal(size=len(member)))
    lines = np.array([[0, 1], [gap, -1]])
    y = (X * lines[member]).sum(axis=1) + (2 + member) * generator.normal(size=len(member))
    sample = Samples(X[None], y[None], np.full(1, SEED, np.uint64))
    start = Mixtures.repeated([0.5, 0.5], lines, [4, 9])
    return sample, start, [sm.OLS(y[member == j], X[member == j]) for j in (0, 1)]


def grouped(groups, size):
    """The groups' means, and a sample with no covariates whose groups differ widely."""
    generator = np.random.default_rng(SEED)
    y = 30 * generator.normal(size=(groups, 1)) + 5 * generator.normal(size=(groups, size))
    labels, keys = np.arange(y.size)[None] // size, np.ones(1, np.uint64)
    return y.mean(axis=1), Samples(np.ones((1, y.size, 1)), y.reshape(1, -1), keys, groups=labels)


def one_line(coefficients, n):
    """One sample of a line with independent normal covariates, and errors of variance 1."""
    generator = np.random.default_rng(SEED)
    covariates = generator.normal(size=(1, n, len(coefficients) - 1))
    return draw_lines(np.array([coefficients]), [1], covariates, generator)


def limits(intervals, block):
    """The first fit's limits, with the lower and the upper one along the last axis."""
    return np.stack([getattr(end, block)[0] for end in (intervals.lower, intervals.upper)], -1)


def test_lines_far_apart_have_the_intervals_of_separate_regressions():
    sample, start, regressions = far_apart([25, 9])
    found = assess(solve(sample, Model(2), ML, TIGHT, start=start), 0.9).intervals
    for j, theirs in enumerate(each.fit() for each in regressions):
        np.testing.assert_allclose(limits(found, "coefficients")[j], theirs.conf_int(0.1), 1e-6)
        law = stats.chi2(theirs.df_resid)
        variance = theirs.ssr / law.ppf([0.95, 0.05])
        np.testing.assert_allclose(limits(found, "variances")[j], variance, 1e-6)
        error = theirs.scale * law.std() / law.mean()
        assert found.standard_error.variances[0, j] == pytest.approx(error)


def test_lines_far_apart_differ_by_welchs_error_with_the_smaller_lines_degrees_of_freedom():
    """That interval covers at least as often as it says, whatever the variances (Hsu, 1938)."""
    sample, start, regressions = far_apart([25, 9])
    found = assess(solve(sample, Model(2), ML, TIGHT, start=start), 0.9, jointly=True).differences
    large, small = (each.fit() for each in regressions)
    errors = np.hypot(large.bse, small.bse)
    expected = stats.t.interval(0.9, small.df_resid, large.params - small.params, errors)
    np.testing.assert_allclose(found.standard_error[0, 0], errors, 1e-6)
    np.testing.assert_allclose([found.lower[0, 0], found.upper[0, 0]], expected, 1e-6)


@pytest.mark.parametrize(("robust", "df"), [(False, [23, 7]), (True, [30, 30])])
def test_lines_far_apart_have_the_weights_of_a_logistic_regression(robust, df):
    """The limits are Student's, on each line's residuals, or on all of them for the sandwich."""
    sample, start, _ = far_apart([25, 9])
    found = assess(solve(sample, Model(2), ML, TIGHT, start=start, robust=robust), 0.9).intervals
    theirs = sm.Logit(np.arange(34) < 25, np.ones(34)).fit(disp=False)
    error = stats.bernoulli(25 / 34).std() / 34**0.5
    np.testing.assert_allclose(found.standard_error.weights, error, 1e-6)
    logits = stats.t.interval(0.9, df, theirs.params * [1, -1], theirs.bse)
    np.testing.assert_allclose(limits(found, "weights").T, expit(logits), 1e-6)


def test_lines_far_apart_have_the_sandwich_intervals_of_separate_regressions():
    sample, start, regressions = far_apart([25, 9])
    found = assess(solve(sample, Model(2), ML, TIGHT, start=start, robust=True), 0.9).intervals
    expected = [each.fit(cov_type="HC1", use_t=True).conf_int(0.1) for each in regressions]
    np.testing.assert_allclose(limits(found, "coefficients"), expected, 1e-6)


def test_few_groups_have_the_sandwich_interval_of_a_t_test_on_their_means():
    means, sample = grouped(groups=6, size=5)
    found = assess(solve(sample, Model(1), ML, TIGHT, robust=True), 0.9).intervals
    expected = stats.ttest_1samp(means, 0).confidence_interval(0.9)
    np.testing.assert_allclose(limits(found, "coefficients")[0, 0], expected, 1e-6)


def test_a_random_intercept_has_the_intervals_of_the_analysis_of_variance():
    """The variance of the groups' means has a χ² interval. Less their noise, it is that of τ²."""
    means, sample = grouped(groups=12, size=5)
    solution = solve(sample, Model(1, family=RandomIntercept()), ML, TIGHT)
    found, noise = assess(solution, 0.9).intervals, solution.fits.variances[0, 0] / 5
    expected = stats.ttest_1samp(means, 0).confidence_interval(0.9)
    np.testing.assert_allclose(limits(found, "coefficients")[0, 0], expected, 1e-4)
    expected = 11 * means.var(ddof=1) / stats.chi2(11).ppf([0.95, 0.05]) - noise
    np.testing.assert_allclose(limits(found, "group_variances")[0], expected, 1e-3)


@pytest.fixture(scope="module")
def t_fits():
    """Many samples of one line whose errors are t with 3 degrees of freedom, fitted by ML."""
    truth = Mixtures.repeated([1], [[1, 2]], [4], 1, FAMILIES["t"], df=3)
    design = Design("t", truth, Model(1, family=truth.family), 600, 0.5)
    samples = design.draw(SEED, 400)
    solution = solve(samples, design.model, ML, starts=1)
    return samples, solution.fits, assess(solution, 0.8, jointly=True)


def test_the_errors_of_a_t_fit_match_its_spread_over_many_samples(t_fits):
    _, fits, found = t_fits
    for name in ("coefficients", "variances", "df"):
        errors = getattr(found.intervals.standard_error, name)
        assert_errors_match_the_spread(getattr(fits, name), errors)
    # The squared scale and the degrees of freedom come last, and they rise together.
    products = (fits.variances[:, 0] - fits.variances.mean()) * (fits.df - fits.df.mean())
    assert_mean(products - found.covariance[:, -2, -1], 0)


@pytest.mark.parametrize(("name", "truth"), [("coefficients", [1, 2]), ("variances", 4), ("df", 3)])
def test_the_intervals_of_a_t_fit_cover_at_their_level(t_fits, name, truth):
    intervals = t_fits[2].intervals
    lower, upper = getattr(intervals.lower, name), getattr(intervals.upper, name)
    assert_mean((lower < truth) & (truth < upper), 0.8)


def test_a_t_fit_predicts_at_its_level_far_into_the_tails(t_fits):
    samples, fits, found = t_fits
    new = samples.row_range(0, 1)
    lower, upper = prediction_interval(fits, found.estimation_error, new, 0.99)
    law = stats.t(3, new.design @ [1, 2], 2)
    assert_mean(law.cdf(upper) - law.cdf(lower), 0.99)


def test_a_prediction_for_a_new_group_allows_for_its_random_intercept():
    family = RandomIntercept()
    truth = Mixtures.repeated([1], [[1, 2]], [1], 1, family, group_variances=[4])
    design = Design("groups", truth, Model(1, family=family), 1200, 0.5, group_size=3)
    samples = design.draw(SEED, 60)
    solution, new = solve(samples, design.model, ML, starts=1), samples.row_range(0, 1)
    lower, upper = prediction_interval(solution.fits, assess(solution).estimation_error, new, 0.8)
    law = stats.norm(new.design @ [1, 2], np.sqrt(1 + 4))
    assert_mean(law.cdf(upper) - law.cdf(lower), 0.8)


def test_ebs_draws_for_lines_far_apart_give_the_intervals_of_separate_regressions():
    """Under all but flat priors, the posterior's intervals are the textbook's.

    Each key draws other chains for the same sample, and their spread is the sampler's error.
    """
    sample, _, regressions = far_apart([600, 400])
    copies = replace(sample[np.zeros(12, int)], keys=SEED * 12 + np.arange(12, dtype=np.uint64))
    solution = solve(copies, Model(2), EB, starts=1)
    solution = solution.reordered(solution.fits.coefficients[:, :, 0].argsort(axis=1))
    found = assess(solution, 0.8, jointly=True)
    assert found.method == "posterior"
    first, second = (each.fit() for each in regressions)
    cases = [
        (found.intervals.mapped(lambda x: x.coefficients[:, 0]), first.params, first.bse),
        (found.intervals.mapped(lambda x: x.coefficients[:, 1]), second.params, second.bse),
        (found.differences, first.params - second.params, np.hypot(first.bse, second.bse)),
    ]
    for ours, centres, errors in cases:
        lower, upper = stats.norm.interval(0.8, centres, errors)
        # One run's limit has an error of about 0.04 standard errors, so the mean of 12 has 0.012.
        for name, expected in {"standard_error": errors, "lower": lower, "upper": upper}.items():
            gaps = (getattr(ours, name).mean(axis=0) - expected) / errors
            np.testing.assert_allclose(gaps, 0, atol=4 * 0.012)


def test_ebs_normal_approximation_for_one_short_line_has_the_errors_of_least_squares(monkeypatch):
    """A third of the rows are spent on the coefficients, and that must be allowed for just once."""
    monkeypatch.setattr("mixliu_cli.engine.uncertainty.posterior.MOST_ROWS", 0)
    sample = one_line([10, 10, -10, 10, -10], n=15)
    found = assess(solve(sample, Model(1), EB, TIGHT))
    assert found.method == "laplace"
    expected = sm.OLS(sample.response[0], sample.design[0]).fit().bse
    np.testing.assert_allclose(found.intervals.standard_error.coefficients[0, 0], expected, 0.01)


def test_ebs_sandwich_leaves_to_the_prior_what_the_rows_cannot_tell(monkeypatch):
    """Two covariates are equal, so no residual has a bearing on their difference."""
    monkeypatch.setattr("mixliu_cli.engine.uncertainty.posterior.MOST_ROWS", 0)
    sample = one_line([1, 1, 0], n=500)
    sample.design[0, :, 2] = sample.design[0, :, 1]
    plain, robust = (assess(solve(sample, Model(1), EB, robust=each)) for each in (False, True))
    assert robust.method == "sandwich"
    assert robust.resting_on_prior[0, 0].tolist() == [False, True, True]
    errors = [each.intervals.standard_error.coefficients[0, 0, 1:] for each in (plain, robust)]
    np.testing.assert_allclose(*errors, rtol=0.01)  # their corrections differ by 3 rows in 500


def test_ridge_predicts_with_the_error_of_its_bayesian_reading():
    """That is s²(X'X + kI)⁻¹, with the hat matrix's trace taken off the degrees of freedom of s².

    The response is made orthogonal to X, so that the variance's error does not enter the line's.
    """
    sample, k = one_line([0, 0, 0], n=20), 15.0
    X, y = sample.design[0], sample.response[0]
    y[:] = 7 * sm.OLS(y, X).fit().resid
    solution = solve(sample, Model(1), (named("ridge", k=k), "em"), TIGHT)
    root = assess(solution).estimation_error.roots[0, 0]
    inverse = np.linalg.inv(X.T @ X + k * np.eye(3))
    expected = y @ y / (20 - np.trace(X @ inverse @ X.T)) * inverse
    np.testing.assert_allclose(root @ root.T, expected, 1e-6)


def test_where_ml_is_doubted_its_intervals_hold_ebs_on_both_sides():
    truth = Mixtures.repeated([0.5, 0.5], [[0, 1], [0, -1]], [1, 1])
    samples = Design("overlapping", truth, Model(2), 50, 0.0).draw(SEED, 12)
    by_ml, by_eb = (solve(samples, Model(2), estimator) for estimator in (ML, EB))
    by_eb = by_eb.reordered(cheapest_order(-by_ml.responsibilities @ by_eb.responsibilities.mT))
    ours, theirs = (assess(each, jointly=True) for each in (by_ml, by_eb))
    doubted = ours.disputed & ~ours.intervals.missing
    assert doubted.any()
    for wide, narrow in [
        [each.intervals.mapped(lambda x: x.coefficients) for each in (ours, theirs)],
        [ours.differences, theirs.differences],
    ]:
        assert (wide.lower <= narrow.lower + 1e-9)[doubted].all()
        assert (wide.upper >= narrow.upper - 1e-9)[doubted].all()


def test_the_correction_for_overlap_keeps_mls_coverage_near_its_level(monkeypatch):
    """Two lines cross, with 50 rows each for 8 coefficients. ML starts at the truth.

    The correction is not exact: 80% intervals cover 78%, and 75% if the overlap counts only once.
    The bound lies four Monte Carlo errors of 0.3 points below the first.
    """
    monkeypatch.setattr("mixliu_cli.engine.uncertainty.intervals.SEARCH_ROWS", 0)  # no widening
    generator, count = np.random.default_rng(SEED), 2000
    lines = np.outer([1.5, -1.5], np.arange(8) == 1)
    samples = draw_lines(lines, [0.5, 0.5], generator.normal(size=(count, 100, 7)), generator)
    start = Mixtures.repeated([0.5, 0.5], lines, [1, 1], count)
    found = assess(solve(samples, Model(2), ML, start=start), 0.8).intervals
    assert ((found.lower.coefficients < lines) & (lines < found.upper.coefficients)).mean() > 0.765
