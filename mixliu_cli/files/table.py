"""Open a table of any supported kind. Each kind's library is loaded only when it is needed."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Column, Labels, Table, one_line
from mixliu_cli.files.formats import delimited, parquet, r_data, stata_spss, workbook
from mixliu_cli.files.numerals import format_number
from mixliu_cli.files.text import decode, read_bytes

MAX_UNPACKED_BYTES = 1_000_000_000
LEAST_BYTES_FOR_ARROW = 500_000  # a smaller file is read in less time than Arrow takes to load

_COMPRESSIONS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_WITH_SHEETS = (workbook, r_data)
_WITHOUT_SHEETS = (parquet, stata_spss)


def read_table(path: Path, wanted: Sequence[str] = (), sheet: str | None = None) -> Table:
    """Read a table from a file of any supported format, which is told from its content.

    `wanted` holds the column names that the caller needs. They help to tell the header from a
    title, and the data's sheet from other sheets. `sheet` names a workbook's sheet or an R object.
    """
    if sheet is None and _is_large(path):
        from mixliu_cli.files.formats.large_csv import read_if_tidy

        if table := read_if_tidy(path, wanted):
            return table
    content = _unpack(read_bytes(path), path)
    for kind in _WITH_SHEETS:
        if kind.SIGNATURE.match(content):
            return kind.read(content, path, wanted, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'.")
    for kind in _WITHOUT_SHEETS:
        if kind.SIGNATURE.match(content):
            return kind.read(content, path)
    text = decode(content, path)
    del content  # It is as large as the file.
    return delimited.read(text, path, wanted)


def _is_large(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size >= LEAST_BYTES_FOR_ARROW
    except (OSError, ValueError):
        return False  # reading it will name the fault


def _unpack(content: bytes, path: Path) -> bytes:
    for signature, opener in _COMPRESSIONS.items():
        if re.match(signature, content):
            unpacked = io.BytesIO()
            try:
                with opener(io.BytesIO(content)) as file:  # type: ignore[operator]
                    while unpacked.tell() <= MAX_UNPACKED_BYTES and (piece := file.read(2**24)):
                        unpacked.write(piece)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is compressed, and damaged ({error}).") from None
            if unpacked.tell() > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to over {MAX_UNPACKED_BYTES:,} bytes. "
                    "Save the columns that you need as CSV or parquet."
                )
            return unpacked.getvalue()
    return content


def table_from_frame(frame: Any, label: str = "X") -> Table:
    """Return a pandas data frame as a table. `label` stands for a file's name in messages."""
    names = [one_line(str(name)) for name in frame.columns]
    columns = [_column(series) for _, series in frame.items()]
    return Table(Path(label), names, columns, len(frame), is_frame=True)


def _column(series: Any) -> Column:
    if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):  # Arrow's factor
        series = series.astype(object).astype("category")
    if str(series.dtype).startswith("period["):
        series = series.dt.to_timestamp()
    if series.dtype.kind == "M":
        return Column.of_moments(series.to_numpy("datetime64[us]", na_value=np.datetime64("NaT")))
    if series.dtype.kind == "m":
        return Column.of_durations(series.to_numpy("m8[us]", na_value=np.timedelta64("NaT")))
    # Booleans are numbers, as in the columns of `pandas.get_dummies`.
    numbers = series.to_numpy(float, na_value=np.nan) if series.dtype.kind in "biuf" else None
    categories = tuple(map(_text, getattr(series.dtype, "categories", ())))
    return Column(partial(_labels, series), numbers, categories)


def _labels(series: Any) -> Labels:
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    return Labels.of("" if absent else _text(cell) for cell, absent in cells)


def _text(cell: object) -> str:
    return format_number(float(cell)) if isinstance(cell, float) else str(cell).strip()
