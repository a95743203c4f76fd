"""The M-step of ML, ridge and the Liu-type estimators.

For each component, A = X'WX and b = X'Wy come from `cross_products.py`. S stands for (A + kI)⁻¹, so
the ridge estimate is β_R = Sb, and ML is ridge with k = 0. The classes in `engine/methods.py` give
each estimator's formulas and their source. `coefficient_step` in `tests/engine/reference.py` is the
same step in plain NumPy.
"""

from mixliu_cli.engine.kernels.algebra import (
    apply,
    dot,
    extreme_eigenvalues,
    invert_shifted,
    multiply_commuting,
    trace,
    trace_of_product,
)
from mixliu_cli.engine.kernels.elementary import is_finite, maximum, pool
from mixliu_cli.engine.kernels.lanes import Lanes, Mask, any_lane, full, inlined, kernel, where
from mixliu_cli.engine.kernels.state import (
    LIU_FROM_ML,
    LIU_SHRUNK_TWICE,
    PENALTY_FROM_EIGENVALUES,
    RIDGE,
    Array,
    Plan,
    Scratch,
    Workspace,
)

MAX_CONDITION = 2000.0**2
# Variance inflation factors do not depend on units. Past this, under four digits of β are right.
MAX_INFLATION = 1e12


@kernel
def propose(plan: Plan, work: Workspace, running: Mask) -> Mask:
    """Compute each component's next mixing weight, coefficients, k and d, in `work.proposed`.

    The coefficients are the ML, ridge or Liu-type update that `plan` names. `running` marks the
    fits that are still iterating. Returns a mask of the fits that must stop, because a component's
    X'WX + kI is nearly singular.
    """
    stuck = running & False
    for j in range(len(work.size)):
        gram, beta = work.gram[j], work.proposed.coefficients[j]
        k, d = work.given_k[j], work.given_d[j]
        for a in range(len(work.penalty[j])):
            for b in range(len(beta)):
                gram[a, b] += work.penalty[j, a, b]
        if plan.spares_intercept:
            _centre(gram, work.means)
        if plan.penalty_rule == PENALTY_FROM_EIGENVALUES:
            largest, smallest = extreme_eigenvalues(gram, running, work.scratch)
            k = maximum(full(plan.least_k), (largest - 100 * smallest) / 99)

        singular = _solve_ridge(plan, gram, k, running, work.scratch, beta)
        if plan.update == LIU_FROM_ML:
            d, no_ml = _liu_from_ml(plan, gram, k, d, work.pilot_variances[j], running, work, beta)
            singular |= no_ml
        elif plan.update != RIDGE:
            d = _liu_from_ridge(plan, gram, k, d, work.pilot_variances[j], work.scratch, beta)
        if plan.spares_intercept:
            beta[0] = work.means[len(beta)] - dot(beta, work.means)
        singular |= ~is_finite(dot(beta, beta))

        if plan.step_back_when_singular:
            for a in range(len(beta)):
                beta[a] = where(singular, work.previous.coefficients[j, a], beta[a])
            k, d = where(singular, work.previous.k[j], k), where(singular, work.previous.d[j], d)
        else:
            stuck |= singular
        work.proposed.weights[j] = work.size[j] / work.progress.units[()]
        work.proposed.k[j], work.proposed.d[j] = k, d
    return stuck


@inlined
def _centre(gram: Array, means: Array) -> None:
    """Centre the cross-products [X y]'W[X y] in `gram` about the columns' weighted means.

    The means are written to `means`. The centred regression has an intercept of 0, which no
    shrinkage can move, so only the slopes are shrunk.
    """
    for a in range(len(means)):
        means[a] = gram[0, a] / gram[0, 0]
    for a in range(1, len(means)):
        for b in range(a, len(means)):
            gram[a, b] = gram[b, a] = gram[a, b] - means[a] * gram[0, b]
    for a in range(1, len(means)):
        gram[0, a] = gram[a, 0] = 0.0


