"""The greatest tail of the spectrum over the steps, so that a grid which fails only briefly shows.

The pencil pass adds up the tail while ψ̂ is in cache. It reads only the modes in the tail.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import IndexArray, RealArray, Record
from ..compiled.simd import abs2
from ..compiled.threads import BoundKernel, Task
from ..compiled.views import call, numbers
from ..engine.layout import WorkArray, apart, zeros
from ..engine.loop import Kernel, KernelWorkspace, PencilPass, SerialPass, bind
from ..engine.space import Space

#: The fraction of an axis's modes that are its tail.
TAIL_FRACTION = 1 / 8


def tail_length(size: int) -> int:
    """Return how many of an axis's modes are its tail: the top eighth, or none of up to three."""
    return max(2, int(size * TAIL_FRACTION)) if size > 3 else 0


def beyond_the_grid(tails: RealArray) -> RealArray:
    """Return the fraction of ψ beyond the last mode, if the spectrum falls exponentially.

    Like the `tails`, it is one of amplitude.
    """
    return tails ** (1 / (1 - TAIL_FRACTION))


class _Weights(NamedTuple):
    """The factors of each mode's ∫φ², in whole vectors.

    Attributes:
        rows: Those of the rows of a tile. `tail_rows` is the same, but zero outside the tail.
        tail_vectors: The vectors of `tail_rows` that are not zero.
        columns: As [axis, column and lane]. For the axes after the first, it is zero outside their
            tails. `in_a_tail` says which columns reach into any of those.
    """

    rows: RealArray
    tail_rows: RealArray
    tail_vectors: IndexArray
    columns: RealArray
    in_a_tail: IndexArray


class _Sums(NamedTuple):
    """The tails of a step as [worker, axis, lane], and this rank's latest and greatest by axis.

    They are added up in the last of every `period` cycles by the `clock`.
    """

    partial: RealArray
    latest: RealArray
    greatest: RealArray
    clock: IndexArray
    period: int
    lanes: int


class _Job(NamedTuple):
    """The update's function and job, and what it takes to add up the tails of its first fields."""

    function: int
    job: int
    workspace: KernelWorkspace
    fields: int
    weights: _Weights
    sums: _Sums


def _update_and_add(job: _Job, worker: int, source: int, target: int, column: int) -> None:
    call(job.function, (job.job, worker, source, target, column))
    if (job.sums.clock[0] + 1) % job.sums.period:
        return
    weights = job.weights
    entry = job.workspace.permutation.entry
    partial = job.sums.partial[worker]
    rows = numbers(weights.rows, 0)
    tail_rows = numbers(weights.tail_rows, 0)
    for field in range(job.fields):
        psi = numbers(job.workspace.tiles[worker, target, field], 0)
        tail = 0 * rows[0]
        for p in weights.tail_vectors:
            tail += tail_rows[p] * abs2(psi[entry[p]])
        numbers(partial[0], 0)[0] += numbers(weights.columns[0], 0)[column] * tail
        if not weights.in_a_tail[column]:
            continue
        whole = 0 * rows[0]
        for p in range(len(entry)):
            whole += rows[p] * abs2(psi[entry[p]])
        for axis in range(1, len(partial)):
            numbers(partial[axis], 0)[0] += numbers(weights.columns[axis], 0)[column] * whole


def _keep_greatest(sums: _Sums, worker: int) -> None:
    if (sums.clock[0] + 1) % sums.period:
        return
    partial = sums.partial
    for axis in range(len(sums.greatest)):
        total = 0.0
        for each in range(len(partial)):
            for lane in range(sums.lanes):
                total += partial[each, axis, lane]
                partial[each, axis, lane] = 0
        sums.latest[axis] = total
        if total > sums.greatest[axis]:
            sums.greatest[axis] = total


