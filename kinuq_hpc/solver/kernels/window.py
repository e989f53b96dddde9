"""The semi-Lagrangian shift along one axis of a patch, whatever lies beyond its ends.

For each speed, a *window* of the rows that arrive is put together, with the stencil's reach after it and one more
before. For WENO that is

    window row    0  1  2 | 3 ... rows + 2 | rows + 3, rows + 4
    target row            | 0 ... rows - 1 |

A row holds `inner` values side by side. Windows of several lines are laid end to end, and the stencil runs over them
as one long line. What it computes across a seam is not used.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints, aligned_zeros
from .copying import copy, copy_over, put
from .jit import inlined, kernel
from .native import borrowed, flush_denormals, restore_mode
from .stencils import Stencil, begin_flow, constants_of, end_flow
from .vectors import WIDTH, choose, filled, one_vector, preceding

# Short lines are taken together up to this many values, which keeps the scratch in the first-level cache.
VALUES_AT_ONCE = 640
_LANES = np.arange(float(WIDTH))


class Windows(NamedTuple):
    """Indexed by the position in `speeds`, and then by the window's row."""

    speeds: Ints
    parts: Floats  # what is left of each shift after whole cells
    sources: Ints  # a row of f at that speed; or, if negative, ~source is a row of the extras
    # The first row and the end of those that are not inflow, which is constant and needs no reconstruction.
    inside: Ints
    beyond: Ints  # how many rows lie past an end where agents leave: the last ones, or if negative the first


