"""The part of the flux that does not depend on f, as the kernels read it: faces[face, column, lane].

At a face, the effective drift is  C = drift - alignment * u + force + strength * (matrix @ f).  There u is the
equation's first moment, and the force has the terms in t that do not depend on w. Each column is a sum of terms, a
profile's table times a factor for each lane. The sum is formed once if it can be, and otherwise for each stage, while
its lanes are in cache. Where agents gather at an end, the table has a row for each node instead (see `solver.nodes`).
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numba import carray

from ...arrays import Flags, Floats, Ints
from .bernoulli import exponential
from .jit import inlined, kernel
from .native import pointer
from .vectors import WIDTH, choose, filled, within

# The columns. Like C, the first two are divided by dw; the diffusion is divided by dw^2.
DRIFT, ALIGNMENT, DIFFUSION, INVERSE_DIFFUSION = range(4)
# A separable table has exp(drift / diffusion) in the last, and the middle two at its first face only.
EXP_PECLET_AT_REST = INVERSE_DIFFUSION
TINY = float(np.finfo(float).tiny)  # a smaller number's inverse can overflow


class FaceTables(NamedTuple):
    """What `faces` is made from, along one velocity."""

    # For each term: the address of its values, their strides along line, face and lane, its column, the row of the
    # moment that multiplies it or -1, and whether it is its column's first. A column without a term stays zero.
    terms: Ints
    factors: Floats  # [time, term, lane], where one time or lane may stand for all
    complete: Floats  # [line, face, column, lane] if the sums are formed already, and otherwise empty
    is_separable: Flags  # [line]: see `chang_cooper`
    least_diffusion: float  # on the separable lines
    lanes_differ: bool  # if not, `faces` has one lane, which stands for all
    leading_row: int  # of u among the moments
    has_moments: bool  # whether a moment is among the factors
    is_steady: bool  # whether the faces stay as they are within a step
    per_jump: Floats  # see `NodalAxis`; empty for a table of faces


class Coefficients(NamedTuple):
    """The flux over some steps, or at one time."""

    tables: FaceTables
    force: Floats  # [time, lane]
    strength: Floats  # [time, lane]
    matrices: Floats  # see `interaction`; empty if there is none


# For a step's start, end and middle, which is the order in which the steppers need them.
Stages: TypeAlias = tuple[Coefficients, Coefficients, Coefficients]


class Flux(NamedTuple):
    """The coefficients of one stage."""

    faces: Floats
    is_separable: bool
    least_diffusion: float
    u: Floats  # [lane]
    force: Floats  # [lane]
    strength: Floats  # [lane]
    matrices: Floats
    per_jump: Floats = np.zeros((2, 0))


@inlined
def _values(term: Ints, line: int, face: int) -> Floats:
    """A term's values at one face, by lane."""
    return carray(pointer(term[0] + 8 * (line * term[1] + face * term[2])), 1, np.float64)  # type: ignore[no-any-return]


@inlined
def _assemble_one_lane(terms: Ints, factors: Floats, line: int, is_separable: bool, faces: Floats) -> None:
    for face in range(len(faces)):
        faces[face, DRIFT, 0] = faces[face, ALIGNMENT, 0] = faces[face, DIFFUSION, 0] = 0.0
        for k in range(len(terms)):
            faces[face, terms[k, 4], 0] += factors[k, 0] * _values(terms[k], line, face)[0]
        inverse = 1.0 / max(faces[face, DIFFUSION, 0], TINY)
        faces[face, INVERSE_DIFFUSION, 0] = exponential(faces[face, DRIFT, 0] * inverse) if is_separable else inverse


@kernel
def assemble_faces(
    tables: FaceTables, line: int, time: int, moments: Floats, first: int, count: int, faces: Floats
) -> None:
    """Fill `faces` for `count` lanes from the `first`, at the `time` of this number and with moments[row, lane]."""
    terms, is_separable = tables.terms, tables.is_separable[line]
    factors = tables.factors[min(time, len(tables.factors) - 1)]
    if not tables.lanes_differ:
        _assemble_one_lane(terms, factors, line, is_separable, faces)
        return
    rows = 1 if is_separable else len(faces)  # of the columns beside the drift's
    for lane in range(0, count, WIDTH):
        lanes, own = within(first + lane, first + count), within(lane, count)
        for k in range(len(terms)):
            _, _, _, per_lane, column, moment, is_first = terms[k]
            factor = factors[k, lanes] if factors.shape[1] > 1 else filled(lanes, factors[k, 0])
            factor = factor * moments[moment, lanes] if moment >= 0 else factor
            for face in range(len(faces) if column == DRIFT else rows):
                values = _values(terms[k], line, face)
                value = factor * (values[lanes] if per_lane else filled(lanes, values[0]))
                faces[face, column, own] = value if is_first else faces[face, column, own] + value
        for face in range(rows):
            diffusion = faces[face, DIFFUSION, own]
            faces[face, INVERSE_DIFFUSION, own] = 1.0 / choose(diffusion < TINY, TINY, diffusion)
        inverse = faces[0, INVERSE_DIFFUSION, own]
        for face in range(len(faces) if is_separable else 0):
            faces[face, EXP_PECLET_AT_REST, own] = exponential(faces[face, DRIFT, own] * inverse)


@inlined
def faces_in(scratch: Floats, tables: FaceTables) -> Floats:
    """The part of scratch[face, column, lane] that these tables' faces take."""
    return scratch if tables.lanes_differ else scratch.reshape(-1)[: 4 * len(scratch)].reshape(len(scratch), 4, 1)
