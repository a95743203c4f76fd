"""ML's standard errors, against a numerical Hessian and against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from mixliu_cli.engine import Model, Samples
from mixliu_cli.engine.scaling import Scale, Scaling
from mixliu_cli.engine.uncertainty.information import Layout, information, tied
from mixliu_cli.engine.uncertainty.intervals import assess
from tests.engine.samples import (
    ML,
    TIGHT,
    estimate,
    every_family,
    make_family_samples,
    make_samples,
    solve,
)


def check_against_a_numerical_hessian(sample, model, start=None):
    (fit,) = estimate(sample, model, [ML], TIGHT, start=start)
    axes = Scaling.of(sample, model, Scale("principal"))
    fit, sample, layout = axes.convert(fit), axes.samples, Layout(model, axes.samples)
    logits = fit.weight_coefficients
    logits = np.log(fit.weights / fit.weights[:, :1])[..., None] if logits is None else logits
    free = layout.free_parameters()

    def mixture(steps):
        """The fit, moved on the scales of the information: log σ², 1/ν, and otherwise plain."""
        steps = (free @ steps).reshape(model.J, -1)
        gate, moved = logits + steps[:, layout.logits], {}
        for name, at in layout.scalars.items():
            value, step = getattr(fit, name), steps[:, at]
            on_scale = {"variances": value * np.exp(step), "df": 1 / (1 / value + step[0])}
            moved[name] = on_scale.get(name, value + step)
        return replace(
            fit,
            weights=softmax(gate[:, :, 0], axis=1),
            coefficients=fit.coefficients + steps[:, layout.coefficients],
            weight_coefficients=None if sample.weight_design is None else gate,
            **moved,
        )

    def mean_weights(steps):
        shares = sample.unit_shares[0]
        return (mixture(steps).mixing_probabilities(sample)[0] * shares).sum(axis=1) / shares.sum()

    still, parts = np.zeros(free.shape[1]), information(sample, model, fit)
    hessian = approx_hess3(still, lambda steps: mixture(steps).log_density(sample).sum(), 1e-4)
    expected, found = (
        np.linalg.inv(each) for each in (-hessian, tied(parts.complete - parts.missing, free)[0])
    )
    errors = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(
        *(each / errors / errors[:, None] for each in (found, expected)), atol=2e-4
    )
    of_logits = free.reshape(model.J, layout.size, -1)[:, layout.logits]
    slopes = np.einsum("jkr,krp->jp", parts.weight_slopes[0], of_logits)
    np.testing.assert_allclose(slopes, approx_fprime(still, mean_weights, centered=True), atol=1e-7)


@every_family
@pytest.mark.parametrize("extra", ["plain", "frequencies", "groups", "weight covariates", "equal"])
def test_uncorrected_errors_match_a_numerical_hessian(family, extra):
    sample, model, truth = make_family_samples(family, 1, 240, group_size=1 + (extra == "groups"))
    if extra in ("frequencies", "groups"):
        sample = replace(sample, frequencies=np.arange(240.0)[None] % 3)
    if extra == "weight covariates":
        rows = np.arange(240) // 4 * 4 if model.family.needs_groups else np.arange(240)
        sample = replace(sample, weight_design=sample.design[:, rows, :2])
    model = replace(model, df=None, equal_variances=extra == "equal" and not model.family.discrete)
    check_against_a_numerical_hessian(sample, model, truth)


def test_they_match_it_with_three_components_and_more_rows_than_are_summed_at_a_time():
    sample, start = make_samples(1, 9000, J=3, p=1, offset=0)
    check_against_a_numerical_hessian(sample, Model(3), start)


@pytest.mark.parametrize("name", ["tone", "no"])
def test_they_match_it_on_real_data(reference_data, name):
    x, y = np.loadtxt(reference_data / f"{name}.csv", delimiter=",", skiprows=1, encoding="utf-8").T
    sample = Samples(sm.add_constant(x)[None], y[None], np.ones(1, np.uint64))
    check_against_a_numerical_hessian(sample, Model(2))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_one_component_has_the_errors_of_statsmodels(family):
    sample, model, _ = make_family_samples(family, count=1, J=1)
    sample = replace(sample, frequencies=1 + np.arange(80.0)[None] % 3)
    response, others = sample.response[0], {"freq_weights": sample.frequencies[0]}
    if family == "poisson":
        others["exposure"] = sample.exposure[0]
    if family == "binomial":
        response = np.column_stack([response, sample.exposure[0] - response])
    glm = sm.GLM(response, sample.design[0], getattr(sm.families, family.title())(), **others)
    expected = glm.fit(tol=1e-13, use_t=family == "gaussian")

    found = assess(solve(sample, model, ML, TIGHT), 0.9).intervals
    np.testing.assert_allclose(found.standard_error.coefficients[0, 0], expected.bse, rtol=1e-6)
    limits = np.vstack([found.lower.coefficients[0], found.upper.coefficients[0]])
    np.testing.assert_allclose(limits.T, expected.conf_int(0.1), rtol=1e-6)


def test_one_variance_has_the_textbooks_interval():
    sample, _ = make_samples(1, 20, J=1)
    found = assess(solve(sample, Model(1), ML, TIGHT)).intervals
    expected = sm.OLS(sample.response[0], sample.design[0]).fit().ssr / stats.chi2.ppf(
        [0.975, 0.025], 16
    )
    np.testing.assert_allclose([found.lower.variances[0, 0], found.upper.variances[0, 0]], expected)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("group_size", [1, 4])
def test_one_components_sandwich_is_that_of_statsmodels_but_for_its_correction(family, group_size):
    sample, model, _ = make_family_samples(family, 1, 4000, J=1, group_size=group_size)
    shared = np.random.default_rng(0).integers(3, size=1000).repeat(4)
    sample.response[:] += shared * (sample.design[:, :, 1] > 0)
    others = {} if sample.exposure is None else {"exposure": sample.exposure[0]}
    glm = sm.GLM(
        sample.response[0], sample.design[0], getattr(sm.families, family.title())(), **others
    )
    clusters = {"groups": np.arange(4000) // group_size, "use_correction": False}
    expected = glm.fit(cov_type="cluster", cov_kwds=clusters).bse
    found = assess(solve(sample, model, ML, TIGHT, robust=True))
    assert found.method == "sandwich"
    ratios = found.intervals.standard_error.coefficients[0, 0] / expected
    assert ((ratios >= 1) & (ratios < 1.01)).all()
