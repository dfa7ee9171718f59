"""The first half of a slab pass, which can also hand ψ to a host while that is in cache."""

from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..compiled.threads import BoundKernel
from ..compiled.views import lanes_of, pointer, rows, store_across
from .layout import WorkArray
from .loop import KernelWorkspace, SlabPass, bind
from .space import Space


class _Job(NamedTuple):
    """`outlet[0]` is the address of an array of `size` values per component, or else zero."""

    workspace: KernelWorkspace
    outlet: IndexArray
    size: int
    lines: IndexArray
    groups: int


def _keep(job: _Job, worker: int, source: int, target: int, first: int) -> None:
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    outlet = job.outlet
    lines = job.lines
    lanes = lanes_of(tiles)
    length = len(permutation.exit)
    slab, group = divmod(first // (lanes * length), job.groups)
    count = min(lanes, lines[slab] - group * lanes)
    out = pointer(outlet[0], tiles)
    for c in range(tiles.shape[2]):
        given = rows(tiles[worker, source, c], 0)
        kept = tiles[worker, target, c]
        start = c * job.size + (slab * lines[0] + group * lanes) * length
        for p in range(length):
            rows(kept, 0)[p] = row = permutation.scale[p] * given[permutation.exit[p]]
            if outlet[0] and count == lanes:
                store_across(out, start + p, length, row)
        if outlet[0] and count < lanes:
            for lane in range(count):
                for p in range(length):
                    out[start + lane * length + p] = kept[p * lanes + lane]


class Opening:
    """Opens a work array, whose `values` are then ψ. In 1D that takes no `passes`."""

    def __init__(self, space: Space, work: WorkArray) -> None:
        self.values = space.values(work)
        self._outlet = np.zeros(1, np.int64)

        def kernel(workspace: KernelWorkspace) -> BoundKernel:
            job = _Job(workspace, self._outlet, self.values[0].size, space.lines, space.groups)
            return bind(_keep, job)

        self.passes = [SlabPass(space, work, kernel, leaves="values")] if space.width > 1 else []

    def deliver_to(self, out: ComplexArray | None) -> bool:
        """Have the next opening write its values to `out` as well, and say whether it can."""
        if out is None or not self.passes:
            self._outlet[0] = 0
            return False
        fits = out.dtype == self.values.dtype and out.flags.c_contiguous and out.flags.aligned
        self._outlet[0] = out.ctypes.data if fits else 0
        return bool(fits)
