"""The figure of how far our numbers lie from the paper's printed ones.

It stands apart from `comparison.py` so that printing a summary does not load matplotlib.
"""

import numpy as np
import pandas as pd

from mixliu_cli.reports.formats.figure_style import as_png, journal_figure
from mixliu_cli.reports.formats.passages import Picture

_EDGE = 3.0
_CAPTION = (
    "Each compared cell: ours less the printed number, as a multiple of the gap that the rule "
    f"allows. Cells in the shaded band agree. One beyond ±{_EDGE:g} is drawn at the edge."
)


def draw_agreement(cells: pd.DataFrame) -> Picture:
    """Plot how far each of our numbers is from the paper's, as a share of the gap allowed."""
    gap = ((cells["ours"] - cells["value"]) / cells["allowed"]).clip(-_EDGE, _EDGE)
    gap = gap.where(np.isfinite(cells["allowed"]), _EDGE)
    tables = np.unique(cells["table"])
    in_table = cells.groupby("table")
    along = (in_table.cumcount() + 0.5) / in_table["table"].transform("size")
    place = np.searchsorted(tables, cells["table"]) + 0.8 * (along - 0.5)
    agrees = cells["agrees"]
    labels = [f"Table {t}\n{each.sum()} of {len(each)}" for t, each in in_table["agrees"]]
    with journal_figure(2.7) as figure:
        figure.subplots_adjust(0.09, 0.16, 0.99, 0.9)
        axes = figure.subplots()
        axes.axhspan(-1, 1, color="0.93", linewidth=0)
        axes.plot(place[agrees], gap[agrees], "o", color="#0072B2", markersize=2, mew=0)
        axes.plot(place[~agrees], gap[~agrees], "x", color="#D55E00", markersize=4.5)
        axes.set_xticks(range(len(tables)), labels)
        axes.set(ylim=(-1.07 * _EDGE, 1.07 * _EDGE), ylabel="(ours − printed) / allowed gap")
        axes.set_title(f"{agrees.sum()} of {len(cells)} printed numbers agree", fontsize=10)
        return Picture("agreement", _CAPTION, as_png(figure))
