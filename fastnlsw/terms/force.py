"""The pointwise map F = (f(|ψ₁|², …, |ψ_N|²) − V)ψ − S, on one tile per component."""

from typing import Any, NamedTuple

from ..aliases import ComplexArray, IndexArray, RealArray
from ..compiled.elementary import clip
from ..compiled.jit import inline, piece
from ..compiled.simd import abs2, conj, every, imag, where
from ..compiled.views import View, address, call, lanes_of, numbers, reals, rows
from ..engine.layout import zeros
from ..engine.lines import Relay
from ..engine.loop import Bench, Kernel, bind
from .level import Level, capped
from .losses import Losses, find_gamma, lose


class Terms(NamedTuple):
    """f, V and S as compiled code sees them.

    `function(parameters, rho, f, stride, count)` takes a row of densities per component to f over
    its `factor`. `potential` and `source` are the arrays of those terms. With a source, each lane's
    sum of Im(ψ̄S) is added to `flux[clock[0] % len(flux), slab, copy and component]`. One worker
    has a whole slab, so no two add to the same place.

    If `excess` has a row per slab, V is taken at the `level`, and each lane's sum of |ψ|²·u² is
    added there. u is what the cap takes off V, in widths of the level and at most 5.

    If `gauge` has a row per slab of `slab_points` points, each lane's sum of |ψ|²·(f − V) is added
    there. Without `losses`, no code for them is compiled.
    """

    function: int
    parameters: RealArray
    factor: float
    potential: RealArray
    source: ComplexArray
    flux: RealArray
    clock: IndexArray
    level: Level
    excess: RealArray
    gauge: RealArray
    slab_points: int
    losses: Losses | None


class _Job(NamedTuple):
    terms: Terms
    bench: Bench
    rho: RealArray
    gamma: RealArray
    spare: ComplexArray


