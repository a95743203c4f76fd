"""What `simulate` and `summarize` print: each study's tables, and then some closing lines.

A study is printed in full, or in brief on one screen. Either way it ends with how it compares with
the paper, any warning, where its files are, and what to run next.
"""

import math
import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from mixliu_cli.reports.failures import Failures
from mixliu_cli.reports.formats.text import as_text, as_text_with_notes, paragraph
from mixliu_cli.reports.paper.comparison import (
    Comparison,
    compare_with_paper,
    study_caveats,
    tables_compared,
)
from mixliu_cli.reports.paper.studies import departure, resembled_studies
from mixliu_cli.reports.paper.tables import paper_table, paper_table_name
from mixliu_cli.reports.study.descriptions import protocol_notes, row_warnings, trouble_warning
from mixliu_cli.reports.study.summary_files import (
    SummaryTables,
    main_table_text,
    plugin_warnings,
    summary_text,
)
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.statistics.summary import ESTIMATOR, Summary
from mixliu_cli.terminal import PAGE
from mixliu_cli.words import abridged

UNLIKE_THE_PAPER = "These numbers differ from the paper's; its tables need 'protocol: published'."
_BESIDE = "Beside the paper's"
_LABEL_WIDTH = 22

Signpost = tuple[str, str]  # what a reader may want, and the path or command that gives it


@dataclass(frozen=True)
class _Study:
    """One study as the commands print it, with its comparison to the paper's tables."""

    tables: SummaryTables
    screen: os.terminal_size | None  # that it must fit; None prints every table

    @property
    def config(self) -> Config:
        return self.tables.summary.study.config

    @cached_property
    def resembled(self) -> list[str]:
        """The names of the paper's studies that the user seems to be repeating, such as j2_n60.

        A study counts as a repeat if it has the same name, or draws the same kind of data.
        """
        return resembled_studies(self.config)

    @cached_property
    def comparison(self) -> Comparison | None:
        """The study's results compared with the numbers in the paper's tables.

        It is None if the tables have none of its results, or if the study is not under the
        published protocol, the only one that is expected to agree with them.
        """
        if not self.resembled or self.config.protocol != "published":
            return None
        comparison = compare_with_paper(dict.fromkeys(self.resembled, self.tables.summary))
        return None if comparison.cells.empty else comparison

    @property
    def is_in_paper_tables(self) -> bool:
        """Whether paper_tables.md will show this study, which needs the paper's name for it."""
        return self.comparison is not None and self.config.name in self.resembled

    @cached_property
    def is_changed(self) -> bool:
        """Whether the study has another protocol, design or start than the paper's."""
        return any(departure(self.config, name) for name in self.resembled)

    @cached_property
    def has_more(self) -> bool:
        """Whether the study has scenarios or estimators that the paper's tables lack."""
        printed = self.comparison.cells[["n", "rho", *ESTIMATOR]] if self.comparison else None
        return printed is None or len(self.tables.summary.outcomes) > len(printed.drop_duplicates())

    @cached_property
    def brief_paper_table(self) -> str | None:
        """The text of the table that brief output shows for a study of the paper, such as Table 1.

        It is None for full output, and for any other study. It is also None if the user changed
        the study, added scenarios or estimators, or asked for tables of their own.
        """
        if self.screen is None or self.comparison is None:
            return None
        if self.is_changed or self.has_more or self.tables.asked_for:
            return None
        number, width = self.comparison.tables[0], self.screen.columns
        return _paper_table_text(number, self.comparison, width, self.tables.failures)

    @cached_property
    def warnings(self) -> list[str]:
        """Sentences on whatever weakens the study's numbers, or their comparison with the paper."""
        summary = self.tables.summary
        trouble = trouble_warning(summary, marked=self.brief_paper_table is None)
        caveats = study_caveats(self.comparison) if self.comparison else ()
        of_rows = [*row_warnings(summary), *plugin_warnings(summary.study)]
        return [*of_rows, *filter(None, [trouble]), *(each.text for each in caveats)]

    def text(self, next_steps: list[Signpost]) -> str:
        """Return all that is printed for the study: its tables, and then its closing lines.

        Those give its agreement with the paper, its warnings, its folder, and last `next_steps`,
        the commands to run next.
        """
        sentences = [*self._standing(), *(f"Warning: {each}" for each in self.warnings)]
        signposts = [*self._signposts(), *next_steps]
        if self.screen is None:
            return f"{summary_text(self.tables)}\n{_lines(sentences, signposts, None)}"
        protocol, *caveats = protocol_notes(self.config)
        sentences = [f"Study {self.config.name}. {protocol}", *caveats, *sentences]
        ending = _lines(sentences, signposts, self.screen)
        return f"{self._brief_tables(self.screen, ending)}\n\n{ending}".lstrip("\n")

    def _brief_tables(self, screen: os.terminal_size, ending: str) -> str:
        """Return the tables of a study's brief output, which shares a `screen` with `ending`.

        They are the paper's table, if this is the paper's study; or else the config's own tables;
        or else as much of the main table as fits.
        """
        width = screen.columns
        if self.brief_paper_table:
            return self.brief_paper_table
        if self.tables.asked_for:  # they are what the user came for, whatever their length
            asked = self.tables.asked_for
            texts = self.tables.each(lambda chosen: as_text_with_notes(chosen.table, width), asked)
            return "\n\n".join(texts.values())
        taken = sum(math.ceil(len(line) / width) for line in ending.splitlines())
        # Two more lines go to the gap below the table, and to the prompt.
        return main_table_text(self.tables, width, screen.lines - taken - 2)

    def _standing(self) -> Iterator[str]:
        """Yield a sentence on which of the paper's tables the study gives, and how well.

        For the paper's design under another protocol, it says why the numbers differ.
        """
        if self.comparison:
            verb = "resembles" if self.is_changed else "includes" if self.has_more else "is"
            yield _agreement(f"This {verb}", self.comparison)
        elif self.resembled and self.config.protocol != "published":
            yield UNLIKE_THE_PAPER

    def _signposts(self) -> Iterator[Signpost]:
        folder = self.tables.summary.study.path
        yield "Files", folder.as_posix()
        if self.tables.asked_for:
            yield "Your tables", (folder / "tables").as_posix()
        if self.resembled and (self.is_changed or self.config.name not in self.resembled):
            yield "The paper's config", f"mixliu init {self.resembled[0]}"


