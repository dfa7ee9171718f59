"""A problem laid out in space, before any integrator is started on it."""

from ..aliases import Communicator
from ..engine.settings import warn_if_slow
from ..engine.space import Space
from ..model.problem import Problem
from ..terms.equation import Equation
from .options import Configuration


class Discretisation:
    """The `equation` on the points where F is evaluated, and the `coarse` space of the results.

    The two spaces are one unless there is dealiasing. A grid that cannot fit is refused before
    anything is allocated.
    """

    def __init__(self, problem: Problem, config: Configuration, comm: Communicator | None) -> None:
        grid = problem.grid
        self.settings = config.settings(grid, comm)
        ranks = self.settings.ranks
        self.budget = config.budget(problem, ranks.size, len(ranks.neighbours()))
        self.budget.reserve(config.least_memory(self.budget), ranks)
        with ranks.together():
            if not ranks.rank:
                warn_if_slow(grid, self.settings.engine)
        self.coarse, fine = Space(grid, grid, self.settings, problem.dispersion), self.budget.fine
        space = (
            self.coarse if fine == grid else Space(grid, fine, self.settings, problem.dispersion)
        )
        self.equation = Equation(problem, space)
