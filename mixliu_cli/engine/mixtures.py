"""Batches of samples, of mixtures and of finished fits, and what follows from them directly."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mixliu_cli.engine.kernels.state import Status
from mixliu_cli.engine.streams import Keys

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class _Stack:
    """Arrays that share a first axis."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, index: Any) -> Self:
        """The members at an array of indices, a mask or a slice."""
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    def __setitem__(self, index: Any, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class Samples(_Stack):
    """B data sets of n rows each. An intercept is a first column of ones in `design`."""

    design: Floats  # (B, n, q)
    response: Floats  # (B, n)
    keys: Keys  # (B,): the stream that starts, SEM's draws and ties derive from

    def rows(self, index: Integers) -> "Samples":
        """The same rows of every sample."""
        return Samples(self.design.take(index, 1), self.response.take(index, 1), self.keys)


@dataclass(frozen=True)
class Mixtures(_Stack):
    """B mixtures of J regressions with q coefficients each."""

    weights: Floats  # (B, J)
    coefficients: Floats  # (B, J, q)
    variances: Floats  # (B, J)

    @staticmethod
    def repeated(
        weights: ArrayLike, coefficients: ArrayLike, variances: ArrayLike, count: int = 1
    ) -> "Mixtures":
        """One mixture, `count` times."""
        parts = (np.asarray(part, dtype=float)[None] for part in (weights, coefficients, variances))
        return Mixtures(*(part.repeat(count, axis=0) for part in parts))

    def lines(self, design: Floats) -> Floats:
        """x'β_j for each component and row, as (B, J, n)."""
        return self.coefficients @ design.transpose(0, 2, 1)

    def mean(self, design: Floats) -> Floats:
        """Σ_j π_j x'β_j, as (B, n)."""
        return (self.weights[:, :, None] * self.lines(design)).sum(axis=1)

    def log_joint(self, design: Floats, response: Floats) -> Floats:
        """log π_j N(y; x'β_j, σ²_j), as (B, J, n)."""
        with np.errstate(divide="ignore", over="ignore"):
            height = np.log(self.weights) - 0.5 * np.log(2 * np.pi * self.variances)
            squares = (response[:, None] - self.lines(design)) ** 2
            return height[:, :, None] - squares * (0.5 / self.variances)[:, :, None]

    def log_density(self, design: Floats, response: Floats) -> Floats:
        """Each row's log-likelihood, as (B, n)."""
        return _log_sum(self.log_joint(design, response))

    def memberships(self, design: Floats, response: Floats) -> Floats:
        """τ, as (B, J, n)."""
        joint = self.log_joint(design, response)
        return np.exp(joint - _log_sum(joint)[:, None])

    def matching_order(self, target: Floats) -> Integers:
        """For each mixture, the order of components nearest to `target` (J, q) in SSE(β)."""
        from scipy.optimize import linear_sum_assignment

        with np.errstate(over="ignore"):
            costs = ((target[:, None] - self.coefficients[:, None]) ** 2).sum(axis=-1)
        costs = np.nan_to_num(costs, nan=1e300, posinf=1e300)
        return np.array([linear_sum_assignment(cost)[1] for cost in costs])

    def reordered(self, order: Integers) -> Self:
        """The same mixtures with each one's components in its row of `order` (B, J)."""
        members = np.arange(len(self))[:, None]
        arrays = (getattr(self, field.name) for field in fields(self))
        return type(self)(*(a[members, order] if a.ndim > 1 else a for a in arrays))


@dataclass(frozen=True)
class Fits(Mixtures):
    """B finished fits."""

    k: Floats  # (B, J)
    d: Floats  # (B, J)
    log_likelihood: Floats  # (B,)
    objective: Floats  # (B,): what the fit stopped on, such as the penalised log-likelihood
    iterations: Integers  # (B,): M-steps taken
    status: Integers  # (B,): values of `Status`
    agreeing_starts: Integers  # (B,): starts of the search that reached the maximum used

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Stopped by anything but convergence or the iteration limit."""
        return self.status > Status.ITERATION_LIMIT


def _log_sum(joint: Floats) -> Floats:
    largest = joint.max(axis=1)
    with np.errstate(invalid="ignore"):
        return largest + np.log(np.exp(joint - largest[:, None]).sum(axis=1))
