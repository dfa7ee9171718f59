"""Where each number lives, and which rank holds it.

Between the two passes a *work array* is physical along axis 0 and spectral along the others.
In the middle of the slab pass it is *open*: physical along every axis.

- A *plane* is one index of axis 0. A rank owns a run of planes.
- A *slab* is what the slab pass takes at once: one plane in 3D, or else one plane per lane.
- A *pencil* is a line along axis 0, and a *column* is one pencil per lane. A rank owns a run of
  columns. The other ranks' parts of them are its *guest* planes; its own parts never move.

Arrays over modes are flat, in the order [column, mode along axis 0, lane].
"""

import ctypes
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike

from ..aliases import Array
from ..compiled.simd import lane_count
from ..domain.grid import Grid
from ..domain.ranks import Ranks

#: The numbers in a block of set-up or diagnostic work: enough to hide Python, and within cache.
BLOCK = 1 << 16


def zeros(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Return zeros that start on a cache line, and whose pages are not yet touched."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))  # `raw.ctypes` is slower.
    return np.ndarray(shape, dtype, raw, offset=-start % 64)


def stagger(size: int, dtype: DTypeLike) -> int:
    """Round up to an odd number of vectors, since strides of 2ⁿ bytes collide in the caches."""
    step = max(lane_count(dtype), 64 // np.dtype(dtype).itemsize)
    return (-(-size // step) | 1) * step


def apart(size: int, dtype: DTypeLike) -> int:
    """Lengthen a row of a worker's scratch by two pages, and so a real row like it by one.

    A core prefetches past the end of a row. It must not take the next worker's first lines away.
    """
    return stagger(size + 8192 // np.dtype(dtype).itemsize, dtype)


class WorkArray(NamedTuple):
    """A work array's numbers, and the offset of each [component, slab] and [component, plane]."""

    data: Array
    slabs: Array
    planes: Array


class Block(NamedTuple):
    """A run of this rank's columns, and its place in an array over modes."""

    columns: slice
    span: slice

    @property
    def size(self) -> int:
        """The number of its modes, with those that only pad."""
        return int(self.span.stop - self.span.start)


class Layout:
    """The layout for the modes of `grid`, and the points of `fine`.

    That is the same grid, or a finer one, or the first points of a periodic `grid`.
    """

    def __init__(self, grid: Grid, fine: Grid, dtype: DTypeLike, ranks: Ranks) -> None:
        if grid.ndim == 1 and ranks.size > 1:
            raise ValueError("comm has several ranks, but only 2D and 3D grids can be shared out")
        self.grid = grid
        self.fine = fine
        self.ranks = ranks
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.lanes = lane_count(dtype)
        self.width = self.lanes if grid.ndim > 1 else 1
        self.depth = grid.shape[0]
        across, along = (1, 1, *grid.shape[1:])[-2:]
        lines, self.line_length = (1, 1, *fine.shape[1:])[-2:]

        self.pitch = stagger(along, dtype) if grid.ndim > 1 else 1
        self.groups = -(-lines // self.lanes)
        #: The points in a slab, with the lines that pad its last tile.
        self.slab_points = self.groups * self.lanes * self.line_length
        self.thickness = 1 if grid.ndim == 3 else self.lanes
        #: The lines that a slab has room for, at its points and among its modes.
        self.slab_lines = max(self.groups * self.lanes, across)
        self.plane_size = self.slab_lines * self.pitch // self.thickness
        if grid.ndim == 3:
            self.plane_size = stagger(self.plane_size, dtype)
        self._planes = ranks.shares(fine.shape[0])
        self.planes = self._planes[ranks.rank]
        self.slab_count = -(-len(self.planes) // self.thickness)
        #: The slabs for which a map keeps its sums apart. In 1D it takes the whole line at once.
        self.summed_slabs = self.slab_count if grid.ndim > 1 else 1
        planes = np.diff([*range(0, len(self.planes), self.thickness), len(self.planes)])
        #: How many lines along the last axis each slab holds.
        self.lines = lines * planes.astype(np.int64)

        self.strips = np.arange(0, along, self.width)
        j, k = (a.ravel() for a in np.meshgrid(np.arange(across), self.strips, indexing="ij"))
        offsets = np.append(j * self.pitch + k, self.plane_size)
        shares = ranks.shares(len(j))
        self._spans = [range(offsets[share.start], offsets[share.stop]) for share in shares]
        mine = slice(shares[ranks.rank].start, shares[ranks.rank].stop)
        self.columns = offsets[mine]
        self.size = len(self.columns) * self.depth * self.width

        k = k[mine, None] + np.arange(self.width)
        #: Whether each [column, lane] holds a pencil, its place in C order, and its mode numbers.
        self.filled = k < along
        self.pencils = j[mine, None] * along + k
        self.indices = [np.broadcast_to(j[mine, None], k.shape), np.minimum(k, along - 1)]
        self.indices = self.indices[3 - grid.ndim :]
        self._guest_pitch = stagger(len(self._span), dtype)
        self._work_offsets: dict[int, tuple[Array, Array]] = {}
        self._blocks: dict[int, list[Block]] = {}

    def work_array(
        self, components: int, paired: bool = False, dtype: DTypeLike | None = None
    ) -> WorkArray:
        """Return a work array of zeros. A `paired` one also holds a `companion`.

        One of a real `dtype` can be transposed between the ranks, but not transformed.
        """
        if components not in self._work_offsets:
            self._work_offsets[components] = self._find_work_offsets(components)
        slabs, planes = self._work_offsets[components]
        size = self._work_size(components)
        return WorkArray(zeros([2 * size if paired else size], dtype or self.dtype), slabs, planes)

    def _work_size(self, components: int) -> int:
        own, guests = self._shapes(components)
        return math.prod(own) + math.prod(guests)

    def _find_work_offsets(self, components: int) -> tuple[Array, Array]:
        """Return the offset of each [component, slab] and of each [component, plane]."""
        own, guests = self._shapes(components)
        c, i = np.ogrid[:components, : self.fine.shape[0]]
        guest = np.where(i < self.planes.start, i, i - len(self.planes))
        planes = np.where(
            (self.planes.start <= i) & (i < self.planes.stop),
            (c * own[1] + i - self.planes.start) * own[2],
            math.prod(own) + (c * guests[1] + guest) * guests[2] - self._span.start,
        )
        slabs = (c * own[1] + np.arange(self.slab_count) * self.thickness) * own[2]
        return slabs, planes

    def companion(self, work: WorkArray) -> WorkArray | None:
        """Return the second half of a paired work array.

        The passes bring it from the update to the pointwise map, but not back.
        """
        size = self._work_size(len(work.planes))
        return work._replace(data=work.data[size:]) if len(work.data) > size else None

    def joint(self, work: WorkArray) -> WorkArray:
        """Return a work array with the components of any companion after its own."""
        if not self.companion(work):
            return work
        half = len(work.data) // 2
        slabs = np.concatenate([work.slabs, work.slabs + half])
        planes = np.concatenate([work.planes, work.planes + half])
        return WorkArray(work.data, slabs, planes)

    def values(self, work: WorkArray, writeable: bool = False) -> Array:
        """Return an open work array's values on this rank's planes, as [component, plane, ...]."""
        own = self._shapes(len(work.planes))[0]
        shape = self.grid.shape[1:]
        steps = own[1] * own[2], own[2], *(self.pitch, 1)[2 - len(shape) :]
        strides = [step * work.data.itemsize for step in steps]
        shape = own[0], len(self.planes), *shape
        return as_strided(work.data, shape, strides, writeable=writeable)

    @property
    def _span(self) -> range:
        return self._spans[self.ranks.rank]

    def _shapes(self, components: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        visitors = self.fine.shape[0] - len(self.planes)
        own = components, self.slab_count * self.thickness, self.plane_size
        return own, (components, visitors, self._guest_pitch)

    def transpose(self, work: WorkArray, to_pencils: bool) -> None:
        """Bring each rank the whole of its columns, or else the whole of its planes."""
        if self.ranks.size == 1:
            return
        own, guests = self._shapes(len(work.planes))
        each = range(len(work.planes))
        home: list[Any] = [(each, range(len(self.planes)), span) for span in self._spans]
        away: list[Any] = []
        for planes in self._planes:
            start = planes.start
            if start >= self.planes.stop:  # This rank's own planes are no guests.
                start -= len(self.planes)
            away.append((each, range(start, start + len(planes)), range(len(self._span))))
        home[self.ranks.rank] = away[self.ranks.rank] = None
        first, second, _ = np.split(work.data, np.cumsum([math.prod(own), math.prod(guests)]))
        ends = [(first.reshape(own), home), (second.reshape(guests), away)]
        source, target = ends if to_pencils else ends[::-1]
        self.ranks.exchange(*source, *target)

    def blocks(self, size: int = BLOCK) -> list[Block]:
        """Cut this rank's columns into blocks, each an even number but for the last."""
        if size in self._blocks:
            return self._blocks[size]
        tile = self.depth * self.width
        total = len(self.columns)
        step = 2 * max(1, size // (2 * tile))
        cuts = [(first, min(first + step, total)) for first in range(0, total, step)]
        self._blocks[size] = [Block(slice(a, b), slice(a * tile, b * tile)) for a, b in cuts]
        return self._blocks[size]

    def slab_blocks(self, size: int) -> list[tuple[slice, slice]]:
        """Cut this rank's slabs into blocks of about this many points, each with its planes."""
        step = max(1, size // self.slab_points)
        blocks = []
        for first in range(0, self.slab_count, step):
            planes = self.planes[first * self.thickness : (first + step) * self.thickness]
            last = min(first + step, self.slab_count)
            blocks.append((slice(first, last), slice(planes.start, planes.stop)))
        return blocks

    def slabs_of(self, planes: slice) -> slice:
        """Return the slabs that hold one of those blocks of planes."""
        first = planes.start - self.planes.start
        stop = planes.stop - self.planes.start
        return slice(first // self.thickness, -(-stop // self.thickness))

    def slab_buffer(
        self,
        components: int,
        slabs: slice,
        planes: slice,
        dtype: DTypeLike | None = None,
        length: int = 0,
    ) -> tuple[Array, Array]:
        """Return zeros as [component, slab, line, point], and their view as values on the grid.

        In 2D and 3D, the lines may have another `length`.
        """
        lines = self.groups * self.lanes
        length = length or self.line_length
        buffer = np.zeros(
            (components, slabs.stop - slabs.start, lines, length), dtype or self.dtype
        )
        if self.fine.ndim == 3:
            return buffer, buffer[:, :, : self.fine.shape[1]]
        rows = buffer.shape[1] * lines
        values = buffer.reshape(components, rows, *[length][: self.fine.ndim - 1])
        return buffer, values[:, : planes.stop - planes.start]

    def from_tiles(self, array: Array, planes: slice) -> Array:
        """Take [row, point] in the order of the tiles to [row, plane, ...] on a block of planes."""
        rows = len(array)
        slabs = self.slabs_of(planes)
        tiles = array.reshape(rows, -1, self.groups, self.line_length, self.lanes)
        lines = tiles[:, slabs].swapaxes(-1, -2)
        buffer, values = self.slab_buffer(rows, slabs, planes, array.dtype)
        buffer.reshape(lines.shape)[...] = lines
        return values

    def across_tiles(self, factors: Sequence[Array]) -> Array:
        """Return a vector per tile of the slab pass: the sum of a factor along each other axis."""
        slabs = slice(0, self.slab_count)
        buffer, values = self.slab_buffer(1, slabs, slice(0, len(self.planes)), float, length=1)
        first, *others = factors
        values[0, ..., 0] = sum(np.ix_(first[self.planes.start : self.planes.stop], *others))
        return buffer.ravel()

    def on_own_planes(self, values: Array, planes: slice) -> Array:
        """Return a block of planes from [component, plane, ...], which has all of this rank's."""
        return values[:, planes.start - self.planes.start : planes.stop - self.planes.start]

    def to_pencils(self, modes: Array, block: Block) -> Array:
        """Reorder [..., mode] to [..., pencil, mode along axis 0]."""
        filled = self.filled[block.columns]
        tiles = modes.reshape(*modes.shape[:-1], len(filled), self.depth, self.width)
        return tiles.swapaxes(-1, -2)[..., filled, :]

    def from_pencils(self, pencils: Array, block: Block) -> Array:
        """Undo `to_pencils`."""
        filled = self.filled[block.columns]
        lead = pencils.shape[:-2]
        tiles = np.zeros((*lead, *filled.shape, self.depth), pencils.dtype)
        tiles[..., filled, :] = pencils
        return tiles.swapaxes(-1, -2).reshape(*lead, -1)

    def stored_shape(self, *lead: int) -> tuple[int, ...]:
        """Return the shape of all ranks' `to_pencils` of an array over modes."""
        return *lead, self.grid.size // self.depth, self.depth

    def stored_work_shape(self, components: int) -> tuple[int, ...]:
        """Return the shape of all ranks' `pencil_offsets`."""
        return components, self.grid.size // self.depth, self.fine.shape[0]

    def pencil_range(self, block: Block) -> slice:
        """Return which of the grid's pencils, counted in C order, a block holds."""
        pencils = self.pencils[block.columns][self.filled[block.columns]]
        return slice(int(pencils[0]), int(pencils[-1]) + 1)

    def pencil_offsets(self, work: WorkArray, block: Block) -> Array:
        """Return the offset in a work array of each [component, pencil, plane] of a block."""
        lanes = self.columns[block.columns, None] + np.arange(self.width)
        return lanes[self.filled[block.columns]][:, None] + work.planes[:, None, :]
