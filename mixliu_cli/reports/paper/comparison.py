"""The paper's printed numbers, each beside ours, and whether the two agree."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixliu_cli.errors import RunError
from mixliu_cli.files.receipts import publish
from mixliu_cli.files.spreadsheet import to_csv
from mixliu_cli.reports.formats.passages import Notice, Paragraph, Passage
from mixliu_cli.reports.formats.table import Table, plain_table
from mixliu_cli.reports.paper.studies import PRINTED_STUDIES, departure, design_of, paper_studies
from mixliu_cli.reports.study.dimensions import estimator_title
from mixliu_cli.studies.measures import MEASURES
from mixliu_cli.studies.statistics.summary import ESTIMATOR, Summary, level_of, summarize
from mixliu_cli.studies.storage.stored_study import StoredStudy, find_studies
from mixliu_cli.words import joined

CITATION = (
    "The paper is Ghanem, Hatefi and Usefi, “Unsupervised Liu-type Shrinkage Estimators for "
    "Mixture of Regression Models”."
)
# The CSV drops trailing zeros, so it cannot say how many digits the paper prints.
DECIMALS = {1: 1, 2: 3, 3: 1, 4: 1, 5: 1, 6: 3, 7: 3}

PAPER_REPLICATES = 2000
PASS_PERCENT = 95
_ROUNDING = 1e-12  # in binary, .1 − .099 is a little more than .001

AGREEMENT_RULE = (
    f"A cell agrees when it lies within u + 3·se·√(1 + R/{PAPER_REPLICATES}) of ours, where u is "
    "one unit of its last printed digit, se our Monte Carlo standard error and R our number of "
    "replicates. The root allows for the paper's own Monte Carlo error."
)
# Below this, the rule allows over one and a half times the error that it does at full size.
FEW_REPLICATES = 500


def printed_cells() -> pd.DataFrame:
    """Return the 768 numbers of the paper's tables."""
    with files(__package__).joinpath("tables.csv").open("rb") as file:
        return pd.read_csv(file)


@dataclass(frozen=True)
class Comparison:
    """The paper's printed numbers, beside ours wherever the stored studies supply one."""

    summaries: dict[str, Summary]
    printed: pd.DataFrame
    cells: pd.DataFrame  # the printed ones for which we have results

    @property
    def agreeing(self) -> int:
        return int(self.cells["agrees"].sum())

    @property
    def passed(self) -> bool:
        return len(self.cells) > 0 and 100 * self.agreeing >= PASS_PERCENT * len(self.cells)

    @property
    def tables(self) -> list[int]:
        """Which of the paper's tables we can fill, even in part: [2, 7] means Tables 2 and 7."""
        return sorted({*self.cells["table"].tolist()})

    @property
    def folders(self) -> list[Path]:
        """The folders of the studies that were compared."""
        return [summary.study.path for summary in self.summaries.values()]

    def of_table(self, number: int) -> "Comparison":
        """Narrow the comparison to one of the paper's tables, and to the studies behind it."""
        cells = self.cells[self.cells["table"] == number]
        summaries = {name: self.summaries[name] for name in cells["study"].unique()}
        return Comparison(summaries, self.printed[self.printed["table"] == number], cells)


def compare_studies(studies: Iterable[StoredStudy]) -> Comparison:
    """Compare the paper's printed numbers with ours, using the paper's studies among these."""
    found = paper_studies(studies)
    names = [name for name in PRINTED_STUDIES if name in found]
    return compare_with_paper({name: summarize(found[name]) for name in names})


def compare_folder(folder: Path) -> Comparison:
    """Compare the paper's printed numbers with those of the studies in a folder.

    Raises `RunError` if the folder has no results for any of the paper's tables.
    """
    comparison = compare_studies(find_studies(folder))
    if comparison.cells.empty:
        raise RunError(
            f"nothing to compare: {folder} holds no results for the paper's tables. "
            f"Simulate any of {', '.join(PRINTED_STUDIES)} first."
        )
    return comparison


