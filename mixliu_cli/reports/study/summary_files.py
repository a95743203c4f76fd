"""A study's summary: summary.csv and its companions, and the tables that are printed with it.

Every study gets a "preset" table for each measure, such as SSE(β), and a count of how its fits
ended. The tables that its config lists under `tables` are written here too.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import TypeVar

from mixliu_cli.errors import InputError
from mixliu_cli.files.receipts import check_publishable, publish
from mixliu_cli.files.spreadsheet import to_csv
from mixliu_cli.reports.failures import Failures
from mixliu_cli.reports.formats.latex import as_latex, join_floats, table_floats
from mixliu_cli.reports.formats.latex_text import latex_text
from mixliu_cli.reports.formats.markdown import as_markdown, markdown_text
from mixliu_cli.reports.formats.table import Table, plain_table
from mixliu_cli.reports.formats.text import as_text, as_text_with_notes, paragraph, text_parts
from mixliu_cli.reports.study.descriptions import (
    Description,
    replicates_text,
    summary_notes,
    trouble_warning,
)
from mixliu_cli.reports.study.dimensions import Dimensions, across_factor, method_title, varying
from mixliu_cli.reports.study.methods_paragraph import methods_paragraph
from mixliu_cli.reports.study.table_notes import TROUBLE_NOTE
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.reports.study.tables import ChosenTable, choose_table, lay_out
from mixliu_cli.studies.config.entries import TableEntry
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import PAPER_MEASURES, REPORTED_BY_FITS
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
from mixliu_cli.words import counted, speaking_to

Given = TypeVar("Given")
Made = TypeVar("Made")

SUMMARY_FILES = (
    *("summary.csv", "summary_extra.csv", "summary_bias.csv", "summary_parameters.csv"),
    *("summary.md", "summary.tex", "summary_methods.tex"),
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
_TABLES = "tables/"  # the folder of those that the config asks for
_FORMS: dict[str, Callable[[ChosenTable], str]] = {
    "tex": lambda chosen: as_latex([chosen.table]) + "\n",
    "md": lambda chosen: as_markdown(chosen.table) + "\n",
    "csv": lambda chosen: to_csv(chosen.numbers()),
}


@dataclass(frozen=True)
class SummaryTables:
    """The tables that go with a study's summary, each laid out once and kept for every format.

    They are held in dicts, by the names that error messages give them. A table that fails is left
    out, and is noted in `failures`.
    """

    summary: Summary
    failures: Failures = field(default_factory=Failures)

    @cached_property
    def presets(self) -> dict[str, Table]:
        """The standard table of each measure that has values, which every summary shows."""
        study = self.summary.study
        names = [*shown_measures(study), *(["chosen_J"] if "chosen_J" in study.measures else [])]
        return self.each(partial(preset_table, self.summary), {_of(name): name for name in names})

    @cached_property
    def statuses(self) -> dict[str, Table]:
        """The table that counts how the fits ended, in a dict that is empty if none is stored."""
        return self.each(_status_table, {_of("statuses"): self.summary})

    @cached_property
    def asked_for(self) -> dict[str, ChosenTable]:
        """The tables that the study's config asks for under `tables`."""
        study = self.summary.study
        with speaking_to("config"):
            return self.each(partial(choose_table, study), _entries(study.config))

    def each(
        self, make: Callable[[Given], Made | None], given: Mapping[str, Given]
    ) -> dict[str, Made]:
        """Apply `make` to each item of `given`, a dict by table name, and return the results.

        A table for which `make` fails or returns None is left out, and a failure is recorded.
        """
        made = {}
        for table, item in given.items():
            with self.noting(table):
                if (found := make(item)) is not None:
                    made[table] = found
        return made

    def noting(self, table: str) -> AbstractContextManager[None]:
        """Return a context in which an error is recorded against this table, and not raised."""
        return self.failures.noting(self.in_full(table))

    def in_full(self, table: str) -> str:
        """Return a table's name for messages, with its study's folder in front."""
        return f"{self.summary.study.path}: the {table}"


def _of(subject: str) -> str:
    return f"summary's table of {subject}"


def _entries(config: Config) -> dict[str, TableEntry]:
    return {f"table '{entry.name}'": entry for entry in config.tables or ()}


def _files_of(entry: TableEntry) -> dict[str, Callable[[ChosenTable], str]]:
    """Return, for each file of a config's table, its name and the function that writes it."""
    return {f"{_TABLES}{entry.name}.{end}": write for end, write in _FORMS.items()}


