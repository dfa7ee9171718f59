"""The compiled sums of Parseval's identity. NumPy is slow at them, since lanes are short."""

from typing import NamedTuple

from ..aliases import ComplexArray, RealArray
from ..compiled.jit import kernel, piece
from ..compiled.simd import abs2, conj, imag
from ..compiled.views import lanes_of, numbers, scratch

#: The rows of `sums`: ∫|u|², ∫|μ|²|û|², ∫|v|² and ∫Im(ūv).
SQUARED_NORM, KINETIC, SQUARED_RATE, CROSS_TERM = range(4)


class AxisFactors(NamedTuple):
    """What the rows of a column, or else the columns, contribute to each mode.

    That is a part of |μ|², and a factor of ∫φ². `power` receives their parts of ∫|u|².
    """

    mu2: RealArray
    norm: RealArray
    power: RealArray


@piece
def _add_component(
    u: ComplexArray,
    v: ComplexArray,
    along: AxisFactors,
    across: AxisFactors,
    sums: RealArray,
    row_vectors: int,
) -> None:
    column_size = len(along.mu2)
    lanes = lanes_of(along.mu2)
    row_mu2 = numbers(along.mu2, 0)
    row_norm = numbers(along.norm, 0)
    row_power = numbers(along.power, 0)
    for n in range(len(across.mu2) // lanes):
        column, first = divmod(n, row_vectors)
        u_column = numbers(u, column * column_size)
        v_column = numbers(v, column * column_size)
        column_mu2 = numbers(across.mu2, 0)[n]
        column_norm = numbers(across.norm, 0)[n]
        squared_norm = kinetic = squared_rate = cross_term = 0 * column_norm
        for p in range(first, column_size // lanes, row_vectors):
            norm = row_norm[p] * column_norm
            power = norm * abs2(u_column[p])
            squared_rate += norm * abs2(v_column[p])
            cross_term += norm * imag(conj(u_column[p]) * v_column[p])
            kinetic += power * (row_mu2[p] + column_mu2)
            squared_norm += power
            row_power[p] += power
        numbers(across.power, 0)[n] += squared_norm
        numbers(sums[SQUARED_NORM], 0)[0] += squared_norm
        numbers(sums[KINETIC], 0)[0] += kinetic
        numbers(sums[SQUARED_RATE], 0)[0] += squared_rate
        numbers(sums[CROSS_TERM], 0)[0] += cross_term


@kernel
def add_sums(
    u: ComplexArray,
    v: ComplexArray,
    along: AxisFactors,
    across: AxisFactors,
    sums: RealArray,
    row_vectors: int,
) -> None:
    """Add the integrals over a block to `sums[integral, component, lane]`.

    A row of a column is `row_vectors` vectors long. `along` has an entry for each vector of a
    column, and `across` has `row_vectors` of them per column.
    """
    for c in range(len(u)):
        _add_component(u[c], v[c], along, across, sums[:, c], row_vectors)


@kernel
def weighted_squares(rows: ComplexArray, weights: RealArray, sums: RealArray) -> None:
    """Set each sum to Σ weights·|row|²."""
    whole = len(weights) // lanes_of(weights)
    lanes = scratch(0.0)
    for n in range(len(rows)):
        total = 0.0
        if whole:
            partial = numbers(weights, 0)[0] * abs2(numbers(rows[n], 0)[0])
            for p in range(1, whole):
                partial += numbers(weights, 0)[p] * abs2(numbers(rows[n], 0)[p])
            numbers(lanes, 0)[0] = partial
            for lane in range(lanes_of(weights)):
                total += lanes[lane]
        for k in range(whole * lanes_of(weights), len(weights)):
            total += weights[k] * (rows[n, k].real ** 2 + rows[n, k].imag ** 2)
        sums[n] = total
