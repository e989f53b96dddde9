"""Quantiles of the observables, from a table of their values that never outgrows a fixed size."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .accumulators import Sums

LEVELS = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])
_VALUES_OF_SAMPLES = 2**21
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 2**16
# A control sharpens quantiles if it leaves at most this share of their variance.
_WORTHWHILE = 0.25
_ENOUGH_FOR_A_SLOPE = 8
# Values that differ by less than this share of their scale may differ only by round-off.
_TIED = 1e-9


def samples_kept(outputs: int, observables: int) -> int:
    return min(max(_VALUES_OF_SAMPLES // (outputs * observables), _FEWEST_SAMPLES), _MOST_SAMPLES)


class ValueTable(Sums):
    """The observables of the first `size` points. Ranks fill different places, so their sum is exact."""

    def __init__(self, outputs: int, size: int, observables: int) -> None:
        super().__init__(outputs, size, 1 + observables)  # first comes a one, where a place is filled
        self.observables = observables

    def add(self, output: int, indices: Ints, quantities: Floats) -> None:
        """Enter the observables, which are the last of quantities[point, quantity], at the points' `indices`."""
        fits = indices < self.total.shape[1]
        self.total[output, indices[fits], 0] = 1.0
        self.total[output, indices[fits], 1:] = quantities[fits, 1 - self.total.shape[2] :]

    def grow(self, size: int) -> None:
        self.total = np.pad(self.total, ((0, 0), (0, size - self.total.shape[1]), (0, 0)))

    def is_filled(self, output: int) -> Flags:
        return self.total[output, :, 0] > 0

    def counts(self) -> Floats:
        """Count the filled places at each output."""
        return np.asarray(self.total[:, :, 0].sum(axis=1))

    def at(self, output: int) -> Floats:
        """Return values[place, observable], which are 0 in the empty places."""
        return self.total[output, :, 1:]

    def seen(self) -> Floats:
        """Return values[place, output, observable], which are NaN in the empty places."""
        return np.where(self.total[:, :, :1] > 0, self.total[:, :, 1:], np.nan).swapaxes(0, 1)

    def by_point(self) -> Floats | None:
        """Return values[point, output, observable], if no place is empty."""
        return self.total[:, :, 1:].swapaxes(0, 1) if self.total.size and self.total[:, :, 0].all() else None

    def widest_gaps(self) -> Floats:
        """Return the widest gap[output, observable] between two neighbouring values."""
        return np.array([np.diff(np.sort(values)).max(axis=1, initial=0.0) for values in self._filled()])

    def quantiles(self) -> Floats:
        """Return quantiles[output, observable, level], taking the points for equally likely."""
        return np.array([quantiles_of_samples(values) for values in self._filled()])

    def sharpened_quantiles(self, controls: Iterable["KnownQuantiles"], scales: Floats) -> tuple[Floats, Flags]:
        """Return the quantiles by the best of the `controls`, and where one served, as [output, observable]."""
        quantiles, least = self.quantiles(), np.full(scales.shape, np.inf)
        for table, known, doubts in controls:
            for output, doubt in enumerate(doubts):
                filled = self.is_filled(output)
                if not (filled.any() and table.is_filled(output)[filled].all()):  # an old checkpoint lacks a table
                    continue
                columns = zip(self.at(output)[filled].T, table.at(output)[filled].T, known[output], strict=True)
                for at, (f, c, own) in enumerate(columns):
                    found, left = controlled_quantiles(f, c, own, doubt, scales[output, at])
                    if left < least[output, at]:
                        quantiles[output, at], least[output, at] = found, left
        return quantiles, np.isfinite(least)

    def _filled(self) -> Iterator[Floats]:
        """Yield values[observable, point] for each output, without the empty places."""
        return (rows[rows[:, 0] > 0, 1:].T for rows in self.total)


class KnownQuantiles(NamedTuple):
    """A control's values at the solves, its quantiles[output, observable, level], and their `doubt` at each output."""

    table: ValueTable
    quantiles: Floats
    doubts: Floats


def reached_levels(counts: Floats) -> Flags:
    """Say, as [..., level], whether this many samples reach out to each level."""
    return np.asarray(counts[..., None] * np.minimum(LEVELS, 1 - LEVELS) >= 0.5 - 1e-9)


def quantiles_of_samples(values: Floats) -> Floats:
    """Return quantiles[row, level] of values[row, sample]. The k-th of n stands at (k - 1/2) / n."""
    count = values.shape[1]
    if not count:
        return np.full((len(values), len(LEVELS)), np.nan)
    ordered, place = np.sort(values, axis=1), (LEVELS * count - 0.5).clip(0, count - 1)
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return np.asarray(below + place % 1 * (above - below))


def controlled_quantiles(f: Floats, c: Floats, known: Floats, doubt: float, scale: float) -> tuple[Floats, float]:
    """Return the quantiles of f[sample], from a control c[sample] whose own are `known`, and their gain.

    The k-th smallest c is mapped to the k-th smallest f, and the known quantiles go through that map. So they are exact
    where f is c, and all but exact where it is any monotone function of c. The gain is the share of the variance that
    is left, or infinite if the control is of no use. `doubt` is the share that the error of `known` accounts for.
    """
    count, tie = len(f), _TIED * scale
    slope, left = 1.0, np.inf
    if np.abs(f - c).max() <= tie:
        left = 0.0
    elif min(f.std(), c.std()) > tie:
        left = (f - c).var() / f.var()
        if count >= _ENOUGH_FOR_A_SLOPE:
            correlation = np.corrcoef(f, c)[0, 1]
            slope, left = correlation * f.std() / c.std(), (1 - correlation**2) * (count - 1) / (count - 2)
    if left + doubt > _WORTHWHILE:
        return np.full(len(LEVELS), np.nan), np.inf
    f, c, known, ranks = np.sort(f), np.sort(slope * c), np.sort(slope * known), np.arange(count)
    # Among equal values of c, the samples' own rank decides.
    place = (LEVELS * count - 0.5).clip(*(np.interp(known + side * abs(slope) * tie, c, ranks) for side in (-1, 1)))
    return np.sort(known + np.interp(place, ranks, f - c)), left + doubt


def quantiles_of_nodes(values: Floats, weights: Floats) -> Floats:
    """Return quantiles[row, level] of values[row, node], whose weights are positive."""
    orders = np.argsort(values, axis=1)
    return np.array(
        [
            row[order[np.searchsorted(np.cumsum(weights[order]), LEVELS * weights.sum() - 1e-12)]]
            for row, order in zip(values, orders, strict=True)
        ]
    )
