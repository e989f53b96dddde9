"""Checkpoints: all ranks write one file, which takes the last one's name only when it is whole and on disk.

    state/NAME                          an estimator's arrays
    solves/index, step, checksum, f     a row for each solve in progress, in no particular order

Nothing in it depends on the number of ranks.
"""

import glob
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, chunks
from ..errors import InputError, RunError
from ..parallel.team import Team
from ..snapshot import SavedSolves, Snapshot
from .destination import obstacle_to_writing, partial_name, publish
from .hdf5 import driver, h5py, open_to_read, refuse_newer
from .shares import HEADER_BYTES, write_share

CHECKPOINT_VERSION = 1
_ROWS_AT_ONCE = 1024
_COLUMNS = ("index", "step", "checksum")


def write_checkpoint(path: Path, attrs: Mapping[str, Any], snapshot: Snapshot, cells: int, team: Team) -> None:
    """Collective. `attrs` must be equal on all ranks."""
    first, rows = team.place(sum(len(solves.indices) for solves in snapshot.solves))
    size = 8 * rows * (cells + len(_COLUMNS)) + sum(array.nbytes + HEADER_BYTES for array in snapshot.arrays.values())
    partial = team.on_root(lambda: _reserve(path, size + len(str(attrs)) + 8 * HEADER_BYTES))
    checksums = team.on_root(lambda: {name: _checksum(array) for name, array in snapshot.arrays.items()})

    def write(rank: int, ranks: int, **how: Any) -> None:
        with h5py.File(partial, "w", locking=False, **how) as file:
            file.attrs.update(attrs, checkpoint_version=CHECKPOINT_VERSION)
            for name, array in snapshot.arrays.items():
                dataset = file.create_dataset(f"state/{name}", array.shape, array.dtype)
                dataset.attrs["checksum"] = checksums[name]
                write_share(dataset, array, rank, ranks)
            for name in _COLUMNS:
                file.create_dataset(f"solves/{name}", (rows,), np.int64)
            file.create_dataset("solves/f", (rows, cells), np.float64)
            _write_rows(file, snapshot.solves, first)
            file.flush()

    try:
        if driver() == "mpio" and team.size > 1:
            write(team.rank, team.size, driver="mpio", comm=team.comm)
        else:
            team.on_root(lambda: write(0, 1))
            for turn in range(1, team.size):
                with team.together():
                    if team.rank == turn:
                        with h5py.File(partial, "r+", locking=False) as file:
                            _write_rows(file, snapshot.solves, first)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    team.on_root(lambda: publish(partial, path, force=True))


def remove_leftovers(path: Path) -> None:
    """The halves of checkpoints that kills have left. The caller holds the result's lock."""
    for partial in path.parent.glob(f"{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)


def read_attributes(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()}


def count_solves(path: Path) -> int:
    with _opened(path) as file:
        return len(file["solves/index"])


def read_snapshot(path: Path, rank: int, ranks: int) -> Snapshot:
    """Solves are dealt in turn by their index, and come sorted by it within each step."""
    with _opened(path) as file:
        arrays = {}
        for name, dataset in file["state"].items() if rank == 0 else ():
            arrays[name] = dataset[()]
            _verify(arrays[name], dataset.attrs["checksum"])
        rows = [
            row
            for block in chunks(range(len(file["solves/index"])), _ROWS_AT_ONCE)
            for row in _own_rows(file, block, rank, ranks)
        ]
    by_step: dict[int, list[tuple[int, NDArray[Any]]]] = {}
    for index, step, f in sorted(rows, key=lambda row: row[0]):
        by_step.setdefault(step, []).append((index, f))
    solves = [
        SavedSolves(np.array([i for i, _ in group]), step, np.array([f for _, f in group]))
        for step, group in by_step.items()
    ]
    return Snapshot(arrays, solves)


def _reserve(path: Path, size: int) -> Path:
    """Parallel HDF5 does not survive a full disk, so make sure of the room first."""
    if obstacle := obstacle_to_writing(path, size):
        earlier = " The last one is whole: make room, and go on from it with --resume" if path.exists() else ""
        raise RunError(f"output: the checkpoint {path} cannot be written: {obstacle}.{earlier}")
    return partial_name(path)


def _write_rows(file: Any, all_solves: list[SavedSolves], first: int) -> None:
    for solves in all_solves:
        rows = slice(first, first := first + len(solves.indices))
        checksums = [_row_checksum(index, solves.step, f) for index, f in zip(solves.indices, solves.f, strict=True)]
        for name, values in zip(
            (*_COLUMNS, "f"), (solves.indices, np.full(len(checksums), solves.step), checksums, solves.f), strict=True
        ):
            file["solves"][name][rows] = values


def _own_rows(file: Any, block: range, rank: int, ranks: int) -> Iterator[tuple[int, int, NDArray[Any]]]:
    index, step, checksum = (file["solves"][name][block.start : block.stop] for name in _COLUMNS)
    own: Ints = np.flatnonzero(index % ranks == rank)
    for row, f in zip(own, file["solves/f"][block.start + own] if own.size else (), strict=True):
        if _row_checksum(index[row], step[row], f) != checksum[row]:
            raise OSError("a solve's checksum is wrong")
        yield int(index[row]), int(step[row]), f


def _checksum(values: NDArray[Any], start: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data, start)


def _row_checksum(index: int, step: int, f: NDArray[Any]) -> int:
    return _checksum(f, _checksum(np.array([index, step], np.int64)))


def _verify(values: NDArray[Any], checksum: int) -> None:
    if _checksum(values) != checksum:
        raise OSError("a checksum is wrong")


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
