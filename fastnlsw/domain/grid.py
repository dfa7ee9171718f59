"""The grid: one basis per axis."""

import functools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..aliases import Boundary, RealArray
from ..support import checks
from .basis import BASES, Basis


class Grid:
    """An interval, rectangle or box, with spacing h = (b − a)/cells along each axis.

    Args:
        bounds: One pair (a, b) per axis. A single pair is an interval.
        cells: The number of cells along each axis, or one number for all.
        boundary: One name for all axes, or one per axis.

            - "dirichlet": ψ = 0 at the walls. The points are a + h, …, b − h.
            - "neumann": ∂ψ/∂n = 0 at the walls. The points are a + h/2, …, b − h/2.
            - "periodic": the points are a, …, b − h.

    Example:
        >>> grid = nl.Grid([(0, 4), (-1, 1)], [8, 10], ["dirichlet", "periodic"])
        >>> grid.shape, grid.spacing
        ((7, 10), (0.5, 0.2))
    """

    def __init__(
        self,
        bounds: Sequence[float] | Sequence[Sequence[float]],
        cells: int | Sequence[int],
        boundary: Boundary | Sequence[Boundary] = "dirichlet",
    ) -> None:
        pairs = _pairs(bounds)
        counts = per_axis("cells", cells, len(pairs))
        names = per_axis("boundary", boundary, len(pairs))
        self._bases: tuple[Basis, ...] = tuple(
            _basis_type(name)(a, b, checks.whole("cells", count, 2))
            for (a, b), count, name in zip(pairs, counts, names, strict=True)
        )

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """(a, b) for each axis."""
        return tuple((basis.a, basis.b) for basis in self._bases)

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(basis.cells for basis in self._bases)

    @property
    def boundary(self) -> tuple[Boundary, ...]:
        """The boundary type of each axis."""
        return tuple(basis.name for basis in self._bases)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._bases)

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field. It is cells − 1 along a Dirichlet axis, and otherwise cells."""
        return tuple(basis.size for basis in self._bases)

    @functools.cached_property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    @functools.cached_property
    def spacing(self) -> tuple[float, ...]:
        """h for each axis."""
        return tuple(basis.spacing for basis in self._bases)

    @property
    def coords(self) -> tuple[RealArray, ...]:
        """The points as an open `ij` mesh of arrays that broadcast to `shape`."""
        return np.ix_(*(basis.points for basis in self._bases))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._bases == other._bases

    def __hash__(self) -> int:
        return hash(self._bases)

    def __repr__(self) -> str:
        boundary = self.boundary[0] if len(set(self.boundary)) == 1 else list(self.boundary)
        return f"Grid(bounds={list(self.bounds)}, cells={list(self.cells)}, boundary={boundary!r})"


def bases_of(grid: Grid) -> tuple[Basis, ...]:
    """Return the basis of each axis. They are the package's own, and so no attribute of a grid."""
    return grid._bases


def with_cells(grid: Grid, cells: Sequence[int]) -> Grid:
    """Return the same box with other cell counts."""
    return grid if tuple(cells) == grid.cells else Grid(grid.bounds, cells, grid.boundary)


def real_bases_of(grid: Grid) -> tuple[Basis, ...]:
    """Return the real form of each basis, in which a real field has real coefficients."""
    return tuple(basis.real_form for basis in grid._bases)


def _basis_type(name: object) -> type[Basis]:
    if isinstance(name, str) and re.match(r"(?i)\s*(absorb|open|pml|transparent|outflow)", name):
        raise ValueError(
            f"boundary {name!r} is no type of wall here: keep the default, and give the problem "
            "absorber=, the width of a layer that absorbs outgoing waves"
        )
    return BASES[checks.choice("boundary", name, BASES)]


def _pairs(bounds: Any) -> list[tuple[float, float]]:
    try:
        listed = [bounds] if np.ndim(bounds) == 1 else list(bounds)
        listed = [(a, b) for a, b in listed]
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be one pair (a, b) per axis, not {bounds!r}") from None
    if not 1 <= len(listed) <= 3:
        raise ValueError(f"bounds must describe 1, 2 or 3 axes, not {len(listed)}")
    pairs = [(checks.real("bounds", a), checks.real("bounds", b)) for a, b in listed]
    for axis, (a, b) in enumerate(pairs):
        if a >= b:
            raise ValueError(f"bounds of axis {axis} are reversed or empty: need a < b in {a, b}")
    return pairs


def per_axis(name: str, value: Any, ndim: int) -> list[Any]:
    """Return one entry per axis, from as many or from one for all."""
    if not isinstance(value, list | tuple | range) and np.ndim(value) == 0:
        return [value] * ndim
    if len(value) != ndim:
        raise ValueError(f"{name} has {len(value)} entries, but bounds has {ndim} axes")
    return list(value)
