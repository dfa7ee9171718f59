"""The error from the modes of F that a grid lacks, which it takes for other modes.

The tail of ψ need not show them: two fast packets that meet make a wave far beyond it. But on other
points they pass for yet other modes. So F̂ is evaluated twice, and the difference is what aliases.
"""

import math

import numpy as np

from ...aliases import ComplexArray
from ...domain.grid import with_cells
from ...engine.layout import Block
from ...engine.space import space_for
from ...equation.equation import Equation
from ...equation.integrals import squared_norms
from ...equation.passes import ForceEvaluator
from ...equation.state import SpectralState
from ...model.problem import without_terms
from .cells import rounded_up

#: A difference of up to this many roundings of F is none.
_ROUNDINGS = 10


class Aliasing:
    """Measures it for a state, in a run of this duration."""

    def __init__(self, state: SpectralState, duration: float) -> None:
        self._state = state
        self._duration = duration
        self._force = self._evaluated([])

    def _evaluated(self, axes: list[int]) -> ForceEvaluator:
        """Return F̂ from the grid's own points, or from a few more along these axes."""
        own = self._state.equation
        grid = own.space.grid
        wanted = [cells + 1 if axis in axes else cells for axis, cells in enumerate(grid.cells)]
        points = with_cells(grid, rounded_up(wanted, own.problem.grid))
        # A term that needs the grid's own points is linear, and what it makes shows in the tail.
        left_out = [term.argument for term in own.further_terms if not term.takes_finer_points]
        equation = own
        if points != own.space.fine or left_out:
            problem = without_terms(own.current_problem(), left_out)
            equation = Equation(problem, space_for(grid, points, own.space.settings))
            equation.take_over_from(own)
            own.count_evaluations(1)
        force = ForceEvaluator(equation)
        force.evaluate(self._state.psi, self._state.t)
        return force

    def error(self, axes: list[int]) -> float:
        """Return the L² error in ψ from the aliases along these axes.

        A force F̂ on a mode raises ψ̂ by F̂/|μ|², and by at most F̂ times the duration.
        """
        equation = self._state.equation
        other = self._evaluated(axes)

        def rows(block: Block) -> ComplexArray:
            force = self._force[block]
            response = 1 / (abs(equation.linear.symbol(block)) + 1 / self._duration)
            difference = other[block] - force
            return np.array([response * difference, difference, force])

        error, difference, force = np.sqrt(squared_norms(equation.space, rows).sum(axis=1))
        if difference <= _ROUNDINGS * np.finfo(equation.space.dtype).eps * force:
            return 0.0
        return float(error) if math.isfinite(error) else math.inf
