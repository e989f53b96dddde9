"""Sets of points. Point k depends on k alone, so any rank can make any of them."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ..expansion import Expansion
from ..inputs import Inputs
from .gauss import Gauss


class Design(Protocol):
    @property
    def size(self) -> int: ...

    def take(self, indices: range | Ints) -> Points:
        """Return the points with these indices, which must ascend."""


class Listed:
    """A design of these points, which are numbered from 0."""

    def __init__(self, points: Points) -> None:
        self._points, self.size = points, len(points)

    def take(self, indices: range | Ints) -> Points:
        return self._points[np.isin(self._points.indices, indices)]


class Rule(Design, Protocol):
    """A quadrature, which also projects on the polynomials that it can tell apart."""

    inputs: Inputs

    @property
    def inexact(self) -> Mapping[str, Gauss]:
        """Return the finest Gauss rule of each germ that is not taken at all its values."""

    @property
    def null_rules(self) -> int | None:
        """Count the sets of weights that measure what the rule barely resolves. None if it is too small to tell."""

    def null_weights(self, nodes: Points) -> Floats:
        """Return weights[null rule, node], which sum to zero over all nodes."""

    def expand(self, values: Floats) -> Expansion | None:
        """Expand values[node, column] in polynomials. None if a germ has too many nodes."""
