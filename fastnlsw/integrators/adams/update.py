"""The per-mode update, on one tile per component. With weights g, c and d for each mode,

    ψ̂ = X₊ + X₋ + d₀F̂ + Σⱼ dⱼHⱼ,        X± ← X± + g±X± + c±F̂,

and F̂ becomes H₁, the newest entry of the history. g₊ need not be stored or read, because
1 + g₊ = (1 + turn)·conj(1 + g₋) with one `turn` for all modes. Damping breaks that, and then g₊
is the last weight.
"""

from typing import Any, NamedTuple

import numpy as np

from ...aliases import Array, ComplexArray, RealArray
from ...compiled.jit import inline
from ...compiled.simd import conj
from ...compiled.threads import Bound
from ...compiled.views import View, address, call, lanes_of, numbers, prefetch
from ...engine.layout import stagger, zeros
from ...engine.lines import Relay
from ...engine.loop import Bench, Kernel, bind
from .state import AdamsState

#: The modes whose weights are computed at once. They stay in the first-level cache.
CHUNK = 32


class _Job(NamedTuple):
    """The state, and where the weights come from.

    `folded` is X± as [branch, component, mode]. `history` is a ring of [entry, component, mode]
    that turns with `clock[0]`. `weights` is [harmonic, (g₋, c₊, c₋, d₀, d₁, …), mode]. If it
    holds no modes, `function(parameters[harmonic], mu2, table, stride, count)` computes them as
    they are needed, for μ² = along[row] + across[column, lane] + shift. Each worker has its own
    `mu2` and `table` for that.
    """

    folded: Array
    history: Array
    clock: Array
    turns: Array
    weights: Array
    function: int
    parameters: Array
    along: Array
    across: Array
    shift: float
    bench: Bench
    mu2: RealArray
    table: ComplexArray


@inline
def _advance(
    job: _Job, c: int, mode: int, found: Any, relay: Relay, tiles: Any, damped: bool
) -> None:
    (turn, weights, at), (source, target) = found, tiles
    fast, slow = numbers(job.folded[0, c], mode), numbers(job.folded[1, c], mode)
    growth = numbers(weights[0], at)
    c_fast, c_slow = numbers(weights[1], at), numbers(weights[2], at)
    depth = len(job.history)
    last = numbers(weights[len(weights) - 1], at)
    newest = oldest = d0 = d1 = d2 = numbers(weights[3], at)
    if depth:
        newest = numbers(job.history[(job.clock[0] + 1) % depth, c], mode)
        oldest = numbers(job.history[job.clock[0] % depth, c], mode)
        d1, d2 = numbers(weights[4], at), numbers(weights[3 + depth], at)
    for p in range(len(relay.exit)):
        force, x, y = relay.scale[p] * source[relay.exit[p]], fast[p], slow[p]
        g_slow = growth[p]
        g_fast = last[p] if damped else turn + (1 + turn) * conj(g_slow)
        psi = x + y + d0[p] * force
        fast[p] = x + (g_fast * x + c_fast[p] * force)
        slow[p] = y + (g_slow * y + c_slow[p] * force)
        if depth:
            psi += d1[p] * newest[p]
            if depth > 1:
                psi += d2[p] * oldest[p]
            oldest[p] = force
        target[relay.entry[p]] = psi


@inline
def _prefetch(arrays: Array, c: int, mode: int, count: int) -> None:
    for array in range(len(arrays)):
        for line in range(0, count, 64 // arrays.itemsize):
            prefetch(arrays[array, c], mode + line)


def _update(pointer: View, worker: int, given: int, result: int, column: int) -> None:
    """Take each component's tile of F̂ to one of ψ̂, and advance the state of their column."""
    job = pointer[0]
    source, target = job.bench.tiles[worker, given], job.bench.tiles[worker, result]
    relay, mu2, table = job.bench.relay, job.mu2[worker], job.table[worker]
    lanes, harmonics, count = lanes_of(source), len(job.weights), len(relay.exit)
    components, stored = len(source) // harmonics, job.weights.size > 0
    rows = count if stored else len(mu2) // lanes
    for row in range(0, count, rows):
        end = min(row + rows, count)
        chunk = Relay(relay.exit[row:end], relay.scale[row:end], relay.entry[row:end])
        mode, size = (column * count + row) * lanes, (end - row) * lanes
        if not stored:
            across = job.across[column]
            for p in range(end - row):
                along = job.along[row + p]
                for lane in range(lanes):
                    mu2[p * lanes + lane] = along + across[lane] + job.shift
        for h in range(harmonics):
            weights, at = (job.weights[h], mode) if stored else (table, 0)
            if not stored:
                # The state is on its way from memory while its weights are computed.
                _prefetch(job.folded, h * components, mode, size)
                _prefetch(job.history, h * components, mode, size)
                arrays = address(job.parameters[h], 0), address(mu2, 0), address(table, 0)
                call(job.function, (*arrays, table.shape[1], size))
            for c in range(h * components, (h + 1) * components):
                tiles = numbers(source[c], 0), numbers(target[c], 0)
                # Two copies of the loop. One with a choice in it would fuse other products, and
                # stored runs of the paper's scheme must go on with the same rounding.
                if len(weights) > 4 + len(job.history):
                    _advance(job, c, mode, (job.turns[h], weights, at), chunk, tiles, True)
                else:
                    _advance(job, c, mode, (job.turns[h], weights, at), chunk, tiles, False)


def kernel(state: AdamsState, weights: ComplexArray) -> Kernel:
    """Return the update of a state, with this table of weights."""
    space, scheme = state.space, state.scheme

    def bound(bench: Bench) -> Bound:
        workers = len(bench.tiles)
        job = _Job(
            state.folded,
            state.history,
            state.clock,
            scheme.turns().astype(space.dtype),
            weights,
            scheme.step_routine(space.dtype).address,
            scheme.parameters(),
            space.along,
            space.across,
            scheme.level.shift,
            bench,
            zeros((workers, CHUNK), np.float64),
            zeros((workers, scheme.weight_rows, stagger(CHUNK, space.dtype)), space.dtype),
        )
        return bind(_update, job)

    return bound
