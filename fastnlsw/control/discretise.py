"""Laying a problem out in space, once it is known to fit in memory."""

from collections.abc import Sequence

from ..aliases import Communicator
from ..domain.grid import Grid, with_cells
from ..engine.settings import EngineSettings, warn_if_slow
from ..engine.space import Space, space_for
from ..equation.equation import Equation
from ..integrators.memory import MemoryEstimate, MemoryModel
from ..integrators.methods import INTEGRATORS
from ..integrators.options import SolverOptions
from ..model.problem import Problem
from . import selection


def min_memory(model: MemoryModel, cautious: bool = False) -> MemoryEstimate:
    """Return the least that a run needs. A `cautious` estimate allows for any data."""
    options = model.options
    if not options.is_adaptive:
        return INTEGRATORS[options.method.name].memory(options.method, options.dt, model, cautious)
    return selection.usual_memory(model) if cautious else selection.data_memory(model)


def _settings_if_it_fits(
    problem: Problem, grid: Grid, options: SolverOptions, comm: Communicator | None
) -> EngineSettings:
    settings = options.engine_settings(grid, comm)
    model = MemoryModel(problem, options, settings.ranks.size, settings.local_ranks, grid)
    model.reserve(min_memory(model), settings.ranks)
    return settings


def own_space(problem: Problem, options: SolverOptions, comm: Communicator | None) -> Space:
    """Return the space of the problem's own modes and points.

    A run that cannot fit is refused before anything is allocated.
    """
    grid = problem.grid
    settings = _settings_if_it_fits(problem, grid, options, comm)
    with settings.ranks.together():
        if settings.ranks.is_root:
            warn_if_slow(grid, settings.engine)
    return space_for(grid, grid, settings)


def on_own_grid(problem: Problem, options: SolverOptions, own: Space) -> Equation:
    """Return a problem's equation with the modes of its `own_space`."""
    fine = options.fine_grid(own.grid)
    return Equation(
        problem, own if fine == own.grid else space_for(own.grid, fine, own.settings), own
    )


def discretise(
    problem: Problem, options: SolverOptions, comm: Communicator | None, cells: Sequence[int]
) -> Equation:
    """Return a problem's equation with the modes of this many cells. Its output has all points."""
    grid = with_cells(problem.grid, cells)
    settings = _settings_if_it_fits(problem, grid, options, comm)
    if grid == problem.grid:
        return on_own_grid(problem, options, space_for(grid, grid, settings))
    space = space_for(grid, options.fine_grid(grid), settings)
    output_space = space_for(grid, problem.grid, options.engine_settings(problem.grid, comm))
    return Equation(problem, space, output_space)
