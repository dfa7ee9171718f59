"""The per-mode update, on one tile per component. With weights g, c and d for each mode,

    ψ̂ = X₊ + X₋ + d₀F̂ + Σⱼ dⱼHⱼ,        X± ← X± + g±X± + c±F̂,

and F̂ becomes H₁, the newest entry of the history. g₊ need not be stored or read, because
1 + g₊ = (1 + turn)·conj(1 + g₋) with one `turn` for all modes. Damping breaks that, and then g₊
is the last weight. Without a fast branch, X₊ and c₊ are zero and are not touched. If such a
scheme is undamped too, only the dⱼ are read: `Limit` gives the rest.

An update that *defers* gives ψ̂, but only sets F̂ aside, and the next one makes up for that. Every
product is an explicit `fma`, so that the bits do not depend on which of the two does the work.
"""

from typing import Any, NamedTuple

from ...aliases import ComplexArray, IndexArray, RealArray
from ...compiled.jit import inline, kernel
from ...compiled.simd import Vector, conj, fma, real, zero_like
from ...compiled.threads import Bound
from ...compiled.views import (
    View,
    address,
    call,
    lanes_of,
    numbers,
    per_cache_line,
    prefetch,
    single_rows,
)
from ...engine.layout import apart, zeros
from ...engine.lines import Relay
from ...engine.loop import Bench, PencilPass, bind
from .limit import Limit, limit_of, limit_weights
from .state import AdamsState

#: The modes whose weights are computed at once. They stay in the first-level cache.
CHUNK = 32


class _Job(NamedTuple):
    """The state, and where the weights come from.

    The first five are those of `AdamsState`. `weights` is [harmonic, (g₋, c₊, c₋, d₀, …), mode].
    If it holds no modes, `function(parameters[harmonic], mu2, table, stride, count)` computes them
    as they are needed, for μ² = along[row] + across[column, lane] + shift. Each worker has its own
    `mu2` and `table` for that.
    """

    folded: ComplexArray
    history: ComplexArray
    clock: IndexArray
    aside: ComplexArray
    marks: IndexArray
    defers: int
    has_fast_branch: int
    turns: ComplexArray
    limit: Limit
    weights: ComplexArray
    function: int
    parameters: RealArray
    along: RealArray
    across: RealArray
    shift: float
    bench: Bench
    mu2: RealArray
    table: ComplexArray


@inline
def _stepped(x: Vector, g: Vector, c: Vector, force: Vector, is_limit: bool) -> Vector:
    """Return X after a step. In the limit, `c` stands for c/g."""
    nil = zero_like(x)
    return x + (fma(g, fma(c, force, x), nil) if is_limit else fma(g, x, fma(c, force, nil)))


@inline
def _advance(job: _Job, c: int, mode: int, found: Any, relay: Relay, tiles: Any, kind: Any) -> None:
    (turn, weights, at, row, column), (source, target) = found, tiles
    has_fast_branch, is_limit, damped, depth, owes, defers = kind
    fast, slow = numbers(job.folded[0, c], mode), numbers(job.folded[1, c], mode)
    growth, aside = numbers(weights[0], at), numbers(job.aside[c], mode)
    c_fast, c_slow = numbers(weights[1], at), numbers(weights[2], at)
    step, last = job.clock[0], numbers(weights[4 + depth if damped else 0], at)
    newest = oldest = d0 = d1 = d2 = numbers(weights[3], at)
    if depth:
        newest = numbers(job.history[(step + 1) % depth, c], mode)
        oldest = numbers(job.history[step % depth, c], mode)
        d1, d2 = numbers(weights[4], at), numbers(weights[3 + depth], at)
    nil = zero_like(slow[0])
    for p in range(len(relay.exit)):
        force, x, y = relay.scale[p] * source[relay.exit[p]], nil, slow[p]
        if is_limit:
            taps = d0[p]
            if depth:
                taps += d1[p] + d2[p] if depth > 1 else d1[p]
            g_slow, gain = limit_weights(job.limit, row + p, column, taps)
        else:
            g_slow, gain = growth[p], c_slow[p]
        g_fast = g_slow
        if has_fast_branch:
            x, g_fast = fast[p], last[p] if damped else fma(1 + turn, conj(g_slow), turn)
        if owes:
            y = _stepped(y, g_slow, gain, aside[p], is_limit)
            if has_fast_branch:
                x = _stepped(x, g_fast, c_fast[p], aside[p], False)
            if depth:
                newest[p] = aside[p]
        psi = fma(d0[p], force, x + y)
        if depth:
            psi = fma(d1[p], newest[p], psi)
            if depth > 1:
                psi = fma(d2[p], oldest[p], psi)
        target[relay.entry[p]] = psi
        if defers:
            aside[p] = force
        else:
            y = _stepped(y, g_slow, gain, force, is_limit)
            if has_fast_branch:
                x = _stepped(x, g_fast, c_fast[p], force, False)
            if depth:
                oldest[p] = force
        slow[p] = y
        if has_fast_branch:
            fast[p] = x


