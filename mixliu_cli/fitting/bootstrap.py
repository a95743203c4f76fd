"""Bootstrap intervals for a fit to one data set, from refits to its resamples.

A refit is biased away from the fit much as the fit is from the truth, so the refits' percentiles
would have the bias twice over. These intervals subtract the estimated bias, and use the refits only
for their spread.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mixliu_cli.engine import BLOCKS, Analysis, Fits, Intervals, Samples, Solution, Solver
from mixliu_cli.engine.parameters import cheapest_order
from mixliu_cli.engine.streams import Keys, key_for, numbered, substreams, uniforms
from mixliu_cli.process import progress

LEAST_RESAMPLES = 2
_CELLS_PER_BATCH = 200_000
# For each scale of a `Block`, the way to it and the way back.
_SCALES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "plain": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (lambda p: np.log(p / np.fmax(1 - p, 1e-16)), special.expit),
}


@dataclass(frozen=True)
class Bootstrap:
    """The bootstrap intervals of one fit, with the numbers of resamples and of failed refits."""

    resamples: int
    failed: int  # stopped early, and left out of the statistics
    intervals: Intervals | None  # shaped like one mixture; None if too few could be fitted


def bootstrap(
    solution: Solution, sample: Samples, count: int, level: float, seed: int
) -> Bootstrap:
    """Refit `count` bootstrap resamples of the sample, and make intervals at this `level`.

    Each is fitted by the same method as `solution`, and with the same number of components.
    """
    size = max(1, _CELLS_PER_BATCH // sample.design[0].size)
    keys = numbered(key_for(seed, "bootstrap"), np.arange(count))[0]
    batches = progress([keys[first : first + size] for first in range(0, count, size)], "bootstrap")
    refits = Fits.concatenate([_refit(solution, resamples(sample, some)) for some in batches])
    refits = refits[~refits.failed]
    found = _intervals(solution, refits, level) if len(refits) >= LEAST_RESAMPLES else None
    return Bootstrap(count, count - len(refits), found)


def doubt_bootstrap(found: Bootstrap, analysis: Analysis) -> Iterator[str]:
    """Yield warnings if resamples failed, or if the method's bias makes the intervals miss."""
    if found.failed:
        yield (
            f"{found.failed:,} of {found.resamples:,} resamples could not be fitted. Intervals "
            "without them understate the uncertainty; use fewer components or levels."
        )
    if found.intervals and analysis.why_no_intervals:
        yield (
            "The bootstrap shows how much this method's estimates vary, but only part of their "
            "bias. Under strong shrinkage its intervals miss too often; eb's and ml's do not."
        )


def resamples(sample: Samples, keys: Keys) -> Samples:
    """Draw one bootstrap resample of the sample for each random key.

    Rows are drawn with replacement, or whole groups where the rows are in groups.
    """
    drawn_from = replace(sample[np.zeros(len(keys), dtype=int)], keys=keys)
    keys = substreams(keys, "rows")
    if sample.groups is not None:
        return _of_groups(drawn_from, sample.groups[0], keys)
    if sample.frequencies is not None:
        total = sample.frequencies.sum()
        draws, shares = max(1, round(total)), sample.frequencies[0] / total
        counts = [np.random.default_rng(key).multinomial(draws, shares) for key in keys]
        return replace(drawn_from, frequencies=np.array(counts) * (total / draws))
    n = sample.response.shape[1]
    return drawn_from.rows((uniforms(keys, n) * n).astype(int))


def _of_groups(drawn_from: Samples, groups: np.ndarray, keys: Keys) -> Samples:
    """Draw a bootstrap resample of whole groups for each random key.

    A group that is drawn twice becomes two groups. Resamples are padded to a common length with
    rows of frequency 0.
    """
    sizes, by_group = np.unique(groups, return_counts=True)[1], groups.argsort(kind="stable")
    firsts = sizes.cumsum() - sizes
    drawn = (uniforms(keys, len(sizes)) * len(sizes)).astype(int)
    ends = sizes[drawn].cumsum(axis=1)
    positions = np.minimum(np.arange(ends.max()), ends[:, -1:] - 1)
    labels = np.array([*map(partial(np.searchsorted, side="right"), ends, positions)])
    offsets = np.take_along_axis(firsts[drawn] + sizes[drawn] - ends, labels, axis=1)
    taken = drawn_from.rows(by_group[positions + offsets])
    real = positions == np.arange(ends.max())
    return replace(taken, groups=labels, frequencies=taken.frequency_weights * real)


@np.errstate(all="ignore")
def _refit(solution: Solution, drawn: Samples) -> Fits:
    """Fit the resamples in `drawn`, and order each refit's components as in `solution`.

    A component is matched to the original one with which it shares the most rows.
    """
    analysis, everyone = solution.analysis.brief(), np.zeros(len(drawn), dtype=int)
    analysis = replace(
        analysis,
        start=solution.fits[everyone] if analysis.method.takes_start else None,
        standardize=analysis.scale.columns != "raw",
        stabilize=False,  # a resample that lacks a level must fail, not lose the level's column
    )
    refits = Solver(drawn).solve(analysis, solution.model.J).fits
    sample = solution.samples[everyone]
    theirs = refits.responsibilities(sample) * sample.frequency_weights[:, None]
    return refits.reordered(cheapest_order(-solution.responsibilities @ theirs.mT))


@np.errstate(all="ignore")
def _intervals(solution: Solution, refits: Fits, level: float) -> Intervals:
    sample, model = solution.samples, solution.model
    # A component's degrees of freedom are its rows less its coefficients, or its groups less 1.
    spent = solution.scaled.coefficient_counts[0] if sample.groups is None else 1
    df = np.maximum(solution.responsibilities[0] @ sample.unit_shares[0] - spent, 1)
    by_component, blocks = special.stdtrit(df, (1 + level) / 2), {}
    for name, values in refits.blocks().items():
        forth, back = _SCALES[BLOCKS[name].scale]
        multiple = by_component.min() if model.is_shared(name) else by_component
        centre = 2 * forth(getattr(solution.fits, name)) - forth(values).mean(axis=0)
        reach = (multiple * forth(values).std(axis=0, ddof=1).T).T
        error = (values - values[0]).std(axis=0, ddof=1)  # exactly 0 for what the model fixes
        least = 0 if name in model.family.blocks else -np.inf
        blocks[name] = error[None], np.maximum(back(centre - reach), least), back(centre + reach)
    return Intervals.of(level, blocks).mapped(lambda kind: kind[0])
