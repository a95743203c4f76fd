"""Read one column of a table as numbers or as the levels of a factor."""

import logging
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixliu_cli.errors import InputError
from mixliu_cli.files.grid import TEXT
from mixliu_cli.files.numerals import is_ambiguous, is_missing, is_number, parse_numbers
from mixliu_cli.files.table import Table, fold
from mixliu_cli.words import suggest

logger = logging.getLogger(__name__)

_SAMPLE_CELLS = 2000
_DECORATED_NUMBER = re.compile(r"\W{0,2}\d[\d.,]*\D*")  # 12 mg, $12, 12%, (12)
_MOST_DOSES = 10  # "10 mg" and "20 mg" are levels; dozens of such values are measurements.


def read_labels(table: Table, name: str) -> pd.Series:
    """The column as text, null where it is missing."""
    return _as_labels(table.column(name))


def is_blank(table: Table, name: str) -> bool:
    return _sample_labels(table.column(name)).empty


def is_text(table: Table, name: str) -> bool:
    """Whether the column is words, as opposed to numbers with perhaps some words among them."""
    if _stores_numbers(table.column(name)):
        return False
    if isinstance(table.column(name).dtype, pd.CategoricalDtype):
        return True
    counts = _sample_labels(table.column(name)).value_counts()
    numeric = np.array([is_number(cell) for cell in counts.index], dtype=bool)
    if len(counts) > _MOST_DOSES and all(map(_DECORATED_NUMBER.fullmatch, counts.index)):
        return False
    # By distinct values too, since one word such as "<LOD" may fill most of a numeric column.
    return counts[numeric].sum() < counts[~numeric].sum() and numeric.sum() <= (~numeric).sum()


def read_numbers(table: Table, name: str) -> np.ndarray:
    """The column's finite values, with NaN where it is missing."""
    column = table.column(name)
    if _stores_numbers(column):
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values = _parse(table, name)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(
            f"{table.place(row, name)}: '{column.iloc[row]}' is infinite. "
            "Correct it, or leave the cell empty to drop the row."
        )
    return values


def read_levels(table: Table, name: str) -> pd.Series:
    """The column's labels, on one line and with accents in one form whatever saved them."""
    labels = read_labels(table, name)
    composed = {
        label: unicodedata.normalize("NFC", " ".join(label.split()))
        for label in labels.dropna().unique()
    }
    return labels.map(composed).astype(TEXT)


def read_level_codes(table: Table, name: str, levels: Sequence[str]) -> np.ndarray:
    """Each row's position in `levels`, with NaN where it is missing."""
    labels = read_levels(table, name)
    codes = {}
    for label in labels.dropna().unique():
        alike = [label] if label in levels else [x for x in levels if fold(x) == fold(label)]
        if len(alike) != 1:
            row = int(labels.eq(label).fillna(False).argmax())
            raise InputError(
                f"{table.place(row, name)}: the model was not fitted to a level '{label}'. "
                + suggest(label, levels)
            )
        codes[label] = levels.index(alike[0])
    return labels.map(codes).to_numpy(float, na_value=np.nan)


def _stores_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _as_labels(column: pd.Series) -> pd.Series:
    if column.dtype == object:  # Parquet's bytes, lists and decimals.
        column = column.map(str, na_action="ignore")
    cells = column.astype(TEXT).str.strip()
    return cells.mask(is_missing(cells))


def _sample_labels(column: pd.Series) -> pd.Series:
    """Some of the cells that are not missing, from all along the column."""
    sample = _as_labels(column.iloc[:: len(column) // _SAMPLE_CELLS + 1]).dropna()
    return sample if len(sample) > _SAMPLE_CELLS / 10 else _as_labels(column).dropna()


def _parse(table: Table, name: str) -> np.ndarray:
    cells = read_labels(table, name)
    values = parse_numbers(cells, table.decimal_mark)
    strays = np.flatnonzero(np.isnan(values) & cells.notna().to_numpy(bool))
    if len(strays):
        others = f" The column has {len(strays) - 1:,} more such cells." if len(strays) > 1 else ""
        if strays.tolist() == [0]:
            others = " If this row holds units, delete it."
        fault = _describe_stray(cells.iloc[strays[0]], table.decimal_mark)
        raise InputError(f"{table.place(strays[0], name)}: {fault}{others}")
    thousands = "." if table.decimal_mark == "," else ","
    for row in np.flatnonzero(cells.str.contains(thousands, regex=False).fillna(False))[:1]:
        logger.info("%s: read %s as %.15g.", table.place(row, name), cells.iloc[row], values[row])
    return values


def _describe_stray(cell: str, mark: str | None) -> str:
    if mark is None and is_ambiguous(cell):
        return (
            f"the comma in '{cell}' could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    if is_number(cell):
        usual = "comma" if mark == "," else "point"
        return f"'{cell}' lacks the decimal {usual} of the other numbers. Use one mark throughout."
    return (
        f"'{cell[:60]}' is not a number. Write a plain number, without a unit, "
        "or leave the cell empty if the value is missing."
    )
