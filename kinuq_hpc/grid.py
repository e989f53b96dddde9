"""The cell-centred, uniform phase-space grid."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats


@dataclass(frozen=True)
class Axis:
    min: float
    max: float
    cells: int

    @property
    def length(self) -> float:
        return self.max - self.min

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @property
    def centres(self) -> Floats:
        # Counted from the middle, so that a symmetric axis is symmetric to the last bit.
        return (self.min + self.max) / 2 + (np.arange(self.cells) - (self.cells - 1) / 2) * self.spacing


@dataclass(frozen=True)
class Grid:
    """`x` is periodic, or None for a homogeneous problem. Nothing flows through the ends of `w`."""

    w: Axis
    x: Axis | None = None

    @property
    def axes(self) -> dict[str, Axis]:
        """The axes in the order of the result file."""
        return {"x": self.x, "w": self.w} if self.x else {"w": self.w}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes.values())

    @property
    def x_cells(self) -> int:
        return self.x.cells if self.x else 1

    @property
    def cells(self) -> int:
        return self.x_cells * self.w.cells

    @property
    def volume(self) -> float:
        return self.w.length * (self.x.length if self.x else 1.0)

    @property
    def coordinates(self) -> dict[str, Floats]:
        """Cell centres, shaped to broadcast against a batch's f[w, sample, x]."""
        w = {"w": self.w.centres[:, None, None]}
        return w | {"x": self.x.centres[None, None, :]} if self.x else w

    def integrate(self, values: Floats) -> Floats:
        """The integral for each sample of values[w, sample, x]. An axis of length 1 is constant."""
        along_w = values[:, :, 0] if values.shape[2] == 1 else values.mean(axis=2)
        return np.asarray(self.volume * along_w.mean(axis=0))
