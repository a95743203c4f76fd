"""An estimator with two parameters. docs/tutorial-study.md tables it over both."""

import numpy as np


def two_parameter(X, y, J, rng, k, d):
    """The two-parameter estimator of Özkale and Kaçıranlar (2007)."""
    ols = np.linalg.lstsq(X, y)[0]
    beta = np.linalg.solve(X.T @ X + k * np.eye(len(ols)), X.T @ y + k * d * ols)
    return [1], [beta], [np.mean((y - X @ beta) ** 2)]
