"""The one test of whether an estimator is better than another, and the ranks that follow.

A table's marks and a report's ranks both come from `compare`, so they cannot disagree.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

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
_RIVAL = ["rival_method", "rival_algorithm", "rival_value"]
_DIFFERENCE = ["difference", "difference_lower", "difference_upper", "verdict"]


@dataclass(frozen=True, eq=False)
class Contest:
    """S series compared in pairs on the same replicates. A missing value counts as the worst."""

    values: Floats  # (S,): each one's statistic; NaN for one that takes no part
    losses: Floats  # (S,): its distance from the aim, up to a constant
    upper: Floats  # (S, S): of the interval of each row's loss less each column's
    unreliable: Booleans  # (S,): a few replicates decide it
    replicates: int  # that all of them have stored

    @cached_property
    def better(self) -> Booleans:
        """Whether each row is better than each column."""
        return (self.upper < 0) & (_less(self.losses[:, None], self.losses) < 0)

    def marks(self, among: Sequence[int]) -> tuple[Booleans, Booleans]:
        """Tell which of these are the best, and which others none of them is better than."""
        losses, unreliable = self.losses[among], self.unreliable[among]
        best = _less(losses, np.fmin.reduce(losses)) == 0
        best &= np.isfinite(losses)
        unbeaten = ~self.better[np.ix_(among, among)].any(axis=0) & ~np.isnan(losses)
        return best, unbeaten & ~best & best.any() & ~unreliable & ~unreliable[best].any()


@np.errstate(all="ignore")
def compare(rows: Sequence[Rows], series: Floats, statistic: str, aim: float) -> Contest:
    """Compare series from the same samples by a statistic, whose best value is `aim`.

    A cell whose fits all failed, or that has no value at all, takes no part.
    """
    shared = np.logical_and.reduce([each.stored for each in rows])
    series = series[:, shared]
    always_failed = np.array([each.failed[each.stored].all() for each in rows])
    entered = np.asarray(known(series).any(axis=1) & ~always_failed)
    values, losses = np.full((2, len(series)), np.nan)
    upper, replicates = np.full((len(series), len(series)), np.nan), int(shared.sum())
    if entered.any():
        filled = _failures_at_their_worst(series[entered], statistic, aim)
        values[entered] = estimate(filled, [statistic])[statistic].value
        losses = _loss(values, aim)
        if replicates >= LEAST_REPLICATES.get(statistic, LEAST_REPLICATES["tail"]):
            seed = seed_for(rows[0].cell)
            upper[np.ix_(entered, entered)] = _upper_limits(filled, statistic, aim, seed)
    return Contest(values, losses, upper, decided_by_few(series, statistic), replicates)


def seed_for(cell: Cell) -> int:
    """Return the seed of the bootstrap over a cell's replicates."""
    return int(key_for(cell.config.seed, "pairs", cell.scenario.n, cell.scenario.rho)[0])


def _loss(values: Floats, aim: float) -> Floats:
    return abs(values - aim) if math.isfinite(aim) else -np.sign(aim) * values


def _failures_at_their_worst(series: Floats, statistic: str, aim: float) -> Floats:
    """Fill each series' gaps from whichever end is worse for it, so that failing never pays.

    A percentile can take an infinite value. A mean takes the most extreme that any series has.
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


def _upper_limits(series: Floats, statistic: str, aim: float, seed: int) -> Floats:
    """Return the upper limit of each series' loss less each other's, as (S, S).

    Percentiles get the paired bootstrap's percentile interval, and the others a paired t interval.
    """
    if statistic in OF_PERCENTILES:
        draws = _loss(resampled(series, statistic, seed), aim)
        outside = round(RESAMPLES * (1 - CONFIDENCE) / 2)
        return np.array([np.partition(_less(each, draws), -outside)[:, -outside] for each in draws])
    values, parts = influence(series, statistic)
    parts *= np.where(values > aim, 1, -1)[:, None]
    losses = _loss(values, aim)
    critical = special.stdtrit(series.shape[1] - 1, (1 + CONFIDENCE) / 2)

    def limits(side: int) -> Floats:
        errors = [np.linalg.norm(side * each - parts, axis=1) for each in parts]
        return _less(side * losses[:, None], losses) + critical * np.array(errors)

    # The true value may lie on the other side of a finite aim than its estimate does.
    return np.maximum(limits(1), limits(-1)) if math.isfinite(aim) else limits(1)


@np.errstate(invalid="ignore", over="ignore")
def _less(ours: Floats, theirs: Floats) -> Floats:
    """Subtract, taking what differs only by rounding, and two infinities, as equal."""
    difference = ours - theirs
    is_real = abs(difference) > ROUNDING * np.minimum(abs(ours), abs(theirs))
    return np.where(is_real, difference, 0.0)


@dataclass(frozen=True)
class Ranking:
    """A study's contests. Levels of a factor that only describes the fit are rivals too."""

    pairs: pd.DataFrame  # a row for each scenario, measure, statistic, estimator and rival
    ranks: pd.DataFrame  # a row for each scenario, measure, statistic and estimator


