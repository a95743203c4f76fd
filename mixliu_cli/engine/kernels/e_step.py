"""The E-step, and the assignment of rows to components that CEM and SEM make after it.

Together they turn the current parameters into the weight w_ij of each row i in each component j.
`engine/em.py` gives the formulas.

The rows are taken in blocks, and each block is visited in several short passes. The processor
overlaps many rows of a short pass, whereas in one long pass each step would wait for the one
before.
"""

import math

import numpy as np

from mixliu_cli.engine.kernels.elementary import (
    exp,
    log,
    maximum,
    pool,
    stream_position,
    uniform_at,
)
from mixliu_cli.engine.kernels.lanes import Lanes, any_lane, full, inlined, kernel, where
from mixliu_cli.engine.kernels.state import BLOCK, CEM, EM, WIDTH, Plan, Workspace
from mixliu_cli.engine.streams import GOLDEN


@kernel
def weigh_rows(plan: Plan, work: Workspace) -> Lanes:
    """Take the E-step of the plain normal mixture, and return the log-likelihood.

    It sets each row's weight in each component, and each component's total weight and size, in
    `work`. Under CEM and SEM it also assigns each row to one component.
    """
    depth, J, block = len(work.rows), len(work.size), work.block
    for j in range(J):
        weight, variance = work.current.weights[j], work.current.variances[j]
        work.log_height[j] = 0.5 * log(weight * weight / (2 * math.pi * variance))
        work.half_precision[j] = 0.5 / variance
        work.size[j] = work.weight_sum[j] = 0.0

    log_likelihood = full(0.0)
    for first in range(0, depth, BLOCK):
        count = min(BLOCK, depth - first)
        if J == 2:
            _two_densities(work, first, count)
        else:
            _log_densities(work, first, count)
            scale_densities(work, first, count)
        # A total lies between 1 and J, so a block's multiply without overflow, and share one log.
        product, scales = full(1.0), full(0.0)
        for r in range(count):
            present = work.row_number[first + r] < plan.n
            scales += where(present, block.largest[r], 0.0)
            product *= where(present, block.totals[r], 1.0)
            block.normalisers[r] = where(present, 1 / block.totals[r], 0.0)
        log_likelihood += scales + log(product)
        place_rows(plan, work, first, count)

    for j in range(J):
        work.weight_sum[j] = pool(work.weight_sum[j], plan.rows_in_lanes)
        work.size[j] = pool(work.size[j], plan.rows_in_lanes)
    return pool(log_likelihood, plan.rows_in_lanes)


@inlined
def _log_densities(work: Workspace, first: int, count: int) -> None:
    """Write log π_j N(y_i; x_i'β_j, σ²_j) to `work.row_weights`, for `count` rows from `first`."""
    for j in range(len(work.size)):
        height, half_precision = work.log_height[j], work.half_precision[j]
        for i in range(first, first + count):
            work.row_weights[i, j] = height - half_precision * work.squared_residuals[i, j]


@kernel
def scale_densities(work: Workspace, first: int, count: int) -> None:
    """Exponentiate the components' log densities for a block of rows, without overflow.

    Each row's densities, in `work.row_weights`, are divided by the largest of them. The log of that
    largest, and the sum of the scaled densities, are kept in `work.block`.
    """
    block, densities = work.block, work.row_weights
    for r in range(count):
        block.largest[r], block.totals[r] = densities[first + r, 0], 0.0
    for j in range(1, len(work.size)):
        for r in range(count):
            block.largest[r] = maximum(block.largest[r], densities[first + r, j])
    for j in range(len(work.size)):
        for r in range(count):
            densities[first + r, j] = density = exp(densities[first + r, j] - block.largest[r])
            block.totals[r] += density


