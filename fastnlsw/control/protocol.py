"""What a simulation asks of whoever decides its steps. The defaults are those of a fixed step."""

from abc import ABC, abstractmethod

from ..aliases import ComplexArray, Record
from ..engine.layout import WorkArray
from ..equation.equation import Equation
from ..equation.state import ArrayState, SpectralState
from ..errors import BlowUpError
from ..integrators.saved import SavedState
from ..integrators.segment import Method, Segment
from ..model.fields import Sampler
from ..terms.field_term import FieldTerm


class StepController(ABC):
    """A solution on its way through segments of equal steps. With MPI, every rank makes every call.

    Attributes:
        step: The number of steps since t0, with any that were rejected.
        segment: The steps that it is taking.
        segments_ended: How many segments have ended, and `rejections` how many of them were
            rejected. A rejection takes the run back to an earlier time.
        failure: The error that has destroyed the state, if one has.
    """

    step: int
    segment: Segment
    segments_ended = 0
    rejections = 0
    failure: BlowUpError | None = None

    @property
    @abstractmethod
    def equation(self) -> Equation:
        """The equation on the grid that is in use."""

    @property
    @abstractmethod
    def method(self) -> Method:
        """The method that runs."""

    @property
    @abstractmethod
    def initial_mass_scale(self) -> float:
        """The size of the mass at the start, against which what an absorber leaves is measured."""

    @abstractmethod
    def advance(self, steps: int) -> None:
        """Take this many steps, or fewer if a segment ends. Raise if the solution blows up."""

    @abstractmethod
    def dense_output(self, fraction: float) -> SpectralState:
        """Return the solution this fraction of a step on."""

    @abstractmethod
    def replace_field(self, term: FieldTerm, sampler: Sampler | None) -> None:
        """Give V or S another field at the present time."""

    @abstractmethod
    def restart(self) -> ArrayState | None:
        """Forget how F has varied. Return a state if that takes a new controller, started there."""

    @abstractmethod
    def check_accuracy(self, state: SpectralState) -> None:
        """Warn of whatever limits the accuracy, given the present state."""

    @abstractmethod
    def finish(self) -> WorkArray | None:
        """Free what only stepping needs, and return a work array as `Integrator.finish` does."""

    @abstractmethod
    def save(self) -> SavedState:
        """Return all that it needs to go on bit for bit."""

    @property
    def info(self) -> Record:
        """What a user should see of it beside the method."""
        return {}

    @property
    def is_accepted(self) -> bool:
        """Whether the run will never go back before the present state."""
        return True

    @property
    def is_atomic(self) -> bool:
        """Whether `advance` is a single compiled call, which Ctrl-C cannot interrupt."""
        return False

    @property
    def measured_state(self) -> SpectralState | None:
        """The present state, if its integrals are known already, so that checking it is free."""
        return None

    def velocity_warning(self, state: SpectralState) -> str:
        """Return what to tell whoever reads a state's ψ_t, if that is far less accurate than ψ."""
        return ""

    def locate(self, t: float) -> tuple[float, bool]:
        """Return the last step at or before t, and whether t is past it by more than rounding.

        The step is infinite while it has not been decided.
        """
        return self.segment.locate(t)

    def aim(self, t: float) -> None:  # noqa: B027
        """Learn the time to land on. Equal steps cannot."""

    def aim_past(self, step: int) -> float:
        """Prepare for an accepted state at or after a step. Return how many steps to ask for."""
        return step - self.step

    def check_stability(self, state: SpectralState) -> bool:
        """Warn of any sign of an instability in the present state. Say whether there is none."""
        return True

    def psi_on_grid(self, out: ComplexArray | None) -> ComplexArray | None:
        """Do as `Integrator.psi_on_grid` does."""
        return None
