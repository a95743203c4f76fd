"""The paper's claims, and the rules by which our results support or contradict each."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from mixliu_cli.engine import ALGORITHMS, ONE_DATA_SET, Analysis, Grade, Samples
from mixliu_cli.engine.fit import Result, fit
from mixliu_cli.engine.selection import bic
from mixliu_cli.engine.streams import key_for
from mixliu_cli.files.bone import cached_bone
from mixliu_cli.files.dataset import read_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.reports.paper.studies import DESIGNS, design_of
from mixliu_cli.reports.study.dimensions import method_title
from mixliu_cli.studies.config.entries import PAPER_METHODS
from mixliu_cli.studies.measures import MEASURES, SSES
from mixliu_cli.studies.statistics.ranking import BETTER, CONFIDENCE, TOO_CLOSE, WORSE, Ranking
from mixliu_cli.words import counted

FOR, NEITHER, AGAINST = "for", "neither", "against"
MARKEDLY = 0.5  # of ML's error
ALMOST_THE_SAME = 1.05  # the largest median over the smallest
_SHRINKAGE = ("ridge", "lt-hkp", "lt-itr")
_SIMULATED = ("j2", "j3")
_SCENARIO = ["n", "rho"]

HOLDS, IN_PART, NOT_JUDGED = "holds", "holds in part", "not judged"
CONTRADICTED, NOT_SHOWN = "contradicted", "not shown"
HOLDS_FROM = Fraction(9, 10)  # of the cases
IN_PART_FROM = Fraction(1, 3)
IN_PART_ODDS = 2  # cases for, to each one against
CONTRADICTED_FROM = Fraction(1, 10)
# Of two equally good estimators, one wins a case at this rate. By Markov's inequality, it wins a
# share s of the cases at most 1/s times as often, however they correlate.
_BY_CHANCE = (1 - CONFIDENCE) / 2
VERDICT_RULE = (
    "Each claim is split into cases, over the scenarios of the studies that the paper makes it "
    "about. A case is for the claim when the favoured estimator is better, against it when that "
    "is worse, and neither when the two are too close to call. The verdict rests on all the cases "
    "together, never on a slice of them. A claim holds when at least "
    f"{float(HOLDS_FROM):.0%} of its cases are for it. It holds in part when at least "
    f"{IN_PART_FROM} are for it, and at least {IN_PART_ODDS} for each one against. If the favoured "
    "estimator is only as good as its rivals, chance gives that in at most about "
    f"{_BY_CHANCE / IN_PART_FROM:.1%} of runs. A claim is contradicted when more cases are against "
    f"it than for it, and at least {float(CONTRADICTED_FROM):.0%} are against it. Otherwise it is "
    "not shown: these studies do not establish it, which does not make it false."
)
_FACETS: dict[str, Callable[[Any], str]] = {
    "design": DESIGNS.__getitem__,
    "rho": "ρ = {:g}".format,
    "contest": str,
    "algorithm": str.upper,
    "measure": lambda measure: MEASURES[measure].title,
    "statistic": "the {}".format,
}

BONE_NUMBER = 7
BONE_STATEMENT = "On the bone data, BIC prefers two components."
_BONE_ANALYSIS = Analysis.of(
    ONE_DATA_SET, "ml", (1, 2, 3), criterion="bic", intercept=False, starts=200
)
BONE_RULE = (
    "The paper's model, without an intercept, is fitted to the 182 women by ML under EM from "
    f"{_BONE_ANALYSIS.starts} starts, with one, two and three components. The claim holds when "
    "two have the smallest BIC among the fits that are not degenerate."
)


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims, with the rule that turns results into evidence on it.

    A *case* is one comparison, such as of ridge with ML at one n and ρ. The function `cases`
    returns a row for each. Its columns are the `outcome` (for, neither or against), the `ratio` of
    the two errors that were compared, and a sentence on that `effect` with a place for the ratio.
    """

    number: int
    statement: str
    rule: str
    designs: tuple[str, ...]  # about which the paper makes it
    cases: Callable[[Ranking], pd.DataFrame]


