"""A scheme's arrays: filling them at the start, reading them, and taking them apart for storage.

After n steps the state is X±, and F̂ at the order − 1 steps before step n. The newest F stays in
the work array, not yet transformed along axis 0. Together they give Y± at step n.
"""

from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class AdamsState:
    """The state at step `clock[0]`. The harmonics' phase is that of time `lead` at step `origin`.

    `folded` is X± and `history` is a ring of F̂, both as [entry, harmonic and component, mode].
    """

    space: Space
    scheme: Scheme
    origin: int
    clock: IndexArray
    folded: ComplexArray
    history: ComplexArray
    work: WorkArray
    lead: float = 0.0

    @classmethod
    def started(cls, equation: Equation, scheme: Scheme, data: InitialData) -> Self:
        """Return the state at the time of the data."""
        space, rows = equation.space, scheme.harmonics * equation.components
        single = scheme.harmonics == 1  # Then the state can take the place of the data.
        force = HarmonicForce(equation, scheme, data.force.work if single else None)
        opening = start.opening(equation, scheme, data, force)
        folded = data.modes if single else space.modes(2, rows)
        history, clock = space.modes(scheme.order - 2, rows), np.array([data.step], np.int64)
        state = cls(space, scheme, data.step, clock, folded, history, force.work)

        def fold(block: Block) -> None:
            branches, rates = opening(block)
            past = [scheme.force_at(rates, -age) for age in range(1, scheme.order)]
            state._fold(block, branches, past)

        space.map(fold)
        return state

    @classmethod
    def restored(cls, equation: Equation, scheme: Scheme, stored: Stored) -> Self:
        """Return a stored state."""
        space, rows = equation.space, scheme.harmonics * equation.components
        arrays = space.modes(2, rows), space.modes(scheme.order - 2, rows), space.work_array(rows)
        clock = np.array([stored.record["step"]], np.int64)
        state = cls(
            space, scheme, stored.record["origin"], clock, *arrays, stored.record.get("lead", 0.0)
        )
        space.map(lambda block: state._restore(block, stored))
        return state

    def resampled(self, scheme: Scheme, read: start.Opening) -> Self:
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
        folded = branches - self.scheme.carried(self.space.mu2(block), past)
        self.folded[..., block.span] = folded.reshape(2, self.folded.shape[1], -1)
        self.space.write(self.work, block, newest)
        for slot, force in zip(self._slots, older, strict=True):
            self.history[slot, :, block.span] = force.reshape(-1, force.shape[-1])

    def oldest(self, block: Block) -> ComplexArray:
        """Return F̂ from order − 1 steps ago, as [harmonic and component, mode]."""
        if not self._slots:
            return self.space.read(self.work, block)
        return self.history[self._slots[-1], :, block.span]

    def unfold(self, block: Block) -> tuple[ComplexArray, list[ComplexArray]]:
        """Return Y± at this step, and F̂ at the steps before it, newest first."""
        shape = self.scheme.harmonics, self.folded.shape[1] // self.scheme.harmonics, -1
        older = [self.history[slot, :, block.span] for slot in self._slots]
        past = [force.reshape(shape) for force in (self.space.read(self.work, block), *older)]
        branches = self.scheme.carried(self.space.mu2(block), past)
        branches += self.folded[..., block.span].reshape(2, *shape)
        return branches, past

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the exported arrays."""
        rows = self.folded.shape[1]
        return {
            "branches": self.space.stored_shape(2, rows),
            "history": self.space.stored_shape(len(self.history), rows),
            "force": self.space.stored_work_shape(rows),
        }

    def export(self, block: Block) -> dict[str, ComplexArray]:
        """Return a block of the arrays by pencils."""
        return {
            "branches": self.space.to_pencils(self.folded[..., block.span], block),
            "history": self.space.to_pencils(self.history[self._slots, :, block.span], block),
            "force": self.work.data[self.space.pencil_offsets(self.work, block)],
        }

    def _restore(self, block: Block, stored: Stored) -> None:
        arrays = stored_block(stored, self.shapes(), self.space.pencil_range(block))
        self.folded[..., block.span] = self.space.from_pencils(arrays["branches"], block)
        for slot, force in zip(self._slots, arrays["history"], strict=True):
            self.history[slot, :, block.span] = self.space.from_pencils(force, block)
        self.work.data[self.space.pencil_offsets(self.work, block)] = arrays["force"]


def polynomial(
    equation: Equation, state: AdamsState, t: float, latest: HarmonicForce | None = None
) -> start.Opening:
    """Return Y± and the rates of F̂ that the next step will use.

    The state is at time t. `latest` receives F̂ there.
    """
    force, nodes = (
        latest or HarmonicForce(equation, state.scheme),
        range(0, -state.scheme.order, -1),
    )
    force.evaluate(lambda block: state.unfold(block)[0].sum(axis=0), t)

    def read(block: Block) -> tuple[ComplexArray, list[ComplexArray]]:
        branches, past = state.unfold(block)
        return branches, state.scheme.rates(nodes, [force[block], *past])

    return read


class AdamsMoment:
    """The solution `fraction` of a step after the state, which is at time t.

    Between steps it follows the scheme's own polynomial for F̂, and so keeps the order.
    """

    def __init__(self, equation: Equation, state: AdamsState, t: float, fraction: float) -> None:
        self._state, self._scheme, self._fraction = state, state.scheme, fraction
        self._elapsed = state.elapsed(fraction)
        self._polynomial = polynomial(equation, state, t) if fraction else None

    def _branches(self, block: Block) -> ComplexArray:
        if self._polynomial:
            mu2 = self._state.space.mu2(block)
            branches = self._scheme.propagate(mu2, *self._polynomial(block), self._fraction)
        else:
            branches, _ = self._state.unfold(block)
        return self._scheme.collapse(branches, self._elapsed)

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂."""
        fast, slow = self._branches(block)
        return fast + slow

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        """Return ψ̂ and ψ̂_t."""
        branches = self._branches(block)
        velocity = self._scheme.branches.velocity(self._state.space.mu2(block), branches)
        return branches[0] + branches[1], velocity
