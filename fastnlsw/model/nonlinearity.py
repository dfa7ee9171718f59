"""The function f(ρ) as the engine calls it, and the built-in ones."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from ..compiled.jit import invoke, pointer_to, routine
from ..compiled.views import View
from ..support import checks
from .coefficients import Coefficient


class Evaluator:
    """A C function `(parameters, rho, f, stride, count)`, with a row per component in ρ and f.

    `code` has its `.address`. `degree` bounds that of f if f is known to be a polynomial. If f has
    `coefficients`, it finds a row for each just before those of ρ.
    """

    #: Whether it runs Python code.
    calls_back = False
    #: What the C function's results are to be multiplied by.
    factor = 1.0
    coefficients = 0

    def __init__(self, code: Any, parameters: Any, real: DTypeLike, degree: int | None) -> None:
        self._code = code
        self.address = code.address
        self._real = real
        self.degree = degree
        self.parameters = np.array(parameters, real).ravel()

    def __call__(self, inputs: Array) -> Array:
        """Return f for [row, point], which has the densities and then any coefficients."""
        if self.coefficients:
            inputs = np.roll(inputs, self.coefficients, axis=0)
        rho = np.ascontiguousarray(inputs, self._real)[self.coefficients :]
        f = np.empty_like(rho)
        count = rho.shape[1]
        invoke(self.address, self.parameters, rho, f, count, count)
        self.check()
        return f if self.factor == 1 else self.factor * f

    def check(self) -> None:
        """Raise what f has raised, which could not pass through compiled code."""


def loop_signature(real: DTypeLike) -> list[Any]:
    """Return the types of the C function's arguments."""
    return [pointer_to(np.dtype(real))] * 3 + [numba.intp] * 2


class Nonlinearity(ABC):
    """An f for this many components. Calling it with their densities evaluates it.

    Its evaluators give the real part. The `imaginary` part, if there is one, is an f of its own.
    """

    imaginary: "Nonlinearity | None" = None
    #: What it takes after the densities, if it depends on x or t.
    coefficients: Sequence[Coefficient] = ()
    #: Whether those are no more than the coordinates and t, and so do not show how f varies.
    is_opaque = False

    def __init__(self, text: str, components: int) -> None:
        self._text = text
        self.components = components

    @abstractmethod
    def evaluator(self, real: DTypeLike) -> Evaluator:
        """Return the form for float64 or float32, with f as it is now."""

    def as_it_is_now(self) -> "Nonlinearity":
        """Return the f of a run, whose coefficients and evaluators belong together."""
        return self

    def __call__(self, *rho: Any) -> Any:
        if len(rho) != self.components:
            raise TypeError(f"{self} takes {self.components} densities, not {len(rho)}")
        stacked = np.array(np.broadcast_arrays(*rho), float)
        f = self.evaluator(np.float64)(stacked.reshape(len(rho), -1)).reshape(stacked.shape)
        values = f + 1j * np.array(self.imaginary(*rho)) if self.imaginary else f
        return tuple(values) if len(rho) > 1 else values[0]

    def __repr__(self) -> str:
        return self._text


@functools.cache
def _compiled(loop: Callable[..., None], real: np.dtype[Any]) -> Any:
    return routine(loop, *loop_signature(real))


class _BuiltIn(Nonlinearity):
    """Its loop takes the `fixed` parameters, and then `coefficients` in which f is linear."""

    def __init__(
        self,
        text: str,
        loop: Callable[..., None],
        fixed: float,
        coefficients: Sequence[complex],
        degree: int | None,
        components: int = 1,
    ) -> None:
        super().__init__(text, components)
        self._loop = loop
        self._degree = degree
        self._parameters = [fixed, *(c.real for c in coefficients)]
        if any(parts := [c.imag for c in coefficients]):
            self.imaginary = _BuiltIn(f"Im {text}", loop, fixed, parts, degree, components)

    def evaluator(self, real: DTypeLike) -> Evaluator:
        code = _compiled(self._loop, np.dtype(real))
        return Evaluator(code, self._parameters, real, self._degree)


def _cubic(p: View, rho: View, f: View, stride: int, count: int) -> None:
    n = int(p[0])
    for k in range(n):
        g = p[1 + k * n]
        for i in range(count):
            f[k * stride + i] = g * rho[i]
        for j in range(1, n):
            g = p[1 + k * n + j]
            for i in range(count):
                f[k * stride + i] += g * rho[j * stride + i]


def _cubic_quintic(p: View, rho: View, f: View, stride: int, count: int) -> None:
    a = p[1]
    b = p[2]
    for i in range(count):
        f[i] = (a + b * rho[i]) * rho[i]


def _power(p: View, rho: View, f: View, stride: int, count: int) -> None:
    exponent = p[0]
    g = p[1]
    for i in range(count):
        f[i] = g * rho[i] ** exponent


def _saturable(p: View, rho: View, f: View, stride: int, count: int) -> None:
    s = p[0]
    g = p[1]
    for i in range(count):
        f[i] = g * rho[i] / (1 + s * rho[i])


def cubic(g: Any) -> Nonlinearity:
    """f(ρ) = gρ, which focuses if g > 0. An N × N matrix couples N components: fₖ = Σⱼ gₖⱼρⱼ.

    Example:
        >>> print(nl.cubic(-2)(0.5))
        -1.0
        >>> print(*nl.cubic([[1, 2], [2, 1]])(1.0, 0.5))
        2.0 2.5
    """
    matrix = np.array(g, object, ndmin=2)
    n = len(matrix)
    if matrix.shape != (n, n):
        raise ValueError(f"g must be a number or a square matrix, not of shape {matrix.shape[-2:]}")
    entries = [checks.number("g", entry) for entry in matrix.flat]
    shown = entries[0] if n == 1 else np.reshape(entries, (n, n)).tolist()
    return _BuiltIn(f"cubic({shown})", _cubic, n, entries, 1, n)


def cubic_quintic(a: complex, b: complex) -> Nonlinearity:
    """f(ρ) = aρ + bρ².

    Example:
        >>> print(nl.cubic_quintic(1, -0.25)(2.0))
        1.0
    """
    values = checks.number("a", a), checks.number("b", b)
    return _BuiltIn(f"cubic_quintic{values}", _cubic_quintic, 0, values, 2 if b else 1)


def power(g: complex, exponent: float) -> Nonlinearity:
    """f(ρ) = gρ^exponent, with exponent > 0.

    Example:
        >>> print(nl.power(3, 0.5)(4.0))
        6.0
    """
    values = checks.number("g", g), checks.positive("exponent", exponent)
    degree = int(exponent) if exponent in range(32) else None
    return _BuiltIn(f"power{values}", _power, exponent, values[:1], degree)


def saturable(g: complex, saturation: float = 1.0) -> Nonlinearity:
    """f(ρ) = gρ/(1 + saturation·ρ), with saturation ≥ 0.

    Example:
        >>> print(nl.saturable(2, 1)(3.0))
        1.5
    """
    values = checks.number("g", g), checks.real("saturation", saturation, 0)
    return _BuiltIn(
        f"saturable{values}", _saturable, saturation, values[:1], None if saturation else 1
    )
