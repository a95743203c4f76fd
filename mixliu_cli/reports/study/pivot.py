"""Where each number of a table goes: its row, its column, and the rivals that it is set against.

A CSV file gets every dimension and column. A table for people goes without those that say nothing.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from mixliu_cli.reports.study.descriptions import has_mixtures
from mixliu_cli.reports.study.dimensions import Dimensions, Key
from mixliu_cli.reports.study.option_axes import levels_beside, method_beside, tells_apart
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.studies.config.grids import OPTION
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.statistics.quantities import PARTS
from mixliu_cli.studies.statistics.summary import ESTIMATOR, level_of
from mixliu_cli.studies.statistics.table_values import Reading, mark_best


@dataclass(frozen=True)
class Pivot:
    """A table's numbers, each placed in a row and a column, before they are written as text."""

    rows: list[str]  # the dimensions down the side
    columns: list[str]
    differing: list[str]  # the dimensions that have several levels
    rivals: list[str]  # those of them along which the best is marked
    row_keys: list[Key]
    column_keys: list[Key]
    readings: dict[tuple[Key, Key], Reading]

    def along(self, row: Key) -> list[Reading | None]:
        """Return the numbers of one row, column by column, with None for an empty cell."""
        return [self.readings.get((row, column)) for column in self.column_keys]

    @property
    def is_of_one_parameter(self) -> bool:
        """Whether all the table's numbers concern one and the same parameter, such as β₁₂."""
        first = next(iter(self.readings.values()))
        return bool(first.levels["parameter"]) and {*PARTS}.isdisjoint(self.differing)

    def without_idle_columns(self) -> "Pivot":
        """Return the table without the columns that say nothing, unless all are such.

        Those are the columns without any value, and those of a reference divided by itself.
        """
        telling = {
            column
            for (_, column), reading in self.readings.items()
            if not reading.is_reference
            if any(each and not math.isnan(each.value) for each in (reading, reading.in_brackets))
        }
        if len(telling) in (0, len(self.column_keys)):
            return self
        readings = {place: each for place, each in self.readings.items() if place[1] in telling}
        rows = {row for row, _ in readings}
        return replace(
            self,
            row_keys=[key for key in self.row_keys if key in rows],
            column_keys=[key for key in self.column_keys if key in telling],
            readings=readings,
        )


def idle_dimensions(request: TableRequest, readings: list[Reading]) -> list[str]:
    """Name the dimensions that a printed table can do without, as they would tell nothing.

    A parameter's symbol already says which measure it belongs to. And the algorithms all give the
    same fit of one component, so they are then shown only if the request names them.
    """
    rows, columns = request.named_sides
    named = [*rows, *columns, request.reference and request.reference.dimension]
    is_idle = {
        "measure": all(reading.levels["parameter"] for reading in readings),
        "algorithm": "algorithm" not in named and not has_mixtures(each.cell for each in readings),
    }
    placed = [*named, *(ESTIMATOR if columns and not rows else ())]  # even with a single level
    return [
        name
        for name, holds in is_idle.items()
        if holds and (name in placed or _differs(request, name, readings))
    ]


def arrange(
    request: TableRequest, words: Dimensions, readings: list[Reading], without: Collection[str] = ()
) -> Pivot:
    """Place a table's numbers in rows and columns as the request says, and mark the best.

    The dimensions in `without` get no rows or columns. Of numbers that differ only in those, one is
    kept.
    """
    if request.names_each_option:
        unlisted = dict.fromkeys(request.options, "")
        for reading in readings:
            reading.levels |= {"method": reading.cell.estimator.method, **unlisted}
    first = readings[0].levels
    dimensions = [name for name in request.dimensions if name not in without]
    differing = [name for name in dimensions if _differs(request, name, readings)]
    rows, columns = _sides(request, differing, without)
    for name in {*rows, *columns} - first.keys():  # a factor that is held fixed
        for reading in readings:
            reading.levels[name] = level_of(reading.cell.scenario.label(name))
    for name in () if request.names_each_option else request.options:
        if name in rows + columns and not _lies_within_method(name, rows, columns):
            readings = _repeated_along(name, readings)
    if "algorithm" in without:  # EM goes last, so that it is kept: the others have no intervals
        readings = sorted(readings, key=lambda reading: reading.levels["algorithm"] == "em")
    placed = {
        ((*map(level, rows),), (*map(level, columns),)): each
        for each in readings
        for level in [each.levels.__getitem__]
    }
    row_keys = words.sorted_keys(rows, (row for row, _ in placed))
    column_keys = words.sorted_keys(columns, (column for _, column in placed))
    rivals = _rivals(request, differing, columns)
    mark_best(placed.values(), [name for name in differing if name not in rivals])
    return Pivot(rows, columns, differing, rivals, row_keys, column_keys, placed)


