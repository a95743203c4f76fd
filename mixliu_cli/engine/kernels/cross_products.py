"""The sums over the rows from which every M-step starts: A = X'WX and b = X'Wy, for each component.

W holds the rows' weights in the component, from the E-step. This file sums for the eight fits in
progress at once, which suits few covariates. With many, `strips.py` is faster, and
`engine/arrangement.py` chooses between the two.
"""

from mixliu_cli.engine.kernels.elementary import pool
from mixliu_cli.engine.kernels.lanes import Mask, full, inlined, kernel
from mixliu_cli.engine.kernels.state import (
    BLOCK,
    RANDOM_INTERCEPT,
    Array,
    GeneralModel,
    Plan,
    Workspace,
)
from mixliu_cli.engine.kernels.strips import sum_in_strips


@kernel
def cross_products(plan: Plan, model: GeneralModel | None, work: Workspace, running: Mask) -> None:
    """Set each component's `gram` to A = X'WX, with b = X'Wy as its row and column q.

    `running` marks the fits that are still iterating. For the others, the result means nothing.
    """
    columns, q = len(work.gram[0]), len(work.current.coefficients[0])
    if plan.sums_in_strips:
        sum_in_strips(work, running)
    else:
        for j in range(len(work.gram)):
            for a in range(columns):
                for b in range(a, columns):
                    work.gram[j, a, b] = 0.0
        _add_products(work, work.rows, work.row_weights)
    if model is not None and model.family == RANDOM_INTERCEPT:
        _add_products(work, work.general.group_means, work.general.between_weights)
    for j in range(len(work.gram)):
        for a in range(q):
            for b in range(a, q + 1):
                total = pool(work.gram[j, a, b], plan.rows_in_lanes)
                work.gram[j, a, b] = work.gram[j, b, a] = total


@inlined
def _add_products(work: Workspace, rows: Array, weights: Array) -> None:
    columns, q = len(work.gram[0]), len(work.current.coefficients[0])
    for first in range(0, len(rows), BLOCK):
        last = min(first + BLOCK, len(rows))
        for j in range(len(work.gram)):
            for a in range(0, q, 2):
                _add_tile(work.gram[j], rows, weights, j, a, a, first, last)
                for b in range(a + 2, columns, 2):
                    _add_tile(work.gram[j], rows, weights, j, a, b, first, last)


@inlined
def _add_tile(
    gram: Array, rows: Array, weights: Array, j: int, a: int, b: int, first: int, last: int
) -> None:
    """Add the rows from `first` to `last` to a 2 × 2 block of component j's X'WX.

    The block's top left entry is (a, b). Its four sums stay in the processor's registers, however
    many covariates there are.
    """
    top_left = top_right = bottom_left = bottom_right = full(0.0)
    for i in range(first, last):
        top, bottom = weights[i, j] * rows[i, a], weights[i, j] * rows[i, a + 1]
        top_left += top * rows[i, b]
        top_right += top * rows[i, b + 1]
        bottom_left += bottom * rows[i, b]
        bottom_right += bottom * rows[i, b + 1]
    gram[a, b] += top_left
    gram[a, b + 1] += top_right
    if b != a:  # on the diagonal this repeats `top_right`, and the compiler leaves its sum out
        gram[a + 1, b] += bottom_left
    gram[a + 1, b + 1] += bottom_right
