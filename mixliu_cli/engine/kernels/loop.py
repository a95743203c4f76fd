"""The compiled loop of EM, CEM and SEM, which every method and family shares.

Eight fits advance together, each in one *lane* of the processor's vectors. A lane takes the next
waiting fit as soon as its own stops. The M-step's variances are left until just before the E-step,
because one pass over the residuals serves both, and a new fit enters there.

`model` is None for the plain normal model. numba settles each test of that as it compiles, so the
plain loop holds no code of the other families, of sparse fits or of trimming.
"""

from mixliu_cli.engine.kernels import bayes, coordinate_descent, general, m_step
from mixliu_cli.engine.kernels.cross_products import cross_products
from mixliu_cli.engine.kernels.e_step import weigh_rows
from mixliu_cli.engine.kernels.elementary import is_finite, maximum
from mixliu_cli.engine.kernels.lanes import (
    Lanes,
    Mask,
    any_lane,
    by_reference,
    full,
    in_lane,
    inlined,
    kernel,
    spliced,
    view_as_lanes,
    where,
)
from mixliu_cli.engine.kernels.state import (
    EM,
    LASSO,
    NORMAL,
    PENALTY_FROM_PRIOR,
    RANDOM_INTERCEPT,
    ROW_COLUMNS,
    RUNNING,
    WIDTH,
    FitQueue,
    GeneralModel,
    Iterate,
    Plan,
    Status,
    Workspace,
)
from mixliu_cli.engine.kernels.strips import load_strips

NO_WEIGHT = 1e-50
ROUNDING = 1e-15  # large counts make a likelihood whose last digits never settle
CONVERGED, ITERATION_LIMIT, EMPTIED, COLLAPSED, SINGULAR, *_ = map(int, Status)

START_DEVIATION = 1e-8  # `eb` takes a start's coefficients as all but certain


def run_batch(
    choices: Plan,
    fits: FitQueue,
    model: GeneralModel | None,
    arrays: Workspace,
    next_fit: int,
    rounds: int,
) -> int:
    """Advance a batch of fits by at most `rounds` iterations, eight fits at a time.

    Call it again until every fit is finished. It returns just before an M-step, with X'WX and X'Wy
    ready, so that the caller may set k and d.

    Parameters:
        choices: the algorithm, the update and the stopping rules.
        fits: the samples and starting values. Each fit's results are written here as it stops.
        model: what the model has beyond a plain normal mixture, or None.
        arrays: the state of the eight fits in progress, which is kept between calls.
        next_fit: the index of the first fit that has not begun.

    Returns:
        The new value of `next_fit`.
    """
    plan, batch = by_reference(choices), by_reference(fits)
    work = by_reference(view_as_lanes(arrays))
    for _ in range(rounds):
        if any_lane(work.progress.fit[()] >= 0):
            _step_or_stop(plan, batch, model, work)
        next_fit = refill(plan, batch, model, work, next_fit)
        if not any_lane(work.progress.fit[()] >= 0):
            break
        _assess(plan, model, work)
    return next_fit


@spliced
def _assess(plan: Plan, model: GeneralModel | None, work: Workspace) -> None:
    """Take the E-step of the eight fits in progress, and decide which of them stop.

    For those that go on, X'WX and X'Wy are summed for the next M-step.
    """
    progress = work.progress
    stepped = progress.iteration[()] > 0
    copy_iterate(work.current, work.previous, ~stepped)
    progress.previous_log_likelihood[()] = progress.log_likelihood[()]
    progress.previous_objective[()] = progress.objective[()]
    progress.log_likelihood[()], progress.objective[()] = _evaluate(plan, model, work, stepped)
    progress.status[()] = _stopping_status(plan, model, work, stepped)
    running = (progress.fit[()] >= 0) & (progress.status[()] == RUNNING)
    if any_lane(running):
        cross_products(plan, model, work, running)
        if model is not None and model.family != NORMAL:  # whose working response is y
            general.working_moments(plan, work)


@spliced
def _step_or_stop(plan: Plan, batch: FitQueue, model: GeneralModel | None, work: Workspace) -> None:
    """Take the M-step of the fits that go on, and store the results of those that have stopped."""
    progress = work.progress
    busy, status = progress.fit[()] >= 0, progress.status[()]
    running = busy & (status == RUNNING)
    if any_lane(running):
        status = where(running & _propose(plan, model, work, running), SINGULAR, status)

    stopped = busy & ~(status == RUNNING)
    if any_lane(stopped):
        back = ~is_finite(progress.objective[()]) | (
            (status == EMPTIED) & plan.step_back_when_emptied
        )
        back &= stopped & (progress.iteration[()] > 0)
        copy_iterate(work.previous, work.current, back)
        retire(
            batch,
            work,
            stopped,
            _note_collapse(work, status),
            where(back, progress.previous_log_likelihood[()], progress.log_likelihood[()]),
            where(back, progress.previous_objective[()], progress.objective[()]),
        )

    copy_iterate(work.current, work.previous, running)
    copy_iterate(work.proposed, work.current, running)
    progress.iteration[()] += 1


