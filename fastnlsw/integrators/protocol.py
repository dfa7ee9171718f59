"""What an integrator must do. Nothing outside its own folder knows more of it than this."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

from ..aliases import Array, ComplexArray, Method, RealArray, Record
from ..engine.layout import Block, WorkArray
from ..engine.sums import Sums
from ..model.fields import Sampler
from ..terms.equation import Equation
from ..terms.term import Term
from .budget import Budget, Need
from .initial import InitialData

#: The least number of steps between two looks of the monitor.
LOOK_STEPS = 256


@dataclass(frozen=True)
class Request:
    """What the caller asks of an integrator. Step n is at the problem's t0 + n·dt."""

    method: Method
    order: int
    dt: float
    #: The time that the run will cover, if that is known.
    duration: float = 0.0
    #: A bound on the relative error that the integrator's own choices may cause.
    goal: float = math.inf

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


class Moment(Protocol):
    """The solution at one time, block by block, each as [component, mode]."""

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


class Integrator(Protocol):
    """A method's state after `step` steps. With MPI, every rank makes every call."""

    orders: ClassVar[tuple[int, ...]]

    @classmethod
    def memory(cls, request: Request, budget: Budget, cautious: bool = False) -> Need:
        """Return the least need. A `cautious` one allows for what the data may add."""

    @classmethod
    def start(cls, setting: Setting, data: InitialData) -> Self:
        """Return the state at the time of the data."""

    @classmethod
    def restore(cls, setting: Setting, stored: Stored) -> Self:
        """Return a stored state, which goes on bit for bit."""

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


def stored_block(
    stored: Stored, shapes: Mapping[str, tuple[int, ...]], pencils: slice
) -> dict[str, ComplexArray]:
    """Return these pencils of each stored array."""
    if any(stored.arrays[name].shape != shape for name, shape in shapes.items()):
        raise ValueError("the stored state does not fit the problem: its shape is another")
    return {name: stored.arrays[name][..., pencils, :] for name in shapes}
