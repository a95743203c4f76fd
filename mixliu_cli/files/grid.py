"""Split a text file or a workbook into a grid of cells, before any header is looked for.

A grid is a data frame of stripped text, indexed by the line (or the sheet's row) that each row
came from. It has no empty rows. An empty cell is "", and a cell beyond its line's end is null.
"""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from mixliu_cli.errors import InputError

TEXT = "string[pyarrow]"
WHITESPACE = " "

# In order of preference: where semicolons and commas fit equally well, the commas are decimal.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_ROWS_PER_BATCH = 20_000
_LINE = re.compile(r".*\n|.+")
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_REMARK_MARKS = ("# ", "```")
_WORD = re.compile(r"\s*[^-+.,\d\s]")

Row = tuple[int, list[str]]


def split_text(text: str, path: Path) -> tuple[pd.DataFrame, str]:
    """The grid of a delimited or whitespace table, and its separator."""
    # numpy.savetxt writes its header as a comment.
    text = text.removeprefix("# ")
    hint = _SEPARATOR_HINT.match(text)
    sample = [line for line in islice(_lines(text), _SAMPLE_LINES) if line.strip()]
    separator = hint[1] if hint else _find_separator(sample)
    width, _ = _usual_width(_sample_rows(sample, separator))
    rows = _numbered_rows(text, separator, path)
    return _as_grid(row for row in rows if not _is_remark(row[1], width)), separator


def split_workbook(content: bytes, path: Path) -> dict[str, pd.DataFrame]:
    """The grid of each visible sheet, by its name."""
    import openpyxl

    try:
        # openpyxl warns of every style and extension that it does not know.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _as_grid(_sheet_rows(sheet)).fillna("") for sheet in visible}
    except MemoryError:
        raise
    except Exception as error:  # A damaged workbook can fail in zipfile, XML or openpyxl itself.
        raise InputError(
            f"{path} is an archive, but not a readable .xlsx workbook ({error}). "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, ["" if value is None else str(value) for value in values]


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _split(lines: Iterable[str], separator: str) -> Any:
    if separator != WHITESPACE:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)
    spaced = (line.replace("\t", " ").replace('\\"', '""').strip() for line in lines)
    return csv.reader(spaced, delimiter=WHITESPACE, skipinitialspace=True)


def _numbered_rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader = _split(_lines(text), separator)
    line = 1
    try:
        for cells in reader:
            # An open quote takes in the lines below it, and their rows would be lost unnoticed.
            if reader.line_num > line and _holds_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell runs on and on. Close or remove its quotation mark."
        ) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell has several lines that each look like a row of the table."""
    later_lines = [line for cell in cells for line in cell.split("\n")[1:] if line]
    return bool(later_lines) and all(
        line.count(separator) >= max(1, len(cells) - 1) and any(map(str.isdigit, line))
        for line in later_lines
    )


def _is_remark(cells: list[str], width: int) -> bool:
    return len(cells) != width and " ".join(cells[:2]).startswith(_REMARK_MARKS)


def _sample_rows(sample: list[str], separator: str) -> list[list[str]]:
    try:
        return list(_split((line for line in sample if not line.startswith("# ")), separator))
    except csv.Error:
        return []


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of cells in a row (the larger, in a tie), and the rows that have it."""
    counts = Counter(map(len, rows))
    return max(counts.items(), key=lambda item: (item[1], item[0]), default=(0, 0))


def _find_separator(sample: list[str]) -> str:
    """The delimiter that splits the most lines alike and leaves a header; else whitespace."""
    scores = {}
    for separator in _DELIMITERS:
        rows = _sample_rows(sample, separator)
        width, count = _usual_width(rows)
        if width > 1:
            scores[separator] = (_has_header(rows, width), count)
    best = max(scores, key=scores.__getitem__, default=None)
    if best and scores[best][0]:
        return best
    rows = _sample_rows(sample, WHITESPACE)
    if _usual_width(rows)[0] > 1:
        return WHITESPACE
    # One column under a name: any comma in it is a decimal comma.
    return best if best and not _WORD.match(sample[0]) else "\t"


def _has_header(rows: list[list[str]], width: int) -> bool:
    # R leaves the row names' column out of the header.
    return any(len(row) >= max(2, width - 1) and any(map(_WORD.match, row)) for row in rows)


def _as_grid(rows: Iterator[Row]) -> pd.DataFrame:
    # In batches, because a Python string takes several times the memory of an Arrow one.
    batches = []
    while batch := dict(islice(rows, _ROWS_PER_BATCH)):
        columns = (pd.Series(column, dtype=TEXT) for column in zip_longest(*batch.values()))
        stripped = {at: column.str.strip().array for at, column in enumerate(columns)}
        cells = pd.DataFrame(stripped, index=list(batch))
        batches.append(cells[cells.fillna("").ne("").any(axis=1)])
    return pd.concat(batches).astype(TEXT) if batches else pd.DataFrame()
