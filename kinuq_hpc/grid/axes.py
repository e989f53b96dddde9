"""The cell-centred, uniform phase-space grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats

PERIODIC, REFLECTING, INFLOW = "periodic", "reflecting", "inflow"


@dataclass(frozen=True)
class Axis:
    min: float
    max: float
    cells: int
    ends: tuple[str, str] = (PERIODIC, PERIODIC)  # of an axis in space

    @property
    def length(self) -> float:
        return self.max - self.min

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @cached_property
    def centres(self) -> Floats:
        # Counted from the middle, so that a symmetric axis is symmetric to the last bit.
        return (self.min + self.max) / 2 + (np.arange(self.cells) - (self.cells - 1) / 2) * self.spacing

    @property
    def is_periodic(self) -> bool:
        return PERIODIC in self.ends

    @property
    def ring(self) -> int:
        """The cells of a periodic line that has the same distances: itself, or with as many empty cells again."""
        return self.cells if self.is_periodic else 2 * self.cells


@dataclass(frozen=True)
class Grid:
    """Without `x` the problem is homogeneous. With `w2` it is planar, and `w` and `x` are called w1 and x1.

    Nothing flows through the ends of a velocity. A batch's f is indexed [velocity, sample, position], where the
    first and the last run over the cells of both their axes, in C order.
    """

    w: Axis
    x: Axis | None = None
    w2: Axis | None = None
    x2: Axis | None = None

    @property
    def is_planar(self) -> bool:
        return self.w2 is not None

    @property
    def space(self) -> dict[str, Axis]:
        names = ("x1", "x2") if self.w2 else ("x", "")
        return {name: axis for name, axis in zip(names, (self.x, self.x2), strict=True) if axis}

    @property
    def velocity(self) -> dict[str, Axis]:
        return {"w1": self.w, "w2": self.w2} if self.w2 else {"w": self.w}

    @property
    def axes(self) -> dict[str, Axis]:
        """In the order of the result file."""
        return self.space | self.velocity

    @property
    def directions(self) -> list[tuple[Axis, Axis]]:
        """Each axis of space, with the velocity along it."""
        return list(zip(self.space.values(), self.velocity.values(), strict=False))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes.values())

    @property
    def x_shape(self) -> tuple[int, int]:
        """A missing axis counts as one cell."""
        return self.x.cells if self.x else 1, self.x2.cells if self.x2 else 1

    @property
    def x_cells(self) -> int:
        return math.prod(self.x_shape)

    @property
    def w_cells(self) -> int:
        return self.w.cells * (self.w2.cells if self.w2 else 1)

    @property
    def cells(self) -> int:
        return self.x_cells * self.w_cells

    @property
    def volume(self) -> float:
        return math.prod(axis.length for axis in self.axes.values())

    @property
    def dw(self) -> float:
        """The size of a cell of the velocities."""
        return math.prod(axis.spacing for axis in self.velocity.values())

    @property
    def dx(self) -> float:
        return math.prod(axis.spacing for axis in self.space.values())

    @property
    def is_periodic(self) -> bool:
        return all(axis.is_periodic for axis in self.space.values())

    @property
    def is_open(self) -> bool:
        """Whether agents enter and leave."""
        return any(INFLOW in axis.ends for axis in self.space.values())

    @property
    def coordinates(self) -> dict[str, Floats]:
        """Cell centres, shaped to broadcast against a batch's f."""
        return self.velocities | self.positions()

    @property
    def velocities(self) -> dict[str, Floats]:
        centres = _each_with_each({name: axis.centres for name, axis in self.velocity.items()})
        return {name: values[:, None, None] for name, values in centres.items()}

    def positions(self, patch: tuple[slice, ...] = (slice(None), slice(None))) -> dict[str, Floats]:
        parts = {name: axis.centres[own] for (name, axis), own in zip(self.space.items(), patch, strict=False)}
        return {name: values[None, None, :] for name, values in _each_with_each(parts).items()}

    def coarser(self, factor: int) -> "Grid":
        """About 1 / factor of the cells on each axis, but never under four."""
        axes = {name: axis for name, axis in vars(self).items() if axis}
        cells = {name: max(-(-axis.cells // factor), min(axis.cells, 4)) for name, axis in axes.items()}
        return Grid(**{name: replace(axis, cells=cells[name]) for name, axis in axes.items()})

    def integrate(self, values: Floats) -> Floats:
        """The integral for each sample of values[w, sample, x]. An axis of length 1 is constant."""
        along_w = values[:, :, 0] if values.shape[2] == 1 else values.mean(axis=2)
        return np.asarray(self.volume * along_w.mean(axis=0))


def _each_with_each(axes: dict[str, Floats]) -> dict[str, Floats]:
    if len(axes) < 2:
        return axes
    return {name: values.ravel() for name, values in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}
