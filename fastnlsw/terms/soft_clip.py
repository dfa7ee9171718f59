"""A smooth limit on V or on an absorber's rate, for steps that are too long for their peaks."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import RealArray
from ..compiled.elementary import clip
from ..compiled.jit import inline
from ..compiled.simd import Vector


class SoftClip(NamedTuple):
    """v − shift, where v is left alone between `low` and `high` and saturates `width` beyond them.

    A distance u·width past either end becomes (u − u³/4 + u⁴/16)·width, up to u = 2. That has two
    continuous derivatives, and needs no division. The default changes nothing.
    """

    shift: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    width: float = 1.0

    def apply(self, values: RealArray | float) -> RealArray:
        """Return the clipped and shifted values."""
        inside = np.clip(values, self.low, self.high)
        u = np.clip((values - inside) / self.width, -2, 2)
        return inside + self.width * u * (1 + u * u * (abs(u) / 16 - 0.25)) - self.shift


@inline
def soft_clipped(cap: SoftClip, inverse_width: float, values: Vector) -> Vector:
    """Return what `SoftClip.apply` does before the shift, in compiled code."""
    inside = clip(values, cap.low, cap.high)
    u = clip((values - inside) * inverse_width, -2.0, 2.0)
    return inside + (cap.width * u) * (1.0 + (u * u) * (0.0625 * abs(u) - 0.25))
