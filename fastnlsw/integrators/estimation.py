"""The optional second protocol: what step control needs in order to use an integrator."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

from ..equation.activity import EventIndicator
from ..equation.equation import Equation
from ..equation.state import ArrayState, SpectralState
from ..equation.statistics import FieldStatistics
from .branches import slow_frequency
from .cost import MethodCost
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
    options: SolverOptions
    duration: float
    tolerance: float
    eps2: float

    @property
    def frequency(self) -> float:
        """How fast the slow motion changes, apart from the rotation of its mean phase."""
        return slow_frequency(self.statistics.bandwidth, self.eps2) + 1 / self.duration


class MethodProposal(NamedTuple):
    """How an integrator would go on from a state.

    Attributes:
        min_steps: The fewest steps whose error it can estimate.
        first_step: A step that is likely to meet the tolerance.
        max_stable_step: A step that may not be exceeded, whatever the estimate of the error says.
        max_phase: The greatest step, in units of the time scale of a pulse in V or S.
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
        fast: The error that each step adds to the fast branch, if that adds up. It counts 1/ε²
            times in ψ_t.
        wavenumber: ‖∇e‖/‖e‖ for the error e of a step, if that may lie in waves which the step
            does not resolve.
    """

    per_step: float
    offset: float = 0.0
    variant: float = 0.0
    fast: float = 0.0
    wavenumber: float = 0.0


class AdaptiveIntegrator(Integrator):
    """An integrator that estimates its local error, and can change its step.

    Attributes:
        indicator: What watches its steps, if their errors are estimated. Once it `is_alarmed`,
            `advance` returns after the present step.
    """

    #: `prepare_error_estimate` comes before each of this many last steps of a segment.
    estimate_steps: ClassVar[int]

    def __init__(
        self, equation: Equation, options: SolverOptions, segment: Segment, step: int
    ) -> None:
        super().__init__(equation, options, segment, step)
        self.indicator: EventIndicator | None = None
        if options.is_adaptive and not options.prescribed:
            self.indicator = EventIndicator(equation.space, equation.tail_monitor)

    @classmethod
    @abstractmethod
    def propose(cls, scales: SolutionScales) -> list[MethodProposal]:
        """Return its best way to go on, and then those that need less memory.

        They must have any name and order that the options ask for.
        """

    @classmethod
    @abstractmethod
    def usual_method(cls, model: MemoryModel) -> Method | None:
        """Return what it usually proposes for such a problem, before the data is known."""

    @classmethod
    @abstractmethod
    def cost(cls, method: Method, equation: Equation) -> MethodCost:
        """Return the expected times of a method that it has proposed."""

    @abstractmethod
    def prepare_error_estimate(self) -> None:
        """Keep what `end_segment` needs to know of the present state. One step follows at once."""

    @abstractmethod
    def end_segment(self, run_steps: float) -> tuple[ArrayState, LocalError]:
        """Return a copy of the state, and its last step's error in a run of this many steps."""

    @abstractmethod
    def change_step(self, segment: Segment) -> None:
        """Go on with another dt."""

    def start_again(self, segment: Segment, initial: ArrayState) -> bool:
        """Become what `start` would return for the same method, and say whether that was done.

        That saves binding the kernels anew after a rejection. The state must be left as it is.
        """
        return False

    @classmethod
    def refined(cls, method: Method, keep_oscillation: bool = False) -> Method | None:
        """Return the next variant with less of the error that no step mends, if there is one.

        A method that drops an oscillation has one only if that is to be kept.
        """
        return None

    @property
    def first_estimate(self) -> int:
        """The first step at which its present segment of equal steps can end with an estimate."""
        return self.segment.first_step + self.estimate_steps

    @property
    def is_alarmed(self) -> bool:
        """Whether the indicator asks for an estimate."""
        return self.indicator is not None and bool(self.indicator.stop[0])