@inline
def _advance_any(job: _Job, c: int, mode: int, found: Any, relay: Relay, tiles: Any) -> None:
    """Spell out the usual kinds of step, so that each gets a loop with no choices in it."""
    step, depth, fast = job.clock[0], len(job.history), job.has_fast_branch > 0
    damped, owes = len(found[1]) > 4 + depth, job.marks[(step - 1) % 2] == step - 1
    is_limit, defers = len(job.limit.angles[0]) > 0, job.defers > 0
    if owes or defers:
        _advance(job, c, mode, found, relay, tiles, (fast, is_limit, damped, depth, owes, defers))
    elif is_limit and not depth:
        _advance(job, c, mode, found, relay, tiles, (False, True, False, 0, False, False))
    elif not fast:
        _advance(job, c, mode, found, relay, tiles, (False, is_limit, False, depth, False, False))
    elif damped or depth:
        _advance(job, c, mode, found, relay, tiles, (True, False, damped, depth, False, False))
    else:
        _advance(job, c, mode, found, relay, tiles, (True, False, False, 0, False, False))


@inline
def _momentum(job: _Job, c: int, mode: int, found: Any, relay: Relay, tiles: Any) -> None:
    """Find χ̂ = r(X₋ − X₊) + Σⱼ eⱼHⱼ, whose weights follow all others, before the state moves on."""
    (_, weights, at, _, _), (source, target), depth = found, tiles, len(job.history)
    fast, slow = numbers(job.folded[0, c], mode), numbers(job.folded[1, c], mode)
    r, first = numbers(weights[5 + depth], at), numbers(weights[6 + depth], at)
    for p in range(len(relay.exit)):
        chi = real(r[p]) * (slow[p] - fast[p]) + first[p] * (relay.scale[p] * source[relay.exit[p]])
        for age in range(1, depth + 1):
            past = numbers(job.history[(job.clock[0] + age) % depth, c], mode)
            chi += numbers(weights[6 + depth + age], at)[p] * past[p]
        target[relay.entry[p]] = chi


@kernel
def add_products(weights: ComplexArray, force: ComplexArray, psi: ComplexArray) -> None:
    """Add weights·force to ψ̂, with the same rounding as in a step."""
    d, given, total = single_rows(weights, 0), single_rows(force, 0), single_rows(psi, 0)
    for mode in range(len(psi)):
        total[mode] = fma(d[mode], given[mode], total[mode])


@inline
def _prefetch(arrays: ComplexArray, c: int, mode: int, count: int) -> None:
    for array in range(len(arrays)):
        for line in range(0, count, per_cache_line(arrays)):
            prefetch(arrays[array, c], mode + line)


def _update(pointer: View, worker: int, given: int, result: int, column: int) -> None:
    """Take each component's tile of F̂ to one of ψ̂, and advance the state of their column."""
    job = pointer[0]
    source, target = job.bench.tiles[worker, given], job.bench.tiles[worker, result]
    relay, mu2, table = job.bench.relay, job.mu2[worker], job.table[worker]
    lanes, harmonics, count = lanes_of(source), len(job.weights), len(relay.exit)
    own = job.folded.shape[1]
    components, stored = own // harmonics, job.weights.size > 0
    rows = count if stored else CHUNK // lanes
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
                _prefetch(job.folded[1 - job.has_fast_branch :], h * components, mode, size)
                _prefetch(job.history, h * components, mode, size)
                arrays = address(job.parameters[h], 0), address(mu2, 0), address(table, 0)
                call(job.function, (*arrays, table.shape[1], size))
            for c in range(h * components, (h + 1) * components):
                forces, found = numbers(source[c], 0), (job.turns[h], weights, at, row, column)
                if len(target) > own:
                    _momentum(job, c, mode, found, chunk, (forces, numbers(target[own + c], 0)))
                _advance_any(job, c, mode, found, chunk, (forces, numbers(target[c], 0)))
    if job.defers and not column:
        job.marks[job.clock[0] % 2] = job.clock[0]


def pencil_pass(state: AdamsState, weights: ComplexArray, defers: bool = False) -> PencilPass:
    """Return the pass that updates a state, with this table of weights."""
    space, scheme = state.space, state.scheme

    def bound(bench: Bench) -> Bound:
        workers = len(bench.tiles)
        job = _Job(
            state.folded,
            state.history,
            state.clock,
            state.aside,
            state.marks,
            int(defers),
            int(scheme.has_fast_branch),
            scheme.turns().astype(space.dtype),
            limit_of(space, scheme),
            weights,
            scheme.step_routine(space.dtype).address,
            scheme.parameters(),
            space.along,
            space.across,
            scheme.level.shift,
            bench,
            zeros((workers, apart(CHUNK, float)), float),
            zeros((workers, scheme.weight_rows, apart(CHUNK, space.dtype)), space.dtype),
        )
        return bind(_update, job)

    return PencilPass(space, state.work, bound)
