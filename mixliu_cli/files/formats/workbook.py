"""Read a sheet of an Excel or OpenDocument workbook.

The calamine library reads the values. It returns an error such as #DIV/0! as an empty cell, and it
takes memory for every cell up to the furthest value. So each sheet is first scanned for errors and
for its size.
"""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from itertools import chain, product, zip_longest
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Table
from mixliu_cli.files.formats.rows import (
    Row,
    choose_sheet,
    collect,
    count_wanted,
    find_header,
    take_top,
)
from mixliu_cli.files.numerals import find_decimal_mark, format_number

SIGNATURE = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0")

_STORED_FRACTION = re.compile(r"-?[0-9]+\.[0-9]+")

MOST_XML_BYTES = 1_000_000_000
MOST_EMPTY_CELLS = 5_000_000

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>(?!\s*</)')
_ERROR_CELL = re.compile(rb'[^>]* t="e"[^>]*>(?:(?!</(?:\w+:)?c>).)*?<(?:\w+:)?v>(#[^<]*)', re.S)
_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 42: "#N/A"}
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"
# The types of record in an .xlsb file.
_XLSB_ROW, _XLSB_VALUES, _XLSB_ERRORS, _XLSB_SHEET = 0, range(2, 12), (3, 11), 156

Block = tuple[range, range, str]  # the rows and columns, from 0, that one value fills; its error
Errors = dict[tuple[int, int], str]  # by row and column, from 0


