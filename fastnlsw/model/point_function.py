"""A field function that takes only numbers: compiled by Numba if it can be, or called in Python."""

import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import float64
from numba.extending import is_jitted

from ..aliases import Array
from ..compiled.branchless import substituted
from ..compiled.frozen import frozen_values
from ..compiled.jit import guarded, unlocked
from ..domain.grid import Grid
from .calling import Call

#: A function whose variables have changed this often would cost more to compile than to call.
_MAX_COMPILES = 4

_LOOP = """
def loop({axes}, t):
    first = function({corner})
    out = np.empty(({sizes}), np.asarray(first + 0.0).dtype)
    {loops}out[{index}] = function({point})
    return out
"""


def _loop_source(call: Call, ndim: int) -> str:
    def arguments(indices: Sequence[str]) -> str:
        values = [f"x{axis}[{index}]" for axis, index in enumerate(indices)]
        if isinstance(call.time, str):
            return ", ".join([*values, f"{call.time}=t"])
        return Call(lambda *words: ", ".join(words), call.time)(values, "t")  # type: ignore

    axes = range(ndim)
    return _LOOP.format(
        axes=", ".join(f"x{axis}" for axis in axes),
        corner=arguments(["0"] * ndim),
        sizes="".join(f"len(x{axis}), " for axis in axes),
        loops="".join(f"for i{n} in range(len(x{n})):\n{'    ' * (n + 2)}" for n in axes),
        index=", ".join(f"i{axis}" for axis in axes),
        point=arguments([f"i{axis}" for axis in axes]),
    )


class PointFunction:
    """The function for the argument `name`, on grids with this many axes."""

    def __init__(self, name: str, call: Call, ndim: int) -> None:
        self._name = name
        self._call = call
        self._ndim = ndim
        self._compiles = 0
        self._frozen = None
        self._loop: Any = None

    def __reduce__(self) -> tuple[type, tuple[str, Call, int]]:
        return PointFunction, (self._name, self._call, self._ndim)

    def compiled(self, grid: Grid, t: float) -> Callable[[slice], Array] | None:
        """Return a reader of planes, or None unless Numba takes the function as it is now."""
        function = self._call.function
        x, *others = (axis.flatten() for axis in grid.coords)
        if self._compiles > _MAX_COMPILES or not (
            inspect.isfunction(function) or is_jitted(function)
        ):
            return None
        if (frozen := frozen_values(function)) != self._frozen:
            self._compiles = self._compiles + 1
            self._frozen = frozen
            inner = function if is_jitted(function) else guarded(substituted(function))
            scope: dict[str, Any] = {"np": np, "function": inner}
            exec(_loop_source(self._call, self._ndim), scope)
            self._loop = unlocked(scope["loop"], *[float64[::1]] * self._ndim, float64)
            # Numba draws from a generator of its own, which the user's seed does not reach.
            if self._loop and "random_state" in str(self._loop.inspect_llvm()):
                self._loop = None
        if (loop := self._loop) is None:
            return None

        def read(planes: slice) -> Array:
            try:
                values = loop(x[planes], *others, float(t))
            except Exception:
                values = np.array(np.nan)
            # Python says better what is wrong, and where.
            return values if np.isfinite(values).all() else self.in_python(grid, t, planes)

        return read

    def in_python(self, grid: Grid, t: float, planes: slice) -> Array:
        """Return the values on some planes, after a component axis if there is one."""
        x, *others = (axis.ravel().tolist() for axis in grid.coords)

        def value(point: Sequence[float]) -> Any:
            try:
                return self._call(point, t)
            except Exception as error:
                error.add_note(f"{self._name} was called with numbers, at the point {point}")
                raise

        axes = x[planes], *others
        with np.errstate(all="ignore"):
            values = np.array([value(point) for point in itertools.product(*axes)])
        if values.ndim > 2:
            raise ValueError(f"{self._name} returned shape {values.shape[1:]} for one point")
        return values.T.reshape(*values.shape[1:], *map(len, axes))
