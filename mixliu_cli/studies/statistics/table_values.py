"""Compute the numbers of a table, which are called readings, and mark the best of them."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mixliu_cli.engine import Floats
from mixliu_cli.process import progress
from mixliu_cli.studies.config.grids import OPTION
from mixliu_cli.studies.config.scenario import FACTORS, Scenario
from mixliu_cli.studies.statistics.estimates import decided_by_few, estimate, relative
from mixliu_cli.studies.statistics.quantities import PARTS, Quantity, Series
from mixliu_cli.studies.statistics.ranking import Contest, compare, seed_for
from mixliu_cli.studies.statistics.summary import (
    Summary,
    cell_levels,
    count_outcomes,
    level_of,
    stored_fits,
    troubled,
)
from mixliu_cli.studies.storage.stored_study import Rows, StoredStudy
from mixliu_cli.studies.study import Cell

SOLVABLE = "n"
_NO_PARTS = dict.fromkeys([*PARTS, "chosen_J"], "")


class Reference(NamedTuple):
    """What a table's values are divided by: one method, one algorithm, or one level of a factor."""

    dimension: str
    level: str
    options: tuple[str, ...] = ()  # the dimensions of listed keys, on which a pair must agree


@dataclass(slots=True)
class Reading:
    """One number in a table, with its standard error, its place, and any marks and caveats."""

    cell: Cell
    quantity: Quantity
    levels: dict[str, str]  # of every dimension; empty text where it has none
    value: float
    error: float
    replicates: int  # that have a value
    stored: int  # all of the cell's
    troubled: bool = False  # many fits failed, or have coinciding components
    unreliable: bool = False  # a few replicates decide it
    truth: float = math.nan
    aim: float | None = None
    contest: tuple[Contest, int] | None = None  # with its place there
    in_brackets: "Reading | None" = None
    is_reference: bool = False  # so that it is set against itself, and is 1 or 0
    best: bool = False
    tied: bool = False  # with the best
    beyond: str = ""  # for an n that is solved for: "<" or ">" where the grid does not reach it
    unsteady: bool = False  # likewise: the statistic crosses the value more than once

    @property
    def incomplete(self) -> bool:
        """Whether this number rests on only some of the replicates, as the others had no value."""
        return 0 < self.replicates < self.stored


def take_readings(
    study: StoredStudy,
    quantities: Sequence[Quantity],
    scenarios: Collection[Scenario],
    reference: Reference | None = None,
    contests: bool = True,
) -> list[Reading]:
    """Compute each quantity for every estimator in these scenarios, as a table's numbers.

    Scenarios that share their samples with one of these are included too.

    Parameters:
        quantities: what to compute, such as the median of SSE(β).
        reference: if given, each value is a ratio to that method's or level's, or for a signed
            quantity a difference from it.
        contests: whether to compare the estimators in pairs, which `mark_best` needs.

    Returns:
        A `Reading` for each scenario, estimator and quantity, and each parameter where it has
            several.
    """
    readings = []
    designs = [each for each in study.config.designs if any(s in scenarios for s in each)]
    for design in progress(designs, "scenarios"):
        stored = [rows for scenario in design for rows in study.rows(scenario)]
        for quantity in quantities:
            by_part = defaultdict(list)
            for rows in stored:
                for series in quantity.series(rows):
                    by_part[*series.parts.values()].append((rows, series))
            for rivals in by_part.values():
                readings += _of_rivals(quantity, rivals, reference, contests)
    return readings


def summary_readings(summary: Summary, quantities: Sequence[Quantity]) -> list[Reading]:
    """Return a table's numbers for statistics of one measure, from a ready-made summary.

    Nothing is computed again.
    """
    readings: list[Reading] = []
    shares = {name: m.choice_of_J for name, m in summary.study.measures.items() if m.choice_of_J}
    for name in shares if quantities[0].parts else [quantities[0].measure]:
        rows = summary.of_measure(name)
        cells, counts = rows["cell"].tolist(), rows["replicates"].tolist()
        stored, trouble = stored_fits(rows).tolist(), troubled(rows).tolist()
        levels = rows["levels"].tolist()
        parts = {"chosen_J": str(shares[name])} if name in shares else {}
        for quantity in quantities:
            more, statistic = _quantity_levels(quantity, parts), quantity.statistic
            values, errors = rows[statistic].tolist(), rows[f"{statistic}_se"].tolist()
            unreliable = (rows["unreliable"] & (statistic == "mean")).tolist()
            numbers = zip(values, errors, counts, stored, trouble, unreliable, strict=True)
            readings += (
                Reading(cell, quantity, of_cell | more, *each)
                for cell, of_cell, each in zip(cells, levels, numbers, strict=True)
            )
    return readings


