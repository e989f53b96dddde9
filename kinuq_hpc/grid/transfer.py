"""Transfer of fields between two grids of the same extent.

Along the axes that are given as `smooth` a field has point values of high order, which the transfer must not spoil.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest

import numpy as np

from ..arrays import Floats, Ints
from .axes import Axis
from .compact import CompactAxis

_STENCIL, _WIDE_STENCIL = 4, 6
# For a smooth axis. A stencil that an end makes lopsided magnifies noise, and so is narrower.
_SMOOTH_STENCIL, _LOPSIDED_STENCIL = 12, 8
# A field is rough as the distance between its interpolant and its averages grows between these parts of its peak.
_SMOOTH, _ROUGH = 0.06, 0.12


def refine(
    values: Floats, fine: tuple[int, ...], own: tuple[slice, ...] = (), smooth: Sequence[Axis | None] = ()
) -> Floats:
    """Carry cell averages[sample, ...] to the shape `fine`, to third order or if smooth to fourth, keeping the mass.

    Of its first axes only the parts in `own` are wanted.
    """
    for number, (cells, part, axis) in enumerate(zip_longest(fine, own, smooth), start=1):
        along, part = np.moveaxis(values, number, 0), part or slice(0, cells)
        if len(along) == cells:
            along = along[part]
        elif axis and len(along) >= _WIDE_STENCIL:
            along = _point_values(_finer_averages(cell_averages(along, axis), cells, slice(0, cells), axis), axis)[part]
        else:
            along = _finer_averages(along, cells, part)
        values = np.moveaxis(along, 0, number)
    return values


def cell_averages(values: Floats, axis: Axis) -> Floats:
    """From f[cell, ...] to f + dw^2 f'' / 24, whose plain sum is that of f with the axis's volumes."""
    ends = values[[-1, 0]] if axis.is_periodic else values[[0, -1]]
    if isinstance(axis, CompactAxis):
        ends = 3 * (ends - values[[1, -2]]) + values[[2, -3]]
    return np.asarray(values + np.diff(values, 2, axis=0, prepend=ends[:1], append=ends[1:]) / 24)


def _point_values(averages: Floats, axis: Axis) -> Floats:
    """The inverse of `cell_averages`, by two iterations of which the second makes the mass exact."""
    guess = 2 * averages - cell_averages(averages, axis)
    return np.asarray(
        guess + (averages - cell_averages(guess, axis)) / axis.volumes.reshape(-1, *[1] * (guess.ndim - 1))
    )


