"""The pointwise map for a ψ that is expanded in a further variable, such as a fast phase.

The work array then holds each coefficient of each component. F is evaluated at as many collocation
nodes as there are coefficients, and expanded again.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray
from ..compiled.jit import inline
from ..compiled.threads import BoundKernel
from ..compiled.views import numbers, scratch
from ..engine.layout import zeros
from ..engine.lines import RowPermutation
from ..engine.loop import Kernel, KernelWorkspace, bind
from ..terms.fused import Collocation
from .losses import Tiles
from .pointwise import Scratch, TermArrays, evaluate_force, place_of, scratch_for, scratch_of


class _Job(NamedTuple):
    """`at_nodes` has each worker's tiles for the values at the nodes."""

    terms: TermArrays
    workspace: KernelWorkspace
    scratch: Scratch
    collocation: Collocation
    at_nodes: ComplexArray


@inline
def _multiply(
    matrix: ComplexArray, permutation: RowPermutation, source: ComplexArray, target: ComplexArray
) -> None:
    """Multiply tiles, given as [coefficient or node, and component], by a matrix."""
    size = len(matrix)
    components = len(source) // size
    source_stride = components * source.strides[0] // source.itemsize
    target_stride = components * target.strides[0] // source.itemsize
    inputs = scratch(numbers(source, 0)[0])
    for c in range(components):
        given = source[c]
        result = target[c]
        for p in range(len(permutation.exit)):
            for k in range(size):
                value = numbers(given, k * source_stride)[permutation.exit[p]]
                inputs[k] = permutation.scale[p] * value
            for j in range(size):
                total = matrix[j, 0] * inputs[0]
                for k in range(1, size):
                    total += matrix[j, k] * inputs[k]
                numbers(result, j * target_stride)[permutation.entry[p]] = total


def _collocated_map(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    tiles = job.workspace.tiles[worker]
    permutation = job.workspace.permutation
    unpermuted = job.workspace.unpermuted
    own_scratch = scratch_of(job.scratch, worker)
    at_nodes = job.at_nodes[worker]
    components = len(own_scratch.rates)
    nodes = len(job.collocation.to_nodes)
    psi_rows = components * nodes

    # The rows of ψ go to the nodes, and then those of χ if there are any.
    inward = RowPermutation(permutation.exit, permutation.scale, unpermuted.entry)
    for first in range(0, len(at_nodes), psi_rows):
        coefficients = tiles[source, first : first + psi_rows]
        _multiply(job.collocation.to_nodes, inward, coefficients, at_nodes[first:])
    for node in range(nodes):
        values = at_nodes[node * components :]
        in_place = Tiles(psi=values, force=values, chi=at_nodes[psi_rows + node * components :])
        place = place_of(job.terms, offset, node)
        losses = job.terms.losses
        if not evaluate_force(job.terms, losses, unpermuted, in_place, own_scratch, place):
            job.workspace.fault[0] = 1
    outward = RowPermutation(unpermuted.exit, unpermuted.scale, permutation.entry)
    _multiply(job.collocation.to_coefficients, outward, at_nodes[:psi_rows], tiles[target])


def collocated_kernel(terms: TermArrays, components: int, collocation: Collocation) -> Kernel:
    """Return the map from the coefficients of ψ to those of F."""

    def bound(workspace: KernelWorkspace) -> BoundKernel:
        workers, _, rows, length = workspace.tiles.shape
        dtype = workspace.tiles.dtype
        job = _Job(
            terms=terms,
            workspace=workspace,
            scratch=scratch_for(terms, workspace, components),
            collocation=Collocation(*(np.ascontiguousarray(each, dtype) for each in collocation)),
            at_nodes=zeros((workers, rows, length), dtype),
        )
        return bind(_collocated_map, job)

    return bound
