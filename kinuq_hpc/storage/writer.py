"""Writes a result: all ranks together through MPI-IO, or rank 0 alone where h5py is serial."""

import platform
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import RunError
from ..parallel.team import Team
from ..polynomials import Basis
from .destination import obstacle_to_writing, partial_name, publish
from .hdf5 import driver, h5py
from .result import Result
from .shares import HEADER_BYTES, write_share

_TIMES = ("io_time", "wall_time")
# Its path, values and axes.
Dataset: TypeAlias = tuple[str, NDArray[Any], tuple[str, ...]]


def write_result(result: Result, path: Path, force: bool, team: Team) -> None:
    """Collective. `path` appears only once the file is whole. The time that this takes is added to the result's."""
    start = time.perf_counter()
    partial = team.on_root(lambda: _choose_partial(result, path))
    try:
        if driver() == "mpio":
            with h5py.File(partial, "w", driver="mpio", comm=team.comm, locking=False) as file:
                _fill(file, result, team.rank, team.size)
                _add_time(result, team.on_root(lambda: time.perf_counter() - start))
                file.attrs.update({name: result.attrs[name] for name in _TIMES})
        else:
            team.on_root(lambda: _write_alone(partial, result))
            _add_time(result, team.on_root(lambda: time.perf_counter() - start))
            team.on_root(lambda: _update_times(partial, result))
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    team.on_root(lambda: publish(partial, path, force))


def _add_time(result: Result, seconds: float) -> None:
    result.attrs.update({name: float(result.attrs[name]) + seconds for name in _TIMES})


def _update_times(path: Path, result: Result) -> None:
    with h5py.File(path, "r+", locking=False) as file:
        file.attrs.update({name: result.attrs[name] for name in _TIMES})


def _choose_partial(result: Result, path: Path) -> Path:
    """Parallel HDF5 does not survive a full disk, so look again: it may have filled during the run."""
    size = len(result.case) + sum(values.nbytes + HEADER_BYTES for _, values, _ in _datasets(result))
    obstacle = obstacle_to_writing(path, size)
    if obstacle is None:
        return partial_name(path)
    refuge = partial_name(Path(tempfile.gettempdir()) / path.name).with_suffix(".h5")
    if obstacle_to_writing(refuge, size):
        raise RunError(f"output: {path} cannot be written: {obstacle}")
    _write_alone(refuge, result)
    raise RunError(f"output: {path} cannot be written: {obstacle}. The result is {refuge} on {platform.node()}")


def _write_alone(path: Path, result: Result) -> None:
    # Nobody else knows this name, and some cluster file systems cannot lock.
    with h5py.File(path, "w", locking=False) as file:
        _fill(file, result, rank=0, ranks=1)


def _datasets(result: Result) -> Iterator[Dataset]:
    """An axis is a dataset without axes, and precedes its users."""
    field_axes = ("t", "w") if result.x is None else ("t", "x", "w")
    for name in field_axes:
        yield name, getattr(result, name), ()
    for name in ("mean", "variance", "stderr"):
        if getattr(result, name) is not None:
            yield name, getattr(result, name), field_axes
    for name in ("samples", "mass_error", "f_min"):
        yield name, getattr(result, name), ("t",)
    for name, observable in result.observables.items():
        for statistic, values in vars(observable).items():
            if values is not None:
                yield f"observables/{name}/{statistic}", values, ("t",)
    if result.sample_history:
        yield "sample_history/time", result.sample_history.time, ()
        yield "sample_history/count", result.sample_history.count, ("sample_history/time",)
    if result.coefficients is not None and result.basis:
        yield "mode", np.arange(len(result.basis.degrees)), ()
        yield "coefficients", result.coefficients, ("t", "mode", *field_axes[1:])
        yield from _basis_datasets(result.basis)


def _basis_datasets(basis: Basis) -> Iterator[Dataset]:
    if not basis.inputs:  # an axis of length 0 would mean an unlimited one to netCDF
        return
    # Parallel HDF5 cannot write strings of variable length.
    yield "input", np.array([name.encode() for name in basis.inputs]), ()
    yield "basis/k", np.arange(basis.shifts.shape[1]), ()
    yield "basis/degrees", basis.degrees, ("mode", "input")
    yield "basis/shifts", basis.shifts, ("input", "basis/k")
    yield "basis/scales", basis.scales, ("input", "basis/k")
    yield "basis/low", basis.support[:, 0], ("input",)
    yield "basis/high", basis.support[:, 1], ("input",)


def _fill(file: Any, result: Result, rank: int, ranks: int) -> None:
    file.attrs.update(result.attrs, case=result.case, warnings="\n".join(result.warnings))
    file.create_group("observables", track_order=True)
    for path, values, axes in _datasets(result):
        dataset = file.create_dataset(path, values.shape, values.dtype)
        if not axes:
            dataset.make_scale(path.rpartition("/")[2])
        for dimension, axis in zip(dataset.dims, axes, strict=False):
            dimension.attach_scale(file[axis])
        write_share(dataset, values, rank, ranks)
