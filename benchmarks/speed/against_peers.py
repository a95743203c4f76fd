"""mixliu against other packages, on the same samples."""

from functools import partial

import numpy as np

from benchmarks.speed.cases import (
    TRIALS,
    WIDE,
    Case,
    other_case,
    papers_case,
    per_replicate,
    sparse_case,
)
from benchmarks.speed.peers import Peer, find_peer
from benchmarks.speed.timing import Lines, ratio
from mixliu_cli.errors import RunError


def peers() -> Lines:
    small = papers_case(60, 10_000)
    for name in ("mixtools", "em-fit"):
        if peer := find_peer(name):
            yield f"ML-EM, n = 60, against {name}", _race(peer, small, 30)
    if not (flexmix := find_peer("flexmix")):
        return
    yield "ML-EM, n = 60, against flexmix", _race(flexmix, small, 60)
    per_replicate(1)
    yield (
        "whole replicates in the time of one flexmix fit",
        ratio(partial(_their_time, flexmix, small.first(100)), partial(per_replicate, 250)),
    )
    yield "ML-EM, n = 100,000, against flexmix", _race(flexmix, papers_case(100_000, 1), 1)
    for design in WIDE:
        case = other_case(design.n, design.p, 40, design.J)
        yield f"ML-EM, {design}, against flexmix", _race(flexmix, case, 5)
    yield (
        f"ML from {small.analysis.starts} starts, n = 60, against stepFlexmix",
        _race(flexmix, small.first(2000).changed(start=None), 3),
    )


def families() -> Lines:
    races = {
        "Poisson, J = 2": ("flexmix", other_case(100, 4, 2000, family="poisson")),
        "binomial, J = 2": ("flexmix", other_case(100, 4, 2000, family="binomial", trials=TRIALS)),
        "negative binomial, J = 1": (
            "glm.nb",
            other_case(100, 4, 2000, 1, "negbin", dispersion=0.5),
        ),
        "random intercept, J = 2": ("FLXMRlmm", other_case(240, 4, 500, group_size=6, group_sd=1)),
    }
    for title, (name, case) in races.items():
        if peer := find_peer(name):
            n = case.samples.response.shape[1]
            yield f"{title}, n = {n}, against {name}", _race(peer, case, 10)


def sparse() -> Lines:
    """The two tune their penalties differently, so their likelihoods are not compared."""
    if peer := find_peer("FLXMRglmnet"):
        case = sparse_case(1000)
        case.first(1).fit()
        result = ratio(lambda: peer.fit(case.first(5))[0], case.per_fit, rounds=3)
        yield "a tuned adaptive lasso, n = 100, against FLXMRglmnet", result


def _race(peer: Peer, case: Case, theirs: int) -> str:
    """The peer fits only the first few samples, and mixliu all of them as one batch."""
    return ratio(partial(_their_time, peer, case.first(theirs)), case.per_fit, rounds=3)


def _their_time(peer: Peer, case: Case) -> float:
    """The peer's CPU seconds for one fit, once it is seen to reach mixliu's likelihood."""
    seconds, reached = peer.fit(case)
    gap = case.fit()[1].log_likelihood - reached
    _, n, q = case.samples.design.shape
    # flexmix inflates each variance by n / (n − q), which costs about q² / 4n of likelihood.
    inflates = peer.name == "flexmix" and not case.analysis.family.discrete
    if np.mean(abs(gap) < 1e-3 + inflates * q * q / n) < 0.9:
        raise RunError(f"{peer.name} reaches another likelihood; the gaps are {gap.round(4)}")
    return seconds
