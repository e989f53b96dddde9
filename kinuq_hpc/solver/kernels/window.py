"""The semi-Lagrangian shift along one axis of a patch, whatever lies beyond its ends.

For each speed, a *window* of the rows that arrive is put together, with three more before it and two after:

    window row    0  1  2 | 3 ... rows + 2 | rows + 3, rows + 4
    target row            | 0 ... rows - 1 |

A row holds `inner` values side by side. Windows of several lines are laid end to end, and WENO runs over them
as one long line. What it computes across a seam is not used.
"""

from typing import NamedTuple

from ...arrays import Flags, Floats, Ints, aligned_zeros
from ...grid.decomposition import HALO
from .copying import copy
from .jit import inlined, kernel
from .native import borrowed, flush_denormals, restore_mode
from .time_loop import advect
from .vectors import WIDTH, choose, filled, one_vector, preceding, within
from .weno import Slab, outflow, parabolas_along, slab_of

BEFORE = 3
# Short lines are taken together up to this many values, which keeps WENO's scratch in the first-level cache.
VALUES_AT_ONCE = 640


class Windows(NamedTuple):
    """Indexed by the position in `speeds`, and then by the window's row."""

    speeds: Ints
    parts: Floats  # what is left of each shift after whole cells
    sources: Ints  # a row of f at that speed; or, if negative, ~source is a row of the extras
    enters: Floats  # 1 where the row is inflow, which is constant up to the boundary and needs no reconstruction
    has_inflow: Flags  # whether any row is
    runs: Ints  # the first row and the end of a run that comes from consecutive rows of f


