"""One run, from a validated case to its result. Everything here is collective."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext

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
from ..storage.hdf5 import driver
from ..storage.result import Result
from .galerkin_plan import GalerkinPlan
from .galerkin_problem import GalerkinProblem
from .keeper import FileKeeper, Keeper
from .ledger import Ledger
from .options import RunOptions
from .outcome import assemble
from .plan import Plan
from .preflight import check_memory, check_points, make_plan
from .problem import KineticProblem
from .progress import ProgressBar, ProgressLog, SlowStartNote

log = logging.getLogger("kinuq_hpc")


def check_case(case: Case, team: Team, *, runs_here: bool = True) -> tuple[Plan, list[str]]:
    """All that `run_case` checks of the case itself. Returns the plan and the model's cautions."""
    plan = make_plan(case, team)
    if runs_here:
        check_memory(plan, team)
    with _one_blas_thread(plan), _noting_a_slow_start(team):
        cautions = check_points(plan, team)
        plan.estimator.prepare(_problem(plan, LinearSolver, team), team)
    return plan, cautions


def run_case(case: Case, team: Team, options: RunOptions) -> Result:
    ledger, plan = Ledger(team), make_plan(case, team)
    solvers = start_solvers(options.petsc, team)
    check_memory(plan, team, solvers.is_assembled())
    keeper = FileKeeper(options.output, options, plan, team, ledger) if options.output else Keeper()

    with keeper.claim(), closing(_problem(plan, solvers, team)) as problem, _one_blas_thread(plan):
        with keeper.preparing(), _noting_a_slow_start(team):
            cautions = check_points(plan, team)
            if finished := keeper.finished_result():
                return finished
            restored = keeper.restore()
            plan.estimator.prepare(problem, team)
        if team.is_root:
            _announce(plan, team, cautions, writes=options.output is not None)
        _compile_once(plan.step_kind, solvers, team)
        with keeper.solving(), _showing_progress(plan, team, options.progress):
            with team.together():
                problem.keep_with(keeper.save, restored)
            estimate = plan.estimator.estimate(problem, team)

        result = assemble(problem, estimate, team, cautions, options.petsc, ledger.totals())
        if team.is_root:
            for warning in result.warnings[len(cautions) :]:
                log.warning(warning)
        keeper.finish(result)
    return result


def _problem(plan: Plan, solvers: SolverFactory, team: Team) -> KineticProblem:
    return (GalerkinProblem if isinstance(plan, GalerkinPlan) else KineticProblem)(plan, solvers, team.pulse)


def start_solvers(petsc: str, team: Team) -> SolverFactory:
    options = team.on_root(lambda: read_options(petsc))
    comm = team.library_comm(petsc_is_started())
    with team.together():
        return start_linear_solver(options, comm)


def _noting_a_slow_start(team: Team) -> AbstractContextManager[None]:
    return team.pulse.reported_to(SlowStartNote().update if team.is_root else ignore_progress)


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
