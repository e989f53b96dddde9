"""Two schemes for df/dt + w df/dx = 0, both built on `weno.advect`."""

import math
from typing import NamedTuple

from ...arrays import Floats
from . import weno
from .jit import inlined, kernel, pasted
from .weno import advect, units

SCRATCH_ROWS = weno.SCRATCH_ROWS + 2
# Below 1, so that the limiter leaves smooth data alone.
RUNGE_KUTTA_COURANT = 0.6
AT_REST, SEMI_LAGRANGIAN, RUNGE_KUTTA = range(3)


class Flight(NamedTuple):
    scheme: int
    speeds: Floats  # for each w, in cells per unit time
    scale: float  # a typical size of f, which WENO's epsilon follows
    scratch: Floats  # at least [SCRATCH_ROWS, cells + weno.GHOSTS]


@pasted
def _semi_lagrangian(f: Floats, flight: Flight, dt: float, target: Floats) -> None:
    """One stage for any shift. The reconstruction is symmetric, so leftward needs no case of its own."""
    speeds, scratch = flight.speeds, flight.scratch
    unit, epsilon = units(flight.scale)
    for j in range(f.shape[0]):
        shift = speeds[j] * dt
        whole = math.floor(shift)
        part = shift - whole
        for sample in range(f.shape[1]):
            advect(f[j, sample], whole, part, part, unit, epsilon, target[j, sample], scratch)


@inlined
def _copy_facing(source: Floats, speed: float, target: Floats) -> None:
    """Copy, mirrored if the motion is leftward."""
    last = source.size - 1
    if speed < 0:
        for i in range(source.size):
            target[i] = source[last - i]
    else:
        for i in range(source.size):
            target[i] = source[i]


@pasted
def _runge_kutta(f: Floats, flight: Flight, dt: float, target: Floats) -> None:
    """Face values and SSP-RK3, in as many substeps as each speed needs."""
    speeds, scratch = flight.speeds, flight.scratch
    unit, epsilon = units(flight.scale)
    cells = f.shape[2]
    start, stage = scratch[-2, :cells], scratch[-1, :cells]
    for j in range(f.shape[0]):
        distance = abs(speeds[j]) * dt
        substeps = max(1, math.ceil(distance / RUNGE_KUTTA_COURANT))
        for sample in range(f.shape[1]):
            _copy_facing(f[j, sample], speeds[j], stage)
            for _ in range(substeps):
                for i in range(cells):
                    start[i] = stage[i]
                for share in (1.0, 1 / 4, 2 / 3):
                    advect(stage, 0, 0.0, distance / substeps, unit, epsilon, stage, scratch)
                    for i in range(cells):
                        stage[i] = start[i] + share * (stage[i] - start[i])
            _copy_facing(stage, speeds[j], target[j, sample])


@kernel
def fly(f: Floats, flight: Flight, dt: float, target: Floats) -> None:
    """Move f[w, sample, x] for a time dt, into `target`."""
    if flight.scheme == SEMI_LAGRANGIAN:
        _semi_lagrangian(f, flight, dt, target)
    elif flight.scheme == RUNGE_KUTTA:
        _runge_kutta(f, flight, dt, target)
    else:
        _copy_facing(f.reshape(f.size), 0.0, target.reshape(f.size))
