"""Choosing the cells of each segment, so that the grid adds only a part of the allowed error.

An axis needs more cells once the tail of ψ, or the aliasing of F, is above the *limit*. It may have
fewer once those would stay well below it. V, S and the waves that may grow each set a floor.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from ...aliases import Communicator, RealArray, Record
from ...domain.grid import Grid, bases_of
from ...engine.space import Space, space_for
from ...equation.activity import Activity
from ...equation.equation import Equation
from ...equation.initial import InitialData
from ...equation.linear import LinearOperator
from ...equation.state import ArrayState
from ...equation.statistics import measure
from ...equation.tail import beyond_the_grid
from ...integrators.options import SolverOptions
from ...model.problem import Problem, dispersion_of
from ..discretise import discretise
from ..planner import NEVER
from . import spectra
from .aliasing import Aliasing
from .cells import Cells, coarse_axes, rounded_up
from .floors import TermFloors
from .regridding import regridded
from .spectra import Spectra

#: The limit is this fraction of the goal.
_LIMIT = 0.5
#: It is at least this many roundings, which is what the tail of any spectrum holds.
_ROUNDINGS = 30
#: A segment is rejected if its error is this many times the limit.
_MAX_RATIO = 4.0
#: A new grid must be within this fraction of the limit. Beyond it, an axis is refined with others.
_ROOM = 0.2
#: The factor by which an axis is refined. In 3D that doubles the points.
_GROWTH = 1.25
#: A coarser grid must have at most this fraction of the points.
_MAX_POINTS = 0.7


class Need(NamedTuple):
    """What a state is measured against: this ‖ψ‖, over a run of this duration."""

    norm: float
    duration: float


class _Source(NamedTuple):
    """A solution on a grid, its spectra, and the function that gives it with other cells."""

    grid: Grid
    powers: Spectra
    state_with: Callable[[Cells], ArrayState]
    is_initial: bool


@dataclass
class GridHistory:
    """What has been learned of the grids so far.

    Attributes:
        goal: The relative L² error that the run aims at.
        wanted: The least cells for the next segment.
        seeded_modes: The modes that hold the seeds in the initial data.
        held_until: No coarser grid is tried before this time.
        error: The greatest L² error that the present grid has had.
        dropped: The L² norm of the modes that were dropped since the last accepted segment.
        next_check: The time by which the grid must be checked, since it has failed later.
    """

    goal: float
    wanted: list[int]
    seeded_modes: list[int]
    held_until: float
    error: float = 0.0
    dropped: float = 0.0
    next_check: float = -NEVER


class GridControl:
    """Decides the cells of a run. With MPI, every rank makes every call and decides alike."""

    def __init__(self, finest: Space, options: SolverOptions, history: GridHistory) -> None:
        self._finest = finest.grid
        self._options = options
        self._history = history
        rounding = _ROUNDINGS * float(np.finfo(options.dtype).eps)
        self._rounding = rounding
        self._limit = max(_LIMIT * history.goal, rounding)
        self._floors = TermFloors(finest, self._limit)

    # Starting, saving and restoring

    @classmethod
    def start(
        cls, data: InitialData, options: SolverOptions, comm: Communicator | None
    ) -> tuple[Self, ArrayState]:
        """Return the control of a run from this data, and its first state."""
        problem = data.problem
        linear = LinearOperator(data.space, dispersion_of(problem))
        powers = spectra.wave_spectra(linear, data.psi, data.velocity, data.eps2)
        norm = math.sqrt(powers[0].sum())
        none = [0] * problem.grid.ndim
        history = GridHistory(_goal(options, problem.grid, norm), none, none, problem.t0)
        self = cls(data.space, options, history)

        def state_with(cells: Cells) -> ArrayState:
            return data.state(discretise(problem, options, comm, cells))

        need = Need(norm, options.duration or math.inf)
        cells = self._least_cells(problem, problem.t0, problem.grid, powers, need)
        state = self._sufficient(cells, _Source(problem.grid, powers, state_with, True), need)
        return self, state or state_with(problem.grid.cells)

    def record(self) -> Record:
        """Return it as a checkpoint stores it."""
        return asdict(self._history)

    @classmethod
    def restore(cls, equation: Equation, options: SolverOptions, record: Record) -> Self:
        """Undo `record`."""
        finest = equation.problem.grid
        settings = options.engine_settings(finest, equation.space.ranks.comm)
        return cls(space_for(finest, finest, settings), options, GridHistory(**record))

    # Finding a grid that is enough

    def _least_cells(
        self, problem: Problem, t: float, grid: Grid, powers: Spectra, need: Need
    ) -> Cells:
        """Return the cells for a state with these spectra on a grid, and for the terms."""
        limit = self._limit * need.norm
        wanted = [
            spectra.cells_for_modes(basis, spectra.modes_to_hold(power, limit, _ROOM * limit))
            for basis, power in zip(bases_of(grid), powers, strict=True)
        ]
        cells = rounded_up(wanted, self._finest)
        if cells == self._finest.cells:
            return cells
        floors = self._floors.cells(problem, t, need.duration)
        return rounded_up(np.maximum(cells, floors), self._finest)

    def _cells_for_growth(self, state: ArrayState, initial_powers: Spectra | None) -> list[float]:
        """Return the cells for the waves that may grow from seeds far below the limit.

        Where f focuses, those are the waves within √(2ρf′/d) of the solution's own. Any other
        crosses the box, and so is pumped at no more than the mean of |ρf′| over it. Only the
        initial data has seeds of those: what a later spectrum shows is the error of the steps.
        """
        statistics = measure(state)
        integrals = state.integrals
        bases = bases_of(self._finest)
        if initial_powers:
            pumping = statistics.box_mean_pairing
            decay = math.exp(-pumping * (self._options.duration or math.inf)) if pumping else 1.0
            norm = math.sqrt(initial_powers[0].sum())
            harmless = max(self._limit * decay, self._rounding) * norm
            seeded = [spectra.modes_with_seeds(power, harmless) for power in initial_powers]
            self._history.seeded_modes = seeded
        linear = state.equation.linear
        # With another D than −Δ's kind, an f of either sign may make waves grow.
        focusing = (
            statistics.peak_focusing if linear.dispersion.is_elliptic else statistics.peak_pairing
        )
        wanted = []
        for axis, (basis, power) in enumerate(zip(bases, integrals.spectra, strict=True)):
            mu = abs(basis.mu)
            own = math.sqrt(power @ mu[: len(power)] ** 2 / (power.sum() or 1))
            band = linear.wavenumber_at(axis, 2 * focusing)
            unstable = int((mu <= own + band).sum()) if band else 0
            modes = max(unstable, self._history.seeded_modes[axis])
            wanted.append(spectra.cells_for_modes(basis, modes))
        return wanted

    def _aliasing(self, state: ArrayState, need: Need, allowed: float) -> RealArray:
        """Return each axis's error over the limit. They are told apart only beyond `allowed`."""
        axes = coarse_axes(state.equation.space.grid, self._finest)
        ratios = np.zeros(self._finest.ndim)
        if not axes:
            return ratios
        aliasing = Aliasing(
            state, need.duration if need.duration < math.inf else _time_scale(state)
        )
        limit = self._limit * need.norm or math.inf
        total = aliasing.error(axes) / limit
        ratios[axes] = total / math.sqrt(len(axes))
        if total > allowed and len(axes) > 1:
            ratios[axes] = [aliasing.error([axis]) / limit for axis in axes]
            ratios[ratios.argmax() if ratios.any() else axes] = total
        return ratios

    def _sufficient(self, cells: Cells, source: _Source, need: Need) -> ArrayState | None:
        """Return the state on the first grid from these cells on that passes all tests.

        That is None if it would save too few of the source's points.
        """
        while math.prod(cells) <= _MAX_POINTS * math.prod(source.grid.cells):
            state = source.state_with(cells)
            initial_powers = source.powers if source.is_initial else None
            wanted = np.maximum(cells, self._cells_for_growth(state, initial_powers))
            if rounded_up(wanted, self._finest) == cells:
                is_aliased = self._aliasing(state, need, _ROOM) > _ROOM
                wanted = np.where(is_aliased, _GROWTH * wanted, wanted)
                if not is_aliased.any():
                    sizes = zip(source.powers, state.equation.space.grid.shape, strict=True)
                    self._history.dropped += math.sqrt(sum(p[size:].sum() for p, size in sizes))
                    return state
            cells = rounded_up(wanted, self._finest)
        return None

    # Before a segment

    def next_state(
        self, accepted: ArrayState, need: Need, payback: float, span: float
    ) -> ArrayState:
        """Return the accepted state on the grid for the next segment, with this `span` to go.

        A change of grid costs as much as stepping for the time `payback` does.
        """
        history = self._history
        grid = accepted.equation.space.grid
        problem = accepted.equation.current_problem()
        wanted = np.maximum(grid.cells, history.wanted)
        history.wanted = [0] * grid.ndim
        if grid != self._finest:
            wanted = np.maximum(wanted, self._floors.cells(problem, accepted.t, need.duration))
        if (cells := rounded_up(wanted, self._finest)) != grid.cells:
            if math.prod(cells) > _MAX_POINTS * math.prod(self._finest.cells):
                cells = self._finest.cells
            history.held_until = max(history.held_until, accepted.t + payback)
            state = regridded(accepted, cells, self._options)
        elif accepted.t > history.held_until and span >= payback:
            state = self._coarsened(accepted, need, payback) or accepted
        else:
            state = accepted
        if state is not accepted:
            history.error = 0.0
        return state

    def _coarsened(self, accepted: ArrayState, need: Need, payback: float) -> ArrayState | None:
        grid = accepted.equation.space.grid
        problem = accepted.equation.current_problem()

        def least_cells(powers: Spectra) -> Cells:
            cells = self._least_cells(problem, accepted.t, grid, powers, need)
            return tuple(map(min, cells, grid.cells))

        # ψ's own spectrum is known already, and mostly settles it.
        if math.prod(least_cells(accepted.integrals.spectra)) > _MAX_POINTS * math.prod(grid.cells):
            return None
        self._history.held_until = accepted.t + payback
        powers = spectra.state_spectra(accepted)

        def state_with(cells: Cells) -> ArrayState:
            return regridded(accepted, cells, self._options)

        return self._sufficient(least_cells(powers), _Source(grid, powers, state_with, False), need)

    def next_check(self, t: float) -> float:
        """Return the time after t by which a segment should end."""
        return self._history.next_check if self._history.next_check > t else math.inf

    def tail_limits(self, grid: Grid, norm: float) -> RealArray:
        """Return the ∫|ψ|² in each axis's tail at which a segment should end."""
        limits = np.full(grid.ndim, math.inf)
        limits[coarse_axes(grid, self._finest)] = (self._limit * norm) ** 2 or math.inf
        return limits

    # After a segment

    def _fractions(self, powers: RealArray, grid: Grid, need: Need) -> RealArray:
        """Return each coarse axis's ∫|ψ|² as a fraction of ‖ψ‖, and zero for the others."""
        return self._limit * np.sqrt(powers / self.tail_limits(grid, need.norm))

    def error(self, start: float, new: ArrayState, activity: Activity, need: Need) -> float | None:
        """Return the L² error that the grid has added since `start`, or None if it is too much."""
        history = self._history
        grid = new.equation.space.grid
        if grid == self._finest:
            return 0.0
        # These are all fractions of ‖ψ‖, for each axis.
        tails = self._fractions(np.maximum(activity.tails, new.integrals.tail_powers), grid, need)
        expected_tails = self._fractions(np.array(activity.expected_tails), grid, need)
        errors = beyond_the_grid(tails)
        aliases: RealArray = np.zeros(grid.ndim)
        if errors.max() <= _MAX_RATIO * self._limit:
            # If the tails ask for more cells along every axis, no one need tell the axes apart.
            all_grow = tails.max() > self._limit and tails.min() > _ROOM * self._limit
            aliases = self._limit * self._aliasing(new, need, math.inf if all_grow else 1)
        errors = np.maximum(errors, aliases)

        signs = np.max([tails, expected_tails, aliases], axis=0) / self._limit
        needs_more = (signs > _ROOM) & (signs.max() > 1)
        floors = self._floors.cells(new.equation.current_problem(), new.t, need.duration)
        wanted = np.maximum(np.where(needs_more, _GROWTH, 1) * grid.cells, floors)
        history.wanted = list(rounded_up(wanted, self._finest))

        if errors.max() > _MAX_RATIO * self._limit or any(np.greater(floors, grid.cells)):
            history.held_until = max(history.held_until, new.t)
            if errors.max() ** _GROWTH > _MAX_RATIO * self._limit:  # The next grid would fail too.
                history.next_check = (start + new.t) / 2
            return None
        added = max(need.norm * math.hypot(*errors) - history.error, 0.0)
        history.error += added
        added += history.dropped
        history.dropped = 0.0
        return added


def _goal(options: SolverOptions, finest: Grid, norm: float) -> float:
    """Return the relative L² error to aim at. In a `tol`, a short wave counts 1 + |μ| times."""
    assert options.rtol
    if not options.tol or not norm:
        return options.rtol
    max_mu = max(abs(basis.mu[-1]) for basis in bases_of(finest))
    return min(options.tol / (norm * (1 + max_mu)), 1.0)


def _time_scale(state: ArrayState) -> float:
    """Return the time that stands in for the duration of a run whose end is not known."""
    return 1 / (state.integrals.mean_mu2 or state.equation.linear.max_eigenvalue)
