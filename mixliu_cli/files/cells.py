"""`Table` and `Column`: a file's contents in the form that every format's reader returns.

The columns have names, but it is not yet decided whether they hold numbers, dates or levels.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.dates import format_seconds
from mixliu_cli.files.numerals import format_number
from mixliu_cli.words import nearest_word, suggest

_MOST_NAMES_OFFERED = 40
# A terminal's colour codes, and characters that have no width.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x1b\u00ad\u200b\u200e\u200f\u2060\ufeff]")


class Labels(NamedTuple):
    """A column's cells as text, stored as the distinct texts and each row's index among them.

    Each distinct text then needs to be parsed only once.
    """

    texts: list[str]
    codes: np.ndarray  # (n,) each row's position in `texts`

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        """Make `Labels` from a column's cells, with the distinct texts in order of appearance."""
        positions: dict[str, int] = {}
        codes = np.fromiter((positions.setdefault(cell, len(positions)) for cell in cells), int)
        return cls(list(positions), codes)

    def rewritten(self, change: Callable[[str], str]) -> Self:
        """Return the labels with `change` applied to each text, merging any that become equal."""
        merged = self.of(map(change, self.texts))
        return type(self)(merged.texts, merged.codes[self.codes])

    def at(self, row: int) -> str:
        """Return the text of the cell in this row, counted from 0."""
        return self.texts[self.codes[row]]


@dataclass(frozen=True)
class Column:
    """One column of a table: its cells as text, and as numbers too if the file stores numbers."""

    load_labels: Callable[[], Labels]  # put off, since most columns of a large file never need it
    numbers: np.ndarray | None = None  # if the file leaves no doubt of them; NaN where missing
    categories: tuple[str, ...] = ()  # in order, if the file declares the column a factor
    load_sample: Callable[[], Labels] | None = None  # from all along it, to tell its kind by

    @classmethod
    def of_texts(cls, cells: Sequence[str] | np.ndarray) -> Self:
        """Make a column from cells of text."""
        return cls(lambda: Labels.of(cells).rewritten(str.strip))

    @classmethod
    def of_numbers(cls, numbers: np.ndarray, value_labels: dict[float, str] | None = None) -> Self:
        """Make a column from numbers. It is a factor if `value_labels` names every one of them."""
        names = {code: label.strip() for code, label in (value_labels or {}).items() if label}

        def load_labels() -> Labels:
            values, codes = np.unique(numbers, return_inverse=True)
            texts = [names.get(value) or format_number(value) for value in values.tolist()]
            return Labels(texts, codes).rewritten(str)

        labelled = names and np.isin(numbers[~np.isnan(numbers)], list(names)).all()
        categories = tuple(names[code] for code in sorted(names)) if labelled else ()
        return cls(load_labels, numbers.astype(float, copy=False), categories)

    @classmethod
    def of_dates(cls, seconds: np.ndarray) -> Self:
        """Make a column of dates from seconds since 1970, with NaN for a missing date."""

        def load_labels() -> Labels:
            values, codes = np.unique(seconds, return_inverse=True)
            texts = [format_seconds(value) if np.isfinite(value) else "" for value in values]
            return Labels(texts, codes).rewritten(str)

        return cls(load_labels)

    @classmethod
    def of_moments(cls, moments: np.ndarray) -> Self:
        """Make a column of dates from an array of NumPy's datetime64."""
        return cls.of_dates((moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"))

    @classmethod
    def of_durations(cls, durations: np.ndarray) -> Self:
        """Make a column of numbers of days from an array of NumPy's timedelta64."""
        return cls.of_numbers(durations / np.timedelta64(1, "D"))

    @cached_property
    def labels(self) -> Labels:
        """The cells as text without outer spaces. An empty cell is ""."""
        return self.load_labels()


@dataclass(frozen=True)
class Table:
    """A table as read from a file or a data frame: named columns, and where each row was.

    The places let an error message point to a cell.
    """

    path: Path
    names: list[str]  # "" for a column without a name, such as row names
    columns: list[Column]
    n_rows: int
    decimal_mark: str | None = None  # None if each column of text must show it
    lines: np.ndarray | None = None  # (n,) each row's line in the file, or row in the sheet
    sheet: str | None = None  # the workbook's sheet, or the R object, that was read
    # The names of the columns of each matrix that is itself a column, as R's data frames allow.
    matrices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Whether it is a caller's data frame, and not a file. Results must then line up with its rows,
    # so none may be dropped, and it holds only the columns that the caller means to be used.
    is_frame: bool = False

    def __len__(self) -> int:
        return self.n_rows

    def has(self, name: str) -> bool:
        """Tell whether the table has a column of this name, ignoring letter case and spacing."""
        return bool(self._positions(name))

    def position(self, name: str) -> int:
        """Return the index of the column of this name, or raise `InputError`.

        Letter case and spacing are ignored, unless they are all that tells two columns apart.
        """
        positions = self._positions(name)
        if not positions:
            named = [*filter(None, self.names)]
            advice = suggest(name, named)
            if len(named) > _MOST_NAMES_OFFERED and nearest_word(name, named) is None:
                advice = f"Its {len(self.names):,} columns begin {', '.join(self.names[:8])}."
            raise InputError(f"{self.source} has no column '{name}'. {advice}")
        if len(positions) > 1:
            numbers = " and ".join(str(position + 1) for position in positions[:2])
            raise InputError(f"{self.source}: columns {numbers} are both '{name}'. Rename one.")
        return positions[0]

    def column(self, name: str) -> Column:
        """Return the column of this name."""
        return self.columns[self.position(name)]

    def spread(self, names: Iterable[str]) -> list[str]:
        """Return these column names, with each matrix's name replaced by its columns' names.

        A data frame from R can hold a whole matrix as one of its columns.
        """
        members = {fold(name): columns for name, columns in self.matrices.items()}
        return [each for name in names for each in members.get(fold(name), [name])]

    @property
    def source(self) -> str:
        """The file's name, and the sheet if it has several, as messages give them."""
        return str(self.path) if self.sheet is None else f"{self.path} ('{self.sheet}')"

    def place(self, row: int, name: str) -> str:
        """Describe a cell's place for a message, as in "data.csv, row 3 (line 4), column 'x'".

        `row` counts from 0 below the header, and `name` is the column's.
        """
        word = "line" if self.sheet is None else "sheet row"
        line = "" if self.lines is None else f" ({word} {self.lines[row]})"
        return f"{self.source}, row {row + 1}{line}, column '{name}'"

    def _positions(self, name: str) -> list[int]:
        alike = self._by_folded_name.get(fold(name), [])
        return [at for at in alike if self.names[at] == name] or alike

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for at, name in enumerate(self.names):
            if name:
                positions.setdefault(fold(name), []).append(at)
        return positions


def one_line(text: str) -> str:
    """Return the text with its line breaks as single spaces, and without invisible characters."""
    return " ".join(_INVISIBLE.sub("", text).split())


def fold(name: str) -> str:
    """Normalise a name for comparison, ignoring letter case, spacing and how accents are stored.

    Dots and underscores count as spaces, so 'Body.Mass' matches 'body mass'.
    """
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()
