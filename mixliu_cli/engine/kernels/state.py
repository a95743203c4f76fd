"""The records and codes through which Python and the compiled kernels exchange data.

Shapes use J components, q coefficients and n rows. Importing this file does not load numba.
"""

from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

Array: TypeAlias = Any  # a NumPy array in Python; a `LaneArray` once the loop has viewed it

WIDTH = 8
BLOCK = 64  # rows at a time: few enough to stay in cache for several passes
TILE = 4  # the columns whose products with a strip are summed together, in registers


class Status(IntEnum):
    """Why a fit's iterations stopped: convergence, the iteration limit, or a kind of failure."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    EMPTIED_COMPONENT = 2
    COLLAPSED_VARIANCE = 3
    SINGULAR = 4
    PLUGIN_ERROR = 5
    SEPARATED = 6

    @property
    def label(self) -> str:
        """The status as it is written in results and messages, such as 'iteration limit'."""
        return self.name.lower().replace("_", " ")


RUNNING = -1  # in place of a `Status`
EM, CEM, SEM = range(3)
PENALTY_GIVEN, PENALTY_FROM_EIGENVALUES, PENALTY_FROM_PRIOR, PENALTY_FROM_NOISE = range(4)
RIDGE, LIU, LIU_SHRUNK_TWICE, LIU_FROM_ML, LASSO, SCAD = range(6)
NORMAL, T, POISSON, BINOMIAL, NEGATIVE_BINOMIAL, RANDOM_INTERCEPT = range(6)
LEAST_DF, MOST_DF = 1.0, 200.0  # of an estimate; at the top, t is as good as normal
LEAST_DISPERSION, MOST_DISPERSION = 1e-8, 1e4  # at the bottom, the counts are as good as Poisson
# A count's weight is held above this, so that separated rows do not make A singular. The weight
# sets only the length of a step, not where the steps end.
LEAST_WORKING_WEIGHT = 1e-8
LARGEST_LOG_MEAN = 300.0  # beyond this a Poisson mean's square would overflow
# What the general kernels know of a row. Its density enters its unit's to the power POWER, and
# it ends UNITS units: its frequency, or, with groups, 1 in a group's last row and otherwise 0.
# CONSTANT is the term of its log density that no parameter enters, which only trimming needs.
EXPOSURE, FREQUENCY, POWER, UNITS, GROUP_SIZE, CONSTANT, ROW_COLUMNS = range(7)


class Hyperprior(NamedTuple):
    """The fixed constants of the empirical Bayes priors. Other methods leave them all at 0."""

    scale_shape: float = 0.0  # the coefficients' scale is inverse-gamma(shape, rate)
    scale_rate: float = 0.0
    intercept_precision: float = 0.0
    variance_count: float = 0.0  # prior pseudo-count of residuals with the common variance


class Plan(NamedTuple):
    """The choices that all fits of a batch share, such as the algorithm and the tolerance.

    They are plain numbers and flags, which the compiled loop can read.
    """

    algorithm: int
    penalty_rule: int
    update: int
    spares_intercept: bool  # whether only the slopes are shrunk
    least_k: float
    penalised_stop: bool
    step_back_when_emptied: bool
    step_back_when_singular: bool
    estimate_variances: bool
    equal_variances: bool
    tolerance: float
    max_iterations: int
    n: int
    rows_in_lanes: bool  # whether one fit's rows fill the lanes, and not eight fits
    groups_span_lanes: bool  # whether those rows are in groups
    sums_in_strips: bool  # whether X'WX is summed one fit at a time, by `strips.py`
    hyperprior: Hyperprior


class GeneralModel(NamedTuple):
    """What the compiled loop needs for a model beyond the plain normal mixture.

    That covers other families, groups, row frequencies, covariates of the mixing weights, trimming
    and lasso penalties. An array that the model does not use is empty.
    """

    family: int
    estimate_df: bool
    trims: bool  # whether each E-step keeps only the likeliest rows
    row_data: Array  # (samples, n, ROW_COLUMNS)
    covariates: Array  # (samples, n, r), of the weights
    group_means: Array  # (samples, n, q + 1): of the design and response, in each row's group
    penalty_factors: Array  # (fits, J, q): what multiplies λ for each coefficient of a sparse fit


class Iterate(NamedTuple):
    """The values of all parameters at one iteration, for the eight fits in progress.

    Each array has the shape noted beside it, and then a last axis for the eight fits.
    """

    packed: Array  # all the fields below, end to end; they are views of it
    weights: Array  # (J,)
    coefficients: Array  # (J, q)
    variances: Array  # (J,)
    df: Array  # ()
    dispersions: Array  # (J,), or empty
    group_variances: Array  # (J,), or empty
    weight_coefficients: Array  # (J, r)
    k: Array  # (J,)
    d: Array  # (J,)


class FitQueue(NamedTuple):
    """A batch of fits for the compiled loop: their data, their starts, and room for results."""

    design: Array  # (samples, n, q)
    response: Array  # (samples, n)
    variance_floor: Array  # (samples,)
    units: Array  # (samples,), how many rows or groups are fitted
    prior_shapes: Array  # (samples, shapes, q); only `eb` has any
    prior_log_weights: Array  # (samples, shapes)
    weight_counts: Array  # (samples,), the rows that the weights' prior imagines in each component
    sample: Array  # (fits,), the sample of each fit
    keys: Array  # (fits,)
    pilot_variances: Array  # (fits, J), the σ² in Lemma 4
    penalty: Array  # (fits, J, q, q), added to A; empty unless a rule gives each axis a k
    # Starts going in, and results coming out. A d of NaN asks for Lemma 4's.
    estimates: Array  # (fits, packed)
    log_likelihood: Array  # (fits,)
    objective: Array  # (fits,)
    iterations: Array  # (fits,)
    status: Array  # (fits,)


class Progress(NamedTuple):
    """The bookkeeping of the eight fits in progress, such as their iteration and likelihood.

    Each field holds eight numbers, one for each fit. `field[()]` reads all eight, and `field[lane]`
    reads one.
    """

    fit: Array  # its place in the batch, or -1 while the lane is idle
    sample: Array
    key: Array
    iteration: Array
    variance_floor: Array
    units: Array
    weight_count: Array
    status: Array
    log_likelihood: Array
    objective: Array
    previous_log_likelihood: Array
    previous_objective: Array


class RowBlock(NamedTuple):
    """The E-step's temporary values for the block of up to 64 rows that it is working on."""

    largest: Array  # of the row's log densities
    totals: Array  # of its densities, as shares of the largest
    normalisers: Array
    targets: Array  # of CEM's and SEM's draws


