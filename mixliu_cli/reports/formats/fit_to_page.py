"""Make a table fit a page of a given width, be it a terminal's or a manuscript's.

The steps, from the mildest, are to wrap the headings, to turn the outer labels of the rows into
lines of their own, to put each error below its value, and to cut the table between columns.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import groupby
from textwrap import wrap

from mixliu_cli.reports.formats.table import (
    Table,
    TableCell,
    TableRow,
    group_starts,
    named_level,
    spans,
)

_HEADING_CHARACTERS, _LONGEST_WORD = 12, 16


@dataclass(frozen=True)
class PageMetrics:
    """The measurements needed to fit a table to a page: its width, gaps, and widths of text.

    The unit is characters for a terminal, and points for LaTeX.
    """

    width: float
    gap: float  # between columns
    narrow_gap: float  # between those under one heading, once space is short
    group_gaps: Sequence[
        float
    ]  # between groups of columns: the first for which there is room is used
    text_width: Callable[[str], float]
    column_width: Callable[[Sequence[TableCell]], tuple[float, float]]  # inline, and stacked


@dataclass(frozen=True)
class Panel:
    """A table laid out to fit the page's width, or one part of a table cut between columns."""

    table: Table
    page: PageMetrics
    stacked: bool  # whether errors go below their values
    folded: int  # how many of the outer labels have lines of their own
    widths: list[float]  # of the columns, each with the gap before it
    group_gap: float  # the one of the page's `group_gaps` that it has room for

    @property
    def stubs(self) -> list[str]:
        return self.table.stubs[self.folded :]

    def headings(self, level: int) -> list[tuple[list[str], int, int]]:
        """Return the column headings at one `level`, counted from the top, wrapped to fit.

        Each is its lines of text, with the start and the end of the columns that it spans.
        """
        found = []
        for heading, start, stop in self.table.spans(level):
            fits = self.page.text_width(heading) + self.page.gap <= sum(self.widths[start:stop])
            found.append(([heading] if fits else _heading_lines(heading), start, stop))
        return found

    def blocks(self) -> Iterator[tuple[str, list[TableRow]]]:
        """Yield the rows in blocks, each with a line of text that heads the block.

        On a narrow page that line replaces the rows' outer labels, as in 'n = 60; ρ = 0.9'.
        """
        for outer, rows in groupby(self.table.rows, lambda row: row.labels[: self.folded]):
            named = [*zip(self.table.stubs, outer, strict=False)]
            # Beside another label, one such as 'Outliers: none' goes without saying.
            named = [pair for pair in named if pair[1] not in ("", "none")] or named
            heading = "; ".join(named_level(stub, label) for stub, label in named if label)
            yield heading, [TableRow(labels[self.folded :], cells) for labels, cells in rows]


@lru_cache(maxsize=4096)
def _heading_lines(heading: str) -> list[str]:
    lines = wrap(heading, _HEADING_CHARACTERS, break_long_words=False)
    return [piece for line in lines for piece in wrap(line, _LONGEST_WORD)] or [""]


def fit_to_page(table: Table, page: PageMetrics) -> list[Panel]:
    """Lay a table out to fit the page's width, and return its panels.

    There is one panel unless the table must be cut between columns. Among the layouts with the
    fewest panels, the one with the fewest lines is chosen.
    """
    stubs = [
        page.gap + max(map(page.text_width, {stub, *(row.labels[place] for row in table.rows)}))
        for place, stub in enumerate(table.stubs)
    ]
    rooms = [page.width + page.gap - sum(stubs[folded:]) for folded in range(len(stubs) + 1)]
    foldable, everything = max(len(stubs) - table.inner, 0), range(len(table.columns))
    of_cells = [page.column_width([row.cells[at] for row in table.rows]) for at in everything]
    roomy = _Widths(table, page, of_cells, page.group_gaps[-1], stacked=False, wrapped=False)
    wrapped = replace(roomy, wrapped=bool(table.title))
    stacked = replace(wrapped, stacked=True)
    # A heading that is much wider than its cells would leave them astray beneath it.
    pairs = zip(roomy.of(everything), wrapped.of(everything), strict=True)
    roomy = roomy if all(wide <= 1.35 * narrow for wide, narrow in pairs) else wrapped
    whole = [
        widths.panel(table, everything, folded, rooms[folded])
        for widths in (roomy, wrapped, stacked)
        for needed in [sum(widths.of(everything))]
        for folded in range(foldable + 1)
        if needed <= rooms[folded] or not table.columns
    ]
    if whole:
        return [min(whole, key=lambda panel: _lines(table, panel.folded, panel.stacked))]
    least = next(folded for folded, room in enumerate(rooms) if room >= page.width / 2 + page.gap)
    cuts = {folded: stacked.cut(rooms[folded]) for folded in range(least, max(foldable, least) + 1)}
    groups = {span.start for span in table.spans(0)}

    # Folding more labels leaves room for more columns, but takes lines. No saving of lines is
    # worth a cut through a group of columns.
    def cost(folded: int) -> tuple[int, int]:
        through_groups = sum(part[0] not in groups for part in cuts[folded])
        return through_groups, len(cuts[folded]) * _lines(table, folded, stacked=True)

    folded = min(cuts, key=cost)
    return [
        stacked.panel(_without_empty_rows(table.only(places)), places, folded, rooms[folded])
        for places in cuts[folded]
    ]


