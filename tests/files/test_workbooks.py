"""Error cells and stray values, in each format of workbook."""

import io
import struct
from zipfile import ZipFile

import openpyxl
import pytest
import xlwt

from mixliu_cli.errors import InputError

# Cells by row and column, from 0. The table does not begin in the sheet's corner.
TABLE = {(1, 1): "y", (1, 2): "x", (2, 1): 2, (2, 2): 1.5, (3, 1): 4, (3, 2): 3}
ERROR_CODES = {"#DIV/0!": 7, "#N/A": 42}
OPEN_DOCUMENT = "urn:oasis:names:tc:opendocument:xmlns"


def zipped(parts):
    with ZipFile(content := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def xlsx(cells):
    book = openpyxl.Workbook()
    for (row, column), value in cells.items():
        book.active.cell(row + 1, column + 1, value)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(cells):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for (row, column), value in cells.items():
        if value in ERROR_CODES:
            sheet.row(row).set_cell_error(column, ERROR_CODES[value])
        else:
            sheet.write(row, column, value)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xlsb(cells):
    def record(kind, content=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + (
            bytes([len(content)]) + content
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for (row, column), value in sorted(cells.items()):
        sheet += record(0, struct.pack("<I21x", row))
        place = struct.pack("<II", column, 0)
        if value in ERROR_CODES:
            sheet += record(11, place + bytes([ERROR_CODES[value]]) + bytes(10))
        elif isinstance(value, str):
            sheet += record(6, place + text(value))
        else:
            sheet += record(5, place + struct.pack("<d", value))
    listed = record(156, bytes(8) + text("rId1") + text("Sheet"))
    link = '<Relationship Id="rId1" Target="worksheets/sheet1.bin"/>'
    return zipped(
        {
            "xl/workbook.bin": listed + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{link}</Relationships>",
            "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        }
    )


def ods(cells, below=""):
    def gap(element, direction, count):
        return f'<table:{element} table:number-{direction}-repeated="{count}"/>' if count else ""

    rows, next_row = "", 0
    for row in sorted({row for row, _ in cells}):
        rows += gap("table-row", "rows", row - next_row) + "<table:table-row>"
        next_row, next_column = row + 1, 0
        for column in sorted(column for at, column in cells if at == row):
            value = cells[row, column]
            stored = f'"float" office:value="{value}"'
            if isinstance(value, str):
                stored = '"string" office:string-value=""' if value in ERROR_CODES else '"string"'
            rows += gap("table-cell", "columns", column - next_column)
            rows += f"<table:table-cell office:value-type={stored}><text:p>{value}</text:p>"
            rows, next_column = rows + "</table:table-cell>", column + 1
        rows += "</table:table-row>"
    spaces = " ".join(f'xmlns:{x}="{OPEN_DOCUMENT}:{x}:1.0"' for x in ("office", "table", "text"))
    table = f'<table:table table:name="Sheet">{rows}{below}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}>{table}</office:document-content>",
        }
    )


every_format = pytest.mark.parametrize("write", [xlsx, xls, xlsb, ods])


@every_format
def test_an_error_is_refused_with_its_cell(read, write):
    with pytest.raises(InputError, match=r"sheet row 4\), column 'x': '#DIV/0!' is not a number"):
        read(write(TABLE | {(3, 2): "#DIV/0!"}))


@every_format
def test_an_error_beside_the_table_does_not_matter_and_na_is_missing(read, write):
    cells = TABLE | {(4, 1): 5, (4, 2): "#N/A", (2, 6): "#DIV/0!"}
    assert read(write(cells)).covariates.tolist() == [[1.5], [3]]


@every_format
def test_a_value_far_from_the_table_is_refused(read, write):
    with pytest.raises(InputError, match="'Sheet' has values as far out as column IV and row 65,"):
        read(write(TABLE | {(65_535, 255): 1}))


def test_repeated_cells_count_only_if_they_hold_a_value(read):
    repeated = (
        '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="1024" {}/></table:table-row>'
    )
    assert read(ods(TABLE, repeated.format(""))).covariates.tolist() == [[1.5], [3]]
    with pytest.raises(InputError, match="column AMJ and row 1,048,004"):
        read(ods(TABLE, repeated.format('office:value-type="float" office:value="1"')))
