"""The classes that hold the standard errors and intervals of a batch of fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixliu_cli.engine.parameters import Parameters
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Stack

PerParameter = Parameters  # the name under which released pickles look for it here


@dataclass(frozen=True)
class Intervals:
    """Each parameter's standard error and confidence limits, or NaN where it has none."""

    level: float
    standard_error: Parameters
    lower: Parameters
    upper: Parameters

    @classmethod
    def of(cls, level: float, blocks: Mapping[str, Sequence[Floats]]) -> Self:
        """Make `Intervals` from the standard errors, lower and upper limits of each parameter.

        `blocks` maps a parameter's name, such as 'coefficients', to those three arrays.
        """
        kinds = ({name: block[i] for name, block in blocks.items()} for i in range(3))
        return cls(level, *(Parameters(**kind) for kind in kinds))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join the intervals of several batches."""
        kinds = zip(*((each.standard_error, each.lower, each.upper) for each in parts), strict=True)
        return cls(parts[0].level, *map(Parameters.concatenate, kinds))

    def mapped(self, change: Callable[[Parameters], Parameters]) -> Self:
        """Return the intervals with `change` applied to the standard errors and to both limits."""
        return type(self)(self.level, *map(change, (self.standard_error, self.lower, self.upper)))

    def widen(self, members: Integers, other: Self) -> None:
        """Widen the intervals of the fits at `members`, in place, to contain those of `other`.

        A limit that is missing (NaN) stays missing.
        """
        sides = [(self.lower, other.lower, np.fmin), (self.upper, other.upper, np.fmax)]
        for limits, theirs, further in sides:
            for name, ours in limits.blocks().items():
                wider = further(ours[members], getattr(theirs, name))
                ours[members] = np.where(np.isnan(ours[members]), np.nan, wider)

    def without(self, dropped: Booleans) -> Self:
        """Return the intervals with NaN for every fit that the mask `dropped` marks."""
        return self.mapped(lambda kind: kind.mapped(lambda x: np.where(dropped, np.nan, x.T).T))

    @property
    def missing(self) -> Booleans:
        """A mask of the fits that have no intervals, as when the fit failed or is singular."""
        return np.asarray(np.isnan(self.lower.coefficients).all(axis=(1, 2)))


@dataclass(frozen=True)
class EstimationError(Stack):
    """The error of the estimated coefficients and variances, as prediction intervals need it.

    Every number is finite.
    """

    roots: Floats  # (B, J, q, m): the error of the line x'β_j has the variance |x'R_j|²
    variances: Floats  # (B, J), without the bias that comes of fitting the lines
    variance_df: Floats  # (B, J): how many residuals each variance is worth


@dataclass(frozen=True)
class Differences:
    """Standard errors and limits for the differences between two components' coefficients.

    Each array is (fits, pairs of components, coefficients). A difference is the pair's first
    component less its second.
    """

    standard_error: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Uncertainty:
    """The standard errors and intervals of a batch of fits, with any reasons to doubt them."""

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
