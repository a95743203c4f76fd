"""The commands that read stored studies: `summarize`, `table`, `compare` and `report`."""

import math
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixliu_cli.commands.options import ResultsFolder, StudyFolder, split_names
from mixliu_cli.errors import InputError, RunError
from mixliu_cli.terminal import screen_size

if TYPE_CHECKING:
    from mixliu_cli.studies.storage.stored_study import StoredStudy


def summarize(folder: ResultsFolder) -> None:
    """Write and print the summary of every study under DIR.

    \b
    Example:
      mixliu summarize results
    """
    from mixliu_cli.studies.storage.stored_study import require_studies

    for study in require_studies(folder):
        publish_summary(study)


def publish_summary(study: "StoredStudy", brief: bool = False) -> None:
    """Print a study's summary and write its files. If `brief`, a terminal gets one screen."""
    from mixliu_cli.reports.study.summary_files import (
        SummaryTables,
        headline_text,
        summary_text,
        write_summary,
    )
    from mixliu_cli.studies.statistics.summary import summarize

    tables, screen = SummaryTables(summarize(study)), screen_size() if brief else None
    try:
        print(headline_text(tables, *screen) if screen else summary_text(tables), flush=True)
    finally:  # a closed pipe must not cost the files, nor a full disk the tables
        write_summary(tables)


class Format(StrEnum):
    """How `table` writes."""

    text = "text"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


_STATISTICS = (
    "median, mean, sd, lower, upper or length. For parameters: bias, sd, mse, mean, coverage, "
    "width or power.  [default: median; mean for a share]"
)
_MEASURES = "Such as rmsep, chosen_J or coefficients.  [default: sse_beta]"
_DIMENSIONS = (
    "Factors, method, algorithm, option, parameter, measure or statistic.  "
    "[default: all the others]"
)
_REFERENCES = "Show ratios, with paired errors, to this method, or to em or family=t."
_WHERE = "Keep only these levels, as in rho=0.99. Repeatable."
_FORMATS = "text, csv, markdown or latex."


def table(
    folder: StudyFolder,
    measure: Annotated[str | None, _option("M,N", _MEASURES)] = None,
    statistic: Annotated[str | None, _option("S,T", _STATISTICS)] = None,
    rows: Annotated[str | None, _option("A,B", _DIMENSIONS)] = None,
    columns: Annotated[str | None, _option("C,D", "Likewise.  [default: method]")] = None,
    relative_to: Annotated[str | None, _option("METHOD", _REFERENCES)] = None,
    where: Annotated[list[str] | None, _option("NAME=A,B", _WHERE)] = None,
    brackets: Annotated[
        str | None, _option("S", "Put this statistic in brackets, in place of the error.")
    ] = None,
    solve: Annotated[
        str | None, _option("n", "Show the n at which the statistic reaches --at.")
    ] = None,
    at: Annotated[float | None, _option("VALUE", "Such as 0.8, for power.")] = None,
    digits: Annotated[
        int | None, _option("N", "Decimal places.  [default: up to 3 significant digits]")
    ] = None,
    no_errors: Annotated[
        bool, typer.Option("--no-errors", help="Leave out the Monte Carlo errors.")
    ] = False,
    no_marks: Annotated[
        bool, typer.Option("--no-marks", help="Do not mark the best. Cautions stay.")
    ] = False,
    caption: Annotated[str | None, _option("TEXT", "In place of the usual one.")] = None,
    label: Annotated[str | None, _option("TEXT", "LaTeX's label.")] = None,
    format: Annotated[
        Format, typer.Option(metavar="F", case_sensitive=False, help=_FORMATS)
    ] = Format.text,
) -> None:
    """Print any measure of a study, with any factors as rows and columns.

    The best of each row is marked, and so are those that its paired error cannot tell from it.

    \b
    Examples:
      mixliu table results/j2_n60 --statistic mean --relative-to ml
      mixliu table results/j2_n60 --statistic mse --brackets bias --format latex
      mixliu table results/power --statistic power --solve n --at 0.8
    """
    from mixliu_cli.files.spreadsheet import to_csv
    from mixliu_cli.reports.formats.latex import as_latex
    from mixliu_cli.reports.formats.markdown import as_markdown
    from mixliu_cli.reports.formats.text import as_text_with_notes
    from mixliu_cli.reports.study.table_request import read_request
    from mixliu_cli.reports.study.tables import choose_table
    from mixliu_cli.studies.storage.stored_study import require_studies

    studies = require_studies(folder)
    studies = [study for study in studies if study.path == folder] or studies
    if len(studies) > 1:
        choices = ", ".join(str(study.path) for study in studies)
        raise InputError(f"{folder} holds {len(studies)} studies. Choose one: {choices}.")
    entry = read_request(
        measure=split_names(measure),
        statistic=split_names(statistic),
        rows=split_names(rows),
        columns=split_names(columns),
        brackets=brackets,
        relative_to=relative_to,
        where=where,
        solve=solve,
        at=at,
        digits=digits,
        errors=not no_errors,
        marks=not no_marks,
        caption=caption,
        label=label,
    )
    chosen, screen = choose_table(studies[0], entry), screen_size()
    width = screen.columns if screen else math.inf
    writers = {
        Format.text: lambda: as_text_with_notes(chosen.table, width),
        Format.csv: lambda: to_csv(chosen.numbers()).removesuffix("\n"),
        Format.markdown: lambda: as_markdown(chosen.table),
        Format.latex: lambda: as_latex([chosen.table]),
    }
    print(writers[format]())


def compare(folder: ResultsFolder) -> None:
    """Set the paper's printed numbers beside ours, in DIR/comparison.csv.

    Prints the agreement of each table, and every cell that does not agree. Exits with 1 when
    under 95% of the compared cells agree, or when there is nothing to compare.

    \b
    Example:
      mixliu simulate configs/j2_n60.yaml
      mixliu compare results
    """
    from mixliu_cli.reports.formats.passages import to_text
    from mixliu_cli.reports.paper.comparison import (
        compare_folder,
        describe_comparison,
        write_comparison,
    )

    comparison = compare_folder(folder)
    path = write_comparison(comparison, folder)
    print(to_text(describe_comparison(comparison)))
    print(f"Wrote {path}", flush=True)
    if not comparison.passed:
        raise RunError("too few cells agree with the paper.")


def report(folder: ResultsFolder) -> None:
    """Draw figures, rank the estimators, and write one page, DIR/report.html.

    Each study's folder gets its figures as PDF and PNG, pairs.csv and ranks.csv. If DIR holds
    studies of the paper, its tables and claims are checked too, in DIR/REPRODUCTION.md.

    \b
    Example:
      mixliu report results
    """
    from mixliu_cli.reports.formats.passages import to_text
    from mixliu_cli.reports.paper.reproduction import findings
    from mixliu_cli.reports.write_report import write_report

    written = write_report(folder)
    if written.reproduction:
        print(to_text(findings(written.reproduction)), end="\n\n")
    for path in written.documents:
        print(f"Wrote {path}")
