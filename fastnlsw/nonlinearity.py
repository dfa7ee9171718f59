"""The function f(ρ): built in, compiled from plain Python, or called back in Python."""

import ctypes
import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted, overload

from . import checks
from .checks import Array
from .compiled.jit import invoke, pointer_to, routine
from .compiled.memory import View
from .errors import PerformanceWarning, warn


class Evaluator:
    """A C function `(parameters, rho, f, stride, count)`, with a row per component in ρ and f."""

    def __init__(self, owner: Any, address: int, parameters: Any, real: Any) -> None:
        self._owner, self.address, self._real = owner, address, real
        self.parameters = np.array(parameters, real).ravel()
        #: What a function that is called back in Python has raised. None if it is compiled.
        self.failures: list[BaseException] | None = None

    def __call__(self, rho: Array) -> Array:
        """Return f for densities given as [component, point]."""
        rho = np.ascontiguousarray(rho, self._real)
        f, count = np.empty_like(rho), rho.shape[1]
        invoke(self.address, self.parameters, rho, f, count, count)
        self.check()
        return f

    def check(self) -> None:
        """Raise what the function raised, which could not pass through compiled code."""
        if self.failures:
            error, self.failures[:] = self.failures[0], []
            raise error


def _signature(real: Any) -> list[Any]:
    return [pointer_to(real)] * 3 + [numba.intp] * 2


class Nonlinearity:
    """A built-in f, for this many components. Calling it with their densities evaluates it."""

    def __init__(self, text: str, loop: Any, parameters: Any, components: int = 1) -> None:
        self._text, self._loop, self._parameters = text, loop, parameters
        self.components = components

    def evaluator(self, real: Any) -> Evaluator:
        """Return the compiled form for float64 or float32."""
        compiled = routine(self._loop, *_signature(real))
        return Evaluator(compiled, compiled.address, self._parameters, real)

    def __call__(self, *rho: Any) -> Any:
        if len(rho) != self.components:
            raise TypeError(f"{self} takes {self.components} densities, not {len(rho)}")
        stacked = np.array(np.broadcast_arrays(*rho), float)
        f = self.evaluator(np.float64)(stacked.reshape(len(rho), -1)).reshape(stacked.shape)
        return tuple(f) if len(rho) > 1 else f[0]

    def __repr__(self) -> str:
        return self._text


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
    a, b = p[0], p[1]
    for i in range(count):
        f[i] = (a + b * rho[i]) * rho[i]


def _power(p: View, rho: View, f: View, stride: int, count: int) -> None:
    g, exponent = p[0], p[1]
    for i in range(count):
        f[i] = g * rho[i] ** exponent


def _saturable(p: View, rho: View, f: View, stride: int, count: int) -> None:
    g, s = p[0], p[1]
    for i in range(count):
        f[i] = g * rho[i] / (1 + s * rho[i])


def cubic(g: Any) -> Nonlinearity:
    """f(ρ) = gρ, which focuses if g > 0. An N × N matrix couples N components: fₖ = Σⱼ gₖⱼρⱼ."""
    matrix = np.array(g, object, ndmin=2)
    n = len(matrix)
    if matrix.shape != (n, n):
        raise ValueError(f"g must be a number or a square matrix, not of shape {matrix.shape[-2:]}")
    entries = [checks.real("g", entry) for entry in matrix.flat]
    shown = entries[0] if n == 1 else np.reshape(entries, (n, n)).tolist()
    return Nonlinearity(f"cubic({shown})", _cubic, [n, *entries], n)


def cubic_quintic(a: float, b: float) -> Nonlinearity:
    """f(ρ) = aρ + bρ²."""
    values = checks.real("a", a), checks.real("b", b)
    return Nonlinearity(f"cubic_quintic{values}", _cubic_quintic, values)


def power(g: float, exponent: float) -> Nonlinearity:
    """f(ρ) = gρ^exponent, with exponent > 0."""
    values = checks.real("g", g), checks.positive("exponent", exponent)
    return Nonlinearity(f"power{values}", _power, values)


def saturable(g: float, saturation: float = 1.0) -> Nonlinearity:
    """f(ρ) = gρ/(1 + saturation·ρ), with saturation ≥ 0."""
    values = checks.real("g", g), checks.real("saturation", saturation, 0)
    return Nonlinearity(f"saturable{values}", _saturable, values)


def _number(value: Any) -> Any:
    """Unwrap the array of no axes that `np.where` makes of scalars in compiled code."""


@overload(_number)
def _compile_number(value: Any) -> Any:
    is_array = isinstance(value, numba.types.Array)

    def unwrap(value: Any) -> Any:
        return value.item()

    def keep(value: Any) -> Any:
        return value

    return unwrap if is_array else keep


# An exception cannot leave compiled code, so it shows as NaN, which stops the run.
_LOOP = """
def loop(parameters, rho, f, stride, count):
    try:
        for i in range(count):
            {names} = function({densities})
            {stores}
    except Exception:
        f[0] = nan
"""


