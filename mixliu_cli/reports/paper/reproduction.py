"""How much of the paper the stored studies bear out, as printed and as REPRODUCTION.md."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from mixliu_cli.engine import Grade
from mixliu_cli.engine.fit import Result
from mixliu_cli.engine.selection import bic, count_parameters
from mixliu_cli.files.receipts import publish
from mixliu_cli.reports.formats.passages import (
    Heading,
    Notice,
    Paragraph,
    Passage,
    Picture,
    to_markdown,
)
from mixliu_cli.reports.formats.table import Table, plain_table, short
from mixliu_cli.reports.paper.claims import (
    BONE_NUMBER,
    BONE_RULE,
    BONE_STATEMENT,
    CLAIMS,
    IN_PART,
    NOT_JUDGED,
    VERDICT_RULE,
    CaseCounts,
    Claim,
    Verdict,
    bone_verdict,
    judge_bone_claim,
    judge_claim,
    preferred_J,
)
from mixliu_cli.reports.paper.comparison import (
    AGREEMENT_RULE,
    STUDIES,
    Comparison,
    agreement_by_table,
    compare_with_paper,
    comparison_caveats,
    departure,
    disagreements,
    draw_agreement,
    headline,
)
from mixliu_cli.reports.study.assessment import FIGURES, Assessment
from mixliu_cli.studies.statistics.ranking import LEAST_REPLICATES, RANKING_RULE, Ranking

INTRODUCTION = (
    "The paper is Ghanem, Hatefi and Usefi, “Unsupervised Liu-type Shrinkage Estimators for "
    "Mixture of Regression Models”. The published protocol repeats the procedure behind its "
    "tables; the standard protocol follows its text, with sound scoring. docs/protocols.md sets "
    "the two side by side."
)
_KEY = (
    "The tables count the cases that are for / neither / against. The ratio is the median, over "
    "those cases, of the favoured estimator's error to its rival's; in claim 6, of the largest "
    "RMSEP to the smallest."
)
_SHOWN_STUDIES, _SHOWN_FIGURE = ("j2_n60", "standard_j2_n60"), "sse_beta_n60"


@dataclass(frozen=True)
class Reproduction:
    """The paper's tables and claims, set against the stored studies."""

    assessments: Mapping[str, Assessment]  # of the paper's studies, by name
    comparison: Comparison
    verdicts: dict[Claim, dict[str, Verdict]]  # by protocol
    components: Result | None
    left_out: list[str]  # of the claims, each with its reason


def reproduce(assessments: Mapping[str, Assessment]) -> Reproduction:
    """Judge the paper by whichever of its studies there are."""
    rankings: dict[str, dict[str, Ranking]] = {protocol: {} for protocol in STUDIES}
    missing, left_out = [], []
    for protocol, names in STUDIES.items():
        for name in names:
            if name not in assessments:
                missing.append(name)
            elif reason := _unfit_for_claims(assessments[name], protocol):
                left_out.append(reason)
            else:
                rankings[protocol][name] = assessments[name].ranking
    if missing:
        left_out.insert(0, f"{', '.join(missing)} (no results)")
    comparison = compare_with_paper({name: each.summary for name, each in assessments.items()})
    verdicts = {
        claim: {protocol: judge_claim(claim, each) for protocol, each in rankings.items()}
        for claim in CLAIMS
    }
    return Reproduction(assessments, comparison, verdicts, judge_bone_claim(), left_out)


def _unfit_for_claims(assessment: Assessment, protocol: str) -> str | None:
    config, ranks = assessment.study.config, assessment.ranking.ranks
    # With fewer, every tail is too close to call, and a true claim would seem to fail.
    least = max(LEAST_REPLICATES.values())
    if ranks.empty or ranks["replicates"].min() < least:
        return departure(config, protocol) or f"{config.name} has fewer than {least} replicates"
    return departure(config, protocol)


