"""Tables and figures as LaTeX floats for a manuscript. They fit the article class's page."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from textwrap import wrap
from typing import NamedTuple

from mixliu_cli.reports.formats.fit_to_page import PageMetrics, Panel, fit_to_page
from mixliu_cli.reports.formats.latex_text import latex_text
from mixliu_cli.reports.formats.table import (
    Notation,
    Table,
    TableCell,
    TableRow,
    group_starts,
    without_repeats,
)


class _Style(NamedTuple):
    """One way to set a LaTeX table: the size of type and the gaps between columns, in points."""

    size: int
    gap: int
    group_gaps: tuple[int, ...]  # between groups of columns, from the best to the least

    @property
    def scale(self) -> float:
        """The ratio of this style's type size to 8 points, the size at which text is measured."""
        return self.size / 8


_ROOMY = _Style(9, 12, (20,)), _Style(8, 14, (22,)), _Style(8, 10, (18,))
_TIGHT = _Style(8, 6, (14, 10, 6))
_NOTATION = Notation("are in brackets", "Bold", "Underlining")
# In points, like the widths below, which are of 8-point type. The narrowest standard page has 345.
_WIDTH, _HEIGHT = 340, 530
_CAPTION_CHARACTERS, _NOTE_CHARACTERS = 48, 82  # take as much height as a line of the table
_FLOATS_AT_ONCE = 12  # LaTeX stops when too many wait for a place
# In points, rounded up. Any other character counts as a wide one.
_CHARACTERS = {
    **dict.fromkeys("ijl.,:;'! ₀₁₂₃₄₅₆₇₈₉²", 2.9),
    **dict.fromkeys("frst()[]-I", 3.4),
    **dict.fromkeys("0123456789acegovxyz/_?", 4.5),
    **dict.fromkeys("bdhknpquJSαβγδεζηθκλμνξπρστφχ", 5.3),
    **dict.fromkeys("mwABCDEFGHKLNOPQRTUVXYZ=+", 7.1),
}
_WIDE, _BOLD, _RAISED = 9.0, 1.15, 0.8


def as_latex(tables: Iterable[Table]) -> str:
    """Return the tables as LaTeX floats.

    A table too large for one page is continued in further floats, under the same number.
    """
    return join_floats(map(table_floats, tables))


def join_floats(tables: Iterable[list[str]]) -> str:
    """Join tables, each given as its `table_floats`, into the text of one LaTeX file."""
    pieces = [r"% Needs \usepackage{booktabs}."]
    for count, piece in enumerate(piece for floats in tables for piece in floats):
        pieces += [r"\clearpage", piece] if count and count % _FLOATS_AT_ONCE == 0 else [piece]
    return "\n\n".join(pieces)


def figure_float(file: str, caption: str, label: str) -> str:
    """Write a LaTeX `figure` that shows a PDF file across the page, above its caption."""
    lines = [
        r"% Needs \usepackage{graphicx}, and this file's folder in \graphicspath.",
        r"\begin{figure}[htbp]\centering",
        rf"\includegraphics[width=\linewidth,height=0.8\textheight,keepaspectratio]{{{file}}}",
        rf"\caption{{{latex_text(caption)}}}\label{{{_label(label)}}}",
        r"\end{figure}",
    ]
    return "\n".join(lines) + "\n"


def table_floats(table: Table) -> list[str]:
    """Write a table as LaTeX `table` environments: one, or more if it does not fit on a page.

    It is set in the roomiest style that takes hardly more lines than the most compact one.
    """
    tight = [*_floats_in(_TIGHT, table)]
    roomy = [] if tight[1:] else [[*_floats_in(style, table)] for style in _ROOMY]
    ways = [floats for floats in roomy if not floats[1:]] + [tight]
    lines = ["".join(floats).count("\n") for floats in ways]
    return next(way for way, count in zip(ways, lines, strict=True) if count <= 1.1 * min(lines))


def _floats_in(style: _Style, table: Table) -> Iterator[str]:
    caption = table.title if table.title.endswith((".", "?", "!")) else f"{table.title}."
    notes = " ".join(table.footnotes(_NOTATION))
    top, continued = _captions(caption, table.label)
    size = rf"\linespread{{1}}\fontsize{{{style.size}}}{{{style.size + 2}}}\selectfont"
    size += rf"\setlength{{\tabcolsep}}{{{style.gap // 2}pt}}"
    room = _HEIGHT / (style.size + 2) - style.scale * len(notes) / _NOTE_CHARACTERS - 2
    room -= len(caption) / _CAPTION_CHARACTERS
    width, gap, *group_gaps = (at / style.scale for at in (_WIDTH, style.gap, *style.group_gaps))
    parts = fit_to_page(table, PageMetrics(width, gap, gap, group_gaps, _text_width, _column_width))
    for part in parts:
        inline = not part.stacked and part.table.has("error")
        rows = [(heading, row) for heading, block in part.blocks() for row in block]
        head, left = _head(part, inline, style), room - _head_height(part)
        while rows:
            body, taken = _body(rows, part, inline, left)
            rows = rows[taken:]
            lines = [r"\begin{table}[htbp]\centering", top, rf"\smallskip{size}", *head, *body]
            lines += [r"\bottomrule", r"\end{tabular}"]
            if notes and not rows and part is parts[-1]:
                lines.append(rf"\par\medskip\parbox{{\linewidth}}{{{_notes_text(notes)}}}")
            yield "\n".join([*lines, r"\end{table}"])
            top = continued


