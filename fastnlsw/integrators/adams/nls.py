"""The weights that an undamped scheme without a fast branch need not read from memory.

There θ = −τ|μ|² is a sum of a row's part and a column's, so 1 + g = exp(iθ) is a product. And every
order is exact for a constant F̂, which fixes c = g·(Σⱼ dⱼ + τ/θ). The two parts must have one sign,
or g would lose its digits where they cancel.
"""

from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...compiled.jit import inline
from ...compiled.simd import Vector, fma
from ...compiled.views import numbers
from ...equation.linear import LinearOperator
from .scheme import Scheme


class NlsTables(NamedTuple):
    """θ and exp(iθ) − 1, with a vector per row and one per column. Other schemes have none."""

    row_theta: RealArray
    column_theta: RealArray
    row_growth: ComplexArray
    column_growth: ComplexArray
    dt: float


def nls_tables(linear: LinearOperator, scheme: Scheme) -> NlsTables:
    """Return a scheme's tables."""
    dtype = linear.space.dtype
    precision = np.finfo(dtype)
    row_theta: RealArray = np.zeros(0)
    column_theta: RealArray = np.zeros(0)
    if not scheme.eps2 and not scheme.tuning and linear.is_positive_sum:
        mu2 = linear.symbol_vectors()
        # The tiny offset keeps τ/θ finite at μ = 0, and changes no phase.
        row_theta = -scheme.dt * mu2.along - float(precision.eps) ** 2
        column_theta = -scheme.dt * mu2.across
    return NlsTables(
        row_theta=row_theta.astype(precision.dtype),
        column_theta=column_theta.astype(precision.dtype),
        row_growth=np.expm1(1j * row_theta).astype(dtype),
        column_growth=np.expm1(1j * column_theta).astype(dtype),
        dt=scheme.dt,
    )


@inline
def nls_weights(tables: NlsTables, row: int, column: int, d_sum: Vector) -> tuple[Vector, Vector]:
    """Return g and c/g for one vector of modes, whose dⱼ add up to `d_sum`."""
    theta = numbers(tables.row_theta, 0)[row] + numbers(tables.column_theta, 0)[column]
    along = numbers(tables.row_growth, 0)[row]
    across = numbers(tables.column_growth, 0)[column]
    growth = fma(along, across, along + across)
    return growth, d_sum + tables.dt / theta
