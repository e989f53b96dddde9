"""The semi-Lagrangian shift along one axis of a patch, whatever lies beyond its ends.

For each speed, a *window* of the rows that arrive is put together, with three more before it and two after:

    window row    0  1  2 | 3 ... rows + 2 | rows + 3, rows + 4
    target row            | 0 ... rows - 1 |

A row holds `inner` values side by side. Windows of several lines are laid end to end, and WENO runs over them
as one long line. What it computes across a seam is not used.
"""

from typing import NamedTuple

from ...arrays import Flags, Floats, Ints
from ...split import HALO
from .jit import inlined, kernel
from .weno import outflows, units

BEFORE = 3
# Short lines are taken together up to this many values, which keeps WENO's scratch in the first-level cache.
VALUES_AT_ONCE = 640


class Windows(NamedTuple):
    """Indexed by the position in `speeds`, and then by the window's row."""

    speeds: Ints
    parts: Floats  # what is left of each shift after whole cells
    sources: Ints  # a row of f at that speed; or, if negative, ~source is a row of the extras
    enters: Flags  # whether the row is inflow, which is constant up to the boundary and needs no reconstruction
    runs: Ints  # the first row and the end of a run that comes from consecutive rows of f


@inlined
def _copy(source: Floats, start: int, gain: float, target: Floats, first: int, count: int) -> None:
    # Offsets that are seen not to be negative let the loop vectorise.
    start, first = max(start, 0), max(first, 0)
    for i in range(count):
        target[first + i] = gain * source[start + i]


@kernel
def shift_rows(f: Floats, windows: Windows, extras: Floats, scale: float, scratch: Floats) -> None:
    """Move f[speed, line, row, inner] in place. `extras` is indexed [row, line, inner]."""
    _, lines, rows, inner = f.shape
    inner = max(inner, 1)
    size, span = rows * inner, (rows + HALO) * inner
    own, other, padded = f.reshape(f.size), extras.reshape(extras.size), scratch[0]
    sources, enters, (unit, epsilon) = windows.sources, windows.enters, units(scale)
    gain, at_once = 1 / unit, max(1, VALUES_AT_ONCE // span)
    for n, speed in enumerate(windows.speeds):
        part, low, high, has_inflow = windows.parts[n], windows.runs[n, 0], windows.runs[n, 1], enters[n].any()
        for first in range(0, lines, at_once):
            count, origin = min(at_once, lines - first), (speed * lines + first) * size
            for line in range(count if high > low else 0):
                start = origin + line * size + sources[n, low] * inner
                _copy(own, start, gain, padded, line * span + low * inner, (high - low) * inner)
            for other_row in range(rows + HALO - (high - low)):
                row = other_row if other_row < low else other_row + high - low
                source = sources[n, row]
                for line in range(count):
                    if source >= 0:
                        _copy(
                            own, origin + line * size + source * inner, gain, padded, line * span + row * inner, inner
                        )
                    else:
                        _copy(
                            other,
                            (~source * lines + first + line) * inner,
                            gain,
                            padded,
                            line * span + row * inner,
                            inner,
                        )

            flow = outflows(count * span - (HALO - 1) * inner, inner, part, part, epsilon, scratch)
            for row in range(rows + 1 if has_inflow else 0):
                for line in range(count if enters[n, row + BEFORE - 1] else 0):
                    at = line * span + row * inner
                    _copy(padded, at + (BEFORE - 1) * inner, part, flow, at, inner)
            for line in range(count):
                at, target = max(line * span, 0), max(origin + line * size, 0)
                for i in range(size):
                    own[target + i] = unit * ((padded[at + BEFORE * inner + i] - flow[at + inner + i]) + flow[at + i])
