"""A stepper's options, checked, and the memory that they will need."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .engine.plan import is_smooth, next_smooth
from .engine.settings import ENGINES, PLANNINGS, Settings, choose
from .grid import Grid
from .memory import available
from .problem import Problem
from .scheme.scheme import Scheme

METHODS = ("ewi", "two-scale")
NAMES = ("method", "order", "dealias", "engine", "threads", "dtype", "planning", "store_weights")

#: Weights are stored, which is faster, only up to this many bytes on one machine.
MOST_WEIGHTS = 4.5e9
#: The longest step, and one over the shortest. Doubles must also hold the square of a rate.
_DT_RANGE = {"complex128": 1e120, "complex64": 1e22}


@dataclass(frozen=True)
class Options:
    """The arguments of `Stepper`, but for the problem and the communicator."""

    dt: float
    method: str = "ewi"
    order: int = 2
    dealias: float | bool | None = None
    engine: str = "auto"
    threads: int | None = None
    dtype: Any = np.complex128
    planning: str = "estimate"
    store_weights: bool | None = None

    # The rest are for this package's own drivers.
    #: The time that the run will cover, if that is known.
    duration: float = 0.0
    #: A bound on the relative error that the two-scale method's choice of harmonics may cause.
    goal: float = math.inf
    #: Whether to keep warnings back.
    quiet: bool = False

    @classmethod
    def named(cls, dt: float, given: dict[str, Any], tol: float | None = None) -> "Options":
        """Take a user's keyword arguments. A tolerance settles the method: see `tolerance.py`."""
        for name in given:
            if name not in NAMES:
                raise TypeError(f"unknown option {name!r}: {checks.suggestion(name, NAMES)}")
            if tol is not None and name in ("method", "order"):
                raise ValueError(f"{name} must be left out, because tol chooses it")
        if tol is None:
            return cls(dt, **given)
        goal = checks.positive("tol", tol) / 100
        return cls(dt, method="two-scale", order=4, goal=goal, quiet=True, **given)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", checks.positive("dt", self.dt))
        for name, known in {"method": METHODS, "engine": ENGINES, "planning": PLANNINGS}.items():
            object.__setattr__(self, name, checks.choice(name, getattr(self, name), known))
        if self.order not in (2, 3, 4):
            raise ValueError(f"order must be 2, 3 or 4, not {self.order!r}")
        object.__setattr__(self, "order", int(self.order))
        if self.store_weights not in (None, True, False):
            raise TypeError(f"store_weights must be True, False or None: {self.store_weights!r}")
        if self.dealias is not None and not isinstance(self.dealias, bool):
            checks.real("dealias", self.dealias, 1)

    def check_range(self, settings: Settings) -> None:
        """Refuse units in which weights of size dt, and rates of size 1/dt, leave the precision."""
        most = _DT_RANGE[settings.dtype.name]
        if not 1 / most < self.dt < most:
            raise ValueError(
                f"dt={self.dt:g} is beyond the range of {settings.dtype}, which is "
                f"{1 / most:.0e} to {most:.0e}: choose other units"
            )

    def fine_grid(self, grid: Grid) -> Grid:
        """Return the grid for the pointwise terms: padded, and rounded up to a fast size."""
        factor = 2 if self.dealias is True else self.dealias or 1
        if factor == 1:
            return grid
        cells = [math.ceil(factor * n) for n in grid.cells]
        rounded = [
            next_smooth(n) if is_smooth(m) else n for n, m in zip(cells, grid.cells, strict=True)
        ]
        return Grid(grid.bounds, rounded, grid.boundary)

    def settings(self, grid: Grid, comm: Any) -> Settings:
        """Settle the engine and the threads."""
        grids = [grid, self.fine_grid(grid)]
        return choose(grids, self.engine, self.dtype, self.threads, self.planning, comm)

    def plan_memory(
        self, problem: Problem, scheme: Scheme, settings: Settings, here: int, ranks: int
    ) -> tuple[float, bool]:
        """Return the peak bytes on a machine that has `here` of the ranks, and whether to store
        the weights. Stored or recomputed, they are the same."""
        grid, share = problem.grid, here / ranks
        weights = (
            share * (scheme.order + 2) * scheme.harmonics * grid.size * settings.dtype.itemsize
        )
        state, start, reading = share * _sizes(
            problem, scheme, self.fine_grid(grid), settings, ranks
        )
        stored = self.store_weights
        if stored is None:
            stored = weights < 1e7 or (
                weights <= MOST_WEIGHTS and state + weights < available(here) / 2
            )
        stored = bool(stored) or grid.ndim == 1
        return float(state + max(start, reading + stored * weights)), stored


def _sizes(problem: Problem, scheme: Scheme, fine: Grid, settings: Settings, ranks: int) -> Array:
    """Estimate the bytes of the state, and the extra bytes to start it and to read ψ and ψ_t."""
    grid, size = problem.grid, settings.dtype.itemsize
    modes = problem.components * grid.size * size
    guests = 2 - 1 / ranks
    field = modes * guests * fine.size / grid.size * grid.shape[-1] / fine.shape[-1]
    if grid.ndim == 1:  # A line is one block, so its temporaries and tables are as long as it.
        field = 24 * modes * fine.size / grid.size
    state = scheme.harmonics * (scheme.order * modes + field)
    start = 2.0 * modes
    if scheme.order > 2 or scheme.harmonics > 1:
        start = modes + scheme.harmonics * scheme.order * modes
        start += (scheme.harmonics > 1) * (2 * modes + field)
    shares = {"potential": 0.5, "source": 1.0}
    forcing = sum(
        shares[name] * (sampler.components or 1) * fine.size * size
        for name, sampler in problem._fields.items()
        if name in shares
    )
    return np.array([state + forcing, start, (2 + guests) * modes], float)
