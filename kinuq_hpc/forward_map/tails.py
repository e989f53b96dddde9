"""What the observables miss where f has an algebraic tail beyond an end of w, or where they grow along its tail.

Such a tail may hold little mass and yet much of a variance. So the mean f is continued, by a power of the distance from
its mean if that fits better than an exponential, and each observable is integrated against it.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..case.expression import Expression
from ..points import InadmissiblePointsError
from ..solver.ends import beside_ends
from .discretisation import Discretisation

# Distances from the mean, over that of the last cell. The law is told from the first three, as a wall bends f near it.
_FITTED = np.array([0.6, 0.75, 0.9, 1.0])
_MIDDLES = (_FITTED[:-1] + _FITTED[1:]) / 2
# A power law is followed a thousand times as far as the grid goes. These distances have the same unit.
_BOUNDS = 1 + np.concatenate([[0], np.geomspace(3e-3, 1e3, 48)])
_BEYOND, _WIDTHS = (_BOUNDS[:-1] + _BOUNDS[1:]) / 2, np.diff(_BOUNDS)
# A cell with less of the mass may hold only round-off.
_EMPTY = 1e-15
# A tail is heavy if it changes an observable this many times as much as an exponential one would, lumped on the end.
_HEAVY = 1.5
_SHARE_THAT_MATTERS = 0.01
# Stands in for the infinite share of a tail that does not decay, since at a finite time it may yet do so further out.
_LARGEST_SHARE = 10.0


class Missed(NamedTuple):
    """What heavy tails would add to each observable."""

    changes: Floats  # [output, end, observable]
    shares: Floats  # of its size, where that deserves a warning, [output, end, observable]


def missed(discretisation: Discretisation, direction: int, walls: Flags, fractions: Floats, growth: Floats) -> Missed:
    """Return what lies beyond the `walls` [end] of a velocity, given the mean fractions[velocity, output].

    Those in the last cells grow at the rates `growth` [output, end].
    """
    grid, names = discretisation.model.grid, discretisation.observables.names
    axis = list(grid.velocity.values())[direction]
    lines = np.moveaxis(fractions.T.reshape(fractions.shape[1], grid.w.cells, -1), 1 + direction, 1)
    along, shape = lines.sum(axis=2), (len(lines), 2, len(names))
    result, is_open = Missed(np.zeros(shape), np.zeros(shape)), walls & (along[:, [0, -1]] > _EMPTY)
    if not is_open.any():
        return result
    with np.errstate(all="ignore"):
        mean = along @ axis.centres
        reach = axis.centres[[0, -1]] - mean[:, None]
        filling = np.nan_to_num(growth * reach**2 / _diffusion(discretisation, direction), posinf=0)
        masses, lump, is_power = _continued(along, np.abs(reach) / axis.spacing, filling)
        masses, lump = (np.where(is_open[..., None], own, 0.0) for own in (masses, lump[..., None]))
        outside = (mean[:, None, None] + reach[..., None] * _BEYOND).reshape(len(mean), -1)
        w = np.concatenate([np.broadcast_to(axis.centres, along.shape), outside], axis=1)
        for name, values in _integrands(discretisation, direction, w, mean, lines.sum(axis=1)):
            inside, beyond = values[:, : axis.cells], values[:, axis.cells :].reshape(masses.shape)
            level, size = ((own * along).sum(axis=1)[:, None] for own in (inside, np.abs(inside)))
            terms = np.nan_to_num((beyond - level[..., None]) * masses)
            change = np.clip(terms.sum(axis=2), -_LARGEST_SHARE * size, _LARGEST_SHARE * size)
            is_heavy = np.abs(change) > _HEAVY * np.abs((inside[:, [0, -1]] - level) * lump[..., 0])
            matters = np.abs(change.sum(axis=1, keepdims=True)) > _SHARE_THAT_MATTERS * size
            is_warned = matters & (is_heavy | is_power)
            result.changes[..., names.index(name)] = np.where(is_heavy | is_warned, np.nan_to_num(change), 0.0)
            result.shares[..., names.index(name)] = np.where(is_warned, np.abs(change) / size, 0.0)
    return result


def _diffusion(discretisation: Discretisation, direction: int) -> Floats:
    """Return twice the typical D[output, end] in the last cells, since the tails belong to the noisiest solves."""
    equation, outputs = discretisation.equation, discretisation.timeline.outputs
    inset = np.array([list(equation.grid.velocity.values())[direction].spacing / 2])
    times = outputs if equation.depends_on_time else outputs[:1]
    with suppress(InadmissiblePointsError):  # the run need not visit the typical point
        values = [beside_ends(equation.diffusion, equation.grid, direction, inset, time) for time in times]
        return np.asarray(2 * np.max(values, axis=(1, 3, 4, 5)))
    return np.full(2, np.inf)


def _continued(along: Floats, cells: Floats, filling: Floats) -> tuple[Floats, Floats, Flags]:
    """Continue along[output, cell] past the last cells, which lie cells[output, end] from the mean.

    `filling` is the rate at which they fill, over that at which noise crosses this distance.

    Returns:
        The masses[output, end, point] about `_BEYOND`, the whole mass of an exponential tail, and whether the tail is
        a power law. One that does not fall has no mass here: whether it is cut off is for the monitor to say.
    """
    last = along.shape[1] - 1
    places = np.clip(np.array([[0], [last]]) + np.array([[1], [-1]]) * cells[..., None] * (1 - _FITTED), 0, last)
    below, outputs = np.minimum(np.nan_to_num(places).astype(int), last - 1), np.arange(len(along))[:, None, None]
    low, high = np.log(along[outputs, below]), np.log(along[outputs, below + 1])
    drops = -np.diff(low + (places - below) * (high - low))
    rates, powers = drops / np.diff(_FITTED), drops / np.diff(np.log(_FITTED))
    is_power = np.abs(np.log(powers[..., 1] / powers[..., 0])) < np.abs(np.log(rates[..., 1] / rates[..., 0]))
    is_power &= rates[..., 2] < rates[..., 1]
    # A rate that grows, as a Gaussian's does, is carried on to the end.
    at_end = rates[..., 1] + (rates[..., 1] - rates[..., 0]) * (1 - _MIDDLES[1]) / (_MIDDLES[1] - _MIDDLES[0])
    rate, power = np.maximum(at_end, rates[..., 1:].max(axis=2)), powers[..., 1:].max(axis=2)
    # A wall flattens f to its steady slope. A tail that is still filling is steeper, as the equation in log w shows.
    half = (powers[..., 2] - 1) / 2
    root = np.sqrt(half**2 + filling)
    power = np.maximum(power, 1 + half + root)
    # The wall also reflects such a tail, which raises f there by up to twice.
    unreflected = np.where(half > 0, (1 + half / root) / 2, 1)
    profile = np.where(
        is_power[..., None],
        unreflected[..., None] * _BEYOND ** -power[..., None],
        np.exp(rate[..., None] * (1 - _BEYOND)),
    )
    falls = ((drops > 0) & np.isfinite(drops)).all(axis=2)
    density = along[:, [0, -1]] * cells
    masses = np.where(falls[..., None], density[..., None] * profile * _WIDTHS, 0.0)
    return masses, np.where(falls, density / rate, 0.0), is_power & falls


def _integrands(
    discretisation: Discretisation, direction: int, w: Floats, mean: Floats, across: Floats
) -> Iterator[tuple[str, Floats]]:
    """Yield each observable that is an integral, at w[output, point] and the typical inputs.

    It is averaged over space, and over the other velocity with the fractions `across` [output, line].
    """
    model, lines = discretisation.model, dict(discretisation.model.grid.velocity)
    del lines[name := list(lines)[direction]]
    yield f"{name}_mean", w
    yield "w_variance", np.square(w - mean[:, None], dtype=float)
    place = {key: x.reshape(1, -1, 1) for key, x in model.grid.typical_positions().items()}
    place |= {key: axis.centres.reshape(1, 1, -1) for key, axis in lines.items()}
    place |= {key: own.reshape(1, 1, 1) for key, own in model.typical.values.items()}

    def at(expression: Expression, output: int, time: float) -> Floats:
        values = np.asarray(expression({**place, name: w[output, :, None, None], "t": time}), float)
        return np.asarray(((values * np.ones((w.shape[1], 1, 1))).mean(axis=1) * across[output]).sum(axis=1))

    for key, expression in discretisation.case.observables.items():
        if name in expression.variables:
            try:
                values = [at(expression, *own) for own in enumerate(discretisation.timeline.outputs)]
            except Exception:  # a user's callable need not expect a w beyond the grid
                continue
            yield key, np.array(values)
