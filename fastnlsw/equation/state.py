"""The solution at one time, as its modes."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..engine.layout import Block, WorkArray
from ..engine.space import Visitor
from ..errors import BlowUpError
from ..model.problem import user_time
from .equation import Equation, Visit
from .integrals import Integrals, integrate
from .passes import ForceEvaluator


class SpectralState(ABC):
    """ψ̂ and ψ̂_t, read a block at a time, each as [component, mode].

    Attributes:
        t: The time at which the terms are sampled for it.
        step: The number of steps before it.
        eps2: ε², or zero if it has no fast branch. Then ψ̂_t means nothing.
        absorbed: The mass of each component that losses have taken since t0.
    """

    def __init__(
        self,
        equation: Equation,
        t: float,
        step: int,
        eps2: float,
        absorbed: RealArray | None = None,
    ) -> None:
        self.equation = equation
        self.t = t
        self.step = step
        self.eps2 = eps2
        self.absorbed = np.zeros(equation.components) if absorbed is None else absorbed.copy()
        self._integrals: Integrals | None = None

    @abstractmethod
    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        """Return ψ̂ and ψ̂_t."""

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂."""
        return self.modes(block)[0]

    @property
    def user_time(self) -> float:
        """Its time as the user counts it."""
        return user_time(self.equation.problem, self.t)

    @property
    def integrals(self) -> Integrals:
        """The quadratic integrals."""
        return self._integrals or self.measure()

    @property
    def is_measured(self) -> bool:
        """Whether the integrals are known already."""
        return self._integrals is not None

    def measure(self) -> Integrals:
        """Find the integrals now, and keep them."""
        if self._integrals is None:
            self._integrals = integrate(self.equation.linear, self.modes)
        return self._integrals

    @property
    def mass(self) -> RealArray:
        """The mass of each component."""
        return self.integrals.mass(self.eps2)

    def energy_parts(self, visit: Visit | None = None) -> dict[str, float] | None:
        """Return the parts of the energy of the equation that is stepped, or None if it has none.

        `visit` shows ψ on the points of the space. By default ψ is transformed for it.
        """
        space = self.equation.space

        def transform_and_visit(visitor: Visitor[Any]) -> list[Any]:
            work = space.synthesise(space.work_array(self.equation.components), self.psi)
            return space.unload(work, visitor)

        of_terms = self.equation.energies_of_terms(visit or transform_and_visit, self.t)
        if of_terms is None:
            return None
        return {
            "wave_operator": float(self.eps2 * self.integrals.squared_rate.sum()),
            "kinetic": float(self.integrals.kinetic.sum()),
            **of_terms,
        }

    def copy(self, t: float | None = None, step: int | None = None) -> "ArrayState":
        """Return the same modes in an array of their own, perhaps under another time or step."""
        space = self.equation.space
        array = space.modes(2, self.equation.components)
        count = stored_rows(self.equation)

        def fill(block: Block) -> None:
            for target, modes in zip(array[:count], self.modes(block), strict=False):
                target[:, block.span] = modes

        space.map(fill)
        t = self.t if t is None else t
        step = self.step if step is None else step
        state = ArrayState(self.equation, t, step, self.eps2, array, self.absorbed)
        state._integrals = self._integrals
        return state


def stored_rows(equation: Equation) -> int:
    """Return how many of ψ̂ and ψ̂_t need memory. At ε = 0 the second stays untouched zeros."""
    return 2 if equation.problem.eps else 1


class ArrayState(SpectralState):
    """A state whose `array` is [2, component, mode]. An integrator's start may take that over."""

    def __init__(
        self,
        equation: Equation,
        t: float,
        step: int,
        eps2: float,
        array: ComplexArray,
        absorbed: RealArray | None = None,
        force: ForceEvaluator | None = None,
    ) -> None:
        super().__init__(equation, t, step, eps2, absorbed)
        self.array = array
        self._force = force

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        return self.array[0, :, block.span], self.array[1, :, block.span]

    def retimed(self, t: float) -> "ArrayState":
        """Return a state with the very same array at another time, and without any F̂."""
        state = ArrayState(self.equation, t, self.step, self.eps2, self.array, self.absorbed)
        state._integrals = self._integrals
        return state

    def take_work_array(self) -> WorkArray:
        """Return a work array for the caller to keep. It is that of F̂, if that is known."""
        force = self._force
        self._force = None
        return force.work if force else self.equation.space.work_array(self.equation.components)

    def take_force(self) -> ForceEvaluator:
        """Return F̂ for this ψ̂, without any absorber. Its work array then belongs to the caller."""
        force = self._force
        self._force = None
        if force is None:
            force = ForceEvaluator(self.equation)
            if not force.evaluate(self.psi, self.t):
                message = f"the solution blew up at step {self.step}, t = {self.user_time:g}"
                raise BlowUpError(message, self.step, self.user_time)
        return force
