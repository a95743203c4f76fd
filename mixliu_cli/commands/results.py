"""The commands that read stored studies: `summarize`, `table`, `compare` and `report`."""

import math
import os
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixliu_cli.commands.options import Brief, ResultsFolder, StudyFolder, split_names
from mixliu_cli.errors import InputError, RunError
from mixliu_cli.terminal import PLAIN_SCREEN, redirect_as_utf8, screen_size

if TYPE_CHECKING:
    from mixliu_cli.reports.printout import Printout
    from mixliu_cli.reports.study.summary_files import SummaryTables


def summarize(folder: ResultsFolder, brief: Brief = None) -> None:
    """Write and print the summary of every study under DIR.

    For the paper's studies it also writes the paper's own tables, with our numbers alone and
    beside the printed ones, to DIR/paper_tables.md and .tex.

    \b
    Example:
      mixliu summarize results
    """
    from mixliu_cli.reports.failures import Failures
    from mixliu_cli.reports.paper.comparison import compare_studies
    from mixliu_cli.reports.paper.tables import write_paper_tables
    from mixliu_cli.reports.printout import Printout
    from mixliu_cli.reports.study.summary_files import SummaryTables
    from mixliu_cli.studies.statistics.summary import summarize
    from mixliu_cli.studies.storage.stored_study import require_studies

    studies = require_studies(folder)
    comparison = compare_studies(studies)
    summarised = {summary.study.path: summary for summary in comparison.summaries.values()}
    with Failures() as failures:
        written = write_paper_tables(comparison, folder, failures)
        printout = Printout(folder, len(studies), brief_screen(brief), comparison, written)
        for study in studies:
            summary = summarised.get(study.path) or summarize(study)
            publish_summary(SummaryTables(summary, failures), printout)


def brief_screen(brief: bool | None) -> os.terminal_size | None:
    """Decide between brief and full output: return a screen size for brief, and None for full.

    `brief` is True for --brief and False for --full. With neither, output to a terminal is brief.
    Brief output to a file or a pipe is fitted to 80 columns and 24 lines.
    """
    if brief is None:
        return screen_size()
    return (screen_size() or PLAIN_SCREEN) if brief else None


def publish_summary(tables: "SummaryTables", printout: "Printout") -> None:
    """Save a study's tables of results in its folder, as summary.csv and others, and print them."""
    from mixliu_cli.reports.study.summary_files import write_summary

    try:
        write_summary(tables)
    except (InputError, OSError):  # a file in the way, or a full disk, must not cost the printout
        print(printout.next_study(tables), flush=True)
        raise
    print(printout.next_study(tables), flush=True)


class Format(StrEnum):
    """The output formats of `mixliu table`."""

    text = "text"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


_STATISTICS = (
    "median, mean, sd, lower, upper or length. For parameters: bias, relative_bias, sd, mse, "
    "rmse, mae, mean, coverage, width or power.  [default: median; mean for a share]"
)
_MEASURES = "Such as rmsep, chosen_J or coefficients.  [default: sse_beta]"
_DIMENSIONS = (
    "Factors, method, algorithm, a listed key such as k, parameter, measure or statistic.  "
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
    no_notes: Annotated[
        bool, typer.Option("--no-notes", help="Write nothing under the table.")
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
        notes=not no_notes,
        caption=caption,
        label=label,
    )
    redirect_as_utf8()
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
    from mixliu_cli.reports.failures import Failures
    from mixliu_cli.reports.formats.passages import to_text
    from mixliu_cli.reports.paper.reproduction import findings
    from mixliu_cli.reports.write_report import write_report

    with Failures() as failures:
        written = write_report(folder, failures)
        if written.reproduction:
            print(to_text(findings(written.reproduction)), end="\n\n")
        for path in written.documents:
            print(f"Wrote {path}")
