"""The stages at ε = 0, where the work array is the whole state.

    kick:  ψ ← exp(ib(f − V))ψ,        drift:  ψ̂ ← exp(−ia|μ|²)ψ̂.

With a source the kick has no closed form. It is then split once more, within the tile, into such
rotations and the shifts ψ ← ψ − ibS.
"""

from typing import Any, NamedTuple

import numpy as np

from ...aliases import ComplexArray, IndexArray, RealArray
from ...compiled.elementary import expm1_i
from ...compiled.jit import inline
from ...compiled.simd import abs2, every, imag, real, times_i, where
from ...compiled.threads import Bound
from ...compiled.views import WIDE, View, numbers, reals, wide_numbers, wide_reals
from ...engine.layout import zeros
from ...engine.lines import Relay
from ...engine.loop import Bench, Kernel, bind
from ...engine.space import Space
from ...terms import force
from ...terms.losses import Losses
from . import decay
from .compositions import GENERAL


class _Kick(NamedTuple):
    """Stage n is `lengths[n]` long. Each row of `parts` is a rotation's and a shift's share.

    The rest is for `decay.py`: the lead of each kick, a Runge–Kutta matrix and each worker's room.
    `decays` is exp(−bs) − 1 for the two parts of s, as [stage, lead or rest, vector and lane].
    """

    terms: force.Terms
    bench: Bench
    rho: RealArray
    lengths: RealArray
    parts: RealArray
    clock: IndexArray
    leads: RealArray
    decays: tuple[RealArray, RealArray]
    matrix: RealArray
    room: RealArray


@inline
def _find_densities(relay: Relay, tiles: ComplexArray, rho: RealArray) -> None:
    for c in range(len(tiles)):
        psi, density = numbers(tiles[c], 0), reals(rho[c], 0)
        for p in range(len(relay.exit)):
            density[p] = abs2(relay.scale[p] * psi[relay.exit[p]])


@inline
def _find_turns(views: Any, has_potential: bool, b: float, first: int, stop: int) -> None:
    """Replace ρ and f by the real and imaginary parts of exp(ib(f − V)) − 1."""
    density, f, v = views
    for p in range(first, stop):
        w = where(density[p] > 0, f[p], 0)
        if has_potential:
            w -= v[p]
        turn = expm1_i(b * w)
        density[p], f[p] = real(turn), imag(turn)


