"""The one table of a study's results: from a request, to readings, to rows and columns.

`mixliu table`, a config's `tables`, the summary's presets and the paper's seven tables are all
laid out here.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mixliu_cli.engine import BLOCKS
from mixliu_cli.errors import InputError
from mixliu_cli.reports.formats.table import Headings, Table, TableCell, TableRow, estimate_texts
from mixliu_cli.reports.study.descriptions import TROUBLE, Description, replicates_text
from mixliu_cli.reports.study.dimensions import Dimensions, Key, listed_options
from mixliu_cli.reports.study.option_axes import levels_beside, method_beside, tells_apart
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.studies.config.entries import TableEntry
from mixliu_cli.studies.config.grids import OPTION
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.statistics.quantities import PARTS, Quantity, parameter_symbol
from mixliu_cli.studies.statistics.summary import ESTIMATOR, level_of
from mixliu_cli.studies.statistics.table_values import (
    SOLVABLE,
    Reading,
    mark_best,
    solve_for_n,
    take_readings,
)
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.words import joined, option

_FAMILIAR_BLOCKS = ("weights", "coefficients", "variances")
_MOST_TRUTHS = 3  # beside one parameter


@dataclass(frozen=True)
class Pivot:
    """Readings, each placed in a row and a column by its levels."""

    rows: list[str]  # the dimensions down the side
    columns: list[str]
    differing: list[str]  # the dimensions that have several levels
    row_keys: list[Key]
    column_keys: list[Key]
    readings: dict[tuple[Key, Key], Reading]

    def along(self, row: Key) -> list[Reading | None]:
        """Return a row's readings, with None where it has none."""
        return [self.readings.get((row, column)) for column in self.column_keys]


@dataclass(frozen=True)
class ChosenTable:
    """A table, and the readings in it."""

    table: Table
    pivot: Pivot
    request: TableRequest

    def numbers(self) -> pd.DataFrame:
        """Lay the unrounded numbers out alike: the values, then their errors, then their marks."""
        pivot, readings = self.pivot, self.pivot.readings.values()
        readers: dict[str, Callable[[Any], Any]] = {
            "": lambda reading: math.nan if reading.beyond else reading.value,
            "_se": lambda reading: reading.error,
            "_mark": _mark_words,
        }
        for name in {each.in_brackets.quantity.name for each in readings if each.in_brackets}:
            readers[f"_{name}"] = lambda each: each.in_brackets and each.in_brackets.value
            readers[f"_{name}_se"] = lambda each: each.in_brackets and each.in_brackets.error
        if any(math.isfinite(reading.truth) for reading in readings):
            readers["_true"] = lambda reading: reading.truth
        rows, columns = ([*map(self.request.plain_name, s)] for s in (pivot.rows, pivot.columns))
        names = [_column_name(columns, key) for key in pivot.column_keys]
        lines = [
            [*key, *(each and read(each) for read in readers.values() for each in pivot.along(key))]
            for key in pivot.row_keys
        ]
        header = [*rows, *(name + end for end in readers for name in names)]
        return pd.DataFrame(lines, columns=header)


def _column_name(dimensions: list[str], key: Key) -> str:
    levels = [(name, level) for name, level in zip(dimensions, key, strict=True) if level]
    words = (level if name in ESTIMATOR else f"{name}={level}" for name, level in levels)
    return " ".join(words) or "value"


def choose_table(study: StoredStudy, entry: TableEntry) -> ChosenTable:
    """Compute the table that is asked for."""
    request, config = TableRequest.of(study, entry), study.config
    scenarios = {scenario for scenario in study.scenarios if request.keeps(config.labels(scenario))}
    contests = entry.marks and entry.solve is None
    readings = take_readings(study, request.quantities, scenarios, request.reference, contests)
    readings = [each for each in readings if request.keeps(each.levels, each.cell.estimator.method)]
    if not any(reading.replicates for reading in readings):
        where = " where you ask" if request.filters else ""
        raise InputError(
            f"study {config.name} has no values of this table{where}. Choose other fits or another "
            f"{option('measure')}. If rows are missing, complete the study with `mixliu simulate`."
        )
    if entry.at is not None:
        readings = solve_for_n(readings, entry.at, relative=bool(request.reference))
    if request.brackets:
        others = take_readings(
            study, request.brackets, scenarios, request.reference, contests=False
        )
        beside = {_apart_from_statistic(each): each for each in others}
        for reading in readings:
            reading.in_brackets = beside.get(_apart_from_statistic(reading))
    return lay_out(request, readings)


