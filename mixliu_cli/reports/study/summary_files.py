"""The tables of results that every study gets without asking, and the files that hold them."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path

from mixliu_cli.errors import InputError
from mixliu_cli.files.receipts import check_publishable, publish
from mixliu_cli.files.spreadsheet import to_csv
from mixliu_cli.reports.formats.latex import as_latex
from mixliu_cli.reports.formats.markdown import as_markdown, markdown_text
from mixliu_cli.reports.formats.table import Table, plain_table
from mixliu_cli.reports.formats.text import as_text, as_text_with_notes, paragraph, text_parts
from mixliu_cli.reports.study.descriptions import (
    TROUBLE,
    Description,
    replicates_text,
    summary_notes,
    trouble_warning,
)
from mixliu_cli.reports.study.dimensions import Dimensions, across_factor, method_title, varying
from mixliu_cli.reports.study.methods_paragraph import methods_paragraph
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.reports.study.tables import ChosenTable, choose_table, lay_out
from mixliu_cli.studies.config.entries import TableEntry
from mixliu_cli.studies.measures import PAPER_MEASURES, REPORTED_BY_FITS, SSES
from mixliu_cli.studies.statistics.quantities import (
    SHARES_OF_J,
    is_known_measure,
    leading_measure,
    of_measure,
)
from mixliu_cli.studies.statistics.summary import ESTIMATOR, STATUS_COLUMNS, Summary, level_of
from mixliu_cli.studies.statistics.table_values import summary_readings
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.studies.study import Study
from mixliu_cli.words import speaking_to

log = logging.getLogger(__name__)

SUMMARY_FILES = (
    *("summary.csv", "summary_extra.csv", "summary_bias.csv", "summary_parameters.csv"),
    *("summary.md", "summary.tex"),
)
# The paper's two layouts: each statistic's letter, and the words that explain them.
_WITH_LENGTH = {"median": "M", "length": "L"}, "median (M) and length (L) of the 95% interval"
_BOUNDS = {"median": "M", "lower": "L", "upper": "U"}
_WITH_BOUNDS = _BOUNDS, "median (M), 2.5th (L) and 97.5th (U) percentiles"
_OUTCOME_HEADINGS = {
    "iteration_limit": "at limit",
    "emptied_component": "emptied",
    "collapsed_variance": "collapsed",
}
_EXTENSIONS = ("tex", "md", "csv")


@dataclass(frozen=True)
class SummaryTables:
    """The tables of one summary, each laid out once however often it is written."""

    summary: Summary

    @cached_property
    def presets(self) -> list[Table]:
        """One for each measure that has something to show."""
        study = self.summary.study
        names = [*shown_measures(study), *(["chosen_J"] if "chosen_J" in study.measures else [])]
        return [*filter(None, (preset_table(self.summary, name) for name in names))]

    @cached_property
    def statuses(self) -> list[Table]:
        """The table of how the fits ended, unless there are none."""
        by_estimator = self.summary.outcomes.groupby(ESTIMATOR, sort=False)
        totals = by_estimator[[*STATUS_COLUMNS, "coinciding", "failed_folds"]].sum()
        totals = totals[[name for name in totals if name == "converged" or totals[name].any()]]
        headers = [_OUTCOME_HEADINGS.get(name, name.replace("_", " ")) for name in totals]
        rows = [
            [method_title(method), algorithm.upper(), *map("{:,}".format, counts)]
            for (method, algorithm), *counts in totals.itertuples()
        ]
        table = plain_table(["Method", "Alg.", *headers], rows, labels=2)
        title = "Fits to all n rows by status, and failed fits to folds, over all scenarios"
        label = f"tab:{self.summary.study.config.name}-status"
        return [replace(table, title=title, label=label)] if rows else []

    @cached_property
    def asked_for(self) -> dict[str, ChosenTable]:
        """The config's `tables`, by name. One that cannot be made gets a warning."""
        study, tables = self.summary.study, {}
        for entry in study.config.tables or ():
            try:
                with speaking_to("config"):
                    tables[entry.name] = choose_table(study, entry)
            except InputError as error:
                log.warning("The table '%s' is left out: %s", entry.name, error)
        return tables


def check_summary(study: Study, folder: Path) -> None:
    """Refuse, before any work, a table that cannot be made or a file that is in the way."""
    tables = study.config.tables or []
    names = [f"tables/{entry.name}.{end}" for entry in tables for end in _EXTENSIONS]
    check_publishable(folder, [*SUMMARY_FILES, *names])
    # Some measures are known only once a fit has reported them.
    fitters = any(method.is_slow for method in study.methods.values())
    for entry in tables:
        unknown = [name for name in entry.measure if not is_known_measure(name)]
        reported = [name for name in unknown if fitters or name in REPORTED_BY_FITS]
        try:
            with speaking_to("config"):
                TableRequest.of(StoredStudy(folder, Record.of(study), [], reported), entry)
        except InputError as error:
            raise InputError(f"study {study.config.name}, table '{entry.name}': {error}") from None


def shown_measures(study: StoredStudy) -> list[str]:
    """List the measures with a preset table. A real response gets roots, as in the paper."""
    elsewhere = ("root_", "chose_", "chosen_J", "coinciding")
    return [
        f"root_{name}" if study.config.response and name in SSES else name
        for name, measure in study.measures.items()
        if measure.summarised(study.config) and not name.startswith(elsewhere)
    ]