def _weights(space: Space) -> _Weights:
    """Return the weights over the volume, which keeps them within the range of any precision."""
    precision = np.finfo(space.dtype).dtype
    shape = space.grid.shape
    modes = np.repeat(np.arange(space.depth), space.width)
    padding = np.zeros(-len(modes) % space.lanes)
    relative_norms = space.row_norms[modes] / space.row_norms.max()
    rows = np.concatenate([relative_norms, padding])
    is_tail_row = modes >= shape[0] - tail_length(shape[0])
    tail_rows = np.concatenate([np.where(is_tail_row, relative_norms, 0), padding])

    norms = space.column_norms / _column_scale(space)
    columns = [norms]
    in_a_tail = np.zeros(len(norms), bool)
    for size, index in zip(shape[1:], space.indices, strict=True):
        is_tail = index >= size - tail_length(size)
        columns.append(np.where(is_tail, norms, 0))
        in_a_tail |= is_tail.any(axis=1)
    vectors = np.repeat(columns, space.lanes // space.width, axis=2)
    return _Weights(
        rows=rows.astype(precision),
        tail_rows=tail_rows.astype(precision),
        tail_vectors=np.flatnonzero(tail_rows.reshape(-1, space.lanes).any(axis=1)),
        columns=vectors.reshape(len(shape), -1).astype(precision),
        in_a_tail=in_a_tail.astype(np.int64),
    )


def _column_scale(space: Space) -> float:
    return float(space.column_norms.max(initial=0)) or 1.0


class TailMonitor:
    """Keeps the greatest ∫|ψ|² in each axis's tail. With MPI, every rank makes every call.

    It then has the sum of each rank's greatest, which is an upper bound. Steps count as
    provisional until they are confirmed.

    Attributes:
        latest: This rank's tails at the last look, in units of `scale`.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self.scale = float(space.row_norms.max()) * _column_scale(space)
        self.latest = np.zeros(space.grid.ndim)
        self._local = np.zeros(space.grid.ndim)
        self._provisional = np.zeros(space.grid.ndim)
        self._confirmed = np.zeros(space.grid.ndim)

    def passes(
        self, work: WorkArray, update: Kernel, clock: IndexArray, period: int
    ) -> list[Callable[[], bool]]:
        """Return an update's pencil pass, and the pass that notes the tails of its ψ̂.

        They do so in the last of every `period` cycles by the clock.
        """
        space = self._space
        weights = _weights(space)
        precision = weights.rows.dtype
        shape = space.settings.threads, space.grid.ndim, apart(space.lanes, precision)
        sums = _Sums(zeros(shape, precision), self.latest, self._local, clock, period, space.lanes)

        def bound(workspace: KernelWorkspace) -> BoundKernel:
            inner = update(workspace)
            job = _Job(inner.function, inner.job, workspace, len(work.planes), weights, sums)
            outer = bind(_update_and_add, job)
            outer.keep_alive(inner)
            return outer

        return [PencilPass(space, work, bound), SerialPass(Task(_keep_greatest, sums))]

    def _collect(self) -> None:
        latest = self._space.ranks.sum(self.scale * self._local)
        self._provisional = np.maximum(self._provisional, latest)
        self._local[...] = 0

    def confirm(self) -> None:
        """Let the steps so far stand."""
        self._collect()
        self._confirmed = np.maximum(self._confirmed, self._provisional)

    def discard(self) -> None:
        """Forget the steps since the last that were confirmed."""
        self._local[...] = 0
        self._provisional[...] = 0

    def take(self) -> RealArray:
        """Return the greatest tails since they were last taken. All steps so far must stand."""
        self.confirm()
        greatest = self._confirmed
        self._confirmed = np.zeros_like(greatest)
        self.discard()
        return greatest

    def take_over_from(self, other: "TailMonitor") -> None:
        """Keep the confirmed tails of another grid's monitor, along the axes that are the same."""
        is_same = np.equal(self._space.grid.cells, other._space.grid.cells)
        self._confirmed = np.where(is_same, other._confirmed, 0)

    def record(self) -> Record:
        """Return the tails as a checkpoint stores them."""
        self._collect()
        return {"confirmed": self._confirmed.tolist(), "provisional": self._provisional.tolist()}

    def restore(self, record: Record) -> None:
        """Undo `record`."""
        self._confirmed = np.array(record["confirmed"])
        self._provisional = np.array(record["provisional"])
