"""Transport along a whole line between two ends. It needs no plan, so a new length of step costs nothing.

Followed backwards, a cell lies on the line, on its image in a wall with the speed reversed, or outside.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from .copying import copy_over, wrapped
from .jit import inlined, kernel
from .native import borrowed, flush_denormals, restore_mode
from .stencils import Stencil, constants_of
from .time_loop import advect
from .vectors import WIDTH, filled, one_vector, within
from .window import VALUES_AT_ONCE, extend, shift_line, span_of


class BoundedLines(NamedTuple):
    """The transport between two ends at each velocity."""

    speeds: Floats  # for each w, in cells per unit time
    is_wall: tuple[bool, bool]  # for each end
    inflow: Floats  # [end, velocity, sample, step], where one step may stand for all
    gained: Floats  # [lane]: what transport has added to the sum of f over w; empty unless an end is open
    stencil: Stencil
    scratch: Floats


@inlined
def _gather(
    f: Floats, lines: BoundedLines, step: int, j: int, whole: int, samples: range, padded: Floats
) -> tuple[int, int]:
    """Put together the samples' windows at speed j, run by run. Returns the rows that are `inside`."""
    (low, high), cells, reach = lines.is_wall, f.shape[2], lines.stencil.reach
    row, rows, span = 0, cells + 2 * reach + 1, span_of(cells, 1, lines.stencil)
    inside, beyond = (0, rows), 0
    while row < rows:
        place = row - reach - 1 - whole
        if low and high:
            place = wrapped(place, 2 * cells)
        is_mirrored = (low and place < 0) or (high and place >= cells)
        speed = len(f) - 1 - j if is_mirrored else j
        # The cells passed since the start of the line or of its image, which is negative before it.
        passed = place + (0 if not is_mirrored else cells if place < 0 else -cells)
        run = min(rows - row, -passed if passed < 0 else cells - passed if passed < cells else rows)
        is_outside, end = not 0 <= passed < cells, int((passed < 0) == is_mirrored)
        enters = is_outside and (lines.speeds[speed] > 0) == (end == 0)
        if enters:
            inside = (row + run, inside[1]) if passed < 0 else (inside[0], row)
        elif is_outside and lines.speeds[j]:
            beyond = -run if passed < 0 else run
        for sample in samples:
            line, at = f[speed, sample], (sample - samples.start) * span + row
            if is_outside:  # where agents leave, the last cell stands for those beyond it
                value = lines.inflow[end, speed, sample, step] if enters else line[end * (cells - 1)]
                for i in range(0, run, WIDTH):
                    padded[one_vector(at + i)] = filled(one_vector(0), value)
            elif is_mirrored:
                for i in range(run):
                    padded[at + i] = line[cells - 1 - passed - i]
            else:
                copy_over(line, passed, padded, at, run)
        row += run
    for sample in range(len(samples) if lines.stencil.order == 4 and beyond else 0):
        extend(padded, sample * span, rows, 1, beyond)
    return inside


@inlined
def _add_sums(f: Floats, sign: float, sums: Floats) -> None:
    for lane in range(0, sums.size, WIDTH):
        lanes = within(lane, sums.size)
        total = f[0, lanes]
        for j in range(1, len(f)):
            total = total + f[j, lanes]
        sums[lanes] = sums[lanes] + sign * total


@kernel
def shift_lines(f: Floats, lines: BoundedLines, step: int, duration: float, target: Floats) -> None:
    """Move f[w, sample, x] for a duration, into another array."""
    (speeds, samples, cells), stencil, step = f.shape, lines.stencil, min(step, lines.inflow.shape[3] - 1)
    f, target, padded = borrowed(f, f.shape), borrowed(target, f.shape), borrowed(lines.scratch, lines.scratch.size)
    span, mode = span_of(cells, 1, stencil), flush_denormals()
    at_once = max(1, VALUES_AT_ONCE // span)
    for j in range(speeds):
        shift = lines.speeds[j] * duration
        whole = math.floor(shift)
        constants = constants_of(stencil, shift - whole)
        for first in range(0, samples, at_once):
            some = range(first, min(samples, first + at_once))
            inside = _gather(f, lines, step, j, whole, some, padded)
            for sample in some:
                shift_line(
                    stencil, constants, shift - whole, padded, (sample - first) * span, inside, target[j, sample]
                )
    restore_mode(mode)
    _add_sums(borrowed(f, (speeds, samples * cells)), -1.0, lines.gained)
    _add_sums(borrowed(target, (speeds, samples * cells)), 1.0, lines.gained)


@advect.register
def _advect(transport: BoundedLines, f: Floats, step: int, duration: float, target: Floats) -> None:
    shift_lines(f, transport, step, duration, target)