def mark_best(readings: Iterable[Reading], alike: Sequence[str]) -> None:
    """Flag the best reading, and those that are tied with it, in each set of rivals.

    Rivals are readings from the same samples that agree in all the dimensions named in `alike`.
    """
    groups = defaultdict(list)
    for reading in readings:
        if reading.contest:
            contest, place = reading.contest
            groups[contest, tuple(map(reading.levels.get, alike))].append((reading, place))
    for (contest, _), members in groups.items():
        rivals, places = zip(*members, strict=True)
        # A method that stands beside each value of another's option is no rival to itself.
        if len({place for rival, place in members if rival.replicates}) > 1:
            for reading, best, tied in zip(rivals, *contest.marks([*places]), strict=True):
                reading.best, reading.tied = bool(best), bool(tied)


def _quantity_levels(quantity: Quantity, parts: dict[str, Any]) -> dict[str, str]:
    named = {"measure": quantity.measure, "statistic": quantity.name}
    return named | _NO_PARTS | {name: level_of(part) for name, part in parts.items()}


def _of_rivals(
    quantity: Quantity,
    rivals: list[tuple[Rows, Series]],
    reference: Reference | None,
    contests: bool,
) -> list[Reading]:
    """Return a table's numbers for one quantity, for estimators fitted to the same samples.

    With a `reference` they are relative to it, and with `contests` the estimators are compared.
    """
    stored, statistic, aim = [rows for rows, _ in rivals], quantity.statistic, rivals[0][1].aim
    cells, values = [rows.cell for rows in stored], np.array([each.values for _, each in rivals])
    found, unreliable = estimate(values, [statistic])[statistic], decided_by_few(values, statistic)
    places, levels = [*range(len(cells))], [*map(cell_levels, cells)]
    others: list[int | None] = [None] * len(cells)
    trouble = [troubled(count_outcomes(rows)).item() for rows in stored]
    if reference:
        places, others, levels = map(list, zip(*_pairings(cells, levels, reference), strict=True))
        theirs = np.array([np.nan * values[0] if at is None else values[at] for at in others])
        found = relative(values[places], theirs, statistic, quantity.signed, seed_for(cells[0]))
        unreliable = unreliable[places] | decided_by_few(theirs, statistic)
    found = found.square_root() if quantity.is_root else found
    contest = None
    # Mean estimates of different things, such as a variance and a squared scale, are not rivals.
    if contests and aim is not None and rivals[1:] and all(each.aim == aim for _, each in rivals):
        contest = compare(stored, values, statistic, aim)
    shown = [(place, other, rivals[place]) for place, other in zip(places, others, strict=True)]
    return [
        Reading(
            rows.cell,
            quantity,
            levels[at] | _quantity_levels(quantity, series.parts),
            value=float(found.value[at]),
            error=float(found.error[at]),
            replicates=int(found.replicates[at]),
            stored=int(rows.stored.sum()),
            troubled=trouble[place] or (other is not None and trouble[other]),
            unreliable=bool(unreliable[at]),
            truth=series.truth,
            aim=series.aim,
            contest=(contest, place) if contest else None,
            is_reference=other == place,
        )
        for at, (place, other, (rows, series)) in enumerate(shown)
    ]


def _pairings(
    cells: Sequence[Cell], levels: Sequence[dict[str, str]], reference: Reference
) -> Iterator[tuple[int, int | None, dict[str, str]]]:
    """Pair each cell of a table with the cell of the `reference` that it is to be divided by.

    Yields the cell's index, that of the most similar reference cell or None, and the levels at
    which the ratio stands in the table. If the reference is a grid, such as ridge at several k, a
    method without a k is paired with each value.
    """
    name, level, options = reference
    candidates = {
        at: other
        for at, other in enumerate(cells)
        if level == levels[at][name] or (name, level) == ("method", other.estimator.method)
    }
    first = next(iter(candidates.values()), None)
    change = {name: getattr(first.scenario, name)} if first and name in FACTORS else {}
    for place, (cell, own) in enumerate(zip(cells, levels, strict=True)):
        # A factor that the change leaves without effect is at its default, unless an entry's.
        alike = replace(cell.scenario, **change), cell.scenario.changed(**change)
        others = [
            at
            for at, other in candidates.items()
            if name == "method" or other.estimator.method == cell.estimator.method
            if other.scenario in alike
        ]
        for key in (*options, "algorithm"):
            if own[key] and len({levels[at][key] for at in others}) > 1:
                others = [at for at in others if levels[at][key] == own[key]]
        lacking = [key for key in (OPTION, *cell.config.listed_keys) if others[1:] and not own[key]]
        for at in others:
            yield place, at, own | {key: levels[at][key] for key in lacking}
        if not others:
            yield place, None, own