@dataclass
class Printout:
    """What one run of `simulate` or `summarize` prints. Call `next_study` for each study."""

    folder: Path  # that holds the studies
    studies: int = 1  # how many there will be
    screen: os.terminal_size | None = None  # that each must fit; None prints every table
    # From `summarize`: the folder's studies beside the paper's, and the file that shows them.
    comparison: Comparison | None = None
    written: Path | None = None

    _done: int = field(default=0, init=False)
    _of_the_paper: dict[str, Summary] = field(default_factory=dict, init=False)
    _with_warnings: list[str] = field(default_factory=list, init=False)

    def next_study(self, tables: SummaryTables) -> str:
        """Return the text to print for the next study, given its summary's tables.

        After the last of several studies, closing lines for them all are added.
        """
        study = _Study(tables, self.screen)
        self._done += 1
        if study.is_in_paper_tables:
            self._of_the_paper[study.config.name] = tables.summary
        if study.warnings:
            self._with_warnings.append(study.config.name)
        if self.studies == 1:
            folder = self.folder if study.is_in_paper_tables else tables.summary.study.path
            return study.text([*self._next_steps(folder)])
        ending = self._ending_of_all(tables.failures) if self._done == self.studies else ""
        return f"{study.text([])}\n\n\n{ending}".removesuffix("\n")

    def _next_steps(self, folder: Path) -> Iterator[Signpost]:
        quoted = shlex.quote(folder.as_posix())
        if self._of_the_paper and self.comparison is None:
            yield _BESIDE, f"mixliu summarize {quoted}"
            return
        if self.written:
            yield _BESIDE, f"{self.written.as_posix()} and .tex"
        elif self.screen:
            yield "Every table", f"mixliu summarize {quoted} --full"
        yield "Figures and rankings", f"mixliu report {quoted}"

    def _ending_of_all(self, failures: Failures) -> str:
        """Write what is printed last when a command has shown more than one study.

        It gives their total agreement with the paper, which had warnings, and what to run next.
        Brief output first shows Table 7, if both bone studies are there. It needs the two of them,
        so neither study's own screen can show it whole.
        """
        comparison = self.comparison or compare_with_paper(self._of_the_paper)
        shared = [
            _paper_table_text(number, comparison, self.screen.columns, failures)
            for number in comparison.tables
            if self.screen and len(comparison.of_table(number).summaries) > 1
        ]
        sentences = [f"Those were {self.studies} studies."]
        if not comparison.cells.empty:
            sentences = [_agreement(f"These {self.studies} studies give", comparison)]
        if self._with_warnings:
            sentences.append(f"There are warnings above for {abridged(self._with_warnings)}.")
        signposts = [("Files", self.folder.as_posix()), *self._next_steps(self.folder)]
        return "\n\n".join([*filter(None, shared), _lines(sentences, signposts, self.screen)])


def _paper_table_text(
    number: int, comparison: Comparison, width: int, failures: Failures
) -> str | None:
    with failures.noting(paper_table_name(number)):
        return as_text(paper_table(number, comparison).ours, width)
    return None


def _agreement(opening: str, comparison: Comparison) -> str:
    count = f"{comparison.agreeing} of {len(comparison.cells)} numbers agree"
    return f"{opening} {tables_compared(comparison)}: {count}."


def _lines(sentences: list[str], signposts: list[Signpost], screen: os.terminal_size | None) -> str:
    """Write closing lines: sentences wrapped to the screen, then lines like 'Files: results/a'.

    The latter are never wrapped, so that a path or a command can be copied.
    """
    wrapped = [paragraph(sentence, screen.columns if screen else PAGE) for sentence in sentences]
    aligned = [f"{label}: ".ljust(_LABEL_WIDTH) + where for label, where in signposts]
    return "\n".join(wrapped + aligned)
