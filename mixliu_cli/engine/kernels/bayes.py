"""The M-step of empirical Bayes (`eb`): variational EM, with a prior learned from the data.

The sample arrives standardised and turned to its principal axes, where the prior is diagonal:
coefficient m of each component is N(0, s / shapes[g, m]). Each row g of `shapes` is one way of
sharing the prior variance among the axes. The choice of g and the scale s are common to the
components, and are averaged over. A column whose shapes are 0 is the intercept, which has a fixed,
wide prior. docs/eb.md derives each step.
"""

import numpy as np

from mixliu_cli.engine.kernels.algebra import dot, invert_shifted
from mixliu_cli.engine.kernels.elementary import exp, is_finite, log, maximum
from mixliu_cli.engine.kernels.lanes import Lanes, Mask, full, inlined, kernel, sqrt, where
from mixliu_cli.engine.kernels.m_step import common_variance
from mixliu_cli.engine.kernels.state import Array, Plan, Workspace


@kernel
def propose(work: Workspace) -> Mask:
    """Compute empirical Bayes's next mixing weights, and the posterior of each component's β.

    The posterior mean is a ridge estimate with its own k for each principal axis. The results go to
    `work.proposed`. Returns a mask of the fits whose coefficients are not finite.
    """
    J, q = len(work.size), len(work.prior.precision)
    scratch, penalty = work.scratch, work.scratch.vectors[0]
    pseudo_count = work.progress.weight_count[()]
    norm = full(0.0)
    for j in range(J):
        variance, beta = work.current.variances[j], work.proposed.coefficients[j]
        mean_penalty = full(0.0)
        for a in range(q):
            penalty[a] = variance * work.prior.precision[a]
            mean_penalty += penalty[a] / q
        invert_shifted(work.gram[j], penalty, scratch.root, scratch.inverse)
        deviation = sqrt(variance)
        for a in range(q):
            beta[a] = dot(scratch.inverse[a], work.gram[j, q])
            for b in range(a + 1):
                work.prior.posterior_root[j, a, b] = deviation * scratch.root[a, b]
        work.proposed.weights[j] = (work.size[j] + pseudo_count) / (
            work.progress.units[()] + J * pseudo_count
        )
        work.proposed.k[j], work.proposed.d[j] = mean_penalty, 0.0
        norm += dot(beta, beta)
    return ~is_finite(norm)


@kernel
def add_posterior_variance(work: Workspace, rows: Array, squares: Array) -> None:
    """Add the variance x'Vx of each fitted value to the squared residuals in `squares`.

    V is the posterior covariance of the component's coefficients. Each squared residual so becomes
    its posterior expectation, as variational EM needs.
    """
    last = len(rows) - 1
    # Three rows at a time, for the inner loops are short. Past the end, the last is done again.
    for i in range(0, len(rows), 3):
        second, third = min(i + 1, last), min(i + 2, last)
        for j in range(len(work.size)):
            root = work.prior.posterior_root[j]
            one, two, three = squares[i, j], squares[second, j], squares[third, j]
            for a in range(len(root)):
                u = v = w = full(0.0)
                for b in range(a + 1):
                    u += root[a, b] * rows[i, b]
                    v += root[a, b] * rows[second, b]
                    w += root[a, b] * rows[third, b]
                one, two, three = one + u * u, two + v * v, three + w * w
            squares[i, j], squares[second, j], squares[third, j] = one, two, three


@kernel
def update_prior(plan: Plan, work: Workspace) -> Lanes:
    """Re-estimate the coefficients' prior precision along each principal axis.

    This is the empirical Bayes step, made from the current posterior of all components. Returns the
    priors' terms of the variational lower bound, on which the fit stops.
    """
    prior, hyper, common = work.prior, plan.hyperprior, common_variance(work)
    q, bound = len(prior.precision), full(0.0)
    for a in range(q):
        prior.second_moments[a] = 0.0
    for j in range(len(work.size)):
        beta, root = work.current.coefficients[j], prior.posterior_root[j]
        for a in range(q):
            prior.second_moments[a] += beta[a] * beta[a]
            for b in range(a + 1):
                prior.second_moments[b] += root[a, b] * root[a, b]
            bound += log(root[a, a])  # the posterior's entropy
        bound += work.progress.weight_count[()] * log(work.current.weights[j])
        bound += 0.5 * hyper.variance_count * log(common / work.current.variances[j])

    shape = full(hyper.scale_shape)
    for a in range(q):
        is_slope = prior.shapes[0, a] > 0
        shape += where(is_slope, 0.5 * len(work.size), 0.0)
        prior.precision[a] = where(is_slope, 0.0, hyper.intercept_precision)
        bound -= 0.5 * prior.precision[a] * prior.second_moments[a]
    return bound + _average_over_shapes(plan, work, shape)


@inlined
def _average_over_shapes(plan: Plan, work: Workspace, shape: Lanes) -> Lanes:
    """Add the slopes' expected prior precision to `work.prior.precision`.

    The expectation is over the posterior of the prior's scale s, and of the candidate ways g of
    sharing its variance among the axes. Given g, s is inverse-gamma with the parameter `shape`, and
    integrates out. Returns the log of the marginal likelihood, summed over g.
    """
    prior = work.prior
    best, total = full(-np.inf), full(0.0)
    for g in range(len(prior.shapes)):
        prior.rates[g] = plan.hyperprior.scale_rate + 0.5 * dot(
            prior.shapes[g], prior.second_moments
        )
        prior.evidence[g] = prior.log_weights[g] - shape * log(prior.rates[g])
        best = maximum(best, prior.evidence[g])
    for g in range(len(prior.shapes)):
        prior.evidence[g] = exp(prior.evidence[g] - best)
        total += prior.evidence[g]
    for g in range(len(prior.shapes)):
        inverse_scale = prior.evidence[g] * shape / (total * prior.rates[g])
        for a in range(len(prior.precision)):
            prior.precision[a] += inverse_scale * prior.shapes[g, a]
    return best + log(total)
