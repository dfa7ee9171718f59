"""Fields as users give them, arrays or functions, read a few planes at a time.

So set-up never needs a temporary as large as the grid, and no rank needs another's planes.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .checks import Array
from .grid import Grid
from .memory import require
from .regrid import regrid

#: Takes a slice of axis 0 to the values there, as [component, plane, ...].
Reader: TypeAlias = Callable[[slice], Array]

#: Fields on grids up to this size are checked in full at once, and larger ones as they are read.
_SMALL = 1 << 18

_COMPLEX_POTENTIAL = (
    "potential must be real. An imaginary part is no absorber in this equation: the two branches "
    "of each mode feel it with opposite signs, so it damps one and amplifies the other"
)


@dataclass(frozen=True)
class Placed:
    """An array that holds the planes from `first` on, or that lies on a `grid` of its own."""

    values: Any
    first: int | None = None
    grid: Grid | None = None


class Sampler(ABC):
    """The argument `name` on a grid. `components` is None if it has no component axis."""

    components: int | None = None
    #: Whether it depends on time.
    timed = False

    def __init__(self, name: str, grid: Grid, given: Any) -> None:
        self.name, self.grid, self.given = name, grid, given
        self._forcing = name in ("potential", "source")

    @abstractmethod
    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        """Return a reader of these planes of the grid, or of a finer one, at time t."""

    def _checked(self, values: Any) -> Array:
        values = np.asarray(values)
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{self.name} must hold numbers, not {values.dtype}")
        if not np.isfinite(values).all():
            raise ValueError(f"{self.name} has values that are NaN or infinite")
        if self.name == "potential" and values.dtype.kind == "c":
            if values.imag.any():
                raise ValueError(_COMPLEX_POTENTIAL)
            return values.real
        return values


class _Values(Sampler):
    def __init__(self, name: str, grid: Grid, placed: Placed) -> None:
        values = placed.values
        super().__init__(name, placed.grid or grid, values)
        ndim, shape = grid.ndim, tuple(values.shape)
        if not shape:
            self._checked(values)
            values, shape = np.broadcast_to(values, self.grid.shape), self.grid.shape
        self._values, self._first = values, placed.first or 0
        self.components = shape[0] if len(shape) == ndim + 1 else None

        wanted = list(self.grid.shape)
        if placed.first is not None and len(shape) >= ndim:
            wanted[0] = shape[-ndim]
        self._planes = range(self._first, self._first + wanted[0])
        self._walls = [
            have == size + 2 and boundary == "dirichlet"
            for have, size, boundary in zip(shape[-ndim:], wanted, grid.boundary, strict=False)
        ]
        fits = zip(shape[-ndim:], wanted, self._walls, strict=False)
        if (
            len(shape) not in (ndim, ndim + 1)
            or self.components == 0
            or not all(
                have == size or walls or (have == 1 and self._forcing) for have, size, walls in fits
            )
        ):
            raise ValueError(
                f"{name} has shape {shape}, but the grid has shape {tuple(wanted)}. It may also "
                "include both Dirichlet walls of an axis, and have a leading component axis"
            )
        if isinstance(values, np.ndarray) and values.size <= _SMALL:
            self._read(slice(self._planes.start, self._planes.stop))

    def _read(self, planes: slice) -> Array:
        if planes.start < self._planes.start or planes.stop > self._planes.stop:
            raise IndexError(f"{self.name} holds only this rank's planes, but others are needed")
        index = [slice(1, -1) if walls else slice(None) for walls in self._walls]
        if self._values.shape[-self.grid.ndim] > 1:
            shift = self._walls[0] - self._first
            index[0] = slice(planes.start + shift, planes.stop + shift)
        values = self._checked(self._values[..., *index])
        shape = self.components or 1, planes.stop - planes.start, *self.grid.shape[1:]
        return np.broadcast_to(values, shape)

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        if grid == self.grid:
            return self._read
        values = regrid(self._read, self.grid, grid, planes, vanishes=not self._forcing)
        return lambda run: values[:, run.start - planes.start : run.stop - planes.start]


class _Function(Sampler):
    def __init__(self, name: str, grid: Grid, function: Any, t0: float) -> None:
        super().__init__(name, grid, function)
        self.timed = _takes_time(name, function, grid.ndim, self._forcing)
        self.pointwise = self._is_pointwise(t0)
        if grid.size <= _SMALL or not self.pointwise:
            self._checked(self.whole(grid, t0))

    def _evaluate(self, coords: Any, t: float) -> Array:
        """Return the values on an open mesh, as [component, ...], and note the components."""
        shape = np.broadcast_shapes(*(x.shape for x in coords))
        with np.errstate(all="ignore"):
            result = self.given(*coords, *[t][: self.timed])
        if isinstance(result, np.ndarray):
            several = result.ndim > len(shape)
        else:  # A list of numbers, one per point of an interval, is no list of components.
            several = isinstance(result, list | tuple) and (
                np.ndim(result[0]) > 0 or (len(result),) != shape
            )
        parts = list(result) if several else [result]
        self.components = len(parts) if several else None
        try:
            values = [np.broadcast_to(part, shape) for part in parts]
        except ValueError:
            raise ValueError(
                f"{self.name} returned shape {[np.shape(part) for part in parts][-1]} for "
                f"coordinates that broadcast to {shape}"
            ) from None
        return np.stack(values) if several else values[0][None]

    def whole(self, grid: Grid, t: float) -> Array:
        """Return the values on a whole grid."""
        require(32 * grid.size, f"evaluating {self.name} on {grid.shape} points")
        return self._evaluate(grid.coords, t)

    def _is_pointwise(self, t: float) -> bool:
        """Say whether a value depends on its own point alone, as a normalised field's does not."""
        points = [b.points[np.linspace(0, b.size - 1, 13).astype(int)] for b in self.grid._bases]
        try:
            many = self._evaluate(np.ix_(*points), t)[:, *[slice(5, 7)] * len(points)]
            few = self._evaluate(np.ix_(*(x[5:7] for x in points)), t)
            return bool(np.allclose(many, few, rtol=1e-12, atol=0))
        except Exception:  # If the fault is the function's own, the whole grid will show it.
            return False

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        if not self.pointwise:
            values = self._checked(self.whole(grid, t))
            return lambda run: values[:, run]
        x, *others = grid.coords
        return lambda run: self._checked(self._evaluate((x[run], *others), t))