class Function(Nonlinearity):
    """A user's f(ρ₁, …, ρ_N), which returns one value per component."""

    def __init__(self, function: Callable[..., Any], components: int) -> None:
        super().__init__(
            getattr(function, "__name__", type(function).__name__), None, [0], components
        )
        self._function = function
        self._compiled: dict[Any, Evaluator] = {}
        self._probe = np.linspace(0.3, 0.7, 3 * components).reshape(components, 3)
        try:
            inspect.signature(function).bind(*range(components))
        except TypeError:
            raise TypeError(
                f"nonlinearity must take one density per component, and psi0 has {components}"
            ) from None
        except ValueError:  # It has no signature to inspect.
            pass
        self._sample()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_compiled": {}}

    def _checked(self, result: Any, shape: tuple[int, ...]) -> Array:
        single = not isinstance(result, tuple | list) and np.ndim(result) <= len(shape)
        parts = [result] if single else list(result)
        if len(parts) != self.components:
            raise ValueError(
                f"nonlinearity must return one value per component: it returned {len(parts)}, "
                f"and psi0 has {self.components}"
            )
        values = np.empty((len(parts), *shape))
        for k, part in enumerate(map(np.asarray, parts)):
            if part.dtype.kind not in "biuf":
                raise TypeError(
                    f"nonlinearity must return real numbers, not {part.dtype}: a complex f would "
                    "damp one branch of each mode and amplify the other"
                )
            values[k] = part.reshape(shape) if part.size == values[k].size else part
        return values

    def _in_python(self, rho: Array) -> Array:
        try:
            result = self._function(*rho)
        except (TypeError, ValueError):  # It may take only scalars.
            return np.stack([self._checked(self._function(*point), ()) for point in rho.T], axis=1)
        return self._checked(result, rho.shape[1:])

    def _sample(self) -> Array | None:
        """Return f at the probe, or None if that is outside its domain."""
        try:
            with np.errstate(all="ignore"):
                results = [self._function(*point) for point in self._probe.T]
        except (ArithmeticError, ValueError):
            return None
        return np.stack([self._checked(result, ()) for result in results], axis=1)

    def evaluator(self, real: Any) -> Evaluator:
        known = self._compiled.get(np.dtype(real))
        # Numba freezes the variables that a function reads, and they may have changed since.
        if known and known.failures is None and (now := self._sample()) is not None:
            slack = 100 * np.finfo(real).eps
            if not np.allclose(known(self._probe), now, rtol=slack, atol=0, equal_nan=True):
                known = None
        if known is None:
            try:
                known = self._compile(real)
            except Exception as error:  # Numba has no one class for all that it refuses.
                if not self._compiled:
                    warn(
                        f"nonlinearity {self} will run in Python, which is slower, because Numba "
                        f"cannot compile it ({type(error).__name__})",
                        PerformanceWarning,
                    )
                known = self._call_back(real)
            self._compiled[np.dtype(real)] = known
        return known

    def _compile(self, real: Any) -> Evaluator:
        function: Any = self._function
        if inspect.isfunction(function) and not is_jitted(function):
            function = numba.njit(error_model="numpy")(function)
        each = range(self.components)
        source = _LOOP.format(
            names=", ".join(f"f{k}" for k in each),
            densities=", ".join(f"rho[{k} * stride + i]" for k in each),
            stores="; ".join(f"f[{k} * stride + i] = number(f{k})" for k in each),
        )
        scope = {"function": function, "number": _number, "nan": np.nan}
        exec(source, scope)
        compiled = routine(scope["loop"], *_signature(real), cache=False)
        return Evaluator(compiled, compiled.address, self._parameters, real)

    def _call_back(self, real: Any) -> Evaluator:
        failures: list[BaseException] = []
        element = np.ctypeslib.as_ctypes_type(real)

        def rows(address: int, stride: int, count: int) -> Array:
            memory = (element * (stride * self.components)).from_address(address)
            return np.frombuffer(memory, real).reshape(-1, stride)[:, :count]

        def loop(_: int, rho: int, f: int, stride: int, count: int) -> None:
            source, target = rows(rho, stride, count), rows(f, stride, count)
            try:
                # Points where ψ = 0, padding among them, need no f and may lie outside its domain.
                used = slice(None) if source.all() else np.flatnonzero(source.any(axis=0))
                target[...] = 0
                if (densities := source[:, used].astype(float)).size:
                    target[:, used] = self._in_python(densities)
            except BaseException as error:
                failures.append(error)
                target[...] = np.nan

        callback = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * 5)(loop)
        address = ctypes.cast(callback, ctypes.c_void_p).value or 0
        evaluator = Evaluator(callback, address, self._parameters, real)
        evaluator.failures = failures
        return evaluator


def as_nonlinearity(given: Any, components: int) -> Nonlinearity:
    """Check a `Problem`'s argument against its number of components."""
    if given is None:
        return cubic(np.zeros((components, components)))
    if not callable(given):
        raise TypeError(f"nonlinearity must be a function of the density, not {given!r}")
    if not isinstance(given, Nonlinearity):
        return Function(given, components)
    if given.components != components:
        raise ValueError(
            f"nonlinearity {given} is for {given.components} component(s), but psi0 has "
            f"{components}: couple N components with cubic(matrix) or a function of N densities"
        )
    return given
