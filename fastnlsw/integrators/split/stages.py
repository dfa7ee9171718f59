"""Runs of stages on the state of a splitting.

A step's last kick and the next one's first are taken as one. So between steps the state rests
after the last drift, with that kick *pending*. A host sets V just then, and both halves see it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...aliases import RealArray
from ...engine.loop import PencilPass
from ...equation.equation import Equation
from ...equation.passes import FlowPass, ForceForm, ForcePass, Kicks, StepSums
from ..segment import Segment
from . import nls, wave
from .compositions import GENERAL, Composition
from .stability import absorber_cap
from .state import SplitState


class Stages:
    """A cycle of stages on a state, each a kick and then a drift.

    They are the first `count` stages of a step of length `span`. A step has one more kick than
    drifts, and a stage for that last kick has a drift of zero.
    """

    def __init__(
        self,
        equation: Equation,
        state: SplitState,
        segment: Segment,
        composition: Composition,
        span: float,
        count: int,
        potential_energy: RealArray | None = None,
    ) -> None:
        self._state = state
        self._has_losses = equation.has_losses
        self._kicks = span * np.array(composition.kicks[:count])
        self._leads = span * np.array(composition.leads[:count])
        self._first_kick = self._kicks[0]
        drifts = span * np.array([*composition.drifts, 0.0][:count])
        #: The stages taken since `begin`.
        self.clock = np.zeros(1, np.int64)

        order = segment.method.order
        form = ForceForm(absorber_cap=absorber_cap(segment.dt))
        sums = StepSums(self.clock, potential_energy=potential_energy)
        self._terms: ForcePass | FlowPass
        if state.eps2:
            self._terms = ForcePass(equation, state.work, form, sums, kick_lengths=self._kicks)
            update = wave.stage_kernel(equation.linear, state, self._kicks, drifts, self.clock)
        else:
            inner = GENERAL[order]
            kicks = Kicks(order, self._kicks, self._leads, inner.kicks, shifts=[*inner.drifts, 0.0])
            self._terms = FlowPass(equation, state.work, form, sums, kicks)
            update = nls.drift_kernel(equation.linear, drifts, self.clock)
        self._loop = self._terms.loop(after=[PencilPass(state.space, state.work, update)])

    def begin(self, pending_kick: float) -> None:
        """Go back to the first stage, which also applies a pending kick of this length."""
        self.clock[0] = 0
        if pending_kick != self._leads[0]:
            self._kicks[0] = pending_kick + self._first_kick
            self._leads[0] = pending_kick
            if isinstance(self._terms, FlowPass):
                self._terms.refill(slice(0, 1))

    def run(self, stages: int) -> bool:
        """Take stages with V and S as they are, and say whether all stayed finite."""
        finite = self._loop.run(stages)
        if self._has_losses:
            (lost_mass,) = self._terms.take_loss_flux(range(1))
            self._state.absorbed[...] += lost_mass
        return finite

    def run_at(self, times: Sequence[float], sample_at: Callable[[float], None]) -> bool:
        """Take a stage at each of these times, once V and S have been sampled at it."""
        for t in times:
            sample_at(t)
            if not self.run(1):
                return False
        return True
