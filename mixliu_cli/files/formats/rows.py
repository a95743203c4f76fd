"""Find the right sheet, the header row and the data rows in a text file or a workbook."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Column, Table, fold, one_line
from mixliu_cli.files.numerals import is_missing, is_number
from mixliu_cli.words import option, suggest

log = logging.getLogger(__name__)

MOST_COLUMNS = 50_000
_HEADER_ROWS = 100
_TOP_ROWS, _TOP_CELLS = 1000, 30_000
_CELLS_PER_BATCH = 200_000


class Row(NamedTuple):
    """One row's cells as text, with its line number in the file."""

    line: int
    cells: list[str]  # stripped, and not all empty


@dataclass(frozen=True)
class Header:
    """A table's header row: the columns' names, with the first rows of data below them."""

    names: list[str]  # "" for a column without a name
    line: int
    body: list[Row]  # the first rows below it
    width: int  # the cells that most of those rows have
    notices: list[str]


def take_top(rows: Iterator[Row]) -> list[Row]:
    """Take and return the first rows from `rows`, enough to find the header among them."""
    top, cells = [], 0
    for row in islice(rows, _TOP_ROWS):
        top.append(row)
        cells += sum(map(bool, row.cells))
        if cells > _TOP_CELLS and len(top) >= 10:
            break
    return top


def count_wanted(names: Iterable[str], wanted: Sequence[str]) -> int:
    """Count the `wanted` column names that are among `names`, ignoring case and spacing."""
    return len({fold(one_line(name)) for name in names if name} & set(map(fold, wanted)))


def usual_width(rows: Iterable[list[str]]) -> tuple[int, int]:
    """Return the commonest number of cells in a row, and how many rows have that number.

    A tie goes to the larger number.
    """
    counts = Counter(map(len, rows))
    return max(counts.items(), key=lambda item: (item[1], item[0]), default=(0, 0))


def find_header(top: list[Row], path: Path, wanted: Sequence[str]) -> Header:
    """Find the header among a file's `top` rows, or raise `InputError`.

    It is the row with the most `wanted` column names, and among such rows the one with most words.
    """
    if not top:
        raise InputError(f"{path} is empty.")
    scores = {
        at: (found, sum(not is_number(cell) for cell in cells if cell))
        for at, (_, cells) in enumerate(top[:_HEADER_ROWS])
        if (found := count_wanted(cells, wanted)) or not any(map(is_number, cells))
    }
    if not scores:
        with_names = f" with {', '.join(map(repr, wanted))}" if wanted else ""
        raise InputError(
            f"{path} has no header{with_names}. Put the columns' names in the first row."
        )
    at = max(scores, key=scores.__getitem__)
    line, names, body = top[at].line, list(map(one_line, top[at].cells)), top[at + 1 :]
    if not body:
        raise InputError(f"{path} has no rows of data below its header.")
    if len(names) > MOST_COLUMNS:
        raise InputError(
            f"{path} has {len(names):,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Save the columns that you need."
        )
    notices = [f"{path}: skipped what is above the header on line {line}."] if at else []
    if _has_row_names(names, body):
        notices.append(f"{path}: the header is one name short, so column 1 is taken as row names.")
        names = ["", *names]
    return Header(names, line, body, usual_width(row.cells for row in body)[0], notices)


def collect(
    header: Header, rows: Iterable[Row], path: Path, mark: str | None, sheet: str | None = None
) -> Table:
    """Gather the rows below the header into a `Table`. Columns without a name are dropped.

    `mark` is the file's decimal mark, if it is known.
    """
    for notice in header.notices:
        log.info(notice)
    named = [at for at, name in enumerate(header.names) if name]
    if not named:
        raise InputError(f"{path} has no header. Put the columns' names in the first row.")
    checked = _checked(header, named[-1] + 1, rows, path)
    lines, batches = [], []
    # In batches, because a Python string takes several times the memory of a numpy one.
    while batch := list(islice(checked, _CELLS_PER_BATCH // len(header.names) + 1)):
        lines.append(np.array([row.line for row in batch]))
        batches.append([np.array([row.cells[at] for row in batch], dtype="T") for at in named])
    columns = [Column.of_texts(())] * len(header.names)
    for at, pieces in zip(named, zip(*batches, strict=True), strict=True):
        columns[at] = Column.of_texts(np.concatenate(pieces))
    numbers = np.concatenate(lines)
    return Table(path, header.names, columns, len(numbers), mark, numbers, sheet)


def _has_row_names(names: list[str], body: list[Row]) -> bool:
    """Return whether each row begins with a label that the header does not name, as R's do.

    Rows that end in a separator, or in a note, are also one cell longer than the header.
    """
    longer = [row.cells for row in body if len(row.cells) == len(names) + 1]
    firsts, lasts = [cells[0] for cells in longer], [cells[-1] for cells in longer if cells[-1]]
    if len(longer) <= 0.9 * len(body) or len(set(firsts)) < len(firsts) or not lasts:
        return False
    are_labels = all(first.isdecimal() or not is_number(first) for first in firsts)
    if all(is_number(last) or is_missing(last) for last in lasts):
        return are_labels and 2 * len(lasts) > len(longer)
    return are_labels and len(lasts) > 0.9 * len(longer)


def _checked(header: Header, fewest: int, rows: Iterable[Row], path: Path) -> Iterator[Row]:
    """Yield the rows, but raise `InputError` at one with too few or too many cells.

    Its cells may have slipped into the wrong columns. A row needs at least `fewest`.
    """
    expected, noted = len(header.names), False
    for number, row in enumerate(rows, start=1):
        found = len(row.cells)
        if found >= fewest and not (found > expected and any(row.cells[expected:])):
            yield row
            continue
        place = f"{path}, row {number} (line {row.line})"
        beyond = list(filter(None, row.cells[expected:]))
        # No slip made this row longer, since the others have as many cells.
        if beyond and found == header.width and not any(map(is_number, beyond)):
            if not noted:
                message = "%s: ignored '%s', and any other text after the header's last column."
                log.warning(message, place, beyond[0][:60])
            noted = True
            yield row
            continue
        remedy = (
            "Name every column, and put quotation marks around a value that contains the "
            "separator, such as 1,5."
            if beyond
            else "Write NA for a missing value, and remove any note below the table."
        )
        raise InputError(
            f"{place}: expected {expected} cells, as in the header, but found {found}. {remedy}"
        )


def choose_sheet(
    path: Path, sheets: Sequence[str], asked: str | None, score: Callable[[str], int | None]
) -> str:
    """Return the name of the sheet to read: the one `asked` for, or else the best.

    The best is the first with the highest `score`, which is None for an empty sheet.
    """
    if asked is not None:
        for sheet in sorted(sheets, key=lambda sheet: sheet != asked):
            if fold(sheet) == fold(asked):
                return sheet
        raise InputError(f"{path} has no visible sheet '{asked}'. {suggest(asked, sheets)}")
    if len(sheets) == 1:
        return sheets[0]
    scores = {sheet: found for sheet in sheets if (found := score(sheet)) is not None}
    if not scores:
        raise InputError(f"{path} is empty.")
    most = max(scores.values())
    first, *others = (sheet for sheet, found in scores.items() if found == most)
    if others:
        message = "%s: reading sheet '%s', not '%s'. Choose with %s."
        log.warning(message, path, first, "', '".join(others), option("sheet"))
    return first
