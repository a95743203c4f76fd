"""Make a table of a study's results: compute its numbers, arrange them, and write them.

`mixliu table`, a config's `tables`, the summary's presets and the paper's seven tables are all
laid out here. `pivot.py` places the numbers, and `table_notes.py` has the words around them.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mixliu_cli.engine import BLOCKS
from mixliu_cli.errors import InputError
from mixliu_cli.reports.formats.table import Headings, Table, TableCell, TableRow, estimate_texts
from mixliu_cli.reports.study import table_notes
from mixliu_cli.reports.study.descriptions import Description
from mixliu_cli.reports.study.dimensions import Dimensions, Key
from mixliu_cli.reports.study.pivot import Pivot, arrange, idle_dimensions
from mixliu_cli.reports.study.table_notes import symbol_of, truths_text
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.studies.config.entries import TableEntry
from mixliu_cli.studies.statistics.quantities import PARTS, parameter_symbol
from mixliu_cli.studies.statistics.summary import ESTIMATOR
from mixliu_cli.studies.statistics.table_values import SOLVABLE, Reading, solve_for_n, take_readings
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.words import option, told_apart


@dataclass(frozen=True)
class ChosenTable:
    """A finished table of a study's results, with its unrounded numbers and its request."""

    table: Table
    shown: Pivot  # those that the table has
    pivot: Pivot  # all of them, with the dimensions and columns that tell a reader nothing
    request: TableRequest

    def numbers(self) -> pd.DataFrame:
        """Return the table's unrounded numbers as a data frame, for CSV.

        It has the table's rows. The columns of values are followed by those of errors and of marks.
        """
        pivot, readings = self.pivot, self.pivot.readings.values()
        readers: dict[str, Callable[[Any], Any]] = {
            "": lambda reading: math.nan if reading.beyond else reading.value,
            "_se": lambda reading: reading.error,
            "_mark": _mark_words,
        }
        bracketed = {each.in_brackets.quantity.name for each in readings if each.in_brackets}
        for name in bracketed:
            readers[f"_{name}"] = lambda each: each.in_brackets and each.in_brackets.value
            readers[f"_{name}_se"] = lambda each: each.in_brackets and each.in_brackets.error
        if any(math.isfinite(reading.truth) for reading in readings):
            readers["_true"] = lambda reading: reading.truth
        for name in bracketed:
            readers[f"_{name}_mark"] = lambda r: r.in_brackets and _mark_words(r.in_brackets)
        rows, columns = ([*map(self.request.plain_name, s)] for s in (pivot.rows, pivot.columns))
        names = [_column_name(columns, key) for key in pivot.column_keys]
        lines = [
            [*key, *(each and read(each) for read in readers.values() for each in pivot.along(key))]
            for key in pivot.row_keys
        ]
        header = [*rows, *(name + end for end in readers for name in names)]
        return pd.DataFrame(lines, columns=told_apart(header))


def _column_name(dimensions: list[str], key: Key) -> str:
    levels = [(name, level) for name, level in zip(dimensions, key, strict=True) if level]
    words = (level if name in ESTIMATOR else f"{name}={level}" for name, level in levels)
    return " ".join(words) or "value"


def choose_table(study: StoredStudy, entry: TableEntry) -> ChosenTable:
    """Compute a table of a study's results, as `mixliu table` or a config asks for it.

    Parameters:
        study: the stored results.
        entry: the table's measures, statistics, rows, columns, filters and reference.

    Returns:
        The table as text that any format can write, with its caption and notes, and its unrounded
            numbers.

    Raises:
        InputError: the request names something that the study lacks, or selects no values.
    """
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
    """Arrange computed numbers into a table as the request says, with its caption and notes."""
    entry, study = request.entry, request.study
    words = Dimensions(study.config, {**_titles(request), **request.titles})
    idle = idle_dimensions(request, readings)
    # Copies, because each arrangement marks its own best readings.
    whole = arrange(request, words, [*map(copy, readings)] if idle else readings)
    arranged = arrange(request, words, readings, without=idle) if idle else whole
    pivot, readings = arranged.without_idle_columns(), [*arranged.readings.values()]

    stubs, labels, inner = _side_text(words, pivot, down=True)
    _, headings, _ = _side_text(words, pivot, down=False)
    if not pivot.columns:
        headings = [(SOLVABLE if entry.solve else request.quantities[0].heading,)]
    rows = [
        TableRow(
            texts, [_cell(each, entry) if each else TableCell("") for each in pivot.along(key)]
        )
        for key, texts in zip(pivot.row_keys, labels, strict=True)
    ]
    shown = [*pivot.rows, *pivot.columns, entry.solve or ""]
    description = Description.of(study, (reading.cell for reading in readings), shown)
    scored = {each.levels["parameter"] + "s" for each in readings if each.levels["parameter"]}
    scored |= {quantity.measure for quantity in request.quantities}
    table = Table(
        stubs,
        headings,
        rows,
        title=entry.caption or table_notes.caption(request, pivot),
        label=entry.label or table_notes.label(request, whole),
        errors=table_notes.errors_text(request),
        bracketed=bool(request.brackets),
        rivals=table_notes.rivals_text(words, arranged, bool(request.reference)),
        notes=[*table_notes.notes(request, arranged, pivot), *description.caveats(scored)],
        advice=[*table_notes.advice(request, arranged)],
        setting=" ".join([*table_notes.notation(request, pivot), *description.setting()]),
        explained=entry.notes,
        inner=inner,
    )
    return ChosenTable(table, pivot, whole, request)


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


