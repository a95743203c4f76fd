"""Samples that are drawn from the rows of a file."""

import numpy as np
import pandas as pd
import pytest

from mixliu_cli import InputError
from mixliu_cli.studies.study import load_studies
from tests.small_studies import first_scenario, small


def drawn(**keys):
    return first_scenario({"J": 2, "n": 50} | keys, range(200))


@pytest.mark.parametrize("response", ["no", None])
def test_rows_come_from_a_file(tmp_path, response):
    table = np.random.default_rng(0).normal(size=(30, 3)).round(4)
    np.savetxt(tmp_path / "t.csv", table, delimiter=",", header="a,b,no", comments="", fmt="%.4f")
    config = small(p=None, rho=None, data=str(tmp_path / "t.csv"), covariates=["b", "a"])
    samples = first_scenario(config | {"response": response}, range(1000)).samples
    rows = np.column_stack([samples.design.reshape(-1, 3)[:, [2, 1]], samples.response.ravel()])
    assert set(map(tuple, rows[:, :2])) == set(map(tuple, table[:, :2]))
    assert (set(map(tuple, rows)) == set(map(tuple, table))) == bool(response)


@pytest.fixture(scope="module")
def from_a_book(tmp_path_factory):
    path = tmp_path_factory.mktemp("book") / "book.xlsx"
    days = ["2020-01-15", "2020-02-15", "2020-03-15"]
    main = pd.DataFrame({"x": [*range(1, 12), -99], "g": [1, 2, 3] * 4, "day": days * 4})
    main["y"] = range(12)
    with pd.ExcelWriter(path) as book:
        (main[["x", "g", "y"]].abs() + 500).to_excel(book, sheet_name="old", index=False)
        main.to_excel(book, sheet_name="main", index=False)
    return {"p": None, "rho": None, "data": str(path), "sheet": "main", "missing": -99}


def test_a_file_is_read_with_its_sheet_factors_codes_and_terms(from_a_book):
    keys = {"covariates": ["log(x)", "g"], "factors": "g", "response": "y", "weights_on": "x"}
    samples = drawn(**from_a_book, **keys, truth={"coefficients": np.eye(2, 4)}).samples
    y = samples.response
    assert set(y.ravel()) == set(range(11))
    expected = np.stack([y**0, np.log(y + 1), y % 3 == 1, y % 3 == 2], axis=2)
    np.testing.assert_allclose(samples.design, expected)
    assert (samples.weight_design[:, :, 1] == y + 1).all()


@pytest.mark.parametrize("q", [2, 3])
def test_dates_are_time_unless_the_truth_has_a_coefficient_for_each(from_a_book, q):
    data = drawn(**from_a_book, covariates="day", truth={"coefficients": np.eye(2, q)})
    assert data.samples.design.shape[2] == q


def test_a_truth_must_suit_the_files_columns(from_a_book):
    with pytest.raises(InputError, match=r"2 numbers in a row. Give 3: the intercept, g\[2\]"):
        drawn(**from_a_book, covariates="g", factors="g", truth={"coefficients": np.eye(2)})


@pytest.mark.parametrize("in_an_entry", [False, True])
def test_a_start_must_suit_the_files_columns(from_a_book, in_an_entry):
    start = {"start": {"coefficients": np.eye(2), "weight_coefficients": np.eye(2)}}
    keys = {"methods": {"method": "ml", **start}} if in_an_entry else start
    keys |= {"covariates": "x", "factors": "g", "weights_on": "g"}
    with pytest.raises(InputError, match=r"start\.weight_coefficients: 2 numbers in a row. Give 3"):
        drawn(**from_a_book, **keys, truth={"coefficients": np.eye(2)})


@pytest.mark.parametrize(("header", "logged"), [("x,y", True), ("x,log(y)", False)])
def test_a_response_may_be_a_logarithm_unless_a_column_has_that_name(tmp_path, header, logged):
    (tmp_path / "t.csv").write_text(header + "".join(f"\n{i},{i % 7 + 1}" for i in range(30)))
    keys = {
        "data": tmp_path / "t.csv",
        "covariates": "x",
        "response": "log(y)",
        "truth": {"coefficients": np.eye(2)},
    }
    (study,) = load_studies([{"J": 2, "n": 50} | keys])
    assert study.config.scenarios[0].log_response == logged
    assert set(study.population.response) == set(range(1, 8))


@pytest.fixture
def from_a_table(tmp_path):
    table = {"x": [1.0, 2.0, 3.0, 4.0, 500.0], "count": [70, 20, 10, 0, 100]}
    pd.DataFrame(table).to_csv(tmp_path / "t.csv", index=False)
    line = {"J": 1, "n": 40, "truth": {"coefficients": [[0, 1]]}}
    return line | {"data": str(tmp_path / "t.csv"), "covariates": "x"}


def test_rows_are_drawn_by_their_frequencies_and_skipped_ones_never(from_a_table):
    config = from_a_table | {"row_weights": "count", "skip_rows": 5}
    x = first_scenario(config, range(500)).samples.design[:, :, 1]
    values, counts = np.unique(x, return_counts=True)
    assert values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(counts / x.size, [0.7, 0.2, 0.1], atol=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"skip_rows": [1, 2, 3, 4, 5]}, "leaves no row to draw"),
        ({"skip_rows": 0}, "skip_rows"),
        ({"row_weights": "cuont"}, "Did you mean 'count'"),
        ({"data": None, "covariates": None, "p": 1, "skip_rows": 1}, "for rows from a file"),
    ],
)
def test_rows_that_cannot_be_drawn_are_refused(from_a_table, keys, message):
    with pytest.raises(InputError, match=message):
        load_studies([from_a_table | keys])