def _apart_from_statistic(reading: Reading) -> Key:
    return (*(reading.levels | {"statistic": ""}).values(),)


def lay_out(request: TableRequest, readings: list[Reading]) -> ChosenTable:
    """Arrange readings as the request says, and write all that the table must say of them."""
    entry, study = request.entry, request.study
    words = Dimensions(study.config, {**_titles(request), **request.titles})
    pivot = _pivot(request, words, readings)
    readings = [*pivot.readings.values()]
    rivals = _rivals(request, pivot)
    mark_best(readings, [name for name in request.dimensions if name not in rivals])

    stubs, labels = _side_text(words, pivot, down=True)
    _, headings = _side_text(words, pivot, down=False)
    if not pivot.columns:
        headings = [(SOLVABLE if entry.solve else request.quantities[0].heading,)]
    rows = [
        TableRow(
            texts, [_cell(each, entry) if each else TableCell("") for each in pivot.along(key)]
        )
        for key, texts in zip(pivot.row_keys, labels, strict=True)
    ]
    errors = f"{'Paired ' if request.reference else ''}Monte Carlo standard errors"
    if request.brackets:
        errors = f"The {request.brackets[0].words or 'mean'}"
        errors += f", {_relation(request, request.brackets)}," if request.reference else ""
    shown = [*pivot.rows, *pivot.columns, entry.solve or ""]
    description = Description.of(study, (reading.cell for reading in readings), shown)
    scored = {each.levels["parameter"] + "s" for each in readings if each.levels["parameter"]}
    scored |= {quantity.measure for quantity in request.quantities}
    table = Table(
        stubs,
        headings,
        rows,
        title=entry.caption or _caption(request, pivot),
        label=entry.label or _label(request, pivot),
        errors=errors,
        bracketed=bool(request.brackets),
        rivals=_rivals_text(words, pivot, rivals, bool(request.reference)),
        notes=[*_notes(request, readings), *description.caveats(scored)],
        setting=" ".join([*_notation(request, pivot), *description.setting()]),
        inner=len(stubs) - stubs.index("Parameter") if "True" in stubs else 1,
    )
    return ChosenTable(table, pivot, request)


# Where each reading goes


def _pivot(request: TableRequest, words: Dimensions, readings: list[Reading]) -> Pivot:
    if request.names_each_option:
        unlisted = dict.fromkeys(request.options, "")
        for reading in readings:
            reading.levels |= {"method": reading.cell.estimator.method, **unlisted}
    first = readings[0].levels
    differing = [name for name in request.dimensions if _differs(request, name, readings)]
    rows, columns = _sides(request, differing)
    for name in {*rows, *columns} - first.keys():  # a factor that is held fixed
        for reading in readings:
            reading.levels[name] = level_of(reading.cell.scenario.label(name))
    for name in () if request.names_each_option else request.options:
        if name in rows + columns and not _lies_within_method(name, rows, columns):
            readings = _repeated_along(name, readings)
    placed = {
        ((*map(level, rows),), (*map(level, columns),)): each
        for each in readings
        for level in [each.levels.__getitem__]
    }
    row_keys = words.sorted_keys(rows, (row for row, _ in placed))
    column_keys = words.sorted_keys(columns, (column for _, column in placed))
    return Pivot(rows, columns, differing, row_keys, column_keys, placed)


def _differs(request: TableRequest, name: str, readings: list[Reading]) -> bool:
    """Tell whether a dimension has several levels, and so needs a place in the table."""
    if name in request.study.config.listed_keys:
        return tells_apart((each.levels for each in readings), name)
    return any(each.levels[name] != readings[0].levels[name] for each in readings)


def _sides(request: TableRequest, differing: list[str]) -> tuple[list[str], list[str]]:
    """Place the dimensions. Nothing is averaged over: what varies unnamed joins the rows."""
    rows, columns = ([*side] for side in request.named_sides)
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
    return rows or [name for name in ESTIMATOR if name not in columns][:1], columns


def _lies_within_method(name: str, rows: list[str], columns: list[str]) -> bool:
    """Tell whether each method heads its own values of a listed key, so that none is repeated."""
    side = rows if name in rows else columns
    return "method" in (side if name == OPTION else side[: side.index(name)])


