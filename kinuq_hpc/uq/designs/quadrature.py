"""The Gauss rule of one germ, the tensor product of such rules, and Smolyak's sparse grid by the combination technique:

    Q_L = sum over |k| <= L of (-1)^(L - |k|) C(d - 1, L - |k|) (the tensor rule with k[i] + 1 nodes for germ i).

It is exact up to total degree 2 L + 1. The same sum of the tensor rules' projections gives the expansion up to
total degree L, without aliasing (Conrad and Marzouk's pseudospectral approximation).
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ...polynomials import Basis
from ..expansion import BEYOND_ALL_SHELLS, Expansion, shells_in_a_band
from ..inputs import Inputs
from ..laws import Law

# Rows of data are one rule, and may be too many to expand in.
MOST_EXPANDED_NODES = 256

# A multi-index without its zeros, as pairs (germ, k).
Term = tuple[tuple[int, int], ...]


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


class SmolyakRule:
    """The sparse grid of a `level`. A node is a row of codes: one for each germ off its mean, padded with zeros.

    Equal nodes of different tensor rules are thus found without comparing floats. Germs are sorted by name, so
    nothing depends on the order of the inputs. The null rule is Q_L - Q_(L-1).
    """

    def __init__(self, inputs: Inputs, level: int) -> None:
        self._inputs, self._level = inputs, level
        self._names = sorted(inputs.germs)
        self._rules = [[Gauss(inputs.germs[name], k + 1) for k in range(level + 1)] for name in self._names]
        self._label_nodes()
        self._terms = [term for term in self._all_terms() if any(self._factors(term))]
        codes = np.concatenate([self._codes_of(term) for term in self._terms])
        self._codes, node = np.unique(codes, axis=0, return_inverse=True)
        self._node, self.size = node.ravel(), len(self._codes)
        products = [np.outer(self._factors(term), self._weights_of(term)) for term in self._terms]
        self._weights, coarser = (
            np.bincount(self._node, weights).astype(float) for weights in np.concatenate(products, axis=1)
        )
        self._null_weights = self._weights - coarser

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        values = np.repeat([rules[0].nodes for rules in self._rules], len(numbers)).reshape(-1, len(numbers))
        codes = self._codes[numbers]
        node, place = np.nonzero(codes)
        values[self._germ_of[codes[node, place]], node] = self._value_of[codes[node, place]]
        return self._inputs.points("node", numbers, dict(zip(self._names, values, strict=True)), self._weights[numbers])

    @property
    def null_rules(self) -> int | None:
        return (1 if self._level else None) if self._names else 0

    def null_weights(self, nodes: Points) -> Floats:
        return np.asarray(self._null_weights[None, nodes.indices])

    def expand(self, values: Floats) -> Expansion:
        highest = {name: rules[-1] for name, rules in zip(self._names, self._rules, strict=True)}
        modes = {term: mode for mode, term in enumerate(self._all_terms())}
        coefficients, stop = np.zeros((len(modes), values.shape[1])), 0
        for term in self._terms:
            rules = [self._rules[germ][k] for germ, k in term]
            start, stop = stop, stop + math.prod(rule.size for rule in rules)
            held = itertools.product(*([(germ, k) for k in range(self._rules[germ][top].size)] for germ, top in term))
            rows = [modes[tuple(pair for pair in degrees if pair[1])] for degrees in held]
            coefficients[rows] += self._factors(term)[0] * project(rules, values[self._node[start:stop]])
        degrees = np.zeros((len(modes), len(self._names)), np.int64)
        for term, mode in modes.items():
            for germ, k in term:
                degrees[mode, germ] = k
        exists = (degrees < [rule.size for rule in highest.values()]).all(axis=1)  # a discrete law has few polynomials
        shells = self._level - degrees[exists].sum(axis=1)
        polynomials = {name: rule.polynomials for name, rule in highest.items()}
        return Expansion(polynomials, degrees[exists], coefficients[exists], shells)

    def _label_nodes(self) -> None:
        """Give each node a code. Gauss rules share only the mean of a symmetric law, and a discrete law's values."""
        germs, values = [0], [0.0]
        self._labels: dict[tuple[int, int], Ints] = {}
        for germ, rules in enumerate(self._rules):
            for k, rule in enumerate(rules[1:], start=1):
                if rules[k - 1].is_exact:
                    self._labels[germ, k] = self._labels.get((germ, k - 1), np.zeros(1, np.int64))
                    continue
                is_mean = np.abs(rule.nodes - rules[0].nodes) <= 1e-14 * np.ptp(rules[1].nodes)
                self._labels[germ, k] = np.where(is_mean, 0, len(values) + np.arange(rule.size))
                germs += [germ] * rule.size
                values += rule.nodes.tolist()
        self._germ_of, self._value_of = np.array(germs), np.array(values)

    def _all_terms(self) -> Iterator[Term]:
        for total in range(self._level + 1):
            for germs in itertools.combinations_with_replacement(range(len(self._names)), total):
                yield tuple((germ, len(list(repeats))) for germ, repeats in itertools.groupby(germs))

    def _factors(self, term: Term) -> list[int]:
        """Return the term's coefficients in Q_L and in Q_(L-1)."""
        below = self._level - sum(k for _, k in term)
        if not self._names:
            return [1, 1]
        return [(-1) ** gap * math.comb(len(self._names) - 1, gap) if gap >= 0 else 0 for gap in (below, below - 1)]

    def _codes_of(self, term: Term) -> Ints:
        labels = [self._labels[pair] for pair in term]
        codes = np.zeros((math.prod(map(len, labels)), max(1, min(self._level, len(self._names)))), np.int32)
        for place, label in enumerate(np.meshgrid(*labels, indexing="ij")):
            codes[:, place] = label.ravel()
        return np.sort(codes, axis=1)

    def _weights_of(self, term: Term) -> Floats:
        return reduce(np.multiply.outer, (self._rules[germ][k].weights for germ, k in term), np.ones(1)).ravel()
