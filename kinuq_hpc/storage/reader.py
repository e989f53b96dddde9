"""Reads a result, without MPI."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..polynomials import Basis
from .hdf5 import FORMAT_VERSION, h5py, open_to_read, refuse_newer
from .result import Observable, Result, SampleHistory


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file whole. Does not start MPI."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path}: this is not an HDF5 file")
        with open_to_read(path) as file:
            _check_format(file, path)
            return _read(file)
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


def _read(file: Any) -> Result:
    attrs = {name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()}
    history = file.get("sample_history")
    return Result(
        **{name: file[name][()] for name in ("t", "w", "mean", "variance", "samples", "mass_error", "f_min")},
        x=_optional(file, "x"),
        stderr=_optional(file, "stderr"),
        observables={
            name: Observable(group["mean"][()], group["variance"][()], _optional(group, "stderr"))
            for name, group in file["observables"].items()
        },
        sample_history=SampleHistory(history["time"][()], history["count"][()]) if history else None,
        coefficients=_optional(file, "coefficients"),
        basis=_read_basis(file) if "coefficients" in file else None,
        case=attrs.pop("case"),
        warnings=tuple(attrs.pop("warnings").splitlines()),
        attrs=attrs,
    )


def _read_basis(file: Any) -> Basis:
    if len(file["mode"]) == 1:
        return Basis((), np.zeros((1, 0), np.int64), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 2)))
    degrees, shifts, scales, low, high = (
        file["basis"][name][()] for name in ("degrees", "shifts", "scales", "low", "high")
    )
    return Basis(
        tuple(name.decode() for name in file["input"][()]), degrees, shifts, scales, np.stack([low, high], axis=1)
    )


def _optional(group: Any, name: str) -> Any:
    return group[name][()] if name in group else None
