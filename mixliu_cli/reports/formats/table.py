"""A table of results, whatever its format. It holds plain text, which each format escapes."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

Headings = tuple[str, ...]


class TableCell(NamedTuple):
    """One cell of a table: a number as text, with its error and its marks."""

    value: str
    error: str = ""  # or the statistic that is in brackets
    best: bool = False
    tied: bool = False  # with the best
    cautions: str = ""  # marks that the table's notes explain
    stressed: bool = False  # whether its caution is one that a reader must not overlook
    error_cautions: str = ""  # marks that concern the statistic in brackets, and not the value

    @property
    def bold(self) -> bool:
        return self.best or self.stressed

    @property
    def beside(self) -> str:
        """The text beside the cell's value: its error, or a second statistic with its marks."""
        return self.error and self.error + self.error_cautions


class TableRow(NamedTuple):
    """One row of a table: the labels at its left, and its cells."""

    labels: Headings
    cells: list[TableCell]


class Span(NamedTuple):
    """One heading, with the range of neighbouring columns that it stands over."""

    heading: str
    start: int
    stop: int


class Notation(NamedTuple):
    """How one output format shows errors, the best value and ties, as phrases for table notes.

    An example is 'Bold', as in 'Bold marks the best of each row'.
    """

    error: str
    best: str
    tied: str


@dataclass(frozen=True)
class Table:
    """A finished table of plain text, ready for any format: headings, rows, title and notes."""

    stubs: list[str]  # the headings of the rows' labels
    columns: list[Headings]  # each one's headings, from the top down
    rows: list[TableRow]
    title: str = ""  # a table without one is plain, and stands within a text
    label: str = ""  # for references to it; without one, LaTeX gives it no number
    errors: str = "Monte Carlo standard errors"  # what stands beside each value
    bracketed: bool = False  # whether that is another statistic
    rivals: str = "of each row"  # among which the best is marked
    notes: list[str] = field(default_factory=list)  # facts, fit for a manuscript
    advice: list[str] = field(default_factory=list)  # to the user, so only a terminal shows it
    setting: str = ""  # what was held fixed, for a table that is read by itself
    explained: bool = True  # whether anything at all is written under it
    inner: int = 1  # how many of the last labels stay beside their cells, however narrow the page

    @property
    def levels(self) -> range:
        return range(len(self.columns[0]) if self.columns else 0)

    def spans(self, level: int) -> list[Span]:
        """Return the headings at this `level`, from the top, with the columns that each spans."""
        return spans(self.columns, level)

    def has(self, part: str) -> bool:
        """Tell whether any cell has this field set, such as 'error' or 'best'."""
        return any(any(map(attrgetter(part), row.cells)) for row in self.rows)

    def footnotes(self, notation: Notation, advising: bool = False) -> list[str]:
        """Return the paragraphs that go under the table: its key and notes, then its setting.

        With `advising`, the advice to the user is included, which only a terminal shows.
        """
        key = []
        if self.has("error"):
            key.append(f"{self.errors} {'is in brackets' if self.bracketed else notation.error}.")
        if self.has("best") or self.has("tied"):
            key.append(f"{notation.best} marks the best {self.rivals}.")
        if self.has("tied"):
            key.append(f"{notation.tied} marks those that the paired error cannot tell from it.")
        notes = " ".join([*key, *self.notes, *(self.advice if advising else ())])
        return [*filter(None, [notes, self.setting])] if self.explained else []

    def only(self, places: Sequence[int]) -> "Table":
        """Return the table with only the columns at these indices."""
        rows = [TableRow(labels, [cells[place] for place in places]) for labels, cells in self.rows]
        return replace(self, columns=[self.columns[place] for place in places], rows=rows)

    def without_errors(self) -> "Table":
        """Return the table without the errors, or second statistics, beside its values."""
        rows = [
            TableRow(labels, [c._replace(error="") for c in cells]) for labels, cells in self.rows
        ]
        return replace(self, rows=rows)


