"""What decides the segments of a run under step control, and what it decides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

from ..aliases import Record
from ..equation.activity import Activity
from ..equation.state import ArrayState, SpectralState
from ..integrators.estimation import AdaptiveIntegrator, LocalError
from ..integrators.segment import Method

#: Stands for no bound on the time, in files that cannot hold an infinity.
NEVER = 1e300


class PlannedSegment(NamedTuple):
    """Equal steps of one method, from the last accepted state up to the time `stop`.

    Attributes:
        restarts: Whether the integrator starts afresh, and so forgets how F varied before.
        window: As for `Segment`.
        cells: Those of an adaptive grid. Otherwise there are none.
    """

    method: Method
    stop: float
    steps: int
    restarts: bool
    window: tuple[float, float] = (-NEVER, NEVER)
    cells: tuple[int, ...] = ()

    def record(self) -> tuple[object, ...]:
        """Return it as a row of plain values, for a checkpoint or a case file."""
        return *self.method, self.stop, self.steps, self.restarts, *self.window, *self.cells

    @classmethod
    def from_record(cls, row: Sequence[Any]) -> Self:
        """Undo `record`."""
        name, order, variant, stop, steps, restarts, earliest, latest, *cells = row
        method = Method(name, order, variant)
        return cls(method, stop, steps, restarts, (earliest, latest), tuple(cells))


class Planner(ABC):
    """Plans each segment, and accepts or rejects it. All ranks decide alike.

    The defaults are those of a planner that estimates no errors, and so accepts every step.
    """

    estimates_errors: ClassVar[bool] = False

    @property
    @abstractmethod
    def segments(self) -> Sequence[PlannedSegment]:
        """The segments of a pass towards a `tol`."""

    @abstractmethod
    def first_segment(self, initial: ArrayState) -> PlannedSegment:
        """Return the segment that would come first, while the run has nowhere to go yet."""

    @abstractmethod
    def regridded(self, accepted: ArrayState, target: float) -> ArrayState:
        """Return the accepted state on the grid of the next segment. `plan` follows at once."""

    @abstractmethod
    def plan(self, accepted: ArrayState, target: float, is_running: bool) -> PlannedSegment:
        """Return the next segment towards the target. An integrator may be running already."""

    def begin(self, accepted: ArrayState, integrator: AdaptiveIntegrator) -> None:  # noqa: B027
        """Learn that this integrator is about to take the segment."""

    def accepts(
        self,
        old: ArrayState,
        new: ArrayState,
        segment: PlannedSegment,
        error: LocalError,
        activity: Activity,
    ) -> bool:
        """Say whether a segment stands. Raise BlowUpError if the solution has collapsed.

        `error` is that of its last step, and `activity` is what its `EventIndicator` has seen.
        """
        return True

    def note_failure(self, error: Exception) -> None:
        """Learn that the segment did not stay finite. Raise the error if no other would."""
        raise error

    def note_new_field(self) -> None:  # noqa: B027
        """Learn that V or S has been replaced."""

    def warnings(self, accepted: ArrayState) -> dict[str, str]:
        """Return the warnings for a run that ends at this state, by kind."""
        return {}

    @property
    def dropped_h1(self) -> float:
        """The H¹ norm of any oscillation that the methods have dropped."""
        return 0.0

    def velocity_warning(self, state: SpectralState) -> str:
        """Return why ψ_t is far less accurate than ψ, or nothing if it is not."""
        return ""

    def record(self) -> Record:
        """Return what it has learned, as a checkpoint stores it."""
        return {}
