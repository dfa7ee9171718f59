"""What Numba freezes into a function as it compiles: every value that the code can reach."""

import hashlib
import inspect
import types
from collections.abc import Iterator
from typing import Any

import numpy as np


def _names(code: types.CodeType) -> Iterator[str]:
    """Yield the globals and attributes that some code reads, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return None


class _Same:
    """Equal to another only if both hold the very same object."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value


def _frozen(value: Any, names: list[str], seen: tuple[int, ...]) -> Any:
    if id(value) in seen:
        return None
    seen = *seen, id(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, int | float | complex | str | bytes):
        return type(value), repr(value)
    if isinstance(value, tuple | list):
        return type(value), [_frozen(part, names, seen) for part in value]
    if inspect.ismodule(value):
        return {n: _frozen(vars(value)[n], names, seen) for n in names if n in vars(value)}
    if inspect.isfunction(value):
        own = sorted(set(_names(value.__code__)))
        reached = [value.__globals__.get(name) for name in own]
        reached += [*map(_contents, value.__closure__ or ()), value.__defaults__]
        reached.append(tuple((value.__kwdefaults__ or {}).values()))
        return value.__code__, _frozen(reached, own, seen)
    return _Same(value)  # Numba reads nothing within it. A compiled helper has frozen its own.


def frozen_values(function: Any) -> Any:
    """Return a value that stays equal for as long as compiling would give the same code."""
    return _frozen(function, [], ())
