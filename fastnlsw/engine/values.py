"""Kernels that carry values between the tiles of a slab pass and a second, open work array.

With them, work that needs the whole of ψ can go on between two parts of a slab pass.
"""

from typing import NamedTuple

from ..compiled.jit import inline
from ..compiled.threads import BoundKernel
from ..compiled.views import lanes_of, load_across, rows, store_across
from .layout import WorkArray
from .loop import Kernel, KernelWorkspace, bind
from .space import Space
from .tiles import prefetch_next_tile


class _Job(NamedTuple):
    """A tile's lines lie `pitch` apart in the `other` array, and their elements `step` apart."""

    workspace: KernelWorkspace
    other: WorkArray
    groups: int
    pitch: int
    step: int


@inline
def _start(job: _Job, component: int, offset: int) -> int:
    """Return where the tile with this offset begins in the other array."""
    lanes = lanes_of(job.other.data)
    tile = offset // (lanes * len(job.workspace.permutation.exit))
    slab, group = divmod(tile, job.groups)
    return int(job.other.slabs[component, slab] + group * lanes * job.pitch)


def _copy_out(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    permutation = job.workspace.permutation
    for c in range(len(job.other.slabs)):
        given = rows(job.workspace.tiles[worker, source, c], 0)
        start = _start(job, c, offset)
        for p in range(len(permutation.exit)):
            prefetch_next_tile(job.other.data, start, job.pitch, p)
            row = permutation.scale[p] * given[permutation.exit[p]]
            store_across(job.other.data, start + p * job.step, job.pitch, row)


def _add_in(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    entry = job.workspace.permutation.entry
    for c in range(len(job.other.slabs)):
        result = rows(job.workspace.tiles[worker, target, c], 0)
        start = _start(job, c, offset)
        for p in range(len(entry)):
            prefetch_next_tile(job.other.data, start, job.pitch, p)
            result[entry[p]] += load_across(job.other.data, start + p * job.step, job.pitch)


def _job(space: Space, other: WorkArray, workspace: KernelWorkspace) -> _Job:
    step = space.lanes // space.width  # In 1D the vectors run along the line.
    return _Job(workspace, other, space.groups, space.pitch, step)


def copying_to(space: Space, other: WorkArray) -> Kernel:
    """Return the kernel that copies the values of its source to an open work array."""
    return lambda workspace: bind(_copy_out, _job(space, other, workspace))


def adding_from(space: Space, other: WorkArray) -> Kernel:
    """Return the kernel that adds the values of an open work array to its target."""
    return lambda workspace: bind(_add_in, _job(space, other, workspace))


class _Workspace(NamedTuple):
    workspace: KernelWorkspace


def _keep(job: _Workspace, worker: int, source: int, target: int, offset: int) -> None:
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    for c in range(tiles.shape[2]):
        given = rows(tiles[worker, source, c], 0)
        result = rows(tiles[worker, target, c], 0)
        for p in range(len(permutation.exit)):
            result[permutation.entry[p]] = permutation.scale[p] * given[permutation.exit[p]]


def keeping(workspace: KernelWorkspace) -> BoundKernel:
    """Be the kernel that changes no value, for a pass that only opens or closes a work array."""
    return bind(_keep, _Workspace(workspace))
