"""Tables 1 to 7 of the paper, made again from our results.

Each comes in two forms: with our numbers only, and with the paper's number in brackets after each.
The rows, columns and digits are the paper's, and the captions are ours. `reports/study/tables.py`
lays them out, like any other table of results.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixliu_cli.errors import InputError
from mixliu_cli.files.receipts import PAPER_TABLES_MARK, publish
from mixliu_cli.reports.failures import Failures
from mixliu_cli.reports.formats.latex import as_latex
from mixliu_cli.reports.formats.passages import Heading, Paragraph, to_markdown
from mixliu_cli.reports.formats.table import Table, TableCell, TableRow, without_zero
from mixliu_cli.reports.paper.comparison import (
    AGREEMENT_RULE,
    CITATION,
    DECIMALS,
    Comparison,
    disagreements,
    headline,
    missing_studies,
    number_text,
    place_of,
    study_caveats,
)
from mixliu_cli.reports.paper.studies import DESIGNS, design_of
from mixliu_cli.reports.study.descriptions import TROUBLE, replicates_text
from mixliu_cli.reports.study.dimensions import method_title
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.reports.study.tables import lay_out
from mixliu_cli.studies.config.entries import PAPER_METHODS, TableEntry
from mixliu_cli.studies.statistics.summary import cell_labels, level_of
from mixliu_cli.studies.statistics.table_values import Reading, summary_readings
from mixliu_cli.words import joined

log = logging.getLogger(__name__)

_FILES, _ALL = ("paper_tables.md", "paper_tables.tex"), "writing the paper's tables"

DIFFERS = "≠"
_LETTERS = {"median": "M", "length": "L", "lower": "L", "upper": "U"}
_BLOCKS = {"root_sse_beta": "β", "root_sse_pi": "π", "root_sse_sigma2": "σ²"}
_STUBS = {"method": "Method", "algorithm": "Algorithm", "measure": "Error in"}


@dataclass(frozen=True)
class _Layout:
    """How the paper sets out one kind of table, and our words for what is in it."""

    rows: tuple[str, ...]
    columns: tuple[str, ...]
    algorithms: tuple[str, ...]  # in the paper's order
    caption: str  # with a place for the design and n
    key: str  # with a place for the number of replicates


_RMSEP = "RMSEP is the root mean squared error of prediction, by cross-validation."
_BOUNDS = (
    "M is the median over {}, and L and U are the 2.5th and 97.5th percentiles. "
    "Our numbers are rounded, while the paper's seem to be cut off."
)
_PREDICTION_BY_RHO = _Layout(
    rows=("method", "algorithm"),
    columns=("rho", "statistic"),
    algorithms=("em", "cem", "sem"),
    caption="RMSEP, {}: median (M) and 95% range (L)",
    key=f"{_RMSEP} M is its median over {{}}, and L is its 97.5th percentile less its 2.5th.",
)
_PREDICTION_BY_N = replace(
    _PREDICTION_BY_RHO,
    columns=("n", "statistic"),
    caption="RMSEP, {}: median (M) and 95% bounds (L, U)",
    key=f"{_RMSEP} {_BOUNDS}",
)
_ESTIMATION = _Layout(
    rows=("method", "measure"),
    columns=("algorithm", "statistic"),
    algorithms=("cem", "sem", "em"),
    caption="√SSE, {}: median (M) and 95% bounds (L, U)",
    key=f"√SSE is the error in the coefficients (β), weights (π) or variances (σ²). {_BOUNDS}",
)
_LAYOUTS = {
    **dict.fromkeys((1, 3, 4, 5), _PREDICTION_BY_RHO),
    **dict.fromkeys((2, 6), _ESTIMATION),
    7: _PREDICTION_BY_N,
}


@dataclass(frozen=True)
class PaperTable:
    """One of the paper's tables made from our results, alone and beside the printed numbers."""

    number: int
    ours: Table
    beside: Table  # with each printed number in brackets


def paper_tables(comparison: Comparison, failures: Failures) -> list[PaperTable]:
    """Lay out each of the paper's tables for which we have any results.

    One that cannot be made is left out, and noted in `failures`.
    """
    tables = []
    for number in comparison.tables:
        with failures.noting(paper_table_name(number)):
            tables.append(paper_table(number, comparison))
    return tables


def paper_table_name(number: int) -> str:
    """Return the words by which messages name the paper's table of this number."""
    return f"the paper's Table {number}"


def paper_table(number: int, comparison: Comparison) -> PaperTable:
    """Lay out the paper's table of this number, from the results that a comparison has for it."""
    comparison = comparison.of_table(number)
    layout, cells = _LAYOUTS[number], comparison.cells
    compared = {(place_of(cell), cell["statistic"]): cell for cell in cells.to_dict("records")}

    def printed_cell(reading: Reading | None) -> dict[Any, Any] | None:
        if reading is None:
            return None
        labels = cell_labels(reading.cell) | {"measure": reading.quantity.measure}
        return compared.get((place_of(labels), reading.quantity.name))

    request = _request(number, comparison)
    readings = [
        reading
        for summary in comparison.summaries.values()
        for quantity in request.quantities
        for reading in summary_readings(summary, [quantity])
        if printed_cell(reading)
    ]
    chosen = lay_out(request, readings)
    laid_out, rows = chosen.table, []
    for key, (labels, texts) in zip(chosen.shown.row_keys, laid_out.rows, strict=True):
        printed = map(printed_cell, chosen.shown.along(key))
        rows.append(TableRow(labels, [*map(_beside, texts, printed)]))
    notes = [*_notes(layout, readings), *(caveat.text for caveat in study_caveats(comparison))]
    # Without a label, LaTeX leaves the numbering to the title.
    both = Table([*map(_STUBS.__getitem__, layout.rows)], laid_out.columns, rows, bracketed=True)
    plain = [TableRow(labels, [TableCell(cell.value) for cell in row]) for labels, row in rows]
    ours = replace(both, rows=plain, title=f"Table {number}. {laid_out.title}", notes=notes)
    beside = replace(
        both,
        title=f"Table {number}, beside the printed numbers. {laid_out.title}",
        errors="Our number comes first, and the paper's",
        notes=[*_agreement_notes(cells, DECIMALS[number]), *notes],
    )
    return PaperTable(number, ours, beside)


