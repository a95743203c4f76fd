"""The curvature of `eb`'s priors in Laplace's method, and the check that its chains have mixed."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_hess3

from mixliu_cli.engine import Mixtures, Model
from mixliu_cli.engine.empirical_bayes import INTERVAL_VARIANCE_COUNT, WEIGHT_COUNT
from mixliu_cli.engine.kernels.state import WIDTH
from mixliu_cli.engine.uncertainty import posterior
from mixliu_cli.engine.uncertainty.information import information, prior_information
from tests.engine.samples import make_samples

SEED = 0


def test_laplaces_method_has_the_curvature_of_the_priors_that_the_sampler_draws_from():
    """Each variance has imagined residuals about a common one, so their ratio has an F law."""
    sample, _ = make_samples(count=1, p=1)
    fit = Mixtures.repeated([0.7, 0.3], [[1, 2], [0, -1]], [2, 2])
    precision, counts = np.array([0.3, 5.0]), [INTERVAL_VARIANCE_COUNT] * 2

    def log_prior(flat):
        """A component has its coefficients, the log of its variance, and its weight's logit."""
        lines, logs, logits = np.split(flat.reshape(2, 4), [2, 3], axis=1)
        log_ratio = logs[0, 0] - logs[1, 0]
        return (
            stats.norm.logpdf(lines, scale=precision**-0.5).sum()
            + (stats.f.logpdf(np.exp(log_ratio), *counts) + log_ratio)
            + stats.dirichlet.logpdf(softmax(logits[:, 0]), [WEIGHT_COUNT + 1] * 2)
        )

    at = np.dstack([fit.coefficients, np.log(fit.variances), np.log(fit.weights)]).ravel()
    parts = information(sample, Model(2), fit)
    found = prior_information(sample, Model(2), parts, precision[None]).reshape(8, 8)
    np.testing.assert_allclose(found, -approx_hess3(at, log_prior), atol=1e-5)


@pytest.mark.parametrize("block", ["weights", "coefficients", "variances"])
@pytest.mark.parametrize("fault", ["none", "each chain stays apart", "all chains drift alike"])
def test_r_hat_notices_chains_that_stay_apart_or_are_still_drifting(fault, block):
    sweeps, generator = 250, np.random.default_rng(SEED)
    sweep, chain = np.divmod(np.arange(sweeps * WIDTH), WIDTH)
    shift = {
        "none": 0 * chain,
        "each chain stays apart": 2 * (chain % 2),
        "all chains drift alike": 4 * sweep / sweeps,
    }[fault]
    shapes = {"weights": (2,), "coefficients": (2, 3), "variances": (2,)}
    draws = {name: generator.normal(100, size=(len(chain), *at)) for name, at in shapes.items()}
    draws[block].reshape(len(chain), -1)[:, -1] += shift
    r_hat = posterior._r_hat(Mixtures(**draws))
    assert r_hat < posterior.SETTLED if fault == "none" else r_hat > posterior.MIXED
