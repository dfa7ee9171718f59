"""Memory as compiled code sees it: vector views of arrays, addresses and calls through them.

Nothing here checks bounds. Offsets count array elements, and a view's indices count vectors.
"""

import operator
from typing import Any, Literal, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..aliases import Array
from .simd import Lanes, join, lane_count, shuffle, split

#: Annotates a view or a pointer, which exist only in compiled code.
View: TypeAlias = Any

#: How a view's lanes lie in memory: see `numbers`, `rows`, `ascending` and `descending`.
Order: TypeAlias = Literal["cheapest", "raw", "ascending", "descending"]

DOUBLE_LANES = 2 * lane_count("float64")
SCRATCH = 16
WIDE = 4

_BYTES = ir.IntType(8).as_pointer()
_INT32 = ir.IntType(32)


class ViewType(types.Type):
    """The Numba type of a pointer to vectors."""

    def __init__(self, lanes: Lanes, order: Order) -> None:
        self.lanes = lanes
        self.order = order
        super().__init__(f"View({lanes}, {order})")


@register_model(ViewType)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: ViewType) -> None:
        super().__init__(manager, kind, _BYTES)


def _lane_order(lanes: Lanes) -> list[int]:
    """Return which element each lane holds.

    Separating real from imaginary parts is cheapest within 128-bit halves of two registers,
    which leaves the numbers out of order. Real views copy that order, so that lanes match.
    """
    width = lane_count(lanes.real)
    run = 64 // lanes.real.bitwidth
    if lanes.count < width:
        return list(range(lanes.count))
    return [
        pair + register + block + k
        for pair in range(0, lanes.count, width)
        for block in range(0, width // 2, run)
        for register in (0, width // 2)
        for k in range(run)
    ]


def _positions(lanes: Lanes, order: Order) -> list[int]:
    """Return the place in memory of each real part, then of each imaginary part."""
    if order == "raw":
        return list(range(2 * lanes.count if lanes.is_complex else lanes.count))
    elements = _lane_order(lanes) if order == "cheapest" else list(range(lanes.count))
    if order == "descending":
        elements.reverse()
    return [2 * k + part for part in (0, 1) for k in elements] if lanes.is_complex else elements


def _element(context: Any, builder: Any, kind: Any, value: Any, offset: Any) -> Any:
    if isinstance(kind, types.Array):
        value = context.make_array(kind)(context, builder, value).data
    return builder.gep(value, [offset])


def _slot(builder: Any, view: ViewType, pointer: Any, index: Any) -> tuple[Any, Any]:
    block = ir.VectorType(view.lanes.register.element, len(_positions(view.lanes, view.order)))
    return builder.gep(builder.bitcast(pointer, block.as_pointer()), [index]), block


@type_callable(operator.getitem)
def _type_load(_: Any) -> Any:
    return lambda view, index: view.lanes if isinstance(view, ViewType) else None


@type_callable(operator.setitem)
def _type_store(_: Any) -> Any:
    return lambda view, index, value: types.none if isinstance(view, ViewType) else None


@lower_builtin(operator.getitem, ViewType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view = signature.args[0]
    slot, block = _slot(builder, view, *values)
    data = builder.load(slot, align=4, typ=block)
    places = _positions(view.lanes, view.order)
    count = view.lanes.count
    im = shuffle(builder, data, data, places[count:]) if view.lanes.is_complex else None
    return join(builder, shuffle(builder, data, data, places[:count]), im)


@lower_builtin(operator.setitem, ViewType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, _, kind = signature.args
    lanes = kind if isinstance(kind, Lanes) else view.lanes
    re, im = split(context, builder, values[2], kind, lanes)
    places = _positions(lanes, view.order)
    data = shuffle(builder, re, re if im is None else im, map(places.index, range(len(places))))
    slot, block = _slot(builder, view, *values[:2])
    builder.store(data if data.type == block else builder.fptrunc(data, block), slot, align=4)
    return context.get_dummy_value()


def _viewer(order: Order, count: Any) -> Any:
    @intrinsic
    def view(_: Any, array: Any, offset: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data, start = values
            if order == "descending":
                start = builder.sub(start, start.type(count(array.dtype) - 1))
            return builder.bitcast(_element(context, builder, array, data, start), _BYTES)

        return ViewType(Lanes(array.dtype, count(array.dtype)), order)(array, types.intp), lower

    return view


#: `numbers(array, offset)[p]` is the p-th vector of real or complex numbers from the offset on.
numbers = _viewer("cheapest", lane_count)
#: The same with as many lanes as there are for doubles. Doubles stored to it are rounded.
doubles = _viewer("cheapest", lambda _: DOUBLE_LANES)
#: `rows(array, offset)[p]` is the same memory, its two halves taken as real and imaginary parts.
#: That costs no shuffle, and suits any map that is real and treats all columns alike.
rows = _viewer("raw", lane_count)
#: Real vectors with their lanes as they are. That suits scratch values, which nothing else reads
#: by position, and saves the shuffle that makes `numbers` match a complex view.
reals = rows
#: The same as `numbers` and `reals`, but `WIDE` vectors at once. Their long chains of arithmetic
#: then overlap, which the CPU does not manage across the iterations of a loop.
wide_numbers = _viewer("cheapest", lambda dtype: WIDE * lane_count(dtype))
wide_reals = _viewer("raw", lambda dtype: WIDE * lane_count(dtype))
#: `ascending(array, offset)[0]` has element offset + l in lane l, for maps that move between lanes.
ascending = _viewer("ascending", lane_count)
#: `descending(array, offset)[0]` has element offset − l there.
descending = _viewer("descending", lane_count)
#: Rows of a single complex number.
single_rows = _viewer("raw", lambda _: 1)


def _across(context: Any, builder: Any, array: Any, values: Any) -> list[Any]:
    """Emit a pointer per lane, `pitch` apart, to a complex number as a pair of reals."""
    data, start, pitch = values[:3]
    pair = ir.VectorType(Lanes(array.dtype, 1).register.element, 2).as_pointer()
    lanes = range(lane_count(array.dtype))
    offsets = [builder.add(start, builder.mul(pitch, pitch.type(lane))) for lane in lanes]
    return [builder.bitcast(_element(context, builder, array, data, at), pair) for at in offsets]


@intrinsic
def load_across(_: Any, array: Any, start: Any, pitch: Any) -> Any:
    """Return the row, as in `rows`, of the elements at start, start + pitch, …"""
    lanes = Lanes(array.dtype, lane_count(array.dtype))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(slot, align=4) for slot in _across(context, builder, array, values)]
        while len(parts) > 2:
            both = range(2 * parts[0].type.count)
            parts = [
                shuffle(builder, parts[k], parts[k + 1], both) for k in range(0, len(parts), 2)
            ]
        return join(builder, *parts)

    return lanes(array, types.intp, types.intp), lower


@intrinsic
def store_across(_: Any, array: Any, start: Any, pitch: Any, row: Any) -> Any:
    """Undo `load_across`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = split(context, builder, values[3], row, row)
        for lane, slot in enumerate(_across(context, builder, array, values)):
            builder.store(shuffle(builder, *halves, [2 * lane, 2 * lane + 1]), slot, align=4)

    return types.none(array, types.intp, types.intp, row), lower


@intrinsic
def scratch(_: Any, like: Any) -> Any:
    """Return a pointer to room on the stack for `SCRATCH` values of this type."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, values[0].type, size=SCRATCH)

    return types.CPointer(like)(like), lower


@intrinsic
def contents(_: Any, room: Any) -> Any:
    """Return all that is in a `scratch` as a tuple, which may outlive it."""
    kind = types.UniTuple(room.dtype, SCRATCH)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slots = [builder.gep(values[0], [_INT32(n)]) for n in range(SCRATCH)]
        return context.make_tuple(builder, kind, [builder.load(slot) for slot in slots])

    return kind(room), lower


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """Return the number of lanes for this array's precision, as a compile-time constant."""
    count = lane_count(array.dtype)
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def per_cache_line(_: Any, array: Any) -> Any:
    """Return how many of this array's elements fill 64 bytes, as a compile-time constant."""
    count = 512 // array.dtype.bitwidth
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def address(_: Any, array: Any, offset: Any) -> Any:
    """Return the address of an array's element, counted from its first."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(_element(context, builder, array, *values), cgutils.intp_t)

    return types.intp(array, types.intp), lower


@intrinsic
def pointer(_: Any, location: Any, like: Any) -> Any:
    """Return a pointer to elements of the type of those in `like`."""
    kind = types.CPointer(like.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(types.intp, like), lower


@intrinsic
def call(_: Any, function: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of addresses and integers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t] * len(arguments))
        target = builder.inttoptr(values[0], kind.as_pointer())
        builder.call(target, cgutils.unpack_tuple(builder, values[1]))

    return types.none(types.intp, types.UniTuple(types.intp, len(arguments))), lower


@intrinsic
def take(_: Any, counters: Any, place: Any, amount: Any) -> Any:
    """Add to `counters[place]` atomically and return its old value: threads share out work so."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = _element(context, builder, counters, *values[:2])
        return builder.atomic_rmw("add", slot, values[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), lower


@intrinsic
def peek(_: Any, counters: Any, place: Any) -> Any:
    """Return `counters[place]`, and see all that its last writer had written before it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = _element(context, builder, counters, *values)
        return builder.load_atomic(slot, "seq_cst", align=8, typ=ir.IntType(64))

    return types.int64(counters, types.intp), lower


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element into the second-level cache. Any offset is harmless."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = builder.bitcast(_element(context, builder, array, *values), _BYTES)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [slot, _INT32(0), _INT32(2), _INT32(1)])

    return types.none(array, types.intp), lower


def whole_vectors(array: Array, dtype: type = complex) -> Array:
    """Return an array in C order and double precision, padded by zeros to suit `doubles`."""
    count = array.shape[-1]
    padding = -count % DOUBLE_LANES
    if not padding:
        return np.ascontiguousarray(array, dtype)
    padded: Array = np.zeros((*array.shape[:-1], count + padding), dtype)
    padded[..., :count] = array
    return padded
