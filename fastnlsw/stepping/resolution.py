"""Signs that the box or the grid does not suit the solution, whatever the steps are."""

import math

import numpy as np

from ..aliases import RealArray
from ..control.warning_log import WarningLog
from ..engine.factors import next_smooth
from ..equation.state import SpectralState
from ..equation.tail import TAIL_FRACTION
from ..equation.walls import confined_axes
from ..integrators.options import SolverOptions
from ..model.problem import Problem

#: The fraction of its peak that ψ may have at a wall.
_MAX_AT_WALL = 1e-4
#: The fraction of ψ, in amplitude, that may lie in the top eighth of an axis's modes.
_MAX_TAIL = 1e-3
#: The tail for which a cell count is suggested.
_WANTED_TAIL = 1e-5
#: A tail above this is mostly aliases, and says no more of how fast the spectrum falls.
_SATURATED_TAIL = 0.1
#: An adaptive grid warns if even the finest errs by this many times rtol, and this many roundings.
_SLACK = 10.0
_ROUNDINGS = 100


def check_walls(log: WarningLog, problem: Problem, wall_values: RealArray) -> None:
    """Check the initial data's values at Dirichlet walls, and its jumps at periodic seams."""
    confined = confined_axes(problem)
    for axis in np.flatnonzero(wall_values > _MAX_AT_WALL).tolist():
        if axis in confined:
            message = (
                f"psi0 is not small at the ends of axis {axis}, where it has "
                f"{wall_values[axis]:.1e} of its peak, but {confined[axis]} holds only for a field "
                "that vanishes there: widen the bounds, or add a trap"
            )
        elif problem.grid.boundary[axis] == "periodic":
            message = (
                f"psi0 jumps by {wall_values[axis]:.1e} of its peak at the periodic seam of axis "
                f"{axis}, where its two ends meet, and no cell count mends that: make it "
                "periodic, widen the bounds, or choose another boundary"
            )
        else:
            message = (
                f"psi0 is not small at a Dirichlet wall of axis {axis}, where it has "
                f"{wall_values[axis]:.1e} of its peak and must vanish: widen the bounds, or "
                "choose another boundary"
            )
        log.warn("wall", message)


def cells_needed(cells: int, tail: float, wanted: float) -> int:
    """Estimate the cells that bring a tail down to the wanted one, rounded up to a fast count.

    The spectrum of a smooth field falls exponentially, so log(tail) is proportional to the cells.
    """
    factor = math.log(wanted) / math.log(min(tail, _SATURATED_TAIL))
    return next_smooth(math.ceil(factor * cells))


class GridCheck:
    """Checks that the grid resolves the solution: at a state, and in the steps that led to it."""

    def __init__(self, options: SolverOptions, log: WarningLog) -> None:
        self._max_tail = _MAX_TAIL
        self._wanted_tail = _WANTED_TAIL
        self._goal = ""
        if options.adaptive_grid and options.rtol and not options.tol:
            # In a spectrum that falls exponentially, what is beyond the grid is the tail^(8/7).
            beyond = max(_SLACK * options.rtol, float(np.finfo(options.dtype).eps) * _ROUNDINGS)
            self._max_tail = min(beyond ** (1 - TAIL_FRACTION), _MAX_TAIL)
            self._wanted_tail = min(beyond / _SLACK, _WANTED_TAIL)
            self._goal = f" for rtol={options.rtol:g}"
        self._log = log
        #: The greatest ∫|ψ|² at any check so far.
        self.max_squared_norm = 0.0

    def check(self, state: SpectralState) -> None:
        """Warn if the grid is too coarse. All steps up to the state must stand."""
        equation = state.equation
        squared_norm = state.integrals.l2_norm**2
        self.max_squared_norm = max(self.max_squared_norm, squared_norm)
        on_the_way = equation.tail_monitor.take()
        if "wall" in self._log.messages:  # A jump at a wall fills the spectrum on any grid.
            return
        if equation.absorber.is_present:  # What it leaves is measured against what there was.
            squared_norm = self.max_squared_norm
        for axis, cells in enumerate(equation.space.grid.cells):
            now = math.sqrt(state.integrals.tail_powers[axis] / (squared_norm or 1))
            before = math.sqrt(on_the_way[axis] / (self.max_squared_norm or math.inf))
            tail = max(now, before)
            if tail > self._max_tail and cells == equation.problem.grid.cells[axis]:
                when = "at" if now > self._max_tail else "for a while before"
                self._log.warn(
                    "grid",
                    f"the grid is too coarse{self._goal} along axis {axis} {when} "
                    f"t = {state.user_time:g}: the top eighth of the spectrum holds up to "
                    f"{tail:.1e} of psi. Use about "
                    f"{cells_needed(cells, tail, self._wanted_tail)} cells in place of {cells}",
                )
