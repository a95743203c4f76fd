"""How fits are scored."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from mixliu_cli import run_study
from mixliu_cli.engine import Rules
from mixliu_cli.studies.measures import adjusted_rand_index
from mixliu_cli.studies.storage.stored_study import open_study
from tests.engine import reference
from tests.engine.samples import named
from tests.small_studies import SMALL, first_scenario, small


def test_adjusted_rand_index_matches_scikit_learn():
    first, second = np.random.default_rng(0).integers(3, size=(2, 30, 12))
    first[:2], second[0] = 0, 1
    expected = list(map(adjusted_rand_score, first, second))
    np.testing.assert_allclose(adjusted_rand_index(first, second, 3), expected, atol=1e-12)


def test_a_stored_row_equals_the_slow_way(tmp_path):
    """The start has its labels swapped, and 40 rows make three folds of unequal size."""
    start = {key: value[::-1] for key, value in SMALL["start"].items()}
    config = small(rho=0.9, methods="lt-hkp", algorithms="em", start=start)
    row = run_study(config, tmp_path, jobs=1).replicates.iloc[7]
    data = first_scenario(config, [7])
    X, y = data.samples.design[0], data.samples.response[0]

    def fit(rows):
        begin = tuple(np.array(part, dtype=float) for part in start.values())
        return reference.fit(X[rows], y[rows], begin, named("lt-hkp"), "em", Rules(), np.uint64(0))

    def joint(fit, rows):
        means = X[rows] @ fit.coefficients.T
        return fit.weights * stats.norm.pdf(y[rows, None], means, np.sqrt(fit.variances))

    truth, rows = SMALL["truth"], np.arange(40)
    full = fit(rows)
    orders = map(list, permutations(range(2)))
    order = min(orders, key=lambda o: ((full.coefficients[o] - truth["coefficients"]) ** 2).sum())
    assert order == [1, 0]
    errors, densities = [], []
    for held_out in np.array_split(rows, 3):
        part = fit(np.setdiff1d(rows, held_out))
        errors += list(y[held_out] - X[held_out] @ part.coefficients.T @ part.weights)
        densities += list(joint(part, held_out).sum(axis=1))
    expected = {
        "sse_beta": ((full.coefficients[order] - truth["coefficients"]) ** 2).sum(),
        "sse_pi": (full.weights[order][0] - 0.6) ** 2,
        "sse_sigma2": ((full.variances - 1) ** 2).sum(),
        "rmsep": np.sqrt(np.mean(np.square(errors))),
        "heldout_log_likelihood": np.log(densities).mean(),
        "ari": adjusted_rand_score(data.components[0], joint(full, rows).argmax(axis=1)),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    np.testing.assert_allclose(row["k"], full.k[order])


def values_of(results, measure):
    """Return a measure's value in each replicate, for each method of the only scenario."""
    study = open_study(results.path)
    found = study.rows(study.scenarios[0])
    return {
        rows.cell.estimator.method: rows.values(measure, study.measures[measure]) for rows in found
    }


def test_zeros_are_counted_over_the_slopes(tmp_path):
    lines = np.array([[0, 3, 0, 0.3], [5, 0, -3, 0]])
    methods = ["ml", {"name": "sparse", "method": "lasso", "penalty": 0.2}]
    config = {"J": 2, "p": 3, "n": 100, "rho": 0, "truth": {"coefficients": lines}, "folds": 0}
    results = run_study(
        config | {"methods": methods, "algorithms": "em"}, tmp_path, jobs=1, replicates=40
    )
    rows = results.replicates.query("method == 'sparse'")
    fit, true = (
        np.array([np.stack(each) for each in rows.coefficients])[:, :, 1:] == 0,
        lines[:, 1:] == 0,
    )
    expected = {
        "correct_zeros": (fit & true).sum(axis=(1, 2)),
        "incorrect_zeros": (fit & ~true).sum(axis=(1, 2)),
        "exact_support": (fit == true).all(axis=(1, 2)),
    }
    for measure, counts in expected.items():
        found = values_of(results, measure)
        assert len(set(counts)) > 1
        assert found["sparse"].tolist() == counts.tolist()
        assert not found["ml"].any()
    np.testing.assert_allclose(values_of(results, "penalty")["sparse"], 0.2)


def test_a_fits_settings_are_measures(tmp_path):
    methods = [
        {"name": "fixed", "method": "lt-hkp", "k": 2, "d": 0.5},
        {"name": "heavy", "method": "ml", "family": "t", "df": 4},
        {"name": "trimmed", "method": "ml", "trim": 0.2},
    ]
    config = small(rho=0.5, methods=methods, algorithms="em", folds=0, n=100, start=None)
    results = run_study(config | {"outliers": {"share": 0.05, "y": 500}}, tmp_path, jobs=1)
    assert set(values_of(results, "k")["fixed"]) == {2}
    assert set(values_of(results, "d")["fixed"]) == {0.5}
    assert set(values_of(results, "fitted_df")["heavy"]) == {4}
    assert np.isnan(values_of(results, "fitted_df")["fixed"]).all()
    assert np.median(values_of(results, "trimmed")["trimmed"]) == 0.05


def test_a_normal_fit_to_counts_has_no_true_variance(tmp_path):
    methods = ["ml", {"name": "normal", "method": "ml", "family": "gaussian"}]
    config = small(rho=0.5, family="poisson", truth=None, start=None, methods=methods, folds=0)
    rows = run_study(config | {"algorithms": "em"}, tmp_path, jobs=1).replicates
    assert rows.sse_sigma2.isna().all()
