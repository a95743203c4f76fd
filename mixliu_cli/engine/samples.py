"""`Samples`, a batch of data sets, and `Stack`, the base class of every batch of arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mixliu_cli.engine.streams import Keys

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]


@dataclass(frozen=True)
class Stack:
    """A dataclass for a batch, whose arrays all have one entry per member on their first axis.

    Indexing the batch indexes every array. A field that is not an array applies to all members.
    """

    def arrays(self) -> dict[str, Any]:
        """Return the fields that are arrays, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def mapped(self, change: Callable[[Any], Any]) -> Self:
        """Return a copy in which `change` has been applied to every array."""
        return replace(self, **{name: change(array) for name, array in self.arrays().items()})

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, index: Any) -> Self:
        """Return the members of the batch that an array of indices, a mask or a slice selects."""
        return self.mapped(lambda array: array[index])

    def __setitem__(self, index: Any, other: Self) -> None:
        for name, array in self.arrays().items():
            array[index] = getattr(other, name)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join several batches into one, in order."""
        names = parts[0].arrays()
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **arrays)


@dataclass(frozen=True)
class Samples(Stack):
    """B data sets of n rows each. An intercept is a first column of ones in `design`."""

    design: Floats  # (B, n, q)
    response: Floats  # (B, n)
    keys: Keys  # (B,): the stream that starts, SEM's draws and ties derive from
    _: KW_ONLY
    exposure: Floats | None = None  # (B, n): a Poisson row's exposure, or a binomial row's trials
    frequencies: Floats | None = None  # (B, n): how many rows a row stands for; may be 0
    groups: Integers | None = None  # (B, n), from 0 to n − 1: a group's rows share a component
    weight_design: Floats | None = None  # (B, n, r), ones first: the covariates of the weights
    # True for a user's one data set. Unlike a study's samples, it is never fitted again in another
    # batch, so the engine may trade the last digits of a fit for speed: see `arrangement.py`.
    stands_alone: bool = False

    def rows(self, index: Integers) -> "Samples":
        """Return the samples with only the rows at `index`.

        An index of shape (m,) takes the same m rows of every sample, and one of shape (B, m) takes
        different rows of each.
        """
        members = np.arange(len(self))[:, None]

        def taken(array: Any) -> Any:
            if array.ndim == 1:
                return array
            return array.take(index, 1) if index.ndim == 1 else array[members, index]

        return self.mapped(taken)

    def row_range(self, first: int, last: int) -> "Samples":
        """Return the rows from `first` up to `last` of every sample, without copying them."""
        return self.mapped(lambda array: array[:, first:last] if array.ndim > 1 else array)

    def pieces(self, rows: int) -> Iterator["Samples"]:
        """Split the samples into pieces of about `rows` rows, without splitting any group."""
        n = self.response.shape[1]
        if self.groups is None or n <= rows:
            yield from (self.row_range(first, first + rows) for first in range(0, n, rows))
            return
        order = self.groups.argsort(axis=1, kind="stable")
        is_last = np.diff(np.take_along_axis(self.groups, order, 1), append=-1) != 0
        ends = 1 + np.flatnonzero(is_last.all(axis=0))
        cuts = np.unique(ends[ends.searchsorted(range(rows, n, rows))])
        yield from map(self.subset, np.split(order, cuts[cuts < n], axis=1))

    @property
    def frequency_weights(self) -> Floats:
        """How many times each row counts, as (B, n): its frequency, or 1 if none were given."""
        return np.ones(self.response.shape) if self.frequencies is None else self.frequencies

    @property
    def exposures(self) -> Floats:
        """Each row's exposure or number of trials, as (B, n), or 1 if none were given."""
        return np.broadcast_to(1.0, self.response.shape) if self.exposure is None else self.exposure

    @property
    def sizes(self) -> Floats:
        """Each sample's size (B,): its number of rows, or the sum of their frequencies."""
        size, n = self.response.shape
        return np.full(size, float(n)) if self.frequencies is None else self.frequencies.sum(axis=1)

    def mean_over_rows(self, values: Floats) -> Floats:
        """Average quantities over each sample's rows, counting a row of frequency f as f rows.

        `values` is (B, m, n): m quantities at each of the n rows of B samples. Returns (B, m).
        """
        if self.frequencies is None:
            return values.mean(axis=2)
        counts = self.frequencies[:, None]
        return np.where(counts > 0, values * counts, 0).sum(axis=2) / counts.sum(axis=2)

    @property
    def stated_rows(self) -> float:
        """The samples' size as one number for the whole batch, with frequencies counted.

        It is the largest sum of frequencies, but at least the number of rows stored, so trimming
        does not lower it. Choices that depend on the sample size use it, and so hold for every
        sample of a batch.
        """
        return max(self.response.shape[1], self.sizes.max(initial=0))

    @property
    def unit_shares(self) -> Floats:
        """Each row's share (B, n) of one independent observation.

        Without groups that is the row's frequency. With groups, the rows of a group have shares
        that sum to 1. Either way, the shares sum to the number of independent observations.
        """
        if self.groups is None:
            return self.frequency_weights
        return self.frequency_weights / np.maximum(self.group_sizes, 1e-300)

    def group_sums(self, values: Floats) -> Floats:
        """Replace each value by the sum over its row's group.

        `values` is (B, m, n): m quantities at each of n rows. A batch of one sample can serve any
        B.
        """
        assert self.groups is not None
        cells = np.arange(len(values))[:, None] * (self.groups.max() + 1) + self.groups
        sums = np.empty(values.shape)
        for at in range(values.shape[1]):  # one at a time, to keep memory small
            sums[:, at] = np.bincount(cells.ravel(), values[:, at].ravel())[cells]
        return sums

    def group_means(self, values: Floats) -> Floats:
        """Replace each of the values (B, m, n) by the mean over its row's group.

        Without groups, the values are returned as they are.
        """
        if self.groups is None:
            return values
        return self.group_sums(values * self.unit_shares[:, None])

    @property
    def group_sizes(self) -> Floats:
        """How many rows each row's group has, as (B, n)."""
        if self.groups is None:
            return np.ones(self.response.shape)
        return self.group_sums(self.frequency_weights[:, None])[:, 0]

    def subset(self, index: Integers) -> "Samples":
        """Return the samples with only the rows at `index`, and their groups renumbered from 0."""
        part = self.rows(index)
        for groups in () if part.groups is None else part.groups:
            groups[:] = np.unique(groups, return_inverse=True)[1]
        return part

    def repeated_rows(self) -> "Samples":
        """Return one sample with each row repeated as many times as its frequency says.

        Fractional frequencies are rounded cumulatively, so that their total is kept.
        """
        if self.frequencies is None:
            return self
        counts = np.diff(self.frequencies[0].cumsum().round(), prepend=0).astype(int)
        return replace(self.subset(np.arange(len(counts)).repeat(counts)), frequencies=None)
