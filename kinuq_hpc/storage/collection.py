"""Writes and reads the one labelled file that holds all the points of a sweep. What a point lacks is NaN."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import InputError
from .budget import budget_of, remedy
from .hdf5 import h5py, opened, refuse_newer, require_room
from .reader import load_patch
from .result import WHOLE_ERRORS, Observable, Result, fields_of, labels_of, series_of, weights_of

COLLECTION_VERSION = 1
COLLECTED = "collected.h5"
_TEXTS = "state", "file", "case", "warnings", "largest_part", "advice"


class Collection:
    """Fills `file` a point at a time. `grid` has the axes of the fields, or is None if the points' grids differ."""

    def __init__(
        self,
        file: Any,
        dimensions: Sequence[Mapping[str, list[Any]]],
        t: Floats,
        grid: Mapping[str, Floats] | None,
        labels: Mapping[str, Iterable[Any]],
    ) -> None:
        self._file, self._t, self._grid = file, t, grid
        self._labels = {axis: list(along) for axis, along in labels.items() if along}
        # That name is a group's.
        dimensions = [{"observables_table" if k == "observables" else k: v for k, v in d.items()} for d in dimensions]
        self._swept = [next(iter(dimension)) for dimension in dimensions]
        self._companions = [key for dimension in dimensions for key in list(dimension)[1:]]
        file.attrs["collection_version"] = COLLECTION_VERSION
        file.create_group("observables", track_order=True)
        for name, dimension in zip(self._swept, dimensions, strict=True):
            for key, values in dimension.items():
                dataset = file.create_dataset(key, data=_labels(values))
                if key == name:
                    dataset.make_scale(key)
                else:
                    dataset.dims[0].attach_scale(file[name])
        for name, axis in {"t": t, **(grid or {}), **{k: _labels(v) for k, v in self._labels.items()}}.items():
            file.create_dataset(name, data=axis).make_scale(name)

    def add_text(self, position: tuple[int, ...], **texts: str) -> None:
        for name, text in texts.items():
            self._dataset(name, (), h5py.string_dtype())[position] = text

    def add(self, position: tuple[int, ...], result: Result) -> None:
        self.add_text(position, case=result.case, warnings="\n".join(result.warnings))
        if budget := budget_of(result):
            self.add_text(position, largest_part=budget.largest, advice=remedy(result, budget.largest))
        times = np.searchsorted(self._t, result.t)
        for path, values, axes in fields_of(result) if self._grid is not None else ():
            self._dataset(path, ("t", *axes), float)[(*position, times)] = values
        for path, values, axes in weights_of(result) if self._grid is not None else ():
            self._dataset(path, axes, float)[position] = values
        for path, values, axes in series_of(result):
            labelled = self._spread(values, result, *axes) if axes else values
            self._dataset(path, ("t", *axes), float)[(*position, times)] = labelled

    def _spread(self, values: Floats, result: Result, axis: str) -> Floats:
        """Place `values` [t, label] among the labels of all points, which need not have the same inputs."""
        spread = np.full((len(values), len(self._labels[axis])), np.nan)
        spread[:, list(map(self._labels[axis].index, labels_of(result)[axis]))] = values
        return spread

    def _dataset(self, path: str, axes: Sequence[str], dtype: Any) -> Any:
        file = self._file
        if path not in file:
            scales = [file[name] for name in (*self._swept, *axes)]
            dataset = file.create_dataset(
                path, [len(scale) for scale in scales], dtype, fillvalue=np.nan if dtype is float else None
            )
            for dimension, scale in zip(dataset.dims, scales, strict=True):
                dimension.attach_scale(scale)
            if self._companions and "/" not in path:  # makes xarray take them for coordinates
                dataset.attrs["coordinates"] = " ".join(self._companions)
        return file[path]


def create(path: Path) -> Any:
    return h5py.File(path, "w", locking=False)


def as_label(value: Any) -> Any:
    """A swept value as a number or one line of text."""
    if isinstance(value, str) or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    return " ".join(tomli_w.dumps(value if isinstance(value, Mapping) else {"": value}).removeprefix('"" = ').split())


