"""`solve_tridiagonal` as a PETSc PCSHELL, which PETSc calls without coming back through Python.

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

from ...arrays import Floats
from .jit import c_callback
from .tridiagonal import solve_tridiagonal

_ACCESSORS = (
    "PCShellGetContext",
    "VecGetArrayRead",
    "VecRestoreArrayRead",
    "VecGetArrayWrite",
    "VecRestoreArrayWrite",
)


def _accessor(symbol: str) -> Any:
    """For kernels, PETSc's `symbol(object, &pointer)` as a function from the object to the pointer."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        prototype = ir.FunctionType(cgutils.int32_t, [cgutils.voidptr_t, cgutils.voidptr_t.as_pointer()])
        pointer = cgutils.alloca_once(builder, cgutils.voidptr_t, zfill=True)
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), [*arguments, pointer])
        return builder.load(pointer)

    return intrinsic(lambda typing_context, handle: (types.voidptr(types.voidptr), generate))


_context_of, _open_to_read, _end_reading, _open_to_write, _end_writing = map(_accessor, _ACCESSORS)


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(typing_context: Any, address: Any) -> Any:
    return types.voidptr(types.intp), lambda _, builder, __, values: builder.inttoptr(values[0], cgutils.voidptr_t)


def _apply(pc: Any, b: Any, x: Any) -> int:
    cells, lanes, up, down, scratch = carray(_context_of(pc), 5, np.intp)
    solve_tridiagonal(
        carray(_pointer(up), (cells - 1, lanes), np.float64),
        carray(_pointer(down), (cells - 1, lanes), np.float64),
        carray(_open_to_read(b), (cells, lanes), np.float64),
        carray(_open_to_write(x), (cells, lanes), np.float64),
        carray(_pointer(scratch), (cells + 1, lanes), np.float64),
    )
    _end_reading(b)
    _end_writing(x)
    return 0


@cache
def _link(petsc_module: str) -> tuple[ctypes.CDLL, Any]:
    library = ctypes.CDLL(petsc_module)  # a look-up also searches the libraries that it links
    for symbol in _ACCESSORS:
        llvmlite.binding.add_symbol(symbol, ctypes.cast(library[symbol], ctypes.c_void_p).value)
    library.KSPSolve.argtypes, library.KSPSolve.restype = [ctypes.c_ssize_t] * 3, ctypes.c_int
    return library, c_callback(_apply, types.intc(types.voidptr, types.voidptr, types.voidptr))


class TridiagonalShell:
    """Makes the shell `pc` apply the inverse for these rates. It must outlive the use of `pc`."""

    def __init__(self, petsc_module: str, pc: int, up: Floats, down: Floats, scratch: Floats) -> None:
        library, apply = _link(petsc_module)
        faces, lanes = up.shape
        self._context = np.array([faces + 1, lanes, *(array.ctypes.data for array in (up, down, scratch))], np.intp)
        handle = ctypes.c_void_p(pc)
        library.PCShellSetContext(handle, ctypes.c_void_p(self._context.ctypes.data))
        library.PCShellSetApply(handle, ctypes.c_void_p(apply.address))
        library.PCShellSetName(handle, b"batched tridiagonal")
        self.ksp_solve = library.KSPSolve