@inlined
def _two_densities(work: Workspace, first: int, count: int) -> None:
    """Compute a block of rows' densities in two components, each divided by the larger.

    This is a shortcut for J = 2. The larger scaled density is 1, so one exponential is enough.
    """
    block, squares, gaps = work.block, work.squared_residuals, work.block.normalisers
    for r in range(count):
        one = work.log_height[0] - work.half_precision[0] * squares[first + r, 0]
        other = work.log_height[1] - work.half_precision[1] * squares[first + r, 1]
        block.largest[r], gaps[r] = maximum(one, other), one - other
    for r in range(count):
        smaller, ahead = exp(-abs(gaps[r])), gaps[r] > 0
        work.row_weights[first + r, 0] = where(ahead, 1.0, smaller)
        work.row_weights[first + r, 1] = where(ahead, smaller, 1.0)
        block.totals[r] = 1 + smaller


@kernel
def place_rows(plan: Plan, work: Workspace, first: int, count: int) -> None:
    """Turn the scaled densities of a block of rows into the rows' weights in each component.

    EM shares each row among the components, whereas CEM and SEM assign it to one. A row whose entry
    in `work.block.normalisers` is 0, such as a trimmed row, gets no weight anywhere.
    """
    if plan.algorithm == EM:
        _share_rows(work, first, count)
    else:
        _draw_targets(plan, work, first, count)
        _assign_rows(plan, work, first, count)


@inlined
def _share_rows(work: Workspace, first: int, count: int) -> None:
    """Give each row of a block its posterior probabilities as its weights, as EM does."""
    for j in range(len(work.size)):
        total = work.weight_sum[j]
        for r in range(count):
            weight = work.row_weights[first + r, j] * work.block.normalisers[r]
            work.row_weights[first + r, j] = weight
            total += weight
        work.size[j] = work.weight_sum[j] = total


@inlined
def _draw_targets(plan: Plan, work: Workspace, first: int, count: int) -> None:
    """Draw the random number that decides each row's component under SEM, or a tie under CEM.

    The components' odds are laid end to end, and the number is uniform on their total length.
    `_assign_rows` then picks the component in whose stretch it falls.
    """
    block, by_chance = work.block, True
    if plan.algorithm == CEM:
        most = full(0.0)
        for r in range(count):
            ties = full(0.0)
            for j in range(len(work.size)):
                ties += _odds(plan, work.row_weights[first + r, j])
            block.totals[r], most = ties, maximum(ties, most)
        by_chance = any_lane(most > 1)
    drawn_before = work.progress.iteration[()] * plan.n + work.row_number[first]
    position = stream_position(work.progress.key[()], drawn_before)
    stride = GOLDEN * np.uint64(WIDTH if plan.rows_in_lanes else 1)  # from one row to the next
    for r in range(count):
        share = uniform_at(position) if by_chance else full(0.5)
        block.targets[r] = where(block.normalisers[r] > 0, share * block.totals[r], np.inf)
        block.totals[r] = 0.0
        position += stride


@inlined
def _assign_rows(plan: Plan, work: Workspace, first: int, count: int) -> None:
    """Assign each row of a block to one component, as CEM and SEM do.

    The component is the one at which the cumulative odds reach the row's random number from
    `_draw_targets`. The row's weight is its posterior probability there, and 0 elsewhere.
    """
    block = work.block
    for j in range(len(work.size)):
        total, size = work.weight_sum[j], work.size[j]
        for r in range(count):
            density, target = work.row_weights[first + r, j], block.targets[r]
            before = block.totals[r]
            block.totals[r] = reached = before + _odds(plan, density)
            drawn = (before < target) & (target <= reached)
            weight = where(drawn, density * block.normalisers[r], 0.0)
            work.row_weights[first + r, j] = weight
            total += weight
            size += where(drawn, 1.0, 0.0)
        work.weight_sum[j], work.size[j] = total, size


@inlined
def _odds(plan: Plan, density: Lanes) -> Lanes:
    """Return the odds with which a row is assigned to a component, from its scaled density.

    SEM's odds are proportional to the posterior probability. CEM gives odds only to the likeliest
    components, and so breaks ties at random.
    """
    least = 1.0 if plan.algorithm == CEM else 0.0  # the largest scaled density is exactly 1
    return where(density >= least, density, 0.0)
