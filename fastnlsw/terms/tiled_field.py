"""A field in the order of the tiles, where compiled code reads it: sampling and replacing it."""

import functools
import math
import weakref
from collections.abc import Callable
from typing import ClassVar, TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from ..engine.layout import zeros
from ..engine.space import Space
from ..engine.tile_writer import TileWriter
from ..model.fields import BorrowedArray, Role, Sampler
from ..model.problem import Problem, frame_of, user_time

#: The points that are sampled at once. With fewer, Python's lock would keep the threads waiting.
_SAMPLING_BLOCK = 1 << 19


def _no_copy() -> None:
    return None


class TiledField:
    """A field on the points of a space. It is absent if `sampler` is None.

    `array` is [component, point] in the order of the tiles. It has one row if all components share
    the field, and none if it is absent. It holds `factor` times the field.
    """

    role: ClassVar[Role]

    def __init__(
        self, problem: Problem, space: Space, sampler: Sampler | None, factor: float = 1.0
    ) -> None:
        self.problem = problem
        self.space = space
        self.sampler: Sampler | None = None
        self.array = zeros((0, 0), self._dtype(space.dtype))
        self._factor = factor
        #: The time to which `array` has been brought.
        self._time = problem.t0
        self._double_dtype = self._dtype(complex)
        self._max_finite = float(np.finfo(space.dtype).max)
        self._points = space.grid.size
        self._pencil_copy: Callable[[], Array | None] = _no_copy
        self._borrowable_shapes: tuple[tuple[int, ...], ...] = ()
        is_as_given = factor == 1 and frame_of(problem).direction > 0
        if space.fine == space.grid == problem.grid and space.ranks.size == 1 and is_as_given:
            self._borrowable_shapes = space.grid.shape, (problem.components, *space.grid.shape)
        self.replace(sampler, problem.t0)

    @classmethod
    def _dtype(cls, precision: DTypeLike) -> np.dtype[np.inexact]:
        """Return the type of the values in a run of this complex dtype."""
        return np.finfo(precision).dtype if cls.role.real else np.dtype(precision)  # type: ignore

    @classmethod
    def _rows(cls, sampler: Sampler | None) -> int:
        if sampler is None:
            return 0
        return sampler.components or 1

    @classmethod
    def size_of(cls, sampler: Sampler | None, points: int, precision: DTypeLike) -> int:
        """Return the bytes that such a field takes on this many points."""
        return cls._rows(sampler) * points * cls._dtype(precision).itemsize

    def _has_same_rows(self, sampler: Sampler | None) -> bool:
        """Say whether this field's rows would be as many as the present ones, and mean the same."""
        old = self.sampler
        if old is None or sampler is None:
            return old is sampler
        is_same_kind = old.is_complex == sampler.is_complex or not self.role.real
        return is_same_kind and (old.components or 1) == (sampler.components or 1)

    def _as_rows(self, sampler: Sampler, values: Array) -> Array:
        """Return the rows of `array` for a block of the field's values."""
        return values

    def _note_ranges(self, ranges: list[tuple[float, float]], sampler: Sampler | None) -> None:
        """Learn the least and the greatest value in each row of each block of a real array."""

    @property
    def is_time_dependent(self) -> bool:
        """Whether it is a function of t."""
        return self.sampler is not None and self.sampler.is_time_dependent

    def replace(self, sampler: Sampler | None, t: float) -> bool:
        """Take another field, and say whether `array` is now another array.

        If the field is refused, the old one stays.
        """
        self._pencil_copy = _no_copy
        old = self.array
        array = old
        if not self._has_same_rows(sampler):
            array = zeros(
                (self._rows(sampler), self.space.slab_count * self.space.slab_points), old.dtype
            )
        try:
            if sampler is None:
                self._note_ranges([(0.0, 0.0)], None)
            else:
                self._fill(array, sampler, t)
        except Exception:
            if array is old and self.sampler:  # Some planes may already have changed.
                self._fill(old, self.sampler, t)
                self._time = t
            raise
        self.array = array
        self.sampler = sampler
        self._time = t
        return array is not old

    def sample_at(self, t: float) -> None:
        """Bring it to time t."""
        if self.sampler and self.sampler.is_time_dependent and t != self._time:
            self._time = math.nan  # It is no time's field until all planes are done.
            self._fill(self.array, self.sampler, t)
            self._time = t

    def can_borrow(self, field: object) -> TypeGuard[Array]:
        """Say whether a field can be read in place, as a `BorrowedArray`."""
        return (
            type(field) is np.ndarray
            and field.shape in self._borrowable_shapes
            and field.dtype == self._double_dtype
            and field.flags.c_contiguous
            and field.flags.aligned
        )

    def values(self, planes: slice) -> Array:
        """Return the values on a block of planes as the steps see them, as [row, plane, ...]."""
        return self.space.from_tiles(self.array, planes)

    def along_pencils(self) -> Array:
        """Return `array` in the order of the modes, which is that of the tiles of a pencil pass.

        The copy is shared, and lasts as long as someone holds it. Every rank must ask at once.
        """
        if not len(self.array):
            return self.array
        copy = self._pencil_copy()
        if self.space.ranks.any(copy is None):
            copy = self.space.along_pencils(self.values, len(self.array), self.array.dtype)
            self._pencil_copy = weakref.ref(copy)
        assert copy is not None
        return copy

    @functools.cached_property
    def _parallel_writer(self) -> TileWriter:
        return TileWriter(self.space, self.array.dtype, self.space.settings.spawned_threads)

    def _checked_range(self, limits: tuple[float, float], when: str = "") -> tuple[float, float]:
        low, high = limits
        if not (-self._max_finite <= low and high <= self._max_finite):
            raise ValueError(f"{self.role.name} has values that are NaN or infinite{when}")
        return limits

    def _fill(self, array: Array, sampler: Sampler, t: float) -> None:
        if type(sampler) is BorrowedArray and sampler.borrowed is not None:
            ranges = self._copy_borrowed(array, sampler, sampler.borrowed)
        else:
            ranges = self._sample(array, sampler, t)
        self._note_ranges(ranges, sampler)

    def _copy_borrowed(
        self, array: Array, sampler: BorrowedArray, borrowed: Array
    ) -> list[tuple[float, float]]:
        """Check a host's array, and copy it to the tiles and to the sampler, all in one pass."""
        given = borrowed.ravel()
        copy = sampler.copy.ravel()
        ranges = []
        for c in range(len(array)):
            part = slice(c * self._points, (c + 1) * self._points)
            limits = self._parallel_writer(given[part], array[c], copy[part])
            ranges.append(self._checked_range(limits))
        sampler.borrowed = None
        sampler.copy.setflags(write=False)
        return ranges

    def _sample(self, array: Array, sampler: Sampler, t: float) -> list[tuple[float, float]]:
        space = self.space
        when = f" at t = {user_time(self.problem, t):g}" if sampler.is_time_dependent else ""
        with space.ranks.together():
            if space.grid == self.problem.grid:
                read = sampler.reader(space.fine, space.planes, t)
            else:
                read = sampler.coarse_reader(self.problem.grid, space.fine, space.planes, t)

        def fill(slabs: slice, planes: slice) -> list[tuple[float, float]]:
            values = self._as_rows(sampler, read(planes))
            if self._factor != 1:
                values = self._factor * values
            values = np.ascontiguousarray(values, self._double_dtype).reshape(len(array), -1)
            write = TileWriter(space, array.dtype)
            no_copy = np.empty(0, self._double_dtype)
            targets = array[:, slabs.start * space.slab_points :]
            return [
                self._checked_range(write(row, tiles, no_copy), when)
                for row, tiles in zip(values, targets, strict=True)
            ]

        return [limits for block in space.map_slabs(fill, _SAMPLING_BLOCK) for limits in block]
