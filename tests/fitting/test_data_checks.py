import re

import numpy as np
import pandas as pd
import pytest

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
