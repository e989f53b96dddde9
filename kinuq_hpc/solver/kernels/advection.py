"""Transport round a periodic line: semi-Lagrangian, by Runge-Kutta steps, or unclipped for Galerkin's modes."""

import math
from typing import Any, NamedTuple

from ...arrays import Floats, Ints
from . import lagrange, weno
from .copying import copy, copy_periodic
from .jit import inlined, kernel
from .native import borrowed, flush_denormals, restore_mode
from .stencils import Lagrange, Stencil, Weno, by_stencil, constants_of
from .time_loop import advect
from .vectors import WIDTH, one_vector

SCRATCH_ROWS = 4
# Below 1, so that the limiter leaves smooth data alone.
RUNGE_KUTTA_COURANT = 0.6
AT_REST, SEMI_LAGRANGIAN, RUNGE_KUTTA = range(3)


class PeriodicLines(NamedTuple):
    """The transport round a periodic line at each velocity."""

    scheme: int
    speeds: Floats  # for each w, in cells per unit time
    stencil: Stencil
    scratch: Floats  # SCRATCH_ROWS lines, in whole vectors, each also long enough for the ring of `advect_line`


@by_stencil
def _advect_line(stencil: Any, line: Floats, whole: int, constants: Any, target: Floats, ring: Floats) -> None:
    """Move the periodic `line` right by `whole` cells and then by the outflows, into another array."""


@_advect_line.register
def _by_weno(stencil: Weno, line: Floats, whole: int, constants: Any, target: Floats, ring: Floats) -> None:
    weno.advect_line(line, whole, constants, target, ring)


@_advect_line.register
def _by_lagrange(stencil: Lagrange, line: Floats, whole: int, constants: Any, target: Floats, ring: Floats) -> None:
    lagrange.advect_line(line, whole, constants, target, ring)


@inlined
def _semi_lagrangian(f: Floats, transport: PeriodicLines, dt: float, target: Floats) -> None:
    """One stage for any shift. The reconstruction is symmetric, so leftward needs no case of its own."""
    ring = borrowed(transport.scratch, transport.scratch.size)
    for j in range(f.shape[0]):
        shift = transport.speeds[j] * dt
        whole = math.floor(shift)
        constants = constants_of(transport.stencil, shift - whole)
        for sample in range(f.shape[1]):
            _advect_line(transport.stencil, f[j, sample], whole, constants, target[j, sample], ring)


@inlined
def _copy_facing(source: Floats, speed: float, target: Floats) -> None:
    """Copy, mirrored if the motion is leftward."""
    for i in range(source.size):
        target[i] = source[source.size - 1 - i if speed < 0 else i]


@by_stencil
def _runge_kutta(stencil: Any, f: Floats, transport: PeriodicLines, dt: float, target: Floats) -> None:
    """Face values and the SSP-RK3 of Shu and Osher, in as many substeps as each speed needs. Only WENO has it."""


@_runge_kutta.register
def _weno_runge_kutta(stencil: Weno, f: Floats, transport: PeriodicLines, dt: float, target: Floats) -> None:
    cells, scratch = f.shape[2], borrowed(transport.scratch, transport.scratch.shape)
    start, stage, moved = scratch[1][:cells], scratch[2][:cells], scratch[3][:cells]
    for j in range(f.shape[0]):
        speed = transport.speeds[j]
        substeps = max(1, math.ceil(abs(speed) * dt / RUNGE_KUTTA_COURANT))
        slab = weno.slab_of(0.0, abs(speed) * dt / substeps, stencil.scale, False)
        for sample in range(f.shape[1]):
            _copy_facing(f[j, sample], speed, stage)
            for _ in range(substeps):
                copy(stage, 0, start, 0, cells)
                for weight in (1.0, 1 / 4, 2 / 3):
                    weno.advect_line(stage, 0, slab, moved, scratch[0])
                    for i in range(0, cells, WIDTH):
                        lanes = one_vector(i)
                        stage[lanes] = start[lanes] + weight * (moved[lanes] - start[lanes])
            _copy_facing(stage, speed, target[j, sample])


@kernel
def advect_lines(f: Floats, transport: PeriodicLines, dt: float, target: Floats) -> None:
    """Move f[w, sample, x] for a time dt, into another array."""
    f, target, mode = borrowed(f, f.shape), borrowed(target, f.shape), flush_denormals()
    if transport.scheme == SEMI_LAGRANGIAN:
        _semi_lagrangian(f, transport, dt, target)
    elif transport.scheme == RUNGE_KUTTA:
        _runge_kutta(transport.stencil, f, transport, dt, target)
    else:
        copy(borrowed(f, f.size), 0, borrowed(target, f.size), 0, f.size)
    restore_mode(mode)


@advect.register
def _advect(transport: PeriodicLines, f: Floats, step: int, duration: float, target: Floats) -> None:
    advect_lines(f, transport, duration, target)


FLUX_POINTS = 5


@kernel
def shift_lines(f: Floats, whole: Ints, weights: Floats, padded: Floats) -> None:
    """In place, move each line f[j, mode] right by whole[j] cells, then by the outflows weights[j] . f[i-2 : i+3].

    `padded` is scratch for a line and `FLUX_POINTS` more.
    """
    for j in range(f.shape[0]):
        a, b, c, d, e = weights[j]
        for mode in range(f.shape[1]):
            line = f[j, mode]
            copy_periodic(line, -whole[j] - 3, padded)
            for i in range(line.size):
                inflow = a * padded[i] + b * padded[i + 1] + c * padded[i + 2] + d * padded[i + 3] + e * padded[i + 4]
                outflow = (
                    a * padded[i + 1] + b * padded[i + 2] + c * padded[i + 3] + d * padded[i + 4] + e * padded[i + 5]
                )
                line[i] = padded[i + 3] + (inflow - outflow)