def _ml_is_better_for_pi(ranking: Ranking) -> pd.DataFrame:
    cases = _between_methods(ranking, "sse_pi", ["ml"], _SHRINKAGE)
    return cases.assign(effect="ML's error in π is typically {} that of shrinkage")


def _shrinkage_is_markedly_better(ranking: Ranking) -> pd.DataFrame:
    cases = _tails(_between_methods(ranking, "sse_beta", _SHRINKAGE, ["ml"]))
    slight = (cases["outcome"] == FOR) & (cases["ratio"] > MARKEDLY)
    return cases.assign(
        outcome=cases["outcome"].mask(slight, NEITHER),
        effect="with shrinkage, the worst errors in β are typically {} those of ML",
    )


def _liu_type_is_more_reliable(ranking: Ranking) -> pd.DataFrame:
    cases = _tails(_between_methods(ranking, "sse_beta", ["lt-hkp", "lt-itr"], ["ridge"]))
    return cases.assign(effect="Liu-type's worst errors in β are typically {} those of ridge")


def _hkp_is_better_for_sigma2(ranking: Ranking) -> pd.DataFrame:
    cases = _between_methods(ranking, "sse_sigma2", ["lt-hkp"], ["lt-itr"])
    return cases.assign(effect="LT(HKP)'s error in σ² is typically {} that of LT(ITR)")


def _cem_is_best(ranking: Ranking) -> pd.DataFrame:
    pairs = ranking.pairs.query("method == 'lt-hkp' and algorithm == 'cem'")
    each = pairs[(pairs["rival_method"] == "lt-hkp") & pairs["measure"].isin(SSES)]
    algorithms = _as_cases(each, "CEM against " + each["rival_algorithm"].str.upper())

    rivals = pairs[pairs["rival_method"].isin(PAPER_METHODS) & (pairs["measure"] == "sse_beta")]
    results = rivals.assign(lost=rivals["verdict"] == WORSE, won=rivals["verdict"] == BETTER)
    best = results.groupby([*_SCENARIO, "measure", "statistic"], as_index=False).agg(
        {"value": "first", "rival_value": "min", "lost": "any", "won": "mean"}
    )
    # Among equals nothing is beaten, so being unbeaten is no evidence by itself.
    best["verdict"] = np.select([best["lost"], best["won"] > 0.5], [WORSE, BETTER], TOO_CLOSE)
    first = _as_cases(best, "first of the twelve")
    return pd.concat(
        [
            algorithms.assign(effect="under CEM its errors are typically {} those under EM or SEM"),
            first.assign(effect="with CEM its error in β is {} that of its best rival"),
        ]
    )


def _rmsep_is_almost_the_same(ranking: Ranking) -> pd.DataFrame:
    ranks = ranking.ranks.query("measure == 'rmsep' and statistic == 'median'")
    medians = ranks[ranks["method"].isin(PAPER_METHODS)].groupby(_SCENARIO)["value"]
    ratio = (medians.max() / medians.min())[medians.size() == len(PAPER_METHODS) * len(ALGORITHMS)]
    cases = ratio.rename("ratio").reset_index()
    return cases.assign(
        outcome=np.where(cases["ratio"] <= ALMOST_THE_SAME, FOR, AGAINST),
        effect="the largest RMSEP is typically {} the smallest",
    )


def _between_methods(
    ranking: Ranking, measure: str, methods: Collection[str], rivals: Collection[str]
) -> pd.DataFrame:
    pairs = ranking.pairs
    pairs = pairs[
        (pairs["measure"] == measure)
        & pairs["method"].isin(methods)
        & pairs["rival_method"].isin(rivals)
        & (pairs["algorithm"] == pairs["rival_algorithm"])
    ]
    names = zip(pairs["method"], pairs["rival_method"], strict=True)
    contests = [f"{method_title(each)} against {method_title(rival)}" for each, rival in names]
    return _as_cases(pairs, contests).assign(algorithm=pairs["algorithm"])


