"""What an integrator must do. Nothing outside its own folder knows more of it than this."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ..aliases import Array, ComplexArray, Method, RealArray, Record
from ..engine.layout import Block, WorkArray
from ..engine.sums import Sums
from ..model.fields import Sampler
from ..model.timeline import Timeline
from ..terms.equation import Equation
from ..terms.term import Term
from .branches import slow_frequency
from .budget import Budget, Need
from .initial import InitialData
from .survey import Survey

#: The least number of steps between two looks of the monitor.
LOOK_STEPS = 256


@dataclass(frozen=True)
class Request:
    """What the caller asks of an integrator: steps of dt, from step `first` at time `start`."""

    method: Method
    order: int
    dt: float
    #: The time that the run will cover, if that is known.
    duration: float = 0.0
    #: A bound on the relative error that the integrator's own choices may cause.
    goal: float = math.inf
    start: float = 0.0
    first: int = 0
    #: The harmonics to take. Zero leaves that to the integrator.
    harmonics: int = 0
    #: Whether the caller checks the errors, so that the integrator need not look for its own.
    is_checked: bool = False

    def time(self, step: int) -> float:
        """Return the time of a step."""
        return self.start + (step - self.first) * self.dt

    def locate(self, t: float) -> tuple[int, bool]:
        """Return the last step at or before t, and whether t is past it by more than rounding."""
        steps, between = Timeline(self.start, t, self.dt).locate(t)
        return self.first + steps, between

    def horizon(self, elapsed: float) -> float:
        """Return the time that the run should be judged over, once this much has passed."""
        return max(self.duration or LOOK_STEPS * self.dt, elapsed)


class Setting(NamedTuple):
    """What an integrator works with."""

    equation: Equation
    request: Request
    budget: Budget


class Stored(NamedTuple):
    """A state from `record` and `export`. The arrays may be on disk."""

    record: Record
    arrays: Mapping[str, Array]

    def check(self, **expected: object) -> None:
        """Raise ValueError unless the record's "scheme" has these entries."""
        for name, value in expected.items():
            if (found := self.record["scheme"][name]) != value:
                raise ValueError(f"the stored state is for {name}={found}, not {value}")

    def absorbed(self, components: int) -> RealArray:
        """Return the record's absorbed mass, which is zero if it has none."""
        return np.array(self.record.get("absorbed", [0.0] * components))


class Moment(Protocol):
    """The solution at one time, block by block, each as [component, mode]."""

    @property
    def absorbed(self) -> RealArray:
        """The mass of each component that losses have taken since t0."""

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂."""

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        """Return ψ̂ and ψ̂_t. The latter means nothing without a fast branch."""


@dataclass(frozen=True)
class Limits:
    """The signs by which the monitor tells that a run has gone wrong."""

    #: The relative drift of the mass.
    drift: float
    #: Takes |μ|² to whether instabilities grow there, and the share of ψ that may lie there.
    is_unresolved: Callable[[RealArray], Array]
    unresolved: float
    #: What the user should then do, and a method that takes longer steps here, if there is one.
    advice: str
    alternative: str = ""


class Motion(Protocol):
    """A solution on its way, after `step` steps. With MPI, every rank makes every call."""

    @property
    def request(self) -> Request:
        """The steps that it is taking."""

    @property
    def step(self) -> int:
        """The number of steps since t0."""

    @property
    def eps2(self) -> float:
        """ε², or zero if there is no fast branch."""

    @property
    def facts(self) -> Record:
        """The `method` and `order` that run, and whatever else a repr should show."""

    @property
    def limits(self) -> Limits:
        """How to tell that the run has gone wrong."""

    @property
    def is_atomic(self) -> bool:
        """Whether `advance` is a single compiled call, which Ctrl-C cannot interrupt."""

    def advance(self, steps: int) -> bool:
        """Take steps while the solution stays finite, and say whether it did."""

    def at(self, fraction: float) -> Moment:
        """Return the solution this fraction of a step on, without disturbing the state."""

    def psi_at_hand(self, out: ComplexArray | None = None) -> ComplexArray | None:
        """Return a view of this rank's ψ, and copy it to `out`, if stepping yields it anyway.

        It is [component, plane, ...], and lasts until the next step. Otherwise return None.
        """

    def safe_step(self, extremes: tuple[float, float], duration: float) -> float | None:
        """Return a dt that is safe for V within these extremes, or None if the present one is."""

    def review(self, sums: Sums) -> dict[str, str]:
        """Return the integrator's own warnings by kind, given the sums now. It changes no step."""

    def replace(self, term: Term, sampler: Sampler | None) -> None:
        """Give a term another field, as the next sample of a smooth function of time."""

    def break_off(self) -> None:
        """Prepare to be read for a restart: the terms have just changed suddenly, if at all."""

    def finish(self) -> WorkArray | None:
        """Free what only stepping needs. The state can still be read.

        Return a work array of the state's, if the last reading of all may overwrite each block of
        it with that block of ψ̂.
        """

    def record(self) -> Record:
        """Return the numbers of the state."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each array that the exported blocks of all ranks make up."""

    def export(self, block: Block) -> dict[str, ComplexArray]:
        """Return a block of the state as [..., pencil, index along axis 0], free of any layout."""


