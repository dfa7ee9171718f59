"""The state of a splitting, and runs of stages on it.

A step's last kick and the next one's first are taken as one. So between steps the state rests
after the last drift, and *owes* that kick. A host sets V just then, and both halves see it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block, WorkArray
from ...engine.loop import Loop, PencilPass, SlabPass
from ...engine.space import Space
from ...terms import force
from ...terms.equation import Equation
from ..branches import Branches
from ..initial import InitialData
from ..protocol import Stored, stored_block
from . import limit, wave
from .compositions import GENERAL


@dataclass(frozen=True)
class SplitState:
    """ψ in a work array, and Y± as [branch, component, mode]. At ε = 0 there are no branches.

    It is its own `Moment`, once it owes no kick.
    """

    space: Space
    eps2: float
    work: WorkArray
    branches: ComplexArray

    @classmethod
    def started(cls, space: Space, eps2: float, data: InitialData) -> Self:
        """Return the state of the data, in the data's own arrays."""
        branches = data.modes if eps2 else space.modes(0, data.modes.shape[1])

        def split(block: Block) -> None:
            modes = data.modes[..., block.span]
            modes[...] = Branches(eps2).split(space.mu2(block), *modes)

        work = data.psi_work(space)
        if eps2:
            space.map(split)
        return cls(space, eps2, work, branches)

    @classmethod
    def restored(cls, space: Space, eps2: float, components: int, stored: Stored) -> Self:
        """Return a stored state."""
        branches = space.modes(2 if eps2 else 0, components)
        state = cls(space, eps2, space.work_array(components), branches)

        def fill(block: Block) -> None:
            arrays = stored_block(stored, state.shapes(), space.pencil_range(block))
            state.work.data[space.pencil_offsets(state.work, block)] = arrays["psi"]
            if eps2:
                branches[..., block.span] = space.from_pencils(arrays["branches"], block)

        space.map(fill)
        return state

    def copy(self) -> Self:
        """Return the same state in arrays of its own."""
        work = self.space.work_array(len(self.work.planes))
        branches = self.space.modes(*self.branches.shape[:2])
        work.data[...], branches[...] = self.work.data, self.branches
        return type(self)(self.space, self.eps2, work, branches)

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂."""
        if self.eps2:
            return self.branches[0, :, block.span] + self.branches[1, :, block.span]
        return self.space.read(self.work, block)

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        """Return ψ̂ and ψ̂_t."""
        if not self.eps2:
            return (self.psi(block),) * 2
        return Branches(self.eps2).join(self.space.mu2(block), self.branches[..., block.span])

    def rows(self, block: Block) -> ComplexArray:
        """Return Y±, or ψ̂ at ε = 0, as [row, mode]."""
        found = self.branches[..., block.span] if self.eps2 else self.psi(block)
        return found.reshape(-1, found.shape[-1])

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the exported arrays."""
        return {
            "branches": self.space.stored_shape(*self.branches.shape[:2]),
            "psi": self.space.stored_work_shape(len(self.work.planes)),
        }

    def export(self, block: Block) -> dict[str, ComplexArray]:
        """Return a block of the arrays by pencils."""
        return {
            "branches": self.space.to_pencils(self.branches[..., block.span], block),
            "psi": self.work.data[self.space.pencil_offsets(self.work, block)],
        }


class Stages:
    """A cycle of stages on a state, each a kick and then a drift of these lengths in time.

    `kicks` may be changed between runs. Only stages `on_course`, not on a copy, feed the gauge.
    """

    def __init__(
        self,
        equation: Equation,
        state: SplitState,
        order: int,
        kicks: Sequence[float],
        drifts: Sequence[float],
        on_course: bool = False,
    ) -> None:
        self._equation, space = equation, state.space
        self.kicks, self.clock = np.array(kicks, float), np.zeros(1, np.int64)
        terms = equation.arrays(clock=self.clock if on_course else None)
        if state.eps2:
            pointwise = force.kernel(terms)
            update = wave.update(space, state.branches, state.eps2, self.kicks, drifts, self.clock)
        else:
            pointwise = limit.kick(terms, GENERAL[order], self.kicks, self.clock)
            update = limit.drift(space, drifts, self.clock)
        passes = (
            SlabPass(space, state.work, pointwise, tidy=True),
            PencilPass(space, state.work, update),
        )
        self._loop = Loop(passes, self.clock)

    def run(self, stages: int) -> bool:
        """Take stages with V and S as they are, and say whether all stayed finite."""
        before, finite = int(self.clock[0]), self._loop.run(stages)
        self._equation.evaluations += int(self.clock[0]) - before
        return finite

    def run_at(self, times: Sequence[float], bring_to: Callable[[float], None]) -> bool:
        """Take a stage at each of these times, once V and S have been brought to it."""
        for t in times:
            bring_to(t)
            if not self.run(1):
                return False
        return True
