"""Check points: the few places, away from a rule's nodes, where true solves test its expansion."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...errors import InputError
from ...forward_map.discretisation import Discretisation
from ...forward_map.validation import CoefficientSummary
from ...parallel.communicator import Communicator
from ...points import Points
from ..designs.gauss import Gauss
from ..inputs import Inputs
from .screen import Suspect, scattered

_FEWEST, _MOST, _NODES_FOR_EACH, _MOST_SUSPECTS = 3, 16, 24, 3
_RESOLUTION = 2048
# A tail's point has this share of the tail beyond it; the next, if it is not admissible; and at last there is none.
_DEPTHS = 1 / 16, 1 / 2, 0.0
_NEGLIGIBLE_TAIL = 1e-3
# Off the middle, where a symmetry could hide the misfit. There its square is about twice its mean.
_PLACE_IN_A_GAP, _WEIGHT_OF_GAPS = 0.45, 0.5
# The probability beyond a far point, and about that between it and the others, which it stands for.
_FAR, _SHARE_OF_FAR = 1e-6, 1e-4


class CheckPoints:
    """A design of given `germs`. The mean square of a misfit is about its squares' sum, weighted by `shares`."""

    def __init__(self, inputs: Inputs, germs: Mapping[str, Floats], shares: Floats) -> None:
        self.inputs, self.germs, self.shares, self.size = inputs, germs, shares, len(shares)

    def take(self, indices: range | Ints) -> Points:
        numbers = np.asarray(indices, dtype=np.int64)
        germs = {name: own[numbers] for name, own in self.germs.items()}
        return self.inputs.points("check point", numbers, germs, np.zeros(len(numbers)))  # they enter no statistic

    def admissible(self, discretisation: Discretisation, world: Communicator) -> "CheckPoints":
        """Leave out those that the model rejects, or that an explicit step is too long for. Collective."""

        def is_sound(indices: range) -> bool:
            try:
                bounds = discretisation.validate(self.take(indices), CoefficientSummary())
            except InputError:
                return False
            return bool(discretisation.timeline.longest_step <= bounds.min())

        own, rejected = range(self.size), np.zeros(self.size)
        with world.together():
            if not (self.size <= discretisation.evaluation_size and is_sound(own)):
                rejected[:] = [not is_sound(own[number : number + 1]) for number in own]
        return self._only(world.max(rejected) == 0)

    def __add__(self, other: "CheckPoints") -> "CheckPoints":
        germs = {name: np.append(own, other.germs[name]) for name, own in self.germs.items()}
        return CheckPoints(self.inputs, germs, np.append(self.shares, other.shares))

    def _only(self, kept: Flags) -> "CheckPoints":
        return CheckPoints(self.inputs, {name: own[kept] for name, own in self.germs.items()}, self.shares[kept])


def check_points(
    inputs: Inputs,
    rules: Mapping[str, Gauss],
    solves: int,
    suspects: Sequence[Suspect],
    discretisation: Discretisation,
    world: Communicator,
) -> CheckPoints:
    """Choose admissible points for a run of this many `solves`, whose germs have these rules. Collective."""
    count = min(max(_FEWEST, len(rules) + 1, solves // _NODES_FOR_EACH), _MOST, max(2, solves // 2 + 1))
    for depth in _DEPTHS:
        found = placed(inputs, rules, count, suspects[:_MOST_SUSPECTS], depth).admissible(discretisation, world)
        if found.size >= count:
            break
    return found


def far_points(inputs: Inputs, rules: Mapping[str, Gauss]) -> CheckPoints:
    """Put a point far out in each unbounded tail that the nodes stop short of, at the other germs' medians."""
    ends = [
        (name, level)
        for name, rule in sorted(rules.items())
        for level, end in zip((_FAR, 1 - _FAR), rule.law.support, strict=True)
        if np.isinf(end) and not rule.nodes[0] <= rule.law.quantile(np.array([level]))[0] <= rule.nodes[-1]
    ][:_MOST]
    germs = {
        name: law.quantile(np.array([0.5] + [level if moved == name else 0.5 for moved, level in ends]))[1:]
        for name, law in inputs.germs.items()
    }
    return CheckPoints(inputs, germs, np.full(len(ends), _SHARE_OF_FAR))


def placed(
    inputs: Inputs, rules: Mapping[str, Gauss], count: int, suspects: Sequence[Suspect], depth: float = _DEPTHS[0]
) -> CheckPoints:
    """Put `count` points in the gaps between nodes and in the tails beyond them, and one more at each suspect.

    Gaps are measured in probability. The first point lies in the widest of each germ, and the last take the tails.
    """
    levels = {name: scattered(count, number) for number, name in enumerate(sorted(inputs.germs))}
    tails = []
    for name, rule in sorted(rules.items()):
        quantiles = rule.law.quantile((np.arange(_RESOLUTION) + 0.5) / _RESOLUTION)
        edges = np.searchsorted(quantiles, rule.nodes) / _RESOLUTION
        ends = (edges[0], depth * edges[0]), (1 - edges[-1], 1 - depth * (1 - edges[-1]))
        tails += [(name, *end) for end in ends if depth and end[0] > _NEGLIGIBLE_TAIL]
        if len(widths := np.diff(edges)):
            gaps = (np.searchsorted(edges, levels[name]) - 1).clip(0, len(widths) - 1)
            widest = np.argmax(widths)
            gaps[gaps == widest], gaps[0] = gaps[0], widest
            levels[name] = edges[gaps] + _PLACE_IN_A_GAP * widths[gaps]
    in_tails, shares = min(len(tails), max(2, count - 1 - count // 4)), np.zeros(count)
    for number, (name, probability, level) in enumerate(tails):
        point = count - 1 - number % in_tails
        levels[name][point], shares[point] = level, max(shares[point], probability)
    shares[: count - in_tails] = _WEIGHT_OF_GAPS / max(count - in_tails, 1)
    germs = {
        name: np.append(law.quantile(levels[name]), [suspect.germs[name] for suspect in suspects])
        for name, law in inputs.germs.items()
    }
    return CheckPoints(inputs, germs, np.append(shares, [suspect.probability for suspect in suspects]))
