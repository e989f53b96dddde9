"""What every model with two velocities provides."""

from abc import abstractmethod
from functools import cached_property, partial

import numpy as np

from ...arrays import Floats
from ...equation.evaluation import evaluate
from ...grid import Grid
from ...points import Points
from ...solver.mean_field import Sight
from ...solver.plane.equation import PlaneEquation, Term
from ...solver.plane.steady import PlaneSteadyStates
from ...solver.plane.tables import along_lines
from ...solver.time_scales import relaxation_rate
from ..common import BaseModel


class PlanarModel(BaseModel):
    @abstractmethod
    def equation(self, points: Points) -> PlaneEquation: ...

    def equilibrium(self, points: Points) -> Floats:
        """The state f[velocity, sample, 1] that each sample is expected to approach."""
        equation = self.equation(points)
        states = PlaneSteadyStates(equation, self.grid, self.scheme, self.end)
        u = self._steady_velocity(points, states) if equation.alignment else np.zeros((2, len(points)))
        return self.mass.uniform(states.profile(u))

    @cached_property
    def relaxation_rate(self) -> float:
        """As with one velocity, along the lines through the initial mean, in the middle of space."""
        grid, equation, crowd = self.grid, self.equation(self.typical), 0.0
        if equation.has_pull:
            density = self.initial.density(self.typical).reshape(grid.x_shape)
            crowd = (density if equation.kernel is None else Sight(equation.kernel, grid)(density[None])).max()
        mean = self.initial.moments(self.typical)[0]
        middle = {name: (axis.min + axis.max) / 2 for name, axis in grid.space.items()}
        lanes = {
            name: np.full((1, 1, 1), at)
            for name, at in (middle | dict(zip(grid.velocity, mean[:, 0], strict=True))).items()
        }
        shares, rates = self.initial.fractions(self.typical).reshape(grid.w.cells, -1), []
        for direction, axis in enumerate(grid.velocity.values()):
            line = along_lines(equation, grid, direction, lanes, crowd)
            marginal = shares.sum(axis=1 - direction)[:, None]
            with np.errstate(all="ignore"):
                rates += [relaxation_rate(line, Grid(axis), time, marginal) for time in self.sampled_times]
        return self._fastest(rates)

    def _steady_velocity(self, points: Points, states: PlaneSteadyStates) -> Floats:
        """Where only the alignment acts, it keeps the momentum."""
        return self._kept_momentum(points)

    def _kept_momentum(self, points: Points) -> Floats:
        """The initial one, [direction, sample], but for what boundaries take and what is only round-off."""
        momentum = np.array(np.broadcast_to(self.initial.moments(points)[0], (2, len(points))))
        momentum[np.abs(momentum) < 1e-13 * self.grid.w.length] = 0.0
        for direction, axis in enumerate(self.grid.space.values()):
            momentum[direction] *= axis.is_periodic
        return momentum

    def _term(self, key: str, points: Points, *, non_negative: bool = False) -> Term:
        expression = self.values[key]
        return Term(partial(evaluate, expression, points, non_negative=non_negative), expression.variables)

    def _local_equation(self, points: Points, drift: tuple[Term, Term], diffusion: Term) -> PlaneEquation:
        in_x = any(map(self.uses, self.grid.space))
        return PlaneEquation(len(points), drift, diffusion, depends_on_x=in_x, depends_on_time=self.uses("t"))
