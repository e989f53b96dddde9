"""One run, from a validated case to its result. Everything here is collective."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext

from threadpoolctl import threadpool_limits

from ..case.case import Case
from ..case.combinations import refuse_to_split
from ..forward_map.map import KineticProblem
from ..parallel.communicator import Team
from ..parallel.ensemble import Crews, in_crews
from ..parallel.heartbeat import ignore_progress
from ..parallel.launcher import is_watched
from ..solver.kernels.jit import is_cached
from ..solver.linear.petsc_options import read_options
from ..solver.linear.petsc_session import petsc_is_installed, petsc_is_started, start_linear_solver
from ..solver.linear.solver import LinearSolver, SolverFactory
from ..solver.warm_up import compile_kernels
from ..storage.hdf5 import driver
from ..storage.result import Result
from .checkpointer import FileKeeper, Keeper
from .galerkin_plan import GalerkinPlan
from .galerkin_problem import GalerkinProblem
from .options import RunOptions
from .outcome import assemble
from .plan import Plan
from .preflight import check_points, check_size, make_plan, require_memory
from .progress import ProgressBar, ProgressLog, SlowStartNote
from .splits import require_split
from .timings import Ledger

log = logging.getLogger("kinuq_hpc")


def check_case(
    case: Case, everyone: Team, *, ranks_per_sample: int = 1, runs_here: bool = True
) -> tuple[Plan, list[str]]:
    """All that `run_case` checks of the case itself. Returns the plan and the model's cautions.

    Each rank checks whole samples, so that a split may have more ranks than there are here.
    """
    # Elsewhere a planar job may fit, on other nodes or with a split; planning it takes no whole field.
    check_size(case, ranks_per_sample if runs_here else case.grid.cells, everyone)
    with in_crews(everyone, 1) as team:
        plan = make_plan(case, team)
        require_split(plan, ranks_per_sample)
        if runs_here:
            require_memory(plan.memory(team.size, ranks_per_sample), plan.memory_advice, team)
        with _one_blas_thread(plan), _noting_a_slow_start(team):
            cautions = check_points(plan, team)
            plan.estimator.prepare(_problem(plan, LinearSolver, team), team)
    return plan, cautions


def run_case(case: Case, everyone: Team, options: RunOptions) -> Result:
    if options.ranks_per_sample > 1:
        refuse_to_split(case.grid, case.method.name, case.scheme)
    check_size(case, options.ranks_per_sample, everyone)
    with in_crews(everyone, options.ranks_per_sample) as crews:
        return _run(case, crews, options)


def _run(case: Case, crews: Crews, options: RunOptions) -> Result:
    team = crews.everyone
    ledger, plan = Ledger(team), make_plan(case, crews)
    require_split(plan, options.ranks_per_sample)
    solvers = start_solvers(options.petsc, team)
    require_memory(plan.memory(team.size, options.ranks_per_sample, solvers.is_assembled()), plan.memory_advice, team)
    keeper = FileKeeper(options.output, options, plan, crews, ledger) if options.output else Keeper()

    with keeper.claim(), closing(_problem(plan, solvers, crews)) as problem, _one_blas_thread(plan):
        with keeper.preparing(), _noting_a_slow_start(team):
            cautions = check_points(plan, crews)
            if finished := keeper.finished_result():
                return finished
            restored = keeper.restore()
            plan.estimator.prepare(problem, crews)
        if team.is_root:
            _announce(plan, team, cautions, writes=options.output is not None)
        _compile_once(plan.level.kernels, solvers, team)
        with keeper.solving(), _showing_progress(plan, team, options.progress):
            with team.together():
                problem.keep_with(keeper.save, restored)
            estimate = plan.estimator.estimate(problem, crews)

        result = assemble(plan, problem, estimate, crews, cautions, options.petsc, ledger.totals())
        if team.is_root:
            for warning in result.warnings[len(cautions) :]:
                log.warning(warning)
        keeper.finish(result)
    return result


def _problem(plan: Plan, solvers: SolverFactory, team: Crews) -> KineticProblem:
    if isinstance(plan, GalerkinPlan):
        return GalerkinProblem(plan, solvers, team)
    return KineticProblem(plan.level, solvers, team)


def start_solvers(petsc: str, team: Team) -> SolverFactory:
    options = team.on_root(lambda: read_options(petsc))
    comm = team.library_comm(petsc_is_started())
    with team.together():
        return start_linear_solver(options, comm)


def _noting_a_slow_start(team: Team) -> AbstractContextManager[None]:
    return team.pulse.reported_to(SlowStartNote().update if team.is_root else ignore_progress)


def _one_blas_thread(plan: Plan) -> AbstractContextManager[object]:
    """Each core has a rank, so more threads would only fight."""
    return threadpool_limits(1, "blas") if plan.level.uses_blas else nullcontext()


def _announce(plan: Plan, team: Team, cautions: list[str], writes: bool) -> None:
    split = f", {plan.level.split.ranks} to a sample" if plan.level.split.ranks > 1 else ""
    log.info(
        f"{plan.case.method.name}, {plan.size} of {plan.timeline.steps:,} steps on "
        f"{' x '.join(map(str, plan.case.grid.shape))} cells, {team.size} rank(s){split}"
    )
    for note in plan.notes(team.size):
        log.info(note)
    if not petsc_is_installed():
        log.info("PETSc is not installed, so the tridiagonal kernel is called directly")
    if writes and driver() == "serial":
        log.info("this h5py is not parallel, so rank 0 writes the result")
    for caution in cautions:
        log.warning(caution)


def _compile_once(kinds: list[str], solvers: SolverFactory, team: Team) -> None:
    """Rank 0 goes first, which needs no lock. Then ranks with another processor or cache folder take turns."""

    def compile_missing() -> None:
        for kind in kinds:
            if not is_cached(kind):
                compile_kernels(kind, solvers)

    if not team.any(not all(map(is_cached, kinds))):
        return
    if team.is_root:
        log.info("compiling the kernels for this processor; later runs reuse them")
    team.on_root(compile_missing)
    with team.together():
        compile_missing()


@contextmanager
def _showing_progress(plan: Plan, team: Team, wanted: bool) -> Iterator[None]:
    if not (wanted and team.is_root):
        yield
        return
    total = plan.work
    display = ProgressBar(total) if is_watched() else ProgressLog(total)
    with closing(display), team.pulse.reported_to(display.update):
        yield