def _lines(table: Table, folded: int, stacked: bool) -> int:
    """Count the lines of a table's body in one layout.

    `folded` outer labels become lines of their own, each with a space above. With `stacked`, each
    error takes a line below its value.
    """
    blocks = len({row.labels[:folded] for row in table.rows}) if folded else 0
    return len(table.rows) * (2 if stacked and table.has("error") else 1) + 2 * blocks


@dataclass(frozen=True)
class _Widths:
    """Computes the widths of a table's columns in one layout, such as with errors below values."""

    table: Table
    page: PageMetrics
    of_cells: list[tuple[float, float]]  # inline, and stacked
    group_gap: float
    stacked: bool
    wrapped: bool  # whether a heading may take several lines

    @cached_property
    def _of_headings(self) -> dict[str, float]:
        return {
            text: max(map(self.page.text_width, _heading_lines(text) if self.wrapped else [text]))
            for column in self.table.columns
            for text in column
        }

    def of(self, places: Sequence[int]) -> list[float]:
        """Return the widths of the columns at `places`, with their gaps and room for headings."""
        gap, columns = self.page.gap, [self.table.columns[place] for place in places]
        inner_gap = self.page.narrow_gap if self.stacked else gap
        gaps = {span.start: gap for span in spans(columns, 0)}
        gaps |= dict.fromkeys(group_starts(columns), self.group_gap)
        cells = (self.of_cells[place][self.stacked] for place in places)
        widths = [width + gaps.get(at, inner_gap) for at, width in enumerate(cells)]
        for level in reversed(self.table.levels):
            for heading, start, stop in spans(columns, level):
                needed = self._of_headings[heading] + gaps.get(start, inner_gap)
                widths[start] += max(needed - sum(widths[start:stop]), 0)
        return widths

    def panel(self, table: Table, places: range, folded: int, room: float) -> Panel:
        """Return the `Panel` that shows `table`, which is the full table's columns at `places`.

        Its groups of columns are as far apart as the `room` allows.
        """
        ways = (replace(self, group_gap=gap) for gap in self.page.group_gaps[:-1])
        best = next((way for way in ways if sum(way.of(places)) <= room), self)
        return Panel(table, self.page, self.stacked, folded, best.of(places), best.group_gap)

    def cut(self, room: float) -> list[range]:
        """Divide the table's columns into the fewest ranges that each fit within `room`.

        The ranges are made about equally wide.
        """
        fewest = self._filled(room)
        tighter = (self._filled(room * percent / 100) for percent in range(60, 100, 5))
        even = (parts for parts in tighter if len(parts) == len(fewest))
        starts = {part[0] for part in fewest} | {span.start for span in self.table.spans(0)}
        return next((parts for parts in even if {part[0] for part in parts} <= starts), fewest)

    @cached_property
    def _total(self) -> Callable[[range], float]:
        return cache(lambda places: sum(self.of(places)))

    def _filled(self, room: float) -> list[range]:
        parts: list[range] = []
        for group in self._groups(room, 0, range(len(self.table.columns))):
            if parts and self._total(longer := range(parts[-1].start, group.stop)) <= room:
                parts[-1] = longer
            else:
                parts.append(group)
        return parts

    def _groups(self, room: float, level: int, within: range) -> Iterator[range]:
        """Yield the ranges of columns that should stay together when a table is cut.

        Each is the columns under one heading at this `level` or, if those do not fit within `room`,
        under one heading of the next level down.
        """
        for _, start, stop in spans(self.table.columns[within.start : within.stop], level):
            under = within[start:stop]
            if self._total(under) <= room or level == self.table.levels[-1]:
                yield under
            else:
                yield from self._groups(room, level + 1, under)


def _without_empty_rows(table: Table) -> Table:
    rows = [row for row in table.rows if any(cell.value for cell in row.cells)]
    return replace(table, rows=rows)
