"""Multiplying the modes of a real field that lies in the order of the tiles, as V does."""

from typing import NamedTuple

from ..aliases import Array, RealArray
from ..compiled.simd import real
from ..compiled.threads import BoundKernel
from ..compiled.views import lanes_of, numbers
from .loop import KernelWorkspace, Pass, PencilPass, SlabPass, bind
from .space import Space
from .tiles import prefetch_next_tile


class _Job(NamedTuple):
    """`array` is the field as [row, point], or else the factors as [1, mode]."""

    workspace: KernelWorkspace
    array: Array


def _load(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    entry = job.workspace.permutation.entry
    for n in range(len(job.array)):
        field = numbers(job.array[n], offset)
        tile = numbers(job.workspace.tiles[worker, target, n], 0)
        for p in range(len(entry)):
            prefetch_next_tile(job.array[n], offset, len(entry), p)
            tile[entry[p]] = complex(field[p], 0 * field[p])


def _multiply(job: _Job, worker: int, source: int, target: int, column: int) -> None:
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    count = len(permutation.exit)
    offset = column * count * lanes_of(tiles)
    factors = numbers(job.array[0], offset)
    for n in range(tiles.shape[2]):
        given = numbers(tiles[worker, source, n], 0)
        result = numbers(tiles[worker, target, n], 0)
        for p in range(count):
            prefetch_next_tile(job.array[0], offset, count, p)
            mode = permutation.scale[p] * given[permutation.exit[p]]
            result[permutation.entry[p]] = factors[p] * mode


def _store(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    permutation = job.workspace.permutation
    for n in range(len(job.array)):
        field = numbers(job.array[n], offset)
        tile = numbers(job.workspace.tiles[worker, source, n], 0)
        for p in range(len(permutation.exit)):
            prefetch_next_tile(job.array[n], offset, len(permutation.exit), p)
            field[p] = permutation.scale[p] * real(tile[permutation.exit[p]])


def filter_passes(space: Space, factors: Array, field: RealArray) -> list[Pass]:
    """Return the passes that multiply each row's modes by the `factors`, in place.

    The field lies on the points of the space, and the factors are one row over its modes.
    """
    work = space.work_array(len(field))

    def load(workspace: KernelWorkspace) -> BoundKernel:
        return bind(_load, _Job(workspace, field))

    def multiply(workspace: KernelWorkspace) -> BoundKernel:
        return bind(_multiply, _Job(workspace, factors))

    def store(workspace: KernelWorkspace) -> BoundKernel:
        return bind(_store, _Job(workspace, field))

    return [
        SlabPass(space, work, load, tidy=True, finds="nothing"),
        PencilPass(space, work, multiply),
        SlabPass(space, work, store, leaves="nothing"),
    ]
