"""The priors of `eb`, on the principal axes of a standardised sample. docs/eb.md derives them."""

import numpy as np

from mixliu_cli.engine.em import Rules, Shrinkage, run
from mixliu_cli.engine.kernels.state import PENALTY_FROM_PRIOR, Hyperprior
from mixliu_cli.engine.parameters import Fits, Model
from mixliu_cli.engine.samples import Floats
from mixliu_cli.engine.scaling import Scaling

# The prior variance along an axis with eigenvalue λ is proportional to λ^γ.
EXPONENTS = np.linspace(-1.5, 1.5, 9)
EXPONENT_DEVIATION = 0.75  # about γ = 0, which favours no direction
# Among maxima, one with a tiny component is seldom the true one, so the search leans harder
# towards equal weights than the estimate does.
SEARCH_WEIGHT_COUNT = 5.0
# A prior that steadies an estimate also biases it, and an interval made with that prior misses
# whatever the prior finds unlikely. So intervals have γ = 0, and these pseudo-counts.
INTERVAL_WEIGHT_COUNT = INTERVAL_VARIANCE_COUNT = 2.0


def prior(axes: Scaling, model: Model, exponents: Floats = EXPONENTS, **counts: float) -> Shrinkage:
    """Make one shape for each γ, scaled so that s is the variance of a typical component's line.

    `counts` replace the hyperprior's pseudo-counts.
    """
    assert axes.eigenvalues is not None
    size, _, q = axes.samples.design.shape
    eigenvalues = axes.eigenvalues[:, None]
    variances = np.exp(np.log(eigenvalues) * exponents[:, None])
    shapes = np.zeros((size, len(exponents), q))
    slopes = (eigenvalues * variances).sum(axis=2, keepdims=True) / variances
    shapes[:, :, q - slopes.shape[2] :] = slopes
    log_determinants = np.log(slopes).sum(axis=2)
    return Shrinkage(
        PENALTY_FROM_PRIOR,
        prior_shapes=shapes,
        prior_log_weights=exponents_log_prior(exponents) + 0.5 * model.J * log_determinants,
        hyperprior=hyperprior_of(model)._replace(**counts),
    )


def exponents_log_prior(exponents: Floats = EXPONENTS) -> Floats:
    """Return the log prior of each γ, up to a constant."""
    return -0.5 * (exponents / EXPONENT_DEVIATION) ** 2


def hyperprior_of(model: Model) -> Hyperprior:
    """Return the constants of the priors for this model's family."""
    return Hyperprior(intercept_precision=model.family.intercept_precision)


def under_interval_priors(axes: Scaling, model: Model, fits: Fits) -> Fits:
    """Refit `eb` under the intervals' weaker priors. A fit that fails stays as it was."""
    counts = {"weight_count": INTERVAL_WEIGHT_COUNT, "variance_count": INTERVAL_VARIANCE_COUNT}
    weaker = prior(axes, model, np.zeros(1), **counts)
    moved = run(axes.samples, model, fits, weaker, "em", Rules(tolerance=1e-3))
    moved[moved.failed] = fits[moved.failed]
    return moved
