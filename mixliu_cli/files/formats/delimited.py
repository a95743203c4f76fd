"""Read a table of text whose cells are separated by a delimiter or by whitespace."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Table
from mixliu_cli.files.formats.rows import Header, Row, collect, find_header, take_top, usual_width
from mixliu_cli.files.numerals import find_decimal_mark

WHITESPACE = " "

# In order of preference: where semicolons and commas fit equally well, the commas are decimal.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_LINE = re.compile(r".*\n|.+")
_SEPARATOR_HINT = re.compile(r'"?sep=([^"\n])"?\n', re.IGNORECASE)
_REMARK_MARKS = ("# ", "```")
_WORD = re.compile(r"\s*[^-+.,\d\s]")


class Dialect(NamedTuple):
    """How a text file is laid out: its separator, header and decimal mark, with its data rows."""

    separator: str
    header: Header
    decimal_mark: str | None
    rows: Iterator[Row]  # all those below the header


def read(text: str, path: Path, wanted: Sequence[str]) -> Table:
    """Parse delimited text, such as CSV, into a table.

    The header is the row with the most `wanted` column names. `path` names the file in messages.
    """
    dialect = find_dialect(text, path, wanted)
    return collect(dialect.header, dialect.rows, path, dialect.decimal_mark)


def find_dialect(text: str, path: Path, wanted: Sequence[str]) -> Dialect:
    """Work out a text file's separator, header row and decimal mark from its first rows."""
    # The csv module's own limit, 128 kB, would refuse a long comment.
    csv.field_size_limit(2**31 - 1)
    # numpy.savetxt writes its header as a comment.
    text = text.removeprefix("# ")
    hint = _SEPARATOR_HINT.match(text)
    sample = [line for line in islice(_lines(text), _SAMPLE_LINES) if line.strip()]
    separator = hint[1] if hint else _find_separator(sample)
    width, _ = usual_width(_sample_rows(sample, separator))
    rows = (row for row in _rows(text, separator, path) if not _is_remark(row.cells, width))
    header = find_header(take_top(rows), path, wanted)
    cells = (cell for row in header.body for cell in row.cells)
    mark = find_decimal_mark(cells, semicolons=separator == ";")
    return Dialect(separator, header, mark, chain(header.body, rows))


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _split(lines: Iterable[str], separator: str) -> Any:
    if separator != WHITESPACE:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)
    spaced = (line.replace("\t", " ").replace('\\"', '""').strip() for line in lines)
    return csv.reader(spaced, delimiter=WHITESPACE, skipinitialspace=True)


def _rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader = _split(_lines(text), separator)
    line = 1
    for cells in reader:
        # An open quote takes in the lines below it, and their rows would be lost unnoticed.
        if reader.line_num > line and _holds_rows(cells, separator):
            raise InputError(
                f"{path}, line {line}: a cell runs on and on. Close or remove its quotation mark."
            )
        if any(stripped := list(map(str.strip, cells))):
            yield Row(line, stripped)
        line = reader.line_num + 1


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Tell whether a cell seems to have swallowed later rows, through an unclosed quotation mark.

    That is so if the cell has several lines, nearly all of which look like rows of data.
    """
    later_lines = [line for cell in cells for line in cell.split("\n")[1:] if line]
    like_rows = sum(
        line.count(separator) >= max(1, len(cells) - 1) and any(map(str.isdigit, line))
        for line in later_lines
    )
    return like_rows > 0.9 * len(later_lines)


def _is_remark(cells: list[str], width: int) -> bool:
    return len(cells) != width and " ".join(cells[:2]).startswith(_REMARK_MARKS)


def _sample_rows(sample: list[str], separator: str) -> list[list[str]]:
    return list(_split((line for line in sample if not line.startswith("# ")), separator))


def _find_separator(sample: list[str]) -> str:
    """Guess the separator of a text file from a `sample` of its lines.

    It is the delimiter that gives a header and the most rows of equal length, or else a space.
    """
    scores = {}
    for separator in _DELIMITERS:
        rows = _sample_rows(sample, separator)
        width, count = usual_width(rows)
        if width > 1:
            scores[separator] = (_has_header(rows, width), count)
    best = max(scores, key=scores.__getitem__, default=None)
    if best and scores[best][0]:
        return best
    if usual_width(_sample_rows(sample, WHITESPACE))[0] > 1:
        return WHITESPACE
    # One column under a name: any comma in it is a decimal comma.
    return best if best and not _WORD.match(sample[0]) else "\t"


def _has_header(rows: list[list[str]], width: int) -> bool:
    # R leaves the row names' column out of the header.
    return any(len(row) >= max(2, width - 1) and any(map(_WORD.match, row)) for row in rows)