def _caveats(reproduction: Reproduction) -> Iterator[Notice]:
    yield from comparison_caveats(reproduction.comparison)
    if reproduction.left_out:
        yield Notice(f"Left out of the claims: {'; '.join(reproduction.left_out)}.")
    if reproduction.components is None:
        yield Notice(
            f"Claim {BONE_NUMBER} is not judged: the bone data are not in the cache. "
            "'mixliu data bone' gets them."
        )


def _verdict_table(reproduction: Reproduction) -> Table:
    rows = [
        [f"{claim.number}. {claim.statement}", *map(_brief, by_protocol.values())]
        for claim, by_protocol in reproduction.verdicts.items()
    ]
    choice = reproduction.components
    last = f"{bone_verdict(choice)} (prefers J = {preferred_J(choice)})" if choice else NOT_JUDGED
    rows.append([f"{BONE_NUMBER}. {BONE_STATEMENT}", *[last] * len(STUDIES)])
    return plain_table(["Claim", *map(str.capitalize, STUDIES)], rows, labels=1 + len(STUDIES))


def findings(reproduction: Reproduction) -> list[Passage]:
    """State the outcome in brief."""
    return [
        Paragraph(headline(reproduction.comparison)),
        *_caveats(reproduction),
        _verdict_table(reproduction),
    ]


def tables_section(reproduction: Reproduction) -> Iterator[Passage]:
    """Yield the comparison with the printed tables."""
    comparison = reproduction.comparison
    yield Paragraph(AGREEMENT_RULE)
    if len(comparison.cells):
        yield draw_agreement(comparison.cells)
    yield agreement_by_table(comparison)
    yield from disagreements(comparison)


def claims_section(reproduction: Reproduction) -> Iterator[Passage]:
    """Yield each claim's rule, verdict and cases."""
    yield from map(Paragraph, (RANKING_RULE, VERDICT_RULE, _KEY))
    for claim, by_protocol in reproduction.verdicts.items():
        yield from _claim(claim, by_protocol)
    yield from _bone_claim(reproduction.components)


def write_reproduction(reproduction: Reproduction, folder: Path, studies: list[Path]) -> Path:
    """Write REPRODUCTION.md with its pictures, and return its path."""
    blocks = [
        Heading("How much of the paper holds", level=1),
        Paragraph(f"{INTRODUCTION} 'mixliu report' computes this file from the stored studies."),
        *findings(reproduction),
        Heading("The paper's tables"),
        *tables_section(reproduction),
        Heading("The paper's claims"),
        *claims_section(reproduction),
        Heading("The studies"),
        _studies_table(reproduction),
        *_shown_figures(reproduction),
    ]
    pictures = {f"{FIGURES}/{b.name}.png": b.png for b in blocks if isinstance(b, Picture)}
    path = folder / "REPRODUCTION.md"
    publish(folder, "reproduction", {path.name: to_markdown(blocks, FIGURES), **pictures}, studies)
    return path


def _brief(verdict: Verdict) -> str:
    tally = verdict.overall
    counts = (
        f" ({tally.in_favour} of {tally.cases} cases for, {tally.against} against, "
        f"{tally.neither} neither)"
    )
    return verdict.word + (counts if tally.cases else "")


def _claim(claim: Claim, by_protocol: dict[str, Verdict]) -> Iterator[Passage]:
    yield Heading(f"{claim.number}. {claim.statement}", level=3)
    yield Paragraph(claim.rule)
    for protocol, verdict in by_protocol.items():
        where = f" Where: {'; '.join(verdict.where)}." if verdict.word == IN_PART else ""
        yield Paragraph(f"{protocol.capitalize()}: {verdict.word}.{where}")
    judged = {
        protocol: {"all cases": verdict.overall} | verdict.places
        for protocol, verdict in by_protocol.items()
        if verdict.places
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
    yield Paragraph(f"Both protocols: {bone_verdict(choice) if choice else NOT_JUDGED}.")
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
