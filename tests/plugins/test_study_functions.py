"""Generators and measures as plug-ins."""

import numpy as np
import pytest

from mixliu_cli import InputError

MEASURES = """
import numpy as np
def largest_x(X): return abs(X[:, 1:]).max()
def in_first(components, rows=None): return (components[:rows] == 0).sum()
def noise(truth, X, y, components):
    return abs(y - (X * truth.coefficients[components]).sum(1)).max()
def own_sse(fit, truth): return ((fit.coefficients - truth["coefficients"]) ** 2).sum()
"""


def test_a_generator_replaces_only_the_parts_that_it_returns(sprint):
    source = """
def uniform(n, p, rng, half_width):
    return {"covariates": rng.uniform(-half_width, half_width, (n, p))}
def exact(n, truth):
    sizes = (n * truth.weights).round().astype(int)
    return {"components": np.repeat([0, 1], sizes), "errors": np.zeros(n)}
"""
    uniform = {"name": "uniform", "generator": "uniform", "options": {"half_width": 0.5}}
    early = {"name": "early", "measure": "in_first", "options": {"rows": 20}}
    measures = ["largest_x", "in_first", "noise", early]
    design = {"generator": ["none", uniform, "exact"], "measures": measures, "methods": "ml"}
    rows = sprint(MEASURES + source, **design).replicates.set_index("generator")
    assert rows.largest_x["uniform"].between(0.4, 0.5).all()
    assert rows.largest_x["uniform"].nunique() == 4
    assert rows.largest_x["exact"].tolist() == rows.largest_x["none"].tolist()
    assert rows.in_first["uniform"].tolist() == rows.in_first["none"].tolist()
    assert set(rows.in_first["exact"]) == {24}
    assert rows.noise["exact"].max() < 1e-12 < rows.noise["none"].min()
    assert rows.early["exact"].max() < 20  # shuffled, or the folds would not be random


def test_fixed_x_draws_a_generators_covariates_once(sprint):
    source = MEASURES + "def own(n, p, rng): return {'covariates': rng.random((n, p))}"
    rows = sprint(source, generator="own", fixed_x=True, measures="largest_x", methods="ml")
    assert rows.replicates.largest_x.nunique() == 1
    assert rows.replicates.sse_beta.nunique() == 4


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", r"mine\.py, line 1 \(ZeroDivisionError"),
        ("{'X': 1}", "dict with any of covariates"),
        ("{'errors': [1, 2]}", r"shape \(40,\)"),
        ("{'errors': [float('nan')] * n}", "finite"),
        ("{'components': [2] * n}", "from 0 to 1"),
        ("{'response': [2] * n}", "comes with its covariates"),
    ],
)
def test_a_generator_that_fails_stops_the_study(sprint, body, message):
    with pytest.raises(InputError, match=message):
        sprint(f"def own(n): return {body}", generator="own", methods="ml")


def test_a_measure_sees_matched_components_and_is_summarised(sprint):
    results = sprint(MEASURES, measures="own_sse", methods=["ml", "ridge"], start=None)
    np.testing.assert_allclose(results.replicates.own_sse, results.replicates.sse_beta)
    means = results.summary.pivot(index="method", columns="measure", values="mean")
    np.testing.assert_allclose(means.own_sse, means.sse_beta)


@pytest.mark.parametrize("body", ["1 / 0", "fit.weights", "'many'"])
def test_a_measure_that_fails_is_empty_and_says_so(sprint, caplog, body):
    rows = sprint(f"def own(fit): return {body}", measures="own", methods="ml").replicates
    assert rows.own.isna().all()
    assert set(rows.status) == {"converged"}
    assert caplog.text.count("left empty") == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"measures": "nose"}, "Did you mean 'noise'"),
        ({"generator": "noise"}, "needs 'X'"),
        ({"measures": [{"name": "rmsep", "measure": "noise"}]}, "'rmsep' is taken"),
    ],
)
def test_one_that_cannot_be_used_is_refused(sprint, change, message):
    with pytest.raises(InputError, match=message):
        sprint(MEASURES, methods="ml", **change)


@pytest.mark.parametrize("key", ["generator", "measures"])
def test_an_edited_one_never_joins_the_old_rows(sprint, key):
    source = {
        "generator": "def own(n): return {'errors': range(n)}",
        "measures": "own = lambda y: 1",
    }
    sprint(source[key], methods="ml", **{key: "own"})
    with pytest.raises(InputError, match=r"own was edited.*--overwrite"):
        sprint(source[key] + "\nedited = 1", methods="ml", recompute=True, **{key: "own"})
