"""A law with finitely many values."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from .jacobi import golub_welsch, lanczos
from .law import LARGEST_VALUE, UNNAMED, StagedLaw, refusal

_MOST_POINTS_AT_ONCE = 2**14  # Lanczos keeps a vector of this length for each step


class Discrete(StagedLaw):
    """The law that takes `values` in proportion to `weights`. Values may repeat, and weights may have any scale."""

    atoms: int
    _alternative = "round values that nearly coincide, or use a sampling method such as mc"

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None, name: str = UNNAMED) -> None:
        self._values, masses = _merged(np.asarray(values, dtype=float), weights, name)
        self._weights = masses / masses.sum()
        self._up_to, self._down_to = masses.cumsum() / masses.sum(), masses[::-1].cumsum() / masses.sum()
        self.atoms = len(self._values)
        low, high = float(self._values[0]), float(self._values[-1])
        median = float(self._tail_end(np.array(0.5), is_upper=False))
        super().__init__(name, (low, high), median, high - low or 1.0)

    def _tail_end(self, mass: Floats, is_upper: bool) -> Floats:
        if is_upper:
            return np.asarray(self._values[::-1][np.searchsorted(self._down_to, mass, side="right")])
        return np.asarray(self._values[np.searchsorted(self._up_to, mass)])

    def gauss_rule(self, nodes: int) -> tuple[Floats, Floats]:
        return (self._values.copy(), self._weights.copy()) if nodes >= self.atoms else super().gauss_rule(nodes)

    def jacobi(self, nodes: int) -> tuple[Floats, Floats]:
        count = 2 * min(nodes, self.atoms) - 1
        if len(self._terms(count)) < count:
            raise self._too_high(f"no Jacobi matrix of {nodes} rows", count)
        return self._in_units(self._terms(count))

    def recurrence(self, degree: int) -> tuple[Floats, Floats]:
        if degree >= self.atoms:
            raise refusal(
                self.name,
                f"a law with {self.atoms} distinct value{'s' * (self.atoms > 1)} has no orthogonal polynomial "
                f"of degree {degree}. The most that works is degree = {self.atoms - 1}; ask for no more, "
                "or use collocation",
            )
        return super().recurrence(degree)

    def _compute_terms(self, steps: int) -> Floats:
        points, weights = (self._values - self._origin) / self._unit, self._weights
        if self.atoms > _MOST_POINTS_AT_ONCE:
            parts = -(-self.atoms // _MOST_POINTS_AT_ONCE)
            pairs = zip(np.array_split(points, parts), np.array_split(weights, parts), strict=True)
            points, weights = np.hstack([_condensed(*pair, steps + 1) for pair in pairs])
        return lanczos(points, np.sqrt(weights), steps)[0]


def _merged(values: Floats, weights: ArrayLike | None, name: str) -> tuple[Floats, Floats]:
    """Return the distinct values of positive weight, ascending, with their summed weights."""
    masses = np.ones(values.shape) if weights is None else np.asarray(weights, dtype=float)
    if values.ndim != 1 or not values.size or masses.shape != values.shape:
        raise refusal(name, "expected a list of one or more values, and one weight for each")
    if not (np.isfinite(masses).all() and masses.min() >= 0 and masses.max() > 0):
        raise refusal(name, "the weights must be finite, and cannot be negative or all zero")
    masses = np.ldexp(masses, -np.frexp(masses.max())[1])  # exact, and their sum cannot overflow
    kept = masses / masses.sum() > 0
    if not (np.abs(values[kept]) <= LARGEST_VALUE).all():
        raise refusal(
            name, f"values must be within {LARGEST_VALUE:g} of 0, or their squares overflow; use larger units"
        )
    distinct, position = np.unique(values[kept], return_inverse=True)
    return distinct, np.bincount(position, masses[kept]).astype(float)


def _condensed(points: Floats, weights: Floats, nodes: int) -> tuple[Floats, Floats]:
    """Return the Gauss rule of a part of the law, which can replace that part because it has the same moments."""
    centre = points[len(points) // 2]
    terms = lanczos(points - centre, np.sqrt(weights), nodes)[0]
    roots, shares = golub_welsch(terms[::2], terms[1::2][: (len(terms) - 1) // 2])
    return centre + roots, weights.sum() * shares
