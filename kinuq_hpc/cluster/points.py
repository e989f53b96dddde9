"""Checking the points of a sweep, and running them on groups of ranks in one MPI job. All of it is collective."""

import bisect
import logging
import shutil
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..case.case import Case
from ..case.sweep import Point
from ..errors import InputError, RunError, Stopped
from ..parallel.communicator import Communicator, connect
from ..parallel.stop import received_signal, seconds_to_wind_up
from ..study.options import RunOptions
from ..study.preflight import read_case
from ..study.runner import check_case, check_without_search, run_case
from .folder import SweepFolder, name_of

log = logging.getLogger("kinuq_hpc.sweep")


def validate(
    points: Sequence[Point], comm: Communicator, ranks_per_point: int, ranks_per_sample: int, *, runs_here: bool
) -> None:
    """Make every check that a run makes, with the `points` dealt over groups of `ranks_per_point` ranks."""
    invalid, first = 0, None
    with comm.in_groups(ranks_per_point) as (group, number, groups):
        for point in points[number::groups]:
            if group.any(received_signal() is not None):
                break
            try:
                with group.together():
                    case = Case.from_tables(point.tables)
                if case.goal:  # its search is part of the point's work
                    check_without_search(case, group)
                else:
                    check_case(case, group, ranks_per_sample=ranks_per_sample, runs_here=runs_here)
            except (InputError, RunError) as error:
                invalid, first = invalid + group.is_root, first or f"with {point}: {error}"
    if signal := comm.first(received_signal()):
        raise Stopped(f"stopped by {signal} before any point was run")
    if invalid := comm.place(invalid)[1]:
        raise InputError(
            f"{invalid} of {len(points)} points to run are invalid, so none was run. One is that {comm.first(first)}"
        )


def run_point(folder: SweepFolder, name: str, comm: Communicator, options: RunOptions) -> None:
    """Run the point `name`, from any checkpoint. A failure is raised, and also left in `folder` for `status`."""
    if comm.is_root:
        with suppress(OSError):
            folder.error(name).unlink()
    try:
        with connect(comm.mpi) as fresh:  # a run counts its work and its messages from zero
            run_case(read_case(folder.case(name), {}, fresh), fresh, options)
    except (InputError, RunError) as error:
        if comm.is_root:
            folder.note_failure(name, str(error))
        raise


def run_in_groups(
    folder: SweepFolder, points: Sequence[Point], comm: Communicator, ranks_per_point: int, options: RunOptions
) -> None:
    """Let each free group take the next point. A failure does not stop the rest; `options.max_time` is for all."""
    deadline = None if options.max_time is None else time.monotonic() + options.max_time
    claims = comm.on_root(lambda: Path(tempfile.mkdtemp(prefix="claims-", dir=folder.path)))
    reason = None
    try:
        with comm.in_groups(ranks_per_point) as (group, _, _):
            number, count = -1, len(points)
            while not reason and (number := group.on_root(lambda: _claim_next(claims, number, count))) < count:
                name = name_of(points[number])
                left = None if deadline is None else max(deadline - time.monotonic(), 1e-9)
                try:
                    run_point(folder, name, group, replace(options, output=folder.result(name), max_time=left))
                    outcome = "done"
                except (InputError, RunError) as error:
                    outcome = f"failed: {error}"
                except Stopped as stop:
                    outcome, reason = "stopped", str(stop).partition(".")[0]
                if group.is_root:
                    log.info(f"point {number + 1} of {count} ({points[number]}) {outcome}")
                is_late = deadline is not None and time.monotonic() > deadline
                reason = reason or group.first(_reason_to_stop(is_late) if number + 1 < count else None)
        reason = comm.first(reason)
    finally:
        if comm.is_root:
            shutil.rmtree(claims, ignore_errors=True)
    if reason:
        raise Stopped(f"the sweep was {reason}; run it again to go on")


def _reason_to_stop(is_late: bool) -> str | None:
    cause = received_signal() or (is_late and "--max-time") or (seconds_to_wind_up() < 0 and "the end of the Slurm job")
    return f"stopped by {cause}" if cause else None


def _claim_next(claims: Path, last: int, count: int) -> int:
    """The first point that no group has, or `count`.

    Making a folder is atomic on every file system, and unlike an MPI counter it waits for no busy rank.
    Claims are made in order, so bisection finds their end.
    """
    while True:
        last = bisect.bisect_left(range(count), True, last + 1, key=lambda k: not (claims / str(k)).exists())
        if last >= count:
            return count
        with suppress(FileExistsError):
            (claims / str(last)).mkdir()
            return last
