"""A system's own solve as a PETSc PCSHELL, which PETSc calls without coming back through Python.

petsc4py offers only PCPYTHON, whose round trip costs a third as much as the solve itself. So the
few C functions that a shell needs are taken from the library that petsc4py has loaded.
"""

import ctypes
from functools import cache
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic

from ...arrays import Ints
from .callbacks import address_of
from .jit import inlined
from .native import address, call

_ACCESSORS = (
    "PCShellGetContext",
    "VecGetArrayRead",
    "VecRestoreArrayRead",
    "VecGetArray",
    "VecRestoreArray",
)
_CONVERGED = 4  # PCRICHARDSON_CONVERGED_ITS
_IN_PLACE = types.intc(*[types.voidptr] * 4, *[types.float64] * 3, types.intc, types.intc, types.voidptr, types.voidptr)


def _accessor(symbol: str) -> Any:
    """For kernels, PETSc's `symbol(object, &pointer)` as a function from the object to the pointer."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        prototype = ir.FunctionType(cgutils.int32_t, [cgutils.voidptr_t, cgutils.voidptr_t.as_pointer()])
        pointer = cgutils.alloca_once(builder, cgutils.voidptr_t, zfill=True)
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), [*arguments, pointer])
        return builder.load(pointer)

    return intrinsic(lambda typing_context, handle: (types.voidptr(types.voidptr), generate))


_context_of, _open_to_read, _end_reading, _open_to_update, _end_updating = map(_accessor, _ACCESSORS)


@inlined
def _solve(pc: Any, b: Any, x: Any) -> int:
    solve, context = carray(_context_of(pc), 2, np.int64)
    status = call((solve, context, address(_open_to_read(b)), address(_open_to_update(x))))
    _end_reading(b)
    _end_updating(x)
    return status


def _apply(pc: Any, b: Any, x: Any) -> int:
    return _solve(pc, b, x)


def _apply_in_place(
    pc: Any,
    b: Any,
    x: Any,
    work: Any,
    rtol: Any,
    atol: Any,
    dtol: Any,
    most: Any,
    is_zero: Any,
    taken: Any,
    reason: Any,
) -> int:
    """KSPRICHARDSON hands the whole solve to this. KSPPREONLY would first clear x, which a second stage must read."""
    carray(reason, 1, np.int32)[0] = _CONVERGED
    return _solve(pc, b, x)


def _address(library: ctypes.CDLL, symbol: str) -> int:
    return ctypes.cast(library[symbol], ctypes.c_void_p).value or 0


@cache
def _link(petsc_module: str) -> ctypes.CDLL:
    library = ctypes.CDLL(petsc_module)  # a look-up also searches the libraries that it links
    for symbol in _ACCESSORS:
        llvmlite.binding.add_symbol(symbol, _address(library, symbol))
    return library


def make_shell(petsc_module: str, pc: int, context: Ints) -> None:
    """Have the shell `pc` call a solve. `context` holds its address and its own context's, and must stay."""
    library = _link(petsc_module)
    handle = ctypes.c_void_p(pc)
    library.PCShellSetContext(handle, ctypes.c_void_p(context.ctypes.data))
    library.PCShellSetApply(handle, ctypes.c_void_p(address_of(_apply)))
    library.PCShellSetApplyRichardson(handle, ctypes.c_void_p(address_of(_apply_in_place, _IN_PLACE)))
    library.PCShellSetName(handle, b"batched tridiagonal")


@cache
def ksp_solve_address(petsc_module: str) -> int:
    return _address(_link(petsc_module), "KSPSolve")
