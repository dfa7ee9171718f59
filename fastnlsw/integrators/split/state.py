"""The state of a splitting."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...engine.layout import Block, WorkArray
from ...engine.space import Space
from ...equation.equation import Equation
from ...equation.state import ArrayState, SpectralState
from ..branches import Branches
from ..saved import ModeArray, SavedState, WorkField


def _needs_chi(equation: Equation, eps2: float) -> bool:
    return bool(eps2) and equation.absorber.is_present


@dataclass(frozen=True)
class SplitState:
    """ψ in a work array, and Y± as [branch, component, mode]. At ε = 0 there are no branches.

    For an absorber at ε > 0, the work array has χ as its companion.
    """

    space: Space
    eps2: float
    work: WorkArray
    branches: ComplexArray
    absorbed: RealArray

    @classmethod
    def started(cls, initial: ArrayState, eps2: float, work: WorkArray) -> Self:
        """Return the state of the initial data, in the data's own array and in this work array."""
        equation = initial.equation
        space = equation.space
        branches = initial.array if eps2 else space.modes(0, equation.components)
        if _needs_chi(equation, eps2):
            work = space.work_array(equation.components, paired=True)
        state = cls(space, eps2, work, branches, initial.absorbed.copy())
        state.take_values(initial)
        return state

    def take_values(self, given: ArrayState) -> None:
        """Set the state from ψ̂ and ψ̂_t, whose array may be that of its own branches."""
        space = self.space
        formulas = Branches(self.eps2)
        companion = space.companion(self.work)

        def split(block: Block) -> None:
            psi, velocity = given.modes(block)
            space.write(self.work, block, psi)
            if not self.eps2:
                return
            mu2 = given.equation.linear.symbol(block)
            branches = self.branches[..., block.span]
            branches[...] = formulas.split(mu2, psi, velocity)
            if companion:
                space.write(companion, block, formulas.chi(mu2, branches))

        space.map(split)
        self.absorbed[...] = given.absorbed

    @classmethod
    def restored(cls, equation: Equation, eps2: float, saved: SavedState) -> Self:
        """Return a saved state."""
        space = equation.space
        components = equation.components
        state = cls(
            space,
            eps2,
            work=space.work_array(components, paired=_needs_chi(equation, eps2)),
            branches=space.modes(2 if eps2 else 0, components),
            absorbed=np.array(saved.record.get("absorbed", [0.0] * components)),
        )
        saved.load(space, state.stored_arrays())
        return state

    def stored_arrays(self) -> dict[str, ModeArray | WorkField]:
        """Return the arrays under their names in a checkpoint."""
        arrays: dict[str, ModeArray | WorkField] = {
            "branches": ModeArray(self.branches),
            "psi": WorkField(self.work),
        }
        if companion := self.space.companion(self.work):
            arrays["chi"] = WorkField(companion)
        return arrays

    def copy(self) -> Self:
        """Return the same state in arrays of its own."""
        has_companion = self.space.companion(self.work) is not None
        work = self.space.work_array(len(self.work.planes), paired=has_companion)
        branches = self.space.modes(*self.branches.shape[:2])
        state = type(self)(self.space, self.eps2, work, branches, self.absorbed.copy())
        state.assign(self)
        return state

    def assign(self, other: Self) -> None:
        """Take the values of another state."""
        self.work.data[...] = other.work.data
        self.branches[...] = other.branches
        self.absorbed[...] = other.absorbed

    def unknowns(self, block: Block) -> ComplexArray:
        """Return Y± as [branch, component, mode], or at ε = 0 ψ̂ as the one branch."""
        if self.eps2:
            return self.branches[..., block.span]
        return self.space.read(self.work, block)[None]


class SplitOutput(SpectralState):
    """The solution in a state that has no kick pending."""

    def __init__(self, equation: Equation, t: float, step: int, state: SplitState) -> None:
        super().__init__(equation, t, step, state.eps2, state.absorbed)
        self._state = state

    def psi(self, block: Block) -> ComplexArray:
        unknowns = self._state.unknowns(block)
        return unknowns[0] + unknowns[1] if self.eps2 else unknowns[0]

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        unknowns = self._state.unknowns(block)
        if self.eps2:
            return Branches(self.eps2).join(self.equation.linear.symbol(block), unknowns)
        return unknowns[0], unknowns[0]
