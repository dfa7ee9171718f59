"""What a controlled run is made of: legs of equal steps, and the anchors between them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..aliases import MethodName, Record
from ..equation.state import ArrayState as Anchor
from ..integrators.estimation import LocalError as Errors
from ..integrators.segment import Method


class Leg(NamedTuple):
    """Equal steps of one method up to the time `stop`, with V and S sampled from `low` to `high`.

    A `fresh` leg forgets how F varied before it.
    """

    name: MethodName
    order: int
    variant: int
    stop: float
    steps: int
    fresh: bool
    low: float
    high: float

    @property
    def method(self) -> Method:
        """Its method."""
        return Method(self.name, self.order, self.variant)


class Pilot(Protocol):
    """Decides the legs of a course. All ranks decide alike."""

    #: Whether it judges the legs. If not, each step is final, and a blow-up is the end.
    checks: bool

    @property
    def stride(self) -> int:
        """The steps between two calls of `watch`."""

    @property
    def script(self) -> Sequence[Leg]:
        """The legs of a pass towards a `tol`."""

    @property
    def lost(self) -> float:
        """The H¹ size of any oscillation that it has chosen not to keep."""

    def first_leg(self, anchor: Anchor) -> Leg:
        """Return the leg that would come first, while the run has nowhere to go yet."""

    def plan(self, anchor: Anchor, target: float, running: bool) -> Leg:
        """Return the next leg towards the target. An integrator may be `running` at the anchor."""

    def watch(self, potential_energy: float) -> bool:
        """Note a stride with this sum of ∫|ψ|²(f − V). Say if the leg should end at once."""

    def judge(self, old: Anchor, new: Anchor, leg: Leg, errors: Errors) -> bool:
        """Say whether a leg was good enough. Raise BlowUpError if the solution has collapsed."""

    def failed(self, anchor: Anchor, leg: Leg, error: Exception) -> None:
        """Learn that a leg did not stay finite. Raise if no other leg would."""

    def changed(self) -> None:
        """Learn that V or S has been replaced."""

    def doubts(self, anchor: Anchor) -> dict[str, str]:
        """Return the warnings that the run has earned, by kind."""

    def record(self, potential_energy: float) -> Record:
        """Return what it has learned, in a stride with this sum so far."""