class _Components(Sampler):
    def __init__(self, name: str, grid: Grid, given: Any, t0: float) -> None:
        super().__init__(name, grid, given)
        self._parts = [as_sampler(name, part, grid, t0) for part in given]
        if any(part.components for part in self._parts):
            raise ValueError(f"each entry of {name} must be a single component")
        self.components, self.timed = len(given), any(part.timed for part in self._parts)

    def reader(self, grid: Grid, planes: range, t: float) -> Reader:
        readers = [part.reader(grid, planes, t) for part in self._parts]
        return lambda run: np.concatenate([read(run) for read in readers])


def _takes_time(name: str, function: Any, ndim: int, may: bool) -> bool:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return False
    names = list(signature.parameters)
    variadic = [p.kind for p in signature.parameters.values()][:1] == [
        inspect.Parameter.VAR_POSITIONAL
    ]
    prefers_time = may and (variadic or names[ndim : ndim + 1] == ["t"])
    for timed in [True] if prefers_time else [False, True][: 1 + may]:
        try:
            signature.bind(*range(ndim + timed))
            return timed
        except TypeError:
            pass
    axes = ", ".join("xyz"[:ndim])
    wanted = f"({axes}) or ({axes}, t)" if may else f"({axes})"
    raise TypeError(f"{name} must be a function of {wanted}, but it takes {signature}")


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


def as_sampler(name: str, given: Any, grid: Grid, t0: float = 0.0) -> Sampler:
    """Check a field: a number, an array, a function, or a list with one of them per component."""
    if callable(given):
        function = _Function(name, grid, given, t0)
        if function.pointwise or function.timed:
            return function
        values = function.whole(grid, t0)
        given = values if function.components else values[0]
    elif isinstance(given, list | tuple) and any(
        callable(part) or isinstance(part, Placed) or np.ndim(part) == grid.ndim for part in given
    ):
        return _Components(name, grid, given, t0)
    if isinstance(given, Placed):
        return _Values(name, grid, given)
    return _Values(name, grid, Placed(private(name, given)))
