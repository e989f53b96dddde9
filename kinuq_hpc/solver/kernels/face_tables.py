"""The part of the flux that does not depend on f, as the kernels read it: faces[face, column, lane].

At a face, the effective drift is  C = drift - alignment * u + force + strength * (matrix @ f).  There u is the
equation's first moment, and the force has the terms in t that do not depend on w. Each column is a sum of terms, a
profile's table times a factor for each lane. The sum is formed once if it can be, and otherwise for each stage, while
its lanes are in cache.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numba import carray

from ...arrays import Flags, Floats, Ints
from .bernoulli import exponential
from .jit import inlined, kernel
from .native import borrowed, pointer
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


@inlined
def _add_term(term: Ints, factors: Floats, moments: Floats, line: int, face: int, first: int, row: Floats) -> None:
    """Add a term at one face to its column's row[lane], which begins at the `first` lane."""
    address, per_line, per_face, per_lane, _, moment, is_first = term
    values = carray(pointer(address + 8 * (line * per_line + face * per_face)), 1, np.float64)
    for lane in range(0, len(row), WIDTH):
        lanes, own = within(first + lane, first + len(row)), within(lane, len(row))
        value = values[lanes] if per_lane else filled(lanes, values[0])
        value = value * (factors[lanes] if len(factors) > 1 else filled(lanes, factors[0]))
        if moment >= 0:
            value = value * moments[moment, lanes]
        row[own] = value if is_first else row[own] + value


@kernel
def assemble_faces(
    tables: FaceTables, line: int, time: int, moments: Floats, first: int, count: int, faces: Floats
) -> None:
    """Fill `faces` for `count` lanes from the `first`, at the `time` of this number and with moments[row, lane]."""
    terms, is_separable = tables.terms, tables.is_separable[line]
    factors = tables.factors[min(time, len(tables.factors) - 1)]
    for face in range(len(faces)):
        has_all_columns = face == 0 or not is_separable
        for k in range(len(terms)):
            if has_all_columns or terms[k, 4] == DRIFT:
                _add_term(terms[k], factors[k], moments, line, face, first, faces[face, terms[k, 4], :count])
        for lane in range(0, count if has_all_columns else 0, WIDTH):
            own = within(lane, count)
            diffusion = faces[face, DIFFUSION, own]
            faces[face, INVERSE_DIFFUSION, own] = 1.0 / choose(diffusion < TINY, TINY, diffusion)
    for lane in range(0, count if is_separable else 0, WIDTH):
        own = within(lane, count)
        inverse = faces[0, INVERSE_DIFFUSION, own]
        for face in range(len(faces)):
            faces[face, EXP_PECLET_AT_REST, own] = exponential(faces[face, DRIFT, own] * inverse)


@inlined
def faces_in(scratch: Floats, tables: FaceTables) -> Floats:
    """The part of scratch[face, column, lane] that these tables' faces take."""
    return scratch if tables.lanes_differ else borrowed(scratch, (len(scratch), 4, 1))
