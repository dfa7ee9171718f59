"""A scheme's arrays: filling them at the start, reading them, and naming them for storage.

After n steps the state is X±, and F̂ at the order − 1 steps before step n. The newest F stays in
the work array, not yet transformed along axis 0. Together they give Y± at step n.

A state that has looked ahead (`lookahead.py`) keeps that F̂ in `deferred_force`, and has ψ in its
work array.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...aliases import ComplexArray, IndexArray
from ...compiled.views import whole_vectors
from ...engine.layout import Block, WorkArray
from ...engine.space import Result
from ...equation.equation import Equation
from ...equation.passes import ForceEvaluator
from ...equation.state import ArrayState
from ..saved import ModeArray, SavedState, WorkField
from ..segment import Segment
from .force import HarmonicForce, LocalPolynomial, block_size
from .scheme import Scheme, combined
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
        state.map(lambda block: state._fold(block, starting_values(block)))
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

        to_past = self.scheme.sample_matrices([-age * ratio for age in range(1, scheme.order)])

        def fold(block: Block) -> None:
            mu2, branches, derivatives = polynomial(block)
            state._fold(block, StartingValues(mu2, branches, combined(to_past, derivatives)))

        self.map(fold)
        return state

    def map(self, function: Callable[[Block], Result]) -> list[Result]:
        """Apply a function to each block of modes, in blocks that suit `algebra.py`."""
        return self.space.map(function, block_size(self.scheme, self.equation))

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
        rows = self.folded.shape[1]
        folded = values.branches.copy()
        self.scheme.unfold(values.mu2, folded, -values.past)
        self.folded[..., block.span] = folded.reshape(2, rows, -1)[..., : block.size]
        newest, *older = values.past.reshape(len(values.past), rows, -1)[..., : block.size]
        self.space.write(self.work, block, newest)
        for slot, force in zip(self._history_slots, older, strict=True):
            self.history[slot, :, block.span] = force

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

    def unfold(self, block: Block, older: Sequence[ComplexArray] = ()) -> StartingValues:
        """Return Y± and the `past`. Any `older` F̂, newest first, are appended to the latter."""
        scheme = self.scheme
        shape = scheme.harmonics, self.equation.components, block.size
        forces = [*self.past(block), *(force[:, block.span] for force in older)]
        stacked = np.array(forces) if len(forces) > 1 else forces[0]
        past = whole_vectors(stacked.reshape(-1, *shape))
        branches = whole_vectors(self.folded[..., block.span].reshape(2, *shape).copy())
        mu2 = scheme.shifted(self.equation.linear.symbol(block))
        scheme.unfold(mu2, branches, past[: scheme.order - 1])
        return StartingValues(mu2, branches, past)

    def next_polynomial(self, t: float) -> Callable[[Block], LocalPolynomial]:
        """Return the polynomial that the next step will use. The state is at time t.

        That takes an evaluation of F.
        """
        latest = HarmonicForce(self.equation, self.scheme)
        self.map(lambda block: latest.write_branches(block, self.unfold(block).branches))
        latest.evaluate_in_place(t)
        to_derivatives = self.scheme.derivative_matrices(range(0, -self.scheme.order, -1))

        def read(block: Block) -> LocalPolynomial:
            mu2, branches, past = self.unfold(block)
            samples = np.concatenate([whole_vectors(latest[block])[None], past])
            return LocalPolynomial(mu2, branches, combined(to_derivatives, samples))

        return read

    def last_polynomial(self, older_force: ComplexArray) -> Callable[[Block], LocalPolynomial]:
        """Return the polynomial that the last step has used, given F̂ from `order` steps ago."""
        to_derivatives = self.scheme.derivative_matrices(range(-1, -self.scheme.order - 1, -1))

        def read(block: Block) -> LocalPolynomial:
            mu2, branches, past = self.unfold(block, [older_force])
            return LocalPolynomial(mu2, branches, combined(to_derivatives, past))

        return read
