"""Designs that are chosen to defeat `eb`: each has a truth that its priors find unlikely.

Every kind of design is made for every family. So that they are equally hard in each, sizes are
given in units of the noise that one row adds to the linear predictor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import ndtr

from benchmarks.known_truths import PAPER, Design, paper_design
from mixliu_cli.engine import FAMILIES, Family, Mixtures, Model
from mixliu_cli.engine.families import RandomIntercept

ROWS = 100  # for each component, unless a design says otherwise
APART = 8  # the gap between two components' intercepts, in units of noise
CORRELATION = 0.99  # of the two covariates that leave a weak axis between them
WEAK_ERROR = 1 / np.sqrt(ROWS * 2 * (1 - CORRELATION))  # a slope's standard error along that axis
GROUP_SIZE = 4


@dataclass(frozen=True)
class Noise:
    """A family with the parameters that set its noise."""

    name: str
    family: Family
    size: float  # the standard deviation that one row gives the linear predictor, roughly
    level: float  # the first component's intercept
    blocks: dict[str, float]
    trials: float | None = None

    def design(
        self,
        name: str,
        lines: Sequence[Sequence[float]],
        n: int | None = None,
        weights: Sequence[float] | None = None,
        spreads: Sequence[float] | None = None,
        **others: Any,
    ) -> Design:
        """Make a design whose `lines` are in units of noise, about this family's level."""
        J, coefficients = len(lines), self.size * np.array(lines, float)
        coefficients[:, 0] += self.level
        blocks = {key: x if key == "df" else [x] * J for key, x in self.blocks.items()}
        variances = np.square(spreads or [1] * J)
        truth = Mixtures.repeated(
            weights or [1 / J] * J, coefficients, variances, 1, self.family, **blocks
        )
        usual = {"rho": 0, "group_size": GROUP_SIZE if self.family.needs_groups else None}
        return Design(
            f"{name}; {self.name}, J = {J}",
            truth,
            Model(J, family=self.family),
            n or ROWS * J,
            exposure=self.trials,
            **usual | others,
        )


NOISES = [
    Noise("normal", FAMILIES["gaussian"], 1, 0, {}),
    Noise("t", FAMILIES["t"], 1.2, 0, {"df": 4}),
    Noise("random intercept", RandomIntercept(), 1, 0, {"group_variances": 0.5}),
    Noise("Poisson", FAMILIES["poisson"], 0.25, 2.8, {}),
    Noise("negative binomial", FAMILIES["negbin"], 0.35, 2.8, {"dispersions": 0.06}),
    Noise("binomial", FAMILIES["binomial"], 0.35, -1.2, {}, trials=45),
]


def mirrored(line: Sequence[float], J: int) -> list[list[float]]:
    """Return this line, and for J = 2 also its mirror image about a higher level."""
    return [list(line), [APART - line[0], *(-slope for slope in line[1:])]][:J]


def interaction(normals: np.ndarray) -> np.ndarray:
    """Return an age, a body mass index and their product, none of them centred."""
    age, index = 55 + 10 * normals[:, 0], 24 + 3 * normals[:, 1]
    return np.column_stack([age, index, age * index])


def powers(normals: np.ndarray) -> np.ndarray:
    """Return a covariate that is uniform from 30 to 70, its square and its cube."""
    return (30 + 40 * ndtr(normals[:, :1])) ** [1, 2, 3]


def rare_level(normals: np.ndarray) -> np.ndarray:
    """Return a normal covariate, and a mark on every thirteenth row."""
    return np.column_stack([normals[:, 0], np.arange(len(normals)) % 13 == 0])


