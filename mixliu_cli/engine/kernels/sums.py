"""The M-step's two passes over the rows: cross-products before β is solved, residuals after."""

from mixliu_cli.engine.kernels.elementary import pool
from mixliu_cli.engine.kernels.lanes import Lanes, full, inlined, kernel
from mixliu_cli.engine.kernels.state import Array, Plan, Workspace

ROWS_PER_BLOCK = 64  # few enough to stay in cache while every tile visits them


@kernel
def cross_products(plan: Plan, work: Workspace) -> None:
    """A = X'WX and b = X'Wy for each component; b is column q of its `gram`."""
    J, columns, depth = len(work.gram), len(work.gram[0]), len(work.rows)
    q = len(work.current.coefficients[0])
    for j in range(J):
        for a in range(columns):
            for b in range(a, columns):
                work.gram[j, a, b] = 0.0
    for first in range(0, depth, ROWS_PER_BLOCK):
        last = min(first + ROWS_PER_BLOCK, depth)
        for j in range(J):
            for a in range(0, q, 2):
                for b in range(a, columns, 2):
                    _add_tile(work, j, a, b, first, last)
    for j in range(J):
        for a in range(q):
            for b in range(a, q + 1):
                work.gram[j, a, b] = work.gram[j, b, a] = pool(work.gram[j, a, b], plan.spread)


@inlined
def _add_tile(work: Workspace, j: int, a: int, b: int, first: int, last: int) -> None:
    """Add some rows to a 2 × 2 tile, whose sums stay in registers whatever q is."""
    rows, gram = work.rows, work.gram[j]
    top_left = top_right = bottom_left = bottom_right = full(0.0)
    for i in range(first, last):
        top, bottom = work.row_weights[i, j] * rows[i, a], work.row_weights[i, j] * rows[i, a + 1]
        top_left += top * rows[i, b]
        top_right += top * rows[i, b + 1]
        bottom_left += bottom * rows[i, b]
        bottom_right += bottom * rows[i, b + 1]
    gram[a, b] += top_left
    gram[a, b + 1] += top_right
    gram[a + 1, b] += bottom_left
    gram[a + 1, b + 1] += bottom_right


@kernel
def square_residuals(work: Workspace) -> None:
    """(y_i − x_i'β_j)², which serve both the variances and the next E-step."""
    for i in range(len(work.rows)):
        for j in range(len(work.size)):
            residual = _residual(work.rows[i], work.current.coefficients[j])
            work.squared_residuals[i, j] = residual * residual


@inlined
def _residual(row: Array, coefficients: Array) -> Lanes:
    q = len(coefficients)
    residual = row[q]
    for a in range(q):
        residual -= row[a] * coefficients[a]
    return residual


@inlined
def residual_sum(plan: Plan, work: Workspace, j: int) -> Lanes:
    """Σ_i w_ij (y_i − x_i'β_j)²."""
    total = full(0.0)
    for i in range(len(work.rows)):
        total += work.row_weights[i, j] * work.squared_residuals[i, j]
    return pool(total, plan.spread)
