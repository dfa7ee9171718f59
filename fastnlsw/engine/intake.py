"""Reading lines that cross memory, and the first stage of a plan that reads them by itself.

Such an *intake* saves the copy into the tile, which costs as much as a stage of butterflies.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from ..compiled.jit import indexed_by, inline, pointer_to, routine
from ..compiled.simd import Vector
from ..compiled.views import View, lanes_of, numbers, per_cache_line, pointer, prefetch, rows
from .butterflies import FACTORS, STAGES, StageKind

#: The usual first stages. Each reads every input once. Others would not repay their compile.
INTAKES = frozenset({"fold", "twist", "mirror", "radix3", "radix4", "radix5"})


@inline
def _send_for_neighbour(data: Array, at: int) -> None:
    """Prefetch the row of the next column.

    The CPU cannot foresee steps across memory. So it gets a whole transform's notice.
    """
    lanes = lanes_of(data)
    cache_line = per_cache_line(data)
    for ahead in range(0, lanes, cache_line):
        prefetch(data, at + max(lanes, cache_line) + ahead)


@inline
def load_row(data: Array, at: int) -> Vector:
    """Return the row at this offset as it lies in memory."""
    _send_for_neighbour(data, at)
    return rows(data, at)[0]


def _row(column: "Column", row: int) -> Vector:
    return load_row(column.data, column.steps[column.inputs[row]])


def _separated_row(column: "InterleavedColumn", row: int) -> Vector:
    at = column.steps[column.inputs[row]]
    _send_for_neighbour(column.data, at)
    return numbers(column.data, at)[0]


@indexed_by(_row)
class Column(NamedTuple):
    """Lines whose element j lies `steps[j]` on, indexed as the tile that they would fill."""

    data: View
    steps: View
    inputs: View


@indexed_by(_separated_row)
class InterleavedColumn(NamedTuple):
    """The same, for a stage that reads interleaved rows."""

    data: View
    steps: View
    inputs: View


@functools.cache
def intake(kind: StageKind, dtype: DTypeLike) -> int:
    """Return the routine that runs this stage from a column into a tile."""
    stage = STAGES[kind.name]
    column = InterleavedColumn if kind.reads_interleaved else Column
    target = numbers if kind.writes_interleaved else rows
    integers = pointer_to(np.int64)
    elements = pointer_to(np.dtype(dtype))

    def run(own: View, tile: View, data: View, steps: View, inputs: View) -> None:
        stage(column(data, steps, inputs), target(tile, 0), own, pointer(own[FACTORS], tile))

    run.__qualname__ = f"{kind}_intake"
    return int(routine(run, integers, elements, elements, integers, integers).address)
