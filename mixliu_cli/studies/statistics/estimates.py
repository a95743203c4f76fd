"""Statistics over replicates, each with its Monte Carlo standard error.

A *series* is one estimator's values of one quantity, such as SSE(β), over the replicates. The
functions here take many at once: an array (series, replicates), with NaN where a replicate has no
value. A third axis gives each replicate several values, which are pooled.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from mixliu_cli.engine import Booleans, Floats, Integers

RESAMPLES = 1000
LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975}
# Each statistic that is made of percentiles, as the sign of each level.
OF_PERCENTILES = {name: {level: 1} for name, level in LEVELS.items()}
OF_PERCENTILES["length"] = {LEVELS["upper"]: 1, LEVELS["lower"]: -1}
# Two sample quantiles at p and 1 − p have this correlation in large samples.
_TAIL_CORRELATION = LEVELS["lower"] / LEVELS["upper"]
_MOST_COUNTS = 10_000_000  # of the bootstrap, held in memory at once
# A mean that rests on fewer replicates than this has an error of over a fifth of itself, and a
# paired test cannot tell it even from 0. A small study is only held to a share of its replicates:
# squared normal errors rest on a third of them.
_FEW_REPLICATES, _FEW_AS_SHARE = 20, 1 / 8


class Estimate(NamedTuple):
    """A statistic, such as the median, of several series of replicates, with its standard error."""

    value: Floats
    error: Floats
    replicates: Integers  # that have a value

    @np.errstate(all="ignore")
    def square_root(self) -> "Estimate":
        """Return the square root of the statistic, with its standard error by the delta method."""
        root = np.sqrt(self.value)
        return Estimate(root, self.error / np.where(root > 0, 2 * root, 1), self.replicates)


def known(series: Floats) -> Booleans:
    """Return a mask (series, replicates) of the replicates that have a value, and are not NaN."""
    return ~np.isnan(series if series.ndim == 2 else series[:, :, 0])


@np.errstate(all="ignore")  # an overflowed measure counts, and makes the mean infinite
def estimate(series: Floats, statistics: Collection[str]) -> dict[str, Estimate]:
    """Compute statistics over the replicates, with their Monte Carlo standard errors.

    Parameters:
        series: (S, replicates), with NaN for a missing value. A third axis holds values to pool.
        statistics: any of 'mean', 'sd', 'median', 'lower' and 'upper' (the 2.5th and 97.5th
            percentiles), and 'length' (their difference).

    Returns:
        For each statistic, its values, standard errors and counts of replicates, each of shape
            (S,).
    """
    counts, found = known(series).sum(axis=1), {}
    levels = {level for name in statistics for level in OF_PERCENTILES.get(name, ())}
    percentiles = _percentiles(series, counts, levels) if levels else {}
    for name in statistics:
        if name == "length":
            (upper, above), (lower, below) = (percentiles[level] for level in OF_PERCENTILES[name])
            value = upper - lower
            error = np.sqrt(below**2 + above**2 - 2 * _TAIL_CORRELATION * below * above)
        elif name in LEVELS:
            value, error = percentiles[LEVELS[name]]
        else:
            value, deviations = influence(series, name)
            error = np.sqrt(np.einsum("sr,sr->s", deviations, deviations))
        found[name] = Estimate(value, np.where(counts > 1, error, np.nan), counts)
    return found


@np.errstate(all="ignore")
def influence(series: Floats, statistic: str) -> tuple[Floats, Floats]:
    """Return each series' mean or standard deviation, and each replicate's influence on it.

    The influences (series, replicates) are scaled so that their root sum of squares is the standard
    error. Subtracting two series' influences then gives the paired standard error of their
    difference. That of the standard deviation does not assume normal values.
    """
    values = series if series.ndim == 2 else series.mean(axis=2)
    present = ~np.isnan(values)
    count = present.sum(axis=1, keepdims=True)
    mean = np.where(present, values, 0).sum(axis=1, keepdims=True) / count
    deviations = np.where(present, values - mean, 0)
    if statistic == "mean":
        return mean[:, 0], deviations / np.sqrt(count * (count - 1))
    squares, parts = influence(np.where(present, deviations**2, np.nan), "mean")
    sd = np.sqrt(squares[:, None] * count / (count - 1))
    return sd[:, 0], parts * np.where(sd > 0, count / (count - 1) / (2 * sd), 0)


@np.errstate(all="ignore")
def resampled(series: Floats, statistic: str, seed: int) -> Floats:
    """Bootstrap a percentile, or the length between two, of each series of replicates.

    Returns its value in each resample, as (series, `RESAMPLES`). Calls with the same seed and
    number of replicates draw the same resamples, so their results are paired.
    """
    signs = OF_PERCENTILES[statistic]
    quantiles = _resampled_quantiles(series, [*signs], seed)
    return (np.array([*signs.values()])[:, None, None] * quantiles).sum(axis=0)


@np.errstate(all="ignore")
def relative(
    series: Floats, references: Floats, statistic: str, signed: bool, seed: int
) -> Estimate:
    """Return the ratio of each series' statistic to its reference's, with a paired standard error.

    With `signed`, it is their difference. Each pair is compared on the replicates that both have.
    """
    both, size = known(series) & known(references), len(series)
    pairs = np.concatenate([np.where(both.T, each.T, np.nan).T for each in (series, references)])
    ours, theirs = np.split(estimate(pairs, [statistic])[statistic].value, 2)
    value = ours - theirs if signed else np.where(theirs != 0, ours / theirs, np.nan)
    if statistic in OF_PERCENTILES:
        draws = resampled(pairs, statistic, seed)
        draws = draws[:size] - draws[size:] if signed else draws[:size] / draws[size:]
        error = influence(draws, "sd")[0]
    else:
        one, other = np.split(influence(pairs, statistic)[1], 2)
        parts = one - other if signed else (one - value[:, None] * other) / theirs[:, None]
        error = np.linalg.norm(parts, axis=1)
    counts = both.sum(axis=1)
    return Estimate(value, np.where(counts > 1, error, np.nan), counts)


@np.errstate(all="ignore")
def decided_by_few(series: Floats, statistic: str) -> Booleans:
    """Mark the series whose mean or standard deviation rests on a few extreme replicates.

    Such a statistic, and its error, would be quite different with another seed. The replicates
    that it rests on are counted as Kish's effective sample size, (Σ x)² / Σ x².
    """
    if statistic in OF_PERCENTILES:
        return np.zeros(len(series), dtype=bool)
    values = series if series.ndim == 2 else series.mean(axis=2)
    sizes = abs(values) if statistic == "mean" else influence(values, "mean")[1] ** 2
    sizes = np.fmax(sizes, 0).clip(max=1e150)  # a gap adds nothing
    effective = sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)
    few = effective < np.minimum(_FEW_REPLICATES, _FEW_AS_SHARE * known(series).sum(axis=1))
    # A rare event makes a share or a count small, not unreliable.
    return few & (np.floor(values) < values).any(axis=1)


def _percentiles(
    series: Floats, counts: Integers, levels: Collection[float]
) -> dict[float, Floats]:
    """Return each series' percentile at each of the `levels`, with its standard error.

    The result maps a level to an array (2, series) of those two. `counts` holds each series' number
    of replicates that have a value.
    """
    found = {level: np.full((2, len(series)), np.nan) for level in levels}
    ordered, pooled = np.sort(series.reshape(len(series), -1)), math.prod(series.shape[2:])
    kinds = np.arange(len(series)) if pooled > 1 else counts  # one kind shares its weights
    alike = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    for rows, level in product(alike, levels):
        if count := int(counts[rows[0]]):
            position = (count * pooled - 1) * level
            low, high = ordered[rows, math.floor(position)], ordered[rows, math.ceil(position)]
            value, size = _between(low, high, position), count
            if pooled > 1:
                size = _effective_size(series[rows[0], known(series)[rows[0]]], value[0])
            window, weights = _order_statistic_weights(count * pooled, level, size)
            nearby = ordered[rows, window]
            variance = (nearby - (nearby @ weights)[:, None]) ** 2 @ weights
            found[level][:, rows] = value, np.sqrt(variance)
    return found


@lru_cache(maxsize=256)
def _order_statistic_weights(count: int, level: float, size: int) -> tuple[slice, Floats]:
    """Return the bootstrap distribution of a percentile over `count` sorted values, exactly.

    That is the chance that each value is the percentile at `level` of a resample of `size` values
    (Maritz and Jarrett, 1978). Returns the slice of the values whose chance is not negligible, and
    their chances.
    """
    rank = (size - 1) * level + 1
    weights = np.diff(special.betainc(rank, size + 1 - rank, np.linspace(0, 1, count + 1)))
    # Far enough out, the tiny chance of a wild value would swamp what any real bootstrap sees.
    likely = np.flatnonzero(weights > 1e-9)
    window = slice(likely[0], likely[-1] + 1)
    return window, weights[window] / weights[window].sum()


def _effective_size(rows: np.ndarray, quantile: float) -> int:
    """Return the effective sample size for a quantile of values that are pooled over replicates.

    `rows` has several values for each replicate. They are correlated, and so are worth fewer
    independent ones.
    """
    below = rows <= quantile
    spread = below.mean(axis=1).var()
    return round(len(rows) * below.var() / spread) if spread else rows.size


@np.errstate(invalid="ignore", over="ignore")
def _between(low: np.ndarray, high: np.ndarray, position: float | np.ndarray) -> np.ndarray:
    return np.where((low == high) | np.isinf(low), low, low + position % 1 * (high - low))


def _resampled_quantiles(series: np.ndarray, levels: Sequence[float], seed: int) -> np.ndarray:
    """Return the quantiles of each series in each bootstrap resample of the replicates.

    The shape is (levels, series, `RESAMPLES`).
    """
    plain = series if series.ndim == 2 else series[:, :, 0]
    uneven = np.flatnonzero(np.isnan(plain).any(axis=1) | (series.ndim > 2))
    orders = np.argsort(plain, axis=1)
    ordered = np.take_along_axis(plain, orders, axis=1)
    batches = []
    for counts in _resamples(series.shape[1], seed):
        batch = np.array([_quantiles_of_resamples(ordered, orders, counts, at) for at in levels])
        for row in uneven:
            batch[:, row] = _quantiles_of_uneven_resamples(series[row], counts, levels)
        batches.append(batch)
    return np.concatenate(batches, axis=2)


def _resamples(size: int, seed: int) -> Iterable[np.ndarray]:
    """Draw bootstrap resamples of `size` replicates, as counts of how often each is drawn.

    They come in batches of the shape (size, resamples), to bound the memory.
    """
    if size * RESAMPLES > _MOST_COUNTS:
        return _drawn_resamples(size, seed)
    return _kept_resamples(size, seed)


@lru_cache(maxsize=1)  # a scenario's measures all want the same ones
def _kept_resamples(size: int, seed: int) -> list[np.ndarray]:
    return [*_drawn_resamples(size, seed)]


def _drawn_resamples(size: int, seed: int) -> Iterator[np.ndarray]:
    generator, batch = np.random.default_rng(seed), max(_MOST_COUNTS // size, 1)
    for first in range(0, RESAMPLES, batch):
        counts = np.empty((min(batch, RESAMPLES - first), size), dtype=np.int16)
        for row, draws in zip(counts, generator.integers(size, size=counts.shape), strict=True):
            row[:] = np.bincount(draws, minlength=size)
        yield np.ascontiguousarray(counts.T)


def _quantiles_of_resamples(
    ordered: np.ndarray, orders: np.ndarray, counts: np.ndarray, level: float
) -> np.ndarray:
    """Return the quantile at `level` of each series in each bootstrap resample.

    `ordered` holds each series sorted, `orders` the sorting indices, and `counts` how often each
    resample draws each replicate. No resample is sorted: the counts are added up along the sorted
    values until the quantile is reached.
    """
    size = ordered.shape[1]
    position = (size - 1) * level
    # A resample's quantile strays beyond this many places less than once in 10⁸.
    reach = 6 * math.sqrt(size * level * (1 - level)) + 10
    start, stop = max(int(position - reach), 0), int(position + reach)
    # The draws of the values before the window, counted from whichever end is the nearer.
    nearer = orders[:, :start] if start < size / 2 else orders[:, start:]
    drawn = np.array([counts[replicates].sum(axis=0, dtype=np.int32) for replicates in nearer])
    before = drawn if start < size / 2 else size - drawn

    # For each row and resample: the draws still to pass, and the places passed, in the window.
    to_pass = (math.floor(position) - before).astype(np.int16)
    low, high = np.zeros((2, *to_pass.shape), dtype=np.int16)
    for replicates in orders[:, start:stop].T:
        to_pass -= counts[replicates]
        low += to_pass >= 0
        high += to_pass >= math.floor(position) - math.ceil(position)
    window = ordered[:, start:]
    below, above = (np.take_along_axis(window, places, axis=1) for places in (low, high))
    return _between(below, above, position)


def _quantiles_of_uneven_resamples(
    values: np.ndarray, counts: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Return the bootstrap quantiles (levels, resamples) of one series with gaps or pooled values.

    Its resamples then hold different numbers of values. `counts` says how often each resample draws
    each replicate.
    """
    flat = values.ravel()
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    if not len(order):
        return np.full((len(levels), counts.shape[1]), np.nan)
    drawn = counts[order // (len(flat) // len(values))].cumsum(axis=0, dtype=np.int32)
    ordered = np.append(flat[order], np.nan)  # for a resample that drew no value at all
    positions = np.outer(levels, np.maximum(drawn[-1] - 1, 0))
    low, high = (
        ordered[(drawn[:, None] <= rounded(positions)).sum(axis=0)]
        for rounded in (np.floor, np.ceil)
    )
    return _between(low, high, positions)
