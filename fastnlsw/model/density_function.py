"""A user's f, a function of numbers: compiled by Numba if it can be, and else called in Python."""

import collections
import ctypes
import functools
import inspect
import operator
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted, overload
from numpy.typing import DTypeLike

from ..aliases import Array
from ..compiled.frozen import frozen_values
from ..compiled.jit import guarded, routine
from ..errors import PerformanceWarning, warn
from ..support.tracing import Tape
from .coefficients import Separated, further_parameters, separated
from .locality import check_local, check_parameter_names
from .nonlinearity import Evaluator, Nonlinearity, cubic, loop_signature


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


# An exception cannot leave compiled code. The points that raise get NaN, which stops the run, and
# the parameters keep the inputs at one of them. Where ψ = 0, as in padding, f is not needed.
_LOOP = """
def loop(parameters, rho, f, stride, count):
    for i in range(count):
        {inputs} = {loads}
        try:
            {values} = function({arguments})
            {stores}
        except Exception:
            {outputs} = nan
            if {total} > 0:
                {parameters} = {inputs}
"""
#: Problems in a sweep often share their f, and compiling it takes far longer than a small solve.
_RECENT: collections.deque[tuple[object, object]] = collections.deque(maxlen=64)


class _Compiled(Evaluator):
    def __init__(
        self, owner: "DensityFunction", code: Any, real: DTypeLike, degree: int | None
    ) -> None:
        super().__init__(code, np.zeros(owner.inputs), real, degree)
        self._owner = owner

    def check(self) -> None:
        if self.parameters.any():
            point = self.parameters.astype(float)
            self.parameters[:] = 0
            self._owner.at_point(point)  # Python raises it again, and with its traceback.
            raise ValueError(f"nonlinearity raised an exception when compiled, at rho = {point}")


class _CalledBack(Evaluator):
    calls_back = True

    def __init__(self, owner: "DensityFunction", real: DTypeLike, degree: int | None) -> None:
        failures: list[BaseException] = []
        element = np.ctypeslib.as_ctypes_type(real)

        def rows(address: int, stride: int, count: int, before: int = 0) -> Array:
            """Return a row per component from this address on, after those that lie `before`."""
            start = address - before * stride * ctypes.sizeof(element)
            memory = (element * (stride * (before + owner.components))).from_address(start)
            return np.ctypeslib.as_array(memory).reshape(-1, stride)[:, :count]

        def loop(_: int, rho: int, f: int, stride: int, count: int) -> None:
            source = rows(rho, stride, count)
            target = rows(f, stride, count)
            try:
                # Points where ψ = 0, padding among them, need no f and may lie outside its domain.
                used = slice(None) if source.all() else np.flatnonzero(source.any(axis=0))
                target[...] = 0
                extra = len(owner.coefficients)
                inputs = np.roll(rows(rho, stride, count, extra)[:, used], -extra, axis=0)
                if inputs.size:
                    with np.errstate(all="ignore"):
                        target[:, used] = owner.in_python(inputs.astype(float))
            except BaseException as error:
                failures.append(error)
                target[...] = np.nan

        callback = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * 5)(loop)
        address = ctypes.cast(callback, ctypes.c_void_p).value
        super().__init__(
            types.SimpleNamespace(callback=callback, address=address), [0], real, degree
        )
        self._failures = failures

    def check(self) -> None:
        if self._failures:
            error = self._failures[0]
            self._failures[:] = []
            raise error


def _takes_arrays(function: Any) -> bool:
    """Say whether an object is of a kind that is known to treat each element on its own."""
    package = type(function).__module__
    return isinstance(function, np.ufunc | np.poly1d) or package.startswith(
        ("scipy.interpolate.", "numpy.polynomial.")
    )


def _name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__)


