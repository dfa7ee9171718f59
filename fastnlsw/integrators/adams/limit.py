"""The weights that an undamped scheme without a fast branch need not read from memory.

There θ = −τ|μ|² is a sum of a row's part and a column's, so 1 + g = exp(iθ) is a product. And every
order is exact for a constant F̂, which fixes c = g·(Σⱼ dⱼ + τ/θ).
"""

from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...compiled.jit import inline
from ...compiled.simd import Vector, fma
from ...compiled.views import numbers
from ...engine.space import Space
from .scheme import Scheme


class Limit(NamedTuple):
    """θ and exp(iθ) − 1, with a vector per row and one per column. Other schemes have none."""

    angles: tuple[RealArray, RealArray]
    growths: tuple[ComplexArray, ComplexArray]
    dt: float


def limit_of(space: Space, scheme: Scheme) -> Limit:
    """Return a scheme's tables."""
    precision, count = np.finfo(space.dtype), 0 if scheme.eps2 or scheme.tuning else None
    along, across = (-scheme.dt * mu2[:count] for mu2 in space.mu2_vectors())
    along -= float(precision.eps) ** 2  # So τ/θ is finite, and no phase changes.
    return Limit(
        (along.astype(precision.dtype), across.astype(precision.dtype)),
        (np.expm1(1j * along).astype(space.dtype), np.expm1(1j * across).astype(space.dtype)),
        scheme.dt,
    )


@inline
def limit_weights(limit: Limit, row: int, column: int, taps: Vector) -> tuple[Vector, Vector]:
    """Return g and c/g for one vector of modes, whose dⱼ add up to `taps`."""
    theta = numbers(limit.angles[0], 0)[row] + numbers(limit.angles[1], 0)[column]
    along, across = numbers(limit.growths[0], 0)[row], numbers(limit.growths[1], 0)[column]
    return fma(along, across, along + across), taps + limit.dt / theta
