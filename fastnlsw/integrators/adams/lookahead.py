"""Reading ψ as the first part of the next step.

That step's pencil pass and the opening half of its slab pass lead to the present ψ, and need
neither V nor S. So a reader runs them early, and the step is left with the closing half. The state
stays readable meanwhile, since the update defers. No transform is repeated, and no bit changes.
"""

import numpy as np

from ...aliases import ComplexArray
from ...engine.loop import Kernel, Loop, SlabPass
from ...engine.opening import Opening
from . import update
from .state import AdamsState


class Lookahead:
    """The two halves of a step, for a state with a single harmonic and room `aside`."""

    def __init__(self, state: AdamsState, weights: ComplexArray, pointwise: Kernel) -> None:
        self._state, self._opening = state, Opening(state.space, state.work)
        passes = update.pencil_pass(state, weights, defers=True), *self._opening.passes
        self._first_half = Loop(passes, np.zeros(1, np.int64))
        self._is_atomic = state.space.settings.serial
        self.bind(pointwise)

    def bind(self, pointwise: Kernel) -> None:
        """Take another map for the second half."""
        state = self._state
        self._second_half = Loop(
            [SlabPass(state.space, state.work, pointwise, opens=False)], state.clock
        )

    def reopen(self) -> None:
        """Open the work array of a restored state, once that has been given ψ̂."""
        for each in self._opening.passes:
            each()

    def psi(self, out: ComplexArray | None = None) -> ComplexArray:
        """Return a view of ψ as [component, plane, ...], and copy it to `out`."""
        delivered = False
        if self._state.steps_since_aside:
            delivered = self._opening.deliver_to(out)
            if self._is_atomic:
                self._first_half.run(1)
            else:
                with self._state.space.ranks.uninterrupted():
                    self._first_half.run(1)
        if out is not None and not delivered:
            out[...] = self._opening.values
        return self._opening.values

    def finish_step(self) -> bool:
        """Take the second half, and say whether all stayed finite."""
        return self._second_half.run(1)
