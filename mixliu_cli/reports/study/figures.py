"""Choose a study's figures: a grid of panels for up to three factors, or a nested-loop plot."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from mixliu_cli.errors import InputError
from mixliu_cli.files.file_names import portable_name
from mixliu_cli.reports.formats.figure_style import assign_looks
from mixliu_cli.reports.study.descriptions import Description, flattery_notice
from mixliu_cli.reports.study.dimensions import Dimensions, across_factor, varying
from mixliu_cli.reports.study.option_axes import (
    levels_beside,
    method_beside,
    option_axes,
    tells_apart,
)
from mixliu_cli.reports.study.plots import (
    LINE,
    MeasurePlot,
    StudyFigure,
    draw_nested_loop,
    draw_small_multiples,
)
from mixliu_cli.reports.study.summary_files import shown_measures
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.reports.study.zip_plot import draw_zip_plots
from mixliu_cli.studies.config.entries import PAPER_METHODS
from mixliu_cli.studies.measures import PAPER_MEASURES
from mixliu_cli.studies.statistics.summary import Summary, cell_levels, stored_fits
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.studies.study import Cell

_MOST_FACTORS, _MOST_PANELS = 3, 64
_LEAST_FILLED = 0.7  # of two factors' combinations, for them to make a grid


def draw_study(summary: Summary, of_the_paper: bool = False) -> Iterator[StudyFigure]:
    """Yield the figures of a study's measures, and zip plots of its intervals if it has any.

    For a study `of_the_paper`, only the paper's four measures are drawn.
    """
    names: list[str] = []  # of the files, which users' measures give theirs to
    for figure in _draw_all(summary, of_the_paper):
        names.append(portable_name(figure.picture.name, names))
        yield replace(figure, picture=replace(figure.picture, name=names[-1]))


def _draw_all(summary: Summary, of_the_paper: bool) -> Iterator[StudyFigure]:
    study = summary.study
    for measure in shown_measures(study):
        name = study.measures[measure].root_of or measure  # a root goes by the name of its SSE
        if name != "iterations" and (name in PAPER_MEASURES or not of_the_paper):
            yield from draw_measure(summary, measure, of_the_paper)
    for name in _tabled_as_means(study):
        yield from draw_measure(summary, name, of_the_paper, "mean")
    if study.config.intervals:
        yield from draw_zip_plots(study)


def _tabled_as_means(study: StoredStudy) -> list[str]:
    """List the measures that are usually shown as medians, but as means in the config's tables."""
    quantities = []
    for entry in study.config.tables or ():
        with suppress(InputError):  # the table reports its own fault
            quantities += TableRequest.of(study, entry).quantities
    tabled = {each.measure for each in quantities if each.name == "mean"}
    return [name for name, m in study.measures.items() if name in tabled and m.statistic != "mean"]


def draw_measure(
    summary: Summary, name: str, of_the_paper: bool = False, statistic: str | None = None
) -> Iterator[StudyFigure]:
    """Yield the figures of one measure's median or mean, by default its usual statistic.

    There are several where one figure cannot hold all the scenarios or grids of methods.
    """
    config, found = summary.study.config, summary.of_measure(name)
    statistic = statistic or summary.study.measures[name].statistic
    found = found[np.isfinite(found[statistic].astype(float))]
    if found.empty:
        return
    grids = option_axes(config.methods)
    if len(grids) < 2:
        options = grids[0].dimensions if grids else []
        yield from _figures(_plot_of(summary, name, statistic, found, of_the_paper), found, options)
        return
    # Lists that share no axis get a figure each, with the methods that have no list.
    for keys, options, listed in grids:
        entries = [entry for entry in config.methods if entry in listed or not entry.listing]
        some = found[found["method"].isin([entry.row_name for entry in entries])]
        if some["method"].isin([entry.row_name for entry in listed]).any():
            plot = _plot_of(summary, name, statistic, some, of_the_paper)
            own = config.model_copy(update={"methods": entries})
            plot = replace(plot, name=_file_name("_".join([plot.name, *keys])), config=own)
            yield from _figures(plot, some, options)


def _figures(plot: MeasurePlot, found: pd.DataFrame, options: list[str]) -> Iterator[StudyFigure]:
    """Draw one measure, after choosing the kind of figure, its horizontal axis and its panels.

    `found` holds the summary's rows for the measure. `options` are the dimensions of the methods'
    grids, such as k and d.
    """
    config = plot.config
    factors = varying(found, config.design_factors)
    across = across_factor(found, factors) if factors else LINE
    if options := [name for name in options if any(plot.rows[name])]:
        plot = replace(plot, rows=_repeated_along(options, plot.rows, found))
        # The listed key with most numbers is the axis.
        across = max(
            options, key=lambda name: (plot.words.is_numeric(name), len(plot.levels(name)))
        )
        for name in options:
            if name == across or tells_apart(found["levels"], name):
                factors.append(name)
            else:
                plot = plot.at(name, plot.levels(name)[0])
    facets = [factor for factor in factors if factor != across]
    facets.sort(key=lambda factor: -plot.rows[factor].nunique())
    for factor in config.design_factors:
        if factor not in factors and (factor == "n" or factor in config.varying):
            plot = plot.at(factor, plot.rows[factor].iloc[0])
    if len(factors) > _MOST_FACTORS or math.prod(plot.rows[facets].nunique()) > _MOST_PANELS:
        yield draw_nested_loop(plot, factors)
    elif across == "rho" and {*config.varying} <= {"n", "rho"}:
        yield from _as_in_the_paper(plot, several_n=bool(facets))
    else:
        yield from _small_multiples(*_without_gaps(plot, across, facets))


