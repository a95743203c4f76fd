"""`make coverage-study`: do the intervals cover, and is J chosen rightly?

Prints the tables of docs/uncertainty.md.
Usage: python -m benchmarks.coverage [TABLE ...] [--seed S] [--replicates R]
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.known_truths import (
    PAPER,
    Design,
    beyond_normal,
    one_line,
    paper_design,
    random_design,
)
from mixliu_cli.engine import (
    FAMILIES,
    STUDY,
    Analysis,
    Intervals,
    Mixtures,
    Model,
    Samples,
    Solution,
    Solver,
)
from mixliu_cli.engine.families import RandomIntercept
from mixliu_cli.engine.parameters import cheapest_order
from mixliu_cli.engine.selection import choose_components
from mixliu_cli.engine.uncertainty.intervals import assess
from mixliu_cli.engine.uncertainty.prediction import prediction_interval
from mixliu_cli.fitting.bootstrap import bootstrap

Rows = Iterator[dict[str, Any]]
LEVEL, NEW_ROWS, BATCH, RANDOM_DESIGNS, RESAMPLES = 0.95, 40, 100, 30, 200
METHODS = ("eb", "ml")


@dataclass(frozen=True)
class Trajectories(Design):
    """Subjects who are seen at the times 0, 1, ..., each in one of two arms."""

    def _one(self, key: np.ndarray, n: int) -> Samples:
        subjects, times = np.divmod(np.arange(n), self.group_size)
        arms = np.random.default_rng(key).integers(2, size=n)[subjects]
        design = np.column_stack([np.ones(n), times, arms])
        blank = Samples(design[None], np.zeros((1, n)), key, groups=subjects[None])
        return self.truth.draw(blank, key)


def trajectories(name: str, lines: list[list[float]], subjects: int = 80) -> Design:
    """Make two classes with a random intercept of variance 4, and errors of variance 1."""
    family = RandomIntercept()
    truth = Mixtures.repeated([0.5, 0.5], lines, [1, 1], 1, family, group_variances=[4, 4])
    return Trajectories(name, truth, Model(2, family=family), 6 * subjects, 0, group_size=6)


RISING_AND_FALLING = [[10, 2, 0], [5, -2, 0]]
APART = trajectories("rising and falling, 80 subjects", RISING_AND_FALLING)
FEW = trajectories("rising and falling, 30 subjects", RISING_AND_FALLING, 30)
OVERLAPPING = trajectories("overlapping, 80 subjects", [[10, 0.5, 0], [9, -0.5, 0]])


def overdispersed(n: int, intercept: float) -> Design:
    """Make two classes of negative binomial counts. The first has this intercept."""
    family, lines = FAMILIES["negbin"], [[intercept, 0.5, 0.3], [1, -0.4, 0.2]]
    truth = Mixtures.repeated([0.6, 0.4], lines, [1, 1], 1, family, dispersions=[0.15, 0.3])
    name = f"negative binomial, n = {n}, intercepts {intercept} and 1"
    return Design(name, truth, Model(2, family=family), n, 0.5)


REMEDIES = [overdispersed(400, 3.5), overdispersed(200, 3), APART, FEW, OVERLAPPING]


def analysis_of(design: Design, method: str, **options: Any) -> Analysis:
    model = design.model
    analysis = Analysis.of(STUDY, method, [model.J], equal_variances=model.equal_variances)
    return replace(analysis, **{"family": model.family} | options)


def solved(design: Design, samples: Samples, analysis: Analysis) -> Solution:
    """Fit the samples, with each component labelled as the true one that is nearest."""
    solution = Solver(samples).solve(analysis, design.model.J)
    gaps = design.truth.coefficients[:, :, None] - solution.fits.coefficients[:, None]
    return solution.reordered(cheapest_order((gaps**2).sum(axis=3)))


def hits(design: Design, intervals: Intervals, blocks: list[str]) -> dict[str, np.ndarray]:
    """Tell whether each interval holds the truth. One that is missing does not."""
    found = {}
    for name, truth in design.truth.blocks().items():
        if name in (*blocks, "weights", "coefficients", "weight_coefficients"):
            lower, upper = getattr(intervals.lower, name), getattr(intervals.upper, name)
            held = (lower <= truth) & (truth <= upper)
            found[name] = held[:, 1:] if name == "weight_coefficients" else held
    return found


def one_batch(design: Design, analysis: Analysis, both: Samples) -> dict[str, np.ndarray]:
    samples, new = both.row_range(0, design.n), both.row_range(design.n, design.n + NEW_ROWS)
    solution = solved(design, samples.mapped(np.ascontiguousarray), analysis)
    found = assess(solution, LEVEL)
    least, most = prediction_interval(solution.fits, found.estimation_error, new, LEVEL)
    # A model that lacks the truth's random intercept estimates other variances.
    blocks = design.model.free_blocks if analysis.family == design.model.family else []
    return hits(design, found.intervals, blocks) | {
        "new": (least <= new.response) & (new.response <= most),
        "width": found.intervals.upper.coefficients - found.intervals.lower.coefficients,
        "warned": found.unmixed | found.disputed | found.intervals.missing,
    }


def coverage(design: Design, seed: int, replicates: int, **options: Any) -> Rows:
    """Give, in per cent, the mean over each block, and the least of any one parameter."""
    drawn = design.draw(seed, replicates, extra_rows=NEW_ROWS)
    batches = [drawn[first : first + BATCH] for first in range(0, replicates, BATCH)]
    for method in METHODS:
        parts = [one_batch(design, analysis_of(design, method, **options), b) for b in batches]
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        width = np.nanmean(found.pop("width"))
        blocks = found.keys() - {"new", "warned"}
        shares = {name: 100 * values.mean() for name, values in found.items()}
        shares["last coefficient"] = 100 * found["coefficients"][:, :, -1].mean()
        shares["least"] = 100 * min(found[name].mean(axis=0).min() for name in blocks)
        yield {"design": design.name, "method": method, **shares, "width": width}


def on_the_papers_designs(seed: int, replicates: int) -> Rows:
    for J, n, rho in PAPER:
        yield from coverage(paper_design(J, n, rho), seed, replicates)


def on_random_designs(seed: int, replicates: int) -> Rows:
    for number in range(RANDOM_DESIGNS):
        yield from coverage(random_design(seed, number), seed, replicates)


def beyond_the_normal_model(seed: int, replicates: int) -> Rows:
    for design in beyond_normal():
        yield from coverage(design, seed, replicates)


def of_the_remedies(seed: int, replicates: int) -> Rows:
    for design in REMEDIES:
        yield from coverage(design, seed, replicates)


def of_the_sandwich(seed: int, replicates: int) -> Rows:
    """Fit without the random intercept that the data have. The last coefficient is the arm's."""
    for design in (APART, FEW, OVERLAPPING):
        for robust in (False, True):
            rows = coverage(design, seed, replicates, family=FAMILIES["gaussian"], robust=robust)
            yield from ({"sandwich": robust} | row for row in rows)