def solve_for_n(readings: Iterable[Reading], target: float, relative: bool) -> list[Reading]:
    """Find the sample size n at which a quantity, such as power, reaches `target`.

    One reading is returned for each combination of the table's other dimensions, with n as its
    value. `relative` says that the values are ratios or differences, for which no value is the
    best.
    """
    curves = defaultdict(list)
    for reading in sorted(readings, key=lambda reading: reading.cell.scenario.n):
        curves[*(reading.levels | {SOLVABLE: ""}).values()].append(reading)
    return [_solved(curve, target, relative) for curve in curves.values()]


def _solved(curve: list[Reading], target: float, relative: bool) -> Reading:
    """Return the first n at which a `curve` of readings, in order of n, reaches the target.

    If it is reached before the least n, or never, that end is returned and marked as `beyond`.
    """
    quantity, aim = curve[0].quantity, None if relative else curve[0].aim
    levels = curve[0].levels | {SOLVABLE: ""}
    empty = replace(curve[0], levels=levels, value=math.nan, error=math.nan, contest=None)
    curve = [reading for reading in curve if math.isfinite(reading.value)]
    if not curve or (quantity.name == "power" and empty.truth == 0):  # no n would detect it
        return empty
    values = np.array([reading.value for reading in curve])
    if aim == 0:  # a bias is small enough on either side
        values, target = abs(values), abs(target)
    rising = values[-1] >= values[0] if aim is None or aim == target else aim > target
    reached = values >= target if rising else values <= target
    first = int(reached.argmax())
    if first:
        ends, beyond = curve[first - 1 : first + 1], ""
        is_share = quantity.is_share and not relative and 0 < target < 1
        n, error = _interpolated(ends, values[first - 1 : first + 1], target, is_share)
    else:
        ends, beyond = (curve[:1], "<") if reached[0] else (curve[-1:], ">")
        n, error = ends[0].cell.scenario.n, math.nan
    weakest = min(ends, key=lambda reading: reading.replicates / reading.stored)
    return replace(
        empty,
        value=n,
        error=error,
        replicates=weakest.replicates,
        stored=weakest.stored,
        troubled=any(reading.troubled for reading in ends),
        unreliable=any(reading.unreliable for reading in ends),
        beyond=beyond,
        unsteady=bool(reached.any() and not reached[first:].all()),
    )


def _interpolated(
    ends: list[Reading], values: Floats, target: float, is_share: bool
) -> tuple[float, float]:
    """Interpolate the n between two readings at which their value is the target.

    Returns n and its standard error. The interpolation is on the scales on which theory gives a
    straight line: the probit of a share against √n, and otherwise the logarithm of the value
    against log n. Different n have independent samples, so the delta method gives the error.
    """
    sizes = np.array([reading.cell.scenario.n for reading in ends])
    heights, errors = np.append(values, target), np.array([reading.error for reading in ends])
    if is_share:
        counts = np.array([reading.replicates for reading in ends])
        shares = values.clip(0.5 / counts, 1 - 0.5 / counts)  # 0 and 1 have no probit
        errors = np.where(shares == values, errors, np.sqrt(shares * (1 - shares) / counts))
        heights = special.ndtri(np.append(shares, target))
        errors *= np.sqrt(2 * np.pi) * np.exp(heights[:2] ** 2 / 2)
    elif (heights * target > 0).all():
        heights, errors = np.log(abs(heights)), errors / values
    start, stop = np.sqrt(sizes) if is_share else np.log(sizes)
    rise = heights[1] - heights[0] or math.nan
    part = np.clip(np.nan_to_num((heights[2] - heights[0]) / rise), 0, 1)
    position = start + part * (stop - start)
    error = abs((stop - start) / rise) * np.hypot(*(errors * [1 - part, part]))
    n, slope = (position**2, 2 * position) if is_share else (np.exp(position),) * 2
    return float(n), float(error * slope)
