"""A scheme's arrays: filling them at the start, reading them, and naming them for storage.

After n steps the state is X±, and F̂ at the order − 1 steps before step n. The newest F stays in
the work array, not yet transformed along axis 0. Together they give Y± at step n.

A state that has looked ahead (`lookahead.py`) keeps that F̂ in `deferred_force`, and has ψ in its
work array.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...aliases import ComplexArray, IndexArray
from ...engine.layout import Block, WorkArray
from ...equation.equation import Equation
from ...equation.passes import ForceEvaluator
from ...equation.state import ArrayState
from ..saved import ModeArray, SavedState, WorkField
from ..segment import Segment
from .force import HarmonicForce, LocalPolynomial
from .scheme import Scheme
from .start import Start, StartingValues

#: Stands in `deferred_at` until an update has deferred. It is neither step 0 nor the one before.
_NEVER = -2


@dataclass
class AdamsState:
    """The state at step `clock[0]`.

    Attributes:
        folded: X±, as [branch, harmonic and component, mode].
        history: A ring of the older F̂, as [entry, harmonic and component, mode].
        origin_step: A step at which the harmonics have rotated for the time `origin_elapsed`.
        deferred_force: One more F̂, which has no modes until it is needed.
        deferred_at: An update that defers at step n leaves n in entry n % 2.
    """

    equation: Equation
    scheme: Scheme
    clock: IndexArray
    folded: ComplexArray
    history: ComplexArray
    work: WorkArray
    origin_step: int
    origin_elapsed: float = 0.0
    deferred_force: ComplexArray = field(init=False)
    deferred_at: IndexArray = field(init=False)

    def __post_init__(self) -> None:
        self.space = self.equation.space
        self.forbid_deferring()

    @classmethod
    def started(
        cls, scheme: Scheme, segment: Segment, initial: ArrayState, initial_force: ForceEvaluator
    ) -> Self:
        """Return the state of the initial data. With one harmonic it takes the data's place."""
        equation = initial.equation
        space = equation.space
        rows = scheme.harmonics * equation.components
        is_in_place = scheme.harmonics == 1
        work = initial_force.work if is_in_place and not scheme.needs_chi else None
        force = HarmonicForce(equation, scheme, work)
        starting_values = Start(scheme, segment, initial, initial_force, force).find()
        state = cls(
            equation,
            scheme,
            clock=np.array([initial.step], np.int64),
            folded=initial.array if is_in_place else space.modes(2, rows),
            history=space.modes(scheme.order - 2, rows),
            work=force.work,
            origin_step=initial.step,
        )
        space.map(lambda block: state._fold(block, starting_values(block)))
        return state

    @classmethod
    def restored(cls, equation: Equation, scheme: Scheme, saved: SavedState) -> Self:
        """Return a saved state."""
        space = equation.space
        rows = scheme.harmonics * equation.components
        step = saved.record["step"]
        state = cls(
            equation,
            scheme,
            clock=np.array([step], np.int64),
            folded=space.modes(2, rows),
            history=space.modes(scheme.order - 2, rows),
            work=space.work_array(rows, scheme.needs_chi),
            origin_step=saved.record["origin"],
            origin_elapsed=saved.record.get("lead", 0.0),
        )
        if "aside" in saved.arrays:
            state.allow_deferring()
            state.deferred_at[step % 2] = step
        saved.load(space, state.stored_arrays())
        return state

    def stored_arrays(self) -> dict[str, ModeArray | WorkField]:
        """Return the arrays under their names in a checkpoint."""
        arrays: dict[str, ModeArray | WorkField] = {
            "branches": ModeArray(self.folded),
            "history": ModeArray(self.history, self._history_slots),
        }
        if self.has_looked_ahead:
            arrays["aside"] = ModeArray(self.deferred_force)
        else:
            arrays["force"] = WorkField(self.work)
        return arrays

    def resampled(self, scheme: Scheme, polynomial: Callable[[Block], LocalPolynomial]) -> Self:
        """Return the state of a scheme with another step, frame or damping, in the same arrays.

        The history is read off this state's `polynomial` at the new steps.
        """
        state = replace(self, scheme=scheme, origin_step=self.step, origin_elapsed=self.elapsed())
        ratio = scheme.dt / self.scheme.dt

        def fold(block: Block) -> None:
            branches, derivatives = polynomial(block)
            ages = range(1, scheme.order)
            past = [self.scheme.force_at(derivatives, -age * ratio) for age in ages]
            state._fold(block, StartingValues(branches, past))

        self.space.map(fold)
        return state

    @property
    def step(self) -> int:
        """The number of steps since t0."""
        return self.clock.item()

    def elapsed(self, fraction: float = 0.0) -> float:
        """Return the time for which the harmonics have rotated, this fraction of a step on."""
        return self.origin_elapsed + (self.step - self.origin_step + fraction) * self.scheme.dt

    def allow_deferring(self) -> None:
        """Give `deferred_force` its modes."""
        self.deferred_force = self.space.modes(self.folded.shape[1])

    def forbid_deferring(self) -> None:
        """Do without `deferred_force`."""
        self.deferred_force = np.zeros((self.folded.shape[1], 0), self.space.dtype)
        self.deferred_at = np.full(2, _NEVER, np.int64)

    @property
    def steps_since_deferring(self) -> int:
        """At 1, the state has yet to catch up, and cannot be read until it has looked ahead."""
        return self.clock.item() - max(self.deferred_at.tolist())

    @property
    def has_looked_ahead(self) -> bool:
        """Whether the update of this step has run, and has deferred."""
        return self.clock.item() in self.deferred_at.tolist()

    @property
    def _history_slots(self) -> list[int]:
        """Where the ring keeps F̂ from 1, 2, … steps before that in the work array."""
        depth = len(self.history)
        return [(self.step - age) % depth for age in range(1, depth + 1)]

    def _fold(self, block: Block, values: StartingValues) -> None:
        """Undo `unfold`."""
        mu2 = self.equation.linear.symbol(block)
        folded = self.scheme.unfolded(mu2, values.branches, [-force for force in values.past])
        self.folded[..., block.span] = folded.reshape(2, self.folded.shape[1], -1)
        newest, *older = values.past
        self.space.write(self.work, block, newest)
        for slot, force in zip(self._history_slots, older, strict=True):
            self.history[slot, :, block.span] = force.reshape(-1, force.shape[-1])

    def past(self, block: Block) -> list[ComplexArray]:
        """Return F̂ at the earlier steps, newest first, as [harmonic and component, mode]."""
        if self.has_looked_ahead:
            newest = self.deferred_force[:, block.span]
        else:
            newest = self.space.read(self.work, block)
        return [newest, *(self.history[slot, :, block.span] for slot in self._history_slots)]

    def oldest_force(self, block: Block) -> ComplexArray:
        """Return the last of those."""
        if not len(self.history):
            return self.past(block)[0]
        return self.history[self._history_slots[-1], :, block.span]

    def unfold(self, block: Block, joined: bool = False) -> StartingValues:
        """Return what `Scheme.unfolded` does, and the `past` with an axis of harmonics."""
        shape = self.scheme.harmonics, self.equation.components, -1
        past = [force.reshape(shape) for force in self.past(block)]
        folded = self.folded[..., block.span].reshape(2, *shape)
        mu2 = self.equation.linear.symbol(block)
        return StartingValues(self.scheme.unfolded(mu2, folded, past, joined), past)

    def polynomial(
        self, t: float, force: HarmonicForce | None = None
    ) -> Callable[[Block], LocalPolynomial]:
        """Return the polynomial that the next step will use. The state is at time t.

        That takes an evaluation of F, which `force` receives if it is given.
        """
        latest = force or HarmonicForce(self.equation, self.scheme)
        latest.evaluate_branches(lambda block: self.unfold(block).branches, t)
        nodes = range(0, -self.scheme.order, -1)

        def read(block: Block) -> LocalPolynomial:
            branches, past = self.unfold(block)
            return LocalPolynomial(branches, self.scheme.derivatives(nodes, [latest[block], *past]))

        return read
