"""What a case amounts to, worked out from one typical sample before the others are touched."""

import math
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import cast

import numpy as np

from ..arrays import chunks
from ..case import schema
from ..case.case import Case
from ..case.inputs import InputSpec, joint_inputs
from ..case.support import Feature
from ..equation.forcing import scattered
from ..errors import InputError
from ..forward_map.discretisation import Discretisation
from ..forward_map.fields import Fields
from ..forward_map.galerkin import GalerkinMap, working_ranks
from ..forward_map.map import ForwardMap
from ..forward_map.memory import WORKING_ARRAYS
from ..grid.decomposition import Decomposition, SpatialCommunicator, size_of
from ..points import Points
from ..scheme import Scheme
from ..solver.linear.systems import SolverFactory
from ..solver.steppers import STEPPERS
from ..solver.tables import Tables
from ..solver.timeline import Timeline
from ..uq import ESTIMATORS
from ..uq.designs.samples import probes
from ..uq.estimators.galerkin import Galerkin
from ..uq.inputs import Copula, Group, Inputs, JointDraws
from ..uq.laws import Discrete, Law, make_law
from ..uq.quantiles import LEVELS

# One sample's quantities while they are added to the statistics; and g with its moments, when FM3C looks at it.
_ARRAYS_IN_PASSING, _ARRAYS_OF_A_LOOK = 4, 5
_FILE_OVERHEAD = 2**15
_SPREAD = 16
_WHOLE = Decomposition()
_TOO_MANY_NODES = "method.nodes: the tensor rule takes", "Use fewer, sparse-grid, or a sampling method such as mc"
_TOO_MANY_SAMPLES = "method: its samples, with the coarse ones and those for sensitivities, take", "Use fewer"
# Python, NumPy, numba while it compiles, MPI and PETSc.
LIBRARY_BYTES = 300 * 10**6

# Arrays of blocks, [w, mode, mode, x]: the system's rates and factors; PETSc's matrix, factors and their indices;
# the operator's rates and drift with their temporaries, which have one x if all are alike.
_SYSTEM_BLOCKS, _ASSEMBLED_BLOCKS, _OPERATOR_BLOCKS = 4, 30, 6
# Arrays the size of the coefficients, and of the cells at every node where the terms need them there.
_STATES, _NODAL_ARRAYS = 16, 12


def joint_law(case: Case) -> Inputs:
    laws = {name: _law(name, spec) for name, spec in case.inputs.items()}
    groups: list[Group] = []
    for names in (names for names in joint_inputs(case.inputs).values() if len(names) > 1):
        columns = {name: case.inputs[name].parameters["values"] for name in names}
        groups.append(JointDraws(columns, case.inputs[names[0]].parameters.get("weights")))
    if case.correlation and (linked := sorted(case.correlation.correlated)):
        rows = list(map(case.correlation.inputs.index, linked))
        matrix = np.array(case.correlation.matrix)[np.ix_(rows, rows)]
        groups.append(Copula({name: laws[name] for name in linked}, matrix))
    return Inputs(laws, groups)


def _law(name: str, spec: InputSpec) -> Law:
    if spec.distribution != "data":
        return make_law(name, spec.distribution, spec.parameters)
    weights = spec.parameters.get("weights")
    return Discrete(np.array(spec.parameters["values"]), None if weights is None else np.array(weights), name=name)


def spread_points(inputs: Inputs, count: int, tail: float | None = None) -> Points:
    """Fixed points in a Latin hypercube of the germs' quantiles. They leave this `tail`, by default a small one."""
    tail = tail or 0.1 / count
    levels, names = np.linspace(tail, 1 - tail, count), sorted(inputs.germs)
    orders = scattered(count, len(names) + 7)[7:].argsort(axis=1).argsort(axis=1)  # unrelated to the places' axes
    germs = {name: inputs.germs[name].quantile(levels[order]) for name, order in zip(names, orders, strict=True)}
    return inputs.points("probe", np.arange(count), germs)