def _as_cases(pairs: pd.DataFrame, contest: object) -> pd.DataFrame:
    verdict = pairs["verdict"]
    return pairs[[*_SCENARIO, "measure", "statistic"]].assign(
        contest=contest,
        outcome=np.select([verdict == BETTER, verdict == WORSE], [FOR, AGAINST], NEITHER),
        ratio=pairs["value"] / pairs["rival_value"],
    )


def _tails(cases: pd.DataFrame) -> pd.DataFrame:
    return cases[cases["statistic"] == "tail"]


CLAIMS = (
    Claim(
        1,
        "ML estimates π slightly better than the shrinkage methods.",
        "ML meets each shrinkage method under the same algorithm, on the median and on the tail "
        "of SSE(π). Any clear gain counts, however slight.",
        _SIMULATED,
        _ml_is_better_for_pi,
    ),
    Claim(
        2,
        "ML's coefficients are extremely unreliable, and shrinkage improves them markedly.",
        "Each shrinkage method meets ML under the same algorithm, on the tail of SSE(β). A gain "
        f"is for the claim only if it leaves at most {MARKEDLY:.0%} of ML's error; a smaller gain "
        "is neither for nor against.",
        (*_SIMULATED, "bone"),
        _shrinkage_is_markedly_better,
    ),
    Claim(
        3,
        "Liu-type is more reliable than ridge for β.",
        "Each Liu-type method meets ridge under the same algorithm, on the tail of SSE(β).",
        (*_SIMULATED, "bone"),
        _liu_type_is_more_reliable,
    ),
    Claim(
        4,
        "LT(HKP) estimates σ² better than LT(ITR).",
        "The two meet under the same algorithm, on the median and on the tail of SSE(σ²).",
        _SIMULATED,
        _hkp_is_better_for_sigma2,
    ),
    Claim(
        5,
        "For LT(HKP), CEM almost always beats EM and SEM, and is the fit to recommend.",
        "LT(HKP) under CEM meets itself under EM and under SEM, on the median and on the tail of "
        "each SSE. For the recommendation, it meets the other eleven estimators on SSE(β). A case "
        "is against the claim when any is better, and for it when none is and most are worse.",
        _SIMULATED,
        _cem_is_best,
    ),
    Claim(
        6,
        "RMSEP is almost the same for all twelve estimators.",
        "A scenario is for the claim when the largest of the twelve median RMSEPs is at most "
        f"{ALMOST_THE_SAME:g} times the smallest, and against it otherwise.",
        _SIMULATED,
        _rmsep_is_almost_the_same,
    ),
)


@dataclass(frozen=True)
class CaseCounts:
    """How many comparisons are for one of the paper's claims, against it, and neither."""

    in_favour: int
    neither: int
    against: int
    ratio: float  # the median over the cases

    @staticmethod
    def of(cases: pd.DataFrame) -> "CaseCounts":
        counts = Counter(cases["outcome"])
        return CaseCounts(counts[FOR], counts[NEITHER], counts[AGAINST], cases["ratio"].median())

    @property
    def cases(self) -> int:
        return self.in_favour + self.neither + self.against


