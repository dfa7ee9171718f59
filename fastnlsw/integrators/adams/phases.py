"""The pointwise map of the two-scale form: F at equally spaced phases of the fast scale."""

from collections.abc import Callable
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
    gamma: RealArray
    spare: ComplexArray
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
    terms, (tiles, relay, same, fault), rho, gamma, spare, mixing, all_mixed = pointer[0]
    mixed, components = all_mixed[worker], gamma.shape[1]
    rooms = rho[worker], gamma[worker], spare[worker]
    own, inward = components * mixing.shape[1], Relay(relay.exit, relay.scale, same.entry)
    for row in range(0, len(mixed), own):
        _mix(mixing[0], inward, tiles[worker, source, row : row + own], mixed[row:])
    for phase in range(mixing.shape[1]):
        values, chi = mixed[phase * components :], mixed[own + phase * components :]
        fields = values, values, chi
        if not force.apply_with_losses(terms, terms.losses, same, fields, rooms, (first, phase)):
            fault[0] = 1
    _mix(mixing[1], Relay(same.exit, same.scale, relay.entry), mixed[:own], tiles[worker, target])


def kernel(terms: force.Terms, scheme: Scheme, components: int) -> Kernel:
    """Return the map from the harmonics of ψ to those of F."""
    if scheme.harmonics == 1:
        return force.kernel(terms, components)

    def bound(bench: Bench) -> Bound:
        (workers, _, rows, length), dtype = bench.tiles.shape, bench.tiles.dtype
        mixing, mixed = (
            np.ascontiguousarray(scheme.mixing(), dtype),
            zeros((workers, rows, length), dtype),
        )
        return bind(_map, _Job(terms, bench, *force.rooms(bench, components), mixing, mixed))

    return bound


def terms_of(equation: Equation, scheme: Scheme, clock: IndexArray | None = None) -> force.Terms:
    """Return the equation's terms as a scheme sees them."""
    return equation.arrays(
        scheme.harmonics, clock, scheme.level if scheme.tuning else None, scheme.cap
    )


class HarmonicForce(Force):
    """F̂ for any ψ̂, both as [harmonic, component, mode]."""

    def __init__(self, equation: Equation, scheme: Scheme, work: WorkArray | None = None) -> None:
        self._shape, self._scheme = (scheme.harmonics, equation.components, -1), scheme
        rows = scheme.harmonics * equation.components
        work = work or equation.space.work_array(rows, scheme.is_paired)
        self.terms = terms_of(equation, scheme)
        super().__init__(equation, work, kernel(self.terms, scheme, equation.components))

    def evaluate_branches(self, read: Callable[[Block], ComplexArray], t: float) -> bool:
        """Do as `evaluate` does from Y±, which also give the χ that an absorber needs."""
        space, companion = self._space, self._space.companion(self.work)

        def psi(block: Block) -> ComplexArray:
            branches = read(block)
            if companion:
                space.write(
                    companion, block, self._scheme.branches.momentum(space.mu2(block), branches)
                )
            return branches.sum(axis=0)

        return self.evaluate(psi, t)

    def __getitem__(self, block: Block) -> ComplexArray:
        return super().__getitem__(block).reshape(self._shape)
