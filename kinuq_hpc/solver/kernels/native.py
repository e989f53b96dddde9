"""What kernels need of the machine: addresses, calls of C functions, and its mode for denormals.

An address is an integer, which unlike a pointer or a ctypes function is quick to pass to a cached kernel.

Tails of f fall below 2e-308, where arithmetic leaves the processor's fast path. Kernels take such values for zero.

The mode belongs to the thread, so a kernel restores it before it returns. It is set only on x86-64.
"""

import ctypes
import platform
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


_IS_X86 = platform.machine() == "x86_64"
_FLUSH = 0x8040  # MXCSR's bits for denormal results and denormal operands


def _transfer(builder: Any, direction: str, mode: Any) -> Any:
    """The register is read ("st") and written ("ld") through memory."""
    place = cgutils.alloca_once_value(builder, mode)
    if _IS_X86:
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.x86.sse.{direction}mxcsr")
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t)])
    return builder.load(place)


@intrinsic  # type: ignore[untyped-decorator]
def flush_denormals(typing: Any) -> Any:
    """Returns the mode to restore."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mode = _transfer(builder, "st", cgutils.int32_t(0))
        _transfer(builder, "ld", builder.or_(mode, cgutils.int32_t(_FLUSH)))
        return mode

    return types.int32(), generate


@intrinsic  # type: ignore[untyped-decorator]
def restore_mode(typing: Any, mode: Any) -> Any:
    return types.int32(types.int32), lambda _, builder, __, values: _transfer(builder, "ld", values[0])
