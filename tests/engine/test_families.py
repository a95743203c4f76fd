"""Families, groups, frequencies and weights that follow covariates, in the compiled loop."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from statsmodels.miscmodels.tmodel import TLinearModel

from mixliu_cli.engine import ALGORITHMS, FAMILIES, Mixtures, Model, Rules, Samples, Status
from mixliu_cli.engine.families import find_family
from mixliu_cli.errors import OptionError
from tests.engine import reference
from tests.engine.samples import (
    ALL_FAMILIES,
    EB,
    ML,
    TIGHT,
    assert_identical,
    estimate,
    every_family,
    make_family_samples,
    matched,
    named,
)


def law_of(samples, model, i):
    exposure = 1.0 if samples.exposure is None else samples.exposure[i, :, None]
    groups = None if samples.groups is None else samples.groups[i]
    return reference.Law(model.family.name, model.df, exposure, groups, model.equal_variances)


@pytest.mark.parametrize("family", ["gaussian", "t", "poisson", "binomial"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("n", "J", "group_size", "equal_variances"),
    [(80, 2, 1, False), (121, 3, 4, False), (403, 2, 1, True)],
)
def test_fits_equal_the_slow_reference(family, algorithm, n, J, group_size, equal_variances):
    samples, model, start = make_family_samples(family, 2, n, J, group_size)
    model = replace(model, equal_variances=equal_variances and not model.family.discrete)
    rules = Rules(max_iterations=8)
    methods = [named(name) for name in ("ml", "ridge", "lt-hkp", "lt-itr")]
    fitted = estimate(samples, model, [(m, algorithm) for m in methods], rules, start=start)
    for method, fits in zip(methods, fitted, strict=True):
        for i, key in enumerate(samples.keys):
            first = (start.weights[i], start.coefficients[i], start.variances[i])
            data, law = (samples.design[i], samples.response[i]), law_of(samples, model, i)
            slow = reference.fit(*data, first, method, algorithm, rules, key, law)
            assert (fits.status[i], fits.iterations[i]) == (slow.status, slow.iterations)
            for name in ("weights", "coefficients", "variances", "k", "d", "log_likelihood"):
                assert_allclose(getattr(fits, name)[i], getattr(slow, name), 1e-7, 1e-9)
        assert_allclose(fits.log_density(samples).sum(axis=1), fits.log_likelihood, 1e-11)


@every_family
@pytest.mark.parametrize("group_size", [1, 4])
def test_a_frequency_counts_as_that_many_copies(family, group_size):
    samples, model, start = make_family_samples(family, 1, group_size=group_size)
    model = replace(model, df=None)
    copies = np.random.default_rng(1).integers(0, 4, samples.response.shape)
    weighted = replace(samples, frequencies=copies.astype(float))
    repeated = samples.rows(np.repeat(np.arange(copies.size), copies[0]))
    one, other = (estimate(s, model, [ML], TIGHT, start=start)[0] for s in (weighted, repeated))
    for name, array in one.arrays().items():
        if name != "iterations":
            assert_allclose(array, getattr(other, name), 1e-6, 1e-8, err_msg=name)


@every_family
def test_the_order_of_a_groups_rows_does_not_matter(family):
    samples, model, start = make_family_samples(family, group_size=4)
    shuffled = samples.rows(np.random.default_rng(1).permutation(80))
    one, other = (estimate(s, model, [ML], TIGHT, start=start)[0] for s in (samples, shuffled))
    assert_allclose(one.coefficients, other.coefficients, atol=1e-6)


@every_family
@pytest.mark.parametrize(
    ("n", "J", "group_size", "gated"),
    [(150, 3, 1, True), (160, 2, 2, True), (405, 2, 1, True), (122, 2, 1, False)],
)
def test_no_optimiser_of_the_slow_likelihood_improves_a_fit(family, n, J, group_size, gated):
    samples, model, start = make_family_samples(family, 1, n, J, group_size)
    if gated:
        groups = np.arange(n) if samples.groups is None else samples.groups[0]
        samples = replace(samples, weight_design=samples.design[:, groups.searchsorted(groups), :2])
    (fits,) = estimate(samples, replace(model, df=None), [ML], TIGHT, start=start)
    names = ["coefficients", "weight_coefficients" if gated else "weights", *model.family.blocks]

    def loss(steps):
        moved, ends = {}, np.cumsum([getattr(fits, name).size for name in names])
        for name, step in zip(names, np.split(steps, ends), strict=False):
            values = getattr(fits, name)
            step = step.reshape(values.shape)
            moved[name] = values + step if "coefficients" in name else values * np.exp(step)
        mixture = replace(fits, **moved)
        mixture = replace(mixture, weights=mixture.weights / mixture.weights.sum())
        return -reference.log_likelihood(samples, mixture)

    still = np.zeros(sum(getattr(fits, name).size for name in names))
    assert fits.status[0] == Status.CONVERGED
    assert -loss(still) == pytest.approx(fits.log_likelihood[0], abs=1e-6)
    assert fits.log_density(samples).sum() == pytest.approx(fits.log_likelihood[0], abs=1e-6)
    assert minimize(loss, still, options={"maxiter": 2}).fun > loss(still) - 1e-6
    assert not gated or (fits.weight_coefficients[0, 0] == 0).all()


IN_R = """
rows <- read.csv(commandArgs(TRUE))
if (is.null(rows$group)) {
  fit <- MASS::glm.nb(y ~ a + b + offset(log(exposure)), rows, epsilon = 1e-13, maxit = 200)
  found <- c(coef(fit), 1 / fit$theta, logLik(fit))
} else {
  closely <- nlme::lmeControl(msTol = 1e-14, tolerance = 1e-12, niterEM = 500)
  fit <- nlme::lme(y ~ a + b, rows, ~ 1 | group, method = "ML", control = closely)
  found <- c(nlme::fixef(fit), fit$sigma^2, nlme::getVarCov(fit), logLik(fit))
}
cat(format(found, digits = 15))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("family", ["negbin", "random intercept"])
@pytest.mark.parametrize("n", [150, 1001])
def test_one_component_equals_glm_nb_and_lme(family, n, tmp_path):
    sample, model, _ = make_family_samples(family, 1, n, J=1)
    sample = sample.subset(np.flatnonzero(np.arange(n) % 7))  # so that groups differ in size
    columns = {"y": sample.response, "exposure": sample.exposure, "group": sample.groups}
    columns |= {"a": sample.design[:, :, 1], "b": sample.design[:, :, 2]}
    rows = pd.DataFrame({name: each[0] for name, each in columns.items() if each is not None})
    rows.to_csv(tmp_path / "rows.csv")
    (tmp_path / "fit.R").write_text(IN_R)
    printed = subprocess.check_output(["Rscript", "fit.R", "rows.csv"], cwd=tmp_path, text=True)
    (fit,) = estimate(sample, model, [ML], TIGHT)
    names = ["coefficients", *model.family.blocks, "log_likelihood"]
    ours = np.concatenate([getattr(fit, name).ravel() for name in names])
    assert_allclose(ours, np.array(printed.split(), float), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "simpler"), [("negbin", "poisson"), ("random intercept", "gaussian")]
)
def test_with_nothing_to_explain_the_extra_parameter_goes_to_zero(family, simpler):
    samples, model, _ = make_family_samples(simpler, 20, J=1, group_size=4)
    (plain,) = estimate(samples, model, [ML], TIGHT)
    (fits,) = estimate(samples, replace(model, family=ALL_FAMILIES[family]), [ML], TIGHT)
    at_zero = getattr(fits, fits.family.blocks[-1])[:, 0] < 1e-7
    assert 4 < at_zero.sum() < 20
    assert (fits.status == Status.CONVERGED).all()
    assert (fits.log_likelihood > plain.log_likelihood - 1e-4).all()
    assert_allclose(fits.coefficients[at_zero], plain.coefficients[at_zero], atol=1e-6)


