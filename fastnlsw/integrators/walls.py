"""How far the initial data is from vanishing at Dirichlet walls, or from joining up at seams."""

import contextlib

import numpy as np

from ..aliases import Array
from ..domain.grid import bases_of
from ..engine.space import Space
from ..model.fields import Reader

_DEPTH = 7


def _at_wall(inward: Array) -> float:
    """Extrapolate from the points next to a wall, given along axis 0. Doubt counts as zero.

    A polynomial suits data that is large there, and a Gaussian suits a steep tail. A sine mode
    fits neither well enough to be believed, unless the fit finds that it vanishes.
    """
    a, b, c, d, e, f, _ = inward
    polynomial = abs(6 * a - 15 * b + 20 * c - 15 * d + 6 * e - f)
    sure = polynomial > 3 * abs(np.diff(inward, 5, axis=0)).max(axis=0)
    logs = np.log(abs(inward[:5]))
    tail = np.exp(3 * logs[0] - 3 * logs[1] + logs[2])
    steady = abs(np.diff(logs, 3, axis=0)).max(axis=0) < 0.02
    return float(max(polynomial.max(where=sure, initial=0), tail.max(where=steady, initial=0)))


def _at_seam(first: Array, last: Array) -> float:
    """Return the jump between the two ends of a period, each given inward along axis 0.

    Each side's polynomial is extended across the seam. A jump makes them miss in opposite ways,
    where a kink makes them miss alike. Doubt counts as zero.
    """
    misses = [
        np.diff(np.concatenate([other[:1], own[:6]]), 6, axis=0)
        for own, other in ((first, last), (last, first))
    ]
    jump = abs(misses[0] - misses[1]).max() / 2
    roughness = abs(np.diff([first, last], 5, axis=1)).max()
    return float(jump) if jump > 10 * roughness else 0.0


class WallWatch:
    """A reader that notes the peak of what passes through it, and the values at the walls."""

    def __init__(self, read: Reader, space: Space) -> None:
        self._read, self._space = read, space
        self._axes = [
            axis
            for axis, basis in enumerate(bases_of(space.grid))
            if basis.name != "neumann" and basis.size >= _DEPTH
        ]
        self._found = [np.zeros(1 + space.grid.ndim)]

    def __call__(self, planes: slice) -> Array:
        values, size = self._read(planes), self._space.grid.shape[0]
        found = np.zeros(1 + self._space.grid.ndim)
        found[0] = abs(values).max()
        for axis in self._axes:
            periodic = self._space.grid.boundary[axis] == "periodic"
            lines = np.moveaxis(values, 1 + axis, 0)
            ends = [lines[:_DEPTH], lines[: -_DEPTH - 1 : -1]] if axis else []
            with contextlib.suppress(IndexError):  # A rank may hold too few planes to tell.
                if axis == 0 and planes.start == 0:
                    ends.append(self._read(slice(0, _DEPTH)).swapaxes(0, 1))
                if axis == 0 and (planes.start == 0 if periodic else planes.stop == size):
                    ends.append(self._read(slice(size - _DEPTH, size)).swapaxes(0, 1)[::-1])
            ends = [end.astype(np.result_type(end, float)) for end in ends]
            if not periodic:
                found[1 + axis] = max(map(_at_wall, ends), default=0)
            elif len(ends) == 2:
                found[1 + axis] = _at_seam(*ends)
        self._found.append(found)
        return values

    def ratios(self) -> Array:
        """Return the largest value at the walls of each axis, over the peak."""
        peak, *walls = np.max(self._space.ranks.everyone(np.max(self._found, axis=0)), axis=0)
        return np.array(walls) / (peak or 1)
