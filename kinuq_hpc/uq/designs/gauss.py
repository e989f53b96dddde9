"""The Gauss rule of one germ, and the projection on the polynomials that it tells apart."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...polynomials import Basis
from ..laws import Law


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
