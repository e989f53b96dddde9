"""Weighted intervals as masses in cells, by exact overlap. All coordinates count cells from the axis's start."""

import numpy as np

from ...arrays import Floats, Ints


def deposit(low: Floats, high: Floats, masses: Floats, cells: int) -> Floats:
    """The mass in each cell of w."""
    return _into_lanes(low, high, masses, cells, np.zeros(len(low), dtype=int), 1)[:, 0]


def deposit_with_x(
    low: Floats, high: Floats, x: Floats, masses: Floats, cells: int, x_cells: int, wraps: bool
) -> Floats:
    """The mass in each cell [w, x]. A point of x is one cell wide, so two cells share it."""
    left, share = np.divmod(x - 0.5, 1)
    lanes = np.concatenate([left, left + 1]).astype(int)
    lanes = lanes % x_cells if wraps else lanes.clip(0, x_cells - 1)
    shared = np.concatenate([masses * (1 - share), masses * share])
    return _into_lanes(np.tile(low, 2), np.tile(high, 2), shared, cells, lanes, x_cells)


def _into_lanes(low: Floats, high: Floats, masses: Floats, cells: int, lanes: Ints, lane_count: int) -> Floats:
    """In time linear in the intervals and the cells, however many cells each interval covers."""
    # An interval of one cell gives its two cells the shares that keep its mean. It may reach a spare cell at each end.
    centre, half = (low + high) / 2 + 1, np.maximum(high - low, 1) / 2
    start, stop, density = centre - half, centre + half, masses / (2 * half)
    first = np.floor(start).astype(int)
    last = np.maximum(np.floor(stop).astype(int), first + 1)

    def tally(cell: Ints, amounts: Floats) -> Floats:
        sums = np.bincount(cell * lane_count + lanes, amounts, (cells + 2) * lane_count)
        return np.asarray(sums, dtype=float).reshape(-1, lane_count)

    def between(amounts: Floats) -> Floats:
        """For each cell, the sum over the intervals that cover it and both its faces."""
        amounts = amounts * (last > first + 1)
        return np.cumsum(tally(first + 1, amounts) - tally(last, amounts), axis=0)

    # The running sum leaves rounding errors in empty cells, which a count of the intervals does not.
    padded = np.where(between(np.sign(density)) > 0, np.maximum(between(density), 0), 0.0)
    padded += tally(first, density * (first + 1 - start)) + tally(last, density * np.maximum(stop - last, 0))
    padded[1] += padded[0]
    padded[-2] += padded[-1]
    return np.asarray(padded[1:-1])
