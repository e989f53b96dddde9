"""An implicit system as compiled code sees it: a context of sizes and addresses."""

from functools import cache
from typing import Any

import numpy as np
from numba import carray, types

from ...arrays import Floats, Ints
from .jit import c_callback, inlined
from .native import pointer
from .tridiagonal import solve_factored, solve_tridiagonal

SOLVE_SIGNATURE = types.intc(types.voidptr, types.voidptr, types.voidptr)


def describe(up: Floats, down: Floats, scratch: Floats, is_factored: bool) -> Ints:
    """The context that `solve_described` reads. It holds the arrays' addresses, and does not keep them alive."""
    faces, lanes = up.shape
    addresses = (array.ctypes.data for array in (up, down, scratch))
    return np.array([faces + 1, lanes, len(scratch), is_factored, *addresses], np.int64)


@inlined
def solve_described(context: Any, b_data: Any, x_data: Any) -> None:
    cells, lanes, scratch_rows, is_factored, up_address, down_address, scratch_address = carray(context, 7, np.int64)
    up = carray(pointer(up_address), (cells - 1, lanes), np.float64)
    scratch = carray(pointer(scratch_address), (scratch_rows, lanes), np.float64)
    b, x = carray(b_data, (cells, lanes), np.float64), carray(x_data, (cells, lanes), np.float64)
    if is_factored:
        solve_factored(up, b, x, scratch)
    else:
        solve_tridiagonal(up, carray(pointer(down_address), (cells - 1, lanes), np.float64), b, x, scratch)


def _solve(context: Any, b: Any, x: Any) -> int:
    solve_described(context, b, x)
    return 0


@cache
def direct_solver() -> Any:
    """Takes the place of KSPSolve where there is no PETSc."""
    return c_callback(_solve, SOLVE_SIGNATURE)