def arms(normals: np.ndarray) -> np.ndarray:
    """Return a normal covariate, and a treatment that every other group of eight rows gets."""
    return np.column_stack([normals[:, 0], np.arange(len(normals)) // 8 % 2])


def for_any_J(noise: Noise, J: int) -> Iterator[Design]:
    """Yield the designs whose covariates or slopes are awkward."""
    for errors in (1, 3, 5, 10):
        line = [0, -errors * WEAK_ERROR, errors * WEAK_ERROR]
        name = f"weak axis: {errors} standard errors"
        yield noise.design(name, mirrored(line, J), rho=np.sqrt(CORRELATION))
    product = 0.4 / (10 * 3) * np.array([55 * 24, -24, -55, 1])  # of the centred covariates
    yield noise.design("uncentred terms: an interaction", mirrored(product, J), terms=interaction)
    cubic = Polynomial([0, -2.5, 1, 3.5], domain=[30, 70]).convert().coef
    yield noise.design("uncentred terms: a cubic", mirrored(cubic, J), terms=powers)
    yield noise.design("one slope among ten", mirrored([0, 1.5, *[0] * 9], J), rho=0.9)
    yield noise.design("a rare level", mirrored([0, 0.2, -4], J), terms=rare_level)
    yield noise.design("few rows", mirrored([0, 1, -1, 0.5], J), n=16 * J, rho=0.9)
    if J > 1 or noise.family.needs_groups:  # otherwise groups change nothing
        lines = mirrored([0, 0.5, 2], J)
        yield noise.design("few groups", lines, n=64 * J, group_size=8, terms=arms)


def with_unlike_classes(noise: Noise) -> Iterator[Design]:
    """Yield the designs whose two components are far from alike."""
    # Where rows come in groups, a class needs more of them to have even a few groups.
    small = 0.14 if noise.family.needs_groups else 0.05
    weights = [1 - small, small]
    yield noise.design("a small class: distant", [[0, 1], [10, 1]], 240, weights)
    yield noise.design("a small class: steep", [[0, 0.2], [10, 3]], 240, weights)
    if "variances" in noise.family.blocks:
        lines = [[0, 1], [20, -1]]
        yield noise.design("unequal variances: equal sizes", lines, 80, spreads=[0.5, 5])
        name = "unequal variances: a small wide class"
        yield noise.design(name, lines, 160, [0.85, 0.15], spreads=[0.5, 4])
        name = "unequal variances: a small narrow class"
        yield noise.design(name, lines, 160, [0.15, 0.85], spreads=[0.5, 4])


def with_overlap(noise: Noise) -> Iterator[Design]:
    """Yield the designs in which many rows could belong to either component."""
    yield noise.design("overlapping lines: crossing", [[0, 1.5, 0], [1, -1, 1]], 120, rho=0.7)
    slope = 3 * WEAK_ERROR
    lines = [[0, -slope, slope], [3.5, slope, -slope]]
    yield noise.design("overlapping lines: a weak axis", lines, rho=np.sqrt(CORRELATION))


def with_little_information() -> Iterator[Design]:
    """Yield regressions of single trials and of rare events, in which a row says little."""
    single = Noise("single trials", FAMILIES["binomial"], 1, 0, {})
    weak = {"n": 300, "rho": np.sqrt(0.995)}
    yield single.design("weak axis: 3 standard errors", [[0, -4, 4]], **weak)
    yield single.design("rare events", [[-4, 1.5, -1]], n=600, rho=0.8)
    counts = replace(single, name="Poisson", family=FAMILIES["poisson"])
    yield counts.design("rare events", [[-4, 1.5, -1]], n=600, rho=0.8)


def adversarial_designs() -> Iterator[Design]:
    """Yield them all. The name of each begins with its kind, before any colon or semicolon."""
    for noise in NOISES:
        yield from for_any_J(noise, 1)
        yield from for_any_J(noise, 2)
        yield from with_unlike_classes(noise)
        yield from with_overlap(noise)
    yield from with_little_information()
    # With three close lines and few rows, a wide prior tempts the sampler to empty a component.
    for design in starmap(paper_design, PAPER):
        yield replace(design, name=f"the paper's: {design.name}")