def scratch_for(rows: int, inner: int, stencil: Stencil) -> Floats:
    """A window and its flows."""
    return aligned_zeros(2, WIDTH * (max((rows + 2 * stencil.reach + 1) * inner, VALUES_AT_ONCE) // WIDTH + 6))


@inlined
def span_of(rows: int, inner: int, stencil: Stencil) -> int:
    """The values from one window to the next, in whole vectors and with room for `copy_over`."""
    return ((rows + 2 * stencil.reach + 1) * inner + 2 * WIDTH - 2) // WIDTH * WIDTH


@kernel
def pack_rows(f: Floats, slabs: Ints, speeds: Ints, rows: Ints, send_buffer: Floats) -> None:
    """send_buffer[k, n] = f[slabs[n], speeds[k], :, rows[k]]. With k innermost, neighbours leave memory together."""
    _, count, lines, length, inner = f.shape
    values, packed = borrowed(f, f.size), borrowed(send_buffer, send_buffer.size)
    for n in range(len(slabs)):
        for line in range(lines):
            for k in range(len(rows)):
                start = (((slabs[n] * count + speeds[k]) * lines + line) * length + rows[k]) * inner
                place = (k * len(slabs) + n) * lines + line
                if inner == 1:
                    packed[place] = values[start]
                else:
                    copy(values, start, packed, place * inner, inner)


@inlined
def _minmod(a: float, b: float) -> float:
    return max(min(a, b), min(max(a, b), 0.0))


@inlined
def extend(padded: Floats, at: int, rows: int, inner: int, beyond: int) -> None:
    """Continue a window of this many rows past an exit by a parabola, which flattens where a front is near."""
    apart = inner if beyond > 0 else -inner
    start = at + (rows - 1 - beyond if beyond > 0 else -beyond) * inner
    for last in range(start, start + inner):
        a, b, c, d = padded[last - 3 * apart], padded[last - 2 * apart], padded[last - apart], padded[last]
        bend = _minmod((d - c) - (c - b), (c - b) - (b - a))
        slope = _minmod(d - c, 2 * (c - b))
        for row in range(1, abs(beyond) + 1):
            padded[last + row * apart] = d + row * (slope + 0.5 * (row + 1) * bend)


@inlined
def _set_flows(stencil: Stencil, constants: Any, padded: Floats, count: int, stride: int, flows: Floats) -> None:
    """Set the outflows of the values from number reach * stride on, whose neighbours are `stride` apart."""
    begun = begin_flow(stencil, constants, padded, 0, stride)
    for i in range(0, count, WIDTH):
        flows[one_vector(i)] = end_flow(stencil, constants, begun)[1]
        begun = begin_flow(stencil, constants, padded, i + WIDTH, stride)


@inlined
def _apply_flows(padded: Floats, own: int, flows: Floats, at: int, inner: int, line: Floats) -> None:
    for i in range(0, line.size, WIDTH):
        put(line, i, (padded[one_vector(own + i)] - flows[one_vector(at + inner + i)]) + flows[one_vector(at + i)])


@inlined
def shift_line(
    stencil: Stencil, constants: Any, part: float, padded: Floats, at: int, inside: tuple[int, int], line: Floats
) -> None:
    """Both of the above for rows of one value, whose neighbours' flows can stay in registers."""
    (low, high), before, earlier = inside, stencil.reach + 1, filled(one_vector(0), 0.0)
    has_inflow = high - low < len(line) + before + stencil.reach
    begun = begin_flow(stencil, constants, padded, at, 1)
    for i in range(-1, len(line), WIDTH):  # from the row before the target, which only gives its flow
        cell, flow = end_flow(stencil, constants, begun)
        if i + WIDTH < len(line):
            begun = begin_flow(stencil, constants, padded, at + i + 1 + WIDTH, 1)
        if has_inflow:
            row = _LANES[one_vector(0)] + (i + before)
            flow = choose(row < low, part * cell, choose(row < high, flow, part * cell))
        put(line, i, (cell - flow) + preceding(earlier, flow))
        earlier = flow


@inlined
def _run_from(sources: Ints, row: int, rows: int) -> int:
    """How many rows of a window, from this one on, to copy at once. A source is at most one more than the last."""
    run = min(len(sources) - row, rows - sources[row])
    return run if sources[row] >= 0 and sources[row + run - 1] == sources[row] + run - 1 else 1


@kernel
def shift_rows(
    f: Floats, slabs: Ints, windows: Windows, extras: Floats, stencil: Stencil, scratch: Floats, target: Floats
) -> None:
    """Move these slabs of f[slab, speed, line, row, inner] into `target`, which may be f.

    `extras` is indexed [row, position in `slabs`, line, inner].
    """
    _, speeds, lines, rows, inner = f.shape
    size, span, reach = rows * inner, span_of(rows, inner, stencil), stencil.reach
    values, other, moved = borrowed(f, f.size), borrowed(extras, extras.size), borrowed(target, f.size)
    padded, flows = borrowed(scratch[0], scratch.shape[1]), borrowed(scratch[1], scratch.shape[1])
    at_once, mode = max(1, VALUES_AT_ONCE // span), flush_denormals()
    for slab in range(len(slabs)):
        for n in range(len(windows.speeds)):
            part, sources, low, high = windows.parts[n], windows.sources[n], windows.inside[n, 0], windows.inside[n, 1]
            constants = constants_of(stencil, part)
            for first in range(0, lines, at_once):
                count, row = min(at_once, lines - first), 0
                start = ((slabs[slab] * speeds + windows.speeds[n]) * lines + first) * size
                while row < len(sources):
                    source, run = sources[row], _run_from(sources, row, rows)
                    origin, at, apart = (
                        (values, start + source * inner, size)
                        if source >= 0
                        else (other, ((~source * len(slabs) + slab) * lines + first) * inner, inner)
                    )
                    for line in range(count):
                        if run * inner == 1:
                            padded[line * span + row] = origin[at + line * apart]
                        else:
                            copy_over(origin, at + line * apart, padded, line * span + row * inner, run * inner)
                    row += run

                for line in range(count if stencil.order == 4 and windows.beyond[n] else 0):
                    extend(padded, line * span, len(sources), inner, windows.beyond[n])
                if inner > 1:
                    _set_flows(stencil, constants, padded, (count - 1) * span + size + inner, inner, flows)
                for line in range(count):
                    at, own = line * span, moved[start + line * size :][:size]
                    if inner == 1:
                        shift_line(stencil, constants, part, padded, at, (low, high), own)
                        continue
                    for row in range(rows + 1 if high - low < len(sources) else 0):
                        for i in range(0 if low <= row + reach < high else inner):
                            flows[at + row * inner + i] = part * padded[at + (row + reach) * inner + i]
                    _apply_flows(padded, at + (reach + 1) * inner, flows, at, inner, own)
    restore_mode(mode)
