"""Proof that a function is pointwise: that each value depends on its own point alone.

The function is called once, on stand-ins for its arrays. They put each elementwise operation on a
tape, and object to any other. A tape that meets no obstacle gives what the function gives on the
whole arrays, and can be played on any part of them.
"""

import copy
import functools
import operator
from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..aliases import Array

#: NumPy's elementwise functions that are no ufuncs, and which of their arguments run over points.
_ELEMENTWISE: dict[Any, tuple[int, ...]] = {
    np.where: (0, 1, 2),
    np.clip: (0, 1, 2),
    np.polyval: (1,),
    np.full_like: (0, 1),
    **dict.fromkeys([np.real, np.imag, np.angle, np.sinc, np.i0, np.interp, np.copy], (0,)),
    **dict.fromkeys([np.round, np.around, np.nan_to_num, np.zeros_like, np.ones_like], (0,)),
}
#: What Python asks of a value that it takes for a single number.
SCALAR_USES = ("__bool__", "__float__", "__int__", "__complex__", "__index__", "__round__")


class _Obstacle(BaseException):
    """Ends a trace. It is no `Exception`, so that the function's own handlers let it pass."""


class Step(NamedTuple):
    """A function of earlier steps' results, or without one an input or a fixed `value`."""

    function: Callable[..., Any] | None = None
    operands: tuple[int, ...] = ()
    value: Any = None
    #: The shape and the dtype of a function's result.
    shape: tuple[int, ...] = ()
    dtype: Any = None


class Tape:
    """What `function` does to arrays like `inputs`, which are the first steps.

    Attributes:
        obstacle: The first thing it did that is not known to be pointwise, or None.
        measured: Whether it asked for the size of an array.
        outputs: The steps that give its result, which `is_listed` if that is a list or a tuple.
    """

    def __init__(self, function: Callable[..., Any], inputs: Sequence[Array]) -> None:
        self.steps = [Step() for _ in inputs]
        self.obstacle: str | None = None
        self.measured = False
        self._inputs = len(inputs)
        self.outputs: list[int] = []
        stand_ins = [_StandIn(self, n, x.shape, _sample(x)) for n, x in enumerate(inputs)]
        try:
            with np.errstate(all="ignore"):
                result = function(*stand_ins)
                self.is_listed = isinstance(result, list | tuple)
                self.outputs = [
                    self.place(part) for part in (result if self.is_listed else [result])
                ]
        except (_Obstacle, Exception) as error:  # A true error will recur on true arrays.
            self.obstacle = self.obstacle or type(error).__name__

    @property
    def constants(self) -> list[Any]:
        """The numbers and arrays that the function brought in."""
        return [step.value for step in self.steps[self._inputs :] if step.function is None]

    @property
    def is_universal(self) -> bool:
        """Whether the tape also holds for other points than those it was made on."""
        return not (self.obstacle or self.measured or any(map(np.ndim, self.constants)))

    def object_to(self, what: str) -> NoReturn:
        """End the trace."""
        self.obstacle = self.obstacle or what
        raise _Obstacle

    def place(self, operand: Any) -> int:
        """Return the step that gives an operand, adding one for a constant."""
        if type(operand) is _StandIn and operand._tape is self:
            return operand._index
        if type(operand) is np.ndarray:
            operand = operand.copy()  # The function may go on to change it.
        elif not (operand is None or isinstance(operand, int | float | complex | np.generic)):
            self.object_to(type(operand).__name__)
        self.steps.append(Step(value=operand))
        return len(self.steps) - 1

    def record(self, function: Callable[..., Any], *operands: Any) -> "_StandIn":
        """Add an elementwise step, and return a stand-in for its result."""
        places = tuple(map(self.place, operands))
        shapes = [x._shape if type(x) is _StandIn else np.shape(x) for x in operands]
        try:
            shape = np.broadcast_shapes(*shapes)
            sample = function(*map(_sample, operands))
        except Exception as error:
            self.object_to(type(error).__name__)
        self.steps.append(Step(function, places, None, shape, sample.dtype))
        result = _StandIn(self, len(self.steps) - 1, shape, sample)
        for x in operands:
            if type(x) is _StandIn and np.may_share_memory(x._sample, sample):
                x._shared = result._shared = True
        return result

    def play(self, inputs: Sequence[Array], cut: Callable[[Any], Any] = lambda x: x) -> Any:
        """Return the function's result for these inputs. `cut` fits a constant to them."""
        parts = self.results(inputs, self.outputs, cut)
        return parts if self.is_listed else parts[0]

    def results(
        self,
        inputs: Sequence[Array],
        wanted: Sequence[int],
        cut: Callable[[Any], Any] = lambda x: x,
        skipped: Container[int] = (),
    ) -> list[Any]:
        """Return the results of the wanted steps, none of which may rest on a skipped one."""
        taken = [(n, s) for n, s in enumerate(self.steps) if n >= len(inputs) and n not in skipped]
        last_use = {place: n for n, step in taken for place in step.operands}
        results = dict(enumerate(inputs))
        with np.errstate(all="ignore"):
            for n, (function, operands, value, _, _) in taken:
                results[n] = function(*map(results.get, operands)) if function else cut(value)
                for place in set(operands).difference(wanted):
                    if last_use[place] == n:
                        del results[place]
        return [results[place] for place in wanted]

    def degree(self, fixed: int = 0) -> int | None:
        """Return a bound on the degree if the function is a polynomial, and else None.

        The last `fixed` inputs count as constants.
        """
        if not self.is_universal:
            return None
        degrees = [1.0] * (self._inputs - fixed) + [0.0] * fixed
        for function, operands, *_ in self.steps[self._inputs :]:
            given = [degrees[place] for place in operands]
            last = self.steps[operands[-1]].value if operands else None
            degrees.append(_degree(function, given, last))
        degree = max(degrees[place] for place in self.outputs)
        return int(degree) if np.isfinite(degree) else None