def spans(columns: Sequence[Headings], level: int) -> list[Span]:
    """Return the headings at one `level` of a table, with the range of columns under each.

    Neighbouring columns share a heading if they agree at this level and at all those above it.
    """
    found, start = [], 0
    for headings, run in groupby(column[: level + 1] for column in columns):
        found.append(Span(headings[-1], start, start := start + len([*run])))
    return found


def group_starts(columns: Sequence[Headings]) -> list[int]:
    """Return the index of each column that begins a new group of columns, after the first.

    A group is the columns under one heading, such as the bias and the SD of one method.
    """
    for level in reversed(range(len(columns[0]) - 1 if columns else 0)):
        if len(groups := spans(columns, level)) < len(columns):
            return [group.start for group in groups[1:]]
    return []


def without_repeats(rows: Sequence[TableRow]) -> Iterator[TableRow]:
    """Yield the rows with each outer label left blank where it repeats the one above."""
    above: Headings = ()
    for labels, cells in rows:
        shown = ["" if labels[:i] == above[:i] else label for i, label in enumerate(labels, 1)]
        yield TableRow(tuple(shown), cells)
        above = labels


def plain_table(headers: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> Table:
    """Make a table of text, whose first `labels` columns hold words and the others numbers."""
    body = [TableRow(tuple(row[:labels]), [*map(TableCell, row[labels:])]) for row in rows]
    return Table([*headers[:labels]], [(header,) for header in headers[labels:]], body)


def named_level(name: str, level: str) -> str:
    """Write a factor's level with its name, as in 'ρ = 0.9' and 'Errors: normal'."""
    return f"{name} = {level}" if re.fullmatch(r"[-+\d.e]+", level) else f"{name}: {level}"


def estimate_texts(value: float, error: float, decimals: int | None = None) -> tuple[str, str]:
    """Write a value and its Monte Carlo error, to the same decimal place where that can be.

    Without `decimals`, the value has three significant digits, or fewer if its error leaves the
    last ones no meaning. An error is never shown as 0, and is left out if it is only rounding.
    """
    if math.isnan(value):
        return "–", ""
    size, is_fixed = abs(value), decimals is not None and abs(value) < 1e6
    if not error > 1e-12 * size:
        return f"{value:z.{decimals}f}" if is_fixed else short(value), ""
    # The place of the error's first digit. The factors here allow for rounding up to a 10.
    first = -math.floor(math.log10(min(1.05 * error, 1e300)))
    if decimals is not None and is_fixed:
        shown = decimals if error > 0.5 * 10.0**-decimals else first
        beside = f"{error:.{shown}f}" if shown <= decimals + 3 else short(error, 1)
        return f"{value:z.{decimals}f}", beside
    if max(size, error) < 99_999.5:
        third = 2 - math.floor(math.log10(1.0005 * size or 1e-300))
        decimals = max(min(third, first + 1), 0)
        if max(decimals, first) <= 6:
            beside = f"{error:.{max(decimals, first)}f}"
            return without_zero(f"{value:z.{decimals}f}"), without_zero(beside)
    return short(value), short(error, 2 if error >= 1 else 1)


def short(value: float, digits: int = 3) -> str:
    """Write a number to this many significant digits, in few characters: .0123, 16.3, 1.2e5."""
    if value == 0 or not math.isfinite(value):
        return f"{value:zg}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if -4 <= exponent < 5:
        return without_zero(f"{value:.{max(digits - 1 - exponent, 0)}f}")
    mantissa, _, power = f"{value:.{min(digits, 2) - 1}e}".partition("e")
    return f"{mantissa}e{int(power)}"


def without_zero(number: str) -> str:
    """Drop the zero before a decimal point: 0.25 becomes .25."""
    return number.replace("0.", ".", 1) if number.startswith(("0.", "-0.")) else number
