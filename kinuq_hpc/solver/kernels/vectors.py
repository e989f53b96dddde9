"""Explicit vectors for the kernels: `array[j, lanes]` loads several neighbouring values into registers, or stores them.

Left to itself, LLVM vectorises only an innermost loop, keeps what passes from row to row in memory, and ends each row
with scalar code. With these types a recurrence stays in registers, and a row's ragged end is masked.

A `Vector` takes arithmetic and `<` with another or with a number. They exist only in compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, overload, register_model, type_callable

from .jit import inlined, processor

# Doubles in a register.
WIDTH = 8 if "+avx512f" in processor()[1] else 4

Vector: TypeAlias = Any
Lanes: TypeAlias = Any  # a position along an array's last axis, and how many values from there
_INDEX = cgutils.intp_t


class _Packed(types.Type):  # type: ignore[misc]
    """The type of a vector of doubles, or of the flags from a comparison."""

    def __init__(self, width: int, *, of_flags: bool = False) -> None:
        self.width, self.llvm = width, ir.VectorType(ir.IntType(1) if of_flags else ir.DoubleType(), width)
        super().__init__(f"kinuq.{'Flags' if of_flags else 'Vector'}{width}")


class _Lanes(types.Type):  # type: ignore[misc]
    """The type of some lanes, which holds their first index and the row's length."""

    def __init__(self, width: int, *, is_masked: bool = False) -> None:
        self.width, self.is_masked, self.llvm = width, is_masked, ir.ArrayType(_INDEX, 2)
        super().__init__(f"kinuq.{'Masked' * is_masked}Lanes{width}")


for _kind in (_Packed, _Lanes):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _built_in(typing: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(typing)  # type: ignore[no-any-return]


def _numbers(values: range) -> Any:
    return ir.VectorType(cgutils.int32_t, len(values))(list(values))


def _repeated(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, width)(ir.Undefined), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, width)(None))


