"""Korobov lattices: few points that cover each germ evenly, and all of them together well."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ..inputs import Inputs
from ..laws import Law


class ShiftedLattice:
    """Moved by `shift`, a random point of the unit cube, and folded so that f need not be periodic.

    The mean over its points is unbiased.
    """

    _MULTIPLIER = 76

    def __init__(self, inputs: Inputs, shift: Mapping[str, Floats]) -> None:
        self._inputs = inputs
        self._shift = shift
        self.size = {1: 127, 2: 251}.get(len(inputs.germs), 1021)  # primes

    def take(self, indices: range | Ints) -> Points:
        numbers, germs = np.asarray(indices, dtype=np.int64), {}
        for power, (name, law) in enumerate(self._inputs.germs.items()):
            position = numbers * pow(self._MULTIPLIER, power, self.size) / self.size + self._shift[name]
            germs[name] = law.quantile(np.abs(2 * (position % 1) - 1))
        return self._inputs.points("lattice point", numbers, germs)


def latin_lattice(laws: Mapping[str, Law], size: int = 4093, multiplier: int = 1516) -> dict[str, Floats]:
    """Each law has one point in the middle of each of `size` equally likely intervals."""
    numbers = np.arange(size)
    return {
        name: laws[name].quantile(((numbers * pow(multiplier, power, size) + power * 1009) % size + 0.5) / size)
        for power, name in enumerate(sorted(laws))
    }
