"""Looks at a model's values once, at its probes, so that only those with a jump or a narrow peak are searched later."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from ..case.expression import Expression, Search
from ..case.syntax import Evaluate
from ..grid import VELOCITIES, Axis, Grid
from ..points import Points
from .cell_values import is_polynomial
from .cubature import smooth_moments
from .cuts import cut_means, rough_cells
from .function import Function, Place
from .subgrid import departure

# The pieces of the finest search along an axis, and how far along the other axes its lines lie.
_FINEST_SEARCH, _LINES = 2**11, (0.07, 0.29, 0.46, 0.68, 0.91)
# A peak is narrow if Gauss's rule errs by this part of the largest rise between cells, which a kink stays under.
# Where the centre stands for the cell, it is narrow too if it departs from a parabola by this part of the range.
_OF_RISE, _OF_RANGE = 0.02, 0.3
_KEPT_MEANS = 16
# Cells that start this part of one further in have no edge on a round number.
_OFF_LATTICE = 0.382


class Survey:
    """Searches expressions on a `grid`, at the `probes` and at these `times`."""

    def __init__(self, grid: Grid, probes: Points, times: Sequence[float]) -> None:
        self._grid, self._probes, self._times = grid, probes, np.array(times)
        self._axes = grid.axes | {"ws": grid.w, "z": Axis(-grid.w.length, grid.w.length, 2 * grid.w.cells)}
        if grid.x:
            reach = grid.x.period // 2
            self._axes |= {"xs": grid.x, "r": Axis(0.0, reach * grid.x.spacing, max(reach, 1))}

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

    def jumps_on_lattice(self, expression: Expression) -> bool:
        """Whether it has jumps in a velocity, and all of them on faces or centres."""
        return any(
            not self._features(expression, name, self._cells(name))[0].any()
            and self._features(expression, name, self._cells(name, shift=_OFF_LATTICE))[0].any()
            for name in self._grid.velocity
        )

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
        cells = self._cells(name, shift=is_random * _OFF_LATTICE)
        jumps, peaks = found = self._features(expression, name, cells)
        if len(jumps) > 1:
            jumps, peaks = (own[1:] & own[:-1] for own in found)
        if not (jumps.any() or peaks.any()):
            return None
        pieces, most = 1, _most_pieces(cells)
        while pieces < most and (found & ~self._features(expression, name, cells, pieces)).any():
            pieces *= 4
        has_peak = bool(peaks.any())
        return Search(min(4 * pieces if has_peak or pieces > 1 else 1, most), has_peak)

    @np.errstate(all="ignore")
    def _features(self, expression: Expression, name: str, cells: Axis, pieces: int = 0) -> Flags:
        """Where it has jumps and where narrow peaks, as [kind, time, cell, probe, line]."""
        if name in expression.variables and not is_polynomial(expression):
            with suppress(Exception if expression.is_callable else ()):  # type: ignore[arg-type]
                return self._found(expression, name, cells, pieces or _most_pieces(cells))
        return np.zeros((2, 1, 1, 1, 1), dtype=bool)

    def _found(self, expression: Expression, name: str, cells: Axis, pieces: int) -> Flags:
        place = {key: own.reshape(1, -1, 1, 1) for key, own in self._probes.values.items()}
        for k, (other, axis) in enumerate(self._axes.items()):
            place[other] = axis.centres[(np.roll(_LINES, k) * axis.cells).astype(int)].reshape(1, 1, -1, 1)
        place |= {name: cells.centres.reshape(-1, 1, 1, 1), "t": self._times.reshape(1, 1, 1, -1)}
        place = {key: own for key, own in place.items() if key in expression.variables}
        bare = replace(expression, in_time=None, in_space=None)
        if expression.is_callable and "t" in place:
            return np.concatenate([_sharp(bare, place | {"t": t}, name, cells, pieces) for t in self._times], axis=1)
        return _sharp(bare, place, name, cells, pieces)


def _sharp(expression: Expression, place: Place, name: str, cells: Axis, pieces: int) -> Flags:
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