@dataclass(frozen=True)
class Verdict:
    """Whether the results under one protocol support one of the paper's claims, and how strongly.

    It rests on a count of cases. A case is one comparison, such as of ridge with ML at one n and ρ.
    """

    overall: CaseCounts
    effects: list[str]  # clauses that give the size of the effect
    slices: dict[str, CaseCounts]  # by design, ρ and so on; they describe, and decide nothing

    @property
    def word(self) -> str:
        """The verdict in a word or two, such as 'holds in part', as `VERDICT_RULE` defines it."""
        in_favour, against, cases = self.overall.in_favour, self.overall.against, self.overall.cases
        if not cases:
            return NOT_JUDGED
        if in_favour >= HOLDS_FROM * cases:
            return HOLDS
        if in_favour >= IN_PART_FROM * cases and in_favour >= IN_PART_ODDS * against:
            return IN_PART
        if against > in_favour and against >= CONTRADICTED_FROM * cases:
            return CONTRADICTED
        return NOT_SHOWN

    @property
    def text(self) -> str:
        """The verdict with its count of cases, and a sentence on the size of the effect."""
        counts, effect = self.overall, ", and ".join(self.effects)
        if not counts.cases:
            return NOT_JUDGED
        return (
            f"{self.word} ({counts.in_favour} of {counts.cases} cases for, {counts.against} "
            f"against, {counts.neither} neither). {effect[0].upper()}{effect[1:]}."
        )


def judge_claim(claim: Claim, rankings: Mapping[str, Ranking]) -> Verdict:
    """Judge one of the paper's claims by the results of its studies under one protocol.

    `rankings` holds each study's comparisons of estimators, by the study's name.
    """
    found = [
        claim.cases(ranking).assign(design=design_of(name))
        for name, ranking in rankings.items()
        if design_of(name) in claim.designs
    ]
    if not any(map(len, found)):
        return Verdict(CaseCounts(0, 0, 0, float("nan")), [], {})
    cases = pd.concat([each for each in found if len(each)], ignore_index=True)
    ratios = cases.groupby("effect", sort=False)["ratio"]
    effects = [str(words).format(_times(each)) for words, each in ratios]
    return Verdict(CaseCounts.of(cases), effects, dict(_slices(cases)))


def _times(ratios: pd.Series) -> str:
    """Write the median of some ratios, with their quartiles: '0.59 times (0.24 to 0.82)'."""
    median, lower, upper = (
        f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.2g}"
        for ratio in ratios.quantile([0.5, 0.25, 0.75])
    )
    return f"{median} times ({lower} to {upper})"


def _slices(cases: pd.DataFrame) -> Iterator[tuple[str, CaseCounts]]:
    for facet, title in _FACETS.items():
        # A facet with one value would only repeat the whole. The design stands for that.
        if facet == "design" or (facet in cases and cases[facet].nunique() > 1):
            for value, each in cases.groupby(facet, sort=facet == "rho"):
                yield title(value), CaseCounts.of(each)


def judge_bone_claim() -> Result | None:
    """Fit the paper's bone data with one to three components, to judge its claim of two.

    Returns None if the data are not in the cache, since a report never downloads them.
    """
    if (path := cached_bone()) is None:
        return None
    women = read_dataset(path, Roles("femur_bmd", ["arm_cm", "buttock_cm"], intercept=False))
    return choose_components(women.as_sample(key_for(0, "fit")))


def choose_components(sample: Samples) -> Result:
    """Fit the paper's model of the bone data, and let BIC choose J."""
    return fit(sample, [_BONE_ANALYSIS])[0]


def preferred_J(result: Result) -> int:
    """Return the number of components that BIC chose."""
    return result.candidates[result.choice.index[0]].model.J


def bone_verdict(result: Result) -> str:
    """Return the verdict on the paper's claim that BIC prefers two components for the bone data."""
    return HOLDS if preferred_J(result) == 2 else CONTRADICTED


def bone_text(result: Result) -> str:
    """Return the verdict on the bone data's two components, with the gap in BIC behind it."""
    bics = {fit.model.J: bic(fit)[0] for fit in result.candidates if fit.grades[0] == Grade.SOUND}
    J = preferred_J(result)
    rival = min(bics.keys() - {2}, key=bics.__getitem__, default=None) if J == 2 else 2
    gap = ""
    if J in bics and rival in bics:
        gap = f", by {bics[rival] - bics[J]:.1f} over {counted(rival, 'component')}"
    return f"{bone_verdict(result)}. BIC prefers {counted(J, 'component')}{gap}."
