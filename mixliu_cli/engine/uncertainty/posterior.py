"""Intervals for empirical Bayes fits, from the Gibbs sampler in `kernels/gibbs.py`."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from mixliu_cli.engine.compiler import compiled
from mixliu_cli.engine.em import is_plain, lane_zeros
from mixliu_cli.engine.empirical_bayes import INTERVAL_VARIANCE_COUNT, WEIGHT_COUNT
from mixliu_cli.engine.kernels.state import WIDTH, Chains, Posterior
from mixliu_cli.engine.parameters import Mixtures, Model
from mixliu_cli.engine.samples import Floats, Integers, Samples
from mixliu_cli.engine.streams import numbered, substreams
from mixliu_cli.engine.uncertainty.results import Intervals

BURN_IN = 30
SWEEPS = (250, 1000)  # of each chain: at first, and again if the chains disagree
SETTLED, MIXED = 1.05, 1.1  # values of R̂
MOST_ROWS = 5000  # beyond this the posterior is as good as normal, and sampling is slow
MOST_WORK = 2e6  # multiplications in one sweep


def can_sample(samples: Samples, model: Model) -> bool:
    """Tell whether the Gibbs sampler can handle this model, and would be quick for the samples.

    It handles only the plain normal mixture. Frequencies must be whole, since it repeats each row
    that many times.
    """
    n, q = samples.stated_rows, samples.design.shape[2]
    small = n <= MOST_ROWS and model.J * q * (n + q * q) <= MOST_WORK
    whole = not (samples.frequency_weights % 1).any()
    return small and whole and is_plain(replace(samples, frequencies=None), model)


def draw_posterior(
    sample: Samples, model: Model, fit: Mixtures, precision: Floats
) -> tuple[Mixtures, bool]:
    """Draw from the posterior of one sample's mixture, by Gibbs sampling from `fit`.

    The sample is on its principal axes, and `precision` (q,) is the coefficients' prior precision
    there. Returns the draws, with their components labelled as in `fit`, and whether the chains
    agree with one another.
    """
    sample = sample.repeated_rows()
    target, chains = _target(sample, model, fit, precision), _chains(sample, fit)
    for sweeps in SWEEPS:
        draws = _run(target, chains, BURN_IN + sweeps)[BURN_IN * WIDTH :]
        if (disagreement := _r_hat(draws)) < SETTLED:
            break
    return draws, bool(disagreement < MIXED)


def summarise_draws(draws: Mixtures, level: float) -> Intervals:
    """Return the posterior standard deviations and equal-tailed intervals of one fit's draws."""
    tails = [(1 - level) / 2, (1 + level) / 2]
    parts = {
        name: [values.std(axis=0, ddof=1)[None], *np.quantile(values, tails, axis=0)[:, None]]
        for name, values in draws.blocks().items()
    }
    return Intervals.of(level, parts)


def _target(sample: Samples, model: Model, fit: Mixtures, precision: Floats) -> Posterior:
    """Set up the posterior of one sample's mixture, from which the Gibbs sampler draws.

    `precision` holds the prior precision of each of the q coefficients. The sampler assigns the
    rows to components, and must leave each component at least q + 2 rows. Otherwise the wide prior
    would favour merging two close lines and leaving a component empty. A component that has fewer
    rows in `fit` need keep only that many, since it could grow only by taking others' rows.
    """
    responsibilities = fit.responsibilities(sample)[0]
    return Posterior(
        rows=np.ascontiguousarray(np.column_stack([sample.design[0], sample.response[0]])),
        responsibilities=np.ascontiguousarray(responsibilities.T),
        precision=np.ascontiguousarray(precision),
        least_rows=np.minimum(len(precision) + 2, responsibilities.sum(axis=1).round()),
        sharing=model.J if model.equal_variances else 1,
        weight_count=WEIGHT_COUNT,
        variance_count=INTERVAL_VARIANCE_COUNT,
    )


def _chains(sample: Samples, fit: Mixtures) -> Chains:
    """Allocate the Gibbs sampler's eight chains, each starting at the estimates in `fit`."""
    n, (_, J, q) = sample.response.shape[1], fit.coefficients.shape
    by_component = "weights variances sizes residual_sums log_height half_precision squares odds"
    chains = Chains(
        **{name: lane_zeros(J) for name in by_component.split()},
        stream=lane_zeros(2, dtype=np.uint64),
        coefficients=lane_zeros(J, q),
        components=lane_zeros(n),
        gram=lane_zeros(J, q, q + 1),
        agreement=lane_zeros(J, J),
        vector=lane_zeros(q),
        root=lane_zeros(q, q),
        inverse=lane_zeros(q, q),
        draws=None,
    )
    chains.stream[0] = numbered(substreams(sample.keys, "posterior"), np.arange(WIDTH))[0]
    chains.components[:] = -1
    for name in ("weights", "coefficients", "variances"):
        getattr(chains, name)[:] = getattr(fit, name)[0, ..., None]
    return chains


def _run(target: Posterior, chains: Chains, sweeps: int) -> Mixtures:
    """Run the eight Gibbs chains for `sweeps` iterations, and return the relabelled draws.

    The draws come sweep by sweep, with the eight chains in order within each sweep.
    """
    J, q, _ = chains.coefficients.shape
    chains = chains._replace(draws=lane_zeros(sweeps, J, q + 2 + J))
    compiled("gibbs.sample", target, chains)(target, chains)
    table = np.moveaxis(chains.draws, 3, 1).reshape(sweeps * WIDTH, J, -1)
    draws = Mixtures(table[:, :, q + 1], table[:, :, :q], table[:, :, q])
    return draws.reordered(_agreeing_order(table[:, :, q + 2 :]))


def _r_hat(draws: Mixtures) -> float:
    """Return the largest split R̂ of any parameter in the Gibbs draws (Gelman et al., 2013).

    A value near 1 means that the chains, and the two halves of each, agree.
    """
    values = np.dstack([draws.coefficients, np.log(draws.variances), draws.weights])
    halves = values.reshape(2, len(values) // (2 * WIDTH), WIDTH, -1)
    within = halves.var(axis=1).mean(axis=(0, 1))
    between = halves.mean(axis=1).var(axis=(0, 1), ddof=1)
    return float(np.sqrt(1 + between / (within + 1e-20)).max())


def _agreeing_order(agreement: Floats) -> Integers:
    """Undo label switching: return the order (draws, J) that matches each draw to the fit.

    `agreement[b, j, k]` is how many rows component j of draw b shares with component k of the fit.
    Pairs of components are exchanged for as long as that raises the total agreement.
    """
    size, J, _ = agreement.shape
    order, members = np.tile(np.arange(J), (size, 1)), np.arange(size)
    for _ in range(J * J):
        settled = True
        for a, b in combinations(range(J), 2):
            first, second = agreement[members, order[:, a]], agreement[members, order[:, b]]
            better = first[:, b] + second[:, a] > first[:, a] + second[:, b]
            order[better, a], order[better, b] = order[better, b], order[better, a]
            settled &= not better.any()
        if settled:
            break
    return order
