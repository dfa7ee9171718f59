"""Reading ψ as the first part of the next step.

That step's pencil pass and the opening half of its slab pass lead to the present ψ, and need
neither V nor S. So a reader runs them early, and the step is left with the closing half. The state
stays readable meanwhile, since the update defers. No transform is repeated, and no bit changes.
"""

import numpy as np

from ...aliases import ComplexArray
from ...engine.cycles import Loop
from ...engine.opening import Opening
from ...equation.passes import ForcePass
from .state import AdamsState
from .update import update_passes
from .weight_table import WeightTable


class Lookahead:
    """The two halves of a step, for a state with a single harmonic that may defer."""

    def __init__(self, state: AdamsState, weights: WeightTable, force_pass: ForcePass) -> None:
        self._state = state
        self._opening = Opening(state.space, state.work)
        passes = update_passes(state, weights, defers=True)
        passes += self._opening.passes
        self._first_half = Loop([passes], clock=np.zeros(1, np.int64))
        self.bind(force_pass)

    def bind(self, force_pass: ForcePass) -> None:
        """Take another pass for the second half."""
        self._second_half = force_pass.closing_loop()

    def reopen(self) -> None:
        """Open the work array of a restored state, once that has been given ψ̂."""
        for each in self._opening.passes:
            each()

    def psi(self, out: ComplexArray | None = None) -> ComplexArray:
        """Return a view of ψ as [component, plane, ...], and copy it to `out`."""
        is_delivered = False
        if not self._state.has_looked_ahead:
            is_delivered = self._opening.deliver_to(out)
            if self._first_half.is_compiled:
                self._first_half.run(1)
            else:
                with self._state.space.ranks.uninterrupted():
                    self._first_half.run(1)
        if out is not None and not is_delivered:
            out[...] = self._opening.values
        return self._opening.values

    def finish_step(self) -> bool:
        """Take the second half, and say whether all stayed finite."""
        return self._second_half.run(1)
