"""A scheme's arrays: filling them at the start, reading them, and taking them apart for storage.

After n steps the state is X±, and F̂ at the order − 1 steps before step n. The newest F stays in
the work array, not yet transformed along axis 0. Together they give Y± at step n.

A state that has looked ahead (`lookahead.py`) keeps that F̂ aside, and has ψ in its work array.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...aliases import ComplexArray, IndexArray
from ...engine.layout import Block, WorkArray
from ...engine.space import Space
from ...terms.equation import Equation
from ..initial import InitialData
from ..protocol import Stored, stored_block
from . import start
from .phases import HarmonicForce
from .scheme import Scheme

#: A mark that is no step.
_NEVER = -2


@dataclass
class AdamsState:
    """The state at step `clock[0]`. The harmonics' phase is that of time `lead` at step `origin`.

    `folded` is X± and `history` is a ring of F̂, both as [entry, harmonic and component, mode].
    `aside` is one more entry, which has no modes until it is needed. An update that has put F̂
    there at step n leaves n in `marks[n % 2]`.
    """

    space: Space
    scheme: Scheme
    origin: int
    clock: IndexArray
    folded: ComplexArray
    history: ComplexArray
    work: WorkArray
    lead: float = 0.0
    aside: ComplexArray = field(init=False)
    marks: IndexArray = field(init=False)

    def __post_init__(self) -> None:
        self.drop_aside()

    def drop_aside(self) -> None:
        """Do without `aside`."""
        self.aside = np.zeros((self.folded.shape[1], 0), self.space.dtype)
        self.marks = np.full(2, _NEVER, np.int64)

    def make_aside(self) -> None:
        """Give `aside` its modes."""
        self.aside = self.space.modes(self.folded.shape[1])

    @property
    def steps_since_aside(self) -> int:
        """0 if the state has looked ahead. At 1 it cannot be read until it has done so again."""
        return self.clock.item() - max(self.marks.tolist())

    @classmethod
    def started(cls, equation: Equation, scheme: Scheme, data: InitialData) -> Self:
        """Return the state at the time of the data."""
        space, rows = equation.space, scheme.harmonics * equation.components
        single = scheme.harmonics == 1  # Then the state can take the place of the data.
        force = HarmonicForce(
            equation, scheme, data.force.work if single and not scheme.is_paired else None
        )
        beginning = start.beginning(equation, scheme, data, force)
        folded = data.modes if single else space.modes(2, rows)
        history, clock = space.modes(scheme.order - 2, rows), np.array([data.step], np.int64)
        state = cls(space, scheme, data.step, clock, folded, history, force.work)

        space.map(lambda block: state._fold(block, *beginning(block)))
        return state

    @classmethod
    def restored(cls, equation: Equation, scheme: Scheme, stored: Stored) -> Self:
        """Return a stored state."""
        space, rows = equation.space, scheme.harmonics * equation.components
        work = space.work_array(rows, scheme.is_paired)
        arrays = space.modes(2, rows), space.modes(scheme.order - 2, rows), work
        clock = np.array([stored.record["step"]], np.int64)
        state = cls(
            space, scheme, stored.record["origin"], clock, *arrays, stored.record.get("lead", 0.0)
        )
        if "aside" in stored.arrays:
            state.make_aside()
            state.marks[clock[0] % 2] = clock[0]
        space.map(lambda block: state._restore(block, stored))
        return state

    def resampled(self, scheme: Scheme, read: start.Polynomial) -> Self:
        """Return the state of a scheme with another step, frame or damping, in the same arrays.

        `read` gives this state's `polynomial`. The history is read off it at the new steps.
        """
        state = replace(self, scheme=scheme, origin=int(self.clock[0]), lead=self.elapsed(0.0))
        ratio = scheme.dt / self.scheme.dt

        def fold(block: Block) -> None:
            branches, rates = read(block)
            past = [self.scheme.force_at(rates, -age * ratio) for age in range(1, scheme.order)]
            state._fold(block, branches, past)

        self.space.map(fold)
        return state

    def elapsed(self, fraction: float) -> float:
        """Return the time by which the harmonics have turned, this fraction of a step on."""
        return self.lead + (int(self.clock[0]) - self.origin + fraction) * self.scheme.dt

    @property
    def _slots(self) -> list[int]:
        """Where the ring keeps F̂ from 1, 2, … steps before that in the work array."""
        depth = len(self.history)
        return [int(self.clock[0] - age) % depth for age in range(1, depth + 1)]

    def _fold(self, block: Block, branches: ComplexArray, past: list[ComplexArray]) -> None:
        """Undo `unfold`."""
        newest, *older = past
        folded = self.scheme.unfolded(self.space.mu2(block), branches, [-force for force in past])
        self.folded[..., block.span] = folded.reshape(2, self.folded.shape[1], -1)
        self.space.write(self.work, block, newest)
        for slot, force in zip(self._slots, older, strict=True):
            self.history[slot, :, block.span] = force.reshape(-1, force.shape[-1])

    def past(self, block: Block) -> list[ComplexArray]:
        """Return F̂ at the earlier steps, newest first, as [harmonic and component, mode]."""
        older = [self.history[slot, :, block.span] for slot in self._slots]
        if self.steps_since_aside:
            return [self.space.read(self.work, block), *older]
        return [self.aside[:, block.span], *older]

    def oldest(self, block: Block) -> ComplexArray:
        """Return the last of those."""
        return self.history[self._slots[-1], :, block.span] if self._slots else self.past(block)[0]

    def unfold(self, block: Block, joined: bool = False) -> tuple[ComplexArray, list[ComplexArray]]:
        """Return what `Scheme.unfolded` does, and `past` with an axis of harmonics."""
        shape = self.scheme.harmonics, self.folded.shape[1] // self.scheme.harmonics, -1
        past = [force.reshape(shape) for force in self.past(block)]
        folded = self.folded[..., block.span].reshape(2, *shape)
        return self.scheme.unfolded(self.space.mu2(block), folded, past, joined), past

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the exported arrays."""
        rows = self.folded.shape[1]
        shapes = {
            "branches": self.space.stored_shape(2, rows),
            "history": self.space.stored_shape(len(self.history), rows),
        }
        if self.steps_since_aside:
            return shapes | {"force": self.space.stored_work_shape(rows)}
        return shapes | {"aside": self.space.stored_shape(rows)}

    def export(self, block: Block) -> dict[str, ComplexArray]:
        """Return a block of the arrays by pencils."""
        arrays = {
            "branches": self.space.to_pencils(self.folded[..., block.span], block),
            "history": self.space.to_pencils(self.history[self._slots, :, block.span], block),
        }
        if self.steps_since_aside:
            return arrays | {"force": self.work.data[self.space.pencil_offsets(self.work, block)]}
        return arrays | {"aside": self.space.to_pencils(self.aside[:, block.span], block)}

    def _restore(self, block: Block, stored: Stored) -> None:
        arrays = stored_block(stored, self.shapes(), self.space.pencil_range(block))
        self.folded[..., block.span] = self.space.from_pencils(arrays["branches"], block)
        for slot, force in zip(self._slots, arrays["history"], strict=True):
            self.history[slot, :, block.span] = self.space.from_pencils(force, block)
        if self.steps_since_aside:
            self.work.data[self.space.pencil_offsets(self.work, block)] = arrays["force"]
        else:
            self.aside[:, block.span] = self.space.from_pencils(arrays["aside"], block)
