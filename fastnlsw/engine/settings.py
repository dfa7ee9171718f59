"""How a computation is carried out: the engine, precision, threads and ranks."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Communicator, Engine, Planning
from ..domain.grid import Grid
from ..domain.ranks import Ranks
from ..errors import PerformanceWarning, warn
from ..support import checks
from .plan import is_smooth, next_smooth

#: A thread with fewer points than this would cost more to start than it saves.
POINTS_PER_THREAD = 1 << 15
#: The points from which the engine matters, and the cells up to which their factors do not.
_LARGE_GRID, _SHORT_LINE = 1 << 18, 64
_FFTW_PRIMES = (2, 3, 5, 7, 11, 13)


@dataclass(frozen=True)
class Settings:
    """Checked options, with nothing left automatic."""

    engine: Engine
    dtype: np.dtype[np.complexfloating]
    threads: int
    planning: Planning
    ranks: Ranks

    @property
    def serial(self) -> bool:
        """Whether there is one thread and one rank."""
        return self.threads == self.ranks.size == 1


def choose(
    grids: list[Grid],
    engine: Engine = "auto",
    dtype: DTypeLike = np.complex128,
    threads: int | None = None,
    planning: Planning = "estimate",
    comm: Communicator | None = None,
) -> Settings:
    """Check the options, and settle the automatic ones for transforms on all these grids."""
    engine = checks.choice("engine", engine, get_args(Engine))
    planning = checks.choice("planning", planning, get_args(Planning))
    awkward = [cells for grid in grids for cells in grid.cells if not is_smooth(cells)]
    if engine == "tiled" and awkward:
        raise ValueError(
            f"engine='tiled' needs cell counts whose prime factors are 2, 3 and 5, and "
            f"{awkward[0]} is not one: use {next_smooth(awkward[0])} cells, or engine='fftw'"
        )
    if engine == "auto":
        engine = "fftw" if awkward else "tiled"
    ranks = Ranks(comm)
    cores = ranks.cores()
    most = cores if threads is None else checks.whole("threads", threads, 1)
    useful = grids[-1].size // (ranks.size * POINTS_PER_THREAD) if grids[0].ndim > 1 else 1
    return Settings(engine, checks.precision(dtype), max(1, min(most, useful)), planning, ranks)


def warn_if_slow(grid: Grid, engine: Engine) -> None:
    """Name a better cell count where one would make the transforms much faster.

    `engine` is the one asked for. FFTW has fast code for factors up to 13, but a large grid left
    to choose is still better off with a count that the tiled engine takes.
    """
    choosy = engine == "auto" and grid.size >= _LARGE_GRID
    for cells in grid.cells:
        slow_in_fftw = cells > _SHORT_LINE and not is_smooth(cells, _FFTW_PRIMES)
        if slow_in_fftw or (choosy and not is_smooth(cells)):
            below = next(n for n in range(cells, 0, -1) if is_smooth(n))
            warn(
                f"cells={cells} makes the transforms slow, because it has a prime factor above 5: "
                f"{below} or {next_smooth(cells)} cells would be faster",
                PerformanceWarning,
            )
