"""Statistics over replicates, each with its Monte Carlo standard error.

Everything here takes series: an array with a row for each series and a column for each replicate,
and NaN where a replicate has no value. A third axis gives a replicate several values to pool.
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
    """A statistic of each series."""

    value: Floats
    error: Floats
    replicates: Integers  # that have a value

    @np.errstate(all="ignore")
    def square_root(self) -> "Estimate":
        """Return the square root of each value, with its error by the delta method."""
        root = np.sqrt(self.value)
        return Estimate(root, self.error / np.where(root > 0, 2 * root, 1), self.replicates)


def known(series: Floats) -> Booleans:
    """Tell which replicates of each series have a value."""
    return ~np.isnan(series if series.ndim == 2 else series[:, :, 0])


@np.errstate(all="ignore")  # an overflowed measure counts, and makes the mean infinite
def estimate(series: Floats, statistics: Collection[str]) -> dict[str, Estimate]:
    """Estimate statistics of each series: any of `OF_PERCENTILES`, the mean and the sd."""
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
    """Return a mean or an sd, and each replicate's part in its error.

    The error is the length of those parts, so that of a difference between two series is the
    length of their difference. The sd's does not assume normal values.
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
    """Return a statistic of percentiles in each of `RESAMPLES` resamples of the replicates.

    Calls with one seed and one number of replicates resample alike, so their results pair.
    """
    signs = OF_PERCENTILES[statistic]
    quantiles = _resampled_quantiles(series, [*signs], seed)
    return (np.array([*signs.values()])[:, None, None] * quantiles).sum(axis=0)


@np.errstate(all="ignore")
def relative(
    series: Floats, references: Floats, statistic: str, signed: bool, seed: int
) -> Estimate:
    """Divide each statistic by its reference's, or if `signed` subtract that, with a paired error.

    Each pair is compared on the replicates that both have.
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
    """Tell where a mean or a variance rests on a few extreme replicates.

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
    """Return, for each level, the percentile of each series and its error, as (2, series)."""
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
    """Return the chance that each ordered value is the percentile of a resample of `size` values.

    These give the bootstrap's standard error exactly (Maritz and Jarrett, 1978).
    """
    rank = (size - 1) * level + 1
    weights = np.diff(special.betainc(rank, size + 1 - rank, np.linspace(0, 1, count + 1)))
    # Far enough out, the tiny chance of a wild value would swamp what any real bootstrap sees.
    likely = np.flatnonzero(weights > 1e-9)
    window = slice(likely[0], likely[-1] + 1)
    return window, weights[window] / weights[window].sum()


def _effective_size(rows: np.ndarray, quantile: float) -> int:
    """Count the independent values that the pooled ones are worth."""
    below = rows <= quantile
    spread = below.mean(axis=1).var()
    return round(len(rows) * below.var() / spread) if spread else rows.size


@np.errstate(invalid="ignore", over="ignore")
def _between(low: np.ndarray, high: np.ndarray, position: float | np.ndarray) -> np.ndarray:
    return np.where((low == high) | np.isinf(low), low, low + position % 1 * (high - low))


def _resampled_quantiles(series: np.ndarray, levels: Sequence[float], seed: int) -> np.ndarray:
    """Return each level's quantile of each series in each resample: (levels, series, RESAMPLES)."""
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
    """Count how often each resample draws each replicate, in batches of (size, resamples)."""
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
    """Sort no resample, but add up the draws of the ordered values until the quantile is met."""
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
    """Return quantiles (levels, resamples) of one series, whose resamples differ in size."""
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
