"""The fewest cells that the terms allow, wherever ψ is. So a wave may reach them at any time."""

import numpy as np

from ...aliases import RealArray
from ...engine.space import Space
from ...equation.equation import further_term_types
from ...model.fields import Sampler
from ...model.problem import Problem, frame_of, samplers_of
from ...terms.coefficients import coefficient_sampler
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
        #: The coefficients of f that vary in space, and whether f hides how it does so.
        self._coefficients: list[Sampler] | None = None
        self._has_opaque_f = False

    def _coefficients_of(self, problem: Problem) -> list[Sampler]:
        if self._coefficients is None:
            f = problem.nonlinearity.as_it_is_now()
            samplers = (
                coefficient_sampler(problem, f.coefficients, each) for each in (True, False)
            )
            self._coefficients = [sampler for sampler in samplers if sampler]
            self._has_opaque_f = f.is_opaque and bool(self._coefficients)
        return self._coefficients

    def _roughness(self, sampler: Sampler, t: float) -> Roughness:
        when = t if sampler.is_time_dependent else None
        if sampler not in self._known or self._known[sampler][0] != when:
            self._known[sampler] = when, Roughness(sampler, self._finest, t)
        return self._known[sampler][1]

    def cells(self, problem: Problem, t: float, duration: float) -> RealArray:
        """Return the cells at time t, for a run of this duration.

        An error in V costs a phase of at most itself times the duration. So does one in a
        coupling. S and the coefficients of f are held to their own peaks.
        """
        grid = problem.grid
        given = samplers_of(problem)
        kinds = further_term_types(problem)
        like_sources = [*filter(None, [given.source]), *self._coefficients_of(problem)]
        if self._has_opaque_f or any(kind.needs_finest_grid for kind in kinds):
            return np.array(grid.cells, float)
        like_potentials = [*filter(None, [given.potential])]
        like_potentials += [field for kind in kinds for field in kind.fields(problem)]
        fields = like_potentials + like_sources
        self._known = {each: known for each, known in self._known.items() if each in fields}
        layers = zip(problem.absorber, grid.bounds, strict=True)
        floors = [[_CELLS_PER_LAYER * (b - a) / width if width else 0 for width, (a, b) in layers]]
        for field in like_potentials:
            tolerance = self._limit / (duration * frame_of(problem).factor)
            floors.append(self._roughness(field, t).cells_for(tolerance))
        for field in like_sources:
            roughness = self._roughness(field, t)
            floors.append(roughness.cells_for(self._limit * roughness.peak))
        return np.minimum(np.max(floors, axis=0), grid.cells)
