"""One sample's space, decomposed into a patch for each of some ranks. Every rank has all velocities."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol, TypeAlias

from ..arrays import Floats

Shape: TypeAlias = tuple[int, int]
Patch: TypeAlias = tuple[slice, slice]
WHOLE: Patch = (slice(None), slice(None))
# The rows beyond its own that a patch needs in order to move by WENO.
HALO = 5


class Block(NamedTuple):
    """A stretch of a vector: `width` values for each cell of a space of this shape, or just once if it is (0, 0)."""

    rows: int
    columns: int
    width: int


Layout: TypeAlias = tuple[Block, ...]


def size_of(layout: Layout) -> int:
    """The length of a vector with this layout, on all ranks together."""
    return sum(max(rows * columns, 1) * width for rows, columns, width in layout)


def cells_in(patch: Patch) -> int:
    return math.prod(own.stop - own.start for own in patch)


def effort(shape: Shape, parts: Shape) -> int:
    """The cells of the largest patch, with its halo."""
    return math.prod(-(-cells // count) + HALO for cells, count in zip(shape, parts, strict=True))


@dataclass(frozen=True)
class Decomposition:
    """A space split over `ranks`, as the rank at this `position` among them has it."""

    ranks: int = 1
    position: int = 0

    def parts(self, shape: Shape) -> Shape | None:
        """How many patches lie along each axis. None if there is no way to give every rank a cell."""
        ways = [
            (rows, self.ranks // rows) for rows in range(min(self.ranks, shape[0]), 0, -1) if self.ranks % rows == 0
        ]
        return min((way for way in ways if way[1] <= shape[1]), key=lambda way: effort(shape, way), default=None)

    def edges(self, shape: Shape) -> list[list[int]]:
        """The first cell of each patch and the end of the last, along each axis."""
        parts = self.parts(shape)
        assert parts
        return [[cells * k // count for k in range(count + 1)] for cells, count in zip(shape, parts, strict=True)]

    def patches(self, shape: Shape) -> list[Patch]:
        """The patch of each rank, by its position."""
        rows, columns = (list(map(slice, edges, edges[1:])) for edges in self.edges(shape))
        return [(some_rows, some_columns) for some_rows in rows for some_columns in columns]

    @cache  # noqa: B019 (there are few, and every batch asks)
    def patch(self, shape: Shape) -> Patch:
        return self.patches(shape)[self.position]

    def stretches(self, layout: Layout) -> Iterator[tuple[slice, slice, bool]]:
        """Where each part of this rank's vector lies in it and in the whole one, and whether all ranks have it."""
        own = offset = 0
        for block in layout:
            for start, stop in self._runs(block):
                length = (stop - start) * block.width
                first = offset + start * block.width
                yield slice(own, own := own + length), slice(first, first + length), not block.rows
            offset += size_of((block,))

    def _runs(self, block: Block) -> list[tuple[int, int]]:
        if not block.rows:
            return [(0, 1)]
        rows, columns = self.patch((block.rows, block.columns))
        if columns.stop - columns.start == block.columns:
            return [(rows.start * block.columns, rows.stop * block.columns)]
        starts = (row * block.columns for row in range(rows.start, rows.stop))
        return [(start + columns.start, start + columns.stop) for start in starts]


class SpatialCommunicator(Protocol):
    """The ranks of a split. All of them must make the same calls."""

    split: Decomposition

    def sum(self, values: Floats) -> Floats:
        """Sum over the ranks in place. `max` does likewise."""

    def max(self, values: Floats) -> Floats: ...

    def gather(self, values: Floats, shape: Shape) -> Floats:
        """From each rank's values[k, its cells, width] to [k, row, column, width] for all of space."""

    def exchange(self, send_buffers: Mapping[int, Floats], receive_buffers: Mapping[int, Floats]) -> Callable[[], None]:
        """Start to send contiguous arrays to the ranks at these positions, and to fill others. The result waits."""


class _OneRank:
    """The `SpatialCommunicator` of a sample that is not split."""

    split = Decomposition()

    def sum(self, values: Floats) -> Floats:
        return values

    max = sum

    def gather(self, values: Floats, shape: Shape) -> Floats:
        return values.reshape(len(values), *shape, -1)

    def exchange(self, send_buffers: Mapping[int, Floats], receive_buffers: Mapping[int, Floats]) -> Callable[[], None]:
        return lambda: None


ONE_RANK: SpatialCommunicator = _OneRank()
