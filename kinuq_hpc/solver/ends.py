"""Whether agents gather at an end of w where the noise vanishes, so that the equation needs `solver.nodes`.

Without flux, the mass within a distance d of such an end goes as d^k, with

    k = 1 + (inward drift) d / D - d log(D) / d log(d).

The flux at the faces is of second order if k >= 2, where f vanishes, and if k = 1, where f is smooth. It then also has
exact steady states, so it is kept. That must hold in the limit, since growth from a trap makes k large within a cell,
and also a few cells in. The choice is one for all samples, which keeps a result smooth in the inputs.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..equation.equation import Equation
from ..equation.function import ONE, ZERO, Function
from ..equation.initial import InitialData
from ..errors import InputError
from ..grid import REFLECTING, Axis, Grid
from ..grid.nodes import NodalAxis, ends_with_nodes, least_distance, near_ends
from ..points import InadmissiblePointsError, Points
from ..scheme import Scheme
from .equilibrium import SteadyStates, UniformFlux
from .faces import sampled
from .nodes import traps
from .rough import RoughEquation

# A rough solve shows where the agents go, and so what drift they make. These are its times, as parts of the run.
_ROUGH_TIMES = np.geomspace(1e-3, 1, 12)
# An end does not matter while its last two rough cells hold less of the mass. Rough cells also leave stragglers
# behind, whom an interaction of short range no longer draws in. They are excused where noise cannot reach the end.
_NEGLIGIBLE, _STRAGGLERS = 1e-9, 3e-3
# f is smooth if k is 1, to this tolerance, at this part of the axis from the end.
_FLAT, _CLOSE = 0.01, 1e-4
# A drift is unbounded if it grows by this factor from there on.
_UNBOUNDED = 1.1
# A layer beside an end is thin if agents on the next node are this many times likelier to move away than towards it,
# and as much faster than those on the end.
_THIN = 20.0
# The power 2, less what round-off in D may take from it.
_QUADRATIC = 1.999
# D has a zero inside an axis where it is below this part of its value a hundredth of the axis away, unless that is
# itself a mere tail.
_DIP, _TAIL = 1e-3, 1e-9


class Behaviour(NamedTuple):
    """What agents do at each end at one time, as [end]."""

    gathers: Flags
    is_reached: Flags  # by the noise alone
    stretching: Floats  # the power that the end needs in a `NodalAxis`


def grid_for(
    equation_at: Callable[[Points], Equation], initial: InitialData, probes: Points, end: float, times: Sequence[float]
) -> Grid | None:
    """The grid with nodes on its ends, if the equation needs one at any of the `probes` up to the time `end`.

    The first probe is typical, and the others lie a standard deviation away. Coefficients are looked at at the `times`.
    """
    # A point that the run never visits may be inadmissible. What is wrong with the others is reported later.
    with suppress(InputError, InadmissiblePointsError), np.errstate(all="ignore"):
        equation = equation_at(probes[:1])
        if equation.diffusion.variables.isdisjoint(equation.grid.velocity):
            return None
        if len(probes) > 1:
            with suppress(InputError, InadmissiblePointsError):
                return _grid_for(equation_at(probes), initial, probes, end, times)
        return _grid_for(equation, initial, probes[:1], end, times)
    return None


def vanishes(equation: Equation, direction: int, time: float) -> Flags:
    """Whether D falls to zero all along each end of a velocity, for every sample, as [end]."""
    distances = least_distance(list(equation.grid.velocity.values())[direction]) * np.array([1, 1e4])
    with suppress(InadmissiblePointsError), np.errstate(all="ignore"):
        nearer, farther = beside_ends(equation.diffusion, equation.grid, direction, distances, time)
        return np.asarray((nearer <= farther / 2).all(axis=(1, 2, 3)) & farther.any(axis=(1, 2, 3)))
    return np.zeros(2, dtype=bool)


def inner_zero(equation: Equation, direction: int, time: float) -> float | None:
    """A place well inside the axis of a velocity at which D falls to zero, if there is one."""
    name, axis = list(equation.grid.velocity.items())[direction]
    if name not in equation.diffusion.variables:
        return None

    def diffusion(w: Floats) -> Floats:
        values = _along(equation.diffusion, equation.grid, direction, w[None], time)[0]
        return np.reshape(values, (len(w), -1))

    w, step = np.linspace(axis.min, axis.max, 401, retstep=True)
    with suppress(InadmissiblePointsError), np.errstate(all="ignore"):
        w, values = w[5:-5], diffusion(w[1:-1])
        beside = np.maximum(values[:-8], values[8:])
        dips = np.where(beside > _TAIL * values.max(axis=0), values[4:-4] / beside, np.inf)
        row, lane = np.unravel_index(dips.argmin(), dips.shape)
        lowest = w[row]
        for width in step * 0.02 ** np.arange(6):
            near = lowest + np.linspace(-width, width, 101)
            lowest, least = min(zip(near, diffusion(near)[:, lane], strict=True), key=lambda pair: pair[1])
        if least < _DIP * beside[row, lane]:
            return float(np.round(lowest / step) * step)
    return None


def absorbs(equation: Equation, scheme: Scheme, time: float, fractions: Floats) -> Flags:
    """Whether agents with these fractions[velocity, sample] reach each end and stay, as [direction, end, sample].

    They reach it if D falls more slowly than d^2, or if the drift carries them there.
    """
    result = np.zeros((len(equation.grid.velocity), 2, fractions.shape[1]), dtype=bool)
    for k, flux in enumerate(SteadyStates(equation, scheme, time).fluxes):
        if isinstance(flux.axis, NodalAxis):
            drift = flux.local + flux.nonlocal_drift(fractions)
            drift, up, down = (
                np.moveaxis(table.reshape(-1, *table.shape[-2:]), 0, -1) for table in (drift, *flux.rates(drift))
            )
            distances = least_distance(flux.axis) * np.array([1e2, 1e4])
            nearer, farther = beside_ends(equation.diffusion, equation.grid, k, distances, time)
            is_reached = (nearer > farther * 1e-2**_QUADRATIC).any(axis=2)
            is_carried = drift[[0, -1]] * np.reshape([1, -1], (2, 1, 1)) > _CLOSE * np.abs(drift[[1, -2]])
            is_carried &= np.equal(flux.axis.powers, 0)[:, None, None]
            result[k] = (traps(flux.axis, up, down) & (is_reached | is_carried)).mean(axis=2) > 0.5
    return result


def has_thin_layer(equation: Equation, scheme: Scheme, direction: int, time: float, fractions: Floats) -> Flags:
    """Whether each end holds on to agents whom the drift would carry off from less than a cell away, as [end].

    The equation is that of one sample, whose agents have the fractions[velocity, 1].
    """
    flux = SteadyStates(equation, scheme, time).fluxes[direction]
    if flux.axis.cells == 2:  # there is no node between the ends
        return np.zeros(2, dtype=bool)
    rates = flux.rates(flux.local + flux.nonlocal_drift(fractions))
    up, down = (np.moveaxis(own, -2, 0).reshape(own.shape[-2], -1) for own in rates)
    away, back, off_end = np.array([[up[1], down[-2]], [down[0], up[-1]], [up[0], down[-1]]])
    return np.asarray((away > _THIN * np.maximum(back, off_end)).any(axis=1) & ends_with_nodes(flux.axis))


def _grid_for(
    equation: Equation, initial: InitialData, probes: Points, end: float, times: Sequence[float]
) -> Grid | None:
    grid, directions = equation.grid, range(len(equation.grid.velocity))
    fades = np.array([np.any([_fades(equation, k, time) for time in times], axis=0) for k in directions])
    if not fades.any():
        return None
    seen: list[list[Behaviour]] = [[] for _ in directions]
    fading = np.flatnonzero(fades.any(axis=1)).tolist()
    if equation.is_linear and not any(_behaviour(equation, k, time).gathers.any() for k in fading for time in times):
        return None
    for time, fluxes, fractions in _rough_solve(equation, fades, initial.fractions(probes), end, times):
        for k in fading:
            by_node = fluxes[k].nonlocal_drift(fractions) * fluxes[k].axis.spacing
            own = _behaviour(equation, k, time, None if equation.is_linear else (fluxes[k].axis, by_node))
            seen[k].append(own._replace(gathers=own.gathers & _is_near_ends(equation, fractions, own.is_reached)))
    axes = list(grid.velocity.values())
    for k, (axis, behaviours) in enumerate(zip(axes, seen, strict=True)):
        if any((own.gathers & fades[k]).any() for own in behaviours):
            # A mirror in x needs the speeds to stay symmetric.
            is_mirrored = any(REFLECTING in x.ends for x in list(grid.space.values())[k : k + 1])
            powers = np.array([own.stretching for own in behaviours]) * fades[k]
            low, high = powers[np.abs(powers).argmax(axis=0), [0, 1]].tolist()
            on_ends = tuple((fades[k] | is_mirrored).tolist())
            axes[k] = NodalAxis(axis.min, axis.max, axis.cells, on_ends=on_ends, powers=(low, high))
    nodal = replace(grid, w=axes[0], w2=axes[1] if grid.is_planar else None)
    return None if nodal == grid else nodal


def _reach(axis: Axis) -> float:
    """How far from an end f must begin to vanish. A grid too coarse for more than that has ordinary errors."""
    return min(2 * axis.spacing, axis.length / 50)


def beside_ends(function: Function, grid: Grid, direction: int, distances: Floats, time: float) -> Floats:
    """Its values at these distances from the ends of a velocity, as [distance, end, sample, position, line]."""
    return _along(function, grid, direction, near_ends(list(grid.velocity.values())[direction], distances).T, time)


def _along(function: Function, grid: Grid, direction: int, w: Floats, time: float) -> Floats:
    """Its values where a velocity is w[point, row], as [point, row, sample, position, line]."""
    lines = dict(grid.velocity)
    del lines[name := list(lines)[direction]]
    place: dict[str, Floats | float] = {key: x[..., None] for key, x in grid.typical_positions().items()}
    place |= {key: axis.centres.reshape(1, 1, 1, -1) for key, axis in lines.items()}
    values = sampled(function, name, w, {**place, "t": time})
    return np.broadcast_to(values, (*w.shape, *values.shape[2:]))


def _fades(equation: Equation, direction: int, time: float) -> Flags:
    """Whether D falls to zero anywhere along each end, or so near it that the cells cannot tell, as [end]."""
    axis = list(equation.grid.velocity.values())[direction]
    distances = np.array([least_distance(axis), _reach(axis) / 2])
    nearer, farther = beside_ends(equation.diffusion, equation.grid, direction, distances, time)
    return np.asarray((nearer < farther / 4).any(axis=(1, 2, 3)))


def _rough_solve(
    equation: Equation, fades: Flags, fractions: Floats, end: float, times: Sequence[float]
) -> Iterator[tuple[float, list[UniformFlux], Floats]]:
    """Yields some times, each with the fluxes and the fractions[velocity, sample] of agents spread evenly over space.

    In the plane they stay as they start.
    """
    rough, is_planar = RoughEquation(equation, fades), equation.grid.is_planar
    fractions = np.broadcast_to(rough.rebinned(fractions), (rough.grid.w_cells, equation.samples))
    times = times if is_planar else np.union1d(times, end * _ROUGH_TIMES).tolist()
    for time, dt in zip(times, np.diff(times, prepend=0.0), strict=True):
        fluxes = rough.fluxes(time)
        fractions = fractions if is_planar else fluxes[0].stepped(fractions, dt)
        yield time, fluxes, fractions


def _is_near_ends(equation: Equation, fractions: Floats, is_reached: Flags) -> Flags:
    """Whether each end has agents near it, given their rough fractions[velocity, sample]."""
    if equation.grid.is_planar or equation.grid.is_open or equation.depends_on_time:  # the rough solve may miss them
        return np.ones(2, dtype=bool)
    near = (fractions[[0, -1]] + fractions[[1, -2]]).max(axis=1)
    return np.asarray(near > np.where(bool(equation.interaction) & ~is_reached, _STRAGGLERS, _NEGLIGIBLE))


def _behaviour(equation: Equation, direction: int, time: float, felt: tuple[Axis, Floats] | None = None) -> Behaviour:
    """That at the ends of a velocity. The drift that is `felt` from others is a rough axis and B[..., node, sample]."""
    grid, over_lanes = equation.grid, (1, 2, 3)
    axis = list(grid.velocity.values())[direction]
    distances = np.array([least_distance(axis), _CLOSE * axis.length, _reach(axis)])

    def inside(function: Function, factor: float = 1.0) -> Floats:
        return beside_ends(function, grid, direction, factor * distances, time)

    local = (term.profile * (term.amplitude or ONE) for term in equation.drift[direction] if not term.moment)
    drift, diffusion, d = inside(sum(local, ZERO)), inside(equation.diffusion), distances.reshape(-1, 1, 1, 1, 1)
    if felt:
        by_node = np.moveaxis(felt[1].reshape(-1, *felt[1].shape[-2:]), 0, -1)[:, :, None]
        drift = drift + by_node[[0, -1]] + (by_node[[1, -2]] - by_node[[0, -1]]) * d / (1.5 * felt[0].spacing)
    inwards = drift * np.array([-1, 1]).reshape(2, 1, 1, 1)
    power = np.log(inside(equation.diffusion, 1.1) / diffusion) / np.log(1.1)

    k = 1 - power + inwards * d / diffusion
    in_limit, _, in_cells = np.fmin.reduce(_widened(k, samples=2), axis=(2, 3, 4))
    is_singular = (np.abs(k - 1) > _FLAT).any(axis=(2, 3, 4))
    gathers = ((in_cells < 2) & is_singular[1]) | ((in_limit < 2 - _FLAT) & is_singular[0])
    # A trace of noise on the end makes f smooth in the limit, but hardly frees the agents whom a trap would hold.
    gathers |= (k[1] < 1 - _FLAT).any(axis=over_lanes) & ~is_singular[0]

    # On the end itself, a drift that vanishes or is unbounded does not show whether agents leave.
    typical = np.round(np.nan_to_num(np.fmax.reduce(power[0, :, 0], axis=(1, 2)), posinf=0), 2)
    on_end, beyond = (part * d[1:] / diffusion[1:] for part in (inwards[0], inwards[1:] - inwards[0]))
    beyond = _widened(beyond, samples=2)
    # Half of what it takes will do, since stretching costs little and a false trap much.
    is_left = ((beyond > np.maximum(power[1:] - 1, 0) / 2) & (on_end[1] < 1)).any(axis=(0, 2, 3, 4))
    # Where D falls more slowly than d^2, it outweighs in the limit a drift that grows as d.
    is_reached = typical < _QUADRATIC
    is_left &= ~is_reached | (np.fmax.reduce(_widened(k[0]), axis=over_lanes) > (1 - typical) / 2)
    is_unbounded = (np.abs(inwards[0]) > _UNBOUNDED * np.abs(inwards[1:]).max(axis=0)).any(axis=over_lanes)
    return Behaviour(gathers, is_reached, np.where(np.where(typical > 1, is_left, is_unbounded), typical - 1, 0.0))


def _widened(values: Floats, samples: int = 1) -> Floats:
    """Values at the probes along the axis `samples`, taken twice as far from the typical one, as inputs reach."""
    return np.asarray(2 * values - values.take([0], axis=samples))
