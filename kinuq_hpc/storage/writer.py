"""Writes a result: all ranks together through MPI-IO, or rank 0 alone where h5py is serial."""

import logging
import math
import platform
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from ..errors import RunError
from ..grid import Grid
from ..grid.decomposition import Decomposition
from ..parallel.ensemble import EnsembleCommunicator
from ..polynomials import Basis
from .destination import obstacle_to_writing, partial_name, publish
from .hdf5 import UNFINISHED, h5py
from .parallel_io import HEADER_BYTES, write_slab, write_together
from .result import STATISTICS, Result, fields_of, grid_of, labels_of, series_of, weights_of

_TIMES = ("io_time", "wall_time")
# Its path, values and axes.
Dataset: TypeAlias = tuple[str, NDArray[Any], tuple[str, ...]]
# The coordinates of every cell. A rectilinear mesh would take the last axis, x2, for the horizontal one.
MESH = "mesh/x1_of_cell", "mesh/x2_of_cell"
_HEADER = '<?xml version="1.0" encoding="utf-8"?>\n<!-- Written by kinuq-hpc -->\n'


def write_result(result: Result, grid: Grid, path: Path, force: bool, comm: EnsembleCommunicator) -> None:
    """Write `result` collectively, adding the time that this takes to its own. `path` appears only once whole."""
    start, world, contents = time.perf_counter(), comm.world, _Contents(result, grid, comm.spatial.split)
    partial = world.on_root(lambda: _choose_partial(contents, path))
    try:
        add_own = (contents.add_patch if comm.is_root else lambda file: None) if contents.is_split else None
        write_together(partial, world, contents.lay_out, add_own)
        seconds = world.on_root(lambda: time.perf_counter() - start)
        result.attrs.update({name: float(result.attrs[name]) + seconds for name in _TIMES})
        world.on_root(lambda: _finish(partial, result))
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    world.on_root(lambda: publish(partial, path, force))
    if grid.x2:
        world.on_root(lambda: write_xdmf(path, result, grid.x_shape))


