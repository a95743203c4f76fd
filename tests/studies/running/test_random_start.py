"""`start: random` gives every algorithm the same single start, with no search before it."""

import numpy as np
import pytest

from mixliu_cli import run_study
from mixliu_cli.engine import Rules
from tests.engine import reference
from tests.engine.samples import named
from tests.small_studies import assert_same_rows, first_scenario, read_rows, small

# A fitter that returns its start shows what the others were given.
PEEK = """
def peek(X, y, J, rng, start):
    return start.weights, start.coefficients, start.variances
"""
RANDOM = small(start="random", rho=0.5, folds=0, settings={"labels": "as-fitted"})


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("random")
    (folder / "peek.py").write_text(PEEK)
    config = RANDOM | {"methods": ["peek", "ml", "lt-hkp"]}
    found = run_study(config, folder, jobs=1, plugins=folder / "peek.py").replicates
    return found.set_index(["method", "algorithm", "replicate"]).sort_index()


def estimates(row):
    return row["weights"], np.stack(row["coefficients"]), row["variances"]


@pytest.mark.parametrize("algorithm", ["em", "cem", "sem"])
@pytest.mark.parametrize("method", ["ml", "lt-hkp"])
def test_each_fit_is_the_slow_one_from_the_samples_start(rows, method, algorithm):
    samples = first_scenario(RANDOM, range(3)).samples
    for at, (X, y, key) in enumerate(
        zip(samples.design, samples.response, samples.keys, strict=True)
    ):
        start = estimates(rows.loc["peek", "em", at])
        slow = reference.fit(X, y, start, named(method), algorithm, Rules(), key)
        row = rows.loc[method, algorithm, at]
        assert row["iterations"] == slow.iterations
        np.testing.assert_allclose(estimates(row)[1], slow.coefficients, rtol=1e-6)


def test_the_start_is_no_maximum_and_differs_between_samples(rows):
    starts, fits = (rows.loc[method, "em"] for method in ("peek", "ml"))
    assert starts["sse_beta"].is_unique
    assert (starts["log_likelihood"] < fits["log_likelihood"] - 1).all()


def test_rows_do_not_depend_on_the_batch_or_on_where_the_key_stands(tmp_path):
    whole = RANDOM | {"methods": "ml", "folds": 3}
    in_entry = whole | {"start": None, "methods": {"name": "ml", "method": "ml", "start": "random"}}
    run_study(in_entry, tmp_path / "grown", jobs=1, replicates=5)
    grown = run_study(in_entry, tmp_path / "grown", jobs=1)
    assert_same_rows(read_rows(grown.path), read_rows(run_study(whole, tmp_path, jobs=1).path))


@pytest.mark.parametrize(
    "keys",
    [
        {"family": "t"},
        {"family": "poisson", "truth": None},
        {"trim": 0.1},
        {"weights_on": "x1"},
        {"fitted_J": "1-3", "criterion": "bic"},
        {"log_response": True},
        {"standardize": True, "methods": "ridge"},
    ],
    ids=str,
)
def test_a_random_start_often_leads_to_the_searchs_maximum(tmp_path, keys):
    config = small(rho=0.5, n=100, folds=0, algorithms="em", methods="ml") | keys
    random, searched = (
        run_study(config | {"start": start}, tmp_path / start, jobs=1).replicates["log_likelihood"]
        for start in ("random", "search")
    )
    assert np.isclose(random, searched, atol=0.05).mean() > 0.5
