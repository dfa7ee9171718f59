"""The transform of a whole array in C order, from one array to another or in place.

It needs no work array, so its strides may be powers of two, at which a column would not stay in
cache. So it copies a *panel* of neighbouring columns at once. Lines that do not fill a tile are
copied one number at a time.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import Array, ComplexArray, IndexArray
from ..compiled.jit import kernel, piece
from ..compiled.threads import Task
from ..compiled.views import View, address, call, lanes_of, pointer, prefetch, rows, take
from . import interval
from .layout import zeros
from .lines import Line
from .space import Space
from .tiles import gather_across, scatter_across, transform

#: The places in a job's `shared` integers.
_SOURCE, _TARGET, _COUNTER = range(3)
#: In 2D a worker takes this many lines along the last axis at once.
_LINES = 64
#: A panel has this many tiles, or fewer if they would outgrow these bytes of cache.
_PANEL_TILES = 8
_PANEL_BYTES = 1 << 19


class _Job(NamedTuple):
    """The array has `lines` lines along its last axis, which are taken `depth` at a time.

    Such a slab has the middle axis's elements at `middle_steps`, of which there are none in 2D.
    Each worker has a panel of `tiles`.
    """

    first: Line
    middle: Line
    last: Line
    first_steps: IndexArray
    middle_steps: IndexArray
    lines: int
    depth: int
    tiles: ComplexArray
    shared: IndexArray


@piece
def _few(line: Line, source: View, target: View, places: tuple[int, ...], tile: Array) -> None:
    """Transform fewer lines than fill a tile, which have element j at start + j·step + lane·gap."""
    start, step, gap, count = places
    lanes = lanes_of(tile)
    for j in range(len(line.entry)):
        for lane in range(lanes):
            at = start + j * step + lane * gap
            tile[line.entry[j] * lanes + lane] = source[at] if lane < count else 0
    transform(line, tile)
    for k in range(len(line.exit)):
        for lane in range(count):
            target[start + k * step + lane * gap] = (
                line.scale[k] * tile[line.exit[k] * lanes + lane]
            )


@piece
def _panel(line: Line, data: View, start: int, steps: Array, count: int, tiles: Array) -> None:
    """Transform this many neighbouring columns in place, each in a tile."""
    inside = rows(tiles, 0)
    last = len(steps) - 1
    height = tiles.shape[1] // lanes_of(tiles)
    for j in range(len(steps)):
        row = line.entry[j]
        outside = rows(data, start + steps[j])
        ahead = start + steps[min(j + 8, last)]
        for t in range(count):
            prefetch(data, ahead + t * lanes_of(tiles))
            inside[t * height + row] = outside[t]
    for t in range(count):
        transform(line, tiles[t])
    for k in range(len(steps)):
        row = line.exit[k]
        scale = line.scale[k]
        outside = rows(data, start + steps[k])
        for t in range(count):
            outside[t] = scale * inside[t * height + row]


@piece
def _down(line: Line, data: View, start: int, count: int, steps: Array, tiles: Array) -> None:
    """Transform this many neighbouring lines that cross memory."""
    whole, rest = divmod(count, lanes_of(tiles))
    for first in range(0, whole, len(tiles)):
        at = start + first * lanes_of(tiles)
        _panel(line, data, at, steps, min(len(tiles), whole - first), tiles)
    if rest:
        _few(
            line,
            data,
            data,
            (start + count - rest, steps[min(1, len(steps) - 1)], 1, rest),
            tiles[0],
        )


def _slabs(job: _Job, worker: int) -> None:
    line = job.last
    tiles = job.tiles[worker]
    source = pointer(job.shared[_SOURCE], tiles)
    target = pointer(job.shared[_TARGET], tiles)
    lanes = lanes_of(tiles)
    length = len(line.exit)
    first = take(job.shared, _COUNTER, job.depth)
    while first < job.lines:
        stop = min(first + job.depth, job.lines)
        for row in range(first, stop, lanes):
            if row + lanes > stop:
                _few(line, source, target, (row * length, 1, length, stop - row), tiles[0])
            else:
                gather_across(line, source, row * length, length, tiles[0])
                transform(line, tiles[0])
                scatter_across(line, tiles[0], target, row * length, length)
        if len(job.middle_steps):
            _down(job.middle, target, first * length, length, job.middle_steps, tiles)
        first = take(job.shared, _COUNTER, job.depth)


def _pencils(job: _Job, worker: int) -> None:
    tiles = job.tiles[worker]
    target = pointer(job.shared[_TARGET], tiles)
    run_length = len(tiles) * lanes_of(tiles)
    pencils = job.lines * len(job.last.exit) // len(job.first_steps)
    first = take(job.shared, _COUNTER, run_length)
    while first < pencils:
        count = min(run_length, pencils - first)
        _down(job.first, target, first, count, job.first_steps, tiles)
        first = take(job.shared, _COUNTER, run_length)


def _single(job: _Job, worker: int) -> None:
    tile = job.tiles[0, 0]
    source = pointer(job.shared[_SOURCE], tile)
    target = pointer(job.shared[_TARGET], tile)
    interval.carry(job.first, source, target, tile)


@kernel
def _begin(
    source: ComplexArray, target: ComplexArray, shared: IndexArray, alone: IndexArray
) -> bool:
    """Say whether the source is finite. If so, point to both, and run the tasks that go `alone`."""
    is_finite = True
    for k in range(len(source)):
        is_finite &= (source[k].real - source[k].real) == (source[k].imag - source[k].imag)
    if is_finite:
        shared[_SOURCE] = address(source, 0)
        shared[_TARGET] = address(target, 0)
        for task in alone:
            shared[_COUNTER] = 0
            call(task[0], (task[1], 0))
    return is_finite


class WholeTransform:
    """One direction of a space's transform. It serves one thread at a time."""

    def __init__(self, space: Space, forward: bool) -> None:
        shape = space.grid.shape
        self._threads = space.settings.spawned_threads
        axes = space.axes[0], space.axes[len(shape) // 2], space.axes[-1]
        first, middle, last = (axis.forward if forward else axis.backward for axis in axes)
        self._space = space
        self._shared = np.zeros(3, np.int64)
        is_box = len(shape) == 3
        fitting = _PANEL_BYTES // (space.tile_size * space.dtype.itemsize)
        count = min(_PANEL_TILES, 1 + fitting)
        tiles = zeros((self._threads, count, space.tile_size), space.dtype)
        job = _Job(
            first,
            middle,
            last,
            np.arange(shape[0]) * (space.grid.size // shape[0]),
            np.arange(shape[1] if is_box else 0) * shape[-1],
            space.grid.size // shape[-1],
            shape[1] if is_box else _LINES,
            tiles,
            self._shared,
        )
        self._tasks = [Task(f, job) for f in ((_slabs, _pencils) if len(shape) > 1 else (_single,))]
        alone = [(task.function, task.job) for task in self._tasks if self._threads == 1]
        self._alone = np.array(alone, np.int64).reshape(-1, 2)

    def __call__(self, source: ComplexArray, target: ComplexArray) -> bool:
        """Transform one flat array into another, or return False if it is not finite."""
        if not _begin(source, target, self._shared, self._alone):
            return False
        for task in self._tasks[len(self._alone) :]:
            self._shared[_COUNTER] = 0
            task.run(self._threads, self._threads)
        return True
