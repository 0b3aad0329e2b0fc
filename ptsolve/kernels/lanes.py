"""A few doubles that the processor treats as one, for Numba. They add, subtract, multiply and divide lane by lane.

The kernels put a different row (a time or a frequency) into each lane. A matrix entry is then loaded once for all, and
the loops stay as simple as for one row.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, overload, register_model

Pointer = Any  # to the first entry of an array, which is indexed as if flat


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Lanes({width})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _spread(builder: Any, number: Any, lanes: Lanes) -> Any:
    first = builder.insert_element(lanes.vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.width)(None))


def _define(symbols: tuple[Any, Any], instruction: str) -> None:
    """An operator and its form in place, for two lanes or a double and lanes."""

    @intrinsic
    def operate(_: Any, left: Any, lanes: Lanes) -> Any:
        def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
            first = values[0] if left == lanes else _spread(builder, values[0], lanes)
            return getattr(builder, instruction)(first, values[1], flags=("contract",))

        return lanes(left, lanes), emit

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the very same signature in both
        return (lambda a, b: operate(a, b)) if isinstance(b, Lanes) and a in (b, types.float64) else None

    for symbol in symbols:
        overload(symbol)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


class Access(NamedTuple):
    """`load(array, index)` and `store(array, index, lanes)` move consecutive entries, of single or double precision."""

    zero: Callable[[], Any]
    load: Callable[[Pointer, int], Any]
    store: Callable[[Pointer, int, Any], None]


def access(width: int) -> Access:
    lanes = Lanes(width)

    def place(builder: Any, context: Any, array: Any, pointer: Any, index: Any) -> tuple[Any, Any]:
        vector = ir.VectorType(context.get_value_type(array.dtype), width)
        return builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer()), vector

    @intrinsic
    def zero(_: Any) -> Any:
        return lanes(), lambda *_: lanes.vector(None)

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            address, vector = place(builder, context, array, *values)
            loaded = builder.load(address, align=4)
            return loaded if vector == lanes.vector else builder.fpext(loaded, lanes.vector)

        return lanes(array, types.int64), emit

    @intrinsic
    def store(_: Any, array: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            address, vector = place(builder, context, array, *values[:2])
            builder.store(values[2] if vector == lanes.vector else builder.fptrunc(values[2], vector), address, align=4)
            return context.get_dummy_value()

        return types.void(array, types.int64, lanes), emit

    return Access(zero, load, store)


@intrinsic
def _transpose(_: Any, source: Any, start: Any, step: Any, target: Any, at: Any, stride: Any) -> Any:
    """A square of 4 × 4 doubles, whose rows are `step` apart in the source and `stride` in the target."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def rows(pointer: Any, first: Any, distance: Any) -> list[Any]:
            places = [
                builder.gep(pointer, [builder.add(first, builder.mul(distance, first.type(k)))]) for k in range(4)
            ]
            return [builder.bitcast(place, Lanes(4).vector.as_pointer()) for place in places]

        def mixed(first: Any, second: Any, *order: int) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), 4)(list(order)))

        a, b, c, d = (builder.load(row, align=8) for row in rows(*values[:3]))
        halves = [(mixed(a, c, k, k + 1, k + 4, k + 5), mixed(b, d, k, k + 1, k + 4, k + 5)) for k in (0, 2)]
        columns = [mixed(*half, k, k + 4, k + 2, k + 6) for half in halves for k in (0, 1)]
        for column, row in zip(columns, rows(*values[3:]), strict=True):
            builder.store(column, row, align=8)
        return context.get_dummy_value()

    return types.void(source, types.int64, types.int64, target, types.int64, types.int64), emit


def transposing(width: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """`pack` and `unpack` move `count` places of some `rows`, which are `stride` apart, into lanes and back."""

    @njit
    def pack(array: Pointer, start: int, stride: int, rows: int, count: int, packed: Pointer, at: int) -> None:
        for row in range(0, rows - 3, 4):
            for i in range(0, count - 3, 4):
                _transpose(array, start + row * stride + i, stride, packed, at + i * width + row, width)
        for row in range(width):
            for i in range(count - count % 4 if row < rows - rows % 4 else 0, count):
                packed[at + i * width + row] = array[start + row * stride + i] if row < rows else 0.0

    @njit
    def unpack(array: Pointer, start: int, stride: int, rows: int, count: int, packed: Pointer, at: int) -> None:
        for row in range(0, rows - 3, 4):
            for i in range(0, count - 3, 4):
                _transpose(packed, at + i * width + row, width, array, start + row * stride + i, stride)
        for row in range(rows):
            for i in range(count - count % 4 if row < rows - rows % 4 else 0, count):
                array[start + row * stride + i] = packed[at + i * width + row]

    return pack, unpack
