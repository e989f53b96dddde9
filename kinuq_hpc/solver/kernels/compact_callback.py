"""The solve of `compact_solve` as a C function, and how a kernel tells it what to do."""

from typing import Any, NamedTuple

import numpy as np
from numba import carray
from numba.np.unsafe.ndarray import to_fixed_tuple

from ...arrays import Floats, Ints
from .compact_solve import FACTORS, STENCILS, CompactSystem, form_and_solve, solve_again
from .face_tables import Flux
from .jit import inlined
from .native import flush_denormals, pointer, restore_mode
from .tridiagonal import TILE

# What the next solve does: form the system for itself alone, form and keep it, or take the one that is kept.
ONCE, KEEP, AGAIN = range(3)


class CompactContext(NamedTuple):
    """The integers that describe the system to its solve: sizes, and the addresses of arrays."""

    cells: int
    lanes: int
    stencils: int
    up: int
    down: int
    factors: int
    shares: int
    numbers: int  # dt, the reach, and whether the flux is wide
    task: int = ONCE  # `use_flux` sets those after this one
    rates: int = 0
    faces: int = 0
    table_lanes: int = 0
    u: int = 0
    force: int = 0


_LENGTH, TASK = len(CompactContext._fields), CompactContext._fields.index("task")
DT, REACH, IS_WIDE = range(3)


@inlined
def use_flux(context: Ints, flux: Flux, rates: int) -> None:
    """Have the solve form its rates in this way from the flux, whose arrays must stay until it is done."""
    context[-5], context[-4], context[-3] = rates, flux.faces.ctypes.data, flux.faces.shape[2]
    context[-2], context[-1] = flux.u.ctypes.data, flux.force.ctypes.data


@inlined
def _array(address: int, shape: Any) -> Floats:
    return carray(pointer(address), shape, np.float64)  # type: ignore[no-any-return]


def compact_tridiagonal(context: Any, b_data: Any, x_data: Any) -> int:
    of, mode = CompactContext(*to_fixed_tuple(carray(context, _LENGTH, np.int64), _LENGTH)), flush_denormals()
    b, x = carray(b_data, (of.cells, of.lanes), np.float64), carray(x_data, (of.cells, of.lanes), np.float64)
    faces, numbers = of.cells - 1, _array(of.numbers, 3)
    system = CompactSystem(
        _array(of.stencils, (faces, STENCILS)),
        _array(of.up, (faces, of.lanes)),
        _array(of.down, (faces, of.lanes)),
        _array(of.factors, ((of.lanes + TILE - 1) // TILE, of.cells, FACTORS, TILE)),
        _array(of.shares, (of.cells, TILE)),
        numbers[IS_WIDE] > 0,
    )
    if of.task == AGAIN:
        solve_again(system, numbers[REACH], b, x)
    else:
        table, u = _array(of.faces, (faces, 4, of.table_lanes)), _array(of.u, of.lanes)
        flux = Flux(table, False, 0.0, u, _array(of.force, of.lanes), u[:0], table[:0], b[:0])
        form_and_solve(system, flux, of.rates, numbers[DT], of.task == KEEP, b, x)
    restore_mode(mode)
    return 0
