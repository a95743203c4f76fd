"""Comparisons whose tolerance is the Monte Carlo error of what is compared.

Each allows four standard errors, so that chance alone very seldom fails it, whatever the seed.
"""

import numpy as np


def assert_mean(values, expected):
    """Check that independent repetitions, along the first axis, have the expected mean."""
    values = np.asarray(values, dtype=float)
    mean, error = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
    assert (abs(mean - expected) < 4 * error).all(), f"{mean} ± {error}, and not {expected}"


def assert_errors_match_the_spread(values, errors):
    """Check that the mean squared standard error is the variance of the repeated values."""
    squares = (values - values.mean(axis=0)) ** 2
    assert_mean((squares - errors**2) / squares.mean(axis=0), 0)
