"""A few of an estimator's points, which stand for all when grids are compared."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...forward_map.map import ForwardMap
from ...points import Points
from ..accumulators import Sums
from ..designs import Design
from ..designs.samples import Samples
from ..quantiles import ValueTable
from ..scheduler import Scheduler

# A small design is taken whole. Of a larger one, a sixth of the points costs 5% of a homogeneous run.
_MOST_TAKEN_WHOLE, _SHARE, _FEWEST, _MOST = 32, 1 / 6, 16, 64
_MOST_CANDIDATES = 2**12
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Subset:
    """A design of some of the first `count` points of another, whose weights sum to one.

    Attributes:
        chosen: Their indices in that design, ascending.
        is_exact: Whether they are a whole quadrature, and so no mere sample of the inputs.
    """

    def __init__(self, design: Design, count: int) -> None:
        size = count if count <= _MOST_TAKEN_WHOLE else min(max(int(_SHARE * count), _FEWEST), _MOST)
        self.is_exact = size == count and not isinstance(design, Samples)
        if size == count or isinstance(design, Samples):
            points = design.take(range(size))
        else:
            candidates = design.take(np.unique((count * _strata(min(count, _MOST_CANDIDATES))).astype(int)))
            shares = np.cumsum(np.abs(candidates.weights))
            draws = np.bincount(np.searchsorted(shares, shares[-1] * _strata(size)), minlength=len(candidates))
            points = replace(candidates, weights=draws.astype(float))[draws > 0]
        self.size, self.chosen, self.weights = len(points), points.indices, points.weights / points.weights.sum()
        self._points = replace(points, indices=np.arange(self.size), weights=self.weights)

    def take(self, indices: range | Ints) -> Points:
        return self._points[np.isin(self._points.indices, indices)]


def _strata(count: int) -> Floats:
    """Return a point in each of `count` equal parts of [0, 1), unevenly, so that no axis of a tensor rule aliases."""
    numbers = np.arange(count)
    return np.asarray((numbers + (0.5 + numbers * _GOLDEN_RATIO) % 1) / count)


class SubsetRecord:
    """The mean fields[output, value] of a subset's solves on one grid, and each one's observables."""

    def __init__(self, subset: Subset, outputs: int, forward: ForwardMap, scheduler: Scheduler) -> None:
        self._subset = subset
        self.fields = scheduler.keep("subset", Sums(outputs, forward.first_observable), forward.layout[:-1])
        self.table = scheduler.keep("subset_values", ValueTable(outputs, subset.size, len(forward.observables)))

    def add(self, output: int, places: Ints, quantities: Floats) -> None:
        """Enter the quantities[point, quantity] of the points at these places in the subset."""
        total = self.fields.total[output]
        total += np.einsum("s,sq->q", self._subset.weights[places], quantities[:, : len(total)])
        self.table.add(output, places, quantities)
