"""The paper's claims: the rule that turns results into each one's cases, and its verdict."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixliu_cli.engine import ALGORITHMS, ONE_DATA_SET, Analysis, Samples
from mixliu_cli.engine.fit import Result, fit
from mixliu_cli.engine.streams import key_for
from mixliu_cli.files.bone import cached_bone
from mixliu_cli.files.dataset import read_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.reports.paper.comparison import DESIGNS, design_of
from mixliu_cli.reports.study.dimensions import method_title
from mixliu_cli.studies.config.entries import PAPER_METHODS
from mixliu_cli.studies.measures import MEASURES, SSES
from mixliu_cli.studies.statistics.ranking import BETTER, WORSE, Ranking

FOR, NEITHER, AGAINST = "for", "neither", "against"
MARKEDLY = 0.5  # of ML's error
ALMOST_THE_SAME = 1.05  # the largest median over the smallest
_SHRINKAGE = ("ridge", "lt-hkp", "lt-itr")
_SIMULATED = ("j2", "j3")
_SCENARIO = ["n", "rho"]

HOLDS, IN_PART, NOT_JUDGED = "holds", "holds in part", "not judged"
CONTRADICTED, NOT_SHOWN = "contradicted", "not shown"
HOLDS_FROM_PERCENT = 90
# Far more than the one case in a hundred that is called by chance.
CONTRADICTED_FROM_PERCENT = 10
VERDICT_RULE = (
    "Each claim is split into cases, over the scenarios of the studies that the paper makes it "
    "about. A case is for the claim when the favoured estimator is better, against it when that "
    "is worse, and neither when the two are too close to call. A claim holds when at least "
    f"{HOLDS_FROM_PERCENT}% of its cases are for it. Short of that, it holds in part where more "
    "than half are for it: in a design, at a ρ, or for a pair, an algorithm, a measure or a "
    "statistic. With no such place, it is contradicted if more cases are against it than for it, "
    f"and at least {CONTRADICTED_FROM_PERCENT}% are against it. Otherwise it is not shown: these "
    "studies do not establish it, which does not make it false."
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
    """A claim about the studies. `cases` gives a row for each, with its `outcome` and `ratio`."""

    number: int
    statement: str
    rule: str
    designs: tuple[str, ...]  # about which the paper makes it
    cases: Callable[[Ranking], pd.DataFrame]


def _ml_is_better_for_pi(ranking: Ranking) -> pd.DataFrame:
    return _between_methods(ranking, "sse_pi", ["ml"], _SHRINKAGE)


def _shrinkage_is_markedly_better(ranking: Ranking) -> pd.DataFrame:
    cases = _tails(_between_methods(ranking, "sse_beta", _SHRINKAGE, ["ml"]))
    slight = (cases["outcome"] == FOR) & (cases["ratio"] > MARKEDLY)
    return cases.assign(outcome=cases["outcome"].mask(slight, NEITHER))


def _liu_type_is_more_reliable(ranking: Ranking) -> pd.DataFrame:
    return _tails(_between_methods(ranking, "sse_beta", ["lt-hkp", "lt-itr"], ["ridge"]))


def _hkp_is_better_for_sigma2(ranking: Ranking) -> pd.DataFrame:
    return _between_methods(ranking, "sse_sigma2", ["lt-hkp"], ["lt-itr"])


def _cem_is_best(ranking: Ranking) -> pd.DataFrame:
    pairs = ranking.pairs.query("method == 'lt-hkp' and algorithm == 'cem'")
    each = pairs[(pairs["rival_method"] == "lt-hkp") & pairs["measure"].isin(SSES)]
    algorithms = _as_cases(each, "CEM against " + each["rival_algorithm"].str.upper())

    rivals = pairs[pairs["rival_method"].isin(PAPER_METHODS) & (pairs["measure"] == "sse_beta")]
    groups = rivals.assign(beaten=rivals["verdict"] == WORSE).groupby([*_SCENARIO, "statistic"])
    best = groups.agg({"value": "first", "rival_value": "min", "beaten": "any", "measure": "first"})
    best["verdict"] = np.where(best["beaten"], WORSE, BETTER)
    return pd.concat([algorithms, _as_cases(best.reset_index(), "first of the twelve")])


def _rmsep_is_almost_the_same(ranking: Ranking) -> pd.DataFrame:
    ranks = ranking.ranks.query("measure == 'rmsep' and statistic == 'median'")
    medians = ranks[ranks["method"].isin(PAPER_METHODS)].groupby(_SCENARIO)["value"]
    ratio = (medians.max() / medians.min())[medians.size() == len(PAPER_METHODS) * len(ALGORITHMS)]
    cases = ratio.rename("ratio").reset_index()
    return cases.assign(outcome=np.where(cases["ratio"] <= ALMOST_THE_SAME, FOR, AGAINST))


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
        "each SSE. For the recommendation, a case is for the claim when none of the other eleven "
        "estimators is better on SSE(β), and against it otherwise.",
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
    """How some of a claim's cases fell."""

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
    """How a claim fared under one protocol, overall and in each place."""

    overall: CaseCounts
    places: dict[str, CaseCounts]

    @property
    def where(self) -> list[str]:
        return [place for place, each in self.places.items() if 2 * each.in_favour > each.cases]

    @property
    def word(self) -> str:
        if not self.overall.cases:
            return NOT_JUDGED
        if 100 * self.overall.in_favour >= HOLDS_FROM_PERCENT * self.overall.cases:
            return HOLDS
        if self.where:
            return IN_PART
        against, cases = self.overall.against, self.overall.cases
        many = 100 * against >= CONTRADICTED_FROM_PERCENT * cases
        return CONTRADICTED if many and against > self.overall.in_favour else NOT_SHOWN


def judge_claim(claim: Claim, rankings: Mapping[str, Ranking]) -> Verdict:
    """Judge a claim by the rankings of one protocol's studies, given by name."""
    found = [
        claim.cases(ranking).assign(design=design_of(name))
        for name, ranking in rankings.items()
        if design_of(name) in claim.designs
    ]
    if not any(map(len, found)):
        return Verdict(CaseCounts(0, 0, 0, float("nan")), {})
    cases = pd.concat([each for each in found if len(each)], ignore_index=True)
    return Verdict(CaseCounts.of(cases), dict(_places(cases)))


def _places(cases: pd.DataFrame) -> Iterator[tuple[str, CaseCounts]]:
    for facet, title in _FACETS.items():
        # A facet with one value would only repeat the whole. The design stands for that.
        if facet == "design" or (facet in cases and cases[facet].nunique() > 1):
            for value, each in cases.groupby(facet, sort=facet == "rho"):
                yield title(value), CaseCounts.of(each)


def judge_bone_claim() -> Result | None:
    """Fit the bone data, if they are in the cache. A report never downloads."""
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
    """Judge the last claim, which is about one data set and so the same under both protocols."""
    return HOLDS if preferred_J(result) == 2 else CONTRADICTED
