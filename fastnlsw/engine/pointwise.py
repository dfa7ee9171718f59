"""The pointwise map F = (f(|ψ₁|², …, |ψ_N|²) − V)ψ − S, on one tile per component."""

from typing import NamedTuple

from ..checks import Array
from ..compiled.jit import inline, piece
from ..compiled.memory import address, call, lanes_of, numbers
from ..compiled.simd import abs2, every, where


class Pointwise(NamedTuple):
    """What the map needs.

    `function(parameters, rho, f, stride, count)` takes a row of densities per component to f.
    `potential` and `source` are [component, point] in tile order, with one row for all
    components or none at all. With several harmonics per component, the map is applied at the
    phases that `mixing[0]` takes them to, and `mixing[1]` takes them back.
    """

    function: int
    parameters: Array
    potential: Array
    source: Array
    mixing: Array


@inline
def _mix(matrix: Array, source: Array, target: Array, count: int) -> None:
    stride = source.size // len(matrix)
    for start in range(0, stride, source.shape[1]):
        for a in range(len(matrix)):
            out = numbers(target, start + a * stride)
            for p in range(count):
                total = matrix[a, 0] * numbers(source, start)[p]
                for b in range(1, len(matrix)):
                    total += matrix[a, b] * numbers(source, start + b * stride)[p]
                out[p] = total


@inline
def _force(spec: Pointwise, values: Array, rho: Array, first: int, count: int) -> bool:
    components = len(rho) // 2  # The other half of the rows receives f.
    for c in range(components):
        psi, density = numbers(values[c], 0), numbers(rho[c], 0)
        for p in range(count):
            density[p] = abs2(psi[p])
    pointers = address(spec.parameters, 0), address(rho, 0), address(rho[components], 0)
    call(spec.function, pointers + (rho.shape[1], count * lanes_of(values)))

    total = 0 * numbers(values, 0)[0]
    potentials, sources = len(spec.potential), len(spec.source)
    for c in range(components):
        psi, f = numbers(values[c], 0), numbers(rho[components + c], 0)
        potential = numbers(spec.potential[min(c, potentials - 1)], first)
        source = numbers(spec.source[min(c, sources - 1)], first)
        for p in range(count):
            z = psi[p]
            factor = where(0 < abs2(z), f[p], 0)  # f may be singular at ρ = 0, as log ρ is.
            if potentials:
                factor -= potential[p]
            z = factor * z
            if sources:
                z -= source[p]
            psi[p] = z
            total += z
    return bool(every(abs2(0 * total) < 1))


@piece
def apply(spec: Pointwise, values: Array, spare: Array, rho: Array, first: int, count: int) -> bool:
    """Replace `count` vectors of ψ in each row of `values` by F, and say if F is finite.

    `first` is their offset in the potential and the source.
    """
    phases, components = spec.mixing.shape[1], len(rho) // 2
    mixed = values if phases == 1 else spare
    if phases > 1:
        _mix(spec.mixing[0], values, mixed, count)
    finite = True
    for phase in range(phases):
        finite &= _force(spec, mixed[phase * components :], rho, first, count)
    if phases > 1:
        _mix(spec.mixing[1], mixed, values, count)
    return finite
