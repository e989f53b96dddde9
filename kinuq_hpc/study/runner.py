"""One run, from a validated case to its labelled result. What takes a communicator is collective."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext

from threadpoolctl import threadpool_limits

from ..case.case import Case
from ..case.support import Feature
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator, decomposed
from ..parallel.heartbeat import ignore_progress
from ..parallel.launcher import is_watched
from ..solver.kernels.jit import is_cached
from ..solver.linear.petsc_options import read_options
from ..solver.linear.petsc_session import petsc_is_installed, petsc_is_started, start_linear_solver
from ..solver.linear.systems import LinearSolver, SolverFactory
from ..solver.warm_up import compile_kernels
from ..storage.hdf5 import driver
from ..storage.result import Result
from ..uq.grid_error.comparison import comparison_for
from ..uq.scheduler import Scheduler
from .assembly import assemble
from .checkpointer import Checkpointer, FileCheckpointer
from .options import RunOptions
from .plan import Plan
from .preflight import check_points, check_size, make_plan, require_memory, require_split
from .progress import ProgressBar, ProgressLog, SlowStartNote, Timings
from .whole_error import whole_error

log = logging.getLogger("kinuq_hpc")


def check_case(
    case: Case, world: Communicator, *, ranks_per_sample: int = 1, runs_here: bool = True
) -> tuple[Plan, list[str]]:
    """Check all that `run_case` does of the case itself. Returns the plan and the model's warnings.

    Each rank checks whole samples, so that a split may have more ranks than there are here.
    """
    # Elsewhere a planar job may fit, on other nodes or with a split; planning it takes no whole field.
    check_size(case, ranks_per_sample if runs_here else case.grid.cells, world)
    with decomposed(world, 1) as comm:
        plan = make_plan(case, comm)
        require_split(plan, ranks_per_sample)
        if runs_here:
            require_memory(plan.memory(comm.size, ranks_per_sample), plan.memory_advice, comm)
        with _one_blas_thread(plan), _noting_a_slow_start(comm):
            warnings = check_points(plan, comm)
            plan.estimator.prepare(plan.forward_map(LinearSolver, comm.spatial), comm)
    return plan, warnings


def run_case(case: Case, world: Communicator, options: RunOptions) -> Result:
    if options.ranks_per_sample > 1:
        case.refuse_unsupported(Feature.SPLIT)
    check_size(case, options.ranks_per_sample, world)
    with decomposed(world, options.ranks_per_sample) as comm:
        return _run(case, comm, options)


def _run(case: Case, comm: EnsembleCommunicator, options: RunOptions) -> Result:
    world = comm.world
    timings, plan = Timings(world), make_plan(case, comm)
    require_split(plan, options.ranks_per_sample)
    solvers = start_solvers(options.petsc, world)
    require_memory(plan.memory(world.size, options.ranks_per_sample, solvers.is_assembled()), plan.memory_advice, world)
    checkpointer = FileCheckpointer(options.output, options, plan, comm, timings) if options.output else Checkpointer()

    with checkpointer.claim(), closing(plan.forward_map(solvers, comm.spatial)) as forward, _one_blas_thread(plan):
        with checkpointer.preparing(), _noting_a_slow_start(world):
            warnings = check_points(plan, comm)
            if finished := checkpointer.finished_result():
                return finished
            restored = checkpointer.restore()
            warnings += checkpointer.warnings
            plan.estimator.prepare(forward, comm)
        if world.is_root:
            _announce(plan, world, warnings, writes=options.output is not None)
        compile_once(plan.discretisation.kernels, solvers, world)
        scheduler = Scheduler(forward, comm, checkpointer.save, restored)
        comparison = comparison_for(scheduler, plan.estimator) if case.estimates_grid_error else None
        work = plan.work + (comparison.work if comparison else 0)
        with checkpointer.solving(), _showing_progress(work, world, options.progress):
            estimate = plan.estimator.estimate(scheduler)
            error = whole_error(plan, forward, estimate, comparison, solvers, comm) if comparison else None

        result = assemble(plan, forward, estimate, error, comm, warnings, options.petsc, timings.totals())
        if world.is_root:
            for warning in result.warnings[len(warnings) :]:
                log.warning(warning)
        checkpointer.finish(result)
    return result


def start_solvers(petsc: str, world: Communicator) -> SolverFactory:
    options = world.on_root(lambda: read_options(petsc))
    mpi = world.library_comm(petsc_is_started())
    with world.together():
        return start_linear_solver(options, mpi)


def _noting_a_slow_start(world: Communicator) -> AbstractContextManager[None]:
    return world.heartbeat.reported_to(SlowStartNote().update if world.is_root else ignore_progress)


def _one_blas_thread(plan: Plan) -> AbstractContextManager[object]:
    """Each core has a rank, so more threads would only fight."""
    return threadpool_limits(1, "blas") if plan.discretisation.uses_blas else nullcontext()


def _announce(plan: Plan, world: Communicator, warnings: list[str], writes: bool) -> None:
    split = f", {plan.discretisation.split.ranks} to a sample" if plan.discretisation.split.ranks > 1 else ""
    log.info(
        f"{plan.case.method.name}, {plan.size} of {plan.timeline.steps:,} steps on "
        f"{' x '.join(map(str, plan.case.grid.shape))} cells, {world.size} rank(s){split}"
    )
    for note in plan.notes(world.size):
        log.info(note)
    if not petsc_is_installed():
        log.info("PETSc is not installed, so the tridiagonal kernel is called directly")
    if writes and driver() == "serial":
        log.info("this h5py is not parallel, so rank 0 writes the result")
    for warning in warnings:
        log.warning(warning)


def compile_once(kinds: list[str], solvers: SolverFactory, world: Communicator) -> None:
    """Compile missing kernels, on rank 0 first. Then ranks with another processor or cache folder take turns."""

    def compile_missing() -> None:
        for kind in kinds:
            if not is_cached(kind):
                compile_kernels(kind, solvers)

    if not world.any(not all(map(is_cached, kinds))):
        return
    if world.is_root:
        log.info("compiling the kernels for this processor; later runs reuse them")
    world.on_root(compile_missing)
    with world.together():
        compile_missing()


@contextmanager
def _showing_progress(work: int, world: Communicator, wanted: bool) -> Iterator[None]:
    if not (wanted and world.is_root):
        yield
        return
    display = ProgressBar(work) if is_watched() else ProgressLog(work)
    with closing(display), world.heartbeat.reported_to(display.update):
        yield
