"""A result in memory. Its fields carry the names that they have in the file."""

from dataclasses import dataclass

from ..arrays import Floats, Ints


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
    """The standard error of `mean`; None for collocation."""
    samples: Ints
    """Solves active at each output."""
    mass_error: Floats
    """The largest |mass - 1| among them."""
    f_min: Floats
    """The least value of f among them."""
    observables: dict[str, Observable]
    sample_history: SampleHistory | None
    case: str
    """The case as TOML, with its defaults filled in."""
    warnings: tuple[str, ...]
    attrs: dict[str, str | int | float]
    """How it was computed: versions, ranks, wall time, linear solver and HDF5 driver."""

    def __repr__(self) -> str:
        return f"<Result of shape {self.mean.shape} to t = {self.t[-1]:g}, from {self.samples[0]} solves>"
