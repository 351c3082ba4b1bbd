"""The functions of :mod:`zclust.jit.vectors` as SIMD instructions, which numba does not offer.

A vector stays in registers, where a loop over an array goes through memory at a third of the
speed. LLVM maps it onto whatever the processor has. Indices are not checked.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, typing
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INT = ir.IntType(32)


def _operation(define: Callable[..., Any]) -> Any:
    """``define`` takes a context and the arguments' types, and returns a signature and code."""
    return intrinsic(prefer_literal=True)(define)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"v{lanes}f{dtype.bitwidth}")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


register_model(VectorType)(_VectorModel)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))


def _splat(builder: Any, number: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, _INT(0))
    return _shuffle(builder, single, single, [0] * lanes)


def _address(context: Any, builder: Any, kinds: Any, arguments: Any, down: int = 0) -> Any:
    """The address of ``array[index]``, or of some rows down, given those two arguments first."""
    values = zip(cgutils.unpack_tuple(builder, arguments[1]), kinds[1], strict=True)
    index = [context.cast(builder, *pair, types.intp) for pair in values]
    index[0] = builder.add(index[0], index[0].type(down))
    array = context.make_array(kinds[0])(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, kinds[0], array, index)


def _store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)


def _load(builder: Any, address: Any, element: Any, lanes: int) -> Any:
    vector = ir.VectorType(element, lanes)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1, typ=vector)


def _multiply_add(builder: Any, *operands: Any) -> Any:
    vector = operands[0].type
    name = f"llvm.fmuladd.v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(vector, [vector] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _lanewise(emit: Any, *operands: Any, result: Any = None) -> Any:
    """The signature and code of an operation whose operands are all made vectors first."""
    vector = next(operand for operand in operands if isinstance(operand, VectorType))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value
            if kind == vector
            else _splat(builder, context.cast(builder, value, kind, vector.dtype), vector.lanes)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return (result or vector)(*operands), generate


def _define_operator(symbol: Any, emit: Any) -> None:
    def result(a: Any, b: Any) -> Any:
        return next((operand for operand in (a, b) if isinstance(operand, VectorType)), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lanewise(emit, *signature.args)[1](context, builder, signature, arguments)

    type_callable(symbol)(lambda _: result)
    for pair in (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType):
        lower_builtin(symbol, *pair)(generate)


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)


@_operation
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args, arguments)
        return _load(builder, address, context.get_value_type(array.dtype), lanes.literal_value)

    return VectorType(array.dtype, lanes.literal_value)(array, index, lanes), generate


@_operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _store(builder, _address(context, builder, signature.args, arguments), arguments[2])

    return (types.none(array, index, vector), generate) if vector.dtype == array.dtype else None


@_operation
def full(_: Any, number: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _splat(builder, arguments[0], lanes.literal_value)

    return VectorType(number, lanes.literal_value)(number, lanes), generate


@_operation
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _lanewise(_multiply_add, a, b, c)


@_operation
def sum_of_lanes(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        while half := sums.type.count // 2:
            halves = (_shuffle(builder, sums, sums, [*range(at, at + half)]) for at in (0, half))
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, _INT(0))

    return vector.dtype(vector), generate


@_operation
def add_outer(_: Any, array: Any, index: Any, row: Any, total: Any) -> Any:
    """A register holds two rows of the square, interleaved: one load then fetches both factors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args, arguments)
        element, sums = context.get_value_type(array.dtype), arguments[3]
        doubled = _shuffle(builder, arguments[2], arguments[2], [k // 2 for k in range(16)])
        parts = []
        for i in range(0, 8, 2):
            pair = _load(builder, builder.gep(address, [_INT(i)]), element, 2)
            before = _shuffle(builder, sums, sums, list(range(8 * i, 8 * i + 16)))
            repeated = _shuffle(builder, pair, pair, [0, 1] * 8)
            parts.append(_multiply_add(builder, repeated, doubled, before))
        halves = [_shuffle(builder, parts[i], parts[i + 1], list(range(32))) for i in (0, 2)]
        return _shuffle(builder, halves[0], halves[1], list(range(64)))

    return total(array, index, row, total), generate


@_operation
def by_rows(_: Any, total: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [i // 2 * 16 + 2 * j + i % 2 for i in range(8) for j in range(8)]
        return _shuffle(builder, arguments[0], arguments[0], order)

    return total(total), generate


@_operation
def copy_transposed(_: Any, source: Any, corner: Any, target: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row(first: int, i: int) -> Any:
            kinds, values = signature.args[first : first + 2], arguments[first : first + 2]
            return _address(context, builder, kinds, values, i)

        rows = [
            _load(builder, row(0, i), context.get_value_type(source.dtype), 8) for i in range(8)
        ]
        for size in (1, 2, 4):  # Swap the corners of ever larger squares.
            upper = [j + (8 - size if j & size else 0) for j in range(8)]
            lower = [j + size for j in upper]
            rows = [
                _shuffle(builder, rows[i & ~size], rows[i | size], lower if i & size else upper)
                for i in range(8)
            ]
        for i, values in enumerate(rows):
            _store(builder, row(2, i), values)

    return types.none(source, corner, target, start), generate


@_operation
def where_above(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return _lanewise(emit, a, b, then, otherwise)


@_operation
def lanes_above(_: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(64))

    return _lanewise(emit, a, b, result=types.int64)


@_operation
def first_lane(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return bits(bits), generate


@_operation
def exp(_: Any, x: Any) -> Any:
    """2^k for the whole k nearest to x / log 2, times a Taylor series of the rest."""
    width = x.dtype.bitwidth
    mantissa, degree = (23, 6) if width == 32 else (52, 12)

    def emit(builder: Any, x: Any) -> Any:
        def number(value: float) -> Any:
            return x.type([x.type.element(value)] * x.type.count)

        # Adding this pushes the fraction out, and leaves k in the lowest bits.
        large, whole = number(1.5 * 2**mantissa), ir.VectorType(ir.IntType(width), x.type.count)
        shifted = _multiply_add(builder, x, number(1 / math.log(2)), large)
        rest = _multiply_add(builder, builder.fsub(shifted, large), number(-math.log(2)), x)
        series = number(1 / math.factorial(degree))
        for power in reversed(range(degree)):
            series = _multiply_add(builder, series, rest, number(1 / math.factorial(power)))
        exponent = builder.shl(builder.bitcast(shifted, whole), whole([mantissa] * whole.count))
        return builder.bitcast(builder.add(builder.bitcast(series, whole), exponent), x.type)

    return _lanewise(emit, x)


@cache
def unpacker(kind: Any) -> Any:
    """An operation that takes the address of a NumPy array to that array. A number is kept."""
    # NumPy's C interface: Python's header, and then a word each for data, ndim and shape.
    header = object.__basicsize__ // ctypes.sizeof(ctypes.c_void_p)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(kind, types.Array):
            return arguments[0]

        def word(start: Any, index: int) -> Any:
            return builder.load(builder.gep(start, [_INT(index)]))

        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(word(arguments[0], header), array.data.type)
        sizes = builder.inttoptr(word(arguments[0], header + 2), arguments[0].type)
        shape = [word(sizes, axis) for axis in range(kind.ndim)]
        itemsize = context.get_constant(types.intp, context.get_abi_sizeof(data.type.pointee))
        strides = [itemsize]
        for size in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        layout = {"shape": shape, "strides": strides, "itemsize": itemsize}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    return intrinsic(lambda _, argument: (typing.signature(kind, argument), generate))
