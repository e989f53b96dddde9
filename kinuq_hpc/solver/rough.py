"""An equation on a few cells, among agents who are spread evenly over space: enough to judge what its drift does."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..equation.equation import Equation
from ..grid.nodes import NodalAxis
from ..scheme import Scheme
from .equilibrium import SteadyStates, UniformFlux

_CELLS = 32
_SCHEME = Scheme("chang-cooper", "gauss", "", "")


class RoughEquation:
    """Its tables give B at the nodes, which lie on_ends[direction, end]. The plane keeps its cells."""

    def __init__(self, equation: Equation, on_ends: Flags) -> None:
        self._fine = fine = equation.grid
        w, *w2 = (
            NodalAxis(axis.min, axis.max, axis.cells if fine.is_planar else min(axis.cells, _CELLS), on_ends=tuple(own))
            for axis, own in zip(fine.velocity.values(), on_ends.tolist(), strict=True)
        )
        self.grid = replace(fine, w=w, w2=w2[0] if w2 else None)
        self._equation = replace(equation, mass=replace(equation.mass, grid=self.grid))
        self._last: tuple[float, list[UniformFlux]] | None = None

    def rebinned(self, fractions: Floats) -> Floats:
        """The equation's fractions[velocity, ...] on these cells, with the same mean as far as the nodes reach."""
        if self.grid.is_planar:
            return fractions
        nodes = np.arange(self.grid.w.cells)
        place = np.interp(self._fine.w.centres, self.grid.w.centres, nodes)
        return np.asarray(np.maximum(1 - np.abs(place - nodes[:, None]), 0) @ fractions)

    def fluxes(self, time: float) -> list[UniformFlux]:
        """The flux along each velocity at this time."""
        if not self._last or (self._equation.depends_on_time and time != self._last[0]):
            self._last = time, SteadyStates(self._equation, _SCHEME, time).fluxes
        return self._last[1]
