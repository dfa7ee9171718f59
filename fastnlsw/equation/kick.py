"""The compiled flow of iψ_t + F = 0 over a time b, which is a splitting's kick at ε = 0:

    ψ ← exp(ib(f − V))ψ.

With a source the flow has no closed form. It is then split once more, within the tile, into such
rotations and the shifts ψ ← ψ − ibS. `decay.py` adds the losses.
"""

from typing import NamedTuple

from ..aliases import ComplexArray, RealArray
from ..compiled.elementary import expm1_i
from ..compiled.jit import inline
from ..compiled.simd import abs2, every, imag, real, times_i, where
from ..compiled.threads import BoundKernel
from ..compiled.views import (
    WIDE,
    View,
    numbers,
    reals,
    wide_numbers,
    wide_reals,
)
from ..engine.layout import zeros
from ..engine.lines import RowPermutation
from ..engine.loop import Kernel, KernelWorkspace, bind
from ..engine.tiles import prefetch_next_tile
from . import decay
from .decay import LinearDecay
from .losses import LossArrays, TilePlace
from .pointwise import (
    TermArrays,
    add_potential_energy,
    add_to_f,
    evaluate_f,
    load_coefficients,
    place_of,
    scratch_for,
)

#: The two parts of a kick for which the linear losses act: before the rotation, and after it.
BEFORE, AFTER = range(2)


class KickTables(NamedTuple):
    """The numbers of a cycle of kicks, among which the clock picks.

    Attributes:
        lengths: The length b of each kick.
        leads: The part of b for which the linear losses act before the rotation.
        decay_along: With `decay_across`, each kick's `LinearDecay`, as [kick, part, vector].
        rotations: The fractions of b for the rotations of a kick. Each is followed by a shift.
        shifts: The fractions of b for those shifts.
        tableau: The Runge–Kutta method for a complex f.
    """

    lengths: RealArray
    leads: RealArray
    decay_along: RealArray
    decay_across: RealArray
    rotations: RealArray
    shifts: RealArray
    tableau: RealArray


class _Job(NamedTuple):
    terms: TermArrays
    workspace: KernelWorkspace
    tables: KickTables
    rho: RealArray
    decay_scratch: RealArray


@inline
def _find_densities(permutation: RowPermutation, tiles: ComplexArray, rho: RealArray) -> None:
    for c in range(len(tiles)):
        psi = numbers(tiles[c], 0)
        density = reals(rho[c], 0)
        for p in range(len(permutation.exit)):
            density[p] = abs2(permutation.scale[p] * psi[permutation.exit[p]])


@inline
def _find_phase_factors(
    density: View, f: View, v: View, has_potential: bool, b: float, first: int, stop: int
) -> None:
    """Replace ρ and f by the real and imaginary parts of exp(ib(f − V)) − 1."""
    for p in range(first, stop):
        w = where(density[p] > 0, f[p], 0)
        if has_potential:
            w -= v[p]
        change = expm1_i(b * w)
        density[p] = real(change)
        f[p] = imag(change)


