"""Jumps of an observable in an input, which the scramblings of Sobol points can hide.

Every scrambling has one point in each of some equal strata of an input. If a jump lies near the edge of a stratum,
all of them may by chance put their point on its larger side. They then agree on a mean that is wrong.
"""

import numpy as np

from ...arrays import Floats
from ..designs.samples import Samples

# By the rule of three, up to 3 / samples of the probability may be on the wrong side. That is two standard errors.
MISPLACED_SAMPLES = 1.5
_MOST_POINTS = 4096
_SIGNIFICANT, _FEWEST_NEIGHBOURS = 5.0, 8


class JumpFinder:
    """Finds jumps in values[point, column] at the first `count` points of a Sobol design."""

    def __init__(self, design: Samples, count: int) -> None:
        self._scramblings, self._side = design.scramblings, design.scramblings // 2
        strata = min(count, _MOST_POINTS) // self._scramblings
        self._count = self._scramblings << max(strata.bit_length() - 1, 0)
        numbers = np.arange(self._count)
        coordinates = np.array(list(design.coordinates(numbers).values()))
        self._orders = np.argsort(coordinates)
        trends = [np.ones(self._count), *design.take(numbers).values.values()]
        trends += [row**degree for degree in (1, 2, 3) for row in coordinates - 0.5]
        self._trends = np.linalg.qr(np.transpose(trends[: self._count // 4]))[0]

    def sizes(self, values: Floats) -> Floats:
        """Return the largest jump of each column, or 0 where none stands out."""
        if self._count < 2 * self._scramblings:
            return np.zeros(values.shape[1])
        rough = values[: self._count] - self._trends @ (self._trends.T @ values[: self._count])
        steps = [self._step(rough[order]) for order in self._orders]
        return np.asarray(np.max([self._gap(np.sort(values, axis=0)), *steps], axis=0))

    def _gap(self, ordered: Floats) -> Floats:
        """Find the widest gap in the values, among those far wider than their neighbours."""
        reach = max(self._scramblings, _FEWEST_NEIGHBOURS)
        above = np.arange(reach, len(ordered) - reach + 1)
        gaps = ordered[above] - ordered[above - 1]
        around = ordered[above + reach - 1] - ordered[above - reach] - gaps
        return np.asarray(np.where(gaps > around, gaps, 0.0).max(axis=0, initial=0.0))

    def _step(self, along: Floats) -> Floats:
        """Find the highest step from one stratum of an input to the next. A smooth part can close the gap in values."""
        strata = along.reshape(-1, self._scramblings, along.shape[1])
        steps = np.abs(strata[1:, : self._side].mean(axis=1) - strata[:-1, -self._side :].mean(axis=1)).max(axis=0)
        noise = np.sqrt(np.square(np.diff(along, axis=0)).mean(axis=0) / self._side)
        return np.where(steps > _SIGNIFICANT * noise, steps, 0.0)
