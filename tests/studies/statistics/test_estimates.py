"""Each Monte Carlo error, against a plain bootstrap or the spread over repeated studies."""

import numpy as np
import pytest

from mixliu_cli.studies.statistics import estimates
from mixliu_cli.studies.statistics.estimates import (
    RESAMPLES,
    decided_by_few,
    estimate,
    relative,
    resampled,
)


@pytest.mark.parametrize("copies", [None, 2], ids=["plain", "pooled"])
def test_standard_errors_match_the_spread_over_repeated_studies(copies):
    samples = np.random.default_rng(0).lognormal(size=(400, 2000))
    samples = samples[:, :, None].repeat(copies, axis=2) if copies else samples
    for found in estimate(samples, ["median", "lower", "upper", "length", "mean"]).values():
        assert found.error.mean() == pytest.approx(found.value.std(ddof=1), rel=0.12)


def test_the_error_of_an_sd_does_not_assume_normal_values():
    found = estimate(np.random.default_rng(0).laplace(size=(1000, 1000)), ["sd"])["sd"]
    sd, kurtosis = np.sqrt(2), 6
    assert found.error.mean() == pytest.approx(sd * np.sqrt((kurtosis - 1) / 4000), rel=0.03)


def test_a_missing_value_is_left_out_of_its_own_series_alone():
    series = np.array([[1, 3, 8], [1, np.nan, 2], [np.nan] * 3])
    found = estimate(series, ["mean", "median"])
    np.testing.assert_array_equal(found["mean"].replicates, [3, 2, 0])
    np.testing.assert_allclose(found["mean"].value, [4, 1.5, np.nan])
    np.testing.assert_allclose(found["median"].value, [3, 1.5, np.nan])


@pytest.mark.parametrize("size", [1, 2, 7, 500, 1001])
def test_resampled_quantiles_are_those_of_a_plain_bootstrap(size, monkeypatch):
    monkeypatch.setattr(estimates, "_MOST_COUNTS", 300_000)  # the larger need batches
    losses = np.random.default_rng(size).lognormal(size=(3, size)).round(2)  # with ties
    generator = np.random.default_rng(5)
    draws = [generator.integers(size, size=size) for _ in range(RESAMPLES)]
    plain = np.quantile(losses[:, draws], [0.5, 0.975], axis=2)
    quick = [resampled(losses, statistic, seed=5) for statistic in ("median", "upper")]
    np.testing.assert_allclose(quick, plain, rtol=1e-12)


@pytest.mark.parametrize("shape", [(2, 60), (2, 60, 3)], ids=["plain", "pooled"])
def test_resampled_quantiles_leave_gaps_out(shape):
    losses = np.random.default_rng(1).lognormal(size=shape)
    losses[0, ::4] = np.nan
    generator = np.random.default_rng(5)
    draws = [generator.integers(60, size=60) for _ in range(RESAMPLES)]
    plain = np.nanquantile(losses[:, draws].reshape(2, RESAMPLES, -1), [0.5, 0.975], axis=2)
    quick = [resampled(losses, statistic, seed=5) for statistic in ("median", "upper")]
    np.testing.assert_allclose(quick, plain, rtol=1e-12)


@pytest.mark.parametrize("statistic", ["mean", "sd", "median", "length"])
def test_paired_errors_match_the_spread_over_repeated_studies(statistic):
    generator, found = np.random.default_rng(0), []
    for seed in range(120):
        first = generator.gamma(4, size=(1, 400))
        second = 0.8 * first + generator.gamma(1, size=400)
        second[:, ::20] = np.nan
        paired = [relative(second, first, statistic, signed, seed) for signed in (True, False)]
        alone = estimate(second, [statistic])[statistic]
        found.append([(each.value[0], each.error[0]) for each in (alone, *paired)])
    values, errors = np.transpose(found)
    # For a difference of percentiles the bootstrap errs on the safe side, most of all in a tail.
    most = {"median": 1.25, "length": 1.4}.get(statistic, 1.15)
    ratios = errors.mean(axis=1) / values.std(axis=1)
    assert 0.85 < ratios.min() <= ratios.max() < most


@pytest.mark.parametrize("statistic", ["mean", "sd", "median", "length"])
def test_a_ratio_is_taken_on_the_replicates_that_both_have(statistic):
    whole = np.random.default_rng(0).lognormal(size=(1, 300))
    part = np.where(whole < 2, whole, np.nan)
    for pair in ((part, whole), (whole, part)):
        found = relative(*pair, statistic, signed=False, seed=1)
        assert np.concatenate(found) == pytest.approx([1, 0, (whole < 2).sum()])


@pytest.mark.parametrize("size", [5, 50, 200, 2000])
def test_only_wild_values_count_as_deciding_a_mean(size):
    generator = np.random.default_rng(0)
    tame, wild = generator.normal(size=(200, size)), generator.standard_cauchy((200, size))
    assert not decided_by_few(tame**2, "mean").any()
    assert not decided_by_few(tame, "sd").any()
    assert not decided_by_few(1.0 * (tame > 2.5), "mean").any()  # a rare event
    assert not decided_by_few(wild**2, "median").any()
    assert decided_by_few(wild**2, "mean").mean() > 0.9 or size == 5