@inline
def _rotate(
    terms: TermArrays,
    permutation: RowPermutation,
    source: ComplexArray,
    target: ComplexArray,
    rho: RealArray,
    offset: int,
    b: float,
) -> bool:
    """Multiply ψ by exp(ib(f − V)), from one set of tiles to another. Say whether it is finite."""
    count = len(permutation.exit)
    potentials = len(terms.potential)
    has_potential = potentials > 0
    total = 0 * reals(rho, 0)[0] * 0j
    for c in range(len(source)):
        rho_row = rho[c]
        f_row = rho[len(source) + c]
        v_row = terms.potential[min(c, potentials - 1)]
        # Most of the row goes `WIDE` vectors at a time, and the rest one at a time.
        wide_rho = wide_reals(rho_row, 0)
        wide_f = wide_reals(f_row, 0)
        wide_v = wide_numbers(v_row, offset)
        _find_phase_factors(wide_rho, wide_f, wide_v, has_potential, b, 0, count // WIDE)
        real_part = reals(rho_row, 0)
        imaginary_part = reals(f_row, 0)
        v = numbers(v_row, offset)
        rest = count - count % WIDE
        _find_phase_factors(real_part, imaginary_part, v, has_potential, b, rest, count)

        given = numbers(source[c], 0)
        result = numbers(target[c], 0)
        for p in range(count):
            prefetch_next_tile(v_row, offset, count, p)
            psi = permutation.scale[p] * given[permutation.exit[p]]
            psi += complex(real_part[p], imaginary_part[p]) * psi
            result[permutation.entry[p]] = psi
            total += psi
    return bool(every(abs2(0 * total) < 1))


@inline
def _shift(
    terms: TermArrays, permutation: RowPermutation, tiles: ComplexArray, offset: int, b: float
) -> None:
    """Subtract ibS from ψ."""
    for c in range(len(tiles)):
        psi = numbers(tiles[c], 0)
        source = numbers(terms.source[min(c, len(terms.source) - 1)], offset)
        for p in range(len(permutation.entry)):
            psi[permutation.entry[p]] -= b * times_i(source[p])


@inline
def _kick_tile(
    job: _Job,
    losses: LossArrays | None,
    worker: int,
    given: ComplexArray,
    psi: ComplexArray,
    place: TilePlace,
) -> bool:
    """Kick the tiles `given` into the tiles `psi`, and say whether the result is finite."""
    terms = job.terms
    tables = job.tables
    rho = job.rho[worker]
    scratch = job.decay_scratch[worker]
    kick = place.step % len(tables.lengths)
    b = tables.lengths[kick]
    lead = tables.leads[kick]
    # The first operation moves ψ to the rows of the result, and all others work there in place.
    permutation = job.workspace.permutation
    in_place = job.workspace.in_place
    count = len(permutation.exit)

    if losses is not None:
        before = LinearDecay(
            lead, tables.decay_along[kick, BEFORE], tables.decay_across[kick, BEFORE]
        )
        decay.apply_linear_decay(losses, before, permutation, given, psi, scratch, place)
        given = psi
        permutation = in_place
    finite = True
    load_coefficients(terms.inputs, count, rho, place)
    for part in range(len(tables.rotations)):
        duration = b * tables.rotations[part]
        _find_densities(permutation, given, rho)
        if losses is not None and losses.f_function:
            decay.find_mean_f(terms, losses, count, rho, scratch, tables.tableau, duration)
        else:
            evaluate_f(terms, count, rho)
        add_to_f(terms.inputs, count, rho, place)
        if len(terms.potential_energy) and part == 0:
            add_potential_energy(terms, count, rho, place)
        finite &= _rotate(terms, permutation, given, psi, rho, place.offset, duration)
        if losses is not None and losses.f_function:
            decay.apply_nonlinear_decay(losses, permutation, psi, scratch, place)
        if tables.shifts[part]:
            _shift(terms, permutation, psi, place.offset, b * tables.shifts[part])
        given = psi
        permutation = in_place
    if losses is not None:
        after = LinearDecay(
            b - lead, tables.decay_along[kick, AFTER], tables.decay_across[kick, AFTER]
        )
        decay.apply_linear_decay(losses, after, permutation, psi, psi, scratch, place)
    return finite


def _kick_map(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    tiles = job.workspace.tiles[worker]
    place = place_of(job.terms, offset, 0)
    if not _kick_tile(job, job.terms.losses, worker, tiles[source], tiles[target], place):
        job.workspace.fault[0] = 1


def kick_kernel(terms: TermArrays, tables: KickTables) -> Kernel:
    """Return the map that applies the kick which the clock of the terms picks."""

    def bound(workspace: KernelWorkspace) -> BoundKernel:
        workers, _, components, length = workspace.tiles.shape
        rho = scratch_for(terms, workspace, components).rho
        entries = decay.FIRST_STAGE + len(tables.tableau) if terms.losses else 0
        decay_scratch = zeros((workers, entries, components, length), rho.dtype)
        return bind(_kick_map, _Job(terms, workspace, tables, rho, decay_scratch))

    return bound
