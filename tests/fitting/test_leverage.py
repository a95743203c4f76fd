"""Leverage, and the test that calls a far row stray, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from mixliu_cli.fitting.leverage import explain_far_rows, hat_values


def test_leverage_is_that_of_statsmodels_with_each_row_repeated_by_its_frequency():
    random = np.random.default_rng(0)
    X, counts = random.lognormal(size=(40, 3)) * [1, 1e4, 1e-3], random.integers(1, 4, 40)
    repeated = sm.add_constant(X.repeat(counts, axis=0))
    influence = sm.OLS(random.normal(size=len(repeated)), repeated).fit().get_influence()
    assert_allclose(hat_values(X, counts).repeat(counts), influence.hat_matrix_diag)


@pytest.mark.parametrize("n", [20, 200])
def test_in_one_column_a_stray_row_is_one_that_the_bonferroni_outlier_test_rejects(n):
    column, far, verdicts = np.random.default_rng(0).normal(size=n), np.arange(n) == 0, set()
    for value in np.linspace(2, 7, 101):
        column[0] = value
        # A dummy for the row tests whether it lies off the others' mean.
        rejected = n * sm.OLS(column, sm.add_constant(far * 1.0)).fit().pvalues[1] < 0.04
        stray, _ = explain_far_rows(column[:, None], np.ones(n), far)
        assert stray[0] == rejected
        verdicts.add(rejected)
    assert verdicts == {False, True}
