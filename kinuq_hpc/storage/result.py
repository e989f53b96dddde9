"""A result in memory. Its fields carry the names that they have in the file."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..errors import InputError
from ..polynomials import Basis


@dataclass(frozen=True, eq=False)
class Observable:
    """Statistics of one integral of f, at each output time."""

    mean: Floats
    variance: Floats
    stderr: Floats | None


@dataclass(frozen=True, eq=False)
class SampleHistory:
    """From each `time` on, FM3C follows `count` samples."""

    time: Floats
    count: Ints


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Statistics of f over the random inputs, indexed (t, x, w), or (t, w) where `x` is None."""

    t: Floats
    x: Floats | None
    w: Floats
    mean: Floats
    variance: Floats
    stderr: Floats | None
    """The standard error of `mean`; None unless the method samples."""
    samples: Ints
    """Solves active at each output; for Galerkin, the modes."""
    mass_error: Floats
    """The largest |mass - 1| among them."""
    f_min: Floats
    """The least value of f among them."""
    observables: dict[str, Observable]
    sample_history: SampleHistory | None
    coefficients: Floats | None = None
    """Galerkin's, indexed as `mean` with the mode after t."""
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
        if self.coefficients is None or self.basis is None:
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
        return f"<Result of shape {self.mean.shape} to t = {self.t[-1]:g}, from {self.samples[0]} solves>"
