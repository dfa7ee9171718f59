"""How to call a field function: whether it takes t, and where. Its parameters must settle that."""

import contextlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import Parameter
from typing import Any

import numpy as np

from ..errors import warn

_TIME_NAMES = ("t", "time")
#: A `*name` like these is meant for the coordinates alone.
_COORDINATE_NAMES = ("coords", "coordinates", "x", "xs", "xy", "xyz", "r")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


@dataclass(frozen=True)
class Call:
    """A function of the coordinates. `time` is t's place among them, its keyword, or None."""

    function: Callable[..., Any]
    time: int | str | None = None

    def __call__(self, coords: Sequence[Any], t: float) -> Any:
        if isinstance(self.time, str):
            return self.function(*coords, **{self.time: t})
        if self.time is None:
            return self.function(*coords)
        return self.function(*coords[: self.time], t, *coords[self.time :])


def _signature(function: Any) -> inspect.Signature | None:
    if isinstance(function, np.vectorize):
        return _signature(function.pyfunc)
    if isinstance(getattr(function, "nin", None), int):  # A ufunc's further argument is its output.
        names = (f"x{n}" for n in range(function.nin))
        return inspect.Signature([Parameter(name, Parameter.POSITIONAL_ONLY) for name in names])
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def _binds(signature: inspect.Signature, ndim: int, time: int | str | None) -> bool:
    try:
        Call(signature.bind, time)(range(ndim), 0.0)
    except TypeError:
        return False
    return True


def _named_time(parameters: list[Parameter], ndim: int) -> int | str | None:
    for place, parameter in enumerate(parameters):
        if parameter.name in _TIME_NAMES:
            return place if parameter.kind in _POSITIONAL and place <= ndim else parameter.name
    return None


def _ambiguity(parameters: list[Parameter], axes: str, time: int | str | None) -> str | None:
    """Return why a parameter that this call fills does not seem meant for what it would get."""
    listed = [parameter for parameter in parameters if parameter.kind in _POSITIONAL]
    if isinstance(time, int) and time < len(listed):
        taker = listed.pop(time).name
        if taker in ("x", "y", "z"):
            return f"its {taker} would get the time"
    for parameter, axis in zip(listed, axes, strict=False):
        optional = parameter.default is not Parameter.empty and listed[0].default is Parameter.empty
        if optional and not parameter.name.lower().startswith(axis):
            return f"its {parameter.name} would get the coordinate {axis} in place of its default"
    return None


def _unwrapped_time(name: str, function: Any, point: Sequence[Any], t: float) -> int | None:
    """Find out whether a wrapper that hides its parameters takes t, by calling it both ways."""
    accepted = []
    for time in (None, len(point)):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            try:
                Call(function, time)(point, t)
            except TypeError as error:
                if "argument" in str(error) and ("missing" in str(error) or "given" in str(error)):
                    continue
        accepted.append(time)
    if len(accepted) != 1:
        raise TypeError(
            f"{name} takes (*args, **kwargs), so there is no telling whether it wants t: name its "
            "parameters, or give its decorator functools.wraps"
        )
    return accepted[0]


def convention(name: str, function: Any, point: Sequence[Any], t: float | None) -> Call:
    """Return how to call a function at points like this one. t is None if it can have no time."""
    signature = _signature(function)
    axes = "xyz"[: len(point)]
    if signature is None:
        return Call(function)
    parameters = list(signature.parameters.values())
    ndim = len(point)
    kinds = [parameter.kind for parameter in parameters]
    time = None if t is None else _named_time(parameters, ndim)
    if t is not None and time is None:
        if kinds == [Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD]:
            return Call(function, _unwrapped_time(name, function, point, t))
        if kinds[:1] == [Parameter.VAR_POSITIONAL] and parameters[0].name in _COORDINATE_NAMES:
            warn(f"{name} gets t as the last of *{parameters[0].name}: put a parameter t after it")
        if kinds[:1] == [Parameter.VAR_POSITIONAL] or not _binds(signature, ndim, None):
            time = ndim
    wanted = (
        f"({', '.join(axes)})" if t is None else f"({', '.join(axes)}) or ({', '.join(axes)}, t)"
    )
    refusal = f"{name} must be a function of {wanted}, but it takes {signature}"
    if not _binds(signature, ndim, time):
        raise TypeError(refusal)
    if ambiguity := _ambiguity(parameters, axes, time):
        raise TypeError(f"{refusal}, and {ambiguity}")
    return Call(function, time)
