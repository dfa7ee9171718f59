"""The one loop: per-mode update, transform back, pointwise map, transform.

The update and the map are *kernels*. A pass calls one by its address, once per tile, and knows
nothing else of it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..compiled.jit import kernel as compiled_kernel
from ..compiled.threads import Bound, Task
from ..compiled.views import call, pointer
from . import interval, passes
from .layout import WorkArray, zeros
from .lines import Axis, Relay, direct, identity
from .space import Space


class Bench(NamedTuple):
    """What a kernel works on. `tiles` is [worker, tile, component, row and lane].

    The kernel is called as `function(job, worker, source, target, place)`. It reads that worker's
    tile `source` and writes its tile `target`, through the `relay`. The two may be one tile only
    if the relay is `same`, which keeps the rows in order. For an update, `place` is the column;
    for a map, it is the tile's offset in an array over points. A kernel sets `fault[0]` if its
    result is not finite. A companion's components follow those of its work array.
    """

    tiles: ComplexArray
    relay: Relay
    same: Relay
    fault: IndexArray


#: Binds a kernel's compiled function to a bench, and to the kernel's own arrays.
Kernel: TypeAlias = Callable[[Bench], Bound]


def bind(function: Callable[..., None], job: Any) -> Bound:
    """Compile a kernel's function for its job."""
    return Bound(function, job, integers=4)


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
        relay: Relay,
    ) -> None:
        self.space, self.work = space, work
        self.counter, self.fault = zeros([1], np.int64), zeros([1], np.int64)
        same = direct(-(-len(relay.exit) * space.width // space.lanes), space.dtype)
        self._kernel = kernel(Bench(tiles, relay if space.width > 1 else same, same, self.fault))
        entry = self._kernel.function, self._kernel.job
        job = passes.Job(shape, space.joint(work), entry, tiles, self.counter, len(work.planes))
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
        relay = Relay(forward.exit, forward.scale, backward.entry)
        super().__init__(space, work, update, function, space.pencil_shape, tiles, relay)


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
        rows, self._companion = len(space.joint(work).planes), space.companion(work)
        if space.width > 1:
            function, tiles = passes.slab_pass, space.tiles(space.settings.threads, rows)
        else:
            function, tiles = interval.slab_pass, work.data.reshape(1, 1, rows, -1)
        (forward, backward), self._opens, self._closes = space.slab_shape.last, opens, closes
        if not opens:
            backward = identity(len(backward.exit), space.dtype, space.width > 1)
        if not closes:
            forward = identity(len(forward.entry), space.dtype, space.width > 1)
        relay = Relay(backward.exit, backward.scale, forward.entry)
        shape = space.slab_shape._replace(
            last=Axis(forward, backward), opens=int(opens), closes=int(closes)
        )
        if tidy and space.grid.ndim == 3:
            shape = shape._replace(idle=(space.grid.shape[-1], len(space.strips) * space.lanes))
        super().__init__(space, work, pointwise, function, shape, tiles, relay)

    def __call__(self) -> bool:
        if self._opens:
            self.space.transpose(self.work, to_pencils=False)
            if self._companion:
                self.space.transpose(self._companion, to_pencils=False)
        finite = super().__call__()
        if self._closes:
            self.space.transpose(self.work, to_pencils=True)
        return not self.space.ranks.any(not finite)


@compiled_kernel
def _march(tasks: IndexArray, clock: IndexArray, turns: int) -> bool:
    for _ in range(turns):
        for task in tasks:
            counter, fault = pointer(task[2], clock), pointer(task[3], clock)
            counter[0] = fault[0] = 0
            call(task[0], (task[1], 0))
            if fault[0]:
                return False
        clock[0] += 1
    return True


class Loop:
    """Runs passes by turns, and counts the turns in `clock[0]`, which kernels may read."""

    def __init__(self, passes: Sequence[Pass], clock: IndexArray) -> None:
        self._passes, self._clock, self._serial = passes, clock, passes[0].space.settings.serial
        self._tasks = np.array(
            [
                (p.task.function, p.task.job, p.counter.ctypes.data, p.fault.ctypes.data)
                for p in passes
            ],
            np.int64,
        )

    def run(self, turns: int) -> bool:
        """Take turns while all stays finite, and say whether it did."""
        if self._serial:  # Then Python need not come between the passes, which small grids notice.
            return _march(self._tasks, self._clock, turns)
        for _ in range(turns):
            if not all(each() for each in self._passes):
                return False
            self._clock[0] += 1
        return True
