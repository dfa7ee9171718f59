"""The kernels of a long-range term, whose Φ̂ is K(k) times the modes of the total density."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..aliases import Array, IndexArray, RealArray
from ..domain.grid import Grid, bases_of
from ..support import checks
from .symbol import Symbol, are_equal


class GreenTerm(NamedTuple):
    """The term coefficient·Π kₐ^powers[a]·Ĝ(k), where Ĝ = 1/|k|² is the Green's function of −Δ."""

    coefficient: float
    powers: tuple[int, ...]


class LongRangeKernel(ABC):
    """K(k). If it is `isolated`, the density lies in free space, and has no images."""

    isolated = False
    #: Whether the kernel has one sign in space, so that no Φ cancels.
    has_one_sign = False

    @abstractmethod
    def on_pencils(self, grid: Grid, numbers: Sequence[IndexArray]) -> Array:
        """Return K for the grid's own modes, as `Symbol.on_pencils` does."""


#: What a user may give as `long_range`.
LongRangeLike: TypeAlias = LongRangeKernel | Callable[..., Any]


class GreenKernel(LongRangeKernel):
    """K = constant + a sum of `GreenTerm`s, and 0 at k = 0."""

    def __init__(self, text: str, constant: float, isolated: bool) -> None:
        self._text = text
        self.constant = constant
        self.isolated = checks.instance("isolated", isolated, bool)

    @abstractmethod
    def terms(self, ndim: int) -> list[GreenTerm]:
        """Return the terms for a grid with this many axes."""

    def on_pencils(self, grid: Grid, numbers: Sequence[IndexArray]) -> Array:
        terms = self.terms(grid.ndim)

        def kernel(*k: RealArray) -> RealArray:
            k2 = sum(each**2 for each in k)
            numerator = sum(
                term.coefficient * math.prod(map(pow, k, term.powers)) for term in terms
            )
            return np.where(k2 > 0, self.constant + numerator / k2, 0.0)

        try:
            return Symbol("long_range", kernel, grid.ndim).on_pencils(grid, numbers)
        except ValueError as error:
            error.args = (f"{error}, or give the kernel isolated=True",)
            raise

    def __repr__(self) -> str:
        return f"{self._text}{', isolated=True' if self.isolated else ''})"


class _Poisson(GreenKernel):
    has_one_sign = True

    def __init__(self, g: float, isolated: bool) -> None:
        super().__init__(f"poisson({g}", 0.0, isolated)
        self._g = g

    def terms(self, ndim: int) -> list[GreenTerm]:
        return [GreenTerm(self._g, (0,) * ndim)]


class _Dipolar(GreenKernel):
    def __init__(self, g: float, axis: tuple[float, ...], isolated: bool) -> None:
        super().__init__(f"dipolar({g}, axis={axis}", -g, isolated)
        self._g = g
        self._direction = np.array(axis) / math.hypot(*axis)

    def terms(self, ndim: int) -> list[GreenTerm]:
        """Expand 3g(k·n)²."""
        n = self._direction
        terms = []
        for a in range(ndim):
            for b in range(a + 1):
                coefficient = 3 * self._g * n[a] * n[b] * (1 if a == b else 2)
                powers = tuple((axis == a) + (axis == b) for axis in range(ndim))
                terms.append(GreenTerm(float(coefficient), powers))
        return [term for term in terms if term.coefficient]


class FunctionKernel(LongRangeKernel):
    """A user's K(k). It may be complex, as that of a delayed response is, as long as Φ is real."""

    def __init__(self, function: Callable[..., Any], ndim: int) -> None:
        self._symbol = Symbol("long_range", function, ndim)

    def on_pencils(self, grid: Grid, numbers: Sequence[IndexArray]) -> Array:
        values = self._symbol.on_pencils(grid, numbers)
        if len(values) > 1:
            raise ValueError("long_range must return one value, since it acts on the total density")
        is_periodic = any(basis.name == "periodic" for basis in bases_of(grid))
        opposite = self._symbol.on_pencils(grid, numbers, -1) if is_periodic else values
        if not are_equal(values, opposite.conj()):
            raise ValueError(
                "long_range must give a real potential, which needs K(-k) to be the conjugate of "
                "K(k). A real K must be even"
            )
        return values


def poisson(g: float, isolated: bool = False) -> LongRangeKernel:
    """The `long_range` term Φψ with −ΔΦ = gρ for the total density ρ, which attracts if g > 0.

    Φ has the grid's own walls, and the mean of ρ is removed if none of them is Dirichlet.

    Args:
        g: The strength.
        isolated: Whether the density lies in free space instead. Then Φ is the convolution of gρ
            with 1/4πr in 3D, with −log(r)/2π in 2D, and with −r/2 in 1D.

    Example:
        >>> grid, gravity = nl.Grid([(-6, 6)] * 3, 32), nl.poisson(4 * np.pi, isolated=True)
        >>> cloud = np.exp(-sum(x**2 for x in grid.coords) / 2) / np.pi**0.75
        >>> state = nl.Stepper(nl.Problem(grid, eps=0, psi0=cloud, long_range=gravity)).state()
        >>> print(f"{state.energy_parts()['long_range']:.6f} {-1 / np.sqrt(2 * np.pi):.6f}")
        -0.398942 -0.398942
    """
    return _Poisson(checks.real("g", g), isolated)


def dipolar(g: float, axis: Sequence[float] = (0, 0, 1), isolated: bool = False) -> LongRangeKernel:
    """The `long_range` term Φψ with Φ̂ = g·(3(k·n)²/|k|² − 1)·ρ̂, and 0 at k = 0.

    Φ has the sign of f. So real dipoles, which repel each other side by side, have g < 0.

    Args:
        g: The strength.
        axis: The direction n of the dipoles, as three numbers of any length. In 1D and 2D the
            density is uniform along the missing axes.
        isolated: Whether the density lies in free space. Otherwise Φ has the grid's own walls,
            and dipoles can be tilted only within periodic axes.

    Example:
        >>> grid, dipoles = nl.Grid([(-6, 6)] * 3, 48), nl.dipolar(-1, isolated=True)
        >>> cigar = lambda x, y, z: np.exp(-2 * x**2 - 2 * y**2 - z**2 / 2)
        >>> state = nl.Stepper(nl.Problem(grid, eps=0, psi0=cigar, long_range=dipoles)).state()
        >>> state.energy_parts()["long_range"] < 0  # Head to tail, they attract.
        True
    """
    if np.shape(axis) != (3,):
        raise ValueError(f"axis must be a direction of three numbers, not {axis!r}")
    direction = tuple(checks.real("axis", each) for each in axis)
    if not any(direction):
        raise ValueError("axis must be a direction, and so cannot be zero")
    return _Dipolar(checks.real("g", g), direction, isolated)
