"""Does `fit` say so when a mixture is one population, and keep quiet when it is not?

Prints the tables of docs/fitting.md. Each sample is fitted with 1 to 3 components from 20 starts.
Usage: python -m benchmarks.one_population [WORDS ...] [--samples N] [--seed S] [--rows N]
With words, only the cases that have one of them in their name are run. `cost` times the checks.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.special import expit

from mixliu_cli import MixtureRegression


class Draws:
    """One sample's covariates, its line, and the usual ingredients of its response."""

    def __init__(
        self, random: np.random.Generator, n: int, p: int = 3, group_size: int = 5
    ) -> None:
        self.random, self.n, self.group_size = random, n, group_size
        self.X = random.normal(size=(n, p))
        self.a, self.b, self.c = self.X.T[:3]
        self.line = 1 + self.a + 0.5 * self.b - 0.5 * self.c
        self.noise = random.normal(size=n)
        self.groups = np.arange(n) // group_size
        self.effect = self.by_group(random.normal(size=n))

    def law(self, name: str, *parameters: Any) -> np.ndarray:
        return getattr(self.random, name)(*parameters, size=self.n)

    def member(self, share: float) -> np.ndarray:
        return self.law("uniform") < share

    def by_group(self, values: np.ndarray) -> np.ndarray:
        return values[self.groups]

    def serial(self, correlation: float) -> np.ndarray:
        """Return errors of variance 1 that follow an AR(1) process within each group."""
        errors = self.noise.copy()
        for i in np.flatnonzero(np.arange(self.n) % self.group_size):
            errors[i] = correlation * errors[i - 1] + np.sqrt(1 - correlation**2) * errors[i]
        return errors

    def counts(self, log_mean: np.ndarray, dispersion: float = 0) -> np.ndarray:
        frailty = self.law("gamma", 1 / dispersion, dispersion) if dispersion else 1
        return self.law("poisson", np.exp(log_mean) * frailty)


class Case(NamedTuple):
    response: Callable[[Draws], np.ndarray]
    settings: dict[str, Any] = {}  # noqa: RUF012 (never changed)
    grouped: bool = False
    shift: float = 0  # of the covariates, once the response is drawn
    size: tuple[int, ...] = ()  # the rows, covariates and rows in a group, if not the usual ones


POISSON, NEGBIN, BINOMIAL = ({"family": name} for name in ("poisson", "negbin", "binomial"))
MIXED = {"random_intercept": True}
TRIALS = 20