def _repeated_along(options: list[str], rows: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Repeat the points of a method without a key, such as OLS without k, at each value of it."""
    cells = [*zip(found["cell"], found["levels"], strict=True)]
    rows = rows.assign(**{name: levels_beside(cells, name) for name in options})
    return reduce(pd.DataFrame.explode, options, rows)


def _file_name(words: str) -> str:
    return re.sub(r"[^\w.-]", "_", words)


def _plot_of(
    summary: Summary, name: str, statistic: str, found: pd.DataFrame, of_the_paper: bool
) -> MeasurePlot:
    """Gather what a figure of one measure shows, from the summary's rows in `found`.

    Each estimator in each scenario gets its line in the legend, its value and the ends of its bar.
    """
    study, measure = summary.study, summary.study.measures[name]
    words, ways = Dimensions(study.config), ["method", *study.config.fit_factors]
    if len({*map(method_beside, study.cells)}) == 1:  # then the rivals are the others
        ways = ways[1:] + (["algorithm"] if len(summary.outcomes["algorithm"].unique()) > 1 else [])
        ways = ways or ["method"]

    def rival(cell: Cell, levels: dict[str, str]) -> dict[str, str]:
        return {way: method_beside(cell) if way == "method" else levels[way] for way in ways}

    legend, names = {}, {entry.name for entry in study.config.methods}
    added = names.difference(PAPER_METHODS) if of_the_paper else set()
    for cell in study.cells:
        if (line := ", ".join((own := rival(cell, cell_levels(cell))).values())) not in legend:
            legend[line] = ("†" if cell.entry.name in added else "") + words.headings(own)
    lines = [", ".join(own.values()) for own in map(rival, found["cell"], found["levels"])]
    centre, low, high = found[statistic], found["lower"], found["upper"]
    if statistic == "mean":
        low, high = centre - 1.96 * found["mean_se"], centre + 1.96 * found["mean_se"]
    rows = pd.DataFrame(found["levels"].tolist(), found.index, dtype=object)
    rows = rows.assign(line=lines, low=low, centre=centre, high=high)
    if "algorithm" in ways:
        rows["algorithm"] = ""
    incomplete = rows[LINE][found["replicates"] < stored_fits(found)]
    notes = [*flattery_notice(legend[line] for line in incomplete)]
    notes += Description.of(study, found["cell"]).caveats([name])
    if statistic == "mean" and found["unreliable"].any():
        notes.append("A few replicates decide some of these means.")
    if added:
        notes.append("† marks a method that is not one of the paper's.")
    file = _file_name(measure.root_of or name)
    file += "" if statistic == measure.statistic else f"_{statistic}"
    looks = assign_looks([*legend])
    return MeasurePlot(file, measure, statistic, study.config, rows, looks, legend, notes)


def _without_gaps(
    plot: MeasurePlot, across: str, facets: list[str]
) -> tuple[MeasurePlot, str, list[str]]:
    """Merge two categorical factors into one axis, if many of their combinations are excluded.

    A grid of panels would then be half empty. Returns the plot, the dimension `across` its
    horizontal axis, and the `facets` that still get panels.
    """
    rows, words = plot.rows, plot.words
    for facet in () if words.is_numeric(across) else facets:
        keys = words.sorted_keys([facet, across], zip(rows[facet], rows[across], strict=True))
        if len(keys) < _LEAST_FILLED * rows[facet].nunique() * rows[across].nunique():
            labels = {
                (outer, inner): words.label(across, inner)
                + ("" if outer == "none" else f"; {words.heading(facet, outer)}")
                for outer, inner in keys
            }
            ticks = [*map(labels.get, zip(rows[facet], rows[across], strict=True))]
            titles = {across: {label: label for label in labels.values()}}
            plot = replace(plot, rows=rows.assign(**{across: ticks}), titles=titles)
            return plot, across, [other for other in facets if other != facet]
    return plot, across, facets


def _small_multiples(plot: MeasurePlot, across: str, facets: list[str]) -> Iterator[StudyFigure]:
    """Draw a grid of panels against the dimension `across`, with the algorithms kept apart.

    Each algorithm gets its own panels or, if two `facets` already fill the grid, its own figure.
    """
    algorithms = plot.levels("algorithm")
    if len(algorithms) == 1:
        yield draw_small_multiples(plot, across, facets)
    elif len(facets) < 2:
        yield draw_small_multiples(plot, across, [*facets, "algorithm"])
    else:
        for each in algorithms:
            one = replace(plot.at("algorithm", each), name=f"{plot.name}_{each}")
            yield draw_small_multiples(one, across, facets)


def _as_in_the_paper(plot: MeasurePlot, several_n: bool) -> Iterator[StudyFigure]:
    """Draw a measure against ρ with a figure for each n, as the paper does.

    With `several_n`, one more figure shows them all together, for the report's page.
    """
    if several_n:
        yield from _small_multiples(plot, "rho", ["n"])
    for n in plot.levels("n"):
        for figure in _small_multiples(
            replace(plot.at("n", n), name=f"{plot.name}_n{n}"), "rho", []
        ):
            yield replace(figure, on_page=not several_n)