def test_an_unknown_family_raises():
    with pytest.raises(OptionError, match="Did you mean 'poisson'"):
        find_family("poison")


@every_family
def test_a_fit_does_not_depend_on_its_neighbours(family):
    samples, model, start = make_family_samples(family, 11, group_size=2)
    model = replace(model, df=None)
    estimators = [(named("ridge"), "sem")]
    (together,) = estimate(samples, model, estimators, start=start)
    for i in (0, 9):
        assert_identical(
            together[[i]], estimate(samples[[i]], model, estimators, start=start[[i]])[0]
        )


@pytest.mark.parametrize("family", ["poisson", "binomial", "negbin"])
@pytest.mark.parametrize("intercept", [-30, 30])
def test_counts_come_back_from_a_wild_start(family, intercept):
    samples, model, start = make_family_samples(family, 1, J=1)
    wild = Mixtures.repeated([1], [[intercept, 3, -3]], [1], family=model.family)
    near, far = (estimate(samples, model, [ML], TIGHT, start=s)[0] for s in (start, wild))
    assert_allclose(far.coefficients, near.coefficients, atol=1e-7)


@every_family
def test_quantiles_and_distribution_functions_are_scipys(family):
    samples, model, truth = make_family_samples(family, 1, J=1)
    at = truth.components(samples)
    lines, mean, scale = at.predictors, truth.means(samples), np.sqrt(at.variances)
    law = {
        "gaussian": lambda: stats.norm(lines, scale),
        "t": lambda: stats.t(4, lines, scale),
        "poisson": lambda: stats.poisson(mean),
        "binomial": lambda: stats.binom(at.exposure, mean / at.exposure),
        "negbin": lambda: stats.nbinom(20, 20 / (20 + mean)),
        "random intercept": lambda: stats.norm(lines, np.sqrt(0.2 + 0.1)),
    }[family]()
    levels = np.linspace(1e-4, 1 - 1e-4, 80)
    assert_allclose(model.family.quantile(levels, at), law.ppf(levels), 1e-8)
    assert_allclose(model.family.cdf(samples.response, at), law.cdf(samples.response))


