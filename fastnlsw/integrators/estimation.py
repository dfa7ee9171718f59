"""The optional second protocol: what step control needs in order to use an integrator."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

from ..aliases import ComplexArray, RealArray
from ..equation.equation import Equation
from ..equation.passes import integral_of, slab_sums
from ..equation.state import SpectralState
from ..equation.statistics import FieldStatistics
from .branches import slow_frequency
from .memory import MemoryModel
from .options import SolverOptions
from .protocol import Integrator
from .segment import Method, Segment


class SolutionScales(NamedTuple):
    """A state from which a method is to go on for this `duration`, within a relative `tolerance`.

    `eps2` is zero only if no step that may be taken has a fast branch.
    """

    state: SpectralState
    statistics: FieldStatistics
    duration: float
    tolerance: float
    eps2: float

    @property
    def frequency(self) -> float:
        """How fast the slow motion changes, apart from the rotation of its mean phase."""
        return slow_frequency(self.statistics.bandwidth, self.eps2) + 1 / self.duration


class MethodCost(NamedTuple):
    """A method's evaluations of F: in a step, one after another in a step, and in its start."""

    step: int
    sequential: int
    start: int


class MethodProposal(NamedTuple):
    """How an integrator would go on from a state.

    Attributes:
        min_steps: The fewest steps whose error it can estimate.
        first_step: A step that is likely to meet the tolerance.
        max_stable_step: A step that may not be exceeded, whatever the estimate of the error says.
        max_phase: The radians per step by which anything that a step must not miss may turn.
        dropped_l2: The relative L² size of an oscillation that it drops, which no step mends.
        dropped_h1: The H¹ size of that oscillation.
    """

    method: Method
    min_steps: int
    first_step: float
    max_stable_step: float
    max_phase: float
    dropped_l2: float = 0.0
    dropped_h1: float = 0.0


class LocalError(NamedTuple):
    """Estimates of L² errors.

    Attributes:
        per_step: The error that each step adds, which a shorter step mends.
        offset: An error that is there from the first step on and does not grow. So does this.
        variant: The error that each step adds and that only a `refined` method mends.
    """

    per_step: float
    offset: float = 0.0
    variant: float = 0.0


class AdaptiveIntegrator(Integrator):
    """An integrator that estimates its local error, and can change its step."""

    #: The steps from `begin_error_estimate` to `local_error`.
    estimate_steps: ClassVar[int]

    def __init__(
        self, equation: Equation, options: SolverOptions, segment: Segment, step: int
    ) -> None:
        super().__init__(equation, options, segment, step)
        #: Where the steps add up |ψ|²(f − V) for step control, as `StepSums` takes it.
        self._potential_energy: RealArray | None = None
        if options.is_adaptive and not options.prescribed:
            self._potential_energy = slab_sums(equation)

    @classmethod
    @abstractmethod
    def propose(cls, scales: SolutionScales) -> list[MethodProposal]:
        """Return its best way to go on, and then those that need less memory."""

    @classmethod
    @abstractmethod
    def usual_method(cls, model: MemoryModel) -> Method | None:
        """Return what it usually proposes for such a problem, before the data is known."""

    @classmethod
    @abstractmethod
    def cost(cls, method: Method) -> MethodCost:
        """Return the cost of a method that it has proposed."""

    @abstractmethod
    def begin_error_estimate(self) -> ComplexArray:
        """Return what `local_error` needs to know of the present step, as [row, mode]."""

    @abstractmethod
    def local_error(self, reference: ComplexArray, run_steps: float) -> LocalError:
        """Return the error in a run of about this many steps, from the rows of an earlier step."""

    @abstractmethod
    def with_step(self, segment: Segment) -> Self:
        """Return the same solution with another dt, which takes over this one's arrays."""

    @classmethod
    def refined(cls, method: Method, keep_oscillation: bool = False) -> Method | None:
        """Return the next variant with less of the error that no step mends, if there is one.

        A method that drops an oscillation has one only if that is to be kept.
        """
        return None

    def potential_energy_sum(self, clear: bool) -> float:
        """Return the sum of ∫|ψ|²(f − V) over the evaluations of F since it was last cleared."""
        if self._potential_energy is None:
            return 0.0
        total = integral_of(self.equation, self._potential_energy)
        if clear:
            self._potential_energy[...] = 0
        return total
