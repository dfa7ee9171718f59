"""Fields as users give them, arrays or functions, read a few planes at a time.

So set-up never needs a temporary as large as the grid, and no rank needs another's planes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Array, FieldCallable, FieldLike
from ..domain.grid import Grid
from ..domain.regrid import Continuation, regrid
from .field_function import SMALL, Draw, FieldFunction

#: Takes a slice of axis 0 to the values there, as [component, plane, ...].
Reader: TypeAlias = Callable[[slice], Array]

_COMPLEX_POTENTIAL = (
    "potential must be real unless eps = 0. An imaginary part is no absorber in this equation: the "
    "two branches of each mode feel it with opposite signs, so it damps one and amplifies the "
    "other. Use absorber="
)
#: An array may hold the walls, or repeat the first point of a period at its end.
_EXTRAS = {("dirichlet", 2): (1, 2), ("periodic", 1): (0, 1)}
#: The fraction of the peak by which those two ends may differ.
_REPEATS = 1e-3


@dataclass(frozen=True)
class Role:
    """What a field is for. A `term` of the equation may depend on t, and need not vanish at walls.

    `edge` is the fraction of its peak up to which it counts as vanishing at the edge of its box.
    """

    name: str
    term: bool = False
    real: bool = False
    edge: float = 1e-4


PSI0 = Role("psi0")
POTENTIAL = Role("potential", term=True, real=True)
SOURCE = Role("source", term=True)
COUPLING = Role("coupling", term=True)
# The Laplacian lifts the tail of ψ in a velocity.
PSI1 = Role("psi1", edge=1e-2)
OMEGA = Role("omega", edge=1e-2)
U0 = Role("u0")
U1 = Role("u1", edge=1e-2)
ROLES = {role.name: role for role in (PSI0, PSI1, OMEGA, POTENTIAL, SOURCE, COUPLING, U0, U1)}


@dataclass(frozen=True)
class Placed:
    """An array that holds the planes from `first` on, or that lies on a `grid` of its own.

    If it `repeats`, it is continued periodically along the periodic axes of that grid.
    """

    values: Array
    first: int | None = None
    grid: Grid | None = None
    repeats: bool = False


class Varying(Protocol):
    """Something that depends on time, and that step control scans for jumps and pulses."""

    name: str

    def sample_sparsely(self, sparse: Grid, t: float) -> list[Array]:
        """Return its values at time t, on a sparse grid if it can be."""


class Sampler(ABC):
    """A field on a grid. `components` is None if it has no component axis."""

    components: int | None = None
    #: Whether it depends on time.
    is_time_dependent = False
    #: Whether it may have an imaginary part.
    is_complex = False

    def __init__(self, role: Role, grid: Grid, given: FieldLike) -> None:
        self.role = role
        self.name = role.name
        self.grid = grid
        self.given = given

    @abstractmethod
    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        """Return a reader of these planes of the grid, or of a finer one, at time t."""

    def coarse_reader(self, finest: Grid, grid: Grid, planes: range, t: float) -> Reader:
        """Return a reader for a grid with fewer cells than the `finest`, which is the problem's."""
        read = self.reader(finest, range(finest.shape[0]), t)
        rules = Continuation(self.name, False, self.role.edge, False, is_local=True)
        return _reader_of(regrid(read, finest, grid, planes, rules), planes)

    def sample_sparsely(self, sparse: Grid, t: float) -> list[Array]:
        """Return whatever depends on time: on a sparse grid if it can be, and else on its own."""
        return []

    def _checked(self, values: ArrayLike, when: str = "", scan: bool = True) -> Array:
        values = np.asarray(values)
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{self.name} must hold numbers, not {values.dtype}")
        if scan and not np.isfinite(values).all():
            raise ValueError(f"{self.name} has values that are NaN or infinite{when}")
        if self.role.real and values.dtype.kind == "c":
            if values.imag.any():
                raise ValueError(_COMPLEX_POTENTIAL)
            return values.real
        return values

    def _interpolated(
        self, read: Reader, grid: Grid, planes: range, repeats: bool = False
    ) -> Reader:
        """Return a reader of these planes of another grid."""
        rules = Continuation(self.name, not self.role.term, self.role.edge, repeats)
        return _reader_of(regrid(read, self.grid, grid, planes, rules), planes)


