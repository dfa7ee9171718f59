"""The cell counts among which step control chooses."""

import itertools
import math
from collections.abc import Iterable
from typing import TypeAlias

from ...domain.grid import Grid
from ...engine.factors import prime_factors

Cells: TypeAlias = tuple[int, ...]

#: With fewer cells, the tail of the spectrum would be most of it.
_MIN_CELLS = 8


def _is_fast(cells: int) -> bool:
    return cells % 4 == 0 and prime_factors(cells)[-1] <= 7


def rounded_up(wanted: Iterable[float], finest: Grid) -> Cells:
    """Return the first fast counts from the wanted ones on, up to those of the finest grid."""
    counts = []
    for least, most in zip(wanted, finest.cells, strict=True):
        first = math.ceil(min(max(least, _MIN_CELLS), most))
        counts.append(min(next(filter(_is_fast, itertools.count(first))), most))
    return tuple(counts)


def coarse_axes(grid: Grid, finest: Grid) -> list[int]:
    """Return the axes that can still be refined."""
    return [axis for axis in range(grid.ndim) if grid.cells[axis] < finest.cells[axis]]
