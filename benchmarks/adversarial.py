"""`make adversarial-study`: the accuracy and coverage of `eb` on designs chosen to defeat it.

Each coefficient is judged by itself, against ML on the same samples. Prints a line for each design
and then the table of docs/eb.md. The exit status is 1 if a design breaks one of the two promises.
Usage: python -m benchmarks.adversarial [WORDS ...] [--seed S] [--replicates R] [--jobs N]
With words, only the designs that have one of them in their name are run.
"""

import argparse
import re
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.adversarial_designs import adversarial_designs
from benchmarks.coverage import BATCH, LEVEL, analysis_of, hits
from benchmarks.known_truths import Design
from mixliu_cli.engine import Samples, Solution, Solver
from mixliu_cli.engine.parameters import cheapest_order
from mixliu_cli.engine.uncertainty.intervals import assess

# The promises: a coefficient's coverage reaches the first or is within the second of ML's, and the
# mean SSE(β) is at most the third times ML's.
LEAST_COVERAGE, MOST_BELOW_ML, MOST_SSE_RATIO = 91, 3, 2


class Scores(NamedTuple):
    """One method's results for each coefficient of each component, as (J, q)."""

    mse: np.ndarray
    coverage: np.ndarray  # in per cent
    width: np.ndarray  # the median


class Verdict(NamedTuple):
    """How `eb` did on one design. A ratio is to ML."""

    design: str
    sse_ratio: float
    worst_mse_ratio: float  # of any one coefficient
    least_coverage: float
    least_coverage_of_ml: float
    width_ratio: float  # the greatest of any coefficient
    holds: bool


def matched_to_truth(design: Design, samples: Samples, method: str) -> Solution:
    """Fit the samples, and label each component as the true one whose line lies nearest."""
    solution = Solver(samples).solve(analysis_of(design, method), design.model.J)
    gaps = design.truth.coefficients[:, :, None] - solution.fits.coefficients[:, None]
    distances = ((gaps @ samples.design.mT[:, None]) ** 2).sum(axis=3)
    return solution.reordered(cheapest_order(distances))


def scores(design: Design, samples: Samples, method: str) -> Scores:
    """Score one method. A sample without intervals counts as a miss."""
    errors, held, widths = [], [], []
    for first in range(0, len(samples), BATCH):
        solution = matched_to_truth(design, samples[first : first + BATCH], method)
        intervals = assess(solution, LEVEL).intervals
        errors.extend(solution.fits.coefficients - design.truth.coefficients)
        held.extend(hits(design, intervals, [])["coefficients"])
        widths.extend(intervals.upper.coefficients - intervals.lower.coefficients)
    mse = np.mean(np.square(errors), axis=0)
    return Scores(mse, 100 * np.mean(held, axis=0), np.nanmedian(widths, axis=0))


def judge(design: Design, seed: int, replicates: int) -> Verdict:
    """Set `eb` against ML on the same samples of one design."""
    samples = design.draw(seed, replicates)
    eb, ml = (scores(design, samples, method) for method in ("eb", "ml"))
    sse_ratio = eb.mse.sum() / ml.mse.sum()
    covers = eb.coverage >= np.minimum(LEAST_COVERAGE, ml.coverage - MOST_BELOW_ML)
    return Verdict(
        design.name,
        sse_ratio,
        (eb.mse / ml.mse).max(),
        eb.coverage.min(),
        ml.coverage.min(),
        (eb.width / ml.width).max(),
        bool(covers.all() and sse_ratio <= MOST_SSE_RATIO),
    )


def by_kind(verdicts: list[Verdict]) -> pd.DataFrame:
    """Give the worst figures of each kind of design."""
    table = pd.DataFrame(verdicts)
    kinds = table.design.map(lambda name: re.split("[:;]", name)[0])
    worst = {"design": "count", "holds": "sum", "sse_ratio": "max", "worst_mse_ratio": "max"}
    worst |= {"least_coverage": "min", "least_coverage_of_ml": "min", "width_ratio": "max"}
    return table.groupby(kinds.rename("kind"), sort=False).agg(worst)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    designs = [d for d in adversarial_designs() if any(word in d.name for word in given.words)]
    tasks, verdicts = (delayed(judge)(d, given.seed, given.replicates) for d in designs), []
    print(*Verdict._fields, sep=", ")
    for verdict in Parallel(given.jobs, return_as="generator")(tasks):
        verdicts.append(verdict)
        figures = (f"{figure:7.2f}" for figure in verdict[1:-1])
        print(f"{verdict.design:66}", *figures, "" if verdict.holds else "FAILS", flush=True)
    print("\n" + by_kind(verdicts).to_markdown(floatfmt=".3g"))
    sys.exit(not all(verdict.holds for verdict in verdicts))


if __name__ == "__main__":
    main()
