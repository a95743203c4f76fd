"""Read a parquet file, and take text out of Arrow's arrays."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Column, Labels, Table, one_line
from mixliu_cli.files.numerals import parse_number

SIGNATURE = re.compile(rb"PAR1(?:\x15|.*?\x00)", re.DOTALL)

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")  # as pandas stores it
_NO_MEMORY = re.compile(r"bad_alloc|not enough memory|out of memory", re.IGNORECASE)

_RUNS, _RUN = 50, 40


def read(content: bytes, path: Path) -> Table:
    """Return the table in a parquet file."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(content))
        stored = file.read(use_threads=False)
        if not stored.num_rows:
            raise InputError(f"{path} has no rows of data.")
        described = (stored.schema.pandas_metadata or {}).get("columns", ())
        in_pandas = {entry.get("field_name"): entry for entry in described}
        columns = [
            _pandas_column(chunks, in_pandas[name]) if name in in_pandas else _column(chunks)
            for name, chunks in zip(stored.column_names, stored.columns, strict=True)
        ]
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if _NO_MEMORY.search(str(error)):
            raise MemoryError from None
        raise InputError(f"{path} is a damaged parquet file ({error}). Export it again.") from None
    names = [
        "" if _UNNAMED_INDEX.fullmatch(name) else one_line(name) for name in stored.column_names
    ]
    return Table(path, names, columns, stored.num_rows)


def _pandas_column(chunks: Any, described: dict[str, Any]) -> Column:
    """Convert a parquet column that pandas wrote, using the type that pandas `described`.

    Arrow alone would read periods, and factors whose levels are numbers, as plain numbers.
    """
    if str(described.get("numpy_type")).startswith("period["):
        import pandas as pd

        periods = pd.api.types.pandas_dtype(described["numpy_type"]).__from_arrow__(chunks)
        return Column.of_moments(periods.to_timestamp().to_numpy())
    column = _column(chunks, ordered=True)
    if described.get("pandas_type") == "categorical" and not column.categories:
        return Column(column.load_labels, None, tuple(sorted(column.labels.texts, key=_by_value)))
    return column


def _by_value(level: str) -> tuple[float, str]:
    return np.nan_to_num(parse_number(level)), level


def _column(chunks: Any, ordered: bool = False) -> Column:
    import pyarrow as pa

    kind = chunks.type
    if pa.types.is_dictionary(kind):
        column = _column(chunks.cast(kind.value_type))
        levels = list(map(str, chunks.chunk(0).dictionary.to_pylist()))
        categories = tuple(levels if ordered or kind.ordered else sorted(levels))
        return Column(column.load_labels, column.numbers, categories)
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        floats = chunks.cast(pa.float64(), safe=False).chunks
        numbers = (
            to_floats(floats[0]) if len(floats) == 1 else np.concatenate([*map(to_floats, floats)])
        )
        if pa.types.is_floating(kind):
            return Column.of_numbers(numbers)
        # An ID may have too many digits for a float.
        return Column(partial(to_labels, chunks), numbers)
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
        return Column(lambda: Labels.of("" if x is None else str(x) for x in chunks.to_pylist()))
    if pa.types.is_duration(kind):
        return Column.of_durations(chunks.to_numpy())
    if pa.types.is_timestamp(kind):
        return Column.of_moments(chunks.to_numpy())
    return Column(partial(to_labels, chunks), load_sample=partial(sample_labels, chunks))


def to_floats(array: Any) -> np.ndarray:
    """Return the values of an Arrow array of float64, with NaN for null."""
    return array.to_numpy(zero_copy_only=False)


def to_labels(chunks: Any) -> Labels:
    """Return the cells of an Arrow column as text, with "" for null."""
    encoded = chunks.dictionary_encode(null_encoding="encode")
    # The last chunk's dictionary holds the values of them all.
    values = encoded.chunks[-1].dictionary.to_pylist()
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    texts = ["" if value is None else str(value) for value in values]
    return Labels(texts, codes).rewritten(str.strip)


def sample_labels(chunks: Any) -> Labels:
    """Return a sample of an Arrow column's cells as text: short runs from all along it."""
    starts = range(0, len(chunks), max(_RUN, len(chunks) // _RUNS))
    cells = (cell for start in starts for cell in chunks.slice(start, _RUN).to_pylist())
    return Labels.of("" if cell is None else str(cell).strip() for cell in cells)
