"""A new rule for ridge's k. new_rule.yaml races it against the built-in ones."""

import numpy as np


def quantile_k(step, share=0.25):
    """A low quantile of s² / α², the best k for each axis of the finished ML fit."""
    best = step.ml_variance / step.ml_canonical**2
    return np.quantile(best, share)