def _status_table(summary: Summary) -> Table | None:
    by_estimator = summary.outcomes.groupby(ESTIMATOR, sort=False)
    totals = by_estimator[[*STATUS_COLUMNS, "coinciding", "failed_folds"]].sum()
    warned = summary.study.warned
    totals["with_warnings"] = [warned[each].fits if each in warned else 0 for each in totals.index]
    totals = totals[[name for name in totals if name == "converged" or totals[name].any()]]
    headers = [_OUTCOME_HEADINGS.get(name, name.replace("_", " ")) for name in totals]
    rows = [
        [method_title(method), algorithm.upper(), *map("{:,}".format, counts)]
        for (method, algorithm), *counts in totals.itertuples()
    ]
    table = plain_table(["Method", "Alg.", *headers], rows, labels=2)
    title = "Fits to all n rows by status, and failed fits to folds, over all scenarios"
    label = f"tab:{summary.study.config.name}-status"
    return replace(table, title=title, label=label) if rows else None


def plugin_warnings(study: StoredStudy) -> Iterator[str]:
    """Yield a sentence for each user's method that raised warnings: how many, and the first."""
    warned = [each for each in study.estimators if each in study.warned]
    for method, estimators in groupby(warned, lambda each: study.config.entries[each.method].name):
        fits, totals, messages = zip(*(study.warned[each] for each in estimators), strict=True)
        how_often = f"{counted(sum(totals), 'warning')}, in {counted(sum(fits), 'fit')}"
        yield f'{method} raised {how_often}. The first was "{messages[0]}".'
    if warned and study.lacks_warnings:
        yield "Fits that were stored before version 1.3 may have warned too, and are not counted."


def check_summary(study: Study, folder: Path) -> None:
    """Raise `InputError` before a study runs if its summary could not be written.

    That is so if the config asks for a table that cannot be made, or a user's file is in the way.
    """
    tables = study.config.tables or []
    names = [name for entry in tables for name in _files_of(entry)]
    check_publishable(folder, [*SUMMARY_FILES, *names])
    # Some measures are known only once a fit has reported them.
    fitters = any(method.role == "fitter" for method in study.methods.values())
    for entry in tables:
        unknown = [name for name in entry.measure if not is_known_measure(name)]
        reported = [name for name in unknown if fitters or name in REPORTED_BY_FITS]
        try:
            with speaking_to("config"):
                TableRequest.of(StoredStudy(folder, Record.of(study), [], reported), entry)
        except InputError as error:
            raise InputError(f"study {study.config.name}, table '{entry.name}': {error}") from None


def shown_measures(study: StoredStudy) -> list[str]:
    """List the measures that get a table of their own in a study's summary.

    Where the response comes from a data file, √SSE stands in for each SSE, as in the paper.
    """
    return [
        _as_shown(study, name)
        for name, measure in study.measures.items()
        if measure.summarised(study.config) and measure.has_preset
    ]


def _as_shown(study: StoredStudy, name: str) -> str:
    """Choose the measure that a summary shows for this one.

    Where the response comes from a data file, an SSE is shown as its square root, as in the
    paper's tables of the bone data. Any other measure is shown as it is.
    """
    roots = (root for root, measure in study.measures.items() if measure.root_of == name)
    return next(roots, name) if study.config.response else name


def preset_table(summary: Summary, name: str, plainest: bool = False) -> Table | None:
    """Return a summary's standard table of one measure, or None if it has no values.

    As in the paper, the estimators go down the side and one factor across the top. With `plainest`,
    it shows only the measure's main statistic.
    """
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
    request = TableRequest(study, entry, quantities, caption_has_replicates=True)
    return lay_out(request, summary_readings(summary, quantities)).table


def summary_text(tables: SummaryTables) -> str:
    """Return a study's full summary as text: its setting and warnings, then all its tables."""
    summary, study = tables.summary, tables.summary.study
    opening = " ".join(
        [f"Study {study.config.name}.", *Description.of(study, study.cells).setting()]
    )
    notes = [*summary_notes(summary), *filter(None, [trouble_warning(summary)])]
    notes.append("With each statistic: ± its Monte Carlo standard error.")
    asked = tables.each(lambda chosen: as_text_with_notes(chosen.table), tables.asked_for)
    presets = tables.each(
        lambda table: "\n".join([as_text(table), *map(paragraph, table.notes + table.advice)]),
        tables.presets | tables.statuses,
    )
    top = "\n".join(map(paragraph, [opening, *notes]))
    return "\n\n".join([top, *asked.values(), *presets.values()]) + "\n"


