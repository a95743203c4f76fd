"""Write CSV that is safe to open in a spreadsheet."""

import re

import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
# Where the list separator is a semicolon, a spreadsheet starts a new cell in mid-text.
_FORMULA_WITHIN = re.compile(r"(?<=[;\t\r\n])(?=[ \"]*[=+\-@])")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?")


def to_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """The frame without its index. Numbers keep every digit, and no text can become a formula."""
    safe = frame.rename(columns=_defuse)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_defuse))
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def _defuse(cell: object) -> object:
    """An apostrophe in front makes a spreadsheet show the cell as text."""
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return cell
    return ("'" if _FORMULA.match(cell) else "") + _FORMULA_WITHIN.sub("'", cell)
