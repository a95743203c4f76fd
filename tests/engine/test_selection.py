"""The choice of the number of components."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

from benchmarks.known_truths import one_line, paper_design
from mixliu_cli.engine import Model
from mixliu_cli.engine.fit import fit
from mixliu_cli.engine.scaling import Scale, Scaling
from mixliu_cli.engine.selection import evidence
from mixliu_cli.engine.streams import numbered
from tests.engine.samples import (
    EB,
    ML,
    analysis_of,
    every_family,
    make_family_samples,
    make_samples,
    named,
    solve,
)


def choice(samples, model, estimator, criterion="evidence", most=3):
    analysis = analysis_of(model, estimator, criterion=criterion, starts=10)
    return fit(samples, [replace(analysis, components=tuple(range(1, most + 1)))])[0].choice


def test_the_evidence_is_the_integral_over_the_priors():
    """For lines so far apart that one placing of the rows has all the probability."""
    samples, _ = make_samples(count=1, n=60, J=1, p=1)
    first = np.arange(60) < 40
    samples.response[0, first] = 2 * samples.response[0, first] + 50
    axes = Scaling.of(samples, Model(2), Scale("principal"))
    X, y = axes.samples.design[0], axes.samples.response[0]

    # With one covariate γ drops out. A grid over log s and each log σ² leaves normal integrals.
    scales, logs = np.linspace(-4, 6, 41), np.linspace(-9, -2, 57)
    total = (np.log(2) - scales - 2 * np.exp(-scales))[:, None, None]
    total = total + gammaln(4) - 4 * np.log(2 * np.cosh((logs[:, None] - logs) / 2))
    for rows, axis in ((first, 1), (~first, 2)):
        lines = 1 + np.exp(scales)[:, None, None] * np.outer(X[rows, 1], X[rows, 1])
        values, vectors = np.linalg.eigh(lines)
        variances = values[:, None] + np.exp(logs)[:, None]
        terms = np.log(2 * np.pi * variances) + (y[rows] @ vectors)[:, None] ** 2 / variances
        total = total - np.expand_dims(terms.sum(axis=2), axis) / 2
    placing = np.log(2) + gammaln(4) + gammaln(42) + gammaln(22) - gammaln(64)
    expected = logsumexp(total) + np.log(0.25 * 0.125**2) + placing - 60 * np.log(axes.unit[0])

    (found,) = evidence(solve(samples, Model(2), EB))
    assert -found / 2 == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("estimator", [EB, ML, (named("lt-hkp"), "cem")])
@pytest.mark.parametrize(
    "design", [one_line(50, 4), paper_design(2, 60, 0.9)], ids=lambda d: d.name
)
def test_the_default_is_right_under_every_method(estimator, design):
    assert (
        np.mean(choice(design.draw(0, 30), design.model, estimator).index + 1 == design.model.J)
        >= 0.9
    )


def test_it_is_right_with_few_rows_for_each_coefficient():
    samples = one_line(32, 10).draw(0, 40)
    assert np.mean(choice(samples, Model(1), EB).index + 1 == 1) >= 0.9


@every_family
@pytest.mark.parametrize(("J", "group_size"), [(1, 1), (2, 1), (2, 4)])
def test_it_is_right_in_every_family(family, J, group_size):
    samples, model, _ = make_family_samples(family, 6, 120, J, group_size)
    assert (choice(samples, model, ML).index + 1 == J).sum() >= 5


def test_frequencies_count_as_copies():
    samples, _ = make_samples(count=2)
    counted = replace(samples, frequencies=2 * samples.frequency_weights)
    copied = samples.rows(np.arange(120) // 2)
    for criterion in ("evidence", "bic", "icl"):
        scores = (
            choice(each, Model(1), EB, criterion, most=2).scores for each in (counted, copied)
        )
        np.testing.assert_allclose(*scores, atol=0.01)


def test_the_tests_stop_at_the_first_number_that_is_not_rejected():
    found = choice(paper_design(2, 60, 0.9).draw(0, 1), Model(1), ML, "lrt", most=4)
    assert found.index + 1 == [2]
    assert found.scores[0, 0] == 1 / 200
    assert found.scores[0, 1] > 0.05
    assert np.isnan(found.scores[0, 2:]).all()


def test_p_values_are_uniform_under_one_line():
    p_values = choice(one_line(30, 1).draw(0, 60), Model(1), ML, "lrt", most=2).scores[:, 0]
    assert np.mean(p_values <= 0.05) <= 0.12
    assert 0.3 < np.mean(p_values <= 0.5) < 0.7


def test_simulated_groups_share_a_component_and_copies_get_their_own_responses():
    sample, _, truth = make_family_samples("gaussian", count=1, n=12, group_size=3)
    sample = replace(sample, frequencies=np.tile([0.0, 1, 3], (1, 4)))
    truth.coefficients[0, :, 0], truth.weights[0] = [100, -100], [0.8, 0.2]
    drawn = truth.draw(sample, numbered(sample.keys, np.arange(500))[0])
    first = (drawn.response > 0).reshape(500, 4, 4)
    assert (first == first[:, :, :1]).all()
    assert first.mean() == pytest.approx(0.8, abs=0.03)
    assert len(np.unique(drawn.response[0])) == 16
