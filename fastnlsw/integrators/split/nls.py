"""The drift at ε = 0, where the work array is the whole state: ψ̂ ← exp(−ia|μ|²)ψ̂.

The kick there is the equation's own flow, which `FlowPass` applies.
"""

from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, IndexArray, RealArray
from ...compiled.elementary import expm1_i
from ...compiled.jit import kernel
from ...compiled.threads import BoundKernel
from ...compiled.views import DOUBLE_LANES, doubles, lanes_of, numbers, whole_vectors
from ...domain.grid import bases_of
from ...engine.layout import zeros
from ...engine.loop import KernelWorkspace, bind
from ...equation.linear import LinearOperator


class _Job(NamedTuple):
    """The drift is the product of a row's factor and a column's.

    `along` and `across` hold them, each less 1, as [stage, vector and lane]. A 1D grid has
    no factor across.
    """

    workspace: KernelWorkspace
    along: ComplexArray
    across: ComplexArray
    has_across: int
    clock: IndexArray


def _drift(job: _Job, worker: int, source: int, target: int, column: int) -> None:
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
            if job.has_across:
                psi += across * psi
            result[permutation.entry[p]] = psi


class Drifts:
    """A cycle of drifts, among which the clock picks. They are zero until they are `set`."""

    def __init__(self, linear: LinearOperator, count: int, clock: IndexArray) -> None:
        self.space = linear.space
        self.count = count
        self._linear = linear
        self._has_across = linear.space.grid.ndim > 1
        self._clock = clock
        self._lengths: RealArray = np.zeros(count)
        #: Each table of exp(−ia|μ|²) − 1 by stage, with its |μ|².
        self._filled: list[tuple[ComplexArray, RealArray]] = []
        #: The tables that the kernel reads. A row of zeros is no drift.
        self.tables = [self._table(part) for part in linear.symbol_vectors()]

    def _table(self, mu2: RealArray) -> ComplexArray:
        mu2 = whole_vectors(mu2, float)
        table = zeros((self.count, len(mu2)), self.space.dtype)
        if self._lengths.any():
            _fill(table, self._lengths, mu2)
        self._filled.append((table, mu2))
        return table

    def axis_tables(self) -> list[ComplexArray]:
        """Return further tables, for the multipliers along each axis."""
        return [self._table(np.append(mu2, 0)) for mu2 in self._linear.axis_eigenvalues]

    def convolution_table(self) -> ComplexArray:
        """Return a further table for a periodic line, whose FFT has the mode −l as its output l."""
        (basis,) = bases_of(self.space.grid)
        outputs = -basis.slots(basis.size) % basis.size
        return self._table(self._linear.along[np.argsort(outputs)])

    def set(self, lengths: RealArray) -> None:
        """Give the drifts these lengths."""
        self._lengths = lengths
        for table, mu2 in self._filled:
            _fill(table, lengths, mu2)

    def kernel(self, workspace: KernelWorkspace) -> BoundKernel:
        """Bind the update."""
        along, across = self.tables
        return bind(_drift, _Job(workspace, along, across, self._has_across, self._clock))


class _TableJob(NamedTuple):
    workspace: KernelWorkspace
    symbols: RealArray
    lengths: RealArray
    clock: IndexArray


def _drift_by_table(job: _TableJob, worker: int, source: int, target: int, column: int) -> None:
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    count = len(permutation.exit)
    a = job.lengths[job.clock[0] % len(job.lengths)]
    for c in range(tiles.shape[2]):
        mu2 = numbers(job.symbols[c % len(job.symbols)], column * count * lanes_of(tiles))
        given = numbers(tiles[worker, source, c], 0)
        result = numbers(tiles[worker, target, c], 0)
        for p in range(count):
            psi = permutation.scale[p] * given[permutation.exit[p]]
            result[permutation.entry[p]] = psi + expm1_i(-a * mu2[p]) * psi


class TabulatedDrifts:
    """The same as `Drifts`, for a D that is no sum over the axes. It computes each phase anew."""

    def __init__(self, linear: LinearOperator, count: int, clock: IndexArray) -> None:
        self._symbols = linear.rounded_table
        self._clock = clock
        self._lengths = np.zeros(count)
        self.tables = [self._lengths]

    def set(self, lengths: RealArray) -> None:
        """Give the drifts these lengths."""
        self._lengths[...] = lengths

    def kernel(self, workspace: KernelWorkspace) -> BoundKernel:
        """Bind the update."""
        job = _TableJob(workspace, self._symbols, self._lengths, self._clock)
        return bind(_drift_by_table, job)


@kernel
def _fill(table: ComplexArray, lengths: RealArray, mu2: RealArray) -> None:
    """Set each row to exp(−ia|μ|²) − 1, for its length a."""
    eigenvalues = doubles(mu2, 0)
    for stage in range(len(lengths)):
        row = doubles(table[stage], 0)
        for p in range(len(mu2) // DOUBLE_LANES):
            row[p] = expm1_i(-lengths[stage] * eigenvalues[p])