def _repeated_along(name: str, readings: list[Reading]) -> list[Reading]:
    """Let a method that lacks a listed key stand beside its values."""
    beside = levels_beside([(each.cell, each.levels) for each in readings], name)
    return [
        replace(
            reading, levels=reading.levels | {"method": method_beside(reading.cell), name: value}
        )
        for reading, values in zip(readings, beside, strict=True)
        for value in values
    ]


def _rivals(request: TableRequest, pivot: Pivot) -> list[str]:
    """Choose the dimensions along which cells compete: ways of fitting, within a row if any are."""
    ways = ["method", *request.options, "algorithm", *request.study.config.fit_factors]
    ways = [name for name in ways if name in pivot.differing]
    rivals = [name for name in ways if name in pivot.columns] or ways
    # Ratios to different references are not comparable.
    if request.reference and (way := request.reference.dimension) in rivals:
        within = request.options if way == "method" else []
        return [name for name in rivals if name in (way, *within)]
    return rivals


# The headings and the cells


def _titles(request: TableRequest) -> dict[str, dict[str, str]]:
    quantities, scenarios = request.quantities, request.study.scenarios
    covariates = map(str, range(max(scenario.q for scenario in scenarios) + 1))
    return {
        "measure": {quantity.measure: quantity.measure_heading for quantity in quantities},
        "statistic": {quantity.name: quantity.heading for quantity in quantities},
        "parameter": {name.removesuffix("s"): block.symbol for name, block in BLOCKS.items()},
        "coefficient": {a: parameter_symbol("coefficient", coefficient=a) for a in covariates},
    }


def _side_text(words: Dimensions, pivot: Pivot, down: bool) -> tuple[list[str], list[Headings]]:
    """Write the dimensions of the rows or of the columns, and each row's or column's levels.

    Where a side tells the parameters apart, they get one symbol each, with their true values.
    """
    names, keys = (pivot.rows, pivot.row_keys) if down else (pivot.columns, pivot.column_keys)
    write, parts = words.label if down else words.heading, [n for n in names if n in PARTS]
    if any(name in pivot.differing and name not in names for name in PARTS):
        parts = []
    side: list[tuple[str, list[str]]] = []
    for at, name in enumerate(names):
        if name not in parts:
            side.append((words.symbol(name), [write(name, key[at]) for key in keys]))
        elif name == parts[-1]:
            side += _parameter_text(pivot, down)
    texts = [tuple(each[place] for _, each in side) for place in range(len(keys))]
    return [stub for stub, _ in side], texts


def _parameter_text(pivot: Pivot, down: bool) -> list[tuple[str, list[str]]]:
    """Write each row's or column's parameter, and its true value."""
    along: dict[Key, list[Reading]] = defaultdict(list)
    for row in pivot.row_keys:
        for column, reading in zip(pivot.column_keys, pivot.along(row), strict=True):
            along[row if down else column] += [reading] if reading else []
    lines = [along[key] for key in (pivot.row_keys if down else pivot.column_keys)]
    of_mixtures = any(reading.cell.scenario.J > 1 for reading in pivot.readings.values())
    symbols, truths = [_symbol(line[0], of_mixtures) for line in lines], [*map(_truths, lines)]
    if not down:
        symbols = [" = ".join(filter(None, pair)) for pair in zip(symbols, truths, strict=True)]
    return [("Parameter", symbols), *([("True", truths)] if down and any(truths) else [])]


def _symbol(reading: Reading, of_mixtures: bool) -> str:
    parameter, component, coefficient = (reading.levels[name] for name in PARTS)
    return parameter and parameter_symbol(parameter, component if of_mixtures else "", coefficient)


def _truths(readings: Sequence[Reading]) -> str:
    """Write the true values of these readings in order, unless some are unknown or too many."""
    values = dict.fromkeys(f"{reading.truth:z.4g}" for reading in readings)
    return "" if "nan" in values or len(values) > _MOST_TRUTHS else " / ".join(values)


def _cautions(reading: Reading) -> str:
    doubtful, unreliable = reading.troubled or reading.incomplete, reading.unreliable
    if other := reading.in_brackets:
        doubtful, unreliable = doubtful or other.incomplete, unreliable or other.unreliable
    return ("!" if doubtful else "") + ("?" if unreliable or reading.unsteady else "")


