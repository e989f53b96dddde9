"""An axis of w whose outer cells may hold their agents on the end itself. See `solver.nodes`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from .axes import Axis, Grid

# The outer cells that share out the agents near a node on an end.
_POOLED = 3


def near_ends(axis: Axis, distances: Floats) -> Floats:
    """The w[end, distance] that lie this far inside the lower and the upper end."""
    return np.stack([axis.min + distances, axis.max - distances])


def least_distance(axis: Axis) -> float:
    """How near an end coefficients are taken. On it w log(w) is not finite, and much nearer 1 - w^2 has no digits."""
    return min(1e-10 * max(axis.length, axis.extent), 1e-6 * axis.length)


@dataclass(frozen=True)
class NodalAxis(Axis):
    """The same cells, of which the first and the last have their *node* on the end if `on_ends` says so.

    A node is where a cell's agents are taken to be, and `centres` gives the nodes. Jumps between nodes are measured
    in a coordinate y whose slope goes as the distance from each end to minus its entry in `powers`.
    """

    on_ends: tuple[bool, bool] = (True, True)
    powers: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def centres(self) -> Floats:
        nodes, outer = on_centres(self).centres.copy(), near_ends(self, np.array(least_distance(self)))
        nodes[[0, -1]] = np.where(self.on_ends, outer, nodes[[0, -1]])
        return nodes

    @cached_property
    def edges(self) -> Floats:
        return on_centres(self).edges

    @cached_property
    def to_outer_cells(self) -> Floats:
        upper = (self.centres - self.centres[0]) / (self.centres[-1] - self.centres[0])
        return np.stack([1 - upper, upper])

    def stretch(self, w: Floats) -> tuple[Floats, Floats]:
        """The slope y' of the coordinate in which jumps are measured, and y'' / y'."""
        (low, high), below, above = self.powers, w - self.min, self.max - w
        return (below / self.length) ** -low * (above / self.length) ** -high, high / above - low / below

    @cached_property
    def per_jump(self) -> Floats:
        """The width of a cell over the length of a jump out of it, up and then down through each face, as [2, face]."""
        nodes, in_cells = self.centres, self.stretch(on_centres(self).centres)[0]
        jumps = np.diff(nodes) * self.stretch((nodes[:-1] + nodes[1:]) / 2)[0]
        return np.asarray(np.stack([in_cells[:-1], in_cells[1:]]) * (self.spacing / jumps))


def on_centres(axis: Axis) -> Axis:
    """The axis with every node in the middle of its cell."""
    return Axis(axis.min, axis.max, axis.cells, axis.ends)


def pooled(values: Floats, grid: Grid) -> Floats:
    """values[..., w] or [..., w1, w2], evened out over the cells beside each node on an end.

    Two grids share the agents there among those cells differently, however fine they are.
    """
    values = values.copy()
    for number, axis in enumerate(grid.velocity.values(), start=-len(grid.velocity)):
        for cells, is_on_end in zip((np.s_[:_POOLED], np.s_[-_POOLED:]), ends_with_nodes(axis), strict=True):
            if is_on_end and axis.cells >= 4 * _POOLED:  # fewer would leave too little to compare
                outer = np.moveaxis(values, number, 0)[cells]
                outer[:] = outer.mean(axis=0)
    return values


def beside_nodes(values: Floats, grid: Grid) -> Floats:
    """The same values, but 0 outside the cells that are `pooled` with a node, and on the nodes themselves."""
    is_beside = np.zeros([axis.cells for axis in grid.velocity.values()], bool)
    for number, axis in enumerate(grid.velocity.values()):
        for cells, is_on_end in zip((np.s_[1:_POOLED], np.s_[-_POOLED:-1]), ends_with_nodes(axis), strict=True):
            np.moveaxis(is_beside, number, 0)[cells] |= is_on_end
    return np.asarray(values * is_beside)


def with_nodes_of(other: Grid, grid: Grid) -> Grid | None:
    """The grid with nodes on the same ends as the `other`, which has other cells; or None if that has none."""
    w, *w2 = (
        replace(theirs, cells=own.cells) if isinstance(theirs, NodalAxis) else own
        for own, theirs in zip(grid.velocity.values(), other.velocity.values(), strict=True)
    )
    nodal = replace(grid, w=w, w2=w2[0] if w2 else None)
    return None if nodal == grid else nodal


def ends_with_nodes(axis: Axis) -> tuple[bool, bool]:
    """Whether the lower end has a node on it, and the upper."""
    return axis.on_ends if isinstance(axis, NodalAxis) else (False, False)


def flux_rows(axis: Axis) -> int:
    """The rows of a table of the flux: one for each node of a nodal axis, and otherwise for each face."""
    return axis.cells if isinstance(axis, NodalAxis) else axis.cells - 1
