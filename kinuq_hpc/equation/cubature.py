"""The moments of a function over some cells, by adaptive cubature that closes in on jumps and narrow peaks.

Boole's rule takes five evenly spaced nodes along each axis of a box, ends included, so no jump can lie outside them.
Their third and fourth differences say whether the box is smooth. A rough box is halved along its roughest axis while
there are few, which finds a peak. An edge through the plane makes ever more, so they are then replaced by lines across
it, on which the jump is found to eight digits. The moments thus follow an edge continuously as it moves.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Flags, Floats, Ints, slices
from ..grid.cardinal import POWERS

# From cells[box], and for each axis offsets[..., box] from their centres in cell widths, to values[..., box].
Integrand: TypeAlias = Callable[[Ints, Sequence[Floats]], Floats]

NODES, _WEIGHTS = np.linspace(-0.5, 0.5, 5), np.array([7, 32, 12, 32, 7]) / 90
# Nodes stay this close to the centre, so that a jump on a cell's edge belongs to neither cell.
INSIDE = 0.5 - 2.0**-30

# A box is smooth if its differences are within these parts of the function's size and of its rise over the box.
_OF_SIZE, _OF_RISE = 1e-5, 0.03
# Several axes cost more, so less is asked. Of too many boxes only those are rough that look like a jump, whose
# differences exceed all of the rise.
_OF_RISE_IN_BOXES, _OF_RISE_IF_MANY = 0.05, 0.7
_MOST_NODES, _NARROWEST_BOX, _SHORTEST_LINE = 10_000, 2.0**-12, 2.0**-25
_VALUES_AT_ONCE = 2**17


class Moments(NamedTuple):
    """What cubature has found in each of some cells."""

    means: Floats  # of the function times offset**power, as [power, axis, cell]
    has_jump: Flags
    is_singular: Flags  # whether it is unbounded or undefined somewhere, so that the means are not to be trusted


class _Boxes(NamedTuple):
    """Parts of cells. A line is a box with a width along one axis only."""

    cell: Ints
    share: Floats  # of the cell's volume
    centre: Floats  # [axis, box]
    width: Floats  # [axis, box]

    def where(self, chosen: Flags | slice) -> "_Boxes":
        return _Boxes(*(own[..., chosen] for own in self))  # type: ignore[arg-type]

    def cut(self, along: Flags, pieces: int) -> "_Boxes":
        """Each box in equal pieces along the one axis that along[axis, box] marks."""
        cell = np.repeat(self.cell, pieces)
        share, centre, width = (np.repeat(own, pieces, axis=-1) for own in self[1:])
        along, steps = np.repeat(along, pieces, axis=1), np.tile(np.arange(pieces) - (pieces - 1) / 2, len(self.cell))
        width = np.where(along, width / pieces, width)
        return _Boxes(cell, share / pieces, centre + along * width * steps, width)


def lattices_up_to(pieces: int) -> list[int]:
    """The pieces of a cell in lattices of which one takes any peak for rough, since that holds over a factor of 100."""
    return [*(16**power for power in range(math.ceil(math.log2(pieces) / 4))), pieces]


def is_rough(values: Floats, size: Floats | float, axis: int = 0) -> Flags:
    """Whether the values at five evenly spaced nodes along this axis are too rough for Boole's rule."""
    return _roughness(values, size, axis) > 0


def _roughness(values: Floats, size: Floats | float, axis: int, of_rise: Floats | float = _OF_RISE) -> Floats:
    """The third difference counts too, since the fourth may vanish by chance."""
    a, b, c, d, e = np.moveaxis(values, axis, 0)
    differences = np.abs(a + e - 4 * (b + d) + 6 * c) + np.abs(e - a - 2 * (d - b)) / 4
    return np.asarray(differences - of_rise * (np.abs(e - c) + np.abs(c - a)) - _OF_SIZE * size)


def cell_moments(integrand: Integrand, dimension: int, sizes: Floats, pieces: Ints, samples: Ints | None) -> Moments:
    """The moments over cells about which the function has these sizes[cell], each first cut into pieces[cell] per axis.

    With more than one axis, the cells of each of the samples[cell] share a budget of boxes. Without `samples`
    there is none, and each cell is independent of the others.
    """
    cubature = _Cubature(integrand, dimension, sizes)
    starts = []
    for count in np.unique(pieces):
        cells = np.flatnonzero(pieces == count)
        boxes = _Boxes(cells, np.ones(len(cells)), np.zeros((dimension, len(cells))), np.ones((dimension, len(cells))))
        for axis in range(dimension):
            boxes = boxes.cut(_marks(np.full(len(boxes.cell), axis), dimension), count)
        starts.append(boxes)
    cubature.add(_joined(starts), samples)
    return cubature.moments()


