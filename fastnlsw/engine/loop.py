"""The one loop: per-mode update, transform back, pointwise map, transform."""

from typing import Any

import numpy as np

from ..checks import Array
from ..compiled.jit import kernel
from ..compiled.memory import call
from ..compiled.threads import Task
from . import interval, passes
from .layout import Field, stagger, zeros
from .lines import Relay, direct
from .pointwise import Pointwise
from .space import Space
from .update import CHUNK, Update


class _Pass:
    """One of the two passes over a field, with its scratch arrays."""

    def __init__(self, space: Space, field: Field, spec: Any, fault: Array) -> None:
        workers = self._workers = space.settings.threads
        components, code = len(field.planes), passes if space.width > 1 else interval
        tiles = space.tiles(workers, components)
        shape: Any
        if isinstance(spec, Update):
            work, shape = code.pencil_pass, space.pencil_shape
            before, after = space.pencil_shape.axis
            reals = zeros((workers, 1, CHUNK), np.float64)
            spare = zeros(
                (workers, spec.weights.shape[1], stagger(CHUNK, space.dtype)), space.dtype
            )
        else:
            if code is interval:
                tiles = field.data.reshape(1, 1, components, -1)
            work, shape = code.slab_pass, space.slab_shape
            after, before = space.slab_shape.last
            densities = 2 * components // spec.mixing.shape[1]
            reals = zeros((workers, densities, tiles.shape[-1]), tiles.real.dtype)
            spare = zeros((workers, components, tiles.shape[-1]), space.dtype)
        relay = Relay(before.exit, before.scale, after.entry)
        same = direct(-(-len(relay.exit) * space.width // space.lanes), space.dtype)
        self.counter = zeros([1], np.int64)
        job = passes.Job(shape, field, spec, relay, same, tiles, reals, spare, self.counter, fault)
        self.task = Task(work, job)

    def run(self) -> None:
        self.counter[0] = 0
        self.task.run(self._workers)


class Force:
    """The slab pass on its own: it turns a field that holds ψ into one that holds F(ψ)."""

    def __init__(self, space: Space, field: Field, spec: Pointwise) -> None:
        self._space, self._field = space, field
        self.fault = zeros([1], np.int64)
        self.slabs = _Pass(space, field, spec, self.fault)

    def __call__(self) -> bool:
        """Do it, and say whether F is finite on every rank."""
        self.fault[0] = 0
        self._space.transpose(self._field, to_pencils=False)
        self.slabs.run()
        self._space.transpose(self._field, to_pencils=True)
        return not self._space.ranks.any(self.fault[0])


@kernel
def _march(tasks: Any, counters: Any, clock: Array, fault: Array, steps: int) -> None:
    for _ in range(steps):
        counters[0][0] = counters[1][0] = 0
        call(tasks[0], (tasks[1], 0))
        call(tasks[2], (tasks[3], 0))
        if fault[0]:
            return
        clock[0] += 1


class Loop:
    """Steps the state in `update` and `field`, which holds the latest F between steps."""

    def __init__(self, space: Space, field: Field, update: Update, pointwise: Pointwise) -> None:
        self._force, self._clock = Force(space, field, pointwise), update.clock
        self._pencils = _Pass(space, field, update, self._force.fault)
        self._alone = space.settings.threads == 1 and space.ranks.size == 1
        both = self._pencils, self._force.slabs
        self._tasks = tuple(n for each in both for n in (each.task.function, each.task.job))
        self._counters = tuple(each.counter for each in both)

    def run(self, steps: int) -> bool:
        """Take steps while F stays finite, and say whether it did."""
        if self._alone:  # Then Python need not come between the passes, which small grids notice.
            _march(self._tasks, self._counters, self._clock, self._force.fault, steps)
            return not self._force.fault[0]
        for _ in range(steps):
            self._pencils.run()
            if not self._force():
                return False
            self._clock[0] += 1
        return True
