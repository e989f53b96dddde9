"""Quantiles of the observables, from a table of their values that never outgrows a fixed size."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from .accumulators import Sums

LEVELS = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])
_VALUES_OF_SAMPLES = 2**21
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 2**16


def samples_kept(outputs: int, observables: int) -> int:
    return min(max(_VALUES_OF_SAMPLES // (outputs * observables), _FEWEST_SAMPLES), _MOST_SAMPLES)


class ValueTable(Sums):
    """The observables of the first `size` points. Ranks fill different places, so their sum is exact."""

    def __init__(self, outputs: int, size: int, observables: int) -> None:
        super().__init__(outputs, size, 1 + observables)  # first comes a one, where a place is filled

    def add(self, output: int, indices: Ints, quantities: Floats) -> None:
        """Enter the observables, which are the last of quantities[point, quantity], at the points' `indices`."""
        fits = indices < self.total.shape[1]
        self.total[output, indices[fits], 0] = 1.0
        self.total[output, indices[fits], 1:] = quantities[fits, 1 - self.total.shape[2] :]

    def grow(self, size: int) -> None:
        self.total = np.pad(self.total, ((0, 0), (0, size - self.total.shape[1]), (0, 0)))

    def by_point(self) -> Floats | None:
        """Return values[point, output, observable], if no place is empty."""
        return self.total[:, :, 1:].swapaxes(0, 1) if self.total.size and self.total[:, :, 0].all() else None

    def widest_gaps(self) -> Floats:
        """Return the widest gap[output, observable] between two neighbouring values."""
        return np.array([np.diff(np.sort(values)).max(axis=1, initial=0.0) for values in self._filled()])

    def quantiles(self) -> Floats:
        """Return quantiles[output, observable, level], taking the points for equally likely."""
        return np.array([quantiles_of_samples(values) for values in self._filled()])

    def _filled(self) -> Iterator[Floats]:
        """Yield values[observable, point] for each output, without the empty places."""
        return (rows[rows[:, 0] > 0, 1:].T for rows in self.total)


def quantiles_of_samples(values: Floats) -> Floats:
    """Return quantiles[row, level] of values[row, sample]. The k-th of n stands at (k - 1/2) / n."""
    count = values.shape[1]
    if not count:
        return np.full((len(values), len(LEVELS)), np.nan)
    ordered, place = np.sort(values, axis=1), (LEVELS * count - 0.5).clip(0, count - 1)
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return np.asarray(below + place % 1 * (above - below))


def quantiles_of_nodes(values: Floats, weights: Floats) -> Floats:
    """Return quantiles[row, level] of values[row, node], whose weights are positive."""
    orders = np.argsort(values, axis=1)
    return np.array(
        [
            row[order[np.searchsorted(np.cumsum(weights[order]), LEVELS * weights.sum() - 1e-12)]]
            for row, order in zip(values, orders, strict=True)
        ]
    )
