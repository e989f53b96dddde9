"""Checkpoints: all ranks write one file, which takes the last one's name only when it is whole and on disk.

    state/NAME                          an estimator's arrays
    solves/index, step, checksum, f     a row for each solve in progress, in no particular order

Nothing in it depends on the ranks or the split: each dataset's `layout` says how its last axis is cut into patches.
A checksum is the sum of the values' bits, modulo 2^64, to which each rank can add its own patch.
Format 2 lacks the attributes `timelines` and `first_format`, and states its one step in its case.
Format 1 also has fewer arrays, no layouts, and other checksums.
"""

import glob
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, slices
from ..errors import InputError, RunError
from ..grid.decomposition import Block, Decomposition, Layout, size_of
from ..parallel.ensemble import EnsembleCommunicator
from ..snapshot import SavedSolves, Snapshot
from .destination import obstacle_to_writing, partial_name, publish
from .hdf5 import open_to_read, refuse_newer
from .parallel_io import HEADER_BYTES, write_slab, write_together

CHECKPOINT_VERSION = 3
_ROWS_AT_ONCE = 1024
_COLUMNS = ("index", "step", "checksum")
# Odd, so that a change of a row's index or step always changes its sum.
_FOR_INDEX, _FOR_STEP = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D


def write_checkpoint(path: Path, attrs: Mapping[str, Any], snapshot: Snapshot, comm: EnsembleCommunicator) -> None:
    """Write every rank's `snapshot` to `path`. It is collective, and `attrs` must be equal on all ranks."""
    world, spatial, split = comm.world, comm.spatial, comm.spatial.split
    first, rows = comm.place(sum(len(solves.indices) for solves in snapshot.solves))
    layouts = {name: snapshot.layouts.get(name, _whole(array)) for name, array in snapshot.arrays.items()}
    shapes = {name: (*array.shape[:-1], size_of(layouts[name])) for name, array in snapshot.arrays.items()}
    width = max(size_of(snapshot.solve_layout), 1)
    size = 8 * rows * (width + len(_COLUMNS)) + sum(8 * math.prod(shape) + HEADER_BYTES for shape in shapes.values())
    partial = world.on_root(lambda: _reserve(path, size + len(str(attrs)) + 8 * HEADER_BYTES))
    sums = spatial.sum(np.array([checksum(array, layouts[name], split) for name, array in snapshot.arrays.items()]))
    checksums = world.on_root(lambda: dict(zip(snapshot.arrays, sums, strict=True)))
    row_sums = [spatial.sum(row_checksums(solves, snapshot.solve_layout, split)) for solves in snapshot.solves]

    def lay_out(file: Any, rank: int, ranks: int) -> None:
        file.attrs.update(attrs, checkpoint_version=CHECKPOINT_VERSION)
        for name, array in snapshot.arrays.items():
            dataset = file.create_dataset(f"state/{name}", shapes[name], array.dtype)
            dataset.attrs.update(checksum=checksums[name], layout=np.array(layouts[name]))
            if split.ranks == 1:
                write_slab(dataset, array, rank, ranks)
        for name in _COLUMNS:
            file.create_dataset(f"solves/{name}", (rows,), np.int64)
        dataset = file.create_dataset("solves/f", (rows, width), np.float64)
        dataset.attrs["layout"] = np.array(snapshot.solve_layout or [Block(0, 0, width)])

    def add_own(file: Any) -> None:
        for name, array in snapshot.arrays.items() if split.ranks > 1 and comm.is_root else ():
            _write_stretches(file["state"][name], (...,), array, layouts[name], split)
        stop = first
        for solves, sums in zip(snapshot.solves, row_sums, strict=True):
            own = slice(stop, stop := stop + len(sums))
            _write_stretches(file["solves/f"], (own,), solves.f, snapshot.solve_layout, split)
            for name, values in zip(_COLUMNS, (solves.indices, np.full(len(sums), solves.step), sums), strict=True):
                if split.position == 0:
                    file["solves"][name][own] = values

    try:
        write_together(partial, world, lay_out, add_own)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    world.on_root(lambda: publish(partial, path, force=True))


