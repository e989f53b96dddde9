"""The cell-centred phase-space grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints

# What an end of an axis does. Nothing flows through a closed one; the others are for space.
CLOSED, PERIODIC, REFLECTING, INFLOW = "closed", "periodic", "reflecting", "inflow"
VELOCITIES = frozenset({"w", "w1", "w2"})


@dataclass(frozen=True)
class Axis:
    """One coordinate's cells from `min` to `max`, and the only source of their widths, weights and ends."""

    min: float
    max: float
    cells: int
    ends: tuple[str, str] = (CLOSED, CLOSED)

    @property
    def length(self) -> float:
        return self.max - self.min

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @property
    def middle(self) -> float:
        return (self.min + self.max) / 2

    @property
    def extent(self) -> float:
        """The largest absolute value on the axis."""
        return max(abs(self.min), abs(self.max))

    @cached_property
    def centres(self) -> Floats:
        # Counted from the middle, so that a symmetric axis is symmetric to the last bit.
        return self.middle + (np.arange(self.cells) - (self.cells - 1) / 2) * self.spacing

    @cached_property
    def edges(self) -> Floats:
        """The cells' bounds from `min` to `max`, as [cells + 1]."""
        return np.concatenate([[self.min], (self.centres[:-1] + self.centres[1:]) / 2, [self.max]])

    @property
    def faces(self) -> Floats:
        """The edges between two cells, as [cells - 1]."""
        return self.edges[1:-1]

    @cached_property
    def weights(self) -> Floats:
        """The quadrature weight of each centre."""
        return np.full(self.cells, self.spacing)

    @cached_property
    def volumes(self) -> Floats:
        """The solver's state over f, in each cell. Only a `CompactAxis` has any but 1."""
        return np.ones(self.cells)

    @cached_property
    def to_outer_cells(self) -> Floats:
        """The matrix[2, cell] that moves a distribution into the first and last cells, keeping its mass and mean."""
        upper = np.linspace(0, 1, self.cells)
        return np.stack([1 - upper, upper])

    @property
    def is_periodic(self) -> bool:
        return PERIODIC in self.ends

    @property
    def period(self) -> int:
        """The cells of a periodic axis with the same distances: this one, or this one padded to twice its length."""
        return self.cells if self.is_periodic else 2 * self.cells

    def cells_apart(self) -> Ints:
        """The distance between each two cells, as [cell, cell]; on a periodic axis, the shorter way round."""
        apart = np.abs(np.subtract.outer(np.arange(self.cells), np.arange(self.cells)))
        return np.asarray(np.minimum(apart, self.period - apart))


