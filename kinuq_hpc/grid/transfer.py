"""From cell averages on a coarse grid to those on a finer one, of third order and keeping the mass."""

from functools import lru_cache
from itertools import zip_longest

import numpy as np

from ..arrays import Floats, Ints

_STENCIL = 4


def refine(values: Floats, fine: tuple[int, ...], own: tuple[slice, ...] = ()) -> Floats:
    """From values[sample, ...] to the shape `fine`, of whose first axes only the parts in `own` are wanted."""
    for axis, (cells, part) in enumerate(zip_longest(fine, own), start=1):
        along = np.moveaxis(values, axis, 0)
        part = part or slice(0, cells)
        values = np.moveaxis(along[part] if len(along) == cells else _along_first_axis(along, cells, part), 0, axis)
    return values


def _along_first_axis(values: Floats, cells: int, part: slice) -> Floats:
    """The mass up to each coarse edge is interpolated at the fine edges."""
    mass = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=mass[1:])
    edges, weights = (stencils[:, part.start : part.stop + 1] for stencils in _cubics(len(values), cells))
    weights = weights.reshape(*weights.shape, *[1] * (values.ndim - 1))
    return np.diff(sum(weight * mass[edge] for weight, edge in zip(weights, edges, strict=True)), axis=0)


@lru_cache(maxsize=32)
def _cubics(coarse: int, fine: int) -> tuple[Ints, Floats]:
    """[stencil, fine edge]: the nearest coarse edges, and Lagrange's weights times the ratio of the cells' widths."""
    place = np.arange(fine + 1) * coarse / fine
    edges = (place.astype(int) - 1).clip(0, coarse + 1 - _STENCIL) + np.arange(_STENCIL)[:, None]
    weights = np.ones(edges.shape)
    for own in range(_STENCIL):
        for other in set(range(_STENCIL)) - {own}:
            weights[own] *= (place - edges[other]) / (own - other)
    return edges, weights * (fine / coarse)
