"""Linear algebra on small symmetric matrices, for eight fits at once."""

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
from mixliu_cli.engine.kernels.state import Array, Scratch

PRECISION = 1e-14  # relative to the trace
MAX_STEPS = 400  # repeated eigenvalues slow the method down

PivotSums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # G, H, slope, bend and below


@inlined
def dot(u: Array, v: Array) -> Lanes:
    """Return the dot product u'v. If v is longer than u, its further entries are ignored."""
    return _dot_from(0, u, v)


@inlined
def _dot_from(first: int, u: Array, v: Array) -> Lanes:
    """Return the dot product u'v over the entries from index `first` on."""
    total = full(0.0)
    for a in range(first, len(u)):
        total += u[a] * v[a]
    return total


@inlined
def trace(matrix: Array, q: int) -> Lanes:
    """Return the trace of the matrix's first q rows and columns."""
    total = full(0.0)
    for a in range(q):
        total += matrix[a, a]
    return total


@inlined
def trace_of_product(left: Array, right: Array) -> Lanes:
    """Return the trace of the product of two symmetric matrices."""
    total = full(0.0)
    for a in range(len(left)):
        total += dot(left[a], right[a])
    return total


@inlined
def apply(matrix: Array, vector: Array, out: Array) -> None:
    """Multiply the matrix by the vector, and write the product to `out`."""
    for a in range(len(out)):
        out[a] = dot(vector, matrix[a])


@kernel
def multiply_commuting(left: Array, right: Array, out: Array) -> None:
    """Multiply two symmetric matrices that commute, and write the product to `out`.

    The product is then symmetric too, so only half of it is computed.
    """
    # A 2 × 2 tile at a time, which halves the loads. A last odd row or column is done twice.
    q = len(out)
    for a in range(0, q, 2):
        next_a = min(a + 1, q - 1)
        for b in range(0, a + 1, 2):
            next_b = min(b + 1, q - 1)
            top_left = top_right = bottom_left = bottom_right = full(0.0)
            for m in range(q):
                top_left += left[a, m] * right[b, m]
                top_right += left[a, m] * right[next_b, m]
                bottom_left += left[next_a, m] * right[b, m]
                bottom_right += left[next_a, m] * right[next_b, m]
            out[a, b] = out[b, a] = top_left
            out[a, next_b] = out[next_b, a] = top_right
            out[next_a, b] = out[b, next_a] = bottom_left
            out[next_a, next_b] = out[next_b, next_a] = bottom_right


@kernel
def invert_shifted(gram: Array, shift: Array, root: Array, inverse: Array) -> None:
    """Write (gram + diag(shift))⁻¹ to `inverse`, by Cholesky's factorisation LL'.

    `root` receives R = L⁻¹, so that the inverse is R'R. A matrix that is not positive definite
    gives NaN or infinity.
    """
    # Each sum waits for its last term, so two go side by side. A last odd one is done twice.
    q = len(root)
    factor = inverse  # L is needed only until R is known
    for a in range(q):
        pivot = gram[a, a] + shift[a]
        for m in range(a):
            pivot -= factor[a, m] * factor[a, m]
        scale = 1 / sqrt(pivot)
        for b in range(a + 1, q, 2):
            c = min(b + 1, q - 1)
            one, other = gram[a, b], gram[a, c]
            for m in range(a):
                one -= factor[a, m] * factor[b, m]
                other -= factor[a, m] * factor[c, m]
            factor[b, a], factor[c, a] = one * scale, other * scale
        for b in range(0, a, 2):
            one, other = 0.0 - factor[a, b] * root[b, b], full(0.0)
            for m in range(b + 1, a):
                one -= factor[a, m] * root[m, b]
                other -= factor[a, m] * root[m, b + 1]
            root[a, b], root[a, b + 1] = one * scale, other * scale
        root[a, a] = scale
    for a in range(q):
        for b in range(0, a + 1, 2):
            c = min(b + 1, a)
            one = other = full(0.0)
            for m in range(a, q):
                one += root[m, a] * root[m, b]
                other += root[m, a] * root[m, c]
            inverse[a, b] = inverse[b, a] = one
            inverse[a, c] = inverse[c, a] = other


