"""Functions of the coordinates and of time for a batch of samples, with the arithmetic that models are written in."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Floats
from ..case.expression import Search

# The coordinates and t by name. Its arrays have equally many axes, of which the second is left to the samples.
Place: TypeAlias = Mapping[str, Floats | float]


@dataclass(frozen=True, eq=False)
class Function:
    """A function that takes +, -, *, / and ** with another or with a number.

    Attributes:
        at: From a place to the values there, which have its axes. Those that do not matter have length 1.
        variables: The names that the values may depend on.
        products: The same function as a sum of products (factor without t, factor without w), if one is known.
        searches: For each axis along which it may have a jump or a narrow peak, how to find them.
    """

    at: Callable[[Place], Floats]
    variables: frozenset[str] = frozenset()
    products: tuple[tuple["Function", "Function"], ...] = ()
    searches: Mapping[str, Search] = field(default_factory=dict)

    def __add__(self, other: "Function | float") -> "Function":
        return apply(operator.add, self, other)

    def __sub__(self, other: "Function | float") -> "Function":
        return apply(operator.sub, self, other)

    def __mul__(self, other: "Function | float") -> "Function":
        if isinstance(other, Function) and ONE in (self, other):
            return other if self is ONE else self
        return apply(operator.mul, self, other)

    def __truediv__(self, other: "Function | float") -> "Function":
        return apply(operator.truediv, self, other)

    def __pow__(self, exponent: float) -> "Function":
        return apply(operator.pow, self, exponent)

    def __neg__(self) -> "Function":
        return apply(operator.neg, self)

    __radd__, __rmul__ = __add__, __mul__


def apply(operation: Callable[..., Any], *operands: Function | float) -> Function:
    """The function whose values are those of the operands, passed through a NumPy `operation`."""

    def at(place: Place) -> Floats:
        return np.asarray(operation(*(own.at(place) if isinstance(own, Function) else own for own in operands)))

    functions = [own for own in operands if isinstance(own, Function)]
    searches = {
        name: Search.joined(own.searches[name] for own in functions if name in own.searches)
        for function in functions
        for name in function.searches
    }
    return Function(at, frozenset().union(*(own.variables for own in functions)), searches=searches)


def constant(values: Floats | float) -> Function:
    """The function that is this number everywhere, or values[sample]."""
    return Function(lambda place: np.reshape(values, (1, -1, *[1] * (axes_of(place) - 2))))


@cache
def coordinate(name: str) -> Function:
    """The function that is this coordinate. There is one for each name, so `is` recognises it."""
    return Function(lambda place: np.asarray(place[name]), frozenset({name}))


def axes_of(place: Place) -> int:
    return max(getattr(values, "ndim", 0) for values in place.values())


def one_time_after_another(at: Callable[[Place], Floats], place: Place) -> Floats:
    """`at` for a place whose t may be an array along one axis, although `at` takes only a number for it."""
    times = np.asarray(place.get("t", 0.0))
    if not times.ndim:
        return at(place)
    unit = np.zeros((1,) * times.ndim)  # keeps the count of axes, should t be the only array
    return np.concatenate(
        [at({**place, "t": time, "": unit}) for time in times.ravel().tolist()], int(np.argmax(times.shape))
    )


ZERO, ONE = constant(0.0), constant(1.0)
