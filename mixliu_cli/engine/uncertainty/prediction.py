"""Prediction intervals for a new response, which allow for the error of the estimates.

A continuous component becomes a t distribution, widened by the error of its fitted mean. For one
normal component, that is the textbook's exact interval. The distribution of a count is averaged
over the error of its linear predictor.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mixliu_cli.engine.families import Components, Family, StudentT
from mixliu_cli.engine.parameters import Mixtures
from mixliu_cli.engine.samples import Booleans, Floats, Samples
from mixliu_cli.engine.uncertainty.results import EstimationError

Rising = Callable[[Floats, Booleans], Floats]

NODES = 15  # of the Gauss–Hermite rule
ROWS_AT_A_TIME = 4096
MOST_STEPS = 200
PRECISION = 1e-11  # of a limit's tail probability


@np.errstate(all="ignore")
def prediction_interval(
    mixtures: Mixtures,
    error: EstimationError | None,
    samples: Samples,
    level: float,
    law: tuple[Floats, Components] | None = None,
) -> tuple[Floats, Floats]:
    """Return the lower and upper prediction limits (B, n) for a new response in each row.

    The interval is equal-tailed. A count's limits are whole numbers, and the closed interval
    between them has at least the probability `level`.

    Parameters:
        mixtures: the fitted mixtures.
        error: the error of their estimates, or None to take the estimates for the truth.
        samples: the rows to predict. Their responses are not used.
        law: mixing weights and components to use in place of the mixtures' own, as for a forecast
            that knows a group's earlier rows.
    """
    weights, at = law or (mixtures.mixing_probabilities(samples), mixtures.components(samples))
    parts = []
    for first in range(0, max(samples.design.shape[1], 1), ROWS_AT_A_TIME):

        def some(values: Floats, first: int = first) -> Floats:
            return values if values.shape[2] == 1 else values[:, :, first : first + ROWS_AT_A_TIME]

        design = samples.design[:, first : first + ROWS_AT_A_TIME]
        widened = _predictive_law(mixtures.family, some(weights), at.mapped(some), error, design)
        parts.append([_quantile(*widened, tail) for tail in ((1 - level) / 2, (1 + level) / 2)])
    limits = np.concatenate(parts, axis=2)
    lower, upper = np.exp(limits) if mixtures.log_response else limits
    return lower, upper


def _predictive_law(
    family: Family, weights: Floats, at: Components, error: EstimationError | None, design: Floats
) -> tuple[Family, Floats, Components]:
    """Return the distribution of a new response, allowing for the error of the estimates.

    It is again a mixture, and is returned as its family, mixing weights and components. Continuous
    components become t distributions. Each component of counts becomes several, one for each node
    of a Gauss–Hermite rule.
    """
    if error is None:
        return family, weights, at
    line_variances = ((design[:, None] @ error.roots) ** 2).sum(axis=3)
    if family.discrete:
        nodes, shares = np.polynomial.hermite_e.hermegauss(NODES)
        weights = np.hstack([weights * share for share in shares / shares.sum()])
        predictors = np.hstack([at.predictors + node * np.sqrt(line_variances) for node in nodes])
        others = {name: np.tile(getattr(at, name), (1, NODES, 1)) for name in family.blocks}
        return family, weights, replace(at, predictors=predictors, **others)
    tails = 1 / error.variance_df[:, :, None] + (0 if at.df is None else 1 / at.df)
    variances = family.variance(replace(at, variances=error.variances[:, :, None])) + line_variances
    return StudentT(), weights, Components(at.predictors, variances=variances, df=1 / tails)


def _quantile(family: Family, weights: Floats, at: Components, probability: float) -> Floats:
    def excess(response: Floats, rows: Booleans) -> Floats:
        """Return the mixture's distribution function at `response`, less the probability sought.

        It is costly, so it is computed only where the mask `rows` is true, and is 0 elsewhere.
        """

        def taken(values: Floats) -> Floats:
            return np.broadcast_to(values, at.predictors.shape).mT[rows]

        each = family.cdf(response[rows, None], at.mapped(taken))
        found = np.zeros(rows.shape)
        found[rows] = (taken(weights) * each).sum(axis=1) - probability
        return found

    # The mixture's quantile lies between the least and the greatest of its components'.
    each = family.quantile(probability, at)
    low, high = each.min(axis=1), each.max(axis=1)
    if family.discrete:
        return _first_whole_root(excess, low, high)
    # Nor can one component hold more than the whole tail. Where lines lie apart, that is the root.
    share = min(probability, 1 - probability) / weights
    share = np.where(share < 1, share, np.nan)
    if probability < 0.5:
        alone = np.fmin.reduce(family.quantile(share, at), axis=1)
        return _root(excess, low, np.fmin(high, alone))
    alone = np.fmax.reduce(family.quantile(1 - share, at), axis=1)
    return _root(excess, high, np.fmax(low, alone))


def _first_whole_root(rising: Rising, low: Floats, high: Floats) -> Floats:
    low = low - 1
    for _ in range(MOST_STEPS):
        if not (going := high - low > np.maximum(1, 1e-15 * high)).any():
            break
        middle = np.ceil((low + high) / 2)
        below = rising(middle, going) < 0
        low, high = np.where(below, middle, low), np.where(going & ~below, middle, high)
    return high


def _root(rising: Rising, old: Floats, new: Floats) -> Floats:
    """Find where an increasing function is zero, between the values `old` and `new`.

    Many roots are found at once, by the Illinois method, which takes far fewer steps than
    bisection. `rising` takes the values to try, and a mask of those that are still needed.
    """
    at_new = rising(new, np.ones(new.shape, dtype=bool))
    at_old = rising(old, abs(at_new) > PRECISION)
    for _ in range(MOST_STEPS):
        going = (abs(at_new) > PRECISION) & (abs(new - old) > 1e-15 * abs(new)) & (at_new != at_old)
        if not going.any():
            break
        guess = np.where(going, new - at_new * (new - old) / (at_new - at_old), new)
        at_guess = rising(guess, going)
        crossed = at_guess * at_new < 0
        old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
        new, at_new = guess, at_guess
    return new
