"""Free flight on a patch: df/dt + w . grad_x f = 0, one axis after the other, since the two shifts commute."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice

import numpy as np

from ...arrays import Floats, Ints, chunks
from ...grid import Grid
from ...grid.decomposition import SpatialCommunicator
from ..kernels.window import pack_rows, scratch_for, shift_rows
from ..state import State
from .routes import Route, plan_route

# Values of w1 are taken in groups of about this many cells. They stay in cache for both axes, and bound the messages.
_CELLS_IN_A_GROUP = 2**17
_GROUPS_AHEAD = 2


class _Shifter:
    """Along one axis."""

    def __init__(
        self, grid: Grid, direction: int, groups: list[Ints], inner: int, spatial: SpatialCommunicator
    ) -> None:
        self._axis, w = grid.directions[direction]
        self._speeds, self._scale = w.centres / self._axis.spacing, 1 / grid.volume
        self._groups, self._spatial = groups, spatial
        edges, position = spatial.split.edges(grid.x_shape), spatial.split.position
        self._edges, columns = edges[direction], len(edges[1]) - 1
        self._own = divmod(position, columns)[direction]
        apart = (columns, 1)[direction]
        self._neighbours = [position + (part - self._own) * apart for part in range(len(self._edges) - 1)]
        self._scratch = scratch_for(self._edges[self._own + 1] - self._edges[self._own], inner)
        self._routes = lru_cache(maxsize=4)(self._plan)

    def begin(self, f: Floats, group: int, duration: float, inflow: Floats | None) -> Callable[[], None]:
        """Send off the rows of f[speed, line, row, inner], given inflow[end, speed, line, inner]. The result shifts."""
        route = self._routes(duration)[group]
        extras = np.empty((route.extras, f.shape[1], f.shape[3]))
        send_buffers, receive_buffers = (
            {},
            {self._neighbours[part]: extras[place] for part, place in route.received.items()},
        )
        for part, (speeds, rows) in route.sent.items():
            if part == self._own:
                send_buffer = receive_buffers.pop(self._neighbours[part])
            else:
                send_buffer = send_buffers[self._neighbours[part]] = np.empty((len(rows), *extras.shape[1:]))
            pack_rows(f, speeds, rows, send_buffer)
        wait = self._spatial.exchange(send_buffers, receive_buffers)
        if inflow is not None:
            extras[route.extras - len(route.inflow[0]) :] = inflow[route.inflow]

        def shift() -> None:
            wait()
            shift_rows(f, route.windows, extras, self._scale, self._scratch)

        return shift

    def _plan(self, duration: float) -> list[Route]:
        shifts = self._speeds * duration
        return [plan_route(self._axis, shifts, speeds, self._edges, self._own) for speeds in self._groups]


class PatchTransport:
    def __init__(self, grid: Grid, samples: int, spatial: SpatialCommunicator) -> None:
        self._grid, self._samples, self._patch = grid, samples, spatial.split.patch(grid.x_shape)
        self._rows, self._columns = (own.stop - own.start for own in self._patch)
        speeds = grid.w.cells
        pairs = max(1, _CELLS_IN_A_GROUP * spatial.split.ranks * speeds // (2 * samples * grid.cells))
        self._groups = [
            np.union1d(half, speeds - 1 - np.array(half)) for half in chunks(range((speeds + 1) // 2), pairs)
        ]
        self._first = _Shifter(grid, 0, self._groups, self._columns, spatial) if grid.x else None
        self._second = _Shifter(grid, 1, [np.arange(grid.w_cells // speeds)], 1, spatial) if grid.x2 else None

    def move(self, state: State, start: float, duration: float, then: Callable[[Ints], None] | None = None) -> None:
        """`then` gets each group of indices of w1 as soon as it has moved."""
        f, inflow = state.f, state.inflow
        entering: list[Floats | None] = [None, None]
        if inflow:
            state.auxiliary[-1] -= f.sum(axis=0)
            for direction in range(len(self._grid.space)):
                entering[direction] = inflow.table(
                    self._grid, self._patch, direction, self._samples, start + duration / 2
                )
        for group in self._along_x1(f, duration, entering[0]):
            self._along_x2(f, group, duration, entering[1])
            if then:
                then(group)
        if inflow:
            state.auxiliary[-1] += f.sum(axis=0)

    def _along_x1(self, f: Floats, duration: float, inflow: Floats | None) -> Iterator[Ints]:
        """Yields each group once it has moved. Messages leave some groups ahead, so that ranks seldom wait."""
        if not self._first:
            yield from self._groups
            return
        f = f.reshape(self._grid.w.cells, -1, self._rows, self._columns)
        inflow = None if inflow is None else inflow.reshape(2, len(f), -1, self._columns)
        begun = (self._first.begin(f, number, duration, inflow) for number in range(len(self._groups)))
        shifts = deque(islice(begun, _GROUPS_AHEAD))
        for group in self._groups:
            shifts.extend(islice(begun, 1))
            shifts.popleft()()
            yield group

    def _along_x2(self, f: Floats, group: Ints, duration: float, inflow: Floats | None) -> None:
        if self._second:
            f = f.reshape(self._grid.w.cells, -1, self._samples * self._rows, self._columns, 1)
            for row in group:
                entering = None if inflow is None else inflow.reshape(2, *f.shape[:3], 1)[:, row]
                self._second.begin(f[row], 0, duration, entering)()