class DensityFunction(Nonlinearity):
    """A user's f(ρ₁, …, ρ_N), which returns one value per component. This is one `part` of it.

    Attributes:
        inputs: The number of the densities and the coefficients.
    """

    def __init__(self, given: Separated, components: int, part: str = "real") -> None:
        function = given.function
        super().__init__(_name_of(function), components)
        self._given = given
        self._function = given if given.keywords else function
        self.coefficients = given.coefficients
        self.is_opaque = bool(given.keywords)
        self.inputs = components + len(given.coefficients)
        self._part = part
        self._warned = self._is_complex = part == "imag"
        try:
            inspect.signature(self._function).bind(*range(self.inputs))
        except TypeError:
            raise TypeError(
                f"nonlinearity must take one density per component, and psi0 has {components}"
            ) from None
        except ValueError:  # It has no signature to inspect.
            pass
        self._check_result()

    def _trace(self, rho: Array | None = None) -> Tape:
        return Tape(self._function, list(np.ones((self.inputs, 1)) if rho is None else rho))

    def _check_result(self) -> None:
        """Refuse the wrong kind of result early. Every later result is checked as well."""
        with np.errstate(all="ignore"):
            try:
                result = self._function(*np.linspace(0.3, 0.7, self.inputs))
            except (TypeError, NameError, AttributeError):
                raise
            except Exception:  # These densities may lie outside its domain.
                return
        parts = result if isinstance(result, tuple | list) else [result]
        if not self._is_complex and any(map(np.iscomplexobj, parts)):
            self._is_complex = True
            self.imaginary = DensityFunction(self._given, self.components, "imag")
        self._checked(result, ())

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
            if part.dtype.kind == "c" and not self._is_complex:
                raise TypeError(
                    "nonlinearity must return real numbers at all densities, or else complex ones "
                    "at all of them, which needs eps = 0"
                )
            if part.dtype.kind not in "biufc":
                raise TypeError(f"nonlinearity must return real numbers, not {part.dtype}")
            numbers = getattr(part, self._part)
            values[k] = numbers.reshape(shape) if part.size == values[k].size else numbers
        return values

    def at_point(self, point: Array) -> Array:
        """Return f for one density per component, and then any coefficients."""
        try:
            result = self._function(*point)
        except Exception as error:
            error.add_note(f"The nonlinearity raised this at rho = {point[: self.components]}")
            raise
        return self._checked(result, ())

    def in_python(self, rho: Array) -> Array:
        """Return f for [component, point]: on whole arrays only if that is sure to be the same."""
        if _takes_arrays(self._function):
            return self._checked(self._function(*rho), rho.shape[1:])
        if (tape := self._trace(rho)).is_universal:
            return self._checked(tape.play(list(rho)), rho.shape[1:])
        return np.stack([self.at_point(point) for point in rho.T], axis=1)

    def evaluator(self, real: DTypeLike) -> Evaluator:
        key = frozen_values(self._given.function), np.dtype(real), self.components, self._part
        known = [code for other, code in list(_RECENT) if other == key]
        try:
            code = known[0] if known else self._compile(real)
        except Exception as error:  # Numba has no one class for all that it refuses.
            code = type(error).__name__
        if not known:
            _RECENT.append((key, code))
        refused = isinstance(code, str)
        if refused and not self._warned:
            self._warned = True
            warn(
                f"nonlinearity {self} will run in Python, which is slower, because Numba cannot "
                f"compile it ({code})",
                PerformanceWarning,
            )
        degree = self._trace().degree(fixed=len(self.coefficients))
        found = _CalledBack(self, real, degree) if refused else _Compiled(self, code, real, degree)
        found.coefficients = len(self.coefficients)
        return found

    def _compile(self, real: DTypeLike) -> Any:
        function: Any = self._given.function
        if inspect.isfunction(function) and not is_jitted(function):
            function = guarded(function)

        def each(pattern: str, separator: str = ", ") -> str:
            return separator.join(pattern.format(k) for k in range(self.components))

        part = f".{self._part}" if self._is_complex else ""
        inputs = [f"rho{k}" for k in range(self.inputs)]
        rows = [*range(self.components), *range(-len(self.coefficients), 0)]
        keywords = [f"{name}=" for name in self._given.keywords]
        prefixes = [""] * (self.inputs - len(keywords)) + keywords
        source = _LOOP.format(
            inputs=", ".join(inputs),
            arguments=", ".join(map(operator.add, prefixes, inputs)),
            loads=", ".join(f"rho[{row} * stride + i]" for row in rows),
            values=each("f{0}"),
            stores=each("f[{0} * stride + i] = number(f{0})" + part, "; "),
            outputs=each("f[{0} * stride + i]", " = "),
            total=each("rho{0}", " + "),
            parameters=", ".join(f"parameters[{k}]" for k in range(self.inputs)),
        )
        scope: dict[str, Any] = {"function": function, "number": _number, "nan": np.nan}
        exec(source, scope)
        return routine(scope["loop"], *loop_signature(real), cache=False)


class VaryingFunction(Nonlinearity):
    """A user's f that also takes some of x, y, z and t, by these `names`."""

    def __init__(self, function: Callable[..., Any], components: int, names: list[str]) -> None:
        super().__init__(_name_of(function), components)
        self._function = function
        self._names = names
        self.imaginary = self if self.as_it_is_now().imaginary else None

    def as_it_is_now(self) -> Nonlinearity:
        given = separated(self._function, self.components, self._names)
        return DensityFunction(given, self.components)

    def evaluator(self, real: DTypeLike) -> Evaluator:
        return self.as_it_is_now().evaluator(real)

    def __call__(self, *rho: Any, **place: Any) -> Any:
        return self._function(*rho, **place)


def as_nonlinearity(given: Any, components: int, shape: tuple[int, ...]) -> Nonlinearity:
    """Check a `Problem`'s argument against its number of components, and its grid's shape."""
    if given is None:
        return cubic(np.zeros((components, components)))
    if not callable(given):
        raise TypeError(f"nonlinearity must be a function of the density, not {given!r}")
    if not isinstance(given, Nonlinearity):
        names = further_parameters(given, components, len(shape))
        check_local(functools.partial(given, **dict.fromkeys(names, 0.5)), components, shape)
        function: Nonlinearity
        if names:
            function = VaryingFunction(given, components, names)
        else:
            function = DensityFunction(Separated(given), components)
        check_parameter_names(given, components)
        return function
    if given.components != components:
        raise ValueError(
            f"nonlinearity {given} is for {given.components} component(s), but psi0 has "
            f"{components}: couple N components with cubic(matrix) or a function of N densities"
        )
    return given
