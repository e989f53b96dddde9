"""What every model provides."""

from abc import abstractmethod
from contextlib import nullcontext, suppress
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from ..arrays import Flags, Floats
from ..equation.equation import Coefficient, Equation
from ..equation.evaluation import coefficient
from ..points import InadmissiblePointsError, Points
from ..solver.continuation import settle
from ..solver.equilibrium import SteadyStates
from ..solver.tables import tabulate
from ..solver.time_scales import relaxation_rate
from .common import BaseModel
from .diagnostics import Diagnostic, FreeEnergy, RelativeEntropy
from .pair_properties import average_among
from .pairs import with_pull_to_mean

# The share of the mass by which a steady state may miss its equation, as when the grid cuts off a little of it.
_STEADY = 1e-3


class Model(BaseModel):
    """A model with one velocity."""

    diagnostics: ClassVar[tuple[type[Diagnostic], ...]] = (RelativeEntropy, FreeEnergy)

    @abstractmethod
    def equation(self, points: Points) -> Equation: ...

    def equilibrium(self, points: Points) -> Floats:
        """The state f[w, sample, 1] that each sample is expected to approach."""
        return self.mass.uniform(self._settled(points)[1])

    def checked_equilibrium(self, points: Points) -> tuple[Floats, Flags]:
        """That state, and for each sample whether it is smooth and really steady rather than a good guess."""
        states, shares = self._settled(points)
        residual = np.abs(states.profile(states.drift(shares)) - shares).sum(axis=0)
        return self.mass.uniform(shares), (residual < _STEADY) & states.is_diffusive

    @cached_property
    def relaxation_rate(self) -> float:
        rates = []
        for position in range(len(self._probes)):
            probe = self._probes[position : position + 1]
            # Whether a point that the run never visits is admissible does not matter.
            with suppress(InadmissiblePointsError) if position else nullcontext(), np.errstate(all="ignore"):
                equation, f = self.equation(probe), self.initial.fractions(probe) * self.initial.density(probe)
                rates += [relaxation_rate(equation, self.grid, time, f) for time in self.sampled_times]
        return self._fastest(rates)

    def _local_equation(self, points: Points, drift: Coefficient, diffusion: Coefficient) -> Equation:
        return Equation(len(points), drift, diffusion, depends_on_x=self.uses("x"), depends_on_time=self.uses("t"))

    def _with_mean_held(self, equation: Equation, points: Points, held: Flags) -> Equation:
        """The scheme would let slip a mean that the interaction conserves. So B gains kappa (u - initial mean).

        That is zero for the exact solution. It pulls u back at P's own rate, or as fast as a lagged term safely can.
        """
        if not held.any():
            return equation
        mean, typical = self._initial_moments(points)[0], self.initial.fractions(self.typical)[:, 0]
        agents = np.broadcast_to(typical, self.grid.w.cells)

        @lru_cache(maxsize=1)
        def kappa(time: float) -> Floats:
            rate = average_among(self.values["interaction"], points, self.grid, agents, time)
            return np.asarray(held * rate / np.maximum(1, rate * self.longest_step))[None, :, None]

        return with_pull_to_mean(equation, self.grid, lambda w, time: -kappa(time), lambda w, time: mean)

    def _coefficient(self, key: str, points: Points, *, non_negative: bool = False) -> Coefficient:
        return coefficient(self.values[key], points, self.grid, non_negative=non_negative)

    def _initial_moments(self, points: Points) -> tuple[Floats, Floats]:
        """The mean and the variance of w, as [1, sample, 1]."""
        mean, variance = self.initial.moments(points)
        return mean[:, :, None], variance[None, :, None]

    def _settled(self, points: Points) -> tuple[SteadyStates, Floats]:
        equation = self.equation(points)
        states = self._steady_states(equation)
        return states, np.broadcast_to(self._steady_shares(points, equation, states), (self.grid.w.cells, len(points)))

    def _steady_states(self, equation: Equation) -> SteadyStates:
        return SteadyStates(tabulate(equation, self.grid, self.scheme, self.end), self.grid, self.scheme)

    def _steady_shares(self, points: Points, equation: Equation, states: SteadyStates) -> Floats:
        """The equilibrium's share of the mass in each cell, [w, sample]."""
        if not (equation.alignment or equation.interaction):
            return states.profile(states.local_drift)
        initial = np.broadcast_to(self.initial.fractions(points), (self.grid.w.cells, len(points)))
        with np.errstate(all="ignore"):  # the caller looks for what is not finite
            return settle(
                states, initial / initial.sum(axis=0), self.relaxation_rate, self._has_any_mean_steady(points)
            )

    def _has_any_mean_steady(self, points: Points) -> Flags:
        """For each sample, whether nothing pulls the mean of w back, so that every mean has a steady state."""
        return np.zeros(1, dtype=bool)
