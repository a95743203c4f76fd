"""How much of the paper the stored studies bear out, as printed and as REPRODUCTION.md."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from mixliu_cli.engine import Grade
from mixliu_cli.engine.fit import Result
from mixliu_cli.engine.selection import bic, count_parameters
from mixliu_cli.files.receipts import REPRODUCTION_MARK, publish
from mixliu_cli.reports.failures import Failures
from mixliu_cli.reports.formats.passages import (
    Heading,
    Notice,
    Paragraph,
    Passage,
    Picture,
    to_markdown,
)
from mixliu_cli.reports.formats.table import Table, plain_table, short
from mixliu_cli.reports.paper.agreement_plot import draw_agreement
from mixliu_cli.reports.paper.claims import (
    BONE_NUMBER,
    BONE_RULE,
    BONE_STATEMENT,
    CLAIMS,
    NOT_JUDGED,
    VERDICT_RULE,
    CaseCounts,
    Claim,
    Verdict,
    bone_text,
    judge_bone_claim,
    judge_claim,
)
from mixliu_cli.reports.paper.comparison import (
    AGREEMENT_RULE,
    CITATION,
    Comparison,
    agreement_by_table,
    compare_with_paper,
    disagreements,
    headline,
    missing_studies,
    study_caveats,
)
from mixliu_cli.reports.paper.studies import STUDIES, departure
from mixliu_cli.reports.paper.tables import PaperTable, paper_tables
from mixliu_cli.reports.study.assessment import FIGURES, Assessment
from mixliu_cli.studies.config.entries import PAPER_METHODS
from mixliu_cli.studies.statistics.ranking import LEAST_REPLICATES, RANKING_RULE, Ranking
from mixliu_cli.words import joined

_PROTOCOLS = (
    "The published protocol repeats the procedure behind the paper's tables; the standard protocol "
    "follows its text, with sound scoring. docs/protocols.md sets the two side by side."
)
_EFFECTS = (
    "A case is one comparison, such as of two methods at one n and ρ. An error in β, π or σ² is "
    "a sum of squares, and the worst errors are its 97.5th percentile. A typical ratio is the "
    "median over the cases, and the middle half of them is in brackets."
)
_KEY = (
    "The tables count the cases that are for / neither / against. The ratio is the median, over "
    "those cases, of the favoured estimator's error to its rival's; in claim 6, of the largest "
    "RMSEP to the smallest. The slices show where the cases lie. Among so many, one can stand out "
    "by chance."
)
_SHOWN_STUDIES, _SHOWN_FIGURE = ("j2_n60", "standard_j2_n60"), "sse_beta_n60"


@dataclass(frozen=True)
class Reproduction:
    """How far the stored studies reproduce the paper: its tables, and a verdict on each claim."""

    assessments: Mapping[str, Assessment]  # of the paper's studies, by name
    comparison: Comparison
    tables: list[PaperTable]
    verdicts: dict[Claim, dict[str, Verdict]]  # by protocol
    components: Result | None
    judged_by: list[str]  # the studies that the claims rest on
    left_out: list[str]  # the others, each with its reason


def reproduce(assessments: Mapping[str, Assessment], failures: Failures) -> Reproduction:
    """Compare the paper's tables with our results, and judge its claims.

    `assessments` holds whichever of the paper's studies have been run, by name. A table that cannot
    be made is noted in `failures`.
    """
    rankings: dict[str, dict[str, Ranking]] = {protocol: {} for protocol in STUDIES}
    missing, left_out = [], []
    for protocol, names in STUDIES.items():
        for name in names:
            if name not in assessments:
                missing.append(name)
            elif reason := _unfit_for_claims(assessments[name], name):
                left_out.append(reason)
            else:
                rankings[protocol][name] = assessments[name].ranking.among(PAPER_METHODS)
    if missing:
        left_out.insert(0, f"{', '.join(missing)} (no results)")
    comparison = compare_with_paper({name: each.summary for name, each in assessments.items()})
    verdicts = {
        claim: {protocol: judge_claim(claim, each) for protocol, each in rankings.items()}
        for claim in CLAIMS
    }
    judged_by = [name for each in rankings.values() for name in each]
    tables, components = paper_tables(comparison, failures), judge_bone_claim()
    return Reproduction(assessments, comparison, tables, verdicts, components, judged_by, left_out)


def _unfit_for_claims(assessment: Assessment, name: str) -> str | None:
    config, ranks = assessment.study.config, assessment.ranking.ranks
    # With fewer, every tail is too close to call, and a true claim would seem to fail.
    least = max(LEAST_REPLICATES.values())
    if ranks.empty or ranks["replicates"].min() < least:
        return departure(config, name) or f"{config.name} has fewer than {least} replicates"
    return departure(config, name)


def caveats(reproduction: Reproduction) -> Iterator[Notice]:
    """Yield notices on what is missing from the comparison with the paper, or weakens it."""
    yield from missing_studies(reproduction.comparison)
    yield from study_caveats(reproduction.comparison)
    if reproduction.left_out:
        yield Notice(f"Left out of the claims: {'; '.join(reproduction.left_out)}.")
    if reproduction.components is None:
        yield Notice(
            f"Claim {BONE_NUMBER} is not judged: the bone data are not in the cache. "
            "'mixliu data bone' gets them."
        )


def _verdict_table(reproduction: Reproduction) -> Table:
    rows = [
        [f"{claim.number}. {claim.statement}", *(each.text for each in by_protocol.values())]
        for claim, by_protocol in reproduction.verdicts.items()
    ]
    last = bone_text(reproduction.components) if reproduction.components else NOT_JUDGED
    rows.append([f"{BONE_NUMBER}. {BONE_STATEMENT}", *[last] * len(STUDIES)])
    return plain_table(["Claim", *map(str.capitalize, STUDIES)], rows, labels=1 + len(STUDIES))


def findings(reproduction: Reproduction) -> list[Passage]:
    """Return what `mixliu report` prints: caveats, verdicts, and how many numbers agree.

    The count comes last, so that it does not scroll off the screen.
    """
    outcome = Paragraph(headline(reproduction.comparison))
    return [*caveats(reproduction), _verdict_table(reproduction), outcome]


def claims_section(reproduction: Reproduction) -> Iterator[Passage]:
    """Yield the part of the report that says whether our results bear out the paper's claims.

    Its table has a row for each claim, with a verdict and the size of the effect, once under the
    published protocol and once under the standard one.
    """
    basis = ""
    if reproduction.left_out and reproduction.judged_by:
        basis = f" These verdicts rest on {joined(reproduction.judged_by)} alone."
    yield Paragraph(_PROTOCOLS + basis)
    yield _verdict_table(reproduction)
    yield Paragraph(_EFFECTS)


def agreement_details(reproduction: Reproduction) -> Iterator[Passage]:
    """Yield the report's section on when a printed number counts as agreeing with ours.

    It gives the rule, a plot of all the gaps, and the numbers that do not agree.
    """
    comparison = reproduction.comparison
    yield Paragraph(AGREEMENT_RULE)
    if len(comparison.cells):
        yield draw_agreement(comparison.cells)
    yield agreement_by_table(comparison)
    yield from disagreements(comparison)


def claim_details(reproduction: Reproduction) -> Iterator[Passage]:
    """Yield the rules by which the paper's claims are judged, and the evidence on each claim.

    That is a count of the comparisons for and against it: in all, and by design, ρ, algorithm and
    so on.
    """
    yield from map(Paragraph, (RANKING_RULE, VERDICT_RULE, _KEY))
    for claim, by_protocol in reproduction.verdicts.items():
        yield from _claim(claim, by_protocol)
    yield from _bone_claim(reproduction.components)


def write_reproduction(reproduction: Reproduction, folder: Path, studies: list[Path]) -> Path:
    """Write REPRODUCTION.md with its pictures, and return its path.

    The file holds no dates or paths, so that it can be committed and reruns do not change it.
    """
    blocks = [
        Heading("How much of the paper holds", level=1),
        Paragraph(f"{CITATION} {REPRODUCTION_MARK} from the stored studies."),
        Heading("The paper's tables"),
        Paragraph(headline(reproduction.comparison)),
        *(table.beside for table in reproduction.tables),
        Heading("The paper's claims"),
        *claims_section(reproduction),
        Heading("The studies"),
        _studies_table(reproduction),
        *caveats(reproduction),
        *_shown_figures(reproduction),
        Heading("When a number agrees"),
        *agreement_details(reproduction),
        Heading("How the claims are judged"),
        *claim_details(reproduction),
    ]
    pictures = {f"{FIGURES}/{b.name}.png": b.png for b in blocks if isinstance(b, Picture)}
    path = folder / "REPRODUCTION.md"
    publish(folder, "reproduction", {path.name: to_markdown(blocks, FIGURES), **pictures}, studies)
    return path


def _claim(claim: Claim, by_protocol: dict[str, Verdict]) -> Iterator[Passage]:
    yield Heading(f"{claim.number}. {claim.statement}", level=3)
    yield Paragraph(claim.rule)
    judged = {
        protocol: {"all cases": verdict.overall} | verdict.slices
        for protocol, verdict in by_protocol.items()
        if verdict.slices
    }
    if places := dict.fromkeys(place for tallies in judged.values() for place in tallies):
        yield plain_table(
            ["Where", *(title for name in judged for title in (name.capitalize(), "Ratio"))],
            [
                [place, *(cell for each in judged.values() for cell in _cells(each.get(place)))]
                for place in places
            ],
        )


def _cells(tally: CaseCounts | None) -> list[str]:
    if tally is None:
        return ["–", "–"]
    return [f"{tally.in_favour} / {tally.neither} / {tally.against}", short(tally.ratio)]


def _bone_claim(choice: Result | None) -> Iterator[Passage]:
    yield Heading(f"{BONE_NUMBER}. {BONE_STATEMENT}", level=3)
    yield Paragraph(BONE_RULE)
    if choice:
        yield plain_table(
            ["Components", "Log-likelihood", "Parameters", "BIC"],
            [
                [
                    f"{fit.model.J}{'' if fit.grades[0] == Grade.SOUND else ' (degenerate)'}",
                    f"{fit.fits.log_likelihood[0]:.2f}",
                    str(count_parameters(fit)[0]),
                    f"{bic(fit)[0]:.2f}",
                ]
                for fit in choice.candidates
            ],
        )


def _studies_table(reproduction: Reproduction) -> Table:
    rows = []
    for name, assessment in reproduction.assessments.items():
        config = assessment.study.config
        partial = " (partial)" if assessment.summary.partial else ""
        rows.append([name, config.protocol, f"{config.replicates}{partial}", str(config.seed)])
    return plain_table(["Study", "Protocol", "Replicates", "Seed"], rows, labels=2)


def _shown_figures(reproduction: Reproduction) -> Iterator[Passage]:
    for name, assessment in reproduction.assessments.items():
        for figure in assessment.figures if name in _SHOWN_STUDIES else ():
            if figure.picture.name == _SHOWN_FIGURE:
                protocol = assessment.study.config.protocol
                yield Heading(f"Two components, under the {protocol} protocol", level=3)
                yield replace(figure.picture, name=name)
