"""The part of the pointwise map that takes mass away: an absorber, and a complex V or f."""

import math
from typing import NamedTuple

from ..aliases import ComplexArray, RealArray
from ..compiled.jit import inline
from ..compiled.simd import Vector, abs2, conj, every, imag, real, some, times_i, where, zero_like
from ..compiled.views import address, call, lanes_of, numbers, reals
from ..engine.lines import RowPermutation
from ..terms.soft_clip import SoftClip, soft_clipped


class LossArrays(NamedTuple):
    """What takes mass away, as compiled code sees it. It adds iγχ to F, with γ = s + Im f − Im V.

    Attributes:
        f_function: The routine for Im f, or 0 if f is real.
        potential: Im V, which has no rows if V is real.
        along: With `across`, the absorber's s as `TileRates`. Both are empty without an absorber.
        kick_lengths: The length of each kick of a splitting. Other methods have none.
        flux: A `flux_buffer` for half the rate of the loss. A kick adds half the lost mass.
        watched: The `potential_energy` of the other terms, to which γ|ψ|² is added.
    """

    f_function: int
    f_parameters: RealArray
    potential: RealArray
    along: RealArray
    across: RealArray
    absorber_cap: SoftClip
    kick_lengths: RealArray
    flux: RealArray
    watched: RealArray


class Tiles(NamedTuple):
    """A tile per component of ψ, of F and of χ. If there are none of χ, it is ψ."""

    psi: ComplexArray
    force: ComplexArray
    chi: ComplexArray


class TilePlace(NamedTuple):
    """Where a tile lies: its `offset` in an array over points, and its `slab`.

    `node` counts the collocation nodes, and `step` is the clock's reading.
    """

    offset: int
    slab: int
    node: int
    step: int


#: The series of (1 − exp(−x))/x, good to 2e-17 for |x| ≤ 3/8.
_MEAN_DECAY = tuple((-1) ** n / math.factorial(n + 1) for n in range(13))


@inline
def _mean_decay(x: Vector) -> Vector:
    """Return g(x) = (1 − exp(−x))/x for |x| ≤ 3, from g(x/8) and g(2x) = g(x)·(1 − x·g(x)/2)."""
    x = 0.125 * x
    square = x * x
    even = _MEAN_DECAY[12] * square + _MEAN_DECAY[10]
    odd = _MEAN_DECAY[11] * square + _MEAN_DECAY[9]
    for n in range(8, 0, -2):
        even = even * square + _MEAN_DECAY[n]
        odd = odd * square + _MEAN_DECAY[n - 1]
    mean = (even * square + _MEAN_DECAY[0]) + odd * x
    for _ in range(3):
        mean = mean * (1 - (0.5 * x) * mean)
        x = 2 * x
    return mean


@inline
def evaluate_imaginary_f(losses: LossArrays, rho: RealArray, out: RealArray, count: int) -> None:
    """Fill a row of `out` per component with Im f, for this many of the densities in `rho`."""
    parameters = address(losses.f_parameters, 0)
    call(losses.f_function, (parameters, address(rho, 0), address(out, 0), rho.shape[1], count))


@inline
def find_decay_rates(
    losses: LossArrays, count: int, rho: RealArray, rates: RealArray, offset: int
) -> None:
    """Fill a row per component with Im f − Im V, for this many vectors."""
    potentials = len(losses.potential)
    if losses.f_function:
        evaluate_imaginary_f(losses, rho, rates, count * lanes_of(rho))
    elif not potentials:
        return
    for c in range(len(rates)):
        density = reals(rho[c], 0)
        rate = reals(rates[c], 0)
        v = numbers(losses.potential[min(c, potentials - 1)], offset)
        for p in range(count):
            from_f = where(density[p] > 0, rate[p], 0) if losses.f_function else 0 * density[p]
            rate[p] = from_f - v[p] if potentials else from_f


@inline
def add_losses(
    losses: LossArrays,
    permutation: RowPermutation,
    tiles: Tiles,
    rates: RealArray,
    place: TilePlace,
) -> bool:
    """Add iγχ to each F, note the mass that this takes, and say whether that is finite.

    `rates` is the result of `find_decay_rates`. Over a splitting's kick of length b, friction
    leaves only the fraction (1 − exp(−2bs))/(2bs) of the sum.
    """
    count = len(permutation.exit)
    components = len(rates)
    tile = place.offset // (count * lanes_of(rates))
    inverse_width = 1 / losses.absorber_cap.width
    sums = losses.flux[place.step % len(losses.flux), place.slab]
    kicks = len(losses.kick_lengths)
    b = losses.kick_lengths[place.step % kicks] if kicks else 1.0
    has_rates = losses.f_function != 0 or len(losses.potential) > 0
    has_absorber = len(losses.along) > 0
    along = numbers(losses.along, 0)
    finite = True
    for c in range(components):
        psi = numbers(tiles.psi[c], 0)
        force = numbers(tiles.force[c], 0)
        chi = numbers(tiles.chi[c], 0) if len(tiles.chi) else psi
        rate = reals(rates[c], 0)
        total = watched = real(zero_like(psi[0]))
        across = numbers(losses.across, 0)[tile] if has_absorber else total
        for p in range(count):
            gamma = along[p] + across if has_absorber else across
            if not (has_rates or some(gamma > 0)):
                continue
            gamma = soft_clipped(losses.absorber_cap, inverse_width, gamma)
            if has_rates:
                gamma += rate[p]
            scale = permutation.scale[p]
            added = (scale * gamma) * times_i(chi[permutation.exit[p]])
            if kicks:
                kept = _mean_decay((2 * b) * gamma)
                added = kept * added + (kept - 1) * force[permutation.entry[p]]
            force[permutation.entry[p]] += added
            total += scale * imag(conj(psi[permutation.exit[p]]) * added)
            # γ|ψ|². The flux would not do: in a real Klein–Gordon field it cancels.
            watched += (scale * scale * gamma) * abs2(psi[permutation.exit[p]])
        reals(sums[place.node * components + c], 0)[0] += b * total
        if len(losses.watched):
            reals(losses.watched[place.slab], 0)[0] += watched
        finite &= every(abs(0 * total) < 1)
    return finite
