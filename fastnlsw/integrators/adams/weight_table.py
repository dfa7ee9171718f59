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
    """`weights` is [group, weight, entry], and has no entries if they are not stored.

    The entries of a column begin at `starts[column]`. Its row p has the vector p there, or the
    vector ⌈p/2⌉ if `pairs_rows` is 1.
    """

    weights: ComplexArray
    starts: IndexArray
    pairs_rows: int


def stored_fraction(grid: Grid, dispersion: Dispersion) -> float:
    """Return the entries of a table over the modes of the grid, or a bound on that."""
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
    """Return a scheme's table. That of an earlier scheme of the same kind is filled anew."""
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
    """Return the first of each kind of column, and the place of every column's kind among those."""
    columns = np.arange(len(linear.space.columns))
    if not linear.is_sum or linear.space.grid.ndim < 3:
        return columns, columns
    _, firsts, kinds = np.unique(linear.across, axis=0, return_index=True, return_inverse=True)
    return np.unique(firsts[kinds.ravel()], return_inverse=True)
