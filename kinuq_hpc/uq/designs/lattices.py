"""Few points that stand for all: Korobov lattices, which cover the germs evenly, and the probes of a model."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Floats, Ints
from ...points import Points
from ..inputs import Inputs
from ..laws import Law, Uniform

_MOST_INPUTS_PROBED = 8


class ShiftedLattice:
    """A lattice moved by `shift`, a random point of the unit cube, and folded so that f need not be periodic.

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


def probes(inputs: Inputs) -> Points:
    """Return the germs' medians; then for each of the first few, points about a standard deviation to either side."""
    count = 1 + 2 * min(len(inputs.germs), _MOST_INPUTS_PROBED)
    germs = {name: np.repeat(law.quantile(np.array([0.5])), count) for name, law in inputs.germs.items()}
    for name, first in zip(sorted(germs), range(1, count, 2), strict=False):
        law = inputs.germs[name]
        sides = law.gauss_rule(2)[0] if isinstance(law, Uniform) else law.from_score(np.array([-1.0, 1.0]))
        germs[name][first : first + 2] = sides
    return inputs.points("the inputs' medians, node", np.arange(count), germs)
