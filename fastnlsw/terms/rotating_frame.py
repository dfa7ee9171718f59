"""A frame that rotates at the rate Ω about the z axis. It adds ΩL_zψ = −iΩ(x∂_y − y∂_x)ψ to F.

That is the sum of two parts, −Ω·y·kₓ and +Ω·x·k_y, each diagonal in the Fourier modes along one
axis. The flow of each is a shear, which a splitting takes as a flow of its own.
"""

import functools
import math
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import ComplexArray, RealArray
from ..compiled.elementary import expm1_i
from ..compiled.threads import BoundKernel
from ..compiled.views import lanes_of, numbers
from ..domain.grid import Grid
from ..engine.fourier_lines import FourierLinePass, FourierLines
from ..engine.layout import WorkArray
from ..engine.loop import KernelWorkspace, Pass, bind
from ..engine.space import Space
from ..engine.values import adding_from, copying_to
from ..model.problem import Problem, term_arguments
from ..support import checks
from .fused import Collocation, Fused, KickClock, part_of_kick
from .points import PointBlock
from .term import Cost, Linearisation, NonlocalTerm, register


class _Job(NamedTuple):
    """A part's symbol is a factor per row times a vector per tile. Only a shear has `kicks`."""

    workspace: KernelWorkspace
    row_factors: RealArray
    across: RealArray
    kicks: KickClock
    is_lead: int


def _apply_part(job: _Job, worker: int, source: int, target: int, offset: int) -> None:
    tiles = job.workspace.tiles
    permutation = job.workspace.permutation
    count = len(permutation.exit)
    across = numbers(job.across, 0)[offset // (count * lanes_of(tiles))]
    is_shear = len(job.kicks.lengths) > 0
    b = part_of_kick(job.kicks, job.is_lead) if is_shear else 1.0
    for c in range(tiles.shape[2]):
        given = numbers(tiles[worker, source, c], 0)
        result = numbers(tiles[worker, target, c], 0)
        for p in range(count):
            mode = permutation.scale[p] * given[permutation.exit[p]]
            symbol = (b * job.row_factors[p]) * across
            if is_shear:
                result[permutation.entry[p]] = mode + expm1_i(symbol) * mode
            else:
                result[permutation.entry[p]] = symbol * mode


_NO_KICKS = KickClock(np.zeros(0), np.zeros(0), np.zeros(1, np.int64))


class _Parts(NamedTuple):
    """Two open work arrays, and the passes that take each from ψ to one part of the force."""

    arrays: list[WorkArray]
    passes: list[Pass]


@register
class RotatingFrame(NonlocalTerm):
    """ΩL_zψ. Its energy is −Ω∫ψ̄L_zψ."""

    argument = "rotation"
    takes_finer_points = False
    confined_axes = (0, 1)

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        self.rate = cast(float, term_arguments(problem)[self.argument])
        self._lines = [FourierLines(space, axis) for axis in range(2)]
        # |ΩL_z| is at most |Ω|·(|y|·|kₓ| + |x|·|k_y|).
        x_reach, y_reach = (max(abs(a), abs(b)) for a, b in space.grid.bounds[:2])
        x_spacing, y_spacing = space.grid.spacing[:2]
        self._bound = abs(self.rate) * math.pi * (y_reach / x_spacing + x_reach / y_spacing)

    @classmethod
    def checked(cls, problem: Problem, given: object) -> float | None:
        rate = checks.real("rotation", given)
        if rate and problem.grid.ndim == 1:
            raise ValueError("rotation turns the plane of x and y, and so needs a 2D or 3D grid")
        if rate and problem.eps:
            raise ValueError(
                "rotation needs eps = 0. Otherwise the rotating frame would change psi_tt too: "
                "solve in the resting frame, with a potential that depends on t"
            )
        return rate or None

    @classmethod
    def mirrored(cls, argument: object) -> float:
        return -cast(float, argument)

    @classmethod
    def memory(cls, problem: Problem, grid: Grid, dtype: DTypeLike) -> int:
        return problem.components * grid.size * np.dtype(dtype).itemsize

    @property
    def cost(self) -> Cost:
        return Cost(force=1.0, kick=3.0)

    @property
    def conserves_mass(self) -> bool:
        return True

    @property
    def is_cubic(self) -> bool:
        return True

    @property
    def eigenvalue_range(self) -> tuple[float, float]:
        return -self._bound, self._bound

    def _pass(
        self, axis: int, work: WorkArray, kicks: KickClock = _NO_KICKS, is_lead: bool = False
    ) -> Pass:
        lines = self._lines[axis]
        row_factors = (self.rate if axis else -self.rate) * lines.wavenumbers
        across = lines.across.astype(np.finfo(self.space.dtype).dtype)

        def kernel(workspace: KernelWorkspace) -> BoundKernel:
            return bind(_apply_part, _Job(workspace, row_factors, across, kicks, is_lead))

        return FourierLinePass(lines, work, kernel)

    @functools.cached_property
    def _parts(self) -> _Parts:
        arrays = [self.space.work_array(self.problem.components) for _ in self._lines]
        return _Parts(arrays, [self._pass(axis, work) for axis, work in enumerate(arrays)])

    # In the compiled passes

    def fused_force(self, collocation: Collocation | None) -> Fused:
        arrays, passes = self._parts
        return Fused(
            readers=[copying_to(self.space, work) for work in arrays],
            passes=passes,
            after_map=[adding_from(self.space, work) for work in arrays],
        )

    def fused_kick(self, work: WorkArray, kicks: KickClock, order: int, keeps_rho: bool) -> Fused:
        return Fused(
            lead=[self._pass(axis, work, kicks, is_lead=True) for axis in (0, 1)],
            rest=[self._pass(axis, work, kicks, is_lead=False) for axis in (1, 0)],
        )

    # In NumPy

    def see(self, psi: ComplexArray) -> None:
        for work, apply_part in zip(*self._parts, strict=True):
            self.space.values(work, writeable=True)[...] = psi
            apply_part()

    def _seen_force(self, planes: slice) -> ComplexArray:
        space = self.space
        first, second = (space.on_own_planes(space.values(w), planes) for w in self._parts.arrays)
        return first + second

    def force(self, block: PointBlock) -> ComplexArray:
        return self._seen_force(block.planes)

    def energy(self, block: PointBlock) -> float:
        return -self.expectation(block)

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        return Linearisation(remainder_bound=self._bound)

    def subtract_derivative(
        self, psi: ComplexArray, direction: ComplexArray, out: ComplexArray
    ) -> None:
        self.see(direction)
        for work in self._parts.arrays:
            out -= self.space.values(work)
