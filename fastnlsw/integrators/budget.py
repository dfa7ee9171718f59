"""The memory that a run needs, and whether there is room to store its weights."""

from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from ..domain.grid import Grid
from ..domain.ranks import Ranks
from ..model.problem import Problem
from ..support.memory import available, require, shortage
from ..terms.equation import Equation

#: Weights are stored, which is faster, always below the first size and never above the second.
_FEW_WEIGHTS, _MOST_WEIGHTS = 1e7, 4.5e9
#: In 1D a line is one block, so its temporaries and tables are as large as this many fields.
_LINE_FIELDS = 24


class Need(NamedTuple):
    """An integrator's bytes over all ranks. `start` and `reading` are needed only for a while."""

    state: float
    start: float
    reading: float
    weights: float
    checkpoint: float
    #: What the estimate assumes, for a dry run to say.
    assuming: str = ""


@dataclass(frozen=True)
class Budget:
    """A run on this many `ranks`, of which this machine has those `here`.

    The caller holds this many fields of `results` beside the state, while it reads another.
    """

    problem: Problem
    fine: Grid
    dtype: np.dtype[np.complexfloating]
    store_weights: bool | None
    ranks: int
    here: int
    results: int

    @property
    def table(self) -> float:
        """The bytes of one number per mode."""
        return self.problem.grid.size * self.dtype.itemsize

    @property
    def modes(self) -> float:
        """The bytes of one number per mode and component."""
        return self.problem.components * self.table

    @property
    def solution(self) -> float:
        """The bytes of ψ̂ and ψ̂_t. At ε = 0 the second takes none."""
        return self.modes * (2 if self.problem.eps else 1)

    @property
    def coarse_work(self) -> float:
        """The bytes of a work array on the problem's own points, guest planes included."""
        return self.modes * (2 - 1 / self.ranks)

    @property
    def work(self) -> float:
        """The bytes of a work array on the points where F is evaluated."""
        grid, padding = self.problem.grid, self.fine.size / self.problem.grid.size
        if grid.ndim == 1:
            return _LINE_FIELDS * self.modes * padding
        return self.coarse_work * padding * grid.shape[-1] / self.fine.shape[-1]

    @property
    def is_paired(self) -> bool:
        """Whether the work arrays of the steps have a companion, for χ."""
        return bool(self.problem.eps and any(self.problem.absorber))

    @property
    def data(self) -> float:
        """The bytes on this machine that the terms and the initial data hold at the start."""
        terms = Equation.memory(self.problem, self.fine, self.dtype)
        return self.here / self.ranks * (self.solution + self.work + terms)

    @property
    def stored_work(self) -> float:
        """The bytes of a work array in a checkpoint."""
        return self.modes * self.fine.shape[0] / self.problem.grid.shape[0]

    def plan(self, need: Need) -> tuple[float, bool]:
        """Return the peak bytes on this machine, and whether to store the weights."""
        share = self.here / self.ranks
        state = share * (need.state + Equation.memory(self.problem, self.fine, self.dtype))
        weights, stored = share * need.weights, self.store_weights
        if stored is None:
            stored = weights < _FEW_WEIGHTS or (
                weights <= _MOST_WEIGHTS and state + weights < available(self.here) / 2
            )
        stored = bool(stored) or self.problem.grid.ndim == 1
        return state + max(share * need.start, share * need.reading + stored * weights), stored

    @property
    def _purpose(self) -> str:
        return f"a grid of {' × '.join(map(str, self.problem.grid.cells))} cells"

    def reserve(self, need: Need, ranks: Ranks, held: float = 0.0) -> bool:
        """Raise MemoryError unless the need can be met, and say whether to store the weights.

        This many bytes of it are `held` already.
        """
        with ranks.together():
            size, stored = self.plan(need)
            require(size, self._purpose, self.here, held)
        return not ranks.any(not stored)  # Ranks may see different free memory.

    def can_spare(self, size: float, ranks: Ranks) -> bool:
        """Say whether this many more bytes, over all ranks, leave ample room for any reading."""
        size *= self.here / self.ranks
        return not ranks.any(size > _FEW_WEIGHTS and 4 * size > available(self.here))

    def refuse(self, need: Need, room: float) -> NoReturn:
        """Raise MemoryError for a need that does not fit in this room."""
        raise shortage(self.plan(need)[0], room, f"step control on {self._purpose}")
