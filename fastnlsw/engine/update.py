"""The per-mode update, on one tile per component. With weights g, c and d for each mode,

    ψ̂ = X₊ + X₋ + d₀F̂ + Σⱼ dⱼHⱼ,        X± ← X± + g±X± + c±F̂,

and F̂ becomes H₁, the newest entry of the history.
"""

from typing import NamedTuple

from ..checks import Array
from ..compiled.jit import inline, piece
from ..compiled.memory import address, call, lanes_of, numbers, prefetch

#: The modes whose weights are computed at once. They stay in the first-level cache.
CHUNK = 128


class Update(NamedTuple):
    """The state, and where the weights come from.

    `branches` is X± as [branch, component, mode]. `history` is a ring of [entry, component, mode]
    that turns with `clock[0]`. `weights` is [harmonic, (g₊, c₊, g₋, c₋, d₀, d₁, …), mode]. If it
    holds no modes, `function(parameters[harmonic], along, across[column], table, stride, count)`
    computes them for μ² = along + across as they are needed.
    """

    branches: Array
    history: Array
    clock: Array
    weights: Array
    function: int
    parameters: Array
    along: Array
    across: Array


@inline
def _advance(
    spec: Update, c: int, mode: int, weights: Array, at: int, values: Array, count: int
) -> None:
    fast, slow = numbers(spec.branches[0, c], mode), numbers(spec.branches[1, c], mode)
    g_fast, c_fast = numbers(weights[0], at), numbers(weights[1], at)
    g_slow, c_slow = numbers(weights[2], at), numbers(weights[3], at)
    d0, tile = numbers(weights[4], at), numbers(values, 0)
    depth = len(spec.history)
    newest = oldest = d1 = d2 = tile
    if depth:
        newest = numbers(spec.history[(spec.clock[0] + 1) % depth, c], mode)
        oldest = numbers(spec.history[spec.clock[0] % depth, c], mode)
        d1, d2 = numbers(weights[5], at), numbers(weights[4 + depth], at)
    for p in range(count):
        force, x, y = tile[p], fast[p], slow[p]
        psi = x + y + d0[p] * force
        fast[p] = x + (g_fast[p] * x + c_fast[p] * force)
        slow[p] = y + (g_slow[p] * y + c_slow[p] * force)
        if depth:
            psi += d1[p] * newest[p]
            if depth > 1:
                psi += d2[p] * oldest[p]
            oldest[p] = force
        tile[p] = psi


@piece
def apply(spec: Update, values: Array, table: Array, column: int, count: int) -> None:
    """Replace `count` vectors of F̂ in each row of `values` by ψ̂, and advance their column."""
    lanes, harmonics = lanes_of(values), len(spec.weights)
    components, size = len(values) // harmonics, count * lanes
    for done in range(0, size, CHUNK):
        mode, length = column * size + done, min(CHUNK, size - done)
        for h in range(harmonics):
            weights, at = spec.weights[h], mode
            if not weights.size:
                weights, at = table, 0
                mu2 = address(spec.along, done), address(spec.across[column], 0)
                target = address(table, 0), table.shape[1], length
                call(spec.function, (address(spec.parameters[h], 0),) + mu2 + target)
            for c in range(h * components, (h + 1) * components):
                _advance(spec, c, mode, weights, at, values[c, done:], length // lanes)
