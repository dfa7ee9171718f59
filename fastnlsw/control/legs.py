"""What a controlled run is made of: legs of equal steps, and the anchors between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from ..aliases import ComplexArray, Method, RealArray, Record
from ..engine.layout import Block
from ..engine.sums import Sums, sum_modes
from ..integrators.protocol import Errors
from ..terms.equation import Equation


class Leg(NamedTuple):
    """Equal steps of one method up to the time `stop`, with V and S sampled from `low` to `high`.

    A `fresh` leg forgets how F varied before it.
    """

    method: Method
    order: int
    harmonics: int
    stop: float
    steps: int
    fresh: bool
    low: float
    high: float


@dataclass(frozen=True)
class Control:
    """What the user asks of step control: an `rtol`, or to follow a `script` of legs.

    With a `tol`, this is the first pass towards that error in ‖e‖ + ‖∇e‖, and it notes its legs.
    """

    rtol: float
    max_step: float
    breaks: tuple[float, ...]
    tol: float | None = None
    script: tuple[Leg, ...] = ()


@dataclass(frozen=True)
class Anchor:
    """ψ̂ and ψ̂_t at time t, as `InitialData` holds them. It is its own `Moment`."""

    t: float
    arrays: ComplexArray
    eps2: float
    sums: Sums
    absorbed: RealArray

    @classmethod
    def of(
        cls, equation: Equation, t: float, arrays: ComplexArray, eps2: float, absorbed: RealArray
    ) -> Self:
        """Return the anchor with these modes."""
        return cls(
            t, arrays, eps2, sum_modes(equation.space, lambda b: arrays[..., b.span]), absorbed
        )

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂."""
        return self.arrays[0, :, block.span]

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        """Return ψ̂ and ψ̂_t."""
        return self.arrays[0, :, block.span], self.arrays[1, :, block.span]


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

    def watch(self) -> bool:
        """Note that a stride has passed, and say whether the leg should end at once."""

    def judge(self, old: Anchor, new: Anchor, leg: Leg, errors: Errors) -> bool:
        """Say whether a leg was good enough. Raise BlowUpError if the solution has collapsed."""

    def failed(self, anchor: Anchor, leg: Leg, error: Exception) -> None:
        """Learn that a leg did not stay finite. Raise if no other leg would."""

    def changed(self) -> None:
        """Learn that V or S has been replaced."""

    def doubts(self, anchor: Anchor) -> dict[str, str]:
        """Return the warnings that the run has earned, by kind."""

    def record(self) -> Record:
        """Return what it has learned, as plain numbers."""
