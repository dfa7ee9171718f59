"""A scheme's state on an engine: starting it, stepping it, and taking it apart for storage.

After n steps the state is X±, and F̂ at the order − 1 steps before step n. The newest F stays in
the engine's field, not yet transformed along axis 0. Together they give Y± at step n.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .checks import Array
from .engine.layout import Block, zeros
from .engine.loop import Loop
from .engine.update import Update
from .equation import Equation
from .scheme.scheme import Scheme, extrapolate
from .start import Start


class Integrator:
    """The state at step `clock[0]`. The harmonics count their phase from step `origin`."""

    def __init__(
        self, equation: Equation, scheme: Scheme, step: int, origin: int, start: Start | None = None
    ) -> None:
        self.equation, self.scheme, self.origin = equation, scheme, origin
        space = self.space = equation.space
        self.clock = np.array([step], np.int64)
        self._shape = scheme.harmonics, equation.problem.components, -1
        components = scheme.harmonics * equation.problem.components
        self._history = space.modes(scheme.order - 2, components)
        opening = start.opening(scheme) if start else None
        if start and scheme.harmonics == 1:  # The state can take the place of the start's arrays.
            self._branches, self._field = start.data, start.forcing.field
        else:
            self._branches, self._field = space.modes(2, components), space.field(components)
        if opening:
            space.map(lambda block: self._begin(block, *opening(block)))
        self._loop: Loop | None = None
        self._update: Update | None = None

    def _slot(self, age: int) -> int:
        """Return where the ring keeps F̂ from `age` steps before the field's."""
        return int(self.clock[0] - age) % len(self._history)

    def _begin(self, block: Block, branches: Array, rates: list[Array]) -> None:
        past = [extrapolate(rates, -age) for age in range(1, self.scheme.order)]
        state = branches - self.scheme.memory(self.space.mu2(block), past)
        self._branches[..., block.span] = state.reshape(2, self._branches.shape[1], -1)
        self.space.write(self._field, block, past[0])
        for age, force in enumerate(past[1:], 1):
            self._history[self._slot(age), :, block.span] = force.reshape(-1, force.shape[-1])

    def unfold(self, block: Block) -> tuple[Array, list[Array]]:
        """Return Y± at this step, and F̂ at the steps before it, newest first."""
        ages = range(1, len(self._history) + 1)
        stored = [self._history[self._slot(age), :, block.span] for age in ages]
        past = [f.reshape(self._shape) for f in (self.space.read(self._field, block), *stored)]
        branches = self.scheme.memory(self.space.mu2(block), past)
        branches += self._branches[..., block.span].reshape(2, *self._shape)
        return branches, past

    def _weights(self, stored: bool) -> Update:
        space, scheme = self.space, self.scheme
        routine, parameters = scheme.step_routine(space.dtype), scheme.parameters()
        shape = scheme.harmonics, scheme.order + 2
        table = space.modes(*shape) if stored else zeros((*shape, 0), space.dtype)
        if stored:
            space.map(lambda b: scheme.step_weights(space.mu2(b), table[..., b.span]))
        state = self._branches, self._history, self.clock, scheme.turns().astype(space.dtype)
        return Update(*state, table, routine.address, parameters, space.along, space.across)

    def connect(self, store_weights: bool) -> None:
        """Bind the loop to the state and to the equation's arrays as they are now."""
        self._update = self._update or self._weights(store_weights)
        pointwise = self.equation.pointwise(self.scheme.mixing(), self.clock)
        self._loop, self._flux = (
            Loop(self.space, self._field, self._update, pointwise),
            pointwise.flux,
        )

    def round_phases(self) -> None:
        """Give the stored E₋ − 1 the rounding error that storing E₋ itself would have."""
        assert self._update is not None
        self._update.weights[:, 0] = (1 + self._update.weights[:, 0]) - 1

    def disconnect(self) -> None:
        """Free the loop and its weights. The state can still be read."""
        self._loop = self._update = None

    def run(self, steps: int) -> bool:
        """Take steps while F stays finite, and say whether it did."""
        assert self._loop is not None
        return self._loop.run(steps)

    def take_flux(self, steps: int) -> Array:
        """Return 2∫ Im(ψ̄S) in the last steps, as [step, phase, component], and forget it."""
        rows = np.arange(self.clock[0] - steps, self.clock[0]) % len(self._flux)
        sums = self.space.ranks.sum(self._flux[rows].sum(axis=(1, 3), dtype=float))
        self._flux[rows] = 0
        return 2 * math.prod(self.space.fine.spacing) * sums.reshape(steps, *self._shape[:2])

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each array that the exported blocks of all ranks make up."""
        grid, components = self.space.grid, self._branches.shape[1]
        pencils = components, grid.size // grid.shape[0]
        return {
            "branches": (2, *pencils, grid.shape[0]),
            "history": (len(self._history), *pencils, grid.shape[0]),
            "force": (*pencils, self.space.fine.shape[0]),
        }

    def export(self, block: Block) -> dict[str, Array]:
        """Return a block of the state as [..., pencil, index along axis 0], free of any layout."""
        ages = [self._slot(age) for age in range(1, len(self._history) + 1)]
        return {
            "branches": self.space.to_pencils(self._branches[..., block.span], block),
            "history": self.space.to_pencils(self._history[ages, :, block.span], block),
            "force": self._field.data[self.space.pencil_offsets(self._field, block)],
        }

    def restore(self, block: Block, whole: Mapping[str, Any]) -> None:
        """Take a block from arrays of those shapes, in memory or on disk."""
        pencils, shapes = self.space.pencil_range(block), self.shapes()
        if any(whole[name].shape != shape for name, shape in shapes.items()):
            raise ValueError("the stored state does not fit the problem: its shape is another")
        arrays = {name: whole[name][..., pencils, :] for name in shapes}
        self._branches[..., block.span] = self.space.from_pencils(arrays["branches"], block)
        for age, force in enumerate(arrays["history"], 1):
            self._history[self._slot(age), :, block.span] = self.space.from_pencils(force, block)
        self._field.data[self.space.pencil_offsets(self._field, block)] = arrays["force"]
