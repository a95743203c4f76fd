"""`assess`, which gives a batch of fits the standard errors and intervals that suit them.

ML gets them from the observed information or the sandwich estimator, and empirical Bayes from its
posterior. Other methods get none, and a sentence that says why.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from mixliu_cli.engine.empirical_bayes import (
    interval_precision,
    interval_prior,
    learned_precision,
    refitted,
)
from mixliu_cli.engine.estimation import Solution, Solver
from mixliu_cli.engine.parameters import Fits, Mixtures, cheapest_order
from mixliu_cli.engine.samples import Floats, Integers
from mixliu_cli.engine.scaling import Scale, Scaling
from mixliu_cli.engine.search import DEFAULT_STARTS
from mixliu_cli.engine.starts import SEARCH_ROWS
from mixliu_cli.engine.uncertainty.posterior import can_sample, draw_posterior, summarise_draws
from mixliu_cli.engine.uncertainty.results import Differences, Intervals, Uncertainty
from mixliu_cli.engine.uncertainty.wald import (
    KNOWN,
    Approximation,
    approximate,
    estimation_error,
    natural_roots,
    wald_intervals,
)

INTERVAL_METHODS = {
    "posterior": "From the posterior, drawn by Gibbs sampling in 8 chains.",
    "laplace": "From a normal approximation to the posterior (Laplace's method).",
    "information": "From the observed information, with a small-sample correction.",
    "sandwich": "From the sandwich estimator, with a small-sample correction.",
}
MOST_FROM_PRIOR = 0.1  # of a coefficient's posterior variance, if the rows are to determine it
LEAST_SHARED = 0.85  # of the rows that either of two fits gives to a component


@np.errstate(all="ignore")
def assess(solution: Solution, level: float = 0.95, jointly: bool = False) -> Uncertainty:
    """Compute the standard errors and confidence intervals of a batch of fits.

    Each fit's result depends only on that fit, its sample and the sample's random key.

    Parameters:
        solution: one analysis's fits to B samples.
        level: the intervals' confidence level.
        jointly: also compute the covariance of all estimates, and intervals for the differences
            between the components' coefficients.

    Returns:
        The intervals in the data's units, with the components in the solution's order. They are NaN
            for a fit that failed, which raises nothing. A method without valid intervals still gets
            what its prediction intervals need.
    """
    analysis, model, fits = solution.analysis, solution.model, solution.fits
    bayesian, axes, on_axes = analysis.method.bayesian, solution.scaling, solution.scaled
    penalties = None
    if axes.eigenvalues is None:
        # A sparse fit's zeros would be lost on the principal axes.
        columns = Scale("standard" if analysis.method.is_sparse else "principal")
        inner = Scaling.of(axes.samples, model, columns)
        axes, on_axes = axes.then(inner), inner.convert(on_axes)
        penalties = _penalties(solution, inner)
    # Predictions are made from the shrunk lines, so their error is that under the learned prior.
    precision = learned_precision(axes, on_axes) if bayesian else None
    found = approximate(
        axes, model, on_axes, analysis.robust, penalties=penalties, precision=precision
    )
    peaks = axes.restore(on_axes)
    error, resting = estimation_error(found, peaks), np.zeros(fits.coefficients.shape, dtype=bool)
    unmixed, disputed = np.zeros((2, len(fits)), dtype=bool)
    if reason := analysis.why_no_intervals:
        reported = reported_intervals(fits, level)
        return Uncertainty(None, reason, reported, error, unmixed, disputed, resting)

    if bayesian:
        precision = interval_precision(axes)
        unshrunk = refitted(axes, model, on_axes, interval_prior(precision))
        unshrunk[unshrunk.failed] = on_axes[unshrunk.failed]
        found = approximate(axes, model, unshrunk, analysis.robust, precision=precision)
        peaks, resting = axes.restore(unshrunk), found.prior_shares > MOST_FROM_PRIOR
    if precision is not None and not analysis.robust and can_sample(axes.samples, model):
        method, parts, joint = "posterior", [], []
        for i in range(len(fits)):
            one = axes[i : i + 1]
            draws, mixed = draw_posterior(one.samples, model, on_axes[i : i + 1], precision[i])
            draws, unmixed[i] = one.restore(draws), not mixed
            parts.append(summarise_draws(draws, level))
            joint += [_jointly_from_draws(draws, level)] if jointly else []
        intervals = Intervals.concatenate(parts)
        together = [np.array(each) for each in zip(*joint, strict=True)]
    else:
        method = "sandwich" if analysis.robust else "laplace" if bayesian else "information"
        intervals = wald_intervals(found, model, peaks, level)
        together = _jointly_from_roots(found, peaks, level) if jointly else []
    intervals = intervals.without(fits.failed)
    covariance, differences = (together[0], Differences(*together[1:])) if jointly else (None, None)
    if not bayesian and (second := _other_groupings(solution)):
        members, others = second
        disputed[members], theirs = True, assess(others, level, jointly)
        intervals.widen(members, cast(Intervals, theirs.intervals))
        if differences and theirs.differences:
            differences.lower[members] = np.fmin(
                differences.lower[members], theirs.differences.lower
            )
            differences.upper[members] = np.fmax(
                differences.upper[members], theirs.differences.upper
            )
    if (dropped := solution.scaling.dropped) is not None:
        for kind in (intervals.standard_error, intervals.lower, intervals.upper):
            kind.coefficients[:, :, dropped] = np.nan
    description = INTERVAL_METHODS[method]
    if method == "information" and model.family.discrete:  # no variance is estimated
        description = "From the observed information."
    return Uncertainty(
        method, description, intervals, error, unmixed, disputed, resting, covariance, differences
    )


def reported_intervals(fits: Fits, level: float) -> Intervals | None:
    """Return the confidence limits that a user's own fitter reported, or None if it gave none.

    Their standard errors are NaN, since a fitter reports only limits.
    """
    if (limits := fits.reported_limits()) is None:
        return None
    return Intervals(level, limits[0].mapped(lambda values: np.nan * values), *limits)


def coefficient_differences(coefficients: Floats) -> Floats:
    """Return the differences of the coefficients (B, J, ...) in each pair of components.

    The pairs (1, 2), (1, 3), ... lie along the second axis, each as the first less the second.
    """
    first, second = np.triu_indices(coefficients.shape[1], 1)
    return coefficients[:, first] - coefficients[:, second]


def _penalties(solution: Solution, inner: Scaling) -> Floats | None:
    """Return the precision (B, J, q, q) that a method's penalty adds to its coefficients.

    Ridge adds k / σ². A sparse method adds a huge precision to each coefficient that it set to
    zero. Other methods give None. `inner` is the further scaling on which the information is
    computed.
    """
    fits, basis = solution.scaled, cast(Floats, inner.basis)
    if (method := solution.analysis.method).is_sparse:
        return KNOWN**2 * (fits.coefficients == 0)[..., None] * np.eye(basis.shape[2])
    if not method.k_adds_curvature:
        return None
    shrunk = basis[:, int(method.spares_intercept(solution.scaling, solution.model)) :]
    precisions = fits.k / fits.variances * inner.unit[:, None] ** 2
    return precisions[:, :, None, None] * (shrunk.mT @ shrunk)[:, None]


def _jointly_from_draws(draws: Mixtures, level: float) -> list[Floats]:
    flat = np.hstack([values.reshape(len(draws), -1) for values in draws.blocks().values()])
    gaps = coefficient_differences(draws.coefficients)
    limits = np.quantile(gaps, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return [np.cov(flat, rowvar=False), gaps.std(axis=0, ddof=1), *limits]


def _jointly_from_roots(found: Approximation, peaks: Fits, level: float) -> list[Floats]:
    roots = natural_roots(found, peaks)
    flat = np.hstack([root.reshape(len(root), -1, root.shape[-1]) for root in roots.values()])
    errors = np.linalg.norm(coefficient_differences(roots["coefficients"]), axis=-1)
    first, second = np.triu_indices(found.df.shape[1], 1)
    df = np.minimum(found.df[:, first], found.df[:, second])
    reach = special.stdtrit(df, (1 + level) / 2)[:, :, None] * errors
    gaps = coefficient_differences(peaks.coefficients)
    return [flat @ flat.mT, errors, gaps - reach, gaps + reach]


def _other_groupings(solution: Solution) -> tuple[Integers, Solution] | None:
    """Find the samples whose rows empirical Bayes divides among the components unlike ML.

    Returns their indices and their empirical Bayes fits, relabelled to match ML's components, or
    None if there are no such samples.

    Where the components overlap, ML's highest maximum is often a chance pattern in a few rows. Its
    curvature then promises a precision that the data do not have. Empirical Bayes is seldom misled
    in that way.
    """
    asked, J = np.flatnonzero(~solution.scaled.failed), solution.model.J
    if J == 1 or solution.samples.stated_rows > SEARCH_ROWS or not asked.size:
        return None
    samples, ours = solution.samples[asked], solution.responsibilities[asked]
    analysis = replace(solution.analysis.by_empirical_bayes(), starts=DEFAULT_STARTS, trim=0.0)
    others, counts = Solver(samples).solve(analysis, J), samples.frequency_weights[:, None]
    others = others.reordered(cheapest_order(-(ours * counts) @ others.responsibilities.mT))
    both, either = (
        (pick(ours, others.responsibilities) * counts).sum(axis=2)
        for pick in (np.minimum, np.maximum)
    )
    differ = np.flatnonzero((both < LEAST_SHARED * either).any(axis=1) & ~others.scaled.failed)
    return (asked[differ], others[differ]) if differ.size else None
