"""Loops over a block of modes that NumPy is slow at, because the lanes make a short last axis."""

from ..aliases import Array
from ..compiled.jit import kernel


@kernel
def outer_sum(along: Array, across: Array, out: Array) -> None:
    """Set out[column, row, lane] to along[row] + across[column, lane]."""
    for column in range(len(across)):
        for lane in range(across.shape[1]):
            for row in range(len(along)):
                out[column, row, lane] = along[row] + across[column, lane]


@kernel
def parseval(
    psi: Array, velocity: Array, mu2: Array, norms: tuple[Array, Array], power: tuple[Array, Array]
) -> tuple[float, float, float, float]:
    """Return the integrals of |ψ|², |∇ψ|², |ψ_t|² and Im(ψ̄ψ_t) from a block of coefficients.

    `norms` and `power` each have a part per row and a part per [column, lane]. Each mode's share
    of ∫|ψ|² is added to both parts of `power`.
    """
    square = gradient = speed = current = 0.0
    mode = 0
    for column in range(len(norms[1])):
        for row in range(len(norms[0])):
            for lane in range(norms[1].shape[1]):
                u, v, norm = psi[mode], velocity[mode], norms[0][row] * norms[1][column, lane]
                share = norm * (u.real * u.real + u.imag * u.imag)
                power[0][row] += share
                power[1][column, lane] += share
                square += share
                gradient += share * mu2[mode]
                speed += norm * (v.real * v.real + v.imag * v.imag)
                current += norm * (u.real * v.imag - u.imag * v.real)
                mode += 1
    return square, gradient, speed, current
