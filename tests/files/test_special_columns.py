"""Trials, exposure, groups, row weights and the covariates of the weights."""

import numpy as np
import pytest

from mixliu_cli.errors import InputError

TABLE = "id,n,w,z,x,y\nb,5,2,1,0.5,3\na,4,1,0,1.5,0\nc,9,0,1,2.5,1\nb,6,3,1,3.5,6\nd,,1,1,4,1\n"
ROLES = {
    "family": "binomial",
    "trials": "n",
    "groups": "id",
    "row_weights": "w",
    "weights_on": ["z"],
}


def test_columns_with_a_role_are_not_covariates_and_keep_their_rows(read):
    dataset = read(TABLE, **ROLES)
    assert (dataset.names, dataset.weight_names) == (["x"], ["z"])
    assert dataset.rows.tolist() == [0, 1, 3]
    assert dataset.exposure.tolist() == [5, 4, 6]
    assert dataset.frequencies.tolist() == [2, 1, 3]
    assert dataset.groups.tolist() == [0, 1, 0]
    assert dataset.weight_covariates.tolist() == [[1], [0], [1]]


def test_new_rows_need_the_trials_but_not_the_rest(read, match, caplog):
    encoding = read(TABLE, **ROLES).encoding
    bare = match("n,z,x\n3,1,2\n", encoding)
    assert (bare.exposure.tolist(), bare.response, bare.groups) == ([3], None, None)
    fuller = match("id,n,z,x,y\n,3,1,2,\n,3,1,2,1\na,3,1,2,2\na,3,1,2,2\n", encoding)
    np.testing.assert_array_equal(fuller.response, [np.nan, 1, 2, 2])
    assert fuller.groups.tolist() == [0, 1, 2, 2]
    assert match("n,z,x,y\n3,1,2,4\n", encoding).response is None
    assert "Memberships are left out" in caplog.text
    with pytest.raises(InputError, match="no column 'n'"):
        match("z,x\n1,2\n", encoding)


def test_one_number_may_stand_for_the_trials(read):
    assert read(TABLE, ["x"], family="binomial", trials="10").exposure.tolist() == [10] * 5


@pytest.mark.parametrize(
    ("failure", "success"),
    [
        ("no", "yes"),
        ("no", "Yes"),
        ("FALSE", "TRUE"),
        ("a", "B"),
        ("nein", "ja"),
        ("control", "case"),
        ("no event", "event"),
    ],
)
def test_a_yes_or_else_the_later_of_two_levels_is_the_success(read, match, failure, success):
    dataset = read(f"x,y\n1,{success}\n2,{failure}\n3,NA\n", family="binomial")
    assert dataset.response.tolist() == [1, 0]
    assert f"A success in y is '{success}'" in dataset.encoding.notes()[0]
    assert match(f"x,y\n1,{success}\n", dataset.encoding).response.tolist() == [1]


@pytest.mark.parametrize(
    ("row", "roles", "message"),
    [
        ("1,-1", {"family": "poisson"}, "column 'y': -1 is negative"),
        ("1,2.5", {"family": "poisson"}, "column 'y': 2.5 is not a whole number.*--exposure"),
        ("1,0.5", {"family": "binomial"}, "column 'y': 0.5 is not a whole number.*--trials"),
        ("1,2", {"family": "binomial"}, "column 'y': 2 successes exceed the 1 trial"),
        ("3,4", {"family": "binomial", "trials": "n"}, "column 'y': 4 successes exceed the 3"),
        ("2.5,1", {"family": "binomial", "trials": "n"}, "column 'n': 2.5 cannot be the trials"),
        ("0,0", {"family": "binomial", "trials": "n"}, "column 'n': 0 cannot be the trials"),
        ("0,1", {"family": "poisson", "exposure": "n"}, "column 'n': 0 cannot be an exposure"),
        ("-1,1", {"row_weights": "n"}, "column 'n': -1 cannot be a row weight"),
        ("2,1", {"groups": "x", "weights_on": ["n"]}, "column 'n': this differs from row 2"),
    ],
    ids=str,
)
def test_an_impossible_value_is_refused_with_its_row(read, row, roles, message):
    with pytest.raises(InputError, match=r"row 3 \(line 4\), " + message):
        read(f"x,n,y\nNA,1,1\n7,1,1\n7,{row}\n", ["x"], **roles)


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"trials": "x"}, "A gaussian response has no trials"),
        ({"family": "binomial", "exposure": "x"}, "A binomial response has no exposure"),
        ({"row_weights": "y"}, "both the response and the row weights"),
        ({"family": "binomial"}, "needs two levels, but 'y' has 3"),
        ({}, "'y' is text, such as 'a'.*--family binomial"),
    ],
    ids=str,
)
def test_roles_that_make_no_sense_are_refused(read, roles, message):
    with pytest.raises(InputError, match=message):
        read("x,y\n1,a\n2,b\n3,c\n", **roles)
