"""Solving for n, on curves whose answer is known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from mixliu_cli.studies.statistics.table_values import Reading, solve_for_n

POWER = SimpleNamespace(name="power", is_share=True)
OTHER = SimpleNamespace(name="other", is_share=False)


def solved(curve, target, quantity=OTHER, aim=-math.inf, errors=None, truth=1.0, relative=False):
    readings = [
        Reading(
            SimpleNamespace(scenario=SimpleNamespace(n=n)),
            quantity,
            {"n": str(n), "method": "ml"},
            value,
            errors[n] if errors else 0.01,
            replicates=500,
            stored=500,
            truth=truth,
            aim=aim,
        )
        for n, value in curve.items()
    ]
    (found,) = solve_for_n(readings, target, relative)
    return found


def z_test_power(n):
    return norm.cdf(0.2 * math.sqrt(n) - 1.96)


def test_a_z_tests_power_is_solved_exactly_from_a_coarse_grid_in_any_order():
    found = solved({n: z_test_power(n) for n in (800, 50, 400)}, 0.8, POWER, math.inf)
    assert z_test_power(found.value) == pytest.approx(0.8)
    assert (found.beyond, found.unsteady) == ("", False)


@pytest.mark.parametrize(("sign", "aim"), [(1, -math.inf), (-1, 0.0)], ids=["mse", "bias"])
def test_what_falls_as_a_power_of_n_is_solved_exactly(sign, aim):
    found = solved({n: sign * 6 / n for n in (10, 100, 1000)}, 0.02, aim=aim)
    assert found.value == pytest.approx(300)


@pytest.mark.parametrize("quantity", [POWER, OTHER], ids=["share", "mean"])
def test_the_error_matches_the_spread_over_repeated_studies(quantity):
    generator, found = np.random.default_rng(0), []
    for _ in range(400):
        shares = {n: generator.binomial(500, z_test_power(n)) / 500 for n in (100, 300)}
        errors = {n: math.sqrt(share * (1 - share) / 500) for n, share in shares.items()}
        found.append(solved(shares, 0.8, quantity, math.inf, errors))
    values, errors = np.transpose([(each.value, each.error) for each in found])
    assert errors.mean() == pytest.approx(values.std(), rel=0.12)


@pytest.mark.parametrize(
    ("values", "aim", "beyond", "n"),
    [
        ((0.3, 0.5), math.inf, ">", 200),
        ((0.9, 1.0), math.inf, "<", 100),
        ((1.0, 0.99), math.inf, "<", 100),  # which falls by chance
        ((2.0, 1.0), -math.inf, ">", 200),
        ((0.5, 0.3), -math.inf, "<", 100),
        ((-2.0, -1.0), 0.0, ">", 200),
        ((2.0, 1.0), None, ">", 200),
    ],
)
def test_a_grid_that_does_not_hold_the_answer_says_on_which_side_it_lies(values, aim, beyond, n):
    found = solved(dict(zip((100, 200), values, strict=True)), 0.8, aim=aim)
    assert (found.beyond, found.value) == (beyond, n)
    assert math.isnan(found.error)


def test_a_ratio_goes_the_way_of_its_values():
    assert solved({100: 0.5, 200: 0.7}, 0.9, relative=True).beyond == ">"


def test_a_curve_that_falls_back_is_marked():
    found = solved({50: 0.7, 100: 0.81, 150: 0.79, 200: 0.9}, 0.8, POWER, math.inf)
    assert 50 < found.value < 100
    assert found.unsteady


def test_a_share_of_1_has_a_finite_answer():
    found = solved({50: 0.5, 500: 1.0}, 0.8, POWER, math.inf, {50: 0.02, 500: 0.0})
    assert 50 < found.value < 500
    assert 0 < found.error < 100


@pytest.mark.parametrize(("value", "truth"), [(0.05, 0.0), (math.nan, 1.0)])
def test_no_n_is_given_for_a_true_zero_or_without_values(value, truth):
    found = solved({50: value, 100: value}, 0.8, POWER, None, truth=truth)
    assert math.isnan(found.value)
    assert not found.beyond
