"""Monte Carlo errors and the test of "better" mean what they say.

Each is held to an exact result, to SciPy, or to what happens over many independent studies.
"""

import math
from itertools import product

import numpy as np
import pytest
from scipy import stats

from mixliu_cli.studies.statistics.estimates import estimate, relative
from mixliu_cli.studies.statistics.ranking import compare
from tests.monte_carlo import assert_errors_match_the_spread, assert_mean
from tests.studies.statistics.made_up_rows import config_of, rows_of

SEED = 0
CONFIG = config_of()


def contest(series, statistic, aim=-np.inf):
    """Compare estimators that have these values, with a row for each estimator."""
    rows = rows_of(CONFIG, CONFIG.scenarios[0], ("ml", "em"), x=series[0])
    return compare([rows] * len(series), np.asarray(series), statistic, aim, keep_limits=True)


def interval(found):
    """The limits of the first estimator's loss less the second's."""
    return np.array([-found.upper[1, 0], found.upper[0, 1]])


def false_verdicts(statistic, studies):
    """The share of pairs that each study tells apart, among 24 equally good estimators.

    The estimators share part of their errors, as fits to one sample do.
    """
    generator, size, rates = np.random.default_rng(SEED), 24, []
    for _ in range(studies):
        series = generator.normal(size=(size, 200)) + 0.7 * generator.normal(size=200)
        rates.append(contest(series, statistic).better.sum() / math.comb(size, 2))
    return rates


@pytest.mark.parametrize("statistic", ["mean", "sd"])
def test_equal_means_or_sds_are_told_apart_once_in_a_hundred(statistic):
    assert_mean(false_verdicts(statistic, 150), 0.01)


def test_equal_medians_are_told_apart_at_most_once_in_a_hundred():
    """The bootstrap of a median errs on the safe side: the rate here is about 0.6%."""
    rates = false_verdicts("median", 40)
    assert 0 < np.mean(rates) < 0.01 + 2 * stats.sem(rates)


def test_an_interval_for_medians_holds_99_per_cent_of_scipys_paired_bootstrap():
    generator, held = np.random.default_rng(SEED), []

    def difference(one, other, axis):
        return np.median(one, axis) - np.median(other, axis)

    for _ in range(60):
        pair = generator.normal(size=(2, 50)) + generator.normal(size=50)
        draws = stats.bootstrap(
            pair, difference, paired=True, method="basic", n_resamples=1000, rng=generator
        ).bootstrap_distribution
        below, above = stats.percentileofscore(draws, interval(contest(pair, "median")), "mean")
        held.append(above - below)
    assert_mean(held, 99)


def test_means_of_few_replicates_are_compared_by_scipys_paired_t_interval():
    pair = np.random.default_rng(SEED).normal(size=(2, 10))
    expected = stats.ttest_rel(*pair).confidence_interval(0.99)
    np.testing.assert_allclose(interval(contest(pair, "mean")), expected)


def test_biases_of_opposite_signs_are_compared_by_a_t_interval_for_their_sum():
    """If a is positive and b is negative, then |a| − |b| is a + b."""
    generator = np.random.default_rng(SEED)
    pair = generator.normal([[5], [-5]], size=(2, 30)) + generator.normal(size=30)
    expected = stats.ttest_1samp(pair.sum(axis=0), 0).confidence_interval(0.99)
    np.testing.assert_allclose(interval(contest(pair, "mean", aim=0.0)), expected)


def test_the_error_of_a_median_is_its_spread_over_every_possible_resample():
    values = np.array([0.3, 1.0, 1.2, 4.0, 9.0])
    medians = np.median([*product(values, repeat=5)], axis=1)
    assert estimate(values[None], ["median"])["median"].error == pytest.approx(medians.std())


@pytest.mark.parametrize(
    ("statistic", "share"), [("lower", 0.025), ("median", 0.5), ("upper", 0.975), ("length", 0.95)]
)
def test_evenly_spread_values_have_the_exact_errors_of_a_uniform_sample(statistic, share):
    """In a uniform sample, the gap between two ordered values has a beta law.

    The two ends of a length are so weakly correlated that repeated studies would hardly show it.
    """
    size = 40_000
    found = estimate(np.linspace(0, 1, size)[None], [statistic])[statistic]
    exact = stats.beta(share * size, (1 - share) * size)
    assert found.value == pytest.approx(exact.mean())
    # Rounding to whole ranks matters by 1 in the 1000 values of a tail.
    assert found.error == pytest.approx(exact.std(), rel=1e-3)


@pytest.mark.parametrize("shared", [0, 1], ids=["independent", "correlated"])
def test_the_error_of_a_pooled_median_allows_for_what_a_replicates_values_share(shared):
    generator = np.random.default_rng(SEED)
    series = generator.normal(size=(500, 100, 6)) + shared * generator.normal(size=(500, 100, 1))
    for found in estimate(series, ["median", "mean"]).values():
        assert_errors_match_the_spread(found.value, found.error)


@pytest.mark.parametrize("statistic", ["mean", "sd"])
def test_the_error_of_a_ratio_far_from_1_and_of_its_root_match_their_spread(statistic):
    generator = np.random.default_rng(SEED)
    references = generator.gamma(4, size=(2000, 300))
    series = 3 * references + generator.gamma(4, size=references.shape)
    ratio = relative(series, references, statistic, signed=False, seed=SEED)
    for found in (ratio, ratio.square_root()):
        assert_errors_match_the_spread(found.value, found.error)
