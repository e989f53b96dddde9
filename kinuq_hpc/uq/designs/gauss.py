"""The Gauss rule of one germ, and the polynomials that go with it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...polynomials import Basis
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
        """[degree, node]: weight times polynomial, from the Jacobi matrix's eigenvectors, which cannot overflow."""
        diagonal, beside = self.law.jacobi(self.size)
        _, vectors = np.linalg.eigh(np.diag(diagonal - diagonal[0]) + np.diag(beside, -1))
        projection: Floats = vectors * vectors[0]
        projection[0] = self.weights
        return projection

    def polynomials(self, values: Floats) -> Floats:
        """[value, degree]. The recurrence is unstable at a discrete law's isolated values, so there we interpolate."""
        if self.law.atoms:
            return np.asarray(self._lagrange(values) @ (self.projection / self.weights).T)
        recurrence = (np.array([terms]) for terms in self.law.recurrence(self.size - 1))
        basis = Basis(("germ",), np.arange(self.size)[:, None], next(recurrence), next(recurrence), np.zeros((1, 2)))
        return basis.at({"germ": values}, len(values))

    def _lagrange(self, values: Floats) -> Floats:
        """[value, node], as products in logarithms. A value within round-off of a node is that node."""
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
    """From values[node, column] on the rules' tensor grid to coefficients[mode, column], in the same order."""
    coefficients = values.reshape(*(rule.size for rule in rules if rule.size > 1), -1)
    for axis, rule in enumerate(rule for rule in rules if rule.size > 1):
        coefficients = np.moveaxis(np.tensordot(rule.projection, coefficients, axes=(1, axis)), 0, axis)
    return coefficients.reshape(values.shape)
