"""Losses in a kick at ε = 0. The linear ones, exp(−b(s − Im V)), go before and after the rotation.

A complex f changes ρ within the rotation itself, by (log ρ)′ = −2 Im f. A Runge–Kutta method of the
step's order follows that, and gives the mean of f over the kick.
"""

from typing import NamedTuple

from ..aliases import ComplexArray, RealArray
from ..compiled.branchless import exp
from ..compiled.jit import inline
from ..compiled.simd import abs2, real, zero_like
from ..compiled.views import lanes_of, numbers, reals
from ..engine.lines import RowPermutation
from .losses import LossArrays, TilePlace, evaluate_imaginary_f
from .pointwise import TermArrays, evaluate_f

#: The entries of a worker's scratch, each [component, point]: the factor by which |ψ| changes, the
#: mean of Re f, and from the last on, Im f at each Runge–Kutta stage.
FACTOR, MEAN_F, FIRST_STAGE = range(3)


class LinearDecay(NamedTuple):
    """The decay over a time b: exp(−bs) − 1, for the two parts of s that `TileRates` has."""

    b: float
    along: RealArray
    across: RealArray


@inline
def apply_linear_decay(
    losses: LossArrays,
    decay: LinearDecay,
    permutation: RowPermutation,
    source: ComplexArray,
    target: ComplexArray,
    scratch: RealArray,
    place: TilePlace,
) -> None:
    """Multiply ψ by exp(−b(s − Im V)), from one set of tiles to another, and count the mass."""
    count = len(permutation.exit)
    points = count * lanes_of(scratch)
    tile = place.offset // points
    potentials = len(losses.potential)
    has_absorber = len(decay.along) > 0
    for c in range(len(source)):
        given = numbers(source[c], 0)
        result = numbers(target[c], 0)
        gains = scratch[FACTOR, c]
        if potentials:
            for k in range(points):
                gains[k] = exp(decay.b * losses.potential[min(c, potentials - 1), place.offset + k])
        zero = real(zero_like(given[0]))
        across = numbers(decay.across, 0)[tile] if has_absorber else zero
        half_lost_mass = zero
        for p in range(count):
            psi = permutation.scale[p] * given[permutation.exit[p]]
            # ψ is multiplied by 1 + change, and so |ψ|² loses −change·(2 + change) of itself.
            change = across + numbers(decay.along, 0)[p] * (1 + across) if has_absorber else zero
            if potentials:
                change = numbers(gains, 0)[p] * (1 + change) - 1
            half_lost_mass += abs2(psi) * (change * (-1 - 0.5 * change))
            result[permutation.entry[p]] = psi + change * psi
        reals(losses.flux[0, place.slab, c], 0)[0] += half_lost_mass
        if len(losses.watched) and decay.b:  # Two such decays make up a kick.
            reals(losses.watched[place.slab], 0)[0] += (0.5 / decay.b) * half_lost_mass


@inline
def find_mean_f(
    terms: TermArrays,
    losses: LossArrays,
    count: int,
    rho: RealArray,
    scratch: RealArray,
    tableau: RealArray,
    b: float,
) -> None:
    """Follow log|ψ| over a kick of length b, for this many vectors.

    That leaves the mean of Re f where `evaluate_f` would leave f, and fills `scratch[FACTOR]`.
    """
    points = count * lanes_of(rho)
    components = scratch.shape[1]
    stages = len(tableau)
    weights = tableau[stages - 1]
    initial_rho = scratch[FACTOR]  # The factor takes its place at the last stage.
    mean_f = scratch[MEAN_F]
    for c in range(components):
        for k in range(points):
            initial_rho[c, k] = rho[c, k]
            mean_f[c, k] = 0
    for n in range(stages):
        evaluate_f(terms, count, rho)
        evaluate_imaginary_f(losses, rho, scratch[FIRST_STAGE + n], points)
        for c in range(components):
            f = rho[components + c]
            log_factor = rho[c]  # This stage's ρ has been used, so its row is free.
            for k in range(points):
                mean_f[c, k] += weights[n] * f[k]
                log_factor[k] = 0
            for j in range(n + 1):
                for k in range(points):
                    log_factor[k] -= b * tableau[n, j] * scratch[FIRST_STAGE + j, c, k]
            for k in range(points):
                density = initial_rho[c, k]
                factor = exp(log_factor[k]) if density > 0 else 1.0
                if n + 1 < stages:
                    rho[c, k] = density * factor * factor
                else:
                    rho[c, k] = density
                    f[k] = mean_f[c, k]
                    scratch[FACTOR, c, k] = factor


@inline
def apply_nonlinear_decay(
    losses: LossArrays,
    permutation: RowPermutation,
    tiles: ComplexArray,
    scratch: RealArray,
    place: TilePlace,
) -> None:
    """Multiply ψ by the factors that `find_mean_f` has left, and count the mass."""
    for c in range(len(tiles)):
        values = numbers(tiles[c], 0)
        factors = reals(scratch[FACTOR, c], 0)
        half_lost_mass = 0 * factors[0]
        for p in range(len(permutation.entry)):
            psi = values[permutation.entry[p]]
            half_lost_mass += abs2(psi) * (0.5 - 0.5 * factors[p] * factors[p])
            values[permutation.entry[p]] = factors[p] * psi
        reals(losses.flux[0, place.slab, c], 0)[0] += half_lost_mass