def _captions(caption: str, label: str) -> tuple[str, str]:
    """Return the LaTeX captions of a table's first float and of its continuations.

    A table without a `label` gets plain text in their place, and no number.
    """
    text = latex_text(caption)
    if not label:
        return rf"{text}\par", rf"{text} Continued.\par"
    label = _label(label)
    return rf"\caption{{{text}}}\label{{{label}}}", rf"\tablename~\ref{{{label}}}, continued\par"


def _label(words: str) -> str:
    return re.sub(r"[^A-Za-z0-9.:_]+", "-", _ascii(words)).strip("-")


def _notes_text(notes: str) -> str:
    """Escape a table's notes for LaTeX, where a lone ! or ? names a mark in the table.

    Such a mark must not begin a line, or be spaced as the end of a sentence.
    """
    return re.sub(r" ([!?])(?=[ ,])", r"~\1\\@", latex_text(notes))


def _ascii(name: str) -> str:
    return name.encode("ascii", "backslashreplace").decode()


def _column_formats(part: Panel, inline: bool, style: _Style) -> list[tuple[str, int]]:
    """Return each column's format for LaTeX's `tabular`, and the points of space after it.

    The space is 0 where the usual gap will do. More is left between groups of columns, and for
    marks such as ! and ?, which are set without a width of their own.
    """
    formats, table, starts = [], part.table, group_starts(part.table.columns)
    for place in range(len(table.columns)):
        room = math.ceil(style.scale * _cautions_width(row.cells[place] for row in table.rows))
        kind, after = "r", room
        if inline:
            kind, after = rf"r@{{\,{_space(room)}}}l", 0
        if place + 1 in starts:
            after += round(style.scale * part.group_gap)
        elif after and place + 1 < len(table.columns):
            after += style.gap
        formats.append((kind, after))
    return formats


def _space(points: int) -> str:
    return rf"\hspace{{{points}pt}}" if points else ""


def _head(part: Panel, inline: bool, style: _Style) -> list[str]:
    """Return the LaTeX lines that open a table's `tabular` and give its column headings.

    With `inline`, errors stand beside their values, and each column takes two of LaTeX's.
    """
    table, margin, each = part.table, len(part.stubs), 1 + inline
    formats = _column_formats(part, inline, style)
    # At each edge of a column, from the first one's left to the last one's right.
    gaps = [0, *(after for _, after in formats)]
    edges = [f"@{{{_space(gap)}}}" if gap else "" for gap in gaps]
    edges[-1] = edges[-1] or "@{}"
    kinds = "".join(kind + edge for (kind, _), edge in zip(formats, edges[1:], strict=True))
    lines = [rf"\begin{{tabular}}{{@{{}}{'l' * margin}{kinds or '@{}'}}}", r"\toprule"]
    for level in table.levels:
        lowest, rules = level == table.levels[-1], ""
        pieces = [latex_text(stub) if lowest else "" for stub in part.stubs]
        for heading, a, b in part.headings(level):
            # LaTeX counts a gap to the column before it. Headings and rules must not span it.
            centred = f"{'@{}' if gaps[a] else ''}c{edges[b]}"
            trim = ("" if gaps[a] else "l") + (f"r{{{gaps[b]}pt}}" if gaps[b] else "r")
            pieces.append(
                _heading(heading, each * (b - a), "" if lowest and not inline else centred)
            )
            if any(heading):
                rules += rf"\cmidrule({trim}){{{margin + each * a + 1}-{margin + each * b}}}"
        lines += [_line(pieces), r"\midrule" if lowest else rules]
    return lines


def _head_height(part: Panel) -> float:
    levels = map(part.headings, part.table.levels)
    return 2 + sum(0.6 + max(len(lines) for lines, *_ in headings) for headings in levels)


def _heading(heading: list[str], columns: int, centred: str) -> str:
    """Return the LaTeX for one column heading, which may have several lines.

    It spans so many `columns` in the format `centred`. If that is empty, it is flush right in one.
    """
    text = r"\\".join(map(latex_text, heading))
    if len(heading) > 1:
        text = rf"\shortstack[{'c' if centred else 'r'}]{{{text}}}"
    return rf"\multicolumn{{{columns}}}{{{centred}}}{{{text}}}" if centred else text


