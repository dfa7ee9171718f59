"""Laying a problem out in space, once it is known to fit in memory."""

from ..aliases import Communicator
from ..control import selection
from ..engine.settings import warn_if_slow
from ..engine.space import space_for
from ..equation.equation import Equation
from ..integrators.memory import MemoryEstimate, MemoryModel
from ..integrators.methods import INTEGRATORS
from ..integrators.options import SolverOptions
from ..model.problem import Problem


def min_memory(model: MemoryModel, cautious: bool = False) -> MemoryEstimate:
    """Return the least that a run needs. A `cautious` estimate allows for any data."""
    options = model.options
    if not options.is_adaptive:
        return INTEGRATORS[options.method.name].memory(options.method, options.dt, model, cautious)
    return selection.usual_memory(model) if cautious else selection.data_memory(model)


def discretise(problem: Problem, options: SolverOptions, comm: Communicator | None) -> Equation:
    """Return a problem's equation. One that cannot fit is refused before anything is allocated."""
    grid = problem.grid
    settings = options.engine_settings(grid, comm)
    ranks = settings.ranks
    model = MemoryModel(problem, options, ranks.size, settings.local_ranks)
    model.reserve(min_memory(model), ranks)
    with ranks.together():
        if ranks.is_root:
            warn_if_slow(grid, settings.engine)
    output_space = space_for(grid, grid, settings)
    fine = options.fine_grid(grid)
    space = output_space if fine == grid else space_for(grid, fine, settings)
    return Equation(problem, space, output_space)