@kernel
def update_variances(plan: Plan, work: Workspace, stepped: Mask) -> None:
    """Set each component's variance to σ²_j = Σ_i w_ij (y_i − x_i'β_j)² / Σ_i w_ij.

    Only the fits that `stepped` marks are changed. With equal variances the sums are pooled over
    the components. A variance is kept above the level of rounding error. Empirical Bayes adds a few
    imaginary residuals, which draw each variance a little towards the common one.
    """
    variances, pseudo_count = work.current.variances, plan.hyperprior.variance_count
    common, J = common_variance(work), len(variances)
    sharing = J if plan.equal_variances else 1
    for first in range(0, J, sharing):
        squares, rows = pseudo_count * common, full(pseudo_count)
        for j in range(first, first + sharing):
            squares, rows = squares + residual_sum(plan, work, j), rows + work.weight_sum[j]
        variance = maximum(work.progress.variance_floor[()], squares / rows)
        for j in range(first, first + sharing):
            variances[j] = where(stepped, variance, variances[j])


@inlined
def common_variance(work: Workspace) -> Lanes:
    """Return the harmonic mean of the components' variances."""
    precision = full(0.0)
    for j in range(len(work.size)):
        precision += 1 / work.current.variances[j]
    return len(work.size) / precision


@kernel
def ridge_penalty(plan: Plan, work: Workspace) -> Lanes:
    """Return the ridge penalty Σ_j k_j β_j'β_j / 2, over the coefficients that are shrunk."""
    penalty = full(0.0)
    for j in range(len(work.size)):
        beta, squares = work.current.coefficients[j], full(0.0)
        for a in range(int(plan.spares_intercept), len(beta)):
            squares += beta[a] * beta[a]
        penalty += 0.5 * work.current.k[j] * squares
    return penalty


@kernel
def _solve_ridge(
    plan: Plan, gram: Array, k: Lanes, running: Mask, scratch: Scratch, beta: Array
) -> Mask:
    """Write the ridge estimate (A + kI)⁻¹b to `beta`, where `gram` holds A = X'WX and b = X'Wy.

    The inverse is left in `scratch.inverse`. Returns a mask of the fits in which A + kI is nearly
    singular.
    """
    q, shift = len(beta), scratch.vectors[0]
    for a in range(q):
        shift[a] = k
    invert_shifted(gram, shift, scratch.root, scratch.inverse)
    for a in range(q):
        beta[a] = dot(scratch.inverse[a], gram[q])
    if plan.step_back_when_singular:
        return _ill_conditioned(gram, k, running, scratch)
    inflation = full(0.0)
    for a in range(q):
        inflation += (gram[a, a] + k) * scratch.inverse[a, a]
    return ~(inflation < MAX_INFLATION)


@inlined
def _ill_conditioned(gram: Array, k: Lanes, running: Mask, scratch: Scratch) -> Mask:
    """Mark the fits in which X'WX + kI has a condition number of at least 2000².

    This is the `published` protocol's test of singularity. The traces of the matrix and its inverse
    bound the condition number, so the eigenvalues are computed only in close cases.
    """
    q = len(scratch.inverse)
    bound = (trace(gram, q) + q * k) * trace(scratch.inverse, q)
    ill = ~(bound < q * q * MAX_CONDITION)
    undecided = running & ~ill & (bound >= MAX_CONDITION)
    if any_lane(undecided):
        largest, smallest = extreme_eigenvalues(gram, undecided, scratch)
        ill |= undecided & (largest + k >= MAX_CONDITION * abs(smallest + k))
    return ill


