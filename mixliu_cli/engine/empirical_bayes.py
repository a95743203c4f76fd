"""The priors of the empirical Bayes method, `eb`. docs/eb.md derives them.

They are stated for standardised covariates, turned to their principal axes. `prior` gives the
estimates. The search for starting values, the intervals and the choice of the number of components
each use a variation of it.
"""

from dataclasses import replace

import numpy as np

from mixliu_cli.engine.canonical import Canonical
from mixliu_cli.engine.em import Rules, Shrinkage, run
from mixliu_cli.engine.kernels.state import PENALTY_FROM_PRIOR, Hyperprior
from mixliu_cli.engine.parameters import Fits, Model
from mixliu_cli.engine.samples import Floats
from mixliu_cli.engine.scaling import Scaling

# The prior variance along an axis with eigenvalue λ is proportional to λ^γ.
EXPONENTS = np.linspace(-1.5, 1.5, 9)
EXPONENT_DEVIATION = 0.75  # about γ = 0, which favours no direction
WIDE = 5.0  # a prior standard deviation that leaves a standardised coefficient all but free
HYPERPRIOR = Hyperprior(
    scale_shape=1.0, scale_rate=2.0, intercept_precision=WIDE**-2, variance_count=4.0
)
WEIGHT_COUNT = 1.0  # imagined rows in each component
MOST_SEARCH_WEIGHT_COUNT = 5.0
AMPLE_ROWS = 35  # for each coefficient; with so many, the search has the usual count
EVIDENCE_WEIGHT_COUNT = 2.0
INTERVAL_VARIANCE_COUNT = 2.0
FIRM = 1e6  # as the shape and the rate of the scale's prior, this holds the scale at 1
NO_SPREAD = 1e-14  # an axis with less variance than this holds only rounding error


def prior(axes: Scaling, model: Model) -> Shrinkage:
    """Return the M-step that gives the empirical Bayes estimates.

    Along a principal axis with the eigenvalue λ, a coefficient's prior is normal, with a variance
    proportional to s λ^γ. The exponent γ is averaged over a grid. For each γ the variances are
    scaled so that s is the prior variance of a component's fitted values. `axes` holds the samples
    on their principal axes.
    """
    assert axes.eigenvalues is not None
    size, _, q = axes.samples.design.shape
    eigenvalues = axes.eigenvalues[:, None]
    variances = np.exp(np.log(eigenvalues) * EXPONENTS[:, None])
    shapes = np.zeros((size, len(EXPONENTS), q))
    slopes = (eigenvalues * variances).sum(axis=2, keepdims=True) / variances
    shapes[:, :, q - slopes.shape[2] :] = slopes
    log_determinants = np.log(slopes).sum(axis=2)
    return Shrinkage(
        PENALTY_FROM_PRIOR,
        prior_shapes=shapes,
        prior_log_weights=exponents_log_prior() + 0.5 * model.J * log_determinants,
        hyperprior=HYPERPRIOR,
        weight_counts=WEIGHT_COUNT,
    )


def search_prior(axes: Scaling, model: Model) -> Shrinkage:
    """Return the M-step that empirical Bayes uses while it searches for starting values.

    It differs from that of the estimates in its prior on the mixing weights. With few rows for each
    coefficient, a maximum with a tiny component is mostly a chance pattern, so the search leans
    harder towards equal weights. With many rows, that would lose a real small class.
    """
    rows_each = axes.samples.sizes / (model.J * axes.samples.design.shape[2])
    counts = np.clip(WEIGHT_COUNT * AMPLE_ROWS / rows_each, WEIGHT_COUNT, MOST_SEARCH_WEIGHT_COUNT)
    return replace(prior(axes, model), weight_counts=counts)


def evidence_prior(axes: Scaling, model: Model) -> Shrinkage:
    """Return the M-step, with its priors, for computing the Bayesian evidence of a model.

    A prior that is wider than need be costs an estimate little. But the evidence charges each
    component for that width, and would then choose too few components. So these priors are narrower
    than those of the estimates, and describe typical components.
    """
    typical = HYPERPRIOR._replace(intercept_precision=1 / model.family.intercept_variance)
    return replace(prior(axes, model), hyperprior=typical, weight_counts=EVIDENCE_WEIGHT_COUNT)


def interval_prior(precision: Floats) -> Shrinkage:
    """Return the M-step, with its priors, for the intervals of empirical Bayes fits.

    `precision` (B, q) is the fixed prior precision of each coefficient. A prior that steadies an
    estimate also biases it, and an interval made with that prior misses whatever the prior finds
    unlikely. So these priors learn nothing from the data, and are weak.
    """
    return Shrinkage(
        PENALTY_FROM_PRIOR,
        prior_shapes=precision[:, None],
        prior_log_weights=np.zeros((len(precision), 1)),
        hyperprior=Hyperprior(FIRM, FIRM, variance_count=INTERVAL_VARIANCE_COUNT),
        weight_counts=WEIGHT_COUNT,
    )


def exponents_log_prior() -> Floats:
    """Return the log prior, up to a constant, of each exponent γ on the grid `EXPONENTS`.

    Empirical Bayes gives a principal axis with the eigenvalue λ a prior variance proportional to
    λ^γ.
    """
    return -0.5 * (EXPONENTS / EXPONENT_DEVIATION) ** 2


def learned_precision(axes: Scaling, fits: Fits) -> Floats:
    """Return the coefficients' prior precision (B, q) that finished empirical Bayes fits imply.

    The intercept keeps its fixed prior. All slopes get one precision, the inverse of the posterior
    mean of their prior variance.
    """
    assert axes.eigenvalues is not None
    (size, J, q), p = fits.coefficients.shape, axes.eigenvalues.shape[1]
    # A fit keeps its prior only as the mean penalty k, which serves for the coefficients' errors.
    fitted = Canonical(fits, axes.samples)
    on_axes = fits.variances[..., None] / (fitted.eigenvalues + fits.k[..., None])
    errors = (fitted.axes**2 * on_axes[:, :, None]).sum(axis=3)
    moments = (fits.coefficients**2 + errors)[:, :, q - p :].sum(axis=(1, 2))
    rate = HYPERPRIOR.scale_rate / axes.eigenvalues.sum(axis=1) + moments / 2
    precision = np.full((size, q), HYPERPRIOR.intercept_precision)
    precision[:, q - p :] = ((HYPERPRIOR.scale_shape - 1 + J * p / 2) / rate)[:, None]
    return precision


def interval_precision(axes: Scaling) -> Floats:
    """Return the precision (B, q) of the nearly flat prior for empirical Bayes intervals.

    Under it, each principal axis of the covariates, however weak, may move the fitted values by
    `WIDE` standard deviations of the response, as the intercept may. That would leave no bound on
    an axis along which the rows do not vary at all, so such an axis gets the prior of one
    standardised covariate.
    """
    samples = axes.samples
    squares = np.einsum("bn,bnq,bnq->bq", samples.frequency_weights, samples.design, samples.design)
    spread = squares / samples.sizes[:, None]
    return np.where(spread > NO_SPREAD, spread, 1.0) / WIDE**2


def refitted(axes: Scaling, model: Model, fits: Fits, other_prior: Shrinkage) -> Fits:
    """Continue EM from empirical Bayes fits to the nearest posterior mode under another prior."""
    return run(axes.samples, model, fits, other_prior, "em", Rules(tolerance=1e-3))