def _side_text(
    words: Dimensions, pivot: Pivot, down: bool
) -> tuple[list[str], list[Headings], int]:
    """Return the text of a table's row labels if `down`, or else of its column headings.

    The results are the dimensions' names; each row's or column's labels; and how many of a row's
    last labels must stay beside its cells on a narrow page. Parameters get one symbol each, such as
    β₁₂, with their true values, and those two stay together.
    """
    names, keys = (pivot.rows, pivot.row_keys) if down else (pivot.columns, pivot.column_keys)
    write, parts = words.label if down else words.heading, [n for n in names if n in PARTS]
    if any(name in pivot.differing and name not in names for name in PARTS):
        parts = []
    side: list[tuple[str, list[str]]] = []
    inner_from = None
    for at, name in enumerate(names):
        if name not in parts:
            side.append((words.symbol(name), [write(name, key[at]) for key in keys]))
        elif name == parts[-1]:
            symbols, *truths = _parameter_text(pivot, down)
            inner_from = len(side) if truths else None
            side += [symbols, *truths]
    texts = [tuple(each[place] for _, each in side) for place in range(len(keys))]
    return [stub for stub, _ in side], texts, 1 if inner_from is None else len(side) - inner_from


def _parameter_text(pivot: Pivot, down: bool) -> list[tuple[str, list[str]]]:
    """Return the parameter symbols of a table's rows if `down`, or else of its columns.

    The result is a list of (heading, texts). True values follow in a second item for rows, and are
    joined to the symbols for columns.
    """
    along: dict[Key, list[Reading]] = defaultdict(list)
    for row in pivot.row_keys:
        for column, reading in zip(pivot.column_keys, pivot.along(row), strict=True):
            along[row if down else column] += [reading] if reading else []
    lines = [along[key] for key in (pivot.row_keys if down else pivot.column_keys)]
    of_mixtures = any(reading.cell.scenario.J > 1 for reading in pivot.readings.values())
    symbols = [symbol_of(line[0], of_mixtures) for line in lines]
    truths = [*map(truths_text, lines)]
    if not down:
        symbols = [" = ".join(filter(None, pair)) for pair in zip(symbols, truths, strict=True)]
    return [("Parameter", symbols), *([("True", truths)] if down and any(truths) else [])]


def _is_doubtful(reading: Reading) -> bool:
    """Tell whether many of a number's fits failed or coincide, or some replicates are left out."""
    return reading.troubled or reading.incomplete


def _is_unreliable(reading: Reading) -> bool:
    """Tell whether a few replicates decide a number, or it is an n that a larger n contradicts."""
    return reading.unreliable or reading.unsteady


def _cautions(reading: Reading) -> str:
    return "!" * _is_doubtful(reading) + "?" * _is_unreliable(reading)


def _mark_words(reading: Reading) -> str:
    words = {
        "best": reading.best,
        "tied": reading.tied,
        "doubtful": _is_doubtful(reading),
        "unreliable": _is_unreliable(reading),
        f"{reading.beyond}{reading.value:.0f}": reading.beyond,
    }
    return " ".join(word for word, holds in words.items() if holds)


def _cell(reading: Reading, entry: TableEntry) -> TableCell:
    digits = 0 if entry.solve else entry.digits
    error = reading.error if entry.errors and not entry.brackets else math.nan
    value, beside = estimate_texts(reading.value, error, digits)
    cell = TableCell(reading.beyond + value, beside, reading.best, reading.tied, _cautions(reading))
    if not (other := reading.in_brackets) or not (other.replicates or reading.replicates):
        return cell
    beside, _ = estimate_texts(other.value, other.error, digits)
    # A ! speaks of the whole cell, so one is enough.
    cautions = "?" * _is_unreliable(other) if _is_doubtful(reading) else _cautions(other)
    return cell._replace(error=beside, error_cautions=cautions)
