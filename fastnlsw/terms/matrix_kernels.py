"""The compiled product with a matrix C that mixes the components at each point, and exp(−ibC).

Each worker has two further sets of tiles as scratch, whose rows are in order.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, IndexArray, RealArray
from ..compiled.jit import inline
from ..compiled.simd import conj
from ..compiled.threads import BoundKernel
from ..compiled.views import numbers, pointer, rows
from ..engine.layout import apart, zeros
from ..engine.loop import Kernel, KernelWorkspace, bind
from ..engine.space import Space
from .fused import KickClock, part_of_kick

#: The columns of `Matrix.entries`.
_ROW, _COLUMN, _FIELD, _IS_CONJUGATE = range(4)
#: Taylor's series of the exponential ends at a term below this.
_LAST_TERM = 1e-17


class Matrix(NamedTuple):
    """The entries that are not zero. Each is one of the `constants`, or has a field's address."""

    entries: IndexArray
    constants: ComplexArray
    size: int


def matrix_of(
    constants: ComplexArray, fields: Sequence[tuple[int, int, ComplexArray]], space: Space
) -> Matrix:
    """Return a Hermitian matrix from its numbers, and each (row, column, field) of its upper half.

    The fields are in the order of the tiles, and must outlive it.
    """
    entries = [[row, column, 0, False] for row, column in np.argwhere(constants)]
    for row, column, field in fields:
        entries.append([row, column, field.ctypes.data, False])
        if row != column:
            entries.append([column, row, field.ctypes.data, True])
    table = np.array(entries, np.int64).reshape(-1, 4)
    return Matrix(table, constants[constants != 0].astype(space.dtype), len(constants))


@inline
def _copy(source: ComplexArray, order: IndexArray, target: ComplexArray) -> None:
    """Put the rows of some tiles in order."""
    for c in range(len(target)):
        given = rows(source[c], 0)
        result = rows(target[c], 0)
        for p in range(len(order)):
            result[p] = given[order[p]]


@inline
def _add_product(
    matrix: Matrix,
    factor: complex,
    source: ComplexArray,
    target: ComplexArray,
    order: IndexArray,
    offset: int,
) -> None:
    """Add factor·C times some tiles in order to others, whose rows are in this `order`."""
    for n in range(len(matrix.entries)):
        entry = matrix.entries[n]
        given = numbers(source[entry[_COLUMN]], 0)
        result = numbers(target[entry[_ROW]], 0)
        if entry[_FIELD]:
            field = numbers(pointer(entry[_FIELD], source), offset)
            for p in range(len(order)):
                value = conj(field[p]) if entry[_IS_CONJUGATE] else field[p]
                result[order[p]] += factor * (value * given[p])
        else:
            constant = factor * matrix.constants[n]
            for p in range(len(order)):
                result[order[p]] += constant * given[p]


class _ForceJob(NamedTuple):
    workspace: KernelWorkspace
    matrix: Matrix
    scratch: ComplexArray


def _keep_psi(job: _ForceJob, worker: int, source: int, target: int, offset: int) -> None:
    """Copy ψ, which the map may overwrite."""
    permutation = job.workspace.permutation
    for c in range(job.scratch.shape[2]):
        given = rows(job.workspace.tiles[worker, source, c], 0)
        kept = rows(job.scratch[worker, 0, c], 0)
        for p in range(len(permutation.exit)):
            kept[p] = permutation.scale[p] * given[permutation.exit[p]]


def _subtract_product(job: _ForceJob, worker: int, source: int, target: int, offset: int) -> None:
    psi = job.scratch[worker, 0]
    force = job.workspace.tiles[worker, target]
    entry = job.workspace.permutation.entry
    for first in range(0, len(psi), job.matrix.size):
        _add_product(job.matrix, -1 + 0j, psi[first:], force[first:], entry, offset)


def force_kernels(matrix: Matrix, space: Space, count: int) -> tuple[Kernel, Kernel]:
    """Return the kernels before and after a map of this many tiles that subtract Cψ from its F."""
    scratch = space.tiles(space.settings.threads, count)

    def keep(workspace: KernelWorkspace) -> BoundKernel:
        return bind(_keep_psi, _ForceJob(workspace, matrix, scratch))

    def subtract(workspace: KernelWorkspace) -> BoundKernel:
        return bind(_subtract_product, _ForceJob(workspace, matrix, scratch))

    return keep, subtract


