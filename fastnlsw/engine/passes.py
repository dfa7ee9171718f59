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
    `steps[j]`, and its columns at `strips`: none in 2D.
    """

    middle: Axis
    last: Axis
    steps: Array
    strips: Array
    pitch: int
    groups: int
    lines: Array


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


@inline
def _open_slab(shape: Slabs, data: Array, start: int, slab: int, tiles: Array) -> None:
    """Go back along the middle axis, and clear the lines that pad the last tile."""
    sweep(shape.middle.backward, data, start, shape.steps, shape.strips, tiles)
    end = start + shape.groups * lanes_of(data) * shape.pitch
    data[start + shape.lines[slab] * shape.pitch : end] = 0


def pencil_pass(pointer: View, worker: int) -> None:
    """Take F to the next ψ, a panel of neighbouring columns at a time."""
    job = pointer[0]
    (forward, backward), columns, filled = job.shape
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
                transform_filled(forward, tiles[t + 1, c], filled[first + t])
            update.apply(job.spec, job.relay, tiles[t + 1], tiles[t], scratch, first + t)
            for c in range(len(planes)):
                transform(backward, tiles[t, c])
        for c in range(len(planes)):
            scatter(backward, tiles[:, c], data, 0, planes[c], panel)
        first = take(job.counter, width)


def slab_pass(pointer: View, worker: int) -> None:
    """Take ψ to F, a slab at a time."""
    job = pointer[0]
    middle, (forward, backward), steps, strips, pitch, groups, _ = job.shape
    data, slabs, _ = job.field
    tiles, scratch = job.tiles[worker], (job.reals[worker], job.spare[worker], job.same)
    lanes, panel, psi, force = lanes_of(data), tiles[:, 0], tiles[0], tiles[1]
    slab = take(job.counter, 1)
    while slab < slabs.shape[1]:
        for c in range(len(slabs)):
            _open_slab(job.shape, data, slabs[c, slab], slab, panel)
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
def move_columns(
    shape: Pencils, data: Array, planes: Array, tiles: Array, modes: Array, inward: bool
) -> None:
    """Transform `modes` back along axis 0 into columns of a field, or else those out to them."""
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
    """Transform `values[slab, line, point]` into slabs of a field, or else the slabs out to them.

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
