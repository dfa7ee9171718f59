"""Taking one column or plane of a stored array, and swapping its x and y."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .wanted import StoredArray

_INDEXED = re.compile(
    r"(?P<name>.*?)(?:\((?P<matlab>[^()]*:[^()]*)\)|\[(?P<python>[^][]*:[^][]*)\])"
)
_ENTRY = re.compile(r":|end|-?\d+")


class Index(NamedTuple):
    """For each axis: ":", or a place. It is counted from 1 in MATLAB's way, and else from 0."""

    entries: list[str]
    is_matlabs: bool

    def __str__(self) -> str:
        return ("({})" if self.is_matlabs else "[{}]").format(", ".join(self.entries))

    def places(self, shape: tuple[int, ...]) -> list[int | None]:
        """Return the place along each axis, counted from 0, or None for the whole axis."""
        if len(self.entries) != len(shape):
            raise ValueError(
                f"the index {self} has {len(self.entries)} entries, but the array has shape {shape}"
            )
        return [self._place(*pair, shape) for pair in zip(self.entries, shape, strict=True)]

    def _place(self, entry: str, size: int, shape: tuple[int, ...]) -> int | None:
        if entry == ":":
            return None
        if entry == "end":
            return size - 1
        valid = range(1, size + 1) if self.is_matlabs else range(-size, size)
        if int(entry) not in valid:
            raise ValueError(
                f"the index {self} is outside the array's shape {shape}. Round brackets count "
                "from 1, and square ones from 0"
            )
        return int(entry) - 1 if self.is_matlabs else int(entry) % size


def split_name(given: str | None) -> tuple[str | None, Index | None]:
    """Part a name such as "u(:, 3)" or "u[:, 2]" from its index. The name itself may be absent."""
    match = _INDEXED.fullmatch(given.strip()) if given else None
    if not match:
        return given, None
    entries = [entry.strip() for entry in (match["matlab"] or match["python"]).split(",")]
    if not all(map(_ENTRY.fullmatch, entries)):
        raise ValueError(f"the index in {given!r} may hold only a : or one place for each axis")
    return match["name"].strip() or None, Index(entries, is_matlabs=bool(match["matlab"]))


def selected(array: StoredArray, index: Index) -> StoredArray:
    """Return a part of an array. It is picked from the pieces as they pass."""
    places = index.places(array.shape)
    axes = list(zip(places, array.shape, strict=True))
    fastest_first = axes if array.is_fortran else axes[::-1]

    def pieces() -> Iterator[bytes]:
        passed = 0
        for piece in array.pieces:
            values = np.frombuffer(piece, array.dtype)
            positions = np.arange(passed, passed + len(values))
            passed += len(values)
            stride = 1
            for place, size in fastest_first:
                if place is not None:
                    is_kept = positions // stride % size == place
                    positions = positions[is_kept]
                    values = values[is_kept]
                stride *= size
            yield values.tobytes()

    shape = tuple(size for place, size in axes if place is None)
    return array._replace(shape=shape, pieces=pieces())


def transposed(array: StoredArray, ndim: int) -> StoredArray:
    """Return an array over a grid of this many axes, with x and y swapped. That loads it whole."""
    if ndim < 2:
        raise ValueError("transpose swaps x and y, and so needs a grid of 2 or 3 axes")
    if len(array.shape) < ndim:
        raise ValueError(f"the array has shape {array.shape}, but the grid has {ndim} axes")
    x = len(array.shape) - ndim

    def pieces() -> Iterator[bytes]:
        yield from StoredArray.of(array.loaded().swapaxes(x, x + 1)).pieces

    shape = list(array.shape)
    shape[x], shape[x + 1] = shape[x + 1], shape[x]
    return StoredArray(tuple(shape), array.dtype, pieces())
