"""How a kernel takes its operands: where they lie, in any strides, at the least cost for a call.

numba's own way to take an array costs more than the arithmetic on a short one, and needs the number
of axes in advance. So the fields are read straight from the numpy object, whose layout
(`PyArrayObject_fields`) is a part of numpy's ABI. A kernel sees three axes, of which missing ones
and those of length one are broadcast. A Python float counts as an array without axes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import NativeValue, intrinsic, make_attribute_wrapper, models, register_model
from numba.extending import unbox as unboxes

from ..jit import kernel

AXES = 3
#: The bytes that every object starts with. They end with its type.
HEADER = object.__basicsize__
BYTES, DOUBLES = ir.IntType(8).as_pointer(), ir.DoubleType().as_pointer()


class Operand(types.Type):
    """numba's type for an array whose elements have so many float64 planes."""

    def __init__(self, planes: int) -> None:
        self.planes = planes
        super().__init__(f"Operand({planes})")


@register_model(Operand)
class _Fields(models.StructModel):
    def __init__(self, manager: Any, kind: Operand) -> None:
        by_axis = types.UniTuple(types.intp, AXES)
        members = [("data", types.voidptr), ("shape", by_axis), ("strides", by_axis)]
        super().__init__(manager, kind, members)


make_attribute_wrapper(Operand, "shape", "shape")


@unboxes(Operand)
def _unbox(kind: Operand, value: Any, c: Any) -> Any:
    builder, word = c.builder, cgutils.intp_t
    body = builder.gep(builder.bitcast(value, BYTES), [word(HEADER)])
    words = builder.bitcast(body, BYTES.as_pointer())

    def field(number: int, content: Any) -> Any:
        return builder.load(
            builder.bitcast(builder.gep(words, [word(number)]), content.as_pointer())
        )

    own = cgutils.create_struct_proxy(kind)(c.context, builder)
    own.data, own.shape = body, ir.ArrayType(word, AXES)([1] * AXES)
    floats = builder.bitcast(c.pyapi.get_c_object("PyFloat_Type"), BYTES)
    test = ir.FunctionType(ir.IntType(32), [BYTES, BYTES])
    is_subtype = cgutils.get_or_insert_function(builder.module, test, "PyType_IsSubtype")
    is_float = builder.call(is_subtype, [field(-1, BYTES), floats])
    with builder.if_then(cgutils.is_null(builder, is_float)):
        own.data, count = field(0, BYTES), builder.sext(field(1, ir.IntType(32)), word)
        for axis in range(AXES):
            source = builder.sub(count, word(AXES - axis))
            with builder.if_then(builder.icmp_signed(">=", source, word(0))):
                length, stride = (
                    builder.load(builder.gep(field(number, word.as_pointer()), [source]))
                    for number in (2, 3)
                )
                stride = builder.select(builder.icmp_signed("==", length, word(1)), word(0), stride)
                own.shape = builder.insert_value(own.shape, length, axis)
                own.strides = builder.insert_value(own.strides, stride, axis)
    return NativeValue(own._getvalue())


def _address(context: Any, builder: Any, kind: Operand, array: Any, *indices: Any) -> Any:
    own = cgutils.create_struct_proxy(kind)(context, builder, value=array)
    offset = indices[0].type(0)
    for index, stride in zip(indices, cgutils.unpack_tuple(builder, own.strides), strict=True):
        offset = builder.add(offset, builder.mul(index, stride))
    return builder.bitcast(builder.gep(own.data, [offset]), DOUBLES)


@intrinsic
def _load(_: Any, array: Any, i: Any, j: Any, k: Any) -> Any:
    plain = array.planes == 1
    result = types.float64 if plain else types.UniTuple(types.float64, array.planes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, array, *args)
        planes = [
            builder.load(builder.gep(first, [args[1].type(p)]), align=1)
            for p in range(array.planes)
        ]
        return planes[0] if plain else context.make_tuple(builder, result, planes)

    return result(array, *[types.intp] * AXES), generate


@intrinsic
def _store(_: Any, array: Any, i: Any, j: Any, k: Any, planes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        first = _address(context, builder, array, *args[:4])
        for p, value in enumerate(cgutils.unpack_tuple(builder, args[4])):
            builder.store(value, builder.gep(first, [args[1].type(p)]), align=1)

    return types.void(array, *[types.intp] * AXES, types.UniTuple(types.float64, 4)), generate


#: The four planes of an element, or its value if the array is plain.
load: Any = _load
store: Any = _store


class Strided:
    """A kernel whose last argument is its result. The others broadcast against that.

    Nothing checks the arguments. Each is an `np.ndarray` or a `float`, and always of the same kind:
    with four planes, or of float64.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.dispatcher = kernel(function)
        #: The kernel itself, for a result of up to three axes.
        self.entry: Callable[..., None] = self._compile

    def _compile(self, *arrays: Any) -> None:
        kinds = tuple(Operand(np.asarray(array).itemsize // 8) for array in arrays)
        self.entry = self.dispatcher.compile(kinds)
        self.entry(*arrays)

    def __call__(self, *arrays: Any) -> Any:
        out = arrays[-1]
        if out.ndim <= AXES:
            self.entry(*arrays)
        else:
            for i in range(len(out)):
                self(*(a[i % len(a)] if np.ndim(a) == out.ndim else a for a in arrays))
        return out
