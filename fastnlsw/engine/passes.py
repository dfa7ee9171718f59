"""The two passes over memory that make a step in 2D and 3D, and their halves.

The pencil pass goes forward along axis 0, updates the modes, and goes back. The slab pass goes
back along the other axes, applies the pointwise map, and goes forward. All that happens between
reading a number and writing it back happens in cache.
"""

from typing import Any, NamedTuple

from ..checks import Array
from ..compiled.jit import inline, kernel
from ..compiled.memory import View, lanes_of, take
from . import pointwise, update
from .layout import Field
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
)


class Pencils(NamedTuple):
    """The transforms along axis 0, and the offset of each column in a plane."""

    axis: Axis
    columns: Array


class Slabs(NamedTuple):
    """The transforms within a slab, which has `groups` tiles of lines, `pitch` apart.

    The middle axis has element j at `steps[j]`, and its columns at `strips`: none in 2D.
    """

    middle: Axis
    last: Axis
    steps: Array
    strips: Array
    pitch: int
    groups: int


class Job(NamedTuple):
    """A pass over a field, with scratch arrays whose first index is the worker.

    Workers draw their next piece from `counter`, and report numbers that are not finite in `fault`.
    """

    shape: Any
    field: Field
    spec: Any
    tiles: Array
    values: Array
    spare: Array
    rho: Array
    counter: Array
    fault: Array


def pencil_pass(pointer: View, worker: int) -> None:
    """Take F to the next ψ, a panel of neighbouring columns at a time."""
    job = pointer[0]
    (forward, backward), columns = job.shape
    data, _, planes = job.field
    tiles, values, table = job.tiles[worker], job.values[worker], job.spare[worker]
    first = take(job.counter, tiles.shape[1])
    while first < len(columns):
        panel = columns[first : first + tiles.shape[1]]
        for c in range(len(planes)):
            gather(forward, data, 0, planes[c], panel, tiles[c])
        for t in range(len(panel)):
            for c in range(len(planes)):
                transform(forward, tiles[c, t])
                collect(forward, tiles[c, t], values[c], 0)
            update.apply(job.spec, values, table, first + t, len(forward.exit))
            for c in range(len(planes)):
                spread(backward, values[c], 0, tiles[c, t])
                transform(backward, tiles[c, t])
        for c in range(len(planes)):
            scatter(backward, tiles[c], data, 0, planes[c], panel)
        first = take(job.counter, tiles.shape[1])


def slab_pass(pointer: View, worker: int) -> None:
    """Take ψ to F, a slab at a time."""
    job = pointer[0]
    middle, (forward, backward), steps, strips, pitch, groups = job.shape
    data, slabs, _ = job.field
    tiles, values = job.tiles[worker, 0], job.values[worker]
    lanes, count, tile = lanes_of(data), len(backward.exit), tiles[0]
    slab = take(job.counter, 1)
    while slab < slabs.shape[1]:
        for c in range(len(slabs)):
            sweep(middle.backward, data, slabs[c, slab], steps, strips, tiles)
        for group in range(groups):
            offset, first = group * lanes * pitch, (slab * groups + group) * lanes * count
            for c in range(len(slabs)):
                gather_across(backward, data, slabs[c, slab] + offset, pitch, tile)
                transform(backward, tile)
                collect(backward, tile, values[c], 0)
            if not pointwise.apply(
                job.spec, values, job.spare[worker], job.rho[worker], first, count
            ):
                job.fault[0] = 1
            for c in range(len(slabs)):
                spread(forward, values[c], 0, tile)
                transform(forward, tile)
                scatter_across(forward, tile, data, slabs[c, slab] + offset, pitch)
        for c in range(len(slabs)):
            sweep(middle.forward, data, slabs[c, slab], steps, strips, tiles)
        slab = take(job.counter, 1)


# Set-up and diagnostics use the halves of the passes, on one component of one block.


@kernel
def read_columns(
    line: Line, data: Array, planes: Array, columns: Array, tiles: Array, modes: Array
) -> None:
    """Transform columns of a field along axis 0 into `modes`, leaving the field as it is."""
    for first in range(0, len(columns), len(tiles)):
        panel = columns[first : first + len(tiles)]
        gather(line, data, 0, planes, panel, tiles)
        for t in range(len(panel)):
            transform(line, tiles[t])
            collect(line, tiles[t], modes, (first + t) * len(line.exit) * lanes_of(data))


@kernel
def write_columns(
    line: Line, data: Array, planes: Array, columns: Array, tiles: Array, modes: Array
) -> None:
    """Transform `modes` back along axis 0 into columns of a field."""
    for first in range(0, len(columns), len(tiles)):
        panel = columns[first : first + len(tiles)]
        for t in range(len(panel)):
            spread(line, modes, (first + t) * len(line.entry) * lanes_of(data), tiles[t])
            transform(line, tiles[t])
        scatter(line, tiles, data, 0, planes, panel)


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
    """Transform `values[slab, line, point]` into slabs of a field, or else the slabs out to them.

    Going out ruins the slabs.
    """
    for s in range(len(slabs)):
        inside, outside = (data, slabs[s], shape.pitch), (values[s], 0, values.shape[2])
        if inward:
            _carry(shape.last.forward, outside, inside, shape.groups, tiles[0])
            sweep(shape.middle.forward, data, slabs[s], shape.steps, shape.strips, tiles)
        else:
            sweep(shape.middle.backward, data, slabs[s], shape.steps, shape.strips, tiles)
            _carry(shape.last.backward, inside, outside, shape.groups, tiles[0])
