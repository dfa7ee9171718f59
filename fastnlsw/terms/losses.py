"""The part of the pointwise map that takes mass away: an absorber, and a complex V or f."""

import math
from typing import Any, NamedTuple

from ..aliases import RealArray
from ..compiled.jit import inline
from ..compiled.simd import Vector, conj, every, imag, real, some, times_i, where, zero_like
from ..compiled.views import address, call, lanes_of, numbers, reals
from ..engine.lines import Relay
from .level import Level, capped


class Losses(NamedTuple):
    """What takes mass away, as compiled code sees it. It adds iγχ to F, with γ = s + Im f − Im V.

    `function` gives Im f, unless it is zero, and `potential` is Im V. s is `along` a tile's rows
    plus `across` its lines, and is taken at the `level`. Both are empty without an absorber.

    A splitting's kick n is `lengths[n]` long. Other methods have no lengths.

    `flux` is as in `Terms`, for half the rate of the loss. A splitting adds half the lost mass.
    """

    function: int
    parameters: RealArray
    potential: RealArray
    along: RealArray
    across: RealArray
    level: Level
    lengths: RealArray
    flux: RealArray


#: (1 − exp(−x))/x as a series, good to 2e-17 for |x| ≤ 3/8.
_SHARE = tuple((-1) ** n / math.factorial(n + 1) for n in range(13))


@inline
def _share(x: Vector) -> Vector:
    """Return (1 − exp(−x))/x for |x| ≤ 3, by doubling x/8 three times."""
    x = 0.125 * x
    square = x * x
    even, odd = _SHARE[12] * square + _SHARE[10], _SHARE[11] * square + _SHARE[9]
    for n in range(8, 0, -2):
        even, odd = even * square + _SHARE[n], odd * square + _SHARE[n - 1]
    share = (even * square + _SHARE[0]) + odd * x
    for _ in range(3):
        share, x = share * (1 - (0.5 * x) * share), 2 * x
    return share


@inline
def find_gamma(losses: Losses, count: int, rho: RealArray, gamma: RealArray, first: int) -> None:
    """Fill a row per component with Im f − Im V."""
    if losses.function:
        pointers = address(losses.parameters, 0), address(rho, 0), address(gamma, 0)
        call(losses.function, (*pointers, rho.shape[1], count * lanes_of(rho)))
    potentials = len(losses.potential)
    for c in range(len(rho) // 2 if losses.function or potentials else 0):
        density, rate = reals(rho[c], 0), reals(gamma[c], 0)
        v = numbers(losses.potential[min(c, potentials - 1)], first)
        for p in range(count):
            found = where(density[p] > 0, rate[p], 0) if losses.function else 0 * density[p]
            rate[p] = found - v[p] if potentials else found


@inline
def lose(losses: Losses, relay: Relay, tiles: Any, gamma: RealArray, at: Any) -> bool:
    """Add iγχ to each F, note the mass that this takes, and say whether that is finite.

    Without tiles of χ, it is ψ. `at` is the tile's offset, the copy of the components, the clock,
    and the points in a slab. Over a splitting's kick of length b, friction leaves only the share
    (1 − exp(−2bs))/(2bs) of the sum.
    """
    (source, target, chi), (first, copy, step, slab_points), count = tiles, at, len(relay.exit)
    tile, inverse = first // (count * lanes_of(gamma)), 1 / losses.level.width
    sums = losses.flux[step % len(losses.flux), first // slab_points]
    stages, is_complex = len(losses.lengths), losses.function or len(losses.potential)
    b = losses.lengths[step % stages] if stages else 1.0
    finite = True
    for c in range(len(gamma)):
        psi, force, rate = numbers(source[c], 0), numbers(target[c], 0), reals(gamma[c], 0)
        momentum = numbers(chi[c], 0) if len(chi) else psi
        along, total = numbers(losses.along, 0), real(zero_like(psi[0]))
        across = numbers(losses.across, 0)[tile] if len(losses.along) else total
        for p in range(count):
            s = along[p] + across if len(losses.along) else across
            if not (is_complex or some(s > 0)):
                continue
            s = capped(losses.level, inverse, s)
            if is_complex:
                s += rate[p]
            added = (relay.scale[p] * s) * times_i(momentum[relay.exit[p]])
            if stages:
                share = _share((2 * b) * s)
                added = share * added + (share - 1) * force[relay.entry[p]]
            force[relay.entry[p]] += added
            total += relay.scale[p] * imag(conj(psi[relay.exit[p]]) * added)
        reals(sums[copy * len(gamma) + c], 0)[0] += b * total
        finite &= every(abs(0 * total) < 1)
    return finite
