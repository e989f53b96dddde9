"""Accumulators: the streaming means, variances and sums that solves are added to."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from ..arrays import Floats, slices
from ..parallel.communicator import Communicator
from ..points import Points

# Temporaries of this size stay in cache, and add nothing to the memory of a large field.
_VALUES_AT_ONCE = 2**15


class Accumulator(ABC):
    """Arrays that each rank adds its own solves to. They are zero while it is empty."""

    by_quantity: ClassVar[tuple[str, ...]]  # the arrays whose last axis runs over the quantities

    @abstractmethod
    def arrays(self) -> dict[str, Floats]:
        """Return the arrays themselves, under the names that released checkpoints know them by."""

    @abstractmethod
    def combine(self, comm: Communicator) -> Self:
        """Replace each rank's contents by those of all ranks. Collective."""


class Moments(Accumulator):
    """The weighted moments of a vector of `quantities`, for each of several `rows` (output times).

    Only centred sums are kept: variances can be 1e-26 of the squared mean, and E[f^2] - E[f]^2
    would lose them.
    """

    by_quantity = ("mean", "squares", "sums")

    def __init__(self, rows: int, quantities: int) -> None:
        self.weight = np.zeros(rows)
        self.mean = np.zeros((rows, quantities))
        self.squares = np.zeros((rows, quantities))  # the sum of weight * (value - mean)^2

    def arrays(self) -> dict[str, Floats]:
        return {"weight": self.weight, "mean": self.mean, "squares": self.squares}

    def record(self, row: int, values: Floats, points: Points) -> None:
        self.add(row, values, points.weights)

    def add(self, row: int, values: Floats, weights: Floats) -> None:
        """Merge in values[sample, quantity], by the update of Chan, Golub and LeVeque."""
        before, added = self.weight[row], weights.sum()
        if added == 0:
            return
        total = self.weight[row] = before + added
        for part in slices(values.shape[1], max(1024, _VALUES_AT_ONCE // len(values))):
            new, mean, squares = values[:, part], self.mean[row, part], self.squares[row, part]
            new_mean = new[0] if len(new) == 1 else np.einsum("s,sq->q", weights / added, new)
            if len(new) > 1:
                squares += np.einsum("s,sq->q", weights, (new - new_mean) ** 2)
            change = np.square(new_mean - mean)
            squares += np.multiply(change, before * added / total, out=change)
            # A convex combination, so that the mean of non-negative values is never negative.
            mean *= before / total
            mean += np.multiply(new_mean, added / total, out=change)

    def combine(self, comm: Communicator) -> Self:
        own_weight, offset = self.weight[:, None].copy(), self.mean
        total = comm.sum(self.weight)[:, None]
        self.mean = comm.sum(offset * (own_weight / np.where(total > 0, total, 1.0)))
        offset -= self.mean
        offset *= offset
        offset *= own_weight
        self.squares += offset
        comm.sum(self.squares)
        return self

    def variance(self) -> Floats:
        return np.asarray(self.squares / self.weight[:, None])


class SampleMoments(Moments):
    """The moments of equally likely samples. Sobol points are not independent, so their scramblings tell the error."""

    def __init__(self, rows: int, quantities: int, scramblings: int) -> None:
        super().__init__(rows, quantities)
        self.counts = np.zeros((rows, scramblings))
        self.sums = np.zeros((rows, scramblings, quantities))

    def arrays(self) -> dict[str, Floats]:
        return super().arrays() | {"counts": self.counts, "sums": self.sums}

    def record(self, row: int, values: Floats, points: Points) -> None:
        super().record(row, values, points)
        if scramblings := self.counts.shape[1]:
            owners = points.indices % scramblings
            self.counts[row] += np.bincount(owners, minlength=scramblings)
            for owner in np.unique(owners):
                self.sums[row, owner] += values[owners == owner].sum(axis=0)

    def combine(self, comm: Communicator) -> Self:
        if self.counts.size:
            comm.sum(self.counts)
            comm.sum(self.sums)
        return super().combine(comm)

    @property
    def independent(self) -> Floats:
        """Count the independent estimates of the mean, as [row, 1]."""
        return np.asarray((self.counts > 0).sum(axis=1) if self.counts.size else self.weight, float)[:, None]

    def variance(self) -> Floats:
        """Return the unbiased variance[row, quantity]. Bessel's correction fades as Sobol points fill in."""
        weight = self.weight[:, None]
        return np.asarray(self.squares / np.maximum(weight - self.independent / weight, 1))

    def scatter(self) -> Floats:
        """Return the variance of `mean`, as the scramblings' own means show it."""
        groups, squares = self.independent, np.zeros_like(self.mean)
        for counts, sums in zip(self.counts.T, self.sums.swapaxes(0, 1), strict=True):
            squares += (sums - counts[:, None] * self.mean) ** 2
        squares *= groups / np.maximum(groups - 1, 1) / self.weight[:, None] ** 2
        return squares

    def error_squared(self) -> Floats:
        """Return the variance of `mean`, as [row, quantity]."""
        weight = self.weight[:, None]
        if not self.counts.size:
            return np.asarray(self.variance() / weight)
        # Across a jump all scramblings can agree by chance. By the rule of three, that hides about this much.
        squares, hidden = self.scatter(), self.variance() * (3 / weight) ** 2
        return np.asarray(np.where(squares < 1e-16 * hidden, hidden, squares))


class Sums(Accumulator):
    by_quantity = ("total",)

    def __init__(self, *shape: int) -> None:
        self.total = np.zeros(shape)

    def arrays(self) -> dict[str, Floats]:
        return {"total": self.total}

    def combine(self, comm: Communicator) -> Self:
        if self.total.size:
            comm.sum(self.total)
        return self