def _body(
    rows: list[tuple[str, TableRow]], part: Panel, inline: bool, room: float
) -> tuple[list[str], int]:
    """Return the LaTeX lines for as many of the rows as fit in `room`, and their number.

    `room` is a height in lines of the table.
    """
    columns = len(part.stubs) + (1 + inline) * len(part.table.columns)
    lines: list[str] = []
    height, above, last_gap = 0.0, None, None
    rows = rows[: max(int(room), 0) + 2]  # no more could fit
    shown = without_repeats([TableRow((heading, *row.labels), row.cells) for heading, row in rows])
    for taken, ((heading, *labels), cells) in enumerate(shown):
        added = [
            rf"\multicolumn{{{columns}}}{{@{{}}l}}{{\itshape {latex_text(piece)}}} \\"
            for piece in (_wrapped(heading, part.page.width) if heading else ())
        ] + _row(labels, cells, inline)
        # A new value of an outer label opens a block of rows, unless all blocks are single rows.
        opens = bool(heading or any(labels[: -part.table.inner]))
        gap = opens and (above is False or bool(heading and lines))
        is_deep = "}_{" in added[-1]  # σ²₁ would touch the symbol below it
        added[-1] += "[2pt]" * is_deep
        height += len(added) + 0.4 * gap + 0.2 * is_deep
        if height > room and taken:
            length, rows_before = last_gap or (len(lines), taken)
            return (lines[:length], rows_before) if 2 * rows_before > taken else (lines, taken)
        if gap:
            last_gap = len(lines), taken
        lines += [r"\addlinespace[4pt]", *added] if gap else added
        above = opens
    return lines, len(rows)


def _wrapped(text: str, width: float) -> list[str]:
    ways = (wrap(text, characters) for characters in range(80, 0, -4))
    return next(lines for lines in ways if max(map(_text_width, lines)) < 0.9 * width)


def _row(labels: list[str], cells: list[TableCell], inline: bool) -> list[str]:
    margin, values = [*map(latex_text, labels)], [*map(_value, cells)]
    errors = [c.error and f"({_number(c.error)}{_raised(c.error_cautions)})" for c in cells]
    if inline:
        return [_line([*margin, *map("{} & {}".format, values, errors)])]
    below = [_line([""] * len(margin) + errors)] if any(errors) else []
    return [_line([*margin, *values]), *below]


def _raised(cautions: str) -> str:
    """Return a cell's marks, such as !, as a LaTeX superscript, so none looks like a factorial."""
    return cautions and f"$^{{{latex_text(cautions).replace('$', '')}}}$"


def _line(pieces: list[str]) -> str:
    return " & ".join(pieces) + r" \\"


def _value(cell: TableCell) -> str:
    number = _number(cell.value)
    if cell.bold:
        number = rf"\textbf{{\boldmath {number}}}" if "$" in number else rf"\textbf{{{number}}}"
    elif cell.tied:  # the depth of a minus sign would push the line down, onto the next row
        number = (
            rf"\underline{{\smash{{{number}}}}}" if "$" in number else rf"\underline{{{number}}}"
        )
    # Without a width, cautions leave the digits aligned.
    return rf"{number}\rlap{{{_raised(cell.cautions)}}}" if cell.cautions else number


@lru_cache(maxsize=65536)
def _number(text: str) -> str:
    if not text.strip("0123456789."):  # as most are, and there may be very many
        return text
    text = latex_text(text.replace("inf", "∞"))
    text = re.sub(r"e(-?\d+)$", r"${}\\cdot10^{\1}$", text)
    return re.sub(r"^-(?!-)", "$-$", text).replace("$$", "")


@lru_cache(maxsize=65536)
def _text_width(text: str) -> float:
    return sum(_CHARACTERS.get(c) or (42 if "(U+" in latex_text(c) else _WIDE) for c in text)


@lru_cache(maxsize=65536)
def _number_width(text: str) -> float:
    """Estimate the width in points of a number once LaTeX has set it.

    A minus sign is then wider than a hyphen, and a power of ten wider than an 'e'.
    """
    return _text_width(text) + 3.5 * text.count("-") + 8 * ("e" in text)


def _cautions_width(cells: Iterable[TableCell]) -> float:
    return _RAISED * max(map(_text_width, {cell.cautions for cell in cells}), default=0)


def _column_width(cells: Sequence[TableCell]) -> tuple[float, float]:
    values = {(cell.value, cell.bold) for cell in cells}
    value = max((_number_width(text) * (_BOLD if bold else 1) for text, bold in values), default=0)
    error = max(map(_number_width, {cell.beside for cell in cells}), default=0)
    error += _text_width("()") if error else 0
    cautions = math.ceil(_cautions_width(cells))
    return value + cautions + 1.5 + error, max(value, error) + cautions
