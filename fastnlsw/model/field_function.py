"""A field given as a function. Its values are always those of a single call on the whole grid.

They are computed a few planes at a time only where that is proved to give the same. One that
depends on time is compiled for a large grid, and may then round differently.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import TypingError
from numba.extending import is_jitted

from ..aliases import Array
from ..compiled.fusion import fuse
from ..domain.grid import Grid
from ..errors import PerformanceWarning, warn
from ..support.memory import require
from ..support.tracing import SCALAR_USES, Tape
from .calling import Call, convention
from .point_function import PointFunction

#: Grids up to this size are evaluated and checked in full at once.
SMALL = 1 << 18
#: The bytes per point that a call on the whole grid is taken to need: two complex arrays.
_WHOLE_BYTES = 32


class Draw(NamedTuple):
    """What one call of a function gives on `grid`.

    `read(planes)` returns the values there, with a leading axis if there are components. Two draws
    with the same `evidence` have the same values.
    """

    grid: Grid
    read: Callable[[slice], Array]
    evidence: Callable[[], list[Any]]

    def whole(self) -> Array:
        """Return all the values."""
        require(_WHOLE_BYTES * self.grid.size, f"a field on {self.grid.shape} points")
        return self.read(slice(0, self.grid.shape[0]))


def _cut(values: Any, planes: slice, ndim: int) -> Any:
    """Return these planes of anything that broadcasts to a grid."""
    if np.ndim(values) < ndim or values.shape[-ndim] == 1:
        return values
    return values[..., planes, *[slice(None)] * (ndim - 1)]


class FieldFunction:
    """The function for the argument `name`. t0 is None if it may not depend on time."""

    def __init__(self, name: str, function: Any, grid: Grid, t0: float | None) -> None:
        self._name = name
        self._grid = grid
        corner = [x[(slice(1),) * grid.ndim] for x in grid.coords]
        self._call = convention(name, function, corner, t0)
        self.is_time_dependent = self._call.time is not None
        self._warned = self._takes_numbers = False
        plain = function
        if isinstance(function, np.vectorize) and not (function.signature or function.otypes):
            # NumPy would take the type of the first value, and round all others if that is 0.
            plain = function.pyfunc
            self._takes_numbers = True
        self._points = PointFunction(name, Call(plain, self._call.time), grid.ndim)

    def _trace(self, t: float) -> Tape:
        function = self._call.function
        call = Call(function.py_func, self._call.time) if is_jitted(function) else self._call  # type: ignore[attr-defined]
        return Tape(lambda *coords: call(coords, t), self._grid.coords)

    def _shaped(self, result: Any, coords: Sequence[Array]) -> Array:
        """Return a result with the shape of the mesh, after a component axis if it has one."""
        shape = np.broadcast_shapes(*(x.shape for x in coords))
        if isinstance(result, np.ndarray):
            several = result.ndim > len(shape)
        else:  # A list of numbers, one per point of an interval, is no list of components.
            several = isinstance(result, list | tuple) and (
                any(map(np.ndim, result)) or (len(result),) != self._grid.shape
            )
        parts = list(result) if several else [result]
        try:
            values = [np.broadcast_to(part, shape) for part in parts]
        except ValueError:
            raise ValueError(
                f"{self._name} returned shape {np.shape(parts[-1])} for coordinates that "
                f"broadcast to {shape}"
            ) from None
        return np.stack(values) if several else values[0]

    def draw(self, t: float, wanted: Grid) -> Draw:
        """Call the function, for the wanted grid if it is pointwise and else for its own."""
        grid = self._grid
        if self._takes_numbers:
            return self._by_points(t, wanted)
        if grid.size > SMALL or wanted != grid:
            tape = self._trace(t)
            if is_jitted(self._call.function):  # Its variables are those that it was compiled with.
                if tape.is_universal and (read := self._points.compiled(wanted, t)):
                    return self._drawn(wanted, read)
            elif tape.is_universal or (wanted == grid and not tape.obstacle and self._fits(tape)):
                return self._by_tape(tape, wanted)
        require(
            _WHOLE_BYTES * grid.size,
            f"{self._name} is not known to be pointwise, and calling it on all {grid.shape} points",
        )
        try:
            with np.errstate(all="ignore"):
                result = self._call(grid.coords, t)
        except (TypeError, ValueError, TypingError) as error:
            # A list of the coordinates, as in norm([x, y]), is ragged unless they are numbers.
            if self._trace(t).obstacle in SCALAR_USES or "inhomogeneous" in str(error):
                self._takes_numbers = True
                return self._by_points(t, wanted)
            raise
        values = self._shaped(result, grid.coords)
        return Draw(grid, lambda planes: _cut(values, planes, grid.ndim), lambda: [values])

    def _fits(self, tape: Tape) -> bool:
        """Say whether the arrays that a function brought in can be cut into the grid's planes."""
        ndim = self._grid.ndim
        planes = self._grid.shape[0]
        return all(np.ndim(c) < ndim or c.shape[-ndim] in (1, planes) for c in tape.constants)

    def _by_tape(self, tape: Tape, grid: Grid) -> Draw:
        x, *others = mesh = grid.coords

        def by_numpy(planes: slice) -> Any:
            return tape.play((x[planes], *others), lambda c: _cut(c, planes, grid.ndim))

        evaluate: Callable[[slice], Any] = by_numpy
        if self.is_time_dependent and grid.ndim > 1 and grid.size > SMALL:
            evaluate = fuse(tape, mesh, by_numpy) or by_numpy

        def read(planes: slice) -> Array:
            return self._shaped(evaluate(planes), (x[planes], *others))

        return Draw(grid, read, lambda: tape.constants)

    def _by_points(self, t: float, grid: Grid) -> Draw:
        is_large = grid.size > SMALL
        if (self.is_time_dependent or is_large) and (read := self._points.compiled(grid, t)):
            return self._drawn(grid, read)
        if is_large and not self._warned:
            self._warned = True
            warn(
                f"{self._name} takes only numbers and Numba cannot compile it, so it is called "
                "point by point, which is slow: write it with NumPy's functions, such as np.where",
                PerformanceWarning,
            )
        return self._drawn(grid, functools.partial(self._points.in_python, grid, t))

    def _drawn(self, grid: Grid, read: Callable[[slice], Array]) -> Draw:
        # Each value is drawn once per solve, so noise that this misses is merely not kept.
        planes = grid.shape[0]
        some = slice(0, planes) if grid.size <= SMALL else slice(planes // 2, planes // 2 + 1)
        return Draw(grid, read, lambda: [read(some)])

    def examine(self, t: float) -> tuple[Draw, bool]:
        """Return a first draw, and whether the function is random. Warn of likely mistakes."""
        first = self.draw(t, self._grid)
        second = self.draw(t, self._grid)
        a = first.evidence()
        b = second.evidence()
        random = len(a) != len(b) or not all(map(_same, a, b))
        if (axis := self._flat_noise(t, (first, second) if random else None)) is not None:
            warn(
                f"{self._name} has random values that are constant along axis {axis}. The "
                "coordinates are an open mesh, so x.shape is not the grid's: draw with "
                "size=grid.shape. If this is meant, pass the values as an array"
            )
        if not random and self._grid.ndim == 1 and self._collapses(first, t):
            warn(
                f"{self._name} gives one number for the whole array x, which is taken as a "
                "constant, but other numbers for single points: if it is written for those, wrap "
                "it in np.vectorize"
            )
        return first, random

    def _flat_noise(self, t: float, draws: tuple[Draw, Draw] | None) -> int | None:
        """Return an axis along which the function's random part does not vary, if there is one."""
        grid = self._grid
        axes = [axis for axis in range(-grid.ndim, 0) if grid.shape[axis] > 1]
        if draws:
            change = np.subtract(draws[0].whole(), draws[1].whole(), dtype=complex)
            for axis in axes:
                if abs(np.diff(change, axis=axis)).max() < 1e-9 * abs(change).max():
                    return axis + grid.ndim
        if grid.ndim > 1 and ((tape := self._trace(t)).measured or draws):
            for array in filter(_is_noise, tape.constants):
                for axis in axes:
                    if array.ndim < -axis or array.shape[axis] == 1:
                        return axis + grid.ndim
        return None

    def _collapses(self, draw: Draw, t: float) -> bool:
        """Say whether code for numbers, such as np.sum([x, x**2]), has summed over the grid."""
        (x,) = self._grid.coords
        values = draw.whole()
        if values.strides[-1] or not self._trace(t).obstacle:
            return False
        try:
            with np.errstate(all="ignore"):
                ends = np.array([self._call([float(x[n])], t) for n in (0, len(x) // 3)], complex)
        except Exception:  # So it is written for arrays.
            return False
        return bool(np.isfinite(ends).all() and np.any(ends[0] != ends[1]))


def _same(a: Any, b: Any) -> bool:
    return np.shape(a) == np.shape(b) and bool(np.all((a == b) | ((a != a) & (b != b))))


def _is_noise(array: Any) -> bool:
    """Say whether neighbours are unrelated. Their difference then has twice the variance."""
    if np.size(array) < 8 or array.dtype.kind not in "fc":
        return False
    values = array.ravel()[:4096]
    distinct = len(np.unique(values)) > len(values) / 2
    return bool(distinct and np.var(np.diff(values)) > np.var(values))
