"""The compiled half of each family: one row's log density, working weight and working response.

As in a generalised linear model, the working weights W and the working response z reduce each
family's M-step to weighted least squares. That step sees only X'WX and X'Wz, so every method serves
every family.
"""

import math

from mixliu_cli.engine.kernels.elementary import exp, log, log1p, maximum
from mixliu_cli.engine.kernels.lanes import Lanes, full, inlined, kernel, where
from mixliu_cli.engine.kernels.state import (
    BINOMIAL,
    EXPOSURE,
    GROUP_SIZE,
    LARGEST_LOG_MEAN,
    LEAST_WORKING_WEIGHT,
    NEGATIVE_BINOMIAL,
    NORMAL,
    POISSON,
    RANDOM_INTERCEPT,
    T,
    Workspace,
)

# The gamma function's argument is raised by this much, until its asymptotic series is exact.
SHIFTS = 12
COUNT_SHIFTS = 6  # these are taken in every row, and so have longer series instead


@inlined
def is_discrete(family: int) -> bool:
    """Tell whether this family code is one of counts: Poisson, binomial or negative binomial."""
    return family in (POISSON, BINOMIAL, NEGATIVE_BINOMIAL)


@kernel
def log_height(family: int, variance: Lanes, df: Lanes) -> Lanes:
    """Return the log of the density's normalising constant, which a component's rows share.

    It is 0 for counts, whose constant depends on the row and is added in Python.
    """
    if is_discrete(family):
        return full(0.0)
    if family == T:
        return t_constant(df)[0] - 0.5 * log(variance)
    return -0.5 * log(2 * math.pi * variance)


