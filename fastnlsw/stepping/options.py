"""The options of `solve` and `Stepper`: declared, documented and checked here, and only here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, TypedDict, cast, get_args

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Communicator, Engine, Method, Planning
from ..control import choice
from ..control.legs import Control
from ..domain.grid import Grid
from ..engine.factors import is_smooth, next_smooth
from ..engine.settings import Settings, choose
from ..integrators.budget import Budget, Need
from ..integrators.methods import INTEGRATORS
from ..integrators.protocol import Request
from ..model.problem import Problem, has_losses
from ..support import checks


class Options(TypedDict, total=False):
    """The keyword arguments that choose how to solve. `Stepper` says what each means."""

    method: Method
    order: int
    dealias: float | bool | None
    engine: Engine
    threads: int | None
    dtype: DTypeLike
    planning: Planning
    store_weights: bool | None


DEFAULTS = Options(
    method="ewi",
    order=2,
    dealias=None,
    engine="auto",
    threads=None,
    dtype=np.complex128,
    planning="estimate",
    store_weights=None,
)
NAMES = tuple(Options.__annotations__)

#: The longest step, and one over the shortest. Doubles must also hold the square of a rate.
_DT_RANGE = {"complex128": 1e120, "complex64": 1e22}


def _checked(given: Mapping[str, object]) -> Options:
    for name in given:
        if name not in NAMES:
            raise TypeError(f"unknown option {name!r}: {checks.suggestion(name, NAMES)}")
    options = cast(Options, {**DEFAULTS, **given})
    options["method"] = checks.choice("method", options["method"], INTEGRATORS)
    *orders, last = INTEGRATORS[options["method"]].orders
    if options["order"] not in (*orders, last):
        listed = ", ".join(map(str, orders))
        raise ValueError(f"order must be {listed} or {last}, not {options['order']!r}")
    options["order"] = int(options["order"])
    options["engine"] = checks.choice("engine", options["engine"], get_args(Engine))
    options["planning"] = checks.choice("planning", options["planning"], get_args(Planning))
    options["dtype"] = checks.precision(options["dtype"]).name
    if options["store_weights"] not in (None, True, False):
        raise TypeError(f"store_weights must be True, False or None: {options['store_weights']!r}")
    if options["dealias"] is not None and not isinstance(options["dealias"], bool):
        checks.real("dealias", options["dealias"], 1)
    return options


@dataclass(frozen=True)
class Configuration:
    """A step and checked options, with what the package's own drivers add to them.

    `duration` and `goal` are those of `Request`, and `results` is that of `Budget`. A `quiet` run
    keeps its warnings back. Under a `control`, dt only gives the unit of time, and the method and
    the order are not used.
    """

    dt: float
    options: Options
    duration: float = 0.0
    goal: float = math.inf
    quiet: bool = False
    control: Control | None = None
    results: int = 1

    @classmethod
    def checked(cls, dt: float, given: Mapping[str, object]) -> Self:
        """Take a user's step and keyword arguments."""
        dt, options = checks.positive("dt", dt), _checked(given)
        most = _DT_RANGE[str(options["dtype"])]
        if not 1 / most < dt < most:
            raise ValueError(
                f"dt={dt:g} is beyond the range of {options['dtype']}, which is "
                f"{1 / most:.0e} to {most:.0e}: choose other units"
            )
        return cls(dt, options)

    def for_reading(self) -> Self:
        """Return the configuration of a run that is only read."""
        return replace(self, options=self.options | {"store_weights": False}, quiet=True)

    def request(self, problem: Problem) -> Request:
        """Return what is asked of the integrator. With losses, the undamped method is unstable."""
        method, order = self.options["method"], self.options["order"]
        if method == "ewi" and has_losses(problem):
            method = "damped"
        return Request(method, order, self.dt, self.duration, self.goal, start=problem.t0)

    def least_memory(self, budget: Budget, cautious: bool = False) -> Need:
        """Return the least that a run needs. A `cautious` need allows for what the data may add."""
        if self.control:
            return choice.likely_need(budget, self.dt) if cautious else choice.data_need(budget)
        request = self.request(budget.problem)
        return INTEGRATORS[request.method].memory(request, budget, cautious)

    def fine_grid(self, grid: Grid) -> Grid:
        """Return the grid for the pointwise terms: padded, and rounded up to a fast size."""
        dealias = self.options["dealias"]
        factor = 2 if dealias is True else dealias or 1
        if factor == 1:
            return grid
        padded = [(cells, math.ceil(factor * cells)) for cells in grid.cells]
        rounded = [next_smooth(more) if is_smooth(cells) else more for cells, more in padded]
        return Grid(grid.bounds, rounded, grid.boundary)

    def settings(self, grid: Grid, comm: Communicator | None) -> Settings:
        """Settle the engine and the threads."""
        grids, o = [grid, self.fine_grid(grid)], self.options
        return choose(grids, o["engine"], o["dtype"], o["threads"], o["planning"], comm)

    def budget(self, problem: Problem, ranks: int, here: int) -> Budget:
        """Return the budget of a run on this many ranks, of which this machine has those `here`."""
        fine, dtype = self.fine_grid(problem.grid), checks.precision(self.options["dtype"])
        return Budget(
            problem, fine, dtype, self.options["store_weights"], ranks, here, self.results
        )