def scratch_for(rows: int, inner: int) -> Floats:
    """A window and its flows."""
    return aligned_zeros(2, WIDTH * (max((rows + HALO) * inner, VALUES_AT_ONCE) // WIDTH + 3))


@kernel
def pack_rows(f: Floats, speeds: Ints, rows: Ints, send_buffer: Floats) -> None:
    """send_buffer[k] = f[speeds[k], :, rows[k]]. With the lines outermost, neighbouring rows leave memory together."""
    _, lines, length, inner = f.shape
    values, packed = borrowed(f, f.size), borrowed(send_buffer, send_buffer.size)
    for line in range(lines):
        for k in range(len(rows)):
            start = ((speeds[k] * lines + line) * length + rows[k]) * inner
            if inner == 1:
                packed[k * lines + line] = values[start]
            else:
                copy(values, start, packed, (k * lines + line) * inner, inner)


@inlined
def _set_flows(padded: Floats, count: int, stride: int, slab: Slab, flows: Floats) -> None:
    """Set the outflows of the values from number 2 * stride on, whose neighbours are `stride` apart."""
    present = parabolas_along(padded, 0, stride, slab)
    for i in range(0, count, WIDTH):
        flows[one_vector(i)], present = outflow(present, slab), parabolas_along(padded, i + WIDTH, stride, slab)


@inlined
def _apply_flows(padded: Floats, flows: Floats, at: int, inner: int, target: Floats, first: int, count: int) -> None:
    for i in range(0, count, WIDTH):
        kept = padded[one_vector(at + BEFORE * inner + i)] - flows[one_vector(at + inner + i)]
        if i + WIDTH <= count:
            target[one_vector(first + i)] = kept + flows[one_vector(at + i)]
        else:
            target[within(first + i, first + count)] = kept + flows[one_vector(at + i)]


@inlined
def _shift_line(padded: Floats, at: int, slab: Slab, enters: Floats, line: Floats) -> None:
    """Both of the above for rows of one value, whose neighbours' flows can stay in registers.

    `enters` is empty if no row is inflow.
    """
    count, earlier, present = len(line), filled(one_vector(0), 0.0), parabolas_along(padded, at, 1, slab)
    for i in range(-1, count, WIDTH):  # from the row before the target, which only gives its flow
        flow, cell, present = outflow(present, slab), present.cell, parabolas_along(padded, at + i + 1 + WIDTH, 1, slab)
        if len(enters):
            flow = choose(enters[within(i + BEFORE, len(enters))] < 0.5, flow, slab.courant * cell)
        moved, earlier = (cell - flow) + preceding(earlier, flow), flow
        if 0 <= i <= count - WIDTH:
            line[one_vector(i)] = moved
        else:
            line[within(i, count)] = moved


@kernel
def shift_rows(f: Floats, windows: Windows, extras: Floats, scale: float, scratch: Floats, target: Floats) -> None:
    """Move f[speed, line, row, inner] into `target`, which may be f. `extras` is indexed [row, line, inner]."""
    _, lines, rows, inner = f.shape
    size, span = rows * inner, (rows + HALO) * inner
    values, other = borrowed(f, f.size), borrowed(extras, extras.size)
    moved = borrowed(target, f.size)
    padded, flows = borrowed(scratch[0], scratch.shape[1]), borrowed(scratch[1], scratch.shape[1])
    sources, enters, at_once = windows.sources, windows.enters, max(1, VALUES_AT_ONCE // span)
    mode = flush_denormals()
    for n, speed in enumerate(windows.speeds):
        part, low, high, has_inflow = windows.parts[n], windows.runs[n, 0], windows.runs[n, 1], windows.has_inflow[n]
        slab = slab_of(part, part, scale)
        for first in range(0, lines, at_once):
            count, own = min(at_once, lines - first), values[(speed * lines + first) * size :]
            for line in range(count if high > low else 0):
                copy(
                    own, line * size + sources[n, low] * inner, padded, line * span + low * inner, (high - low) * inner
                )
            for other_row in range(rows + HALO - (high - low)):
                row = other_row if other_row < low else other_row + high - low
                source = sources[n, row]
                origin, apart = (
                    (own[source * inner :], size)
                    if source >= 0
                    else (other[(~source * lines + first) * inner :], inner)
                )
                for line in range(count):
                    if inner == 1:
                        padded[line * span + row] = origin[line * apart]
                    else:
                        copy(origin, line * apart, padded, line * span + row * inner, inner)

            start = (speed * lines + first) * size
            if inner == 1:
                entering = enters[n, : rows + HALO if has_inflow else 0]
                for line in range(count):
                    _shift_line(padded, line * span, slab, entering, moved[start + line * size :][:size])
                continue
            _set_flows(padded, count * span - (HALO - 1) * inner, inner, slab, flows)
            for row in range(rows + 1 if has_inflow else 0):
                for line in range(count if enters[n, row + BEFORE - 1] else 0):
                    for at in range(line * span + row * inner, line * span + (row + 1) * inner):
                        flows[at] = part * padded[at + (BEFORE - 1) * inner]
            for line in range(count):
                _apply_flows(padded, flows, line * span, inner, moved, start + line * size, size)
    restore_mode(mode)


class LineShift(NamedTuple):
    """One shift of a line that is not split. Its extras are rows of f, and then inflow."""

    windows: Windows
    speeds: Ints  # of those rows
    rows: Ints
    inflow_ends: Ints
    inflow_speeds: Ints
    extras: Floats  # scratch, [extra, sample, 1]


class BoundedLines(NamedTuple):
    """The transport between two ends at each velocity."""

    durations: tuple[float, ...]
    shifts: tuple[LineShift, ...]  # for each of those
    inflow: Floats  # [end, velocity, sample, step], where one step may stand for all
    gained: Floats  # [lane]: what transport has added to the sum of f over w; empty unless an end is open
    scale: float
    scratch: Floats


@inlined
def _add_sums(f: Floats, sign: float, sums: Floats) -> None:
    for lane in range(0, sums.size, WIDTH):
        lanes = within(lane, sums.size)
        total = f[0, lanes]
        for j in range(1, len(f)):
            total = total + f[j, lanes]
        sums[lanes] = sums[lanes] + sign * total


@kernel
def _shift_lines(f: Floats, lines: BoundedLines, step: int, duration: float, target: Floats) -> None:
    shift, (speeds, samples, cells) = lines.shifts[lines.durations.index(duration)], f.shape
    rows, inflow, step = borrowed(f, (speeds, samples, cells, 1)), lines.inflow, min(step, lines.inflow.shape[3] - 1)
    pack_rows(rows, shift.speeds, shift.rows, shift.extras)
    for k in range(len(shift.inflow_ends)):
        for sample in range(samples):
            shift.extras[len(shift.rows) + k, sample, 0] = inflow[
                shift.inflow_ends[k], shift.inflow_speeds[k], sample, step
            ]
    shift_rows(rows, shift.windows, shift.extras, lines.scale, lines.scratch, borrowed(target, rows.shape))
    _add_sums(borrowed(f, (speeds, samples * cells)), -1.0, lines.gained)
    _add_sums(borrowed(target, (speeds, samples * cells)), 1.0, lines.gained)


@advect.register
def _advect(transport: BoundedLines, f: Floats, step: int, duration: float, target: Floats) -> None:
    _shift_lines(f, transport, step, duration, target)
