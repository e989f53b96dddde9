"""Positive, conservative fifth-order WENO for df/dt + w df/dx = 0 on a periodic line.

Both schemes move the contents of a slab at the right edge of each cell into the next cell:

    |  a  |  b  |  c ##|  d  |  e  |          ## is `width` of cell c
                     --> outflow

They take f[w, sample, x] and each w's signed speed in cells per unit time. `scale` is a typical
size of f, which WENO's epsilon follows. `scratch` is indexed [SCRATCH_ROWS, cells + GHOSTS].
"""

import math

from ...arrays import Floats
from .jit import inlined, kernel
from .periodic import copy_periodic

SCRATCH_ROWS = 4
GHOSTS = 4
EPSILON = 1e-6
# Below 1, so that the limiter leaves smooth data alone.
RUNGE_KUTTA_COURANT = 0.6


@inlined
def _roughness(slope: float, curvature: float, inverse_scale2: float) -> float:
    return (slope * slope + 13 / 12 * curvature * curvature) * inverse_scale2 + EPSILON


@inlined
def _set_outflow(padded: Floats, width: float, courant: float, scale: float, outflow: Floats) -> None:
    """outflow[i] = courant * (mean of f over the slab of cell i), where cell i is padded[i + 2].

    Three parabolas are blended with WENO-Z weights, which stay fifth order at extrema. No cell
    gives more than it has or takes from its neighbour: that limiter is what keeps f >= 0.
    """
    ideal0 = (1 + width) * (2 + width) / 20
    ideal1 = (3 - width) * (2 + width) / 10
    ideal2 = (3 - width) * (2 - width) / 20
    per_slope, per_curvature = (1 - width) / 2, (1 - width) * (1 - 2 * width) / 12
    inverse_scale2 = 1 / (scale * scale)
    for i in range(outflow.size):
        a, b, c, d, e = padded[i], padded[i + 1], padded[i + 2], padded[i + 3], padded[i + 4]
        left, right = c - b, d - c
        curvature0, curvature1, curvature2 = left - (b - a), right - left, (e - d) - right
        slope0, slope1, slope2 = left + 0.5 * curvature0, left + 0.5 * curvature1, right - 0.5 * curvature2
        rough0 = _roughness(slope0, curvature0, inverse_scale2)
        rough1 = _roughness(slope1, curvature1, inverse_scale2)
        rough2 = _roughness(slope2, curvature2, inverse_scale2)
        # ideal * (1 + (tau / rough)^2), over a common denominator to save three divisions
        tau2 = (rough0 - rough2) * (rough0 - rough2)
        square0, square1, square2 = rough0 * rough0, rough1 * rough1, rough2 * rough2
        weight0 = ideal0 * (square0 + tau2) * (square1 * square2)
        weight1 = ideal1 * (square1 + tau2) * (square0 * square2)
        weight2 = ideal2 * (square2 + tau2) * (square0 * square1)
        slope = weight0 * slope0 + weight1 * slope1 + weight2 * slope2
        curvature = weight0 * curvature0 + weight1 * curvature1 + weight2 * curvature2
        slab_mean = c + (per_slope * slope + per_curvature * curvature) / (weight0 + weight1 + weight2)
        outflow[i] = min(max(courant * slab_mean, 0.0), c)


@inlined
def _advect(
    line: Floats, whole: int, width: float, courant: float, scale: float, target: Floats, scratch: Floats
) -> None:
    """Move `line` right by `whole` cells, then by its outflows. `target` may be `line`."""
    cells = line.size
    padded, flow = scratch[0], scratch[1]
    copy_periodic(line, -whole - 2, padded)
    _set_outflow(padded, width, courant, scale, flow[1 : cells + 1])
    flow[0] = flow[cells]
    for i in range(cells):
        target[i] = (padded[i + 2] - flow[i + 1]) + flow[i]


@kernel
def semi_lagrangian(f: Floats, speeds: Floats, dt: float, scale: float, target: Floats, scratch: Floats) -> None:
    """One stage for any shift. The reconstruction is symmetric, so leftward needs no case of its own."""
    for j in range(f.shape[0]):
        shift = speeds[j] * dt
        whole = math.floor(shift)
        part = min(max(shift - whole, 0.0), 1.0)
        for sample in range(f.shape[1]):
            _advect(f[j, sample], whole, part, part, scale, target[j, sample], scratch)


@inlined
def _copy_facing(source: Floats, speed: float, target: Floats) -> None:
    """Copy, mirrored if the motion is leftward."""
    last = source.size - 1
    for i in range(source.size):
        target[i] = source[last - i if speed < 0 else i]


@kernel
def runge_kutta(f: Floats, speeds: Floats, dt: float, scale: float, target: Floats, scratch: Floats) -> None:
    """Face values and SSP-RK3, in as many substeps as each speed needs."""
    cells = f.shape[2]
    line, stage = scratch[2, :cells], scratch[3, :cells]
    for j in range(f.shape[0]):
        substeps = max(1, math.ceil(abs(speeds[j]) * dt / RUNGE_KUTTA_COURANT))
        courant = abs(speeds[j]) * dt / substeps
        for sample in range(f.shape[1]):
            _copy_facing(f[j, sample], speeds[j], line)
            for _ in range(substeps):
                for i in range(cells):
                    stage[i] = line[i]
                for share in (1.0, 1 / 4, 2 / 3):
                    _advect(stage, 0, 0.0, courant, scale, stage, scratch)
                    for i in range(cells):
                        stage[i] = line[i] + share * (stage[i] - line[i])
                for i in range(cells):
                    line[i] = stage[i]
            _copy_facing(line, speeds[j], target[j, sample])
