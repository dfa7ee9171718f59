"""The one loop: per-mode update, transform back, pointwise map, transform.

The update and the map are *kernels*. A pass calls one by its address, once per tile, and knows
nothing else of it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..compiled.records import Packed
from ..compiled.threads import BoundKernel, Task
from ..compiled.views import call
from . import interval, passes
from .layout import WorkArray, zeros
from .lines import Axis, RowPermutation, unpermuted
from .multiplier import Multiplier
from .space import Found, Left, Space

#: The integers from one worker's counter to the next one's, which keeps them in other cache lines.
COUNTER_PITCH = 16


class KernelWorkspace(NamedTuple):
    """What a kernel works on. `tiles` is [worker, tile, component, row and lane].

    The kernel is called as `function(job, worker, source, target, place)`. It reads that worker's
    tile `source` and writes its tile `target`, through the `permutation`. The two may be one tile
    only if the permutation is `unpermuted`, which keeps the rows in order, or `in_place`, which
    keeps them as the target has them. For an update, `place` is the column; for a map, it is the
    tile's offset in an array over points. A kernel sets `fault[0]` if its result is not finite. A
    companion's components follow those of its work array.
    """

    tiles: ComplexArray
    permutation: RowPermutation
    unpermuted: RowPermutation
    in_place: RowPermutation
    fault: IndexArray


#: Binds a kernel's compiled function to a workspace, and to the kernel's own arrays.
Kernel: TypeAlias = Callable[[KernelWorkspace], BoundKernel]


def bind(function: Callable[..., None], job: Any) -> BoundKernel:
    """Compile a kernel's function for its job."""
    return BoundKernel(function, job, integers=4)


class _Sequence(NamedTuple):
    """The addresses of each kernel's function and job."""

    kernels: IndexArray


def _call_in_turn(job: _Sequence, worker: int, source: int, target: int, place: int) -> None:
    for addresses in job.kernels:
        call(addresses[0], (addresses[1], worker, source, target, place))


def in_turn(kernels: Sequence[Kernel]) -> Kernel:
    """Return the kernel that calls each of these on the same tiles."""
    if len(kernels) == 1:
        return kernels[0]

    def bound(workspace: KernelWorkspace) -> BoundKernel:
        parts = [kernel(workspace) for kernel in kernels]
        whole = bind(_call_in_turn, _Sequence(np.array([[k.function, k.job] for k in parts])))
        for part in parts:
            whole.keep_alive(part)
        return whole

    return bound


class Pass:
    """One of the two passes over a work array. Calling it says whether all stayed finite."""

    def __init__(
        self,
        space: Space,
        work: WorkArray,
        kernel: Kernel,
        function: Callable[..., None],
        shape: Packed[Any],
        tiles: ComplexArray,
        permutation: RowPermutation,
    ) -> None:
        self.space = space
        self.work = work
        self.counters = zeros([space.settings.threads, COUNTER_PITCH], np.int64)
        self.fault = zeros([1], np.int64)
        vectors = -(-len(permutation.exit) * space.width // space.lanes)
        in_order = unpermuted(vectors, space.dtype)
        if space.width == 1:  # In 1D the pass itself puts the line in order.
            permutation = in_order
        in_place = RowPermutation(permutation.entry, in_order.scale, permutation.entry)
        self._kernel = kernel(KernelWorkspace(tiles, permutation, in_order, in_place, self.fault))
        job = passes.Job(
            shape=shape,
            work=space.joint(work),
            kernel=self._kernel.function,
            kernel_job=self._kernel.job,
            tiles=tiles,
            counters=self.counters,
            returning=len(work.planes),
        )
        self.task = Task(function, job)
        #: What a compiled loop needs of it.
        self.addresses = (
            self.task.function,
            self.task.job,
            self.counters.ctypes.data,
            self.fault.ctypes.data,
        )

    def __call__(self) -> bool:
        settings = self.space.settings
        self.counters.fill(0)
        self.fault[0] = 0
        self.task.run(settings.threads, settings.spawned_threads)
        return not self.fault[0]


class PencilPass(Pass):
    """Forward along axis 0, a per-mode update, and back."""

    def __init__(
        self, space: Space, work: WorkArray, update: Kernel, shape: passes.Pencils | None = None
    ) -> None:
        pencils = Packed(shape) if shape else space.pencil_shape
        function = passes.pencil_pass if space.width > 1 else interval.pencil_pass
        tiles = space.tiles(space.settings.threads, len(space.joint(work).planes))
        forward, backward = pencils.value.axis
        permutation = RowPermutation(forward.exit, forward.scale, backward.entry)
        super().__init__(space, work, update, function, pencils, tiles, permutation)


class PencilMapPass(PencilPass):
    """A pointwise map between two multipliers along axis 0. All ranks get the same verdict.

    The work array holds values, and the map's arrays over points are in the order of the modes.
    """

    def __init__(
        self,
        space: Space,
        work: WorkArray,
        pointwise: Kernel,
        before: Multiplier,
        after: Multiplier,
    ) -> None:
        self._multipliers = before, after
        shape = space.pencil_shape.value._replace(
            axis=Axis(before.line, after.line), place_stride=space.depth * space.width
        )
        super().__init__(space, work, pointwise, shape)

    def __call__(self) -> bool:
        return not self.space.ranks.any(not super().__call__())


def _with_multipliers(
    axis: Axis, number: int, before: Sequence[Multiplier] | None, after: Sequence[Multiplier] | None
) -> Axis:
    return Axis(
        forward=after[number].line if after else axis.forward,
        backward=before[number].line if before else axis.backward,
    )


class SlabPass(Pass):
    """Back along the other axes, a pointwise map, and forward. All ranks get the same verdict.

    The pencil pass leaves rounding errors in the lanes that pad a line. A `tidy` slab pass clears
    them first, so that a state which is stored between the two goes on bit for bit without them.

    Usually it `finds` "modes" along those axes, and `leaves` them. But it may be cut into parts:

    - "values": the work array is open. That is not for a padded space.
    - "nothing": the map does not read its tile, or what it writes there is not kept.
    - "lines": what remains of the modes after a pass that has left nothing. Only the lines along
      the last axis still have modes.

    It may also apply multipliers, given for all axes. With those `before` the map, it finds values
    in the work array in place of modes. With those `after` the map, it leaves values.
    """

    def __init__(
        self,
        space: Space,
        work: WorkArray,
        pointwise: Kernel,
        tidy: bool = False,
        finds: Found = "modes",
        leaves: Left = "modes",
        before: Sequence[Multiplier] | None = None,
        after: Sequence[Multiplier] | None = None,
    ) -> None:
        rows = len(space.joint(work).planes)
        self._companion = space.companion(work)
        if space.width > 1:
            function = passes.slab_pass
            tiles = space.tiles(space.settings.threads, rows)
        else:
            function = interval.slab_pass
            tiles = work.data.reshape(1, 1, rows, -1)
        self._opens = finds == "modes"
        self._closes = leaves == "modes"
        shape = space.slab_shape(tidy, finds, leaves)
        self._multipliers = before, after
        if before or after:
            middle = _with_multipliers(shape.value.middle, 1, before, after)
            last = _with_multipliers(shape.value.last, -1, before, after)
            shape = Packed(shape.value._replace(middle=middle, last=last))
        forward, backward = shape.value.last
        permutation = RowPermutation(backward.exit, backward.scale, forward.entry)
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
        self.addresses = task.function, task.job, 0, 0

    def __call__(self) -> bool:
        self.task.run()
        return True
