"""The solves as C functions `int solve(context, b, x)`. A context holds sizes and then addresses (see `systems`)."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.np.unsafe.ndarray import to_fixed_tuple

from ...arrays import Floats, Ints
from .blocks import solve_blocks
from .chang_cooper import TERMS, Separable
from .jit import c_callback, inlined
from .native import flush_denormals, pointer, restore_mode
from .tridiagonal import TILE, Rates, Stage, solve_factored, solve_tridiagonal

# A central flux's f may change sign. Where f is resolved f / stage is near 1, so bounding it costs no order.
WIDEST_SIGNED_WEIGHT = 2.0


class Context(NamedTuple):
    """The integers that describe a tridiagonal system to its solve, in their order."""

    cells: int
    lanes: int
    is_signed: int
    first: int  # the first stage's context, if this is a second stage
    up: int
    down: int
    scratch: int
    terms: int
    near_zero: int
    table: int = 0  # these three are set by `use_table`
    table_faces: int = 0
    table_lanes: int = 0


_LENGTH = len(Context._fields)
_SOLVE = types.intc(types.voidptr, types.voidptr, types.voidptr)


@inlined
def use_table(context: Ints, faces: Floats) -> None:
    """Have the solve form its rates from this separable table; or, if that is empty, read the stored ones."""
    context[-3], context[-2], context[-1] = faces.ctypes.data, faces.shape[0], faces.shape[2]


@inlined
def _unpack(address: Any) -> tuple[Context, Rates]:
    of = Context(*to_fixed_tuple(carray(address, _LENGTH, np.int64), _LENGTH))
    separable = Separable(
        carray(pointer(of.table), (of.table_faces, 4, of.table_lanes), np.float64),
        carray(pointer(of.terms), (TERMS, of.lanes), np.float64),
        carray(pointer(of.near_zero), 2, np.int64),
    )
    shape = of.cells - 1, of.lanes
    return of, Rates(carray(pointer(of.up), shape, np.float64), carray(pointer(of.down), shape, np.float64), separable)


def tridiagonal(context: Any, b_data: Any, x_data: Any) -> int:
    (of, rates), mode = _unpack(context), flush_denormals()
    b, x = carray(b_data, (of.cells, of.lanes), np.float64), carray(x_data, (of.cells, of.lanes), np.float64)
    first = _unpack(pointer(of.first))[1] if of.first else rates
    stage = Stage(rates, first, of.first != 0, WIDEST_SIGNED_WEIGHT if of.is_signed else math.inf)
    solve_tridiagonal(stage, b, x, carray(pointer(of.scratch), (of.cells, TILE), np.float64))
    restore_mode(mode)
    return 0


def factored_tridiagonal(context: Any, b_data: Any, x_data: Any) -> int:
    (of, rates), mode = _unpack(context), flush_denormals()
    b, x = carray(b_data, (of.cells, of.lanes), np.float64), carray(x_data, (of.cells, of.lanes), np.float64)
    solve_factored(rates.up, carray(pointer(of.scratch), (2, of.cells, of.lanes), np.float64), b, x)
    restore_mode(mode)
    return 0


def block_tridiagonal(context: Any, b_data: Any, x_data: Any) -> int:
    cells, modes, lanes, up_address, factors_address = carray(context, 5, np.int64)
    solve_blocks(
        carray(pointer(up_address), (cells - 1, modes, modes, lanes), np.float64),
        carray(b_data, (cells, modes, lanes), np.float64),
        carray(x_data, (cells, modes, lanes), np.float64),
        carray(pointer(factors_address), (2 * cells + 1, modes, modes, lanes), np.float64),
    )
    return 0


@cache
def _compiled(function: Callable[..., int], signature: Any) -> Any:
    return c_callback(function, signature)


def address_of(function: Callable[..., int], signature: Any = _SOLVE) -> int:
    return int(_compiled(function, signature).address)
