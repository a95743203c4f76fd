"""Paired comparisons and ranks."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from mixliu_cli.studies.measures import Measure
from mixliu_cli.studies.statistics import ranking as module
from mixliu_cli.studies.statistics.estimates import RESAMPLES
from mixliu_cli.studies.statistics.ranking import (
    BETTER,
    NOT_CALLED,
    TOO_CLOSE,
    WORSE,
    compare,
    rank_rows,
)
from tests.memory import peak_bytes
from tests.studies.statistics.made_up_rows import config_of, rows_of

ERRORS = np.random.default_rng(0).lognormal(size=1000)
LOSS = Measure("loss")
MEAN_LOSS = Measure("loss", statistic="mean")
GAIN = Measure("gain", higher_is_better=True)
SHARE = Measure("share", higher_is_better=True, statistic="mean")


def rivals(seed=1, **values):
    config = config_of(seed=seed, methods=[{"name": name, "method": "ml"} for name in values])
    (scenario,) = config.scenarios
    return [rows_of(config, scenario, (name, "em"), x=each) for name, each in values.items()]


def ranked(measure=LOSS, seed=1, **values):
    rows = rivals(seed, **values)
    ranking = rank_rows(rows[0].cell.config, {"x": measure}, [rows])
    pairs, ranks = ranking.pairs, ranking.ranks
    return (
        pairs.set_index(["statistic", "method", "rival_method"]),
        ranks.set_index(["statistic", "method"]),
    )


def test_pairing_detects_a_gain_that_unpaired_samples_hide():
    shuffled = np.random.default_rng(1).permutation(ERRORS)
    pairs, _ = ranked(base=ERRORS, paired=0.99 * ERRORS, unpaired=0.99 * shuffled)
    assert pairs.loc[("median", "paired", "base"), "verdict"] == BETTER
    assert pairs.loc[("median", "base", "paired"), "verdict"] == WORSE
    assert pairs.loc[("median", "unpaired", "base"), "verdict"] == TOO_CLOSE


def test_equally_good_estimators_are_seldom_told_apart():
    generator = np.random.default_rng(2)
    pairs, _ = ranked(**{f"m{i}": generator.lognormal(size=400) for i in range(40)})
    assert (pairs["verdict"] != TOO_CLOSE).mean() < 0.03


def test_median_and_tail_can_disagree():
    erratic = np.where(np.arange(1000) < 100, 1e3, 0.5) * ERRORS
    _, ranks = ranked(steady=ERRORS, erratic=erratic)
    assert ranks.loc["median", "rank"].to_dict() == {"steady": 2, "erratic": 1}
    assert ranks.loc["tail", "rank"].to_dict() == {"steady": 1, "erratic": 2}


def test_where_higher_is_better_the_bad_tail_is_the_lower_one():
    pairs, ranks = ranked(GAIN, high=1 - ERRORS, low=-ERRORS)
    assert ranks.loc[("tail", "low"), "value"] == pytest.approx(np.quantile(-ERRORS, 0.025))
    pair = pairs.loc[("tail", "high", "low")]
    assert pair["verdict"] == BETTER
    assert list(pair[["difference", "difference_lower"]]) == pytest.approx([1, 1])


def test_rounding_error_ties_and_ranks_skip_after_a_tie():
    _, ranks = ranked(a=ERRORS, b=ERRORS * (1 + 1e-13), c=2 * ERRORS)
    assert list(ranks.loc["median", "rank"]) == [1, 1, 3]
    assert list(ranks.loc["median", "beats"]) == [1, 1, 0]


def test_failing_on_hard_samples_is_no_way_to_win():
    never = np.full(1000, np.nan)
    pairs, ranks = ranked(a=ERRORS, picky=np.where(ERRORS < 2, ERRORS, np.nan), x=never, y=never)
    assert pairs.loc[("tail", "picky", "a"), "verdict"] == WORSE
    np.testing.assert_array_equal(ranks.loc["median", "rank"].astype(float), [1, 1, np.nan, np.nan])
    assert set(pairs.index.get_level_values("rival_method")) == {"a", "picky"}


def test_a_share_is_ranked_by_its_mean():
    often, seldom = 1.0 * (ERRORS < 3), 1.0 * (ERRORS < 2)  # both have a median of 1
    picky = np.where(ERRORS < 1, 1, np.nan)
    pairs, ranks = ranked(SHARE, often=often, seldom=seldom, picky=picky)
    assert ranks.loc["mean", "rank"].to_dict() == {"often": 1, "seldom": 2, "picky": 3}
    interval = pairs.loc[("mean", "often", "seldom"), ["difference_lower", "difference_upper"]]
    assert list(interval) == pytest.approx(ttest_rel(often, seldom).confidence_interval(0.99))


@pytest.mark.parametrize(
    ("size", "expected"),
    [(9, [TOO_CLOSE, TOO_CLOSE]), (199, [BETTER, TOO_CLOSE]), (200, [BETTER, BETTER])],
)
def test_too_few_replicates_decide_nothing(size, expected):
    pairs, _ = ranked(a=ERRORS[:size], b=2 * ERRORS[:size])
    assert [pairs.loc[(s, "a", "b"), "verdict"] for s in ("median", "tail")] == expected


def test_the_seed_settles_the_intervals():
    first, again, other = (ranked(seed=s, a=ERRORS, b=ERRORS[::-1])[0] for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("statistic", ["median", "mean", "sd", "upper", "length"])
@pytest.mark.parametrize("sign", [1, -1], ids=["loss", "gain"])
def test_a_worse_method_that_fails_on_the_hardest_samples_is_never_the_best(statistic, sign):
    picky = np.where(np.quantile(ERRORS, 0.91) > ERRORS, 1.03 * ERRORS, np.nan)
    series = sign * np.array([ERRORS, picky])
    aim = -np.inf if statistic in ("sd", "length") else -sign * np.inf
    statistic = "lower" if (statistic, sign) == ("upper", -1) else statistic
    contest = compare(rivals(a=series[0], b=series[1]), series, statistic, aim)
    best, tied = contest.marks([0, 1])
    assert ([*best], [*tied]) == ([True, False], [False, False])
    assert contest.better.tolist() == [[False, True], [False, False]]


@pytest.mark.parametrize("statistic", ["sd", "length"])
def test_failing_nearly_always_does_not_make_the_spread_small(statistic):
    values = np.linspace(0, 1, 500)
    series = np.array([values, np.where(np.arange(500) % 100 == 50, values, np.nan)])
    contest = compare(rivals(a=series[0], b=series[1]), series, statistic, -np.inf)
    assert [[*each] for each in contest.marks([0, 1])] == [[True, False], [False, False]]
    assert contest.losses[1] > contest.losses[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_leaving_out_one_tail_does_not_cure_a_bias(sign):
    errors = sign * np.random.default_rng(0).normal(0.2, size=500)
    series = np.array([errors, np.where(sign * errors < 1.4, errors, np.nan)])
    assert abs(np.nanmean(series[1])) < abs(errors.mean())
    best, _ = compare(rivals(a=series[0], b=series[1]), series, "mean", 0.0).marks([0, 1])
    assert [*best] == [True, False]


def test_a_mean_that_a_few_replicates_decide_is_not_called_a_tie():
    for seed in range(30):
        wild = 100 * np.random.default_rng(seed).standard_cauchy(200) ** 2
        series = np.array([ERRORS[:200], wild])
        _, tied = compare(rivals(a=series[0], b=wild), series, "mean", -np.inf).marks([0, 1])
        assert not tied.any()
    pairs, _ = ranked(MEAN_LOSS, a=ERRORS, wild=np.append(ERRORS[1:], 1e9))
    assert set(pairs["verdict"]) == {NOT_CALLED}


def test_an_unbiased_estimator_is_not_beaten_by_a_shift_that_chance_favours():
    generator, beaten = np.random.default_rng(3), 0
    rows = rivals(unbiased=ERRORS, shifted=ERRORS)
    for errors in generator.normal(size=(200, 1000)):
        beaten += compare(rows, np.array([errors, errors + 0.01]), "mean", 0.0).better[1, 0]
    assert beaten <= 4  # the sample's bias is below −0.005, and so favours the shift, in 44%
    assert compare(rows, np.array([errors - 1, errors - 0.99]), "mean", 0.0).better[1, 0]


def test_a_contest_holds_the_resamples_of_each_estimator_and_not_of_each_pair():
    series = np.random.default_rng(0).lognormal(size=(80, 10))
    rows = rivals(only=series[0]) * len(series)
    resamples = 8 * RESAMPLES * len(series)
    assert peak_bytes(lambda: compare(rows, series, "median", -np.inf)) < 10 * resamples


def test_pairs_come_in_small_pieces_that_make_up_the_whole(monkeypatch):
    rows = rivals(**{f"m{i}": i * ERRORS[:20] for i in range(6)}, absent=np.nan * ERRORS[:20])
    ranking = rank_rows(rows[0].cell.config, {"x": GAIN}, [rows, rows[:1], rows[2:]])
    whole = ranking.pairs
    assert len(whole) == 2 * (6 * 5 + 4 * 3)
    monkeypatch.setattr(module, "_PAIRS_AT_A_TIME", 5)
    pieces = [*ranking.pairs_in_pieces()]
    assert max(map(len, pieces)) < 10
    pd.testing.assert_frame_equal(pd.concat(pieces, ignore_index=True), whole)
    some = whole.query("method in ['m1', 'm4'] and rival_method in ['m1', 'm4']")
    pd.testing.assert_frame_equal(ranking.among(["m1", "m4"]).pairs, some.reset_index(drop=True))
