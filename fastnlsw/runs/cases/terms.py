"""The entries of [equation] that are neither numbers nor fields, as `Problem` takes them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...aliases import Array, ComplexArray
from ...domain.basis import Basis
from ...domain.grid import Grid, bases_of
from ...model import kernels
from ...support import checks
from . import formula
from .constants import Constants


def _wavenumber_names(constants: Constants, ndim: int) -> list[str]:
    """A constant of the same name hides one, as it did before these had a meaning."""
    return constants.unknown([*(f"k{axis}" for axis in "xyz"[:ndim]), "k"])


def has_wavenumbers(given: Any, constants: Constants, ndim: int) -> bool:
    """Say whether an entry mentions a wavenumber."""
    return bool(formula.names_in(str(given)) & set(_wavenumber_names(constants, ndim)))


def symbol(given: Any, constants: Constants, ndim: int) -> Callable[..., Any]:
    """Return the function of one formula in kx, ky, kz and k = |k|, or of a list of them."""
    names = _wavenumber_names(constants, ndim)
    function = constants.formula(given if isinstance(given, list) else [given], names)

    def of_wavenumbers(*k: Array) -> Any:
        values = {f"k{axis}": each for axis, each in zip("xyz", k, strict=False)}
        values["k"] = np.sqrt(sum(each**2 for each in k))
        return function(*(values[name] for name in names))

    return of_wavenumbers


def long_range(given: Any, constants: Constants, ndim: int) -> kernels.LongRangeLike:
    """Return the kernel of a formula, or of a table such as { poisson = 1, isolated = true }."""
    if not isinstance(given, dict):
        return symbol(given, constants, ndim)
    entries = ("poisson", "isolated") if "poisson" in given else ("dipolar", "axis", "isolated")
    for name in given:
        checks.exact_choice(
            "entry", name, entries if entries[0] in given else ("poisson", *entries)
        )
    if entries[0] not in given:
        raise ValueError("a table here needs either poisson = g or dipolar = g")
    options = {name: constants.numbers(given[name]) for name in entries[1:] if name in given}
    make = kernels.poisson if "poisson" in given else kernels.dipolar
    return make(constants.numbers(given[entries[0]]), **options)


def _derivative(grid: Grid, basis: Basis, axis: int, values: Any) -> Array:
    return basis.derivative(np.broadcast_to(values, grid.shape), axis)


def extra_term(
    given: Any, constants: Constants, grid: Grid
) -> Callable[[ComplexArray, float], Any]:
    """Return the X of a formula in psi, rho, the coordinates and t, or of one per component.

    dx, dy and dz take the derivative in the grid's basis.
    """
    texts = given if isinstance(given, list) else [given]
    suffixes = [str(k + 1) for k in range(len(texts))] if len(texts) > 1 else [""]
    names = [field + suffix for field in ("psi", "rho") for suffix in suffixes]
    axes = "xyz"[: grid.ndim]
    operators = {
        f"d{axes[axis]}": functools.partial(_derivative, grid, basis, axis)
        for axis, basis in enumerate(bases_of(grid))
    }
    function = constants.formula(texts, [*names, *axes, "t"], optional=(), operators=operators)

    def force(psi: ComplexArray, t: float) -> ComplexArray:
        fields = psi.reshape(-1, *grid.shape)
        if len(fields) != len(texts):
            raise ValueError(f"extra_term needs a formula for each of {len(fields)} component(s)")
        result = function(*fields, *np.abs(fields) ** 2, *grid.coords, t)
        parts = result if len(texts) > 1 else [result]
        return np.reshape([np.broadcast_to(part, grid.shape) for part in parts], psi.shape)

    return force
