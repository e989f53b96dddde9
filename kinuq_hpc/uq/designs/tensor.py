"""The tensor product of Gauss rules."""

import math
from collections.abc import Mapping

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ..expansion import BEYOND_ALL_SHELLS, Expansion, shells_in_a_band
from ..inputs import Inputs
from .gauss import MOST_EXPANDED_NODES, Gauss, project


class GaussRule:
    """The last germ varies fastest. Its null rules project on the highest degrees of one germ at a time."""

    def __init__(self, inputs: Inputs, nodes: int | Mapping[str, int], noun: str = "node") -> None:
        self._inputs, self._noun = inputs, noun
        counts = {name: nodes if isinstance(nodes, int) else nodes[name] for name in inputs.germs}
        counts |= {name: inputs.germs[name].atoms or 1 for name in inputs.row_germs}
        self._rules = {name: Gauss(law, counts[name]) for name, law in inputs.germs.items()}
        self._inexact = {name: rule for name, rule in self._rules.items() if not rule.is_exact}
        self.size = math.prod(rule.size for rule in self._rules.values())

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        germs, weights = {}, np.ones(len(numbers))
        for name, position in self._positions(numbers).items():
            germs[name] = self._rules[name].nodes[position]
            weights *= self._rules[name].weights[position]
        return self._inputs.points(self._noun, numbers, germs, weights)

    @property
    def null_rules(self) -> int | None:
        if any(rule.size == 1 for rule in self._inexact.values()):
            return None
        return sum(shells_in_a_band(rule.size - 1) for rule in self._inexact.values())

    def null_weights(self, nodes: Points) -> Floats:
        positions = self._positions(nodes.indices)
        return np.array(
            [
                nodes.weights / rule.weights[positions[name]] * highest[positions[name]]
                for name, rule in self._inexact.items()
                for highest in rule.projection[-shells_in_a_band(rule.size - 1) :]
            ]
        )

    def expand(self, values: Floats) -> Expansion | None:
        if any(rule.size > MOST_EXPANDED_NODES for rule in self._rules.values()):
            return None
        degrees = self._positions(np.arange(self.size))
        shells = np.full(self.size, BEYOND_ALL_SHELLS)
        for name, rule in self._inexact.items():
            np.minimum(shells, rule.size - 1 - degrees[name], out=shells, where=degrees[name] > 0)
        by_mode = np.array(list(degrees.values()), np.int64).reshape(-1, self.size).T
        polynomials = {name: rule.polynomials for name, rule in self._rules.items()}
        return Expansion(polynomials, by_mode, project(list(self._rules.values()), values), shells)

    def _positions(self, numbers: Ints) -> dict[str, Ints]:
        positions, stride = {}, self.size
        for name, rule in self._rules.items():
            stride //= rule.size
            positions[name] = numbers // stride % rule.size
        return positions
