"""The pointwise map of the two-scale form: F at equally spaced phases of the fast scale."""

from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, IndexArray, RealArray
from ...compiled.jit import inline
from ...compiled.threads import Bound
from ...compiled.views import View, numbers, scratch
from ...engine.layout import Block, WorkArray, zeros
from ...engine.lines import Relay
from ...engine.loop import Bench, Kernel, bind
from ...terms import force
from ...terms.equation import Equation, Force
from .scheme import Scheme


class _Job(NamedTuple):
    """`mixing[0]` takes harmonics to phases in `mixed`, and `mixing[1]` takes them back."""

    terms: force.Terms
    bench: Bench
    rho: RealArray
    mixing: ComplexArray
    mixed: ComplexArray


@inline
def _mix(matrix: ComplexArray, relay: Relay, source: ComplexArray, target: ComplexArray) -> None:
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


def _map(pointer: View, worker: int, source: int, target: int, first: int) -> None:
    terms, (tiles, relay, same, fault), rho, mixing, all_mixed = pointer[0]
    mixed, components = all_mixed[worker], rho.shape[1] // 2
    _mix(mixing[0], Relay(relay.exit, relay.scale, same.entry), tiles[worker, source], mixed)
    for phase in range(mixing.shape[1]):
        values = mixed[phase * components :]
        if not force.apply(terms, same, values, values, rho[worker], first, phase):
            fault[0] = 1
    _mix(mixing[1], Relay(same.exit, same.scale, relay.entry), mixed, tiles[worker, target])


def kernel(terms: force.Terms, scheme: Scheme) -> Kernel:
    """Return the map from the harmonics of ψ to those of F."""
    if scheme.harmonics == 1:
        return force.kernel(terms)

    def bound(bench: Bench) -> Bound:
        (workers, _, rows, length), dtype = bench.tiles.shape, bench.tiles.dtype
        rho = force.densities(bench, rows // scheme.harmonics)
        mixing = np.ascontiguousarray(scheme.mixing(), dtype)
        return bind(_map, _Job(terms, bench, rho, mixing, zeros((workers, rows, length), dtype)))

    return bound


def terms_of(equation: Equation, scheme: Scheme, clock: IndexArray | None = None) -> force.Terms:
    """Return the equation's terms as a scheme sees them."""
    return equation.arrays(scheme.harmonics, clock, scheme.level if scheme.tuning else None)


class HarmonicForce(Force):
    """F̂ for any ψ̂, both as [harmonic, component, mode]."""

    def __init__(self, equation: Equation, scheme: Scheme, work: WorkArray | None = None) -> None:
        self._shape = scheme.harmonics, equation.components, -1
        work = work or equation.space.work_array(scheme.harmonics * equation.components)
        self.terms = terms_of(equation, scheme)
        super().__init__(equation, work, kernel(self.terms, scheme))

    def __getitem__(self, block: Block) -> ComplexArray:
        return super().__getitem__(block).reshape(self._shape)
