"""Read a large, regular CSV file quickly, with the Arrow library.

The file is read in blocks, so that its numbers are never all held in memory as text.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from mixliu_cli.files.cells import Column, Labels, Table
from mixliu_cli.files.formats.delimited import WHITESPACE, Dialect, find_dialect
from mixliu_cli.files.formats.parquet import sample_labels, to_floats, to_labels
from mixliu_cli.files.numerals import MISSING
from mixliu_cli.files.text import decode

log = logging.getLogger(__name__)

_HEAD_BYTES = 2**20
_BLOCK_BYTES, _BLOCK_BYTES_PER_COLUMN = 2**18, 2**11
# A line break within a cell shifts the lines' numbers, and Arrow takes `, "a"` as unquoted.
_IRREGULAR = r'[\r\n\x00]|^\s+"'


def read_if_tidy(path: Path, wanted: Sequence[str]) -> Table | None:
    """Read a large CSV file with Arrow, or return None if it is too irregular for that.

    The caller then falls back on the slower, more forgiving reader.
    """
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES) + file.readline(_HEAD_BYTES)
        if "\0" in head.decode():  # Arrow reads only UTF-8.
            return None
        dialect = find_dialect(decode(head, path), path, wanted)
        if dialect.separator == WHITESPACE:
            return None
        table = Reader(path, dialect).read()
    except (OSError, ValueError):
        return None
    for notice in dialect.header.notices:
        log.info(notice)
    return table


@dataclass(frozen=True)
class Reader:
    """Reads one large CSV file with Arrow, given the separator and header of its first rows."""

    path: Path
    dialect: Dialect

    def read(self) -> Table:
        """Return the file's table. An irregular row, such as a short one, raises ValueError."""
        header = self.dialect.header
        if header.width < len(header.names):
            raise ValueError("short rows")
        # Room for all rows at once, since joining the blocks would take it twice.
        most_rows, end = self._count_lines(), 0
        numbers = {at: np.empty(most_rows) for at in range(len(header.names))}
        texts: dict[int, list[Any]] = {}  # the columns that were text from the first block on
        filled = []
        for block in self._blocks():
            start, end = end, end + block.num_rows
            filled.append(_filled_rows(block.columns, block.num_rows))
            if _filled_rows(block.columns[len(header.names) :], block.num_rows).any():
                raise ValueError("cells beyond the header")
            for at, cells in enumerate(block.columns[: len(header.names)]):
                if at in numbers and (values := self._numbers(cells)) is not None:
                    numbers[at][start:end] = values
                    continue
                if pc.any(pc.match_substring_regex(cells, _IRREGULAR)).as_py():
                    raise ValueError("irregular quotes")
                numbers.pop(at, None)
                if start == 0 or at in texts:
                    texts.setdefault(at, []).append(cells)
        lines = np.flatnonzero(np.concatenate(filled))
        # Empty rows are rare, but for the last, and a slice copies nothing.
        rows = slice(len(lines)) if lines[-1] < len(lines) else lines
        columns = []
        for at in range(len(header.names)):
            labels = partial(self._labels, at, texts.get(at), rows)
            sample = partial(sample_labels, pa.chunked_array(texts[at])) if at in texts else None
            values = numbers.pop(at)[rows] if at in numbers else None
            columns.append(Column(labels, values, load_sample=sample))
        lines = lines + header.body[0].line
        return Table(self.path, header.names, columns, len(lines), self.dialect.decimal_mark, lines)

    def _count_lines(self) -> int:
        with self.path.open("rb") as file:
            pieces = iter(partial(file.read, 2**20), b"")
            return 1 + sum(piece.count(b"\n") or piece.count(b"\r") for piece in pieces)

    def _blocks(self, only: int | None = None) -> Iterator[Any]:
        names = list(map(str, range(self.dialect.header.width)))
        reading = csv.ReadOptions(
            column_names=names,
            skip_rows=self.dialect.header.body[0].line - 1,  # A header may take several lines.
            block_size=max(_BLOCK_BYTES, _BLOCK_BYTES_PER_COLUMN * len(names)),
            use_threads=False,
        )
        parsing = csv.ParseOptions(delimiter=self.dialect.separator, ignore_empty_lines=False)
        converting = csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=None if only is None else [names[only]],
        )
        with self.path.open("rb") as file:
            yield from csv.open_csv(file, reading, parsing, converting)

    def _numbers(self, cells: Any) -> np.ndarray | None:
        """Convert an Arrow column of text to floats, or return None if any cell is not a number.

        A missing cell becomes NaN.
        """
        if self.dialect.decimal_mark == ",":
            if b"." in cells.buffers()[2].to_pybytes():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        with suppress(pa.ArrowInvalid):
            return to_floats(cells.cast(pa.float64()))
        cells = pc.ascii_trim_whitespace(cells)
        missing = pc.match_substring_regex(cells, f"^(?i:{MISSING})$")
        with suppress(pa.ArrowInvalid):
            nulls = pa.nulls(len(cells), pa.string())
            return to_floats(pc.if_else(missing, nulls, cells).cast(pa.float64()))
        return None

    def _labels(self, at: int, chunks: list[Any] | None, rows: slice | np.ndarray) -> Labels:
        chunks = chunks or [block.column(0) for block in self._blocks(only=at)]
        texts, codes = to_labels(pa.chunked_array(chunks))
        return Labels(texts, codes[rows])


def _filled_rows(columns: list[Any], n_rows: int) -> np.ndarray:
    """Mark the rows that have a cell that is not blank, in any of these Arrow columns."""
    filled = np.zeros(n_rows, dtype=bool)
    for cells in columns:
        if not filled.all():
            lengths = pc.binary_length(pc.utf8_trim_whitespace(cells))
            filled |= to_floats(lengths.cast(pa.float64())) > 0
    return filled
