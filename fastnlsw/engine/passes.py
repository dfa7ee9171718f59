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
from .lines import Axis, Line, Relay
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
    """A pass over a field: its `Pencils` or `Slabs`, and the `spec` and `relay` of its kernel.

    Each worker has a panel of `tiles` as [tile, component, row and lane], and two scratch arrays.
    Workers draw their next piece from `counter`, and report numbers that are not finite in `fault`.
    """

    shape: Any
    field: Field
    spec: Any
    relay: Relay
    same: Relay
    tiles: Array
    reals: Array
    spare: Array
    counter: Array
    fault: Array


def pencil_pass(pointer: View, worker: int) -> None:
    """Take F to the next ψ, a panel of neighbouring columns at a time."""
    job = pointer[0]
    (forward, backward), columns = job.shape
    data, _, planes = job.field
    tiles, scratch = job.tiles[worker], (job.reals[worker, 0], job.spare[worker])
    width = len(tiles) - 1  # The update moves each tile one place down, into the one just freed.
    first = take(job.counter, width)
    while first < len(columns):
        panel = columns[first : first + width]
        for c in range(len(planes)):
            gather(forward, data, 0, planes[c], panel, tiles[1:, c])
        for t in range(len(panel)):
            for c in range(len(planes)):
                transform(forward, tiles[t + 1, c])
            update.apply(job.spec, job.relay, tiles[t + 1], tiles[t], scratch, first + t)
            for c in range(len(planes)):
                transform(backward, tiles[t, c])
        for c in range(len(planes)):
            scatter(backward, tiles[:, c], data, 0, planes[c], panel)
        first = take(job.counter, width)


def slab_pass(pointer: View, worker: int) -> None:
    """Take ψ to F, a slab at a time."""
    job = pointer[0]
    middle, (forward, backward), steps, strips, pitch, groups = job.shape
    data, slabs, _ = job.field
    tiles, scratch = job.tiles[worker], (job.reals[worker], job.spare[worker], job.same)
    lanes, panel, psi, force = lanes_of(data), tiles[:, 0], tiles[0], tiles[1]
    slab = take(job.counter, 1)
    while slab < slabs.shape[1]:
        for c in range(len(slabs)):
            sweep(middle.backward, data, slabs[c, slab], steps, strips, panel)
        for group in range(groups):
            offset = group * lanes * pitch
            for c in range(len(slabs)):
                gather_across(backward, data, slabs[c, slab] + offset, pitch, psi[c])
                transform(backward, psi[c])
            first = (slab * groups + group) * lanes * len(backward.exit)
            if not pointwise.apply(job.spec, job.relay, psi, force, scratch, first):
                job.fault[0] = 1
            for c in range(len(slabs)):
                transform(forward, force[c])
                scatter_across(forward, force[c], data, slabs[c, slab] + offset, pitch)
        for c in range(len(slabs)):
            sweep(middle.forward, data, slabs[c, slab], steps, strips, panel)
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