def remove_leftovers(path: Path) -> None:
    """Delete the halves of checkpoints that kills have left. The caller holds the result's lock."""
    for partial in path.parent.glob(f"{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)


def read_attributes(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()}


def first_format(attrs: Mapping[str, Any]) -> int:
    """From a checkpoint's attributes, the format of its run's first checkpoint."""
    return int(attrs.get("first_format", attrs.get("checkpoint_version", CHECKPOINT_VERSION)))


def shape_of_solves(path: Path) -> tuple[int, int]:
    """How many solves are in progress in the checkpoint, and how many values each has."""
    with _opened(path) as file:
        solves, values = file["solves/f"].shape
        return solves, values


def read_snapshot(path: Path, comm: EnsembleCommunicator) -> Snapshot:
    """Read this rank's part, collectively. Solves are dealt in turn by index, and sorted by it within each step."""
    with comm.together(), _opened(path) as file:
        reader = _Reader(file, comm.spatial.split)
        arrays = {name: reader.array(dataset) for name, dataset in file["state"].items()} if comm.is_root else {}
        solves, first = reader.solves(comm.rank, comm.size), first_format(file.attrs)
        found = comm.spatial.sum(np.array(reader.found, np.int64))
        if found.tolist() != reader.expected:
            raise OSError("a checksum is wrong")
    return Snapshot(arrays, solves, first_format=first)


class _Reader:
    """Notes the checksum that each item should have, and this rank's part of the one that it has."""

    def __init__(self, file: Any, split: Decomposition) -> None:
        self._file, self._split, self._is_format_1 = file, split, file.attrs["checkpoint_version"] == 1
        self.expected: list[int] = []
        self.found: list[int] = []

    def array(self, dataset: Any) -> NDArray[Any]:
        layout = self._layout(dataset)
        values = self._read(dataset, (...,), layout)
        self.expected.append(int(dataset.attrs["checksum"]))
        self.found.append(crc(values) if self._is_format_1 else checksum(values, layout, self._split))
        return values

    def solves(self, rank: int, ranks: int) -> list[SavedSolves]:
        group, found = self._file["solves"], []
        index, step, layout = group["index"][()], group["step"][()], self._layout(group["f"])
        own = np.flatnonzero(index % ranks == rank)
        for value in np.unique(step[own]).tolist():
            rows = own[step[own] == value]
            f = np.concatenate([self._read(group["f"], (rows[at],), layout) for at in slices(len(rows), _ROWS_AT_ONCE)])
            solves = SavedSolves(index[rows], value, f)
            self.expected += group["checksum"][()][rows].tolist()
            sums = row_crcs(solves) if self._is_format_1 else row_checksums(solves, layout, self._split)
            self.found += sums.tolist()
            order = np.argsort(solves.indices)
            found.append(solves if (np.diff(order) > 0).all() else SavedSolves(solves.indices[order], value, f[order]))
        return found

    def _layout(self, dataset: Any) -> Layout:
        if not self._is_format_1:
            return tuple(Block(*block) for block in dataset.attrs["layout"].tolist())
        if self._split.ranks > 1:
            raise InputError("ranks_per_sample: a checkpoint of version 1 resumes with 1; its successors with any")
        return _whole(dataset)

    def _read(self, dataset: Any, leading: tuple[Any, ...], layout: Layout) -> NDArray[Any]:
        if self._split.ranks == 1:
            return np.asarray(dataset[*leading, :])
        stretches = self._split.stretches(layout)
        return np.concatenate(
            [dataset[*leading, there] for _, there, _ in stretches if there.stop > there.start], axis=-1
        )


def _whole(array: Any) -> Layout:
    """The layout of an array that every rank has all of."""
    return (Block(0, 0, array.shape[-1]),)


def _reserve(path: Path, size: int) -> Path:
    """A name to write under, once the room is sure: parallel HDF5 does not survive a full disk."""
    if obstacle := obstacle_to_writing(path, size):
        earlier = " The last one is whole: make room, and go on from it with --resume" if path.exists() else ""
        raise RunError(f"output: the checkpoint {path} cannot be written: {obstacle}.{earlier}")
    return partial_name(path)


def _write_stretches(
    dataset: Any, leading: tuple[Any, ...], values: NDArray[Any], layout: Layout, split: Decomposition
) -> None:
    for here, there, is_shared in split.stretches(layout):
        if there.stop > there.start and not (is_shared and split.position):
            dataset[*leading, there] = values[..., here]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with open_to_read(path) as file:
            refuse_newer(path, int(file.attrs["checkpoint_version"]), CHECKPOINT_VERSION)
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path}: this checkpoint is damaged or cut short ({error}). Restore it, or delete it to start again"
        ) from None


def checksum(values: NDArray[Any], layout: Layout, split: Decomposition) -> int:
    return int(_along_rows(values.reshape(-1, values.shape[-1]), layout, split).sum())


def row_checksums(solves: SavedSolves, layout: Layout, split: Decomposition) -> Ints:
    labels = solves.indices * _FOR_INDEX + np.array([solves.step]) * _FOR_STEP
    return np.asarray(_along_rows(solves.f, layout, split) + labels * (split.position == 0))


def _along_rows(values: NDArray[Any], layout: Layout, split: Decomposition) -> Ints:
    """The checksums [row] of this rank's `values` [row, value]. What all ranks have is counted by the first."""
    bits, sums = values.view(f"i{values.itemsize}"), np.zeros(len(values), np.int64)
    for here, _, is_shared in split.stretches(layout):
        if not (is_shared and split.position):
            sums += bits[:, here].sum(axis=1, dtype=np.int64)
    return sums


def crc(values: NDArray[Any], start: int = 0) -> int:
    """The checksum that format 1 uses."""
    return zlib.crc32(np.ascontiguousarray(values).data, start)


def row_crcs(solves: SavedSolves) -> Ints:
    labels = (np.array([index, solves.step], np.int64) for index in solves.indices)
    return np.array([crc(f, crc(label)) for f, label in zip(solves.f, labels, strict=True)])