def _degree(function: Any, given: list[float], last: Any) -> float:
    """Return the degree of a step from those of its operands. `last` is the last one, if fixed."""
    if not any(given):
        return 0
    if function in (operator.add, operator.sub, operator.neg, np.add, np.subtract, np.negative):
        return max(given)
    if function in (operator.mul, np.multiply):
        return sum(given)
    if function is np.square:
        return 2 * given[0]
    if function in (operator.truediv, np.divide) and not given[1]:
        return given[0]
    if function in (operator.pow, np.power) and last in range(1, 32):
        return given[0] * abs(last)
    return np.inf


def _sample(operand: Any) -> Any:
    """Return one element in an array of as many axes, from which to learn a result's dtype."""
    if type(operand) is _StandIn:
        return operand._sample
    if type(operand) is np.ndarray:
        return np.resize(operand.flat[:1], (1,) * operand.ndim)
    return operand


def _with_fixed(function: Any, places: Sequence[int], others: Any, *operands: Any) -> Any:
    """Call a function with the operands at these places among its other arguments."""
    arguments = list(others[0])
    keywords = others[1]
    for place, operand in zip(places, operands, strict=True):
        arguments.insert(place, operand)
    return function(*arguments, **keywords)


def plain_function(step: Step) -> Any:
    """Return a step's function, without any wrapper that adds no argument."""
    function = step.function
    if isinstance(function, functools.partial) and not any(function.args[2]):
        return function.args[0]
    return function


def _assigned(old: Array, new: Array) -> Array:
    return new.astype(old.dtype, casting="same_kind", copy=False)


def _filled(old: Array, mask: Array, value: Any) -> Array:
    return np.where(mask, np.asarray(value).astype(old.dtype), old)