ONE_POPULATION = {
    "normal errors": Case(lambda d: d.line + d.noise),
    "skewed errors (χ², 8 df)": Case(lambda d: d.line + d.law("chisquare", 8) / 4),
    "t errors, 4 df": Case(lambda d: d.line + d.law("standard_t", 4)),
    "a square left out": Case(lambda d: d.line + 0.7 * d.a**2 + d.noise),
    "an interaction left out": Case(lambda d: d.line + d.a * d.b + d.noise),
    "a spread that grows with x": Case(lambda d: d.line + np.exp(d.a / 2) * d.noise),
    "a log-normal response": Case(lambda d: np.exp((d.line + d.noise) / 2)),
    "negative binomial counts": Case(lambda d: d.counts(1.5 + d.line / 2, 0.6), POISSON),
    "a random intercept": Case(lambda d: d.line + 1.5 * d.effect + d.noise, grouped=True),
    "a ceiling": Case(lambda d: np.minimum(d.line + d.noise, 2.6)),
    # Kinds for which no rival is exactly right.
    "a floor": Case(lambda d: np.maximum(d.line + d.noise, 0)),
    "exponential errors": Case(lambda d: d.line - d.law("exponential")),
    "log-normal errors": Case(lambda d: d.line + d.law("lognormal", 0, 0.8) - 3),
    "Laplace errors": Case(lambda d: d.line + d.law("laplace")),
    "t errors, 2 df": Case(lambda d: d.line + d.law("standard_t", 2)),
    "uniform errors": Case(lambda d: d.line + d.law("uniform", -2, 2)),
    "a gamma response": Case(lambda d: d.law("gamma", 2, np.exp(d.line / 2))),
    "a squared response": Case(lambda d: (4 + d.line + d.noise) ** 2),
    "a shifted log-normal response": Case(lambda d: np.exp((d.line + d.noise) / 2) - 2),
    "a proportion": Case(lambda d: expit(d.line + d.noise)),
    "a rounded log-normal response": Case(lambda d: (5 * np.exp((d.line + d.noise) / 2)).round()),
    "a sine left out": Case(lambda d: d.line + 2 * np.sin(2 * d.a) + d.noise),
    "a kink left out": Case(lambda d: d.line + 3 * np.maximum(d.a - 0.5, 0) + d.noise / 2),
    "a step left out": Case(lambda d: d.line + 3 * (d.a > 0.3) + d.noise),
    "an exponential mean": Case(lambda d: np.exp(d.line / 1.5) + d.noise),
    "a spread that grows with |x|": Case(lambda d: d.line + (0.3 + abs(d.a)) * d.noise),
    "a square, skew and spread": Case(
        lambda d: d.line + d.a**2 / 2 + np.exp(d.b / 3) * (d.law("chisquare", 4) - 4) / 3
    ),
    "skewed errors, t fit": Case(lambda d: d.line + d.law("chisquare", 4) / 3, {"family": "t"}),
    "skewed errors, ML and BIC": Case(
        lambda d: d.line + d.law("chisquare", 8) / 4, {"method": "ml", "criterion": "bic"}
    ),
    "a square left out, weights on x": Case(
        lambda d: d.line + 0.7 * d.a**2 + d.noise, {"weights_on": ["x0"]}
    ),
    "a covariate only in the weights": Case(
        lambda d: d.line + d.b + d.noise / 2, {"covariates": ["x0", "x2"], "weights_on": ["x1"]}
    ),
    "counts with variance 4μ": Case(
        lambda d: d.law("negative_binomial", np.exp(1.5 + d.line) / 3, 1 / 4), POISSON
    ),
    "AR(1) errors in groups": Case(
        lambda d: d.line + d.serial(0.9), MIXED, grouped=True, size=(400, 3, 20)
    ),
    "Poisson-lognormal counts": Case(lambda d: d.counts(1 + d.line / 2 + 0.7 * d.noise), POISSON),
    "counts, a square left out": Case(lambda d: d.counts(2 + d.line / 2 - d.a**2 / 3), POISSON),
    "counts, a random intercept": Case(
        lambda d: d.counts(1 + d.line / 2 + 0.7 * d.effect), POISSON, grouped=True
    ),
    "overdispersed counts, a random intercept": Case(
        lambda d: d.counts(1 + d.line / 2 + 0.7 * d.effect, 0.4), NEGBIN, grouped=True
    ),
    "beta-binomial counts": Case(
        lambda d: d.law("binomial", TRIALS, d.law("beta", 3 * np.exp(d.line / 3), 3)), BINOMIAL
    ),
    "a random intercept, log-normal": Case(
        lambda d: np.exp((d.line + d.effect + d.noise) / 2), grouped=True
    ),
    "a skewed random intercept": Case(
        lambda d: d.line + 2 * d.by_group(d.law("exponential")) + d.noise, MIXED, grouped=True
    ),
    "a random intercept, skewed errors": Case(
        lambda d: d.line + d.effect + d.law("exponential"), MIXED, grouped=True
    ),
    "a random slope": Case(
        lambda d: d.line + d.effect + d.by_group(d.law("normal")) * d.a + d.noise, MIXED, True
    ),
}
CLEAR_MIXTURES = {
    "crossing lines": Case(lambda d: d.line - 3 * d.a * d.member(0.5) + d.noise),
    "crossing lines, slopes 2 apart": Case(lambda d: d.line - 2 * d.a * d.member(0.5) + d.noise),
    "crossing lines, all values positive": Case(
        lambda d: 20 + d.line - 3 * d.a * d.member(0.5) + d.noise, shift=5
    ),
    "parallel lines 4 SD apart": Case(lambda d: d.line + 4 * d.member(0.5) + d.noise),
    "a 12% class with another slope": Case(lambda d: d.line - 4 * d.a * d.member(0.12) + d.noise),
    "parallel lines 4 SD apart, 25% on one": Case(lambda d: d.line + 4 * d.member(0.25) + d.noise),
    "three parallel lines": Case(lambda d: d.line + 5 * d.law("integers", 3) + d.noise),
    "crossing lines, t errors": Case(
        lambda d: d.line - 4 * d.a * d.member(0.5) + d.law("standard_t", 5)
    ),
    "two classes of counts": Case(
        lambda d: d.counts(1 + d.line / 3 + 1.5 * d.member(0.4)), POISSON
    ),
    "two classes of groups": Case(
        lambda d: d.line + 4 * d.by_group(d.member(0.4)) + d.noise, grouped=True
    ),
    "parallel lines 8 SD apart, few rows": Case(
        lambda d: d.X.sum(axis=1) + 8 * d.member(0.3) + d.noise, size=(60, 8)
    ),
    "two levels of groups, a random intercept": Case(
        lambda d: d.line + 6 * d.by_group(d.member(0.25)) + d.effect + d.noise,
        MIXED,
        grouped=True,
        size=(250, 3),
    ),
    "two slopes of groups, a random intercept": Case(
        lambda d: d.line - 3 * d.a * d.by_group(d.member(0.4)) + d.effect + d.noise, grouped=True
    ),
}
WEAK_MIXTURES = {
    "parallel lines 3 SD apart": Case(lambda d: d.line + 3 * d.member(0.5) + d.noise),
    "parallel lines 3 SD apart, 25% on one": Case(lambda d: d.line + 3 * d.member(0.25) + d.noise),
    "parallel lines 2 SD apart, 25% on one": Case(lambda d: d.line + 2 * d.member(0.25) + d.noise),
    "slopes 1.5 apart": Case(lambda d: d.line + 1.5 * d.a * d.member(0.5) + d.noise),
    "a 12% class with a slope 2 apart": Case(lambda d: d.line - 2 * d.a * d.member(0.12) + d.noise),
    "one line, two spreads": Case(lambda d: d.line + (1 + 2 * d.member(0.3)) * d.noise),
}
TABLES = {
    "One population": ONE_POPULATION,
    "Clear mixtures": CLEAR_MIXTURES,
    "Weak mixtures": WEAK_MIXTURES,
}
# The first is the quickest to fit, and so its checks cost the largest share.
TIMED = (
    "crossing lines",
    "a log-normal response",
    "negative binomial counts",
    "a random intercept",
)


