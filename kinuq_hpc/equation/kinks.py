"""Finds where a function is not smooth enough for the fourth order, even by a kink or by a jump on a cell's edge.

Halving the step divides a sixth difference by 64 where the function is smooth, but only by 2 at a kink.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Flags, Floats
from ..grid import Axis
from .subgrid import Field

_ORDER, _STEPS_IN_A_CELL, _LEAST_FALL = 6, 8, 12
# Differences, as parts of the peak: of round-off; of a kink that leaves an error of about 1e-7, as a far tail does at
# a periodic end; and of a Gaussian whose deviation is about 0.7 cells.
NOISE, SLIGHT, _UNRESOLVED = 1e-9, 1e-5, 5e-4
# Of a function of more than two axes, the lines to look along for each other axis.
_FEW_LINES = 5
# Of a function of two, the most lines. All of them would take memory as the square of the cells.
_MOST_LINES = 260


@np.errstate(all="ignore")
def kinks(
    field: Field, number: int, *, joins_ends: bool = False, lines: Sequence[Floats] = (), floor: float = SLIGHT
) -> Flags:
    """The cells[sample, each axis] that have one along the numbered axis, on these `lines` or through all centres.

    If it `joins_ends`, a periodic axis goes round, and any other is continued by its mirror image. Differences below
    the `floor` times the peak do not count.
    """
    axis, coordinates = field.axes[number], list(lines or field.middles)
    coordinates[number] = Axis(axis.min, axis.max, _STEPS_IN_A_CELL * axis.cells).centres
    values = field.on_lattice(np.arange(field.shape[0]), coordinates)
    peak = np.nan_to_num(np.abs(values), posinf=0).max(axis=tuple(range(1, values.ndim)), keepdims=True)
    values = np.moveaxis(values, 1 + number, -1)
    fine, coarse = (_largest_differences(values, step, axis, joins_ends) for step in (1, 2))
    coarse = maximum_filter1d(coarse, 3, mode="wrap" if axis.is_periodic and joins_ends else "nearest")
    is_smooth = fine <= np.clip(coarse / _LEAST_FALL, floor * peak, _UNRESOLVED * peak)
    return np.moveaxis(~is_smooth, -1, 1 + number)


def has_kinks(field: Field, number: int, *, joins_ends: bool = False, floor: float = SLIGHT) -> tuple[bool, bool]:
    """Whether any sample has one along the numbered axis; and if it `joins_ends`, whether any has one there."""
    if len(field.axes) <= 2:  # the faces too, between which the tip of a cone may pass for smooth
        lines = [np.union1d(own, axis.faces) for own, axis in zip(field.middles, field.axes, strict=True)]
        lines = [own[:: 1 + len(own) // _MOST_LINES] for own in lines]
    else:
        lines = [own[len(own) // 11 :: 1 + len(own) // _FEW_LINES] for own in field.middles]
    inside = kinks(field, number, lines=lines, floor=floor)
    joined = kinks(field, number, joins_ends=True, lines=lines, floor=floor) if joins_ends else inside
    return bool(inside.any()), bool((joined > inside).any())


def _largest_differences(values: Floats, step: int, axis: Axis, joins_ends: bool) -> Floats:
    """From values[..., place] to their largest difference with this step about each cell, as [..., cell]."""
    margins = [(0, 0)] * (values.ndim - 1) + [(step * _ORDER // 2,) * 2]
    if joins_ends:
        values = np.pad(values, margins, "wrap") if axis.is_periodic else np.pad(values, margins, "symmetric")
    for _ in range(_ORDER):
        values = values[..., step:] - values[..., :-step]
    sizes = np.abs(values) if joins_ends else np.pad(np.abs(values), margins)
    return np.asarray(sizes.reshape(*sizes.shape[:-1], axis.cells, -1).max(axis=-1))
