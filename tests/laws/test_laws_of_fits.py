"""Laws that hold for any combination of the options of `mixliu fit` that it does not refuse."""

from dataclasses import replace

import numpy as np
import pytest
import typer
from hypothesis import HealthCheck, assume, example, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mixliu_cli.commands.app import app
from tests.laws.combinations import (
    ALWAYS_DRAWN,
    FLAGS,
    METHOD_OPTIONS,
    ROWS,
    both_outcomes,
    combinations,
    outcome,
    usual,
)

# The deliberate exceptions. docs/fitting.md lists the same ones, under "What does not matter".
EXCEPTIONS = {
    "units": {
        "--raw-scale shrinks the columns as they are": lambda c: c["raw-scale"] and c.method.shrinks
    },
    "units of the response": {
        "--penalty is in the response's units": lambda c: c["penalty"] and not c.is_logged,
        "no intercept takes up the unit of a logarithm": lambda c: (
            c["no-intercept"] and c.is_logged
        ),
    },
    "units of the exposure": {
        "no intercept takes up the unit of a logarithm": lambda c: c["no-intercept"]
    },
    "rows": {"SEM draws a component for each row in turn": lambda c: c["algorithm"] == "sem"},
    "the reference level": {
        "levels are shrunk towards it": lambda c: c.method.shrinks and not c["no-intercept"]
    },
}
# Folds and resamples are dealt to the rows in turn, and include trimmed rows.
DEALT_TO_ROWS = {"cv": None, "bootstrap": None}
OF_THE_FIT = ("n", "components", "status", "weights", "sizes", "entropy", "parameters")
IN_THE_DATAS_UNITS = ("coefficients", "variances", "log_likelihood", "bic", "predictions", "k", "d")
OF_THE_FAMILY = ("df", "dispersions", "group_variances")
ALL = (*OF_THE_FIT, *IN_THE_DATAS_UNITS, *OF_THE_FAMILY, "vif", "study", "is_one_population")

law = settings(max_examples=15, suppress_health_check=list(HealthCheck))


def is_exempt(combination, *laws):
    return any(holds(combination) for name in laws for holds in EXCEPTIONS[name].values())


def assert_same(left, right, place="", tolerance=1e-4):
    """Compare two nests of dicts, lists, words and numbers."""
    if isinstance(left, dict):
        assert left.keys() == right.keys(), place
        for key in left:
            assert_same(left[key], right[key], f"{place} {key}", tolerance)
    elif isinstance(left, list) and left and isinstance(left[0], dict):
        assert_same(dict(enumerate(left)), dict(enumerate(right)), place, tolerance)
    elif left is None or isinstance(left, str):
        assert left == right, place
    else:
        left, right = np.array(left, float), np.array(right, float)
        assert_allclose(left, right, tolerance, tolerance / 10, err_msg=place)


def assert_same_in(keys, left, right):
    assert_same(*({key: found.get(key) for key in keys} for found in (left, right)))


def assert_same_intervals(left, right):
    """Limits that come from draws of the posterior agree only within their Monte Carlo error."""
    ours, theirs = left.get("intervals"), right.get("intervals")
    if ours is None or ours["method"] != "posterior":
        return assert_same(ours, theirs, "intervals", 1e-3)
    error = np.array(ours["standard_error"]["coefficients"])
    for limit in ("lower", "upper"):
        gap = np.subtract(ours[limit]["coefficients"], theirs[limit]["coefficients"])
        assert (abs(gap) < 0.5 * error).all()


def assert_same_but_for_the_starts(keys, first, second):
    """Starts are dealt to the rows, so other rows may act like another seed where two maxima vie.

    Some seed must then lead the first set of arguments to the second's maximum.
    """
    (combination, *tables), (left, right) = first, both_outcomes(first, second)
    for seed in range(1, 10):
        if left["log_likelihood"] == pytest.approx(right["log_likelihood"], abs=1e-3):
            break
        left, keys = outcome(combination.changed(seed=seed), *tables), {*keys} - {"cv"}
    assert_same_in(keys, left, right)
    assert_same_intervals(left, right)


