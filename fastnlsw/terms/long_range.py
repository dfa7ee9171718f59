"""A long-range force, which adds Φψ to F and −Φρ/2 to the energy density, where Φ̂ = K(k)·ρ̂.

ρ is the total density. Without losses or a source, a kick at ε = 0 keeps it, and so keeps Φ.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array, ComplexArray, RealArray
from ..compiled.elementary import expm1_i
from ..compiled.simd import abs2
from ..compiled.threads import BoundKernel
from ..compiled.views import numbers
from ..domain.grid import Grid
from ..engine.filter import filter_passes
from ..engine.layout import WorkArray, zeros
from ..engine.loop import Kernel, KernelWorkspace, Pass, SlabPass, bind
from ..engine.space import Space, space_for
from ..engine.tile_writer import TileWriter
from ..engine.tiles import prefetch_next_tile
from ..model.kernels import FunctionKernel, GreenKernel, LongRangeKernel
from ..model.problem import Problem, term_arguments
from ..model.symbol import first_pencils
from .free_space import free_space_factors, padded_grid
from .fused import Collocation, Fused, KickClock, part_of_kick
from .points import PointBlock, density
from .term import Cost, Linearisation, NonlocalTerm, register


class _DensityJob(NamedTuple):
    """The tiles are [coefficient, component], and `field` is [node, point]."""

    workspace: KernelWorkspace
    to_nodes: ComplexArray
    components: int
    field: RealArray


def _total_density(job: _DensityJob, worker: int, source: int, target: int, offset: int) -> None:
    tiles = job.workspace.tiles[worker, source]
    permutation = job.workspace.permutation
    nodes = len(job.field)
    for node in range(nodes):
        rho = numbers(job.field[node], offset)
        for c in range(job.components):
            for p in range(len(permutation.exit)):
                prefetch_next_tile(job.field[node], offset, len(permutation.exit), p)
                row = permutation.exit[p]
                psi = job.to_nodes[node, 0] * numbers(tiles[c], 0)[row]
                for k in range(1, nodes):
                    psi += job.to_nodes[node, k] * numbers(tiles[k * job.components + c], 0)[row]
                own = abs2(permutation.scale[p] * psi)
                rho[p] = rho[p] + own if c else own


class _PhaseJob(NamedTuple):
    workspace: KernelWorkspace
    field: RealArray
    kicks: KickClock
    is_lead: int


def _turn_phase(job: _PhaseJob, worker: int, source: int, target: int, offset: int) -> None:
    """Multiply ψ by exp(ibΦ), for one part b of a kick."""
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    b = part_of_kick(job.kicks, job.is_lead)
    phi = numbers(job.field[0], offset)
    for p in range(len(permutation.exit)):
        change = expm1_i(b * phi[p])
        for c in range(tiles.shape[2]):
            psi = permutation.scale[p] * numbers(tiles[worker, source, c], 0)[permutation.exit[p]]
            numbers(tiles[worker, target, c], 0)[permutation.entry[p]] = psi + change * psi


class _Convolution(NamedTuple):
    """The `passes` take each row of `field` from ρ to Φ."""

    field: RealArray
    passes: list[Pass]


def _kernel_of(problem: Problem) -> LongRangeKernel:
    return cast(LongRangeKernel, term_arguments(problem)[LongRange.argument])


@register
class LongRange(NonlocalTerm):
    """Φψ."""

    argument = "long_range"
    is_multiplier = True

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        self._kernel = _kernel_of(problem)
        modes = padded_grid(space.fine) if self._kernel.isolated else space.fine
        self._filter_space = space
        if modes != space.grid:
            self._filter_space = space_for(modes, space.fine, space.settings)
        self._factors = self._tabulated_kernel()
        peaks = self._filter_space.map(lambda block: abs(self._factors[0, block.span]).max())
        self._max_factor = float(max(space.ranks.everyone(max(peaks, default=0))))
        self._convolutions: dict[int, _Convolution] = {}
        self._max_phi = math.inf

    def _tabulated_kernel(self) -> Array:
        kernel = self._kernel
        space = self._filter_space
        if isinstance(kernel, GreenKernel) and kernel.isolated:
            return free_space_factors(kernel, space)
        on_pencils = functools.partial(kernel.on_pencils, space.grid)
        real = np.finfo(space.dtype).dtype
        if isinstance(kernel, GreenKernel):
            return space.tabulated(1, on_pencils, real)
        factors = space.tabulated(1, on_pencils, space.dtype)
        return factors if space.ranks.any(factors.imag.any()) else factors.real.copy()

    @classmethod
    def checked(cls, problem: Problem, given: object) -> LongRangeKernel:
        grid = problem.grid
        if isinstance(given, LongRangeKernel):
            kernel = given
        elif callable(given):
            kernel = FunctionKernel(given, grid.ndim)
        else:
            raise TypeError(
                "long_range must be poisson(g), dipolar(g) or a function of the wavenumbers, not "
                f"{given!r}"
            )
        if not kernel.isolated:
            kernel.on_pencils(grid, first_pencils(grid))
        return kernel

    @classmethod
    def mirrored(cls, argument: object) -> object:
        return argument

    @classmethod
    def memory(cls, problem: Problem, grid: Grid, dtype: DTypeLike) -> int:
        """In reals per point: Φ, and the factors. In free space the work array is padded too."""
        reals = 1 + 1
        if _kernel_of(problem).isolated:
            reals = 1 + 2**grid.ndim + 2**grid.ndim
        return reals * grid.size * np.finfo(dtype).dtype.itemsize

    @property
    def cost(self) -> Cost:
        evaluations = (
            1.2**self.space.grid.ndim * self._filter_space.grid.size / self.space.fine.size
        )
        evaluations /= 2 * self.problem.components
        return Cost(force=evaluations, kick=evaluations)

    @property
    def conserves_mass(self) -> bool:
        return True

    @property
    def is_cubic(self) -> bool:
        return True

    @property
    def has_energy(self) -> bool:
        """A complex K is not symmetric, and then the force is no gradient."""
        return not np.iscomplexobj(self._factors)

    def _convolution(self, nodes: int) -> _Convolution:
        if nodes not in self._convolutions:
            space = self.space
            points = space.slab_count * space.slab_points
            field = zeros((nodes, points), np.finfo(space.dtype).dtype)
            passes = filter_passes(self._filter_space, self._factors, field)
            self._convolutions[nodes] = _Convolution(field, passes)
        return self._convolutions[nodes]

    # In the compiled passes

    def _density_kernel(self, field: RealArray, to_nodes: ComplexArray) -> Kernel:
        matrix = np.ascontiguousarray(to_nodes, self.space.dtype)
        components = self.problem.components
        return lambda workspace: bind(
            _total_density, _DensityJob(workspace, matrix, components, field)
        )

    def fused_force(self, collocation: Collocation | None) -> Fused:
        to_nodes = collocation.to_nodes if collocation else np.ones((1, 1))
        field, passes = self._convolution(len(to_nodes))
        return Fused(readers=[self._density_kernel(field, to_nodes)], passes=passes, field=field)

    def fused_kick(self, work: WorkArray, kicks: KickClock, order: int, keeps_rho: bool) -> Fused:
        if keeps_rho:
            return self.fused_force(None)
        space = self.space
        field, passes = self._convolution(1)
        read = self._density_kernel(field, np.ones((1, 1)))

        def flow(is_lead: bool) -> list[Pass]:
            def turn(workspace: KernelWorkspace) -> BoundKernel:
                return bind(_turn_phase, _PhaseJob(workspace, field, kicks, is_lead))

            return [
                SlabPass(space, work, read, finds="values", leaves="nothing"),
                *passes,
                SlabPass(space, work, turn, finds="values", leaves="values"),
            ]

        return Fused(lead=flow(is_lead=True), rest=flow(is_lead=False))

    # In NumPy

    def _convolve(self, rho: Callable[[slice], RealArray]) -> None:
        """Find Φ for the density `rho(planes)`."""
        space = self.space
        field, passes = self._convolution(1)

        def lay_out(slabs: slice, planes: slice) -> None:
            write = TileWriter(space, field.dtype)
            write(rho(planes).ravel(), field[0, slabs.start * space.slab_points :], np.empty(0))

        space.map_slabs(lay_out)
        for each in passes:
            each()

    def _phi(self, planes: slice) -> RealArray:
        return self.space.from_tiles(self._convolution(1).field, planes)

    def see(self, psi: ComplexArray) -> None:
        self._convolve(lambda planes: density(self.space.on_own_planes(psi, planes)).sum(axis=0))
        if self._kernel.has_one_sign:
            field = self._convolution(1).field
            own = max(field.max(initial=0), -field.min(initial=0))
            self._max_phi = max(self.space.ranks.everyone(float(own)))

    def force(self, block: PointBlock) -> ComplexArray:
        return self._phi(block.planes) * block.psi

    def energy(self, block: PointBlock) -> float:
        return -0.5 * float((self._phi(block.planes) * block.rho).sum())

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        """The change of Φ adds ψ·K∗(2 Re ψ̄δψ) to F.

        That is at most 2ρ·max|K| times δψ. By Schur's test, a kernel of one sign also keeps it
        within 2·max|Φ| times δψ, which is far less where K is singular at k = 0.
        """
        pairing = np.minimum(self._max_factor * block.rho.sum(axis=0), self._max_phi)
        return Linearisation(f=self._phi(block.planes), nonlocal_pairing=pairing)

    def subtract_derivative(
        self, psi: ComplexArray, direction: ComplexArray, out: ComplexArray
    ) -> None:
        own = self.space.on_own_planes

        def change_of_rho(planes: slice) -> RealArray:
            return 2 * (own(psi, planes).conj() * own(direction, planes)).real.sum(axis=0)

        def subtract(slabs: slice, planes: slice) -> None:
            own(out, planes)[...] -= self._phi(planes) * own(psi, planes)

        self._convolve(change_of_rho)
        self.space.map_slabs(subtract)