class _StandIn:
    """Passes for an array: the result of one step of a tape."""

    def __init__(self, tape: Tape, index: int, shape: tuple[int, ...], sample: Array) -> None:
        self._tape = tape
        self._index = index
        self._shape = shape
        self._sample = sample
        self._shared = False  # Whether it is a view, or has one, so that a change would spread.
        self.dtype = sample.dtype
        self.ndim = len(shape)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Make `isinstance` take the branch that it would take for an array."""
        return np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        self._tape.measured = True
        return self._shape

    size = property(lambda self: int(np.prod(self.shape)))
    real = property(np.real)
    imag = property(np.imag)

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name in ("conj", "conjugate", "copy", "astype", "round"):
            return lambda *a, **k: self._tape.record(operator.methodcaller(name, *a, **k), self)
        if name == "clip":
            return functools.partial(np.clip, self)
        if name.startswith("_") and not name.startswith("__"):
            # C code probes for such names, and Python 3.13 would print any other exception.
            self._tape.obstacle = self._tape.obstacle or name
            raise AttributeError(name)
        self._tape.object_to("__array__" if name.startswith("__array") else name)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords or ufunc.signature or ufunc.nout > 1:
            self._tape.object_to(ufunc.__name__)
        return self._tape.record(ufunc, *operands)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        if function in (np.shape, np.ndim, np.size) and len(arguments) == 1 and not keywords:
            return getattr(self, function.__name__)
        if function is np.stack and len(arguments) == 1 and keywords in ({}, {"axis": 0}):
            return self._stacked(arguments[0])
        places = _ELEMENTWISE.get(function)
        if not places or places[-1] >= len(arguments) or {"out", "shape", "copy"} & set(keywords):
            self._tape.object_to(function.__name__)
        others = [argument for n, argument in enumerate(arguments) if n not in places]
        step = functools.partial(_with_fixed, function, places, copy.deepcopy((others, keywords)))
        return self._tape.record(step, *(arguments[n] for n in places))

    def _stacked(self, parts: Sequence[Any]) -> "_StandIn":
        if any(type(part) is not _StandIn or part._shape != self._shape for part in parts):
            self._tape.object_to("stack")
        result = self._tape.record(lambda *parts: np.stack(parts), *parts)
        result._shape = (len(parts), *self._shape)
        result.ndim = self.ndim + 1
        return result

    def _become(self, new: "_StandIn") -> "_StandIn":
        if self._shared or new._shape != self._shape:
            self._tape.object_to("a change in place")
        self._index = new._index
        return self

    def __setitem__(self, mask: Any, value: Any) -> None:
        is_mask = type(mask) is _StandIn and mask.dtype == bool and mask._shape == self._shape
        if not is_mask or not np.isscalar(value):
            self._tape.object_to("__setitem__")
        self._become(self._tape.record(_filled, self, mask, value))


def _define_operators() -> None:
    def define(name: str, method: Callable[..., Any]) -> None:
        setattr(_StandIn, name, method)

    def arithmetic(name: str) -> None:
        op = getattr(operator, f"__{name}__")
        define(f"__{name}__", lambda a, b: a._tape.record(op, a, b))
        define(f"__r{name}__", lambda a, b: a._tape.record(op, b, a))
        define(f"__i{name}__", lambda a, b: a._become(a._tape.record(_assigned, a, op(a, b))))

    def plain(name: str) -> None:
        op = getattr(operator, f"__{name}__")
        define(f"__{name}__", lambda *operands: operands[0]._tape.record(op, *operands))

    def refused(name: str) -> None:
        define(name, lambda self, *_, **__: self._tape.object_to(name))

    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
        arithmetic(name)
    for name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert"):
        plain(name)
    for name in set(dir(np.ndarray)) - set(dir(_StandIn)) | {*SCALAR_USES, "__hash__"}:
        if name.startswith("__") and callable(getattr(np.ndarray, name, callable)):
            refused(name)


_define_operators()
