"""The backward differences of a field that is sampled at equally spaced times."""

import math

import numpy as np

from ..aliases import Array, ComplexArray, RealArray
from ..compiled.jit import kernel
from ..compiled.simd import abs2, where
from ..compiled.views import DOUBLE_LANES, doubles, whole_vectors

_MAX_ORDER = 6


@kernel
def _add_sample(sample: ComplexArray, table: ComplexArray, squares: RealArray) -> None:
    """Bring the table of differences up to a sample, and find the greatest square of each.

    `squares` is [order, lane]. Its last row receives the sum of the sample's own squares.
    """
    total = doubles(squares[_MAX_ORDER + 1], 0)
    for at in range(0, len(sample), DOUBLE_LANES):
        difference = doubles(sample, at)[0]
        total[0] += abs2(difference)
        for order in range(_MAX_ORDER + 1):
            greatest = doubles(squares[order], 0)
            square = abs2(difference)
            greatest[0] = where(square > greatest[0], square, greatest[0])
            entry = doubles(table[order], at)
            previous = entry[0]
            entry[0] = difference
            difference = difference - previous


class DifferenceTable:
    """Takes the samples in turn, and keeps the greatest |∇ᵏ| over the points at each, for k ≤ 6."""

    def __init__(self) -> None:
        self._table: ComplexArray | None = None
        self._points = 0
        self._squares: list[RealArray] = []

    def add(self, sample: Array) -> None:
        """Take the next sample, which has one axis."""
        values = whole_vectors(sample)
        if self._table is None:
            self._table = np.zeros((_MAX_ORDER + 1, len(values)), complex)
            self._points = len(sample)
        squares = np.zeros((_MAX_ORDER + 2, DOUBLE_LANES))
        _add_sample(values, self._table, squares)
        self._squares.append(squares)

    def maxima(self, order: int) -> RealArray:
        """Return the greatest difference of this order, at each sample that has one."""
        squares = np.array([each[order] for each in self._squares[order:]])
        return np.sqrt(squares.max(axis=1))

    @property
    def rms_sum(self) -> float:
        """The sum over the samples of their root mean squares."""
        norms = np.sqrt(np.array([each[-1] for each in self._squares]).sum(axis=1))
        return float(norms.sum()) / math.sqrt(self._points)
