"""Tails of f fall below 2e-308, where arithmetic leaves the processor's fast path. Kernels take such values for zero.

The mode belongs to the thread, so a kernel restores it before it returns. It is set only on x86-64.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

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
