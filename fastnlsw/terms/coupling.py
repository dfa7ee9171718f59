"""A linear coupling of the components, which adds −Cψ to F and ψ̄·Cψ to the energy density."""

from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import ComplexArray
from ..domain.grid import Grid
from ..engine.layout import WorkArray
from ..engine.space import Space
from ..model.fields import COUPLING, Sampler, Varying
from ..model.matrix import HermitianMatrix, as_hermitian
from ..model.problem import Problem, term_arguments
from . import matrix_kernels
from .fused import Collocation, Fused, KickClock
from .points import PointBlock
from .term import Cost, Linearisation, Term, register
from .tiled_field import TiledField


def _matrix_of(problem: Problem) -> HermitianMatrix:
    return cast(HermitianMatrix, term_arguments(problem)[Coupling.argument])


class _Entry(TiledField):
    """A field of the matrix. `peak` bounds its size on this rank, over all times so far."""

    role = COUPLING
    peak = 0.0

    def _note_ranges(self, ranges: list[tuple[float, float]], sampler: Sampler | None) -> None:
        """The ranges are those of the real and the imaginary parts together."""
        largest_part = max((max(-low, high) for low, high in ranges), default=0.0)
        is_complex = sampler is not None and sampler.is_complex
        self.peak = max(self.peak, largest_part * (2**0.5 if is_complex else 1))


@register
class Coupling(Term):
    """−Cψ for a Hermitian C. It moves mass between the components, and keeps their sum."""

    argument = "coupling"

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        self._matrix = _matrix_of(problem)
        self._entries = [_Entry(problem, space, each.sampler) for each in self._matrix.fields]
        self._eigenvalues = np.linalg.eigvalsh(self._matrix.constants)
        #: A bound on the norm of C, which the kernels read.
        self._bound = np.zeros(1)
        self._note_bound()

    @classmethod
    def checked(cls, problem: Problem, given: object) -> HermitianMatrix:
        return as_hermitian(given, problem.grid, problem.components, problem.t0)

    @classmethod
    def mirrored(cls, argument: object) -> HermitianMatrix:
        return cast(HermitianMatrix, argument).mirrored()

    @classmethod
    def memory(cls, problem: Problem, grid: Grid, dtype: DTypeLike) -> int:
        return len(_matrix_of(problem).fields) * grid.size * np.dtype(dtype).itemsize

    @classmethod
    def fields(cls, problem: Problem) -> list[Sampler]:
        return [each.sampler for each in _matrix_of(problem).fields]

    @property
    def cost(self) -> Cost:
        return Cost(force=0.0, kick=1.0 if self._entries else 0.0)

    @property
    def exchanges_mass(self) -> bool:
        constants = self._matrix.constants
        has_constant = np.any(constants != np.diag(constants.diagonal()))
        return bool(has_constant) or any(each.row != each.column for each in self._matrix.fields)

    @property
    def conserves_mass(self) -> bool:
        return True

    @property
    def is_cubic(self) -> bool:
        return True

    @property
    def is_time_dependent(self) -> bool:
        return any(entry.is_time_dependent for entry in self._entries)

    def varying(self, peak_density: float) -> list[Varying]:
        return [each for each in self.fields(self.problem) if each.is_time_dependent]

    @property
    def _field_bound(self) -> float:
        """Gershgorin's bound on the part of C that is fields."""
        sums = np.zeros(self.problem.components)
        for place, entry in zip(self._matrix.fields, self._entries, strict=True):
            sums[[place.row, place.column]] += entry.peak
        return float(sums.max())

    @property
    def eigenvalue_range(self) -> tuple[float, float]:
        spread = self._field_bound
        return float(self._eigenvalues[0]) - spread, float(self._eigenvalues[-1]) + spread

    def _note_bound(self) -> None:
        own = max(map(abs, self.eigenvalue_range))
        self._bound[0] = max(self.space.ranks.everyone(own))

    def sample_at(self, t: float) -> None:
        if self.is_time_dependent:
            for entry in self._entries:
                entry.sample_at(t)
            self._note_bound()

    # In the compiled passes

    @property
    def _compiled_matrix(self) -> matrix_kernels.Matrix:
        fields = [
            (place.row, place.column, entry.array)
            for place, entry in zip(self._matrix.fields, self._entries, strict=True)
        ]
        return matrix_kernels.matrix_of(self._matrix.constants, fields, self.space)

    def fused_force(self, collocation: Collocation | None) -> Fused:
        """C is linear, and so acts on each coefficient of ψ alike."""
        rows = self.problem.components * (len(collocation.to_nodes) if collocation else 1)
        keep, subtract = matrix_kernels.force_kernels(self._compiled_matrix, self.space, rows)
        return Fused(before_map=[keep], after_map=[subtract])

    def fused_kick(self, work: WorkArray, kicks: KickClock, order: int, keeps_rho: bool) -> Fused:
        if self._entries:
            flows = matrix_kernels.series_flows(
                self._compiled_matrix, self._bound, self.space, kicks
            )
        else:
            flows = matrix_kernels.exact_flows(self._matrix.constants, self.space, kicks)
        return Fused(before_map=flows[:1], after_map=flows[1:], is_uniform=not self._entries)

    # In NumPy

    def force(self, block: PointBlock) -> ComplexArray:
        psi = block.psi
        force = -np.tensordot(self._matrix.constants, psi, 1)
        for (row, column, _), entry in zip(self._matrix.fields, self._entries, strict=True):
            (values,) = entry.values(block.planes)
            force[row] -= values * psi[column]
            if row != column:
                force[column] -= values.conj() * psi[row]
        return force

    def energy(self, block: PointBlock) -> float:
        return -self.expectation(block)

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        return Linearisation(remainder_bound=float(self._bound[0]))

    def derivative(self, block: PointBlock, direction: ComplexArray) -> ComplexArray:
        return self.force(block._replace(psi=direction))
