import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

from mixliu_cli.files.dataset import build_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.files.table import table_from_frame
from mixliu_cli.fitting.data_checks import doubt_columns, measure_collinearity
from tests.fitting.made_up import dataset_of

N = 120
RANDOM = np.random.default_rng(0)
X, Y = RANDOM.uniform(0, 10, (2, N))


def suspects(name, values, covariates=None, **roles):
    table = table_from_frame(pd.DataFrame({"x": X, "y": Y} | {name: values}))
    return [*doubt_columns(build_dataset(table, Roles("y", covariates, **roles)))]


def with_cells(values, *cells):
    return np.concatenate([cells, values[len(cells) :]])


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("patientID", RANDOM.permutation(N), "an ID"),
        ("mouse", 101 + np.arange(N) // 4, "use --groups mouse"),
        ("serial", 4_000_000 + RANDOM.choice(9999, N, replace=False), "an ID"),
        ("X", np.arange(1, N + 1), "a row number"),
        ("nr", RANDOM.permutation(N) + 1, "a row number"),
        ("sampling_weight", RANDOM.uniform(1, 3, N), "use --row-weights sampling_weight"),
        ("region", RANDOM.integers(1, 5, N), "add --factors region"),
        ("q7", RANDOM.integers(1, 5, N), "add --factors q7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_column_that_nobody_named_is_questioned(name, values, warning):
    (suspect,) = suspects(name, values)
    assert warning in suspect
    # Naming a column says that it is a covariate, but not that its codes are measurements.
    assert suspects(name, values, ["x", name]) == ([suspect] if "--factors" in warning else [])


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("x", with_cells(X, -99, -99, -99), "is -99 in rows 1, 2, 3, .*--missing -99."),
        ("x", with_cells(X, 999, -9999), "--missing -9999,999."),
        ("y", with_cells(Y, 99.9), "'y' is 99.9 in row 1"),
        ("age", with_cells(RANDOM.integers(18, 90, N), -9, -9), "--missing -9."),
        ("x", with_cells(X, 5, 412), r"row 2 lie far from all the others \(leverage up to 0.99"),
        ("day", 20230101 + RANDOM.integers(0, 28, N), "looks like dates"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_codes_and_far_rows_are_named(name, values, warning):
    (suspect,) = suspects(name, values, [name] if name != "y" else ["x"])
    assert re.search(warning, suspect)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("height", RANDOM.normal(170, 9, N)),
        ("birth_weight", RANDOM.normal(3300, 400, N).round()),
        ("score", with_cells(RANDOM.integers(40, 98, N), 99, 99)),
        ("sign", RANDOM.choice([-1, 0, 1], N)),
        ("children", RANDOM.poisson(2, N)),
        ("smokes", with_cells(np.zeros(N), 1, 1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ordinary_columns_pass(name, values):
    assert suspects(name, values) == []


def test_weights_that_are_not_frequencies_are_questioned():
    assert "not all whole" in suspects("w", RANDOM.uniform(1, 3, N), row_weights="w")[0]


def test_more_covariates_than_rows_are_infinitely_collinear():
    wide = np.random.default_rng(2).normal(size=(5, 8))
    assert np.isinf(measure_collinearity(dataset_of(wide, None)).vif).all()


@pytest.mark.parametrize(
    ("values", "is_row_weight"),
    [
        (RANDOM.normal(75, 15, N).round(1), False),  # adults, in kilograms
        (RANDOM.normal(170, 35, N).round(), False),  # in pounds
        (RANDOM.normal(3300, 500, N).round(), False),  # babies, in grams
        (RANDOM.normal(3.3, 0.5, N).round(1), False),
        (RANDOM.uniform(4, 70, N), False),  # children of all ages
        (1 + RANDOM.poisson(9, N) * RANDOM.integers(0, 2, N), True),
        (RANDOM.uniform(0.5, 3, N), True),
        (RANDOM.lognormal(8, 0.6, N), True),  # the people that each stands for
        (RANDOM.choice([40.5, 120.2, 260], N), True),  # one for each stratum
    ],
)
def test_a_column_called_weight_is_judged_by_its_values(values, is_row_weight):
    assert any("--row-weights" in each for each in suspects("weight", values)) == is_row_weight


def said_of(draw, n):
    """What is said of each of 50 samples of one covariate."""
    samples = (draw(np.random.default_rng(seed), n)[:, None] for seed in range(50))
    return [" ".join(doubt_columns(dataset_of(x, None))) for x in samples]


@pytest.mark.parametrize("n", [50, 500])
def test_a_long_tail_is_told_from_a_slipped_decimal_point(n):
    tails = [*filter(None, said_of(lambda random, n: random.lognormal(3, 1.5, n), n))]
    assert sum("--covariates 'log(x1)'" in said for said in tails) > 0.85 * len(tails) > 20
    slips = said_of(lambda random, n: random.normal(50, 8, n) * with_cells(np.ones(n), 10), n)
    assert all("typing error" in said and "log(" not in said for said in slips)


def test_logarithms_are_suggested_in_every_term_but_not_of_zero():
    skewed = np.exp(1.5 * special.ndtri((np.arange(N) + 0.5) / N))
    (suspect,) = suspects("a b", skewed, ["x", "a b", "a b^2", "x:a b"])
    assert suspect.endswith("--covariates 'x,log(a b),log(a b)^2,x:log(a b)'")
    (suspect,) = suspects("z", with_cells(skewed, 0), ["z"])
    assert "square root" in suspect


def test_a_suggested_code_keeps_those_already_given():
    (suspect,) = suspects("x", with_cells(X, -99, -99), missing=["refused"])
    assert "--missing refused,-99" in suspect
