"""The one loop: per-mode update, transform back, pointwise map, transform.

The update and the map are *kernels*. A pass calls one by its address, once per tile, and knows
nothing else of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..compiled.jit import kernel as compiled_kernel
from ..compiled.threads import BoundKernel, Task
from ..compiled.views import call, pointer
from . import interval, passes
from .layout import WorkArray, zeros
from .lines import Axis, RowPermutation, identity, unpermuted
from .space import Space


class KernelWorkspace(NamedTuple):
    """What a kernel works on. `tiles` is [worker, tile, component, row and lane].

    The kernel is called as `function(job, worker, source, target, place)`. It reads that worker's
    tile `source` and writes its tile `target`, through the `permutation`. The two may be one tile
    only if the permutation is `unpermuted`, which keeps the rows in order. For an update, `place`
    is the column; for a map, it is the tile's offset in an array over points. A kernel sets
    `fault[0]` if its result is not finite. A companion's components follow those of its work array.
    """

    tiles: ComplexArray
    permutation: RowPermutation
    unpermuted: RowPermutation
    fault: IndexArray


#: Binds a kernel's compiled function to a workspace, and to the kernel's own arrays.
Kernel: TypeAlias = Callable[[KernelWorkspace], BoundKernel]


def bind(function: Callable[..., None], job: Any) -> BoundKernel:
    """Compile a kernel's function for its job."""
    return BoundKernel(function, job, integers=4)


