"""What a case amounts to when its method is a Galerkin one."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ..arrays import chunks
from ..case.case import Case
from ..case.support import Feature
from ..forward_map.galerkin import GalerkinMap, working_ranks
from ..grid.decomposition import SpatialCommunicator
from ..solver.linear.systems import SolverFactory
from ..solver.steppers import STEPPERS
from ..solver.tables import Tables
from ..uq.estimators.galerkin import Galerkin
from .plan import Plan

# Arrays of blocks, [w, mode, mode, x]: the system's rates and factors; PETSc's matrix, factors and their indices;
# the operator's rates and drift with their temporaries, which have one x if all are alike.
_SYSTEM_BLOCKS, _ASSEMBLED_BLOCKS, _OPERATOR_BLOCKS = 4, 30, 6
# Arrays the size of the coefficients, and of the cells at every node where the terms need them there.
_STATES, _NODAL_ARRAYS = 16, 12


class GalerkinPlan(Plan):
    def __init__(self, case: Case) -> None:
        # The model keeps the structure-preserving flux, whose steady state is the exact one.
        super().__init__(case, galerkin_scheme=replace(case.scheme, flux="chang-cooper"))
        self.galerkin = cast(Galerkin, self.estimator)
        if self.galerkin.is_micro_macro:
            self._require_equilibrium()
        self.solves = self.galerkin.modes
        self.is_decoupled = self._is_one_linear_equation()
        self.discretisation.scheme = case.scheme if self.is_decoupled else replace(case.scheme, flux="central")
        self.discretisation.kernels = ["galerkin"]
        self.discretisation.uses_blas = True

    def forward_map(self, solvers: SolverFactory, spatial: SpatialCommunicator) -> GalerkinMap:
        return GalerkinMap(self.discretisation, solvers, spatial, self.is_decoupled)

    @property
    def work(self) -> int:
        return self.solves * self.discretisation.cost

    @property
    def size(self) -> str:
        return f"{self.solves:,} {'decoupled' if self.is_decoupled else 'coupled'} mode(s)"

    def notes(self, ranks: int) -> list[str]:
        notes = [f"the modes take the {self.discretisation.scheme.flux} flux"]
        if (working := working_ranks(self.case.grid, ranks)) < ranks:
            cause = "the grid is too small for more" if self.case.grid.x else "the system is homogeneous"
            notes.append(f"{cause}, so {working} of the {ranks} ranks advance{'s' * (working == 1)} it")
        return notes

    def memory(self, ranks: int, ranks_per_sample: int = 1, assembled: bool = False) -> int:
        grid, modes, nodes = self.case.grid, self.solves, self.galerkin.design.size
        equation = self.discretisation.equation
        lanes = math.ceil(grid.x_cells / working_ranks(grid, ranks))
        block = grid.w.cells * modes * (1 if self.is_decoupled else modes)
        is_explicit = STEPPERS[self.case.scheme.stepper].is_explicit
        system = 0 if is_explicit else _SYSTEM_BLOCKS + _ASSEMBLED_BLOCKS * assembled
        varies_in_x = equation.depends_on_x or not equation.is_linear
        blocks = block * (system * lanes + _OPERATOR_BLOCKS * (lanes if varies_in_x else 1))
        at_a_node = (
            3 * modes
            + (1 + 2 * equation.depends_on_time) * self.discretisation.own_entries
            + _NODAL_ARRAYS * (grid.cells if varies_in_x else grid.w.cells)
        )
        coefficients = (_STATES + len(self.timeline.outputs)) * modes * grid.cells
        return super().memory(ranks) + 8 * (blocks + nodes * at_a_node + coefficients)

    @property
    def memory_advice(self) -> str:
        nodes = self.galerkin.design.size
        return (
            f"The basis has {self.solves:,} modes, on {nodes:,} quadrature nodes. "
            "Use a lower method.degree, fewer grid cells, or collocation"
        )

    @property
    def file_size(self) -> int:
        for_a_mode = len(self.timeline.outputs) * self.case.grid.cells + len(self.case.inputs) + 1
        return super().file_size + 8 * self.solves * for_a_mode

    def _require_equilibrium(self) -> None:
        model = self.discretisation.model
        if model.uses("x") or model.uses("xs"):
            self.case.refuse_unsupported(Feature.DEPENDS_ON_X)
        if model.uses("t"):
            self.case.refuse_unsupported(Feature.DEPENDS_ON_T)

    def _is_one_linear_equation(self) -> bool:
        """Say whether every node has the same coefficients, which are then free of the inputs and of f."""
        if not self.discretisation.equation.is_linear:
            return False
        model, design = self.discretisation.model, self.galerkin.design
        if any(model.uses(name) for name in self.case.inputs):
            return False
        # A model may still take moments from its data. Those that differ only by round-off are the same.
        typical = Tables(self.discretisation.equation, model.scheme)
        for indices in chunks(range(design.size), self.discretisation.evaluation_size):
            tables, is_certain = Tables(model.equation(design.take(indices)), model.scheme), len(indices) > 1
            for time in model.sampled_times:
                for own, usual in zip(tables.at(time)[:2], typical.at(time)[:2], strict=True):
                    if not (np.abs(own - usual) <= 1e-13 * np.abs(usual).max(axis=0)).all():
                        return False
                    is_certain &= own.shape[1] == 1
            if is_certain:
                break
        return True
