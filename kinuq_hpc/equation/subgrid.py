"""Finds the cells in which a function has a jump, or a peak too narrow for the grid, and gives them other values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats, Ints, slices
from ..case.expression import Expression
from ..grid import Axis
from ..grid.nodes import on_centres
from .cubature import INSIDE, NODES, Integrand, cell_moments, is_rough, lattices_up_to, smooth_moments

_VALUES_AT_ONCE = 2**17
# A cell is judged against those within sight, and a narrow peak takes along those within reach.
_SIGHT, _REACH = 6, 2
# What is this far below the highest value does not matter.
_NEGLIGIBLE = 1e-6
# With many axes, which cost more, lower steps are not seen, nor are the ripples of what is slight.
_UNSEEN, _SLIGHT = 3e-4, 0.05
# Between these departures from a parabola a cell goes over from its point value to its moments. For a density that
# is a Gaussian's deviation going from about 0.65 to 0.5 cells. A weight meets a smooth f, and so needs less care.
_DENSITY_RAMP, _WEIGHT_RAMP = (0.045, 0.052), (0.3, 0.6)


class Amendments(NamedTuple):
    """The values that take the place of those at some centres."""

    where: Ints  # [sample and then each axis, entry]
    # [layer, entry]. A weight has two more layers: what the slope of f adds to it, and a bound on that. See `_tilted`.
    values: Floats

    @classmethod
    def none(cls, axes: int, is_density: bool) -> "Amendments":
        return cls(np.zeros((1 + axes, 0), dtype=np.int64), np.zeros((1 if is_density else 3, 0)))


class Field:
    """An expression on some `axes`, for samples with these `inputs`[sample], and with other variables `fixed`.

    A cell is a column of integers: its sample, and its index along each axis. A density is taken without its sign.
    """

    def __init__(
        self,
        expression: Expression,
        axes: Mapping[str, Axis],
        inputs: Mapping[str, Floats],
        fixed: Mapping[str, float],
        is_density: bool,
    ) -> None:
        self._expression, self._names, self._fixed, self.is_density = expression, list(axes), fixed, is_density
        self._inputs = {name: column for name, column in inputs.items() if name in expression.variables}
        self.axes, self.middles = list(axes.values()), [_middles(axis) for axis in axes.values()]
        self.shape = (max(map(len, self._inputs.values()), default=1), *(axis.cells for axis in self.axes))

    def at(self, cells: Ints, offsets: Mapping[int, Floats | float] | None = None) -> Floats:
        """The values[..., cell] at offsets[..., cell] from the centres, in cell widths along the numbered axes."""
        offsets = offsets or {}
        variables = {name: column[cells[0]] for name, column in self._inputs.items()}
        for k, (name, axis) in enumerate(zip(self._names, self.axes, strict=True)):
            variables[name] = self.middles[k][cells[1 + k]] + offsets.get(k, 0.0) * axis.spacing
        return self._values(variables)

    def integrand(self, cells: Ints, axes: Sequence[int]) -> Integrand:
        """It within these cells, along the numbered axes."""
        return lambda own, offsets: self.at(cells[:, own], dict(zip(axes, offsets, strict=True)))

    def on_lattice(self, samples: Ints, coordinates: Sequence[Floats]) -> Floats:
        """The values[sample, each axis] at all combinations of the coordinates."""
        rows, *crossed = np.meshgrid(samples, *coordinates, indexing="ij", sparse=True, copy=False)
        inputs = {name: column[rows] for name, column in self._inputs.items()}
        return self._values({"": rows, **inputs, **dict(zip(self._names, crossed, strict=True))})

    def moved(self, cells: Ints, axis: int, steps: Ints | int) -> Ints:
        """The cells so many steps along an axis. They go round a periodic one, and stop at the end of any other."""
        own, moved = self.axes[axis], cells.copy()
        index = cells[1 + axis] + steps
        moved[1 + axis] = index % own.cells if own.is_periodic else index.clip(0, own.cells - 1)
        return moved

    def keys(self, cells: Ints) -> Ints:
        return np.asarray(np.ravel_multi_index(tuple(cells), self.shape))

    def cells(self, keys: Ints) -> Ints:
        return np.array(np.unravel_index(keys, self.shape))

    def _values(self, variables: Mapping[str, Floats]) -> Floats:
        shape = np.broadcast_shapes(*map(np.shape, variables.values()))
        values = self._expression({**self._fixed, **variables})
        return np.broadcast_to(np.abs(values) if self.is_density else values, shape)


class _Suspects(NamedTuple):
    """Cells to integrate over along these axes, with the pieces to start from and the least size to judge them by."""

    axes: list[int]
    cells: Ints
    pieces: Ints
    floor: Floats


@np.errstate(all="ignore")
def amendments(field: Field, samples: Ints, pieces: int) -> Amendments:
    """What must differ from the point values. With up to two axes the search has 4 * `pieces` steps in each cell.

    With more it has only the centres. No sample's result depends on the others.
    """
    found = [Amendments.none(len(field.axes), field.is_density)]
    nodes = math.prod(field.shape[1:]) * (len(NODES) * pieces) ** len(field.axes)
    for some in slices(len(samples), max(1, _VALUES_AT_ONCE // nodes) if len(field.axes) <= 2 else 1):
        groups = _search(field, samples[some], pieces) if len(field.axes) <= 2 else [_glance(field, samples[some])]
        found += [_amended(field, suspects) for suspects in groups if suspects.cells.size]
    return Amendments(*(np.concatenate(own, axis=-1) for own in zip(*found, strict=True)))


@np.errstate(all="ignore")
def looks_rough(centre_values: Floats) -> Flags:
    """For values[sample, each axis], whether they alone betray a step or a narrow peak. This costs next to nothing."""
    axes = tuple(range(1, centre_values.ndim))
    steepest = np.max([np.abs(np.diff(centre_values, axis=axis)).max(axes, initial=0) for axis in axes], axis=0)
    return np.asarray(~(steepest < 0.6 * np.abs(centre_values).max(axes)))


def _search(field: Field, samples: Ints, pieces: int) -> Iterator[_Suspects]:
    """The cells that are rough on a lattice, for each group of samples that are so along the same axes.

    Coarser lattices, down to a single piece, see a peak that the finest resolves and so takes for smooth.
    """
    centres = np.abs(field.on_lattice(samples, field.middles))
    peak = centres.reshape(len(samples), -1).max(axis=1)
    floor = _NEGLIGIBLE * peak.reshape(-1, *[1] * len(field.axes))
    counts, axes = np.zeros(centres.shape, dtype=np.int64), np.zeros((len(samples), len(field.axes)), dtype=bool)
    for count in lattices_up_to(pieces):
        offsets = np.linspace(-0.5, 0.5, 4 * count + 1).clip(-INSIDE, INSIDE)
        first, *others = (_middles(axis)[:, None] + offsets * axis.spacing for axis in field.axes)
        size = len(samples) * len(offsets) * math.prod(other.size for other in others)
        for rows in slices(len(first), max(1, 2 * _VALUES_AT_ONCE // size)):
            values = field.on_lattice(samples, [own.ravel() for own in (first[rows], *others)])
            values = values.reshape(len(samples), *(n for own in (first[rows], *others) for n in own.shape))
            within = tuple(range(2, values.ndim, 2))
            sizes = np.expand_dims(np.maximum(centres[:, rows], floor), within)
            for axis, along in enumerate(within):
                boxes = sliding_window_view(values, len(NODES), along)[(slice(None),) * along + (slice(None, None, 4),)]
                if (rough := is_rough(boxes, sizes, -1).any(axis=within)).any():
                    counts[:, rows][rough] = count
                    axes[:, axis] |= rough.reshape(len(samples), -1).any(axis=1)
    cells, counts = np.array(np.nonzero(counts)), counts[counts > 0]
    floor, axes_of_cell, cells[0] = floor.ravel()[cells[0]], axes[cells[0]], samples[cells[0]]
    for own in np.unique(axes, axis=0):
        chosen = (axes_of_cell == own).all(axis=1)
        yield _Suspects(np.flatnonzero(own).tolist(), cells[:, chosen], counts[chosen], floor[chosen])


def _glance(field: Field, sample: Ints) -> _Suspects:
    """The cells of one sample at which the point values have a step or a narrow peak, a slab of them at a time."""
    first, *others = field.middles
    found, peak = [], 0.0
    for rows in slices(len(first), max(4, 2 * _VALUES_AT_ONCE // math.prod(field.shape[2:]))):
        start = max(rows.start - _REACH, 0)
        values = field.on_lattice(sample, [first[start : rows.stop + _REACH], *others])[0]
        sizes = np.abs(values)
        peak = max(peak, sizes.max())
        for axis in range(values.ndim):
            rises = np.moveaxis(_abrupt_rises(values, sizes, axis), 0, axis)[rows.start - start : rows.stop - start]
            cells = np.array(np.nonzero(rises > _UNSEEN * peak))
            heights = rises[tuple(cells)]
            cells[0] += rows.start
            found.append((axis, np.vstack([np.full(len(heights), sample), cells]), heights))
    found = [(axis, cells[:, heights > _UNSEEN * peak], heights) for axis, cells, heights in found]
    keys = np.unique(np.concatenate([field.keys(cells) for _, cells, _ in found]))
    axes = sorted({axis for axis, cells, _ in found if cells.size})
    return _Suspects(axes, field.cells(keys), np.ones_like(keys), np.full(len(keys), _SLIGHT * peak))


def _abrupt_rises(values: Floats, sizes: Floats, axis: int) -> Floats:
    """With that axis first: the height of a step beside each cell, which dwarfs the next rises, or of a peak in it."""
    values, highest = np.moveaxis(values, axis, 0), sizes.max(axis=axis)
    rises = np.abs(values[1:] - values[:-1])
    beside = np.zeros_like(rises)
    beside[1:] = rises[:-1]
    beside[:-1] += rises[1:]
    beside[:: max(len(rises) - 1, 1)] *= 8  # as a tail may rise steeply towards an end of the slab
    steps, bends = rises * (rises > 2 * beside), np.abs(2 * values[1:-1] - values[2:] - values[:-2])
    abrupt = np.zeros(values.shape)
    abrupt[1:] = steps
    abrupt[:-1] += steps
    abrupt[1:-1] += bends * (bends > 0.9 * highest)
    return abrupt


def _amended(field: Field, suspects: _Suspects) -> Amendments:
    """Integrate over the suspects, and amend those with a jump and all within reach of a narrow peak."""
    axes, cells = suspects.axes, suspects.cells
    centre = field.at(cells)
    sizes = np.maximum(_highest_in_sight(field, cells, axes), suspects.floor)
    means, has_jump, is_singular = cell_moments(
        field.integrand(cells, axes), len(axes), sizes, suspects.pieces, cells[0]
    )
    is_kept = is_singular | _is_isolated(field, cells, axes, centre, sizes)
    has_jump &= ~is_kept
    low, high = _DENSITY_RAMP if field.is_density else _WEIGHT_RAMP
    ramp = np.clip((departure(means, centre) / np.maximum(sizes, np.abs(means[0, 0])) - low) / (high - low), 0, 1)
    narrowness = np.where(has_jump | is_kept, 0.0, np.nan_to_num(ramp**2 * (3 - 2 * ramp)))

    known = field.keys(cells)
    keys, narrowness = _dilated(_REACH, field, known[narrowness > 0], narrowness[narrowness > 0], axes)
    keys, narrowness = _largest([keys, known[has_jump]], [narrowness, np.zeros(has_jump.sum())])
    cells, rows = field.cells(keys), np.searchsorted(known, keys).clip(max=len(known) - 1)
    is_known, means = known[rows] == keys, means[..., rows]
    smooth = np.flatnonzero(~is_known)
    means[..., smooth] = smooth_moments(field.integrand(cells[:, smooth], axes), len(axes), len(smooth))
    is_used = ~(is_known & is_kept[rows]) & np.isfinite(means).all(axis=(0, 1))
    share = np.where(is_known & has_jump[rows], 1.0, narrowness)[is_used]
    cells, means = cells[:, is_used], means[..., is_used]
    if field.is_density:
        return _deposited(field, cells, axes, means, share, narrowness[is_used])
    return _tilted(field, cells, axes, means, share)


def _within(distance: int, field: Field, cells: Ints, axis: int) -> Iterator[Ints]:
    return (field.moved(cells, axis, steps) for steps in range(-distance, distance + 1))


def _highest_in_sight(field: Field, cells: Ints, axes: list[int]) -> Floats:
    """The size of the function about each cell, found by climbing along one axis after another."""
    for axis in axes:
        heights = np.array([np.abs(field.at(own)) for own in _within(_SIGHT, field, cells, axis)])
        cells = field.moved(cells, axis, heights.argmax(axis=0) - _SIGHT)
    return np.abs(field.at(cells))


def _is_isolated(field: Field, cells: Ints, axes: list[int], centre: Floats, sizes: Floats) -> Flags:
    """Whether the value at the centre stands alone, as that of `w == 0`. It then speaks for its cell, as was meant."""
    nudges = {axis: np.array([[-1.0], [1.0]]) * (0.5 - INSIDE) / math.sqrt(1 + axis) for axis in axes}
    below, above = field.at(cells, nudges)
    return np.asarray(np.abs(centre - above) > 1e3 * np.abs(above - below) + 1e-2 * sizes)


@lru_cache(maxsize=16)
def _middles(axis: Axis) -> Floats:
    """The middles of the cells, even where `centres` has put the outer ones on the ends."""
    return on_centres(axis).centres


def departure(means: Floats, centre: Floats) -> Floats:
    """How far a function is from a parabola in each cell, by its Legendre coefficients of the next two degrees."""
    (mean, *_), first, second, third = means
    dips, cubic = 5 * (3 * second - mean / 4), 7 * (20 * third - 3 * first)
    # With several axes, the parabolas along them multiply.
    dip, size = dips.sum(axis=0), np.maximum(np.abs(mean), np.abs(dips).sum(axis=0))
    crossed = np.nan_to_num((dip / size * dip - (dips / size * dips).sum(axis=0)) / 2) * np.sign(mean)
    return np.asarray(np.hypot(np.abs(cubic).max(axis=0), 8 * (centre - (mean - dip + crossed))))


def _dilated(distance: int, field: Field, keys: Ints, values: Floats, axes: list[int]) -> tuple[Ints, Floats]:
    """The cells within a distance of these, each with the largest value that reaches it."""
    for axis in axes:
        reached = [field.keys(cells) for cells in _within(distance, field, field.cells(keys), axis)]
        keys, values = _largest(reached, [values] * len(reached))
    return keys, values


def _largest(keys: list[Ints], values: list[Floats]) -> tuple[Ints, Floats]:
    distinct, rows = np.unique(np.concatenate(keys), return_inverse=True)
    largest = np.zeros(len(distinct))
    np.maximum.at(largest, rows, np.concatenate(values))
    return distinct, largest


def _tilted(field: Field, cells: Ints, axes: list[int], means: Floats, share: Floats) -> Amendments:
    """A weight's averages, and its first moments as weights that take the central difference of f.

    Without those the error would vary with a jump's place in its cell, and so not fall regularly with the cells' width.
    The bound is what the steepest f that stays positive in the cell would add.
    """
    keys, _ = _dilated(1, field, field.keys(cells), share, axes)
    targets, own = field.cells(keys), np.searchsorted(keys, field.keys(cells))
    layers = np.zeros((3, len(keys)))
    layers[0] = field.at(targets)
    layers[0, own] = (1 - share) * layers[0, own] + share * means[0, 0]
    for axis, moment in zip(axes, share * means[1], strict=True):
        below, above = (np.searchsorted(keys, field.keys(field.moved(cells, axis, step))) for step in (-1, 1))
        halves = moment / np.where((below == own) | (above == own), 1, 2)
        layers[1] += np.bincount(above, halves, len(keys)) - np.bincount(below, halves, len(keys))
        layers[2, own] = np.maximum(layers[2, own], 2 * np.abs(moment))
    return Amendments(targets, layers)


def _deposited(
    field: Field, cells: Ints, axes: list[int], means: Floats, share: Floats, narrowness: Floats
) -> Amendments:
    """Divide that share of each cell's mass between its centre and the next one along each axis, keeping the mean.

    The variance of a peak is then set right by diffusion, forwards or backwards, as far as nothing becomes negative.
    """
    mass = means[0, 0]
    _, shifts, squares, _ = np.divide(means, mass, out=np.zeros_like(means), where=mass > 0)
    keys, _ = _dilated(1, field, field.keys(cells), share, axes)
    targets, own = field.cells(keys), np.searchsorted(keys, field.keys(cells))

    def rows(cells: Ints) -> Ints:
        return np.searchsorted(keys, field.keys(cells)).clip(max=len(keys) - 1)

    pieces = [(cells, share * mass)]
    for axis, shift in zip(axes, shifts, strict=True):
        step, part = _next_centre(field.axes[axis], cells[1 + axis], shift)
        moved = [(field.moved(where, axis, step), amount * part) for where, amount in pieces]
        pieces = [(where, amount * (1 - part)) for where, amount in pieces] + moved
    values = sum((np.bincount(rows(where), amount, len(keys)) for where, amount in pieces), np.zeros(len(keys)))

    for axis, shift, square in zip(axes, shifts, squares, strict=True):
        below, above = (rows(field.moved(targets, axis, step)) for step in (-1, 1))
        lacking = np.bincount(cells[0], narrowness * mass * (square - np.abs(shift)), field.shape[0])
        most = np.where(lacking[targets[0]] > 0, values / 4, np.minimum(values[below], values[above]) / 2)
        most *= np.bincount(own, narrowness * _is_inner(field.axes[axis])[cells[1 + axis]], len(keys))
        flow = most * np.nan_to_num(lacking / np.bincount(targets[0], 2 * most, len(lacking))).clip(-1, 1)[targets[0]]
        values += np.bincount(below, flow, len(keys)) + np.bincount(above, flow, len(keys)) - 2 * flow

    kept = 1 - np.bincount(own, share, len(keys))
    is_changed = (kept < 1) | (values != 0)
    return Amendments(targets[:, is_changed], (kept * field.at(targets) + np.maximum(values, 0))[None, is_changed])


def _next_centre(axis: Axis, cells: Ints, shifts: Floats) -> tuple[Ints, Floats]:
    """For mass that lies so far from the middles of cells: the step to the centre on its other side, and its part."""
    off = np.pad((axis.centres - _middles(axis)) / axis.spacing, 1)
    shifts = shifts - off[cells + 1]
    steps = np.where(shifts < 0, -1, 1)
    return steps, shifts / (steps + off[cells + 1 + steps] - off[cells + 1])


def _is_inner(axis: Axis) -> Flags:
    """Whether each cell has a neighbour one spacing away on both sides."""
    is_centred = np.pad(axis.centres == _middles(axis), 1, constant_values=axis.is_periodic)
    return np.asarray(is_centred[:-2] & is_centred[2:])
