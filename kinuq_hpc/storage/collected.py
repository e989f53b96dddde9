"""Reads what figures need of a collected sweep: everything but the fields."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import InputError
from .collection import COLLECTION_VERSION
from .hdf5 import refuse_newer
from .opening import opened, require_room
from .reader import load_patch
from .result import Field, Result

COLLECTED = "collected.h5"
_TEXTS = "state", "file", "case", "warnings"


@dataclass(frozen=True, eq=False)
class Collected:
    """Arrays are indexed by the dimensions, and then by t if they have it. What a point lacks is NaN."""

    dimensions: dict[str, dict[str, list[Any]]]
    """For each, the values of the keys that change along it. The first of them gives it its name."""
    t: Floats
    observables: dict[str, Field]
    mass_error: Floats
    f_min: Floats
    state: NDArray[Any]
    warnings: NDArray[Any]
    case: str
    """Of the first point that is done."""


def load_to_draw(path: Path) -> Result | Collected:
    """A result, a collected sweep, or the folder of one."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        if not os.path.exists(path / COLLECTED):  # noqa: PTH110
            raise InputError(f"{path}: this folder has no {COLLECTED}; for a sweep, `kinuq sweep collect` writes it")
        path /= COLLECTED
    with opened(path) as file:
        if "collection_version" in file.attrs:
            refuse_newer(path, int(file.attrs["collection_version"]), COLLECTION_VERSION)
            return _read(file, path)
    return load_patch(path, (), light=True)


def name_of(path: Path) -> str:
    """For what is drawn of it. Every sweep's file has the same name, so there it is the folder's."""
    path = Path(os.path.normpath(path.absolute()))
    return (path.parent if path.name == COLLECTED else path).stem


def _read(file: Any, path: Path) -> Collected:
    groups = file["observables"]
    require_room(path, 2 * (len(groups) + 1) * file["f_min"].nbytes)
    state, scales = _values(file["state"]), [dimension[0] for dimension in file["state"].dims]
    collected = Collected(
        dimensions={scale.name.removeprefix("/"): _keys_along(file, scale) for scale in scales},
        t=file["t"][()],
        observables={name: Field(group["mean"][()], group["variance"][()]) for name, group in groups.items()},
        mass_error=file["mass_error"][()],
        f_min=file["f_min"][()],
        state=state,
        warnings=_values(file["warnings"]),
        case=file["case"].asstr()[tuple(np.argwhere(state == "done")[0])],
    )
    shape = (*map(len, scales), len(collected.t))
    statistics = [values for field in collected.observables.values() for values in (field.mean, field.variance)]
    if not statistics or any(values.shape != shape for values in (collected.mass_error, collected.f_min, *statistics)):
        raise ValueError("its statistics do not match its axes")
    return collected


def _keys_along(file: Any, scale: Any) -> dict[str, list[Any]]:
    lists = (entry for name, entry in file.items() if getattr(entry, "ndim", 0) == 1 and name not in _TEXTS)
    zipped = [entry for entry in lists if len(entry.dims[0]) and entry.dims[0][0] == scale]
    return {entry.name.removeprefix("/"): _values(entry).tolist() for entry in (scale, *zipped)}


def _values(dataset: Any) -> NDArray[Any]:
    return np.asarray(dataset.asstr()[()] if dataset.dtype.kind == "O" else dataset[()])
