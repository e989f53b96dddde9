"""From a sweep's folder to one HDF5 file and one CSV. It does not start MPI."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..case.sweep import Point, Sweep
from ..errors import InputError, RunError
from ..spreadsheet import write_csv
from ..storage.collection import COLLECTED, Collection, as_label, create
from ..storage.columns import columns_of, in_order
from ..storage.destination import obstacle_to_writing, partial_name, publish
from ..storage.reader import load
from ..storage.result import Result, fields_of, grid_of, labels_of
from .folder import State, SweepFolder, name_of

log = logging.getLogger("kinuq_hpc.sweep")
TABLE = "observables.csv"


@dataclass
class _Contents:
    """What the finished points hold, taken together."""

    points: list[Point] = field(default_factory=list)
    t: Floats = field(default_factory=lambda: np.zeros(0))
    grid: dict[str, Floats] | None = None
    columns: dict[str, None] = field(default_factory=dict)
    labels: dict[str, dict[Any, None]] = field(default_factory=dict)
    field_values: int = 0  # the most at one time

    def add(self, point: Point, result: Result) -> None:
        grid = grid_of(result)
        is_same = (
            self.grid and grid.keys() == self.grid.keys() and all(np.array_equal(grid[k], self.grid[k]) for k in grid)
        )
        self.grid = grid if is_same or not self.points else None
        self.points.append(point)
        self.t = np.union1d(self.t, result.t)
        self.columns |= dict.fromkeys(columns_of(result))
        for axis, labels in labels_of(result).items():
            self.labels.setdefault(axis, {}).update(dict.fromkeys(labels))
        self.field_values = max(self.field_values, sum(values[0].size for _, values, _ in fields_of(result)))


def collect(sweep: Sweep, folder: SweepFolder) -> int:
    """Write `sweep`'s collected files in `folder`, holding one result at a time. Return how many points they lack."""
    contents, states = _Contents(), {}
    for point in sweep.points():
        state, _ = folder.state(name := name_of(point))
        if state is State.DONE:
            try:
                contents.add(point, load(folder.result(name)))
            except InputError as error:
                log.warning(f"{error}; delete it, and run the sweep again")
                state = State.FAILED
        states[point.position] = name, state
    for name in (COLLECTED, TABLE):
        if sweep.files.includes(folder.path / name):
            raise InputError(f"output: {folder.path / name} is one of the sweep's data files; move it")
    if not contents.points:
        raise InputError(f"{folder.path}: no point of this sweep is done")
    if contents.grid is None:
        log.info("the points' grids differ, so their fields stay in the files that `file` names")

    cells = contents.field_values if contents.grid else 0
    rows = len(states) * len(contents.t)
    with (
        _replacing(folder.path / COLLECTED, 8 * rows * (cells + len(contents.columns) + 3)) as path,
        create(path) as file,
    ):
        collection = Collection(file, sweep.dimensions, contents.t, contents.grid, contents.labels)
        for position, (name, state) in states.items():
            collection.add_text(position, state=str(state), file=str(folder.result(name).relative_to(folder.path)))
        with _replacing(folder.path / TABLE, 1) as table, table.open("w", encoding="utf-8", newline="") as stream:
            keys = [key for dimension in sweep.dimensions for key in dimension]
            headings = in_order(contents.columns)
            write_csv(stream, [[*keys, "t", "samples", *headings]])
            for point in contents.points:
                result = load(folder.result(name_of(point)))
                collection.add(point.position, result)
                write_csv(stream, _rows(point, result, headings))
    return len(states) - len(contents.points)


def _rows(point: Point, result: Result, headings: list[str]) -> Iterator[list[object]]:
    labels, columns = list(map(as_label, point.values.values())), columns_of(result)
    for output, time in enumerate(result.t.tolist()):
        values = [columns[name][output] if name in columns else "" for name in headings]
        yield [*labels, time, int(result.samples[output]), *values]


@contextmanager
def _replacing(path: Path, size: int) -> Iterator[Path]:
    if obstacle := obstacle_to_writing(path, size):
        raise RunError(f"output: {path} cannot be written: {obstacle}")
    partial = partial_name(path)
    try:
        yield partial
        publish(partial, path, force=True)
    except OSError as error:
        raise RunError(f"output: {path} cannot be written: {error}") from None
    finally:
        partial.unlink(missing_ok=True)