def _differs(request: TableRequest, name: str, readings: list[Reading]) -> bool:
    """Tell whether a table's numbers differ in something, such as ρ or the method.

    If they do, the table needs rows or columns for it.
    """
    if name in request.study.config.listed_keys:
        return tells_apart((each.levels for each in readings), name)
    return any(each.levels[name] != readings[0].levels[name] for each in readings)


def _sides(
    request: TableRequest, differing: list[str], without: Collection[str]
) -> tuple[list[str], list[str]]:
    """Decide which dimensions go down a table's side and which across its top.

    The request's own choices come first. Any other of the `differing` dimensions is placed too,
    usually among the rows, since nothing is ever averaged over.
    """
    rows, columns = ([name for name in side if name not in without] for side in request.named_sides)
    for side in (rows, columns):
        if (
            "parameter" in side
        ):  # it brings the component and the coefficient, unless they are named
            after = side.index("parameter") + 1
            side[after:after] = [name for name in PARTS if name not in rows + columns]
        # Measures that each have their own usual statistic would otherwise make a staircase.
        is_usual = "statistic" in differing and not request.entry.statistic
        if "measure" in side and is_usual and "statistic" not in rows + columns:
            side.insert(side.index("measure") + 1, "statistic")
    left = [name for name in differing if name not in rows + columns]
    # One scenario's methods read better as a list than as a single long row.
    if not columns and (rows or len(left) > 1):
        liked = ["chosen_J", *([] if "method" in rows else ESTIMATOR)]
        inner: list[str] = [name for name in ("measure", "statistic") if name in left]
        factors = [] if inner else [name for name in reversed(left) if name in FACTORS]
        outer = [name for name in (*liked, *factors) if name in left][:1]
        columns = outer + inner if rows or len(left) > len(outer + inner) else inner
    rows += [name for name in left if name not in columns]
    return rows or [name for name in ESTIMATOR if name not in (*columns, *without)][:1], columns


def _lies_within_method(name: str, rows: list[str], columns: list[str]) -> bool:
    """Tell whether a key such as k is nested under the method, in the rows or in the columns.

    Each method then shows only its own values of k, and OLS is not repeated for each.
    """
    side = rows if name in rows else columns
    return "method" in (side if name == OPTION else side[: side.index(name)])


def _repeated_along(name: str, readings: list[Reading]) -> list[Reading]:
    """Repeat the numbers of a method without a key, such as OLS without k, at each value of it."""
    beside = levels_beside([(each.cell, each.levels) for each in readings], name)
    return [
        replace(
            reading, levels=reading.levels | {"method": method_beside(reading.cell), name: value}
        )
        for reading, values in zip(readings, beside, strict=True)
        for value in values
    ]


def _rivals(request: TableRequest, differing: list[str], columns: list[str]) -> list[str]:
    """Return the dimensions along which a table's cells compete to be marked as the best.

    They are the ways of fitting, such as the method and the algorithm. If some of those are among
    the columns, cells compete only within their row.
    """
    ways = ["method", *request.options, "algorithm", *request.study.config.fit_factors]
    ways = [name for name in ways if name in differing]
    rivals = [name for name in ways if name in columns] or ways
    # Ratios to different references are not comparable.
    if request.reference and (way := request.reference.dimension) in rivals:
        within = request.options if way == "method" else []
        return [name for name in rivals if name in (way, *within)]
    return rivals
