"""The complex FFT of a single line, which fills the vector lanes by treating it as a matrix.

Let the line of n = RC numbers have z[Cr + c] in row r and column c, and let wₙ = exp(2πi/n). Then

    Z[j + Rk] = Σ_c w_C^(ck) · wₙ^(cj) · Σ_r w_R^(rj) · z[Cr + c].

So the columns take FFTs of length R, and after the twiddles the rows take FFTs of length C. Both go
a *strip* at a time, with one column or row per lane, and so are transforms of an ordinary tile. The
last strip overlaps the one before it, if the lanes do not divide the side.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import ComplexArray, IndexArray
from ..compiled.jit import inline, piece
from ..compiled.simd import deinterleave, lane_count
from ..compiled.views import View, address, ascending, call, lanes_of, rows, scratch
from . import butterflies
from .fourier import Program
from .layout import zeros


class _Side(NamedTuple):
    """The FFTs along one side of the matrix.

    Attributes:
        plan: The address of their stages. They leave output k in the row `exit[k]` of a tile.
        size: The numbers in such a tile.
        strips: Where each strip of them begins, along the other side.
    """

    plan: int
    exit: IndexArray
    size: int
    strips: IndexArray


class Matrix(NamedTuple):
    """The FFT as compiled code sees it. `twiddles` has its vectors in the order of their use.

    Its scratch begins with the tile for a strip of columns. From `rows_start` on, there is one for
    each strip of rows. One more of those would fit before them.
    """

    runner: int
    rows_start: int
    columns: _Side
    rows: _Side
    twiddles: ComplexArray


@inline
def store_transposed(block: View, lanes: int, target: View) -> None:
    """Store a square block of vectors, so that lane l of vector i becomes lane i of vector l."""
    other = scratch(block[0])
    half = lanes // 2
    # Each round moves the lowest bit of the lane's number to the highest of the vector's.
    done = 1
    while done < lanes:
        for i in range(half):
            other[i], other[half + i] = deinterleave(block[2 * i], block[2 * i + 1])
        for i in range(lanes):
            block[i] = other[i]
        done *= 2
    for i in range(lanes):
        target[i] = block[i]


@piece
def transform_columns(matrix: Matrix, source: View, tiles: View) -> None:
    """Transform the columns, apply the twiddles, and leave the result in the tiles of the rows."""
    lanes = lanes_of(source)
    height = len(matrix.columns.exit)
    width = len(matrix.rows.exit)
    tile = rows(tiles, 0)
    twiddles = rows(matrix.twiddles, 0)
    block = scratch(tile[0])
    used = 0
    for first_column in matrix.columns.strips:
        for r in range(height):
            tile[r] = ascending(source, width * r + first_column)[0]
        call(matrix.runner, (matrix.columns.plan, address(tiles, 0), address(tiles, 0)))
        start = matrix.rows_start + first_column * lanes
        for first_row in matrix.rows.strips:
            for i in range(lanes):
                block[i] = twiddles[used + i] * tile[matrix.columns.exit[first_row + i]]
            store_transposed(block, lanes, rows(tiles, start))
            used += lanes
            start += matrix.rows.size


@piece
def fft(matrix: Matrix, source: View, target: View, tiles: View) -> None:
    """Set target[k] = Σⱼ source[j]·wₙ^(jk). The two may be one array."""
    height = len(matrix.columns.exit)
    width = len(matrix.rows.exit)
    transform_columns(matrix, source, tiles)
    start = matrix.rows_start
    for first_row in matrix.rows.strips:
        call(matrix.runner, (matrix.rows.plan, address(tiles, start), address(tiles, start)))
        tile = rows(tiles, start)
        for k in range(width):
            ascending(target, height * k + first_row)[0] = tile[matrix.rows.exit[k]]
        start += matrix.rows.size


def _strips(count: int, lanes: int) -> IndexArray:
    return np.minimum(np.arange(0, count, lanes), count - lanes)


def shape_for(n: int, dtype: DTypeLike) -> tuple[int, int] | None:
    """Return the matrix whose strips overlap least, or None if each has a side that is too short.

    Of those that are alike in this, it is the nearest to a square.
    """
    lanes = lane_count(dtype)
    heights = [height for height in range(math.isqrt(n), lanes - 1, -1) if n % height == 0]
    shapes = [(height, n // height) for height in heights]

    def blocks(shape: tuple[int, int]) -> int:
        return math.prod(math.ceil(side / lanes) for side in shape)

    return min(shapes, key=blocks, default=None)


class MatrixPlan:
    """Makes the `matrix` of this shape, and owns its stages. It needs `scratch_size` numbers."""

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike) -> None:
        height, width = shape
        self._dtype = np.dtype(dtype)
        self._owned: list[object] = []
        lanes = lane_count(dtype)
        columns = self._side(height, _strips(width, lanes))
        rows = self._side(width, _strips(height, lanes))

        # wₙ^(cj), as [strip of columns, j, lane].
        c = columns.strips[:, None, None] + np.arange(lanes)
        j = (rows.strips[:, None] + np.arange(lanes)).reshape(-1, 1)
        roots = butterflies.unit_roots(c * j, height * width)
        twiddles = zeros([roots.size], dtype)
        twiddles.view(twiddles.real.dtype)[...] = np.stack([roots.real, roots.imag], 2).ravel()

        rows_start = max(columns.size, rows.size)
        self.matrix = Matrix(butterflies.runner(), rows_start, columns, rows, twiddles)
        self.scratch_size = rows_start + len(rows.strips) * rows.size

    def _side(self, length: int, strips: IndexArray) -> _Side:
        program = Program(length, self._dtype, wide=True)
        (exit_rows,) = program.fft(0, length)
        code = program.assemble()
        self._owned += [program, code]
        # An odd number of rows keeps the tiles from colliding in the cache.
        size = (program.height | 1) * lane_count(self._dtype)
        return _Side(code.ctypes.data, exit_rows, size, strips)
