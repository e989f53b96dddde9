"""One run, from a validated case to its labelled result. What takes a communicator is collective."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property

from threadpoolctl import threadpool_limits

from ..case.case import Case
from ..case.support import Feature
from ..errors import InputError
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator, decomposed
from ..parallel.heartbeat import ignore_progress
from ..parallel.launcher import is_watched
from ..solver.linear.petsc_session import petsc_is_installed
from ..solver.linear.systems import LinearSolver, SolverFactory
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
from .start_up import compile_once, start_solvers
from .tolerance.choice import Choice
from .tolerance.planning import first_choice, fitted, warn_if_out_of_reach
from .tolerance.trials import least_case, observed_column
from .tolerance.verdict import Outcome, next_choice, warn_if_missed
from .whole_error import WholeError, whole_error

log = logging.getLogger("kinuq_hpc")


def check_case(
    case: Case, world: Communicator, *, ranks_per_sample: int = 1, runs_here: bool = True
) -> tuple[Plan, list[str], Choice | None]:
    """Check all that `run_case` does of the case itself. Returns the plan, the warnings, and a tolerance's choice.

    Each rank checks whole samples, so that a split may have more ranks than there are here.
    """
    with decomposed(world, 1) as comm:

        def admit(case: Case) -> Plan:
            # Elsewhere a planar job may fit, on other nodes or with a split; planning it takes no whole field.
            check_size(case, ranks_per_sample if runs_here else case.grid.cells, world)
            plan = make_plan(case, comm)
            if runs_here:
                require_memory(plan.memory(comm.size, ranks_per_sample), plan.memory_advice, comm)
            return plan

        if case.goal:
            choice, plan = fitted(case, first_choice(case, start_solvers("", world), world), admit)
        else:
            choice, plan = None, admit(case)
        require_split(plan, ranks_per_sample)
        with _one_blas_thread(plan), _noting_a_slow_start(comm):
            warnings = check_points(plan, comm)
            plan.estimator.prepare(plan.forward_map(LinearSolver, comm.spatial), comm)
    return plan, warnings + (warn_if_out_of_reach(case, choice) if choice else []), choice


def check_without_search(case: Case, world: Communicator) -> None:
    """Check what can be known of a case with a tolerance before its search, on a small grid. Collective."""
    with world.together():
        small = least_case(case)
    plan, *_ = check_case(small, world)
    world.on_root(lambda: observed_column(case, plan.observables))


def run_case(case: Case, world: Communicator, options: RunOptions) -> Result:
    if options.ranks_per_sample > 1:
        case.refuse_unsupported(Feature.SPLIT)
    with decomposed(world, options.ranks_per_sample) as comm:
        run = _Run(comm, options)
        return run.to_tolerance(case) if case.goal else run.as_stated(case)


class _Run:
    def __init__(self, comm: EnsembleCommunicator, options: RunOptions) -> None:
        self._comm, self._world, self._options, self._timings = comm, comm.world, options, Timings(comm.world)
        output = options.output
        self._checkpointer = FileCheckpointer(output, options, comm, self._timings) if output else Checkpointer()
        self._logged: set[str] = set()

    def as_stated(self, case: Case) -> Result:
        plan, checkpointer = self._admit(case), self._checkpointer
        require_split(plan, self._options.ranks_per_sample)
        with checkpointer.claim():
            checkpointer.begin(plan)
            warnings = self._check(plan)
            return checkpointer.finished_result() or self._finish(self._solve(plan, warnings)[0])

    def to_tolerance(self, case: Case) -> Result:
        """Search for a choice, or take up a checkpoint's; and run larger ones while that is needed and helps."""
        checkpointer, world, request = self._checkpointer, self._world, case.to_toml(case.time.step)
        with checkpointer.claim():
            if stored := checkpointer.finished_choice(request):
                checkpointer.begin(make_plan(Choice.from_json(stored).applied_to(case), self._comm))
                if finished := checkpointer.finished_result():
                    return finished
            if stored := checkpointer.unfinished_choice(request):
                choice = Choice.from_json(stored)
                plan = self._admit(choice.applied_to(case))
            else:
                with checkpointer.preparing():
                    choice, plan = fitted(case, first_choice(case, self._solvers, world), self._admit)
            result, outcome = self._round(case, request, choice, plan)
            while larger := world.on_root(lambda: next_choice(case, plan.inputs, choice, outcome)):  # noqa: B023
                larger, next_plan = fitted(case, larger, self._admit)
                if larger.sizes == choice.sizes:
                    choice = replace(choice, limit=larger.limit)
                    break
                if world.is_root:
                    log.info(f"the total error is {outcome.total[1:].max():.2g}, so a larger run follows")
                try:
                    result, outcome = self._round(case, request, larger, next_plan)
                except InputError as error:  # further points may lie where the model makes no sense
                    choice = replace(choice, limit=f"A larger run was refused: {error}")
                    checkpointer.begin(plan)
                    break
                choice, plan = larger, next_plan
            missed = world.on_root(lambda: warn_if_missed(case, plan.inputs, choice, outcome))
            attrs = result.attrs | {"request": request, "choice": choice.alone().to_json()}
            return self._finish(replace(result, warnings=(*result.warnings, *missed), attrs=attrs))

    def _round(self, case: Case, request: str, choice: Choice, plan: Plan) -> tuple[Result, Outcome]:
        assert case.goal
        require_split(plan, self._options.ranks_per_sample)
        self._checkpointer.begin(plan, request=request, choice=choice.to_json())
        warnings = self._check(plan)
        if self._world.is_root:
            for warning in warn_if_out_of_reach(case, choice):
                log.info(warning)
        result, error = self._solve(plan, warnings)
        assert error
        return result, Outcome.of(result, error, plan, case.goal.observable)

    @cached_property
    def _solvers(self) -> SolverFactory:
        return start_solvers(self._options.petsc, self._world)

    def _admit(self, case: Case) -> Plan:
        world, split = self._world, self._options.ranks_per_sample
        check_size(case, split, world)
        plan = make_plan(case, self._comm)
        require_memory(plan.memory(world.size, split, self._solvers.is_assembled()), plan.memory_advice, world)
        return plan

    def _check(self, plan: Plan) -> list[str]:
        with _one_blas_thread(plan), self._checkpointer.preparing(), _noting_a_slow_start(self._world):
            return check_points(plan, self._comm)

    def _solve(self, plan: Plan, warnings: list[str]) -> tuple[Result, WholeError | None]:
        comm, world, options, checkpointer = self._comm, self._world, self._options, self._checkpointer
        with closing(plan.forward_map(self._solvers, comm.spatial)) as forward, _one_blas_thread(plan):
            with checkpointer.preparing(), _noting_a_slow_start(world):
                restored = checkpointer.restore()
                warnings = warnings + checkpointer.warnings
                plan.estimator.prepare(forward, comm)
            if world.is_root:
                _announce(plan, world, writes=options.output is not None)
            self._log(warnings)
            compile_once(plan.discretisation.kernels, self._solvers, world)
            scheduler = Scheduler(forward, comm, checkpointer.save, restored)
            comparison = comparison_for(scheduler, plan.estimator) if plan.case.estimates_grid_error else None
            work = plan.work + (comparison.work if comparison else 0)
            with checkpointer.solving(), _showing_progress(work, world, options.progress):
                estimate = plan.estimator.estimate(scheduler)
                error = whole_error(plan, forward, estimate, comparison, self._solvers, comm) if comparison else None
            return assemble(
                plan, forward, estimate, error, comm, warnings, options.petsc, self._timings.totals()
            ), error

    def _finish(self, result: Result) -> Result:
        self._log(result.warnings)
        self._checkpointer.finish(result)
        return result

    def _log(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if self._world.is_root and warning not in self._logged:
                log.warning(warning)
                self._logged.add(warning)


def _noting_a_slow_start(world: Communicator) -> AbstractContextManager[None]:
    return world.heartbeat.reported_to(SlowStartNote().update if world.is_root else ignore_progress)


def _one_blas_thread(plan: Plan) -> AbstractContextManager[object]:
    """Each core has a rank, so more threads would only fight."""
    return threadpool_limits(1, "blas") if plan.discretisation.uses_blas else nullcontext()


def _announce(plan: Plan, world: Communicator, writes: bool) -> None:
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


@contextmanager
def _showing_progress(work: int, world: Communicator, wanted: bool) -> Iterator[None]:
    if not (wanted and world.is_root):
        yield
        return
    display = ProgressBar(work) if is_watched() else ProgressLog(work)
    with closing(display), world.heartbeat.reported_to(display.update):
        yield