def least_memory(case: Case, ranks_per_sample: int) -> int:
    """Count the bytes that any plan for this case needs. They suffice to make the plan."""
    cells = case.grid.cells
    statistics = ESTIMATORS[case.method.name].peak_arrays * len(case.time.outputs) * (case.store == "f")
    return 8 * (cells * (1 + statistics) // ranks_per_sample + cells * WORKING_ARRAYS * (not case.grid.is_planar))


def memory_advice(case: Case) -> str:
    advice = "Use fewer grid cells or time.outputs"
    if case.grid.is_planar and case.grid.x:
        advice = (
            'Split each sample with --ranks-per-sample, set output.store = "moments", or use fewer cells or outputs'
        )
    if ESTIMATORS[case.method.name].streams:
        return advice
    return f"{advice}, fewer method.samples, or m3c, which does not hold all its samples at once"


class Plan:
    """A case's discretisation, on the patch that `split` gives this rank, and the estimator that runs on it."""

    def __init__(self, case: Case, split: Decomposition = _WHOLE, galerkin_scheme: Scheme | None = None) -> None:
        self.case, self.inputs = case, joint_law(case)
        self.discretisation = Discretisation(
            case, probes(self.inputs), spread_points(self.inputs, _SPREAD), split, galerkin_scheme
        )
        self.observables = self.discretisation.observables.names
        self.estimator = ESTIMATORS[case.method.name](self.inputs, **case.method.options)
        self.coarsenings = sorted({factor for own in self.estimator.sample_sets() for factor in own.coarsenings})
        self.solves = sum(sample_set.count * len(sample_set.coarsenings) for sample_set in self.estimator.sample_sets())
        if self.solves > schema.MOST_SOLVES:
            subject, advice = _TOO_MANY_NODES if case.method.name == "collocation" else _TOO_MANY_SAMPLES
            raise InputError(
                f"{subject} {Decimal(self.solves):.3g} solves, and the limit is {schema.MOST_SOLVES:,}. {advice}"
            )

    def forward_map(
        self, solvers: SolverFactory, spatial: SpatialCommunicator, discretisation: Discretisation | None = None
    ) -> ForwardMap:
        return ForwardMap(discretisation or self.discretisation, solvers, spatial)

    @property
    def timeline(self) -> Timeline:
        return self.discretisation.timeline

    @property
    def work(self) -> int:
        """Count the cells times the steps of all solves that are certain."""
        return sum(own.count * own.cost(self.discretisation) for own in self.estimator.sample_sets())

    @property
    def most_solves(self) -> int:
        return sum(own.count * len(own.coarsenings) for own in self.estimator.largest_sample_sets())

    @cached_property
    def case_text(self) -> str:
        """Write the case as it is stored: with adaptive steps, but without a default one, which suits one grid."""
        return self.case.to_toml(self.discretisation.stated_step)

    @property
    def size(self) -> str:
        more = f" at first, and up to {self.most_solves:,}," if self.most_solves > self.solves else ""
        return f"{self.solves:,} solve(s){more}"

    @property
    def memory_advice(self) -> str:
        return memory_advice(self.case)

    def notes(self, ranks: int) -> list[str]:
        """Say how the run will differ from what the user may expect."""
        if self.case.method.name == "collocation" and self.inputs.row_germs:
            return ["joint draws have no Gauss rule, so every row is a node"]
        return []

    def memory(self, ranks: int, ranks_per_sample: int = 1, assembled: bool = False) -> int:
        """Estimate from above the bytes of arrays on the busiest rank."""
        discretisation, estimator, outputs = self.discretisation, self.estimator, len(self.timeline.outputs)
        share = math.ceil(max(own.count for own in estimator.largest_sample_sets()) / max(1, ranks // ranks_per_sample))
        batch = min(share, discretisation.batch_size)
        held = batch if estimator.streams else share
        solves, working = discretisation.values_held(batch, held, ranks_per_sample, assembled)
        last_patch = Decomposition(ranks_per_sample, ranks_per_sample - 1)
        quantities = Fields(discretisation.grid, last_patch, self.case.store).size
        at_an_output = estimator.peak_arrays + 2 * self.case.estimates_grid_error
        statistics = (at_an_output * outputs + _ARRAYS_IN_PASSING) * (quantities + len(self.observables))
        statistics += estimator.values_held(outputs, len(self.observables))
        if not estimator.streams:
            statistics += _ARRAYS_OF_A_LOOK * discretisation.grid.cells // ranks_per_sample
        return 8 * (solves + min(len(self.coarsenings), 2) * working + statistics)

    @property
    def file_size(self) -> int:
        for_an_observable = 5 + len(LEVELS) + 4 * len(self.case.inputs)
        values = 3 * size_of(self.discretisation.fields.layout) + for_an_observable * len(self.observables) + 6
        return 8 * (values * len(self.timeline.outputs) + 2 * self.case.grid.x_cells) + _FILE_OVERHEAD


class GalerkinPlan(Plan):
    """The plan of a Galerkin method, whose `solves` are the modes of one system."""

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

    def forward_map(
        self, solvers: SolverFactory, spatial: SpatialCommunicator, discretisation: Discretisation | None = None
    ) -> GalerkinMap:
        return GalerkinMap(discretisation or self.discretisation, solvers, spatial, self.is_decoupled)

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
