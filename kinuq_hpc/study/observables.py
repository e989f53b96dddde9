"""Integrals of f, for each sample."""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..case.schema import BUILT_IN_OBSERVABLES
from ..grid import Grid
from ..models.fields import Coordinates, evaluate
from ..points import Points


class Observables:
    def __init__(self, expressions: dict[str, Expression], grid: Grid) -> None:
        self.names = [*BUILT_IN_OBSERVABLES, *expressions]
        self.depend_on_time = any("t" in expression.variables for expression in expressions.values())
        self._expressions = list(expressions.values())
        self._grid = grid

    def integrands(self, points: Points, time: float) -> list[Floats]:
        """The user's expressions on the grid."""
        coordinates: Coordinates = {**self._grid.coordinates, "t": time}
        return [evaluate(expression, points, coordinates) for expression in self._expressions]

    def measure(self, f: Floats, points: Points, time: float) -> Floats:
        """values[sample, observable] from f[w, sample, x]."""
        integrate, w = self._grid.integrate, self._grid.coordinates["w"]
        marginal = f.mean(axis=2, keepdims=True)
        mass = integrate(marginal)
        w_mean = integrate(w * marginal) / mass
        w_variance = integrate((w - w_mean[:, None]) ** 2 * marginal) / mass
        with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for what is not finite
            users = [integrate(integrand * f) for integrand in self.integrands(points, time)]
        return np.stack([mass, w_mean, w_variance, *users], axis=1)
