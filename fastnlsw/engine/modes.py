"""Loops over a block of modes that NumPy is slow at, because the lanes make a short last axis."""

from ..aliases import Array
from ..compiled.jit import kernel
from ..compiled.simd import abs2, conj, imag
from ..compiled.views import lanes_of, numbers


@kernel
def outer_sum(along: Array, across: Array, out: Array) -> None:
    """Set out[column, row, lane] to along[row] + across[column, lane]."""
    for column in range(len(across)):
        for lane in range(across.shape[1]):
            for row in range(len(along)):
                out[column, row, lane] = along[row] + across[column, lane]


@kernel
def parseval(
    psi: Array, velocity: Array, along: Array, across: Array, sums: Array, parts: int
) -> None:
    """Add the integrals of |ψ|², |∇ψ|², |ψ_t|² and Im(ψ̄ψ_t) over a block to `sums[integral, lane]`.

    A row of a column is `parts` vectors. `along` has a vector for each of those in a column, and
    `across` has `parts` per column. Their rows are the share of |μ|², the factor of the norm, and
    the place where each mode's part of ∫|ψ|² is added.
    """
    count = along.shape[1] // lanes_of(along)
    mu2, norms, power = numbers(along[0], 0), numbers(along[1], 0), numbers(along[2], 0)
    for n in range(across.shape[1] // lanes_of(along)):
        column, part = divmod(n, parts)
        us, vs = numbers(psi, column * along.shape[1]), numbers(velocity, column * along.shape[1])
        own_mu2, own_norm = numbers(across[0], 0)[n], numbers(across[1], 0)[n]
        square = gradient = speed = current = 0 * own_norm
        for p in range(part, count, parts):
            u, v, norm = us[p], vs[p], norms[p] * own_norm
            share = norm * abs2(u)
            power[p] += share
            square += share
            gradient += share * (mu2[p] + own_mu2)
            speed += norm * abs2(v)
            current += norm * imag(conj(u) * v)
        numbers(across[2], 0)[n] += square
        for row, total in enumerate((square, gradient, speed, current)):
            numbers(sums[row], 0)[0] += total