@inline
def _add_flux(
    terms: Terms, relay: Relay, tiles: ComplexArray, components: int, first: int, copy: int
) -> None:
    sums = terms.flux[terms.clock[0] % len(terms.flux), first // terms.slab_points]
    for c in range(components):
        psi, s = numbers(tiles[c], 0), numbers(terms.source[min(c, len(terms.source) - 1)], first)
        lanes = numbers(sums[copy * components + c], 0)
        total = lanes[0]
        for p in range(len(relay.entry)):
            total += imag(conj(psi[relay.entry[p]]) * s[p])
        lanes[0] = total


@inline
def find_f(terms: Terms, relay: Relay, rho: RealArray) -> None:
    """Put f in the second half of rho's rows, for the densities in the first."""
    pointers = address(terms.parameters, 0), address(rho, 0), address(rho[len(rho) // 2], 0)
    call(terms.function, (*pointers, rho.shape[1], len(relay.exit) * lanes_of(rho)))
    for row in range(len(rho) // 2, len(rho) if terms.factor != 1 else 0):
        for p in range(len(relay.exit)):
            reals(rho[row], 0)[p] = terms.factor * reals(rho[row], 0)[p]


@inline
def add_to_gauge(terms: Terms, count: int, rho: RealArray, first: int) -> None:
    """Add up |ψ|²·(f − V), once `find_f` has filled rho."""
    components, potentials = len(rho) // 2, len(terms.potential)
    tally = reals(terms.gauge[first // terms.slab_points], 0)
    of_f = of_potential = 0 * tally[0]
    for c in range(components):
        density, f = reals(rho[c], 0), reals(rho[components + c], 0)
        v = numbers(terms.potential[min(c, potentials - 1)], first)
        for p in range(count):
            of_f += density[p] * where(density[p] > 0, f[p], 0)
            if potentials:
                of_potential += density[p] * v[p]
    tally[0] += of_f - of_potential


@inline
def _subtract_capped(terms: Terms, count: int, rho: RealArray, first: int) -> None:
    """Take the capped V off each f, and note how much ψ there is where the cap acts."""
    components, level, inverse = len(rho) // 2, terms.level, 1 / terms.level.width
    tally = numbers(terms.excess[first // terms.slab_points], 0)
    total = tally[0]
    for c in range(components):
        density, f = reals(rho[c], 0), reals(rho[components + c], 0)
        v = numbers(terms.potential[min(c, len(terms.potential) - 1)], first)
        for p in range(count):
            seen = capped(level, inverse, v[p])
            u = clip((v[p] - seen) * inverse, -5.0, 5.0)
            total += density[p] * (u * u)
            f[p] = f[p] - seen
    tally[0] = total


@piece
def apply(
    terms: Terms,
    relay: Relay,
    source: ComplexArray,
    target: ComplexArray,
    rho: RealArray,
    first: int,
    copy: int,
) -> bool:
    """Take each component's tile of ψ to one of F, and say whether F is finite.

    `first` is the tile's offset in the potential and the source.
    """
    components, count = len(rho) // 2, len(relay.exit)
    for c in range(components):
        given, psi, density = numbers(source[c], 0), numbers(target[c], 0), reals(rho[c], 0)
        for p in range(count):
            z = relay.scale[p] * given[relay.exit[p]]
            psi[relay.entry[p]], density[p] = z, abs2(z)
    find_f(terms, relay, rho)
    if len(terms.gauge):
        add_to_gauge(terms, count, rho, first)
    total = 0 * numbers(rho, 0)[0] * 0j
    potentials, sources = len(terms.potential), len(terms.source)
    shift = terms.level.shift
    if potentials and len(terms.excess):
        _subtract_capped(terms, count, rho, first)
        potentials = 0
    if sources:
        _add_flux(terms, relay, target, components, first, copy)
    for c in range(components):
        psi, density = numbers(target[c], 0), reals(rho[c], 0)
        f = reals(rho[components + c], 0)
        v = numbers(terms.potential[min(c, potentials - 1)], first)
        s = numbers(terms.source[min(c, sources - 1)], first)
        for p in range(count):
            factor = where(density[p] > 0, f[p], 0)  # f may be singular at ρ = 0, as log ρ is.
            factor += shift
            if potentials:
                factor -= v[p]
            z = factor * psi[relay.entry[p]]
            if sources:
                z -= s[p]
            psi[relay.entry[p]] = z
            total += z
    return bool(every(abs2(0 * total) < 1))


@inline
def apply_with_losses(
    terms: Terms, losses: Losses | None, relay: Relay, tiles: Any, rooms: Any, at: tuple[int, int]
) -> bool:
    """Do as `apply` does for tiles of ψ, F and χ, with the `rooms`."""
    (psi, target, chi), (rho, gamma, spare), (first, copy) = tiles, rooms, at
    if losses is None:
        return apply(terms, relay, psi, target, rho, first, copy)
    if address(psi, 0) == address(target, 0):  # The losses need ψ after F has replaced it.
        for c in range(len(spare)):
            for p in range(len(relay.exit)):
                rows(spare[c], 0)[p] = rows(psi[c], 0)[p]
        psi = spare
    finite = apply(terms, relay, psi, target, rho, first, copy)
    find_gamma(losses, len(relay.exit), rho, gamma, first)
    place = first, copy, terms.clock[0], terms.slab_points
    return lose(losses, relay, (psi, target, chi), gamma, place) and finite


def _map(pointer: View, worker: int, source: int, target: int, first: int) -> None:
    terms, (tiles, relay, _, fault), rho, gamma, spare = pointer[0]
    given, result, components = tiles[worker, source], tiles[worker, target], gamma.shape[1]
    fields, rooms = (given, result, given[components:]), (rho[worker], gamma[worker], spare[worker])
    if not apply_with_losses(terms, terms.losses, relay, fields, rooms, (first, 0)):
        fault[0] = 1


def densities(bench: Bench, components: int) -> RealArray:
    """Return each worker's room for ρ and f."""
    workers, _, _, length = bench.tiles.shape
    return zeros((workers, 2 * components, length), bench.tiles.real.dtype)


def rooms(bench: Bench, components: int) -> tuple[RealArray, RealArray, ComplexArray]:
    """Return each worker's room for ρ and f, for γ, and for a copy of ψ."""
    workers, _, _, length = bench.tiles.shape
    shape = workers, components, length
    return (
        densities(bench, components),
        zeros(shape, bench.tiles.real.dtype),
        zeros(shape, bench.tiles.dtype),
    )


def kernel(terms: Terms, components: int) -> Kernel:
    """Return the map from ψ to F."""
    return lambda bench: bind(_map, _Job(terms, bench, *rooms(bench, components)))
