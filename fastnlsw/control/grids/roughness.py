"""How many cells V or S needs, so that nothing of it falls between the points.

ψ's spectrum cannot tell, and nor can the field's own, since that of a trap never falls off. So the
measure is local. With spacing H, the polynomial through the 16 nearest points misses a smooth field
by about δ¹⁶/2¹⁶, where δ is the central difference over H. That is taken at every point of the
finest grid, and then of every second, every fourth, and so on.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array, RealArray
from ...compiled.jit import kernel
from ...domain.regrid import LOCAL_POINTS
from ...engine.space import Space
from ...model.fields import Sampler

_WEIGHTS = np.array(
    [(-1) ** j * math.comb(LOCAL_POINTS, j) / 2**LOCAL_POINTS for j in range(LOCAL_POINTS + 1)]
)
#: The end points lie in only one difference, where they weigh this much less than its middle one.
_END_FACTOR = math.comb(LOCAL_POINTS, LOCAL_POINTS // 2)
#: A difference of up to this many roundings of the greatest value is none.
_ROUNDINGS = 8


@kernel
def _greatest_differences(lines: RealArray, weights: RealArray, greatest: RealArray) -> None:
    """Set greatest[j] to the greatest |Σₖ weights[k]·line[j + k]| over the lines."""
    for line in lines:
        for j in range(len(greatest)):
            total = 0.0
            for k in range(LOCAL_POINTS + 1):
                total += weights[k] * line[j + k]
            greatest[j] = max(greatest[j], abs(total))


class _Differences(NamedTuple):
    """The greatest difference: within the lines, at their two ends, and across a period's seam."""

    inside: float
    ends: float
    seam: float


def _differences(lines: RealArray) -> _Differences:
    count = lines.shape[1]
    wrapped = np.concatenate([lines, lines[:, :LOCAL_POINTS]], axis=1)
    greatest = np.zeros(count)
    _greatest_differences(wrapped, _WEIGHTS, greatest)
    inside = greatest[: count - LOCAL_POINTS]
    return _Differences(inside.max(), inside[[0, -1]].max(), greatest[len(inside) :].max())


def _strides(size: int) -> list[int]:
    """Return the powers of two at which a line has enough points for a difference."""
    return [2**n for n in range(size.bit_length()) if math.ceil(size / 2**n) > LOCAL_POINTS]


class Roughness:
    """The differences of a field at time t, on the points of the finest space.

    Attributes:
        peak: The greatest real or imaginary part.
    """

    def __init__(self, sampler: Sampler, finest: Space, t: float) -> None:
        self._grid = finest.grid
        strides = [_strides(size) for size in finest.grid.shape]
        found = np.zeros((finest.grid.ndim, max(map(len, strides)), len(_Differences._fields)))

        def measure(axis: int, lines: Array) -> tuple[RealArray, float]:
            parts = np.concatenate([lines.real, lines.imag]) if sampler.is_complex else lines.real
            own = np.zeros_like(found)
            for level, stride in enumerate(strides[axis]):
                own[axis, level] = _differences(np.ascontiguousarray(parts[:, ::stride], float))
            return own, float(abs(parts).max())

        with finest.ranks.together():
            read = sampler.reader(finest.grid, finest.planes, t)
        results = finest.visit_lines(read, sampler.components or 1, measure)
        found = np.max([found, *(differences for differences, _ in results)], axis=0)
        peak = max((peak for _, peak in results), default=0.0)
        self.peak: float = max(finest.ranks.everyone(peak))
        found = np.max(finest.ranks.everyone(found), axis=0)
        found[found <= _ROUNDINGS * np.finfo(finest.dtype).eps * self.peak] = 0
        self._levels = [
            [_Differences(*row) for row in rows[: len(own)]]
            for rows, own in zip(found, strides, strict=True)
        ]

    def cells_for(self, tolerance: float) -> list[float]:
        """Return the cells along each axis with which interpolation misses by at most this."""
        return [
            cells / self._max_stride(axis, tolerance) for axis, cells in enumerate(self._grid.cells)
        ]

    def _max_stride(self, axis: int, tolerance: float) -> float:
        """A difference grows at most like H¹⁶. Each stride vouches for up to twice itself."""
        allowed = 1.0
        for level, differences in enumerate(self._levels[axis]):
            at_ends = _END_FACTOR * differences.ends
            if self._grid.boundary[axis] == "periodic":
                at_ends = min(at_ends, differences.seam)
            error = max(differences.inside, at_ends)
            if not error <= tolerance:
                break
            factor = (tolerance / error) ** (1 / LOCAL_POINTS) if error else math.inf
            allowed = 2**level * min(factor, 2)
            if factor < 2:
                break
        return allowed