def _request(number: int, comparison: Comparison) -> TableRequest:
    """Return the request that lays our results out as the paper's table of this number.

    It gives the rows, the columns and the digits, as a request from `mixliu table` would.
    """
    layout, cells, first = _LAYOUTS[number], comparison.cells, comparison.cells.iloc[0]
    setting = DESIGNS[design_of(first["study"])]
    setting += "" if "n" in layout.columns else f", n = {first['n']}"
    entry = TableEntry(
        name=f"table-{number}",
        measure=[*cells["measure"].unique()],
        statistic=[*cells["statistic"].unique()],
        rows=[*layout.rows],
        columns=[*layout.columns],
        digits=DECIMALS[number],
        errors=False,
        marks=False,
        caption=layout.caption.format(setting),
    )
    titles = {
        "method": {name: method_title(name) for name in PAPER_METHODS},
        "algorithm": {name: name.upper() for name in layout.algorithms},
        "measure": _BLOCKS,
        "statistic": _LETTERS,
        "rho": {level_of(rho): f"ρ = {rho:.2f}" for rho in sorted({*cells["rho"].dropna()})},
        "n": {level_of(n): f"n = {n}" for n in sorted({*cells["n"]})},
    }
    request = TableRequest.of(comparison.summaries[first["study"]].study, entry)
    return replace(request, titles=titles)


def _beside(ours: TableCell, compared: dict[str, Any] | None) -> TableCell:
    """Write our number with the printed one, both without a leading zero, as the paper does.

    Other tables put ! on a cell with many failed fits. Here a note says that instead, so that a
    mark can only mean that the two numbers disagree.
    """
    if compared is None:
        return TableCell("–")
    printed = number_text(compared["value"], DECIMALS[compared["table"]])
    cell = TableCell(without_zero(ours.value), without_zero(printed))
    return cell if compared["agrees"] else cell._replace(cautions=DIFFERS, stressed=True)


def _agreement_notes(cells: pd.DataFrame, decimals: int) -> Iterator[str]:
    count = f"{cells['agrees'].sum()} of {len(cells)} agree"
    yield f"{count}." if cells["agrees"].all() else f"{count}, and {DIFFERS} marks the others."
    if len(allowed := cells["allowed"][np.isfinite(cells["allowed"])]):
        least, most = (number_text(gap, decimals) for gap in (allowed.min(), allowed.max()))
        yield f"Each may differ by its Monte Carlo error and rounding: here by {least} to {most}."


def _notes(layout: _Layout, readings: list[Reading]) -> Iterator[str]:
    yield layout.key.format(replicates_text(reading.replicates for reading in readings))
    if any(reading.cell.estimator.method == "lt-itr" for reading in readings):
        yield "The paper heads the rows of LT(ITR) as LT(ITE)."
    troubled = {reading.cell.estimator.algorithm for reading in readings if reading.troubled}
    if names := [name.upper() for name in layout.algorithms if name in troubled]:
        yield f"In some cells of {joined(names)}, {TROUBLE}. Those fits count like the others."


def write_paper_tables(comparison: Comparison, folder: Path, failures: Failures) -> Path | None:
    """Write our versions of the paper's tables to paper_tables.md and paper_tables.tex.

    Returns the first path. Nothing is written, and None is returned, if there is no table or if a
    user's file is in the way.
    """
    if not comparison.tables:
        return None
    with failures.noting(_ALL):
        texts = _as_markdown_and_latex(paper_tables(comparison, failures), comparison)
        files = dict(zip(_FILES, texts, strict=True))
        try:
            publish(folder, "paper-tables", files, comparison.folders)
        except InputError as error:
            log.warning("The paper's tables are not written: %s", error)
            return None
        return folder / _FILES[0]
    failures.remove_files(_ALL, folder, _FILES)
    return None


def _as_markdown_and_latex(tables: list[PaperTable], comparison: Comparison) -> tuple[str, str]:
    forms = [form for table in tables for form in (table.ours, table.beside)]
    passages = [
        Heading("The paper's tables", level=1),
        Paragraph(
            f"{CITATION} Each table comes twice: with our numbers alone, and with the printed "
            f"ones in brackets. {PAPER_TABLES_MARK} from the stored studies."
        ),
        Paragraph(headline(comparison)),
        Heading("The tables"),
        *forms,
        Heading("When a number agrees"),
        Paragraph(AGREEMENT_RULE),
        *disagreements(comparison),
        *missing_studies(comparison),
    ]
    return to_markdown(passages), as_latex(forms) + "\n"
