"""The E-step and M-step for models beyond the plain normal mixture.

They cover the other families, groups, row frequencies, covariates of the mixing weights, and
trimming. A *unit* is what belongs to a component as a whole: a row, or a group of consecutive rows.
A pass down the rows sums each unit's log density, and a pass back up gives the unit's posterior
probabilities to each of its rows. A parameter without a closed-form M-step takes one Newton step in
each iteration.
"""

import numpy as np

from mixliu_cli.engine.kernels.algebra import dot, invert_shifted
from mixliu_cli.engine.kernels.bayes import add_posterior_variance
from mixliu_cli.engine.kernels.densities import (
    cumulant,
    dispersion_slopes,
    is_discrete,
    log_height,
    row_terms,
    t_constant,
)
from mixliu_cli.engine.kernels.e_step import place_rows, scale_densities
from mixliu_cli.engine.kernels.elementary import (
    exp,
    is_finite,
    log,
    maximum,
    minimum,
    pool,
    pool_maximum,
)
from mixliu_cli.engine.kernels.lanes import Lanes, Mask, any_lane, full, inlined, kernel, where
from mixliu_cli.engine.kernels.m_step import square_residuals
from mixliu_cli.engine.kernels.state import (
    BINOMIAL,
    BLOCK,
    CONSTANT,
    EM,
    EXPOSURE,
    FREQUENCY,
    GROUP_SIZE,
    LEAST_DF,
    LEAST_DISPERSION,
    MOST_DF,
    MOST_DISPERSION,
    NEGATIVE_BINOMIAL,
    PENALTY_FROM_PRIOR,
    POISSON,
    POWER,
    RANDOM_INTERCEPT,
    UNITS,
    WIDTH,
    Array,
    GeneralModel,
    GeneralWork,
    Plan,
    Workspace,
)

MAX_HALVINGS = MAX_PASSES = 200
# A step that moves no linear predictor by more than 1 loses at most e − 2 = 0.72, so it is safe.
SAFE_SHARE = 0.75


@kernel
def find_predictors(family: int, work: Workspace) -> None:
    """Compute each row's linear predictor x'β and squared residual in each component.

    Where the mixing weights depend on covariates, their logits are computed too.
    """
    general, current = work.general, work.current
    q = len(current.coefficients[0])
    for j in range(len(work.size)):
        for i in range(len(work.rows)):
            general.predictors[j, i] = predictor = dot(current.coefficients[j], work.rows[i])
            residual = full(0.0) if is_discrete(family) else work.rows[i, q] - predictor
            work.squared_residuals[i, j] = residual * residual
        if len(general.covariates[0]):
            for i in range(len(work.rows)):
                general.logits[j, i] = dot(general.covariates[i], current.weight_coefficients[j])


@kernel
def discount_group_means(plan: Plan, work: Workspace) -> None:
    """Adjust the squared residuals for a random intercept that each group's rows share.

    From each is subtracted the share mγ / (1 + mγ) of the group's squared mean residual, where the
    group has m rows and γ is the ratio of the variance between groups to that within them. A
    group's squares then add up to those of generalised least squares.
    """
    general = work.general
    square_residuals(work, general.group_means, general.between)
    if plan.penalty_rule == PENALTY_FROM_PRIOR:
        add_posterior_variance(work, general.group_means, general.between)
    for j in range(len(work.size)):
        general.variance_ratios[j] = work.current.group_variances[j] / work.current.variances[j]
        for i in range(len(work.rows)):
            work.squared_residuals[i, j] -= _explained(general, i, j) * general.between[i, j]


@inlined
def _explained(general: GeneralWork, i: int, j: int) -> Lanes:
    return 1 - 1 / (1 + general.row_data[i, GROUP_SIZE] * general.variance_ratios[j])


