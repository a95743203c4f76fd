"""The E-step, with the C-step or S-step that follows it: from parameters to row weights.

Each block of rows is visited in several short passes. The processor overlaps many rows of a short
pass, whereas in one long pass each step would wait for the one before.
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
    """Set w_ij, Σ_i w_ij and the components' sizes, and return the log-likelihood."""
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
    """Put log π_j N(y_i; x_i'β_j, σ²_j) in place of the row weights."""
    for j in range(len(work.size)):
        height, half_precision = work.log_height[j], work.half_precision[j]
        for i in range(first, first + count):
            work.row_weights[i, j] = height - half_precision * work.squared_residuals[i, j]


@kernel
def scale_densities(work: Workspace, first: int, count: int) -> None:
    """Turn log densities into shares of their row's largest. Note its log, and their total."""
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
    """Find two components' scaled densities with half the exponentials, as the larger is 1."""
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
    """Turn a block's scaled densities into w_ij. A row whose normaliser is 0 goes nowhere."""
    if plan.algorithm == EM:
        _share_rows(work, first, count)
    else:
        _draw_targets(plan, work, first, count)
        _assign_rows(plan, work, first, count)


@inlined
def _share_rows(work: Workspace, first: int, count: int) -> None:
    """Set w_ij = τ_ij, as EM does."""
    for j in range(len(work.size)):
        total = work.weight_sum[j]
        for r in range(count):
            weight = work.row_weights[first + r, j] * work.block.normalisers[r]
            work.row_weights[first + r, j] = weight
            total += weight
        work.size[j] = work.weight_sum[j] = total


@inlined
def _draw_targets(plan: Plan, work: Workspace, first: int, count: int) -> None:
    """Draw a random point within each row's total odds."""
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
    """Set w_ij = τ_ij in the component whose odds reach the target, and 0 in the others."""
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
    """SEM draws in proportion to τ. CEM draws among the largest τ, which breaks ties at random."""
    least = 1.0 if plan.algorithm == CEM else 0.0  # the largest scaled density is exactly 1
    return where(density >= least, density, 0.0)