class _Contents:
    """The datasets of a result. Under a split, what has an axis in space is this rank's patch."""

    def __init__(self, result: Result, grid: Grid, split: Decomposition) -> None:
        self._result, self._datasets, self.is_split = result, list(_datasets(result)), split.ranks > 1
        self._own = dict(zip(grid.space, split.patch(grid.x_shape), strict=False)) if self.is_split else {}
        self._cells = {name: grid.space[name].cells for name in self._own}
        shapes = (self._shape(*dataset) for dataset in self._datasets)
        self.size = len(result.case) + sum(8 * math.prod(shape) + HEADER_BYTES for shape in shapes)

    def lay_out(self, file: Any, rank: int, ranks: int) -> None:
        result = self._result
        file.attrs.update(result.attrs, case=result.case, warnings="\n".join(result.warnings))
        file.attrs[UNFINISHED] = 1
        file.create_group("observables", track_order=True)
        for path, values, axes in self._datasets:
            dataset = file.create_dataset(path, self._shape(path, values, axes), values.dtype)
            if not axes:
                dataset.make_scale(path.rpartition("/")[2])
            for dimension, axis in zip(dataset.dims, axes, strict=False):
                dimension.attach_scale(file[axis])
            if self._own.keys().isdisjoint(axes or [path]):
                write_slab(dataset, values, rank, ranks)

    def add_patch(self, file: Any) -> None:
        for path, values, axes in self._datasets:
            box = tuple(self._own.get(axis, slice(None)) for axis in axes or [path])
            if self._own.keys().isdisjoint(axes or [path]):
                continue
            if axes[:1] == ("t",):  # one output at a time, which needs no large copy
                for output, at_output in enumerate(values):
                    file[path][output, *box[1:]] = at_output
            else:
                file[path][box] = values

    def _shape(self, path: str, values: NDArray[Any], axes: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(self._cells.get(axis, length) for axis, length in zip(axes or [path], values.shape, strict=True))


def _finish(path: Path, result: Result) -> None:
    with h5py.File(path, "r+", locking=False) as file:
        file.attrs.update({name: result.attrs[name] for name in _TIMES})
        del file.attrs[UNFINISHED]


def _choose_partial(contents: _Contents, path: Path) -> Path:
    """A name to write under. Parallel HDF5 does not survive a full disk, which may have filled during the run."""
    obstacle = obstacle_to_writing(path, contents.size)
    if obstacle is None:
        return partial_name(path)
    refuge = partial_name(Path(tempfile.gettempdir()) / path.name).with_suffix(".h5")
    if contents.is_split or obstacle_to_writing(refuge, contents.size):
        raise RunError(f"output: {path} cannot be written: {obstacle}")
    with h5py.File(refuge, "w", locking=False) as file:
        contents.lay_out(file, rank=0, ranks=1)
        del file.attrs[UNFINISHED]
    raise RunError(f"output: {path} cannot be written: {obstacle}. The result is {refuge} on {platform.node()}")


def _datasets(result: Result) -> Iterator[Dataset]:
    """Each dataset of a result. An axis is a dataset without axes, and precedes its users."""
    grid = grid_of(result)
    yield from ((name, axis, ()) for name, axis in {"t": result.t, **grid}.items())
    for name, labels in labels_of(result).items():
        if labels:  # an axis of length 0 would mean an unlimited one to netCDF
            # Parallel HDF5 cannot write strings of variable length.
            yield name, np.array([label.encode() for label in labels] if name == "input" else labels), ()
    yield from weights_of(result)
    yield from ((path, values, ("t", *axes)) for path, values, axes in fields_of(result))
    if result.x1 is not None and result.x2 is not None:
        for path, centres in zip(MESH, np.meshgrid(result.x1, result.x2, indexing="ij"), strict=True):
            yield path, centres, ("x1", "x2")
    yield from ((path, values, ("t", *axes)) for path, values, axes in series_of(result))
    if result.levels:
        yield "levels/cells", result.levels.cells, ()
        yield "levels/samples", result.levels.samples, ("levels/cells",)
    if result.sample_history:
        yield "sample_history/time", result.sample_history.time, ()
        yield "sample_history/count", result.sample_history.count, ("sample_history/time",)
    if result.coefficients is not None and result.basis:
        yield "mode", np.arange(len(result.basis.degrees)), ()
        yield "coefficients", result.coefficients, ("t", "mode", *grid)
        yield from _basis_datasets(result.basis)


def _basis_datasets(basis: Basis) -> Iterator[Dataset]:
    if not basis.inputs:
        return
    yield "basis/k", np.arange(basis.shifts.shape[1]), ()
    yield "basis/degrees", basis.degrees, ("mode", "input")
    yield "basis/shifts", basis.shifts, ("input", "basis/k")
    yield "basis/scales", basis.scales, ("input", "basis/k")
    yield "basis/low", basis.support[:, 0], ("input",)
    yield "basis/high", basis.support[:, 1], ("input",)


def write_xdmf(path: Path, result: Result, shape: tuple[int, int]) -> None:
    """Write the XDMF file through which ParaView reads the density. A failure only warns; another's file is kept."""
    target = path.with_name(f"{path.name.removesuffix('.h5')}.xdmf")
    try:
        if ":" in path.name or not path.name.isprintable():
            raise OSError("XDMF cannot refer to a file of this name")
        if target.exists():
            with target.open("rb") as file:
                if file.read(len(_HEADER)) != _HEADER.encode():
                    raise OSError("another file has that name")
        partial = partial_name(target)
        partial.write_text(_HEADER + tostring(_document(path.name, result, shape), "unicode") + "\n", encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        logging.getLogger("kinuq_hpc").warning(f"{target} was not written: {error}")


def _document(file: str, result: Result, shape: tuple[int, int]) -> Element:
    root, size = Element("Xdmf", Version="2.0"), f"{shape[0]} {shape[1]}"
    series = SubElement(
        SubElement(root, "Domain"), "Grid", Name="density", GridType="Collection", CollectionType="Temporal"
    )

    def add_dataset(parent: Element, path: str, dimensions: str) -> None:
        SubElement(parent, "DataItem", Dimensions=dimensions, Format="HDF", Precision="8").text = f"{file}:/{path}"

    for output, t in enumerate(result.t.tolist()):
        grid = SubElement(series, "Grid", Name="density", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(t))
        SubElement(grid, "Topology", TopologyType="2DSMesh", Dimensions=size)
        geometry = SubElement(grid, "Geometry", GeometryType="X_Y")
        for path in MESH:
            add_dataset(geometry, path, size)
        for statistic in (name for name in STATISTICS if getattr(result.density, name) is not None):
            attribute = SubElement(
                grid, "Attribute", Name=f"density_{statistic}", AttributeType="Scalar", Center="Node"
            )
            slab = SubElement(attribute, "DataItem", ItemType="HyperSlab", Dimensions=size, Precision="8")
            SubElement(slab, "DataItem", Dimensions="3 3", Format="XML").text = f"{output} 0 0 1 1 1 1 {size}"
            add_dataset(slab, f"density/{statistic}", f"{len(result.t)} {size}")
    indent(root)
    return root
