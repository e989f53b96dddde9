"""The checks that need the machine or the samples. All are collective, and none solves anything."""

import numpy as np

from ..arrays import chunks
from ..case.case import Case
from ..case.schema import GALERKIN_METHODS
from ..errors import InputError
from ..parallel.memory import room_for_each
from ..parallel.team import Team
from ..solver.kernels.coefficients import DIFFUSION
from ..solver.stability import explicit_bound
from ..solver.steppers import STEPPERS
from ..solver.tables import tabulate
from ..units import format_bytes
from .galerkin_plan import GalerkinPlan
from .plan import Plan, least_memory, memory_advice

_POINTS_FOR_CAUTIONS = 16


def make_plan(case: Case, team: Team) -> Plan:
    require_memory(least_memory(case), memory_advice(case), team)
    with team.together():
        return GalerkinPlan(case) if case.method.name in GALERKIN_METHODS else Plan(case)


def check_memory(plan: Plan, team: Team, assembled: bool = False) -> None:
    require_memory(plan.memory(team.size, assembled), plan.memory_advice, team)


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
    """Evaluate every value of the case for every sample, settle an explicit step, and return the model's cautions.

    A value that depends on t is tried at a few times here, and at the others as the run meets them.
    """
    model, design = plan.model, plan.estimator.design
    is_explicit, bound = STEPPERS[plan.scheme.stepper].is_explicit, np.inf
    is_diffusive = True
    with team.together():
        for start in range(team.rank * plan.survey_size, design.size, team.size * plan.survey_size):
            points = design.take(range(start, min(start + plan.survey_size, design.size)))
            equation = model.equation(points)
            for time in model.surveyed_times:
                tables = tabulate(equation, model.grid, plan.scheme, time)
                bound = min(bound, explicit_bound(tables, model.grid)) if is_explicit else bound
                is_diffusive &= tables.faces[:, DIFFUSION].min() > 0
            model.initial(points)
            for time in (0.0, model.end) if plan.observables.depend_on_time else (0.0,):
                plan.observables.integrands(points, time)
            team.pulse.beat()
    if is_explicit:
        bound = -team.max(np.array([-bound])).item()
        with team.together():
            plan.bound_step(bound)
    cautions = team.on_root(lambda: _cautions(plan))
    if team.any(not is_diffusive) and "relative_entropy" in plan.observables.names:
        cautions.append(
            "D vanishes for some solves, whose relative_entropy and entropy_dissipation are infinite; "
            "the values given for them mean nothing."
        )
    return cautions


def _cautions(plan: Plan) -> list[str]:
    design = plan.estimator.design
    spread_out = range(0, design.size, max(1, design.size // _POINTS_FOR_CAUTIONS))
    for indices in chunks(spread_out, plan.survey_size):
        if cautions := plan.model.cautions(design.take(indices)):
            return cautions
    return []
