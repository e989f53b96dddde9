"""A tile's face table, from the compact tables of the plane.

A full table for every lane would be four times the size of f for each velocity. So each column is kept only
along what it depends on, and the last is derived from the others while the tile is in cache.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats
from .bernoulli import exponential
from .chang_cooper import EXP_PECLET_AT_REST
from .coefficients import ALIGNMENT, DIFFUSION, DRIFT, INVERSE_DIFFUSION
from .jit import inlined, kernel
from .vectors import WIDTH, Lanes, Vector, choose, filled, within

_TINY = float(np.finfo(float).tiny)


class Columns(NamedTuple):
    """Each is indexed [line, face, lane], and has length 1 along an axis where it is constant."""

    drift: Floats
    alignment: Floats
    diffusion: Floats
    pull: Floats  # what each agent in sight adds to the drift


class PlaneTables(NamedTuple):
    """For each line of velocities, the coefficients along it."""

    columns: Columns
    shared: Floats  # [line, face, column, 1]: whole tables, if all lanes have the same; otherwise empty
    is_separable: Flags  # [line]
    is_steady: bool


@inlined
def _values(column: Floats, line: int, face: int, lanes: Lanes) -> Vector:
    line, face = min(line, column.shape[0] - 1), min(face, column.shape[1] - 1)
    return filled(lanes, column[line, face, 0]) if column.shape[2] == 1 else column[line, face, lanes]


@kernel
def faces_of_tile(tables: PlaneTables, line: int, first: int, count: int, crowd: Floats, faces: Floats) -> Floats:
    """Of `count` lanes from the `first`. They are put in `faces` unless one lane stands for all."""
    if tables.shared.size:
        return tables.shared[line]  # type: ignore[no-any-return]
    of, is_separable = tables.columns, tables.is_separable[line]
    for face in range(len(faces)):
        for lane in range(0, count, WIDTH):
            lanes, own = within(first + lane, first + count), within(lane, count)
            drift = _values(of.drift, line, face, lanes) + crowd[lanes] * _values(of.pull, line, face, lanes)
            diffusion = _values(of.diffusion, line, face, lanes)
            faces[face, DRIFT, own], faces[face, DIFFUSION, own] = drift, diffusion
            faces[face, ALIGNMENT, own] = _values(of.alignment, line, face, lanes)
            if is_separable:
                faces[face, EXP_PECLET_AT_REST, own] = exponential(drift / diffusion)
            else:
                faces[face, INVERSE_DIFFUSION, own] = 1.0 / choose(diffusion < _TINY, _TINY, diffusion)
    return faces
