"""`make search-study`: does the search find the best maximum, and keep spurious ones out?

Prints the figures of docs/starts.md. It needs R, for the data sets.
Usage: python -m benchmarks.search_quality [SEED]
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.real_data import real_data
from mixliu_cli.engine import (
    ONE_DATA_SET,
    STUDY,
    Analysis,
    Floats,
    Grade,
    Mixtures,
    Samples,
    Solution,
    Solver,
)
from mixliu_cli.engine.degeneracy import score
from mixliu_cli.engine.search import SAME_MAXIMUM
from mixliu_cli.engine.streams import key_for

Rows = Iterator[dict[str, Any]]
STARTS, SEEDS = 2000, 10
FINDABLE = 0.02  # the least share of the starts that reach a maximum which `fit` must find


def diverse_starts(design: Floats, response: Floats, J: int, seed: int) -> Mixtures:
    """By turns, lines through a few random rows and through random parts of the sample.

    They share no code with the search's own starts, so that they can judge it.
    """
    rng, (n, q) = np.random.default_rng(seed), design.shape
    variance = np.var(response - design @ np.linalg.lstsq(design, response)[0])
    lines = [
        np.linalg.lstsq(design[rows], response[rows])[0]
        for start in range(STARTS)
        for rows in (rng.choice(n, n // J if start % 3 == 0 else q + 1, False) for _ in range(J))
    ]
    variances = variance * np.exp(rng.uniform(np.log(0.003), np.log(2), (STARTS, J)))
    return Mixtures(np.full((STARTS, J), 1 / J), np.reshape(lines, (STARTS, J, q)), variances)


def best_by_ml(sample: Samples, J: int, seed: int) -> tuple[float, float]:
    """The best sound maximum's score, and the share of the starts that reach it."""
    copies = sample[np.zeros(STARTS, dtype=int)]
    starts = diverse_starts(sample.design[0], sample.response[0], J, seed)
    analysis = Analysis.of(STUDY, "ml", [J], tolerance=1e-8, max_iterations=3000, start=starts)
    scores = sound_scores(Solver(copies).solve(analysis, J))
    return scores.max(), np.mean(scores > scores.max() - SAME_MAXIMUM)


def best_by_eb(sample: Samples, J: int, seed: int) -> tuple[float, float]:
    """`eb` takes no start, so it is judged by a longer search of its own."""
    solution = as_fit_does(sample, J, "eb", seed, STARTS)
    sound = solution.grades[0] == Grade.SOUND
    return score(solution.scaled)[0], sound * solution.search.reached / STARTS


def as_fit_does(
    sample: Samples, J: int, method: str, seed: int, starts: int | None = None
) -> Solution:
    analysis = Analysis.of(ONE_DATA_SET, method, [J], starts=starts)
    return Solver(replace(sample, keys=key_for(seed, "fit"))).solve(analysis, J)


def sound_scores(solution: Solution) -> Floats:
    """What ranks the maxima, in the data's units for ML and in its own for `eb`."""
    fits = solution.scaled
    jacobian = 0.0 if solution.analysis.method.bayesian else solution.scaling.log_jacobian
    return np.where(solution.grades == Grade.SOUND, score(fits) + jacobian, -np.inf)


def on_real_data(seed: int) -> Rows:
    for (name, design, response), J in product(real_data(), (2, 3)):
        sample = Samples(design[None], response[None], np.zeros(1, np.uint64))
        for method, reference in [("ml", best_by_ml), ("eb", best_by_eb)]:
            best, share = reference(sample, J, seed * (SEEDS + 1))
            seeds = range(seed * (SEEDS + 1) + 1, (seed + 1) * (SEEDS + 1))
            scores = [sound_scores(as_fit_does(sample, J, method, own))[0] for own in seeds]
            reached = sum(each > best - SAME_MAXIMUM for each in scores)
            yield {"data": name, "J": J, "method": method, "share": share, "seeds": reached}


def main() -> None:
    seed = int(sys.argv[1]) if sys.argv[1:] else 1
    cases = pd.DataFrame(on_real_data(seed))
    cases["findable"], cases["found"] = cases.share >= FINDABLE, cases.seeds >= 0.9 * SEEDS
    counts = cases.groupby(["method", "findable"]).found.agg(["size", "sum"])
    print(counts.set_axis(["cases", "found on 9 seeds of 10"], axis=1), end="\n\n")
    print(cases[~cases.found].to_markdown(index=False))


if __name__ == "__main__":
    main()
