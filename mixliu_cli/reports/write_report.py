"""Everything that `mixliu report` works out and writes for a folder of studies."""

from dataclasses import dataclass
from pathlib import Path

from mixliu_cli.files.receipts import check_publishable, publish
from mixliu_cli.process import progress
from mixliu_cli.reports.failures import Failures
from mixliu_cli.reports.page.html import render_page
from mixliu_cli.reports.paper.reproduction import Reproduction, reproduce, write_reproduction
from mixliu_cli.reports.paper.studies import paper_studies
from mixliu_cli.reports.study.assessment import Assessment, write_assessment
from mixliu_cli.studies.storage.stored_study import require_studies


@dataclass(frozen=True)
class Report:
    """The paths of the documents that `mixliu report` wrote, and its findings on the paper."""

    reproduction: Reproduction | None  # when the folder holds any of the paper's studies
    documents: list[Path]


def write_report(folder: Path, failures: Failures) -> Report:
    """Rank and draw every study in or below a folder, and write report.html there.

    Each study's own folder gets its figures and rankings. If any study is one of the paper's,
    REPRODUCTION.md is written too. A table that cannot be made is noted in `failures`, and does not
    stop the rest. Raises `InputError` if the folder holds no study.
    """
    studies = require_studies(folder)
    page, shown = folder / "report.html", [study.path for study in studies]
    check_publishable(folder, [page.name])
    names = {study.path: name for name, study in paper_studies(studies).items()}
    assessments = {}
    for study in progress(studies, "studies"):
        assessments[study.path] = Assessment.of(study, study.path in names, failures)
        write_assessment(assessments[study.path])

    of_the_paper = {name: assessments[path] for path, name in names.items()}
    reproduction = reproduce(of_the_paper, failures) if of_the_paper else None
    html = render_page(folder, list(assessments.values()), reproduction)
    publish(folder, "report", {page.name: html}, shown)
    outcome = [write_reproduction(reproduction, folder, list(names))] if reproduction else []
    return Report(reproduction, [page, *outcome])
