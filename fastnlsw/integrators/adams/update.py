"""The per-mode update, on one tile per component. With weights g = E − 1, c and d for each mode,

    ψ̂ = X₊ + X₋ + d₀F̂ + Σⱼ dⱼHⱼ,        X± ← X± + g±X± + c±F̂,

and F̂ becomes H₁, the newest entry of the history. g₊ need not be stored or read, because E₊E₋ is
the same for all modes. Damping breaks that, and then g₊ follows the last dⱼ in the table. Without a
fast branch, X₊ and c₊ are zero and are not touched. If such a scheme is undamped too, only the dⱼ
are read: `nls.py` gives the rest.

An update that *defers* gives ψ̂, but only sets F̂ aside, and the next one catches up. Every product
is an explicit `fma`, so that the bits do not depend on which of the two does the work.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...aliases import ComplexArray, IndexArray, RealArray
from ...compiled.jit import inline, kernel
from ...compiled.simd import Vector, conj, fma, real, zero_like
from ...compiled.threads import BoundKernel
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
from ...engine.lines import RowPermutation
from ...engine.loop import KernelWorkspace, bind
from .nls import NlsTables, nls_tables, nls_weights
from .state import AdamsState
from .weight_table import WeightTable
from .weights import D0, FAST_C, SLOW_C, SLOW_GROWTH

#: The modes whose weights are computed at once. They stay in the first-level cache.
_CHUNK = 32
#: The steps between two looks at the spectrum's tail. Only F changes that, and a stable step gives
#: F a phase of at most 0.25, so these steps span at most a radian.
_TAIL_PERIOD = 4


class _WeightsOnTheFly(NamedTuple):
    """How to compute weights that are not stored, for |μ|² = along[row] + across[column] + shift.

    If `symbols` has rows, they take the place of the first two. The routine is
    `function(parameters[group], mu2, table, stride, count)`. Each worker has its own `mu2` and
    `table`.
    """

    function: int
    parameters: RealArray
    along: RealArray
    across: RealArray
    symbols: RealArray
    shift: float
    mu2: RealArray
    table: ComplexArray


class _Job(NamedTuple):
    """The first five fields are those of `AdamsState`. The two flags are 0 or 1.

    The `table` is empty if the weights are computed `on_the_fly`. A *group* of it is the components
    of one harmonic that share |μ|². `product_growth` is E₊E₋ − 1 for each.
    """

    folded: ComplexArray
    history: ComplexArray
    clock: IndexArray
    deferred_force: ComplexArray
    deferred_at: IndexArray
    defers: int
    has_fast_branch: int
    product_growth: ComplexArray
    nls: NlsTables
    table: WeightTable
    on_the_fly: _WeightsOnTheFly
    workspace: KernelWorkspace


class _Chunk(NamedTuple):
    """Some rows of one column, of one harmonic of one component.

    Attributes:
        field: The index of that harmonic and component in the state.
        mode: The offset of the first row in the state. `weights_offset` is that in `weights`.
        pairs_rows: As in `WeightTable`.
    """

    field: int
    mode: int
    row: int
    column: int
    permutation: RowPermutation
    product_growth: complex
    weights: ComplexArray
    weights_offset: int
    pairs_rows: int


class _Kind(NamedTuple):
    """What kind of update this is. `depth` is the length of the history."""

    has_fast_branch: bool
    is_nls: bool
    stores_fast_growth: bool
    depth: int
    catches_up: bool
    defers: bool


@inline
def _stepped(x: Vector, g: Vector, c: Vector, force: Vector, is_nls: bool) -> Vector:
    """Return X after a step. For `nls.py`, `c` stands for c/g."""
    zero = zero_like(x)
    if is_nls:
        return x + fma(g, fma(c, force, x), zero)
    return x + fma(g, x, fma(c, force, zero))


@inline
def _weights_row(chunk: _Chunk, row: int) -> View:
    return numbers(chunk.weights[row], chunk.weights_offset)


@inline
def _weights_vector(chunk: _Chunk, p: int) -> int:
    """Return which vector of the weights belongs to row p, as `WeightTable` says."""
    return (p + chunk.pairs_rows) >> chunk.pairs_rows


@inline
def _advance(job: _Job, chunk: _Chunk, forces: View, psis: View, kind: _Kind) -> None:
    permutation = chunk.permutation
    depth = kind.depth
    step = job.clock[0]
    fasts = numbers(job.folded[0, chunk.field], chunk.mode)
    slows = numbers(job.folded[1, chunk.field], chunk.mode)
    deferred = numbers(job.deferred_force[chunk.field], chunk.mode)
    slow_growths = _weights_row(chunk, SLOW_GROWTH)
    fast_growths = _weights_row(chunk, D0 + depth + 1 if kind.stores_fast_growth else SLOW_GROWTH)
    fast_cs = _weights_row(chunk, FAST_C)
    slow_cs = _weights_row(chunk, SLOW_C)
    d0 = _weights_row(chunk, D0)
    newest = oldest = d1 = d2 = d0  # These are not read unless there is a history.
    if depth:
        newest = numbers(job.history[(step + 1) % depth, chunk.field], chunk.mode)
        oldest = numbers(job.history[step % depth, chunk.field], chunk.mode)
        d1 = _weights_row(chunk, D0 + 1)
        d2 = _weights_row(chunk, D0 + depth)
    zero = zero_like(slows[0])

    for p in range(len(permutation.exit)):
        q = _weights_vector(chunk, p)
        force = permutation.scale[p] * forces[permutation.exit[p]]
        if kind.is_nls:
            d_sum = d0[q]
            if depth:
                d_sum += d1[q] + d2[q] if depth > 1 else d1[q]
            slow_growth, slow_c = nls_weights(job.nls, chunk.row + p, chunk.column, d_sum)
        else:
            slow_growth = slow_growths[q]
            slow_c = slow_cs[q]
        slow = slows[p]
        fast = zero
        fast_growth = zero
        if kind.has_fast_branch:
            fast = fasts[p]
            if kind.stores_fast_growth:
                fast_growth = fast_growths[q]
            else:
                fast_growth = fma(1 + chunk.product_growth, conj(slow_growth), chunk.product_growth)

        if kind.catches_up:
            slow = _stepped(slow, slow_growth, slow_c, deferred[p], kind.is_nls)
            if kind.has_fast_branch:
                fast = _stepped(fast, fast_growth, fast_cs[q], deferred[p], False)
            if depth:
                newest[p] = deferred[p]

        psi = fma(d0[q], force, fast + slow)
        if depth:
            psi = fma(d1[q], newest[p], psi)
            if depth > 1:
                psi = fma(d2[q], oldest[p], psi)
        psis[permutation.entry[p]] = psi

        if kind.defers:
            deferred[p] = force
        else:
            slow = _stepped(slow, slow_growth, slow_c, force, kind.is_nls)
            if kind.has_fast_branch:
                fast = _stepped(fast, fast_growth, fast_cs[q], force, False)
            if depth:
                oldest[p] = force
        slows[p] = slow
        if kind.has_fast_branch:
            fasts[p] = fast


@inline
def _plain(has_fast_branch: bool, is_nls: bool, stores_fast_growth: bool, depth: int) -> _Kind:
    return _Kind(has_fast_branch, is_nls, stores_fast_growth, depth, catches_up=False, defers=False)


@inline
def _advance_any(job: _Job, chunk: _Chunk, forces: View, psis: View) -> None:
    """Spell out the usual kinds with constants, so that each gets a loop with no choices in it."""
    step = job.clock[0]
    depth = len(job.history)
    kind = _Kind(
        has_fast_branch=job.has_fast_branch > 0,
        is_nls=len(job.nls.row_theta) > 0,
        stores_fast_growth=len(chunk.weights) > D0 + depth + 1,
        depth=depth,
        catches_up=job.deferred_at[(step - 1) % 2] == step - 1,
        defers=job.defers > 0,
    )
    if kind.catches_up or kind.defers:
        _advance(job, chunk, forces, psis, kind)
    elif kind.is_nls and not depth:  # The paper's scheme at ε = 0.
        _advance(job, chunk, forces, psis, _plain(False, True, False, 0))
    elif not kind.has_fast_branch:  # Any other at ε = 0.
        _advance(job, chunk, forces, psis, _plain(False, kind.is_nls, False, depth))
    elif kind.stores_fast_growth or depth:  # Damping or a higher order, for ε > 0.
        _advance(job, chunk, forces, psis, _plain(True, False, kind.stores_fast_growth, depth))
    else:  # The paper's scheme.
        _advance(job, chunk, forces, psis, _plain(True, False, False, 0))


@inline
def _find_chi(job: _Job, chunk: _Chunk, forces: View, chis: View) -> None:
    """Find χ̂ = r(X₋ − X₊) + e₀F̂ + Σⱼ eⱼHⱼ with eⱼ = r(d₋ − d₊), before the state moves on."""
    permutation = chunk.permutation
    depth = len(job.history)
    r_row = D0 + depth + 2
    fasts = numbers(job.folded[0, chunk.field], chunk.mode)
    slows = numbers(job.folded[1, chunk.field], chunk.mode)
    r = _weights_row(chunk, r_row)
    e0 = _weights_row(chunk, r_row + 1)
    for p in range(len(permutation.exit)):
        q = _weights_vector(chunk, p)
        force = permutation.scale[p] * forces[permutation.exit[p]]
        chi = real(r[q]) * (slows[p] - fasts[p]) + e0[q] * force
        for age in range(1, depth + 1):
            past = numbers(job.history[(job.clock[0] + age) % depth, chunk.field], chunk.mode)
            chi += _weights_row(chunk, r_row + 1 + age)[q] * past[p]
        chis[permutation.entry[p]] = chi


@kernel
def add_products(weights: ComplexArray, force: ComplexArray, psi: ComplexArray) -> None:
    """Add weights·force to ψ̂, with the same rounding as in a step."""
    factors = single_rows(weights, 0)
    forces = single_rows(force, 0)
    totals = single_rows(psi, 0)
    for mode in range(len(psi)):
        totals[mode] = fma(factors[mode], forces[mode], totals[mode])


@inline
def _prefetch(arrays: ComplexArray, field: int, mode: int, count: int) -> None:
    for array in range(len(arrays)):
        for line in range(0, count, per_cache_line(arrays)):
            prefetch(arrays[array, field], mode + line)


def _update(job: _Job, worker: int, source: int, target: int, column: int) -> None:
    """Take each component's tile of F̂ to one of ψ̂, and advance the state of their column."""
    given = job.workspace.tiles[worker, source]
    result = job.workspace.tiles[worker, target]
    whole = job.workspace.permutation
    on_the_fly = job.on_the_fly
    mu2 = on_the_fly.mu2[worker]
    table = on_the_fly.table[worker]
    symbols = on_the_fly.symbols
    lanes = lanes_of(given)
    count = len(whole.exit)
    stored = job.table
    groups = len(stored.weights)
    fields = job.folded.shape[1]
    components = fields // groups
    is_stored = stored.weights.size > 0
    first_branch = 0 if job.has_fast_branch else 1
    chunk_rows = count if is_stored else _CHUNK // lanes

    for row in range(0, count, chunk_rows):
        end = min(row + chunk_rows, count)
        part = RowPermutation(whole.exit[row:end], whole.scale[row:end], whole.entry[row:end])
        mode = (column * count + row) * lanes
        size = (end - row) * lanes
        if not is_stored and not len(symbols):
            across = on_the_fly.across[column]
            for p in range(end - row):
                along = on_the_fly.along[row + p]
                for lane in range(lanes):
                    mu2[p * lanes + lane] = along + across[lane] + on_the_fly.shift
        for h in range(groups):
            weights = stored.weights[h] if is_stored else table
            offset = stored.starts[column] if is_stored else 0
            if not is_stored:
                # The state is on its way from memory while its weights are computed.
                _prefetch(job.folded[first_branch:], h * components, mode, size)
                _prefetch(job.history, h * components, mode, size)
                if len(symbols):
                    symbol = symbols[h % len(symbols), mode : mode + size]
                    for k in range(size):
                        mu2[k] = symbol[k] + on_the_fly.shift
                parameters = address(on_the_fly.parameters[h], 0)
                arguments = parameters, address(mu2, 0), address(table, 0), table.shape[1], size
                call(on_the_fly.function, arguments)
            for field in range(h * components, (h + 1) * components):
                chunk = _Chunk(
                    field=field,
                    mode=mode,
                    row=row,
                    column=column,
                    permutation=part,
                    product_growth=job.product_growth[h],
                    weights=weights,
                    weights_offset=offset,
                    pairs_rows=stored.pairs_rows,
                )
                forces = numbers(given[field], 0)
                if len(result) > fields:
                    _find_chi(job, chunk, forces, numbers(result[fields + field], 0))
                _advance_any(job, chunk, forces, numbers(result[field], 0))
    if job.defers and column == 0:
        job.deferred_at[job.clock[0] % 2] = job.clock[0]


