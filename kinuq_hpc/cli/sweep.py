"""kinuq sweep status and collect, which do not start MPI. The actions that do are in `sweep_run`."""

import logging
from argparse import Namespace
from collections import Counter
from pathlib import Path

from ..case.sweep import Sweep, read_sweep
from ..cluster.collect import TABLE, collect
from ..cluster.folder import State, SweepFolder, name_of
from ..cluster.slurm import queued_points
from ..storage.collection import COLLECTED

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
    for point, state, detail in states:
        if detail:
            print(f"  {state:8} {point}: {detail}")
    return counts


def report_collection(sweep: Sweep, folder: SweepFolder) -> int:
    """Collect the sweep, print the names of its files, and return how many points they lack."""
    if lacking := collect(sweep, folder):
        log.warning(f"{lacking} point(s) are not done, and stand as NaN")
    print(f"{folder.path / COLLECTED}\n{folder.path / TABLE}")
    return lacking
