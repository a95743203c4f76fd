"""Zip plots (Morris, White and Crowther, 2019): which intervals miss, and on which side."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mixliu_cli.engine import Floats
from mixliu_cli.reports.formats.figure_style import journal_figure, shortened
from mixliu_cli.reports.study.descriptions import flattery_notice
from mixliu_cli.reports.study.dimensions import Dimensions
from mixliu_cli.reports.study.plots import StudyFigure
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import estimates_of, true_values
from mixliu_cli.studies.statistics.estimates import estimate
from mixliu_cli.studies.statistics.summary import cell_labels
from mixliu_cli.studies.storage.stored_study import Rows, StoredStudy

_COVERS, _MISSES = "#0072B2", "#D55E00"
SHOWN = 400  # intervals for each estimator and block of parameters
_COLUMNS, _FARTHEST = 4, 8
_PANEL, _ABOVE, _BELOW = 1.9, 0.4, 0.45  # inches


def draw_zip_plots(study: StoredStudy) -> Iterator[StudyFigure]:
    """Yield a zip plot of the intervals of each kind of parameter, a panel for each estimator."""
    for block, intervals in zip_intervals(study).groupby("block", sort=False):
        yield _draw(intervals, block, study.config)


def _draw(intervals: pd.DataFrame, block: str, config: Config) -> StudyFigure:
    level = 100 * (config.intervals or 0)
    groups = intervals.groupby("estimator", sort=False)
    rows = math.ceil(len(groups) / _COLUMNS)
    height = _ABOVE + rows * _PANEL + _BELOW
    ends = abs(intervals[["lower", "upper"]]).clip(0, 99)
    reach = min(1.05 * np.quantile(ends, 0.99), _FARTHEST) or 1
    with journal_figure(height) as figure:
        figure.subplots_adjust(0.08, _BELOW / height, 0.99, 1 - _ABOVE / height, 0.08, 0.42)
        columns = math.ceil(len(groups) / rows)
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, (estimator, its) in zip(panels, groups, strict=False):
            _draw_panel(axes, its, level, reach)
            name = shortened(estimator, 32)
            axes.set_title(f"{name}\ncovers {its['coverage'].iloc[0]:.1%}", y=1, pad=3)
        for axes in panels[len(groups) :]:
            axes.set_axis_off()
        across = "Interval less the truth, in standard deviations of the estimate"
        figure.supxlabel(across, y=0.04 / height, fontsize=9)
        figure.supylabel("Centile, from the safest interval", x=0.008, fontsize=9)
        caption = (
            f"Zip plot of the {level:g}% intervals of the {block.replace('_', ' ')}, over all "
            f"scenarios. It shows {SHOWN} of them, evenly spaced from the one that covers most "
            "safely up to the worst miss. Blue ones cover the truth and orange ones miss it. With "
            "the nominal coverage, orange begins at the dotted line."
        )
        notice = flattery_notice(intervals["estimator"][intervals["incomplete"]])
        return StudyFigure.of(figure, f"zip_{block}", " ".join([caption, *notice]))


def _draw_panel(axes: Axes, intervals: pd.DataFrame, level: float, reach: float) -> None:
    lower, upper = (intervals[end].clip(-2 * reach, 2 * reach) for end in ("lower", "upper"))
    colours = np.where((lower <= 0) & (upper >= 0), _COVERS, _MISSES)
    axes.hlines(intervals["centile"], lower, upper, list(colours), linewidth=0.35)
    axes.axvline(0, color="white", linewidth=0.6)
    axes.axhline(level, color="black", linewidth=0.7, linestyle=":")
    axes.set(xlim=(-reach, reach), ylim=(0, 101), yticks=[0, 50, level])


def zip_intervals(study: StoredStudy) -> pd.DataFrame:
    """Return the confidence intervals to draw in a study's zip plots, as a data frame.

    For each estimator and kind of parameter, they are taken at even steps from the safest interval
    to the worst miss, with each scenario weighing the same. Their ends are distances from the
    truth, in standard deviations of that parameter's estimates.
    """
    pooled, coverages, incomplete = defaultdict(list), defaultdict(list), set()
    for rows in (rows for scenario in study.scenarios for rows in study.rows(scenario)):
        estimator = Dimensions(study.config).contestant(cell_labels(rows.cell))
        for block in rows.cell.scored_blocks:
            intervals = _scaled(rows, block)[rows.stored].reshape(-1, 3)
            given = intervals[~np.isnan(intervals).any(axis=1)]
            if len(given) < len(intervals) and rows.cell.matched:
                incomplete.add((estimator, block))
            if len(given) and (block, rows.cell.scenario.J) != ("weights", 1):
                pooled[estimator, block].append(_evenly_in_rank(given))
                coverages[estimator, block].append(((given[:, 1] <= 0) & (given[:, 2] >= 0)).mean())
    records = [
        (*key, key in incomplete, np.mean(coverages[key]), 100 * (rank + 0.5) / SHOWN, lower, upper)
        for key, parts in pooled.items()
        for rank, (_, lower, upper) in enumerate(_evenly_in_rank(np.concatenate(parts)))
    ]
    columns = ["estimator", "block", "incomplete", "coverage", "centile", "lower", "upper"]
    return pd.DataFrame(records, columns=columns)


@np.errstate(all="ignore")
def _scaled(rows: Rows, block: str) -> Floats:
    """Return how nearly each interval misses the truth, and its two ends, for a zip plot.

    The first is above 1 for a miss. The ends are distances from the truth, in standard deviations
    of the estimates. The shape is (replicates, parameters of the kind `block`, 3).
    """
    truth = true_values(rows.column, block)
    error, lower, upper = (
        estimates_of(rows.column, rows.cell, block, end) - truth for end in ("", "lower", "upper")
    )
    # The error as a share of the interval's arm that points to the truth: |z| / 1.96 for Wald's.
    centre = error.clip(lower, upper)
    miss = np.nan_to_num(abs(centre) / np.where(centre > 0, centre - lower, upper - centre))
    sd = estimate(error.T, ["sd"])["sd"].value
    sd = np.where((sd > 0) & np.isfinite(sd), sd, 1)
    return np.stack([miss, lower / sd, upper / sd], axis=-1)


def _evenly_in_rank(intervals: np.ndarray) -> np.ndarray:
    places = ((np.arange(SHOWN) + 0.5) / SHOWN * len(intervals)).astype(int)
    return intervals[np.argsort(intervals[:, 0], kind="stable")[places]]
