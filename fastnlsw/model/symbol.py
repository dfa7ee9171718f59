"""A user's function of the wavenumbers: the factor that an operator puts on exp(+ik·x)."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..aliases import Array, IndexArray, RealArray
from ..domain.grid import Grid, bases_of
from ..support.tracing import Tape
from .field_function import SMALL

#: Two values that differ by less than this fraction of the greatest count as the same.
_ROUNDING = 1e-12
#: A longer result for one mode is no list of components.
_MAX_ROWS = 64


def are_equal(first: Array, second: Array) -> bool:
    """Say whether two arrays of a symbol's values are the same but for rounding."""
    return bool(abs(first - second).max(initial=0) <= _ROUNDING * abs(first).max(initial=0))


def first_pencils(grid: Grid) -> list[IndexArray]:
    """Return the mode numbers of the pencils that are checked at once: all, on a small grid."""
    count = max(min(grid.size, SMALL) // grid.shape[0], 1)
    return list(np.unravel_index(np.arange(count), grid.shape[1:])) if grid.ndim > 1 else []


class Symbol:
    """The function for the argument `name`. It returns one value, or a list of them, its *rows*.

    It is called on arrays if that is proved to be pointwise, and else for one mode at a time.
    """

    def __init__(self, name: str, function: Callable[..., Any], ndim: int) -> None:
        self._name = name
        self._function = function
        try:
            inspect.signature(function).bind(*range(ndim))
        except TypeError:
            wanted = ", ".join(f"k{axis}" for axis in "xyz"[:ndim])
            raise TypeError(f"{name} must be a function of the wavenumbers ({wanted})") from None
        except ValueError:  # It has no signature to inspect.
            pass

    def _mode_by_mode(self, k: Sequence[RealArray], shape: tuple[int, ...]) -> list[Array]:
        def value(point: Sequence[float]) -> Any:
            try:
                return self._function(*point)
            except Exception as error:
                error.add_note(f"{self._name} is not pointwise NumPy code, and so got k = {point}")
                raise

        points = zip(*(np.broadcast_to(each, shape).ravel() for each in k), strict=True)
        values = np.array([value(point) for point in points])
        if values.ndim > 2 or values.size > _MAX_ROWS * len(values):
            raise ValueError(
                f"{self._name} returned shape {values.shape[1:]} for a single mode: it must work "
                "on its own arguments, and not on an array over the grid"
            )
        return list(values.T.reshape(-1, *shape))

    def __call__(self, k: Sequence[RealArray]) -> Array:
        """Return its values as [row, ...], for wavenumbers that broadcast."""
        shape = np.broadcast_shapes(*(each.shape for each in k))
        with np.errstate(all="ignore"):
            tape = Tape(self._function, k)
            if tape.is_universal:
                result = tape.play(k)
                rows = result if tape.is_listed or np.ndim(result) > len(shape) else [result]
            else:
                rows = self._mode_by_mode(k, shape)
        values = np.array([np.broadcast_to(row, shape) for row in rows])
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{self._name} must return numbers, not {values.dtype}")
        if not (is_finite := np.isfinite(values).all(axis=0)).all():
            place = np.unravel_index(is_finite.argmin(), shape)
            point = ", ".join(f"{np.broadcast_to(each, shape)[place]:g}" for each in k)
            raise ValueError(
                f"{self._name} is NaN or infinite at k = ({point}): give it a value there, as with "
                "np.where, and take fractional powers of abs(k)"
            )
        has_imaginary_part = values.dtype.kind == "c" and values.imag.any()
        return values.astype(complex) if has_imaginary_part else values.real.astype(float)

    def on_pencils(self, grid: Grid, numbers: Sequence[IndexArray], direction: int = 1) -> Array:
        """Return [row, pencil, mode along axis 0], for these mode numbers along the other axes.

        With a `direction` of −1 those are the values at −k.

        A sine or a cosine is the sum of the waves ±k. Between walls they must have the same value.
        The Nyquist mode of a period is a cosine too, and gets their mean.
        """
        bases = bases_of(grid)
        modes = [np.arange(grid.shape[0])[None, :], *(each[:, None] for each in numbers)]

        def folded(modes: list[IndexArray], signs: list[int]) -> Array:
            """Return the values with these signs of k along the first axes."""
            axis = len(signs)
            if axis == grid.ndim:
                factors = zip(signs, bases, modes, strict=True)
                return self([direction * sign * basis.mu[index] for sign, basis, index in factors])
            values = folded(modes, [*signs, 1])
            basis = bases[axis]
            if basis.name != "periodic":
                if not are_equal(values, folded(modes, [*signs, -1])):
                    raise ValueError(
                        f"{self._name} is not even in k{'xyz'[axis]}, but axis {axis} has "
                        f"{basis.name.capitalize()} walls, which reflect k into -k: make that axis "
                        "periodic"
                    )
                return values
            is_nyquist = modes[axis].ravel() >= basis.paired
            if not is_nyquist.any():
                return values
            place: tuple[Any, ...]
            if axis == 0:
                nyquist = [modes[0][:, is_nyquist], *modes[1:]]
                place = np.s_[:, :, is_nyquist]
            else:
                nyquist = [modes[0], *(each[is_nyquist] for each in modes[1:])]
                place = np.s_[:, is_nyquist, :]
            opposite = folded(nyquist, [*signs, -1])
            values = values.astype(np.result_type(values, opposite), copy=False)
            values[place] = (values[place] + opposite) / 2
            return values

        return folded(modes, [])