def _reader_of(values: Array, planes: range) -> Reader:
    return lambda run: values[:, run.start - planes.start : run.stop - planes.start]


def _misfit(name: str, shape: tuple[int, ...], wanted: tuple[int, ...], grid: Grid) -> str:
    text = f"{name} has shape {shape}, but the grid has shape {wanted}"
    if len(wanted) > 1 and shape in (wanted[::-1], (wanted[1], wanted[0], *wanted[2:])):
        return f"{text}. The first index must be x, as with ndgrid or meshgrid(indexing='ij')"
    axes = zip(shape[-grid.ndim :], grid.cells, grid.boundary, strict=False)
    for have, cells, boundary in axes:
        if have == cells and boundary == "dirichlet" and len(shape) >= grid.ndim:
            return (
                f"{text}. {cells} Dirichlet cells have {cells - 1} points between the walls, where "
                f"psi is zero. For {cells} values, take cells={cells + 1} if they lie between the "
                f"walls, cells={cells - 1} if they include both, or boundary='periodic'"
            )
    return (
        f"{text}. It may also include both Dirichlet walls or the periodic end point of an axis, "
        "and have a leading component axis"
    )


class _Values(Sampler):
    def __init__(self, role: Role, grid: Grid, placed: Placed) -> None:
        values = placed.values
        super().__init__(role, placed.grid or grid, values)
        ndim = grid.ndim
        shape = tuple(values.shape)
        if not shape:
            self._checked(values)
            values = np.broadcast_to(values, self.grid.shape)
            shape = self.grid.shape
        self._values = values
        self._first = placed.first or 0
        self._repeats = placed.repeats
        self.components = shape[0] if len(shape) == ndim + 1 else None

        wanted = list(self.grid.shape)
        if placed.first is not None and len(shape) >= ndim:
            wanted[0] = shape[-ndim]
        self._planes = range(self._first, self._first + wanted[0])
        #: For each axis: the points to skip at its start, and how many it has beyond the grid's.
        self._extras = [
            _EXTRAS.get((boundary, have - size), (0, 0))
            for have, size, boundary in zip(shape[-ndim:], wanted, self.grid.boundary, strict=False)
        ]
        fits = zip(shape[-ndim:], wanted, self._extras, strict=False)
        if (
            len(shape) not in (ndim, ndim + 1)
            or self.components == 0
            or not all(
                have == size + more or (have == 1 and role.term) for have, size, (_, more) in fits
            )
        ):
            raise ValueError(_misfit(self.name, shape, tuple(wanted), self.grid))
        for axis, (_, more) in enumerate(self._extras, -ndim):
            if more == 1:
                self._check_repeat(axis)
        self.is_complex = values.dtype.kind == "c" and not role.real
        if self.is_complex and role.term and type(placed.values) is np.ndarray:
            self.is_complex = bool(placed.values.imag.any())
        if isinstance(values, np.ndarray) and values.size <= SMALL:
            self._read(slice(self._planes.start, self._planes.stop))

    def _check_repeat(self, axis: int) -> None:
        """Check that a periodic axis with one point too many ends as it began."""
        ends = [
            self._checked(self._values[..., n, *[slice(None)] * (-1 - axis)])
            for n in (0, self._values.shape[axis] - 1)
        ]
        if gap := abs(np.subtract(*ends, dtype=complex)).max():
            rows = np.ndindex(self._values.shape[:-2])
            if gap > _REPEATS * max(abs(1.0 * self._values[row]).max() for row in rows):
                raise ValueError(
                    f"{self.name} has one point more than periodic axis {axis + self.grid.ndim}, "
                    f"but its last values differ from its first by {gap:.1e}: leave out the end "
                    "point, or check the number of cells"
                )

    def _read(self, planes: slice) -> Array:
        if planes.start < self._planes.start or planes.stop > self._planes.stop:
            raise IndexError(f"{self.name} holds only this rank's planes, but others are needed")
        index = [slice(skip, skip - more or None) for skip, more in self._extras]
        if self._values.shape[-self.grid.ndim] > 1:
            shift = self._extras[0][0] - self._first
            index[0] = slice(planes.start + shift, planes.stop + shift)
        values = self._checked(self._values[..., *index])
        shape = self.components or 1, planes.stop - planes.start, *self.grid.shape[1:]
        return np.broadcast_to(values, shape)

    def coarse_reader(self, finest: Grid, grid: Grid, planes: range, t: float) -> Reader:
        if len(self._planes) < self.grid.shape[0]:
            raise ValueError(
                f"adaptive_grid needs {self.name} as a function or a whole array, since the planes "
                "of each rank change with the grid"
            )
        return super().coarse_reader(finest, grid, planes, t)

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        if grid == self.grid:
            return self._read
        return self._interpolated(self._read, grid, planes, self._repeats)


