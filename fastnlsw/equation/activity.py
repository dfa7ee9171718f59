"""A watch on every step, so that nothing happens unseen between two estimates of the error.

The pointwise map adds up g = ∫|ψ|²(f − V + γ)/∫|ψ|² as it goes, with the decay rate γ. The
*activity* |g″|τ³ rises when packets collide, focus, or meet a barrier or an absorber, and so does
the local error. The loop stops once it has passed a limit, or once a tail of the spectrum has.
"""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import IndexArray, RealArray, Record
from ..compiled.jit import inline
from ..compiled.threads import Task
from ..engine.cycles import Watch
from ..engine.space import Space
from .tail import TailMonitor

# The places in the indicator's numbers.
#: What takes the sum over a step to g·τ.
_SCALE = 0
#: The sum so far in this step, and the cycles that it covers.
_SUM = 1
_CYCLES = 2
_CYCLES_PER_STEP = 3
#: g·τ at the last step and at the one before, which are NaN until they are known.
_LAST = 4
_BEFORE_LAST = 5
#: The last activity, the greatest so far, and its limit. A limit of NaN is set from the first.
_LATEST = 6
_PEAK = 7
_LIMIT = 8
_MIN_LIMIT = 9
_COUNT = 10

#: The loop stops once the activity is this many times what the error estimates have covered.
MAX_RISE = 2.0
#: A tail that has grown by more than this from one look to the next has come out of nothing.
_MAX_GROWTH = 10.0


class Activity(NamedTuple):
    """A segment's `latest` activity and its `peak`. Both are 0 if it was too short to show any."""

    latest: float = 0.0
    peak: float = 0.0
    #: The greatest ∫|ψ|² in the tail of each axis's modes, and what it will be if it grows on.
    tails: tuple[float, ...] = ()
    expected_tails: tuple[float, ...] = ()


class _Tails(NamedTuple):
    """For each axis: the `latest` of the `TailMonitor`, the two of `Activity`, and their limit."""

    latest: RealArray
    greatest: RealArray
    expected: RealArray
    limits: RealArray


class _Job(NamedTuple):
    sums: RealArray
    numbers: RealArray
    stop: IndexArray
    tails: _Tails


@inline
def _observe_tails(tails: _Tails, stop: IndexArray) -> None:
    """Stop in time for an estimate, which takes one more step, and for the step after that."""
    for axis in range(len(tails.latest)):
        tail = tails.latest[axis]
        tails.latest[axis] = 0
        if tail > tails.greatest[axis]:
            growth = min(tail / tails.greatest[axis], _MAX_GROWTH) if tails.greatest[axis] else 1.0
            tails.greatest[axis] = tail
            tails.expected[axis] = tail * growth**2
            if tails.expected[axis] > tails.limits[axis]:
                stop[0] = 1


def _observe(job: _Job, worker: int) -> None:
    _observe_tails(job.tails, job.stop)
    sums = job.sums
    numbers = job.numbers
    numbers[_CYCLES] += 1
    if numbers[_CYCLES] < numbers[_CYCLES_PER_STEP]:
        return
    for slab in range(len(sums)):
        for lane in range(sums.shape[1]):
            numbers[_SUM] += sums[slab, lane]
            sums[slab, lane] = 0
    value = numbers[_SCALE] * numbers[_SUM]
    difference = abs(value - 2 * numbers[_LAST] + numbers[_BEFORE_LAST])
    numbers[_BEFORE_LAST] = numbers[_LAST]
    numbers[_LAST] = value
    numbers[_SUM] = 0
    numbers[_CYCLES] = 0
    if math.isnan(difference):
        return
    if math.isnan(numbers[_LIMIT]):
        numbers[_LIMIT] = max(MAX_RISE * difference, numbers[_MIN_LIMIT])
    numbers[_LATEST] = difference
    numbers[_PEAK] = max(numbers[_PEAK], difference)
    if difference > numbers[_LIMIT]:
        job.stop[0] = 1


