"""Transfer of fields between two grids of the same extent."""

from functools import lru_cache
from itertools import zip_longest

import numpy as np

from ..arrays import Floats, Ints

_STENCIL, _WIDE_STENCIL = 4, 6


def refine(values: Floats, fine: tuple[int, ...], own: tuple[slice, ...] = ()) -> Floats:
    """Carry cell averages[sample, ...] to the shape `fine`, to third order and keeping the mass.

    Of its first axes only the parts in `own` are wanted.
    """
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
    edges, weights = _lagrange(np.arange(fine + 1) * coarse / fine, coarse + 1, _STENCIL)
    return edges, weights * (fine / coarse)


def restrictions(values: Floats, fine: tuple[int, ...], coarse: tuple[int, ...], own: tuple[slice, ...]) -> Floats:
    """Carry point values[row, ...] to the shape `coarse` by interpolation and by averaging, as [2, row, *coarse].

    `values` has only the parts in `own` of its first axes after the rows. The results of all parts add up to the whole.
    """
    both = [values, values]
    for axis in reversed(range(len(fine))):  # the axes that are whole shrink first
        part = own[axis] if axis < len(own) else slice(0, fine[axis])
        for k, (cells, weights) in enumerate(_restriction_stencils(fine[axis], coarse[axis])):
            along, weights = np.moveaxis(both[k], 1 + axis, -1), weights * ((part.start <= cells) & (cells < part.stop))
            cells = cells.clip(part.start, part.stop - 1) - part.start
            total = sum(weight * along[..., cell] for weight, cell in zip(weights, cells, strict=True))
            both[k] = np.moveaxis(total, -1, 1 + axis)
    return np.ascontiguousarray(both)


def blended(interpolated: Floats, averaged: Floats) -> Floats:
    """Take the interpolant where a field is smooth. Where the two part, a cell's value stands for its mass."""
    size = np.maximum(np.abs(interpolated), np.abs(averaged)) + np.finfo(float).tiny
    roughness = (4 * np.abs(interpolated - averaged) / size - 0.5).clip(0, 1)
    return np.asarray(interpolated + roughness * (averaged - interpolated))


@lru_cache(maxsize=32)
def _restriction_stencils(fine: int, coarse: int) -> tuple[tuple[Ints, Floats], ...]:
    """The fine cells and their weights as [stencil, coarse cell], for the value at a centre and for the average."""
    ratio = fine / coarse
    lower = np.arange(coarse) * ratio
    cells = lower.astype(int) + np.arange(int(ratio) + 1 + (fine % coarse > 0))[:, None]
    overlaps = (np.minimum(cells + 1, lower + ratio) - np.maximum(cells, lower)).clip(0)
    return _lagrange(lower + (ratio - 1) / 2, fine, min(_WIDE_STENCIL, fine)), (cells, overlaps / ratio)


def _lagrange(places: Floats, count: int, width: int) -> tuple[Ints, Floats]:
    """Of `count` nodes at 0, 1, 2, ..., the `width` nearest to each place and their weights, as [stencil, place]."""
    nodes = (places.astype(int) - (width // 2 - 1)).clip(0, count - width) + np.arange(width)[:, None]
    weights = np.ones(nodes.shape)
    for own in range(width):
        for other in set(range(width)) - {own}:
            weights[own] *= (places - nodes[other]) / (own - other)
    return nodes, weights
