"""Read a Stata or SPSS file, with its value labels and its declared missing values."""

import io
import re
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Column, Table
from mixliu_cli.files.dates import SECONDS_PER_DAY

_SPSS = re.compile(rb"\$FL[23]")
# Before Stata 13, a file began with its version, byte order and type.
SIGNATURE = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01|" + _SPSS.pattern)

# Only its display format tells a date from a number. Stata's yearly dates are plain years.
_STATA_DATE = re.compile(r"%-?(?:t(?=[cCdwmqh])|(?=d))(.)")
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_SPSS_DATE = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS")
_SPSS_DURATION = re.compile(r"[DM]?TIME")
_SPSS_ORIGIN = np.datetime64("1582-10-14", "s").astype(float)


def read(content: bytes, path: Path) -> Table:
    """Return the table in a .dta or .sav file."""
    import pyreadstat

    program, reader = (
        ("SPSS", pyreadstat.read_sav) if _SPSS.match(content) else ("Stata", pyreadstat.read_dta)
    )
    try:
        stored, about = reader(
            io.BytesIO(content), output_format="dict", disable_datetime_conversion=True
        )
    except MemoryError:
        raise
    except Exception as error:  # Decoding the file's text may fail in many ways.
        raise InputError(
            f"{path} is not a readable {program} file ({error}). Save it again, or export as CSV."
        ) from None
    n_rows = len(next(iter(stored.values()), ()))
    if not n_rows:
        raise InputError(f"{path} has no rows of data.")
    labels, formats = about.variable_value_labels, about.original_variable_types
    columns = [
        _column(list(values), labels.get(name, {}), formats.get(name) or "")
        for name, values in stored.items()
    ]
    return Table(path, [str(name) for name in stored], columns, n_rows)


def _column(values: list[Any], labels: dict[Any, str], display: str) -> Column:
    if not all(value is None or isinstance(value, int | float) for value in values):
        texts = ["" if cell is None else labels.get(cell) or str(cell) for cell in values]
        return Column.of_texts(texts)
    numbers = np.array(values, dtype=float)
    if unit := _STATA_DATE.match(display):
        return Column.of_dates(_stata_seconds(numbers, unit[1].lower()))
    if _SPSS_DATE.match(display):
        return Column.of_dates(numbers + _SPSS_ORIGIN)
    if _SPSS_DURATION.match(display) and not (abs(numbers) > 1e13).any():  # timedelta's limit
        texts = ["" if np.isnan(at) else str(timedelta(seconds=at)).zfill(8) for at in numbers]
        return Column.of_texts(texts)
    # Stata may label its missing values .a to .z too.
    numbered = {code: label for code, label in labels.items() if not isinstance(code, str)}
    return Column.of_numbers(numbers, numbered)


def _stata_seconds(counts: np.ndarray, unit: str) -> np.ndarray:
    """Convert Stata's dates to seconds since 1970.

    Stata counts from 1960, in the `unit` of its display format: 'c' for milliseconds, 'd' for days,
    'w' for weeks, and 'm', 'q' or 'h' for months, quarters or half-years.
    """
    months, days = np.zeros(len(counts)), counts
    if unit == "w":  # Each of Stata's years has 52 weeks, and the first begins on 1 January.
        months, days = counts // 52 * 12, counts % 52 * 7
    elif unit in _STATA_MONTHS:
        months, days = np.floor(counts) * _STATA_MONTHS[unit], 0 * counts
    starts = np.datetime64("1960-01") + np.nan_to_num(months).clip(-1e6, 1e6).astype(int)
    seconds = counts / 1000 if unit == "c" else days * SECONDS_PER_DAY
    return starts.astype("datetime64[s]").astype(float) + seconds
