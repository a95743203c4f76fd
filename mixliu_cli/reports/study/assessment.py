"""A study's rankings and figures for `mixliu report`, and the files that hold them."""

from collections.abc import Iterator
from dataclasses import dataclass

from mixliu_cli.files.receipts import Content, publish
from mixliu_cli.files.spreadsheet import to_csv
from mixliu_cli.reports.failures import Failures
from mixliu_cli.reports.formats.latex import figure_float
from mixliu_cli.reports.study.figures import draw_study
from mixliu_cli.reports.study.plots import StudyFigure
from mixliu_cli.reports.study.summary_files import SummaryTables
from mixliu_cli.studies.statistics.ranking import Ranking, rank_study
from mixliu_cli.studies.statistics.summary import Summary, summarize
from mixliu_cli.studies.storage.stored_study import StoredStudy

FIGURES = "figures"


@dataclass(frozen=True)
class Assessment:
    """A study's summary, rankings and figures."""

    tables: SummaryTables
    ranking: Ranking
    figures: list[StudyFigure]

    @staticmethod
    def of(study: StoredStudy, of_the_paper: bool, failures: Failures) -> "Assessment":
        """Summarise, rank and draw a stored study. `failures` will hold its tables that fail."""
        summary = summarize(study)
        figures = [*draw_study(summary, of_the_paper)]
        return Assessment(SummaryTables(summary, failures), rank_study(study), figures)

    @property
    def summary(self) -> Summary:
        return self.tables.summary

    @property
    def study(self) -> StoredStudy:
        return self.summary.study


def write_assessment(assessment: Assessment) -> None:
    """Write the rankings and the figures into the study's folder."""
    files: dict[str, Content] = {
        "pairs.csv": _pairs_csv(assessment.ranking),
        "ranks.csv": to_csv(assessment.ranking.ranks),
    }
    for figure in assessment.figures:
        name, caption = figure.picture.name, figure.picture.caption
        label = f"fig:{assessment.study.config.name}-{name}".replace("_", "-")
        files[f"{FIGURES}/{name}.png"] = figure.picture.png
        files[f"{FIGURES}/{name}.pdf"] = figure.pdf
        files[f"{FIGURES}/{name}.tex"] = figure_float(f"{name}.pdf", caption, label)
    publish(assessment.study.path, "ranking", files)


def _pairs_csv(ranking: Ranking) -> Iterator[str]:
    for number, pairs in enumerate(ranking.pairs_in_pieces()):
        text = to_csv(pairs)
        yield text.partition("\n")[2] if number else text  # the header stands once