def preset_table(summary: Summary, name: str, plainest: bool = False) -> Table | None:
    """Lay a measure out as the paper does: estimators down the side, one factor across the top."""
    study, config, measure = summary.study, summary.study.config, summary.study.measures[name]
    if (rows := summary.of_measure(name)).empty:
        return None
    letters, words = _WITH_LENGTH if config.levels["rho"] != [None] else _WITH_BOUNDS
    if plainest or measure.statistic != "median":
        letters, words = {measure.statistic: ""}, measure.statistic
    quantities = [replace(of_measure(study, name, each), heading=letters[each]) for each in letters]
    inner = ["statistic"] if len(quantities) > 1 else []
    if name == "chosen_J":
        quantities, words, inner = [SHARES_OF_J], "share of samples", ["chosen_J"]
    across = across_factor(rows, config.factor_columns)
    down = [factor for factor in varying(rows, config.factor_columns) if factor != across]
    fixed = [factor for factor in config.factor_columns if factor not in (*down, across)]
    where = Dimensions(config).headings(
        {factor: level_of(rows[factor].iloc[0]) for factor in fixed}
    )
    title = ", ".join(filter(None, [measure.title, where]))
    entry = TableEntry.model_construct(
        name=name,
        rows=[*down, "method"],  # and the listed options and the algorithms, where they differ
        columns=[across, *inner],
        caption=f"{title}: {words}, {replicates_text(rows['replicates'].unique())}",
        label=f"tab:{config.name}-{name}".replace("_", "-"),
    )
    request = TableRequest(study, entry, quantities)
    return lay_out(request, summary_readings(summary, quantities)).table


def summary_text(tables: SummaryTables) -> str:
    """Return every table of a summary, under what must be read first."""
    summary, study = tables.summary, tables.summary.study
    opening = " ".join(
        [f"Study {study.config.name}.", *Description.of(study, study.cells).setting()]
    )
    notes = [*summary_notes(summary), *filter(None, [trouble_warning(summary)])]
    notes.append("With each statistic: ± its Monte Carlo standard error.")
    asked = [as_text_with_notes(chosen.table) for chosen in tables.asked_for.values()]
    presets = (
        "\n".join([as_text(table), *map(paragraph, table.notes)])
        for table in [*tables.presets, *tables.statuses]
    )
    return "\n\n".join(["\n".join(map(paragraph, [opening, *notes])), *asked, *presets]) + "\n"


def write_summary(tables: SummaryTables) -> None:
    """Write the summary's files, and the config's tables, into the study's folder."""
    summary, study = tables.summary, tables.summary.study
    presets, statistics = [*tables.presets, *tables.statuses], summary.statistics
    notes = [*summary_notes(summary), *filter(None, [trouble_warning(summary)])]
    markdown = [
        f"# Study {markdown_text(study.config.name)}",
        markdown_text(" ".join(notes)),
        markdown_text(methods_paragraph(study)),
        *(as_markdown(replace(table, setting="")) for table in presets),
    ]
    of_the_paper = statistics["measure"].isin(PAPER_MEASURES)
    frames = [statistics[of_the_paper], statistics[~of_the_paper], summary.bias, summary.parameters]
    contents = [*map(to_csv, frames), "\n\n".join(markdown) + "\n", as_latex(presets) + "\n"]
    files = dict(zip(SUMMARY_FILES, contents, strict=True))
    for name, chosen in tables.asked_for.items():
        files[f"tables/{name}.tex"] = as_latex([chosen.table]) + "\n"
        files[f"tables/{name}.md"] = as_markdown(chosen.table) + "\n"
        files[f"tables/{name}.csv"] = to_csv(chosen.numbers())
    publish(study.path, "summary", files)


def main_table_text(summary: Summary, width: int, room: int) -> str:
    """Write a study's main table, usually of SSE(β), for a screen of this width.

    To fit in `room` lines, it gives up Monte Carlo errors, then all but the main statistic, and
    then the later scenarios. It always keeps one block of estimators, even if that is too long.
    """
    study = summary.study
    name, shown = leading_measure(study), shown_measures(study)
    if study.config.protocol == "published" and "rmsep" in shown:
        name = "rmsep"  # as in the paper's Table 1
    if name == "chosen_J":
        found = [preset_table(summary, name), preset_table(summary, "right_J")]
    else:
        name = name if name in shown else f"root_{name}"
        found = [preset_table(summary, name), preset_table(summary, name, plainest=True)]
    tables = [form for table in filter(None, found) for form in (table, table.without_errors())]
    narrow = [table for table in tables if len(text_parts(table, width)) == 1] or tables[-1:]
    if not narrow:
        return ""
    # The warning below the table speaks of failed fits.
    said = [note for note in narrow[0].notes if not note.endswith(f"{TROUBLE}.")]
    notes = "".join(f"\n{paragraph(note, width)}" for note in said)
    room -= notes.count("\n")
    # Errors are given up to save lines, but only if the table then fits.
    fitting = (text for table in narrow if (text := as_text(table, width)).count("\n") < room)
    return (next(fitting, None) or _beginning(narrow[-1], width, room)) + notes


def _beginning(table: Table, width: int, room: int) -> str:
    """Write as many scenarios as there is room for, each with all its estimators. One at least."""
    outer = groupby(table.rows, lambda row: row.labels[: table.stubs.index("Method")])
    rows, *blocks = ([*block] for _, block in outer)
    for block in blocks:
        if as_text(replace(table, rows=rows + block), width).count("\n") + 1 >= room:
            break
        rows += block
    left = len(table.rows) - len(rows)
    rest = f"\n... and {left:,} more rows." if left else ""
    return as_text(replace(table, rows=rows), width) + rest