def _as_vectors(context: Any, builder: Any, kinds: Any, values: Any, width: int) -> list[Any]:
    return [
        value
        if isinstance(kind, _Packed)
        else _repeated(builder, context.cast(builder, value, kind, types.float64), width)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _width_among(*kinds: Any) -> int:
    return max(kind.width if isinstance(kind, _Packed) else 0 for kind in kinds)


def _define(operation: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> _Packed | None:
        width = _width_among(left, right)
        return _Packed(width, of_flags=operation is operator.lt) if width else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _as_vectors(context, builder, signature.args, values, signature.return_type.width)
        if operation is operator.lt:
            return builder.fcmp_ordered(instruction, *operands)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(operation)(lambda context: typer)
    for kinds in ((_Packed, _Packed), (_Packed, types.Number), (types.Number, _Packed)):
        lower_builtin(operation, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv", "lt": "<"}.items():
    _define(getattr(operator, _name), _instruction)


def _pair(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, [values[0], values[-1]])


@_built_in
def one_vector(typing: Any, first: Any) -> Any:
    return _Lanes(WIDTH)(types.intp), _pair


@_built_in
def two_vectors(typing: Any, first: Any) -> Any:
    """Handled as one. Their instructions alternate, so that each fills the other's waits."""
    return _Lanes(2 * WIDTH)(types.intp), _pair


@_built_in
def within(typing: Any, first: Any, length: Any) -> Any:
    """One vector's lanes, less those before 0 or from `length` on. Those load as zero and are not stored."""
    return _Lanes(WIDTH, is_masked=True)(types.intp, types.intp), _pair


@_built_in
def two_within(typing: Any, first: Any, length: Any) -> Any:
    """Two vectors' lanes, masked as `within` masks one."""
    return _Lanes(2 * WIDTH, is_masked=True)(types.intp, types.intp), _pair


@_built_in
def filled(typing: Any, lanes: Any, value: Any) -> Any:
    return _Packed(lanes.width)(lanes, types.float64), lambda _, builder, __, of: _repeated(builder, of[1], lanes.width)


@_built_in
def unmasked(typing: Any, lanes: Any) -> Any:
    """As many lanes, at the start of a row of scratch."""
    return _Lanes(lanes.width)(lanes), lambda *_: lanes.llvm(None)


@_built_in
def choose(typing: Any, flags: Any, if_set: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*_as_vectors(context, builder, signature.args, values, flags.width))

    return _Packed(flags.width)(flags, if_set, otherwise), generate


@_built_in
def any_of(typing: Any, flags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(flags.width)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(flags), generate


@inlined
def at_least(values: Vector, floor: Vector) -> Vector:
    """The greater of the two, where a NaN among the `values` stays. `at_most` does likewise."""
    return choose(values < floor, floor, values)


@inlined
def at_most(values: Vector, ceiling: Vector) -> Vector:
    return choose(ceiling < values, ceiling, values)


@_built_in
def preceding(typing: Any, earlier: Any, vector: Any) -> Any:
    """The left neighbour of each value of `vector`, where `earlier` comes just before it."""
    picks = _numbers(range(vector.width - 1, 2 * vector.width - 1))
    return vector(earlier, vector), lambda _, builder, __, values: builder.shuffle_vector(*values, picks)


@_built_in
def value_at(typing: Any, vector: Any, index: Any) -> Any:
    return types.float64(vector, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@_built_in
def low_bits_as_exponent(typing: Any, values: Any) -> Any:
    """The power of two whose exponent field is the low bits of a double, or of each in a vector."""

    def generate(context: Any, builder: Any, signature: Any, of: Any) -> Any:
        width = _width_among(values)
        bits = ir.VectorType(cgutils.intp_t, width) if width else cgutils.intp_t
        return builder.bitcast(builder.shl(builder.bitcast(of[0], bits), bits([52] * width or 52)), of[0].type)

    return values(values), generate


def _lanes_in(array: Any, index: Any) -> _Lanes | None:
    last = index[-1] if isinstance(index, types.BaseTuple) and len(index) else index
    return last if isinstance(last, _Lanes) and isinstance(array, types.Array) and array.layout == "C" else None


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of array[index], and the mask if it has one."""
    (kind, index_kind), (array, index) = signature.args[:2], values[:2]
    *rows, position = cgutils.unpack_tuple(builder, index) if isinstance(index_kind, types.BaseTuple) else [index]
    (first, length), lanes = cgutils.unpack_tuple(builder, position), _lanes_in(kind, index_kind)
    assert lanes
    pointer = cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), [*rows, first]
    )
    pointer = builder.bitcast(pointer, _Packed(lanes.width).llvm.as_pointer())
    if not lanes.is_masked:
        return pointer, None
    start, end = (_repeated(builder, builder.trunc(value, cgutils.int32_t), lanes.width) for value in (first, length))
    # Without their signs, the indices before 0 are past the end too.
    return pointer, builder.icmp_unsigned("<", builder.add(start, _numbers(range(lanes.width))), end)


def _call_masked(builder: Any, name: str, returned: Any, width: int, *values: Any) -> Any:
    prototype = ir.FunctionType(returned, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.masked.{name}.v{width}f64.p0")
    return builder.call(function, values)


@_built_in
def _load(typing: Any, array: Any, index: Any) -> Any:
    lanes = _lanes_in(array, index)
    assert lanes
    vector = _Packed(lanes.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, mask = _locate(context, builder, signature, values)
        if mask is None:
            return builder.load(pointer, align=8)
        return _call_masked(
            builder, "load", vector.llvm, vector.width, pointer, cgutils.int32_t(8), mask, vector.llvm(None)
        )

    return vector(array, index), generate


@_built_in
def _store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, mask = _locate(context, builder, signature, values)
        if mask is None:
            builder.store(values[2], pointer, align=8)
        else:
            _call_masked(builder, "store", ir.VoidType(), vector.width, values[2], pointer, cgutils.int32_t(8), mask)

    return types.void(array, index, vector), generate


@_built_in
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for what array[index] will hold two tiles later. A tile visits too many rows for the processor to guess."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = builder.bitcast(_locate(context, builder, signature, values)[0], cgutils.voidptr_t)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        for ahead in range(32 * WIDTH, 48 * WIDTH, 64):  # to be read, into the second-level cache, as data
            builder.call(function, [builder.gep(first, [_INDEX(ahead)]), *map(cgutils.int32_t, (0, 2, 1))])

    return types.void(array, index), generate


_MERGED = {"forceinline": True}
overload(operator.getitem, _MERGED)(lambda array, at: _lanes_in(array, at) and (lambda array, at: _load(array, at)))
overload(operator.setitem, _MERGED)(
    lambda array, at, vector: _lanes_in(array, at) and (lambda array, at, vector: _store(array, at, vector))
)
