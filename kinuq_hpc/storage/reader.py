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
from .hdf5 import FORMAT_VERSION, opened, refuse_newer, require_room
from .result import (
    MOMENTS,
    SPACE_AXES,
    STATISTICS,
    WEIGHTS,
    WHOLE_ERRORS,
    Field,
    Levels,
    Observable,
    Result,
    SampleHistory,
    check_shapes,
)

_ALWAYS_THERE = "model", "grid", "method", "mass", "w_mean", "wall_time", "ranks", "linear_solver", "hdf5_driver"


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file whole. Does not start MPI."""
    return load_patch(Path(path), ())


def load_patch(path: Path, patch: tuple[slice, ...], *, light: bool = False) -> Result:
    """Read a result within the slices `patch` of space. If `light`, skip an expansion, or an f of over two axes."""
    with opened(path) as file:
        _check_format(file, path)
        unread = {"coefficients", *(STATISTICS if "density" in file else ())} if light else set()
        entries = {name: file[name] for name in file if name not in unread}
        if not patch:
            require_room(path, sum(map(_size, entries.values())))
        tables = tomllib.loads(file.attrs["case"])
        result = _read(entries, file.attrs, tuple(tables.get("random", ())), patch)
        _check_contents(result, tables)
        return result


def _size(entry: Any) -> int:
    return int(entry.nbytes) if hasattr(entry, "nbytes") else sum(map(_size, entry.values()))


def _check_format(file: Any, path: Path) -> None:
    version = file.attrs.get("format_version")
    if "collection_version" in file.attrs:
        raise InputError(f"{path}: this is a collected sweep; open it with xarray, or load the points that it names")
    if not isinstance(version, np.integer) or "case" not in file.attrs:
        raise InputError(f"{path}: this HDF5 file is not a kinuq result")
    refuse_newer(path, int(version), FORMAT_VERSION)


def _check_contents(result: Result, tables: Iterable[str]) -> None:
    """Check what every reader of a result counts on."""
    present = {*tables, *result.observables, *result.attrs}
    if missing := [name for name in _ALWAYS_THERE if name not in present]:
        raise ValueError(f"it lacks {missing[0]}")
    check_shapes(result)


def _read(file: dict[str, Any], attributes: Any, inputs: tuple[str, ...], patch: tuple[slice, ...]) -> Result:
    attrs = {name: value.item() if isinstance(value, np.generic) else value for name, value in attributes.items()}
    levels = file.get("levels")
    history = file.get("sample_history")
    return Result(
        **{name: file[name][()] for name in ("t", "samples", "mass_error", "f_min")},
        **_read_fields(file, patch),
        **{name: _optional(file, name) for name in ("quantile", *WEIGHTS, *WHOLE_ERRORS)},
        input=_names(file) if "input" in file else inputs,
        levels=Levels(levels["cells"][()], levels["samples"][()]) if levels else None,
        observables={name: _read_observable(group) for name, group in file["observables"].items()},
        sample_history=SampleHistory(history["time"][()], history["count"][()]) if history else None,
        coefficients=_optional(file, "coefficients"),
        basis=_read_basis(file) if "coefficients" in file else None,
        case=attrs.pop("case"),
        warnings=tuple(attrs.pop("warnings").splitlines()),
        attrs=attrs,
    )


def _read_observable(group: Any) -> Observable:
    names = [field.name for field in fields(Observable) if field.name in group or field.default is MISSING]
    return Observable(**{name: group[name][()] for name in names})


def _read_fields(file: Any, patch: tuple[slice, ...]) -> dict[str, Any]:
    """The grid, f's statistics and the moments'."""
    own = dict(zip((name for name in SPACE_AXES if name in file), patch, strict=False))
    velocities = ("w1", "w2") if "w1" in file else ("w",)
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
