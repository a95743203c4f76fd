"""Each way of using the lanes gives the same fits, and none lets a fit feel its neighbours."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixliu_cli.engine import ALGORITHMS, METHODS, Mixtures, Model, Rules, Samples, em
from mixliu_cli.engine.arrangement import Arrangement, arrange
from mixliu_cli.engine.kernels.state import RUNNING
from tests.engine.samples import (
    EB,
    assert_identical,
    estimate,
    every_family,
    make_family_samples,
    make_samples,
    named,
)

FITS_IN_LANES = Arrangement(rows_in_lanes=False, groups_span_lanes=False, sums_in_strips=False)
STRIPS = FITS_IN_LANES._replace(sums_in_strips=True)
ROWS_IN_LANES = FITS_IN_LANES._replace(rows_in_lanes=True)
BRIEFLY = Rules(max_iterations=15)


@pytest.fixture
def use(monkeypatch):
    """Makes the engine take the arrangement given, whatever the samples' shape."""
    return lambda chosen: monkeypatch.setattr(em, "arrange", lambda *_: chosen)


def assert_alike(fits, others):
    for one, other in zip(fits, others, strict=True):
        for name, array in one.arrays().items():
            assert_allclose(array, getattr(other, name), rtol=1e-7, atol=1e-9, err_msg=name)


def blank(n, q, **fields):
    return Samples(np.zeros((1, n, q)), np.zeros((1, n)), np.zeros(1, "u8"), **fields)


@pytest.mark.parametrize("fits", [1, 1000])
def test_a_study_is_arranged_by_its_shape_however_many_fits_it_has(fits):
    assert arrange(blank(60, 5), "sem", fits) == FITS_IN_LANES
    for n, p in [(200, 10), (400, 20), (1000, 50)]:
        assert arrange(blank(n, p + 1), "sem", fits) == STRIPS
    for q in (2, 20, 200):
        assert {arrange(blank(5000, q), each, fits) for each in ALGORITHMS} == {ROWS_IN_LANES}


def test_one_data_set_takes_every_lane_unless_it_has_starts_to_fill_them():
    sample = blank(1000, 51, stands_alone=True)
    assert [arrange(sample, "em", fits) for fits in (1, 40)] == [ROWS_IN_LANES, STRIPS]


@pytest.mark.parametrize("q", [1, 3, 4, 7, 8, 9, 12, 15, 16, 17])
def test_the_three_arrangements_agree_for_any_number_of_columns(q, use):
    samples, start = make_samples(count=3, n=333, p=q - 1, offset=0.1)
    estimators = [(named("lt-itr"), algorithm) for algorithm in ALGORITHMS]
    found = []
    for chosen in (FITS_IN_LANES, STRIPS, ROWS_IN_LANES):
        use(chosen)
        found.append(estimate(samples, Model(2), estimators, BRIEFLY, start=start))
    assert_alike(found[0], found[1])
    assert_alike(found[0], found[2])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extra", ["frequencies", "trim", "standardize"])
def test_strips_serve_every_method(method, extra, use):
    samples, start = make_samples(count=3, n=150, p=9, offset=0.1)
    if extra == "frequencies":
        samples = replace(samples, frequencies=np.tile([0.0, 1, 2], (3, 50)))
    model = Model(2, trim=0.1 if extra == "trim" else 0.0)
    options = {"start": start, "starts": 5, "standardize": extra == "standardize"}
    found = []
    for chosen in (FITS_IN_LANES, STRIPS):
        use(chosen)
        found.append(estimate(samples, model, [(named(method), "em")], BRIEFLY, **options))
    assert_alike(*found)


@every_family
@pytest.mark.parametrize("group_size", [1, 3])
def test_strips_serve_every_family(family, group_size, use):
    samples, model, start = make_family_samples(family, n=240, group_size=group_size)
    estimators = [EB, *((named("ridge"), algorithm) for algorithm in ALGORITHMS)]
    found = []
    for chosen in (FITS_IN_LANES, STRIPS):
        use(chosen)
        found.append(estimate(samples, model, estimators, BRIEFLY, start=start, starts=5))
    assert_alike(*found)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_in_strips_a_fit_does_not_depend_on_the_fits_before_or_beside_it(algorithm, use):
    use(STRIPS)
    samples, start = make_samples(count=20, n=150, p=11, offset=0.2)
    # A lane then meets the same certain rows again, and must not keep their sums.
    samples.response[8:16], samples.design[8:16] = 2 * samples.response[:8], 2 * samples.design[:8]
    samples.response[3, 0] = np.inf
    estimators = [(named("lt-hkp"), algorithm)]
    (together,) = estimate(samples, Model(2), estimators, BRIEFLY, start=start)
    for i in range(len(samples)):
        (alone,) = estimate(samples[[i]], Model(2), estimators, BRIEFLY, start=start[[i]])
        assert_identical(alone, together[[i]])


def test_a_vast_row_that_leaves_a_component_leaves_no_rounding_error_behind(use):
    use(STRIPS)
    rng = np.random.default_rng(0)
    design = np.vstack([np.column_stack([np.ones(200), rng.normal(size=200)]), [0, 1e7]])
    response = np.append(np.repeat([10, -10], 100) + rng.normal(size=200), 0)
    samples = Samples(design[None], response[None], np.zeros(1, "u8"))
    start = Mixtures.repeated([0.5, 0.5], [[10, 0], [-10, 1e-3]], [1, 1])
    weights_of_the_vast_row = []

    def check_and_swap_the_slopes(work):
        if work.progress.status[0] != RUNNING:
            return
        weights = work.row_weights[:, 0, 0]
        weights_of_the_vast_row.append(weights[-1])
        assert_allclose(work.gram[0, :2, :2, 0], design.T * weights @ design, rtol=1e-13)
        for j, line in enumerate([[10, 1e-3], [-10, 0]]):  # with A = I, the next β is b
            work.gram[j, :2, :2, 0], work.gram[j, 2, :2, 0] = np.eye(2), line

    shrinkage = em.Shrinkage(before_step=check_and_swap_the_slopes)
    em.run(samples, Model(2), start, shrinkage, "cem", Rules(max_iterations=2))
    assert weights_of_the_vast_row == [1, 0]