def read(content: bytes, path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    """Read a table from the `content` of a workbook.

    The sheet is the one named `sheet`, or else the first with the most `wanted` columns.
    """
    try:
        return _read(content, path, wanted, sheet)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust is not an Exception.
        raise InputError(
            f"{path} is not a readable .xlsx, .xls or .ods workbook ({error}). If it is an "
            "archive, unpack it; otherwise save it again, without a password, as .xlsx or CSV."
        ) from None


def _read(content: bytes, path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = _open_archive(content, path) if content.startswith(b"PK") else None
    # calamine loads every sheet of an .xls or .ods at once, but the others only on demand.
    sheets: Iterable[tuple[str, Iterable[Block]]] = ()
    if archive is None:
        sheets = _xls_sheets(content)
    elif "content.xml" in archive.namelist():
        sheets = _ods_sheets(archive)
    errors = {name: _survey(blocks, path, name) for name, blocks in sheets}
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible = [
        entry.name
        for entry in book.sheets_metadata
        if entry.visible == SheetVisibleEnum.Visible and entry.typ == SheetTypeEnum.WorkSheet
    ]

    def rows_of(name: str) -> Iterator[Row]:
        if archive and name not in errors:
            is_binary = "xl/workbook.bin" in archive.namelist()
            blocks = _xlsb_blocks(archive, name) if is_binary else _xlsx_blocks(archive, name)
            errors[name] = _survey(blocks, path, name)
        return _rows(book.get_sheet_by_name(name), errors[name])

    def score(name: str) -> int | None:
        top = take_top(rows_of(name))
        return max((count_wanted(row.cells, wanted) for row in top), default=None)

    sheet = choose_sheet(path, visible, sheet, score)
    rows = rows_of(sheet)
    header = find_header(take_top(rows), path, wanted)
    # Stored numbers come with a point, so one of them settles the mark for those typed as text.
    cells = [cell for row in header.body for cell in row.cells if cell]
    mark = "." if any(map(_STORED_FRACTION.fullmatch, cells)) else find_decimal_mark(cells)
    return collect(header, chain(header.body, rows), path, mark, sheet)


def _rows(sheet: Any, errors: Errors) -> Iterator[Row]:
    values = sheet.to_python(skip_empty_area=False) if sheet.start else []
    for (row, column), error in errors.items():
        values.extend([] for _ in range(len(values), row + 1))
        values[row].extend([""] * (column + 1 - len(values[row])))
        values[row][column] = error
    used = [cells for cells in zip_longest(*values, fillvalue="") if cells.count("") < len(cells)]
    for line, row_values in enumerate(zip(*used, strict=True), start=1):
        if any(cells := list(map(_text, row_values))):
            yield Row(line, cells)


def _text(value: object) -> str:
    return format_number(value) if isinstance(value, float) else str(value).strip()


def _open_archive(content: bytes, path: Path) -> ZipFile:
    archive = ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MOST_XML_BYTES:
        raise InputError(f"{path} unpacks to over {MOST_XML_BYTES:,} bytes. Save the table as CSV.")
    return archive


def _survey(blocks: Iterable[Block], path: Path, sheet: str) -> Errors:
    """Return the error values, such as #DIV/0!, among a sheet's filled cells, by position.

    Raises `InputError` if a stray value lies so far out that reading the sheet would fill memory.
    """
    errors, height, width, stored = [], 0, 0, 0
    for rows, columns, error in blocks:
        height, width, stored = max(height, rows.stop), max(width, columns.stop), stored + 1
        if error:
            errors.append((rows, columns, error))
    if height * width > max(MOST_EMPTY_CELLS, 10 * stored) + stored:
        raise InputError(
            f"{path}: sheet '{sheet}' has values as far out as column {_column_letters(width)} "
            f"and row {height:,}, with over {MOST_EMPTY_CELLS:,} empty or repeated cells between. "
            "Delete the stray values, or save the table as CSV."
        )
    return {cell: error for rows, columns, error in errors for cell in product(rows, columns)}


def _one_cell(row: int, column: int, error: str) -> Block:
    return range(row, row + 1), range(column, column + 1), error


def _xlsx_blocks(archive: ZipFile, sheet: str) -> Iterator[Block]:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(entry.attrib for entry in sheets if entry.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    xml = _linked_part(archive, "workbook.xml", key)
    has_errors = b' t="e"' in xml
    for cell in _FILLED_CELL.finditer(xml):
        error = _ERROR_CELL.match(xml, cell.start()) if has_errors else None
        text = error[1].decode() if error else ""
        yield _one_cell(int(cell[2]) - 1, _column_number(cell[1]) - 1, text)


def _linked_part(archive: ZipFile, book: str, key: str) -> bytes:
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{book}.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _xlsb_blocks(archive: ZipFile, sheet: str) -> Iterator[Block]:
    keys, row = {}, 0
    for kind, record in _xlsb_records(archive.read("xl/workbook.bin")):
        if kind == _XLSB_SHEET:  # It ends in a key and a name, each after its length.
            end = 12 + 2 * int.from_bytes(record[8:12], "little")
            keys[record[end + 4 :].decode("utf-16-le")] = record[12:end].decode("utf-16-le")
    for kind, record in _xlsb_records(_linked_part(archive, "workbook.bin", keys[sheet])):
        position = int.from_bytes(record[:4], "little")
        if kind == _XLSB_ROW:
            row = position
        elif kind in _XLSB_VALUES:
            yield _one_cell(row, position, _error(record[8]) if kind in _XLSB_ERRORS else "")


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the bytes of each record in a part of a binary Excel (.xlsb) file."""
    stream = io.BytesIO(part)

    def number() -> int:
        byte = stream.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    while stream.tell() < len(part):
        yield number(), stream.read(number())


def _xls_sheets(content: bytes) -> Iterator[tuple[str, Iterable[Block]]]:
    import xlrd

    options = {"ragged_rows": True, "ignore_workbook_corruption": True, "logfile": io.StringIO()}
    for sheet in xlrd.open_workbook(file_contents=content, **options):
        blocks = (
            _one_cell(row, column, _error(cell.value) if cell.ctype == xlrd.XL_CELL_ERROR else "")
            for row, cells in enumerate(sheet)
            for column, cell in enumerate(cells)
            if cell.ctype != xlrd.XL_CELL_EMPTY
        )
        yield sheet.name, blocks


def _error(code: int) -> str:
    return _ERROR_CODES.get(code, "#NUM!")


def _ods_sheets(archive: ZipFile) -> Iterator[tuple[str, Iterable[Block]]]:
    blocks: list[Block] = []
    rows = range(0)
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag == f"{_ODS_TABLE}table":
            yield element.get(f"{_ODS_TABLE}name", ""), blocks
            blocks, rows = [], range(0)
        elif element.tag == f"{_ODS_TABLE}table-row":
            rows, columns = _ods_span(element, "rows", rows.stop), range(0)
            for cell in element:
                columns = _ods_span(cell, "columns", columns.stop)
                if "value" in " ".join(cell.attrib):
                    # Some programs store an error as the number 0, and only show it as an error.
                    shown = cell.findtext(_ODS_PARAGRAPH, "")
                    is_error = "error" in cell.attrib.values() or _ODS_ERROR.fullmatch(shown)
                    blocks.append((rows, columns, shown if is_error else ""))
            element.clear()


def _ods_span(element: ElementTree.Element, direction: str, start: int) -> range:
    return range(start, start + int(element.get(f"{_ODS_TABLE}number-{direction}-repeated", 1)))


@cache
def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _column_letters(number: int) -> str:
    before, last = divmod(number - 1, 26)
    return (_column_letters(before) if before else "") + chr(ord("A") + last)
