"""Two estimators to race against the paper's. Run them with:

mixliu simulate examples/race.yaml --plugin examples/my_estimators.py
"""

import numpy as np


def kibria(step):
    """A rule: one argument in, k and d out, for each component in each M-step.

    Kibria's (2003) geometric-mean k. A d of None would ask for Lemma 4's; 0 makes it ridge.
    """
    _, axes = np.linalg.eigh(step.gram)
    alpha = axes.T @ step.ridge_coefficients
    return step.ridge_variance / np.exp(np.log(alpha**2).mean()), 0.0


def k_lines(X, y, J, rng):
    """A fitter: k-means for lines, the best of five random starts. X has the intercept's ones."""
    fits = [_settle(X, y, J, rng.integers(J, size=len(y))) for _ in range(5)]
    return min(fits, key=lambda fit: fit[0] @ fit[2])


def _settle(X, y, J, labels):
    for _ in range(15):
        lines = np.array([np.linalg.lstsq(X[labels == j], y[labels == j])[0] for j in range(J)])
        squares = (y[:, None] - X @ lines.T) ** 2
        labels = squares.argmin(axis=1)
    weights = np.bincount(labels, minlength=J) / len(y)
    return weights, lines, np.full(J, squares.min(axis=1).mean())
