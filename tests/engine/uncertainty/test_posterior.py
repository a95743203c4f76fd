"""The Gibbs sampler, against a posterior that is summed over every placing of the rows."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy.special import gammaln, softmax

from benchmarks.coverage import analysis_of, hits, solved
from benchmarks.known_truths import paper_design
from mixliu_cli.engine import Mixtures, Model, Samples
from mixliu_cli.engine.empirical_bayes import INTERVAL_VARIANCE_COUNT, WEIGHT_COUNT
from mixliu_cli.engine.uncertainty import posterior
from mixliu_cli.engine.uncertainty.intervals import assess
from tests.engine.samples import (
    EB,
    make_samples,
    solve,
)


def exact_means(X, y, precision, equal_variances, least_rows):
    """Of Σπ², Σπβ and Σπ log σ², which no labelling alters. The variances are on a grid."""
    (n, q), count = X.shape, WEIGHT_COUNT
    logs = np.linspace(-9, 7, 81)
    prior = -INTERVAL_VARIANCE_COUNT * np.log(np.cosh((logs[:, None] - logs) / 2))
    prior = np.where(np.eye(len(logs)), 0, -np.inf) if equal_variances else prior
    densities, values = [], []
    for placing in product([False, True], repeat=n):
        if not least_rows[0] <= sum(placing) <= n - least_rows[1]:
            continue
        density, value = prior.copy(), np.zeros((*prior.shape, q + 2))
        for rows, axis in ((np.array(placing), 0), (~np.array(placing), 1)):
            size, score = rows.sum(), X[rows].T @ y[rows] / np.exp(logs)[:, None]
            inverse = X[rows].T @ X[rows] / np.exp(logs)[:, None, None] + np.diag(precision)
            lines = np.linalg.solve(inverse, score[..., None])[..., 0]
            misfit = y[rows] @ y[rows] / np.exp(logs) - (lines * score).sum(axis=1)
            term = (
                gammaln(size + count) - (size * logs + np.linalg.slogdet(inverse)[1] + misfit) / 2
            )
            square = np.full_like(logs, (size + count + 1) / (n + 2 * count + 1))
            weight = (size + count) / (n + 2 * count)
            density += np.expand_dims(term, axis)
            value += weight * np.expand_dims(np.column_stack([square, lines, logs]), axis)
        densities.append(density)
        values.append(value)
    return np.tensordot(softmax(densities), values, 3)


@pytest.mark.parametrize("equal_variances", [False, True])
def test_draws_have_the_exact_posteriors_means(equal_variances, monkeypatch):
    monkeypatch.setattr(posterior, "SWEEPS", (20_000,))
    X = np.column_stack([np.ones(8), np.linspace(-1.5, 1.5, 8)])
    y, precision = np.array([-1.2, 2.0, -0.9, 0.1, 0.6, -0.8, 1.5, 1.1]), np.array([1.0, 0.5])
    sample = Samples(X[None], y[None], np.ones(1, np.uint64))
    fit = Mixtures.repeated([0.6, 0.4], [[0, 1], [0, -1]], [0.2, 0.2])
    model = Model(2, equal_variances=equal_variances)
    draws, _ = posterior.draw_posterior(sample, model, fit, precision)
    values = np.dstack([draws.weights, draws.coefficients, np.log(draws.variances)])
    means = (draws.weights[..., None] * values).sum(axis=1).mean(axis=0)
    assert fit.responsibilities(sample)[0].sum(axis=1).round().tolist() == [5, 3]
    exact = exact_means(X, y, precision, equal_variances, least_rows=[2 + 2, 3])
    np.testing.assert_allclose(means, exact, atol=0.02)
    # The chains swap labels freely in so small a sample, which would make these two equal.
    assert draws.coefficients[:, 0, 1].mean() > draws.coefficients[:, 1, 1].mean() + 0.5


def test_every_permutation_of_the_labels_is_undone():
    orders = np.array(list(permutations(range(4))))
    agreement = (np.diag([30, 5, 20, 9]) + 1.0)[orders]
    assert (posterior._agreeing_order(agreement) == orders.argsort(axis=1)).all()


def test_chains_that_have_not_mixed_are_reported(monkeypatch):
    samples, _ = make_samples(count=1, n=200)
    assert not assess(solve(samples, Model(2), EB)).unmixed[0]

    # A needless component's weight wanders slowly, so short chains disagree on it.
    monkeypatch.setattr(posterior, "SWEEPS", (10,))
    assert assess(solve(samples, Model(3), EB)).unmixed[0]


def test_the_sampler_and_laplaces_method_agree_in_a_large_sample(monkeypatch):
    samples, _ = make_samples(count=1, n=1000)
    drawn = assess(solve(samples, Model(2), EB))
    monkeypatch.setattr(posterior, "MOST_ROWS", 0)
    approximate = assess(solve(samples, Model(2), EB))
    assert (drawn.method, approximate.method) == ("posterior", "laplace")
    for name, error in drawn.intervals.standard_error.arrays().items():
        for side in ("lower", "upper"):
            one, other = (getattr(getattr(u.intervals, side), name) for u in (drawn, approximate))
            assert (abs(one - other) < 0.35 * error).all()


def test_no_component_is_emptied_where_two_lines_are_close():
    """An empty component would be drawn from the wide prior, and its weight would go to 0."""
    design = paper_design(3, 60, 0.99)
    solution = solved(design, design.draw(1, 100), analysis_of(design, "eb"))
    assert hits(design, assess(solution).intervals, [])["weights"].mean() > 0.91
