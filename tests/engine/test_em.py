"""The compiled engine against the slow reference, the lemmas and mixtools."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from mixliu_cli.engine import ALGORITHMS, Mixtures, Model, Rules, Samples, Status
from tests.engine import reference
from tests.engine.samples import (
    ML,
    both_protocols,
    estimate,
    make_samples,
    named,
)

PAPER_METHODS = [named(family) for family in ("ml", "ridge", "lt-hkp", "lt-itr")]
OPEN_CHOICES = [
    named("lt-hkp", pilot="ml"),
    named("lt-itr", pilot="ml"),
    named("ridge", k=0.7),
    named("lt-hkp", k=0.7),
    named("lt-itr", d=-0.2),
    named("lt-hkp", k=0.7, d=0.3),
]


def slow_fits(samples, start, method, algorithm, rules, nudge=0.0):
    for i, key in enumerate(samples.keys):
        own_start = (start.weights[i], start.coefficients[i], start.variances[i])
        X, y = samples.design[i], samples.response[i] * (1 + nudge)
        yield reference.fit(X, y, own_start, method, algorithm, rules, key)


def is_chaotic(*case):
    """Whether the reference disagrees with itself once the response moves by a rounding error.

    The published LT(ITR) step can do that, and then only its first iterates can be compared.
    """
    pairs = zip(slow_fits(*case), slow_fits(*case, nudge=1e-15), strict=True)
    return any(abs(one.weights - other.weights).max() > 1e-6 for one, other in pairs)


def assert_matches_reference(samples, start, method, algorithm, rules):
    if (method.name, rules.liu_update) == ("lt-itr", "shrunk-twice") and is_chaotic(
        samples, start, method, algorithm, rules
    ):
        rules = replace(rules, max_iterations=10)
    (fits,) = estimate(
        samples, Model(start.weights.shape[1]), [(method, algorithm)], rules, start=start
    )
    for i, slow in enumerate(slow_fits(samples, start, method, algorithm, rules)):
        assert (fits.status[i], fits.iterations[i]) == (slow.status, slow.iterations)
        for name in ("weights", "coefficients", "variances", "k", "d", "log_likelihood"):
            np.testing.assert_allclose(
                getattr(fits, name)[i], getattr(slow, name), rtol=1e-7, atol=1e-9, err_msg=name
            )
    return fits


@both_protocols
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("method", PAPER_METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize(("J", "p", "n"), [(2, 4, 60), (3, 2, 100), (1, 7, 30), (2, 1, 403)])
@pytest.mark.slow
def test_the_twelve_fits(J, p, n, method, algorithm, rules):
    samples, start = make_samples(count=10 if J == 2 and n == 60 else 3, n=n, J=J, p=p)
    assert_matches_reference(samples, start, method, algorithm, rules)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("method", PAPER_METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize(("J", "p", "n"), [(2, 10, 200), (3, 20, 600), (2, 50, 1000)])
@pytest.mark.slow
def test_the_twelve_fits_with_many_covariates(J, p, n, method, algorithm):
    samples, start = make_samples(count=2, n=n, J=J, p=p, offset=1 / p)
    assert_matches_reference(samples, start, method, algorithm, Rules(max_iterations=12))


@both_protocols
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("method", OPEN_CHOICES, ids=str)
def test_the_choices_that_the_paper_leaves_open(method, algorithm, rules):
    assert_matches_reference(*make_samples(count=3), method, algorithm, rules)


@both_protocols
@pytest.mark.parametrize("algorithm", ["cem", "sem"])
def test_an_emptied_component_returns_the_protocols_iterate(algorithm, rules):
    samples, start = make_samples(count=12, n=30, J=1, p=1)
    truth = start.coefficients[0, 0] - 0.5
    start = Mixtures.repeated([0.6, 0.4], [truth, truth + 1.5], [1, 1], 12)
    fits = assert_matches_reference(samples, start, named("ridge", k=30.0), algorithm, rules)
    assert ((fits.status == Status.EMPTIED_COMPONENT) & (fits.iterations > 0)).any()


@both_protocols
@pytest.mark.parametrize("noise", [0, 1e-3, 2e-3, 3e-3, 1e-2])
def test_near_singular_steps(noise, rules):
    """The noise levels straddle the published threshold, where traces alone cannot decide."""
    samples, start = make_samples(count=4)
    samples.design[:, :, 3] = samples.design[:, :, 2] + noise * samples.design[:, :, 3]
    rules = replace(rules, max_iterations=8)
    if noise and rules.near_singular == "stop":
        (fits,) = estimate(samples, Model(2), [ML], rules, start=start)
        assert not fits.failed.any()
    else:
        assert_matches_reference(samples, start, named("ml"), "em", rules)


@pytest.mark.parametrize(
    "eigenvalues",
    [[1, 1, 1], [5, 5, 1e-3, 1e-3], [1, 1 + 1e-8, 1 + 2e-8], [1e9, 1, 0], [3, 1e-3], range(1, 41)],
    ids=str,
)
@pytest.mark.parametrize("turned", [False, True])
def test_k_of_lt_itr_for_awkward_spectra(eigenvalues, turned):
    lam = np.array(eigenvalues, dtype=float)
    q, rng = len(lam), np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(q, q)))[0] if turned else np.eye(q)
    samples = Samples((np.sqrt(lam)[:, None] * axes)[None], np.ones((1, q)), np.zeros(1, "u8"))
    start = Mixtures.repeated([1], np.ones((1, q)), [1])
    rules = Rules(negative_k="keep", max_iterations=1)
    (fits,) = estimate(samples, Model(1), [(named("lt-itr", d=0), "em")], rules, start=start)
    if np.ptp(lam) == 0:  # then A + kI is 0, up to rounding
        assert fits.status[0] == Status.SINGULAR or fits.k[0, 0] == pytest.approx(-1)
    else:
        assert fits.k[0, 0] == pytest.approx((lam.max() - 100 * lam.min()) / 99, rel=1e-11)


def test_cem_breaks_ties_at_random():
    samples, start = make_samples(count=4, n=200)
    start.coefficients[:, 1] = start.coefficients[:, 0]
    fits = assert_matches_reference(samples, start, named("ml"), "cem", Rules(max_iterations=1))
    assert (abs(fits.weights - 0.5) < 0.15).all()
    assert len(set(fits.weights[:, 0])) > 1


@pytest.fixture
def one_step():
    """One sample, and the engine's β, k and d after one J = 1 step on it."""
    samples, start = make_samples(count=1, J=1, rho=0.99)

    def step(method):
        (fits,) = estimate(
            samples, Model(1), [(method, "em")], Rules(max_iterations=1), start=start
        )
        return fits

    return samples.design[0], samples.response[0], step