def of_the_bootstrap(seed: int, replicates: int) -> Rows:
    """Use a fifth of the replicates, since each takes 200 refits."""
    for design in (paper_design(2, 60, 0.99), paper_design(3, 100, 0.9)):
        drawn = design.draw(seed, replicates // 5)
        for method in (*METHODS, "lt-hkp"):
            held, analysis = [], analysis_of(design, method, standardize=True)
            for i in range(len(drawn)):
                sample = drawn[i : i + 1]
                found = bootstrap(solved(design, sample, analysis), sample, RESAMPLES, LEVEL, i)
                held.append(hits(design, found.intervals, ["variances"]))
            shares = {name: 100 * np.mean([each[name] for each in held]) for name in held[0]}
            yield {"design": design.name, "method": method, **shares}


def right_choices(design: Design, solver: Solver, method: str, criteria: list[str]) -> dict:
    """Give the per cent of samples in which the true J is chosen among 1 to 4."""
    fits = [solver.solve(analysis_of(design, method), J) for J in (1, 2, 3, 4)]
    chosen = {name: 1 + choose_components(solver, fits, name).index for name in criteria}
    return {f"{name}, {method}": 100 * np.mean(J == design.model.J) for name, J in chosen.items()}


def choices(designs: list[Design], seed: int, replicates: int) -> Rows:
    for design in designs:
        solver, row = Solver(design.draw(seed, replicates)), {"design": design.name}
        for method in METHODS:
            row |= right_choices(design, solver, method, ["evidence", "bic"])
        yield row


def choice_of_J(seed: int, replicates: int) -> Rows:
    designs = [one_line(50, 4), one_line(32, 10), *(paper_design(*each) for each in PAPER)]
    return choices(designs, seed, replicates)


def choice_with_the_remedies(seed: int, replicates: int) -> Rows:
    """Use a fifth of the replicates, since needless components of these families settle slowly."""
    return choices(REMEDIES, seed, replicates // 5)


def choice_by_tests(seed: int, replicates: int) -> Rows:
    """Use a fifth of the replicates, since each takes hundreds of fits."""
    for design in (one_line(50, 4), paper_design(2, 60, 0.9)):
        solver = Solver(design.draw(seed, replicates // 5))
        yield {"design": design.name} | right_choices(design, solver, "ml", ["lrt"])


TABLES = {
    "paper": on_the_papers_designs,
    "random": on_random_designs,
    "families": beyond_the_normal_model,
    "remedies": of_the_remedies,
    "sandwich": of_the_sandwich,
    "choice": choice_of_J,
    "remedies-choice": choice_with_the_remedies,
    "lrt": choice_by_tests,
    "bootstrap": of_the_bootstrap,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=1000)
    given = parser.parse_args()
    for name in given.tables:
        rows = []
        for row in TABLES[name](given.seed, given.replicates):
            rows.append(row)
            print(*row.values(), file=sys.stderr, flush=True)  # the whole takes long
        table = pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format, na_rep="")
        print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
