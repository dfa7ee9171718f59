"""What a term of F must do. Three methods are needed, and the rest have defaults."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import ComplexArray, RealArray
from ..domain.grid import Grid
from ..engine.layout import WorkArray
from ..engine.space import Space
from ..model.fields import Sampler, Varying
from ..model.problem import TERM_TYPES, Problem
from ..support import checks
from .fused import Collocation, Fused, KickClock
from .points import PointBlock
from .runge_kutta import runge_kutta_step

#: The increment of a central difference, relative to ψ. It is near the cube root of the rounding.
_CENTRAL_INCREMENT = 2.0**-17


class Linearisation(NamedTuple):
    """How a part of F answers to a change of ψ, at each point of a block.

    That part is written as (f − V + iγ)ψ + X, with a remainder X of any form. Each entry is a
    number, or an array that broadcasts to [component, plane, ...].
    """

    f: RealArray | float = 0.0
    #: ρⱼ·∂fₖ/∂ρⱼ, as [k, j, plane, ...].
    slopes: RealArray | float = 0.0
    potential: RealArray | float = 0.0
    #: The decay rate γ, and a bound on the part of the Jacobian that comes from its change with ρ.
    decay: RealArray | float = 0.0
    decay_bound: RealArray | float = 0.0
    #: A bound on |∂X/∂ψ| + |∂X/∂ψ̄|.
    remainder_bound: RealArray | float = 0.0
    #: A bound on |∂F/∂ψ̄| from the change of f with ρ at other points. That on ∂F/∂ψ is the same.
    nonlocal_pairing: RealArray | float = 0.0


class Cost(NamedTuple):
    """What a term adds to the time of F, and to that of a kick at ε = 0, in evaluations of F."""

    force: float
    kick: float


class Term(ABC):
    """A term of F, on the points of a space. It is pointwise unless it is a `NonlocalTerm`.

    Its methods take ψ a block of planes at a time, and may be called from several threads at once.
    """

    #: The keyword of `Problem`, `standing_wave` and a case file's [equation] that gives the term.
    argument: ClassVar[str]
    #: Whether it has the form (f − V + iγ)ψ, with no remainder.
    is_multiplier: ClassVar[bool] = False
    #: Whether it can be evaluated on more points than there are modes, as dealiasing does.
    takes_finer_points: ClassVar[bool] = True
    #: Whether it knows only the problem's own grid, and so an adaptive grid must keep all cells.
    needs_finest_grid: ClassVar[bool] = False
    #: The axes at whose ends ψ must be small, whatever their walls are.
    confined_axes: ClassVar[tuple[int, ...]] = ()

    def __init__(self, problem: Problem, space: Space) -> None:
        if not self.takes_finer_points and space.fine != space.grid:
            raise ValueError(
                f"dealias cannot be used with {self.argument}, which acts on the grid's own "
                "points: use more cells"
            )
        self.problem = problem
        self.space = space

    @abstractmethod
    def force(self, block: PointBlock) -> ComplexArray:
        """Return its part of F, in the shape of ψ."""

    @abstractmethod
    def energy(self, block: PointBlock) -> float:
        """Return the sum over the block of its energy density e, whose ∂e/∂ψ̄ is −force.

        That is NaN if it has no energy.
        """

    @abstractmethod
    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        """Return its Jacobian, or a bound on it. A difference takes this fraction of ρ."""

    @classmethod
    def checked(cls, problem: Problem, given: object) -> object:
        """Check the user's argument. By default it is a real number. None leaves the term out."""
        return checks.real(cls.argument, given)

    @classmethod
    def mirrored(cls, argument: object) -> object:
        """Return the checked argument of the term that the complex conjugate of ψ(−t) obeys."""
        raise ValueError(f"{cls.argument} cannot be run backward in time")

    @classmethod
    def fields(cls, problem: Problem) -> list[Sampler]:
        """Return any fields in its argument that act as V does. An adaptive grid resolves them."""
        return []

    @classmethod
    def memory(cls, problem: Problem, grid: Grid, dtype: DTypeLike) -> int:
        """Return the bytes that it takes on this grid, over all ranks."""
        return 0

    @property
    def is_present(self) -> bool:
        """Whether the equation has this term at present."""
        return True

    @property
    def is_time_dependent(self) -> bool:
        """Whether it is a function of t. If so, `sample_at` must bring it to a time."""
        return False

    @property
    def conserves_mass(self) -> bool:
        """Whether it is known to keep the mass: that of each component, unless it exchanges it."""
        return False

    @property
    def exchanges_mass(self) -> bool:
        """Whether it moves mass between the components, and so ties their frequencies together."""
        return False

    @property
    def has_energy(self) -> bool:
        """False if it is known to have none, whatever ψ is."""
        return True

    @property
    def cost(self) -> Cost:
        """Its expected time. By default that is for its passes in NumPy."""
        return Cost(force=4.0, kick=30.0)

    @property
    def is_dissipative(self) -> bool:
        """Whether it has a decay rate γ. Only what f, V and the absorber take is added up."""
        return False

    @property
    def is_cubic(self) -> bool:
        """Whether it is known to be a polynomial in ψ and ψ̄ of degree 3 or less."""
        return False

    @property
    def eigenvalue_range(self) -> tuple[float, float]:
        """If it is −Aψ for a Hermitian A: bounds on the eigenvalues of A, on this rank."""
        return 0.0, 0.0

    def sample_at(self, t: float) -> None:  # noqa: B027
        """Bring the term to time t."""

    def varying(self, peak_density: float) -> list[Varying]:
        """Return what step control can scan of its changes in time, for a ψ with this peak."""
        return []

    def raise_pending(self) -> None:  # noqa: B027
        """Raise what a user's function has raised within a pass."""

    def fused_force(self, collocation: Collocation | None) -> Fused | None:
        """Return its part in the compiled pass from ψ to F. With None, `force` is used instead."""
        return None

    def fused_kick(
        self, work: WorkArray, kicks: KickClock, order: int, keeps_rho: bool
    ) -> Fused | None:
        """Return its part in the compiled kicks on a work array. With None, `flow` is used.

        `keeps_rho` says whether the compiled map keeps the total density.
        """
        return None

    def expectation(self, block: PointBlock) -> float:
        """Return the sum of Re(ψ̄·force) over the block."""
        return float((block.psi.conj() * self.force(block)).real.sum())

    def derivative(self, block: PointBlock, direction: ComplexArray) -> ComplexArray:
        """Return the change of the force along a change of ψ, by a central difference."""
        size = float(np.abs(direction).max())
        if not size:
            return np.zeros_like(direction)
        h = _CENTRAL_INCREMENT * (float(np.abs(block.psi).max()) or size) / size
        ahead = self.force(block.with_psi(block.psi + h * direction))
        behind = self.force(block.with_psi(block.psi - h * direction))
        return (ahead - behind) / (2 * h)

    def flow(self, block: PointBlock, duration: float, order: int) -> ComplexArray:
        """Return the solution of iψ_t + force = 0 after this time, to a splitting's order."""

        def rate(psi: ComplexArray) -> ComplexArray:
            return 1j * self.force(block.with_psi(psi))

        return runge_kutta_step(rate, block.psi, duration, order)


class NonlocalTerm(Term):
    """A term whose force at a point depends on ψ at others. It must be fused into the passes.

    Its methods for a block hold for the last ψ that it has seen, until a pass runs. Whole fields
    are [component, plane, ...] on this rank's planes, and every rank must make each call.
    """

    @abstractmethod
    def see(self, psi: ComplexArray) -> None:
        """Take in the whole of ψ."""

    def subtract_derivative(
        self, psi: ComplexArray, direction: ComplexArray, out: ComplexArray
    ) -> None:
        """Take from `out` the change of its force along a change of ψ, for a standing wave.

        That leaves out the part which the f of its linearisation gives.
        """
        raise ValueError(f"a standing wave takes no {self.argument}")


TermClass = TypeVar("TermClass", bound=type[Term])


def register(term_type: TermClass) -> TermClass:
    """Let problems, standing waves and case files take a term, under its `argument`."""
    TERM_TYPES[term_type.argument] = term_type
    return term_type