def test_canonical_forms_equal_the_direct_ones(one_step):
    """Lemmas 1, 2, 3 and 5. Weights and partitions only rescale rows, so J = 1 covers them."""
    X, y, step = one_step
    V, singular_values, Ut = np.linalg.svd(X, full_matrices=False)
    k, d = 0.8, 0.3
    alpha_ridge = singular_values * (V.T @ y) / (singular_values**2 + k)
    alpha_liu = (singular_values * (V.T @ y) - d * alpha_ridge) / (singular_values**2 + k)
    np.testing.assert_allclose(step(named("ridge", k=k)).coefficients[0, 0], Ut.T @ alpha_ridge)
    np.testing.assert_allclose(step(named("lt-hkp", k, d)).coefficients[0, 0], Ut.T @ alpha_liu)


@pytest.mark.parametrize("pilot", ["ml", "ridge"])
def test_each_d_of_lemma_4_minimises_the_exact_mse(one_step, pilot):
    X, y, step = one_step
    k, identity = 0.8, np.eye(X.shape[1])
    to_pilot = np.linalg.solve(X.T @ X + (k if pilot == "ridge" else 0) * identity, X.T)
    beta, variance = to_pilot @ y, step(named(pilot)).variances[0, 0]

    def mse(d):
        linear_map = np.linalg.solve(X.T @ X + k * identity, X.T - d * to_pilot)
        return np.sum((linear_map @ X @ beta - beta) ** 2) + variance * np.sum(linear_map**2)

    d = step(named("lt-hkp", k=k, pilot=pilot)).d[0, 0]
    assert d == pytest.approx(minimize_scalar(mse).x, rel=1e-6)


@pytest.mark.parametrize(("name", "rtol"), [("tone", 1e-5), ("no", 1e-5), ("bone", 1e-4)])
def test_ml_by_em_matches_mixtools(reference_data, name, rtol):
    case = json.loads((reference_data / "mixtools_fits.json").read_text())[name]
    table = pd.read_csv(reference_data / case["file"]).assign(one=1.0)
    design = table[["one"] * case["intercept"] + case["covariates"]].to_numpy()
    samples = Samples(design[None], table[case["response"]].to_numpy()[None], np.zeros(1, "u8"))
    rules = Rules(tolerance=1e-12, max_iterations=100_000)
    start = Mixtures.repeated(**case["start"])
    (fits,) = estimate(samples, Model(2), [ML], rules, start=start)
    assert fits.status[0] == Status.CONVERGED
    assert fits.log_likelihood[0] == pytest.approx(case["fit"]["loglik"], abs=1e-8)
    for part in ("weights", "coefficients", "variances"):
        np.testing.assert_allclose(getattr(fits, part)[0], case["fit"][part], rtol=rtol)
