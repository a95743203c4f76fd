"""The EM, CEM and SEM algorithms, which every built-in method shares.

The model is y_i ~ Σ_j π_j N(x_i'β_j, σ²_j). Numbers in brackets are the paper's equations, counted
in the order of its source. From a start, each iteration takes these steps.

1. The E-step finds the probability τ_ij that row i came from component j, which is proportional
   to π_j N(y_i; x_i'β_j, σ²_j) (4).
2. The algorithm turns τ into the rows' weights w and the mixing weights π:
   - EM keeps every row in every component: w_ij = τ_ij and π_j = Σ_i τ_ij / n (8).
   - CEM puts each row in the component with its largest τ_ij, and breaks ties at random. The row
     has w_ij = τ_ij there and 0 elsewhere, and π_j = n_j / n, where n_j rows were put in component
     j (12, 13).
   - SEM is CEM with the row's component drawn at random, with the probabilities τ_ij.
3. The M-step forms A = X'WX and b = X'Wy for each component, with W = diag(w_1j, ..., w_nj). The
   method turns A and b into the new β_j: see its class in `methods.py`.
4. The new variance is σ²_j = Σ_i w_ij (y_i − x_i'β_j)² / Σ_i w_ij, with the new β_j (11). Under
   CEM and SEM the paper's (14) divides by Σ_i τ_ij over all n rows, which is a misprint.

The fit stops when the log-likelihood changes by less than the tolerance, at the iteration limit, or
when it breaks down, as when CEM or SEM leaves a component one row or none. `Rules` has the details
in which the paper's text and its tables differ. Other families change only the density in step 1,
and weight A and b as a generalised linear model does.

`kernels/e_step.py` computes steps 1 and 2, `kernels/m_step.py` steps 3 and 4, and `kernels/loop.py`
repeats them. `iterate` and `row_weights` in `tests/engine/reference.py` do the same in plain NumPy,
and the tests hold the two together.

This file prepares the arrays for that compiled loop. The loop checks no index, so every shape is
settled here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from mixliu_cli.engine.arrangement import arrange
from mixliu_cli.engine.compiler import compiled
from mixliu_cli.engine.families import GAUSSIAN
from mixliu_cli.engine.kernels import state
from mixliu_cli.engine.kernels.state import (
    BLOCK,
    WIDTH,
    FitQueue,
    GeneralModel,
    GeneralWork,
    Hyperprior,
    Iterate,
    Plan,
    PriorWork,
    Progress,
    RowBlock,
    Scratch,
    Strips,
    Workspace,
)
from mixliu_cli.engine.parameters import BLOCKS, Fits, Mixtures, Model
from mixliu_cli.engine.samples import Floats, Integers, Samples, Stack

Algorithm = Literal["em", "cem", "sem"]
ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)

# The loop returns to Python after about this many multiplications, so that Ctrl-C is heard.
WORK_PER_CALL = 2e8
NO_PRIOR = Hyperprior()

Shapes = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Rules:
    """The details of stepping and stopping in EM, CEM and SEM.

    The defaults are what the paper's text derives. The `published` protocol takes the second value
    of each choice, which is what produced the paper's tables.

    Attributes:
        liu_update: "optimal" is β = (A + kI)⁻¹(b − dβ_R), for the ridge estimate β_R.
            "shrunk-twice" is β = (A + kI)⁻¹(A − dI)β_R.
        negative_k: whether LT(ITR)'s k is raised to zero, or kept, where it is negative.
        ridge_stop: whether ridge stops on the penalised or the plain log-likelihood.
        emptied: whether a fit whose component loses its rows returns its current or its previous
            iterate.
        near_singular: whether a nearly singular M-step stops the fit, or gives the component its
            previous coefficients and goes on.
        tolerance: the change in the log-likelihood below which a fit has converged.
        max_iterations: the most M-steps that a fit may take.
    """

    liu_update: Literal["optimal", "shrunk-twice"] = "optimal"
    negative_k: Literal["zero", "keep"] = "zero"
    ridge_stop: Literal["penalised", "likelihood"] = "penalised"
    emptied: Literal["current", "previous"] = "current"
    near_singular: Literal["stop", "previous"] = "stop"
    tolerance: float = 1e-5
    max_iterations: int = 200


@dataclass(frozen=True)
class Shrinkage(Stack):
    """Which update of the coefficients the M-step makes, and with what k and d.

    A method describes itself to the compiled loop in this way. The default is ML: a ridge update
    with k = 0. `update` and `penalty_rule` are codes from `kernels/state.py`, for the formula and
    for where its k comes from. An array has a row for each sample and a column for each component.
    """

    penalty_rule: int = state.PENALTY_GIVEN
    update: int = state.RIDGE
    k: Floats | float = 0.0  # or a sparse fit's λ
    d: Floats | float = 0.0  # NaN asks for Lemma 4's
    pilot_variances: Floats | float = 0.0
    spares_intercept: bool = False  # shrink each line about its own means, and so only its slopes
    penalty: Floats | None = None  # a q × q matrix to add to each A
    penalty_factors: Floats | None = None  # of a sparse fit: what multiplies λ for each coefficient
    before_step: Callable[[Workspace], None] | None = None  # may set k and d, or a status
    prior_shapes: Floats | None = None
    prior_log_weights: Floats | None = None
    hyperprior: Hyperprior = NO_PRIOR
    weight_counts: Floats | float = 0.0  # (B,): the rows that a prior imagines in each component


def run(
    samples: Samples,
    model: Model,
    start: Mixtures,
    shrinkage: Shrinkage,
    algorithm: Algorithm,
    rules: Rules,
    sample_of: Integers | None = None,
) -> Fits:
    """Run EM, CEM or SEM from each start until it stops.

    Parameters:
        samples: B samples of n rows and q columns.
        model: the family and the number of components J.
        start: the starting values of F fits.
        shrinkage: the method's update of the coefficients.
        algorithm: "em", "cem" or "sem".
        rules: the tolerance, the iteration limit and the protocol's choices.
        sample_of: (F,), the sample that each start is fitted to. By default start i is for sample
            i.

    Returns:
        F fits, in the order of the starts. A fit that breaks down has a status that says so, and
            raises nothing.
    """
    sample_of = np.arange(len(samples))[slice(None) if sample_of is None else sample_of]
    _check_shapes(samples, start, sample_of)
    samples, start = _groups_together(samples), _completed(start, samples, model)
    n, (_, J, q) = samples.design.shape[1], start.coefficients.shape
    shapes = _iterate_shapes(start)
    general = _general_model(samples, model, shrinkage, sample_of)
    batch = _batch(samples, model, start, shrinkage, sample_of, shapes)
    plan = Plan(
        algorithm=ALGORITHMS.index(algorithm),
        penalty_rule=shrinkage.penalty_rule,
        update=shrinkage.update,
        spares_intercept=shrinkage.spares_intercept,
        least_k=0.0 if rules.negative_k == "zero" else -np.inf,
        penalised_stop=shrinkage.update == state.RIDGE and rules.ridge_stop == "penalised",
        step_back_when_emptied=rules.emptied == "previous",
        step_back_when_singular=rules.near_singular == "previous",
        estimate_variances="variances" in model.family.blocks,
        equal_variances=model.equal_variances,
        tolerance=float(rules.tolerance),
        max_iterations=int(rules.max_iterations),
        n=n,
        **arrange(samples, algorithm, len(start))._asdict(),
        hyperprior=shrinkage.hyperprior,
    )
    work = _workspace(plan, batch, general, shapes)
    rounds = 1 + int(WORK_PER_CALL / (J * (q + 3) ** 2 * (len(work.rows) + q)))
    if shrinkage.before_step:
        rounds = 1
    variant = "general" if general else "normal"
    loop = compiled("loop.run_batch", plan, batch, general, work, 0, rounds, variant=variant)
    next_fit = 0
    while next_fit < len(start) or (work.progress.fit >= 0).any():
        next_fit = loop(plan, batch, general, work, next_fit, rounds)
        if shrinkage.before_step:
            shrinkage.before_step(work)

    found = _unpacked(batch.estimates, shapes, axis=1)
    constants: Floats | float = 0.0
    if model.family.discrete and not model.trim:  # the kernels leave them out where they can
        constants = (samples.frequency_weights * _log_constants(samples, model)).sum(1)[sample_of]
    return Fits(
        **{name: found[name].copy() for name in [*start.blocks(), "k", "d"]},
        log_likelihood=batch.log_likelihood + constants,
        objective=batch.objective + constants,
        iterations=batch.iterations,
        status=batch.status,
        agreeing_starts=np.ones_like(batch.status),
        penalty=None if shrinkage.penalty_factors is None else found["k"][:, 0].copy(),
        family=model.family,
    )


def is_plain(samples: Samples, model: Model) -> bool:
    """Tell whether this is the paper's plain model, for which the engine has faster code.

    That means normal components, mixing weights without covariates, and no groups, row frequencies
    or trimming.
    """
    extras = (samples.frequencies, samples.groups, samples.weight_design)
    return model.family == GAUSSIAN and not model.trim and all(extra is None for extra in extras)


def rows_to_keep(samples: Samples, trim: float) -> Floats:
    """Return how many rows each sample keeps once the share `trim` of them is left out.

    Grouped samples are never trimmed, and for them the number of groups is returned.
    """
    if samples.groups is not None:
        return samples.unit_shares.sum(axis=1).round()
    return samples.sizes - np.floor(trim * samples.sizes + 1e-9)


@np.errstate(all="ignore")
def variance_floor(response: Floats, frequencies: Floats | None) -> Floats:
    """Return, for each sample, the variance below which residuals are only rounding error."""
    mean = np.average(response, 1, frequencies)
    variance = np.average((response - mean[:, None]) ** 2, 1, frequencies)
    return 1e-16 * variance + 1e-28 * mean**2 + 1e-280


def lane_zeros(*shape: int, dtype: type = np.float64) -> state.Array:
    """Return an array of zeros of this shape, with a further last axis for the eight fits.

    Those are the fits that the compiled loop advances together. The memory is aligned so that
    loading eight numbers never straddles two cache lines.
    """
    size = math.prod(shape) * WIDTH
    room: state.Array = np.zeros(size + WIDTH, dtype)
    skip = -room.ctypes.data % (WIDTH * room.itemsize) // room.itemsize
    return room[skip : skip + size].reshape(*shape, WIDTH)


def _check_shapes(samples: Samples, start: Mixtures, sample_of: Integers) -> None:
    count, n, q = samples.design.shape
    fits, J = start.weights.shape
    by_row = [array.shape[:2] for name, array in samples.arrays().items() if name != "keys"]
    if set(by_row) != {(count, n)} or start.coefficients.shape != (fits, J, q):
        raise ValueError("the design, the response and the start disagree in shape")
    if min(n, J, q) < 1:
        raise ValueError("a fit needs a row, a column and a component")
    if sample_of.shape != (fits,):
        raise ValueError("each start needs one sample")


def _groups_together(samples: Samples) -> Samples:
    if samples.groups is None or (np.diff(samples.groups) >= 0).all():
        return samples
    return samples.rows(samples.groups.argsort(axis=1, kind="stable"))


def _completed(start: Mixtures, samples: Samples, model: Model) -> Mixtures:
    """Return the starting values with exactly the parameters that the model has.

    One that the start lacks, such as the degrees of freedom of t components, gets its default.
    """
    size, J = start.weights.shape
    blocks: dict[str, Any] = {"variances": np.ones((size, J))}
    for name in model.family.blocks:
        if (values := getattr(start, name)) is None:
            block = BLOCKS[name]
            values = np.full((size, *block.shape(J, 0, 0)), float(block.start))
            values = values * start.variances if block.unit_power else values
        blocks[name] = values
    if model.df is not None:
        blocks["df"] = np.full(size, float(model.df))
    if samples.weight_design is not None:
        shape, logits = (size, J, samples.weight_design.shape[2]), start.weight_coefficients
        if logits is None:
            logits, log_weights = np.zeros(shape), np.log(np.maximum(start.weights, 1e-100))
            logits[:, :, 0] = log_weights - log_weights[:, :1]
        elif logits.shape != shape:
            raise ValueError("the weights' covariates and the start disagree in shape")
        blocks["weight_coefficients"] = logits
    return Mixtures(start.weights, start.coefficients, **blocks, family=model.family)


def _iterate_shapes(start: Mixtures) -> Shapes:
    """Return the shape, in one fit, of each parameter that the compiled loop stores.

    A parameter that this model lacks gets an empty shape, unless it is a single number.
    """
    (_, J, q), present = start.coefficients.shape, start.blocks()
    shapes = {
        name: present[name].shape[1:]
        if name in present
        else block.shape(J if "r" in block.axes else 0, q, 0)
        for name, block in BLOCKS.items()
    }
    return shapes | {"k": (J,), "d": (J,)}


def _unpacked(packed: Floats, shapes: Shapes, axis: int) -> dict[str, Any]:
    """Split an array that holds several parameters end to end along `axis` into named views.

    `shapes` gives each parameter's name and shape, in the order in which they are stored.
    """
    views, first, before, after = {}, 0, packed.shape[:axis], packed.shape[axis + 1 :]
    for name, shape in shapes.items():
        last = first + math.prod(shape)
        field = packed[:, first:last] if axis else packed[first:last]
        views[name], first = field.reshape(before + shape + after), last
    return views


def _for_each_fit(values: Floats | float | None, sample_of: Integers, J: int, *more: int) -> Floats:
    """Copy values that are given for each sample to each fit of that sample.

    The result has the shape (fits, J, *more). A number is repeated, and None gives an empty array.
    """
    if values is None:
        return np.empty((len(sample_of), J, *(0 for _ in more)))
    array = np.empty((len(sample_of), J, *more))
    array[...] = values[sample_of] if isinstance(values, np.ndarray) else values
    return array


def _dense(values: Floats | None, *empty_shape: int) -> Floats:
    """Return `values` as a C-ordered, writable array of floats, as the compiled loop needs.

    None gives an empty array of the shape `empty_shape`.
    """
    return np.empty(empty_shape) if values is None else np.require(values, float, ["C", "W"])


def _batch(
    samples: Samples,
    model: Model,
    start: Mixtures,
    shrinkage: Shrinkage,
    sample_of: Integers,
    shapes: Shapes,
) -> FitQueue:
    count, (fits, J, q) = len(samples), start.coefficients.shape
    estimates = np.zeros((fits, sum(map(math.prod, shapes.values()))))
    views = _unpacked(estimates, shapes, axis=1)
    tuning = {name: _for_each_fit(getattr(shrinkage, name), sample_of, J) for name in ("k", "d")}
    for name, values in (start.blocks() | tuning).items():
        views[name][...] = values
    response, penalty = _dense(samples.response), shrinkage.penalty
    floor = variance_floor(response, samples.frequencies)
    return FitQueue(
        design=_dense(samples.design),
        response=response,
        variance_floor=floor if "variances" in model.family.blocks else np.zeros(count),
        units=rows_to_keep(samples, model.trim),
        prior_shapes=_dense(shrinkage.prior_shapes, count, 0, q),
        prior_log_weights=_dense(shrinkage.prior_log_weights, count, 0),
        weight_counts=np.full(count, shrinkage.weight_counts, float),
        sample=sample_of.astype(np.int64),
        keys=np.asarray(samples.keys, dtype=np.uint64)[sample_of],
        pilot_variances=_for_each_fit(shrinkage.pilot_variances, sample_of, J),
        penalty=_for_each_fit(penalty, sample_of, J, q, q),
        estimates=estimates,
        log_likelihood=np.empty(fits),
        objective=np.empty(fits),
        iterations=np.empty(fits, dtype=np.int64),
        status=np.empty(fits, dtype=np.int64),
    )


def _general_model(
    samples: Samples, model: Model, shrinkage: Shrinkage, sample_of: Integers
) -> GeneralModel | None:
    """Gather what the compiled loop needs for a model beyond the plain normal mixture.

    That is the family, and any exposures, frequencies, groups, covariates of the mixing weights and
    lasso penalties. Returns None for the plain model, which has faster code.
    """
    if (factors := shrinkage.penalty_factors) is None and is_plain(samples, model):
        return None
    counts = samples.frequency_weights
    row_data = np.empty((*counts.shape, state.ROW_COLUMNS))
    row_data[:, :, state.EXPOSURE] = samples.exposures
    row_data[:, :, state.FREQUENCY] = counts
    row_data[:, :, state.CONSTANT] = _log_constants(samples, model) if model.trim else 0.0
    row_data[:, :, state.GROUP_SIZE] = sizes = samples.group_sizes
    if samples.groups is None:
        row_data[:, :, state.POWER], row_data[:, :, state.UNITS] = counts > 0, counts
    else:
        row_data[:, :, state.POWER] = counts
        row_data[:, :, state.UNITS] = (np.diff(samples.groups, append=-1) != 0) & (sizes > 0)
    means = None
    if model.family.needs_groups:
        means = samples.group_means(np.dstack([samples.design, samples.response]).mT).mT
    return GeneralModel(
        family=model.family.code,
        estimate_df="df" in model.free_blocks,
        trims=model.trim > 0,
        row_data=row_data,
        covariates=_dense(samples.weight_design if model.J > 1 else None, *counts.shape, 0),
        group_means=_dense(means, *counts.shape, 0),
        penalty_factors=_for_each_fit(factors, sample_of, model.J, samples.design.shape[2]),
    )


def _log_constants(samples: Samples, model: Model) -> Floats:
    return model.family.log_constant(samples.response, samples.exposures)


def _workspace(
    plan: Plan, batch: FitQueue, general: GeneralModel | None, shapes: Shapes
) -> Workspace:
    """Allocate the arrays in which the compiled loop advances eight fits at a time."""
    (J, q), prior_shapes = shapes["coefficients"], batch.prior_shapes.shape[1]
    depth = math.ceil(plan.n / WIDTH) if plan.rows_in_lanes else plan.n
    columns = 2 * math.ceil((q + 1) / 2)
    row_number = lane_zeros(depth, dtype=np.uint64)
    row_number[:] = np.arange(depth * (WIDTH if plan.rows_in_lanes else 1)).reshape(depth, -1)
    kinds = (np.uint64 if name in ("key", "iteration") else float for name in Progress._fields)
    progress = Progress(*map(np.ndarray.view, lane_zeros(len(Progress._fields)), kinds))
    progress.fit[:] = progress.sample[:] = -1
    iterates = lane_zeros(3, batch.estimates.shape[1])
    previous, current, proposed = (
        Iterate(each, **_unpacked(each, shapes, axis=0)) for each in iterates
    )
    return Workspace(
        rows=lane_zeros(depth, columns),
        row_number=row_number,
        **_zeros("squared_residuals row_weights", depth, J),
        block=RowBlock(*lane_zeros(len(RowBlock._fields), BLOCK)),
        **_zeros("log_height half_precision size weight_sum pilot_variances given_k given_d", J),
        strips=_strips(plan.n, J, q) if plan.sums_in_strips else _strips(0, 0, 0),
        gram=lane_zeros(J, columns, columns),
        means=lane_zeros(q + 1),
        penalty=lane_zeros(*batch.penalty.shape[1:]),
        previous=previous,
        current=current,
        proposed=proposed,
        progress=progress,
        scratch=_scratch(q),
        prior=PriorWork(
            shapes=lane_zeros(prior_shapes, q),
            **_zeros("log_weights rates evidence", prior_shapes),
            **_zeros("second_moments precision", q),
            posterior_root=lane_zeros(J, q, q) if prior_shapes else lane_zeros(J, 0, 0),
        ),
        general=general and _general_work(general, depth, J, columns),
    )


def _general_work(model: GeneralModel, depth: int, J: int, columns: int) -> GeneralWork:
    r, grouped = model.covariates.shape[2], depth if model.group_means.size else 0
    work = GeneralWork(
        row_data=lane_zeros(depth, state.ROW_COLUMNS),
        covariates=lane_zeros(depth, r),
        **_zeros("predictors logits working responses responsibilities placed", J, depth),
        **_zeros("log_densities totals kept moves trials log_odds", depth),
        **_zeros("density gathered log_weights mean_weights variance_ratios", J),
        threshold=lane_zeros(),
        logit=_scratch(r),
        group_means=lane_zeros(grouped, columns),
        **_zeros("between between_weights", grouped, J),
        penalty_factors=lane_zeros(J, columns),
    )
    work.kept[:] = 1.0
    return work


def _zeros(names: str, *shape: int) -> dict[str, state.Array]:
    return dict(zip(names.split(), lane_zeros(len(names.split()), *shape), strict=True))


def _strips(n: int, J: int, q: int) -> Strips:
    sums = (math.ceil(q / WIDTH), state.TILE * math.ceil((q + 1) / state.TILE))
    return Strips(
        rows=lane_zeros(WIDTH, math.ceil((q + 1) / WIDTH), n),
        certain=lane_zeros(J, n),
        certain_sums=lane_zeros(WIDTH, J, *sums),
        remainders=lane_zeros(n),
        remainder_sums=lane_zeros(*sums),
        row_list=np.zeros(n, np.int64),
    )


def _scratch(q: int) -> Scratch:
    return Scratch(**_zeros("root inverse squared other", q, q), vectors=lane_zeros(4, q))
