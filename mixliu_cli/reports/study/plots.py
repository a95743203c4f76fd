"""Draw one measure of a study, as a grid of panels or as a nested-loop plot.

A whole row of panels is one matplotlib `Axes`, which is several times quicker to draw than one for
each panel.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from mixliu_cli.reports.formats.figure_style import (
    Look,
    as_png,
    figure_bytes,
    journal_figure,
    shortened,
)
from mixliu_cli.reports.formats.passages import Picture
from mixliu_cli.reports.study.dimensions import Dimensions, Key
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import Measure

LINE = "line"  # the dimension of the legend, which is the axis where no factor varies
_BOUNDS = ["low", "centre", "high"]
_LEGEND_ROW = 0.19  # inches, like all lengths here. A layout engine would double a figure's time.

_LOG_FROM = 30  # the largest value over the smallest
_MOST_DECADES = 7  # either side of the typical median; beyond lie rounding errors and blow-ups
_MOST_TICKS = 6

_MOST_COLUMNS = 6
_MOST_BARS = 30  # in a panel; more would hide the lines
_CHARACTERS = 105  # across the figure
_GAP = 0.07  # between panels, as a share of one
_MOST_SHIFT = 0.014  # between neighbouring bars, as a share of a row of panels
_TEXT_LINE = 0.19
_BARS = {
    "median": "a bar from the 2.5th to the 97.5th percentile",
    "mean": "a bar of 1.96 Monte Carlo standard errors on either side",
}

_ABOVE, _FACTOR = 0.24, 0.38  # in a nested-loop plot
_DASHES = ["-", (0, (4, 1)), (0, (1, 1)), (0, (4, 1, 1, 1))]


@dataclass(frozen=True)
class StudyFigure:
    """A finished figure, as PNG and as PDF."""

    picture: Picture
    pdf: bytes
    on_page: bool = True

    @staticmethod
    def of(figure: Figure, name: str, caption: str) -> "StudyFigure":
        return StudyFigure(Picture(name, caption, as_png(figure)), figure_bytes(figure, "pdf"))


@dataclass(frozen=True)
class MeasurePlot:
    """All that one figure of a measure shows: its points and bars, their styles, and its notes."""

    name: str  # of its files
    measure: Measure
    statistic: str  # median or mean
    config: Config
    rows: pd.DataFrame  # a row for each cell: its levels as text, its `LINE`, and `_BOUNDS`
    looks: dict[str, Look]  # of each line
    legend: dict[str, str]
    notes: list[str]  # for the caption
    fixed: dict[str, str] = field(default_factory=dict)  # the levels that the caption gives
    titles: dict[str, dict[str, str]] = field(default_factory=dict)  # as `Dimensions` takes them

    @cached_property
    def words(self) -> Dimensions:
        return Dimensions(self.config, self.titles | {LINE: self.legend})

    def at(self, name: str, level: str) -> "MeasurePlot":
        """Return the plot with only the points at this level of the dimension `name`."""
        rows = self.rows[self.rows[name] == level]
        return replace(self, rows=rows, fixed=self.fixed | {name: level})

    def levels(self, name: str) -> list[str]:
        """List a dimension's levels. Numbers rise; other levels keep the config's order."""
        levels = self.words.in_order(name, self.rows[name].unique())
        return sorted(levels, key=float) if self.words.is_numeric(name) else levels

    def caption(self, what: str) -> str:
        """Return the figure's caption: the measure, `what` is drawn, and which way is better."""
        measure, where = self.measure, self.words.headings(self.fixed)
        sentences = [f"{measure.title}{where and f' for {where}'}: {what}."]
        if measure.ranked:
            sentences.append(f"{'Higher' if measure.higher_is_better else 'Lower'} is better.")
        if target := measure.target(self.config):
            sentences.append(f"The dotted line is the nominal {target:g}.")
        return " ".join(sentences + self.notes)

    def mark_target(self, axes: Axes) -> None:
        """Draw a dotted line at the measure's target, such as a coverage of 0.95, if it has one."""
        if target := self.measure.target(self.config):
            axes.axhline(target, color="0.3", linewidth=0.7, linestyle=":")
            bottom, top = axes.get_ylim()
            axes.set_ylim(min(bottom, target - 0.01), max(top, target + 0.01))

    @contextmanager
    def canvas(self, height: float, styles: dict[str, dict[str, Any]]) -> Iterator["Canvas"]:
        """Yield a blank figure with `height` inches for its panels, above a legend.

        `styles` holds the style of each line in the legend.
        """
        labels = [shortened(self.legend[line], 70) for line in styles if len(self.legend) > 1]
        most = max(_CHARACTERS // (max(map(len, labels), default=0) + 8), 1)
        rows = math.ceil(len(labels) / most)
        with journal_figure(height + _LEGEND_ROW * rows + 0.06) as figure:
            if labels:
                handles = [Line2D([], [], **style) for style in styles.values()]
                columns = math.ceil(len(labels) / rows)
                layout: Any = {"loc": "lower center", "ncols": columns, "borderaxespad": 0.1}
                # Given the labels at once, matplotlib 3.9 leaves out any that begins with '_'.
                legend = figure.legend(handles, [" "] * len(labels), **layout)
                for text, label in zip(legend.get_texts(), labels, strict=True):
                    text.set_text(label)
            yield Canvas(figure)


@dataclass
class Canvas:
    """A figure that is filled from the top down with strips, each one row of panels."""

    figure: Figure
    used: float = 0.0

    def strip(self, above: float, height: float) -> Axes:
        """Add axes of this `height` across the figure, `above` inches below the last ones."""
        total = self.figure.get_figheight()
        self.used += above + height
        return self.figure.add_axes((0.1, 1 - self.used / total, 0.89, height / total))

    def label_strips(self, text: str) -> None:
        """Write the vertical axis's label once, beside all the rows of panels drawn so far."""
        middle = 1 - (0.15 + self.used) / 2 / self.figure.get_figheight()
        self.figure.text(0.015, middle, text, rotation=90, ha="center", va="center")


def set_scale(axes: Axes, bounds: np.ndarray, linear: bool = False) -> tuple[float, float]:
    """Set the vertical axis to hold the `bounds`, rows of (lower, centre, upper).

    The scale is logarithmic if the values span a wide range, unless it must be `linear`. Returns
    the axis's limits.
    """
    finite = bounds[np.isfinite(bounds)]
    typical = np.median(abs(bounds[:, 1])) or 1.0
    finite = finite[abs(finite) < typical * 10**_MOST_DECADES]
    positive = finite[finite > typical / 10**_MOST_DECADES]
    spread = len(positive) and positive.max() > _LOG_FROM * positive.min()
    if finite.min() >= 0 and spread and not linear:
        margin = (positive.max() / positive.min()) ** 0.04
        # One labelled power of ten would not show the scale.
        second_label = 10.0 ** (math.floor(math.log10(positive.max())) - 1)
        limits = min(positive.min(), second_label) / margin, positive.max() * margin
        axes.set_yscale("log")
        _mark_decades(axes, *limits)
    else:
        margin = 0.04 * (np.ptp(finite) or typical)
        limits = finite.min() - margin, finite.max() + margin
        axes.yaxis.set_major_locator(MaxNLocator(_MOST_TICKS - 1, steps=[1, 2, 5, 10]))
    axes.set_ylim(limits)
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    return limits


def _mark_decades(axes: Axes, bottom: float, top: float) -> None:
    """Put labelled ticks at the powers of ten on a logarithmic vertical axis.

    They are written in full, as in 1,000, if all are short, which saves a PDF a second font.
    """
    powers = range(math.ceil(math.log10(bottom)), math.floor(math.log10(top)) + 1)
    powers = powers[:: math.ceil(len(powers) / _MOST_TICKS)]
    are_short = max(map(abs, powers)) <= 4
    labels = [f"{10.0**power:,g}" if are_short else f"$10^{{{power}}}$" for power in powers]
    axes.set_yticks([10.0**power for power in powers], labels, parse_math=True)
    axes.yaxis.set_minor_locator(NullLocator())


def draw_small_multiples(plot: MeasurePlot, across: str, facets: list[str]) -> StudyFigure:
    """Draw the measure against the dimension `across`, in a grid of panels.

    There is a panel for each combination of levels of the `facets`, of which there are at most two.
    """
    grid, ticks = _grid(plot, facets), plot.levels(across)
    columns, pitch = len(grid[0]), len(ticks) * (1 + _GAP)
    room, height = _CHARACTERS // columns, 1.9 if len(grid) == 1 else 1.25
    titles = {key: _title(plot.words, facets, key, room) for row in grid for key in row}
    above = 0.08 + _TEXT_LINE * max(len(title.splitlines()) for title in titles.values())
    labels = _TickLabels.of(plot.words, across, ticks, room)
    places = {tick: place for place, tick in enumerate(ticks)}
    rows = plot.rows.assign(place=[*map(places.get, plot.rows[across])])
    rows["panel"] = [*map(tuple, rows[facets].to_numpy())]
    lines = [] if across == LINE else plot.levels(LINE)
    has_bars = len(ticks) * len(lines) <= _MOST_BARS
    if not has_bars:
        rows = rows.assign(low=rows["centre"], high=rows["centre"])
    unjoined = {} if plot.words.is_numeric(across) else {"linestyle": "none"}
    styles = {line: plot.looks[line].line | unjoined for line in lines}

    with plot.canvas(len(grid) * (above + height) + labels.height, styles) as canvas:
        for keys in grid:
            axes = canvas.strip(above, height)
            starts = {key: column * pitch for column, key in enumerate(keys)}
            some = rows[rows["panel"].isin(keys)]
            some = some.assign(start=[*map(starts.get, some["panel"])])
            _draw_strip(axes, plot, some, across, has_bars, columns * pitch)
            headings = {starts[key]: titles[key] for key in keys}
            _draw_frames(axes, headings, len(ticks), columns * pitch)
        labelled = [column * pitch + tick for column in range(columns) for tick in labels.places]
        slant: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(labelled, labels.texts * columns, **slant if labels.slanted else {})
        axes.set_xlabel("" if across == LINE else plot.words.symbol(across))
        canvas.label_strips(plot.measure.title)
        what = f"the {plot.statistic}"
        what += f", with {_BARS[plot.statistic]}" if has_bars else ""
        what += ". Each row of panels has a scale to itself" if len(grid) > 1 else ""
        return StudyFigure.of(canvas.figure, plot.name, plot.caption(what))


def _grid(plot: MeasurePlot, facets: list[str]) -> list[list[Key]]:
    keys: list[Key] = [()]
    for name in facets:
        keys = [(*key, level) for key in keys for level in plot.levels(name)]
    drawn = {*map(tuple, plot.rows[facets].to_numpy())}
    keys = [key for key in keys if key in drawn]  # `exclude` may leave gaps
    columns = min(len(plot.levels(facets[-1])), len(keys)) if facets else 1
    if columns > (_MOST_COLUMNS if len(facets) > 1 else 4):
        columns = math.ceil(columns / math.ceil(columns / 4))
    return [keys[first : first + columns] for first in range(0, len(keys), columns)]


def _title(words: Dimensions, facets: list[str], key: Key, room: int) -> str:
    headings = [*map(words.heading, facets, key)]
    line = "; ".join(headings)
    return line if len(line) <= room else "\n".join(fill(some, room) for some in headings)


class _TickLabels(NamedTuple):
    """The tick labels of one panel's horizontal axis, with their positions."""

    places: range
    texts: list[str]
    slanted: bool = False

    @staticmethod
    def of(words: Dimensions, name: str, ticks: list[str], room: int) -> "_TickLabels":
        """Make labels for the `ticks` of a dimension that fit within `room` characters.

        If they are too wide, some numbers are left out, and words are wrapped or slanted.
        """
        texts, places = [words.label(name, tick) for tick in ticks], range(len(ticks))
        if words.is_numeric(name):
            every = math.ceil(len(ticks) * (max(map(len, texts)) + 1) / room)
            return _TickLabels(places[::every], texts[::every])
        width = max(room // len(ticks) - 1, 1)
        wrapped = [_wrap(text, width) for text in texts]
        if all(len(line) <= width for text in wrapped for line in text.splitlines()):
            return _TickLabels(places, wrapped)
        return _TickLabels(places, [_wrap(text, 18) for text in texts], slanted=True)

    @property
    def height(self) -> float:
        """The height in inches that the tick labels take, together with the axis's label."""
        lines = [text.split("\n") for text in self.texts]
        longest = max(len(line) for text in lines for line in text)
        return 0.3 + _TEXT_LINE * max(map(len, lines)) + (0.04 * longest if self.slanted else 0)


def _wrap(label: str, width: int) -> str:
    """Wrap a tick label to this width, breaking before a bracket and not between its numbers."""
    whole = re.sub(r"(?<=\d), (?=[\d.]+\))", ",\N{NO-BREAK SPACE}", label)
    return fill(re.sub(r"(?<=\w{4})\(", " (", whole), width, break_long_words=False)


def _draw_frames(axes: Axes, titles: dict[float, str], ticks: int, width: float) -> None:
    """Draw frames, gaps and titles that make one wide `Axes` look like a row of panels.

    `titles` holds each panel's title by its first position, and `ticks` is a panel's width.
    """
    across = axes.get_xaxis_transform()
    lefts = np.array([*titles]) - 0.5
    gaps = [
        (left + ticks, width) if left == lefts[-1] else (left + ticks, ticks * _GAP)
        for left in lefts
    ]
    axes.broken_barh(gaps, (0, 1), transform=across, color="white", linewidth=0, zorder=2.4)
    corners = np.array([[0, 1], [0, 0], [ticks, 0], [np.nan, np.nan]])
    outline = np.concatenate([corners + np.array([left, 0]) for left in lefts])
    axes.plot(*outline.T, "k", transform=across, linewidth=0.6, clip_on=False, zorder=2.5)
    axes.spines[:].set_visible(False)
    for start, title in titles.items():
        axes.text(start + (ticks - 1) / 2, 1.03, title, transform=across, ha="center", va="bottom")
    axes.set(xlim=(-0.5, width - ticks * _GAP - 0.5), xticks=[])


def _draw_strip(
    axes: Axes, plot: MeasurePlot, rows: pd.DataFrame, across: str, has_bars: bool, width: float
) -> None:
    limits = set_scale(axes, rows[_BOUNDS].to_numpy(), linear=plot.measure.statistic == "mean")
    plot.mark_target(axes)
    lines, is_joined = plot.levels(LINE), plot.words.is_numeric(across)
    # Side by side, so that no bar hides another.
    reach = 0.4 if across != LINE and (has_bars or not is_joined) else 0
    if is_joined:  # and near enough to be read as one value of the axis
        reach = min(reach, _MOST_SHIFT * (len(lines) + 1) / 2 * width)
    shifts = dict(zip(lines, np.linspace(-reach, reach, len(lines) + 2)[1:-1], strict=True))
    for line, some in rows.sort_values(["start", "place"]).groupby(LINE, sort=False):
        places = (some["start"] + some["place"]).to_numpy() + shifts[line]
        breaks = np.flatnonzero((np.diff(some["start"]) > 0) | (not is_joined)) + 1
        bounds, look = some[_BOUNDS].to_numpy(), plot.looks[line]
        if has_bars:
            _draw_bars(axes, places, bounds, look, limits)
        centres = bounds[:, 1].clip(*limits)
        axes.plot(
            np.insert(places, breaks, np.nan), np.insert(centres, breaks, np.nan), **look.line
        )


def _draw_bars(
    axes: Axes, places: np.ndarray, bounds: np.ndarray, look: Look, limits: tuple[float, float]
) -> None:
    """Draw an error bar at each of the `places`, from its lower to its upper bound.

    A bar that passes the axis's `limits` is cut off there, and has no cap at that end.
    """
    ends = np.where(np.isnan(bounds), bounds[:, 1:2], bounds)[:, ::2]
    bars = np.column_stack([ends.clip(*limits), np.full(len(ends), np.nan)])
    axes.plot(places.repeat(3), bars.ravel(), color=look.colour, linewidth=0.8)
    caps = np.where((ends > limits[0]) & (ends < limits[1]), ends, np.nan)
    axes.plot(places.repeat(2), caps.ravel(), "_", color=look.colour, markersize=3.5, mew=0.8)


def draw_nested_loop(plot: MeasurePlot, factors: list[str]) -> StudyFigure:
    """Draw a nested-loop plot of the measure (Rücker and Schwarzer, 2014).

    All scenarios lie along one axis, ordered so that the first of the `factors` changes most
    slowly.
    """
    levels = {name: plot.levels(name) for name in factors}
    codes = np.array([[*map(levels[name].index, plot.rows[name])] for name in factors]).T
    scenarios, places = np.unique(codes, axis=0, return_inverse=True)
    rows = plot.rows.assign(place=places.ravel())
    algorithms, styles = plot.levels("algorithm"), _styles(plot)
    height, key = 2.8 if len(algorithms) == 1 else 1.7, _FACTOR * len(factors)

    with plot.canvas(len(algorithms) * (_ABOVE + height) + key + 0.2, styles) as canvas:
        for algorithm in algorithms:
            axes = canvas.strip(_ABOVE, height)
            centres = rows["centre"].to_numpy()[:, None].repeat(3, axis=1)
            limits = set_scale(axes, centres, linear=plot.measure.statistic == "mean")
            plot.mark_target(axes)
            for line, some in rows[rows["algorithm"] == algorithm].groupby(LINE, sort=False):
                values = np.full(len(scenarios), np.nan)
                values[some["place"]] = some["centre"].clip(*limits)
                _draw_steps(axes, values, **styles[line])
            outer = np.flatnonzero(np.diff(scenarios[:, 0])) + 1
            axes.vlines(outer, 0, 1, "0.8", linewidth=0.5, transform=axes.get_xaxis_transform())
            axes.set(xlim=(0, len(scenarios)), xticks=[])
            axes.set_title(algorithm.upper() if algorithms[1:] else "", y=1, pad=3)
        canvas.label_strips(plot.measure.title)
        _draw_key(plot, canvas.strip(0.08, key), scenarios, levels)
        what = (
            f"the {plot.statistic} in each of {len(scenarios)} scenarios, as a nested-loop "
            "plot. The grey steps below it give each scenario's levels, rising in the order listed"
        )
        return StudyFigure.of(canvas.figure, plot.name, plot.caption(what))


def _styles(plot: MeasurePlot) -> dict[str, dict[str, Any]]:
    """Return the colour and dashes of each line in a nested-loop plot.

    Its lines have no markers, so those of one colour get different dashes.
    """
    colours = {line: plot.looks[line].colour for line in plot.levels(LINE)}
    dashes = {colour: cycle(_DASHES) for colour in colours.values()}
    return {
        line: {"color": colour, "linestyle": next(dashes[colour]), "linewidth": 0.9}
        for line, colour in colours.items()
    }


def _draw_steps(axes: Axes, values: np.ndarray, **style: Any) -> None:
    axes.plot(np.arange(len(values) + 1).repeat(2)[1:-1], values.repeat(2), **style)


def _draw_key(
    plot: MeasurePlot, axes: Axes, scenarios: np.ndarray, levels: dict[str, list[str]]
) -> None:
    for place, (name, some) in enumerate(levels.items()):
        floor = len(levels) - 1 - place
        steps = scenarios[:, place] / max(len(some) - 1, 1)
        _draw_steps(axes, floor + 0.05 + 0.38 * steps, color="0.45", linewidth=0.7)
        names = (plot.words.label(name, level) for level in some)
        label = shortened(f"{plot.words.symbol(name)}: {'; '.join(names)}", 125)
        axes.text(0, floor + 0.58, label, fontsize=8)
    axes.set(xlim=(0, len(scenarios)), ylim=(0, len(levels)))
    axes.set_axis_off()
