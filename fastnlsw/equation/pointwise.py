"""The compiled pointwise map F = (f(|ψ₁|², …, |ψ_N|²) − V)ψ − S, on one tile per component.

It fuses the terms of `terms/` that most problems have, so that each point is read only once.
"""

from typing import NamedTuple

from ..aliases import ComplexArray, IndexArray, RealArray
from ..compiled.elementary import clip
from ..compiled.jit import inline, piece
from ..compiled.simd import abs2, conj, every, imag, where
from ..compiled.threads import BoundKernel
from ..compiled.views import View, address, call, lanes_of, numbers, pointer, reals, rows
from ..engine.layout import zeros
from ..engine.lines import RowPermutation
from ..engine.loop import Kernel, KernelWorkspace, bind
from ..engine.tiles import prefetch_next_tile
from ..terms.soft_clip import SoftClip, soft_clipped
from .losses import LossArrays, TilePlace, Tiles, add_losses, find_decay_rates
from .real_field import FastPhase, reflection_factor


class FurtherInputs(NamedTuple):
    """What f takes beside the densities, and what is added to it. Any of them may have no rows.

    Attributes:
        steady: With `moving` and `numbers`, the coefficients of an f that depends on x or t.
        added: The field Φ, as [node, point].
    """

    steady: RealArray
    moving: RealArray
    numbers: RealArray
    added: RealArray


class TermArrays(NamedTuple):
    """f, V and S as compiled code sees them.

    The map adds three kinds of sums to arrays with a row per slab. One worker has a whole slab, so
    no two add to the same place. A sum that is not wanted has no rows.

    Attributes:
        f_function: The routine `(parameters, rho, f, stride, count)`, which takes a row of
            densities per component to f/f_factor.
        f_offset: A constant that F adds to f. A kick at ε = 0 has none.
        potential: The array of Re V. `source` is that of S.
        source_flux: A `flux_buffer` for Im(ψ̄S), in which `clock[0]` picks the step.
        potential_cap: How V is shifted, and capped if `capped_mass` has rows.
        capped_mass: Sums of |ψ|²·u², where u is what the cap takes off V, in widths of the cap and
            at most 5.
        potential_energy: Sums of |ψ|²·(f − V).
        fast_phase: What takes ψ to its part from Re u, in the components that are real fields.
        losses: None if there are none, and then no code for them is compiled.
        inputs: Likewise.
    """

    f_function: int
    f_parameters: RealArray
    f_factor: float
    f_offset: float
    potential: RealArray
    source: ComplexArray
    source_flux: RealArray
    clock: IndexArray
    potential_cap: SoftClip
    capped_mass: RealArray
    potential_energy: RealArray
    slab_points: int
    fast_phase: FastPhase
    losses: LossArrays | None
    inputs: FurtherInputs | None


class Scratch(NamedTuple):
    """Rows as long as a tile, for each worker or for one.

    `rho` has each component's ρ and then each one's f. Just before it in memory are the rows of any
    coefficients of f. `rates` has the decay rates, and `psi` a copy of ψ.
    """

    rho: RealArray
    rates: RealArray
    psi: ComplexArray


def scratch_for(terms: TermArrays, workspace: KernelWorkspace, components: int) -> Scratch:
    """Return the scratch of all workers."""
    workers, _, _, length = workspace.tiles.shape
    real = workspace.tiles.real.dtype
    coefficients = sum(map(len, terms.inputs[:3])) if terms.inputs else 0
    return Scratch(
        rho=zeros((workers, coefficients + 2 * components, length), real)[:, coefficients:],
        rates=zeros((workers, components, length), real),
        psi=zeros((workers, components, length), workspace.tiles.dtype),
    )


@inline
def scratch_of(scratch: Scratch, worker: int) -> Scratch:
    """Return the scratch of one worker."""
    return Scratch(scratch.rho[worker], scratch.rates[worker], scratch.psi[worker])