@inlined
def row_terms(family: int, work: Workspace, i: int, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return row i's log density in component j, its working weight w, and w times z.

    z is the working response, as in a generalised linear model. The log density lacks the
    normalising constant, which `log_height` gives.

    For counts, `work.squared_residuals` holds no residual. It is 0, or under empirical Bayes the
    posterior variance of the linear predictor.
    """
    general, q = work.general, len(work.current.coefficients[0])
    y, square = work.rows[i, q], 2 * work.half_precision[j] * work.squared_residuals[i, j]
    if family == NORMAL:
        return -0.5 * square, full(1.0), y
    if family == T:
        df = work.current.df[()]
        weight = (df + 1) / (df + square)
        return -0.5 * (df + 1) * log(1 + square / df), weight, weight * y
    if family == RANDOM_INTERCEPT:
        size = general.row_data[i, GROUP_SIZE]
        inflation = 1 + size * general.variance_ratios[j]
        working = y - (1 - 1 / inflation) * general.group_means[i, q]
        return -0.5 * (square + log(inflation) / size), full(1.0), working
    predictor, exposure = general.predictors[j, i], general.row_data[i, EXPOSURE]
    if family == NEGATIVE_BINOMIAL:
        dispersion = work.current.dispersions[j]
        level, mean, weight = _negative_binomial(y, predictor, exposure, dispersion)
    else:
        level, mean, weight = cumulant(family, predictor)
        level, mean, weight = exposure * level, exposure * mean, exposure * weight
    weight = maximum(weight, full(LEAST_WORKING_WEIGHT))
    return y * predictor - level - 0.5 * weight * square, weight, weight * predictor + y - mean


@inlined
def cumulant(family: int, predictor: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the Poisson or Bernoulli cumulant function at this linear predictor.

    Its first two derivatives, which are the mean and the variance, are returned with it.
    """
    if family == POISSON:
        mean = exp(where(predictor < LARGEST_LOG_MEAN, predictor, LARGEST_LOG_MEAN))
        return mean, mean, mean
    odds = exp(-abs(predictor))
    likelier = 1 / (1 + odds)
    level = maximum(predictor, full(0.0)) - log(likelier)
    return level, where(predictor > 0, likelier, odds * likelier), odds * likelier * likelier


@kernel
def t_constant(df: Lanes) -> tuple[Lanes, Lanes]:
    """Return the log of the t density's normalising constant, and its derivative in ν = `df`.

    The constant's log is log Γ((ν + 1)/2) − log Γ(ν/2) − log √(πν).
    """
    a, ratio, slope = 0.5 * df, full(1.0), full(0.0)
    for _ in range(SHIFTS):
        ratio *= a / (a + 0.5)
        slope += 0.5 / (a * (a + 0.5))
        a += 1
    s = 1 / (a * a)
    series = (-1 / 8 + s * (1 / 192 + s * (-1 / 640 + s * (17 / 14336)))) / a
    slope += 0.5 / a + s * (1 / 8 + s * (-1 / 64 + s * (1 / 128 - s * (17 / 2048))))
    return series + 0.5 * log(a * ratio * ratio / (math.pi * df)), 0.5 * (slope - 1 / df)


@kernel
def _negative_binomial(
    y: Lanes, predictor: Lanes, exposure: Lanes, dispersion: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the negative binomial's counterpart of a cumulant function, and two derivatives.

    The function is yη less the log density, where η is the linear predictor, apart from terms
    without parameters. The first and second derivatives are in η.
    """
    mean, size = exposure * cumulant(POISSON, predictor)[0], 1 / dispersion
    # log Γ(y + θ) − log Γ(θ) − y log θ for θ = 1/α, in terms that stay exact as α goes to 0.
    above = below = full(1.0)
    for k in range(COUNT_SHIFTS):
        above, below = above * (y + size + k), below * (size + k)
    a = size + COUNT_SHIFTS
    gammas = (a - 0.5) * log1p(y / a) - y + y * log1p((y + COUNT_SHIFTS) * dispersion)
    gammas += _stirling(1 / (a + y)) - _stirling(1 / a) - log(above / below)
    damping = 1 / (1 + dispersion * mean)
    slope = mean * (1 + dispersion * y) * damping
    return (y + size) * log1p(dispersion * mean) - gammas, slope, slope * damping


@inlined
def _stirling(inverse: Lanes) -> Lanes:
    """Return the correction series 1/(12x) − ... of Stirling's formula for log Γ(x), given 1/x."""
    s = inverse * inverse
    return inverse * (1 / 12 + s * (-1 / 360 + s * (1 / 1260 + s * (-1 / 1680 + s / 1188))))


@inlined
def dispersion_slopes(y: Lanes, mean: Lanes, dispersion: Lanes) -> tuple[Lanes, Lanes]:
    """Return the derivative of a negative binomial log density in the dispersion α.

    Minus its second derivative is returned with it.
    """
    size = 1 / dispersion
    # Differences of the digamma and trigamma functions between y + θ and θ.
    first = second = full(0.0)
    for k in range(COUNT_SHIFTS):
        both = 1 / ((size + k) * (y + size + k))
        first, second = first + y * both, second - y * (y + 2 * (size + k)) * both * both
    u, v = 1 / (size + COUNT_SHIFTS), 1 / (y + size + COUNT_SHIFTS)
    first += log1p(y * u) + 0.5 * y * u * v + _digamma_series(u * u) - _digamma_series(v * v)
    second -= y * u * v * (1 + 0.5 * (u + v)) + (u * u * u - v * v * v) / 6
    inverse = 1 / (size + mean)
    first += (mean - y) * inverse - log1p(dispersion * mean)
    second += mean * dispersion * inverse - (mean - y) * inverse * inverse
    return -size * size * first, -size * size * size * (size * second + 2 * first)


@inlined
def _digamma_series(s: Lanes) -> Lanes:
    """Return log x − 1/(2x) − ψ(x) for the digamma function ψ, by its series in s = 1/x²."""
    return s * (1 / 12 + s * (-1 / 120 + s * (1 / 252 + s * (-1 / 240 + s / 132))))
