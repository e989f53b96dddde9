"""The means of a coefficient over the cells that a jump cuts, or that hold a peak too narrow for a fixed rule."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints, slices
from ..case.expression import Search
from ..points import InadmissiblePointsError
from .cubature import INSIDE, NODES, Integrand, Moments, cell_moments, is_rough, lattices_up_to
from .function import Function, Place, axes_of

_VALUES_AT_ONCE = 2**17
# A cell that takes more boxes at once holds noise, or oscillations without end.
_MOST_BOXES = 512


class Cuts(NamedTuple):
    """Some cells of an array of them, with a function's moments there."""

    shape: tuple[int, ...]
    where: tuple[Ints, ...]
    moments: Moments
    integrand: Integrand


def cut_means(function: Function, place: Place, widths: Mapping[str, float], plain: Floats) -> tuple[Floats, Flags]:
    """The means over cells of these `widths` about a `place`, and which of them differ from the `plain` ones."""
    search = Search.joined(function.searches[name] for name in widths if name in function.searches)
    cuts = rough_cells(function.at, place, widths, search.pieces)
    if cuts is None:
        return plain, np.zeros((1,) * plain.ndim, dtype=bool)
    means, is_cut = np.broadcast_to(plain, cuts.shape).copy(), np.zeros(cuts.shape, dtype=bool)
    is_cut[cuts.where] = (cuts.moments.has_jump | search.has_peak) & ~cuts.moments.is_singular
    means[is_cut] = cuts.moments.means[0, 0, is_cut[cuts.where]]
    return means, is_cut


@np.errstate(all="ignore")
def rough_cells(
    at: Callable[[Place], Floats], place: Place, widths: Mapping[str, float], pieces: int, floor: float = 0.0
) -> Cuts | None:
    """Those that are rough as a whole or in one of so many `pieces`, if any. What is below the `floor` is not."""
    centre = at(place)
    shape = np.broadcast_shapes(centre.shape, *(np.shape(place[name]) for name in widths))
    rough, sizes = np.zeros(shape, dtype=bool), np.full(shape, np.maximum(np.abs(centre), floor))
    lattices = [np.linspace(-0.5, 0.5, 4 * count + 1).clip(-INSIDE, INSIDE) for count in lattices_up_to(pieces)]
    boxes = np.concatenate([own[np.arange(0, len(own) - 1, 4)[:, None] + np.arange(len(NODES))] for own in lattices])
    try:
        for name, aside in product(widths, (-INSIDE, 0.0, INSIDE) if len(widths) > 1 else (0.0,)):
            line = {**place, **{other: place[other] + aside * widths[other] for other in widths.keys() - {name}}}
            for some in slices(len(boxes), max(1, _VALUES_AT_ONCE // (len(NODES) * rough.size))):
                values = _shifted(at, line, name, boxes[some] * widths[name], shape)
                rough |= is_rough(values, sizes, 1).any(axis=0)
        if not rough.any():
            return None
        where = np.nonzero(rough)
        integrand, count = _within(at, place, widths, shape, where), len(where[0])
        moments = cell_moments(integrand, len(widths), sizes[where], np.full(count, pieces), None)
        again = integrand(np.arange(count), [np.zeros(count)] * len(widths))
    except InadmissiblePointsError:  # the scheme needs no value there
        return None
    # A callable that scales its whole array has no values of its own between the centres.
    is_elusive = ~np.isclose(again, np.broadcast_to(centre, shape)[where], rtol=1e-9, atol=0)
    return Cuts(shape, where, moments._replace(is_singular=moments.is_singular | is_elusive), integrand)


def _shifted(at: Callable[[Place], Floats], place: Place, name: str, shifts: Floats, shape: tuple[int, ...]) -> Floats:
    """The values[*shifts.shape, *shape] with one coordinate shifted, from a single call."""
    ones = (1,) * (len(shape) - 1)
    tiled = {key: np.tile(own, (shifts.size, *ones)) if np.shape(own)[:1] > (1,) else own for key, own in place.items()}
    tiled[name] = tiled[name] + np.repeat(shifts, shape[0]).reshape(-1, *ones)
    return np.broadcast_to(at(tiled), (shifts.size * shape[0], *shape[1:])).reshape(*shifts.shape, *shape)


def _within(
    at: Callable[[Place], Floats],
    place: Place,
    widths: Mapping[str, float],
    shape: tuple[int, ...],
    where: tuple[Ints, ...],
) -> Integrand:
    """A function takes all samples at once, so each box is queued in the column of its own."""
    fixed = {name: own for name, own in place.items() if not np.ndim(own)}
    centres = {name: np.broadcast_to(own, shape)[where] for name, own in place.items() if np.ndim(own)}

    def integrand(cells: Ints, offsets: Sequence[Floats]) -> Floats:
        if not len(cells):
            return np.zeros(np.broadcast_shapes(*(own.shape for own in offsets)))
        samples = where[1][cells]
        order, rows = np.argsort(samples, kind="stable"), np.empty_like(cells)
        rows[order] = np.arange(len(cells)) - np.searchsorted(samples[order], samples[order])
        boxes = np.zeros((rows.max() + 1, shape[1]), dtype=np.int64)
        boxes[rows, samples] = np.arange(len(cells))
        coordinates = {name: own[cells] for name, own in centres.items()}
        coordinates |= {name: coordinates[name] + own * widths[name] for name, own in zip(widths, offsets, strict=True)}
        queued = dict(
            zip(coordinates, (own[..., boxes] for own in np.broadcast_arrays(*coordinates.values())), strict=True)
        )
        full = next(iter(queued.values())).shape
        columns = {name: own.reshape(-1, shape[1], *[1] * (axes_of(place) - 2)) for name, own in queued.items()}
        values = np.broadcast_to(at(fixed | columns), next(iter(columns.values())).shape).reshape(full)
        return np.where(np.bincount(cells)[cells] > _MOST_BOXES, np.nan, values[..., rows, samples])

    return integrand
