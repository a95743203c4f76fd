"""What is known of the error of a batch of fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixliu_cli.engine.parameters import Parameters
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Stack

PerParameter = Parameters  # the name under which released pickles look for it here


@dataclass(frozen=True)
class Intervals:
    """Each parameter's standard error and limits; NaN where it has none."""

    level: float
    standard_error: Parameters
    lower: Parameters
    upper: Parameters

    @classmethod
    def of(cls, level: float, blocks: Mapping[str, Sequence[Floats]]) -> Self:
        """Gather each block's standard errors, lower limits and upper limits."""
        kinds = ({name: block[i] for name, block in blocks.items()} for i in range(3))
        return cls(level, *(Parameters(**kind) for kind in kinds))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join the intervals of several batches."""
        kinds = zip(*((each.standard_error, each.lower, each.upper) for each in parts), strict=True)
        return cls(parts[0].level, *map(Parameters.concatenate, kinds))

    def mapped(self, change: Callable[[Parameters], Parameters]) -> Self:
        """Apply a change to the standard errors and to both limits."""
        return type(self)(self.level, *map(change, (self.standard_error, self.lower, self.upper)))

    def widen(self, members: Integers, other: Self) -> None:
        """Stretch, in place, these fits' intervals to hold the other's. Missing ones stay so."""
        sides = [(self.lower, other.lower, np.fmin), (self.upper, other.upper, np.fmax)]
        for limits, theirs, further in sides:
            for name, ours in limits.blocks().items():
                wider = further(ours[members], getattr(theirs, name))
                ours[members] = np.where(np.isnan(ours[members]), np.nan, wider)

    def without(self, dropped: Booleans) -> Self:
        """Put NaN in place of these fits' intervals."""
        return self.mapped(lambda kind: kind.mapped(lambda x: np.where(dropped, np.nan, x.T).T))

    @property
    def missing(self) -> Booleans:
        """Which fits have none: they failed, or the data do not determine them."""
        return np.asarray(np.isnan(self.lower.coefficients).all(axis=(1, 2)))


@dataclass(frozen=True)
class EstimationError(Stack):
    """All that a prediction interval needs besides the estimates. Every number is finite."""

    roots: Floats  # (B, J, q, m): the error of the line x'β_j has the variance |x'R_j|²
    variances: Floats  # (B, J), without the bias that comes of fitting the lines
    variance_df: Floats  # (B, J): how many residuals each variance is worth


@dataclass(frozen=True)
class Differences:
    """For each pair of components, the first's coefficients less the second's: (B, pairs, q)."""

    standard_error: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Uncertainty:
    """All that is known of the error of B fits."""

    method: str | None  # a key of `INTERVAL_METHODS`; None without intervals
    description: str  # a sentence: how the intervals were made, or why there are none
    intervals: Intervals | None
    estimation_error: EstimationError
    unmixed: Booleans  # (B,): the sampler's chains disagree
    disputed: Booleans  # (B,): `eb` groups the rows otherwise than ML does
    resting_on_prior: Booleans  # (B, J, q): only `eb`'s prior bounds this coefficient's interval
    # These two are worked out only on request. The covariance (B, P, P) is that of the blocks
    # that have intervals, each flattened, end to end.
    covariance: Floats | None = None
    differences: Differences | None = None
