"""All the options of a run, once they are checked. `stepping/arguments.py` checks them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Communicator, Engine, MethodName, Planning
from ..domain.grid import Grid
from ..engine.factors import is_smooth, next_smooth
from ..engine.settings import EngineSettings, choose
from .segment import Method

#: The least number of steps between two checks for an instability.
CHECK_INTERVAL = 256


@dataclass(frozen=True)
class SolverOptions:
    """How to solve a problem. `solve` and `Stepper` say what the user's own options mean.

    Attributes:
        dt: The fixed step. Under step control it only gives the unit of time.
        method: The method for a fixed step.
        wanted_name: The name of the method that step control must use, if the user has given one.
            `wanted_order` is its order.
        rtol: None for a fixed step. With a `tol`, it stands in until the data is known.
        duration: The time that the run will cover, or 0 if that is not known.
        max_method_error: A bound on the relative error that an integrator's own choices may add.
        prescribed: The segments that an earlier pass towards the `tol` has found, as stored.
        quiet: Whether the run keeps its warnings back.
        result_fields: How many fields the caller holds beside the state while it reads another.
    """

    dt: float
    method: Method
    dealias: float | bool | None
    engine: Engine
    threads: int | None
    dtype: np.dtype[np.complexfloating]
    planning: Planning
    store_weights: bool | None
    adaptive_grid: bool = False
    wanted_name: MethodName | None = None
    wanted_order: int | None = None
    rtol: float | None = None
    tol: float | None = None
    max_step: float = math.inf
    breaks: tuple[float, ...] = ()
    duration: float = 0.0
    max_method_error: float = math.inf
    prescribed: tuple[Sequence[object], ...] = ()
    quiet: bool = False
    result_fields: int = 1

    @property
    def is_adaptive(self) -> bool:
        """Whether step control chooses the steps, and checks their errors."""
        return self.rtol is not None

    def horizon(self, elapsed: float) -> float:
        """Return the time over which growth is judged, once this much of the run has passed."""
        return max(self.duration or CHECK_INTERVAL * self.dt, elapsed)

    def fine_grid(self, grid: Grid) -> Grid:
        """Return the grid for the pointwise terms: padded, and rounded up to a fast size."""
        factor = 2 if self.dealias is True else self.dealias or 1
        if factor == 1:
            return grid
        counts = []
        for cells in grid.cells:
            padded = math.ceil(factor * cells)
            counts.append(next_smooth(padded) if is_smooth(cells) else padded)
        return Grid(grid.bounds, counts, grid.boundary)

    def engine_settings(self, grid: Grid, comm: Communicator | None) -> EngineSettings:
        """Settle the engine and the threads."""
        grids = [grid, self.fine_grid(grid)]
        return choose(grids, self.engine, self.dtype, self.threads, self.planning, comm)
