"""Open a table of any supported kind, and find its header and its columns."""

import io
import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from mixliu_cli.errors import InputError
from mixliu_cli.files.grid import TEXT, split_text, split_workbook
from mixliu_cli.files.numerals import find_decimal_mark, is_number
from mixliu_cli.files.text import decode, read_bytes
from mixliu_cli.words import suggest

logger = logging.getLogger(__name__)

_HEADER_ROWS = 100
_SAMPLE_ROWS = 1000
_PARQUET, _ZIP, _OLD_EXCEL, _GZIP = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]  # "" for a column without a name, such as row names
    cells: pd.DataFrame  # text, unless the file stores types; indexed by line in the file
    decimal_mark: str | None = "."
    line_word: str | None = None  # what the index counts, if anything

    def __len__(self) -> int:
        return len(self.cells)

    def has(self, name: str) -> bool:
        return bool(self._positions(name))

    def position(self, name: str) -> int:
        """The column of that name; letter case and spacing count only to tell two apart."""
        positions = self._positions(name)
        if not positions:
            advice = suggest(name, filter(None, self.names))
            raise InputError(f"{self.path} has no column '{name}'. {advice}")
        if len(positions) > 1:
            numbers = " and ".join(str(position + 1) for position in positions)
            raise InputError(f"{self.path}: columns {numbers} are both '{name}'. Rename one.")
        return positions[0]

    def column(self, name: str) -> pd.Series:
        return self.cells.iloc[:, self.position(name)]

    def place(self, row: int, name: str) -> str:
        """Where a cell is, for a message. `row` counts from 0 below the header."""
        line = f" ({self.line_word} {self.cells.index[row]})" if self.line_word else ""
        return f"{self.path}, row {row + 1}{line}, column '{name}'"

    def _positions(self, name: str) -> list[int]:
        exact = [at for at, known in enumerate(self.names) if known and known == name]
        return exact or [
            at for at, known in enumerate(self.names) if known and fold(known) == fold(name)
        ]


def fold(name: str) -> str:
    """A name without what retyping changes: letter case, spacing and the form of accents."""
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def read_table(path: Path, wanted: Sequence[str] = (), sheet: str | None = None) -> Table:
    """Read `path` by its content, whatever its extension.

    The names in `wanted` tell the header from a title, and the data's sheet from other sheets.
    """
    content = read_bytes(path)
    if content.startswith(_ZIP):
        return _read_workbook(content, path, wanted, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not an .xlsx workbook, so it has no sheet '{sheet}'.")
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if content.startswith(_GZIP):
        raise InputError(f"{path} is compressed. Unpack it, or export the table as CSV.")
    if content.startswith(_PARQUET) and b"\0" in content:
        return _read_parquet(content, path)
    text = decode(content, path)
    del content  # Each of these is as large as the file.
    grid, separator = split_text(text, path)
    del text
    names, cells = _split_header(grid, path, wanted)
    mark = find_decimal_mark(_sample(cells), semicolons=separator == ";")
    return Table(path, names, cells, mark, "line")


def _read_parquet(content: bytes, path: Path) -> Table:
    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} is a damaged parquet file ({error}). Export it again.") from None
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    if frame.empty:
        raise InputError(f"{path} has no rows of data.")
    return Table(path, [str(name).strip() for name in frame.columns], frame)


def _read_workbook(content: bytes, path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    grids = split_workbook(content, path)
    if sheet is None:
        sheet = _choose_sheet(grids, path, wanted)
    elif sheet not in grids:
        raise InputError(f"{path} has no visible sheet '{sheet}'. {suggest(sheet, grids)}")
    names, cells = _split_header(grids[sheet], path, wanted)
    # Stored numbers come with a point, so one of them settles the mark for those typed as text.
    sample = _sample(cells)
    stored = sample.str.fullmatch(r"-?[0-9]+\.[0-9]+").any()
    mark = "." if stored else find_decimal_mark(sample, semicolons=False)
    return Table(path, names, cells, mark, "sheet row")


def _choose_sheet(grids: dict[str, pd.DataFrame], path: Path, wanted: Sequence[str]) -> str:
    found = {
        sheet: max(_count_wanted(row, wanted) for row in _top_rows(grid))
        for sheet, grid in grids.items()
        if not grid.empty
    }
    if not found:
        raise InputError(f"{path} is empty.")
    best = [sheet for sheet, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        logger.warning("%s: reading sheet '%s', not '%s'.", path, best[0], "', '".join(best[1:]))
    return best[0]


def _top_rows(grid: pd.DataFrame) -> list[list[str]]:
    top = grid.head(_HEADER_ROWS).to_numpy(object)
    return [[cell for cell in row if isinstance(cell, str)] for row in top]


def _sample(cells: pd.DataFrame) -> pd.Series:
    return pd.Series(cells.head(_SAMPLE_ROWS).to_numpy(object).ravel(), dtype=TEXT).dropna()


def _count_wanted(row: list[str], wanted: Sequence[str]) -> int:
    return len({fold(cell) for cell in row if cell} & set(map(fold, wanted)))


def _find_header(rows: list[list[str]], path: Path, wanted: Sequence[str]) -> int:
    """Among the rows with the most wanted names, the first with the most words."""
    scores = {
        at: (found, sum(not is_number(cell) for cell in row if cell))
        for at, row in enumerate(rows)
        if (found := _count_wanted(row, wanted)) or not any(map(is_number, row))
    }
    if not scores:
        names = f" with {', '.join(map(repr, wanted))}" if wanted else ""
        raise InputError(f"{path} has no header{names}. Put the columns' names in the first row.")
    return max(scores, key=scores.__getitem__)


def _split_header(
    grid: pd.DataFrame, path: Path, wanted: Sequence[str]
) -> tuple[list[str], pd.DataFrame]:
    if grid.empty:
        raise InputError(f"{path} is empty.")
    rows = _top_rows(grid)
    at = _find_header(rows, path, wanted)
    names, cells = [" ".join(name.split()) for name in rows[at]], grid.iloc[at + 1 :]
    if cells.empty:
        raise InputError(f"{path} has no rows of data below its header.")
    if at:
        logger.info("%s: skipped what is above the header on line %d.", path, grid.index[at])
    if _has_row_names(names, cells):
        logger.info("%s: the header is one name short, so column 1 is taken as row names.", path)
        names = ["", *names]
    _check_widths(names, cells, path)
    return names, cells.iloc[:, : len(names)]


def _has_row_names(names: list[str], cells: pd.DataFrame) -> bool:
    """Whether, as R writes tables, each row begins with a label that the header does not name."""
    if cells.shape[1] <= len(names):
        return False
    last = cells.iloc[:, len(names)]
    return last.notna().mean() > 0.9 and last.fillna("").ne("").any() and cells[0].is_unique


def _check_widths(names: list[str], cells: pd.DataFrame, path: Path) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    last_named = max(at for at, name in enumerate(names) if name)
    short = cells.iloc[:, last_named].isna().to_numpy(bool)
    long = cells.iloc[:, len(names) :].fillna("").ne("").any(axis=1).to_numpy(bool)
    for row in np.flatnonzero(short | long)[:1]:
        remedy = (
            "Put quotation marks around a value that contains the separator, such as 1,5."
            if long[row]
            else "Write NA for a missing value, and remove any note below the table."
        )
        raise InputError(
            f"{path}, row {row + 1} (line {cells.index[row]}): expected {len(names)} cells, "
            f"as in the header, but found {cells.iloc[row].count()}. {remedy}"
        )