def update_passes(
    state: AdamsState, weights: WeightTable, defers: bool = False
) -> list[Callable[[], bool]]:
    """Return the passes that update a state with this table of weights, and watch its tail."""
    linear = state.equation.linear
    space = state.space
    scheme = state.scheme

    def bound(workspace: KernelWorkspace) -> BoundKernel:
        workers = len(workspace.tiles)
        on_the_fly = _WeightsOnTheFly(
            function=scheme.weights_routine(space.dtype),
            parameters=scheme.parameters().repeat(linear.rows, axis=0),
            along=linear.along,
            across=linear.across,
            symbols=linear.table,
            shift=scheme.shift,
            mu2=zeros((workers, apart(_CHUNK, float)), float),
            table=zeros((workers, scheme.weight_rows, apart(_CHUNK, space.dtype)), space.dtype),
        )
        job = _Job(
            folded=state.folded,
            history=state.history,
            clock=state.clock,
            deferred_force=state.deferred_force,
            deferred_at=state.deferred_at,
            defers=int(defers),
            has_fast_branch=int(scheme.has_fast_branch),
            product_growth=scheme.product_growth().astype(space.dtype).repeat(linear.rows),
            nls=nls_tables(linear, scheme),
            table=weights,
            on_the_fly=on_the_fly,
            workspace=workspace,
        )
        return bind(_update, job)

    monitor = state.equation.tail_monitor
    return monitor.passes(state.work, bound, state.clock, _TAIL_PERIOD)
