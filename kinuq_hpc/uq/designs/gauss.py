"""The Gauss rule of one germ with its polynomials, and the tensor product of such rules."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ...polynomials import Basis
from ..expansion import BEYOND_ALL_SHELLS, Expansion, shells_in_a_band
from ..inputs import Inputs
from ..laws import Law

# Rows of data are one rule, and may be too many to expand in.
MOST_EXPANDED_NODES = 256


class Gauss:
    def __init__(self, law: Law, count: int) -> None:
        self.law = law
        self.nodes, self.weights = law.gauss_rule(count)
        self.size = len(self.nodes)
        self.is_exact = self.size == law.atoms

    @cached_property
    def projection(self) -> Floats:
        """Return weight times polynomial as [degree, node], from Jacobi's eigenvectors, which cannot overflow."""
        diagonal, beside = self.law.jacobi(self.size)
        _, vectors = np.linalg.eigh(np.diag(diagonal - diagonal[0]) + np.diag(beside, -1))
        projection: Floats = vectors * vectors[0]
        projection[0] = self.weights
        return projection

    def polynomials(self, values: Floats) -> Floats:
        """Return polynomials[value, degree]. A discrete law's are interpolated, as its recurrence is unstable."""
        if self.law.atoms:
            return np.asarray(self._lagrange(values) @ (self.projection / self.weights).T)
        recurrence = (np.array([terms]) for terms in self.law.recurrence(self.size - 1))
        basis = Basis(("germ",), np.arange(self.size)[:, None], next(recurrence), next(recurrence), np.zeros((1, 2)))
        return basis.at({"germ": values}, len(values))

    def _lagrange(self, values: Floats) -> Floats:
        """Return Lagrange's basis[value, node], by logarithms. A value within round-off of a node is that node."""
        gaps, apart = values[:, None] - self.nodes, np.abs(self.nodes[:, None] - self.nodes) + np.eye(self.size)
        nearest = np.abs(gaps) == np.abs(gaps).min(axis=1, keepdims=True)
        is_node = np.abs(gaps).min(axis=1, keepdims=True) <= 1e-13 * np.abs(self.nodes).max()
        gaps = np.where(is_node, 1.0, gaps)
        logarithms = np.log(np.abs(gaps))
        sizes = np.exp(
            np.where(is_node, 0, logarithms.sum(axis=1, keepdims=True) - logarithms - np.log(apart).sum(axis=1))
        )
        signs = np.sign(gaps).prod(axis=1, keepdims=True) * np.sign(gaps) * (-1) ** np.arange(self.size)[::-1]
        return np.where(is_node, nearest, signs * sizes)


def project(rules: Sequence[Gauss], values: Floats) -> Floats:
    """Turn values[node, column] on the rules' tensor grid into coefficients[mode, column], in the same order."""
    coefficients = values.reshape(*(rule.size for rule in rules if rule.size > 1), -1)
    for axis, rule in enumerate(rule for rule in rules if rule.size > 1):
        coefficients = np.moveaxis(np.tensordot(rule.projection, coefficients, axes=(1, axis)), 0, axis)
    return coefficients.reshape(values.shape)


class GaussRule:
    """The tensor rule with `nodes` for each germ, the last fastest. Null rules take one germ's highest degrees."""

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
