"""The checks that need the machine or the samples. All are collective, and none solves anything."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import chunks
from ..case.case import Case
from ..case.schema import GALERKIN_METHODS
from ..errors import InputError
from ..forward_map.validation import survey
from ..parallel.communicator import Team
from ..parallel.ensemble import Crews
from ..parallel.memory import room_for_each
from ..solver.steppers import STEPPERS
from ..units import format_bytes
from ..uq.scheduler import Load
from .galerkin_plan import GalerkinPlan
from .plan import Plan, least_memory, memory_advice

_POINTS_FOR_CAUTIONS = 16


def make_plan(case: Case, team: Crews) -> Plan:
    with team.together():
        return GalerkinPlan(case) if case.method.name in GALERKIN_METHODS else Plan(case, team.crew.split)


def check_size(case: Case, ranks_per_sample: int, team: Team) -> None:
    """Before anything of the grid's size is made."""
    require_memory(least_memory(case, ranks_per_sample), memory_advice(case), team)


def require_memory(needed: int, advice: str, team: Team) -> None:
    ranks_on_node = team.ranks_on_node()
    with team.together():
        room = room_for_each(ranks_on_node)
        if needed > room:
            raise InputError(
                f"grid: the job does not fit in memory. It needs {format_bytes(needed)} on each of this node's "
                f"{ranks_on_node} rank(s), and {format_bytes(room)} is free for each. {advice}"
            )


def check_points(plan: Plan, team: Team) -> list[str]:
    """Survey the solves on every grid, settle an explicit step, and return the model's cautions."""
    is_explicit = STEPPERS[plan.case.scheme.stepper].is_explicit
    # Later rounds are surveyed as they come, unless the step must suit them all.
    loads = plan.estimator.greatest_loads() if is_explicit else plan.estimator.loads()
    is_diffusive = True
    for factor in sorted({factor for load in loads for factor in load.coarsenings}):
        on_it = [load for load in loads if factor in load.coarsenings]
        with _naming_the_grid(plan, factor, on_it, team):
            with team.together():
                level = plan.level.coarser(factor)
            surveys = [survey(level, load.design, range(load.count), team) for load in on_it]
            is_diffusive &= all(found.is_diffusive for found in surveys)
            if is_explicit:
                bound = -team.max(np.array([-min(found.bound for found in surveys)])).item()
                with team.together():
                    level.bound_step(bound)
    cautions = team.on_root(lambda: _cautions(plan))
    if team.any(not is_diffusive) and "relative_entropy" in plan.observables:
        cautions.append(
            "D vanishes for some solves, whose relative_entropy and entropy_dissipation are infinite; "
            "the values given for them mean nothing."
        )
    return cautions


@contextmanager
def _naming_the_grid(plan: Plan, factor: int, loads: list[Load], team: Team) -> Iterator[None]:
    """A coarser grid is blamed only for points that the case's own grid accepts."""
    try:
        yield
    except InputError as error:
        if factor == 1:
            raise
        for load in loads:
            survey(plan.level, load.design, range(load.count), team)
        cells = " x ".join(map(str, plan.case.grid.coarser(factor).shape))
        key = "levels" if "levels" in plan.case.method.options else "coarsening"
        raise InputError(f"{error}. That is on the coarser grid of {cells} cells: lower method.{key}") from None


def _cautions(plan: Plan) -> list[str]:
    design = plan.estimator.design
    spread_out = range(0, design.size, max(1, design.size // _POINTS_FOR_CAUTIONS))
    for indices in chunks(spread_out, plan.level.survey_size):
        if cautions := plan.level.model.cautions(design.take(indices)):
            return cautions
    return []
