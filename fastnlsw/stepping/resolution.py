"""Signs that the box or the grid does not suit the solution, whatever the steps are."""

import math

import numpy as np

from ..aliases import RealArray
from ..control.warning_log import WarningLog
from ..domain.grid import Grid
from ..engine.factors import next_smooth
from ..equation.equation import Equation
from ..equation.state import SpectralState

#: The fraction of its peak that ψ may have at a wall.
_MAX_AT_WALL = 1e-4
#: The fraction of ψ, in amplitude, that may lie in the top eighth of an axis's modes.
_MAX_TAIL = 1e-3
#: The tail for which a cell count is suggested.
_WANTED_TAIL = 1e-5
#: A tail above this is mostly aliases, and says no more of how fast the spectrum falls.
_SATURATED_TAIL = 0.1


def check_walls(log: WarningLog, grid: Grid, wall_values: RealArray) -> None:
    """Check the initial data's values at Dirichlet walls, and its jumps at periodic seams."""
    for axis in np.flatnonzero(wall_values > _MAX_AT_WALL):
        if grid.boundary[axis] == "periodic":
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


def cells_needed(cells: int, tail: float) -> int:
    """Estimate the cells that bring a tail down to `_WANTED_TAIL`, rounded up to a fast count.

    The spectrum of a smooth field falls exponentially, so log(tail) is proportional to the cells.
    """
    factor = math.log(_WANTED_TAIL) / math.log(min(tail, _SATURATED_TAIL))
    return next_smooth(math.ceil(factor * cells))


class GridCheck:
    """Checks that the grid resolves the solution: at a state, and in the steps that led to it."""

    def __init__(self, equation: Equation, log: WarningLog) -> None:
        self._equation = equation
        self._log = log
        #: The greatest ∫|ψ|² at any check so far.
        self.max_squared_norm = 0.0

    def check(self, state: SpectralState) -> None:
        """Warn if the grid is too coarse. All steps up to the state must stand."""
        equation = self._equation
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
            if tail > _MAX_TAIL:
                when = "at" if now > _MAX_TAIL else "for a while before"
                self._log.warn(
                    "grid",
                    f"the grid is too coarse along axis {axis} {when} t = {state.t:g}: the top "
                    f"eighth of the spectrum holds up to {tail:.1e} of psi. Use about "
                    f"{cells_needed(cells, tail)} cells in place of {cells}",
                )
