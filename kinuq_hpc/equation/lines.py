"""Values of the fourth order for a function that is not smooth along one axis, by product integration on each line.

A weight takes its `cardinal_weights`. So does a density about each kink, where they are not negative. Elsewhere it
takes its values of the second order, times a cubic that gives them the same moments as far as their sign allows.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Flags, Floats, slices
from ..case.expression import Expression
from ..grid import Axis
from ..grid.cardinal import POWERS, REACH, UNIFORM, cardinal_weights, end_weights
from ..grid.compact import CompactAxis
from .cubature import cell_moments
from .kinks import kinks
from .subgrid import Amendments, Field

# Boole's rule is exact enough for a smooth function in this many pieces of a cell.
_LEAST_PIECES, _PIECES_AT_ONCE = 4, 2**15
# A table is deposited in at most so many pieces of a cell, and if that leaves a few, in so many pieces in all.
_PIECES_OF_A_TABLE, _VALUES_OF_A_TABLE = 256, 2**22
# A cell that holds less than this part of the mass about a kink has no say in its moments.
_EMPTY = 1e-7


@np.errstate(all="ignore")
def weights_along(field: Field, number: int, pieces: int) -> tuple[Amendments, bool]:
    """A weight in all cells, and whether it could be integrated in each.

    What exceeds the range of its means is kept apart, as due to the slope of f.
    """
    axis, (means, is_singular) = field.axes[number], _means(field, number, pieces)
    weights = cardinal_weights(means, axis)
    if isinstance(axis, CompactAxis):
        # So that 1 gives the mass, the two rules' difference is added, times a level that is smooth near each end.
        flat = 2 * REACH if axis.cells > 4 * REACH + 1 else 0
        upper = np.interp(np.arange(axis.cells), (flat, axis.cells - 1 - flat), (0, 1))
        level = means[0, :, :1] * (1 - upper) + means[0, :, -1:] * upper
        weights = (weights + (axis.volumes - end_weights(axis.cells)) * level) / axis.volumes
    elif not axis.is_periodic:
        weights /= end_weights(axis.cells)
    within = weights.clip(means[0].min(axis=1, keepdims=True), means[0].max(axis=1, keepdims=True))
    layers = [_from_lines(own, field, number) for own in (within, weights - within, np.zeros_like(within))]
    return Amendments(field.cells(np.arange(weights.size)), np.array(layers)), not is_singular.any()


@np.errstate(all="ignore")
def density_along(field: Field, number: int, pieces: int, found: Amendments) -> tuple[Amendments, bool]:
    """Along a velocity, what replaces the amendments `found` at the second order, and whether it has all moments."""
    axis, values = field.axes[number], field.on_lattice(np.arange(field.shape[0]), field.middles).copy()
    is_rough = kinks(field, number, joins_ends=False)
    values[tuple(found.where)], is_rough[tuple(found.where)] = found.values[0], True
    means, is_singular = _means(field, number, pieces)
    is_near = _near(_as_lines(is_rough, number)) & ~is_singular.any(axis=1, keepdims=True)
    lines, is_exact = _matched(_as_lines(values, number), means, is_near, axis)
    keys = np.union1d(np.flatnonzero(_from_lines(is_near, field, number)), field.keys(found.where))
    amended = Amendments(field.cells(keys), _from_lines(lines, field, number)[None, keys])
    return amended, is_exact and not is_singular.any()


def table_along(table: Expression, axis: Axis) -> Expression:
    """A table of data with its moments in w, which far finer cells show. It too takes only all centres at once."""
    kept: list[Floats] = []

    def evaluate(values: Mapping[str, Any]) -> Floats:
        if not kept:
            plain = table(values).reshape(axis.cells, -1).T
            pieces = min(max(_VALUES_OF_A_TABLE // plain.size, _LEAST_PIECES), _PIECES_OF_A_TABLE)
            fine = table({**values, "w": Axis(axis.min, axis.max, pieces * axis.cells).centres[:, None, None]})
            powers = Axis(-0.5, 0.5, pieces).centres ** np.arange(POWERS)[:, None] / pieces
            means = (powers @ fine.reshape(axis.cells, pieces, -1)).transpose(1, 2, 0)
            kept.append(_matched(plain, means, np.ones(plain.shape, dtype=bool), axis)[0].T[:, None])
        return kept[0]

    return replace(table, evaluate=evaluate)


def _as_lines(values: Any, number: int) -> Any:
    """From values[sample, each axis] to [line, cell] along the numbered axis."""
    return np.moveaxis(values, 1 + number, -1).reshape(-1, values.shape[1 + number])


def _from_lines(lines: Any, field: Field, number: int) -> Any:
    """Back again, to values[cell] in the order of their keys."""
    return np.moveaxis(lines.reshape(*np.delete(field.shape, 1 + number), -1), -1, 1 + number).ravel()


def _means(field: Field, number: int, pieces: int) -> tuple[Floats, Flags]:
    """The means[power, line, cell] of the function times s**power, and the cells where its centre must stand for it."""
    centres = _as_lines(field.on_lattice(np.arange(field.shape[0]), field.middles), number)
    cells = field.cells(_as_lines(np.arange(centres.size).reshape(field.shape), number).ravel())
    sizes = np.maximum(np.abs(centres), 1e-3 * np.abs(centres).max(axis=1, keepdims=True)).ravel()
    means, is_singular = np.empty((POWERS, centres.size)), np.empty(centres.size, dtype=bool)
    counts = np.full(centres.size, max(pieces, _LEAST_PIECES))
    for some in slices(centres.size, max(1, _PIECES_AT_ONCE // counts[0])):
        moments = cell_moments(field.integrand(cells[:, some], [number]), 1, sizes[some], counts[some], None)
        means[:, some], is_singular[some] = moments.means[:, 0], moments.is_singular
    means = np.where(is_singular, np.outer(UNIFORM, centres), means)
    return means.reshape(POWERS, *centres.shape), is_singular.reshape(centres.shape)


def _near(chosen: Flags) -> Flags:
    """The cells[line, cell] whose cardinal weights feel the chosen ones. Those that feel an end go together."""
    is_near = maximum_filter1d(chosen, 2 * REACH + 1, mode="nearest")
    for outer in (np.s_[:, : 2 * REACH + 1], np.s_[:, -2 * REACH - 1 :]):
        is_near[outer] = is_near[outer].any(axis=1, keepdims=True)
    return np.asarray(is_near)


def _matched(plain: Floats, means: Floats, is_near: Flags, axis: Axis) -> tuple[Floats, bool]:
    """Values[line, cell] >= 0 with the moments of these `means` where `is_near`, and whether they have them all."""
    wanted = cardinal_weights(means, axis)
    is_tilted = _near(_near(is_near & (wanted < 0))) & is_near
    state = np.where(is_near & ~is_tilted, wanted, plain * axis.volumes)
    rows, places = chosen = np.nonzero(is_tilted)
    starts = np.flatnonzero(np.diff(places + rows * (axis.cells + 1), prepend=-2) > 1)
    is_exact = True
    if len(starts):
        state[chosen], is_exact = _tilted(state[chosen], wanted[chosen], places, starts)
    return np.where(is_near, state / axis.volumes, plain), is_exact


def _tilted(masses: Floats, wanted: Floats, places: Any, starts: Any) -> tuple[Floats, bool]:
    """The masses in runs that begin at `starts`, times a cubic in their `places` that gives each the `wanted` moments.

    It is built from the polynomials that are orthogonal under the masses, each of which leaves the lower moments alone.
    """
    lengths = np.diff(starts, append=len(masses))

    def over_run(values: Floats, operation: np.ufunc = np.add) -> Floats:
        return np.repeat(operation.reduceat(values, starts), lengths)

    weights = masses * (masses > _EMPTY * over_run(masses))
    is_held, lacking, least = weights > 0, wanted - masses, _EMPTY**2 * over_run(masses)
    factor, polynomial, lower = np.ones(len(masses)), np.ones(len(masses)), []
    for _ in range(POWERS):
        norm = over_run(weights * polynomial**2)
        dual = polynomial / np.where(norm > least, norm, np.inf)
        change = over_run(lacking * polynomial) * dual * is_held
        room = np.divide(factor, -change, out=np.ones(len(masses)), where=factor + change < 0)
        factor = np.maximum(factor + over_run(room, np.minimum) * change, 0)
        lower.append((polynomial, weights * dual))
        polynomial = polynomial * (places - over_run(places, np.minimum))
        for other, measure in lower:
            polynomial = polynomial - over_run(polynomial * measure) * other
    missed = np.abs([over_run((wanted - masses * factor) * own) for own, _ in lower]).max(axis=0)
    return masses * factor, bool((missed <= 1e-6 * masses.max()).all())
