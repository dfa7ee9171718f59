"""The stages for ε > 0, where the state is the two branches and the kick leaves ψ alone.

    kick:  Y± ← Y± ∓ (ib/r)F̂,        drift:  Y± ← exp(iaβ±)Y±.

The pointwise map is the plain F, and one update does both. It computes its phases as it goes.
For an absorber it also gives χ̂ = r(Y₋ − Y₊).
"""

from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, IndexArray, RealArray
from ...compiled.elementary import expm1_i
from ...compiled.jit import inline
from ...compiled.simd import Vector, conj, sqrt, times_i
from ...compiled.views import View, lanes_of, numbers
from ...engine.loop import Bench, Kernel, bind
from ...engine.space import Space


class _Job(NamedTuple):
    """For each stage: the lengths of its kick and its drift, and exp(ia/ε²) − 1."""

    bench: Bench
    branches: ComplexArray
    along: RealArray
    across: RealArray
    eps2: float
    kicks: RealArray
    drifts: RealArray
    turns: ComplexArray
    clock: IndexArray


@inline
def _dispersion(eps2: float, mu2: Vector) -> tuple[Vector, Vector, Vector]:
    """Return r, 1/r and β₋, with one division."""
    r = sqrt(1.0 + (4.0 * eps2) * mu2)
    share = 1.0 / (r + r * r)
    return r, share + share * r, (-2.0 * mu2) * (r * share)


def _update(pointer: View, worker: int, source: int, target: int, column: int) -> None:
    job = pointer[0]
    (tiles, relay, _, _), stage = job.bench, job.clock[0] % len(job.drifts)
    b, a, turn = job.kicks[stage], job.drifts[stage], job.turns[stage]
    along, across = numbers(job.along, 0), numbers(job.across, 0)[column]
    mode = column * len(relay.exit) * lanes_of(tiles)
    components = job.branches.shape[1]
    for c in range(components):
        given, result = numbers(tiles[worker, source, c], 0), numbers(tiles[worker, target, c], 0)
        fast, slow = numbers(job.branches[0, c], mode), numbers(job.branches[1, c], mode)
        for p in range(len(relay.exit)):
            r, gain, beta = _dispersion(job.eps2, along[p] + across)
            g_slow = expm1_i(a * beta)
            g_fast = turn + (1 + turn) * conj(g_slow)  # β₊ = 1/ε² − β₋.
            push = (b * relay.scale[p] * gain) * times_i(given[relay.exit[p]])
            x, y = fast[p] - push, slow[p] + push
            x, y = x + g_fast * x, y + g_slow * y
            fast[p], slow[p], result[relay.entry[p]] = x, y, x + y
            if tiles.shape[2] > components:
                numbers(tiles[worker, target, components + c], 0)[relay.entry[p]] = r * (y - x)


def update(
    space: Space,
    branches: ComplexArray,
    eps2: float,
    kicks: RealArray,
    drifts: RealArray,
    clock: IndexArray,
) -> Kernel:
    """Return the kicks and drifts of these lengths."""
    along, across = (mu2.astype(branches.real.dtype) for mu2 in space.mu2_vectors())
    lengths = np.array(drifts, float)
    turns = np.expm1(1j * lengths / eps2).astype(space.dtype)
    return lambda bench: bind(
        _update, _Job(bench, branches, along, across, eps2, kicks, lengths, turns, clock)
    )
