"""kinuq sweep run, submit, and the `point` that an array's task runs."""

import logging
import shlex
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

from ..case.sweep import Point, Sweep, read_sweep
from ..cluster import slurm
from ..cluster.folder import State, SweepFolder, name_of
from ..cluster.points import run_in_groups, run_point, validate
from ..errors import InputError, RunError
from ..parallel.communicator import Communicator, connect
from ..parallel.stop import seconds_to_wind_up
from ..study.options import RunOptions
from ..study.start_up import start_solvers
from .sweep import folder_of, log, report_collection, report_status


def execute(options: Namespace) -> int:
    with connect() as comm:
        if options.action == "point":
            folder = SweepFolder(Path(options.folder))
            run_point(folder, options.name, comm, _run_options(options, folder.result(options.name), progress=True))
            return 0
        sweep, folder = comm.on_root(lambda: read_sweep(options.sweep)), folder_of(options)
        with comm.together():
            _run_options(options, folder.path)
        if options.ranks % options.ranks_per_sample:
            raise InputError(
                f"--ranks-per-sample: a point's {options.ranks} rank(s) are not a multiple of it; set --ranks"
            )
        start_solvers(" ".join(options.petsc), comm)  # to refuse bad options now, not at every point
        (_run if options.action == "run" else _submit)(options, sweep, folder, comm)
    return 0


def _run_options(options: Namespace, output: Path, progress: bool = False) -> RunOptions:
    return RunOptions(
        output,
        petsc=" ".join(options.petsc),
        progress=progress,
        resume=True,
        checkpoint_every=options.checkpoint_every,
        max_time=options.max_time,
        ranks_per_sample=options.ranks_per_sample,
    )


def _run(options: Namespace, sweep: Sweep, folder: SweepFolder, comm: Communicator) -> None:
    if comm.size % options.ranks:
        raise InputError(f"--ranks: {comm.size} rank(s) do not make groups of {options.ranks}")
    if comm.rank % options.ranks == 0:
        seconds_to_wind_up()  # the margin is set by the time that is left at first
    points = comm.on_root(lambda: _left_to_do(sweep, folder, queued=()))
    unchecked = comm.on_root(lambda: _unchecked(points, folder))
    validate(unchecked, comm, options.ranks, options.ranks_per_sample, runs_here=True)
    if points:
        comm.on_root(lambda: folder.write_cases(points))
        # Each point's notes would drown the sweep's. Its warnings are in its result, and in the collection.
        log.setLevel(logging.INFO)
        logging.getLogger("kinuq_hpc").setLevel(logging.ERROR)
        run_in_groups(folder, points, comm, options.ranks, _run_options(options, folder.path))

    def conclude() -> None:
        counts = report_status(sweep, folder)
        lacking = report_collection(sweep, folder) if counts[State.DONE] else 0
        if counts[State.FAILED]:
            raise RunError(f"{counts[State.FAILED]} point(s) failed; run the sweep again to retry them")
        if lacking > counts.total() - counts[State.DONE]:
            raise RunError("some results are damaged; delete them, and run the sweep again")

    comm.on_root(conclude)


def _submit(options: Namespace, sweep: Sweep, folder: SweepFolder, comm: Communicator) -> None:
    def left_to_submit() -> list[Point]:
        try:
            return _left_to_do(sweep, folder, slurm.queued_points(folder))
        except OSError as error:
            raise InputError(f"cannot tell which points are queued already: {error}") from None

    points = comm.on_root(left_to_submit)
    # This is a login node, whose memory says nothing of the job's.
    validate(comm.on_root(lambda: _unchecked(points, folder)), comm, 1, options.ranks_per_sample, runs_here=False)
    comm.on_root(lambda: _hand_to_slurm(options, sweep, points, folder))


def _hand_to_slurm(options: Namespace, sweep: Sweep, points: list[Point], folder: SweepFolder) -> None:
    if not points:
        counts = report_status(sweep, folder)
        if counts[State.DONE] == counts.total() and not options.dry_run:
            report_collection(sweep, folder)
        return
    try:
        sbatch_options = [word for text in options.sbatch for word in shlex.split(text)]
    except ValueError as error:
        raise InputError(f"--sbatch: {error}") from None
    given = {
        "checkpoint-every": options.checkpoint_every,
        "max-time": options.max_time,
        "petsc": " ".join(options.petsc),
        "ranks-per-sample": options.ranks_per_sample if options.ranks_per_sample > 1 else None,
    }
    request = slurm.Request(
        options.ranks, options.throttle, sbatch_options, [f"--{k}={v}" for k, v in given.items() if v]
    )
    jobs = slurm.plan_jobs(folder.copy_of(sweep), folder, list(map(name_of, points)), request)
    if options.dry_run:
        print("\n\n".join(slurm.describe(jobs, bool(options.throttle))))
        return
    folder.write_cases(points)
    folder.write_copy(sweep)
    for job, job_id in slurm.submit(jobs, folder, bool(options.throttle)):
        print(f"job {job_id}: {f'{len(job.points)} point(s)' if job.points else 'collects them'}", flush=True)


def _unchecked(points: list[Point], folder: SweepFolder) -> list[Point]:
    """A case is written only once it has passed, so a requeued job need not spend its time on that again."""
    return [point for point in points if not folder.case(name_of(point)).exists()]


def _left_to_do(sweep: Sweep, folder: SweepFolder, queued: Collection[str]) -> list[Point]:
    """The points to run. Failed ones come last, lest one that kills its job keep the others from ever running."""
    order = State.STOPPED, State.MISSING, State.FAILED
    points = {name_of(point): point for point in sweep.points()}
    states = {name: folder.state(name, queued)[0] for name in points if not folder.has_failed_in_this_job(name)}
    return [points[name] for state in order for name in states if states[name] is state]