class EventIndicator(Watch):
    """Follows the activity of one integrator's steps.

    Attributes:
        sums: Where the map adds up |ψ|²(f − V + γ), as [slab, lane].
    """

    def __init__(self, space: Space, tail_monitor: TailMonitor) -> None:
        self._space = space
        self._tail_monitor = tail_monitor
        self._tails = _Tails(tail_monitor.latest, *np.zeros((3, space.grid.ndim)))
        self._tails.limits[...] = math.inf
        self.sums: RealArray = space.slab_sums()
        self._numbers = np.zeros(_COUNT)
        self._dt = math.nan
        self._evaluations_per_step = 1
        stop: IndexArray = np.zeros(1, np.int64)
        super().__init__(Task(_observe, _Job(self.sums, self._numbers, stop, self._tails)), stop)
        self.reset()

    def reset(self) -> None:
        """Forget all steps so far."""
        self.sums[...] = 0
        self.stop[0] = 0
        self._numbers[...] = 0
        self._numbers[_LIMIT] = math.inf

    def __call__(self) -> None:
        ranks = self._space.ranks
        if ranks.size > 1:  # Each rank must see the sum over all of them.
            latest = self._tail_monitor.latest
            total, *latest[:] = ranks.sum(np.append(self.sums.sum(dtype=float), latest))
            self._numbers[_SUM] += total
            self.sums[...] = 0
        self.task.run()

    def set_steps(self, dt: float, cycles_per_step: int, evaluations: int) -> None:
        """Learn that the steps are others now. This many evaluations in each add to the sums."""
        self._dt = dt
        self._evaluations_per_step = evaluations
        self._numbers[_CYCLES_PER_STEP] = cycles_per_step
        self._numbers[_LAST] = math.nan
        self._numbers[_BEFORE_LAST] = math.nan

    def begin(self, squared_norm: float, covered: float | None, min_limit: float) -> None:
        """Begin a segment, from a state with this ∫|ψ|².

        The estimates so far have `covered` this activity. If that is None, the first value counts
        as covered. The loop never stops while the activity is below `min_limit`.
        """
        numbers = self._numbers
        cell = math.prod(self._space.fine.spacing)
        scale = cell * self._dt / (self._evaluations_per_step * squared_norm or math.inf)
        if numbers[_SCALE]:  # The last values must be in the new units too.
            numbers[_LAST : _BEFORE_LAST + 1] *= scale / numbers[_SCALE]
        numbers[_SCALE] = scale
        numbers[_LATEST] = 0
        numbers[_PEAK] = 0
        numbers[_MIN_LIMIT] = min_limit
        if covered is None:
            numbers[_LIMIT] = math.nan
        else:
            numbers[_LIMIT] = max(MAX_RISE * covered, min_limit)
        self.stop[0] = 0

    def watch_tails(self, limits: RealArray) -> None:
        """Stop within this segment before the ∫|ψ|² in an axis's tail passes its limit."""
        for each in self._tails:
            each[...] = 0
        self._tails.limits[...] = limits / self._tail_monitor.scale

    @property
    def activity(self) -> Activity:
        """The activity of this segment."""
        scale = self._tail_monitor.scale
        return Activity(
            latest=float(self._numbers[_LATEST]),
            peak=float(self._numbers[_PEAK]),
            tails=tuple((scale * self._tails.greatest).tolist()),
            expected_tails=tuple((scale * self._tails.expected).tolist()),
        )

    def take_alarm(self) -> bool:
        """Say whether the loop has stopped for a limit. If so, it does not stop again."""
        if not self.stop[0]:
            return False
        self.stop[0] = 0
        self._numbers[_LIMIT] = math.inf
        self._tails.limits[...] = math.inf
        return True

    def record(self) -> Record:
        """Return its numbers between two steps, as a checkpoint stores them."""
        numbers = self._numbers.tolist()
        return {
            "scale": numbers[_SCALE],
            "last_values": [numbers[_LAST], numbers[_BEFORE_LAST]],
            "latest": numbers[_LATEST],
            "peak": numbers[_PEAK],
            "limit": numbers[_LIMIT],
            "min_limit": numbers[_MIN_LIMIT],
            "tails": {name: each.tolist() for name, each in self._tails._asdict().items()},
        }

    def restore(self, record: Record) -> None:
        """Undo `record`."""
        numbers = self._numbers
        numbers[_SCALE] = record["scale"]
        numbers[_LAST], numbers[_BEFORE_LAST] = record["last_values"]
        numbers[_LATEST] = record["latest"]
        numbers[_PEAK] = record["peak"]
        numbers[_LIMIT] = record["limit"]
        numbers[_MIN_LIMIT] = record["min_limit"]
        for name, values in record.get("tails", {}).items():
            getattr(self._tails, name)[...] = values
