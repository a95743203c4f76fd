"""Read cells of text as numbers, with a decimal point or a decimal comma."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

# "None" is left out on purpose: it is a common level of a factor.
MISSING = ["", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"]

_SPACES = " \u00a0\u202f'’"  # All of these are used between thousands.
_OTHER_MARK = {".": ",", ",": "."}


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACES}][0-9]{{3}})+"
    digits = rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return rf"(?:[-+−]?(?:(?:{digits})(?:[eE][-+−]?[0-9]+)?|[iI]nf(?:inity)?|INF))"


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}
_EITHER_NUMBER = re.compile("|".join(_NUMBER.values()))
_THOUSANDS_OR_DECIMAL = r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_EITHER_NUMBER.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is like 1,234, whose value depends on the decimal mark."""
    return bool(re.fullmatch(_THOUSANDS_OR_DECIMAL, cell))


def is_missing(cells: pd.Series) -> np.ndarray:
    return (cells.isna() | cells.str.lower().isin(MISSING)).to_numpy(bool)


def find_decimal_mark(cells: pd.Series, semicolons: bool) -> str | None:
    """The mark that most of the cells use, or None if they leave it open."""
    point, comma = (cells.str.fullmatch(_NUMBER[mark]) for mark in ".,")
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    # 1.234 and 1,234 fit both marks. Each counts where it is the usual way to write a fraction.
    ambiguous = cells[cells.str.fullmatch(_THOUSANDS_OR_DECIMAL)]
    if semicolons:
        commas += ambiguous.str.contains(",", regex=False).sum()
    else:
        points += ambiguous.str.contains(".", regex=False).sum()
    if points == commas == 0:
        return None
    return "," if commas > points else "."


def parse_numbers(cells: pd.Series, mark: str | None) -> np.ndarray:
    """The cells' values, correctly rounded, with NaN for each cell that is not a number."""
    if mark != ",":
        with suppress(pa.ArrowInvalid):
            return _cast(cells)
    readable = cells.str.fullmatch(_NUMBER[mark or "."]).fillna(False)
    if mark is None:
        readable &= ~cells.str.contains(",", regex=False).fillna(False)
    mark = mark or "."
    plain = cells.where(readable).str.replace(f"[{_OTHER_MARK[mark]}{_SPACES}]", "", regex=True)
    return _cast(plain.str.replace(mark, ".", regex=False).str.replace("−", "-", regex=False))


def _cast(cells: pd.Series) -> np.ndarray:
    return np.array(pa.array(cells).cast(pa.float64()), dtype=float)
