"""The one loop that every method and algorithm shares.

Eight fits advance together, one to a lane, and a lane takes the next fit as soon as its own
stops. A round begins in mid M-step, at the variances, because their residuals also serve the
E-step, which is where a new fit enters.
"""

from mixliu_cli.engine.kernels import bayes, m_step
from mixliu_cli.engine.kernels.e_step import weigh_rows
from mixliu_cli.engine.kernels.elementary import is_finite
from mixliu_cli.engine.kernels.lanes import (
    Lanes,
    Mask,
    any_lane,
    call_back,
    full,
    inlined,
    view_as_lanes,
    where,
)
from mixliu_cli.engine.kernels.state import (
    EM,
    K_FROM_CALLBACK,
    K_FROM_PRIOR,
    Batch,
    Plan,
    Status,
    Workspace,
)
from mixliu_cli.engine.kernels.sums import cross_products, square_residuals
from mixliu_cli.engine.kernels.traffic import copy_iterate, refill, retire

NO_WEIGHT = 1e-50
RUNNING = -1
CONVERGED, ITERATION_LIMIT, EMPTIED, COLLAPSED, SINGULAR, PLUGIN_ERROR = map(int, Status)


def run_batch(plan: Plan, batch: Batch, arrays: Workspace, next_fit: int, rounds: int) -> int:
    """Advance the batch by at most `rounds` rounds, and return the next fit yet to begin."""
    work = view_as_lanes(arrays)
    tally = work.tally
    for _ in range(rounds):
        next_fit = refill(plan, batch, work, next_fit)
        busy = tally.fit[()] >= 0
        if not any_lane(busy):
            break
        stepped = tally.iteration[()] > 0
        copy_iterate(work.current, work.previous, ~stepped)

        log_likelihood, objective = _evaluate(plan, work, stepped)
        status = _stopping_status(plan, work, stepped, objective)
        running = busy & (status == RUNNING)
        if any_lane(running):
            status = where(running, _propose(plan, work, running), status)

        stopped = busy & ~(status == RUNNING)
        if any_lane(stopped):
            back = ~is_finite(objective) | ((status == EMPTIED) & plan.step_back_when_emptied)
            back &= stopped & stepped
            copy_iterate(work.previous, work.current, back)
            retire(
                batch,
                work,
                stopped,
                _note_collapse(work, status),
                where(back, tally.previous_log_likelihood[()], log_likelihood),
                where(back, tally.previous_objective[()], objective),
            )

        copy_iterate(work.current, work.previous, running)
        copy_iterate(work.proposed, work.current, running)
        tally.previous_log_likelihood[()], tally.previous_objective[()] = log_likelihood, objective
        tally.iteration[()] += 1
    return next_fit


@inlined
def _evaluate(plan: Plan, work: Workspace, stepped: Mask) -> tuple[Lanes, Lanes]:
    """Finish the M-step and take the E-step. Return the log-likelihood and the objective."""
    square_residuals(work)
    adjustment = full(0.0)
    if plan.k_rule == K_FROM_PRIOR:
        bayes.add_posterior_variance(work)
        bayes.update_variances(plan, work, stepped)
        adjustment = bayes.update_prior(plan, work)
    else:
        m_step.update_variances(plan, work, stepped)
        if plan.penalised_stop:
            adjustment = -m_step.ridge_penalty(work)
    log_likelihood = weigh_rows(plan, work)
    return log_likelihood, log_likelihood + adjustment


@inlined
def _stopping_status(plan: Plan, work: Workspace, stepped: Mask, objective: Lanes) -> Lanes:
    """Each reason to stop overrides those above it."""
    status = full(RUNNING)
    if plan.k_rule != K_FROM_PRIOR:  # the prior carries a component that has no rows
        for j in range(len(work.size)):
            too_few = (work.size[j] <= 1) & (plan.algorithm != EM)
            status = where(too_few | (work.weight_sum[j] < NO_WEIGHT), EMPTIED, status)
    status = where(work.tally.iteration[()] >= plan.max_iterations, ITERATION_LIMIT, status)
    change = abs(objective - work.tally.previous_objective[()])
    status = where(stepped & (change < plan.tolerance), CONVERGED, status)
    return where(is_finite(objective), status, COLLAPSED)


@inlined
def _propose(plan: Plan, work: Workspace, running: Mask) -> Lanes:
    """Begin the M-step: everything but the variances. Return each lane's status."""
    cross_products(plan, work)
    for j in range(len(work.size)):
        work.proposed.variances[j] = work.current.variances[j]
    if plan.k_rule == K_FROM_PRIOR:
        return where(bayes.propose(plan, work), SINGULAR, RUNNING)
    if plan.k_rule == K_FROM_CALLBACK:
        work.tally.needs_rule[()] = where(running, 1.0, 0.0)
        call_back(plan.callback)
    status = where(m_step.propose(plan, work, running), SINGULAR, RUNNING)
    return where(work.tally.needs_rule[()] > 0, PLUGIN_ERROR, status)


@inlined
def _note_collapse(work: Workspace, status: Lanes) -> Lanes:
    """A fit that ends with a variance at the floor has not converged to anything of use."""
    for j in range(len(work.size)):
        at_floor = work.current.variances[j] <= work.tally.variance_floor[()]
        status = where(at_floor & (status <= ITERATION_LIMIT), COLLAPSED, status)
    return status
