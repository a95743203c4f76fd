"""Write CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterator

import pandas as pd

_ROWS_PER_PIECE = 50_000
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
# Where the list separator is a semicolon, a spreadsheet starts a new cell in mid-text.
_FORMULA_WITHIN = re.compile(r"(?<=[;\t\r\n])(?=[ \"]*[=+\-@])")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?")


def to_csv(frame: pd.DataFrame) -> str:
    """The frame without its index. Numbers keep every digit, and no text can become a formula."""
    return "".join(csv_pieces(frame))


def csv_pieces(frame: pd.DataFrame) -> Iterator[str]:
    """`to_csv` in pieces, for output too long to hold as one string."""
    safe = frame.rename(columns=_defuse)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_defuse))
    for first in range(0, max(1, len(safe)), _ROWS_PER_PIECE):
        piece = safe.iloc[first : first + _ROWS_PER_PIECE]
        yield piece.to_csv(index=False, header=first == 0, lineterminator="\n")


def _defuse(cell: object) -> object:
    """An apostrophe in front makes a spreadsheet show the cell as text."""
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return cell
    return ("'" if _FORMULA.match(cell) else "") + _FORMULA_WITHIN.sub("'", cell)
