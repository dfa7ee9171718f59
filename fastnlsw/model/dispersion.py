"""The linear part D(k) as a user gives it: the factors of Δ, or any function of the wavenumbers."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ..aliases import DispersionLike, IndexArray, RealArray
from ..domain.grid import Grid, per_axis
from ..support import checks
from .symbol import Symbol, first_pencils


def _is_list(given: object) -> bool:
    return isinstance(given, list | tuple) or np.ndim(given) > 0  # type: ignore[arg-type]


def _checked_factors(given: Any, ndim: int) -> tuple[float, ...]:
    try:
        listed = per_axis("dispersion", given, ndim)
    except ValueError as error:
        error.args = (f"{error}. For one per component, nest them, as in [[0.5], [0.125]]",)
        raise
    return tuple(checks.real("dispersion", d) for d in listed)


def _quadratic(factors: Sequence[float]) -> Callable[..., RealArray]:
    return lambda *k: np.asarray(sum(d * each**2 for d, each in zip(factors, k, strict=True)))


def _is_nested(given: Any) -> bool:
    return _is_list(given) and any(_is_list(entry) or callable(entry) for entry in given)


def components_in(given: Any, grid: Grid) -> int:
    """Return for how many components a user has given D."""
    if callable(given):
        return len(Symbol("dispersion", given, grid.ndim).on_pencils(grid, first_pencils(grid)))
    return len(given) if _is_nested(given) else 1


class Dispersion:
    """D(k) for a problem with this many components and this ε².

    Attributes:
        given: The argument once it is checked, with a tuple of one number per axis for any numbers.
        factors: The dₖ of D = Σ dₖkₖ² as [row, axis], or None if D is a function.
        rows: 1 if the components share D, and otherwise their number.
    """

    def __init__(self, given: DispersionLike, grid: Grid, components: int, eps2: float) -> None:
        self._eps2 = eps2
        self._direction = 1
        is_nested = _is_nested(given)
        entries: list[Any] = list(given) if is_nested else [given]  # type: ignore[arg-type]
        for n, entry in enumerate(entries):
            if is_nested and _is_list(entry) and len(entry) == 1:
                entry = entry[0]
            entries[n] = entry if callable(entry) else _checked_factors(entry, grid.ndim)
        self.given: Any = tuple(entries) if is_nested else entries[0]
        if is_nested:
            self._check_count(len(entries), components)

        self.factors: RealArray | None = None
        if not any(map(callable, entries)):
            entries = entries if len(set(entries)) > 1 else entries[:1]
            self.factors = np.array(entries)
        functions = [entry if callable(entry) else _quadratic(entry) for entry in entries]
        self._symbols = [Symbol("dispersion", function, grid.ndim) for function in functions]
        self.rows = len(entries)
        if self.factors is None:
            self.rows = len(self.on_pencils(grid, first_pencils(grid)))
            if self.rows > 1:
                self._check_count(self.rows, components)
        elif self.factors.min() < 0:
            greatest_k2 = (np.pi / np.array(grid.spacing)) ** 2
            self._check_well_posed(float((np.minimum(self.factors, 0) @ greatest_k2).min()))

    @staticmethod
    def _check_count(count: int, components: int) -> None:
        if count != components:
            raise ValueError(
                f"dispersion is given for {count} components, but psi0 has {components}"
            )

    def _check_well_posed(self, least: float) -> None:
        """A mode has the frequencies (1 ± r)/2ε² with r² = 1 + 4ε²D. They must be real."""
        if 1 + 4 * self._eps2 * least <= 0:
            raise ValueError(
                f"dispersion falls to {least:.3g} on this grid, which makes 1 + 4·eps²·D negative "
                "or zero. Such waves grow, so the equation is ill posed: that needs eps below "
                f"{0.5 / math.sqrt(-least):.3g}, or fewer cells"
            )

    @property
    def shared_factors(self) -> tuple[float, ...] | None:
        """The dₖ of each axis, if D is Σ dₖkₖ² for all components."""
        if self.factors is None or self.rows > 1:
            return None
        return tuple(self.factors[0].tolist())

    @property
    def is_elliptic(self) -> bool:
        """Whether D is Σ dₖkₖ² with every dₖ > 0, as −Δ is."""
        return self.factors is not None and bool(self.factors.min() > 0)

    def mirrored(self) -> Self:
        """Return D(−k), which acts on the complex conjugate."""
        other = copy.copy(self)
        other._direction = -self._direction
        return other

    def on_pencils(self, grid: Grid, numbers: Sequence[IndexArray]) -> RealArray:
        """Return D as `Symbol.on_pencils` does, once it is known to be real and well posed."""
        parts = [symbol.on_pencils(grid, numbers, self._direction) for symbol in self._symbols]
        values: RealArray = np.concatenate(parts)
        if np.iscomplexobj(values):
            raise ValueError(
                "dispersion must be real. For a loss, use an absorber or a complex potential, and "
                "for one that depends on k, an extra_term"
            )
        self._check_well_posed(values.min(initial=0))
        return values

    def box_factors(self, grid: Grid) -> RealArray:
        """Return a dₖ > 0 per axis such that Σ dₖkₖ² varies like D among the longest waves.

        It is the secant from half a wave along the axis to a whole one, or 1 where D is flat.
        """
        if self.factors is not None:
            factors = abs(self.factors).min(axis=0)
        else:
            half_waves = np.pi / np.ptp(grid.bounds, axis=1)
            # Row 0 has half a wave along every axis, and row 1 + k a whole one along axis k.
            points = half_waves * (1 + np.eye(grid.ndim + 1, grid.ndim, -1))
            values = np.concatenate([symbol(list(points.T)) for symbol in self._symbols])
            factors = abs(values[:, 1:] - values[:, :1]).min(axis=0) / (3 * half_waves**2)
        return np.where(factors > 0, factors, 1.0)
