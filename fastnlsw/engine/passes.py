"""The two passes over memory that make a step in 2D and 3D, and their halves.

The pencil pass goes forward along axis 0, updates the modes, and goes back. The slab pass goes
back along the other axes, applies the pointwise map, and goes forward. All that happens between
reading a number and writing it back happens in cache.
"""

from typing import Any, NamedTuple

from ..aliases import Array
from ..compiled.jit import inline, kernel
from ..compiled.views import address, call, lanes_of, peek, pointer, take
from .layout import WorkArray
from .lines import Axis
from .tiles import collect, fetch, gather_across, scatter, scatter_across, spread, sweep, transform


class Pencils(NamedTuple):
    """The transforms along axis 0, each column's offset in a plane, and its count of pencils.

    The kernel's place is the column's number times `place_stride`.
    """

    axis: Axis
    columns: Array
    filled: Array
    place_stride: int


class Slabs(NamedTuple):
    """The transforms within a slab, which has `groups` tiles of lines, `pitch` apart.

    Slab s has `lines[s]` lines, and padding after them. The middle axis has element j at
    `steps[j]`, and its columns at `strips`: none in 2D. The elements `idle` of each line are
    cleared first. Only a pass that `opens` the slabs goes back along the middle axis, and only one
    that `closes` them goes forward. Its tiles come from the lines only if it `reads`, and go back
    to them only if it `writes`.
    """

    middle: Axis
    last: Axis
    steps: Array
    strips: Array
    pitch: int
    groups: int
    lines: Array
    idle: Array
    opens: int
    closes: int
    reads: int
    writes: int


class Job(NamedTuple):
    """A pass over a work array: its `Pencils` or `Slabs`, and the addresses of its kernel.

    Each worker has two `tiles`, as [tile, component, row and lane], and a row of `counters`
    for how much of its share has been taken. All components go back, but only the first
    `returning` ones go forward.
    """

    shape: Any
    work: WorkArray
    kernel: int
    kernel_job: int
    tiles: Array
    counters: Array
    returning: int


