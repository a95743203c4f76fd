"""Users' rules for k, against the built-in methods that they copy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixliu_cli.engine import ALGORITHMS, Model, Rules, Status
from mixliu_cli.plugins.rules import UserRule
from tests.engine.samples import (
    both_protocols,
    estimate,
    make_samples,
    named,
)

ESTIMATES = ("weights", "coefficients", "variances", "k", "iterations", "status")


def hkb(step, fit):
    beta = getattr(step, f"{fit}_coefficients")
    return len(beta) * getattr(step, f"{fit}_variance") / (beta @ beta)


COPIES = {
    named("ridge", "kibria-gm"): lambda s: s.ml_variance / np.exp(np.log(s.ml_canonical**2).mean()),
    named("ridge", "hkb"): lambda s: (np.full(len(s.ml_gram), hkb(s, "ml")), 0),
    named("lt-hkp"): lambda s: (hkb(s, "ridge"), None),
    named("lt-hkp", 0.7, 0.3): lambda s: np.array([0.7, 0.3]),
    named("lt-itr", d=0.1): lambda s: (
        max(0, (s.eigenvalues[0] - 100 * s.eigenvalues[-1]) / 99),
        0.1,
    ),
}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("method", COPIES, ids=lambda method: f"{method.name}-{method.k}")
def test_a_copy_of_a_built_in_method_gets_its_numbers_and_its_draws(method, algorithm):
    samples, start = make_samples(count=9, rho=0.99)
    estimators = [(method, algorithm), (UserRule(COPIES[method]), algorithm)]
    built_in, copy = estimate(samples, Model(2), estimators, Rules(max_iterations=20), start=start)
    for name in ESTIMATES:
        assert_allclose(getattr(copy, name), getattr(built_in, name), 1e-7, err_msg=name)


def test_a_rule_on_finished_fits_is_called_once_for_each_component():
    samples, start = make_samples(count=5)
    calls = []
    rule = UserRule(lambda step: calls.append(step.ml_size) or 1.0)
    (fits,) = estimate(samples, Model(2), [(rule, "em")], start=start)
    assert fits.iterations.min() > 2
    assert_allclose(np.reshape(calls, (5, 2)).sum(axis=1), 60)


@both_protocols
@pytest.mark.parametrize("n", [30, 410])
@pytest.mark.parametrize("each_step", [False, True])
def test_a_k_for_each_axis_is_generalised_ridge(each_step, n, rules):
    samples, _ = make_samples(count=3, n=n, J=1)

    def rule(step):
        return step.ml_variance / step.ml_canonical**2 + (each_step and 0 * step.size), 0

    (fits,) = estimate(samples, Model(1), [(UserRule(rule), "em")], rules)
    for X, y, found in zip(samples.design, samples.response, fits.coefficients, strict=True):
        beta, squares, *_ = np.linalg.lstsq(X, y)
        lam, U = np.linalg.eigh(X.T @ X)
        k = squares / (n - 4) / (U.T @ beta) ** 2
        assert_allclose(found[0], U @ (lam / (lam + k) * (U.T @ beta)), 1e-8)


def test_fits_of_different_forms_in_one_batch_keep_their_places():
    samples, start = make_samples(count=12)

    def rule(step):
        return [lambda: 1.0, lambda: (2.0, None), lambda: step.size / 10, lambda: "k"][
            int(1000 * step.ml_gram[0, 0] * (60 - step.ml_size)) % 4
        ]()

    def fit(places):
        estimators = [(UserRule(rule), "sem")]
        return estimate(
            samples[places], Model(2), estimators, Rules(max_iterations=5), start=start[places]
        )[0]

    together = fit(np.arange(12))
    assert 0 < (together.status == Status.PLUGIN_ERROR).sum() < 12
    assert_allclose(together.coefficients, [fit([i]).coefficients[0] for i in range(12)], 1e-12)


@both_protocols
@pytest.mark.parametrize("answer", [-50, (-50, 0), (-50, None), (np.ones(3), 0), (np.ones(4), 1)])
def test_a_rule_that_cannot_step_has_no_estimates(answer, rules, caplog):
    samples, _ = make_samples(count=3)
    (fits,) = estimate(samples, Model(2), [(UserRule(lambda s: answer), "em")], rules)
    assert (fits.status == Status.PLUGIN_ERROR).all()
    assert np.isnan(fits.coefficients).all()
