"""What precedes the first solve: one case for all ranks, the checks of machine and samples, the choice of a split."""

import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import chunks
from ..case.case import Case
from ..case.data.files import DataFiles
from ..case.data.inlining import Entries, anchored, inlined, read_data, references
from ..case.inputs import warn_of_cut_laws
from ..case.overrides import with_overrides
from ..case.schema import GALERKIN_METHODS
from ..case.support import Feature
from ..case.text import read_tables
from ..errors import InputError
from ..forward_map.discretisation import require_patches
from ..forward_map.map import validate_points
from ..forward_map.pilot import adapt_steps
from ..grid.decomposition import Decomposition, effort
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator
from ..parallel.launcher import room_for_each
from ..solver.steppers import STEPPERS
from ..storage.destination import beside
from ..units import format_bytes
from ..uq.scheduler import SampleSet
from .plan import GalerkinPlan, Plan, least_memory, memory_advice

Source = str | os.PathLike[str] | Mapping[str, Any]  # a path, a bundled case's name, or the tables
# Ranks that disagree would make different collective calls, and hang.
_DISAGREEMENT = "case: the ranks were given different cases; to run several, split the communicator"

_POINTS_FOR_WARNINGS = 16
# On a smaller patch, a step is too short to pay for its messages.
_FEWEST_CELLS_OF_A_PATCH = 50_000


def read_case(source: Source, overrides: Mapping[str, Any], comm: Communicator, output: Path | None = None) -> Case:
    """Read and check a case. Collective, but only rank 0 reads files. `output` must not be one of its data files."""
    read = comm.on_root(
        lambda: {} if isinstance(source, Mapping) else anchored(read_tables(source), Path(source).parent)
    )
    with comm.together():
        tables = with_overrides(source if isinstance(source, Mapping) else read, overrides)
    # Only the numbers are sent, since a dictionary may hold callables that cannot be.
    asked, data = comm.on_root(lambda: (references(tables), _read_data(tables, output)))
    with comm.together():
        if references(tables) != asked:
            raise InputError(_DISAGREEMENT)
        case = Case.from_tables(inlined(tables, data))
        digest = hashlib.sha256(case.to_toml(case.time.step).encode(errors="replace")).digest()
    if comm.differ(digest):
        raise InputError(_DISAGREEMENT)
    return case


def _read_data(tables: Mapping[str, Any], output: Path | None) -> Entries:
    files = DataFiles()
    data = read_data(tables, files)
    for path in (output, beside(output, "checkpoint")) if output and data else ():
        if files.includes(path):
            raise InputError(f"output: {path} is a data file of this case; choose another name")
    return data


def make_plan(case: Case, comm: EnsembleCommunicator) -> Plan:
    with comm.together():
        return GalerkinPlan(case) if case.method.name in GALERKIN_METHODS else Plan(case, comm.spatial.split)


def check_size(case: Case, ranks_per_sample: int, comm: Communicator) -> None:
    """Refuse a case that cannot fit in memory, before anything of the grid's size is made."""
    require_memory(least_memory(case, ranks_per_sample), memory_advice(case), comm)


def require_memory(needed: int, advice: str, comm: Communicator) -> None:
    ranks_on_node = comm.ranks_on_node()
    with comm.together():
        room = room_for_each(ranks_on_node)
        if needed > room:
            raise InputError(
                f"grid: the job does not fit in memory. It needs {format_bytes(needed)} on each of this node's "
                f"{ranks_on_node} rank(s), and {format_bytes(room)} is free for each. {advice}"
            )


