"""Signs that the box or the grid does not suit the solution, whatever the steps are."""

import numpy as np

from ..aliases import RealArray
from ..control.warning_log import WarningLog
from ..domain.grid import Grid
from ..equation.state import SpectralState

#: The fraction of its peak that ψ may have at a wall.
_MAX_AT_WALL = 1e-4
#: The fraction of ψ, in amplitude, that may lie in the top eighth of an axis's modes.
_MAX_TAIL = 1e-3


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


def check_grid(log: WarningLog, state: SpectralState, min_squared_norm: float = 0.0) -> None:
    """Check that the grid resolves a state, whose ∫|ψ|² counts as at least `min_squared_norm`."""
    if "wall" in log.messages:  # A jump at a wall fills the spectrum on any grid.
        return
    cells = state.equation.space.grid.cells
    for axis, tail in enumerate(state.integrals.tails(min_squared_norm)):
        if tail > _MAX_TAIL:
            log.warn(
                "grid",
                f"the grid is too coarse along axis {axis} at t = {state.t:g}: the top eighth of "
                f"the spectrum holds {tail:.1e} of psi. Use more than {cells[axis]} cells",
            )
