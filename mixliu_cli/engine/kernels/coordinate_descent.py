"""The M-step of the lasso and SCAD, by coordinate descent on A = X'WX and b = X'Wz.

Each component minimises ½ β'Aβ − b'β + Σ_a t_a |β_a|, where the threshold t_a is n_j λ times the
coefficient's penalty factor. SCAD is a lasso whose factors follow the current iterate, as in the
local linear approximation of Zou and Li (2008).
"""

import math

from mixliu_cli.engine.kernels.algebra import dot
from mixliu_cli.engine.kernels.elementary import is_finite, maximum
from mixliu_cli.engine.kernels.lanes import (
    Lanes,
    Mask,
    any_lane,
    full,
    inlined,
    kernel,
    sqrt,
    where,
)
from mixliu_cli.engine.kernels.state import PENALTY_FROM_NOISE, SCAD, Array, Plan, Workspace

SCAD_SHAPE = 3.7  # the a of Fan and Li (2001)
SETTLED = 1e-18  # the largest squared move of a sweep, in squared standard errors
# A mixture's next E-step changes A, so an exact solution would be wasted on it.
MIXTURE_SWEEPS, SINGLE_SWEEPS = 8, 10_000


@kernel
def propose(plan: Plan, work: Workspace, running: Mask) -> Mask:
    """Compute the next mixing weights and the lasso or SCAD coefficients, in `work.proposed`.

    `running` marks the fits that are still iterating. Returns a mask of the fits whose coefficients
    are not finite.
    """
    thresholds, norm = work.scratch.vectors[0], full(0.0)
    sweeps = SINGLE_SWEEPS if len(work.size) == 1 else MIXTURE_SWEEPS
    for j in range(len(work.size)):
        beta = work.proposed.coefficients[j]
        for a in range(len(beta)):
            thresholds[a] = _threshold(plan, work, j, a)
        _descend(work.gram[j], thresholds, work.current.variances[j], running, sweeps, beta)
        work.proposed.weights[j] = work.size[j] / work.progress.units[()]
        norm += dot(beta, beta)
    return ~is_finite(norm)


@kernel
def bic_penalty(plan: Plan, work: Workspace) -> Lanes:
    """Return BIC's penalty on a sparse fit: ½ log n for each coefficient that is not zero."""
    count = full(0.0)
    for j in range(len(work.size)):
        for a in range(len(work.current.coefficients[j])):
            count += where(abs(work.current.coefficients[j, a]) > 0, 1.0, 0.0)
    return 0.5 * math.log(plan.n) * count


@inlined
def _threshold(plan: Plan, work: Workspace, j: int, a: int) -> Lanes:
    penalty, factor = work.given_k[j], work.general.penalty_factors[j, a]
    if plan.penalty_rule == PENALTY_FROM_NOISE:
        # A random start's variance may be far too small, so it gives way to the response's, 1.
        variance = where(work.progress.iteration[()] > 0, work.current.variances[j], 1.0)
        return penalty * factor * sqrt(variance * work.gram[j, a, a])
    if plan.update == SCAD:
        excess = factor * abs(work.current.coefficients[j, a]) - penalty
        penalty = maximum(penalty - maximum(excess, full(0.0)) / (SCAD_SHAPE - 1), full(0.0))
    return work.weight_sum[j] * penalty * factor


@inlined
def _descend(
    gram: Array, thresholds: Array, variance: Lanes, moving: Mask, sweeps: int, beta: Array
) -> None:
    """Update the lasso coefficients `beta` in place, by coordinate descent.

    `gram` holds X'WX and X'Wy, and `thresholds` each coefficient's penalty. At most `sweeps` passes
    are made, for the fits that `moving` marks. A fit that has converged stays exactly as it is
    while the others go on, so that it does not depend on them.
    """
    q = len(beta)
    for _ in range(sweeps):
        largest = full(0.0)
        for a in range(q):
            pull = gram[a, q] - dot(beta, gram[a]) + gram[a, a] * beta[a]
            excess = abs(pull) - thresholds[a]
            new = where(pull > 0, excess, -excess) / gram[a, a]
            new = where(moving, where((excess > 0) & (gram[a, a] > 0), new, 0.0), beta[a])
            largest = maximum(largest, gram[a, a] * (new - beta[a]) * (new - beta[a]))
            beta[a] = new
        moving &= largest > SETTLED * variance
        if not any_lane(moving):
            break
