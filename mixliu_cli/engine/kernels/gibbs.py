"""A Gibbs sampler for the posterior of a normal mixture under the empirical Bayes priors.

Eight chains run side by side on the same sample. The sample's covariates are on their principal
axes, where the coefficients' prior is diagonal.
"""

import numpy as np

from mixliu_cli.engine.kernels.algebra import invert_shifted
from mixliu_cli.engine.kernels.elementary import exp, log, maximum, uniform
from mixliu_cli.engine.kernels.lanes import (
    Lanes,
    any_lane,
    full,
    inlined,
    kernel,
    spliced,
    sqrt,
    view_as_lanes,
    where,
)
from mixliu_cli.engine.kernels.state import Array, Chains, Posterior

LEAST_VARIANCE = 1e-28  # of a standardised response; less is rounding error


def sample(target: Posterior, arrays: Chains) -> None:
    """Run the eight Gibbs chains on from their present state, until `arrays.draws` is full."""
    chains = view_as_lanes(arrays)
    for sweep in range(len(chains.draws)):
        _draw_components(target, chains)
        _draw_weights_and_variances(target, chains)
        _draw_coefficients(target, chains)
        _record(chains, chains.draws[sweep])


@spliced
def _draw_components(target: Posterior, chains: Chains) -> None:
    """Draw each row's component in every Gibbs chain, and update the components' sums.

    The sums are each component's size, residual sum of squares, X'X and X'y.
    """
    (n, J), q = target.responsibilities.shape, len(chains.vector)
    for j in range(J):
        chains.log_height[j] = log(chains.weights[j] / sqrt(chains.variances[j]))
        chains.half_precision[j] = 0.5 / chains.variances[j]
        chains.residual_sums[j] = 0.0
    for i in range(n):
        for j in range(J):
            residual = full(target.rows[i, q])
            for a in range(q):
                residual -= chains.coefficients[j, a] * target.rows[i, a]
            chains.squares[j] = residual * residual
            chains.odds[j] = chains.log_height[j] - chains.half_precision[j] * chains.squares[j]
        drawn = _draw_index(chains.stream, chains.odds)
        for j in range(J):
            is_needed = (chains.components[i] == j) & (chains.sizes[j] <= target.least_rows[j])
            drawn = where(is_needed, chains.components[i], drawn)
        for j in range(J):
            chains.residual_sums[j] += where(drawn == j, chains.squares[j], 0.0)
        # Most rows stay where they were, so the sums are amended rather than made anew.
        for j in range(J):
            change = where(drawn == j, 1.0, 0.0) - where(chains.components[i] == j, 1.0, 0.0)
            if any_lane(abs(change) > 0):
                _add_row(target, chains, i, j, change)
        chains.components[i] = drawn


@inlined
def _add_row(target: Posterior, chains: Chains, i: int, j: int, change: Lanes) -> None:
    q = len(chains.vector)
    chains.sizes[j] += change
    for k in range(len(chains.sizes)):
        chains.agreement[j, k] += change * target.responsibilities[i, k]
    for a in range(q):
        entry = change * target.rows[i, a]
        for b in range(a, q + 1):
            chains.gram[j, a, b] += entry * target.rows[i, b]


@inlined
def _draw_index(stream: Array, log_odds: Array) -> Lanes:
    """Draw an index with probabilities proportional to exp(`log_odds`), as a float.

    `log_odds` is overwritten.
    """
    count = len(log_odds)
    largest, total, index = full(-np.inf), full(0.0), full(0.0)
    for j in range(count):
        largest = maximum(largest, log_odds[j])
    for j in range(count):
        total += exp(log_odds[j] - largest)
        log_odds[j] = total
    point = next_uniform(stream) * total
    for j in range(count - 1):
        index += where(log_odds[j] < point, 1.0, 0.0)
    return index