def check_points(plan: Plan, comm: Communicator) -> list[str]:
    """Validate the points on every grid, settle the steps, and return the model's warnings. Collective."""
    adapt_steps(plan.discretisation, comm)
    is_explicit = STEPPERS[plan.case.scheme.stepper].is_explicit
    # Later rounds are validated as they come, unless the step must suit them all.
    sample_sets = plan.estimator.largest_sample_sets() if is_explicit else plan.estimator.sample_sets()
    is_diffusive = True
    for factor in plan.coarsenings:
        on_it = [sample_set for sample_set in sample_sets if factor in sample_set.coarsenings]
        with _naming_the_grid(plan, factor, on_it, comm):
            with comm.together():
                discretisation = plan.discretisation.coarser(factor)
            summaries = [validate_points(discretisation, own.design.take, range(own.count), comm) for own in on_it]
            is_diffusive &= all(found.is_diffusive for found in summaries)
            if is_explicit:
                bound = -comm.max(np.array([-min(found.bound for found in summaries)])).item()
                with comm.together():
                    discretisation.bound_step(bound)
    warnings = comm.on_root(
        lambda: warn_of_cut_laws(plan.case.inputs) + plan.discretisation.warnings + _model_warnings(plan)
    )
    if comm.any(not is_diffusive) and "relative_entropy" in plan.observables:
        warnings.append(
            "D vanishes for some solves, whose relative_entropy and entropy_dissipation are infinite; "
            "the values given for them mean nothing."
        )
    return warnings


@contextmanager
def _naming_the_grid(plan: Plan, factor: int, sample_sets: list[SampleSet], comm: Communicator) -> Iterator[None]:
    """A coarser grid is blamed only for points that the case's own grid accepts."""
    try:
        yield
    except InputError as error:
        if factor == 1:
            raise
        for sample_set in sample_sets:
            validate_points(plan.discretisation, sample_set.design.take, range(sample_set.count), comm)
        cells = " x ".join(map(str, plan.case.grid.coarser(factor).shape))
        key = "levels" if "levels" in plan.case.method.options else "coarsening"
        raise InputError(f"{error}. That is on the coarser grid of {cells} cells: lower method.{key}") from None


def _model_warnings(plan: Plan) -> list[str]:
    design = plan.estimator.design
    spread_out = range(0, design.size, max(1, design.size // _POINTS_FOR_WARNINGS))
    for indices in chunks(spread_out, plan.discretisation.evaluation_size):
        if warnings := plan.discretisation.model.warnings(design.take(indices)):
            return warnings
    return []


def require_split(plan: Plan, ranks_per_sample: int) -> None:
    """Refuse a split that the plan's equation, or one of its grids, cannot take."""
    if ranks_per_sample == 1:
        return
    plan.case.refuse_unsupported(Feature.SPLIT)
    for factor in plan.coarsenings:
        require_patches(plan.case.grid.coarser(factor), Decomposition(ranks_per_sample))


def _is_possible(plan: Plan, ranks_per_sample: int) -> bool:
    try:
        require_split(plan, ranks_per_sample)
    except InputError:
        return False
    return True


def suggest_split(plan: Plan, ranks: int) -> tuple[int, int] | None:
    """Suggest the ranks of a job, and those of each sample, by a count of the busiest rank's cells.

    For one rank, it is the largest job that still uses its ranks well, if that has a split.
    """
    grid, solves = plan.case.grid, plan.estimator.design.size
    most = max(1, grid.cells // _FEWEST_CELLS_OF_A_PATCH)
    if ranks == 1:
        side = [max(1, cells // 6) for cells in grid.x_shape]  # about as wide as its halo
        count = max(rows * columns for rows in range(1, side[0] + 1) if (columns := min(side[1], most // rows)))
        return (count * solves, count) if count > 1 and _is_possible(plan, count) else None

    def time(count: int) -> int:
        parts = Decomposition(count).parts(grid.x_shape) or (1, 1)
        return math.ceil(solves / (ranks // count)) * effort(grid.x_shape, parts)

    counts = [count for count in range(1, min(ranks, most) + 1) if ranks % count == 0 and _is_possible(plan, count)]
    return (ranks, min(counts, key=time)) if grid.x else None
