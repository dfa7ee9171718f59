"""The drift at ε = 0, where the work array is the whole state: ψ̂ ← exp(−ia|μ|²)ψ̂.

The kick there is the equation's own flow, which `FlowPass` applies.
"""

from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, IndexArray, RealArray
from ...compiled.views import View, numbers
from ...engine.loop import Kernel, KernelWorkspace, bind
from ...equation.linear import LinearOperator


class _Job(NamedTuple):
    """The drift is the product of a row's factor and a column's.

    `along` and `across` hold them, each less 1, as [stage, vector and lane].
    """

    workspace: KernelWorkspace
    along: ComplexArray
    across: ComplexArray
    clock: IndexArray


def _drift(pointer: View, worker: int, source: int, target: int, column: int) -> None:
    job = pointer[0]
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    stage = job.clock[0] % len(job.along)
    along = numbers(job.along[stage], 0)
    across = numbers(job.across[stage], 0)[column]
    for c in range(tiles.shape[2]):
        given = numbers(tiles[worker, source, c], 0)
        result = numbers(tiles[worker, target, c], 0)
        for p in range(len(permutation.exit)):
            psi = permutation.scale[p] * given[permutation.exit[p]]
            psi += along[p] * psi
            result[permutation.entry[p]] = psi + across * psi


def drift_kernel(linear: LinearOperator, lengths: RealArray, clock: IndexArray) -> Kernel:
    """Return the drifts of these lengths, among which the clock picks."""
    mu2 = linear.symbol_vectors()
    dtype = linear.space.dtype
    along = np.expm1(-1j * np.outer(lengths, mu2.along)).astype(dtype)
    across = np.expm1(-1j * np.outer(lengths, mu2.across)).astype(dtype)
    return lambda workspace: bind(_drift, _Job(workspace, along, across, clock))
