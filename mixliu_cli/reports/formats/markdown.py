"""Text and tables as Markdown."""

import re
from functools import lru_cache

from mixliu_cli.reports.formats.table import Notation, Table, TableCell

_NOTATION = Notation("are in brackets", "Bold", "Italic")


@lru_cache(maxsize=4096)
def markdown_text(text: str) -> str:
    """Escape text so that Markdown shows it literally, on one line."""
    return re.sub(r"([\\`*_\[\]<>|&#~$])", r"\\\1", " ".join(text.splitlines()))


def as_markdown(table: Table) -> str:
    """Return a table as Markdown, with its title and notes.

    The cells are not padded to equal widths, so that a changed number alters only its own line.
    """
    headers = [*table.stubs, *(", ".join(filter(None, column)) for column in table.columns)]
    rule = ["---"] * len(table.stubs) + ["--:"] * len(table.columns)
    write = _cell if table.title else lambda cell: markdown_text(cell.value)
    rows = ([*map(markdown_text, labels), *map(write, cells)] for labels, cells in table.rows)
    lines = [[*map(markdown_text, headers)], rule, *rows]
    grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    notes = " ".join(table.footnotes(_NOTATION))
    title = f"### {markdown_text(table.title)}" if table.title else ""
    return "\n\n".join(filter(None, [title, grid, markdown_text(notes)]))


def _cell(cell: TableCell) -> str:
    stress = "**" if cell.bold else "*" if cell.tied else ""
    error = f" ({cell.beside})" if cell.error else ""
    return f"{stress}{cell.value}{stress}{cell.cautions}{error}"
