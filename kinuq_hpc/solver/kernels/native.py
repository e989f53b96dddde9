"""Addresses as integers. Unlike a pointer or a ctypes function, an integer is quick to pass to a cached kernel."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ...arrays import Floats
from .jit import inlined

# The address of a C function `int function(void *a, void *b, void *c)`, such as KSPSolve, and its arguments.
# In code that runs as Python, a Python function instead.
Call: TypeAlias = tuple[int, int, int, int] | Callable[[], int]
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)


@intrinsic  # type: ignore[untyped-decorator]
def pointer(typing_context: Any, address: Any) -> Any:
    return types.voidptr(types.intp), lambda _, builder, __, values: builder.inttoptr(values[0], cgutils.voidptr_t)


@intrinsic  # type: ignore[untyped-decorator]
def address(typing_context: Any, pointer: Any) -> Any:
    return types.intp(types.voidptr), lambda _, builder, __, values: builder.ptrtoint(values[0], cgutils.intp_t)


@intrinsic  # type: ignore[untyped-decorator]
def _call_address(typing_context: Any, addresses: Any) -> Any:
    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        function, *arguments = cgutils.unpack_tuple(builder, values[0])
        prototype = ir.FunctionType(cgutils.int32_t, [cgutils.voidptr_t] * 3)
        pointers = [builder.inttoptr(argument, cgutils.voidptr_t) for argument in arguments]
        return builder.call(builder.inttoptr(function, prototype.as_pointer()), pointers)

    return types.int32(types.UniTuple(types.intp, 4)), generate


@inlined
def borrowed(array: Floats, shape: Any) -> Floats:
    """A view of any shape for as long as the array lives, without the checks of `reshape`. For compiled code only."""
    return carray(pointer(np.intp(array.ctypes.data)), shape, np.float64)  # type: ignore[no-any-return]


def call(function: Call) -> int:
    return function() if callable(function) else int(_PROTOTYPE(function[0])(*function[1:]))


overload(call)(lambda function: lambda function: _call_address(function))
