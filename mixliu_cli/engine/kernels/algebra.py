"""Linear algebra on small symmetric matrices of lanes."""

from mixliu_cli.engine.kernels.lanes import (
    Lanes,
    full,
    inlined,
    kernel,
    sqrt,
)
from mixliu_cli.engine.kernels.state import Array


@inlined
def dot(u: Array, v: Array) -> Lanes:
    total = full(0.0)
    for a in range(len(u)):
        total += u[a] * v[a]
    return total


@inlined
def trace(matrix: Array, q: int) -> Lanes:
    total = full(0.0)
    for a in range(q):
        total += matrix[a, a]
    return total


@kernel
def trace_of_product(left: Array, right: Array) -> Lanes:
    """tr(LR) for symmetric L and R."""
    total = full(0.0)
    for a in range(len(left)):
        total += dot(left[a], right[a])
    return total


@kernel
def apply(matrix: Array, vector: Array, out: Array) -> None:
    """out = Mv."""
    for a in range(len(out)):
        out[a] = dot(vector, matrix[a])


@kernel
def multiply_commuting(left: Array, right: Array, out: Array) -> None:
    """out = LR for symmetric L and R that commute, so that the product is symmetric too."""
    for a in range(len(out)):
        for b in range(a + 1):
            out[a, b] = out[b, a] = dot(right[b], left[a])


@kernel
def invert_shifted(gram: Array, shift: Array, root: Array, inverse: Array) -> None:
    """inverse = (A + diag(shift))⁻¹ = R'R, where R is the inverse of its Cholesky factor L.

    A matrix that is not positive definite gives NaN or infinity.
    """
    q = len(root)
    factor = inverse  # L is needed only until R is known
    for a in range(q):
        for b in range(a, q):
            entry = gram[a, b] + shift[a] if a == b else gram[a, b]
            for m in range(a):
                entry -= factor[a, m] * factor[b, m]
            if a == b:
                root[a, a] = 1 / sqrt(entry)
            else:
                factor[b, a] = entry * root[a, a]
        for b in range(a):
            entry = full(0.0)
            for m in range(b, a):
                entry -= factor[a, m] * root[m, b]
            root[a, b] = entry * root[a, a]
    for a in range(q):
        for b in range(a + 1):
            entry = full(0.0)
            for m in range(a, q):
                entry += root[m, a] * root[m, b]
            inverse[a, b] = inverse[b, a] = entry
