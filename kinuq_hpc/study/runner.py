"""One run, from a validated case to its result. Everything here is collective."""

import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..case.case import Case
from ..parallel.launcher import is_watched
from ..parallel.pulse import ignore_progress
from ..parallel.team import Team
from ..solver.kernels.jit import is_cached
from ..solver.linear import LinearSolver, SolverFactory
from ..solver.petsc_options import read_options
from ..solver.petsc_session import petsc_is_installed, petsc_is_started, start_linear_solver
from ..solver.warm_up import compile_kernels
from ..storage.destination import check_destination
from ..storage.hdf5 import driver
from ..storage.result import Result
from ..storage.writer import write_result
from .galerkin_plan import GalerkinPlan
from .galerkin_problem import GalerkinProblem
from .outcome import assemble
from .plan import Plan
from .preflight import check_memory, check_points, make_plan
from .problem import KineticProblem
from .progress import ProgressBar, ProgressLog, SlowStartNote

log = logging.getLogger("kinuq_hpc")


def check_case(case: Case, team: Team) -> tuple[Plan, list[str]]:
    """All that `run_case` checks of the case itself. Returns the plan and the model's cautions."""
    plan = make_plan(case, team)
    check_memory(plan, team)
    return plan, _prepare(_problem(plan, LinearSolver, team), team)


def run_case(case: Case, team: Team, output: Path | None, force: bool, petsc: str, progress: bool) -> Result:
    started = time.perf_counter()
    plan = make_plan(case, team)
    solvers = _start_linear_solver(petsc, team)
    check_memory(plan, team, solvers.is_assembled())
    if output is not None:
        team.on_root(lambda: check_destination(output, force, plan.file_size))

    with closing(_problem(plan, solvers, team)) as problem, _one_blas_thread(plan):
        cautions = _prepare(problem, team)
        if team.is_root:
            _announce(plan, team, cautions, writes=output is not None)
        _compile_once(plan.step_kind, solvers, team)
        with _showing_progress(plan, team, progress):
            estimate = plan.estimator.estimate(problem, team)

    result = assemble(problem, estimate, team, cautions, petsc, time.perf_counter() - started)
    if team.is_root:
        for warning in result.warnings[len(cautions) :]:
            log.warning(warning)
    if output is not None:
        write_result(result, output, force, team)
    return result


def _problem(plan: Plan, solvers: SolverFactory, team: Team) -> KineticProblem:
    return (GalerkinProblem if isinstance(plan, GalerkinPlan) else KineticProblem)(plan, solvers, team.pulse)


def _start_linear_solver(petsc: str, team: Team) -> SolverFactory:
    options = team.on_root(lambda: read_options(petsc))
    comm = team.library_comm(petsc_is_started())
    with team.together():
        return start_linear_solver(options, comm)


def _prepare(problem: KineticProblem, team: Team) -> list[str]:
    with team.pulse.reported_to(SlowStartNote().update if team.is_root else ignore_progress):
        cautions = check_points(problem.plan, team)
        problem.plan.estimator.prepare(problem, team)
    return cautions


def _one_blas_thread(plan: Plan) -> AbstractContextManager[object]:
    """Each core has a rank, so more threads would only fight."""
    return threadpool_limits(1, "blas") if plan.uses_blas else nullcontext()


def _announce(plan: Plan, team: Team, cautions: list[str], writes: bool) -> None:
    log.info(
        f"{plan.case.method.name}, {plan.size} of {plan.timeline.steps:,} steps on "
        f"{' x '.join(map(str, plan.case.grid.shape))} cells, {team.size} rank(s)"
    )
    for note in plan.notes(team.size):
        log.info(note)
    if not petsc_is_installed():
        log.info("PETSc is not installed, so the tridiagonal kernel is called directly")
    if writes and driver() == "serial":
        log.info("this h5py is not parallel, so rank 0 writes the result")
    for caution in cautions:
        log.warning(caution)


def _compile_once(kind: str, solvers: SolverFactory, team: Team) -> None:
    """Rank 0 goes first, which needs no lock. Then ranks with another processor or cache folder take turns."""
    if not team.any(not is_cached(kind)):
        return
    if team.is_root:
        log.info("compiling the kernels for this processor; later runs reuse them")
    team.on_root(lambda: compile_kernels(kind, solvers))
    with team.together():
        if not is_cached(kind):
            compile_kernels(kind, solvers)


@contextmanager
def _showing_progress(plan: Plan, team: Team, wanted: bool) -> Iterator[None]:
    if not (wanted and team.is_root):
        yield
        return
    total = plan.solves * plan.timeline.steps
    display = ProgressBar(total) if is_watched() else ProgressLog(total)
    with closing(display), team.pulse.reported_to(display.update):
        yield
