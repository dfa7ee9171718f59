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
from .tiles import (
    collect,
    gather,
    gather_across,
    scatter,
    scatter_across,
    spread,
    sweep,
    transform,
    transform_filled,
)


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

    Each worker has a panel of `tiles` as [tile, component, row and lane], and draws its next piece
    from `counter`. All components go back, but only the first `returning` ones go forward.
    """

    shape: Any
    work: WorkArray
    kernel: tuple[int, int]
    tiles: Array
    counter: Array
    returning: int


@inline
def _open_slab(shape: Slabs, data: Array, start: int, slab: int, tiles: Array) -> None:
    """Go back along the middle axis, and clear the lines that pad the last tile."""
    for element in range(*shape.idle):
        for step in shape.steps:
            data[start + step + element] = 0
    sweep(shape.middle.backward, data, start, shape.steps, shape.strips, tiles)
    end = start + shape.groups * lanes_of(data) * shape.pitch
    data[start + shape.lines[slab] * shape.pitch : end] = 0


def pencil_pass(pointer: View, worker: int) -> None:
    """Update the modes, a panel of neighbouring columns at a time."""
    job = pointer[0]
    (forward, backward), columns, filled = job.shape
    data, _, planes = job.work
    tiles, (update, update_job) = job.tiles[worker], job.kernel
    width = len(tiles) - 1  # The update moves each tile one place down, into the one just freed.
    first = take(job.counter, width)
    while first < len(columns):
        panel = columns[first : first + width]
        for c in range(job.returning):
            gather(forward, data, 0, planes[c], panel, tiles[1:, c])
        for t in range(len(panel)):
            for c in range(job.returning):
                transform_filled(forward, tiles[t + 1, c], filled[first + t])
            call(update, (update_job, worker, t + 1, t, first + t))
            for c in range(len(planes)):
                transform(backward, tiles[t, c])
        for c in range(len(planes)):
            scatter(backward, tiles[:, c], data, 0, planes[c], panel)
        first = take(job.counter, width)


def slab_pass(pointer: View, worker: int) -> None:
    """Map the values, a slab at a time."""
    job = pointer[0]
    middle, (forward, backward), steps, strips, pitch, groups, _, _, opens, closes = job.shape
    data, slabs, _ = job.work
    tiles, (pointwise, pointwise_job) = job.tiles[worker], job.kernel
    lanes, panel, given, mapped = lanes_of(data), tiles[:, 0], tiles[0], tiles[1]
    slab = take(job.counter, 1)
    while slab < slabs.shape[1]:
        for c in range(len(slabs) if opens else 0):
            _open_slab(job.shape, data, slabs[c, slab], slab, panel)
        for group in range(groups):
            offset = group * lanes * pitch
            for c in range(len(slabs)):
                gather_across(backward, data, slabs[c, slab] + offset, pitch, given[c])
                transform(backward, given[c])
            first = (slab * groups + group) * lanes * len(backward.exit)
            call(pointwise, (pointwise_job, worker, 0, 1, first))
            for c in range(job.returning):
                transform(forward, mapped[c])
                scatter_across(forward, mapped[c], data, slabs[c, slab] + offset, pitch)
        for c in range(job.returning if closes else 0):
            sweep(middle.forward, data, slabs[c, slab], steps, strips, panel)
        slab = take(job.counter, 1)


# Set-up and diagnostics use the halves of the passes, on one component of one block.


@kernel
def move_columns(
    shape: Pencils, data: Array, planes: Array, tiles: Array, modes: Array, inward: bool
) -> None:
    """Transform `modes` back along axis 0 into columns of a work array, or the other way."""
    (forward, backward), columns, filled = shape
    size = len(forward.exit) * lanes_of(data)
    for first in range(0, len(columns), len(tiles)):
        panel = columns[first : first + len(tiles)]
        if inward:
            for t in range(len(panel)):
                spread(backward, modes, (first + t) * size, tiles[t])
                transform(backward, tiles[t])
            scatter(backward, tiles, data, 0, planes, panel)
        else:
            gather(forward, data, 0, planes, panel, tiles)
            for t in range(len(panel)):
                transform_filled(forward, tiles[t], filled[first + t])
                collect(forward, tiles[t], modes, (first + t) * size)


@inline
def _carry(line: Line, source: Any, target: Any, groups: int, tile: Array) -> None:
    """Transform a slab's lines from one (array, start, pitch) to another."""
    for row in range(0, groups * lanes_of(tile), lanes_of(tile)):
        gather_across(line, source[0], source[1] + row * source[2], source[2], tile)
        transform(line, tile)
        scatter_across(line, tile, target[0], target[1] + row * target[2], target[2])


@kernel
def move_slabs(
    shape: Slabs, data: Array, slabs: Array, tiles: Array, values: Array, inward: bool
) -> None:
    """Transform `values[slab, line, point]` into slabs of a work array, or the other way.

    Going out ruins the slabs.
    """
    for s in range(len(slabs)):
        inside, outside = (data, slabs[s], shape.pitch), (values[s], 0, values.shape[2])
        if inward:
            _carry(shape.last.forward, outside, inside, shape.groups, tiles[0])
            sweep(shape.middle.forward, data, slabs[s], shape.steps, shape.strips, tiles)
        else:
            _open_slab(shape, data, slabs[s], s, tiles)
            _carry(shape.last.backward, inside, outside, shape.groups, tiles[0])