def outcome(case: Case, draws: Draws) -> dict[str, bool]:
    """Fit one sample, and say what its user is told."""
    per_row = {"groups": draws.groups} if case.grouped else {}
    per_row |= {"trials": TRIALS} if case.settings == BINOMIAL else {}
    model = MixtureRegression([1, 2, 3], n_starts=20, tol=1e-4, intervals=False, **case.settings)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(draws.X + case.shift, case.response(draws), **per_row)
    said, several = " ".join(str(each.message) for each in caught), model.n_components_ > 1
    found = {words: words in said for words in ("one population", "piled up", "one skewed")}
    unwarned = several and not (found["one population"] or found["piled up"])
    return {"J > 1": several, **found, "J > 1, unwarned": unwarned}


def shares(name: str, case: Case, given: argparse.Namespace) -> pd.Series:
    """Return the per cent of samples with each outcome."""
    seeds = ([given.seed, crc32(name.encode()), number] for number in range(given.samples))
    draws = (Draws(np.random.default_rng(seed), *case.size or [given.rows]) for seed in seeds)
    return 100 * pd.DataFrame([outcome(case, each) for each in draws]).mean()


def cost(case: Case, n: int) -> tuple[float, float]:
    """Return the CPU seconds of a default fit with ten covariates, without the checks and with."""
    draws, seconds = Draws(np.random.default_rng(1), n, p=10), []
    response, per_row = case.response(draws), {"groups": draws.groups} if case.grouped else {}
    for checks, rows in ((True, 500), (False, n), (True, n)):  # the first loads the libraries
        model, begun = MixtureRegression(2, checks=checks, **case.settings), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            model.fit(draws.X[:rows], response[:rows], **{k: v[:rows] for k, v in per_row.items()})
        seconds.append(time.process_time() - begun)
    return seconds[1], seconds[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rows", type=int, default=400)
    given = parser.parse_args()
    for title, cases in TABLES.items():
        chosen = [name for name in cases if any(w in f"{title}: {name}" for w in given.words)]
        for number, name in enumerate(chosen):
            found = shares(name, cases[name], given)
            if number == 0:
                print(f"\n{title:42}", *(f"{column:>15}" for column in found.index))
            print(f"{name:42}", *(f"{value:15.1f}" for value in found), flush=True)
    if any(word in "cost" for word in given.words):
        print(f"\n{'CPU seconds':42} {'rows':>15} {'without checks':>15} {'with':>15}")
        for name in TIMED:
            for n in (1000, 1_000_000):
                seconds = (
                    f"{each:15.2f}" for each in cost((ONE_POPULATION | CLEAR_MIXTURES)[name], n)
                )
                print(f"{name:42} {n:15,}", *seconds, flush=True)


if __name__ == "__main__":
    main()