def compare_with_paper(summaries: Mapping[str, Summary]) -> Comparison:
    """Compare the paper's printed numbers with those in these summaries, given by study name.

    A study that is behind none of the paper's tables is passed over.
    """
    summaries = {name: summaries[name] for name in PRINTED_STUDIES if name in summaries}
    ours = {
        (name, *place_of(row)): row
        for name, summary in summaries.items()
        for row in summary.statistics.to_dict("records")
        if row["replicates"]
    }
    printed, cells = printed_cells(), []
    for cell in printed.to_dict("records"):
        if row := ours.get((cell["study"], *place_of(cell))):
            columns = cell["statistic"], f"{cell['statistic']}_se", "replicates"
            cells.append([*cell.values(), *map(row.get, columns)])
    frame = pd.DataFrame(cells, columns=[*printed, "ours", "se", "replicates"])
    return Comparison(summaries, printed, judge(frame))


def judge(cells: pd.DataFrame) -> pd.DataFrame:
    """Decide whether each of our numbers agrees with the paper's, by `AGREEMENT_RULE`.

    Returns `cells` with two more columns: the gap that is `allowed`, and whether it `agrees`.
    """
    cells = cells.astype({"value": float, "ours": float, "se": float, "replicates": int})
    last_digit = 10.0 ** -cells["table"].map(DECIMALS).astype(float)
    allowed = last_digit + 3 * cells["se"] * np.sqrt(1 + cells["replicates"] / PAPER_REPLICATES)
    within = (cells["ours"] - cells["value"]).abs() <= allowed + _ROUNDING
    return cells.assign(allowed=allowed, agrees=within & np.isfinite(allowed))


def write_comparison(comparison: Comparison, folder: Path) -> Path:
    """Write comparison.csv, and return its path."""
    path = folder / "comparison.csv"
    cells = comparison.cells[[*comparison.printed, "ours", "se", "agrees"]]
    publish(folder, "comparison", {path.name: to_csv(cells)}, comparison.folders)
    return path


def place_of(row: Mapping[Any, Any]) -> tuple[str, ...]:
    """Return a row's n, ρ, method, algorithm and measure, as a key to match the paper's numbers.

    They are text, because NaN, the ρ of the bone studies, would not equal itself.
    """
    return tuple(level_of(row[key]) for key in ("n", "rho", *ESTIMATOR, "measure"))


def describe_comparison(comparison: Comparison) -> list[Passage]:
    """Return the passages that `mixliu compare` prints about agreement with the paper.

    The overall outcome comes last, where a terminal leaves it in view.
    """
    return [
        agreement_by_table(comparison),
        *disagreements(comparison),
        *missing_studies(comparison),
        *study_caveats(comparison),
        Paragraph(headline(comparison)),
    ]


def headline(comparison: Comparison) -> str:
    """Return sentences on how many of the paper's numbers agree with ours, and if that passes."""
    compared, printed = len(comparison.cells), len(comparison.printed)
    if not compared:
        return f"None of the paper's {printed} printed numbers could be compared."
    whole = f"the paper's {printed}" if compared == printed else f"{compared} compared"
    # Rounded down, so that a failure never shows as the pass mark.
    percent = math.floor(1000 * comparison.agreeing / compared) / 10
    outcome = "passes" if comparison.passed else "fails"
    return (
        f"{comparison.agreeing} of {whole} printed numbers agree with ours ({percent:g}%). "
        f"The comparison {outcome}: the mark is {PASS_PERCENT}%."
    )


def tables_compared(comparison: Comparison) -> str:
    """Write a phrase that says which of the paper's tables our results fill, wholly or in part.

    An example is "the paper's Table 2 and part of Table 7".
    """
    printed = comparison.printed.value_counts("table")
    whole, partly = list[str](), list[str]()
    for number, cells in comparison.cells.groupby("table"):
        (whole if len(cells) == printed[number] else partly).append(str(number))
    if not whole:
        return f"part of the paper's {_tables(partly)}"
    return f"the paper's {_tables(whole)}" + (f" and part of {_tables(partly)}" if partly else "")


