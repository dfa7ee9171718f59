"""Values at other points, by one matrix per axis. The source is read a few planes at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .basis import Basis, Sine
from .checks import Array
from .grid import Grid


def inside(basis: Basis, x: Array, name: str) -> Array:
    """Return the coordinates, after checking that the interpolant has a meaning there."""
    slack = 1e-12 * basis.length
    if not np.all(np.isfinite(x)):
        raise ValueError(f"{name} has a coordinate that is not finite")
    if basis.name != "periodic" and np.any((x < basis.a - slack) | (x > basis.b + slack)):
        raise ValueError(f"{name} has points outside the bounds {basis.a, basis.b}")
    return x


def _matrix(basis: Basis, x: Array, vanishes: bool) -> Array:
    """Return the matrix from values at the basis's points to its interpolant at x."""
    on_grid = basis.functions(basis.points)
    matrix = basis.functions(x) @ (on_grid / (on_grid**2).sum(axis=0)).T
    if vanishes or not isinstance(basis, Sine):
        return matrix
    # Sines cannot follow a potential that is not zero at the walls. A cubic through the
    # outermost points carries that part, exactly so for a harmonic trap.
    ends = np.unique(np.clip([0, 1, basis.size - 2, basis.size - 1], 0, basis.size - 1))

    def cubic(at: Array) -> Array:
        known = basis.points[ends]
        factors = [[(at - b) / (a - b) for b in known if b != a] for a in known]
        return np.stack([np.prod([np.ones_like(at), *f], axis=0) for f in factors], axis=1)

    matrix[:, ends] += cubic(x) - matrix @ cubic(basis.points)
    return matrix


def apply_matrices(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix along each of the last axes."""
    for axis, matrix in enumerate(matrices, values.ndim - len(matrices)):
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


def regrid(
    read: Callable[[slice], Array], source: Grid, target: Grid, planes: range, vanishes: bool
) -> Array:
    """Return these planes of `target` from `read(planes)`, both as [component, plane, ...].

    `vanishes` says whether the function is zero at Dirichlet walls.
    """
    first, *others = (
        _matrix(basis, inside(basis, new.points, "the new grid"), vanishes)
        for basis, new in zip(source._bases, target._bases, strict=True)
    )
    first = first[planes.start : planes.stop]
    step = max(16, (1 << 20) * source.shape[0] // source.size)
    total: Any = 0
    for start in range(0, source.shape[0], step):
        run = slice(start, min(start + step, source.shape[0]))
        total += np.moveaxis(np.tensordot(first[:, run], read(run), (1, 1)), 0, 1)
    return apply_matrices(others, total)
