"""Multiplying the modes of a periodic line in place, while they are in the tiles of `matrix.py`.

The way back retraces the way there, with the conjugate twiddles. So the modes are never put in
order, and one table of twiddles serves both ways.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..compiled.jit import inline
from ..compiled.simd import conj
from ..compiled.threads import Task
from ..compiled.views import View, address, ascending, call, lanes_of, pointer, rows, scratch
from .layout import WorkArray, zeros
from .loop import SerialPass
from .matrix import Matrix, MatrixPlan, store_transposed, transform_columns


class _Job(NamedTuple):
    """`growths` has the g of each [stage, mode], and the clock picks the stage.

    An FFT is its own inverse but for the order. `column_inverse` and `row_inverse` have the row of
    a tile in which that leaves each output.
    """

    matrix: Matrix
    column_inverse: IndexArray
    row_inverse: IndexArray
    work: WorkArray
    growths: ComplexArray
    clock: IndexArray
    tiles: ComplexArray


@inline
def _multiply_rows(job: _Job, growths: ComplexArray) -> None:
    """Take each strip of rows to its modes, and back into the tile that comes before its own."""
    matrix = job.matrix
    height = len(matrix.columns.exit)
    width = len(matrix.rows.exit)
    scale = 1 / (height * width)
    start = matrix.rows_start
    for first_row in matrix.rows.strips:
        there = address(job.tiles, start)
        back = address(job.tiles, start - matrix.rows.size)
        call(matrix.runner, (matrix.rows.plan, there, there))
        modes = rows(job.tiles, start)
        multiplied = rows(job.tiles, start - matrix.rows.size)
        for k in range(width):
            mode = scale * modes[matrix.rows.exit[k]]
            multiplied[k] = mode + ascending(growths, height * k + first_row)[0] * mode
        call(matrix.runner, (matrix.rows.plan, back, back))
        start += matrix.rows.size


@inline
def _restore_columns(job: _Job, line: View) -> None:
    """Undo `transform_columns`, from the tiles that `_multiply_rows` has filled."""
    matrix = job.matrix
    lanes = lanes_of(line)
    width = len(matrix.rows.exit)
    last_tile = matrix.rows_start + (len(matrix.rows.strips) - 1) * matrix.rows.size
    tile = rows(job.tiles, last_tile)
    twiddles = rows(matrix.twiddles, 0)
    block = scratch(tile[0])
    transposed = scratch(tile[0])
    used = 0
    for first_column in matrix.columns.strips:
        start = matrix.rows_start - matrix.rows.size
        for first_row in matrix.rows.strips:
            for i in range(lanes):
                block[i] = rows(job.tiles, start)[job.row_inverse[first_column + i]]
            store_transposed(block, lanes, transposed)
            for i in range(lanes):
                tile[first_row + i] = conj(twiddles[used + i]) * transposed[i]
            used += lanes
            start += matrix.rows.size
        inside = address(job.tiles, last_tile)
        call(matrix.runner, (matrix.columns.plan, inside, inside))
        for r in range(len(job.column_inverse)):
            ascending(line, width * r + first_column)[0] = tile[job.column_inverse[r]]


def _convolve(job: _Job, worker: int) -> None:
    growths = job.growths[job.clock[0] % len(job.growths)]
    for c in range(len(job.work.planes)):
        line = pointer(address(job.work.data, job.work.planes[c, 0]), growths)
        transform_columns(job.matrix, line, pointer(address(job.tiles, 0), growths))
        _multiply_rows(job, growths)
        _restore_columns(job, line)


def convolution_pass(
    plan: MatrixPlan, work: WorkArray, growths: ComplexArray, clock: IndexArray
) -> SerialPass:
    """Return the pass that multiplies output k of the plan's FFT by 1 + gₖ, and goes back."""
    matrix = plan.matrix
    job = _Job(
        matrix=matrix,
        column_inverse=np.roll(matrix.columns.exit[::-1], 1),
        row_inverse=np.roll(matrix.rows.exit[::-1], 1),
        work=work,
        growths=growths,
        clock=clock,
        tiles=zeros([plan.scratch_size + matrix.columns.size], work.data.dtype),
    )
    return SerialPass(Task(_convolve, job))
