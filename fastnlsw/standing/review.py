"""Whether the grid and the box suit a standing wave, and the words for why there is none."""

import numpy as np

from ..aliases import Array
from ..domain.grid import bases_of
from ..errors import warn
from .newton import Ending, Newton
from .stationary import Stationary

#: The fraction of φ in the top eighth of an axis's modes that earns a warning.
_COARSE = 1e-3
#: The fraction there at which the wave counts as collapsed to the grid's spacing.
_GRID_SCALE = 3e-2
#: Whether a field is localised shows this fraction of an axis's length from its ends.
_MARGIN = 1 / 40
#: A wave that has more than this fraction of its peak at the ends feels the box.
_CLEAR = 1e-4
#: A bound wave decays at least this many times by a factor of e over the length of its box.
_DECAYS = 6

_CAUSES = {
    "zero": "collapses to zero",
    "grid": "collapses to the grid's spacing. If a narrow wave does exist, use more cells",
    "unbound": "spreads over the box, since nothing binds it. For a wave that fills the box, "
    "give a guess that does",
}


def cause_of(verdict: str, residual: float) -> str:
    """Return what the iteration did, if it has found no wave."""
    return _CAUSES.get(verdict, f"does not converge, and stalls at a residual of {residual:.0e}")


def faces(equation: Stationary, field: Array, axis: int, depth: int = 0) -> Array:
    """Return a field [component, point] on the two planes this many points from an axis's ends."""
    return field.reshape(len(field), *equation.grid.shape).take([depth, -1 - depth], 1 + axis)


def _peak(equation: Stationary) -> float:
    return float(max(abs(row).max() for row in equation.phi))


def localised_axes(equation: Stationary, fraction: float) -> list[int]:
    """Return the axes near whose ends φ has less than this fraction of its peak."""
    peak = _peak(equation)
    axes = []
    for axis, basis in enumerate(bases_of(equation.grid)):
        depth = int(abs(basis.points - (basis.a + _MARGIN * basis.length)).argmin())
        if abs(faces(equation, equation.phi, axis, depth)).max() < fraction * peak:
            axes.append(axis)
    return axes


def _squared_rates(equation: Stationary, axis: int) -> Array:
    """Return the square of the rate at which a bound wave decays at the ends of an axis."""
    level = faces(equation, equation.diagonal, axis) + equation.mean_remainder()
    return level / float(equation.box_factors[axis])


def _size_at_ends(equation: Stationary, axis: int) -> float:
    """Return |φ| at the ends of an axis, over its peak. That does not depend on the cell count.

    Near a Dirichlet wall, a tail that would decay like exp(−κx) is A·sinh(κ·distance), where κ² is
    W over the dispersion. A is then what any other wall would see.
    """
    sizes = abs(faces(equation, equation.phi, axis))
    basis = bases_of(equation.grid)[axis]
    if basis.name == "dirichlet":
        squared_rates = _squared_rates(equation, axis)
        rates = np.sqrt(np.maximum(squared_rates, (_DECAYS / basis.length) ** 2))
        with np.errstate(over="ignore"):
            sizes = sizes / np.sinh(rates * basis.spacing)
    return float(sizes.max()) / _peak(equation)


def judged(equation: Stationary, newton: Newton, ending: Ending, bound_axes: list[int]) -> str:
    """Return how an iteration has ended, for a wave that should be bound along these axes."""
    if ending not in ("found", "stalled") or not np.isfinite(newton.residual):
        return ending
    if equation.tail(newton.vectors.scratch) > _GRID_SCALE:
        return "grid"
    for axis in bound_axes:
        a, b = equation.grid.bounds[axis]
        if _squared_rates(equation, axis).min() < (_DECAYS / (b - a)) ** 2:
            return "unbound"
    return ending


def check_grid_and_box(equation: Stationary, newton: Newton, bound_axes: list[int]) -> None:
    """Warn if the grid is too coarse for the wave, or the box too small along one of these axes."""
    sizes = {axis: _size_at_ends(equation, axis) for axis in bound_axes}
    if (tail := equation.tail(newton.vectors.scratch)) > _COARSE:
        warn(
            f"the grid is too coarse for the standing wave: the top eighth of its spectrum "
            f"holds {tail:.1e} of it. Use more cells"
        )
    elif axes := [axis for axis, size in sizes.items() if size > _CLEAR]:
        warn(
            f"the standing wave would have {sizes[axes[0]]:.1e} of its peak at the ends of axis "
            f"{axes[0]}, and so feels the box: widen the bounds"
        )
    elif newton.is_short:
        warn(
            f"the standing wave has a residual of {newton.residual:.0e} only, as if the "
            "grid or the walls pulled on it: use more cells, or centre the guess in the box"
        )
