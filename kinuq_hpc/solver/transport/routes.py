"""Where the rows come from that arrive in a patch during one shift along an axis.

Followed backwards, a row may lie in the patch itself, in any other however far, round a periodic end, mirrored in
a wall with its speed reversed, or outside. So a step of any size needs one exchange.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...grid import REFLECTING, Axis
from ...grid.decomposition import HALO
from ..kernels.window import BEFORE, Windows


@dataclass(frozen=True)
class Route:
    """For some speeds, among which is each one's reverse. Parts are the patches along the axis."""

    windows: Windows
    sent: dict[int, tuple[Ints, Ints]]  # to each part, these speeds at these rows of our own
    received: dict[int, slice]  # from each part, these of the extras
    inflow: tuple[Ints, Ints]  # the last of the extras: their ends and speeds
    extras: int


class _Origins(NamedTuple):
    """Indexed as the windows."""

    speed: Ints
    row: Ints
    part: Ints  # one past the last for inflow
    is_extra: Flags


def plan_route(axis: Axis, shifts: Floats, speeds: Ints, edges: list[int], own: int) -> Route:
    """`shifts` has the cells that each speed moves; `edges` those of the parts."""
    whole, outside = np.floor(shifts[speeds]).astype(np.int64), len(edges) - 1
    sent = {}
    for part in range(outside):
        theirs = _origins(axis, shifts, speeds, whole, edges, part)
        if (wanted := theirs.is_extra & (theirs.part == own)).any():
            sent[part] = theirs.speed[wanted], theirs.row[wanted] - edges[own]

    ours = _origins(axis, shifts, speeds, whole, edges, own)
    senders = ours.part[ours.is_extra]
    sources = ours.row - edges[own]
    sources[ours.is_extra] = ~np.argsort(np.argsort(senders, kind="stable"))
    bounds = np.searchsorted(np.sort(senders), np.arange(outside + 1)).tolist()
    received = {part: slice(*bounds[part : part + 2]) for part in range(outside) if bounds[part] < bounds[part + 1]}
    enters, rows = ours.part == outside, edges[own + 1] - edges[own]
    runs = np.clip(whole[:, None] + BEFORE + np.array([0, rows]), 0, rows + HALO)
    windows = Windows(speeds, shifts[speeds] - whole, sources, enters.astype(float), enters.any(axis=1), runs)
    return Route(windows, sent, received, (np.sign(ours.row[enters]), ours.speed[enters]), len(senders))


def _origins(axis: Axis, shifts: Floats, speeds: Ints, whole: Ints, edges: list[int], part: int) -> _Origins:
    cells, (low, high) = axis.cells, (end == REFLECTING for end in axis.ends)
    row = np.arange(edges[part] - BEFORE, edges[part + 1] + HALO - BEFORE) - whole[:, None]
    if axis.is_periodic or (low and high):
        row %= axis.period
    is_mirrored = (low & (row < 0)) | (high & (row >= cells))
    row = np.where(is_mirrored, np.where(row < 0, -1, 2 * cells - 1) - row, row)
    speed = np.where(is_mirrored, len(shifts) - 1 - speeds[:, None], speeds[:, None])
    enters = np.where(shifts[speed] > 0, row < 0, row >= cells)
    row = row.clip(0, cells - 1)  # where agents leave, the last cell stands for those beyond it
    owner = np.where(enters, len(edges) - 1, np.searchsorted(edges, row, side="right") - 1)
    return _Origins(speed, row, owner, (owner != part) | (speed != speeds[:, None]))
