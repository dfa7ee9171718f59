"""Norms, errors and interpolation. Each acts on the spectral interpolant of the values.

Values have the grid's shape, after an optional component axis.
"""

from typing import Protocol, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Array, Communicator, ComplexArray, NormKind
from ..domain.grid import Grid, real_bases_of
from ..domain.regrid import apply_matrices, inside
from ..engine.settings import choose
from ..engine.space import Space
from ..equation.integrals import integrate_rows
from ..equation.linear import LinearOperator
from ..model.fields import Placed, Role, as_sampler
from ..support import checks
from .transform import Transform


class _HasPsi(Protocol):
    @property
    def grid(self) -> Grid: ...

    @property
    def psi(self) -> ComplexArray: ...


#: A solution, a stepper, or values with their grid.
Gridded: TypeAlias = _HasPsi | tuple[Grid, ArrayLike]


def _norm(grid: Grid, values: Array, kind: NormKind, comm: Communicator | None = None) -> float:
    space = Space(grid, grid, choose([grid], comm=comm))
    placed = Placed(values, None if comm is None else space.planes.start)
    sampler = as_sampler(Role("values"), placed, grid)
    read = sampler.reader(grid, space.planes, 0)
    if kind == "max":
        return float(max(space.map_slabs(lambda _, planes: abs(read(planes)).max())))
    work = space.work_array(sampler.components or 1)
    space.load(work, read)
    return integrate_rows(LinearOperator(space), lambda block: space.read(work, block)).norm(kind)


def norm(grid: Grid, values: ArrayLike, kind: NormKind = "l2") -> float:
    """Return a norm over all components.

    `kind` is "l2" for ‖u‖ = (∫|u|²)^½, "h1" for ‖u‖ + ‖∇u‖ as Bao and Cai measure it, or "max"
    for the greatest |u| at the grid's points.

    Example:
        >>> grid = nl.Grid((0, np.pi), 16)
        >>> u = np.sin(grid.coords[0])
        >>> print(f"{nl.norm(grid, u, 'l2') ** 2 / np.pi:.6f}")
        0.500000
    """
    checks.instance("grid", grid, Grid)
    return _norm(grid, np.asarray(values), checks.choice("kind", kind, get_args(NormKind)))


def difference_norm(grid: Grid, part: Array, comm: Communicator | None) -> float:
    """Return the H¹ norm of a field of which each rank has its part."""
    return _norm(grid, part, "h1", comm)


def error(a: Gridded, b: Gridded, kind: NormKind = "h1") -> float:
    """Return the `norm` of the difference of two solutions, on grids that differ at most in cells.

    Each is anything with `.grid` and `.psi`, or a pair (grid, values).

    Example:
        >>> grid = nl.Grid((0, np.pi), 16)
        >>> u = np.sin(grid.coords[0])
        >>> fine = nl.Grid((0, np.pi), 40)
        >>> print(f"{nl.error((grid, u), (fine, 1.1 * np.sin(fine.coords[0])), 'max'):.3f}")
        0.100
    """
    pairs = [each if isinstance(each, tuple) else (each.grid, each.psi) for each in (a, b)]
    first, second = (checks.instance("grid", grid, Grid) for grid, _ in pairs)
    if (first.bounds, first.boundary) != (second.bounds, second.boundary):
        raise ValueError(f"the bounds and boundaries must be the same, unlike {first} and {second}")
    both = Grid(first.bounds, np.maximum(first.cells, second.cells).tolist(), first.boundary)
    u, v = (resample(grid, values, both).reshape(-1, *both.shape) for grid, values in pairs)
    if len(u) != len(v):
        raise ValueError(f"the solutions have {len(u)} and {len(v)} components")
    return norm(both, u - v, kind)


def resample(grid: Grid, values: ArrayLike, onto: Grid) -> Array:
    """Return the interpolant at the points of another grid, within the bounds of the first.

    Example:
        >>> grid = nl.Grid((0, np.pi), 16)
        >>> u = np.sin(grid.coords[0])
        >>> window = nl.Grid((1, 2), 100)
        >>> np.allclose(nl.resample(grid, u, window), np.sin(window.coords[0]))
        True
    """
    if checks.instance("onto", onto, Grid).ndim != checks.instance("grid", grid, Grid).ndim:
        raise ValueError(f"onto has {onto.ndim} axes, but the grid has {grid.ndim}")
    if onto == grid and np.shape(values)[-grid.ndim :] == grid.shape:
        return np.array(values, complex)
    coefficients = Transform(grid).forward(values)
    pairs = list(zip(real_bases_of(grid), real_bases_of(onto), strict=True))
    same_box = (grid.bounds, grid.boundary) == (onto.bounds, onto.boundary)
    if not same_box or any(new.cells < old.cells for old, new in pairs):
        matrices = [old.functions(inside(old, new.points, "onto")) for old, new in pairs]
        return np.ascontiguousarray(apply_matrices(matrices, coefficients))
    padded = np.zeros(coefficients.shape[: -grid.ndim] + onto.shape, complex)
    padded[tuple(map(slice, coefficients.shape))] = coefficients
    for axis, (old, new) in enumerate(pairs, -grid.ndim):
        if old.paired < old.size < new.size:  # The Nyquist cosine is half of each of ±μ.
            modes = np.moveaxis(padded, axis, 0)
            modes[old.paired : old.paired + 2] = modes[old.paired] / 2
    return Transform(onto).backward(padded, out=padded)


def evaluate(grid: Grid, values: ArrayLike, *coords: ArrayLike) -> Array:
    """Return the interpolant at any points, given as one array of coordinates per axis.

    The arrays broadcast together, and the result has their shape after any component axis. Each
    point costs as much as reading the field, so `resample` is far faster for a whole grid.

    Example:
        >>> grid = nl.Grid((0, np.pi), 16)
        >>> u = np.sin(grid.coords[0])
        >>> print(f"{nl.evaluate(grid, u, np.pi / 6).real:.6f}")
        0.500000
    """
    if len(coords) != checks.instance("grid", grid, Grid).ndim:
        raise ValueError(f"coords must be {grid.ndim} arrays, one per axis, not {len(coords)}")
    coefficients = Transform(grid).forward(values)
    lead = coefficients.shape[: -grid.ndim]
    points = np.array(np.broadcast_arrays(*coords), float)
    flat = points.reshape(grid.ndim, -1)
    result = np.empty((*lead, flat.shape[1]), complex)
    step = max(1, (1 << 21) // max(grid.shape[-1], coefficients.size // grid.shape[-1]))
    for start in range(0, flat.shape[1], step):
        pairs = zip(real_bases_of(grid), flat[:, start : start + step], strict=True)
        *others, last = (basis.functions(inside(basis, x, "coords")).T for basis, x in pairs)
        partial = coefficients @ last
        for functions in reversed(others):
            partial = (partial * functions).sum(axis=-2)
        result[..., start : start + step] = partial
    return result.reshape(lead + points.shape[1:])
