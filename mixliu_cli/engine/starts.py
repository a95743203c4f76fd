"""Finding starts from the sample alone, and telling a sound maximum from a spurious one.

The rule is stated for users in docs/estimators.md.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mixliu_cli.engine.choices import Rules
from mixliu_cli.engine.driver import Shrinkage, run, variance_floor
from mixliu_cli.engine.mixtures import Fits, Floats, Integers, Mixtures, Samples
from mixliu_cli.engine.streams import Keys, numbered, substreams, uniforms

DEFAULT_STARTS = 20
LEAST_VARIANCE_RATIO = 1e-3
NARROW_HANDICAP = 20.0  # in log-likelihood
SAME_MAXIMUM = 0.02  # in log-likelihood
SEARCH_ROWS = 5000
SEARCH_RULES = Rules(tolerance=1e-4)


class Grade(IntEnum):
    SOUND = 0
    SPURIOUS = 1
    FAILED = 2


@dataclass(frozen=True)
class Maxima:
    """Where the starts of each sample led."""

    fits: Fits
    ranking: Integers  # (B, starts): places in `fits`, the most promising first

    def ranked(self, rank: int) -> Fits:
        return self.fits[self.ranking[:, rank]]


def grade(fits: Fits, n: int) -> Integers:
    """A maximum is spurious when a few rows hold up a component, or a very narrow one."""
    least_rows = fits.coefficients.shape[2] + 2
    rows = n * fits.weights
    spurious = (rows < least_rows) | (_narrow(fits) & (rows < 5 * least_rows))
    several = fits.weights.shape[1] > 1
    return np.select([fits.failed, spurious.any(axis=1) & several], [Grade.FAILED, Grade.SPURIOUS])


def _narrow(fits: Fits) -> Floats:
    return fits.variances < LEAST_VARIANCE_RATIO * fits.variances.max(axis=1, keepdims=True)


def search(samples: Samples, J: int, count: int, shrinkage: Shrinkage) -> Maxima:
    """Run EM from `count` random starts for each sample, and rank the results."""
    samples = thinned(samples, J)
    count = 1 if J == 1 else count
    sample_of = np.arange(len(samples)).repeat(count)
    start = random_starts(samples, J, count)
    fits = run(samples, start, shrinkage, "em", SEARCH_RULES, sample_of)

    score = np.nan_to_num(fits.objective, nan=-1e300, posinf=-1e300, neginf=-1e300)
    score = (score - NARROW_HANDICAP * _narrow(fits).any(axis=1)).reshape(-1, count)
    grades = grade(fits, samples.design.shape[1]).reshape(-1, count)
    same = (abs(score[:, :, None] - score[:, None]) < SAME_MAXIMUM) & (
        grades[:, :, None] == grades[:, None]
    )
    fits.agreeing_starts[:] = same.sum(axis=2).ravel()
    # A maximum found twice is no use as a fallback for itself.
    repeated = (same & (score[:, None] > score[:, :, None])).any(axis=2)
    ranking = np.lexsort((-score, grades, repeated))
    return Maxima(fits, ranking + count * np.arange(len(samples))[:, None])


def thinned(samples: Samples, J: int) -> Samples:
    """The rows that the search uses: a large sample's maxima show in a few thousand."""
    _, n, q = samples.design.shape
    kept = max(SEARCH_ROWS, 50 * J * q)
    if n <= kept:
        return samples
    edges = np.arange(kept + 1) * n // kept
    draws = uniforms(substreams(samples.keys, "thinning"), kept)
    return _gather(samples, edges[:-1] + (draws * np.diff(edges)).astype(int))


def random_starts(samples: Samples, J: int, count: int) -> Mixtures:
    """Equal weights, and for each component a line through a few random rows.

    The variance is that of a single line through all rows, or a tenth of it, by turns.
    """
    size, _, q = samples.design.shape
    keys = numbered(substreams(samples.keys, "starts"), np.arange(count * J))
    lines = _lines_through_random_rows(samples, keys, q + 1)
    scales = np.where(np.arange(count) % 2, 0.1, 1.0)
    variances = (_one_line_variance(samples)[:, None] * scales).reshape(-1, 1).repeat(J, axis=1)
    return Mixtures(np.full((size * count, J), 1 / J), lines.reshape(-1, J, q), variances)


def _lines_through_random_rows(samples: Samples, keys: Keys, rows: int) -> Floats:
    size, n, q = samples.design.shape
    few = _gather(samples, (uniforms(keys, rows) * n).astype(int).reshape(size, -1))
    design, response = (
        few.design.reshape(size, -1, rows, q),
        few.response.reshape(size, -1, rows, 1),
    )
    with np.errstate(all="ignore"):
        # A slight ridge, in each column's own units, because so few rows may be collinear.
        ridge = 1e-6 * (samples.design**2).mean(axis=1) + 1e-100
        gram = design.mT @ design + ridge[:, None, None] * np.eye(q)
        gram[~np.isfinite(gram).all(axis=(2, 3))] = np.eye(q)
        return np.linalg.solve(gram, design.mT @ response)


def _one_line_variance(samples: Samples) -> Floats:
    size, _, q = samples.design.shape
    with np.errstate(all="ignore"):
        variance = samples.response.var(axis=1) + variance_floor(samples.response)
    flat = Mixtures(np.ones((size, 1)), np.zeros((size, 1, q)), variance[:, None])
    return run(samples, flat, Shrinkage(), "em", Rules(max_iterations=1)).variances[:, 0]


def _gather(samples: Samples, rows: Integers) -> Samples:
    members = np.arange(len(samples))[:, None]
    return Samples(samples.design[members, rows], samples.response[members, rows], samples.keys)