class Outlook(NamedTuple):
    """A solution from which a method is to go on for this `duration`, within a relative `goal`.

    `data` costs an evaluation of F, and must be left as it is. `eps2` is zero only if no step
    that may be taken has a fast branch.
    """

    data: Callable[[], InitialData]
    sums: Sums
    survey: Survey
    duration: float
    goal: float
    eps2: float

    @property
    def frequency(self) -> float:
        """How fast the slow motion changes, apart from the turning of its mean phase."""
        return (
            slow_frequency(self.survey.spread + self.sums.mean_mu2, self.eps2) + 1 / self.duration
        )


class Offer(NamedTuple):
    """How an integrator would go on from an outlook."""

    method: Method
    order: int
    harmonics: int
    #: The evaluations of F in a step and in the start, and the fewest steps that it can check.
    stages: int
    start_cost: int
    least_steps: int
    #: A step that is likely to meet the goal, and one that no estimate of the error may exceed.
    guess: float
    longest: float
    #: The radians by which anything that a step must not miss may turn in it.
    turn: float
    #: The relative L² error and the H¹ error that no step mends: an oscillation that it loses.
    lost: tuple[float, float] = (0.0, 0.0)

    @property
    def depth(self) -> int:
        """The evaluations in a step that come one after another."""
        return self.stages // max(self.harmonics, 1)


class Errors(NamedTuple):
    """L² errors. A shorter step mends the first two, and more harmonics mend the last."""

    #: The error that each step adds.
    step: float
    #: An error that is there from the first step on, and does not grow.
    at_once: float = 0.0
    #: The error that each step adds by leaving out harmonics.
    harmonics: float = 0.0


class Integrator(Motion, Protocol):
    """A method: steps of one length, and what step control needs to choose that length."""

    orders: ClassVar[tuple[int, ...]]
    #: The steps from `foresee` to `estimate`.
    check_steps: ClassVar[int]

    @classmethod
    def memory(cls, request: Request, budget: Budget, cautious: bool = False) -> Need:
        """Return the least need. A `cautious` one allows for what the data may add."""

    @classmethod
    def start(cls, setting: Setting, data: InitialData) -> Self:
        """Return the state at the time of the data."""

    @classmethod
    def restore(cls, setting: Setting, stored: Stored) -> Self:
        """Return a stored state, which goes on bit for bit."""

    @classmethod
    def offers(cls, equation: Equation, outlook: Outlook) -> list[Offer]:
        """Return its best way to go on, and then those that need less memory."""

    def with_step(self, setting: Setting) -> Self:
        """Return the same state with another dt, which takes over this one's arrays."""

    def foresee(self) -> ComplexArray:
        """Return what `estimate` needs to know of this step, as [row, mode]."""

    def estimate(self, foreseen: ComplexArray, steps: float) -> Errors:
        """Return the errors per step, in a run of about this many steps."""


def stored_block(
    stored: Stored, shapes: Mapping[str, tuple[int, ...]], pencils: slice
) -> dict[str, ComplexArray]:
    """Return these pencils of each stored array."""
    if any(stored.arrays[name].shape != shape for name, shape in shapes.items()):
        raise ValueError("the stored state does not fit the problem: its shape is another")
    return {name: stored.arrays[name][..., pencils, :] for name in shapes}