def write_summary(tables: SummaryTables) -> None:
    """Write the summary's files into the study's folder, and then each of the config's tables.

    In that order, the summary is safe even from a table that gets the process killed.
    """
    study = tables.summary.study
    publish_part = partial(publish, study.path, "summary")
    publish_part(_summary_files(tables), replaces=lambda name: not name.startswith(_TABLES))
    entries = _entries(study.config)
    for table, entry in entries.items():
        files = _files_of(entry)
        if chosen := tables.asked_for.get(table):
            with tables.noting(table):
                texts = {name: write(chosen) for name, write in files.items()}
                publish_part(texts, replaces=files.__contains__)
        tables.failures.remove_files(tables.in_full(table), study.path, files)
    wanted = {*SUMMARY_FILES, *(name for entry in entries.values() for name in _files_of(entry))}
    with tables.noting("removal of tables that the config no longer has"):
        publish_part({}, replaces=lambda name: name not in wanted)


def _summary_files(tables: SummaryTables) -> dict[str, str]:
    summary, study = tables.summary, tables.summary.study
    presets, statistics = tables.presets | tables.statuses, summary.statistics
    notes = [*summary_notes(summary), *filter(None, [trouble_warning(summary)])]
    methods = methods_paragraph(study)
    markdown = [
        f"# Study {markdown_text(study.config.name)}",
        markdown_text(" ".join([*notes, *plugin_warnings(study)])),
        markdown_text(methods),
        *tables.each(lambda table: as_markdown(replace(table, setting="")), presets).values(),
    ]
    of_the_paper = statistics["measure"].isin(PAPER_MEASURES)
    frames = [statistics[of_the_paper], statistics[~of_the_paper], summary.bias, summary.parameters]
    latex = join_floats(tables.each(table_floats, presets).values())
    texts = ["\n\n".join(markdown) + "\n", latex + "\n", latex_text(methods) + "\n"]
    return dict(zip(SUMMARY_FILES, [*map(to_csv, frames), *texts], strict=True))


def main_table_text(tables: SummaryTables, width: int, room: int) -> str:
    """Write a study's main table, usually of SSE(β), for a screen of this width.

    To fit in `room` lines, it gives up Monte Carlo errors, then all but the main statistic, and
    then the later scenarios. It always keeps one block of estimators, even if that is too long.
    """
    study = tables.summary.study
    name, shown = leading_measure(study), shown_measures(study)
    if study.config.protocol == "published" and "rmsep" in shown:
        name = "rmsep"  # as in the paper's Table 1
    name = _as_shown(study, name)
    with tables.noting(_of(name)):
        return _fitted_text(tables.summary, name, width, room)
    return ""


def _fitted_text(summary: Summary, name: str, width: int, room: int) -> str:
    if name == "chosen_J":
        found = [preset_table(summary, name), preset_table(summary, "right_J")]
    else:
        found = [preset_table(summary, name), preset_table(summary, name, plainest=True)]
    tables = [form for table in filter(None, found) for form in (table, table.without_errors())]
    narrow = [table for table in tables if len(text_parts(table, width)) == 1] or tables[-1:]
    if not narrow:
        return ""
    # The warning below the table speaks of failed fits.
    said = [note for note in narrow[0].notes + narrow[0].advice if note != TROUBLE_NOTE]
    notes = "".join(f"\n{paragraph(note, width)}" for note in said)
    room -= notes.count("\n")
    # Errors are given up to save lines, but only if the table then fits.
    fitting = (text for table in narrow if (text := as_text(table, width)).count("\n") < room)
    of_scenarios = narrow[-1].stubs.index(Dimensions(summary.study.config).symbol("method"))
    return (next(fitting, None) or _beginning(narrow[-1], of_scenarios, width, room)) + notes


def _beginning(table: Table, of_scenarios: int, width: int, room: int) -> str:
    """Return as text the first rows of a table, as many as fit in `room` lines.

    It is cut only between scenarios, and the first scenario is always shown whole. A row's first
    `of_scenarios` labels tell its scenario.
    """
    outer = groupby(table.rows, lambda row: row.labels[:of_scenarios])
    rows, *blocks = ([*block] for _, block in outer)
    for block in blocks:
        if as_text(replace(table, rows=rows + block), width).count("\n") + 1 >= room:
            break
        rows += block
    left = len(table.rows) - len(rows)
    rest = f"\n... and {left:,} more rows." if left else ""
    return as_text(replace(table, rows=rows), width) + rest
