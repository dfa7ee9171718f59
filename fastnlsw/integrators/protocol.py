"""What an integrator must do. Nothing outside its own folder knows more of it than this.

It must start, advance, give dense output, and save and restore itself. The rest has defaults.
`estimation.py` has the further methods that let step control use it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..aliases import Array, ComplexArray, RealArray, Record
from ..engine.layout import WorkArray
from ..equation.equation import Equation
from ..equation.flux import FluxIntegral
from ..equation.integrals import Integrals
from ..equation.state import ArrayState, SpectralState
from ..model.fields import Sampler
from ..terms.field_term import FieldTerm
from ..terms.soft_clip import SoftClip
from .branches import effective_eps2
from .memory import MemoryEstimate, MemoryModel
from .options import SolverOptions
from .saved import SavedState
from .segment import Method, Segment


def _no_modes(mu2: RealArray) -> Array:
    return np.zeros(mu2.shape, bool)


class InstabilitySigns(NamedTuple):
    """The signs by which a run with a fixed step is known to have gone wrong.

    Attributes:
        advice: What the user should then do.
        max_drift: The relative drift of the mass that is still no sign.
        is_unresolved: Takes |μ|² to whether instabilities grow in that mode.
        max_unresolved: The fraction of ψ that may lie in those modes.
        alternative: A method that takes longer steps here, if there is one.
    """

    advice: str
    max_drift: float = 5e-2
    is_unresolved: Callable[[RealArray], Array] = _no_modes
    max_unresolved: float = np.inf
    alternative: str = ""


class Integrator(ABC):
    """A solution that advances by the steps of a segment. With MPI, every rank makes every call.

    Attributes:
        step: The number of steps since t0.
        eps2: ε², or zero if the steps have no fast branch.
        supplied_mass: The mass that a source has supplied, if the integrator adds that up.
    """

    orders: ClassVar[tuple[int, ...]]
    #: Whether it takes an absorber and a complex V or f, and keeps account of what they absorb.
    supports_losses: ClassVar[bool] = False

    def __init__(
        self, equation: Equation, options: SolverOptions, segment: Segment, step: int
    ) -> None:
        self.equation = equation
        self.options = options
        self.segment = segment
        self.step = step
        self.eps2 = effective_eps2(equation.problem.eps, segment.dt)
        self.supplied_mass: FluxIntegral | None = None

    @classmethod
    @abstractmethod
    def start(cls, options: SolverOptions, segment: Segment, initial: ArrayState) -> Self:
        """Return the integrator at a state, whose arrays it may take over."""

    @abstractmethod
    def advance(self, steps: int) -> bool:
        """Take steps while the solution stays finite, and say whether it did."""

    @abstractmethod
    def dense_output(self, fraction: float) -> SpectralState:
        """Return the solution this fraction of a step on. That must not change any later step."""

    @abstractmethod
    def save(self) -> SavedState:
        """Return the state. Its arrays are read before the next step, so they need no copy."""

    @classmethod
    @abstractmethod
    def restore(
        cls, equation: Equation, options: SolverOptions, segment: Segment, saved: SavedState
    ) -> Self:
        """Return the integrator that was saved, which goes on bit for bit."""

    def time(self, fraction: float = 0.0) -> float:
        """Return the time at which V and S are sampled, this fraction of a step on."""
        segment = self.segment
        return segment.clamp(segment.time(self.step) + fraction * segment.dt)

    @classmethod
    def memory(
        cls, method: Method, dt: float, model: MemoryModel, cautious: bool = False
    ) -> MemoryEstimate:
        """Return the least memory that it needs. A `cautious` estimate allows for any data."""
        return MemoryEstimate(
            state=model.solution + model.force_work,
            start=0,
            reading=model.solution + model.output_work,
            weights=0,
            checkpoint=model.solution,
        )

    @classmethod
    def absorber_cap(cls, method: Method, dt: float) -> SoftClip:
        """Return how such steps limit an absorber's rate, so as to stay stable."""
        return SoftClip()

    @classmethod
    def describe(cls, method: Method) -> Record:
        """Return a method's name and order, and whatever else a user should see of it."""
        return {"method": method.name, "order": method.order}

    @property
    def method(self) -> Method:
        """The method that runs. An integrator may hand over to another than was asked for."""
        return self.segment.method

    @property
    def is_atomic(self) -> bool:
        """Whether `advance` is a single compiled call, which Ctrl-C cannot interrupt."""
        return False

    @property
    def instability_signs(self) -> InstabilitySigns:
        """How to tell that the run has gone wrong."""
        return InstabilitySigns(advice=f"reduce dt from {self.segment.dt:g}")

    def measure_local_error(self) -> float:
        """Return the L² error of a step, or infinity if it cannot tell. That changes no step."""
        return math.inf

    def stable_step(self, eigenvalue_range: tuple[float, float], duration: float) -> float | None:
        """Return a dt that is stable this long for a V in this range, or None if its own dt is."""
        return None

    def warnings(self, integrals: Integrals) -> dict[str, str]:
        """Return its own warnings by kind, given the integrals now. That changes no step."""
        return {}

    def psi_on_grid(self, out: ComplexArray | None = None) -> ComplexArray | None:
        """Return a view of this rank's ψ, and copy it to `out`, if stepping yields it anyway.

        It is [component, plane, ...], and lasts until the next step. Otherwise return None.
        """
        return None

    def replace_field(self, term: FieldTerm, sampler: Sampler | None) -> None:
        """Give V or S another field, as the next sample of a smooth function of time."""
        self.equation.replace_field(term, sampler, self.time())

    def synchronise(self) -> None:  # noqa: B027
        """Finish the last step with the V and S that it began with, since they change suddenly."""

    def finish(self) -> WorkArray | None:
        """Free what only stepping needs. The state can still be read.

        Return a work array of the state's, if the last reading of all may overwrite each block of
        it with that block of ψ̂.
        """
        return None
