"""Named tuples that compiled code reads in place, as C reads a struct through a pointer.

Numba would pass each of their numbers to every function as an argument of its own, and an array is
seven numbers or more. That takes long to compile, and shows in the time of a small tile. A *record*
is one address instead. Its fields are integers, floats, arrays, None and other records, and they
can be read by name.

In memory a record is a row of 64-bit words, in which the fields follow each other.
"""

import functools
import hashlib
import struct
from typing import Any, Generic, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

#: Stands for the type of a value, and is quicker to find than Numba's type: see `_append`.
Kind: TypeAlias = Any
Value = TypeVar("Value", bound=tuple[Any, ...])

_INTEGERS = int, np.integer
_WORD = ir.IntType(64)
_DOUBLE = struct.Struct("d")
_INTEGER = struct.Struct("q")


class RecordType(types.Type):
    """The Numba type of a record. `fields` has the type and the first word of each, by name."""

    def __init__(self, title: str, members: dict[str, Any]) -> None:
        self.fields = {}
        self.words = 0
        for name, member in members.items():
            self.fields[name] = member, self.words
            self.words += _word_count(member)
        digest = hashlib.sha256(repr(members).encode()).hexdigest()[:16]
        super().__init__(f"{title}({digest})")


def _word_count(member: Any) -> int:
    if isinstance(member, RecordType):
        return member.words
    if isinstance(member, types.Array):  # Its address, size, shape and strides.
        return int(2 + 2 * member.ndim)
    return 0 if member == types.none else 1


@functools.cache
def _type_of(kind: Kind) -> Any:
    if kind is None:
        return types.none
    if kind in (int, float):
        return numba.from_dtype(np.dtype(kind))
    first, *rest = kind
    if isinstance(first, np.dtype):
        ndim, is_contiguous = rest
        return types.Array(numba.from_dtype(first), ndim, "C" if is_contiguous else "A")
    members = zip(first._fields, map(_type_of, rest), strict=True)
    return RecordType(first.__name__, dict(members))


def _append(value: Any, words: list[int]) -> Kind:
    """Append the words of a value, and return its kind."""
    if isinstance(value, np.ndarray):
        words += value.ctypes.data, value.size, *value.shape, *value.strides
        return value.dtype, value.ndim, value.flags.c_contiguous
    if isinstance(value, _INTEGERS):
        words.append(int(value))
        return int
    if isinstance(value, tuple):
        return type(value), *[_append(field, words) for field in value]
    if isinstance(value, Packed):
        words += value.words
        return value.kind
    if value is None:
        return None
    words += _INTEGER.unpack(_DOUBLE.pack(value))
    return float


class Packed(Generic[Value]):
    """A named tuple as a record at an `address`, which keeps its arrays alive.

    It may be the argument of a kernel, or a field of another record.
    """

    def __init__(self, value: Value) -> None:
        self.value = value
        self.words: list[int] = []
        self.kind = _append(value, self.words)
        self._storage = np.array(self.words, np.int64)
        self.address = self._storage.ctypes.data
        self.record_type = _type_of(self.kind)
        self._numba_type_ = self.record_type  # This is where Numba looks for an argument's type.


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(RecordType)
def _unbox(kind: RecordType, packed: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(packed, "address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(unboxer.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.fields[name][0] if name in record.fields else None


def _load(builder: Any, record: Any, word: int, kind: Any) -> Any:
    """Emit a load of memory that never changes, and so may move out of any loop."""
    slot = builder.bitcast(builder.gep(record, [_WORD(word)]), kind.as_pointer())
    value = builder.load(slot, align=8, typ=kind)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _load_array(context: Any, builder: Any, record: Any, word: int, array: Any) -> Any:
    model = context.data_model_manager[array]
    value = model.get_value_type()(None)
    itemsize = context.get_abi_sizeof(context.get_data_type(array.dtype))
    value = builder.insert_value(value, _WORD(itemsize), model.get_field_position("itemsize"))
    for name, offset in (("data", 0), ("nitems", 1)):
        place = model.get_field_position(name)
        number = _load(builder, record, word + offset, value.type.elements[place])
        value = builder.insert_value(value, number, place)
    for name, offset in (("shape", 2), ("strides", 2 + array.ndim)):
        for axis in range(array.ndim):
            number = _load(builder, record, word + offset + axis, _WORD)
            value = builder.insert_value(value, number, [model.get_field_position(name), axis])
    return value


@lower_getattr_generic(RecordType)
def _field(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    member, word = kind.fields[name]
    if isinstance(member, RecordType):
        return builder.gep(record, [_WORD(word)])
    if isinstance(member, types.Array):
        return _load_array(context, builder, record, word, member)
    if member == types.none:
        return context.get_dummy_value()
    return _load(builder, record, word, context.get_value_type(member))
