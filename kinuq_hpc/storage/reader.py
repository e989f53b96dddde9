"""Reads a result, without MPI."""

import os
import tomllib
from collections.abc import Iterable
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..polynomials import Basis
from .hdf5 import FORMAT_VERSION, h5py, open_to_read, refuse_newer
from .result import MOMENTS, SPACE_AXES, STATISTICS, VELOCITY_AXES, Field, Levels, Observable, Result, SampleHistory


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file whole. Does not start MPI."""
    return load_patch(Path(path), ())


def load_patch(path: Path, patch: tuple[slice, ...]) -> Result:
    """With only these parts of the axes in space."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path}: this is not an HDF5 file")
        with open_to_read(path) as file:
            _check_format(file, path)
            return _read(file, patch)
    except PermissionError:
        raise InputError(f"{path}: no permission to read it") from None
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: the file is damaged or unfinished ({error})") from None


def _check_format(file: Any, path: Path) -> None:
    version = file.attrs.get("format_version")
    if "collection_version" in file.attrs:
        raise InputError(f"{path}: this is a collected sweep; open it with xarray, or load the points that it names")
    if not isinstance(version, np.integer) or "case" not in file.attrs:
        raise InputError(f"{path}: this HDF5 file is not a kinuq result")
    refuse_newer(path, int(version), FORMAT_VERSION)


def _read(file: Any, patch: tuple[slice, ...]) -> Result:
    attrs = {name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()}
    history = file.get("sample_history")
    return Result(
        **{name: file[name][()] for name in ("t", "samples", "mass_error", "f_min")},
        **_read_fields(file, patch),
        quantile=_optional(file, "quantile"),
        input=tuple(tomllib.loads(attrs["case"]).get("random", ())) if "input" not in file else _names(file),
        levels=Levels(file["levels/cells"][()], file["levels/samples"][()]) if "levels" in file else None,
        observables={
            name: Observable(
                **{
                    field.name: group[field.name][()]
                    for field in fields(Observable)
                    if field.name in group or field.default is MISSING
                }
            )
            for name, group in file["observables"].items()
        },
        sample_history=SampleHistory(history["time"][()], history["count"][()]) if history else None,
        coefficients=_optional(file, "coefficients"),
        basis=_read_basis(file) if "coefficients" in file else None,
        case=attrs.pop("case"),
        warnings=tuple(attrs.pop("warnings").splitlines()),
        attrs=attrs,
    )


def _read_fields(file: Any, patch: tuple[slice, ...]) -> dict[str, Any]:
    """The grid, f's statistics and the moments'."""
    own = dict(zip((name for name in SPACE_AXES if name in file), patch, strict=False))
    velocities = VELOCITY_AXES[1:] if "w1" in file else VELOCITY_AXES[:1]
    found = {
        name: file[name][own.get(name, ())] for name in (*SPACE_AXES, *velocities) if name in file or name in velocities
    }

    def statistics(group: Any, parts: Iterable[slice]) -> dict[str, Any]:
        return {name: group[name][:, *parts] for name in STATISTICS if name in group or name in STATISTICS[:2]}

    if "mean" in file or "density" not in file:
        found |= statistics(file, own.values())
    for name in MOMENTS if "density" in file else ():
        found[name] = Field(**statistics(file[name], () if name == "marginal" else own.values()))
    return found


def _read_basis(file: Any) -> Basis:
    if len(file["mode"]) == 1:
        return Basis((), np.zeros((1, 0), np.int64), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 2)))
    degrees, shifts, scales, low, high = (
        file["basis"][name][()] for name in ("degrees", "shifts", "scales", "low", "high")
    )
    return Basis(_names(file), degrees, shifts, scales, np.stack([low, high], axis=1))


def _names(file: Any) -> tuple[str, ...]:
    return tuple(name.decode() for name in file["input"][()])


def _optional(group: Any, name: str) -> Any:
    return group[name][()] if name in group else None
