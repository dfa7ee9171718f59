"""The pointwise map F = (f(|ψ₁|², …, |ψ_N|²) − V)ψ − S, on one tile per component."""

from typing import Any, NamedTuple

from ..checks import Array
from ..compiled.jit import inline, piece
from ..compiled.memory import address, call, lanes_of, numbers, scratch
from ..compiled.simd import abs2, conj, every, imag, where
from .lines import Relay


class Pointwise(NamedTuple):
    """What the map needs.

    `function(parameters, rho, f, stride, count)` takes a row of densities per component to f.
    `potential` and `source` are [component, point] in tile order, with one row for all
    components or none at all. With several harmonics per component, the map is applied at the
    phases that `mixing[0]` takes them to, and `mixing[1]` takes them back.

    With a source, each lane's sum of Im(ψ̄S) is added to `flux[clock[0] % len(flux), slab, phase
    and component]`. One worker has a whole slab, so no two add to the same place.
    """

    function: int
    parameters: Array
    potential: Array
    source: Array
    mixing: Array
    flux: Array
    clock: Array


@inline
def _mix(matrix: Array, relay: Relay, source: Array, target: Array) -> None:
    """Apply a matrix across the harmonics of each component, of which there are at most 16."""
    phases, held = len(matrix), scratch(numbers(source, 0)[0])
    components = len(source) // phases
    inputs, outputs = components * source.strides[0], components * target.strides[0]
    inputs, outputs = inputs // source.itemsize, outputs // source.itemsize
    for c in range(components):
        these, those = source[c], target[c]
        for p in range(len(relay.exit)):
            for b in range(phases):
                held[b] = relay.scale[p] * numbers(these, b * inputs)[relay.exit[p]]
            for a in range(phases):
                total = matrix[a, 0] * held[0]
                for b in range(1, phases):
                    total += matrix[a, b] * held[b]
                numbers(those, a * outputs)[relay.entry[p]] = total


@inline
def _add_flux(
    spec: Pointwise, relay: Relay, tiles: Array, components: int, first: int, phase: int
) -> None:
    steps, slabs = spec.flux.shape[:2]
    sums = spec.flux[spec.clock[0] % steps, first * slabs // spec.source.shape[1]]
    for c in range(components):
        psi, s = numbers(tiles[c], 0), numbers(spec.source[min(c, len(spec.source) - 1)], first)
        lanes = numbers(sums[phase * components + c], 0)
        total = lanes[0]
        for p in range(len(relay.entry)):
            total += imag(conj(psi[relay.entry[p]]) * s[p])
        lanes[0] = total


@piece
def _force(
    spec: Pointwise, relay: Relay, source: Array, target: Array, rho: Array, first: int, phase: int
) -> bool:
    components, count = len(rho) // 2, len(relay.exit)  # The other half of the rows receives f.
    for c in range(components):
        given, psi, density = numbers(source[c], 0), numbers(target[c], 0), numbers(rho[c], 0)
        for p in range(count):
            z = relay.scale[p] * given[relay.exit[p]]
            psi[relay.entry[p]], density[p] = z, abs2(z)
    pointers = address(spec.parameters, 0), address(rho, 0), address(rho[components], 0)
    call(spec.function, (*pointers, rho.shape[1], count * lanes_of(rho)))

    total = 0 * numbers(rho, 0)[0] * 0j
    potentials, sources = len(spec.potential), len(spec.source)
    if sources:
        _add_flux(spec, relay, target, components, first, phase)
    for c in range(components):
        psi, density = numbers(target[c], 0), numbers(rho[c], 0)
        f = numbers(rho[components + c], 0)
        v = numbers(spec.potential[min(c, potentials - 1)], first)
        s = numbers(spec.source[min(c, sources - 1)], first)
        for p in range(count):
            factor = where(density[p] > 0, f[p], 0)  # f may be singular at ρ = 0, as log ρ is.
            if potentials:
                factor -= v[p]
            z = factor * psi[relay.entry[p]]
            if sources:
                z -= s[p]
            psi[relay.entry[p]] = z
            total += z
    return bool(every(abs2(0 * total) < 1))


@inline
def apply(
    spec: Pointwise, relay: Relay, source: Array, target: Array, buffers: Any, first: int
) -> bool:
    """Take each component's tile of ψ to one of F, and say whether F is finite.

    `first` is the tile's offset in the potential and the source.
    """
    rho, mixed, same = buffers
    phases, components = spec.mixing.shape[1], len(rho) // 2
    if phases == 1:
        return bool(_force(spec, relay, source, target, rho, first, 0))
    _mix(spec.mixing[0], Relay(relay.exit, relay.scale, same.entry), source, mixed)
    finite = True
    for phase in range(phases):
        values = mixed[phase * components :]
        finite &= _force(spec, same, values, values, rho, first, phase)
    _mix(spec.mixing[1], Relay(same.exit, same.scale, relay.entry), mixed, target)
    return finite