@inline
def _next_run(job: Job, worker: int, count: int) -> tuple[int, int]:
    """Take some of the columns or slabs that are left, and return the first and the end.

    A worker takes its own share first, which is still in its cache from the last step. Then it
    helps with the others' shares. The runs get shorter, so that all workers end together.
    """
    workers = len(job.counters)
    for turn in range(workers):
        owner = (worker + turn) % workers
        begin = count * owner // workers
        end = count * (owner + 1) // workers
        counter = job.counters[owner]
        left = end - begin - peek(counter, 0)
        if left > 0:
            length = max(1, left // 3)
            first = begin + take(counter, 0, length)
            if first < end:
                return first, min(first + length, end)
    return count, count


@inline
def _clear_idle(shape: Slabs, data: Array, start: int) -> None:
    for element in shape.idle:
        for step in shape.steps:
            data[start + step + element] = 0


@inline
def _open_slab(shape: Slabs, data: Array, start: int, slab: int, tile: Array) -> None:
    """Go back along the middle axis, and clear the lines that pad the last tile."""
    sweep(shape.middle.backward, data, start, shape.steps, shape.strips, tile)
    end = start + shape.groups * lanes_of(data) * shape.pitch
    for at in range(start + shape.lines[slab] * shape.pitch, end):
        data[at] = 0


def pencil_pass(job: Job, worker: int) -> None:
    """Update the modes, a column at a time."""
    forward = job.shape.axis.forward
    backward = job.shape.axis.backward
    columns = job.shape.columns
    filled = job.shape.filled
    data = job.work.data
    planes = job.work.planes
    given = job.tiles[worker, 0]
    updated = job.tiles[worker, 1]
    first, stop = _next_run(job, worker, len(columns))
    while first < stop:
        for n in range(first, stop):
            for c in range(job.returning):
                fetch(forward, data, columns[n], planes[c], given[c], filled[n])
            call(job.kernel, (job.kernel_job, worker, 0, 1, n * job.shape.place_stride))
            for c in range(len(planes)):
                transform(backward, updated[c])
                scatter(backward, updated[c], data, columns[n], planes[c])
        first, stop = _next_run(job, worker, len(columns))


@inline
def _map_slab(job: Job, worker: int, slab: int) -> None:
    shape = job.shape
    forward = shape.last.forward
    backward = shape.last.backward
    data = job.work.data
    slabs = job.work.slabs
    given = job.tiles[worker, 0]
    mapped = job.tiles[worker, 1]
    lanes = lanes_of(data)
    for c in range(len(slabs)):
        _clear_idle(shape, data, slabs[c, slab])
        if shape.opens:
            _open_slab(shape, data, slabs[c, slab], slab, given[0])
    for group in range(shape.groups):
        offset = group * lanes * shape.pitch
        for c in range(len(slabs) if shape.reads else 0):
            gather_across(backward, data, slabs[c, slab] + offset, shape.pitch, given[c])
            transform(backward, given[c])
        first = (slab * shape.groups + group) * lanes * len(backward.exit)
        call(job.kernel, (job.kernel_job, worker, 0, 1, first))
        for c in range(job.returning if shape.writes else 0):
            transform(forward, mapped[c])
            scatter_across(forward, mapped[c], data, slabs[c, slab] + offset, shape.pitch)
    if shape.closes:
        for c in range(job.returning):
            sweep(shape.middle.forward, data, slabs[c, slab], shape.steps, shape.strips, given[0])


def slab_pass(job: Job, worker: int) -> None:
    """Map the values, a slab at a time."""
    first, stop = _next_run(job, worker, len(job.shape.lines))
    while first < stop:
        for slab in range(first, stop):
            _map_slab(job, worker, slab)
        first, stop = _next_run(job, worker, len(job.shape.lines))


# Set-up and diagnostics use the halves of the passes, on one component of one block.


@kernel
def move_columns(
    shape: Pencils, first: int, data: Array, planes: Array, tile: Array, modes: Array, inward: bool
) -> None:
    """Transform `modes` back along axis 0 into the columns from the first on, or the other way."""
    forward = shape.axis.forward
    backward = shape.axis.backward
    size = len(forward.exit) * lanes_of(data)
    for n in range(len(modes) // size):
        column = shape.columns[first + n]
        if inward:
            spread(backward, modes, n * size, tile)
            transform(backward, tile)
            scatter(backward, tile, data, column, planes)
        else:
            fetch(forward, data, column, planes, tile, shape.filled[first + n])
            collect(forward, tile, modes, n * size)


class _Lines(NamedTuple):
    """Lines along the last axis, which begin at an address and lie `pitch` apart."""

    start: int
    pitch: int


@kernel
def move_slabs(
    shape: Slabs, first: int, data: Array, slabs: Array, tile: Array, values: Array, inward: bool
) -> None:
    """Transform `values[slab, line, point]` into the slabs from the first on, or the other way.

    Going out ruins the slabs.
    """
    lanes = lanes_of(tile)
    line = shape.last.forward if inward else shape.last.backward
    for n in range(len(values)):
        start = slabs[first + n]
        inside = _Lines(address(data, start), shape.pitch)
        outside = _Lines(address(values[n], 0), values.shape[2])
        source = outside if inward else inside
        target = inside if inward else outside
        if not inward:
            _clear_idle(shape, data, start)
            _open_slab(shape, data, start, first + n, tile)
        for row in range(0, shape.groups * lanes, lanes):
            gather_across(line, pointer(source.start, data), row * source.pitch, source.pitch, tile)
            transform(line, tile)
            scatter_across(
                line, tile, pointer(target.start, data), row * target.pitch, target.pitch
            )
        if inward:
            sweep(shape.middle.forward, data, start, shape.steps, shape.strips, tile)
