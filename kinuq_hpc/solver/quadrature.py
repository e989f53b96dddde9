"""Rules for the mean of a function between two neighbouring cell centres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from ..arrays import Floats

_GAUSS_NODES = 12  # enough for 1e-13 when 1/D has a pole half a cell away, as at an end of w


@dataclass(frozen=True, eq=False)
class Rule:
    nodes: Floats  # from the face, in cell widths
    weights: Floats  # they sum to one

    def points(self, centres: Floats, spacing: float) -> Floats:
        """w[point, face]: the lower centre, the nodes, and the upper centre."""
        faces = (centres[:-1] + centres[1:]) / 2
        return np.vstack([centres[:-1], faces + self.nodes[:, None] * spacing, centres[1:]])

    @cached_property
    def slopes(self) -> Floats:
        """[node, point]: from values at `points` to their interpolant's slope at the nodes, per cell width.

        The rule integrates that slope exactly, so its mean is the difference between the two centres.
        """
        points = np.concatenate([[-0.5], self.nodes, [0.5]])
        apart = points[:, None] - points + np.eye(len(points))
        barycentric = 1 / apart.prod(axis=1)
        matrix = barycentric / barycentric[:, None] / apart
        return np.asarray((matrix - np.diag(matrix.sum(axis=1)))[1:-1])


def _open_newton_cotes(*weights: int) -> Rule:
    count = len(weights)
    return Rule((np.arange(count) - (count - 1) / 2) / (count + 1), np.array(weights) / sum(weights))


def _gauss(count: int) -> Rule:
    nodes, weights = scipy.special.roots_legendre(count)
    return Rule(nodes / 2, weights / 2)


MIDPOINT, GAUSS = _open_newton_cotes(1), _gauss(_GAUSS_NODES)
RULES = {
    "gauss": GAUSS,
    "midpoint": MIDPOINT,
    "newton-cotes-4": _open_newton_cotes(2, -1, 2),
    "newton-cotes-6": _open_newton_cotes(11, -14, 26, -14, 11),
    "exact": MIDPOINT,  # the drift has its primitive, and what is left is constant
}
