"""`eb` against a slow version of its derivation in docs/eb.md, and what it promises."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from benchmarks.known_truths import paper_design
from mixliu_cli.api import run_study
from mixliu_cli.engine import Mixtures, Model, Rules, Samples, Status
from mixliu_cli.engine.em import run
from mixliu_cli.engine.empirical_bayes import prior
from mixliu_cli.engine.scaling import Scale, Scaling
from tests.engine.samples import (
    EB,
    ML,
    estimate,
    make_samples,
    matched,
    solve,
)
from tests.small_studies import SMALL, small

SHAPE, RATE, WEIGHT_COUNT, VARIANCE_COUNT, INTERCEPT_VARIANCE = 1, 2, 1, 4, 25
GAMMAS = np.linspace(-1.5, 1.5, 9)


def slow_eb(X, y, weights, lines, variances, intercept):
    """On a standardised sample, without turning to the principal axes. Yields each iterate."""
    (n, q), J = X.shape, len(weights)
    slopes = slice(int(intercept), q)
    lam, U = np.linalg.eigh(X[:, slopes].T @ X[:, slopes] / n)
    shapes = [U @ np.diag(np.sum(lam ** (1 + g)) / lam**g) @ U.T for g in GAMMAS]
    covariances = np.array([1e-16 * np.eye(q)] * J)
    tau = None
    while True:
        spread = np.einsum("ia,jab,ib->ij", X, covariances, X)
        squares = (y[:, None] - X @ lines.T) ** 2 + spread
        if tau is not None:
            from_prior = VARIANCE_COUNT / np.mean(1 / variances)
            variances = ((tau * squares).sum(axis=0) + from_prior) / (
                tau.sum(axis=0) + VARIANCE_COUNT
            )

        moments = lines.T @ lines + covariances.sum(axis=0)
        shape = SHAPE + J * len(lam) / 2
        rates = np.array([RATE + np.trace(C @ moments[slopes, slopes]) / 2 for C in shapes])
        evidence = J / 2 * np.linalg.slogdet(shapes)[1] - shape * np.log(rates)
        evidence -= (GAMMAS / 0.75) ** 2 / 2
        precision = np.eye(q) / INTERCEPT_VARIANCE
        precision[slopes, slopes] = np.tensordot(softmax(evidence) * shape / rates, shapes, 1)

        joint = np.log(weights / np.sqrt(2 * np.pi * variances)) - squares / (2 * variances)
        bound = (
            logsumexp(joint, axis=1).sum()
            + logsumexp(evidence)
            - intercept * moments[0, 0] / (2 * INTERCEPT_VARIANCE)
            + np.linalg.slogdet(covariances)[1].sum() / 2
            + WEIGHT_COUNT * np.log(weights).sum()
            - VARIANCE_COUNT / 2 * np.log(variances * np.mean(1 / variances)).sum()
        )
        yield weights, lines, variances, bound

        tau = softmax(joint, axis=1)
        weights = (tau.sum(axis=0) + WEIGHT_COUNT) / (n + J * WEIGHT_COUNT)
        scaled = tau / variances
        covariances = np.linalg.inv(np.einsum("ij,ia,ib->jab", scaled, X, X) + precision)
        lines = np.einsum("jab,ij,ib,i->ja", covariances, scaled, X, y)


def standardised(X, y, intercept):
    table = np.column_stack([X[:, int(intercept) :], y])
    table = table - intercept * table.mean(axis=0)
    table /= np.sqrt((table**2).mean(axis=0))
    return np.column_stack([X[:, : int(intercept)], table[:, :-1]]), table[:, -1]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(("J", "p", "n"), [(2, 4, 60), (3, 2, 90), (1, 5, 20), (4, 3, 401)])
def test_each_iterate_equals_the_slow_way_and_the_bound_rises(J, p, n, intercept):
    samples, _ = make_samples(count=1, n=n, J=J, p=p)
    X, y = standardised(samples.design[0], samples.response[0], intercept)
    lines = np.random.default_rng(0).normal(scale=0.3, size=(J, p + 1))
    axes = Scaling.of(samples, Model(J, intercept), Scale("principal"))
    rotation = np.linalg.lstsq(X, axes.samples.design[0])[0]
    start = Mixtures.repeated(np.full(J, 1 / J), lines @ rotation, np.ones(J))

    bounds = []
    slow = slow_eb(X, y, np.full(J, 1 / J), lines, np.ones(J), intercept)
    for iteration, (weights, lines, variances, bound) in zip(range(25), slow, strict=False):
        rules = Rules(tolerance=0, max_iterations=iteration)
        fits = run(axes.samples, Model(J), start, prior(axes, Model(J)), "em", rules)
        np.testing.assert_allclose(fits.weights[0], weights, rtol=1e-8)
        np.testing.assert_allclose(fits.coefficients[0] @ rotation.T, lines, atol=1e-8)
        np.testing.assert_allclose(fits.variances[0], variances, rtol=1e-8)
        assert fits.objective[0] == pytest.approx(bound, abs=1e-7)
        bounds.append(bound)
    assert (np.diff(bounds) > -1e-9).all()


def test_units_and_origins_do_not_matter():
    samples, _ = make_samples()
    design = samples.design * [1, 1e4, 1e-3, 7] + [0, 5e4, -1, 0]
    moved = Samples(design, 300 * samples.response + 1e4, samples.keys)
    (plain,), (other,) = (
        estimate(s, Model(2), [EB], Rules(tolerance=1e-12)) for s in (samples, moved)
    )
    expected = 300 * plain.mean(samples) + 1e4
    np.testing.assert_allclose(other.mean(moved), expected, rtol=1e-6)


def test_it_reaches_the_truth_in_a_large_sample():
    samples, truth = make_samples(count=2, n=40_000, J=3, rho=0.5, offset=0)
    (fits,) = estimate(samples, Model(3), [EB])
    fits = matched(fits, truth.coefficients[0])
    assert (fits.status == Status.CONVERGED).all()
    np.testing.assert_allclose(fits.coefficients, truth.coefficients, atol=0.07)
    np.testing.assert_allclose(fits.variances, 1, atol=0.07)


def test_it_never_sees_the_start(tmp_path):
    rows = [
        run_study(small(methods="eb", start=start), tmp_path / str(i), jobs=1).replicates
        for i, start in enumerate([SMALL["start"], SMALL["truth"], None])
    ]
    assert set(rows[0].algorithm) == {"em"}
    assert list(rows[0].sse_beta) == list(rows[1].sse_beta) == list(rows[2].sse_beta)


def test_it_has_a_shorter_tail_than_the_papers_choice_under_strong_collinearity(tmp_path):
    start = {"weights": [0.5, 0.5], "variances": [1, 2]}
    start["coefficients"] = [[3, 5, 6, 7, 8], [1, 1, 0, -1, -3]]
    config = {"J": 2, "p": 4, "n": 60, "rho": 0.99, "replicates": 500, "folds": 0, "start": start}
    config |= {"methods": ["lt-hkp", "eb"], "algorithms": "cem"}
    summary = run_study(config, tmp_path, jobs=1).summary
    upper = summary[summary.measure == "sse_beta"].set_index("method").upper
    assert upper["eb"] < 0.75 * upper["lt-hkp"]


def test_unequal_weights_are_estimated_nearly_as_well_as_by_ml():
    design = paper_design(2, 100, 0.9)
    design.truth.weights[0] = 0.9, 0.1
    both = estimate(design.draw(0, 300), Model(2), [EB, ML])
    eb, ml = (np.median((fits.weights.max(axis=1) - 0.9) ** 2) for fits in both)
    assert eb < 1.5 * ml


@pytest.mark.parametrize("J", [1, 2])
@pytest.mark.parametrize("p", [29, 45])
def test_with_no_more_rows_than_coefficients_the_prior_still_holds_the_fit(J, p):
    samples, _ = make_samples(count=6, n=30, J=J, p=p)
    fits = solve(samples, Model(J), EB).fits
    assert not fits.failed.any()
    assert (fits.variances > 1e-4 * samples.response.var(axis=1, keepdims=True)).all()
