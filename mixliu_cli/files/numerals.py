"""Read cells of text as numbers, with a decimal point or a decimal comma, or as missing."""

import math
import re
from collections.abc import Iterable

# .a to .z are Stata's. "None" is left out on purpose: it is a common level of a factor.
MISSING = r"|\.[a-z]?|na|n/a|nan|null|#n/a|<na>"
_MISSING = re.compile(MISSING, re.IGNORECASE)
_NAMES = ("Na", "Nan", "Null")  # sodium, a person and a genotype

_SPACES = " \u00a0\u202f\u2009'’"  # All of these are used between thousands.
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-")  # as typed in Japanese
_OTHER_MARK = {".": ",", ",": "."}


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACES}][0-9]{{3}})+"
    digits = rf"(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return rf"(?:[-+−]?(?:(?:{digits})(?:[eE][-+−]?[0-9]+)?|[iI]nf(?:inity)?|INF))"


_NUMBER = {mark: re.compile(_number_pattern(mark)) for mark in ".,"}
_EITHER_NUMBER = re.compile("|".join(map(_number_pattern, ".,")))
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_TO_PLAIN = {mark: str.maketrans(mark + "−", ".-", _OTHER_MARK[mark] + _SPACES) for mark in ".,"}


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number, written with a decimal point or a decimal comma."""
    return bool(_EITHER_NUMBER.fullmatch(_narrow(cell)))


def is_ambiguous(cell: str) -> bool:
    """Tell whether the cell is like 1,234 or 1.234, whose value depends on the decimal mark."""
    return bool(_THOUSANDS_OR_DECIMAL.fullmatch(cell))


def is_missing(cell: str, among_words: bool = False) -> bool:
    """Tell whether the cell is empty, or a usual code for a missing value such as NA.

    In a column of text (`among_words`), 'Na', 'Nan' and 'Null' are taken as real values.
    """
    return bool(_MISSING.fullmatch(cell)) and not (among_words and cell in _NAMES)


def find_decimal_mark(cells: Iterable[str], semicolons: bool = False) -> str | None:
    """Return the decimal mark, '.' or ',', that most of the cells use, or None if none shows.

    `semicolons` says that the file is separated by them, so that a decimal comma is likelier.
    """
    votes = {".": 0, ",": 0}
    usual = "," if semicolons else "."
    for cell in cells:
        marks = [mark for mark in votes if mark in cell and _NUMBER[mark].fullmatch(cell)]
        # 1.234 and 1,234 fit both marks. Each counts where it is the usual way to write a fraction.
        if marks and (marks[0] == usual or not is_ambiguous(cell)):
            votes[marks[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def plain_number(cell: str, mark: str | None) -> str | None:
    """Rewrite a number with a decimal point and no thousands separator, or return None for a word.

    `mark` is the decimal mark that the cell uses.
    """
    cell = _narrow(cell)
    if (mark is None and "," in cell) or not _NUMBER[mark or "."].fullmatch(cell):
        return None
    return cell.translate(_TO_PLAIN[mark or "."])


def parse_number(cell: str, mark: str | None = ".") -> float:
    """Return the cell's value, or NaN if it is not a number."""
    return float(plain_number(cell, mark) or math.nan)


def format_number(value: float) -> str:
    """Write a number with all its digits, but a whole one without '.0'. NaN gives ""."""
    return "" if math.isnan(value) else repr(value).removesuffix(".0")


def _narrow(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)