@kernel
def weigh_units(plan: Plan, model: GeneralModel, work: Workspace) -> Lanes:
    """Take the E-step of a model with any family, groups or trimming. Return the log-likelihood.

    It sets each row's weight in each component, and each component's total weight and size, in
    `work`. A unit, which is a row or a whole group, belongs to one component.
    """
    general, block = work.general, work.block
    _mixture_densities(plan, model.family, work)
    if model.trims:
        _trim(plan, work)
    log_likelihood = full(0.0)
    for first in range(0, len(work.rows), BLOCK):
        count = min(BLOCK, len(work.rows) - first)
        for r in range(count):
            i = first + r
            units = general.row_data[i, UNITS] * general.kept[i]
            log_likelihood += where(units > 0, units * general.log_densities[i], 0.0)
            block.totals[r] = general.totals[i]
            block.normalisers[r] = where(units > 0, 1 / general.totals[i], 0.0)
        place_rows(plan, work, first, count)
    for j in range(len(work.size)):
        _weigh_rows_of_units(plan, work, j)
        if model.family == RANDOM_INTERCEPT:
            # σ² has just been updated with the ratio held fixed.
            work.current.group_variances[j] = general.variance_ratios[j] * work.current.variances[j]
            for i in range(len(work.rows)):
                general.between_weights[i, j] = -_explained(general, i, j) * work.row_weights[i, j]
    return pool(log_likelihood, plan.rows_in_lanes)


@inlined
def _mixture_densities(plan: Plan, family: int, work: Workspace) -> None:
    """Compute the mixture's log density of each row, or of each group where there are groups.

    The components' terms of that density, each divided by the largest, go to `work.row_weights`.
    """
    general, current, J = work.general, work.current, len(work.size)
    follow_covariates = len(general.covariates[0]) > 0
    for j in range(J):
        work.log_height[j] = log_height(family, current.variances[j], current.df[()])
        work.half_precision[j] = 0.5 / current.variances[j]
        general.log_weights[j] = where(current.weights[j] > 0, log(current.weights[j]), -np.inf)
        general.gathered[j] = general.mean_weights[j] = 0.0
    for first in range(0, len(work.rows), BLOCK):
        count = min(BLOCK, len(work.rows) - first)
        _component_densities(family, work, first, count)
        if plan.groups_span_lanes:
            _gather_across_lanes(work, first, count)
        else:
            _gather(work, first, count)
        for i in range(first, first + count):
            if follow_covariates:
                _weights_of_row(work, i)
            for j in range(J):
                work.row_weights[i, j] += general.log_weights[j]
        scale_densities(work, first, count)
        for r in range(count):
            general.totals[first + r] = work.block.totals[r]
            density = work.block.largest[r] + log(work.block.totals[r])
            general.log_densities[first + r] = density + general.row_data[first + r, CONSTANT]
    if follow_covariates:
        total = full(0.0)
        for j in range(J):
            current.weights[j] = pool(general.mean_weights[j], plan.rows_in_lanes)
            total += current.weights[j]
        for j in range(J):
            current.weights[j] /= total


@kernel
def _trim(plan: Plan, work: Workspace) -> None:
    """Mark in `work.general.kept` the rows of highest density, which a trimmed fit keeps.

    `work.progress.units` says how many. Rows that tie for the last place share it.

    Eight fits cannot be sorted side by side, so the cut-off density is found by narrowing a
    bracket. Each pass over the rows moves one end onto a row's density, and the first pass tries
    the previous iteration's cut-off.
    """
    general, together = work.general, plan.rows_in_lanes
    at_high, high, _ = _split_at(work, full(np.inf), together)
    at_low, _, low = _split_at(work, full(-np.inf), together)
    excess, pivot = at_high - work.progress.units[()], general.threshold[()]
    for _ in range(MAX_PASSES):
        pending = (low < high) & (at_high > excess)
        if not any_lane(pending):
            break
        pivot = where((pivot >= low) & (pivot < high), pivot, low)
        count, below, above = _split_at(work, pivot, together)
        enough, short = pending & (count >= excess), pending & (count < excess)
        at_high, high = where(enough, count, at_high), where(enough, below, high)
        at_low, low = where(short, count, at_low), where(short, above, low)
        pivot = low + (high - low) * minimum((excess - at_low) / (at_high - at_low), full(0.9))
    general.threshold[()], tied = high, (at_high - excess) / (at_high - at_low)
    for i in range(len(work.rows)):
        density = general.log_densities[i]
        general.kept[i] = where(density < high, 0.0, where(density == high, tied, 1.0))


