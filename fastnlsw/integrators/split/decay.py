"""Losses in a kick at ε = 0. The linear ones, exp(−b(s − Im V)), go before and after the rotation.

A complex f changes ρ within the rotation itself, by (log ρ)′ = −2 Im f. A Runge–Kutta method of the
step's order follows that, and gives the mean of f over the kick.
"""

from typing import Any

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...compiled.branchless import exp
from ...compiled.jit import inline
from ...compiled.simd import abs2, real, zero_like
from ...compiled.views import address, call, lanes_of, numbers, reals
from ...engine.lines import Relay
from ...terms import force
from ...terms.losses import Losses

#: By order: the rows of the Runge–Kutta matrix after the first, and then the weights. They are the
#: midpoint rule, Kutta's classical method, and Butcher's of seven stages (1964).
_TABLEAUX: dict[int, list[list[float]]] = {
    2: [[1 / 2], [0, 1]],
    4: [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    6: [
        [1 / 3],
        [0, 2 / 3],
        [1 / 12, 1 / 3, -1 / 12],
        [-1 / 16, 9 / 8, -3 / 16, -3 / 8],
        [0, 9 / 8, -3 / 8, -3 / 4, 1 / 2],
        [9 / 44, -9 / 11, 63 / 44, 18 / 11, 0, -16 / 11],
        [11 / 120, 0, 27 / 40, 27 / 40, -4 / 15, -4 / 15, 11 / 120],
    ],
}


def tableau(order: int) -> RealArray:
    """Return those rows as a square matrix."""
    rows = _TABLEAUX[order]
    return np.array([row + [0] * (len(rows) - len(row)) for row in rows], float)


@inline
def shrink(losses: Losses, relay: Relay, tiles: Any, room: RealArray, at: Any, b: float) -> None:
    """Apply the linear losses for a time b from one set of tiles to another, and count the mass.

    `at` is the tile's offset, exp(−bs) − 1 for each of the two parts of s, and the points in a
    slab.
    """
    (source, target), (first, (along, across), slab_points), count = tiles, at, len(relay.exit)
    tile, potentials = first // (count * lanes_of(room)), len(losses.potential)
    for c in range(len(source)):
        given, result, gains = numbers(source[c], 0), numbers(target[c], 0), room[0, c]
        for k in range(count * lanes_of(room) if potentials else 0):
            gains[k] = exp(b * losses.potential[min(c, potentials - 1), first + k])
        total = nil = real(zero_like(given[0]))
        own = numbers(across, 0)[tile] if len(along) else nil
        for p in range(count):
            z = relay.scale[p] * given[relay.exit[p]]
            change = own + numbers(along, 0)[p] * (1 + own) if len(along) else nil
            if potentials:
                change = numbers(gains, 0)[p] * (1 + change) - 1
            total += abs2(z) * (change * (-1 - 0.5 * change))
            result[relay.entry[p]] = z + change * z
        reals(losses.flux[0, first // slab_points, c], 0)[0] += total


@inline
def find_mean_f(
    terms: force.Terms, losses: Losses, relay: Relay, rooms: Any, matrix: RealArray, b: float
) -> None:
    """Put the mean of Re f over a kick of length b in rho, and the factor of |ψ| in `room[0]`.

    Stage n leaves its Im f in `room[2 + n]`.
    """
    (rho, room), size = rooms, len(relay.exit) * lanes_of(rooms[0])
    components, stages = room.shape[1], len(matrix)
    start, mean = room[0], room[1]
    for c in range(components):
        for k in range(size):
            start[c, k], mean[c, k] = rho[c, k], 0
    for n in range(stages):
        force.find_f(terms, relay, rho)
        pointers = address(losses.parameters, 0), address(rho, 0), address(room[2 + n], 0)
        call(losses.function, (*pointers, rho.shape[1], size))
        for c in range(components):
            for k in range(size):
                mean[c, k] += matrix[stages - 1, n] * rho[components + c, k]
                rho[c, k] = 0
            for j in range(n + 1):
                for k in range(size):
                    rho[c, k] -= b * matrix[n, j] * room[2 + j, c, k]
            for k in range(size):
                density, factor = start[c, k], exp(rho[c, k]) if start[c, k] > 0 else 1.0
                if n + 1 < stages:
                    rho[c, k] = density * factor * factor
                else:
                    rho[c, k], rho[components + c, k], start[c, k] = density, mean[c, k], factor


@inline
def rescale(losses: Losses, relay: Relay, tiles: ComplexArray, room: RealArray, slab: int) -> None:
    """Apply the factors that `find_mean_f` has left, and count the mass."""
    for c in range(len(tiles)):
        psi, factors = numbers(tiles[c], 0), reals(room[0, c], 0)
        total = 0 * factors[0]
        for p in range(len(relay.entry)):
            z = psi[relay.entry[p]]
            total += abs2(z) * (0.5 - 0.5 * factors[p] * factors[p])
            psi[relay.entry[p]] = factors[p] * z
        reals(losses.flux[0, slab, c], 0)[0] += total
