"""Standard errors and intervals from a normal approximation to the estimates' distribution.

For ML the covariance is the inverse of the observed information. Empirical Bayes adds the curvature
of its priors, which is Laplace's method. The sandwich estimator puts the scores' variance between
two such inverses. Each interval is made on a scale that keeps its limits possible, so that a weight
stays within 0 and 1 and a variance above 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mixliu_cli.engine.kernels.state import LEAST_DF, MOST_DF
from mixliu_cli.engine.parameters import BLOCKS, Fits, Model
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Samples
from mixliu_cli.engine.scaling import Scaling
from mixliu_cli.engine.uncertainty.information import (
    Information,
    Layout,
    information,
    inverse_root,
    prior_information,
    tied,
)
from mixliu_cli.engine.uncertainty.results import EstimationError, Intervals

LEAST_RESIDUALS = 1.0
KNOWN = 1e12  # the degrees of freedom of a variance that is not estimated

Limits = tuple[Floats, Floats, Floats]  # the standard error, then the lower and the upper limit


@dataclass(frozen=True)
class Approximation:
    """A normal approximation to the sampling error of B fits, in the data's units.

    Each covariance matrix is stored as a square root R, so that the covariance is RR'.
    """

    # For each block, (B, *its shape, P). Variances are on the log scale, and ν as 1/ν.
    roots: dict[str, Floats]
    at_maximum: Booleans  # (B,); elsewhere the roots take the components as known
    inflation: Floats  # (B, J): the small-sample correction of σ²
    variance_df: Floats  # (B, J): how many residuals each variance is worth
    df: Floats  # (B, J): of the t distribution that sets the limits
    weight_df: Floats  # (B, J) or (B, 1): likewise, for the weights
    unit_df: Floats  # (B, J): a component's rows or groups, less those spent on its coefficients
    prior_shares: Floats  # (B, J, q): how much of what is known of a coefficient is the prior's


@np.errstate(all="ignore")
def approximate(
    axes: Scaling,
    model: Model,
    fits: Fits,
    robust: bool,
    *,
    penalties: Floats | None = None,
    precision: Floats | None = None,
) -> Approximation:
    """Compute a normal approximation to the sampling error of each fit.

    Parameters:
        axes: the samples on a well-conditioned scale, with the way back to the data's units.
        fits: one fit for each sample, on that scale.
        robust: whether to use the sandwich estimator.
        penalties: (B, J, q, q), what a ridge or sparse fit adds to its coefficients' information.
        precision: (B, q), the coefficients' prior precision under empirical Bayes, whose other
            priors then count too.
    """
    samples, layout = axes.samples, Layout(model, axes.samples)
    parts, free = information(samples, model, fits, robust), layout.free_parameters()
    size, J, d = parts.complete.shape[:3]
    added = 0.0 if precision is None else prior_information(samples, model, parts, precision)
    q = layout.coefficients.stop
    estimated = np.full((size, J), q)  # coefficients that no penalty holds at zero
    if penalties is not None:
        added = np.zeros_like(parts.complete)
        added[:, :, :q, :, :q] = np.einsum("bjac,jk->bjakc", penalties, np.eye(J))
        estimated -= (penalties.diagonal(axis1=2, axis2=3) >= KNOWN**2).sum(axis=2)
    observed = parts.complete + added - parts.missing

    root, at_maximum = inverse_root(tied(observed, free))
    if (bounded := parts.at_boundary > 0).any():
        # An estimate at its bound is no peak, and the curvature there may have either sign.
        at_bound = bounded & _at_bounds(fits, layout)
        for apart in (at_bound, bounded):
            again = at_bound.any(axis=(1, 2)) if apart is at_bound else ~at_maximum
            matrices = _set_apart(observed, apart, parts.at_boundary)[again]
            root[again], at_maximum[again] = inverse_root(tied(matrices, free))
    root[~at_maximum] = inverse_root(tied((parts.complete + added)[~at_maximum], free))[0]

    def by_component(root: Floats) -> Floats:
        return (free @ root).reshape(size, J, d, -1)

    roots = by_component(root)
    inflation, line_inflation, residuals = _correction(model, parts, roots[:, :, :q], estimated)
    prior_shares = np.zeros(())
    if precision is not None:
        prior_shares = _prior_shares(axes, roots[:, :, :q], precision)
        # The variances of `eb` allow for the coefficients' errors already.
        line_inflation, inflation = line_inflation / inflation, np.ones_like(inflation)
    unit_df = np.fmax(parts.units - np.fmin(_spent_on_units(samples), estimated), LEAST_RESIDUALS)
    if robust:
        middle = root.mT @ tied(parts.score_squares + added, free) @ root
        values, vectors = np.linalg.eigh(np.nan_to_num(middle))
        roots = by_component(root @ vectors * np.sqrt(values.clip(0))[:, None])
    variance_df = np.full((size, J), KNOWN)
    if (at := layout.scalars.get("variances")) is not None:
        variance_df = np.nan_to_num(2 / (_length(roots[:, :, at]) ** 2 * inflation), nan=KNOWN)
        variance_df = np.clip(variance_df, LEAST_RESIDUALS, residuals)
    df = weight_df = variance_df
    if robust or model.family.needs_groups:  # the evidence on β is then that of whole units
        line_inflation, df = np.fmax(parts.units / unit_df, 1), unit_df
        weight_df = unit_df.sum(axis=1, keepdims=True)  # every unit tells of each weight
    roots[:, :, :q] *= np.sqrt(line_inflation)[:, :, None, None]
    by_block = _in_data_units(roots, axes, layout, parts)
    return Approximation(
        by_block, at_maximum, inflation, variance_df, df, weight_df, unit_df, prior_shares
    )


@np.errstate(all="ignore")
def wald_intervals(found: Approximation, model: Model, fits: Fits, level: float) -> Intervals:
    """Return each parameter's standard error and interval, from a normal approximation.

    `fits` are in the data's units. Coefficients get t intervals, mixing weights intervals on the
    logit scale, and variances χ² intervals. A fit that is not at a maximum gets NaN.
    """
    tail = (1 - level) / 2
    multiple, of_weights = (special.stdtrit(df, 1 - tail) for df in (found.df, found.weight_df))
    errors = {name: _length(root) for name, root in found.roots.items()}
    limits = {"weights": _weights(fits.weights, errors.pop("weights"), of_weights)}
    limits["variances"] = (np.nan * fits.variances,) * 3
    for name, error in errors.items():
        estimates = getattr(fits, name)
        if name == "variances":
            unbiased = estimates * found.inflation
            limits[name] = _like_a_variance(unbiased, found.variance_df, tail)
        elif name == "df":
            error, least, most = _symmetric(1 / estimates, error, multiple.min(axis=1))
            lower, upper = 1 / np.clip([most, least], 1 / MOST_DF, 1 / LEAST_DF)
            limits[name] = error * estimates**2, lower, upper
        elif name in model.free_blocks:
            # With the noise that it adds to, such as σ² / m for τ², it is a variance of the units.
            units = found.unit_df + 1
            total = error * np.sqrt(units / 2)
            _, *ends = _like_a_variance(total * units / found.unit_df, found.unit_df, tail)
            lower, upper = (np.fmax(estimates + end - total, 0) for end in ends)
            limits[name] = error, lower, upper
        else:
            limits[name] = _symmetric(estimates, error, multiple[:, :, None])
    return Intervals.of(level, limits).without(~found.at_maximum)


@np.errstate(all="ignore")
def estimation_error(found: Approximation, fits: Fits) -> EstimationError:
    """Extract what prediction intervals need from the normal approximation `found`.

    That is the covariance of each component's coefficients, and its unbiased variance with the
    degrees of freedom.
    """
    roots = np.linalg.qr(found.roots["coefficients"].mT).R.mT
    error = EstimationError(roots, fits.variances * found.inflation, found.variance_df)
    return error.mapped(np.nan_to_num)


def natural_roots(found: Approximation, fits: Fits) -> dict[str, Floats]:
    """Return a square root of the covariance of each kind of parameter, on its natural scale.

    `found` has the variances on the log scale and the degrees of freedom ν as 1/ν. The delta method
    converts those.
    """
    roots = dict(found.roots)
    if "variances" in roots:
        errors = fits.variances * found.inflation * np.sqrt(2 / found.variance_df)
        roots["variances"] = roots["variances"] * (errors / _length(roots["variances"]))[..., None]
    if "df" in roots and fits.df is not None:
        roots["df"] = -roots["df"] * fits.df[:, None] ** 2
    return roots


def _prior_shares(axes: Scaling, roots: Floats, precision: Floats) -> Floats:
    """Return the share of each coefficient's posterior variance that is due to the prior.

    With A the data's information and P the prior's `precision`, the covariance V = (A + P)⁻¹ equals
    VAV + VPV, and the share is that of the second term. `roots` holds square roots of V. The result
    (B, J, q) is for the coefficients in the data's units.
    """
    assert axes.basis is not None
    contrasts = (axes.basis / abs(axes.basis).max(axis=2, keepdims=True))[:, None]
    covariances = contrasts @ roots @ roots.mT
    from_prior = (covariances**2 * precision[:, None, None]).sum(axis=3)
    return from_prior / (covariances * contrasts).sum(axis=3)


def _at_bounds(fits: Fits, layout: Layout) -> Booleans:
    """Mark the estimates that lie at a bound, as (fits, components, parameters).

    These are a dispersion or group variance of about 0, and degrees of freedom so large that the t
    distribution is as good as normal.
    """
    found = np.zeros((*fits.weights.shape, layout.size), dtype=bool)
    for name, at in layout.scalars.items():
        values = getattr(fits, name).reshape(len(fits), -1)
        found[:, :, at] = (
            values > 0.99 * MOST_DF if name == "df" else values < 1e-5 * fits.variances
        )
    return found


def _set_apart(matrices: Floats, apart: Booleans, expected: Floats) -> Floats:
    """Return the information matrices with the parameters marked `apart` made independent.

    Each such parameter's row and column are set to 0, and its diagonal entry to its `expected`
    information. This serves estimates at a bound, whose observed information is not reliable.
    """
    size, tied_in = len(matrices), ~apart.reshape(len(apart), -1)
    flat = matrices.reshape(size, tied_in.shape[1], -1) * tied_in[:, None] * tied_in[:, :, None]
    flat += (expected * apart).reshape(size, -1, 1) * np.eye(tied_in.shape[1])
    return flat.reshape(matrices.shape)


def _spent_on_units(samples: Samples) -> Floats:
    """Count the degrees of freedom (B, 1) that a component's coefficients use up.

    Without groups that is the number of coefficients. With groups, only the coefficients of
    covariates that are constant within every group count, since only they are estimated by
    comparing groups.
    """
    _, n, q = samples.design.shape
    if samples.groups is None:
        return np.full((len(samples), 1), float(q))
    within = samples.design - samples.group_means(samples.design.mT).mT
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(within.mT @ within))
    return np.fmax((eigenvalues < 1e-9 * n).sum(axis=1, keepdims=True), 1.0)


def _in_data_units(
    roots: Floats, axes: Scaling, layout: Layout, parts: Information
) -> dict[str, Floats]:
    assert axes.basis is not None
    logits, unit = roots[:, :, layout.logits], axes.unit[:, None, None]
    found = {
        "weights": np.einsum("bjkr,bkrp->bjp", parts.weight_slopes, logits),
        "coefficients": (axes.basis * unit)[:, None] @ roots[:, :, layout.coefficients],
    }
    for name, at in layout.scalars.items():
        block = BLOCKS[name]
        root = roots[:, :, at] * (unit**block.unit_power if block.scale == "plain" else 1)
        found[name] = root if block.axes else root[:, 0]
    if axes.weight_basis is not None:
        found["weight_coefficients"] = axes.weight_basis[:, None] @ logits
    return found


def _correction(
    model: Model, parts: Information, roots: Floats, q: Integers
) -> tuple[Floats, Floats, Floats]:
    """Return small-sample corrections (B, J) for each component's variance and coefficients.

    The three results are the factor for the variance σ², the factor for the coefficients'
    covariance, and the residual degrees of freedom.

    As in one regression, q coefficients use up q degrees of freedom. A component that overlaps
    another can also choose its rows, and uses up more. That excess counts twice for the covariance,
    since too small a σ² also makes the rows' components look more certain than they are.
    """
    rows = parts.rows
    if "variances" not in model.free_blocks:
        return np.ones_like(rows), np.ones_like(rows), np.full_like(rows, KNOWN)
    spent = ((parts.of_coefficients(roots.shape[2]) @ roots) * roots).sum(axis=(2, 3))
    if model.equal_variances:
        rows, spent, q = (x.sum(axis=1, keepdims=True).repeat(model.J, 1) for x in (rows, spent, q))
    residuals = np.fmax(rows - spent, LEAST_RESIDUALS)
    inflation = np.fmax(rows / residuals, 1)
    return inflation, inflation * np.fmax((rows - q) / residuals, 1), residuals


def _weights(weights: Floats, error: Floats, multiple: Floats) -> Limits:
    """Return the mixing weights' standard errors, with limits made on the logit scale.

    The limits lie `multiple` standard errors either side there, and so stay within 0 and 1.
    """
    odds = np.exp(np.where(error > 0, multiple * error / (weights * (1 - weights)), 0).clip(0, 500))
    lower, upper = (weights / (weights + (1 - weights) * factor) for factor in (odds, 1 / odds))
    return error, lower, upper


def _like_a_variance(unbiased: Floats, df: Floats, tail: float) -> Limits:
    lower, upper = (unbiased * df / special.chdtri(df, above) for above in (tail, 1 - tail))
    return unbiased * np.sqrt(2 / df), lower, upper


def _symmetric(estimates: Floats, error: Floats, multiple: Floats) -> Limits:
    return error, estimates - multiple * error, estimates + multiple * error


def _length(roots: Floats) -> Floats:
    return np.sqrt((roots**2).sum(axis=-1))
