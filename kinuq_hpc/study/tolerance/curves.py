"""How each part of the error falls as its size grows, and the cheapest sizes that keep their sum within the tolerance.

The cost of a run is about the product of the parts' costs, and its error their sum. So by Lagrange's rule each part
minimises log(cost) + price * error on its own, at the one price at which the errors add up to the tolerance.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...arrays import Floats

Sizes: TypeAlias = dict[str, int]
# The parts beside the grid's axes. The floor is what no size lowers.
STEPS, METHOD, FLOOR = "steps", "method", "floor"
_PRICES = np.geomspace(1e-18, 1e4, 1024)
# Where some parts cannot fall below about the tolerance, the others need only be small beside them.
_HIGHEST_FLOOR, _BESIDE_A_FLOOR = 0.95, 1.5


@dataclass(frozen=True)
class Curve:
    """The `errors` of one part, in tolerances, at the ascending `sizes` that it may have. It costs size ** `power`."""

    sizes: Floats
    errors: Floats
    power: float = 1.0

    def error_at(self, size: float) -> float:
        return float(np.interp(size, self.sizes, self.errors))

    def within(self, least: float, most: float = math.inf) -> "Curve":
        kept = (least <= self.sizes) & (self.sizes <= most)
        return replace(self, sizes=self.sizes[kept], errors=self.errors[kept])

    def best_at(self, price: float) -> int:
        return int(self.sizes[self.place_at(price)])

    def place_at(self, price: float) -> int:
        """Return the place of the best size."""
        return int((self._log_costs + price * self.errors).argmin())

    @cached_property
    def _log_costs(self) -> Floats:
        return self.power * np.log(self.sizes)


def fixed(error: float) -> Curve:
    return Curve(np.ones(1), np.array([error]))


def round_sizes(least: int, most: int) -> Floats:
    """List the even numbers of five binary digits between these, which suit the vector units and the transforms."""
    sizes = np.outer(2.0 ** np.arange(1, most.bit_length() + 1), np.arange(1, 32))
    return np.unique(sizes[(least <= sizes) & (sizes <= most)]) if least < most else np.array([float(most)])


def error_of(curves: Mapping[str, Curve], sizes: Sizes) -> float:
    return sum(curve.error_at(sizes[name]) for name, curve in curves.items())


def cheapest(curves: Mapping[str, Curve], aim: float, is_affordable: Callable[[Sizes], bool]) -> Sizes:
    """Return the cheapest sizes within the share `aim` of the tolerance; or the best affordable ones, or the least."""
    sizes = _at_one_price(curves, aim, is_affordable)
    if METHOD in curves:  # its sizes lie far apart, and what it leaves over is the grid's
        return _at_one_price({**curves, METHOD: curves[METHOD].within(*[sizes[METHOD]] * 2)}, aim, is_affordable)
    return sizes


def _at_one_price(curves: Mapping[str, Curve], aim: float, is_affordable: Callable[[Sizes], bool]) -> Sizes:
    floor = sum(float(curve.errors.min()) for curve in curves.values())
    bound = floor + aim * (1 - floor) if floor < _HIGHEST_FLOOR else _BESIDE_A_FLOOR * floor

    prices = _PRICES / max(floor, 1)  # a tolerance may lie any distance below the floor

    def at(index: int) -> Sizes:
        return {name: curve.best_at(prices[index]) for name, curve in curves.items()}

    def is_enough(price: float) -> bool:
        return bool(sum(curve.errors[curve.place_at(price)] for curve in curves.values()) <= bound)

    high = bisect_left(prices, True, 1, len(prices) - 1, key=is_enough)
    if is_affordable(sizes := at(high)):
        return sizes
    return at(max(bisect_left(range(high), True, key=lambda index: not is_affordable(at(index))) - 1, 0))
