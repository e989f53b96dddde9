"""Streaming means and variances."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from ..arrays import Floats
from ..parallel.team import Team
from ..snapshot import Snapshot


class Moments:
    """For each of several rows (output times), the weighted moments of a vector of quantities.

    Only centred sums are kept: variances can be 1e-26 of the squared mean, and E[f^2] - E[f]^2
    would lose them.
    """

    def __init__(self, rows: int, quantities: int) -> None:
        self.weight = np.zeros(rows)
        self.mean = np.zeros((rows, quantities))
        self.squares = np.zeros((rows, quantities))  # the sum of weight * (value - mean)^2

    def add(self, row: int, values: Floats, weights: Floats) -> None:
        """Merge in values[sample, quantity], by the update of Chan, Golub and LeVeque."""
        before, added = self.weight[row], weights.sum()
        if added == 0:
            return
        total = self.weight[row] = before + added
        if len(values) == 1:
            mean = values[0]
        else:
            mean = np.einsum("s,sq->q", weights / added, values)
            self.squares[row] += np.einsum("s,sq->q", weights, (values - mean) ** 2)
        self.squares[row] += (mean - self.mean[row]) ** 2 * (before * added / total)
        # A convex combination, so that the mean of non-negative values is never negative.
        self.mean[row] = self.mean[row] * (before / total) + mean * (added / total)

    def combine(self, team: Team) -> "Moments":
        """Replace each rank's moments by those of all ranks."""
        own_weight, offset = self.weight[:, None].copy(), self.mean
        total = team.sum(self.weight)[:, None]
        self.mean = team.sum(offset * (own_weight / np.where(total > 0, total, 1.0)))
        offset -= self.mean
        offset *= offset
        offset *= own_weight
        self.squares += offset
        team.sum(self.squares)
        return self

    def variance(self) -> Floats:
        """For quadrature weights."""
        return np.asarray(self.squares / self.weight[:, None])

    def sample_variance(self) -> Floats:
        """The unbiased estimate, for samples of weight one."""
        return np.asarray(self.squares / np.maximum(self.weight - 1, 1)[:, None])


# An estimator's moments, by the names that they have in a checkpoint.
Tally: TypeAlias = dict[str, Moments]


@contextmanager
def combined(tally: Tally, team: Team) -> Iterator[dict[str, Floats]]:
    """Collective. The moments of all ranks, for a checkpoint. Afterwards rank 0 alone carries them on."""
    for moments in tally.values():
        moments.combine(team)
    arrays = _arrays(tally)
    yield arrays
    for array in arrays.values():
        array *= team.is_root


def restore(tally: Tally, snapshot: Snapshot | None) -> None:
    if snapshot and snapshot.arrays:
        for name, array in _arrays(tally).items():
            array[:] = snapshot.arrays.pop(name)


def _arrays(tally: Tally) -> dict[str, Floats]:
    return {f"{name}_{part}": array for name, moments in tally.items() for part, array in vars(moments).items()}
