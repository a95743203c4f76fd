"""Find the rows whose covariates lie far from all others, and tell stray values from long tails."""

import numpy as np
from scipy import special

from mixliu_cli.engine import Booleans, Floats

_EXTREME_LEVERAGES = ((0.9, 0), (0.25, 8), (0.05, 50))  # above this, and so many times the mean
_CHANCE = 0.04  # that normal rows include one so far out, on either side, as to be called stray
_FAR = 2  # standard deviations


def hat_values(covariates: Floats, counts: Floats) -> Floats:
    """Return each row's leverage in one regression on the covariates (n, p) and an intercept.

    `counts` are the rows' frequencies.
    """
    largest = np.maximum(covariates.max(axis=0), -covariates.min(axis=0))
    centred = covariates / (largest + np.finfo(float).tiny)
    centred -= counts @ centred / counts.sum()
    moments = centred.T * counts @ centred
    units = np.sqrt(np.diag(moments)) + 1e-100
    inverse = np.linalg.pinv(moments / units / units[:, None], 1e-12, hermitian=True)
    return 1 / counts.sum() + np.vecdot(centred @ (inverse / units / units[:, None]), centred)


def extreme_leverage(mean: float) -> float:
    """Return the leverage above which a row can decide a slope alone, given the rows' mean.

    The usual rule, twice or three times the mean, flags rows in nearly every data set.
    """
    return min(max(least, times * mean) for least, times in _EXTREME_LEVERAGES)


def explain_far_rows(
    covariates: Floats, counts: Floats, far: Booleans
) -> tuple[Booleans, Booleans]:
    """Tell whether rows of high leverage, marked `far`, are stray values or a skewed tail.

    Returns a mask of the rows that are stray, and a mask of the columns whose long tail explains
    the others. `counts` are the rows' frequencies.

    A column is skewed if its remaining rows are nearer to normal as logarithms. A far row is stray
    if, with such columns logged, it is still further out than any of n normal rows should be. So a
    slipped decimal point is stray, unless the column's own values range as widely.
    """
    (_, p), n, straightened = covariates.shape, counts.sum(), covariates.copy()
    skewed = np.zeros(p, dtype=bool)
    for at, values in enumerate(covariates.T):
        if values.min() >= 0 and values.max() > 0:
            shift = values[values > 0].min() / 2 if values.min() == 0 else 0
            if _suits_logarithms(values[~far] + shift, counts[~far]):
                skewed[at], straightened[:, at] = True, np.log(values + shift)
    # Among normal rows, (nh − 1) / (n − 1) has a beta law for a row's leverage h.
    distances = ((n * hat_values(straightened, counts) - 1) / (n - 1)).clip(0, 1)
    stray = far & (special.betaincc(p / 2, (n - p - 1) / 2, distances) < _CHANCE / n)
    means = np.average(covariates, axis=0, weights=counts)
    high = covariates[far & ~stray] > means + _FAR * np.sqrt(_variance(covariates, counts))
    return stray, skewed & high.any(axis=0)


def _suits_logarithms(values: Floats, counts: Floats) -> bool:
    """Tell whether these positive values fit a log-normal distribution better than a normal one."""
    if not counts.any():
        return False
    logs = np.log(values)
    geometric_mean = np.exp(np.average(logs, weights=counts))
    return bool(_variance(logs, counts) < _variance(values / geometric_mean, counts))


def _variance(values: Floats, counts: Floats) -> Floats:
    return np.average((values - np.average(values, 0, counts)) ** 2, 0, counts)
