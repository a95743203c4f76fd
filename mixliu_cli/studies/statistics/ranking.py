"""The test of whether one estimator is better than another, and the ranks that follow.

A table's marks and a report's ranks both come from `compare`, so they cannot disagree.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from mixliu_cli.engine import Booleans, Floats
from mixliu_cli.engine.streams import key_for
from mixliu_cli.process import progress
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import Measure
from mixliu_cli.studies.statistics.estimates import (
    OF_PERCENTILES,
    RESAMPLES,
    decided_by_few,
    estimate,
    influence,
    known,
    resampled,
)
from mixliu_cli.studies.statistics.summary import cell_labels, frame_of
from mixliu_cli.studies.storage.stored_study import Rows, StoredStudy
from mixliu_cli.studies.study import Cell

BETTER, WORSE, TOO_CLOSE, NOT_CALLED = "better", "worse", "too close to call", "not called"
# The bootstrap cannot be trusted with fewer than five replicates beyond the percentile.
LEAST_REPLICATES = {"median": 10, "mean": 10, "sd": 10, "tail": 200}
# Stricter than the usual 95%, because each estimator meets many rivals.
CONFIDENCE = 0.99
ROUNDING = 1e-9  # a smaller relative difference is the arithmetic's, not the estimators'
RANKING_RULE = (
    "Estimators are compared in pairs on the same replicates, by the median and by the bad tail "
    "(the 97.5th percentile; the 2.5th where higher is better). One is better when the "
    f"{CONFIDENCE:.0%} paired bootstrap interval of the difference excludes zero. Its rank is one "
    "more than the number that are better than it, so ranks can tie. A fit without estimates "
    "counts as the worst, and an estimator whose fits all failed has no rank. Medians are too "
    f"close to call below {LEAST_REPLICATES['median']} replicates, and tails below "
    f"{LEAST_REPLICATES['tail']}."
)


_ENTRY = ["measure", "statistic", "method", "algorithm", "replicates", "value"]
_RIVAL = ["method", "algorithm", "value"]
_DIFFERENCE = ["difference", "difference_lower", "difference_upper", "verdict"]
_PAIRS_AT_A_TIME = 20_000
_RIVALS_AT_A_TIME = 48  # whose resamples stay in cache


@dataclass(frozen=True, eq=False)
class Contest:
    """The paired comparisons of S estimators on the same replicates, by one statistic.

    A replicate without a value counts as the worst possible for its estimator.
    """

    values: Floats  # (S,): each one's statistic; NaN for one that takes no part
    losses: Floats  # (S,): its distance from the aim, up to a constant
    better: Booleans  # (S, S): whether each row is better than each column
    upper: Floats | None  # (S, S), if kept: of the interval of each row's loss less each column's
    unreliable: Booleans  # (S,): a few replicates decide it
    replicates: int  # that all of them have stored

    def marks(self, among: Sequence[int]) -> tuple[Booleans, Booleans]:
        """Return two masks over the estimators at the indices `among`: the best, and the tied.

        The best have the best value of the statistic. The tied are the others that no estimator
        among these is significantly better than.
        """
        losses, unreliable = self.losses[among], self.unreliable[among]
        best = _less(losses, np.fmin.reduce(losses)) == 0
        best &= np.isfinite(losses)
        unbeaten = ~self.better[np.ix_(among, among)].any(axis=0) & ~np.isnan(losses)
        return best, unbeaten & ~best & best.any() & ~unreliable & ~unreliable[best].any()


@np.errstate(all="ignore")
def compare(
    rows: Sequence[Rows], series: Floats, statistic: str, aim: float, keep_limits: bool = False
) -> Contest:
    """Test, for every pair of estimators, whether one is better than the other by a statistic.

    One is better if the paired interval at the level `CONFIDENCE` for the difference of their
    distances from `aim` excludes 0. An estimator whose fits all failed, or that has no value at
    all, takes no part.

    Parameters:
        rows: the stored results of S estimators on the same samples.
        series: (S, replicates), their values of the measure.
        statistic: what is taken over the replicates, such as 'median' or 'mean'.
        aim: the statistic's ideal value: −∞ if lower is better, +∞ if higher is, or a target.
        keep_limits: keep each pair's interval, which takes eight times the memory of its verdict.
    """
    shared = np.logical_and.reduce([each.stored for each in rows])
    series = series[:, shared]
    always_failed = np.array([each.failed[each.stored].all() for each in rows])
    entered = np.asarray(known(series).any(axis=1) & ~always_failed)
    values, losses = np.full((2, len(series)), np.nan)
    better, replicates = np.zeros((len(series), len(series)), dtype=bool), int(shared.sum())
    upper = np.full(better.shape, np.nan) if keep_limits else None
    if entered.any():
        filled = _failures_at_their_worst(series[entered], statistic, aim)
        values[entered] = estimate(filled, [statistic])[statistic].value
        losses = _loss(values, aim)
        if replicates >= LEAST_REPLICATES.get(statistic, LEAST_REPLICATES["tail"]):
            limits = _upper_limits(filled, statistic, aim, seed_for(rows[0].cell))
            for one, row in zip(np.flatnonzero(entered), limits, strict=True):
                better[one, entered] = (row < 0) & (_less(losses[one], losses[entered]) < 0)
                if upper is not None:
                    upper[one, entered] = row
    return Contest(values, losses, better, upper, decided_by_few(series, statistic), replicates)


def seed_for(cell: Cell) -> int:
    """Return the seed for resampling a scenario's replicates, which all its estimators share."""
    return int(key_for(cell.config.seed, "pairs", cell.scenario.n, cell.scenario.rho)[0])


