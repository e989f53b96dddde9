"""Smolyak's sparse grid, by the combination technique:

    Q_L = sum over |k| <= L of (-1)^(L - |k|) C(d - 1, L - |k|) (the tensor rule with k[i] + 1 nodes for germ i).

It is exact up to total degree 2 L + 1. The same sum of the tensor rules' projections gives the expansion up to
total degree L, without aliasing (Conrad and Marzouk's pseudospectral approximation).
"""

import itertools
import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ..expansion import Expansion
from ..inputs import Inputs
from .gauss import Gauss, project

# A multi-index without its zeros, as pairs (germ, k).
Term = tuple[tuple[int, int], ...]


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
        """Gauss rules share no nodes but the mean of a symmetric law, and the values of a discrete one."""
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
