"""Following the segments that an earlier pass has found, with shorter steps and refined methods."""

import math
from collections.abc import Sequence

from ..domain.grid import Grid
from ..equation.state import ArrayState
from ..equation.tail import TAIL_FRACTION
from ..integrators.methods import adaptive_integrator
from ..integrators.options import SolverOptions
from ..model.timeline import rounding
from .grids.cells import rounded_up
from .grids.regridding import regridded
from .planner import PlannedSegment, Planner

#: The fewest steps in a part of a segment.
_MIN_STEPS = 4
#: A later pass has at least this many times the cells of an adaptive grid. So it holds the whole of
#: the earlier one's tail below its own.
_MORE_CELLS = 1 / (1 - TAIL_FRACTION)


def refined(
    segments: Sequence[PlannedSegment], factor: float, keep_oscillation: bool, finest: Grid
) -> tuple[PlannedSegment, ...]:
    """Return the segments with this many times the steps, each method refined, and more modes.

    An extra step keeps the new steps from nesting in the old, and so from sharing a resonance.
    """

    def finer(segment: PlannedSegment) -> PlannedSegment:
        method = adaptive_integrator(segment.method).refined(segment.method, keep_oscillation)
        steps = math.floor(factor * segment.steps) + 1
        cells = segment.cells and rounded_up((_MORE_CELLS * n for n in segment.cells), finest)
        return segment._replace(method=method or segment.method, steps=steps, cells=cells)

    return tuple(map(finer, segments))


def is_exhausted(segments: Sequence[PlannedSegment]) -> bool:
    """Say whether a segment's method has variants, and is the last of them."""
    methods = (segment.method for segment in segments if segment.method.variant)
    return any(not adaptive_integrator(method).refined(method, True) for method in methods)


def joined(
    segments: Sequence[PlannedSegment], new: PlannedSegment, t0: float
) -> list[PlannedSegment]:
    """Return the segments and a new one, which only lengthens the last if their steps are alike."""
    if segments and not new.restarts:
        *before, last = segments
        last_start = before[-1].stop if before else t0
        last_dt = (last.stop - last_start) / last.steps
        new_dt = (new.stop - last.stop) / new.steps
        if math.isclose(last_dt, new_dt, rel_tol=1e-9):
            return [*before, last._replace(stop=new.stop, steps=last.steps + new.steps)]
    return [*segments, new]


class PrescribedSteps(Planner):
    """Takes given segments from t0 on. Beyond the last, it goes on with that one's step."""

    def __init__(self, options: SolverOptions, t0: float) -> None:
        segments = [PlannedSegment.from_record(row) for row in options.prescribed]
        self._options = options
        self._segments = segments
        self._starts = [t0, *(segment.stop for segment in segments[:-1])]

    @property
    def segments(self) -> Sequence[PlannedSegment]:
        return self._segments

    def first_segment(self, initial: ArrayState) -> PlannedSegment:
        return self.segments[0]

    def _ahead(self, t: float) -> list[int]:
        now = t + rounding(self._starts[0], t)
        return [n for n, segment in enumerate(self.segments) if segment.stop > now]

    def regridded(self, accepted: ArrayState, target: float) -> ArrayState:
        """Beyond the last segment nothing watches the grid, and so it is the problem's own."""
        ahead = self._ahead(accepted.t)
        cells = self.segments[ahead[0]].cells if ahead else ()
        return regridded(accepted, cells or accepted.equation.problem.grid.cells, self._options)

    def plan(self, accepted: ArrayState, target: float, is_running: bool) -> PlannedSegment:
        ahead = self._ahead(accepted.t)
        index = ahead[0] if ahead else -1
        segment = self.segments[index]
        stop = min(segment.stop, target) if ahead else target
        steps = round(segment.steps * (stop - accepted.t) / (segment.stop - self._starts[index]))
        if ahead and steps == segment.steps:
            return segment._replace(stop=stop)
        return segment._replace(stop=stop, steps=max(steps, _MIN_STEPS), restarts=False)
