"""Read a data frame or a matrix from R's .rds or .RData, with factors, dates and value labels."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Column, Labels, Table, fold, one_line
from mixliu_cli.files.dates import SECONDS_PER_DAY
from mixliu_cli.files.formats.rows import choose_sheet, count_wanted
from mixliu_cli.files.terms import names_within, parse_term

SIGNATURE = re.compile(rb"(RD[XA][23]\r?\n)?(?:X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n)")

_PLAIN_TYPES = ("LGL", "INT", "REAL", "STR")
_RAW_TYPE = 24  # R's number for a vector of bytes
_LATIN_1_FLAG = 4
_MISSING_INTEGER64 = -(2**63)


def read(content: bytes, path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    """Read a table from the `content` of an R file.

    The table is the object named `sheet`, or else the one with the most `wanted` columns.
    """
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
    tables = {name: x for name, x in objects.items() if _is_frame(x) or _is_matrix(x)}
    if not tables:
        raise InputError(
            f"{path} holds no data frame and no matrix. In R, save as.data.frame() of your table."
        )
    if "" in tables and sheet is not None:
        raise InputError(f"{path} holds one table, so it has no sheet '{sheet}'.")
    sheet = _choose(tables, path, wanted, sheet)
    chosen, n_rows = tables[sheet], _count_rows(tables[sheet])
    if not n_rows or not len(chosen.value):
        raise InputError(f"{path} has no rows of data.")
    if _is_matrix(chosen) and not any(_names(chosen)):
        called = f" '{sheet}'" if sheet else ""
        raise InputError(
            f"{path}: the matrix{called} has no column names. "
            "In R, name them with colnames(), and save it again."
        )
    matrices, names, columns = _inner_matrices(chosen), [], []
    for name, vector in zip(_names(chosen), _vectors(chosen), strict=True):
        names += matrices.get(name, [name])
        columns += [
            _column(x, n_rows) for x in (_vectors(vector) if name in matrices else [vector])
        ]
    return Table(path, names, columns, n_rows, sheet=sheet or None, matrices=matrices)


def _choose(tables: dict[str, Any], path: Path, wanted: Sequence[str], asked: str | None) -> str:
    """Choose which of an R workspace's tables to read, and return its name.

    It is the one `asked` for, or else the one with the most `wanted` columns. A workspace often
    holds matrices made from its data, so a data frame that has what is needed comes first.
    """
    names = {name: _names(x) for name, x in tables.items() if _is_frame(x)}
    if asked is not None or not any(_will_do(each, wanted) for each in names.values()):
        names = {
            name: [*_names(x), *chain(*_inner_matrices(x).values())] for name, x in tables.items()
        }
    if asked is None:
        names = {name: each for name, each in names.items() if any(each)} or names
    return choose_sheet(path, list(names), asked, lambda name: count_wanted(names[name], wanted))


def _will_do(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """Tell whether columns with these `names` suffice for every wanted term, such as log(x)."""

    def has(name: str) -> bool:
        return bool(count_wanted(names, [name]))

    parts = {part for term in wanted for part in names_within(term)[1:]}
    # A number may stand for the column of trials.
    terms = (parse_term(x, has) for x in wanted if x not in parts and not x.isdecimal())
    return all(has(source.column) for term in terms for source in term.sources)


def _is_frame(node: Any) -> bool:
    return "data.frame" in _attribute(node, "class")


def _is_matrix(node: Any) -> bool:
    return node.info.type.name in _PLAIN_TYPES and len(_attribute(node, "dim")) == 2


def _count_rows(table: Any) -> int:
    if _is_matrix(table):
        return int(_attribute(table, "dim")[0])
    row_names = _attribute(table, "row.names")
    is_abridged = len(row_names) == 2 and row_names[0] is np.ma.masked  # c(NA, -n) means 1:n
    return abs(int(row_names[1])) if is_abridged else len(row_names)


def _names(table: Any) -> list[str]:
    """Return the name of each column of a data frame or a matrix, or "" where it has none."""
    if not _is_matrix(table):
        return [*map(one_line, _attribute(table, "names"))]
    sides = _attribute(table, "dimnames")
    given = _values(sides[1]) if sides else None
    return [*map(one_line, given or [""] * int(_attribute(table, "dim")[1]))]


def _vectors(table: Any) -> list[Any]:
    """Return the columns of a data frame or a matrix. R stores a matrix column by column."""
    if not _is_matrix(table):
        return list(table.value)
    rows, width = _attribute(table, "dim")
    return [replace(table, value=table.value[a * rows : (a + 1) * rows]) for a in range(width)]


def _inner_matrices(table: Any) -> dict[str, list[str]]:
    """Name the columns of each matrix within a data frame as R prints them: x.age, or else x.1."""
    if _is_matrix(table):
        return {}
    names, matrices = _names(table), {}
    taken = Counter(map(fold, names))
    for name, vector in zip(names, table.value, strict=False):
        # A matrix of one column, such as scale() makes, is an ordinary column.
        if _is_matrix(vector) and len(inner := _names(vector)) > 1:
            members = [f"{name}.{each or number}" for number, each in enumerate(inner, start=1)]
            # No name of theirs may hide another column.
            if taken[fold(name)] == 1 and taken.keys().isdisjoint(map(fold, members)):
                matrices[name] = members
    return matrices


def _parse(content: bytes) -> Any:
    """Parse the bytes of an R file into the rdata library's raw tree of R objects.

    That library's conversion to pandas is not used, since it loses columns of the same name.
    """
    import rdata

    try:
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        return rdata.parser.parse_data(content, extension=extension).object
    except NotImplementedError:
        return _parse_past_raw_vectors(content)


def _parse_past_raw_vectors(content: bytes) -> Any:
    """Parse an R file that holds a raw (byte) vector, skipping that vector.

    The rdata library's public function fails on one, so this uses its inner classes.
    """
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
    """Return the values of an R object's attribute, or an empty list if it has no such one."""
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
    if kind not in _PLAIN_TYPES or len(vector.value) != n_rows:
        # Such a column must not stand in the way of a fit that does not use it.
        return Column.of_texts(["a list, matrix, raw or complex column of R"] * n_rows)
    if kind == "LGL":
        words = {None: "", True: "TRUE", False: "FALSE"}
        truths = Column.of_texts([words[value] for value in vector.value.tolist()])
        return replace(truths, categories=("FALSE", "TRUE"))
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
