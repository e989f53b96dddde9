"""Transport on a rank's patch of space, in Python. The axes take turns, since their shifts commute.

Where the rows come from that arrive in a patch during one shift along an axis.

Followed backwards, a row may lie in the patch itself, in any other however far, round a periodic end, mirrored in
a wall with its speed reversed, or outside. So a step of any size needs one exchange.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints, chunks
from ...grid import REFLECTING, Axis, Grid
from ...grid.decomposition import SpatialCommunicator
from ..batch import Batch
from ..kernels.stencils import Stencil
from ..kernels.window import Windows, pack_rows, scratch_for, shift_rows
from ..timeline import Segment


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
    has_left: Flags


def plan_route(axis: Axis, shifts: Floats, speeds: Ints, edges: list[int], own: int, reach: int) -> Route:
    """`shifts` has the cells that each speed moves; `edges` those of the parts; and `reach` is the stencil's."""
    whole, outside = np.floor(shifts[speeds]).astype(np.int64), len(edges) - 1
    sent = {}
    for part in range(outside):
        theirs = _origins(axis, shifts, speeds, whole, edges, part, reach)
        if (wanted := theirs.is_extra & (theirs.part == own)).any():
            sent[part] = theirs.speed[wanted], theirs.row[wanted] - edges[own]
        if part == own:
            ours = theirs

    senders = ours.part[ours.is_extra]
    sources = ours.row - edges[own]
    sources[ours.is_extra] = ~np.argsort(np.argsort(senders, kind="stable"))
    bounds = np.searchsorted(np.sort(senders), np.arange(outside + 1)).tolist()
    received = {part: slice(*bounds[part : part + 2]) for part in range(outside) if bounds[part] < bounds[part + 1]}
    enters = ours.part == outside
    first = (~enters).argmax(axis=1)
    inside = np.column_stack([first, first + (~enters).sum(axis=1)])
    beyond = ours.has_left.sum(axis=1) * np.sign(shifts[speeds]).astype(np.int64)
    windows = Windows(speeds, shifts[speeds] - whole, sources, inside, beyond)
    return Route(windows, sent, received, (np.sign(ours.row[enters]), ours.speed[enters]), len(senders))


def _origins(
    axis: Axis, shifts: Floats, speeds: Ints, whole: Ints, edges: list[int], part: int, reach: int
) -> _Origins:
    cells, (low, high) = axis.cells, (end == REFLECTING for end in axis.ends)
    row = np.arange(edges[part] - reach - 1, edges[part + 1] + reach) - whole[:, None]
    if axis.is_periodic or (low and high):
        row %= axis.period
    is_mirrored = (low & (row < 0)) | (high & (row >= cells))
    row = np.where(is_mirrored, np.where(row < 0, -1, 2 * cells - 1) - row, row)
    speed = np.where(is_mirrored, len(shifts) - 1 - speeds[:, None], speeds[:, None])
    enters = np.where(shifts[speed] > 0, row < 0, row >= cells)
    has_left = ((row < 0) | (row >= cells)) & ~enters
    row = row.clip(0, cells - 1)  # where agents leave, the last cell stands for those beyond it
    owner = np.where(enters, len(edges) - 1, np.searchsorted(edges, row, side="right") - 1)
    return _Origins(speed, row, owner, (owner != part) | (speed != speeds[:, None]), has_left)


# Values of w1 are taken in groups of about this many cells. They stay in cache for both axes, and bound the messages.
_CELLS_IN_A_GROUP = 2**17
_GROUPS_AHEAD = 2
# Every batch takes the same steps, so routes are kept: those of one step at least, and more up to about this many rows.
_ROUTES_OF_A_STEP, _ROWS_KEPT = 8, 2**19
_ONE_SLAB = np.zeros(1, np.int64)


