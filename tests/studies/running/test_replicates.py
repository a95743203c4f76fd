"""A replicate's row under each kind of design."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixliu_cli import InputError, MixtureRegression
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.running.replay import WhichRows, replay
from mixliu_cli.studies.running.replicates import _consecutive_folds, compute
from mixliu_cli.studies.running.runner import open_pool, run_into
from mixliu_cli.studies.storage.batches import CELLS_PER_BATCH, Batch, batch_size
from mixliu_cli.studies.storage.stored_study import open_study
from mixliu_cli.studies.study import load_studies

BASE = {"J": 2, "p": 2, "n": 80, "rho": 0.5, "methods": "ml", "algorithms": "em", "folds": 0}
LINES = [[2, 1, 2], [-2, -1, -2]]
RIVALS_FOR_COUNTS = ["ml", "eb", {"method": "ml", "family": "poisson", "robust": [True, False]}]
RIVALS_FOR_GROUPS = [{"method": "ml", "random_intercept": [True, False]}]
OTHER_RIVALS = [
    {"method": "ml", "family": "t", "fitted_J": [1, "1-3"], "start": "search"},
    {"method": "ridge", "trim": 0.1},
    {"method": "lasso", "penalty": [0.05, None]},
]


def study_of(**changes):
    (study,) = load_studies([BASE | changes])
    return study, study.config.scenarios[0]


def computed(count=20, **changes):
    study, scenario = study_of(**changes)
    batch = Batch(scenario, range(count), tuple(study.estimators))
    return compute(study, batch), draw(study, scenario, batch.replicates)


def stored(folder, **changes):
    with open_pool(1) as pool:
        return open_study(run_into(study_of(**changes)[0], folder, pool))


def test_model_error_and_misclassification_equal_the_slow_way():
    rows, data = computed(3)
    X, y = data.samples.design[2], data.samples.response[2]
    weights, lines, variances = (rows[own][2] for own in ("weights", "coefficients", "variances"))
    moments = np.array([[1, 0, 0], [0, 1, 0.25], [0, 0.25, 1]])
    assert rows["model_error"][2] == pytest.approx(sum(e @ moments @ e for e in lines - LINES))
    joint = weights * stats.norm.pdf(y[:, None], X @ lines.T, np.sqrt(variances))
    assert rows["misclassification"][2] == (joint.argmax(axis=1) != data.components[2]).mean()


@pytest.mark.parametrize("variances", [[9, 0.1], [0.1, 9]])
def test_components_that_differ_only_in_variance_are_told_apart(variances):
    rows, _ = computed(n=200, truth={"coefficients": [LINES[0]] * 2, "variances": variances})
    assert (rows["variances"].argmax(axis=1) == np.argmax(variances)).all()


def test_identical_starts_are_counted_as_coinciding():
    assert computed(start={"coefficients": [LINES[0]] * 2})[0]["coinciding"].all()
    assert not computed(start={"coefficients": LINES})[0]["coinciding"].any()


def test_equal_variances_are_equal():
    variances = computed(equal_variances=True)[0]["variances"]
    assert (variances[:, 0] == variances[:, 1]).all()


def test_standardize_shrinks_as_fit_does():
    rows, data = computed(1, J=1, sigma=5, standardize=True, methods={"method": "ridge", "k": 20})
    X, y = data.samples.design[0, :, 1:], data.samples.response[0]
    model = MixtureRegression(1, method="ridge", k=20).fit(X, y)
    np.testing.assert_allclose(rows["coefficients"][0, :, 1:], model.coef_)
    np.testing.assert_allclose(rows["variances"][0], model.variances_)


def test_a_wrong_J_leaves_only_the_matched_measures_empty():
    rows, _ = computed(fitted_J=3, folds=2)
    assert rows["weights"].shape[1] == 3
    for name in ("sse_beta", "sse_pi", "sse_sigma2", "model_error", "misclassification"):
        assert np.isnan(rows[name]).all()
    assert np.isfinite([rows[name] for name in ("ari", "rmsep", "heldout_log_likelihood")]).all()


def test_a_chosen_J_gives_the_row_of_that_J(tmp_path):
    study = stored(tmp_path, fitted_J=[2, 3, "1-3"], criterion="aic", replicates=30)
    rows = pd.read_parquet(study.path / "replicates").set_index(["fitted_J", "replicate"])
    chosen = rows.loc["1-3"]
    assert set(chosen["chosen_J"]) == {2, 3}
    for replicate, row in chosen.iterrows():
        same = rows.loc[str(row["chosen_J"]), replicate]
        assert row["weights"].tolist() == same["weights"].tolist()
        np.testing.assert_equal(row["sse_beta"], same["sse_beta"])
    (found,) = study.rows(study.scenarios[2])
    right, three = (found.values(name, study.measures[name]) for name in ("right_J", "chose_3"))
    assert (np.isnan(found.column("weights")[:, 2]) == right).all()
    assert (three == 1 - right).all()


def test_intervals_are_stored_in_the_matched_order_for_methods_that_have_them():
    rows, _ = computed(100, n=200, intervals=0.9, methods=["ml", "ridge"])
    lower, upper = (rows[f"coefficients_{end}"] for end in ("lower", "upper"))
    assert ((lower[:100] < LINES) & (upper[:100] > LINES)).mean() == pytest.approx(0.9, abs=0.04)
    assert (rows["weights_lower"] < rows["weights"])[:100].all()
    assert np.isnan(rows["variances_upper"][100:]).all()


@pytest.mark.parametrize(
    ("levels", "data"),
    [
        ({"family": "t", "df": 4}, {}),
        ({"fitted_J": "1-3", "criterion": "bic"}, {}),
        ({"standardize": True, "equal_variances": True}, {}),
        ({"random_intercept": True}, {"group_size": 4, "group_sd": 1}),
        ({"robust": True, "trim": 0.1}, {}),
        ({"start": "truth", "tolerance": 0.01, "max_iterations": 3}, {}),
    ],
    ids=lambda keys: " ".join(keys),
)
def test_a_key_gives_the_same_rows_in_an_entry_as_at_the_top_level(levels, data):
    data = data | {"folds": 2, "intervals": 0.9}
    at_the_top = computed(4, **data, **levels)[0]
    rivals = computed(4, **data, methods=["ridge", {"method": "ml", **levels}, "ml"])[0]
    for name, values in at_the_top.items():
        np.testing.assert_array_equal(rivals[name][4:8][*map(slice, values.shape)], values, name)
    assert not np.array_equal(
        rivals["heldout_log_likelihood"][4:8], rivals["heldout_log_likelihood"][8:]
    )


def test_fits_start_from_each_scenarios_own_truth():
    keys = {"sigma": 2, "weights": [0.2, 0.8], "algorithms": ["em", "sem"], "max_iterations": 1}
    given = {"coefficients": LINES, "weights": [0.2, 0.8], "variances": [4, 4]}
    np.testing.assert_equal(computed(start="truth", **keys)[0], computed(start=given, **keys)[0])


@pytest.mark.parametrize(
    ("keys", "block", "true"),
    [
        (
            {
                "family": "negbin",
                "dispersion": 0.5,
                "truth": {"coefficients": [[1, 0.3, 0], [4, 0, 0.3]]},
            },
            "dispersions",
            0.5,
        ),
        ({"group_size": 5, "group_sd": 0.5, "random_intercept": True}, "group_variances", 0.25),
    ],
)
def test_a_familys_own_parameters_are_estimated_and_covered(keys, block, true):
    rows, _ = computed(100, n=600, intervals=0.9, start="truth", **keys)
    assert rows[block].mean() == pytest.approx(true, rel=0.1)
    inside = (rows[f"{block}_lower"] < true) & (true < rows[f"{block}_upper"])
    assert inside.mean() == pytest.approx(0.9, abs=0.07)


def test_a_fit_of_log_y_has_the_estimates_of_the_fit_to_its_logarithm():
    plain, logged = (computed(5, start="truth", log_response=each) for each in (False, True))
    np.testing.assert_allclose(logged[0]["coefficients"], plain[0]["coefficients"], rtol=1e-8)
    jacobian = plain[1].samples.response.sum(axis=1)
    np.testing.assert_allclose(logged[0]["log_likelihood"], plain[0]["log_likelihood"] - jacobian)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"methods": {"method": "ml", "log_response": True}}, "Add 'log_response: true'"),
        ({"log_response": True, "sigma": 1000}, "overflows"),
    ],
)
def test_a_response_without_a_logarithm_stops_the_study(keys, remedy):
    with pytest.raises(InputError, match=f"not always positive and finite .*{remedy}"):
        computed(**keys)


def test_folds_keep_groups_together_and_hold_each_row_out_once():
    study, scenario = study_of(n=83, group_size=4)
    groups, folds = draw(study, scenario, [0]).samples.groups[0], _consecutive_folds(5, scenario)
    assert len({*zip(groups, folds, strict=True)}) == len({*groups})
    assert np.bincount(folds).tolist() == [20, 16, 16, 16, 15]


def test_a_held_out_count_has_its_poisson_likelihood():
    rows, data = computed(1, J=1, family="poisson", folds=2, tolerance=1e-12)
    X, y = data.samples.design[0], data.samples.response[0]
    densities = []
    for unseen in (np.arange(80) < 40, np.arange(80) >= 40):
        beta = np.array([np.log(y.mean()), 0, 0])
        for _ in range(30):
            A, means = X[~unseen], np.exp(X[~unseen] @ beta)
            beta += np.linalg.solve(A.T * means @ A, A.T @ (y[~unseen] - means))
        densities += list(stats.poisson.logpmf(y[unseen], np.exp(X[unseen] @ beta)))
    assert rows["heldout_log_likelihood"][0] == pytest.approx(np.mean(densities))


def test_rows_do_not_depend_on_how_many_folds_fit_in_memory(monkeypatch):
    together = computed(3, folds=4)[0]
    monkeypatch.setattr(import_module("mixliu_cli.engine.fit"), "CELLS_AT_A_TIME", 1)
    np.testing.assert_equal(computed(3, folds=4)[0], together)


@pytest.mark.parametrize(("J", "p", "n"), [(20, 100, 3000), (2, 4, 100_000), (50, 200, 200)])
def test_a_batch_of_large_samples_is_small(J, p, n):
    study, scenario = study_of(J=J, p=p, n=n, folds=5, starts=1000, methods="eb")
    assert (batch_size(study, scenario) - 1) * 5 * max(n * p, J * p * p) < CELLS_PER_BATCH


@pytest.mark.parametrize(
    "keys",
    [
        {"family": ["gaussian", "t"], "standardize": True, "intervals": 0.9},
        {"family": ["poisson", "binomial"], "trials": 6, "methods": ["ridge", "eb"]},
        {"group_size": [2, 3], "weights_on": "x1"},
        {"fitted_J": [1, "1-3"], "outliers": {"share": 0.1, "leverage": 3}},
        {
            "dispersion": [0.5, 1],
            "family": "negbin",
            "methods": RIVALS_FOR_COUNTS,
            "intervals": 0.9,
        },
        {"group_sd": [0, 2], "group_size": 4, "methods": RIVALS_FOR_GROUPS, "intervals": 0.9},
        {"log_response": [True, False], "methods": OTHER_RIVALS, "start": "truth"},
    ],
    ids=lambda keys: " ".join(keys),
)
def test_every_kind_of_row_replays_bit_for_bit(tmp_path, keys):
    study = stored(tmp_path, **keys, folds=2, replicates=3)
    (factor,) = study.config.varying
    for level in keys[factor]:
        fits = replay(study, WhichRows(replicate=1, where=[f"{factor}={level}"])).fits
        for fit in fits:
            assert fit.path.log_likelihood[-1] == fit.row["log_likelihood"]
        assert [fit.differing for fit in fits] == [[]] * len(study.estimators)
        assert np.isfinite(fits[0].row["heldout_log_likelihood"])
    with pytest.raises(InputError, match=f"--where {factor}="):
        replay(study, WhichRows(replicate=1))