@kernel
def _liu_from_ridge(
    plan: Plan, gram: Array, k: Lanes, d: Lanes, variance: Lanes, scratch: Scratch, beta: Array
) -> Lanes:
    """Turn the ridge estimate in `beta` into the Liu-type estimate, and return the d used.

    That is the given d or, where it is NaN, the optimal d of the paper's Lemma 4(ii) for this
    `variance` σ². With A = X'WX and S = (A + kI)⁻¹, the matrix G = AS² has the eigenvalues λ / (λ +
    k)², so the lemma's sums need no eigenvectors:

        d = (σ² tr GS − k β'GSβ) / (β'G²β + σ² tr GS²), where β is the ridge estimate.
    """
    S, S2, G = scratch.inverse, scratch.squared, scratch.other
    S_beta, G_beta = scratch.vectors[1], scratch.vectors[2]
    multiply_commuting(S, S, S2)
    multiply_commuting(gram, S2, G)
    apply(S, beta, S_beta)
    apply(G, beta, G_beta)
    numerator = variance * trace_of_product(G, S) - k * dot(G_beta, S_beta)
    denominator = dot(G_beta, G_beta) + variance * trace_of_product(G, S2)
    d = where(is_finite(d), d, numerator / denominator)

    # S(b − dβ_R) = β_R − dSβ_R, whereas S(A − dI)β_R = β_R − (k + d)Sβ_R.
    pull = k + d if plan.update == LIU_SHRUNK_TWICE else d
    for a in range(len(beta)):
        beta[a] -= pull * S_beta[a]
    return d


@kernel
def _liu_from_ml(
    plan: Plan,
    gram: Array,
    k: Lanes,
    d: Lanes,
    variance: Lanes,
    running: Mask,
    work: Workspace,
    beta: Array,
) -> tuple[Lanes, Mask]:
    """Turn the ridge estimate in `beta` into the Liu-type estimate with ML as its pilot.

    With A = X'WX, b = X'Wy and S = (A + kI)⁻¹, that estimate is S(b − dβ) for the ML estimate β.
    Where d is NaN, it is the optimal d of the paper's Lemma 4(i) for this `variance` σ²:

        d = (σ² tr S² − k β'S²β) / (β'S²β + σ² tr A⁻¹S²)

    Returns d, and a mask of the fits in which A is too nearly singular for an ML estimate.
    """
    scratch = work.scratch
    S2, ml, S_ml = scratch.squared, scratch.vectors[1], scratch.vectors[2]
    multiply_commuting(scratch.inverse, scratch.inverse, S2)
    singular = _solve_ridge(plan, gram, full(0.0), running, scratch, ml)
    apply(scratch.inverse, beta, S_ml)  # Sβ_ML = SA⁻¹b = A⁻¹β_R
    numerator = variance * trace(S2, len(beta)) - k * dot(S_ml, S_ml)
    denominator = dot(S_ml, S_ml) + variance * trace_of_product(scratch.inverse, S2)
    d = where(is_finite(d), d, numerator / denominator)
    for a in range(len(beta)):
        beta[a] -= d * S_ml[a]
    return d, singular


@kernel
def square_residuals(work: Workspace, rows: Array, squares: Array) -> None:
    """Write each row's squared residual (y_i − x_i'β_j)² in each component to `squares`.

    They serve both the update of the variances and the next E-step.
    """
    J, q = len(work.size), len(work.current.coefficients[0])
    # Two rows of two components at a time, which halves the loads. A last odd one is done twice.
    for i in range(0, len(rows), 2):
        next_i = min(i + 1, len(rows) - 1)
        for j in range(0, J, 2):
            next_j = min(j + 1, J - 1)
            beta, next_beta = work.current.coefficients[j], work.current.coefficients[next_j]
            top_left = top_right = rows[i, q]
            bottom_left = bottom_right = rows[next_i, q]
            for a in range(q):
                top_left -= rows[i, a] * beta[a]
                top_right -= rows[i, a] * next_beta[a]
                bottom_left -= rows[next_i, a] * beta[a]
                bottom_right -= rows[next_i, a] * next_beta[a]
            squares[i, j] = top_left * top_left
            squares[i, next_j] = top_right * top_right
            squares[next_i, j] = bottom_left * bottom_left
            squares[next_i, next_j] = bottom_right * bottom_right


@inlined
def residual_sum(plan: Plan, work: Workspace, j: int) -> Lanes:
    """Return component j's weighted residual sum of squares, Σ_i w_ij (y_i − x_i'β_j)²."""
    total = full(0.0)
    for i in range(len(work.rows)):
        total += work.row_weights[i, j] * work.squared_residuals[i, j]
    return pool(total, plan.rows_in_lanes)
