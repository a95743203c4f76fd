"""The samples that are timed, and mixliu's time on them."""

from dataclasses import dataclass, replace
from functools import cache
from time import process_time
from typing import Any, NamedTuple

import numpy as np

from benchmarks.speed.timing import cpu_time
from mixliu_cli.engine import STUDY, Analysis, Fits, Mixtures, Samples, Solver
from mixliu_cli.files.yaml_document import read_yaml
from mixliu_cli.studies.config.shipped import shipped_config
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.study import load_studies

CONFIG = shipped_config("j2_n60")
RHO = 0.95
TRIALS = 10


class WideDesign(NamedTuple):
    J: int
    p: int
    n: int
    replicates: int  # to time; enough that the lanes are mostly full

    def __str__(self) -> str:
        return f"J = {self.J}, p = {self.p}, n = {self.n:,}"

    def config(self) -> dict[str, Any]:
        """The least that a config can say: the twelve estimators, with no start and five folds."""
        return {"name": "wide", "rho": RHO, **self._asdict()}


WIDE = [
    WideDesign(2, 10, 200, 200),
    WideDesign(2, 20, 400, 48),
    WideDesign(3, 20, 600, 16),
    WideDesign(2, 50, 1000, 8),
]


@dataclass(frozen=True)
class Case:
    samples: Samples
    analysis: Analysis

    def first(self, count: int) -> "Case":
        start = self.analysis.start
        return Case(self.samples[:count], replace(self.analysis, start=start and start[:count]))

    def changed(self, **options: Any) -> "Case":
        return Case(self.samples, replace(self.analysis, **options))

    def fit(self) -> tuple[float, Fits]:
        """CPU seconds for each fit of the batch, and the fits."""
        began = process_time()
        fits = Solver(self.samples).solve(self.analysis, *self.analysis.components).fits
        return (process_time() - began) / len(fits), fits

    def per_fit(self) -> float:
        return self.fit()[0]

    def per_iteration(self) -> float:
        seconds, fits = self.changed(tolerance=0, max_iterations=100).fit()
        return seconds / fits.iterations.mean()


def drawn(config: dict[str, Any], count: int) -> tuple[Samples, Mixtures]:
    """Samples of a config's first scenario, and their truth."""
    (study,) = load_studies([config])
    replicates = draw(study, study.config.scenarios[0], range(count))
    return replicates.samples, replicates.truth


@cache
def papers_case(n: int, count: int) -> Case:
    """ML on the design of `j2_n60`, from its start."""
    config = read_yaml(CONFIG).value | {"n": n, "rho": RHO}
    start = Mixtures.repeated(**config["start"], count=count)
    return Case(drawn(config, count)[0], Analysis.of(STUDY, "ml", [2], start=start))


def other_case(
    n: int, p: int, count: int, J: int = 2, family: str = "gaussian", **keys: Any
) -> Case:
    """ML on collinear covariates and lines that cross, from a start at half of the truth."""
    lines = np.array([[1.0] + [0.8 / p] * p, [-0.5] + [-0.8 / p] * p, [-2.0] + [0.0] * p])[:J]
    lines *= 3 if family == "gaussian" else 1
    config = {"J": J, "p": p, "n": n, "rho": RHO, "family": family, **keys}
    samples, truth = drawn(config | {"truth": {"coefficients": lines.tolist()}}, count)
    start = Mixtures(truth.weights, truth.coefficients / 2, np.ones_like(truth.weights))
    options = {"family": family, "random_intercept": "group_sd" in keys, "start": start}
    return Case(samples, Analysis.of(STUDY, "ml", [J], **options))


def sparse_case(count: int) -> Case:
    """The adaptive lasso, searched for and tuned, on the design of the shipped sparse example."""
    config = read_yaml(shipped_config("examples/sparse")).value | {"n": 100}
    return Case(drawn(config, count)[0], Analysis.of(STUDY, "adaptive-lasso", [2]))


def per_replicate(replicates: int) -> float:
    """CPU seconds for a whole replicate of `j2_n60`: data, 72 fits, scoring and parquet."""
    (study,) = load_studies([CONFIG], replicates=replicates)
    return cpu_time(study) / (replicates * len(study.config.scenarios))
