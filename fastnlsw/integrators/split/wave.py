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
from ...compiled.threads import BoundKernel
from ...compiled.views import lanes_of, numbers
from ...engine.loop import KernelWorkspace, bind
from ...equation.linear import LinearOperator
from .state import SplitState


class _Job(NamedTuple):
    """For each stage: the lengths of its kick and its drift, and E₊E₋ − 1 = exp(ia/ε²) − 1.

    |μ|² is the sum of `along` and `across`, unless `symbols` has rows.
    """

    workspace: KernelWorkspace
    branches: ComplexArray
    along: RealArray
    across: RealArray
    symbols: RealArray
    eps2: float
    kicks: RealArray
    drifts: RealArray
    product_growths: ComplexArray
    clock: IndexArray


@inline
def _dispersion(eps2: float, mu2: Vector) -> tuple[Vector, Vector, Vector]:
    """Return r, 1/r and β₋, with one division."""
    r = sqrt(1.0 + (4.0 * eps2) * mu2)
    quotient = 1.0 / (r + r * r)
    return r, quotient + quotient * r, (-2.0 * mu2) * (r * quotient)


def _stage(job: _Job, worker: int, source: int, target: int, column: int) -> None:
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    stage = job.clock[0] % len(job.drifts)
    a = job.drifts[stage]
    b = job.kicks[stage]
    product_growth = job.product_growths[stage]
    along = numbers(job.along, 0)
    across = numbers(job.across, 0)[column]
    mode = column * len(permutation.exit) * lanes_of(tiles)
    components = job.branches.shape[1]
    needs_chi = tiles.shape[2] > components
    for c in range(components):
        forces = numbers(tiles[worker, source, c], 0)
        psis = numbers(tiles[worker, target, c], 0)
        fasts = numbers(job.branches[0, c], mode)
        slows = numbers(job.branches[1, c], mode)
        own = numbers(job.symbols[c % len(job.symbols)], mode) if len(job.symbols) else along
        for p in range(len(permutation.exit)):
            r, inverse_r, beta = _dispersion(job.eps2, own[p] + across)
            slow_growth = expm1_i(a * beta)
            fast_growth = product_growth + (1 + product_growth) * conj(slow_growth)
            kick = (b * permutation.scale[p] * inverse_r) * times_i(forces[permutation.exit[p]])
            fast = fasts[p] - kick
            slow = slows[p] + kick
            fast = fast + fast_growth * fast
            slow = slow + slow_growth * slow
            fasts[p] = fast
            slows[p] = slow
            psis[permutation.entry[p]] = fast + slow
            if needs_chi:
                chis = numbers(tiles[worker, target, components + c], 0)
                chis[permutation.entry[p]] = r * (slow - fast)


class KicksAndDrifts:
    """A cycle of stages on a state, among which the clock picks. The caller owns the `kicks`."""

    def __init__(
        self, linear: LinearOperator, state: SplitState, kicks: RealArray, clock: IndexArray
    ) -> None:
        self._mu2 = linear.symbol_vectors()
        self._symbols = linear.rounded_table
        self._state = state
        self._kicks = kicks
        self._clock = clock
        self._drifts = np.zeros(len(kicks))
        self._product_growths = np.zeros(len(kicks), state.space.dtype)
        #: The tables that the kernel reads, by stage. Zeros are no drift.
        self.tables = self._drifts, self._product_growths

    def set(self, lengths: RealArray) -> None:
        """Give the drifts these lengths."""
        self._drifts[...] = lengths
        self._product_growths[...] = np.expm1(1j * lengths / self._state.eps2)

    def kernel(self, workspace: KernelWorkspace) -> BoundKernel:
        """Bind the update."""
        real = np.finfo(self._state.space.dtype).dtype
        job = _Job(
            workspace=workspace,
            branches=self._state.branches,
            along=self._mu2.along.astype(real),
            across=self._mu2.across.astype(real),
            symbols=self._symbols,
            eps2=self._state.eps2,
            kicks=self._kicks,
            drifts=self._drifts,
            product_growths=self._product_growths,
            clock=self._clock,
        )
        return bind(_stage, job)