@spliced
def _draw_weights_and_variances(target: Posterior, chains: Chains) -> None:
    """Draw the mixing weights and the variances of each Gibbs chain.

    The weights are left unnormalised. The scale of the variances' prior is drawn in between.
    """
    J, pseudo_count, precision = len(chains.sizes), target.variance_count, full(0.0)
    for j in range(J):
        chains.weights[j] = next_gamma(chains.stream, chains.sizes[j] + target.weight_count)
        precision += 0.5 / chains.variances[j]
    free = J // target.sharing
    prior_squares = (
        next_gamma(chains.stream, full(free * pseudo_count / 2)) * target.sharing / precision
    )
    for first in range(0, J, target.sharing):
        squares, rows = prior_squares, full(pseudo_count)
        for j in range(first, first + target.sharing):
            squares, rows = squares + chains.residual_sums[j], rows + chains.sizes[j]
        variance = squares / (2 * next_gamma(chains.stream, rows / 2))
        for j in range(first, first + target.sharing):
            chains.variances[j] = maximum(variance, full(LEAST_VARIANCE))


@spliced
def _draw_coefficients(target: Posterior, chains: Chains) -> None:
    """Draw each component's coefficients from their normal conditional posterior.

    With A = X'X and b = X'y over the component's rows, and the prior precision P, the draw is R'(Rb
    + σz), where R'R = (A + σ²P)⁻¹ and z is standard normal.
    """
    q, shift, root = len(chains.vector), chains.vector, chains.root
    for j in range(len(chains.sizes)):
        for a in range(q):
            shift[a] = chains.variances[j] * target.precision[a]
            chains.coefficients[j, a] = 0.0
        invert_shifted(chains.gram[j], shift, root, chains.inverse)
        for a in range(q):
            entry = sqrt(chains.variances[j]) * next_normal(chains.stream)
            for b in range(a + 1):
                entry += root[a, b] * chains.gram[j, b, q]
            for b in range(a + 1):
                chains.coefficients[j, b] += root[a, b] * entry


@spliced
def _record(chains: Chains, draw: Array) -> None:
    """Copy the Gibbs chains' present coefficients, variances and weights to `draw`.

    With them goes the number of rows that each component shares with each component of the original
    fit, from which label switching is undone afterwards.
    """
    J, q, total = len(chains.sizes), len(chains.vector), full(0.0)
    for j in range(J):
        total += chains.weights[j]
    for j in range(J):
        for a in range(q):
            draw[j, a] = chains.coefficients[j, a]
        draw[j, q], draw[j, q + 1] = chains.variances[j], chains.weights[j] / total
        for k in range(J):
            draw[j, q + 2 + k] = chains.agreement[j, k]


@inlined
def next_uniform(stream: Array) -> Lanes:
    """Return the next uniform random number of each of the eight Gibbs chains.

    `stream` holds each chain's key and the count of its draws, which this advances.
    """
    stream[1] += 1
    return uniform(stream[0], stream[1])


@kernel
def next_normal(stream: Array) -> Lanes:
    """Draw a standard normal by Marsaglia's polar method."""
    side, square = full(0.0), full(2.0)
    while any_lane(square >= 1):
        u, v = 2 * next_uniform(stream) - 1, 2 * next_uniform(stream) - 1
        side, square = where(square >= 1, u, side), where(square >= 1, u * u + v * v, square)
    return side * sqrt(-2 * log(square) / square)


@kernel
def next_gamma(stream: Array, shape: Lanes) -> Lanes:
    """Draw a gamma variable with rate 1 and `shape` ≥ 1, by Marsaglia and Tsang's method (2000)."""
    d, drawn, pending = shape - 1 / 3, shape, shape >= 1
    while any_lane(pending):
        normal = next_normal(stream)
        root = 1 + normal / sqrt(9 * d)
        cube = root * root * root
        drawn = where(pending, d * cube, drawn)
        pending &= ~(log(next_uniform(stream)) < normal * normal / 2 + d * (1 - cube + log(cube)))
    return drawn
