"""The tensor product of Gauss rules, and Smolyak's sparse grid by the combination technique:

    Q_L = sum over |k| <= L of (-1)^(L - |k|) C(d - 1, L - |k|) (the tensor rule with k[i] + 1 nodes for germ i).

It is exact up to total degree 2 L + 1. The same sum of the tensor rules' projections gives the expansion up to
total degree L, without aliasing (Conrad and Marzouk's pseudospectral approximation).
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ..expansion import BEYOND_ALL_SHELLS, Expansion, shells_in_a_band
from ..inputs import Inputs
from .gauss import Gauss, project

# Rows of data are one rule, and may be too many to expand in.
MOST_EXPANDED_NODES = 256

# A multi-index without its zeros, as pairs (germ, k).
Term = tuple[tuple[int, int], ...]


def node_counts(inputs: Inputs, nodes: int | Mapping[str, int]) -> dict[str, int]:
    """Count each germ's nodes in the tensor rule that asks for these."""
    asked = {name: nodes if isinstance(nodes, int) else nodes[name] for name in inputs.germs}
    return {
        name: law.atoms if law.atoms and (name in inputs.enumerated or law.atoms < asked[name]) else asked[name]
        for name, law in inputs.germs.items()
    }


def tensor_size(inputs: Inputs, nodes: int | Mapping[str, int]) -> int:
    return math.prod(node_counts(inputs, nodes).values())


def sparse_size(inputs: Inputs, level: int) -> int:
    """Count the nodes of `sparse_rule`, before equal ones are merged."""
    values = math.prod(inputs.germs[name].atoms or 1 for name in inputs.enumerated)
    return values * math.comb(2 * (len(inputs.germs) - len(inputs.enumerated)) + level, level)


def sparse_rule(inputs: Inputs, level: int) -> "GaussRule | SmolyakRule | RepeatedRule":
    """Return the sparse grid of the germs that are not enumerated, at each combination of the others' values."""
    if not inputs.enumerated:
        return SmolyakRule(inputs, level)
    return GaussRule(inputs, 1) if len(inputs.enumerated) == len(inputs.germs) else RepeatedRule(inputs, level)


class GaussRule:
    """The tensor rule with `nodes` for each germ, the last fastest. Null rules take one germ's highest degrees."""

    def __init__(self, inputs: Inputs, nodes: int | Mapping[str, int], noun: str = "node") -> None:
        self.inputs, self._noun = inputs, noun
        counts = node_counts(inputs, nodes)
        self._rules = {name: Gauss(law, counts[name]) for name, law in inputs.germs.items()}
        self.inexact = {name: rule for name, rule in self._rules.items() if not rule.is_exact}
        self.size = math.prod(rule.size for rule in self._rules.values())

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        germs, weights = {}, np.ones(len(numbers))
        for name, position in self._positions(numbers).items():
            germs[name] = self._rules[name].nodes[position]
            weights *= self._rules[name].weights[position]
        return self.inputs.points(self._noun, numbers, germs, weights)

    @property
    def null_rules(self) -> int | None:
        if any(rule.size == 1 for rule in self.inexact.values()):
            return None
        return sum(shells_in_a_band(rule.size - 1) for rule in self.inexact.values())

    def null_weights(self, nodes: Points) -> Floats:
        positions = self._positions(nodes.indices)
        return np.array(
            [
                nodes.weights / rule.weights[positions[name]] * highest[positions[name]]
                for name, rule in self.inexact.items()
                for highest in rule.projection[-shells_in_a_band(rule.size - 1) :]
            ]
        )

    def expand(self, values: Floats) -> Expansion | None:
        if any(rule.size > MOST_EXPANDED_NODES for rule in self._rules.values()):
            return None
        degrees = self._positions(np.arange(self.size))
        shells = np.full(self.size, BEYOND_ALL_SHELLS)
        for name, rule in self.inexact.items():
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
        self.inputs, self._level = inputs, level
        self._names = sorted(inputs.germs)
        self._rules = [[Gauss(inputs.germs[name], k + 1) for k in range(level + 1)] for name in self._names]
        finest = {name: rules[-1] for name, rules in zip(self._names, self._rules, strict=True)}
        # Even a germ with few values is at its mean in some terms, unless it is alone.
        self.inexact = {name: rule for name, rule in finest.items() if len(finest) > 1 or not rule.is_exact}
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
        return self.inputs.points("node", numbers, dict(zip(self._names, values, strict=True)), self._weights[numbers])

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


class RepeatedRule:
    """A sparse grid in some germs, which is repeated at each combination of the enumerated germs' values."""

    def __init__(self, inputs: Inputs, level: int) -> None:
        outer = {name: inputs.germs[name] for name in inputs.enumerated}
        inner = {name: law for name, law in inputs.germs.items() if name not in outer}
        self._outer = GaussRule(Inputs(dict(sorted(outer.items())), enumerated=outer), 1)
        self._inner = SmolyakRule(Inputs(inner), level)
        self.inputs, self.size = inputs, self._outer.size * self._inner.size
        self.inexact, self.null_rules = self._inner.inexact, self._inner.null_rules

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        outer, inner = self._factors(numbers)
        return self.inputs.points("node", numbers, outer.values | inner.values, outer.weights * inner.weights)

    def null_weights(self, nodes: Points) -> Floats:
        outer, inner = self._factors(nodes.indices)
        return outer.weights * self._inner.null_weights(inner)

    def expand(self, values: Floats) -> Expansion | None:
        outer = self._outer.expand(values.reshape(self._outer.size, -1))
        if outer is None:
            return None
        by_node = outer.coefficients.reshape(self._outer.size, self._inner.size, -1).swapaxes(0, 1)
        inner = self._inner.expand(by_node.reshape(self._inner.size, -1))
        first, second = np.divmod(np.arange(len(inner.degrees) * self._outer.size), self._outer.size)
        return Expansion(
            {**inner.polynomials, **outer.polynomials},
            np.hstack([inner.degrees[first], outer.degrees[second]]),
            inner.coefficients.reshape(len(first), -1),
            np.where(first > 0, inner.shells[first], BEYOND_ALL_SHELLS),
        )

    def _factors(self, numbers: Ints) -> tuple[Points, Points]:
        outer, inner = np.divmod(numbers, self._inner.size)
        return self._outer.take(outer), self._inner.take(inner)