def smooth_moments(integrand: Integrand, dimension: int, count: int) -> Floats:
    """The means[power, axis, cell] over cells in which the function is smooth, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(5 if dimension < 3 else 3)
    means = np.empty((POWERS, dimension, count))
    for some in slices(count, max(1, _VALUES_AT_ONCE // len(nodes) ** dimension)):
        cells = np.arange(count)[some]
        offsets = [np.tile(nodes[:, None] / 2, len(cells))] * dimension
        means[..., some] = _tensor_means(integrand(cells, _crossed(offsets)), offsets, weights / 2)
    return means


class _Cubature:
    """Sums the boxes that are smooth, and divides the others."""

    def __init__(self, integrand: Integrand, dimension: int, sizes: Floats) -> None:
        self._integrand, self._dimension, self._sizes = integrand, dimension, sizes.copy()
        self._sums, self._volumes = np.zeros((POWERS, dimension, len(sizes))), np.zeros(len(sizes))
        self._has_jump, self._is_singular = np.zeros((2, len(sizes)), dtype=bool)

    def add(self, boxes: _Boxes, samples: Ints | None) -> None:
        if self._dimension == 1:
            self._add_lines(boxes)
            return
        lines = []
        while len(boxes.cell):
            parts = slices(len(boxes.cell), max(1, _VALUES_AT_ONCE // len(NODES) ** self._dimension))
            are_few = np.zeros(len(self._sizes), dtype=bool)  # for each cell
            if samples is not None:
                counts = np.bincount(samples[boxes.cell], minlength=samples.max() + 1)
                are_few = counts[samples] * len(NODES) ** self._dimension <= _MOST_NODES
            of_rise = np.where(are_few[boxes.cell], _OF_RISE_IN_BOXES, _OF_RISE_IF_MANY)
            found = (self._add_smooth(boxes.where(some), of_rise[some]) for some in parts)
            rough, roughest, steepest = zip(*found, strict=True)
            boxes, along = _joined(rough), _marks(np.concatenate(roughest), self._dimension)
            is_halved = ((boxes.width * along).sum(axis=0) > _NARROWEST_BOX) & are_few[boxes.cell]
            lines.append((boxes.where(~is_halved), np.concatenate(steepest)[~is_halved]))
            boxes = boxes.where(is_halved).cut(along[:, is_halved], 2)
        boxes, across = _joined([own for own, _ in lines]), np.concatenate([axes for _, axes in lines])
        for some in slices(len(across), _VALUES_AT_ONCE // 4 ** (self._dimension + 1)):
            self._add_lines(_lines_through(boxes.where(some), across[some]))

    def moments(self) -> Moments:
        means = self._sums / self._volumes  # which is 1 but for round-off, and keeps the mean of an indicator within 1
        return Moments(means, self._has_jump, self._is_singular | ~np.isfinite(means).all(axis=(0, 1)))

    def _add_smooth(self, boxes: _Boxes, of_rise: Floats) -> tuple[_Boxes, Ints, Ints]:
        """Returns the other boxes, with the axes along which each is roughest and steepest."""
        offsets, axes = _offsets(boxes), range(self._dimension)
        values = self._values(boxes, _crossed(offsets))
        count, sizes = len(boxes.cell), self._sizes[boxes.cell]
        roughness = np.array([_roughness(values, sizes, axis, of_rise).reshape(-1, count) for axis in axes])
        rough = roughness.max(axis=(0, 1)) > 0
        self._sum(boxes, ~rough, _tensor_means(values, offsets, _WEIGHTS))
        rises = np.array([np.abs(np.diff(values, axis=axis)).sum(axis=axis).reshape(-1, count) for axis in axes])
        roughest, steepest = roughness.max(axis=1).argmax(axis=0), (rises * (roughness > 0)).sum(axis=1).argmax(axis=0)
        return boxes.where(rough), roughest[rough], steepest[rough]

    def _add_lines(self, lines: _Boxes) -> None:
        while len(lines.cell):
            offsets = np.array(_offsets(lines))
            values = self._values(lines, list(offsets))
            rough = is_rough(values, self._sizes[lines.cell])
            if (is_last := rough & (lines.width.sum(axis=0) <= _SHORTEST_LINE)).any():
                self._classify(lines.where(is_last), values[:, is_last])
                rough &= ~is_last
            terms, means = _WEIGHTS[:, None] * values, np.empty((POWERS, *lines.centre.shape))
            for power in range(POWERS):
                means[power], terms = terms.sum(axis=-2), terms * offsets
            self._sum(lines, ~rough, means)
            lines = lines.where(rough)
            lines = lines.cut(lines.width > 0, 4)

    def _classify(self, lines: _Boxes, values: Floats) -> None:
        """A line that stays rough holds a jump if the function is level on both sides of it, unlike at a pole."""
        beyond = lines.centre[:, None] + lines.width[:, None] * np.array([-2.3, -1.1, 1.1, 2.3])[:, None]
        before, across, after = np.abs(np.diff(self._integrand(lines.cell, list(beyond.clip(-INSIDE, INSIDE))), axis=0))
        is_at_edge = ((np.abs(beyond) > INSIDE).any(axis=1) & (lines.width > 0)).any(axis=0)
        rise = np.ptp(values, axis=0)
        is_jump = (before + after < 1e-2 * across) & (rise < 2 * across) & ~is_at_edge
        self._has_jump[lines.cell[is_jump]] = True
        self._is_singular[lines.cell[~is_jump & (rise > 1e-2 * self._sizes[lines.cell])]] = True

    def _values(self, boxes: _Boxes, offsets: Sequence[Floats]) -> Floats:
        values = self._integrand(boxes.cell, offsets)
        largest = np.abs(values).reshape(-1, len(boxes.cell)).max(axis=0)
        np.maximum.at(self._sizes, boxes.cell, largest)  # NaN ends the division
        return values

    def _sum(self, boxes: _Boxes, chosen: Flags, means: Floats) -> None:
        cells, shares, count = boxes.cell[chosen], boxes.share[chosen], len(self._volumes)
        self._volumes += np.bincount(cells, shares, count)
        for sums, own in zip(self._sums.reshape(-1, count), means.reshape(-1, len(chosen)), strict=True):
            sums += np.bincount(cells, shares * own[chosen], count)


def _marks(axes: Ints, dimension: int) -> Flags:
    return np.asarray(np.arange(dimension)[:, None] == axes)


def _joined(parts: Sequence[_Boxes]) -> _Boxes:
    return _Boxes(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


def _offsets(boxes: _Boxes) -> list[Floats]:
    """Return for each axis the offsets[node, box] of Boole's nodes from their cell's centre."""
    return list(np.clip(boxes.centre[:, None] + boxes.width[:, None] * NODES[:, None], -INSIDE, INSIDE))


def _crossed(offsets: Sequence[Floats]) -> list[Floats]:
    """The nodes[node, box] of each axis, on an array axis of their own."""
    axes = range(len(offsets))
    return [np.expand_dims(own, tuple(other for other in axes if other != axis)) for axis, own in enumerate(offsets)]


def _tensor_means(values: Floats, offsets: Sequence[Floats], weights: Floats) -> Floats:
    """From values[node along each axis, box] to means[power, axis, box]."""
    axes, weighted = range(len(offsets)), values * reduce(np.multiply.outer, [weights] * len(offsets))[..., None]
    marginals = [weighted.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes]
    return np.array([[(marginals[k] * offsets[k] ** power).sum(axis=0) for k in axes] for power in range(POWERS)])


def _lines_through(boxes: _Boxes, axes: Ints) -> _Boxes:
    """Lines along each box's own axis, through the Gauss nodes of the others."""
    dimension = len(boxes.centre)
    nodes, weights = np.polynomial.legendre.leggauss(4 if dimension == 2 else 3)
    along, lines = _marks(axes, dimension), []
    rank = np.maximum(np.cumsum(~along, axis=0) - 1, 0)  # of each axis among the others
    for choice in map(np.array, product(range(len(nodes)), repeat=dimension - 1)):
        centre = boxes.centre + ~along * boxes.width * nodes[choice][rank] / 2
        lines.append(_Boxes(boxes.cell, boxes.share * (weights[choice] / 2).prod(), centre, boxes.width * along))
    return _joined(lines)
