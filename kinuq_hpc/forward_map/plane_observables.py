"""The observables of f in the plane. `w_mean` is the length of the mean velocity, and `w_variance` is E|w - mean|^2."""

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..case.schema import BUILT_IN_OBSERVABLES, PLANAR_OBSERVABLES
from ..equation.evaluation import by_velocities
from ..grid.decomposition import SpatialCommunicator
from ..models.plane import PlanarModel
from ..points import Points
from .observables import ObservableEvaluator, Observables


class PlaneObservables(Observables):
    def __init__(self, expressions: dict[str, Expression], model: PlanarModel) -> None:
        super().__init__(expressions, model, [*BUILT_IN_OBSERVABLES, *PLANAR_OBSERVABLES, *expressions])

    def check(self, points: Points, time: float) -> None:
        for expression in self._expressions.values():
            self._averaged(expression, points, time)

    def evaluator(self, points: Points, spatial: SpatialCommunicator | None) -> ObservableEvaluator:
        """Without a crew, for an f that is uniform in x."""
        grid = self._grid
        w = np.array(list(grid.velocities.values()))[..., 0]
        where = grid.positions(spatial.split.patch(grid.x_shape)) if spatial else {}

        def integral(expression: Expression, f: Floats, marginal: Floats, time: float) -> Floats:
            if not spatial or expression.variables.isdisjoint(grid.space):
                return np.asarray((self._averaged(expression, points, time) * marginal).sum(axis=0))
            pieces = by_velocities(expression, points, grid, {**where, "t": time})
            total = np.sum([(integrand * f[rows]).sum(axis=(0, 2)) for rows, integrand in pieces], axis=0)
            return spatial.sum(np.array(total * grid.dx * grid.dw))

        def measure(f: Floats, time: float) -> Floats:
            marginal = (spatial.sum(f.sum(axis=2)) if spatial else f[:, :, 0] * grid.x_cells) * (grid.dx * grid.dw)
            with np.errstate(all="ignore"):  # the caller looks for what is not finite
                mass = marginal.sum(axis=0)
                mean = (w * marginal).sum(axis=1) / mass
                variance = ((w - mean[:, None]) ** 2 * marginal).sum(axis=(0, 1)) / mass
                own = [integral(expression, f, marginal, time) for expression in self._expressions.values()]
            return np.stack([mass, np.hypot(*mean), variance, *mean, *own], axis=1)

        return measure

    def _sizes(self, expression: Expression, time: float) -> Floats:
        return self._averaged(expression, self._model.typical, time, np.abs)[:, 0]

    def _averaged(self, expression: Expression, points: Points, time: float, first: np.ufunc = np.positive) -> Floats:
        """Over all of space, as [velocity, sample]."""
        averages = np.empty((self._grid.w_cells, len(points)))
        for rows, values in by_velocities(expression, points, self._grid, {**self._grid.positions(), "t": time}):
            averages[rows] = first(values).mean(axis=2)
        return averages