@dataclass(frozen=True)
class Grid:
    """The axes of phase space. Without `x` it is homogeneous; with `w2` planar, and `w` and `x` are called w1 and x1.

    A batch's f is indexed [velocity, sample, position], where the first and the last run over the cells of both
    their axes, in C order.
    """

    w: Axis
    x: Axis | None = None
    w2: Axis | None = None
    x2: Axis | None = None

    def __post_init__(self) -> None:
        closed_in_w = all(axis.ends == (CLOSED, CLOSED) for axis in self.velocity.values())
        if not closed_in_w or any(CLOSED in axis.ends for axis in self.space.values()):
            raise ValueError("the solver takes closed ends for a velocity, and any other for space")

    @property
    def is_planar(self) -> bool:
        return self.w2 is not None

    @cached_property
    def space(self) -> dict[str, Axis]:
        names = ("x1", "x2") if self.w2 else ("x", "")
        return {name: axis for name, axis in zip(names, (self.x, self.x2), strict=True) if axis}

    @cached_property
    def velocity(self) -> dict[str, Axis]:
        return {"w1": self.w, "w2": self.w2} if self.w2 else {"w": self.w}

    @property
    def axes(self) -> dict[str, Axis]:
        """All axes by name, in the order of the result file."""
        return self.space | self.velocity

    @property
    def directions(self) -> list[tuple[Axis, Axis]]:
        """Each axis of space, with the velocity along it."""
        return list(zip(self.space.values(), self.velocity.values(), strict=False))

    def speeds(self, direction: int) -> Floats:
        """How many cells of that axis of space agents cross in unit time, for each cell of the velocity along it."""
        x, w = self.directions[direction]
        return w.centres / x.spacing

    @property
    def crossing_time(self) -> float:
        """The least time in which an agent can cross a cell of space; infinite without space."""
        return min((x.spacing / w.extent for x, w in self.directions), default=math.inf)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes.values())

    @property
    def x_shape(self) -> tuple[int, int]:
        """The cells along x1 and x2. A missing axis counts as one cell."""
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
    def x_volume(self) -> float:
        """The length or area of space; 1 without space."""
        return math.prod(axis.length for axis in self.space.values())

    @cached_property
    def dw(self) -> float:
        """The size of a cell of the velocities."""
        return math.prod(axis.spacing for axis in self.velocity.values())

    @cached_property
    def dx(self) -> float:
        """The size of a cell of space; 1 without space."""
        return math.prod(axis.spacing for axis in self.space.values())

    @cached_property
    def w_weights(self) -> Floats:
        """The quadrature weight of each cell of the velocities."""
        return np.outer(self.w.weights, self.w2.weights).ravel() if self.w2 else self.w.weights

    @cached_property
    def volumes(self) -> Floats:
        """The solver's state over f, in each cell of the velocities."""
        return np.outer(self.w.volumes, self.w2.volumes).ravel() if self.w2 else self.w.volumes

    @cached_property
    def has_volumes(self) -> bool:
        """Whether the solver's state differs from f."""
        return bool((self.volumes != 1).any())

    def point_values(self, state: Floats) -> Floats:
        """The f[velocity, ...] for which the solver has this state, or for a sum of it over space the marginal."""
        return state / self.volumes.reshape(-1, *[1] * (state.ndim - 1)) if self.has_volumes else state

    @cached_property
    def is_periodic(self) -> bool:
        return all(axis.is_periodic for axis in self.space.values())

    @property
    def is_open(self) -> bool:
        """Whether agents enter and leave."""
        return any(INFLOW in axis.ends for axis in self.space.values())

    @property
    def coordinates(self) -> dict[str, Floats]:
        """The cell centres by axis, shaped to broadcast against a batch's f."""
        return self.velocities | self.positions()

    @cached_property
    def velocities(self) -> dict[str, Floats]:
        """The centres of the velocities' cells by axis, as [velocity, 1, 1]."""
        centres = _each_with_each({name: axis.centres for name, axis in self.velocity.items()})
        return {name: values[:, None, None] for name, values in centres.items()}

    def positions(self, patch: tuple[slice, ...] = (slice(None), slice(None))) -> dict[str, Floats]:
        """The centres of a patch's cells by axis, as [1, 1, position]."""
        parts = {name: axis.centres[own] for (name, axis), own in zip(self.space.items(), patch, strict=False)}
        return {name: values[None, None, :] for name, values in _each_with_each(parts).items()}

    def typical_positions(self) -> dict[str, Floats]:
        """Where to judge coefficients that vary in x: all along a line, but only in the middle of a plane."""
        if not self.is_planar:
            return self.positions()
        return {name: np.full((1, 1, 1), axis.middle) for name, axis in self.space.items()}

    def coarser(self, factor: int) -> "Grid":
        """The grid with about 1 / factor of the cells on each axis, but never under four."""
        axes = (self.w, self.x, self.w2, self.x2)
        w, *rest = (axis and replace(axis, cells=max(-(-axis.cells // factor), min(axis.cells, 4))) for axis in axes)
        assert w
        return Grid(w, *rest)

    def integrate(self, values: Floats) -> Floats:
        """The integral over phase space of values[velocity, sample, position]. One position may stand for all."""
        over_x = values[:, :, 0] if values.shape[2] == 1 else values.mean(axis=2)
        return np.asarray(self.x_volume * np.einsum("v,vs->s", self.w_weights, over_x))


def _each_with_each(axes: dict[str, Floats]) -> dict[str, Floats]:
    if len(axes) < 2:
        return axes
    return {name: values.ravel() for name, values in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}
