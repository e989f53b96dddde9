"""The numbers that sum up f, for each sample: its moments, the model's diagnostics, and the user's integrals."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..case.schema import BUILT_IN_OBSERVABLES, PLANAR_OBSERVABLES
from ..equation.equation import Equation
from ..equation.evaluation import Coordinates, evaluate
from ..models.base import Model
from ..models.common import BaseModel
from ..points import InadmissiblePointsError, Points
from ..solver.faces import face_table

# From f[w, sample, x] and its time to values[sample, observable].
ObservableEvaluator = Callable[[Floats, float], Floats]


class Observables(ABC):
    def __init__(self, expressions: dict[str, Expression], model: BaseModel, names: list[str]) -> None:
        self._expressions, self._model, self._grid, self.names = expressions, model, model.grid, names
        self.depend_on_time = any("t" in expression.variables for expression in expressions.values())

    @abstractmethod
    def check(self, points: Points, time: float) -> None:
        """Raises if a user's expression is not finite."""

    def of(self, model: BaseModel) -> Self:
        """The same ones, for this model on another grid."""
        other = copy.copy(self)
        other._model, other._grid = model, model.grid
        return other

    def scales(self, shares: Floats, time: float) -> Floats:
        """From the mass at each velocity, what each would be if nothing cancelled; 1 for a diagnostic."""
        square = sum(w.ravel() ** 2 for w in self._grid.velocities.values())
        integrands = {"w_variance": square} | dict.fromkeys(("w_mean", *PLANAR_OBSERVABLES), np.sqrt(square))
        for name, expression in self._expressions.items():
            integrands[name] = np.zeros(1)
            with suppress(InadmissiblePointsError):  # the run need not visit the typical point
                integrands[name] = self._sizes(expression, time)
        return np.array([(integrands[name] * shares).sum() if name in integrands else 1.0 for name in self.names])

    @abstractmethod
    def _sizes(self, expression: Expression, time: float) -> Floats:
        """The mean over space of its absolute value at the typical point, for each velocity."""


class LineObservables(Observables):
    _model: Model

    def __init__(self, expressions: dict[str, Expression], model: Model, may_be_negative: bool) -> None:
        equation = model.equation(model.typical)
        typical = equation, face_table(equation, model.grid, model.scheme, 0.0), model.grid
        self._diagnostics = [
            kind
            for kind in model.diagnostics
            if kind.is_defined(*typical) and not (may_be_negative and kind.takes_logarithm)
        ]
        # A user's observable takes the place of a diagnostic of the same name.
        diagnosed = [name for kind in self._diagnostics for name in kind.names if name not in expressions]
        super().__init__(expressions, model, [*BUILT_IN_OBSERVABLES, *diagnosed, *expressions])

    def check(self, points: Points, time: float) -> None:
        self.integrands(points, time)

    def _sizes(self, expression: Expression, time: float) -> Floats:
        values = evaluate(expression, self._model.typical, {**self._grid.coordinates, "t": time})
        return np.asarray(np.abs(values[:, 0]).mean(axis=1))

    def integrands(self, points: Points, time: float) -> dict[str, Floats]:
        """The user's expressions on the grid."""
        coordinates: Coordinates = {**self._grid.coordinates, "t": time}
        return {name: evaluate(expression, points, coordinates) for name, expression in self._expressions.items()}

    def evaluator(self, points: Points, tabulated: tuple[Equation, Floats] | None = None) -> ObservableEvaluator:
        """`tabulated` is the points' equation and its face table at t = 0, if the caller has them."""
        grid, scheme = self._grid, self._model.scheme
        if self._diagnostics and not tabulated:
            equation = self._model.equation(points)
            tabulated = equation, face_table(equation, grid, scheme, 0.0)
        with np.errstate(all="ignore"):  # the caller looks for what is not finite
            diagnostics = [kind(*tabulated, grid, scheme) for kind in self._diagnostics] if tabulated else []

        def measure(f: Floats, time: float) -> Floats:
            with np.errstate(all="ignore"):
                values = dict(zip(BUILT_IN_OBSERVABLES, self._moments(f), strict=True))
                for diagnostic in diagnostics:
                    values.update(zip(diagnostic.names, diagnostic.measure(f), strict=True))
                for name, integrand in self.integrands(points, time).items():
                    values[name] = grid.integrate(integrand * f)
            return np.stack([values[name] for name in self.names], axis=1)

        return measure

    def _moments(self, f: Floats) -> tuple[Floats, Floats, Floats]:
        integrate, w = self._grid.integrate, self._grid.coordinates["w"]
        marginal = f.mean(axis=2, keepdims=True)
        mass = integrate(marginal)
        mean = integrate(w * marginal) / mass
        return mass, mean, integrate((w - mean[:, None]) ** 2 * marginal) / mass
