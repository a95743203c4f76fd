"""With one component, a study's means and its power have closed forms."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nct, t

from mixliu_cli import run_study
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.running.replicates import compute
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.study import load_studies
from tests.conftest import mixliu

N, K, REPLICATES = 30, 2.0, 2000
GRID = {"J": 1, "n": N, "p": [2, 5], "rho": [0.3, 0.95], "sigma": [1, 5], "intercept": False}


def each_scenario(**keys):
    (study,) = load_studies([GRID | {"algorithms": "em", "folds": 0} | keys])
    for s in study.config.scenarios:
        batch = Batch(s, range(REPLICATES), tuple(study.estimators))
        yield s, compute(study, batch), draw(study, s, [0])


def assert_mean(values, expected):
    assert values.mean() == pytest.approx(expected, abs=4 * values.std() / np.sqrt(len(values)))


def test_least_squares_on_normal_covariates():
    for s, rows, _ in each_scenario(methods="ml", correlation=["equal", "ar1"]):
        lags = abs(np.subtract.outer(range(s.p), range(s.p)))
        covariance = s.rho**lags if s.correlation == "ar1" else np.where(lags, s.rho**2, 1)
        scale = s.sigma**2 / (N - s.p - 1)
        assert_mean(rows["sse_beta"], scale * np.trace(np.linalg.inv(covariance)))
        assert_mean(rows["model_error"], scale * s.p)


def test_ridge_with_a_fixed_k_on_a_fixed_x():
    ridge = {"method": "ridge", "k": K}
    for s, rows, data in each_scenario(methods=ridge, fixed_x=True, truth=["strongest", "weakest"]):
        values = np.linalg.eigvalsh(data.samples.design[0].T @ data.samples.design[0])
        along = values[-1 if s.truth.name == "strongest" else 0]
        variance = s.sigma**2 * (values / (values + K) ** 2).sum()
        assert_mean(rows["sse_beta"], variance + (K / (along + K)) ** 2)


def test_power_on_a_fixed_x_is_that_of_the_noncentral_t(tmp_path):
    beta, replicates = np.array([0, 0.9, 0.4]), 10_000
    config = {"J": 1, "p": 2, "n": [6, 12, 40], "rho": 0.6, "fixed_x": True, "methods": "ml"}
    config |= {"truth": {"coefficients": [beta]}, "intervals": 0.95, "replicates": replicates}
    config |= {"algorithms": "em", "folds": 0}
    folder = run_study(config, tmp_path, jobs=1).path
    options = ["--statistic", "power", "--rows", "parameter", "--columns", "n", "--format", "csv"]
    table = pd.read_csv(io.StringIO(mixliu("table", folder, *options).stdout))
    (study,) = load_studies([config])
    for s in study.config.scenarios:
        (X,) = draw(study, s, [0]).samples.design
        shifts, df = beta / np.sqrt(np.linalg.inv(X.T @ X).diagonal()), s.n - 3
        critical = t.ppf(0.975, df)
        exact = nct.sf(critical, df, shifts) + nct.sf(critical, df, -shifts)
        errors = np.sqrt(exact * (1 - exact) / replicates)
        assert (abs(table[f"n={s.n}"] - exact) < 3.5 * errors).all()