def rank_study(study: StoredStudy) -> Ranking:
    """Compare all pairs of estimators on each design's samples, by each measure that has a best."""
    designs = progress(study.config.designs, "rankings")
    samples = ([rows for scenario in design for rows in study.rows(scenario)] for design in designs)
    return rank_rows(study.config, study.measures, samples)


def rank_rows(
    config: Config, measures: Mapping[str, Measure], designs: Iterable[Sequence[Rows]]
) -> Ranking:
    """Rank the cells within each of these groups, whose rows are fits to the same samples."""
    pairs, ranks, wanted = [], [], [*_ranked_statistics(config, measures)]
    for stored in designs:
        for name, title, statistic in wanted:
            measure = measures[name]
            if not (rivals := [rows for rows in stored if measure.applies(rows.cell)]):
                continue
            series = np.array([rows.values(name, measure) for rows in rivals])
            contest = compare(rivals, series, statistic, cast(float, measure.aim(config)))
            if contest.replicates:
                entries = _entries(rivals, contest) | {"measure": name, "statistic": title}
                pairs.append(_pairs(entries, contest, config, measure.higher_is_better))
                ranks.append(entries | _ranks(contest))
    first, rival_levels = [*config.factor_columns, *_ENTRY], config.fit_factors
    last = [*_RIVAL, *_DIFFERENCE, *(f"rival_{name}" for name in rival_levels)]
    counts = {"rank": "Int64", "beats": "Int64"}
    return Ranking(frame_of(pairs, first + last), frame_of(ranks, [*first, *counts]).astype(counts))


def _ranked_statistics(
    config: Config, measures: Mapping[str, Measure]
) -> Iterator[tuple[str, str, str]]:
    """Yield each measure that is ranked with a statistic, as files name it and as it is taken."""
    for name, measure in sorted(measures.items(), key=lambda item: item[1].statistic == "mean"):
        # A root has the ranks of its square.
        if measure.ranked and measure.summarised(config) and not name.startswith("root_"):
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


def _pairs(
    entries: dict[str, Any], contest: Contest, config: Config, higher_is_better: bool
) -> dict[str, Any]:
    entered, better, values = ~np.isnan(contest.values), contest.better, contest.values
    one, other = np.nonzero(np.outer(entered, entered) & ~np.eye(len(values), dtype=bool))
    upper = contest.upper.T if higher_is_better else contest.upper
    unreliable = contest.unreliable[one] | contest.unreliable[other]
    outcomes = {BETTER: better[one, other], WORSE: better[other, one], NOT_CALLED: unreliable}
    ours = {name: column[one] if np.ndim(column) else column for name, column in entries.items()}
    of_the_rival = ["method", "algorithm", "value", *config.fit_factors]
    return {
        **ours,
        **{f"rival_{name}": entries[name][other] for name in of_the_rival},
        "difference": _less(values[one], values[other]),
        "difference_lower": 0 - upper[other, one],  # which makes no −0
        "difference_upper": upper[one, other],
        "verdict": np.select([*outcomes.values()], [*outcomes], TOO_CLOSE),
    }
