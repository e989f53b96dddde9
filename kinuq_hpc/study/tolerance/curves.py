"""How each part of the error falls as its size grows, and the cheapest sizes that keep their sum within the tolerance.

The cost of a run is about the product of the parts' costs, and its error their sum. So by Lagrange's rule each part
minimises log(cost) + price * error on its own, at the one price at which the errors add up to the tolerance.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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
        return int(self.sizes[np.argmin(self.power * np.log(self.sizes) + price * self.errors)])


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

    def at(index: int) -> Sizes:
        return {name: curve.best_at(_PRICES[index]) for name, curve in curves.items()}

    low, high = 0, len(_PRICES) - 1
    while high - low > 1:
        sizes = at(middle := (low + high) // 2)
        is_enough = error_of(curves, sizes) <= bound or not is_affordable(sizes)
        low, high = (low, middle) if is_enough else (middle, high)
    return sizes if is_affordable(sizes := at(high)) else at(low)
