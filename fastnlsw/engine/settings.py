"""How a computation is carried out: the engine, precision, threads and ranks."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Communicator, Engine, Planning
from ..domain.grid import Grid, bases_of
from ..domain.ranks import Ranks
from ..errors import PerformanceWarning, warn
from ..support import checks
from .factors import is_smooth, next_smooth, prime_factors
from .single import fills_lanes

#: A thread with fewer points than this would lose more in waiting for the others than it saves.
POINTS_PER_THREAD = 1 << 12
#: The same for a thread that is started anew for one task.
_POINTS_PER_SPAWNED_THREAD = 1 << 15
#: The cells up to which their factors do not matter.
_SHORT_LINE = 64
#: A greater prime factor makes a step about three times as long, or more.
_FAST_PRIMES = {"tiled": 43, "fftw": 13}


@dataclass(frozen=True)
class EngineSettings:
    """Checked options, with nothing left automatic."""

    engine: Engine
    dtype: np.dtype[np.complexfloating]
    threads: int
    #: How many of the threads have enough work to be worth starting for one task.
    spawned_threads: int
    planning: Planning
    ranks: Ranks
    #: How many of the ranks run on this machine.
    local_ranks: int


def _suits_fftw(grid: Grid, dtype: DTypeLike) -> bool:
    """Say whether the grid is a period with large factors that cannot fill the lanes of a tile.

    FFTW's complex FFT has vector code for such a line, which its real transforms have not.
    """
    if grid.boundary != ("periodic",) or is_smooth(grid.size):
        return False
    return not fills_lanes(bases_of(grid)[0], dtype)


def choose(
    grids: list[Grid],
    engine: Engine = "auto",
    dtype: DTypeLike = np.complex128,
    threads: int | None = None,
    planning: Planning = "estimate",
    comm: Communicator | None = None,
) -> EngineSettings:
    """Check the options, and settle the automatic ones for transforms on all these grids."""
    engine = checks.choice("engine", engine, get_args(Engine))
    planning = checks.choice("planning", planning, get_args(Planning))
    precision = checks.precision(dtype)
    if engine == "auto":
        engine = "fftw" if _suits_fftw(grids[-1], precision) else "tiled"
    ranks = Ranks(comm)
    cores = ranks.cores()  # Every rank must ask, even one that is given its threads.
    max_threads = cores if threads is None else checks.whole("threads", threads, 1)
    points = grids[-1].size // ranks.size if grids[0].ndim > 1 else 0
    return EngineSettings(
        engine=engine,
        dtype=precision,
        threads=max(1, min(max_threads, points // POINTS_PER_THREAD)),
        spawned_threads=max(1, min(max_threads, points // _POINTS_PER_SPAWNED_THREAD)),
        planning=planning,
        ranks=ranks,
        local_ranks=len(ranks.neighbours()),
    )


def warn_if_slow(grid: Grid, engine: Engine) -> None:
    """Name a better cell count where a large prime factor makes this engine much slower."""
    for cells in grid.cells:
        if cells > _SHORT_LINE and (prime := prime_factors(cells)[-1]) > _FAST_PRIMES[engine]:
            below = next(filter(is_smooth, range(cells, 0, -1)))
            warn(
                f"cells={cells} makes the transforms slow, because of its prime factor {prime}: "
                f"{below} or {next_smooth(cells)} cells would be faster",
                PerformanceWarning,
            )
