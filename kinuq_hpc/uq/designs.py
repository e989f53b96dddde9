"""Sets of points. Point k depends on k alone, so any rank can make any of them and none holds them all."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..points import Points
from .laws import Law

_MOST_INPUTS_PROBED = 8


class Design(Protocol):
    size: int

    def take(self, indices: range | Ints) -> Points:
        """The indices must ascend."""


class GaussRule:
    """The tensor product of Gauss rules; the last input varies fastest."""

    def __init__(self, laws: Mapping[str, Law], nodes: int | Mapping[str, int], noun: str = "node") -> None:
        self._noun = noun
        self._rules = {
            name: law.gauss_rule(nodes if isinstance(nodes, int) else nodes[name]) for name, law in laws.items()
        }
        self.size = math.prod(len(weights) for _, weights in self._rules.values())

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        values, weights, stride = {}, np.ones(len(indices)), self.size
        for name, (nodes, node_weights) in self._rules.items():
            stride //= len(nodes)
            position = numbers // stride % len(nodes)
            values[name] = nodes[position]
            weights *= node_weights[position]
        return Points(self._noun, numbers, values, weights)


def probes(laws: Mapping[str, Law]) -> Points:
    """The inputs' means; then one input at a time, of the first few, a standard deviation below and above."""
    means = GaussRule(laws, 1).take(range(1)).values
    count = 1 + 2 * min(len(laws), _MOST_INPUTS_PROBED)
    values = {name: np.repeat(mean, count) for name, mean in means.items()}
    for name, first in zip(sorted(laws), range(1, count, 2), strict=False):
        values[name][first : first + 2] = laws[name].gauss_rule(2)[0]
    return Points("the inputs' means, node", np.arange(count), values, np.ones(count))


class ShiftedLattice:
    """A Korobov lattice, moved by `shift`, a random point of the unit cube, and folded so that f need not be periodic.

    The mean over its points is unbiased, and each input alone is evenly covered.
    """

    _MULTIPLIER = 76

    def __init__(self, laws: Mapping[str, Law], shift: Points) -> None:
        self._laws = laws
        self._shift = shift
        self.size = {1: 127, 2: 251}.get(len(laws), 1021)  # primes

    def take(self, indices: range | Ints) -> Points:
        numbers, values = np.asarray(indices, dtype=np.int64), {}
        for power, (name, law) in enumerate(self._laws.items()):
            position = numbers * pow(self._MULTIPLIER, power, self.size) / self.size + self._shift.values[name]
            values[name] = law.quantile(np.abs(2 * (position % 1) - 1))
        return Points("lattice point", numbers, values, np.ones(len(indices)))


class RandomSamples:
    """Independent samples. Each input has its own stream, keyed by the seed and the input's name.

    Neighbouring seeds thus share nothing, and adding or reordering inputs leaves the others' draws alone.
    """

    def __init__(self, laws: Mapping[str, Law], count: int, seed: int, noun: str = "sample") -> None:
        self._noun = noun
        self._laws = laws
        self._keys = {name: np.random.SeedSequence(seed, spawn_key=tuple(name.encode())) for name in laws}
        self.size = count if laws else 1

    def take(self, indices: range | Ints) -> Points:
        values = {name: law.quantile(self._uniform(name, indices)) for name, law in self._laws.items()}
        return Points(self._noun, np.asarray(indices, dtype=np.int64), values, np.ones(len(indices)))

    def _uniform(self, name: str, indices: range | Ints) -> Floats:
        # Raw bits, because NumPy promises to keep a bit generator's stream but not a Generator's.
        stream = np.random.PCG64(self._keys[name]).advance(int(indices[0]))
        if indices[-1] - indices[0] == len(indices) - 1:
            bits = stream.random_raw(len(indices))
        else:
            bits = np.empty(len(indices), dtype=np.uint64)
            for position, gap in enumerate(np.diff(indices, prepend=indices[0] - 1).tolist()):
                bits[position] = stream.advance(gap - 1).random_raw()
        return np.asarray(((bits >> np.uint64(12)) + 0.5) * 2.0**-52)  # never 0 or 1
