"""The time loop of fourth order: each step is taken in 1, 2 and 3 of Strang's steps, and the results are extrapolated.

The weights cancel the errors in dt^2 and dt^3 of any step of second order. So it need not be symmetric, which no
step can be that damps stiff modes; and unlike a splitting of fourth order, nothing diffuses backwards.

Interpolation damps short waves in x, but not where a shift is of whole cells. A branch that is damped much more or less
than another would make their weighted sum grow. So two transports are taken in two parts, after which the last two
branches interpolate alike, and no wave grows for any shift. In twelfths of the step, with C for a collision:

    6 C 6        2+1 C 6 C 3        2 C 4 C 3+1 C 2

The sum may be negative where f is small beside its error. A *deficit* there is made up from the nearest cells in w,
as in the sweeping limiter of Liu, Cheng and Shu, which moves no more than that error. What a whole line in w lacks
is taken from all of the sample, in proportion. So is the round-off in the mass, which the weights magnify.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from .jit import inlined, kernel
from .native import borrowed
from .time_loop import advect, collide
from .vectors import WIDTH, Lanes, Vector, at_most, filled, prefetch, unmasked, within

WEIGHTS = (1 / 12, -4 / 3, 9 / 4)
# For each transport of a step, the first of its two parts as a fraction of the step, or 0.
_FIRST_PARTS = np.array([0, 0, 2, 0, 0, 0, 0, 3, 0]) / 12
# As a share of the mass. More would be a fault, which the check of the mass must see.
_MOST_ROUND_OFF = 1e-11


class Extrapolation(NamedTuple):
    """The working memory for a batch, and the rest of its state."""

    weights: Floats  # of the branches
    change: Floats  # the weighted sum of the changes of f so far
    halfway: Floats  # f between the two parts of a transport
    gained: Floats  # [lane]: what transport adds to as agents enter; empty unless an end is open
    gains: Floats  # [2, lane]: its value at the step's start, and the weighted sum of its changes
    swept: Floats  # [2, w, WIDTH], for a line in w
    by_lane: Floats  # [3, lane]: the sum of f, the deficit that is left, and what has been gained without cause
    by_sample: Floats  # [3, sample]: the same


@kernel
def _add_change(f: Floats, result: Floats, substeps: int, work: Extrapolation) -> None:
    """Take in the `result` of this many substeps from f. Changes are summed so that a steady state stays exactly."""
    start, end, change = borrowed(f, f.size), borrowed(result, f.size), borrowed(work.change, f.size)
    weight, gained, gains = work.weights[substeps - 1], work.gained, work.gains
    if substeps == 1:
        for cell in range(f.size):
            change[cell] = weight * (end[cell] - start[cell])
    else:
        for cell in range(f.size):
            change[cell] += weight * (end[cell] - start[cell])
    for lane in range(gained.size):
        gains[1, lane] = (gains[1, lane] if substeps > 1 else 0.0) + weight * (gained[lane] - gains[0, lane])
        gained[lane] = gains[0, lane] + (gains[1, lane] if substeps == len(WEIGHTS) else 0.0)


@inlined
def _make_up(value: Vector, deficit: Vector) -> tuple[Vector, Vector]:
    """What a cell keeps, and the deficit that it passes on."""
    left = at_most(value + deficit, 0.0)
    return (value + deficit) - left, left


@inlined
def _sweep_line(f: Floats, change: Floats, work: Extrapolation, lanes: Lanes) -> None:
    """One sweep goes up and back, and one down and back. Their mean keeps a symmetric f so."""
    swept, own, last = work.swept, unmasked(lanes), len(f) - 1
    first = second = total = gain = filled(lanes, 0.0)
    for j in range(len(f)):
        swept[0, j, own], first = _make_up(f[j, lanes] + change[j, lanes], first)
        swept[1, last - j, own], second = _make_up(f[last - j, lanes] + change[last - j, lanes], second)
        gain = gain + change[j, lanes]
        prefetch(f, (j, lanes))
        prefetch(change, (j, lanes))
    for j in range(len(f)):
        swept[0, last - j, own], first = _make_up(swept[0, last - j, own], first)
        swept[1, j, own], second = _make_up(swept[1, j, own], second)
    for j in range(len(f)):
        value = 0.5 * (swept[0, j, own] + swept[1, j, own])
        f[j, lanes], total = value, total + value
    work.by_lane[0, lanes] = work.by_lane[0, lanes] + total
    work.by_lane[1, lanes] = work.by_lane[1, lanes] + 0.5 * (first + second)
    work.by_lane[2, lanes] = work.by_lane[2, lanes] + gain


@kernel
def _apply_change(f: Floats, work: Extrapolation) -> None:
    """Add the change to f[velocity, sample, position], keep it non-negative, and fill `by_sample`."""
    (velocities, samples, positions), cells, by_lane = f.shape, work.swept.shape[1], work.by_lane
    shape = velocities // cells, cells, samples * positions
    lines, changes, count = borrowed(f, shape), borrowed(work.change, shape), shape[2]
    for lane in range(count):
        by_lane[0, lane], by_lane[1, lane], by_lane[2, lane] = 0.0, 0.0, -work.gains[1, lane]
    for line in range(len(lines)):
        for lane in range(0, count, WIDTH):
            _sweep_line(lines[line], changes[line], work, within(lane, count))
    for row in range(len(by_lane)):
        for sample in range(samples):
            total = 0.0
            for position in range(positions):
                total += by_lane[row, sample * positions + position]
            work.by_sample[row, sample] = total


@kernel
def _restore_mass(f: Floats, work: Extrapolation) -> None:
    (velocities, samples, positions), growth = f.shape, work.by_lane[0]
    for sample in range(samples):
        total, deficit, gain = work.by_sample[0, sample], work.by_sample[1, sample], work.by_sample[2, sample]
        owed = deficit - gain if abs(gain) < _MOST_ROUND_OFF * total else deficit
        for position in range(positions):
            growth[sample * positions + position] = max(owed / total, -1.0) if total > 0 else 0.0
    rows = borrowed(f, (velocities, growth.size))
    for velocity in range(velocities):
        for lane in range(growth.size):
            rows[velocity, lane] += growth[lane] * rows[velocity, lane]


@kernel
def march_extrapolated(
    f: Floats,
    moved: Floats,
    collided: Floats,
    transport: Any,
    collision: Any,
    steps: int,
    dt: float,
    work: Extrapolation,
    sum_over_ranks: Callable[[Floats], Floats] | None,
) -> int:
    """Take some steps of f in place. Returns 0, or why a step failed.

    Transports and collisions are each numbered consecutively, as `ExtrapolatedSteps` lists their times.
    """
    transports = collisions = 0
    for _ in range(steps):
        for lane in range(work.gained.size):
            work.gains[0, lane] = work.gained[lane]
        for substeps in range(1, len(WEIGHTS) + 1):
            length = dt / substeps
            for substep in range(substeps + 1):
                source, duration = collided if substep else f, length if 0 < substep < substeps else length / 2
                part = dt * _FIRST_PARTS[transports % len(_FIRST_PARTS)]
                if part:
                    advect(transport, source, transports, part, work.halfway)
                    source = work.halfway
                advect(transport, source, transports, duration - part, moved)
                transports += 1
                if substep < substeps:
                    status = collide(collision, collisions, length)
                    collisions += 1
                    if status:
                        return status
            _add_change(f, moved, substeps, work)
        _apply_change(f, work)
        if sum_over_ranks is not None:
            sum_over_ranks(work.by_sample)
        _restore_mass(f, work)
    return 0