class _AxisShift:
    """The shift along one axis, for each of some `groups` of speeds. A row holds `inner` values."""

    def __init__(
        self, grid: Grid, stencil: Stencil, direction: int, groups: list[Ints], inner: int, spatial: SpatialCommunicator
    ) -> None:
        self._axis, self._speeds, self._stencil = grid.directions[direction][0], grid.speeds(direction), stencil
        self._groups, self._spatial = groups, spatial
        edges, position = spatial.split.edges(grid.x_shape), spatial.split.position
        self._edges, columns = edges[direction], len(edges[1]) - 1
        self._own = divmod(position, columns)[direction]
        apart = (columns, 1)[direction]
        self._neighbours = [position + (part - self._own) * apart for part in range(len(self._edges) - 1)]
        rows = self._edges[self._own + 1] - self._edges[self._own]
        self._scratch = scratch_for(rows, inner, stencil)
        kept = _ROWS_KEPT // (len(self._speeds) * (rows + 2 * stencil.reach))
        self._routes = lru_cache(maxsize=max(_ROUTES_OF_A_STEP, kept))(self._plan)

    def begin(
        self, f: Floats, slabs: Ints, group: int, duration: float, inflow: Floats | None
    ) -> Callable[[Floats], None]:
        """Send off rows of some slabs of f[slab, speed, line, row, inner], with inflow[end, slab, speed, line, inner].

        The function returned waits for the neighbours' rows, and shifts f into its argument, which may be f.
        """
        route = self._routes(duration)[group]
        extras = np.empty((route.extras, len(slabs), f.shape[2], f.shape[4]))
        to_send, to_receive = {}, {self._neighbours[part]: extras[place] for part, place in route.received.items()}
        for part, (speeds, rows) in route.sent.items():
            if part == self._own:
                buffer = to_receive.pop(self._neighbours[part])
            else:
                buffer = to_send[self._neighbours[part]] = np.empty((len(rows), *extras.shape[1:]))
            pack_rows(f, slabs, speeds, rows, buffer)
        wait = self._spatial.exchange(to_send, to_receive)
        if inflow is not None:
            ends, speeds = route.inflow
            extras[route.extras - len(ends) :] = inflow[ends[:, None], slabs, speeds[:, None]]

        def shift(target: Floats) -> None:
            wait()
            shift_rows(f, slabs, route.windows, extras, self._stencil, self._scratch, target)

        return shift

    def _plan(self, duration: float) -> list[Route]:
        shifts = self._speeds * duration
        return [
            plan_route(self._axis, shifts, speeds, self._edges, self._own, self._stencil.reach)
            for speeds in self._groups
        ]


class PatchTransport:
    """For batches of this many samples. It is collective over `spatial`.

    Before a collision step, `on_arrival` gets f and each group of indices of w1 while these are still in cache.
    """

    def __init__(
        self,
        grid: Grid,
        stencil: Stencil,
        samples: int,
        spatial: SpatialCommunicator,
        on_arrival: Callable[[Floats, Ints], None] | None = None,
    ) -> None:
        speeds = grid.w.cells
        self._grid, self._samples, self._on_arrival = grid, samples, on_arrival
        self._rows, self._columns = (own.stop - own.start for own in spatial.split.patch(grid.x_shape))
        pairs = max(1, _CELLS_IN_A_GROUP * spatial.split.ranks * speeds // (2 * samples * grid.cells))
        # A wall turns a speed into its reverse, so a group holds both.
        halves = chunks(range((speeds + 1) // 2), pairs)
        self._groups = [np.union1d(half, speeds - 1 - np.array(half)) for half in halves]
        self._first = _AxisShift(grid, stencil, 0, self._groups, self._columns, spatial) if grid.x else None
        self._second = (
            _AxisShift(grid, stencil, 1, [np.arange(grid.w_cells // speeds)], 1, spatial) if grid.x2 else None
        )

    def operator(self, batch: Batch, steps: Segment) -> Callable[[Floats, int, float, Floats], None]:
        return partial(self._advect, batch, steps.transport_times().tolist())

    def _advect(self, batch: Batch, times: list[float], f: Floats, step: int, duration: float, target: Floats) -> None:
        entering: list[Floats | None] = [None, None]
        if batch.inflow:
            batch.auxiliary[-1] -= f.sum(axis=0)
            for direction in range(len(self._grid.space)):
                entering[direction] = batch.inflow.table(direction, times[step])
        for group in self._along_x1(f, duration, entering[0], target):
            self._along_x2(target, group, duration, entering[1])
            if self._on_arrival and step < len(times) - 1:
                self._on_arrival(target, group)
        if batch.inflow:
            batch.auxiliary[-1] += target.sum(axis=0)

    def _along_x1(self, f: Floats, duration: float, inflow: Floats | None, target: Floats) -> Iterator[Ints]:
        """Yields each group once it has moved. Messages leave some groups ahead, so that ranks seldom wait."""
        if not self._first:
            np.copyto(target, f)
            yield from self._groups
            return
        f = f.reshape(1, self._grid.w.cells, -1, self._rows, self._columns)
        inflow = None if inflow is None else inflow.reshape(2, *f.shape[:3], self._columns)
        begun = (self._first.begin(f, _ONE_SLAB, number, duration, inflow) for number in range(len(self._groups)))
        shifts = deque(islice(begun, _GROUPS_AHEAD))
        for group in self._groups:
            shifts.extend(islice(begun, 1))
            shifts.popleft()(target.reshape(f.shape))
            yield group

    def _along_x2(self, f: Floats, group: Ints, duration: float, inflow: Floats | None) -> None:
        if self._second:
            f = f.reshape(self._grid.w.cells, -1, self._samples * self._rows, self._columns, 1)
            inflow = None if inflow is None else inflow.reshape(2, *f.shape[:3], 1)
            self._second.begin(f, group, 0, duration, inflow)(f)
