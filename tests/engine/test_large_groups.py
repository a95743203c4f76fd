"""Many rows in groups take no more memory than other rows, and give the same numbers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixliu_cli.engine import ALGORITHMS, Rules, arrangement, em
from mixliu_cli.engine.uncertainty import information
from tests.engine.samples import EB, ML, estimate, every_family, make_family_samples
from tests.memory import peak_bytes


def uneven(family, count):
    """Groups in no order, from one row to over a block in every lane. Some rows count for 0."""
    samples, model, start = make_family_samples(family, count, 803, group_size=4)
    rng, rows = np.random.default_rng(0), np.arange(803)
    groups = np.where(rows < 200, rows // 4, np.where(rows < 750, 200, rows))
    frequencies = rng.integers(3, size=(count, 803)).astype(float)
    samples = replace(samples, groups=np.tile(groups, (count, 1)), frequencies=frequencies)
    samples = replace(samples, weight_design=samples.design[:, groups, :2])
    return samples.rows(rng.permutation(803)), replace(model, df=None), start


@every_family
def test_groups_that_span_the_lanes_give_the_same_fits(family, monkeypatch):
    samples, model, start = uneven(family, 2)
    arguments = (samples, model, [EB, *((ML[0], each) for each in ALGORITHMS)])
    options = {"start": start, "starts": 1}
    expected = estimate(*arguments, Rules(max_iterations=5), **options)
    monkeypatch.setattr(arrangement, "GROUPS_IN_LANES_FROM", 803)
    found = estimate(*arguments, Rules(max_iterations=5), **options)
    for ours, theirs in zip(found, expected, strict=True):
        for name, array in ours.arrays().items():
            assert_allclose(array, getattr(theirs, name), 1e-7, 1e-9, err_msg=name)


@pytest.mark.parametrize("family", ["t", "random intercept"])
def test_information_in_pieces_is_that_of_the_whole(family, monkeypatch):
    samples, model, truth = uneven(family, 2)
    samples.groups[1] = samples.groups[1] // 3  # so that the samples' groups end in other rows
    whole = information.information(samples, model, truth, robust=True)
    monkeypatch.setattr(information, "ROWS_AT_A_TIME", 10)
    assert len([*samples.pieces(10)]) > 10
    for found, expected in zip(
        information.information(samples, model, truth, robust=True), whole, strict=True
    ):
        assert_allclose(found, expected, 1e-9, 1e-9)


def test_a_fit_and_its_sandwich_hold_few_numbers_for_each_row():
    n = 100_000
    samples, model, truth = make_family_samples("random intercept", 1, n)

    def fit(some):
        return em.run(some, model, truth, em.Shrinkage(), "em", Rules(max_iterations=1))

    fit(samples.row_range(0, 80))  # compiling is not to be counted
    assert peak_bytes(lambda: fit(samples)) < 8 * 70 * n  # a copy in each lane would make it 400
    assert peak_bytes(lambda: information.information(samples, model, truth, True)) < 8 * 20 * n