class Strips(NamedTuple):
    """What `strips.py` needs to sum X'WX for one fit at a time. All is empty where it is not used.

    The last axis of `rows` and of the sums is a strip of eight columns, and not eight fits.
    """

    rows: Array  # (lanes, strips, n): each lane's [X y], padded with zeros
    certain: Array  # (J, n): 1 for a row that is in `certain_sums`, and otherwise 0
    certain_sums: Array  # (lanes, J, strips, q + 1 made a multiple of TILE)
    remainders: Array  # (n,): w_ij less `certain`, for the component in hand
    remainder_sums: Array  # (strips, q + 1 likewise), for the fit and component in hand
    row_list: Array  # (n,), without lanes: the numbers of the rows that are being summed


class Scratch(NamedTuple):
    """Temporary matrices and vectors for the M-step's linear algebra on one component."""

    root: Array  # (q, q)
    inverse: Array  # (q, q)
    squared: Array  # (q, q)
    other: Array  # (q, q)
    vectors: Array  # (4, q)


class PriorWork(NamedTuple):
    """The coefficients' prior and posterior during an empirical Bayes fit.

    `kernels/bayes.py` explains the terms. Other methods do not use these arrays.
    """

    shapes: Array  # (shapes, q)
    log_weights: Array  # (shapes,)
    rates: Array  # (shapes,)
    evidence: Array  # (shapes,)
    second_moments: Array  # (q,)
    precision: Array  # (q,)
    posterior_root: Array  # (J, q, q): R, where R'R is the covariance of the coefficients


