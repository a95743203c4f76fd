"""Write CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

_ROWS_PER_PIECE = 50_000
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
# Where the list separator is a semicolon, a spreadsheet starts a new cell in mid-text.
_FORMULA_WITHIN = re.compile(r"(?<=[;\t\r\n])(?=[ \"]*[=+\-@])")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?|[0-9]*\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def to_csv(columns: Any) -> str:
    """Return a data frame without its index, or a dict of arrays, as the text of a CSV file.

    Numbers keep every digit, what is missing or masked is empty, and no text can become a formula.
    """
    return "".join(csv_pieces(columns))


def csv_pieces(columns: Any) -> Iterator[str]:
    """Yield the CSV text of a data frame or a dict of arrays in pieces, to save memory."""
    names = [_defuse(name) for name in columns]
    arrays = [_as_array(values) for _, values in columns.items()]
    yield _lines([names])
    for first in range(0, len(arrays[0]) if arrays else 0, _ROWS_PER_PIECE):
        cells = [_cells(array[first : first + _ROWS_PER_PIECE]) for array in arrays]
        yield _lines(zip(*cells, strict=True))


def _as_array(values: Any) -> np.ndarray:
    """Convert a column to a NumPy array, with pandas' missing values, such as NA, masked."""
    plain = isinstance(getattr(values, "dtype", None), np.dtype) and values.dtype.kind in "biuf"
    if plain or not hasattr(values, "isna"):
        return np.asanyarray(values)
    return np.ma.masked_array(values.to_numpy(object), values.isna())


def _cells(array: np.ndarray) -> list[Any]:
    if array.dtype.kind not in "biuf":
        cells = array.tolist()
        texts = {cell: _defuse(cell) for cell in set(cells) if isinstance(cell, str)}
        return [None if cell != cell else texts.get(cell, cell) for cell in cells]
    shown = array.astype(str) if array.dtype == np.float32 else array
    return np.ma.masked_where(np.isnan(array), shown).tolist()


def _lines(rows: Any) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _defuse(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula, such as '=A1'."""
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return cell
    return ("'" if _FORMULA.match(cell) else "") + _FORMULA_WITHIN.sub("'", cell)
