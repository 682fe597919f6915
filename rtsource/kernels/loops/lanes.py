"""Vectors of one cache line: 16 float32 or 8 float64, with arithmetic among them and with numbers.

LLVM maps them to whatever the processor has, be it SSE, AVX or NEON. Its own vectoriser would not keep a block of
sums in registers. Places count an array's elements from its first, and nothing checks them.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rtsource.kernels.kernel import LINE

_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * LINE // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def spread(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, count), None))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each number spread over the result's lanes."""
    lanes = signature.return_type
    return [
        value if kind == lanes else spread(builder, context.cast(builder, value, kind, lanes.dtype), lanes.count)
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _element(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    first = array if isinstance(kind, types.CPointer) else context.make_array(kind)(context, builder, array).data
    return builder.gep(first, [place])


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    element = _element(context, builder, kind, array, place)
    return builder.bitcast(element, context.get_value_type(Lanes(kind.dtype)).as_pointer())


def _call(builder: Any, name: str, lanes: Lanes, result: Any, arguments: list[Any], suffix: str = "") -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}{suffix}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _first(builder: Any, count: Any, lanes: Lanes) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, lanes.count), list(range(lanes.count)))
    return builder.icmp_signed("<", order, spread(builder, builder.trunc(count, _INDEX), lanes.count))


def emit_load(builder: Any, element: Any, lanes: Lanes, count: Any = None) -> Any:
    size = lanes.dtype.bitwidth // 8
    vector = ir.VectorType(ir.FloatType() if size == 4 else ir.DoubleType(), lanes.count)
    address = builder.bitcast(element, vector.as_pointer())
    if count is None:
        return builder.load(address, align=size)
    arguments = [address, _INDEX(size), _first(builder, count, lanes), vector(None)]
    return _call(builder, "masked.load", lanes, vector, arguments, ".p0")


def emit_fetch(builder: Any, element: Any) -> None:
    to_read, into_second_level, of_data = _INDEX(0), _INDEX(2), _INDEX(1)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(element, cgutils.voidptr_t), to_read, into_second_level, of_data])


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    return (lanes := Lanes(array.dtype))(array), lambda context, *_: context.get_constant_null(lanes)


@intrinsic
def onward(_: Any, array: Any, place: Any) -> Any:
    """A pointer to that place, which serves as an array here."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _element(context, builder, array, *values)

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic
def item(_: Any, array: Any, place: Any) -> Any:
    """One number, with no test for a negative place."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_element(context, builder, array, *values))

    return array.dtype(array, types.intp), emit


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_load(builder, _element(context, builder, array, *values), signature.return_type)

    return Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def load_some(_: Any, array: Any, place: Any, count: Any) -> Any:
    """At most `count`, and zeros after them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_load(builder, _element(context, builder, array, *values[:2]), signature.return_type, values[2])

    return Lanes(array.dtype)(array, types.intp, types.intp), emit


@intrinsic
def fetch(_: Any, array: Any, place: Any) -> Any:
    """Asks for that cache line ahead of its use. Any place is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit_fetch(builder, _element(context, builder, array, *values))

    return types.void(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, place: Any, count: Any, vector: Any) -> Any:
    """At most `count`. A masked store is slow, so only a row's last one is."""
    size = array.dtype.bitwidth // 8

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, (count, content) = _address(context, builder, array, *values[:2]), values[2:]
        with builder.if_else(builder.icmp_signed(">=", count, count.type(vector.count)), likely=True) as (whole, part):
            with whole:
                builder.store(content, address, align=size)
            with part:
                arguments = [content, address, _INDEX(size), _first(builder, count, vector)]
                _call(builder, "masked.store", vector, ir.VoidType(), arguments, ".p0")

    return (types.void(array, types.intp, types.intp, vector), emit) if vector == Lanes(array.dtype) else None


@intrinsic
def store_wide(_: Any, array: Any, place: Any, vector: Any) -> Any:
    """All of a float32 vector, into a float64 array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        wide = builder.fpext(values[2], ir.VectorType(ir.DoubleType(), vector.count))
        builder.store(wide, builder.bitcast(_address(context, builder, array, *values[:2]), wide.type.as_pointer()), 8)

    return (types.void(array, types.intp, vector), emit) if array.dtype == types.float64 else None


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return vector(vector), lambda _, builder, __, values: _call(builder, "sqrt", vector, values[0].type, [*values])


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], _INDEX(index)) for index in range(vector.count)]
        while len(parts) > 1:
            parts = [builder.fadd(one, other) for one, other in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return vector.dtype(vector), emit


@intrinsic
def at_least(_: Any, vector: Any, least: Any) -> Any:
    """NaN stays."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own, bound = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", own, bound), bound, own)

    return vector(vector, least), emit


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        vectors = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        return lanes if len(vectors) == 1 and isinstance(lanes := vectors.pop(), Lanes) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # A product and a sum may be fused, and nothing else is reordered.
        return getattr(builder, instruction)(*_vectors(context, builder, signature, values), flags=("contract",))

    type_callable(symbol)(lambda _: result)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *kinds)(emit)


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_symbol, _instruction)
