"""Checking the points of a sweep, and running one. All of it is collective."""

from collections.abc import Sequence
from contextlib import suppress

from ..case.case import Case
from ..case.sweep import Point
from ..errors import InputError, RunError, Stopped
from ..parallel.communicator import Communicator, connect
from ..parallel.stop import received_signal
from ..study.options import RunOptions
from ..study.reading import read_case
from ..study.runner import check_case, run_case
from .folder import SweepFolder


def validate(
    points: Sequence[Point], comm: Communicator, ranks_per_point: int, ranks_per_sample: int, *, runs_here: bool
) -> None:
    """Every check that a run makes, with the points dealt over groups of ranks."""
    invalid, first = 0, None
    with comm.in_groups(ranks_per_point) as (group, number, groups):
        for point in points[number::groups]:
            if group.any(received_signal() is not None):
                break
            try:
                with group.together():
                    case = Case.from_tables(point.tables)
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
    """From its checkpoint, if it has one. A failure is raised, and also left in the folder for `status`."""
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