def _mark_words(reading: Reading) -> str:
    words = {
        "best": reading.best,
        "tied": reading.tied,
        "doubtful": "!" in _cautions(reading),
        "unreliable": "?" in _cautions(reading),
        f"{reading.beyond}{reading.value:.0f}": reading.beyond,
    }
    return " ".join(word for word, holds in words.items() if holds)


def _cell(reading: Reading, entry: TableEntry) -> TableCell:
    digits = 0 if entry.solve else entry.digits
    error = reading.error if entry.errors and not entry.brackets else math.nan
    value, beside = estimate_texts(reading.value, error, digits)
    if (other := reading.in_brackets) and reading.replicates:
        beside, _ = estimate_texts(other.value, other.error, digits)
    return TableCell(reading.beyond + value, beside, reading.best, reading.tied, _cautions(reading))


# The caption and the notes


def _label(request: TableRequest, pivot: Pivot) -> str:
    """Make LaTeX's label from the table's name in the config, or else from what it shows."""
    entry, config = request.entry, request.study.config
    words = [entry.name]
    if entry not in (config.tables or ()):  # so that any two tables of one paper differ
        words = [word for each in request.quantities for word in (each.measure, each.name)]
        words += [each.name for each in request.brackets]
        words += ["to", request.reference.level] if request.reference else []
        words += [f"{entry.solve} at {entry.at:g}"] if entry.solve else []
        words += [*(["by", *pivot.columns] if entry.rows or entry.columns else []), *entry.where]
    return "tab:" + "-".join([config.name, *words]).replace("_", "-")


def _caption(request: TableRequest, pivot: Pivot) -> str:
    quantities, readings = request.quantities, [*pivot.readings.values()]
    symbol = _symbol(readings[0], readings[0].cell.scenario.J > 1)
    statistics, subjects = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    for quantity in quantities:
        statistics[symbol if _is_of_one_parameter(pivot) else quantity.subject] += [quantity.words]
    for subject, words in statistics.items():
        what = joined([each or "mean" for each in words])
        what += f" ({request.brackets[0].words or 'mean'})" if request.brackets else ""
        is_plain = words == [""] and not request.brackets  # a share says what it is
        subjects["" if is_plain else f"{what} of "].append(subject)
    title = "; ".join(what + joined(each) for what, each in subjects.items())
    if request.reference:
        title += f", {_relation(request, [*quantities, *request.brackets])}"
    if (target := request.entry.at) is not None:
        title = f"the n at which the {title}{',' if request.reference else ''} reaches {target:g}"
    counts = replicates_text(reading.replicates for reading in readings)
    return f"{title[0].upper()}{title[1:]}, from {counts}"


def _relation(request: TableRequest, quantities: Sequence[Quantity]) -> str:
    ways = ("less that of" if each.signed else "as a ratio to that of" for each in quantities)
    return f"{' or '.join(dict.fromkeys(ways))} {_reference_text(request)}"


def _reference_text(request: TableRequest) -> str:
    assert request.reference
    name, level, _ = request.reference
    if name not in FACTORS:
        return Dimensions(request.study.config).label(name, level)
    scenario = next(each for each in request.study.scenarios if level_of(each.label(name)) == level)
    return f"the fit with {scenario.phrase(name)}"


def _is_of_one_parameter(pivot: Pivot) -> bool:
    first = next(iter(pivot.readings.values()))
    return bool(first.levels["parameter"]) and {*PARTS}.isdisjoint(pivot.differing)


def _rivals_text(words: Dimensions, pivot: Pivot, rivals: list[str], relative: bool) -> str:
    """Say among which cells the best is marked, to follow 'marks the best'."""
    symbols = [name if name in ESTIMATOR else words.symbol(name).lower() for name in rivals]
    among = f"{joined(symbols)} in each case"
    for side, names in (("column", pivot.rows), ("row", pivot.columns)):
        if {*names}.intersection(pivot.differing) == {*rivals}:
            among = f"of each {side}"
    marked = [reading for reading in pivot.readings.values() if reading.best]
    nearest = "the one whose own value is nearest" if relative else "the nearest"
    if marked and all(reading.quantity.words == "mean estimate" for reading in marked):
        return f"{among} ({nearest} to the true value)"
    aims = [*{reading.aim or 0.0 for reading in marked}]
    is_a_target = len(aims) == 1 and math.isfinite(aims[0])
    return f"{among} ({nearest} to {aims[0]:g})" if is_a_target else among


