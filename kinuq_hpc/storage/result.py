"""A result in memory. Its fields carry the names that they have in the file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..errors import InputError
from ..polynomials import Basis

SPACE_AXES, VELOCITY_AXES = ("x", "x1", "x2"), ("w", "w1", "w2")
STATISTICS, MOMENTS = ("mean", "variance", "stderr", "error"), ("density", "momentum", "marginal")
WEIGHTS = {f"{axis}_weights": axis for axis in VELOCITY_AXES}
WHOLE_ERRORS = ("grid_error", "total_error")


@dataclass(frozen=True, eq=False)
class Field:
    """Statistics [t, *axes] of a moment of f, with the meanings that they have in `Result`."""

    mean: Floats
    variance: Floats
    stderr: Floats | None = None
    error: Floats | None = None


@dataclass(frozen=True, eq=False)
class Observable:
    """Statistics of one integral of f, at each output time."""

    mean: Floats
    variance: Floats
    stderr: Floats | None = None
    error: Floats | None = None
    """From a quadrature: the size of what its expansion leaves out."""
    quantiles: Floats | None = None
    """Indexed (t, quantile)."""
    sobol_first: Floats | None = None
    """Indexed (t, input), as are the next three. NaN where the observable does not vary."""
    sobol_total: Floats | None = None
    sobol_first_stderr: Floats | None = None
    sobol_total_stderr: Floats | None = None
    grid_error: Floats | None = None
    """What the grid and the step leave in the mean or the standard deviation, whichever is more."""
    total_error: Floats | None = None
    """A 95% bound on the error of both, with that of the sampling or the expansion."""


def statistics_of(observable: Observable) -> dict[str, Floats]:
    """The statistics that the observable has, by name."""
    return {name: values for name, values in vars(observable).items() if values is not None}


def axes_of(statistic: str) -> tuple[str, ...]:
    """The names of the axes of an observable's `statistic`."""
    if statistic.startswith("sobol"):
        return "t", "input"
    return ("t", "quantile") if statistic == "quantiles" else ("t",)


@dataclass(frozen=True, eq=False)
class Levels:
    """MLMC's grids, from the case's own down: the cells of each, and the samples of its term."""

    cells: Ints
    samples: Ints


@dataclass(frozen=True, eq=False)
class SampleHistory:
    """From each `time` on, FM3C follows `count` samples."""

    time: Floats
    count: Ints


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Statistics of f over the random inputs, indexed by t and then by those of the axes that it has."""

    t: Floats
    x: Floats | None = None
    x1: Floats | None = None
    x2: Floats | None = None
    w: Floats | None = None
    w1: Floats | None = None
    w2: Floats | None = None
    w_weights: Floats | None = None
    """What each centre of `w` stands for in an integral, if not simply the cells' width. Likewise the next two."""
    w1_weights: Floats | None = None
    w2_weights: Floats | None = None
    mean: Floats | None = None
    """None, as is `variance`, if only the moments were stored."""
    variance: Floats | None = None
    stderr: Floats | None = None
    """The standard error of `mean`; None unless the method samples."""
    error: Floats | None = None
    """From a quadrature: the size of the last terms of f's expansion."""
    grid_error: Floats | None = None
    """What the grid and the step leave in `mean` at each output, as an L1 norm relative to that of `mean`."""
    total_error: Floats | None = None
    """A 95% bound in that norm, with the error of the sampling or the expansion. Infinite if none was found."""
    density: Field | None = None
    """The integral of f over the velocities."""
    momentum: Field | None = None
    """The integral of w f over the velocities. With two velocities, its last axis is the component."""
    marginal: Field | None = None
    """The integral of f over space."""
    samples: Ints
    """Solves active at each output; for Galerkin, the modes."""
    mass_error: Floats
    """The largest |mass - 1| among those solves."""
    f_min: Floats
    """The least value of f among those solves."""
    observables: dict[str, Observable]
    input: tuple[str, ...] = ()
    """The random inputs, in the case's order."""
    quantile: Floats | None = None
    """The probabilities of the observables' quantiles."""
    sample_history: SampleHistory | None
    levels: Levels | None = None
    coefficients: Floats | None = None
    """Galerkin's expansion, indexed as `mean` with the mode after t."""
    basis: Basis | None = None
    case: str
    """The case as TOML, with its defaults filled in."""
    warnings: tuple[str, ...]
    attrs: dict[str, str | int | float]
    """How it was computed: versions, ranks, wall time, linear solver and HDF5 driver."""

    def evaluate(self, /, **inputs: ArrayLike) -> Floats:
        """f at these values of the random inputs, from Galerkin's expansion: `result.evaluate(theta=0.3)`.

        Arrays broadcast against each other, and their shape comes before that of `mean`.
        """
        if self.coefficients is None or self.basis is None or self.mean is None:
            raise InputError("evaluate: this result has no expansion; the methods galerkin and mm-galerkin give one")
        names = self.basis.inputs
        if set(inputs) != set(names):
            raise InputError(f"evaluate: expected a value for each of {list(names)}, found {list(inputs)}")
        try:
            values = np.broadcast_arrays(
                *(np.asarray(inputs[name]).astype(float, casting="same_kind") for name in names)
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"evaluate: expected real numbers, or arrays of them that broadcast ({error})") from None
        for name, value, (low, high) in zip(names, values, self.basis.support, strict=True):
            is_possible = np.isfinite(value) & (low <= value) & (value <= high)
            if not is_possible.all():
                raise InputError(
                    f"evaluate: {name} = {value[~is_possible][0]:g} is outside its law, from {low:g} to {high:g}"
                )
        shape = values[0].shape if names else ()
        basis = self.basis.at(
            {name: value.ravel() for name, value in zip(names, values, strict=True)}, math.prod(shape)
        )
        return np.tensordot(basis, self.coefficients, axes=(1, 1)).reshape(*shape, *self.mean.shape)

    def __repr__(self) -> str:
        shape = tuple(map(len, (self.t, *grid_of(self).values())))
        return f"<Result of shape {shape} to t = {self.t[-1]:g}, from {self.samples[0]} solves>"