def _finer_averages(values: Floats, cells: int, part: slice, smooth: Axis | None = None) -> Floats:
    """The mass up to each coarse edge is interpolated at the fine edges."""
    width, margin = (_WIDE_STENCIL, smooth.is_periodic * _WIDE_STENCIL // 2) if smooth else (_STENCIL, 0)
    mass = np.zeros((len(values) + 1 + 2 * margin, *values.shape[1:]))
    np.cumsum(values.take(range(-margin, len(values) + margin), 0, mode="wrap") if margin else values, 0, out=mass[1:])
    edges, weights = (own[:, part.start : part.stop + 1] for own in _edge_stencils(len(values), cells, width, margin))
    weights = weights.reshape(*weights.shape, *[1] * (values.ndim - 1))
    return np.diff(sum(weight * mass[edge] for weight, edge in zip(weights, edges, strict=True)), axis=0)


@lru_cache(maxsize=32)
def _edge_stencils(coarse: int, fine: int, width: int, margin: int) -> tuple[Ints, Floats]:
    """[stencil, fine edge]: the nearest coarse edges, and Lagrange's weights times the ratio of the cells' widths."""
    edges, weights = lagrange(margin + np.arange(fine + 1) * coarse / fine, coarse + 1 + 2 * margin, width)
    return edges, weights * (fine / coarse)


def restrictions(
    values: Floats,
    fine: tuple[int, ...],
    coarse: tuple[int, ...],
    own: tuple[slice, ...],
    smooth: Sequence[Axis | None] = (),
) -> Floats:
    """Carry point values[row, ...] to the shape `coarse` by interpolation and by averaging, as [2, row, *coarse].

    `values` has only the parts in `own` of its first axes after the rows. The results of all parts add up to the whole.
    """
    both = [values, values]
    for axis in reversed(range(len(fine))):  # the axes that are whole shrink first
        part = own[axis] if axis < len(own) else slice(0, fine[axis])
        stencils = _restriction_stencils(fine[axis], coarse[axis], smooth[axis] if smooth else None)
        for k, (cells, weights) in enumerate(stencils):
            along, weights = np.moveaxis(both[k], 1 + axis, -1), weights * ((part.start <= cells) & (cells < part.stop))
            cells = cells.clip(part.start, part.stop - 1) - part.start
            total = sum(weight * along[..., cell] for weight, cell in zip(weights, cells, strict=True))
            both[k] = np.moveaxis(total, -1, 1 + axis)
    return np.ascontiguousarray(both)


def blended(interpolated: Floats, averaged: Floats, is_high_order: bool = False) -> Floats:
    """Take the interpolant[row, ...] where a field is smooth. Where the two part, a cell's value stands for its mass.

    They also part in any steep tail, which matters if it `is_high_order`. Then only a rough row is blended at all.
    """
    size = np.maximum(np.abs(interpolated), np.abs(averaged)) + np.finfo(float).tiny
    apart = np.abs(interpolated - averaged)
    roughness = (4 * apart / size - 0.5).clip(0, 1)
    if is_high_order:
        widest, peak = (own.max(axis=tuple(range(1, own.ndim)), keepdims=True) for own in (apart, size))
        roughness *= ((widest / peak - _SMOOTH) / (_ROUGH - _SMOOTH)).clip(0, 1)
    return np.asarray(interpolated + roughness * (averaged - interpolated))


@lru_cache(maxsize=32)
def _restriction_stencils(fine: int, coarse: int, smooth: Axis | None) -> tuple[tuple[Ints, Floats], ...]:
    """The fine cells and their weights as [stencil, coarse cell], for the value at a centre and for the average."""
    ratio = fine / coarse
    lower = np.arange(coarse) * ratio
    cells = lower.astype(int) + np.arange(int(ratio) + 1 + (fine % coarse > 0))[:, None]
    overlaps = (np.minimum(cells + 1, lower + ratio) - np.maximum(cells, lower)).clip(0)
    centres = lower + (ratio - 1) / 2
    values = _smooth_stencils(centres, smooth) if smooth else lagrange(centres, fine, min(_WIDE_STENCIL, fine))
    return values, (cells, overlaps / ratio)


def _smooth_stencils(places: Floats, axis: Axis) -> tuple[Ints, Floats]:
    count, half = axis.cells, _SMOOTH_STENCIL // 2
    nodes, weights = lagrange(places + half, count + 2 * half, 2 * half)
    nodes -= half
    if not axis.is_periodic:
        is_lopsided, width = (nodes[0] < 0) | (nodes[-1] >= count), min(_LOPSIDED_STENCIL, count)
        weights[:, is_lopsided] = 0.0
        nodes[:width, is_lopsided], weights[:width, is_lopsided] = lagrange(places[is_lopsided], count, width)
    return nodes % count, weights


def lagrange(places: Floats, count: int, width: int) -> tuple[Ints, Floats]:
    """Of `count` nodes at 0, 1, 2, ..., the `width` nearest to each place and their weights, as [stencil, place]."""
    nodes = (places.astype(int) - (width // 2 - 1)).clip(0, count - width) + np.arange(width)[:, None]
    weights = np.ones(nodes.shape)
    for own in range(width):
        for other in set(range(width)) - {own}:
            weights[own] *= (places - nodes[other]) / (own - other)
    return nodes, weights
