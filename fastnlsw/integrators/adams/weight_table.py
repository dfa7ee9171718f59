"""The stored weights of a scheme, in which modes with the same |μ|² share their entries.

Along a periodic axis the modes +l and −l are neighbours, and an even symbol is the same for both.
The update is bound by memory, so it is faster if it reads their weights only once.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, IndexArray
from ...domain.grid import Grid
from ...engine.layout import BLOCK, stagger, zeros
from ...equation.linear import LinearOperator
from ...model.dispersion import Dispersion
from .scheme import Scheme


class WeightTable(NamedTuple):
    """The weights of the update, and where each mode finds its own.

    Attributes:
        weights: The table, as [harmonic and symbol, weight, mode]. It has no modes if the update
            computes the weights in every step.
        starts: For each column of pencils, the index of its first mode in the table.
        pairs_rows: 1 if the modes ±l along axis 0 share their weights, and else 0. Row p of a
            column then reads row ⌈p/2⌉ of the table, in place of row p.
    """

    weights: ComplexArray
    starts: IndexArray
    pairs_rows: int


def stored_fraction(grid: Grid, dispersion: Dispersion) -> float:
    """Return an upper bound on the fraction of the grid's modes that the table holds."""
    if not dispersion.shared_factors:
        return 1.0
    # The modes of the last axis lie side by side in the lanes, and so share nothing.
    axes = zip(grid.shape[:-1], grid.boundary[:-1], strict=True)
    return math.prod((size // 2 + 1) / size for size, kind in axes if kind == "periodic")


def empty_table(scheme: Scheme, linear: LinearOperator) -> WeightTable:
    """Return the table of an update that computes its weights in every step."""
    shape = scheme.harmonics * linear.rows, scheme.weight_rows, 0
    return WeightTable(zeros(shape, linear.space.dtype), np.zeros(0, np.int64), pairs_rows=0)


def stored_table(scheme: Scheme, linear: LinearOperator, old: WeightTable | None) -> WeightTable:
    """Return a scheme's table. An `old` table of the same shape lends its memory."""
    space = linear.space
    rows = _distinct_rows(linear)
    columns, places = _distinct_columns(linear)
    per_column = len(rows) * space.width
    entries = stagger(len(columns) * per_column + space.lanes, space.dtype)
    shape = scheme.harmonics * linear.rows, scheme.weight_rows, entries
    weights = old.weights if old else zeros(shape, space.dtype)
    # Weights are written two vectors at a time. A block with an odd number of columns could write
    # into the next one, which another thread fills.
    step = 2 * max(1, BLOCK // (2 * per_column))

    def fill(first: int) -> None:
        chosen = columns[first : first + step]
        span = slice(first * per_column, (first + len(chosen)) * per_column)
        if linear.is_sum:
            mu2 = linear.sum_of(linear.along[rows], linear.across[chosen])
        else:
            mu2 = linear.table[:, span]
        scheme.step_weights(mu2, weights[..., span])

    space.map_items(fill, list(range(0, len(columns), step)))
    return WeightTable(weights, places * per_column, pairs_rows=int(len(rows) < space.depth))


def _distinct_rows(linear: LinearOperator) -> IndexArray:
    """Return the rows 0, 1, 3, 5, … if each row 2l is like the one before, and else all rows."""
    rows = np.arange(linear.space.depth)
    if not linear.is_sum or linear.space.width == 1:  # In 1D the vectors run along the line.
        return rows
    if not np.array_equal(linear.along[2::2], linear.along[1:-1:2]):
        return rows
    return np.concatenate([rows[:1], rows[1::2]])


def _distinct_columns(linear: LinearOperator) -> tuple[IndexArray, IndexArray]:
    """Return the columns with distinct |μ|², and for each column its index in that list.

    Two columns can be the modes ±l only along the middle axis of a 3D grid, if that is periodic.
    """
    grid = linear.space.grid
    columns = np.arange(len(linear.space.columns))
    if not linear.is_sum or grid.ndim < 3 or grid.boundary[1] != "periodic":
        return columns, columns
    _, firsts, kinds = np.unique(linear.across, axis=0, return_index=True, return_inverse=True)
    first_equal_column = firsts[kinds.ravel()]
    return np.unique(first_equal_column, return_inverse=True)
