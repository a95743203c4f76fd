"""The search for starts: what it finds, what it refuses, and which rows it counts."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixliu_cli.engine import (
    FAMILIES,
    Grade,
    Mixtures,
    Model,
    Rules,
    Samples,
    Status,
    search,
    starts,
)
from mixliu_cli.engine.degeneracy import grade
from tests.engine.samples import (
    EB,
    ML,
    assert_identical,
    estimate,
    every_family,
    make_family_samples,
    make_samples,
    solve,
)


@pytest.mark.parametrize(("J", "n"), [(2, 60), (3, 150), (2, 12_000)])
def test_the_search_finds_the_maximum_beside_the_truth(J, n):
    samples, truth = make_samples(count=40 if n < 1000 else 2, n=n, J=J, offset=0)
    (found,) = estimate(samples, Model(J), [ML])
    (beside_truth,) = estimate(samples, Model(J), [ML], start=truth)
    assert (grade(found, samples) == Grade.SOUND).all()
    assert np.mean(found.log_likelihood > beside_truth.log_likelihood - 0.01) >= 0.95


def test_a_few_points_on_a_line_do_not_win():
    samples, _ = make_samples(count=20, J=1, p=1, n=40)
    samples.response[:, :4] = 2 * samples.design[:, :4, 1] + 1e-5 * np.array([1, -1, 1, -1])
    trap = Mixtures.repeated([0.9, 0.1], [[0, 0], [0, 2]], [10, 1e-9], 20)
    (spurious,) = estimate(samples, Model(2), [ML], start=trap)
    (found,) = estimate(samples, Model(2), [ML], starts=300)
    assert (spurious.log_likelihood > found.log_likelihood).all()
    assert (grade(found, samples) == Grade.SOUND).all()


def test_a_large_narrow_component_is_not_taken_for_spurious():
    samples, _ = make_samples(count=5, J=1, p=1, n=200)
    samples.response[:, :90] = 2 * samples.design[:, :90, 1] + 1e-3 * samples.response[:, :90]
    (found,) = estimate(samples, Model(2), [ML])
    assert (found.variances.min(axis=1) < 1e-4).all()


def test_the_dropped_starts_get_their_turn_when_the_leaders_collapse():
    samples, _ = make_samples(count=60, n=25, J=1, p=2)
    (found,) = estimate(samples, Model(3), [ML], starts=12)
    for i in np.flatnonzero(grade(found, samples) != Grade.SOUND):
        assert (
            solve(samples[[i]], Model(3), ML, starts=12, follow_all_starts=True).grades
            != Grade.SOUND
        )


@every_family
@pytest.mark.parametrize(
    ("J", "group_size", "gated", "equal_variances"),
    [(2, 1, False, True), (3, 5, False, False), (2, 1, True, False)],
)
def test_every_model_is_found_from_the_sample_alone(family, J, group_size, gated, equal_variances):
    samples, model, truth = make_family_samples(family, 10, 150, J, group_size)
    samples = replace(samples, weight_design=samples.design[:, :, :2] if gated else None)
    model = replace(model, equal_variances=equal_variances and not model.family.discrete)
    (found,), (beside_truth,) = (estimate(samples, model, [ML], start=s) for s in (None, truth))
    assert (found.log_likelihood > beside_truth.log_likelihood - 0.01).all()


@every_family
@pytest.mark.parametrize("group_size", [1, 4])
def test_a_frequency_leads_where_that_many_copies_do(family, group_size):
    samples, model, _ = make_family_samples(family, 1, 40, 3, group_size)
    copies = np.random.default_rng(1).integers(0, 4, samples.response.shape)
    weighted = replace(samples, frequencies=copies.astype(float))
    repeated = samples.rows(np.repeat(np.arange(copies.size), copies[0]))
    # So few starts agree only if they are the same starts.
    one, other = (
        solve(s, model, ML, starts=3, follow_all_starts=True) for s in (weighted, repeated)
    )
    assert one.grades == other.grades
    assert_allclose(one.fits.log_likelihood, other.fits.log_likelihood, atol=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("group_size", [1, 4])
@pytest.mark.parametrize("search_rows", [5000, 200])
def test_a_row_of_frequency_zero_is_never_seen(family, group_size, search_rows, monkeypatch):
    monkeypatch.setattr(starts, "SEARCH_ROWS", search_rows)
    samples, model, _ = make_family_samples(family, 2, 480, 3, group_size)
    hidden = np.arange(480) % 20 < 6
    samples = replace(samples, frequencies=np.tile(1.0 - hidden, (2, 1)))
    altered = replace(
        samples,
        design=np.where(hidden[:, None], 9 - samples.design, samples.design),
        response=np.where(hidden, 1e9, samples.response),
    )
    assert_identical(*(estimate(s, model, [ML], starts=6)[0] for s in (samples, altered)))


def test_soundness_counts_copies_and_the_rows_of_groups():
    samples, _ = make_samples(count=1, n=40, J=1, p=1)
    samples.response[:, :3] += 100
    start = Mixtures.repeated([0.1, 0.9], [[100, 0], [0, 0]], [10, 10])

    def grade_with(**extras):
        own = replace(samples, **{name: np.array([value]) for name, value in extras.items()})
        return grade(estimate(own, Model(2), [ML], start=start)[0], own)[0]

    assert grade_with() == Grade.SPURIOUS
    assert grade_with(frequencies=np.full(40, 3.0)) == Grade.SOUND
    assert grade_with(groups=1 * (np.arange(40) > 2)) == Grade.SPURIOUS  # though half of the groups


def test_thinning_keeps_groups_whole_and_leaves_room_for_many():
    samples, _ = make_samples(count=1, n=20_000)
    for size, expected in [(10, 10), (2000, 500)]:
        grouped = replace(samples, groups=np.arange(20_000)[None] // size)
        _, sizes = np.unique(starts.thinned(grouped, 2).groups, return_counts=True)
        assert set(sizes) == {expected}


def test_maxima_that_a_thinned_sample_confuses_are_ranked_on_all_rows(monkeypatch):
    """Three level lines and two components: the middle one belongs with the nearer neighbour."""
    monkeypatch.setattr(starts, "SEARCH_ROWS", 600)
    rng = np.random.default_rng(0)
    response = rng.permutation(np.resize([-10.0, 0.0, 10.1], 6000) + rng.normal(size=6000))
    sample = Samples(np.ones((1, 6000, 1)), response[None], np.zeros(1, np.uint64))
    samples = replace(sample[np.zeros(12, int)], keys=np.arange(12, dtype=np.uint64))
    both = [Mixtures.repeated([0.5, 0.5], [[a], [a + 15]], [9, 9]) for a in (-10, -5)]
    low, high = sorted(estimate(sample, Model(2), [ML], start=s)[0].log_likelihood for s in both)
    assert high > low + 5
    assert (estimate(samples, Model(2), [ML])[0].log_likelihood > high - 0.01).all()


def test_a_separated_fit_is_reported_rather_than_replaced():
    x = np.linspace(-1, 1, 60)
    sample = Samples(np.c_[np.ones(60), x][None], 1.0 * (x > 0)[None], np.zeros(1, np.uint64))
    found = solve(sample, Model(1, family=FAMILIES["binomial"]), ML)
    assert (found.fits.status[0], found.grades[0]) == (Status.SEPARATED, Grade.SOUND)


def test_working_in_parts_changes_nothing(monkeypatch):
    samples, _ = make_samples(count=9, J=3)
    estimators = [ML, EB]
    at_once = estimate(samples, Model(3), estimators)
    monkeypatch.setattr(search, "CELLS_AT_A_TIME", 1100)
    for whole, in_parts in zip(at_once, estimate(samples, Model(3), estimators), strict=True):
        assert_identical(whole, in_parts)


def test_memory_does_not_follow_samples_times_starts():
    samples, _ = make_samples(count=100, n=20, p=1)
    estimate(samples[:1], Model(2), [ML])
    tracemalloc.start()
    estimate(samples, Model(2), [ML], Rules(max_iterations=1), starts=1000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100e6  # comparing each start with every other would take 800 MB
