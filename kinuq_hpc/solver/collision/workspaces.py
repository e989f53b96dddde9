"""The working memory and the linear solvers of each kind of stepper, and the records in which the kernels get them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...arrays import Floats, aligned_zeros
from ...equation.equation import Equation
from ...grid import Axis
from ...grid.nodes import flux_rows
from ...scheme import Scheme
from ..kernels import fluxes
from ..kernels.face_tables import Flux
from ..kernels.sdirk import InteractingStep, SdirkStep, SystemData
from ..kernels.steppers import SHU_OSHER_WEIGHTS, ExplicitStep, FusedStep, ImplicitStep
from ..kernels.time_loop import Solves
from ..linear.systems import Compact, LinearSolver, SolverFactory, stages_of
from ..steppers import STEPPERS

FLUXES = {"chang-cooper": fluxes.CHANG_COOPER, "entropic": fluxes.ENTROPIC, "central": fluxes.CENTRAL}


class Workspace(ABC):
    """For steps from b[w, lane] to x[w, lane]. Rates that are constant are set once, and factored once."""

    step: Any  # the record, of those kinds that need nothing of a batch

    def __init__(self, equation: Equation, axis: Axis, lanes: int, scheme: Scheme, solvers: SolverFactory) -> None:
        self.b, self.x = aligned_zeros(axis.cells, lanes), aligned_zeros(axis.cells, lanes)
        # The entropic rates depend on f, and in the plane a workspace takes one line after another.
        self.is_constant = equation.is_constant and scheme.flux != "entropic" and not equation.grid.is_planar
        self._axis, self._is_linear = axis, equation.is_linear
        self._stages, self._is_signed = STEPPERS[scheme.stepper].order, scheme.is_central
        self._solvers: list[LinearSolver] = []
        self._allocate(solvers)

    @abstractmethod
    def _allocate(self, solvers: SolverFactory) -> None: ...

    @abstractmethod
    def record(self, operator: fluxes.Operator, constant_flux: Flux | None, dt: float) -> Any:
        """The record for `take_stage`, valid until the next call. It takes the flux if `is_constant`."""

    def close(self) -> None:
        for solver in self._solvers:
            solver.close()

    def _solves(self) -> Solves:
        return self._solvers[0].call(), self._solvers[-1].call()


class Fused(Workspace):
    def _allocate(self, solvers: SolverFactory) -> None:
        systems = stages_of(self.b, self.x, self._stages)
        self._solvers = list(map(solvers, systems))
        arrays = systems[0].stage_data(), systems[-1].stage_data()
        self.step = FusedStep(self.b, self.x, self._stages, solvers.is_assembled(), arrays, self._solves())

    def record(self, operator: fluxes.Operator, constant_flux: Flux | None, dt: float) -> Any:
        return self.step


class Implicit(Workspace):
    def _allocate(self, solvers: SolverFactory) -> None:
        systems = stages_of(self.b, self.x, self._stages, is_constant=self.is_constant, is_signed=self._is_signed)
        self._solvers = list(map(solvers, systems))

    def record(self, operator: fluxes.Operator, constant_flux: Flux | None, dt: float) -> ImplicitStep:
        first, last = self._solvers[0].system, self._solvers[-1].system
        if constant_flux:
            fluxes.set_flux_rates(operator, constant_flux, self.b, dt, first.up, first.down)
            self._solvers[0].factor()
        rates = (first.up, last.up), (first.down, last.down)
        return ImplicitStep(self.b, self.x, self._stages, self.is_constant, *rates, operator, self._solves())


class Explicit(Workspace):
    def _allocate(self, solvers: SolverFactory) -> None:
        cells, lanes = self.b.shape
        self._rates: tuple[Floats, Floats] = aligned_zeros(cells - 1, lanes), aligned_zeros(cells - 1, lanes)
        self._rows = aligned_zeros(lanes), aligned_zeros(lanes)

    def record(self, operator: fluxes.Operator, constant_flux: Flux | None, dt: float) -> ExplicitStep:
        if constant_flux:
            fluxes.set_flux_rates(operator, constant_flux, self.b, dt, *self._rates)
        weights = np.array(SHU_OSHER_WEIGHTS[self._stages])
        return ExplicitStep(
            self.b, self.x, self._stages, weights, self.is_constant, *self._rates, operator, *self._rows
        )


class Sdirk(Workspace):
    def _allocate(self, solvers: SolverFactory) -> None:
        system = Compact(self.b, self.x, self._axis)
        self._solvers = [solvers(system)]
        arrays, stages = SystemData(system.up, system.down, system.context, system.numbers), 1 if self._is_linear else 2
        self.step = SdirkStep(self.b, self.x, stages, self.is_constant, arrays, self._solvers[0].call())

    def record(self, operator: fluxes.Operator, constant_flux: Flux | None, dt: float) -> Any:
        self.step.system.numbers.fill(0)  # so that no other batch's system is taken for this one's
        return self.step


class InteractingSdirk(Sdirk):
    def _allocate(self, solvers: SolverFactory) -> None:
        super()._allocate(solvers)
        rows, lanes = flux_rows(self._axis), self.b.shape[1]
        self._scratch = aligned_zeros(2, rows, lanes), aligned_zeros(rows, 4, lanes)

    def record(self, operator: fluxes.Operator, constant_flux: Flux | None, dt: float) -> InteractingStep:
        return InteractingStep(self.b, self.x, self.step.stages, self.step, operator.interaction, *self._scratch)


WORKSPACES: dict[str, type[Workspace]] = {
    "fused": Fused,
    "implicit": Implicit,
    "explicit": Explicit,
    "sdirk": Sdirk,
    "interacting-sdirk": InteractingSdirk,
}