class BorrowedArray(Sampler):
    """A host's array of the grid's own shape, which a term checks and copies as it lays it out.

    Until then it is only `borrowed`, and its `copy` is empty.
    """

    def __init__(self, role: Role, grid: Grid, borrowed: Array) -> None:
        self.copy = np.empty(borrowed.shape, borrowed.dtype)
        super().__init__(role, grid, self.copy)
        self.borrowed: Array | None = borrowed
        self.components = len(borrowed) if borrowed.ndim > grid.ndim else None

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        return _Values(self.role, self.grid, Placed(self.copy)).reader(grid, planes, t)


class _Function(Sampler):
    def __init__(
        self, role: Role, function: FieldFunction, given: FieldCallable, first: Draw, t0: float
    ) -> None:
        super().__init__(role, first.grid, given)
        self._function = function
        self.is_time_dependent = function.is_time_dependent
        # A large grid is checked as it is read. Even one plane of it may not fit in memory.
        planes = self.grid.shape[0]
        plane_size = self.grid.size // self.grid.shape[0]
        if self.grid.size > SMALL:
            planes = 1 if plane_size <= 16 * SMALL else 0
        values = self._checked(first.read(slice(0, planes)), self._when(t0))
        self.components = len(values) if values.ndim > self.grid.ndim else None
        is_partial = self.is_time_dependent or self.grid.size > SMALL
        self.is_complex = values.dtype.kind == "c" and (is_partial or bool(values.imag.any()))

    def _when(self, t: float) -> str:
        return f" at t = {t:g}" if self.is_time_dependent else ""

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        draw = self._function.draw(t, grid)
        read = self._reader_of_draw(draw, t)
        return read if draw.grid == grid else self._interpolated(read, grid, planes)

    def coarse_reader(self, finest: Grid, grid: Grid, planes: range, t: float) -> Reader:
        draw = self._function.draw(t, grid)
        if draw.grid == grid:
            return self._reader_of_draw(draw, t)
        return super().coarse_reader(finest, grid, planes, t)

    def _reader_of_draw(self, draw: Draw, t: float) -> Reader:
        def read(run: slice) -> Array:
            # A term looks for NaN as it lays the values out.
            values = self._checked(draw.read(run), self._when(t), scan=not self.role.term)
            values = values if values.ndim > self.grid.ndim else values[None]
            if len(values) not in (1, self.components):
                raise ValueError(f"{self.name} has changed its number of components{self._when(t)}")
            return np.broadcast_to(values, (self.components or 1, *values.shape[1:]))

        return read

    def sample_sparsely(self, sparse: Grid, t: float) -> list[Array]:
        if not self.is_time_dependent:
            return []
        return [self._checked(self._function.draw(t, sparse).whole(), self._when(t))]