@inlined
def _split_at(work: Workspace, pivot: Lanes, together: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Count the rows whose log density is at most `pivot`.

    Also returns the largest log density among those rows, and the smallest among the others.
    `together` says that the eight lanes hold rows of one fit.
    """
    count, below, above = full(0.0), full(-np.inf), full(np.inf)
    for i in range(len(work.rows)):
        units, density = work.general.row_data[i, UNITS], work.general.log_densities[i]
        under, over = (units > 0) & (density <= pivot), (units > 0) & (density > pivot)
        count += where(under, units, 0.0)
        below = maximum(where(under, density, -np.inf), below)
        above = minimum(where(over, density, np.inf), above)
    return pool(count, together), pool_maximum(below, together), -pool_maximum(-above, together)


@kernel
def working_moments(plan: Plan, work: Workspace) -> None:
    """Replace X'Wy by X'Wz in each component's cross-products, for the working response z.

    Families other than the normal need this, and their z differs between components.
    """
    q = len(work.current.coefficients[0])
    for j in range(len(work.size)):
        for a in range(q):
            total = full(0.0)
            for i in range(len(work.rows)):
                total += work.general.responses[j, i] * work.rows[i, a]
            work.gram[j, a, q] = work.gram[j, q, a] = pool(total, plan.rows_in_lanes)


@kernel
def exponentiate(values: Array) -> tuple[Lanes, Lanes]:
    """Exponentiate log `values` in place, each divided by the largest so that none overflows.

    Returns the largest log value, and the sum of the new values.
    """
    largest, total = full(-np.inf), full(0.0)
    for j in range(len(values)):
        largest = maximum(largest, values[j])
    for j in range(len(values)):
        values[j] = exp(values[j] - largest)
        total += values[j]
    return largest, total


@inlined
def _weights_of_row(work: Workspace, i: int) -> None:
    """Compute row i's log mixing weights from its covariates, by the multinomial logit."""
    general = work.general
    for j in range(len(work.size)):
        general.density[j] = general.logits[j, i]
    largest, total = exponentiate(general.density)
    normaliser = largest + log(total)
    for j in range(len(work.size)):
        general.log_weights[j] = general.logits[j, i] - normaliser
        general.mean_weights[j] += general.row_data[i, UNITS] * general.density[j] / total


@inlined
def _component_densities(family: int, work: Workspace, first: int, count: int) -> None:
    """Compute a block of rows' log densities, working weights and working responses.

    This is done for each component. The log densities go to `work.row_weights`.
    """
    general = work.general
    for j in range(len(work.size)):
        for i in range(first, first + count):
            rest, general.working[j, i], general.responses[j, i] = row_terms(family, work, i, j)
            power = general.row_data[i, POWER]
            work.row_weights[i, j] = where(power > 0, power * (work.log_height[j] + rest), 0.0)


@inlined
def _gather(work: Workspace, first: int, count: int) -> None:
    """Replace each row's log density by the running sum over its group, for a block of rows.

    A group's last row then has the log density of the whole group, in each component.
    """
    general = work.general
    for j in range(len(work.size)):
        so_far = general.gathered[j]
        for i in range(first, first + count):
            work.row_weights[i, j] = so_far = so_far + work.row_weights[i, j]
            so_far = where(general.row_data[i, UNITS] > 0, 0.0, so_far)
        general.gathered[j] = so_far


@kernel
def _gather_across_lanes(work: Workspace, first: int, count: int) -> None:
    """Replace each row's log density by the running sum over its group, for each component.

    A group's last row then has the log density of the whole group. This version is for a large
    fit, whose consecutive rows lie side by side in the lanes.
    """
    general = work.general
    for j in range(len(work.size)):
        so_far = general.gathered[j, 0]
        for i in range(first, first + count):
            for lane in range(WIDTH):
                work.row_weights[i, j, lane] = so_far = so_far + work.row_weights[i, j, lane]
                so_far = 0.0 if general.row_data[i, UNITS, lane] > 0 else so_far
        general.gathered[j, 0] = so_far


@kernel
def _hand_back_across_lanes(work: Workspace, j: int) -> None:
    """Copy each group's posterior probability of component j from its last row to the others.

    This version is for a large fit, whose consecutive rows lie side by side in the eight lanes.
    """
    of_group = 0.0
    for i in range(len(work.rows) - 1, -1, -1):
        for lane in range(WIDTH - 1, -1, -1):
            if work.general.row_data[i, UNITS, lane] > 0:
                of_group = work.row_weights[i, j, lane]
            work.row_weights[i, j, lane] = of_group


@inlined
def _weigh_rows_of_units(plan: Plan, work: Workspace, j: int) -> None:
    """Give each row its weight in component j, from the posterior probability of its group.

    A row without a group has its own probability. The weight also takes in the row's frequency, its
    working weight and any trimming. The component's total weight and size are summed.
    """
    general = work.general
    if plan.groups_span_lanes:
        _hand_back_across_lanes(work, j)
    of_unit = size = weight_sum = full(0.0)
    for i in range(len(work.rows) - 1, -1, -1):
        units, kept = general.row_data[i, UNITS], general.kept[i]
        of_unit = where((units > 0) | plan.groups_span_lanes, work.row_weights[i, j], of_unit)
        placed = of_unit if plan.algorithm == EM else where(of_unit > 0, 1.0, 0.0)
        general.placed[j, i] = units * kept * placed
        general.responsibilities[j, i] = weight = of_unit * general.row_data[i, FREQUENCY] * kept
        work.row_weights[i, j] = weight * general.working[j, i]
        general.responses[j, i] *= weight
        size += general.placed[j, i]
        weight_sum += weight
    work.size[j] = pool(size, plan.rows_in_lanes)
    work.weight_sum[j] = pool(weight_sum, plan.rows_in_lanes)


@kernel
def propose(
    plan: Plan, model: GeneralModel, work: Workspace, running: Mask, singular: Mask
) -> None:
    """Finish the M-step for the parameters that only some models have.

    The mixing weights and coefficients have been proposed already. This adds t's degrees of
    freedom, dispersions, group variances and the mixing weights' own coefficients, and shortens any
    unsafe step of a count model. `running` marks the fits that are still iterating, and `singular`
    those whose coefficients could not be computed.
    """
    if is_discrete(model.family):
        _shorten_steps(plan, model.family, work, running & ~singular)
    if model.estimate_df:
        _propose_df(plan, work)
    if model.family == NEGATIVE_BINOMIAL:
        _propose_dispersions(plan, work)
    if model.family == RANDOM_INTERCEPT:
        _propose_group_variances(plan, work)
    if model.covariates.shape[2]:
        _propose_weight_coefficients(plan, work, running)


@inlined
def _shorten_steps(plan: Plan, family: int, work: Workspace, running: Mask) -> None:
    """Shorten each proposed change in a count model's coefficients, if it would overshoot.

    Only the length of a step changes, so the iterations converge to the same estimates.
    """
    general, q = work.general, len(work.current.coefficients[0])
    for j in range(len(work.size)):
        old, new = work.current.coefficients[j], work.proposed.coefficients[j]
        for i in range(len(work.rows)):
            predictor, trials = general.predictors[j, i], general.row_data[i, EXPOSURE]
            general.moves[i] = dot(new, work.rows[i]) - predictor
            if family == NEGATIVE_BINOMIAL:  # in β it is a binomial of y + 1/α trials
                dispersion = work.current.dispersions[j]
                predictor += where(trials > 0, log(dispersion * trials), 0.0)
                trials = work.rows[i, q] + 1 / dispersion
            general.log_odds[i] = predictor
            general.trials[i] = general.responsibilities[j, i] * trials
        fraction = _safe_fraction(plan, family, general, running)
        for a in range(q):
            new[a] = where(fraction < 1, old[a] + fraction * (new[a] - old[a]), new[a])


@kernel
def _propose_dispersions(plan: Plan, work: Workspace) -> None:
    """Update each component's negative binomial dispersion by one Newton step.

    Where the observed curvature is slight or negative, a share of the expected one is used.
    """
    general, q = work.general, len(work.current.coefficients[0])
    for j in range(len(work.size)):
        dispersion = work.current.dispersions[j]
        score = observed = expected = full(0.0)
        for i in range(len(work.rows)):
            mean = general.row_data[i, EXPOSURE] * cumulant(POISSON, general.predictors[j, i])[0]
            slope, curvature = dispersion_slopes(work.rows[i, q], mean, dispersion)
            weight, damped = general.responsibilities[j, i], mean / (1 + dispersion * mean)
            score += weight * slope
            observed += weight * curvature
            expected += weight * 0.5 * damped * damped
        least = 0.1 * pool(expected, plan.rows_in_lanes) / (1 + dispersion) + 1e-300
        step = pool(score, plan.rows_in_lanes) / maximum(pool(observed, plan.rows_in_lanes), least)
        new = minimum(maximum(dispersion + step, 0.25 * dispersion), 4 * dispersion + 0.1)
        bounded = minimum(maximum(new, full(LEAST_DISPERSION)), full(MOST_DISPERSION))
        work.proposed.dispersions[j] = bounded


@kernel
def _propose_group_variances(plan: Plan, work: Workspace) -> None:
    """Update each component's random-intercept variance τ² by one step of Fisher scoring.

    The step is taken in the ratio τ² / σ², with the residual variance σ² profiled out.
    """
    general, together = work.general, plan.rows_in_lanes
    for j in range(len(work.size)):
        ratio, variance = general.variance_ratios[j], work.current.variances[j]
        score = information = shared = full(0.0)
        for i in range(len(work.rows)):
            size, weight = general.row_data[i, GROUP_SIZE], general.responsibilities[j, i]
            damping = 1 / (1 + size * ratio)
            score += weight * damping * (size * damping * general.between[i, j] / variance - 1)
            information += weight * size * damping * damping
            shared += weight * damping
        shared, information = pool(shared, together), pool(information, together)
        # Groups of one row leave no information once σ² has had its share.
        profiled = maximum(information - shared * shared / work.weight_sum[j], 0.1 * information)
        new = maximum(ratio + pool(score, together) / profiled, 0.1 * ratio)
        work.proposed.group_variances[j] = new * variance


@kernel
def _safe_fraction(plan: Plan, family: int, general: GeneralWork, pending: Mask) -> Lanes:
    """Return the fraction of a proposed Newton step that is sure to improve the fit.

    The step changes each row's linear predictor by `general.moves`. It is halved until the
    log-likelihood's curvature takes back at most `SAFE_SHARE` of what its slope gains. Only the
    fits marked `pending` are tried.
    """
    fraction, predictors = full(1.0), general.log_odds
    for _ in range(MAX_HALVINGS):
        far = full(0.0)
        for i in range(len(predictors)):
            far += where(abs(fraction * general.moves[i]) > 1, general.trials[i], 0.0)
        pending &= pool(far, plan.rows_in_lanes) > 0
        if not any_lane(pending):
            break
        excess = full(0.0)
        for i in range(len(predictors)):
            move = fraction * general.moves[i]
            level, mean, variance = cumulant(family, predictors[i])
            lost = cumulant(family, predictors[i] + move)[0] - level - mean * move
            excess += general.trials[i] * (lost - SAFE_SHARE * variance * move * general.moves[i])
        pending &= ~(pool(excess, plan.rows_in_lanes) <= 0)
        fraction = where(pending, 0.5 * fraction, fraction)
    return fraction


@kernel
def _propose_df(plan: Plan, work: Workspace) -> None:
    """Update the degrees of freedom ν of t components by one Newton-like step in 1/ν.

    In 1/ν the likelihood stays smooth as the tails become normal. The rows' squared scores stand in
    for the curvature, each with 1 added to keep the step short.
    """
    df = work.current.df[()]
    constant_slope = t_constant(df)[1]
    score = curvature = full(0.0)
    for j in range(len(work.size)):
        scale = 1 / (df * work.current.variances[j])
        for i in range(len(work.rows)):
            excess = work.squared_residuals[i, j] * scale
            slope = constant_slope + 0.5 * ((1 + 1 / df) * excess / (1 + excess) - log(1 + excess))
            row_score = -df * df * slope
            score += work.general.responsibilities[j, i] * row_score
            curvature += work.general.responsibilities[j, i] * (row_score * row_score + 1)
    inverse = 1 / df + pool(score, plan.rows_in_lanes) / pool(curvature, plan.rows_in_lanes)
    work.proposed.df[()] = maximum(1 / maximum(inverse, full(1 / MOST_DF)), full(LEAST_DF))


@kernel
def _propose_weight_coefficients(plan: Plan, work: Workspace, running: Mask) -> None:
    """Update the coefficients of the multinomial logit model for the mixing weights.

    Each component takes one Newton step in turn, as a logistic regression of that component against
    all the others.
    """
    general, J = work.general, len(work.size)
    old, new = work.current.weight_coefficients, work.proposed.weight_coefficients
    step = general.logit.vectors[0]
    for j in range(J):
        _logit_step(plan, work, j, step)
        for i in range(len(work.rows)):
            general.moves[i] = dot(step, general.covariates[i])
        fraction = _safe_fraction(plan, BINOMIAL, general, running)
        for i in range(len(work.rows)):
            general.logits[j, i] += fraction * general.moves[i]
        for a in range(len(step)):
            new[j, a] = old[j, a] + fraction * step[a]
    for j in range(J - 1, -1, -1):  # the first component is the reference
        for a in range(len(step)):
            new[j, a] -= new[0, a]


@inlined
def _logit_step(plan: Plan, work: Workspace, j: int, step: Array) -> None:
    """Write to `step` the Newton step for component j's coefficients in the weights' model.

    The model is a multinomial logit. Under empirical Bayes, the pseudo-counts of the prior on the
    weights are spread evenly over the rows.
    """
    general, J, r = work.general, len(work.size), len(step)
    gram, score, shift = general.logit.other, general.logit.vectors[1], general.logit.vectors[2]
    pseudo_count = work.progress.weight_count[()] / work.progress.units[()]
    for a in range(r):
        score[a] = 0.0
        for b in range(a, r):
            gram[a, b] = 0.0
    for i in range(len(work.rows)):
        for other in range(J):
            general.density[other] = full(-np.inf) if other == j else general.logits[other, i]
        largest, total = exponentiate(general.density)
        general.log_odds[i] = general.logits[j, i] - largest - log(total)
        _, mean, variance = cumulant(BINOMIAL, general.log_odds[i])
        units, row = general.row_data[i, UNITS] * general.kept[i], general.covariates[i]
        general.trials[i] = trials = units * (1 + J * pseudo_count)
        for a in range(r):
            score[a] += (general.placed[j, i] + units * pseudo_count - trials * mean) * row[a]
            for b in range(a, r):
                gram[a, b] += trials * variance * row[a] * row[b]
    for a in range(r):
        score[a] = pool(score[a], plan.rows_in_lanes)
        for b in range(a, r):
            gram[a, b] = pool(gram[a, b], plan.rows_in_lanes)
        shift[a] = 1e-11 * gram[a, a] + 1e-100  # covariates may separate the components
    invert_shifted(gram, shift, general.logit.root, general.logit.inverse)
    for a in range(r):
        entry = dot(general.logit.inverse[a], score)
        step[a] = where(is_finite(entry), entry, 0.0)
