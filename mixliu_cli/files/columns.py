"""Read one column of a table as numbers, as dates or as the levels of a factor.

In each function, `name` is the column's name and `missing` holds the user's own codes for a missing
value. A missing cell is returned as NaN, or among levels as the empty text.
"""

import logging
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Column, Labels, Table, one_line
from mixliu_cli.files.dates import EPOCH, is_date, parse_date
from mixliu_cli.files.numerals import (
    find_decimal_mark,
    is_ambiguous,
    is_missing,
    is_number,
    parse_number,
    plain_number,
)
from mixliu_cli.words import in_python, option

log = logging.getLogger(__name__)

Kind = Literal["empty", "numbers", "dates", "text"]
Codes = Sequence[str]

_SAMPLE_TEXTS = 2000
_DECORATED_NUMBER = re.compile(r"\W{0,2}\d[\d.,]{0,30}\D*")  # 12 mg, $12, 12%, (12)
_MOST_DOSES = 10  # "10 mg" and "20 mg" are levels; dozens of such values are measurements.
_ACCOUNTING = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_ZERO_FRACTION = re.compile(r"\.0*$")


def find_kind(table: Table, name: str, missing: Codes = ()) -> Kind:
    """Decide whether a column holds numbers, dates or text, or is empty, by most of its cells.

    So a stray word among numbers does not turn the column into text.
    """
    column = table.column(name)
    if column.categories:
        return "text"
    if column.numbers is not None:
        return "empty" if np.isnan(column.numbers).all() else "numbers"
    sample = _tally(column.load_sample(), missing) if column.load_sample else {}
    if sum(sample.values()) < _SAMPLE_TEXTS / 10:
        sample = _tally(column.labels, missing)
    if not sample:
        return "empty"
    if _mostly(is_number, sample):
        return "numbers"
    if _mostly(is_date, sample):
        return "dates"
    measured = len(sample) > _MOST_DOSES and all(map(_DECORATED_NUMBER.fullmatch, sample))
    return "numbers" if measured else "text"


def read_numbers(table: Table, name: str, missing: Codes = ()) -> np.ndarray:
    """Return the column's numbers, with NaN where missing.

    A word or an infinite value among them raises `InputError`.
    """
    column = table.column(name)
    values = _parse_numbers(table, name, missing) if column.numbers is None else column.numbers
    if missing:
        values = np.where(_is_coded(table, column, missing), np.nan, values)
    if (infinite := np.isinf(values)).any():
        row = int(infinite.argmax())
        raise InputError(
            f"{table.place(row, name)}: '{column.labels.at(row)[:60]}' is infinite. "
            f"Correct it, or {'' if in_python() else 'leave the cell empty to '}drop the row."
        )
    return values


def read_dates(
    table: Table, name: str, missing: Codes = (), day_first: bool | None = None
) -> tuple[np.ndarray, bool | None]:
    """Return the column's dates as seconds since 1970, and whether the day is written first.

    The second result is None if the order makes no difference. The argument `day_first` settles
    dates such as 01/02/2023, where the column's other dates do not.
    """
    labels = read_levels(table, name, missing)
    readings = {
        order: [parse_date(text, order) for text in labels.texts] for order in (True, False)
    }
    failures = {order: moments.count(None) for order, moments in readings.items()}
    if readings[True] == readings[False]:
        day_first = None
    elif failures[True] != failures[False]:
        day_first = failures[True] < failures[False]
    elif day_first is None:
        row = np.argmax(np.not_equal(*map(np.array, readings.values()))[labels.codes])
        raise InputError(
            f"{table.place(int(row), name)}: the date '{labels.at(int(row))}' is ambiguous: the "
            "day or the month could come first, and the other dates do not settle it. "
            "Write the dates year first, as in 2023-01-31."
        )
    moments = readings[bool(day_first)]
    seconds = np.array([(at - EPOCH).total_seconds() if at else np.nan for at in moments])
    strays = np.isnan(seconds) & np.array([bool(text) for text in labels.texts])
    if (stray_rows := strays[labels.codes]).any():
        row = stray_rows.argmax()
        raise InputError(
            f"{table.place(row, name)}: '{labels.at(row)[:60]}' is not a date like the others. "
            "Write it as in 2023-01-31, or leave the cell empty if it is missing."
        )
    return seconds[labels.codes], day_first


