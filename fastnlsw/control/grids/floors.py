"""The fewest cells that the terms allow, wherever ψ is. So a wave may reach them at any time."""

import numpy as np

from ...aliases import RealArray
from ...engine.space import Space
from ...model.fields import Sampler
from ...model.problem import Problem, frame_of, samplers_of
from .roughness import Roughness

#: The fewest cells across an absorbing layer.
_CELLS_PER_LAYER = 8


class TermFloors:
    """Finds them on the points of the `finest` space, for this relative error in ψ."""

    def __init__(self, finest: Space, limit: float) -> None:
        self._finest = finest
        self._limit = limit
        #: The last measurement of each field, with the time that it is for.
        self._known: dict[Sampler, tuple[float | None, Roughness]] = {}

    def _roughness(self, sampler: Sampler, t: float) -> Roughness:
        when = t if sampler.is_time_dependent else None
        if sampler not in self._known or self._known[sampler][0] != when:
            self._known[sampler] = when, Roughness(sampler, self._finest, t)
        return self._known[sampler][1]

    def cells(self, problem: Problem, t: float, duration: float) -> RealArray:
        """Return the cells at time t, for a run of this duration.

        An error in V costs a phase of at most itself times the duration. S is held to its own peak.
        """
        grid = problem.grid
        given = samplers_of(problem)
        fields = given.potential, given.source
        self._known = {each: known for each, known in self._known.items() if each in fields}
        layers = zip(problem.absorber, grid.bounds, strict=True)
        floors = [[_CELLS_PER_LAYER * (b - a) / width if width else 0 for width, (a, b) in layers]]
        if given.potential:
            tolerance = self._limit / (duration * frame_of(problem).factor)
            floors.append(self._roughness(given.potential, t).cells_for(tolerance))
        if given.source:
            roughness = self._roughness(given.source, t)
            floors.append(roughness.cells_for(self._limit * roughness.peak))
        return np.minimum(np.max(floors, axis=0), grid.cells)