@inline
def place_of(terms: TermArrays, offset: int, node: int) -> TilePlace:
    """Return the place of the tile with this offset."""
    return TilePlace(offset, offset // terms.slab_points, node, terms.clock[0])


@inline
def _load_fields(fields: RealArray, count: int, offset: int, rho: RealArray, first: int) -> None:
    for n in range(len(fields)):
        field = numbers(fields[n], offset)
        row = reals(rho, (first + n) * rho.shape[1])
        for p in range(count):
            row[p] = field[p]


@inline
def load_coefficients(
    inputs: FurtherInputs | None, count: int, rho: RealArray, place: TilePlace
) -> None:
    """Put this many vectors of each coefficient of f in the rows before those of rho."""
    if inputs is not None:
        first = -len(inputs.numbers)
        for n in range(len(inputs.numbers)):
            row = pointer(address(rho, (first + n) * rho.shape[1]), rho)
            number = inputs.numbers[n]
            for k in range(count * lanes_of(rho)):
                row[k] = number
        first -= len(inputs.moving)
        _load_fields(inputs.moving, count, place.offset, rho, first)
        _load_fields(inputs.steady, count, place.offset, rho, first - len(inputs.steady))


@inline
def add_to_f(inputs: FurtherInputs | None, count: int, rho: RealArray, place: TilePlace) -> None:
    """Add any Φ to each f, once `evaluate_f` has filled rho."""
    if inputs is not None and len(inputs.added):
        phi = numbers(inputs.added[place.node], place.offset)
        for c in range(len(rho) // 2, len(rho)):
            f = reals(rho[c], 0)
            for p in range(count):
                prefetch_next_tile(inputs.added[place.node], place.offset, count, p)
                f[p] = f[p] + phi[p]


@inline
def evaluate_f(terms: TermArrays, count: int, rho: RealArray) -> None:
    """Put f in the second half of rho's rows, for this many vectors of densities in the first."""
    components = len(rho) // 2
    parameters = address(terms.f_parameters, 0)
    densities = address(rho, 0)
    results = address(rho[components], 0)
    call(terms.f_function, (parameters, densities, results, rho.shape[1], count * lanes_of(rho)))
    if terms.f_factor != 1:
        for c in range(components):
            f = reals(rho[components + c], 0)
            for p in range(count):
                f[p] = terms.f_factor * f[p]


@inline
def add_potential_energy(terms: TermArrays, count: int, rho: RealArray, place: TilePlace) -> None:
    """Add up |ψ|²·(f − V), once `evaluate_f` has filled rho."""
    components = len(rho) // 2
    potentials = len(terms.potential)
    total = reals(terms.potential_energy[place.slab], 0)
    from_f = from_potential = 0 * total[0]
    for c in range(components):
        density = reals(rho[c], 0)
        f = reals(rho[components + c], 0)
        v = numbers(terms.potential[min(c, potentials - 1)], place.offset)
        for p in range(count):
            from_f += density[p] * where(density[p] > 0, f[p], 0)
            if potentials:
                from_potential += density[p] * v[p]
    total[0] += from_f - from_potential


@inline
def _add_source_flux(
    terms: TermArrays,
    permutation: RowPermutation,
    tiles: ComplexArray,
    components: int,
    place: TilePlace,
) -> None:
    """Add up Im(ψ̄S), for tiles that hold ψ in the rows `permutation.entry`."""
    sums = terms.source_flux[place.step % len(terms.source_flux), place.slab]
    for c in range(components):
        psi = numbers(tiles[c], 0)
        source = numbers(terms.source[min(c, len(terms.source) - 1)], place.offset)
        lanes = numbers(sums[place.node * components + c], 0)
        total = lanes[0]
        for p in range(len(permutation.entry)):
            total += imag(conj(psi[permutation.entry[p]]) * source[p])
        lanes[0] = total


@inline
def _subtract_capped_potential(
    terms: TermArrays, count: int, rho: RealArray, place: TilePlace
) -> None:
    """Take the capped V off each f, and note how much ψ there is where the cap acts."""
    components = len(rho) // 2
    cap = terms.potential_cap
    inverse_width = 1 / cap.width
    lanes = numbers(terms.capped_mass[place.slab], 0)
    total = lanes[0]
    for c in range(components):
        density = reals(rho[c], 0)
        f = reals(rho[components + c], 0)
        v = numbers(terms.potential[min(c, len(terms.potential) - 1)], place.offset)
        for p in range(count):
            capped = soft_clipped(cap, inverse_width, v[p])
            u = clip((v[p] - capped) * inverse_width, -5.0, 5.0)
            total += density[p] * (u * u)
            f[p] = f[p] - capped
    lanes[0] = total


@inline
def _keep_real_field(
    reflection: complex, permutation: RowPermutation, values: View, density: View
) -> None:
    """Replace ψ, in the rows `permutation.entry`, by (ψ + reflection·ψ̄)/2, and ρ by its density."""
    for p in range(len(permutation.entry)):
        psi = values[permutation.entry[p]]
        psi = 0.5 * (psi + reflection * conj(psi))
        values[permutation.entry[p]] = psi
        density[p] = abs2(psi)


@piece
def _conservative_force(
    terms: TermArrays,
    permutation: RowPermutation,
    psi_tiles: ComplexArray,
    force_tiles: ComplexArray,
    rho: RealArray,
    place: TilePlace,
) -> bool:
    """Take each component's tile of ψ to one of (f − V)ψ − S, and say whether that is finite."""
    components = len(rho) // 2
    count = len(permutation.exit)
    # ψ moves to the rows of the result, where F then takes its place.
    for c in range(components):
        given = numbers(psi_tiles[c], 0)
        values = numbers(force_tiles[c], 0)
        density = reals(rho[c], 0)
        for p in range(count):
            psi = permutation.scale[p] * given[permutation.exit[p]]
            values[permutation.entry[p]] = psi
            density[p] = abs2(psi)
        if len(terms.fast_phase.is_real) and terms.fast_phase.is_real[c]:
            reflection = reflection_factor(terms.fast_phase, place.step, place.node)
            _keep_real_field(reflection, permutation, values, density)
    load_coefficients(terms.inputs, count, rho, place)
    evaluate_f(terms, count, rho)
    add_to_f(terms.inputs, count, rho, place)
    if len(terms.potential_energy):
        add_potential_energy(terms, count, rho, place)
    potentials = len(terms.potential)
    if potentials and len(terms.capped_mass):
        _subtract_capped_potential(terms, count, rho, place)
        potentials = 0
    sources = len(terms.source)
    if sources:
        _add_source_flux(terms, permutation, force_tiles, components, place)

    shift = terms.potential_cap.shift + terms.f_offset
    total = 0 * numbers(rho, 0)[0] * 0j
    for c in range(components):
        values = numbers(force_tiles[c], 0)
        density = reals(rho[c], 0)
        f = reals(rho[components + c], 0)
        v = numbers(terms.potential[min(c, potentials - 1)], place.offset)
        source = numbers(terms.source[min(c, sources - 1)], place.offset)
        for p in range(count):
            factor = where(density[p] > 0, f[p], 0)  # f may be singular at ρ = 0, as log ρ is.
            factor += shift
            if potentials:
                factor -= v[p]
            force = factor * values[permutation.entry[p]]
            if sources:
                force -= source[p]
            values[permutation.entry[p]] = force
            total += force
    # 0·x is 0 for a finite x, and NaN otherwise.
    return bool(every(abs2(0 * total) < 1))


@inline
def evaluate_force(
    terms: TermArrays,
    losses: LossArrays | None,
    permutation: RowPermutation,
    tiles: Tiles,
    scratch: Scratch,
    place: TilePlace,
) -> bool:
    """Fill the tiles of F, and say whether F is finite. They may be the tiles of ψ themselves.

    `losses` is `terms.losses`. Numba drops the code for a None only if that is an argument.
    """
    if losses is None:
        return _conservative_force(terms, permutation, tiles.psi, tiles.force, scratch.rho, place)
    count = len(permutation.exit)
    psi = tiles.psi
    if address(psi, 0) == address(tiles.force, 0):  # The losses need ψ after F has replaced it.
        for c in range(len(scratch.psi)):
            for p in range(count):
                rows(scratch.psi[c], 0)[p] = rows(psi[c], 0)[p]
        psi = scratch.psi
    finite = _conservative_force(terms, permutation, psi, tiles.force, scratch.rho, place)
    find_decay_rates(losses, count, scratch.rho, scratch.rates, place.offset)
    tiles = Tiles(psi, tiles.force, tiles.chi)
    return add_losses(losses, permutation, tiles, scratch.rates, place) and finite


class _Job(NamedTuple):
    terms: TermArrays
    workspace: KernelWorkspace
    scratch: Scratch


def _force_map(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    scratch = scratch_of(job.scratch, worker)
    components = len(scratch.rates)
    given = job.workspace.tiles[worker, source]
    tiles = Tiles(psi=given, force=job.workspace.tiles[worker, target], chi=given[components:])
    place = place_of(job.terms, offset, 0)
    permutation = job.workspace.permutation
    if not evaluate_force(job.terms, job.terms.losses, permutation, tiles, scratch, place):
        job.workspace.fault[0] = 1


def force_kernel(terms: TermArrays, components: int) -> Kernel:
    """Return the map from ψ to F."""

    def bound(workspace: KernelWorkspace) -> BoundKernel:
        return bind(_force_map, _Job(terms, workspace, scratch_for(terms, workspace, components)))

    return bound
