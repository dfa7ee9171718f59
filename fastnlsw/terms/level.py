"""V as a damped scheme sees it: less a constant that has joined the linear part, and capped."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import RealArray
from ..compiled.elementary import clip
from ..compiled.jit import inline
from ..compiled.simd import Vector


class Level(NamedTuple):
    """V − shift, where V is left alone between `low` and `high` and saturates `width` beyond them.

    A distance u·width past either end becomes (u − u³/4 + u⁴/16)·width, up to u = 2. That has two
    continuous derivatives, and needs no division.
    """

    shift: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    width: float = 1.0

    def apply(self, potential: RealArray) -> RealArray:
        """Return the capped and shifted V."""
        inside = np.clip(potential, self.low, self.high)
        u = np.clip((potential - inside) / self.width, -2, 2)
        return inside + self.width * u * (1 + u * u * (abs(u) / 16 - 0.25)) - self.shift


@inline
def capped(level: Level, inverse_width: float, potential: Vector) -> Vector:
    """Return the capped V, as `Level.apply` does before the shift."""
    inside = clip(potential, level.low, level.high)
    u = clip((potential - inside) * inverse_width, -2.0, 2.0)
    return inside + (level.width * u) * (1.0 + (u * u) * (0.0625 * abs(u) - 0.25))
