"""The solves as C functions `int solve(context, b, x)`. A context holds sizes and then addresses (see `systems`)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import carray, types

from .block_tridiagonal import solve_blocks
from .jit import c_callback
from .native import pointer
from .tridiagonal import solve_factored, solve_tridiagonal


def tridiagonal(context: Any, b_data: Any, x_data: Any) -> int:
    cells, lanes, scratch_rows, is_factored, up_address, down_address, scratch_address = carray(context, 7, np.int64)
    up = carray(pointer(up_address), (cells - 1, lanes), np.float64)
    scratch = carray(pointer(scratch_address), (scratch_rows, lanes), np.float64)
    b, x = carray(b_data, (cells, lanes), np.float64), carray(x_data, (cells, lanes), np.float64)
    if is_factored:
        solve_factored(up, b, x, scratch)
    else:
        solve_tridiagonal(up, carray(pointer(down_address), (cells - 1, lanes), np.float64), b, x, scratch)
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
def _compiled(function: Callable[[Any, Any, Any], int]) -> Any:
    return c_callback(function, types.intc(types.voidptr, types.voidptr, types.voidptr))


def address_of(function: Callable[[Any, Any, Any], int]) -> int:
    return int(_compiled(function).address)
