import numpy as np
import pytest

from mixliu_cli.engine.scaling import aliased_columns, centring_powers

YEAR = np.random.default_rng(0).integers(2010, 2025, 100).astype(float)
OTHER = np.random.default_rng(1).normal(1000, 1, 100)


def standardised(columns):
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def test_powers_in_any_order_and_units_become_powers_of_the_centred_column():
    columns = np.column_stack([YEAR**3 / 1e6, OTHER, YEAR, YEAR**2])
    t = YEAR - YEAR.mean()
    turned = (columns - columns.mean(axis=0)) @ centring_powers(columns)
    expected = np.column_stack([t**3, OTHER, t, t**2])
    np.testing.assert_allclose(standardised(turned), standardised(expected), atol=1e-6)


@pytest.mark.parametrize("x", [YEAR - 2000, OTHER - 1000])
def test_powers_of_a_column_near_zero_are_left_alone(x):
    assert (centring_powers(np.column_stack([x, x**2, OTHER])) == np.eye(3)).all()


@pytest.mark.parametrize("highest", [2, 3, 4])
def test_powers_of_a_year_are_not_redundant(highest):
    assert aliased_columns(YEAR[:, None] ** np.arange(1, highest + 1), True) == {}


@pytest.mark.parametrize("years", [2, 3])
def test_a_power_that_the_few_years_determine_is_redundant(years):
    year = 2020.0 + np.arange(60) % years
    assert list(aliased_columns(year[:, None] ** np.arange(1, years + 1), True)) == [years - 1]


def test_a_rounded_sum_is_redundant():
    columns = np.column_stack([YEAR, OTHER, np.round(YEAR + OTHER, 6)])
    assert aliased_columns(columns, True) == {2: [0, 1]}
