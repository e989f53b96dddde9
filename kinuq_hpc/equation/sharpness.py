"""Looks at a model's values once, at its probes, so that only those with a jump or a narrow peak are searched later."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..arrays import Flags, Floats
from ..case.expression import Expression, Search
from ..case.syntax import Evaluate
from ..grid import VELOCITIES, Axis, Grid
from ..points import Points
from .cell_values import is_polynomial
from .cubature import smooth_moments
from .cuts import cut_means, rough_cells
from .function import Function, Place
from .kinks import has_kinks
from .subgrid import Field, departure

# The pieces of the finest search along an axis, and how far along the other axes its lines lie.
_FINEST_SEARCH, _LINES = 2**11, (0.07, 0.29, 0.46, 0.68, 0.91)
# A peak is narrow if Gauss's rule errs by this part of the largest rise between cells, which a kink stays under.
# Where the centre stands for the cell, it is narrow too if it departs from a parabola by this part of the range.
_OF_RISE, _OF_RANGE = 0.02, 0.3
_KEPT_MEANS = 16
# Cells that start this part of one further in have no edge on a round number.
_OFF_LATTICE = 0.382
# Within so many cells, a wave or a layer travels so many times its span, which is at least this part of the range.
_WAVE, _LAYER = (4.0, 2.5, 1e-3), (1.0, 1.8, 0.3)

Found = TypeVar("Found")


class Survey:
    """Searches expressions on a `grid`, at the `probes` and at these `times`."""

    def __init__(self, grid: Grid, probes: Points, times: Sequence[float]) -> None:
        self._grid, self._probes, self._times = grid, probes, np.array(times)
        axes = grid.axes | {"ws": grid.w, "z": Axis(-grid.w.length, grid.w.length, 2 * grid.w.cells)}
        if grid.x:
            reach = grid.x.period // 2
            axes |= {"xs": grid.x, "r": Axis(0.0, reach * grid.x.spacing, max(reach, 1))}
        self._axes = {name: axis for name, axis in axes.items() if name not in probes.values}  # an input may be z

    def resolved(self, expression: Expression) -> Expression:
        """It with its `searches`, and with its mean in each cell of space that needs one.

        A feature that moves with t is left to the steps, which integrate across it as it passes.
        """
        searches = {name: own for name in self._grid.axes if (own := self._search(expression, name))}
        widths = {name: axis.spacing for name, axis in self._grid.space.items() if name in searches}
        in_space = _MeanInSpace(widths) if widths else None
        return replace(expression, searches=searches, in_space=in_space) if searches else expression

    def is_sharp(self, expression: Expression) -> bool:
        """Whether it ever has a jump or a narrow peak within a cell; in a velocity, within half of one."""
        if "r" in expression.variables and self._grid.x:  # where no place suits a jump on every grid
            return bool(
                self._features(expression, "r", self._cells("r", shift=_OFF_LATTICE)).any() or self._is_cut(expression)
            )
        return self._is_cut(expression)

    def cells_needed(self, expression: Expression) -> dict[str, int]:
        """For each axis on which it has a wave too short for the cells, or in w a thin layer, enough of them."""
        needed = {}
        for name, axis in self._grid.axes.items():
            scan = Axis(axis.min, axis.max, max(2 * _FINEST_SEARCH, 8 * axis.cells) + 3)
            cells = max(self._along(expression, name, scan, partial(_cells_needed, name, axis)), default=0)
            if cells > axis.cells:
                needed[name] = 2 * cells
        return needed

    def jumps_in_w(self, expression: Expression) -> bool:
        """Whether it has a jump in a velocity, be it on a face or not."""
        return any(self.jumps_along(expression, name) for name in self._grid.velocity)

    def jumps_along(self, expression: Expression, name: str) -> bool:
        """Whether it ever has a jump along this axis, be it on a face or not."""
        return any(self._features(expression, name, self._cells(name, shift))[0].any() for shift in (0.0, _OFF_LATTICE))

    def has_kinks(self, expression: Expression, names: Collection[str]) -> bool:
        """Whether it ever has a kink or worse along one of these axes, also where the ends of x or of r join up."""
        axes = {name: axis for name, axis in self._axes.items() if name in expression.variables}
        if is_polynomial(expression) and axes.keys().isdisjoint({*self._grid.space, "r"}):
            return False
        bare, times = (
            replace(expression, in_time=None, in_space=None),
            self._times if "t" in expression.variables else [0],
        )
        is_mended = expression.key == "model.kernel" and not self._grid.is_planar  # at both ends of r; see `lattice`
        try:
            return any(
                any(has_kinks(field, number, joins_ends=name in {*self._grid.space, "r"} and not is_mended))
                for field in (Field(bare, axes, self._probes.values, {"t": t, "r": 0.0}, False) for t in times)
                for number, name in enumerate(axes)
                if name in names
            )
        except Exception:
            if not expression.is_callable:
                raise
        return True

    def _is_cut(self, expression: Expression) -> bool:
        return any(self._features(expression, name, self._cells(name)).any() for name in self._axes)

    def _cells(self, name: str, shift: float = 0.0) -> Axis:
        """A velocity is integrated between centres and between faces, so it is searched in half cells."""
        axis = self._axes[name]
        cells = axis.cells * (2 if name in {*VELOCITIES, "ws", "z"} else 1)
        return Axis(axis.min + shift * axis.length / cells, axis.max, cells)

    def _search(self, expression: Expression, name: str) -> Search | None:
        # A round number may put the jumps of all probes on the grid's own edges, and those of the samples elsewhere.
        is_random = not expression.variables.isdisjoint(self._probes.values)
        # A jump of the diffusion in w matters on an edge too, since f jumps with it.
        is_noise = expression.key == "model.diffusion" and name in VELOCITIES
        cells = self._cells(name, shift=(is_random or is_noise) * _OFF_LATTICE)
        jumps, peaks = found = self._features(expression, name, cells)
        if len(jumps) > 1:
            # A jump that creeps may stay in its cell, but not in a small part of that.
            narrow = self._features(expression, name, replace(cells, cells=cells.cells * _most_pieces(cells) + 1))[0]
            jumps, peaks = (narrow[1:] & narrow[:-1]).any() & jumps, peaks[1:] & peaks[:-1]
        if not (jumps.any() or peaks.any()):
            return None
        pieces, most = 1, _most_pieces(cells)
        while pieces < most and (found & ~self._features(expression, name, cells, pieces)).any():
            pieces *= 4
        has_peak = bool(peaks.any())
        return Search(min(4 * pieces if has_peak or pieces > 1 else 1, most), has_peak)

    def _features(self, expression: Expression, name: str, cells: Axis, pieces: int = 0) -> Flags:
        """Where it has jumps and where narrow peaks, as [kind, time, cell, probe, line]."""
        found = self._along(expression, name, cells, partial(_sharp, name, cells, pieces or _most_pieces(cells)))
        return np.concatenate(found, axis=1) if found else np.zeros((2, 1, 1, 1, 1), dtype=bool)

    def _along(
        self, expression: Expression, name: str, cells: Axis, look: Callable[[Expression, Place], Found]
    ) -> list[Found]:
        """What a `look` finds at the place[cell, probe, line, time]. A callable takes one time in each."""
        if name not in expression.variables or is_polynomial(expression):
            return []
        place = {key: own.reshape(1, -1, 1, 1) for key, own in self._probes.values.items()}
        place["r"] = np.zeros((1, 1, 1, 1))  # without space
        for k, (other, axis) in enumerate(self._axes.items()):
            place[other] = axis.centres[(np.roll(_LINES, k) * axis.cells).astype(int)].reshape(1, 1, -1, 1)
        place |= {name: cells.centres.reshape(-1, 1, 1, 1), "t": self._times.reshape(1, 1, 1, -1)}
        place = {key: own for key, own in place.items() if key in expression.variables}
        places = [place | {"t": t} for t in self._times] if expression.is_callable and "t" in place else [place]
        try:
            with np.errstate(all="ignore"):
                return [look(replace(expression, in_time=None, in_space=None), own) for own in places]
        except Exception:
            if not expression.is_callable:
                raise
        return []


def _cells_needed(name: str, axis: Axis, expression: Expression, place: Place) -> int:
    """The axis's cells, doubled for as long as the values at a far finer `place` swing to and fro within a few."""
    values = np.broadcast_to(expression(place), np.broadcast_shapes(*map(np.shape, place.values())))
    values = values.reshape(len(values), -1)
    values = np.ascontiguousarray(values.T[np.isfinite(values).all(axis=0)])
    travelled = np.abs(np.diff(values, prepend=values[:, :1])).cumsum(axis=1)
    scale = np.ptp(values, axis=1, keepdims=True) + 1e-9 * np.abs(values).max(axis=1, keepdims=True)

    def swings(cells: int, width: float, times: float, height: float) -> bool:
        steps = min(int(width * values.shape[1] / cells), values.shape[1] - 1)
        span = maximum_filter1d(values, steps + 1) - minimum_filter1d(values, steps + 1)
        span = span[:, (steps + 1) // 2 :][:, : values.shape[1] - steps]
        path = travelled[:, steps:] - travelled[:, : values.shape[1] - steps]
        return bool(((path > times * span) & (span > height * scale)).any())

    cells = axis.cells
    while swings(cells, *_WAVE) or (name in VELOCITIES and swings(cells, *_LAYER)):
        cells *= 2
    return cells


def _sharp(name: str, cells: Axis, pieces: int, expression: Expression, place: Place) -> Flags:
    shape = np.broadcast_shapes(*map(np.shape, place.values()))
    centre, found = np.broadcast_to(expression(place), shape), np.zeros((2, *shape), dtype=bool)
    floor = 1e-3 * np.median(np.abs(centre).max(axis=0))
    if cuts := rough_cells(expression, place, {name: cells.spacing}, pieces, floor):
        (means, has_jump, is_singular), line = cuts.moments, cuts.where[1:]
        rises, ranges = np.abs(np.diff(centre, axis=0)).max(axis=0, initial=0), np.ptp(centre, axis=0)
        error = np.abs(means - smooth_moments(cuts.integrand, 1, len(has_jump)))[0, 0]
        is_narrow = error > _OF_RISE * rises[line] + 1e-3 * floor
        if name.startswith("x"):
            is_narrow |= departure(means, centre[cuts.where]) > _OF_RANGE * ranges[line] + 1e-3 * floor
        found[:, *cuts.where] = np.array([has_jump, is_narrow & ~has_jump]) & ~is_singular
    return np.moveaxis(found, -1, 1)


def _most_pieces(cells: Axis) -> int:
    return min(max(1, _FINEST_SEARCH // cells.cells), 128)


class _MeanInSpace:
    """Evaluates an expression with its mean in cut cells of these `widths`. A factor free of w is worked out once."""

    def __init__(self, widths: Mapping[str, float]) -> None:
        self._widths = widths
        self._kept: dict[tuple[Evaluate | bytes | tuple[int, ...], ...], Floats] = {}

    def __call__(self, expression: Expression, values: Mapping[str, Any]) -> Any:
        if products := expression.products_in_space:
            return sum(in_w(values) * in_x(values) for in_w, in_x in products)
        place = {name: values[name] for name in sorted(expression.variables)}
        if not place.keys().isdisjoint({*VELOCITIES, "t"}):
            return self._mean(expression, place)
        key = (
            expression.evaluate,
            *(part for own in place.values() for part in (np.shape(own), np.asarray(own).tobytes())),
        )
        if key not in self._kept:
            self._kept = dict(list(self._kept.items())[-_KEPT_MEANS:]) | {key: self._mean(expression, place)}
        return self._kept[key]

    def _mean(self, expression: Expression, place: Place) -> Floats:
        bare, shape = replace(expression, in_space=None), np.broadcast_shapes(*map(np.shape, place.values()))
        widths = {name: width for name, width in self._widths.items() if name in place}
        if not widths:
            return bare(place)
        full = (1,) * (2 - len(shape)) + shape
        place = {
            name: np.reshape(own, (1,) * (len(full) - np.ndim(own)) + np.shape(own))
            if np.ndim(own) or name in widths
            else own
            for name, own in place.items()
        }
        function = Function(
            lambda where: np.broadcast_to(bare(where), np.broadcast_shapes(*map(np.shape, where.values()))),
            searches=expression.searches,
        )
        return cut_means(function, place, widths, function.at(place))[0].reshape(shape)
