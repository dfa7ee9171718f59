"""The two passes over memory that make a step in 2D and 3D, and their halves.

The pencil pass goes forward along axis 0, updates the modes, and goes back. The slab pass goes
back along the other axes, applies the pointwise map, and goes forward. All that happens between
reading a number and writing it back happens in cache.
"""

from typing import Any, NamedTuple

from ..aliases import Array
from ..compiled.jit import inline, kernel
from ..compiled.views import View, call, lanes_of, take
from .layout import WorkArray
from .lines import Axis, Line
from .tiles import collect, fetch, gather_across, scatter, scatter_across, spread, sweep, transform


class Pencils(NamedTuple):
    """The transforms along axis 0, each column's offset in a plane, and its count of pencils."""

    axis: Axis
    columns: Array
    filled: Array


class Slabs(NamedTuple):
    """The transforms within a slab, which has `groups` tiles of lines, `pitch` apart.

    Slab s has `lines[s]` lines, and padding after them. The middle axis has element j at
    `steps[j]`, and its columns at `strips`: none in 2D. The elements `idle` of each line are
    cleared before it is read. Only a pass that `opens` the slabs goes back along the middle axis,
    and only one that `closes` them goes forward.
    """

    middle: Axis
    last: Axis
    steps: Array
    strips: Array
    pitch: int
    groups: int
    lines: Array
    idle: tuple[int, int] = (0, 0)
    opens: int = 1
    closes: int = 1


class Job(NamedTuple):
    """A pass over a work array: its `Pencils` or `Slabs`, and the addresses of its kernel.

    Each worker has two `tiles`, as [tile, component, row and lane], and draws its next run from
    `counter`. All components go back, but only the first `returning` ones go forward.
    """

    shape: Any
    work: WorkArray
    kernel: tuple[int, int]
    tiles: Array
    counter: Array
    returning: int


@inline
def _next_run(job: Job, count: int) -> tuple[int, int]:
    """Take some of the columns or slabs that are left, and return the first and the end.

    Long runs keep the workers out of each other's cache lines, and short ones end them together.
    """
    length = max(1, (count - job.counter[0]) // (3 * len(job.tiles)))
    first = take(job.counter, length)
    return first, min(first + length, count)


@inline
def _open_slab(shape: Slabs, data: Array, start: int, slab: int, tile: Array) -> None:
    """Go back along the middle axis, and clear the lines that pad the last tile."""
    for element in range(*shape.idle):
        for step in shape.steps:
            data[start + step + element] = 0
    sweep(shape.middle.backward, data, start, shape.steps, shape.strips, tile)
    end = start + shape.groups * lanes_of(data) * shape.pitch
    data[start + shape.lines[slab] * shape.pitch : end] = 0


def pencil_pass(pointer: View, worker: int) -> None:
    """Update the modes, a column at a time."""
    job = pointer[0]
    (forward, backward), columns, filled = job.shape
    data = job.work.data
    planes = job.work.planes
    given = job.tiles[worker, 0]
    updated = job.tiles[worker, 1]
    update, update_job = job.kernel
    first, stop = _next_run(job, len(columns))
    while first < stop:
        for n in range(first, stop):
            for c in range(job.returning):
                fetch(forward, data, columns[n], planes[c], given[c], filled[n])
            call(update, (update_job, worker, 0, 1, n))
            for c in range(len(planes)):
                transform(backward, updated[c])
                scatter(backward, updated[c], data, columns[n], planes[c])
        first, stop = _next_run(job, len(columns))


@inline
def _map_slab(job: Job, worker: int, slab: int) -> None:
    shape = job.shape
    forward, backward = shape.last
    data = job.work.data
    slabs = job.work.slabs
    given = job.tiles[worker, 0]
    mapped = job.tiles[worker, 1]
    pointwise, pointwise_job = job.kernel
    lanes = lanes_of(data)
    if shape.opens:
        for c in range(len(slabs)):
            _open_slab(shape, data, slabs[c, slab], slab, given[0])
    for group in range(shape.groups):
        offset = group * lanes * shape.pitch
        for c in range(len(slabs)):
            gather_across(backward, data, slabs[c, slab] + offset, shape.pitch, given[c])
            transform(backward, given[c])
        first = (slab * shape.groups + group) * lanes * len(backward.exit)
        call(pointwise, (pointwise_job, worker, 0, 1, first))
        for c in range(job.returning):
            transform(forward, mapped[c])
            scatter_across(forward, mapped[c], data, slabs[c, slab] + offset, shape.pitch)
    if shape.closes:
        for c in range(job.returning):
            sweep(shape.middle.forward, data, slabs[c, slab], shape.steps, shape.strips, given[0])


def slab_pass(pointer: View, worker: int) -> None:
    """Map the values, a slab at a time."""
    job = pointer[0]
    first, stop = _next_run(job, len(job.shape.lines))
    while first < stop:
        for slab in range(first, stop):
            _map_slab(job, worker, slab)
        first, stop = _next_run(job, len(job.shape.lines))


# Set-up and diagnostics use the halves of the passes, on one component of one block.


@kernel
def move_columns(
    shape: Pencils, data: Array, planes: Array, tile: Array, modes: Array, inward: bool
) -> None:
    """Transform `modes` back along axis 0 into columns of a work array, or the other way."""
    (forward, backward), columns, filled = shape
    size = len(forward.exit) * lanes_of(data)
    for n, column in enumerate(columns):
        if inward:
            spread(backward, modes, n * size, tile)
            transform(backward, tile)
            scatter(backward, tile, data, column, planes)
        else:
            fetch(forward, data, column, planes, tile, filled[n])
            collect(forward, tile, modes, n * size)


class _Lines(NamedTuple):
    """Lines along the last axis, which begin at `start` in an array and lie `pitch` apart."""

    data: Array
    start: int
    pitch: int


@inline
def _carry(line: Line, source: _Lines, target: _Lines, groups: int, tile: Array) -> None:
    """Transform a slab's lines from one place to another."""
    for row in range(0, groups * lanes_of(tile), lanes_of(tile)):
        gather_across(line, source.data, source.start + row * source.pitch, source.pitch, tile)
        transform(line, tile)
        scatter_across(line, tile, target.data, target.start + row * target.pitch, target.pitch)


@kernel
def move_slabs(
    shape: Slabs, data: Array, slabs: Array, tile: Array, values: Array, inward: bool
) -> None:
    """Transform `values[slab, line, point]` into slabs of a work array, or the other way.

    Going out ruins the slabs.
    """
    for s in range(len(slabs)):
        inside = _Lines(data, slabs[s], shape.pitch)
        outside = _Lines(values[s], 0, values.shape[2])
        if inward:
            _carry(shape.last.forward, outside, inside, shape.groups, tile)
            sweep(shape.middle.forward, data, slabs[s], shape.steps, shape.strips, tile)
        else:
            _open_slab(shape, data, slabs[s], s, tile)
            _carry(shape.last.backward, inside, outside, shape.groups, tile)
