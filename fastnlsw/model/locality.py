"""Refusing an f that is no function of the local density, though it would run as one.

f is called on one number per component. A function that is written for the whole field, such as a
smoothed density, may take a number too, and then means something else.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Array
from ..errors import warn
from ..support.tracing import Tape

#: The shape of the fields on which f is tried, for as many axes as the grid has.
_PROBE_SHAPE = (14, 11, 7)
#: A change of f below this fraction may come from an iteration that stops for all points at once.
_TOLERANCE = 1e-6
#: The most axes that an array can have.
_MAX_AXES = 64
_REMEDY = "For a term that couples points, use long_range or extra_term"


def _results(function: Callable[..., Any], rho: Array) -> list[Array] | None:
    """Return f's result for each component, or None if it does not take these densities."""
    try:
        with np.errstate(all="ignore"):
            result = function(*rho.copy())
        parts = result if isinstance(result, tuple | list) else [result]
        return [np.array(part, complex) for part in parts]
    except Exception:
        return None


def _gathers_its_numbers(function: Callable[..., Any], rho: Array) -> bool:
    """Say whether f puts densities into a list that becomes an array, as np.sum([a, b]) does.

    Such an f is written for numbers. It adds an axis, which fails if the densities have them all.
    """
    padding = (1,) * (_MAX_AXES - rho.ndim + 1)
    try:
        with np.errstate(all="ignore"):
            function(*(field.reshape(field.shape + padding).copy() for field in rho))
    except Exception as error:
        return "dimension" in str(error) and str(_MAX_AXES) in str(error)
    return False


def _couples_points(function: Callable[..., Any], components: int, ndim: int) -> bool:
    """Say whether f, given whole fields, changes at some points when only the others do."""
    shape = _PROBE_SHAPE[:ndim]
    generator = np.random.default_rng(0)
    rho = generator.uniform(0.4, 0.6, (components, *shape))
    is_kept = generator.random(shape) < 0.5
    is_kept.flat[0] = True  # A function of numbers may take the first entry of an array.
    changed = np.where(is_kept, rho, generator.uniform(0.2, 0.9, rho.shape))
    lowest, highest = np.flatnonzero(~is_kept)[:2]
    changed.reshape(components, -1)[:, [lowest, highest]] = 0.2, 0.9

    first, again, second = (_results(function, each) for each in (rho, rho, changed))
    if first is None or again is None or second is None:
        return False
    if not all(map(np.array_equal, first, again)):  # It is random, or NaN at these densities.
        return False

    def differs(a: Array, b: Array) -> bool:
        if a.size == is_kept.size:
            a = a.reshape(shape)[is_kept]
            b = b.reshape(shape)[is_kept]
        elif a.size == components * is_kept.size:
            a = a.reshape(rho.shape)[:, is_kept]
            b = b.reshape(rho.shape)[:, is_kept]
        return a.shape != b.shape or bool(np.any(abs(a - b) > _TOLERANCE * abs(a).max(initial=0)))

    return any(map(differs, first, second)) and not _gathers_its_numbers(function, rho)


def _is_over_grid(constant: Any, shape: tuple[int, ...]) -> bool:
    """Say whether an array fits a field. Another may be a list of coefficients."""
    sizes = zip(np.shape(constant)[::-1], shape[::-1], strict=False)
    return np.size(constant) > 1 and all(own in (1, size) for own, size in sizes)


def check_local(function: Callable[..., Any], components: int, shape: tuple[int, ...]) -> None:
    """Raise ValueError if f, on a grid of this shape, depends on more than a point's densities."""
    tape = Tape(function, [np.broadcast_to(0.5, shape)] * components)
    if tape.is_universal:  # That proves it to be local.
        return
    if any(_is_over_grid(constant, shape) for constant in tape.constants):
        raise ValueError(
            "nonlinearity combines a density with an array over the grid, but is called for one "
            "point at a time. To let it depend on the point, give it the parameters x, y or z, as "
            "in lambda rho, x: np.interp(x, points, values) * rho"
        )
    if _couples_points(function, components, len(shape)):
        raise ValueError(
            "nonlinearity is no function of the local density: its value at a point changes with "
            f"the density at others, but it is called for one point at a time. {_REMEDY}"
        )


def check_parameter_names(function: Callable[..., Any], components: int) -> None:
    """Warn if a parameter that gets a density is named as if it got ψ."""
    try:
        names = list(inspect.signature(function).parameters)[:components]
    except ValueError:  # It has no signature to inspect.
        return
    for name in names:
        if re.fullmatch(r"(?i)(psi|ψ)(\d+|_\d+|_[a-z])?", name):
            warn(
                f"nonlinearity has a parameter named {name}, but gets the density rho = |psi|² "
                "there, and its result multiplies psi. So the cubic equation is lambda rho: -rho. "
                "If the density is meant, call it rho"
            )
            return