def _tables(numbers: list[str]) -> str:
    return f"{'Tables' if numbers[1:] else 'Table'} {joined(numbers)}"


def missing_studies(comparison: Comparison) -> Iterator[Notice]:
    """Yield a notice that names the paper's studies for which there are no results, if any."""
    if missing := [name for name in PRINTED_STUDIES if name not in comparison.summaries]:
        count = comparison.printed["study"].isin(missing).sum()
        notice = f"Left out for want of results: {', '.join(missing)} ({count} printed numbers)."
        if any(design_of(name) == "bone" for name in missing):
            notice += " The bone studies need the data that 'mixliu data bone' gets."
        yield Notice(notice)


def study_caveats(comparison: Comparison) -> list[Notice]:
    """Return warnings about whatever weakens a comparison with the paper's tables.

    A study gets one if its config differs from the paper's, if it lacks results for some printed
    numbers, or if it has so few replicates that agreement means little.
    """
    notices, few = [], {}
    for name, summary in comparison.summaries.items():
        config, each = summary.study.config, comparison.cells[comparison.cells["study"] == name]
        if how := departure(config, name):
            notices.append(f"{how}. Only the paper's study, unchanged, is expected to agree.")
        if absent := (comparison.printed["study"] == name).sum() - len(each):
            notices.append(f"{config.name} has no results for {absent} of its printed numbers.")
        if (least := each["replicates"].min()) < FEW_REPLICATES:
            few[config.name] = least
    if few:
        notices.append(
            f"Too few replicates for agreement to mean much: as few as {min(few.values())} in "
            f"{', '.join(few)}, so the rule allows wide gaps. The paper has {PAPER_REPLICATES}."
        )
    # One study with both n stands for two of the paper's, and would be named twice.
    return [*map(Notice, dict.fromkeys(notices))]


def agreement_by_table(comparison: Comparison) -> Table:
    """Return a table of how many numbers agree with ours, for each of the paper's tables."""
    rows = []
    for table, printed in comparison.printed.groupby("table"):
        each = comparison.cells[comparison.cells["table"] == table]
        measure = "RMSEP" if (printed["measure"] == "rmsep").all() else "√SSE"
        counts = [len(printed), len(each), each["agrees"].sum() if len(each) else "–"]
        rows.append([str(table), ", ".join(printed["study"].unique()), measure, *map(str, counts)])
    headers = ["Table", "Study", "Measure", "Printed", "Compared", "Agree"]
    return plain_table(headers, rows, labels=3)


def disagreements(comparison: Comparison) -> list[Passage]:
    """Return a table of the paper's numbers that disagree with ours, or nothing if all agree."""
    cells = comparison.cells[~comparison.cells["agrees"]]
    if cells.empty:
        return []
    headers = ["Table", "At", "Estimator", "Cell", "Printed", "Ours", "Allowed"]
    return [
        Paragraph("The cells that do not agree, each with the gap that the rule allows:"),
        plain_table(headers, [_disagreement(cell) for cell in cells.to_dict("records")], labels=4),
    ]


def _disagreement(cell: dict) -> list[str]:
    decimals = DECIMALS[cell["table"]]
    return [
        str(cell["table"]),
        f"n={cell['n']}" if pd.isna(cell["rho"]) else f"ρ={cell['rho']:g}",
        estimator_title(cell["method"], cell["algorithm"]),
        f"{MEASURES[cell['measure']].title} {cell['statistic']}",
        number_text(cell["value"], decimals),
        number_text(cell["ours"], decimals + 1),
        number_text(cell["allowed"], decimals + 1),
    ]


def number_text(value: float, decimals: int) -> str:
    """Write a number to these decimal places, unless it is huge or missing."""
    if not math.isfinite(value):
        return "–"
    return f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.1e}"
