"""A field of the equation, which owns its sampling, its share of the energy and its memory."""

import functools
import math
from abc import ABC, abstractmethod
from typing import ClassVar, TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array, ComplexArray, RealArray
from ..domain.grid import Grid
from ..engine.laying import Layer
from ..engine.layout import zeros
from ..engine.space import Space
from ..model.fields import SOURCE, Handed, Role, Sampler
from .supply import Supply

#: The points that are sampled at once. Python is in the way of the threads if they are fewer.
_BLOCK = 1 << 19


class Term(ABC):
    """A field of the equation on the points of a space. It is absent if `sampler` is None.

    `array` is [component, point] in the order of the tiles. It has one row if all components share
    the field, and none if the term is absent. It holds `factor` times the field.
    """

    role: ClassVar[Role]

    def __init__(
        self, space: Space, components: int, sampler: Sampler | None, t: float, factor: float = 1.0
    ) -> None:
        self.space, self._components, self._time, self._factor = space, components, t, factor
        self.sampler: Sampler | None = None
        self.array = zeros((0, 0), self.dtype(space.dtype))
        self._widest, shape = self.dtype(complex), space.grid.shape
        self._most, self._size = float(np.finfo(space.dtype).max), space.grid.size
        is_plain = space.fine == space.grid and space.ranks.size == 1 and factor == 1
        self._plain_shapes = (shape, (components, *shape)) if is_plain else ()
        self.replace(sampler, t)

    @classmethod
    def dtype(cls, precision: DTypeLike) -> np.dtype[np.inexact]:
        """Return the type of the values in a run of this complex dtype."""
        return np.finfo(precision).dtype if cls.role.real else np.dtype(precision)  # type: ignore

    @classmethod
    def memory(cls, sampler: Sampler | None, fine: Grid, precision: DTypeLike) -> int:
        """Return the bytes that the term takes over all ranks."""
        return cls._rows(sampler) * fine.size * cls.dtype(precision).itemsize

    @classmethod
    def _rows(cls, sampler: Sampler | None) -> int:
        return 0 if sampler is None else sampler.components or 1

    def _changes_kind(self, sampler: Sampler | None) -> bool:
        """Say whether the rows of this field would mean something else."""
        return False

    def _stored(self, sampler: Sampler, values: Array) -> Array:
        """Return the rows of `array` for a block of the field's values."""
        return values

    @property
    def present(self) -> bool:
        """Whether the equation has this term."""
        return self.sampler is not None

    @property
    def timed(self) -> bool:
        """Whether it is a function of t."""
        return self.sampler is not None and self.sampler.timed

    @abstractmethod
    def energy(self, planes: slice, psi: ComplexArray, rho: RealArray) -> float:
        """Return the sum of its energy density over a block of planes."""

    def replace(self, sampler: Sampler | None, t: float) -> bool:
        """Take another field, and say whether `array` is now another array.

        If the field is refused, the term stays as it was.
        """
        array = old = self.array
        if len(old) != (rows := self._rows(sampler)) or self._changes_kind(sampler):
            array = zeros((rows, self.space.slab_count * self.space.slab_points), old.dtype)
        try:
            if sampler is not None:
                self._fill(array, sampler, t)
            else:
                self._note([(0.0, 0.0)], None)
        except Exception:
            if array is old and self.sampler:  # Some planes may already have changed.
                self._fill(old, self.sampler, t)
                self._time = t
            raise
        self.array, self.sampler, self._time = array, sampler, t
        return array is not old

    def refresh(self, t: float) -> None:
        """Bring the values to time t."""
        if self.sampler and self.sampler.timed and t != self._time:
            self._time = math.nan  # Until all planes are done.
            self._fill(self.array, self.sampler, t)
            self._time = t

    def _tiles(self, array: Array, slabs: slice) -> Array:
        """Return a view of some slabs as [component, slab, group of lines, line, point]."""
        space = self.space
        tiles = array.reshape(len(array), -1, space.groups, space.line_length, space.lanes)
        return tiles[:, slabs].swapaxes(-1, -2)

    def can_borrow(self, field: object) -> TypeGuard[Array]:
        """Say whether a field can be `Handed` over as it is."""
        return (
            type(field) is np.ndarray
            and field.shape in self._plain_shapes
            and field.dtype == self._widest
            and field.flags.c_contiguous
            and field.flags.aligned
        )

    @functools.cached_property
    def _layer(self) -> Layer:
        return Layer(self.space, self.array.dtype, self.space.settings.threads)

    def _checked(self, extremes: tuple[float, float], when: str = "") -> tuple[float, float]:
        if not (-self._most <= extremes[0] and extremes[1] <= self._most):
            raise ValueError(f"{self.role.name} has values that are NaN or infinite{when}")
        return extremes

    def _take(self, array: Array, sampler: Handed, borrowed: Array) -> None:
        given, copy, size, found = borrowed.ravel(), sampler.copy.ravel(), self._size, []
        for c in range(len(array)):
            part = slice(c * size, (c + 1) * size)
            found.append(self._checked(self._layer(given[part], array[c], copy[part])))
        sampler.borrowed = None
        sampler.copy.setflags(write=False)
        self._note(found, sampler)

    def _fill(self, array: Array, sampler: Sampler, t: float) -> None:
        if type(sampler) is Handed and sampler.borrowed is not None:
            return self._take(array, sampler, sampler.borrowed)
        space, when = self.space, f" at t = {t:g}" if sampler.timed else ""
        with space.ranks.together():
            read = sampler.reader(space.fine, space.planes, t)

        def fill(slabs: slice, planes: slice) -> list[tuple[float, float]]:
            values = self._stored(sampler, read(planes))
            values = values if self._factor == 1 else self._factor * values
            values = np.ascontiguousarray(values, self._widest).reshape(len(array), -1)
            lay, none = Layer(space, array.dtype), np.empty(0, self._widest)
            rows = zip(values, array[:, slabs.start * space.slab_points :], strict=True)
            return [self._checked(lay(given, tiles, none), when) for given, tiles in rows]

        return self._note(
            [pair for found in space.map_slabs(fill, _BLOCK) for pair in found], sampler
        )

    def _note(self, extremes: list[tuple[float, float]], sampler: Sampler | None) -> None:  # noqa: B027
        """Learn the least and the greatest value in each row of each block of a real array."""

    def values(self, planes: slice) -> Array:
        """Return the values on a block of planes as the steps see them, as [component, ...]."""
        slabs = self.space.slabs_of(planes)
        buffer, values = self.space.slab_buffer(len(self.array), slabs, planes, self.array.dtype)
        tiles = self._tiles(self.array, slabs)
        buffer.reshape(tiles.shape)[...] = tiles
        return values


class Source(Term):
    """S, which adds −S to F and 2 Re∫S̄ψ to the energy, and supplies mass."""

    role = SOURCE

    def __init__(self, space: Space, components: int, sampler: Sampler | None, t: float) -> None:
        super().__init__(space, components, sampler, t)
        self.supply = Supply.empty(components)

    def energy(self, planes: slice, psi: ComplexArray, rho: RealArray) -> float:
        return 2 * float((self.values(planes).conj() * psi).real.sum(dtype=float))
