"""Explicit Runge–Kutta methods, for the flow of a term that has no closed form."""

from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, RealArray

#: By order: the rows of the Runge–Kutta matrix after the first, and then the weights. They are the
#: midpoint rule, Kutta's classical method, and Butcher's of seven stages (1964).
_TABLEAUX: dict[int, list[list[float]]] = {
    2: [[1 / 2], [0, 1]],
    4: [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    6: [
        [1 / 3],
        [0, 2 / 3],
        [1 / 12, 1 / 3, -1 / 12],
        [-1 / 16, 9 / 8, -3 / 16, -3 / 8],
        [0, 9 / 8, -3 / 8, -3 / 4, 1 / 2],
        [9 / 44, -9 / 11, 63 / 44, 18 / 11, 0, -16 / 11],
        [11 / 120, 0, 27 / 40, 27 / 40, -4 / 15, -4 / 15, 11 / 120],
    ],
}


def tableau(order: int) -> RealArray:
    """Return those rows as a square matrix, whose last row is the weights."""
    rows = _TABLEAUX[order]
    matrix = np.zeros((len(rows), len(rows)))
    for n, row in enumerate(rows):
        matrix[n, : len(row)] = row
    return matrix


def runge_kutta_step(
    rate: Callable[[ComplexArray], ComplexArray], y: ComplexArray, h: float, order: int
) -> ComplexArray:
    """Return the solution of y′ = rate(y) after one step of length h."""
    slopes = []
    stage = y
    for row in _TABLEAUX[order]:
        slopes.append(rate(stage))
        stage = y + h * sum(weight * slope for weight, slope in zip(row, slopes, strict=True))
    return stage