class GeneralWork(NamedTuple):
    """The working arrays that only models beyond the plain normal mixture need.

    They serve other families, groups, covariates of the mixing weights, trimming and the lasso.
    """

    row_data: Array  # (n, ROW_COLUMNS)
    covariates: Array  # (n, r)
    predictors: Array  # (J, n): x'β
    logits: Array  # (J, n): log π, up to a constant in each row
    working: Array  # (J, n): the working weight
    responses: Array  # (J, n): w_ij times the working response
    responsibilities: Array  # (J, n): w_ij without the working weight
    placed: Array  # (J, n): the units that end in this row and go to this component
    log_densities: Array  # (n,), of the mixture
    totals: Array  # (n,), of the components' densities, as shares of the largest
    kept: Array  # (n,): 1, or 0 for a trimmed row
    threshold: Array  # (): the log density at which the last E-step trimmed
    moves: Array  # (n,), of the linear predictors in a proposed step
    trials: Array  # (n,): what each row counts for in that step
    log_odds: Array  # (n,): where that step begins, on the scale of the link
    density: Array  # (J,), of the row in hand
    gathered: Array  # (J,): the log density of the unit in hand, so far
    log_weights: Array  # (J,), of the row in hand
    mean_weights: Array  # (J,)
    logit: Scratch  # of size r
    group_means: Array  # shaped like `Workspace.rows`
    between: Array  # (n, J): the squared mean residual of the row's group
    between_weights: Array  # (n, J): what the group's means count for in A
    variance_ratios: Array  # (J,): τ² / σ²
    penalty_factors: Array  # (J, q)


class Workspace(NamedTuple):
    """All arrays that the compiled loop works in: the data and state of eight fits in progress.

    Each array has the shape noted beside it, and then a last axis for the eight fits.
    """

    rows: Array  # (n, q + 1, made even): the covariates, then the response
    row_number: Array  # (n,)
    squared_residuals: Array  # (n, J)
    row_weights: Array  # (n, J)
    block: RowBlock
    strips: Strips
    log_height: Array  # (J,)
    half_precision: Array  # (J,)
    size: Array  # (J,), n times the next π
    weight_sum: Array  # (J,)
    gram: Array  # (J, q + 1, q + 1), made even: [X y]'W[X y]
    means: Array  # (q + 1,): of X and y in the component in hand, where the intercept is spared
    pilot_variances: Array  # (J,)
    given_k: Array  # (J,)
    given_d: Array  # (J,)
    penalty: Array  # (J, q, q), or empty
    previous: Iterate
    current: Iterate
    proposed: Iterate
    progress: Progress
    scratch: Scratch
    prior: PriorWork
    general: Any  # a `GeneralWork`, or None


class Posterior(NamedTuple):
    """What the Gibbs sampler draws from: one sample's rows, and the constants of the priors."""

    rows: Array  # (n, q + 1): the covariates, then the response
    responsibilities: Array  # (n, J), under the fit, whose labels the draws are to have
    precision: Array  # (q,), of the coefficients' prior
    least_rows: Array  # (J,): no component is left with fewer
    sharing: int  # how many components share a variance: 1 or J
    weight_count: float  # the priors' pseudo-counts
    variance_count: float


class Chains(NamedTuple):
    """The state of the Gibbs sampler's eight chains, and room for their draws.

    Each array has the shape noted beside it, and then a last axis for the eight chains.
    """

    stream: Array  # (2,): the key, and the count of draws
    weights: Array  # (J,)
    coefficients: Array  # (J, q)
    variances: Array  # (J,)
    components: Array  # (n,); −1 before the first sweep
    sizes: Array  # (J,)
    residual_sums: Array  # (J,)
    gram: Array  # (J, q, q + 1): the upper half of X'WX, then X'Wy
    agreement: Array  # (J, J): the rows that a component shares with each of the fit's
    log_height: Array  # (J,)
    half_precision: Array  # (J,)
    squares: Array  # (J,), of the row in hand
    odds: Array  # (J,)
    vector: Array  # (q,)
    root: Array  # (q, q)
    inverse: Array  # (q, q)
    draws: Array  # (sweeps, J, q + 2 + J): β, σ², π and the agreement