def grid_of(result: Result) -> dict[str, Floats]:
    """The cell centres along each axis of f, by name."""
    return {name: axis for name in SPACE_AXES + VELOCITY_AXES if (axis := getattr(result, name)) is not None}


def weights_of(result: Result) -> Iterator[tuple[str, Floats, tuple[str, ...]]]:
    """The path in a file, the values and the axis of each velocity's quadrature weights, where they are not equal."""
    for path, axis in WEIGHTS.items():
        if (values := getattr(result, path)) is not None:
            yield path, values, (axis,)


def fields_of(result: Result) -> Iterator[tuple[str, Floats, tuple[str, ...]]]:
    """The path in a file, the values and the axes after t, of each statistic of f and of its moments."""
    grid = tuple(grid_of(result))
    space, velocity = (tuple(name for name in grid if name in kind) for kind in (SPACE_AXES, VELOCITY_AXES))
    axes = {"": grid, "density/": space, "momentum/": space + ("component",) * ("w2" in grid), "marginal/": velocity}
    for folder, owner in {"": result, **{f"{name}/": getattr(result, name) for name in MOMENTS}}.items():
        for statistic in STATISTICS:
            if (values := getattr(owner, statistic, None)) is not None:
                yield folder + statistic, values, axes[folder]


def series_of(result: Result) -> Iterator[tuple[str, Floats, tuple[str, ...]]]:
    """The path in a file, the values and the axes after t, of the checks and of each statistic of an observable."""
    for name in ("samples", "mass_error", "f_min", *WHOLE_ERRORS):
        if (values := getattr(result, name)) is not None:
            yield name, values, ()
    for name, observable in result.observables.items():
        for statistic, values in statistics_of(observable).items():
            yield f"observables/{name}/{statistic}", values, axes_of(statistic)[1:]


def labels_of(result: Result) -> dict[str, list[Any]]:
    """The labels along those axes of a result that are not part of the grid."""
    return {
        "input": list(result.input),
        "quantile": [] if result.quantile is None else result.quantile.tolist(),
        "component": [1, 2] if result.momentum and result.w2 is not None else [],
    }


def check_shapes(result: Result) -> None:
    """Raise ValueError unless every array holds numbers, and is as long as each of its axes."""
    lengths = {name: len(axis) for name, axis in ({"t": result.t} | grid_of(result) | labels_of(result)).items()}
    in_time = [(path, values, ("t", *axes)) for path, values, axes in (*fields_of(result), *series_of(result))]
    for path, values, axes in (*weights_of(result), *in_time):
        name = path.removeprefix("observables/")
        if (
            values.shape != tuple(lengths.get(axis) for axis in axes)
            or not values.size
            or values.dtype.kind not in "fi"
        ):
            raise ValueError(f"{name} is not an array of numbers over {', '.join(axes)}")