def counts(family, response, **extras):
    x = np.linspace(-1, 1, len(response))
    design = np.column_stack([np.ones_like(x), x])[None]
    samples = Samples(design, np.array([response], float), np.array([1], np.uint64), **extras)
    return samples, FAMILIES[family]


@pytest.mark.parametrize(
    ("family", "response", "lines"),
    [
        ("binomial", [0] * 20 + [1] * 20, [[0, 0]]),
        ("binomial", [1] * 40, [[0, 0]]),
        ("poisson", [0] * 40, [[0, 0]]),
        ("poisson", [0, 50, 0, 60, 0, 45] * 8, [[-1, 0], [4, 0]]),
    ],
)
def test_separation_gives_its_status_and_finite_estimates(family, response, lines):
    samples, family = counts(family, response)
    J = len(lines)
    start = Mixtures.repeated(np.full(J, 1 / J), lines, np.ones(J), family=family)
    estimators = [ML, (named("ridge", 1.0), "em"), EB]
    ml, ridge, eb = estimate(samples, Model(J, family=family), estimators, start=start)
    assert ml.status[0] == Status.SEPARATED
    assert not ridge.failed[0]
    assert not eb.failed[0]
    assert all(np.isfinite(array).all() for array in ml.arrays().values())


def test_covariates_that_part_the_components_are_a_separation_too():
    samples, _ = counts("gaussian", np.repeat([0, 50], 20) + np.tile([-1, 1], 20))
    samples = replace(samples, weight_design=samples.design)
    start = Mixtures.repeated([0.5, 0.5], [[0, 0], [50, 0]], [1, 1])
    assert estimate(samples, Model(2), [ML], start=start)[0].status[0] == Status.SEPARATED


def test_huge_counts_do_not_overflow():
    samples, family = counts("poisson", np.round(1e15 * np.exp(np.linspace(-1, 1, 40))))
    start = Mixtures.repeated([1], [[0, 0]], [1], family=family)
    (fits,) = estimate(samples, Model(1, family=family), [ML], start=start)
    assert_allclose(fits.coefficients[0, 0], [np.log(1e15), 1], 1e-9)


@every_family
def test_eb_reaches_the_truth_in_a_large_sample(family):
    samples, model, truth = make_family_samples(family, 1, 8000, group_size=2, rho=0.3)
    (fits,) = estimate(samples, model, [EB], starts=8)
    fits = matched(fits, truth.coefficients[0])
    assert_allclose(fits.coefficients, truth.coefficients, atol=0.05)


@every_family
def test_eb_counts_frequencies_as_copies(family):
    samples, model, _ = make_family_samples(family, 1, J=1)
    copies = np.random.default_rng(1).integers(0, 4, samples.response.shape)
    weighted = replace(samples, frequencies=copies.astype(float))
    repeated = samples.rows(np.repeat(np.arange(copies.size), copies[0]))
    one, other = (estimate(s, model, [EB], TIGHT)[0] for s in (weighted, repeated))
    assert_allclose(one.coefficients, other.coefficients, 1e-7)


def test_one_t_component_equals_statsmodels():
    sample, _, _ = make_family_samples("t", 1, 300, J=1)
    (fit,) = estimate(sample, Model(1, family=FAMILIES["t"]), [ML], TIGHT)
    theirs = TLinearModel(sample.response[0], sample.design[0])
    found = theirs.fit(method="bfgs", gtol=1e-9, disp=False).params
    ours = [*fit.coefficients[0, 0], fit.df[0], np.sqrt(fit.variances[0, 0])]
    assert_allclose(ours, found, 1e-4)
