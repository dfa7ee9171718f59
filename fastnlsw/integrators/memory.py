"""The memory that a run needs, and whether there is enough to store its weights."""

from typing import NamedTuple, Self

from ..domain.grid import Grid
from ..domain.ranks import Ranks
from ..equation.equation import Equation
from ..model.problem import Problem, dispersion_of, term_arguments
from ..support.memory import available, require, shortage
from .options import SolverOptions

#: An array of fewer bytes than this is always kept, which is faster than computing it again.
SMALL_BYTES = 1e7
#: Weights of more bytes than this are stored only on request.
_MAX_WEIGHT_BYTES = 4.5e9
#: In 1D a line is one block, so its temporaries and tables are as large as this many fields.
_LINE_FIELDS = 24


class MemoryEstimate(NamedTuple):
    """An integrator's bytes over all ranks. `start` and `reading` are needed only for a while."""

    state: float
    start: float
    reading: float
    weights: float
    checkpoint: float
    #: What the estimate assumes, for a dry run to say.
    assuming: str = ""


class MemoryPlan(NamedTuple):
    """The peak bytes on this machine, and whether the weights are stored."""

    peak: float
    stores_weights: bool


class MemoryModel:
    """The sizes of a run's arrays on a grid and on some ranks, of which `local_ranks` are here.

    All sizes are in bytes, and over all ranks unless they say otherwise.

    Attributes:
        table: One number per mode.
        symbols: How many different D the components have.
        modes: One number per mode and component.
        solution: ψ̂ and ψ̂_t. At ε = 0 the second takes none.
        output_work: A work array on the problem's own points, guest planes included.
        work: A work array on the points where F is evaluated.
        force_work: All the work arrays that evaluating F takes, with those for χ or further terms.
        stored_work: A work array in a checkpoint.
    """

    def __init__(
        self, problem: Problem, options: SolverOptions, ranks: int, local_ranks: int, grid: Grid
    ) -> None:
        self.problem = problem
        self.options = options
        self.local_ranks = local_ranks
        self._local_fraction = local_ranks / ranks
        self.grid = grid
        fine = options.fine_grid(grid)
        self.is_dealiased = fine != grid
        #: Whether the work arrays of the steps have a companion, for χ.
        self.needs_chi = bool(problem.eps and any(problem.absorber))

        self.table = grid.size * options.dtype.itemsize
        self.symbols = dispersion_of(problem).rows
        self.modes = problem.components * self.table
        self.solution = 2 * self.modes if problem.eps else self.modes
        self.output_work = self.modes * (2 - 1 / ranks)
        padding = fine.size / grid.size
        if grid.ndim == 1:
            self.work = _LINE_FIELDS * self.modes * padding
        else:  # The last axis is padded only within a tile.
            self.work = self.output_work * padding * grid.shape[-1] / fine.shape[-1]
        self.force_work = self.work
        if self.needs_chi:
            self.force_work += self.work
        if term_arguments(problem):
            self.force_work += self.work
        self.stored_work = self.modes * fine.shape[0] / grid.shape[0]
        self._terms = Equation.memory(problem, fine, options.dtype)

    @classmethod
    def of(cls, equation: Equation, options: SolverOptions) -> Self:
        """Return the model of a run on an equation's ranks."""
        settings = equation.space.settings
        problem = equation.current_problem()
        return cls(problem, options, settings.ranks.size, settings.local_ranks, equation.space.grid)

    @property
    def local_initial_data(self) -> float:
        """The bytes on this machine that the terms and the initial data hold at the start."""
        return self._local_fraction * (self.solution + self.work + self._terms)

    def plan(self, estimate: MemoryEstimate, store_weights: bool | None = None) -> MemoryPlan:
        """Return the peak. Weights are stored as the user asks, or else as `store_weights` does.

        If neither says, they are stored if they fit easily.
        """
        state = self._local_fraction * (estimate.state + self._terms)
        weights = self._local_fraction * estimate.weights
        if self.grid.ndim == 1:
            store_weights = True
        elif self.options.store_weights is not None:
            store_weights = bool(self.options.store_weights)
        elif store_weights is None:
            store_weights = weights < SMALL_BYTES or (
                weights <= _MAX_WEIGHT_BYTES and state + weights < available(self.local_ranks) / 2
            )
        starting = self._local_fraction * estimate.start
        running = self._local_fraction * estimate.reading
        if store_weights:
            running += weights
        return MemoryPlan(state + max(starting, running), store_weights)

    @property
    def _purpose(self) -> str:
        return f"a grid of {' × '.join(map(str, self.grid.cells))} cells"

    def reserve(self, estimate: MemoryEstimate, ranks: Ranks, held: float = 0.0) -> bool:
        """Raise MemoryError unless there is enough, and say whether to store the weights.

        This many bytes of the estimate are `held` already.
        """
        with ranks.together():
            plan = self.plan(estimate)
            require(plan.peak, self._purpose, self.local_ranks, held)
        return not ranks.any(not plan.stores_weights)  # Ranks may see different free memory.

    def can_spare(self, size: float, ranks: Ranks) -> bool:
        """Say whether this many more bytes take at most a quarter of the free memory."""
        local = self._local_fraction * size
        is_tight = local > SMALL_BYTES and 4 * local > available(self.local_ranks)
        return not ranks.any(is_tight)

    def shortage(self, estimate: MemoryEstimate, free: float) -> MemoryError:
        """Return the error for step control that needs more than this many free bytes."""
        return shortage(self.plan(estimate).peak, free, f"step control on {self._purpose}")
