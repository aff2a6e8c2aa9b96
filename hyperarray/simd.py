"""Explicit vectors of eight floats for numba kernels.

A loop that LLVM vectorises by itself first tests its arrays for overlap and ends on a scalar
tail, which costs more than the work when the loop is short. These vectors compile to
whatever width the processor has. Loads and stores are unchecked: callers pad their arrays.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from .functions.operation import Floats

LANES = 8
#: Whether the processor has 32 registers that each hold a vector, as with AVX-512.
MANY_REGISTERS = "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features())
VECTOR, BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)


class Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(Vector)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, VECTOR)


vector = Vector()


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(_element(context, builder, kind, array, index), VECTOR.as_pointer())


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return vector(array, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.intp, vector), generate


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.data_model_manager[kind].get(builder, array, "data"), [index])


@intrinsic
def _peek(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_element(context, builder, array, *args))

    return array.dtype(array, types.intp), generate


@intrinsic
def _poke(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _element(context, builder, array, *args[:2]))

    return types.void(array, types.intp, array.dtype), generate


def _extreme(comparison: str) -> Any:
    """Of two integers or two floats. numba would compile Python's `max` and `min` by themselves."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        kind = types.intp if all(isinstance(k, types.Integer) for k in (a, b)) else types.float64

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = builder.icmp_signed if kind == types.intp else builder.fcmp_ordered
            return builder.select(compare(comparison, args[1], args[0]), args[1], args[0])

        return kind(kind, kind), generate

    return intrinsic(typed)


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == VECTOR:
        return value
    first = builder.insert_element(VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lanewise(build: Callable[..., Any], result: Any = vector) -> Any:
    """An intrinsic of vectors, or of floats that stand for vectors, from its LLVM code."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(builder, *(_broadcast(builder, arg) for arg in args))

        return result(*(k if k == vector else types.float64 for k in kinds)), generate

    forms: list[Any] = [
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
    ]
    return intrinsic(forms[build.__code__.co_argcount - 2])


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(VECTOR, [VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args)


def _truth(builder: Any, flags: Any) -> Any:
    return builder.select(flags, VECTOR([1.0] * LANES), VECTOR(None))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _fold(builder: Any, combine: Callable[[Any, Any], Any], value: Any) -> Any:
    for half in (4, 2, 1):
        mask = ir.VectorType(ir.IntType(32), LANES)([i ^ half for i in range(LANES)])
        value = combine(value, builder.shuffle_vector(value, value, mask))
    return builder.extract_element(value, ir.IntType(32)(0))


def _power_of_two(builder: Any, exponent: Any) -> Any:
    biased = builder.fadd(exponent, VECTOR([2.0**52 + 1023] * LANES))
    return builder.bitcast(builder.shl(builder.bitcast(biased, BITS), BITS([52] * LANES)), VECTOR)


@intrinsic
def _masked(_: Any, value: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low = builder.trunc(args[1], ir.IntType(LANES))
        flags = builder.bitcast(low, ir.VectorType(ir.IntType(1), LANES))
        return builder.select(flags, args[0], VECTOR(None))

    return vector(vector, types.intp), generate


@intrinsic
def _lane_numbers(_: Any) -> Any:
    return vector(), lambda *_: VECTOR([float(i) for i in range(LANES)])


lane_numbers: Any = _lane_numbers
#: A vector with 0 in each lane whose bit in an integer is not set.
masked: Any = _masked
load: Any = _load
store: Any = _store
#: One element of a contiguous array, by its position in memory.
peek: Any = _peek
poke: Any = _poke
maximum, minimum = _extreme(">"), _extreme("<")
splat = _lanewise(lambda b, x: x)
#: x * y + z, with one rounding where the processor can.
multiply_add = _lanewise(lambda b, x, y, z: _llvm(b, "fmuladd", x, y, z))
absolute = _lanewise(lambda b, x: _llvm(b, "fabs", x))
sqrt = _lanewise(lambda b, x: _llvm(b, "sqrt", x))
floor = _lanewise(lambda b, x: _llvm(b, "floor", x))
#: The larger of x and y, and x if either is NaN.
larger = _lanewise(_larger)
#: 2**n for whole n from -1022 to 1023.
power_of_two = _lanewise(_power_of_two)
# Comparisons give 1 or 0, and `where` takes its second argument wherever its first is not 0.
less = _lanewise(lambda b, x, y: _truth(b, b.fcmp_ordered("<", x, y)))
less_equal = _lanewise(lambda b, x, y: _truth(b, b.fcmp_ordered("<=", x, y)))
equal = _lanewise(lambda b, x, y: _truth(b, b.fcmp_ordered("==", x, y)))
where = _lanewise(lambda b, x, y, z: b.select(b.fcmp_unordered("!=", x, VECTOR(None)), y, z))
total = _lanewise(lambda b, x: _fold(b, b.fadd, x), types.float64)
largest = _lanewise(lambda b, x: _fold(b, lambda p, q: _larger(b, p, q), x), types.float64)


def _define(function: Any, instruction: str) -> None:
    """An operator of vectors, or of one and a float. An overload would be compiled by itself."""
    pairs = (vector, vector), (vector, types.float64), (types.float64, vector)

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            own = (k if k == vector else types.float64 for k in kinds)
            return vector(*own) if vector in kinds else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*(_broadcast(builder, arg) for arg in args))

    for pair in pairs:
        lower_builtin(function, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def aligned_empty(size: int) -> Floats:
    """An array that starts at a multiple of a vector's size in memory."""
    buffer = np.empty(size + LANES)
    return buffer[-(buffer.ctypes.data // 8) % LANES :][:size]
