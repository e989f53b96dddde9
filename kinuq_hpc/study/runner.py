"""One run, from a validated case to its labelled result. What takes a communicator is collective."""

import logging
import platform
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import Any

import numba
import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from ..case.case import Case
from ..case.support import Feature
from ..forward_map.map import ForwardMap
from ..parallel.communicator import Communicator
from ..parallel.ensemble import EnsembleCommunicator, decomposed
from ..parallel.heartbeat import ignore_progress
from ..parallel.launcher import is_watched
from ..parallel.mpi import mpi_versions
from ..solver.kernels.jit import is_cached
from ..solver.linear.petsc_options import read_options
from ..solver.linear.petsc_session import petsc_is_installed, petsc_is_started, petsc_version, start_linear_solver
from ..solver.linear.systems import LinearSolver, SolverFactory
from ..solver.warm_up import compile_kernels
from ..storage.hdf5 import driver, hdf5_versions
from ..storage.result import STATISTICS, Field, Levels, Observable, Result, SampleHistory
from ..uq.estimators.base import Estimate
from ..uq.grid_error.comparison import comparison_for
from ..uq.quantiles import LEVELS
from ..uq.scheduler import Scheduler
from ..version import __version__
from .checkpointer import Checkpointer, FileCheckpointer
from .options import RunOptions
from .plan import Plan
from .preflight import check_points, check_size, make_plan, require_memory, require_split
from .progress import ProgressBar, ProgressLog, SlowStartNote, Timings
from .whole_error import WholeError, whole_error

log = logging.getLogger("kinuq_hpc")

# Of an observable's scale. A solve's round-off adds up to about 1e-12 in 1e5 steps.
_LEAST_SPREAD = 1e-11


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


def assemble(
    plan: Plan,
    forward: ForwardMap,
    estimate: Estimate,
    error: WholeError | None,
    comm: EnsembleCommunicator,
    model_warnings: list[str],
    petsc: str,
    costs: Mapping[str, float],
) -> Result:
    """Label an estimate. Collective; the ranks' results are equal but for their patches, as parallel HDF5 requires."""
    grid, discretisation = plan.case.grid, plan.discretisation
    # An expansion does not keep the sign of f, and its estimator says by how much that matters.
    peak = None if estimate.expansion else forward.spatial.max(np.array([estimate.mean[:, : forward.cells].max()]))[0]
    mass_error, f_min = forward.monitor.extremes(comm)
    warnings = model_warnings + estimate.warnings + forward.monitor.warnings(peak, comm)
    warnings += error.warnings if error else []
    warnings, attrs = comm.on_root(lambda: (warnings, _attributes(comm.world, petsc, costs)))
    if reason := why_no_indices(estimate, plan):
        attrs["no_sobol_indices"] = reason
    attrs["format_version"] = 2 if grid.is_planar or plan.case.store != "f" else 1
    attrs["step"] = plan.timeline.longest_step
    if error:
        attrs["grid_advice"] = error.advice
    attrs["ranks_per_sample"] = discretisation.split.ranks

    fields: dict[str, dict[str, Any]] = {}
    for statistic in STATISTICS:
        if (values := getattr(estimate, statistic)) is not None:
            for name, field in discretisation.fields.named(values).items():
                fields.setdefault(name, {})[statistic] = field
    own = dict(zip(grid.space, discretisation.patch, strict=False))
    arrays: dict[str, Any] = {name: axis.centres[own.get(name, slice(None))] for name, axis in grid.axes.items()}
    arrays |= fields.pop("f", {}) | {name: Field(**statistics) for name, statistics in fields.items()}
    arrays |= discretisation.fields.weights()
    if error:
        arrays |= {"grid_error": error.field.grid, "total_error": error.field.total}
    history, (coefficients, basis) = estimate.history, estimate.expansion or (None, None)
    levels = estimate.levels or {}
    cells = [grid.coarser(factor).cells for factor in levels]
    return Result(
        t=np.array(plan.timeline.outputs),
        **arrays,
        samples=estimate.solves,
        mass_error=mass_error,
        f_min=f_min,
        observables=observables_of(estimate, error, forward),
        input=tuple(plan.case.inputs),
        quantile=None if estimate.quantiles is None else LEVELS,
        levels=Levels(np.array(cells), np.array(list(levels.values()))) if levels else None,
        sample_history=SampleHistory(*map(np.array, zip(*history, strict=True))) if history else None,
        coefficients=None if coefficients is None else coefficients.reshape(*coefficients.shape[:2], *grid.shape),
        basis=basis,
        case=plan.case_text,
        warnings=tuple(warnings),
        attrs=attrs,
    )


def _attributes(comm: Communicator, petsc: str, costs: Mapping[str, float]) -> dict[str, str | int | float]:
    versions = {
        "kinuq": __version__,
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in (np, scipy, numba)},
        **mpi_versions(),
        **hdf5_versions(),
        **({"petsc": petsc_version()} if petsc_is_installed() else {}),
    }
    return {
        "linear_solver": "petsc" if petsc_is_installed() else "builtin",
        "petsc_options": petsc,
        "hdf5_driver": driver(),
        "ranks": comm.size,
        **costs,
        **{f"{name}_version": version for name, version in versions.items()},
    }


def observables_of(estimate: Estimate, error: WholeError | None, forward: ForwardMap) -> dict[str, Observable]:
    """Pick out each observable's statistics. Its Sobol indices are NaN where only round-off or the grid varies it."""
    cells = forward.first_observable
    columns = {name: values[:, cells:] for name in STATISTICS if (values := getattr(estimate, name)) is not None}
    columns["quantiles"] = estimate.quantiles
    if error:
        columns |= {"grid_error": error.observables.grid, "total_error": error.observables.total}
    if estimate.sobol:
        noise = max(_LEAST_SPREAD, forward.monitor.mass_error.max()) * forward.scales(estimate.mean)[:, cells:]
        varies = np.abs(estimate.variance[:, cells:, None]) > noise[:, :, None] ** 2
        if error:
            varies &= error.is_spread_real[:, :, None]
        for name, indices in vars(estimate.sobol).items():
            columns[f"sobol_{name}"] = None if indices is None else np.where(varies, indices, np.nan)
    return {
        name: Observable(**{key: values[:, at] for key, values in columns.items() if values is not None})
        for at, name in enumerate(forward.observables)
    }


def why_no_indices(estimate: Estimate, plan: Plan) -> str:
    """Say why there are no Sobol indices, or nothing if there are some."""
    if estimate.sobol:
        return ""
    if not plan.inputs.laws:
        return "there are no random inputs"
    if plan.inputs.dependent:
        return f"{', '.join(plan.inputs.dependent)} depend on each other, so no share of the variance is one input's"
    if estimate.stderr is not None:
        return "a sampling method gives them on request: set method.sensitivity_samples"
    if estimate.error is None and estimate.quantiles is not None:
        return "an input has only one node, so its effect is unknown"
    return "there is no expansion of this size; use fewer nodes, or method.sensitivity_samples with a sampling method"
