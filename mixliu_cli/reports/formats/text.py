"""Tables and paragraphs for a terminal."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from textwrap import fill

from wcwidth import wcswidth

from mixliu_cli.reports.formats.fit_to_page import PageMetrics, Panel, fit_to_page
from mixliu_cli.reports.formats.table import Notation, Table, TableCell, without_repeats
from mixliu_cli.terminal import PAGE, printable

_NOTATION = Notation("follow ±", "*", "~")
_GAP, _GROUP_GAPS = 2, (4, 2)
_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
_FLAG = rf"--[a-z][\w-]*(?: (?!--[a-z])(?:{_QUOTED}|\S)+)?"  # with the next word, as its value
_UNBROKEN = re.compile(
    rf"""(?<![\w-]){_FLAG}(?: {_FLAG})*"""  # options for a shell
    rf"""|\b\w+=(?:{_QUOTED}|\[(?:{_QUOTED}|[^]'"])*]|range\(.*?\))"""  # an argument in Python
    r"|`[^`]+`|'mixliu [^']+'"  # a command
    r"| = "
)


def paragraph(text: str, width: float = PAGE) -> str:
    """Wrap text for a terminal, spelling out any characters that its encoding lacks.

    A word, an equation, a command or a run of options stays on one line, however long that line
    becomes, so that it can be pasted.
    """
    glued = _UNBROKEN.sub(lambda found: found[0].replace(" ", "\0"), printable(text))
    lines = fill(glued, int(min(width, 100)), break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def as_text(table: Table, width: float = PAGE) -> str:
    """Return a table's title and cells as text for a terminal, without its notes.

    A table that has only words, and no numbers, becomes paragraphs, so that it can be wrapped.
    """
    if not table.columns:
        entries = (
            [first, *map("  {}: {}".format, table.stubs[1:], others)]
            for (first, *others), _ in table.rows
        )
        return "\n".join(paragraph(line, width) for lines in entries for line in lines)
    parts = "\n\n".join("\n".join(_lines(part, width)) for part in text_parts(table, width))
    return f"{paragraph(table.title, width)}\n{parts}" if table.title else parts


def as_text_with_notes(table: Table, width: float = PAGE) -> str:
    """Return a table as text for a terminal, followed by its notes and advice."""
    notes = table.footnotes(_NOTATION, advising=True)
    below = "\n".join(paragraph(note, min(width, PAGE)) for note in notes)
    return "\n\n".join(filter(None, [as_text(table, width), below]))


def text_parts(table: Table, width: float) -> list[Panel]:
    """Lay a table out for a terminal of this width, as one panel or, if it is too wide, more."""

    def column_width(cells: Sequence[TableCell]) -> tuple[int, int]:
        value, mark, error = _part_widths(cells, table.bracketed)
        return value + mark + (error and 1 + error), max(value, error) + mark

    return fit_to_page(table, PageMetrics(width, _GAP, 1, _GROUP_GAPS, _width, column_width))


def _width(text: str) -> int:
    return len(text) if text.isascii() else max(wcswidth(printable(text)), 0)


def _padded(text: str, width: float, right: bool = False) -> str:
    spaces = " " * (int(width) - _width(text))
    text = text if text.isascii() else printable(text)
    return spaces + text if right else text + spaces


def _error_form(bracketed: bool) -> str:
    return "({})" if bracketed else printable("±{}")


def _marks(cell: TableCell) -> str:
    return ("*" if cell.best else "~" if cell.tied else "") + cell.cautions


def _part_widths(cells: Sequence[TableCell], bracketed: bool) -> tuple[int, int, int]:
    """Return the widths, in characters, that a column needs for its values, marks and errors."""
    parts = ((cell.value, _marks(cell), cell.beside) for cell in cells)
    value, mark, error = (max(map(len, each)) for each in zip(("", "", ""), *parts, strict=True))
    return value, mark, error and error + len(_error_form(bracketed).format(""))


def _column(cells: Sequence[TableCell], part: Panel, width: int) -> list[tuple[str, str]]:
    """Return each cell of a column as two lines of text, with the digits aligned.

    The second line is for an error that goes below its value, and is otherwise empty.
    """
    form = _error_form(part.table.bracketed)
    _, mark, error = _part_widths(cells, part.table.bracketed)
    values = (cell.value + _marks(cell).ljust(mark) for cell in cells)
    pairs = zip(values, (cell.error and form.format(cell.beside) for cell in cells), strict=True)
    if part.stacked or not error:
        return [(v.rjust(width), e.rjust(width - mark) + " " * mark) for v, e in pairs]
    return [(f"{v} {e.ljust(error)}".rjust(width), "") for v, e in pairs]


def _lines(part: Panel, width: float) -> Iterator[str]:
    table = part.table
    margins = [
        max(map(_width, {stub, *(row.labels[place] for row in table.rows)}))
        for place, stub in enumerate(part.stubs, part.folded)
    ]

    def line(labels: tuple[str, ...], rest: str) -> str:
        margin = list(map(_padded, chain(labels, repeat("")), margins))
        return ((" " * _GAP).join(margin) + rest)[0 if margins else _GAP :].rstrip()

    *upper, lowest = _headings(part)
    yield from (line((), headings) for headings in upper)
    yield (heads := line(tuple(part.stubs), lowest))
    if not table.title:
        yield "-" * _width(heads)
    columns = zip(zip(*(row.cells for row in table.rows), strict=True), part.widths, strict=False)
    printed = zip(*(_column(cells, part, int(room)) for cells, room in columns), strict=True)
    for heading, rows in part.blocks():
        if heading:
            yield paragraph(heading, width)
        shown = without_repeats(rows) if table.title else rows
        for (labels, _), cells in zip(shown, printed, strict=False):
            values, errors = (printable("".join(each)) for each in zip(*cells, strict=True))
            yield line(labels, values)
            if errors.strip():
                yield line((), errors)


def _headings(part: Panel) -> Iterator[str]:
    for level in part.table.levels:
        headings = part.headings(level)
        for height in range(max(len(lines) for lines, *_ in headings), 0, -1):
            yield "".join(
                _padded(lines[-height] if height <= len(lines) else "", sum(part.widths[a:b]), True)
                for lines, a, b in headings
            )
