"""The rates of any flux, for any equation. The flux through face j is down[j] f[j+1] - up[j] f[j].

Central differences are   up, down = dt (D / dw^2 -+ C / (2 dw)),   which is negative where |lambda| > 2.

The entropic flux is D / dw (lambda + s) (f[j+1] - f[j]) / s, with s = log(f[j+1] / f[j]). The paper splits
it by the weights of the logarithmic mean, and those rates turn negative on coarse grids. The same flux is also

    up = dt D / dw^2 Ber(lambda + s) / Ber(s),      down = dt D / dw^2 Ber(-lambda - s) / Ber(-s).

These are positive, and their ratio is exp(-lambda) whatever s is.

Both are fitted to a smooth f. Where agents gather at an end, every flux therefore has the rates of `solver.nodes`.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from .bernoulli import bernoulli
from .chang_cooper import EMPTY, rates_per_time, store_node_rates
from .face_tables import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION, Flux
from .interaction import InteractionData, set_nonlocal_drift
from .jit import inlined, kernel

CHANG_COOPER, ENTROPIC, CENTRAL = range(3)
# The largest |s|. It stands in for the infinite one beside an empty cell, and keeps the rates in range.
STEEPEST = 100.0


class Operator(NamedTuple):
    """What turns f and the coefficients into rates."""

    kind: int  # of flux
    interaction: InteractionData


@inlined
def _set_drift(flux: Flux, drift: Floats) -> None:
    """`drift` holds the interaction's product, if there is one."""
    faces, strength, u, force = flux.faces, flux.strength, flux.u, flux.force
    interacts = flux.matrices.size > 0
    for face in range(drift.shape[0]):
        for lane in range(drift.shape[1]):
            of_pairs = strength[lane] * drift[face, lane] if interacts else 0.0
            drift[face, lane] = (
                faces[face, DRIFT, lane] - faces[face, ALIGNMENT, lane] * u[lane] + force[lane] + of_pairs
            )


@inlined
def _chang_cooper(faces: Floats, dt: float, up: Floats, down: Floats) -> None:
    for face in range(up.shape[0]):
        for lane in range(up.shape[1]):
            diffusion, inverse = faces[face, DIFFUSION, lane], faces[face, INVERSE_DIFFUSION, lane]
            upwards, downwards = rates_per_time(up[face, lane], diffusion, inverse)
            up[face, lane], down[face, lane] = dt * upwards, dt * downwards


@inlined
def _entropic(faces: Floats, f: Floats, dt: float, up: Floats, down: Floats) -> None:
    for face in range(up.shape[0]):
        for lane in range(up.shape[1]):  # apart, since a logarithm does not vectorise
            down[face, lane] = math.log((f[face + 1, lane] + EMPTY) / (f[face, lane] + EMPTY))
        for lane in range(up.shape[1]):
            diffusion, inverse = faces[face, DIFFUSION, lane], faces[face, INVERSE_DIFFUSION, lane]
            slope = min(max(down[face, lane], -STEEPEST), STEEPEST)
            upwards, downwards = rates_per_time(up[face, lane] + diffusion * slope, diffusion, inverse)
            shared = bernoulli(abs(slope))
            up[face, lane] = dt * upwards / (shared + max(-slope, 0.0))
            down[face, lane] = dt * downwards / (shared + max(slope, 0.0))


@inlined
def _central(faces: Floats, dt: float, up: Floats, down: Floats) -> None:
    for face in range(up.shape[0]):
        for lane in range(up.shape[1]):
            diffusion, half_drift = faces[face, DIFFUSION, lane], up[face, lane] / 2
            up[face, lane], down[face, lane] = dt * (diffusion - half_drift), dt * (diffusion + half_drift)


@kernel
def set_flux_rates(operator: Operator, flux: Flux, f: Floats, dt: float, up: Floats, down: Floats) -> None:
    """The rates at f[w, lane]. On the way, `up` holds C / dw and `down` is scratch."""
    at_nodes, is_nodal = operator.interaction.at_nodes, len(flux.faces) > len(up)
    if flux.matrices.size:
        product, scratch = (at_nodes[0], at_nodes[1]) if is_nodal else (up, down)
        set_nonlocal_drift(f, operator.interaction, flux.matrices, product, scratch)
    if is_nodal:
        store_node_rates(flux, at_nodes[0], dt, up, down)
        return
    _set_drift(flux, up)
    if operator.kind == CHANG_COOPER:
        _chang_cooper(flux.faces, dt, up, down)
    elif operator.kind == ENTROPIC:
        _entropic(flux.faces, f, dt, up, down)
    else:
        _central(flux.faces, dt, up, down)