class Pass:
    """One of the two passes over a work array. Calling it says whether all stayed finite."""

    def __init__(
        self,
        space: Space,
        work: WorkArray,
        kernel: Kernel,
        function: Callable[..., None],
        shape: passes.Pencils | passes.Slabs,
        tiles: ComplexArray,
        permutation: RowPermutation,
    ) -> None:
        self.space = space
        self.work = work
        self.counter = zeros([1], np.int64)
        self.fault = zeros([1], np.int64)
        vectors = -(-len(permutation.exit) * space.width // space.lanes)
        in_order = unpermuted(vectors, space.dtype)
        if space.width == 1:  # In 1D the pass itself puts the line in order.
            permutation = in_order
        self._kernel = kernel(KernelWorkspace(tiles, permutation, in_order, self.fault))
        job = passes.Job(
            shape=shape,
            work=space.joint(work),
            kernel=(self._kernel.function, self._kernel.job),
            tiles=tiles,
            counter=self.counter,
            returning=len(work.planes),
        )
        self.task = Task(function, job)

    def __call__(self) -> bool:
        self.counter[0] = self.fault[0] = 0
        self.task.run(self.space.settings.threads)
        return not self.fault[0]


class PencilPass(Pass):
    """Forward along axis 0, a per-mode update, and back."""

    def __init__(self, space: Space, work: WorkArray, update: Kernel) -> None:
        function = passes.pencil_pass if space.width > 1 else interval.pencil_pass
        tiles = space.tiles(space.settings.threads, len(space.joint(work).planes))
        forward, backward = space.pencil_shape.axis
        permutation = RowPermutation(forward.exit, forward.scale, backward.entry)
        super().__init__(space, work, update, function, space.pencil_shape, tiles, permutation)


class SlabPass(Pass):
    """Back along the other axes, a pointwise map, and forward. All ranks get the same verdict.

    The pencil pass leaves rounding errors in the lanes that pad a line. A `tidy` slab pass clears
    them first, so that a state which is stored between the two goes on bit for bit without them.

    The pass may be cut in two. A half that only `opens` the work array leaves the map's values in
    it, and one that only `closes` it starts from such values. Neither is for a padded space.
    """

    def __init__(
        self,
        space: Space,
        work: WorkArray,
        pointwise: Kernel,
        tidy: bool = False,
        opens: bool = True,
        closes: bool = True,
    ) -> None:
        rows = len(space.joint(work).planes)
        self._companion = space.companion(work)
        if space.width > 1:
            function = passes.slab_pass
            tiles = space.tiles(space.settings.threads, rows)
        else:
            function = interval.slab_pass
            tiles = work.data.reshape(1, 1, rows, -1)
        forward, backward = space.slab_shape.last
        self._opens = opens
        self._closes = closes
        if not opens:
            backward = identity(len(backward.exit), space.dtype, space.width > 1)
        if not closes:
            forward = identity(len(forward.entry), space.dtype, space.width > 1)
        permutation = RowPermutation(backward.exit, backward.scale, forward.entry)
        shape = space.slab_shape._replace(
            last=Axis(forward, backward), opens=int(opens), closes=int(closes)
        )
        if tidy:
            shape = shape._replace(idle=space.line_padding)
        super().__init__(space, work, pointwise, function, shape, tiles, permutation)

    def __call__(self) -> bool:
        if self._opens:
            self.space.transpose(self.work, to_pencils=False)
            if self._companion:
                self.space.transpose(self._companion, to_pencils=False)
        finite = super().__call__()
        if self._closes:
            self.space.transpose(self.work, to_pencils=True)
        return not self.space.ranks.any(not finite)


class SerialPass:
    """A small task that one worker runs within a cycle, and that never fails."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.counter = np.zeros(1, np.int64)
        self.fault = np.zeros(1, np.int64)

    def __call__(self) -> bool:
        self.task.run(1)
        return True


#: The columns of a table of passes: the addresses of each one's function, job, counter and fault.
_FUNCTION, _JOB, _COUNTER, _FAULT = range(4)


class Watch(ABC):
    """A task that looks at the result of each cycle of a loop, and may stop it by `stop[0]`."""

    def __init__(self, task: Task, stop: IndexArray) -> None:
        self.task = task
        self.stop = stop

    @abstractmethod
    def __call__(self) -> None:
        """Run the task from Python, on however many ranks."""


_NEVER_STOP = np.zeros(1, np.int64)


@compiled_kernel
def _run_cycles(
    table: IndexArray, clock: IndexArray, cycles: int, watch: int, watch_job: int, stop: IndexArray
) -> bool:
    for _ in range(cycles):
        for addresses in table:
            counter = pointer(addresses[_COUNTER], clock)
            fault = pointer(addresses[_FAULT], clock)
            counter[0] = 0
            fault[0] = 0
            call(addresses[_FUNCTION], (addresses[_JOB], 0))
            if fault[0]:
                return False
        clock[0] += 1
        if watch:
            call(watch, (watch_job, 0))
            if stop[0]:
                break
    return True


class Loop:
    """Runs a cycle of passes again and again, and counts the cycles in `clock[0]`.

    Kernels may read the clock. A pass is a `Pass`, or a function that says whether all is finite.
    """

    def __init__(self, cycle: Sequence[Callable[[], bool]], clock: IndexArray) -> None:
        self._cycle = cycle
        self._clock = clock
        serial = [
            each
            for each in cycle
            if isinstance(each, SerialPass)
            or (isinstance(each, Pass) and each.space.settings.serial)
        ]
        #: Whether a run is one compiled call. On a small grid, Python between the passes shows.
        self.is_compiled = len(serial) == len(cycle)
        rows = [
            (each.task.function, each.task.job, each.counter.ctypes.data, each.fault.ctypes.data)
            for each in serial
        ]
        self._table = np.array(rows, np.int64)

    def run(self, cycles: int, watch: Watch | None = None) -> bool:
        """Run this many cycles while all stays finite, and say whether it did.

        A `watch` may stop it sooner.
        """
        if self.is_compiled:
            if watch is None:
                return _run_cycles(self._table, self._clock, cycles, 0, 0, _NEVER_STOP)
            task = watch.task
            return _run_cycles(
                self._table, self._clock, cycles, task.function, task.job, watch.stop
            )
        for _ in range(cycles):
            if not all(each() for each in self._cycle):
                return False
            self._clock[0] += 1
            if watch:
                watch()
                if watch.stop[0]:
                    break
        return True
