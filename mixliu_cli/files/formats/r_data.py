"""Read a data frame from R's .rds or .RData, with its factors, dates and value labels."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Column, Labels, Table, one_line
from mixliu_cli.files.dates import SECONDS_PER_DAY
from mixliu_cli.files.formats.rows import choose_sheet, count_wanted

SIGNATURE = re.compile(rb"(RD[XA][23]\r?\n)?(?:X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n)")

_RAW_TYPE = 24  # R's number for a vector of bytes
_LATIN_1_FLAG = 4
_MISSING_INTEGER64 = -(2**63)


def read(content: bytes, path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    """Return the data frame named `sheet`, or else the one with the most `wanted` columns."""
    try:
        with warnings.catch_warnings(action="ignore"):  # rdata warns of details that it skips.
            return _read(content, path, wanted, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # rdata has no class for its errors.
        raise InputError(
            f"{path} is not a readable R file ({str(error) or 'an unknown kind of object'}). "
            "In R, save the data frame alone with saveRDS(), or with write.csv()."
        ) from None


def _read(content: bytes, path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    stored = _parse(content)
    objects = _members(stored) if content.startswith(b"RD") else {"": stored}
    frames = {name: x for name, x in objects.items() if "data.frame" in _attribute(x, "class")}
    if not frames:
        raise InputError(f"{path} holds no data frame. In R, save as.data.frame() of your table.")
    if "" in frames and sheet is not None:
        raise InputError(f"{path} holds one data frame, so it has no sheet '{sheet}'.")
    names = {name: [*map(one_line, _attribute(x, "names"))] for name, x in frames.items()}
    sheet = choose_sheet(path, list(frames), sheet, lambda name: count_wanted(names[name], wanted))
    row_names = _attribute(frames[sheet], "row.names")
    is_abridged = len(row_names) == 2 and row_names[0] is np.ma.masked  # c(NA, -n) means 1:n
    n_rows = abs(int(row_names[1])) if is_abridged else len(row_names)
    if not n_rows or not names[sheet]:
        raise InputError(f"{path} has no rows of data.")
    columns = [_column(vector, n_rows) for vector in frames[sheet].value]
    return Table(path, names[sheet], columns, n_rows, sheet=sheet or None)


def _parse(content: bytes) -> Any:
    """Return R's objects as stored, since rdata's conversion loses columns of the same name."""
    import rdata

    try:
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        return rdata.parser.parse_data(content, extension=extension).object
    except NotImplementedError:
        return _parse_past_raw_vectors(content)


def _parse_past_raw_vectors(content: bytes) -> Any:
    """Parse with rdata's inner classes, since its public function stops at a raw vector."""
    from rdata.parser import _ascii, _parser, _xdr

    form, _, body = re.sub(rb"^RD.*\n", b"", content).partition(b"\n")
    base: Any = _xdr.ParserXDR if form == b"X" else _ascii.ParserASCII

    class Parser(base):
        def parse_int(self) -> int:
            self.latest = super().parse_int()
            return self.latest

        def parse_R_object(self, *references: Any, **options: Any) -> Any:
            try:
                return super().parse_R_object(*references, **options)
            except NotImplementedError:
                if self.latest % 256 != _RAW_TYPE:
                    raise
            info = _parser.parse_r_object_info(self.latest)
            # As text, a byte takes two digits and a line feed.
            self.file.read(self.parse_int() * (1 if form == b"X" else 3))
            attributes = self.parse_R_object(*references) if info.attributes else None
            return _parser.RObject(info, None, attributes)

    parser = Parser(body, expand_altrep=True, altrep_constructor_dict=_parser.DEFAULT_ALTREP_MAP)
    return parser.parse_all().object


def _members(node: Any) -> dict[str, Any]:
    """Return the members of one of R's linked lists by name."""
    members = {}
    while node is not None and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        members[_text(symbol.value)], node = node.value
    return members


def _attribute(node: Any, name: str) -> Any:
    """Return the values of an attribute, which are none if the object lacks it."""
    attribute = _members(node.attributes).get(name)
    return [] if attribute is None else _values(attribute)


def _values(vector: Any) -> Any:
    return list(map(_text, vector.value)) if vector.info.type.name == "STR" else vector.value


def _text(string: Any) -> str:
    stored = string.value or b""
    if not string.info.gp & _LATIN_1_FLAG:
        with suppress(UnicodeDecodeError):
            return stored.decode()
    return stored.decode("cp1252", errors="replace")


def _column(vector: Any, n_rows: int) -> Column:
    kind, classes = vector.info.type.name, _attribute(vector, "class")
    if kind not in ("LGL", "INT", "REAL", "STR") or len(vector.value) != n_rows:
        # Such a column must not stand in the way of a fit that does not use it.
        return Column.of_texts(["a list, matrix, raw or complex column of R"] * n_rows)
    if kind == "LGL":
        words = {None: "", True: "TRUE", False: "FALSE"}
        return Column.of_texts([words[value] for value in vector.value.tolist()])
    # The haven package keeps the value labels and missing codes of Stata and SPSS in attributes.
    absent, labels = _attribute(vector, "na_values"), {}
    if "haven_labelled" in classes and (codes := _members(vector.attributes).get("labels")):
        labels = dict(
            zip(np.asarray(_values(codes)).tolist(), _attribute(codes, "names"), strict=True)
        )
    if kind == "STR":
        return Column.of_texts(["" if x in absent else labels.get(x, x) for x in _values(vector)])
    if "integer64" in classes:  # The bit64 package keeps the bits of integers in doubles.
        integers = np.ma.masked_equal(vector.value.view(np.int64), _MISSING_INTEGER64)
        texts = ["" if value is None else str(value) for value in integers.tolist()]
        return Column(lambda: Labels.of(texts), _floats(integers))
    numbers = _floats(vector.value)
    if "factor" in classes:
        levels = _attribute(vector, "levels")
        cells = Labels(["", *levels], np.nan_to_num(numbers).astype(int)).rewritten(str.strip)
        return Column(lambda: cells, None, tuple(levels))
    is_absent = np.isin(numbers, absent)
    if len(bounds := _attribute(vector, "na_range")):
        is_absent |= (bounds[0] <= numbers) & (numbers <= bounds[1])
    numbers = np.where(is_absent, np.nan, numbers)
    if "Date" in classes:
        return Column.of_dates(numbers * SECONDS_PER_DAY)
    return Column.of_dates(numbers) if "POSIXct" in classes else Column.of_numbers(numbers, labels)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
