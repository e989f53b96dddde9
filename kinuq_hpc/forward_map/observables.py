"""The numbers that sum up f, for each sample: its moments, the model's diagnostics, and the user's integrals.

With two velocities `w_mean` is the length of the mean velocity, and `w_variance` is E|w - mean|^2.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ..arrays import Floats
from ..case.expression import Expression
from ..case.schema import BUILT_IN_OBSERVABLES, PLANAR_OBSERVABLES
from ..equation.equation import Equation
from ..grid.compact import is_compact
from ..grid.decomposition import ONE_RANK, SpatialCommunicator
from ..models.base import Model
from ..points import InadmissiblePointsError, Points
from ..solver.tables import Faces, Tables
from .end_cells import EndCells
from .fields import weighted_in_space
from .integrands import Integrand

# From f[velocity, sample, position] and its time to values[sample, observable].
ObservableEvaluator: TypeAlias = Callable[[Floats, float], Floats]


class Observables:
    """Those of a `model` and the user's `expressions`. If f `may_be_negative`, none takes its logarithm."""

    def __init__(self, expressions: dict[str, Expression], model: Model, may_be_negative: bool) -> None:
        self._expressions, self._model, self._grid = expressions, model, model.grid
        self._integrands = self._integrands_on(model)
        self.depend_on_time = any("t" in expression.variables for expression in expressions.values())
        self._built_in = [*BUILT_IN_OBSERVABLES, *(PLANAR_OBSERVABLES if model.grid.is_planar else ())]
        self._diagnostics = []
        if not model.grid.is_planar:
            typical = self._tabulated(model.typical)
            kinds = [kind for kind in model.diagnostics if not (may_be_negative and kind.takes_logarithm)]
            self._diagnostics = [kind for kind in kinds if kind.is_defined(*typical)]
        # A user's observable takes the place of a diagnostic of the same name.
        diagnosed = [name for kind in self._diagnostics for name in kind.names if name not in expressions]
        self.names = [*self._built_in, *diagnosed, *expressions]
        logarithmic = [name for kind in self._diagnostics if kind.takes_logarithm for name in kind.names]
        self.entropies = [name for name in logarithmic if name in diagnosed]

    def of(self, model: Model) -> "Observables":
        """The same observables for this model, which is on another grid."""
        other = copy.copy(self)
        other._model, other._grid, other._integrands = model, model.grid, self._integrands_on(model)
        return other

    def validate(self, points: Points, time: float) -> None:
        """Raises InadmissiblePointsError if a user's expression is not finite."""
        for integrand in self._integrands.values():
            integrand.averaged_over_space(points, time)

    def cutting_cells(self) -> list[str]:
        """Name those that jump or peak within a cell, at the typical point and the last time."""
        with suppress(InadmissiblePointsError):
            model = self._model
            return [name for name, own in self._integrands.items() if own.cuts_cells(model.typical, model.end)]
        return []

    @property
    def orders(self) -> list[int]:
        """For each of `names`, the order of the error in forming it from a smooth f, whose own error comes on top."""
        usual = 4 if is_compact(self._model.mass.grid) else 2
        return [self._integrands[name].order if name in self._integrands else usual for name in self.names]

    def scales(self, fractions: Floats, time: float) -> Floats:
        """What each observable would be if nothing cancelled, from the mass at each velocity; 1 for a diagnostic."""
        square = sum(w.ravel() ** 2 for w in self._grid.velocities.values())
        integrands = {"w_variance": square} | dict.fromkeys(("w_mean", *PLANAR_OBSERVABLES), np.sqrt(square))
        for name, integrand in self._integrands.items():
            integrands[name] = np.zeros(1)
            with suppress(InadmissiblePointsError):  # the run need not visit the typical point
                integrands[name] = integrand.averaged_over_space(self._model.typical, time, np.abs)[:, 0]
        return np.array([(integrands[name] * fractions).sum() if name in integrands else 1.0 for name in self.names])

    def evaluator(
        self, points: Points, spatial: SpatialCommunicator = ONE_RANK, tables: Tables | None = None
    ) -> ObservableEvaluator:
        """The evaluator for a batch on this rank's patch of `spatial`, over which it is collective.

        On one rank it also takes one position, for an f that is uniform in x. `tables` are the points' own, if known.
        """
        grid, diagnostics = self._grid, []
        w = np.array(list(self._model.mass.grid.velocities.values()))[..., 0]
        ends = EndCells(self._model, points)
        patch = spatial.split.patch(grid.x_shape)
        if self._diagnostics:
            tabulated = (tables.equation, tables.at(0.0)) if tables else self._tabulated(points)
            with np.errstate(all="ignore"):
                diagnostics = [kind(*tabulated, self._model.scheme) for kind in self._diagnostics]

        def over_space(values: Floats) -> Floats:
            return spatial.sum(values * grid.dx)

        @np.errstate(all="ignore")  # the caller looks for what is not finite
        def measure(f: Floats, time: float) -> Floats:
            is_uniform = spatial.split.ranks == 1 and f.shape[2] == 1
            f = f if is_uniform else weighted_in_space(f, self._model.mass.grid, spatial)
            marginal = f[:, :, 0] * grid.x_volume if is_uniform else over_space(f.sum(axis=2))
            masses = marginal * grid.w_weights[:, None]
            mass = masses.sum(axis=0)
            mean = (w * masses).sum(axis=1) / mass
            variance = ((w - mean[:, None]) ** 2 * masses).sum(axis=(0, 1)) / mass
            moments = [mass, np.hypot(*mean), variance, *mean] if grid.is_planar else [mass, mean[0], variance]
            values = dict(zip(self._built_in, moments, strict=True))
            if diagnostics:
                whole = f if is_uniform else spatial.gather(f.reshape(-1, f.shape[2], 1), grid.x_shape)
                for diagnostic in diagnostics:
                    values.update(
                        zip(diagnostic.names, diagnostic.measure(whole.reshape(*f.shape[:2], -1)), strict=True)
                    )
            for name, expression in self._expressions.items():
                integrand = self._integrands[name]
                if is_uniform or expression.variables.isdisjoint(grid.space):
                    values[name] = integrand.over_velocities(points, time, ends.emptied(masses))
                else:
                    values[name] = integrand.over_patches(points, time, spatial, ends.emptied(f))
                if len(ends.rows):
                    own = ends.integral(expression, time, patch, f, masses / mass)
                    values[name] = values[name] + (own if is_uniform else spatial.sum(own))
            return np.stack([values[name] for name in self.names], axis=1)

        return measure

    def _integrands_on(self, model: Model) -> dict[str, Integrand]:
        grid = model.mass.grid if is_compact(model.mass.grid) else model.grid
        return {name: Integrand(own, grid, model.probes, model.end) for name, own in self._expressions.items()}

    def _tabulated(self, points: Points) -> tuple[Equation, Faces]:
        equation = self._model.equation(points)
        return equation, Tables(equation, self._model.scheme).at(0.0)