@kernel
def extreme_eigenvalues(gram: Array, wanted: Mask, scratch: Scratch) -> tuple[Lanes, Lanes]:
    """Return the largest and the smallest eigenvalue of the matrix X'WX in `gram`.

    Only the fits that `wanted` marks get a valid result. Householder's reflections make the matrix
    tridiagonal. Laguerre's method then closes in on each end of the spectrum from outside, in about
    four steps.
    """
    matrix, q = scratch.other, len(scratch.other)
    scale = trace(gram, q)
    shrink = where(scale > 0, 1 / scale, 0.0)
    for a in range(q):
        for b in range(q):
            matrix[a, b] = gram[a, b] * shrink
    _make_tridiagonal(matrix, scratch.vectors[2], scratch.vectors[3])

    # The eigenvalues now lie in [0, 1]. The largest of T is minus the smallest of −T.
    low, minus_high = full(-PRECISION), full(-1 - PRECISION)
    low_moves = high_moves = wanted
    for _ in range(MAX_STEPS):
        low_step = _laguerre_step(matrix, 1.0, low, low_moves)
        high_step = _laguerre_step(matrix, -1.0, minus_high, high_moves)
        low, minus_high = low + low_step, minus_high + high_step
        low_moves, high_moves = low_step > PRECISION, high_step > PRECISION
        if not any_lane(low_moves | high_moves):
            break
    return -minus_high * scale, low * scale


@inlined
def _make_tridiagonal(matrix: Array, v: Array, w: Array) -> None:
    """Reduce a symmetric matrix to tridiagonal form in place, by Householder's reflections.

    The eigenvalues do not change. Afterwards only the diagonal and the entries just above it are
    valid. `v` and `w` are vectors to work in.
    """
    q = len(matrix)
    for column in range(q - 2):
        first = column + 1
        for a in range(first, q):
            v[a] = matrix[column, a]
        length = sqrt(_dot_from(first, v, v))
        length = where(v[first] < 0, -length, length)
        v[first] += length
        over_h = where(abs(length) > 1e-100, 1 / (length * v[first]), 0.0)
        matrix[column, first] = -length
        correction = full(0.0)
        for a in range(first, q):
            w[a] = _dot_from(first, v, matrix[a]) * over_h
            correction += 0.5 * over_h * v[a] * w[a]
        for a in range(first, q):
            w[a] -= correction * v[a]
        for a in range(first, q):
            for b in range(first, q):
                matrix[a, b] -= v[a] * w[b] + w[a] * v[b]


@inlined
def _laguerre_step(tridiagonal: Array, sign: float, x: Lanes, moves: Mask) -> Lanes:
    """Return one step of Laguerre's method from x up towards a matrix's smallest eigenvalue.

    The matrix is `sign` times `tridiagonal`, and the step never passes that eigenvalue. It needs G
    = Σ 1 / (λ − x) and H = Σ 1 / (λ − x)² over the eigenvalues λ, which `_add_pivot` sums. The step
    is 0 in the fits that `moves` does not mark.
    """
    if not any_lane(moves):
        return full(0.0)
    q, carried = len(tridiagonal), full(0.0)
    sums = (full(0.0), full(0.0), full(0.0), full(0.0), where(moves, 1.0, 0.0))
    for a in range(q - 1):
        sums, inverse = _add_pivot(sums, sign * tridiagonal[a, a] - x, carried)
        carried = tridiagonal[a, a + 1] * tridiagonal[a, a + 1] * inverse
    (G, H, _, _, below), _ = _add_pivot(sums, sign * tridiagonal[q - 1, q - 1] - x, carried)
    # The margin keeps rounding from lengthening the step when all eigenvalues are alike.
    gap = maximum(q * H * (1 + 1e-14) - G * G, full(0.0))
    return where(below > 0, q / (G + sqrt((q - 1) * gap)), 0.0)


@inlined
def _add_pivot(sums: PivotSums, diagonal: Lanes, carried: Lanes) -> tuple[PivotSums, Lanes]:
    """Extend Laguerre's sums G and H by one more row of the tridiagonal matrix ±T − xI.

    Gaussian elimination gives the row the pivot f = `diagonal` − `carried`, where `carried` is what
    the row above takes off. The log-determinant is Σ log f, and G and H are minus its first two
    derivatives in x. In `sums`, `slope` is f' / f and `bend` is f'' / f for the latest pivot, and
    `below` stays 1 while x is below every eigenvalue. Returns the new sums, and 1 / f.
    """
    G, H, slope, bend, below = sums
    pivot = diagonal - carried
    inverse = 1 / pivot
    bend = carried * (bend - 2 * slope * slope) * inverse
    slope = (carried * slope - 1) * inverse
    return (G - slope, H + slope * slope - bend, slope, bend, where(pivot > 0, below, 0.0)), inverse
