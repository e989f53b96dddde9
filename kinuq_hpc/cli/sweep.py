"""kinuq sweep status and collect, which do not start MPI. The actions that do are in `sweep_run`."""

import logging
import math
from argparse import Namespace
from collections import Counter
from contextlib import suppress
from pathlib import Path

from ..case.sweep import Point, Sweep, read_sweep
from ..cluster.collect import TABLE, collect
from ..cluster.folder import State, SweepFolder, name_of
from ..cluster.slurm import queued_points
from ..digits import percentage
from ..errors import InputError
from ..storage.budget import budget_of, remedy
from ..storage.collection import COLLECTED, glance_at
from ..storage.reader import load_patch

log = logging.getLogger("kinuq_hpc.sweep")


def execute(options: Namespace) -> int:
    report = report_status if options.action == "status" else report_collection
    report(read_sweep(options.sweep), folder_of(options))
    return 0


def folder_of(options: Namespace) -> SweepFolder:
    return SweepFolder(Path(options.output or f"{Path(options.sweep).stem}.sweep"))


def report_status(sweep: Sweep, folder: SweepFolder) -> Counter[State]:
    try:
        queued = queued_points(folder)
    except OSError as error:
        queued = set()
        log.warning(f"points that wait in Slurm's queue cannot be told from missing ones: {error}")
    states = [(point, *folder.state(name_of(point), queued)) for point in sweep.points()]
    counts = Counter(state for _, state, _ in states)
    print(f"{len(states)} point(s): {', '.join(f'{counts[state]} {state}' for state in State if counts[state])}")
    _report_errors([point for point, state, _ in states if state is State.DONE], folder)
    for point, state, detail in states:
        if detail:
            print(f"  {state:8} {point}: {detail}")
    return counts


def _report_errors(done: list[Point], folder: SweepFolder) -> None:
    """Print the worst total error among the points that are `done`, and pass on that some have warnings."""
    errors, warned, unstated = [], [], 0
    for point in done:
        with suppress(InputError):  # collecting names a damaged file
            error, warnings = glance_at(folder.result(name_of(point)))
            errors += [] if error is None else [(error, point)]
            warned += [f"{point}: {warning}" for warning in warnings[:1]]
            unstated += error is None
    if errors:
        error, point = max(errors, key=lambda pair: pair[0])
        size = "at worst " * math.isfinite(error) + percentage(error)
        print(f"  {'error':8} f's total error at the end is {size}, with {point}")
        with suppress(InputError):
            if budget := budget_of(worst := load_patch(folder.result(name_of(point)), (), light=True)):
                print(f"  {'advice':8} the {budget.largest} error is its largest part: {remedy(worst, budget.largest)}")
    if unstated:
        print(f"  {'error':8} {unstated} point(s) do not include the error of the grid and the step")
    if warned:
        log.warning(f"{len(warned)} point(s) have warnings, which `kinuq report` lists. One is with {warned[0]}")


def report_collection(sweep: Sweep, folder: SweepFolder) -> int:
    """Collect the sweep, print the names of its files, and return how many points they lack."""
    if lacking := collect(sweep, folder):
        log.warning(f"{lacking} point(s) are not done, and stand as NaN")
    print(f"{folder.path / COLLECTED}\n{folder.path / TABLE}")
    return lacking