def read_levels(table: Table, name: str, missing: Codes = ()) -> Labels:
    """Return the column's cells as the levels of a factor, with "" for a missing one.

    Spellings of the same level are merged: 2.0 becomes 2, and accents are stored in one form.
    """
    column = table.column(name)
    labels = column.labels.rewritten(lambda text: "" if is_missing(text, True) else tidy(text))
    if missing:
        coded = _is_coded(table, column, missing)
        labels = Labels([*labels.texts, ""], np.where(coded, len(labels.texts), labels.codes))
    mark = _decimal_mark(table, column)
    if all(plain_number(text, mark) for text in labels.texts if text):
        return labels.rewritten(lambda text: _ZERO_FRACTION.sub("", plain_number(text, mark) or ""))
    return labels.rewritten(str)


def copy_column(table: Table, name: str) -> np.ndarray:
    """Return the column's cells as text, to be copied into an output file.

    Numbers get a decimal point and lose any thousands separator. Nothing else changes.
    """
    column = table.column(name)
    texts, codes = column.labels
    if find_kind(table, name) == "numbers":
        mark = _decimal_mark(table, column)
        texts = [plain_number(text, mark) or text for text in texts]
    return np.array(texts, dtype=object)[codes]


def tidy(label: str) -> str:
    """Return a factor's level on one line, with its accents in Unicode's composed form."""
    return unicodedata.normalize("NFC", one_line(label))


def _tally(labels: Labels, missing: Codes) -> dict[str, int]:
    """Count the cells that hold each distinct text, leaving out the missing ones.

    In a column with thousands of distinct texts, only a sample of the texts is counted.
    """
    texts, counts = labels.texts, np.bincount(labels.codes, minlength=len(labels.texts))
    return {
        texts[at]: counts[at]
        for at in range(0, len(texts), len(texts) // _SAMPLE_TEXTS + 1)
        if not is_missing(texts[at]) and texts[at] not in missing
    }


def _mostly(test: Callable[[str], bool], counts: dict[str, int]) -> bool:
    # By distinct values too, since one word such as "<LOD" may fill most of a numeric column.
    passed = [count for text, count in counts.items() if test(text)]
    return 2 * sum(passed) >= sum(counts.values()) or 2 * len(passed) > len(counts)


def _decimal_mark(table: Table, column: Column) -> str | None:
    return table.decimal_mark or find_decimal_mark(column.labels.texts)


def _is_coded(table: Table, column: Column, missing: Codes) -> np.ndarray:
    """Mark the cells that hold one of the user's codes for a missing value.

    A cell matches as text or by its value, so -99.0 matches the code -99.
    """
    values = np.array([parse_number(code) for code in missing])
    coded = np.zeros(len(table), dtype=bool)
    if column.numbers is not None:
        with np.errstate(over="ignore"):  # Stata stores -99.9 in single precision.
            coded = np.isin(column.numbers, [*values, *values.astype(np.float32)])
        if not np.isnan(values).any():
            return coded
    texts, codes = column.labels
    mark, words = _decimal_mark(table, column), set(map(tidy, missing))
    by_value = np.isin([parse_number(text, mark) for text in texts], values)
    return coded | (by_value | [tidy(text) in words for text in texts])[codes]


def _parse_numbers(table: Table, name: str, missing: Codes) -> np.ndarray:
    column = table.column(name)
    (texts, codes), mark = column.labels, _decimal_mark(table, column)
    values = np.array([parse_number(text, mark) for text in texts])
    unread = np.flatnonzero(np.isnan(values))
    words = [at for at in unread if not is_missing(texts[at]) and texts[at] not in missing]
    if len(strays := np.flatnonzero(np.isin(codes, words))):
        others = f" The column has {len(strays) - 1:,} more such cells." if len(strays) > 1 else ""
        if strays.tolist() == [0]:
            others = " If this row holds units, delete it."
        fault = _describe_stray(column.labels.at(strays[0]), mark)
        raise InputError(f"{table.place(strays[0], name)}: {fault}{others}")
    thousands = "." if mark == "," else ","
    grouped = (at for at, text in enumerate(texts) if thousands in text and is_number(text))
    if (at := next(grouped, None)) is not None:
        place = table.place(int(np.argmax(codes == at)), name)
        log.info("%s: read %s as %.15g.", place, texts[at], values[at])
    return values[codes]


def _describe_stray(cell: str, mark: str | None) -> str:
    if mark is None and is_ambiguous(cell):
        return (
            f"the comma in '{cell}' could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    if is_number(cell):
        usual = "comma" if mark == "," else "point"
        return f"'{cell}' lacks the decimal {usual} of the other numbers. Use one mark throughout."
    if _ACCOUNTING.fullmatch(cell):
        return f"'{cell[:60]}' is not a number. Write a negative number with a minus sign in front."
    remedy = f"leave the cell empty or name it in {option('missing')}"
    return (
        f"'{cell[:60]}' is not a number. Write a plain number, without a unit. "
        f"If it stands for a missing value, {'drop the row' if in_python() else remedy}."
    )