class _Components(Sampler):
    def __init__(self, role: Role, grid: Grid, given: Sequence[Any], t0: float) -> None:
        super().__init__(role, grid, given)
        self._parts = [as_sampler(role, part, grid, t0) for part in given]
        if any(part.components for part in self._parts):
            raise ValueError(f"each entry of {self.name} must be a single component")
        self.components = len(given)
        self.is_time_dependent = any(part.is_time_dependent for part in self._parts)
        self.is_complex = any(part.is_complex for part in self._parts)

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        readers = [part.reader(grid, planes, t) for part in self._parts]
        return lambda run: np.concatenate([read(run) for read in readers])

    def coarse_reader(self, finest: Grid, grid: Grid, planes: range, t: float) -> Reader:
        readers = [part.coarse_reader(finest, grid, planes, t) for part in self._parts]
        return lambda run: np.concatenate([read(run) for read in readers])

    def sample_sparsely(self, sparse: Grid, t: float) -> list[Array]:
        return [values for part in self._parts for values in part.sample_sparsely(sparse, t)]


class Derived(Sampler):
    """A pointwise function of some fields, which are read at the time `direction`·t."""

    def __init__(
        self, parts: Sequence[Sampler], function: Callable[..., Array], direction: int = 1
    ) -> None:
        first = parts[0]
        super().__init__(first.role, first.grid, first.given)
        self._parts = parts
        self._function = function
        self._direction = direction
        self.components = first.components
        self.is_time_dependent = any(part.is_time_dependent for part in parts)
        self.is_complex = any(part.is_complex for part in parts)

    def _joined(self, readers: list[Reader]) -> Reader:
        return lambda run: self._function(*(read(run) for read in readers))

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        t = self._direction * t
        return self._joined([part.reader(grid, planes, t) for part in self._parts])

    def coarse_reader(self, finest: Grid, grid: Grid, planes: range, t: float) -> Reader:
        t = self._direction * t
        return self._joined([part.coarse_reader(finest, grid, planes, t) for part in self._parts])

    def sample_sparsely(self, sparse: Grid, t: float) -> list[Array]:
        t = self._direction * t
        return [values for part in self._parts for values in part.sample_sparsely(sparse, t)]


def mirrored_sampler(sampler: Sampler, sign: float = 1.0) -> Sampler:
    """Return the complex conjugate of a field at the opposite time, with this sign."""
    return Derived([sampler], lambda values: sign * values.conj(), direction=-1)


def private(name: str, values: Any) -> Any:
    """Return a read-only copy, so that the caller may reuse their array. Files stay on disk."""
    if isinstance(values, np.memmap) or hasattr(values, "read_direct"):
        return values
    try:
        values = np.array(values)
    except ValueError:
        raise ValueError(f"{name} has rows or components of unequal shape") from None
    values.flags.writeable = False
    return values


def as_sampler(
    role: Role, given: FieldLike, grid: Grid, t0: float = 0.0, components: int = 1
) -> Sampler:
    """Check a field: a number, an array, a function, or a list with one of them per component.

    In 1D a column is a field, unless it has one number for each of the `components`.
    """
    if callable(given):
        function = FieldFunction(role.name, given, grid, t0 if role.term else None)
        first, random = function.examine(t0)
        if function.is_time_dependent or not random:
            return _Function(role, function, given, first, t0)
        given = first.whole()  # Every solve of this problem gets the same noise.
    elif _lists_components(given, grid) and not _is_column(given, grid, components):
        return _Components(role, grid, cast(Sequence[Any], given), t0)
    placed = given if isinstance(given, Placed) else Placed(private(role.name, given))
    if _is_column(placed.values, placed.grid or grid, components):
        placed = replace(placed, values=placed.values[:, 0])
    return _Values(role, grid, placed)


def _lists_components(given: FieldLike, grid: Grid) -> bool:
    return isinstance(given, list | tuple) and any(
        callable(part) or isinstance(part, Placed) or np.ndim(part) == grid.ndim for part in given
    )


def _is_column(given: Any, grid: Grid, components: int) -> bool:
    if grid.ndim > 1 or grid.size == 1:
        return False
    if isinstance(given, list | tuple):
        is_narrow = all(isinstance(row, list | tuple) and len(row) == 1 for row in given)
    else:
        is_narrow = given.shape[1:] == (1,)
    return is_narrow and len(given) != components