@inline
def _rotate(
    terms: force.Terms, relay: Relay, tiles: Any, rho: RealArray, first: int, b: float
) -> bool:
    (source, target), count, potentials = tiles, len(relay.exit), len(terms.potential)
    total = 0 * reals(rho, 0)[0] * 0j
    for c in range(len(source)):
        x, y, v = rho[c], rho[len(source) + c], terms.potential[min(c, potentials - 1)]
        wide = wide_reals(x, 0), wide_reals(y, 0), wide_numbers(v, first)
        cosine, sine, _ = narrow = reals(x, 0), reals(y, 0), numbers(v, first)
        _find_turns(wide, potentials > 0, b, 0, count // WIDE)
        _find_turns(narrow, potentials > 0, b, count - count % WIDE, count)
        given, result = numbers(source[c], 0), numbers(target[c], 0)
        for p in range(count):
            z = relay.scale[p] * given[relay.exit[p]]
            z += complex(cosine[p], sine[p]) * z
            result[relay.entry[p]] = z
            total += z
    return bool(every(abs2(0 * total) < 1))


@inline
def _shift(terms: force.Terms, relay: Relay, tiles: ComplexArray, first: int, b: float) -> None:
    for c in range(len(tiles)):
        psi, s = numbers(tiles[c], 0), numbers(terms.source[min(c, len(terms.source) - 1)], first)
        for p in range(len(relay.entry)):
            psi[relay.entry[p]] -= b * times_i(s[p])


@inline
def _kick_tile(job: _Kick, losses: Losses | None, worker: int, tiles: Any, first: int) -> bool:
    terms, (_, relay, same, _), parts, (given, psi) = job.terms, job.bench, job.parts, tiles
    rho, room, stage = job.rho[worker], job.room[worker], job.clock[0] % len(job.lengths)
    b, finite, settled = job.lengths[stage], True, Relay(relay.entry, same.scale, relay.entry)
    along, across = job.decays
    if losses is not None:
        at = first, (along[stage, 0], across[stage, 0]), terms.slab_points
        decay.shrink(losses, relay, tiles, room, at, job.leads[stage])
        given, relay = psi, settled
    for part in range(len(parts)):
        _find_densities(relay, given, rho)
        if losses is not None and losses.function:
            decay.find_mean_f(terms, losses, relay, (rho, room), job.matrix, b * parts[part, 0])
        else:
            force.find_f(terms, relay, rho)
        if len(terms.gauge) and not part:
            force.add_to_gauge(terms, len(relay.exit), rho, first)
        finite &= _rotate(terms, relay, (given, psi), rho, first, b * parts[part, 0])
        if losses is not None and losses.function:
            decay.rescale(losses, relay, psi, room, first // terms.slab_points)
        if parts[part, 1]:
            _shift(terms, relay, psi, first, b * parts[part, 1])
        given, relay = psi, settled
    if losses is not None:
        at = first, (along[stage, 1], across[stage, 1]), terms.slab_points
        decay.shrink(losses, relay, (psi, psi), room, at, b - job.leads[stage])
    return finite


def _kick(pointer: View, worker: int, source: int, target: int, first: int) -> None:
    job = pointer[0]
    tiles = job.bench.tiles[worker, source], job.bench.tiles[worker, target]
    if not _kick_tile(job, job.terms.losses, worker, tiles, first):
        job.bench.fault[0] = 1


def kick(
    terms: force.Terms,
    order: int,
    lengths: RealArray,
    leads: RealArray,
    decays: tuple[RealArray, RealArray],
    clock: IndexArray,
) -> Kernel:
    """Return the kicks. Each is split once more, to this order, if there is a source."""
    rows = list(zip(GENERAL[order].kicks, [*GENERAL[order].drifts, 0.0], strict=True))
    parts, matrix = np.array(rows if len(terms.source) else [(1.0, 0.0)]), decay.tableau(order)

    def bound(bench: Bench) -> Bound:
        workers, _, components, length = bench.tiles.shape
        rho = force.densities(bench, components)
        room = zeros(
            (workers, (2 + len(matrix)) * bool(terms.losses), components, length), rho.dtype
        )
        return bind(
            _kick, _Kick(terms, bench, rho, lengths, parts, clock, leads, decays, matrix, room)
        )

    return bound


class _Drift(NamedTuple):
    """The drift is a product of two factors. These are each less 1, as [stage, vector and lane]."""

    bench: Bench
    along: ComplexArray
    across: ComplexArray
    clock: IndexArray


def _drift(pointer: View, worker: int, source: int, target: int, column: int) -> None:
    (tiles, relay, _, _), all_along, all_across, clock = pointer[0]
    stage = clock[0] % len(all_along)
    along, across = numbers(all_along[stage], 0), numbers(all_across[stage], 0)[column]
    for c in range(tiles.shape[2]):
        given, result = numbers(tiles[worker, source, c], 0), numbers(tiles[worker, target, c], 0)
        for p in range(len(relay.exit)):
            z = relay.scale[p] * given[relay.exit[p]]
            z += along[p] * z
            result[relay.entry[p]] = z + across * z


def drift(space: Space, lengths: RealArray, clock: IndexArray) -> Kernel:
    """Return the drifts of these lengths."""
    along, across = (
        np.expm1(-1j * np.multiply.outer(lengths, mu2)).astype(space.dtype)
        for mu2 in space.mu2_vectors()
    )
    return lambda bench: bind(_drift, _Drift(bench, along, across, clock))
