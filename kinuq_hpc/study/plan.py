"""What a case amounts to, worked out from one typical sample before the others are touched."""

import math
from decimal import Decimal
from functools import cached_property

import numpy as np

from ..case import schema
from ..case.case import Case
from ..case.inputs import joint_inputs
from ..case.laws import InputSpec
from ..errors import InputError
from ..forward_map.discretisation import WORKING_ARRAYS, Discretisation
from ..forward_map.fields import Fields
from ..forward_map.map import ForwardMap
from ..grid.decomposition import Decomposition, SpatialCommunicator, size_of
from ..scheme import Scheme
from ..solver.linear.systems import SolverFactory
from ..solver.timeline import Timeline
from ..uq import ESTIMATORS
from ..uq.designs import probes
from ..uq.inputs import Copula, Group, Inputs, JointDraws
from ..uq.laws import Discrete, Law, make_law
from ..uq.quantiles import LEVELS

# One sample's quantities while they are added to the statistics; and g with its moments, when FM3C looks at it.
_ARRAYS_IN_PASSING, _ARRAYS_OF_A_LOOK = 4, 5
_FILE_OVERHEAD = 2**15
_WHOLE = Decomposition()
_TOO_MANY_NODES = "method.nodes: the tensor rule takes", "Use fewer, sparse-grid, or a sampling method such as mc"
_TOO_MANY_SAMPLES = "method: its samples, with the coarse ones and those for sensitivities, take", "Use fewer"
# Python, NumPy, numba while it compiles, MPI and PETSc.
LIBRARY_BYTES = 300 * 10**6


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
        self.discretisation = Discretisation(case, probes(self.inputs), split, galerkin_scheme)
        self.observables = self.discretisation.observables.names
        self.estimator = ESTIMATORS[case.method.name](self.inputs, **case.method.options)
        self.coarsenings = sorted({factor for own in self.estimator.sample_sets() for factor in own.coarsenings})
        self.solves = sum(sample_set.count * len(sample_set.coarsenings) for sample_set in self.estimator.sample_sets())
        if self.solves > schema.MOST_SOLVES:
            subject, advice = _TOO_MANY_NODES if case.method.name == "collocation" else _TOO_MANY_SAMPLES
            raise InputError(
                f"{subject} {Decimal(self.solves):.3g} solves, and the limit is {schema.MOST_SOLVES:,}. {advice}"
            )

    def forward_map(self, solvers: SolverFactory, spatial: SpatialCommunicator) -> ForwardMap:
        return ForwardMap(self.discretisation, solvers, spatial)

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
        """Write the case as it is stored, with the step in use. An explicit step must have been settled."""
        return self.case.to_toml(self.timeline.longest_step)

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
        statistics = (estimator.peak_arrays * outputs + _ARRAYS_IN_PASSING) * (quantities + len(self.observables))
        statistics += estimator.values_held(outputs, len(self.observables))
        if not estimator.streams:
            statistics += _ARRAYS_OF_A_LOOK * discretisation.grid.cells // ranks_per_sample
        return 8 * (solves + min(len(self.coarsenings), 2) * working + statistics)

    @property
    def file_size(self) -> int:
        for_an_observable = 3 + len(LEVELS) + 4 * len(self.case.inputs)
        values = 3 * size_of(self.discretisation.fields.layout) + for_an_observable * len(self.observables) + 4
        return 8 * (values * len(self.timeline.outputs) + 2 * self.case.grid.x_cells) + _FILE_OVERHEAD