def _notation(request: TableRequest, pivot: Pivot) -> Iterator[str]:
    """Say what the parameters' subscripts stand for, and the truth of a lone parameter."""
    readings, names = [*pivot.readings.values()], request.study.config.covariates or []
    coefficients = [each for each in readings if each.levels["coefficient"]]
    if coefficients:
        last, scenario = coefficients[-1], coefficients[-1].cell.scenario
        a, component = int(last.levels["coefficient"]), f" in component {last.levels['component']}"
        # A category makes several columns, whose names the study does not keep.
        are_named = len(names) == scenario.q - scenario.intercept
        covariate = names[a - 1] if are_named and a else f"covariate {a}"
        what = f"the coefficient of {covariate}" if a else "the intercept"
        if scenario.J > 1 or names:
            yield f"{_symbol(last, scenario.J > 1)} is {what}{component if scenario.J > 1 else ''}."
        if are_named and "coefficient" in pivot.differing and names[1:]:
            yield f"The covariates are, in order, {joined(names)}."
    for name in dict.fromkeys(f"{each.levels['parameter']}s" for each in readings):
        if name in BLOCKS and name not in _FAMILIAR_BLOCKS:
            yield f"{BLOCKS[name].symbol} is the {BLOCKS[name].singular}."
    if _is_of_one_parameter(pivot) and (truths := _truths(readings)):
        yield f"{'Its' if coefficients else 'The'} true value is {truths.replace(' / ', ' or ')}."
    listed = listed_options(reading.cell.entry for reading in readings)
    if len(listed) > 1 and OPTION in pivot.rows + pivot.columns:
        each = (f"{symbol} for {joined(titles)}" for symbol, titles in listed.items())
        yield f"The option that varies is {'; '.join(each)}."
    if "chosen_J" not in pivot.differing and (J := readings[0].levels["chosen_J"]):
        yield f"The share is that of J = {J}."


def _notes(request: TableRequest, readings: list[Reading]) -> Iterator[str]:
    """Explain each caution that some cell has."""
    if (caption := request.entry.caption) and "replicate" not in caption:
        yield f"Each value is from {replicates_text(each.replicates for each in readings)}."
    readings = readings + [each.in_brackets for each in readings if each.in_brackets]
    missing = max((1 - r.replicates / r.stored for r in readings if r.incomplete), default=0)
    causes = [TROUBLE] if any(reading.troubled for reading in readings) else []
    if missing:
        share = f"up to {math.ceil(round(100 * missing, 6))}% of the replicates"
        causes.append(f"{share} have no value and are left out, which may flatter the result")
    if causes:
        yield f"In cells marked !, {', or '.join(causes)}."
    if missing and request.reference:
        yield "Each comparison is on the replicates that both methods have."
    if missing and any(reading.best for reading in readings):
        yield "In marking the best, a missing value counts as the worst."
    if unreliable := [reading for reading in readings if reading.unreliable]:
        yield (
            "A few replicates decide a value marked ?, so neither it nor its error can be trusted."
        )
        if not unreliable[0].quantity.parts:
            yield "The median is a safer guide."
        elif any(r.levels["coefficient"] and not r.quantity.of_intervals for r in unreliable):
            yield "The median of SSE(β) is a safer guide."
    if any(reading.unsteady for reading in readings):
        yield "For an n marked ?, the statistic falls short again at a larger n of the grid."
    if request.entry.solve:
        yield "Each n is interpolated between two of the grid, and its error leaves that step out."
        if any(reading.aim == 0 for reading in readings):
            yield "A bias is taken without its sign."
    if any(reading.beyond == "<" for reading in readings):
        yield "Where < stands, the smallest n of the grid is enough already."
    if any(reading.beyond == ">" for reading in readings):
        yield "Where > stands, the grid does not reach the value. Add a larger n."
    if any(reading.quantity.name == "power" and reading.truth == 0 for reading in readings):
        what = "no n would detect it" if request.entry.solve else "this is the type I error"
        yield f"Where a coefficient is truly 0, {what}."
    if any(math.isnan(reading.value) for reading in readings):
        yield "A dash stands for no value."
    if any(r.quantity.of_intervals and not request.study.has_intervals(r.cell) for r in readings):
        yield "Of the built-in estimators, only ML by EM and EB have intervals."
