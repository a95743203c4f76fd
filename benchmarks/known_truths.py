"""Designs with a known truth, for the studies of intervals. They use arrays, not a config."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import ceil

import numpy as np

from mixliu_cli.engine import FAMILIES, Mixtures, Model, Samples
from mixliu_cli.engine.streams import key_for, numbered

PAPER = list(product((2, 3), (60, 100), (0.9, 0.99)))  # J, n and ρ
TRUTHS = {
    2: ([0.7, 0.3], [[1, 3, 4, 5, 6], [-1, -1, -2, -3, -5]], [1, 1]),
    3: ([0.3, 0.4, 0.3], [[1, 3, 4], [-1, -1, -2], [-3, 1, -4]], [0.25, 1, 0.09]),
}


@dataclass(frozen=True)
class Design:
    name: str
    truth: Mixtures  # a batch of one
    model: Model
    n: int
    rho: float  # the paper's: two covariates have the correlation ρ²
    exposure: float | None = None
    group_size: int | None = None
    # Makes the design's columns (n, p) from normal covariates (n, p) with that correlation.
    terms: Callable[[np.ndarray], np.ndarray] | None = None

    def draw(self, seed: int, replicates: int, extra_rows: int = 0) -> Samples:
        keys = numbered(key_for(seed, self.name), np.arange(replicates))[0]
        return Samples.concatenate([self._one(key, self.n + extra_rows) for key in keys[:, None]])

    def _one(self, key: np.ndarray, n: int) -> Samples:
        normals = np.random.default_rng(key).normal(size=(1, n, self.truth.coefficients.shape[2]))
        design = np.sqrt(1 - self.rho**2) * normals + self.rho * normals[:, :, :1]
        design[:, :, 0] = 1
        if self.terms:
            design[0, :, 1:] = self.terms(design[0, :, 1:])
        blank = Samples(
            design,
            np.zeros((1, n)),
            key,
            exposure=self.exposure and np.full((1, n), self.exposure),
            groups=self.group_size and np.arange(n)[None] // self.group_size,
            weight_design=None if self.truth.weight_coefficients is None else design[:, :, :2],
        )
        return self.truth.draw(blank, key)


def paper_design(J: int, n: int, rho: float) -> Design:
    return Design(f"J = {J}, n = {n}, ρ = {rho}", Mixtures.repeated(*TRUTHS[J]), Model(J), n, rho)


def one_line(n: int, p: int) -> Design:
    truth = Mixtures.repeated([1], np.ones((1, p + 1)), [1])
    return Design(f"one line, n = {n}, p = {p}", truth, Model(1), n, 0.7)


def random_design(seed: int, number: int) -> Design:
    """Weights down to 0.1, and 10 rows for each coefficient of the smallest component."""
    generator = np.random.default_rng([seed, number])
    J, p = int(generator.integers(2, 5)), int(generator.integers(1, 6))
    weights = 0.1 + (1 - 0.1 * J) * generator.dirichlet(np.ones(J))
    lines, variances = generator.normal(0, 3, (J, p + 1)), generator.uniform(0.25, 1.5, J)
    n = ceil(10 * (p + 1) / weights.min())
    rho = float(generator.choice([0, 0.3, 0.6, 0.8, 0.9, 0.95, 0.99]))
    name = f"{number + 1}: J = {J}, p = {p}, n = {n}, ρ = {rho}"
    return Design(name, Mixtures.repeated(weights, lines, variances), Model(J), n, rho)


def beyond_normal() -> Iterator[Design]:
    """Two components, two covariates and 200 rows."""
    lines = [[1.5, 0.5, 0.3], [0, -0.4, -0.2]]

    def design(name: str, family: str = "gaussian", **others: object) -> Design:
        model = Model(2, family=FAMILIES[family])
        variances = [1, 1] if model.family.discrete else [0.25, 0.25]
        truth = Mixtures.repeated([0.6, 0.4], lines, variances, 1, model.family, **others)
        return Design(name, truth, model, 200, 0.9)

    yield design("t, 4 degrees of freedom", "t", df=4)
    yield design("Poisson", "poisson")
    yield replace(design("binomial, 20 trials", "binomial"), exposure=20.0)
    yield replace(design("groups of 5"), group_size=5)
    yield replace(design("equal variances"), model=Model(2, equal_variances=True))
    gated = design("weights on a covariate", weight_coefficients=[[0, 0], [0, 1]])
    yield replace(gated, truth=replace(gated.truth, weights=np.full((1, 2), 0.5)))
