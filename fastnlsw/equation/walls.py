"""How far the initial data is from vanishing at Dirichlet walls, or from joining up at seams."""

import contextlib
from collections.abc import Mapping
from typing import cast

import numpy as np

from ..aliases import Array
from ..domain.grid import bases_of
from ..engine.space import Space
from ..model.fields import Reader
from ..model.problem import TERM_TYPES, Problem, term_arguments
from ..terms.term import Term

#: The points next to a wall that the extrapolation uses.
_DEPTH = 7


def _at_wall(inward: Array) -> float:
    """Extrapolate from the points next to a wall, given along axis 0. A poor fit gives zero.

    A polynomial suits data that is large there, and a Gaussian suits a steep tail. A sine mode
    fits neither well enough to be believed, unless the fit finds that it vanishes.
    """
    # The polynomial of degree 5 through six points, whose error is about their fifth difference.
    a, b, c, d, e, f, _ = inward
    polynomial = abs(6 * a - 15 * b + 20 * c - 15 * d + 6 * e - f)
    polynomial_fits = polynomial > 3 * abs(np.diff(inward, 5, axis=0)).max(axis=0)
    # The parabola through the logarithms at three points, whose error is their third difference.
    logs = np.log(abs(inward[:5]))
    gaussian = np.exp(3 * logs[0] - 3 * logs[1] + logs[2])
    gaussian_fits = abs(np.diff(logs, 3, axis=0)).max(axis=0) < 0.02
    by_polynomial = polynomial.max(where=polynomial_fits, initial=0)
    by_gaussian = gaussian.max(where=gaussian_fits, initial=0)
    return float(max(by_polynomial, by_gaussian))


def _at_seam(first: Array, last: Array) -> float:
    """Return the jump between the two ends of a period, each given inward along axis 0.

    Each side's polynomial is extended across the seam. A jump makes them miss in opposite ways,
    where a kink makes them miss alike. Data that is too rough to tell gives zero.
    """
    misses = [
        np.diff(np.concatenate([other[:1], own[:6]]), 6, axis=0)
        for own, other in ((first, last), (last, first))
    ]
    jump = abs(misses[0] - misses[1]).max() / 2
    roughness = abs(np.diff([first, last], 5, axis=1)).max()
    return float(jump) if jump > 10 * roughness else 0.0


def confined_axes(problem: Problem) -> dict[int, str]:
    """Return each axis at whose ends a term needs ψ to be small, with that term's argument."""
    kinds = [cast(type[Term], TERM_TYPES[name]) for name in term_arguments(problem)]
    return {axis: kind.argument for kind in kinds for axis in kind.confined_axes}


class WallProbe:
    """A reader that notes the peak of what passes through it, and the values at the walls.

    The ends of a `confined` axis count as Dirichlet walls.
    """

    def __init__(self, read: Reader, space: Space, confined: Mapping[int, str]) -> None:
        self._read = read
        self._space = space
        self._walls_of = [
            "dirichlet" if axis in confined else name
            for axis, name in enumerate(space.grid.boundary)
        ]
        self._axes = [
            axis
            for axis, basis in enumerate(bases_of(space.grid))
            if self._walls_of[axis] != "neumann" and basis.size >= _DEPTH
        ]
        #: For each block that has been read: its peak, and its value at the walls of each axis.
        self._peaks = [0.0]
        self._walls = [np.zeros(space.grid.ndim)]

    def __call__(self, planes: slice) -> Array:
        values = self._read(planes)
        walls = np.zeros(self._space.grid.ndim)
        for axis in self._axes:
            is_periodic = self._walls_of[axis] == "periodic"
            if axis == 0:
                ends = self._ends_of_first_axis(planes, is_periodic)
            else:
                lines = np.moveaxis(values, 1 + axis, 0)
                ends = [lines[:_DEPTH], lines[::-1][:_DEPTH]]
            ends = [end.astype(np.result_type(end, float)) for end in ends]
            if not is_periodic:
                walls[axis] = max(map(_at_wall, ends), default=0)
            elif len(ends) == 2:
                walls[axis] = _at_seam(*ends)
        self._peaks.append(float(abs(values).max()))
        self._walls.append(walls)
        return values

    def _ends_of_first_axis(self, planes: slice, is_periodic: bool) -> list[Array]:
        """Return the values inward from each end of axis 0 that falls to this block.

        The first block takes both ends of a period, since a seam needs them together.
        """
        size = self._space.grid.shape[0]
        has_first = planes.start == 0
        has_last = has_first if is_periodic else planes.stop == size
        ends = []
        with contextlib.suppress(IndexError):  # A rank may hold too few planes to tell.
            if has_first:
                ends.append(self._read(slice(0, _DEPTH)).swapaxes(0, 1))
            if has_last:
                ends.append(self._read(slice(size - _DEPTH, size)).swapaxes(0, 1)[::-1])
        return ends

    def relative_values(self) -> Array:
        """Return the largest value at the walls of each axis, over the peak."""
        ranks = self._space.ranks
        peak = max(ranks.everyone(max(self._peaks)))
        walls = np.max(ranks.everyone(np.max(self._walls, axis=0)), axis=0)
        return walls / (peak or 1)
