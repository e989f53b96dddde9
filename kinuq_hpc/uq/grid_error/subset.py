"""A few of an estimator's points, which stand for all when grids are compared."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ..designs import Design, Listed
from ..designs.samples import Samples

# A small design is taken whole. Of a larger one, a sixth of the points costs 5% of a homogeneous run.
_MOST_TAKEN_WHOLE, _SHARE, _FEWEST, _MOST = 32, 1 / 6, 16, 64
_MOST_CANDIDATES = 2**12
# A spread is missed if the subset has less than this share of the variance.
_MISSED, _MOST_OUTLIERS = 0.2, 4
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Subset:
    """A design of some of another's points.

    Attributes:
        points: With their indices in that design, ascending, and weights that sum to one.
        field_weights: The weights for the mean of f, which are fixed before any solve.
        is_exact: Whether they are a whole quadrature, and so no mere sample of the inputs.
    """

    points: Points
    field_weights: Floats
    is_exact: bool

    @classmethod
    def of(cls, design: Design, count: int) -> "Subset":
        """Choose among a design's first `count` points."""
        size = count if count <= _MOST_TAKEN_WHOLE else min(max(int(_SHARE * count), _FEWEST), _MOST)
        if size == count or isinstance(design, Samples):
            points = design.take(range(size))
        else:
            candidates = design.take(np.unique((count * _strata(min(count, _MOST_CANDIDATES))).astype(int)))
            shares = np.cumsum(np.abs(candidates.weights))
            draws = np.bincount(np.searchsorted(shares, shares[-1] * _strata(size)), minlength=len(candidates))
            points = replace(candidates, weights=draws.astype(float))[draws > 0]
        weights = points.weights / points.weights.sum()
        return cls(replace(points, weights=weights), weights, size == count and not isinstance(design, Samples))

    @property
    def size(self) -> int:
        return len(self.points)

    def take(self, indices: range | Ints) -> Points:
        return Listed(replace(self.points, indices=np.arange(self.size))).take(indices)

    def with_outliers(self, design: Design, values: Floats, least_spread: Floats) -> "Subset":
        """Add the points that make a spread which this subset misses, from all values[point, output, observable]."""
        if len(values) == self.size:
            return self
        weights = np.abs(design.take(range(len(values))).weights)
        weights, values = weights / weights.sum(), values.reshape(len(values), -1)
        parts = weights[:, None] * (values - weights @ values) ** 2
        own, variance = values[self.points.indices], parts.sum(axis=0)
        own_variance = self.points.weights @ (own - self.points.weights @ own) ** 2
        is_missed = (own_variance < _MISSED * variance) & (variance > least_spread.ravel() ** 2)
        shares = (parts[:, is_missed] / variance[is_missed]).max(axis=1, initial=0.0).round(6)  # alike on any ranks
        shares[self.points.indices] = 0.0
        ranked = np.argsort(-shares, kind="stable")[:_MOST_OUTLIERS]
        outliers = ranked[shares[ranked] > shares.max() / _MOST_OUTLIERS]
        points = design.take(np.union1d(self.points.indices, outliers))
        is_new, field_weights = np.isin(points.indices, outliers), np.zeros(len(points))
        field_weights[~is_new] = self.field_weights
        weights = np.where(is_new, weights[points.indices], field_weights * (1 - weights[outliers].sum()))
        return Subset(replace(points, weights=weights), field_weights, self.is_exact)


def _strata(count: int) -> Floats:
    """Return a point in each of `count` equal parts of [0, 1), unevenly, so that no axis of a tensor rule aliases."""
    numbers = np.arange(count)
    return np.asarray((numbers + (0.5 + numbers * _GOLDEN_RATIO) % 1) / count)
