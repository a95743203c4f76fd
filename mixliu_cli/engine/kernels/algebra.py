"""Linear algebra on small symmetric matrices of lanes."""

from mixliu_cli.engine.kernels.elementary import maximum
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
from mixliu_cli.engine.kernels.state import Array

# An eigenvalue's error is of the order of the off-diagonal entries squared.
JACOBI_TOLERANCE = 1e-7
MAX_SWEEPS = 30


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


@kernel
def extreme_eigenvalues(gram: Array, wanted: Mask, work: Array) -> tuple[Lanes, Lanes]:
    """λ_1 and λ_q by Jacobi's method, in the lanes where they are wanted."""
    q = len(work)
    for a in range(q):
        for b in range(q):
            work[a, b] = gram[a, b]
    for _ in range(MAX_SWEEPS):
        rotated = False
        for a in range(q):
            for b in range(a + 1, q):
                scale = abs(work[a, a] * work[b, b]) * JACOBI_TOLERANCE**2
                needed = wanted & (work[a, b] * work[a, b] > scale)
                if any_lane(needed):
                    _rotate(work, a, b, needed)
                    rotated = True
        if not rotated:
            break
    largest = smallest = work[0, 0]
    for a in range(1, q):
        largest, smallest = maximum(largest, work[a, a]), -maximum(-smallest, -work[a, a])
    return largest, smallest


@inlined
def _rotate(work: Array, a: int, b: int, needed: Mask) -> None:
    """Turn the (a, b) plane to clear that entry. Other lanes are left exactly as they are."""
    entry, gap = work[a, b], 0.5 * (work[b, b] - work[a, a])
    radius = sqrt(gap * gap + entry * entry)
    tangent = where(needed, entry / (gap + where(gap < 0, -radius, radius)), 0.0)
    cosine = 1 / sqrt(1 + tangent * tangent)
    sine = tangent * cosine
    for m in range(len(work)):
        if m != a and m != b:
            with_a, with_b = work[m, a], work[m, b]
            work[m, a] = work[a, m] = cosine * with_a - sine * with_b
            work[m, b] = work[b, m] = sine * with_a + cosine * with_b
    work[a, a] -= tangent * entry
    work[b, b] += tangent * entry
    work[a, b] = work[b, a] = where(needed, 0.0, entry)