@law
@given(combinations(), st.sampled_from([1e-3, 365.25]))
@example(usual(), 1e-3)
@example(usual(family="poisson", exposure="size", method="lt-itr", components="1"), 365.25)
def test_units_change_nothing_else(combination, factor):
    assume(not is_exempt(combination, "units"))
    table = combination.table()
    factors = {"a": factor, "b": 1 / factor, "age": 12}
    if not (combination.family.discrete or is_exempt(combination, "units of the response")):
        factors["y"] = factor
    if combination["exposure"] and not is_exempt(combination, "units of the exposure"):
        factors["size"] = factor
    other = table.assign(**{name: table[name] * factors[name] for name in factors})
    left, right = both_outcomes((combination, table, table), (combination, other, other))
    unit = factors.get("y", 1)
    for name, values in right["predictions"].items():
        if name.startswith(("prediction", "lower", "upper", "line")):
            right["predictions"][name] = np.divide(values, unit)
    right["log_likelihood"] += right["n"] * np.log(unit)
    assert_same_in([*OF_THE_FIT, "predictions", "log_likelihood", "vif"], left, right)
    for ours, theirs in zip(left.get("cv", []), right.get("cv", []), strict=True):
        if not (combination["raw-scale"] or combination["no-intercept"] or ours["unsound_folds"]):
            assert theirs["rmsep"] / unit == pytest.approx(ours["rmsep"], 1e-3), ours["method"]
    if left.get("intervals"):
        last_slopes = [
            np.array(found["coefficients"])[:, -1]
            / np.array(found["intervals"]["standard_error"]["coefficients"])[:, -1]
            for found in (left, right)
        ]
        assert_allclose(*last_slopes, 1e-3)


@law
@given(combinations())
@example(usual(cv=2))
@example(usual(family="poisson", exposure="size", method="ml", components="1", cv=5))
def test_a_frequency_table_equals_its_rows_repeated(combination):
    assume(not is_exempt(combination, "rows"))
    table = combination.table()
    counted = table.assign(count=np.random.default_rng(combination.seed).integers(0, 4, ROWS))
    repeated, once = table.loc[table.index.repeat(counted["count"])], table.assign(count=1)
    assert_same_but_for_the_starts(
        [*ALL, "selection", "cv"],
        (combination, repeated, table),
        (combination.changed(row_weights="count"), counted, once),
    )


@law
@given(combinations())
@example(usual())
@example(usual(method="ml", components="1"))
def test_a_trimmed_row_is_an_absent_row(combination):
    assume(not is_exempt(combination, "rows"))
    combination = combination.changed(groups=None, random_intercept=None, **DEALT_TO_ROWS)
    combination = combination.changed(components=combination["components"][-1])
    table, spoiled = combination.table(), combination.table(with_typos=True)
    trimmed = outcome(combination.changed(trim=0.1), spoiled, table) or reject()
    kept = spoiled.drop(index=np.array(trimmed["trimmed_rows"], int) - 1)
    assume(len(kept) < ROWS)
    absent = outcome(combination.changed(trim=None), kept, table)
    assert_same_in(ALL, trimmed, absent)
    assert_same_intervals(trimmed, absent)


@law
@given(combinations())
@example(usual())
@example(replace(usual(response="log(y)", covariates="a,b,a:b"), seed=62))  # two maxima vie
def test_the_order_of_rows_changes_nothing(combination):
    assume(not is_exempt(combination, "rows"))
    combination, table = combination.changed(**DEALT_TO_ROWS), combination.table()
    shuffled = table.sample(frac=1, random_state=combination.seed)
    keys = {*ALL, "selection"} - {"study"}
    assert_same_but_for_the_starts(
        keys, (combination, table, table), (combination, shuffled, table)
    )


@law
@given(combinations())
@example(usual(method="lasso", components="1"))
def test_the_names_of_levels_change_nothing_or_a_note_says_so(combination):
    combination = combination.changed(covariates="a,kind", **DEALT_TO_ROWS)
    table = combination.table()
    renamed = table.replace({"kind": {"k1": "z", "k2": "y", "k3": "x"}})
    renamed["id"] = [f"group {ROWS - number}" for number in table["id"]]
    left, right = both_outcomes((combination, table, table), (combination, renamed, renamed))
    if is_exempt(combination, "the reference level"):
        assert all(
            "shrunk towards the reference" in " ".join(found["notes"]) for found in (left, right)
        )
    elif not is_exempt(combination, "rows"):
        assert_same_in([*OF_THE_FIT, "predictions", "log_likelihood", "variances"], left, right)


def test_every_flag_is_drawn_or_set_aside():
    flags = {
        each.opts[0].lstrip("-") for each in typer.main.get_command(app).commands["fit"].params
    }
    of_files = {"data", "factors", "missing", "sheet", "plugin", "row-weights"}
    of_effort = {"seed", "starts", "tolerance", "max-iterations", "no-intervals"}
    of_output = {"level", "json", "save", "plot", "memberships", "keep", "overwrite"}
    assert flags - of_files - of_effort - of_output == {*ALWAYS_DRAWN, *METHOD_OPTIONS, *FLAGS}