def _labels(values: list[Any]) -> Any:
    labels = list(map(as_label, values))
    if any(isinstance(label, str) for label in labels):
        return np.array(list(map(str, labels)), h5py.string_dtype())
    return np.array(labels)


@dataclass(frozen=True, eq=False)
class Collected:
    """A sweep without its fields. Arrays are [*dimensions], or [*dimensions, t]; what a point lacks is NaN."""

    dimensions: dict[str, dict[str, list[Any]]]
    """For each, the values of the keys that change along it. The first of them gives it its name."""
    t: Floats
    observables: dict[str, Observable]
    """Their means, variances and errors. The errors are None if no point states them, as are the next three."""
    total_error: Floats | None
    largest_part: NDArray[Any] | None
    """The largest part of f's error at each point's last output."""
    advice: NDArray[Any] | None
    """What lowers that part."""
    mass_error: Floats
    f_min: Floats
    state: NDArray[Any]
    warnings: NDArray[Any]
    case: str
    """The stored case of the first point that is done."""


def load_to_draw(path: Path) -> Result | Collected:
    """Read what figures need of a result, a collected sweep, or the folder of one."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        if not os.path.exists(path / COLLECTED):  # noqa: PTH110
            raise InputError(f"{path}: this folder has no {COLLECTED}; for a sweep, `kinuq sweep collect` writes it")
        path /= COLLECTED
    with opened(path) as file:
        if "collection_version" in file.attrs:
            refuse_newer(path, int(file.attrs["collection_version"]), COLLECTION_VERSION)
            return _read(file, path)
    return load_patch(path, (), light=True)


def glance_at(path: Path) -> tuple[float | None, list[str]]:
    """The final total error of a point's f, if it states one, and its warnings. The rest of the file is not read."""
    with opened(path) as file:
        return float(file["total_error"][-1]) if "total_error" in file else None, file.attrs["warnings"].splitlines()


def name_of(path: Path) -> str:
    """The name for figures of `path`. Every sweep's file has the same name, so there it is the folder's."""
    path = Path(os.path.normpath(path.absolute()))
    return (path.parent if path.name == COLLECTED else path).stem


def _read(file: Any, path: Path) -> Collected:
    groups = file["observables"]
    require_room(path, 4 * (len(groups) + 1) * file["f_min"].nbytes)
    state, scales = _values(file["state"]), [dimension[0] for dimension in file["state"].dims]
    collected = Collected(
        dimensions={scale.name.removeprefix("/"): _keys_along(file, scale) for scale in scales},
        t=file["t"][()],
        observables={name: _observable(group) for name, group in groups.items()},
        **{name: _values(file[name]) if name in file else None for name in ("total_error", "largest_part", "advice")},
        mass_error=file["mass_error"][()],
        f_min=file["f_min"][()],
        state=state,
        warnings=_values(file["warnings"]),
        case=file["case"].asstr()[tuple(np.argwhere(state == "done")[0])],
    )
    shape = (*map(len, scales), len(collected.t))
    statistics = [values for found in collected.observables.values() for values in vars(found).values()]
    series = collected.mass_error, collected.f_min, collected.total_error, *statistics
    if not statistics or any(values is not None and values.shape != shape for values in series):
        raise ValueError("its statistics do not match its axes")
    return collected


def _observable(group: Any) -> Observable:
    errors = {name: group[name][()] for name in WHOLE_ERRORS if name in group}
    return Observable(group["mean"][()], group["variance"][()], **errors)


def _keys_along(file: Any, scale: Any) -> dict[str, list[Any]]:
    lists = (entry for name, entry in file.items() if getattr(entry, "ndim", 0) == 1 and name not in _TEXTS)
    zipped = [entry for entry in lists if len(entry.dims[0]) and entry.dims[0][0] == scale]
    return {entry.name.removeprefix("/"): _values(entry).tolist() for entry in (scale, *zipped)}


def _values(dataset: Any) -> NDArray[Any]:
    return np.asarray(dataset.asstr()[()] if dataset.dtype.kind == "O" else dataset[()])
