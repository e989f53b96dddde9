"""The working memory of each kind of velocity step, and the records in which the kernels get it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...arrays import Floats, aligned_zeros
from ...equation.equation import Equation
from ...grid import Grid
from ...scheme import Scheme
from ..batch import Batch
from ..kernels import convolution, explicit_step, fluxes, moments
from ..kernels.collision import Solves
from ..kernels.fused_step import FusedStep
from ..kernels.implicit_step import ImplicitStep
from ..kernels.interaction import InteractionData
from ..linear.solver import LinearSolver, SolverFactory
from ..linear.systems import stages_of
from ..steppers import STEPPERS

FLUXES = {"chang-cooper": fluxes.CHANG_COOPER, "entropic": fluxes.ENTROPIC, "central": fluxes.CENTRAL}


class Workspace(ABC):
    """Serves every batch that has the size and the terms of `equation`. A step goes from `b` to `x`."""

    def __init__(self, grid: Grid, scheme: Scheme, equation: Equation, solvers: SolverFactory, outlook: int) -> None:
        self._outlook = outlook
        self._grid, self._flux, self._order = grid, FLUXES[scheme.flux], STEPPERS[scheme.stepper].order
        self._lanes = lanes = equation.samples * grid.x_cells
        self._is_constant = equation.is_constant and self._flux != fluxes.ENTROPIC
        self.b, self.x = aligned_zeros(grid.w.cells, lanes), aligned_zeros(grid.w.cells, lanes)
        self._w, self._u = grid.w.centres, aligned_zeros(lanes)
        self._density, self._padded = aligned_zeros(lanes), convolution.scratch_for(lanes)
        self._interaction = self._interaction_scratch(equation)
        self._solvers: list[LinearSolver] = []
        self._allocate(solvers)
        calls = [solver.call() for solver in self._solvers] or [(0, 0, 0, 0)]
        self.solves: Solves = calls[0], calls[-1]

    @abstractmethod
    def _allocate(self, solvers: SolverFactory) -> None: ...

    @abstractmethod
    def prepare(self, batch: Batch, dt: float) -> Any:
        """The record for `march`. It holds until the next call."""

    def close(self) -> None:
        for solver in self._solvers:
            solver.close()

    def _interaction_scratch(self, equation: Equation) -> InteractionData:
        samples, x, _, partners, span = (
            equation.interaction.layout.shape(self._grid, equation.samples) if equation.interaction else (1, 1, 0, 0, 1)
        )
        columns = 1 if x > span else self._lanes // (samples * span)
        seen, gathered = aligned_zeros(partners, self._lanes), aligned_zeros(partners * self._lanes)
        return InteractionData(np.ones((1, 1)), span, columns, seen, gathered, self._padded, self._outlook)

    def _alignment(self, batch: Batch) -> moments.AlignmentData:
        return moments.AlignmentData(
            self._w, batch.alignment_weights, self._u, self._density, self._padded, self._outlook
        )

    def _operator(self, batch: Batch, dt: float, up: Floats, down: Floats) -> fluxes.Operator:
        """Also sets the rates, if they will not change."""
        interaction = self._interaction._replace(weights=batch.interaction_weights)
        operator = fluxes.Operator(self._flux, bool(batch.equation.alignment), self._alignment(batch), interaction)
        if self._is_constant:
            fluxes.set_flux_rates(operator, batch.coefficients(0.0), self.b, dt, up, down)
        return operator


class _Fused(Workspace):
    def _allocate(self, solvers: SolverFactory) -> None:
        systems = stages_of(self.b, self.x, self._order)
        self._solvers = list(map(solvers, systems))
        self._stages, self._is_assembled = (systems[0].stage_data(), systems[-1].stage_data()), solvers.is_assembled()

    def prepare(self, batch: Batch, dt: float) -> FusedStep:
        return FusedStep(self.b, self.x, self._order, self._is_assembled, self._stages, self._alignment(batch))


class _Implicit(Workspace):
    def _allocate(self, solvers: SolverFactory) -> None:
        is_signed = self._flux == fluxes.CENTRAL
        systems = stages_of(self.b, self.x, self._order, is_constant=self._is_constant, is_signed=is_signed)
        self._solvers = list(map(solvers, systems))

    def prepare(self, batch: Batch, dt: float) -> ImplicitStep:
        first, last = self._solvers[0].system, self._solvers[-1].system
        operator = self._operator(batch, dt, first.up, first.down)
        if self._is_constant:
            self._solvers[0].factor()
        rates = (first.up, last.up), (first.down, last.down)
        return ImplicitStep(self.b, self.x, self._order, self._is_constant, *rates, operator)


class _Explicit(Workspace):
    def _allocate(self, solvers: SolverFactory) -> None:
        self._up, self._down = (aligned_zeros(self._grid.w.cells - 1, self._lanes) for _ in range(2))
        self._row, self._lowest = aligned_zeros(self._lanes), aligned_zeros(self._lanes)

    def prepare(self, batch: Batch, dt: float) -> explicit_step.ExplicitStep:
        shares, rates = np.array(explicit_step.SHARES[self._order]), (self._up, self._down)
        operator = self._operator(batch, dt, *rates)
        return explicit_step.ExplicitStep(
            self.b, self.x, shares, self._is_constant, *rates, operator, self._row, self._lowest
        )


WORKSPACES: dict[str, type[Workspace]] = {"fused": _Fused, "implicit": _Implicit, "explicit": _Explicit}
