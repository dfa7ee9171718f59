"""How a computation is carried out: the engine, precision, threads and ranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..errors import PerformanceWarning, warn
from ..grid import Grid
from ..ranks import Ranks
from .plan import is_smooth, next_smooth

ENGINES, PLANNINGS = ("auto", "fftw", "tiled"), ("estimate", "measure", "patient")
#: A thread with fewer points than this would cost more to start than it saves.
POINTS_PER_THREAD = 1 << 15


@dataclass(frozen=True)
class Settings:
    """Checked options, with nothing left automatic."""

    engine: str
    dtype: np.dtype[Any]
    threads: int
    planning: str
    ranks: Ranks


def choose(
    grids: list[Grid],
    engine: str = "auto",
    dtype: Any = np.complex128,
    threads: int | None = None,
    planning: str = "estimate",
    comm: Any = None,
) -> Settings:
    """Check the options, and settle the automatic ones for transforms on all these grids."""
    engine = checks.choice("engine", engine, ENGINES)
    planning = checks.choice("planning", planning, PLANNINGS)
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


def warn_if_slow(grid: Grid, engine: str) -> None:
    """Name a better cell count where one would make the transforms much faster.

    `engine` is the one asked for. FFTW has fast code for factors up to 13, but a large grid left
    to choose is still better off with a count that the tiled engine takes.
    """
    choosy = engine == "auto" and grid.size >= 1 << 18
    for cells in grid.cells:
        if not is_smooth(cells) if choosy else cells > 64 and not is_smooth(cells, _FFTW_PRIMES):
            below = next(n for n in range(cells, 0, -1) if is_smooth(n))
            warn(
                f"cells={cells} makes the transforms slow, because it has a prime factor above 5: "
                f"{below} or {next_smooth(cells)} cells would be faster",
                PerformanceWarning,
            )


_FFTW_PRIMES = (2, 3, 5, 7, 11, 13)