@spliced
def _evaluate(
    plan: Plan, model: GeneralModel | None, work: Workspace, stepped: Mask
) -> tuple[Lanes, Lanes]:
    """Update the variances, which ends the M-step, and then take the E-step.

    `stepped` marks the fits that are past their start; the others keep their variances. Returns the
    log-likelihood, and the objective on which the fit stops, which adds any penalty or prior.
    """
    if model is None:
        m_step.square_residuals(work, work.rows, work.squared_residuals)
    else:
        general.find_predictors(model.family, work)
    if plan.penalty_rule == PENALTY_FROM_PRIOR:
        bayes.add_posterior_variance(work, work.rows, work.squared_residuals)
    if model is not None and model.family == RANDOM_INTERCEPT:
        general.discount_group_means(plan, work)
    m_step.update_variances(plan, work, stepped & plan.estimate_variances)
    adjustment = full(0.0)
    if plan.penalty_rule == PENALTY_FROM_PRIOR:
        adjustment = bayes.update_prior(plan, work)
    elif plan.penalised_stop:
        adjustment = -m_step.ridge_penalty(plan, work)
    if model is None:
        log_likelihood = weigh_rows(plan, work)
    else:
        log_likelihood = general.weigh_units(plan, model, work)
        if plan.update >= LASSO:
            adjustment = -coordinate_descent.bic_penalty(plan, work)
    return log_likelihood, log_likelihood + adjustment


@spliced
def _stopping_status(
    plan: Plan, model: GeneralModel | None, work: Workspace, stepped: Mask
) -> Lanes:
    """Return the `Status` with which each of the eight fits stops now, or `RUNNING`.

    Where several reasons hold, the order of precedence is: a likelihood that is not finite,
    convergence, the iteration limit, an emptied component.
    """
    status, objective = full(RUNNING), work.progress.objective[()]
    if plan.penalty_rule != PENALTY_FROM_PRIOR:  # the prior carries a component that has no rows
        for j in range(len(work.size)):
            too_few = (work.size[j] <= 1) & (plan.algorithm != EM)
            status = where(too_few | (work.weight_sum[j] < NO_WEIGHT), EMPTIED, status)
    status = where(work.progress.iteration[()] >= plan.max_iterations, ITERATION_LIMIT, status)
    change = abs(objective - work.progress.previous_objective[()])
    if model is not None:
        change = maximum(change - ROUNDING * abs(objective), full(0.0))
    status = where(stepped & (change < plan.tolerance), CONVERGED, status)
    return where(is_finite(objective), status, COLLAPSED)


@spliced
def _propose(plan: Plan, model: GeneralModel | None, work: Workspace, running: Mask) -> Mask:
    """Compute the next value of every parameter but the variances, in `work.proposed`.

    Returns a mask of the fits for which that step is singular.
    """
    copy_iterate(work.current, work.proposed, running)
    if plan.penalty_rule == PENALTY_FROM_PRIOR:
        singular = bayes.propose(work)
    elif model is not None and plan.update >= LASSO:
        singular = coordinate_descent.propose(plan, work, running)
    else:
        singular = m_step.propose(plan, work, running)
    if model is not None:
        general.propose(plan, model, work, running, singular)
    return singular


@spliced
def _note_collapse(work: Workspace, status: Lanes) -> Lanes:
    """Return the fits' statuses, changed to "collapsed" where a variance is as good as zero.

    A fit that has failed in another way keeps its status.
    """
    for j in range(len(work.size)):
        at_floor = work.current.variances[j] <= work.progress.variance_floor[()]
        status = where(at_floor & (status <= ITERATION_LIMIT), COLLAPSED, status)
    return status


