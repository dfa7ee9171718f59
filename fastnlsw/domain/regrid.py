"""Values at other points, by one matrix per axis. The source is read a few planes at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from .basis import Basis, Sine
from .grid import Grid, real_bases_of

#: The points through which a local interpolant goes.
LOCAL_POINTS = 16


class Continuation(NamedTuple):
    """How the field `name` behaves at the edge of its box."""

    name: str
    #: Whether it is zero at Dirichlet walls.
    vanishes: bool
    #: The fraction of its peak that its two outermost layers may have, if it is to be padded.
    edge: float
    #: Whether it repeats along periodic axes instead.
    repeats: bool
    #: Whether it goes to fewer cells by polynomials, which leave a trap's kink at the edge alone.
    is_local: bool = False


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


def _local_matrix(basis: Basis, x: Array) -> Array:
    """Return the same for the polynomial through the points that are nearest to each x."""
    count = min(LOCAL_POINTS, basis.size)
    position = (x - basis.points[0]) / basis.spacing
    first = np.clip(np.floor(position).astype(int) - (count // 2 - 1), 0, basis.size - count)
    matrix = np.zeros((len(x), basis.size))
    for j in range(count):
        factors = [(position - first - k) / (j - k) for k in range(count) if k != j]
        matrix[np.arange(len(x)), first + j] = np.prod(factors, axis=0)
    return matrix


def _axis_matrix(old: Basis, new: Basis, rules: Continuation) -> Array:
    if rules.is_local and new.cells <= old.cells:
        return _local_matrix(old, new.points)
    return _matrix(old, new.points, rules.vanishes)


def apply_matrices(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix along each of the last axes."""
    for axis, matrix in enumerate(matrices, values.ndim - len(matrices)):
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


def _beyond(old: Basis, new: Basis, repeats: bool) -> tuple[Array, Array]:
    """Return which of the new points lie below the old interval, and which above it.

    A period has no outside if it repeats, or if the new interval is no longer and merely shifted.
    """
    slack = 1e-12 * old.length
    wraps = old.name == "periodic" and (repeats or new.length <= old.length + slack)
    below = new.points < old.a - slack
    above = new.points > old.b + slack
    return below & (not wraps), above & (not wraps)


def regrid(
    read: Callable[[slice], Array],
    source: Grid,
    target: Grid,
    planes: range,
    rules: Continuation,
) -> Array:
    """Return these planes of `target` from `read(planes)`, both as [component, plane, ...].

    Beyond the source's box the field is zero, and so it must vanish at that edge.
    """
    pairs = list(zip(real_bases_of(source), real_bases_of(target), strict=True))
    outside = [_beyond(old, new, rules.repeats) for old, new in pairs]
    first, *others = (
        _axis_matrix(old, new, rules) * ~(below | above)[:, None]
        for (old, new), (below, above) in zip(pairs, outside, strict=True)
    )
    first = first[planes.start : planes.stop]
    step = max(16, (1 << 20) * source.shape[0] // source.size)
    total: Any = 0
    padded = np.any([[side.any() for side in sides] for sides in outside])
    profiles = [np.zeros(size) for size in source.shape]  # max |u| at each index of each axis.
    for start in range(0, source.shape[0], step):
        run = slice(start, min(start + step, source.shape[0]))
        values = read(run)
        total += np.moveaxis(np.tensordot(first[:, run], values, (1, 1)), 0, 1)
        for axis, profile in enumerate(profiles if padded else ()):
            part = profile if axis else profile[run]
            found = abs(np.moveaxis(values, 1 + axis, 0)).reshape(len(part), -1).max(axis=1)
            np.maximum(part, found, out=part)
    for axis, (profile, (below, above)) in enumerate(zip(profiles, outside, strict=True)):
        layers = [*(profile[:2] if below.any() else ()), *(profile[-2:] if above.any() else ())]
        edge = max(layers, default=0)
        if edge > rules.edge * profile.max():
            raise ValueError(
                f"{rules.name} cannot be continued beyond its bounds {source.bounds[axis]} along "
                f"axis {axis}: it has {edge / profile.max():.1e} of its peak at that edge, and "
                "only a field that vanishes there can be padded with zeros"
                + (
                    ". Add repeat = true to repeat it"
                    if source.boundary[axis] == "periodic"
                    else ""
                )
            )
    return apply_matrices(others, total)