def _loss(values: Floats, aim: float) -> Floats:
    return abs(values - aim) if math.isfinite(aim) else -np.sign(aim) * values


def _failures_at_their_worst(series: Floats, statistic: str, aim: float) -> Floats:
    """Return the series with each missing value filled in as badly as possible for its estimator.

    So an estimator never gains by failing. For a percentile the filling is infinite. For a mean or
    a standard deviation it is the most extreme value that any of the series has.
    """
    if not (missing := np.isnan(series)).any():
        return series
    ends = -np.inf, np.inf
    if statistic not in OF_PERCENTILES:
        ends = np.nanmin(series), np.nanmax(series)
    low, high = (np.where(missing, end, series) for end in ends)
    # Where most values are missing, one end for all of them would make the spread small.
    both = np.where(missing.cumsum(axis=1) % 2, high, low)
    fillings = np.array([low, high, both] if aim == math.inf else [high, low, both])
    losses = [_loss(estimate(each, [statistic])[statistic].value, aim) for each in fillings]
    return fillings[np.fmax(losses, -np.inf).argmax(axis=0), np.arange(len(series))]


def _upper_limits(series: Floats, statistic: str, aim: float, seed: int) -> Iterator[Floats]:
    """For each of S series, yield upper confidence limits (S,) for its loss less each rival's.

    The loss is the distance of the series' statistic from `aim`. Percentiles get the paired
    bootstrap's percentile interval, and the others a paired t interval.
    """
    if statistic in OF_PERCENTILES:
        cuts = range(_RIVALS_AT_A_TIME, len(series), _RIVALS_AT_A_TIME)
        blocks = [_loss(resampled(some, statistic, seed), aim) for some in np.split(series, cuts)]
        outside = round(RESAMPLES * (1 - CONFIDENCE) / 2)
        for each in chain.from_iterable(blocks):
            # A view of the column would keep all the resampled differences alive.
            yield np.concatenate(
                [np.partition(_less(each, some), -outside)[:, -outside].copy() for some in blocks]
            )
        return
    values, parts = influence(series, statistic)
    parts *= np.where(values > aim, 1, -1)[:, None]
    losses = _loss(values, aim)
    critical = special.stdtrit(series.shape[1] - 1, (1 + CONFIDENCE) / 2)
    # The true value may lie on the other side of a finite aim than its estimate does.
    sides = (1, -1) if math.isfinite(aim) else (1,)
    for loss, each in zip(losses, parts, strict=True):
        limits = [
            _less(side * loss, losses) + critical * np.linalg.norm(side * each - parts, axis=1)
            for side in sides
        ]
        yield np.max(limits, axis=0)