@kernel
def refill(
    plan: Plan, batch: FitQueue, model: GeneralModel | None, work: Workspace, next_fit: int
) -> int:
    """Load waiting fits into whichever of the eight lanes are idle, beginning with `next_fit`.

    One large fit fills all eight lanes. Returns the index of the first fit that is still waiting.
    """
    for lane in range(WIDTH):
        if work.progress.fit[lane] < 0 and next_fit < len(batch.sample):
            sample = batch.sample[next_fit]
            if work.progress.sample[lane] != sample:
                _load_sample(plan, batch, work, sample, lane)
                if model is not None:
                    _load_row_data(plan, model, work, sample, lane)
            _load_start(batch, work, next_fit, lane)
            if model is not None:
                _load_penalty_factors(model, work, next_fit, lane)
            if not plan.rows_in_lanes or lane == WIDTH - 1:
                next_fit += 1
    return next_fit


@inlined
def _load_sample(plan: Plan, batch: FitQueue, work: Workspace, sample: int, lane: int) -> None:
    q = batch.design.shape[2]
    work.progress.sample[lane] = sample
    work.progress.variance_floor[lane] = batch.variance_floor[sample]
    work.progress.units[lane] = batch.units[sample]
    work.progress.weight_count[lane] = batch.weight_counts[sample]
    for i in range(len(work.rows)):
        row = work.row_number[i, lane]
        if row < plan.n:
            for a in range(q):
                work.rows[i, a, lane] = batch.design[sample, row, a]
            work.rows[i, q, lane] = batch.response[sample, row]
    if plan.sums_in_strips:
        load_strips(batch, work.strips, sample, lane)
    for g in range(len(work.prior.shapes)):
        work.prior.log_weights[g, lane] = batch.prior_log_weights[sample, g]
        for a in range(q):
            work.prior.shapes[g, a, lane] = batch.prior_shapes[sample, g, a]


@inlined
def _load_row_data(
    plan: Plan, model: GeneralModel, work: Workspace, sample: int, lane: int
) -> None:
    for i in range(len(work.rows)):
        row = work.row_number[i, lane]
        if row < plan.n:
            for a in range(ROW_COLUMNS):
                work.general.row_data[i, a, lane] = model.row_data[sample, row, a]
            for a in range(model.covariates.shape[2]):
                work.general.covariates[i, a, lane] = model.covariates[sample, row, a]
            for a in range(model.group_means.shape[2]):
                work.general.group_means[i, a, lane] = model.group_means[sample, row, a]


@inlined
def _load_penalty_factors(model: GeneralModel, work: Workspace, fit: int, lane: int) -> None:
    for j in range(len(work.size)):
        for a in range(model.penalty_factors.shape[2]):
            work.general.penalty_factors[j, a, lane] = model.penalty_factors[fit, j, a]


@inlined
def _load_start(batch: FitQueue, work: Workspace, fit: int, lane: int) -> None:
    progress, current = work.progress, work.current
    progress.fit[lane], progress.key[lane], progress.iteration[lane] = fit, batch.keys[fit], 0
    for a in range(len(current.packed)):
        current.packed[a, lane] = batch.estimates[fit, a]
    for j in range(len(work.size)):
        work.pilot_variances[j, lane] = batch.pilot_variances[fit, j]
        work.given_k[j, lane] = current.k[j, lane]
        work.given_d[j, lane] = d = current.d[j, lane]
        current.d[j, lane] = d if d == d else 0.0
        for a in range(len(work.prior.posterior_root[j])):
            for b in range(a + 1):
                work.prior.posterior_root[j, a, b, lane] = START_DEVIATION if a == b else 0.0
        for a in range(len(work.penalty[j])):
            for b in range(len(work.penalty[j])):
                work.penalty[j, a, b, lane] = batch.penalty[fit, j, a, b]


@kernel
def copy_iterate(source: Iterate, target: Iterate, lanes: Mask) -> None:
    """Copy all parameters from `source` to `target`, for the fits that the mask `lanes` marks."""
    if any_lane(lanes):
        for a in range(len(source.packed)):
            target.packed[a] = where(lanes, source.packed[a], target.packed[a])


@kernel
def retire(
    batch: FitQueue,
    work: Workspace,
    lanes: Mask,
    status: Lanes,
    log_likelihood: Lanes,
    objective: Lanes,
) -> None:
    """Store the estimates and status of the stopped fits in `batch`, and free their lanes.

    The mask `lanes` marks those among the eight fits in progress.
    """
    for lane in range(WIDTH):
        if not in_lane(lanes, lane):
            continue
        fit = int(work.progress.fit[lane])
        work.progress.fit[lane] = -1
        batch.status[fit] = in_lane(status, lane)
        batch.iterations[fit] = work.progress.iteration[lane]
        batch.log_likelihood[fit] = in_lane(log_likelihood, lane)
        batch.objective[fit] = in_lane(objective, lane)
        for a in range(len(work.current.packed)):
            batch.estimates[fit, a] = work.current.packed[a, lane]
