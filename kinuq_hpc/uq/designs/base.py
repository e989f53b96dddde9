"""What a design provides."""

from typing import Protocol

from ...arrays import Floats, Ints
from ...points import Points
from ..expansion import Expansion


class Design(Protocol):
    size: int

    def take(self, indices: range | Ints) -> Points:
        """The indices must ascend."""


class Rule(Design, Protocol):
    """A quadrature, which also projects on the polynomials that it can tell apart."""

    @property
    def null_rules(self) -> int | None:
        """How many sets of weights measure what the rule barely resolves. None if it is too small to tell."""

    def null_weights(self, nodes: Points) -> Floats:
        """[null rule, node]. Each sums to zero over all nodes."""

    def expand(self, values: Floats) -> Expansion | None:
        """From values[node, column]. None if a germ has too many nodes."""