class _ExactJob(NamedTuple):
    """C = U·diag(λ)·U*. `changes` has each worker's room for the exp(−ibλ) − 1."""

    workspace: KernelWorkspace
    eigenvalues: RealArray
    eigenvectors: ComplexArray
    changes: ComplexArray
    scratch: ComplexArray
    kicks: KickClock
    is_lead: int


def _exact_flow(job: _ExactJob, worker: int, source: int, target: int, offset: int) -> None:
    """Add (exp(−ibC) − 1)ψ to ψ: in the map's source for a lead, and else in its target."""
    permutation = job.workspace.permutation
    tiles = job.workspace.tiles[worker, source if job.is_lead else target]
    order = permutation.exit if job.is_lead else permutation.entry
    b = part_of_kick(job.kicks, job.is_lead)
    size = len(job.eigenvalues)
    changes = job.changes[worker]
    for n in range(size):
        half_angle = -0.5 * b * job.eigenvalues[n]
        changes[n] = 2j * math.sin(half_angle) * cmath.exp(1j * half_angle)
    psi = job.scratch[worker, 0]
    _copy(tiles, order, psi)
    for row in range(size):
        result = numbers(tiles[row], 0)
        for column in range(size):
            entry = 0j
            for n in range(size):
                projector = job.eigenvectors[row, n] * job.eigenvectors[column, n].conjugate()
                entry += changes[n] * projector
            given = numbers(psi[column], 0)
            for p in range(len(order)):
                result[order[p]] += entry * given[p]


def exact_flows(constants: ComplexArray, space: Space, kicks: KickClock) -> list[Kernel]:
    """Return the kernels for the lead and the rest of a kick, for a matrix of numbers."""
    workers = space.settings.threads
    eigenvalues, eigenvectors = np.linalg.eigh(constants)
    vectors = np.ascontiguousarray(eigenvectors)
    changes = zeros((workers, apart(len(constants), complex)), complex)
    scratch = space.tiles(workers, len(constants))

    def flow(is_lead: bool) -> Kernel:
        return lambda workspace: bind(
            _exact_flow,
            _ExactJob(workspace, eigenvalues, vectors, changes, scratch, kicks, is_lead),
        )

    return [flow(is_lead=True), flow(is_lead=False)]


class _SeriesJob(NamedTuple):
    """`bound[0]` is at least the norm of C."""

    workspace: KernelWorkspace
    matrix: Matrix
    bound: RealArray
    scratch: ComplexArray
    kicks: KickClock
    is_lead: int


def _series_flow(job: _SeriesJob, worker: int, source: int, target: int, offset: int) -> None:
    """Do as `_exact_flow` does, by Taylor's series over substeps h with |hC| ≤ 1."""
    permutation = job.workspace.permutation
    tiles = job.workspace.tiles[worker, source if job.is_lead else target]
    order = permutation.exit if job.is_lead else permutation.entry
    in_order = job.workspace.unpermuted.entry
    b = part_of_kick(job.kicks, job.is_lead)
    substeps = math.ceil(abs(b) * job.bound[0])
    for _ in range(substeps):
        h = b / substeps
        _copy(tiles, order, job.scratch[worker, 0])
        n = 0
        size = 1.0  # A bound on term n, which is (−ihC)ⁿψ/n!.
        while size > _LAST_TERM:
            last = job.scratch[worker, n % 2]
            n += 1
            term = job.scratch[worker, n % 2]
            size *= abs(h) * job.bound[0] / n
            for c in range(len(term)):
                for p in range(len(order)):
                    rows(term[c], 0)[p] = 0j
            _add_product(job.matrix, -1j * (h / n), last, term, in_order, offset)
            for c in range(len(term)):
                for p in range(len(order)):
                    rows(tiles[c], 0)[order[p]] += rows(term[c], 0)[p]


def series_flows(matrix: Matrix, bound: RealArray, space: Space, kicks: KickClock) -> list[Kernel]:
    """Return the kernels for the lead and the rest of a kick, for a matrix with fields."""
    scratch = space.tiles(space.settings.threads, matrix.size)

    def flow(is_lead: bool) -> Kernel:
        return lambda workspace: bind(
            _series_flow, _SeriesJob(workspace, matrix, bound, scratch, kicks, is_lead)
        )

    return [flow(is_lead=True), flow(is_lead=False)]