@np.errstate(invalid="ignore", over="ignore")
def _less(ours: Floats, theirs: Floats) -> Floats:
    """Return `ours` less `theirs`, or 0 where they differ only by rounding or are both infinite."""
    difference = ours - theirs
    is_real = abs(difference) > ROUNDING * np.minimum(abs(ours), abs(theirs))
    return np.where(is_real, difference, 0.0)


class _Ranked(NamedTuple):
    """One comparison of estimators, with the slice of a ranking's table that holds their ranks."""

    contest: Contest
    rows: slice
    higher_is_better: bool


@dataclass(frozen=True)
class Ranking:
    """The ranks and paired comparisons of a study's estimators, in each scenario and measure.

    The levels of a factor that affects only the fitting, such as `criterion`, are compared too.
    """

    config: Config
    ranks: pd.DataFrame  # a row for each scenario, measure, statistic and estimator
    _contests: list[_Ranked]
    _paired: Booleans  # which rows of `ranks` have pairs

    @property
    def has_pairs(self) -> bool:
        """Whether any two estimators were compared."""
        return any(self._paired[each.rows].sum() > 1 for each in self._contests)

    def among(self, methods: Collection[str]) -> "Ranking":
        """Return the ranking with only the paired comparisons between these methods.

        The ranks are still those among all methods.
        """
        return replace(self, _paired=self._paired & self.ranks["method"].isin(methods).to_numpy())

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The paired comparisons, with a row for each scenario, measure, statistic and pair."""
        return pd.concat(self.pairs_in_pieces(), ignore_index=True)

    def pairs_in_pieces(self) -> Iterator[pd.DataFrame]:
        """Yield the table of paired comparisons in one or more pieces, to bound the memory.

        Hundreds of estimators make millions of pairs.
        """
        pieces: list[dict[str, Any]] = []
        size = 0
        for ranked in self._contests:
            for piece in _pairs(ranked, self._paired[ranked.rows]):
                if size >= _PAIRS_AT_A_TIME:
                    yield self._labelled(pieces)
                    pieces, size = [], 0
                pieces.append(piece)
                size += len(piece["one"])
        yield self._labelled(pieces)

    def _labelled(self, pieces: list[dict[str, Any]]) -> pd.DataFrame:
        pairs = frame_of(pieces, ["one", "other", *_DIFFERENCE])

        def of(side: str, columns: list[str]) -> pd.DataFrame:
            return self.ranks[columns].iloc[pairs[side].to_numpy(int)].reset_index(drop=True)

        ours = of("one", [*self.config.factor_columns, *_ENTRY])
        rival, levels = (
            of("other", columns).add_prefix("rival_")
            for columns in (_RIVAL, [*self.config.fit_factors])
        )
        return pd.concat([ours, rival, pairs[_DIFFERENCE], levels], axis=1)


def rank_study(study: StoredStudy) -> Ranking:
    """Rank a study's estimators by comparing every pair of them on the same samples.

    This is done in each scenario, by each measure for which a lower or higher value is better.
    """
    designs = progress(study.config.designs, "rankings")
    samples = ([rows for scenario in design for rows in study.rows(scenario)] for design in designs)
    return rank_rows(study.config, study.measures, samples)


def rank_rows(
    config: Config, measures: Mapping[str, Measure], designs: Iterable[Sequence[Rows]]
) -> Ranking:
    """Rank estimators from their stored rows, by each of the `measures` that can be ranked.

    Each item of `designs` holds the rows of estimators that were fitted to the same samples.
    """
    contests: list[_Ranked] = []
    ranks, wanted = [], [*_ranked_statistics(config, measures)]
    for stored in designs:
        for name, title, statistic in wanted:
            measure = measures[name]
            if not (rivals := [rows for rows in stored if measure.applies(rows.cell)]):
                continue
            series = np.array([rows.values(name, measure) for rows in rivals])
            aim = cast(float, measure.aim(config))
            contest = compare(rivals, series, statistic, aim, keep_limits=True)
            if contest.replicates:
                entries = _entries(rivals, contest) | {"measure": name, "statistic": title}
                ranks.append(entries | _ranks(contest))
                first = contests[-1].rows.stop if contests else 0
                places = slice(first, first + len(rivals))
                contests.append(_Ranked(contest, places, measure.higher_is_better))
    counts = {"rank": "Int64", "beats": "Int64"}
    frame = frame_of(ranks, [*config.factor_columns, *_ENTRY, *counts]).astype(counts)
    return Ranking(config, frame, contests, frame["value"].notna().to_numpy())


def _ranked_statistics(
    config: Config, measures: Mapping[str, Measure]
) -> Iterator[tuple[str, str, str]]:
    """Yield each measure and statistic by which estimators are ranked.

    An item is the measure's name, the statistic's label in files, and the statistic itself. A
    measure that is ranked by its median is also ranked by its worse tail, labelled 'tail'.
    """
    for name, measure in sorted(measures.items(), key=lambda item: item[1].statistic == "mean"):
        # A root has the ranks of its square.
        if measure.ranked and measure.summarised(config) and not measure.root_of:
            yield name, measure.statistic, measure.statistic
            if measure.statistic == "median":
                yield name, "tail", "lower" if measure.higher_is_better else "upper"


def _entries(rivals: Sequence[Rows], contest: Contest) -> dict[str, Any]:
    labels = [cell_labels(rows.cell) for rows in rivals]
    columns = {name: np.array([each[name] for each in labels], dtype=object) for name in labels[0]}
    return columns | {"replicates": contest.replicates, "value": contest.values}


def _ranks(contest: Contest) -> dict[str, Any]:
    counts = {"rank": 1 + contest.better.sum(axis=0), "beats": contest.better.sum(axis=1)}
    return {name: np.where(np.isnan(contest.values), np.nan, each) for name, each in counts.items()}


def _pairs(ranked: _Ranked, paired: Booleans) -> Iterator[dict[str, Any]]:
    """Yield the differences, intervals and verdicts of one comparison's pairs, in pieces.

    Only the estimators that `paired` marks are included. In each piece, `one` and `other` give the
    two estimators' rows in the ranking's table of ranks.
    """
    contest, places = ranked.contest, np.flatnonzero(paired)
    assert contest.upper is not None
    better, values = contest.better, contest.values
    upper = contest.upper.T if ranked.higher_is_better else contest.upper
    for first in range(0, len(places) ** 2, _PAIRS_AT_A_TIME):
        numbers = np.arange(first, min(first + _PAIRS_AT_A_TIME, len(places) ** 2))
        both = places[np.array(np.divmod(numbers, len(places)))]
        one, other = both[:, both[0] != both[1]]
        unreliable = contest.unreliable[one] | contest.unreliable[other]
        outcomes = {BETTER: better[one, other], WORSE: better[other, one], NOT_CALLED: unreliable}
        yield {
            "one": ranked.rows.start + one,
            "other": ranked.rows.start + other,
            "difference": _less(values[one], values[other]),
            "difference_lower": 0 - upper[other, one],  # which makes no −0
            "difference_upper": upper[one, other],
            "verdict": np.select([*outcomes.values()], [*outcomes], TOO_CLOSE),
        }
