"""Runs of stages on the state of a splitting.

A step's last kick and the next one's first are taken as one. So between steps the state rests
after the last drift, with that kick *pending*. A host sets V just then, and both halves see it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...engine.cycles import Loop
from ...engine.loop import PencilPass
from ...equation.activity import EventIndicator
from ...equation.equation import Equation
from ...equation.passes import FlowPass, ForceForm, ForcePass, Kicks, StepSums
from ..segment import Segment
from . import nls, wave
from .compositions import GENERAL, Composition
from .fused import fused_stages, watched_kicks
from .stability import absorber_cap
from .state import SplitState


class Stages:
    """The stages of a step on a state, each a kick and then a drift.

    The kernels are bound once, and `set_length` refills their tables. The absorber is capped as the
    `segment` asks. An `indicator` watches the steps. Those of the run itself, and not of a copy,
    also show the equation their spectrum's tail. Stages that take a `single_step` are not fused.
    """

    def __init__(
        self,
        equation: Equation,
        state: SplitState,
        segment: Segment,
        composition: Composition,
        indicator: EventIndicator | None = None,
        shows_tail: bool = False,
        single_step: bool = False,
    ) -> None:
        self.state = state
        self.composition = composition
        self._indicator = indicator
        self._has_losses = equation.has_losses
        self.count = len(composition.drifts)
        #: The length of the step.
        self.length = 0.0
        #: The stages taken since `begin`.
        self.clock = np.zeros(1, np.int64)
        self._unit_kicks = np.array(composition.kicks[:-1])
        self._unit_leads = np.array(composition.leads[:-1])
        self._unit_drifts = np.array(composition.drifts)
        self._kicks = np.zeros(self.count)
        self._leads = np.zeros(self.count)
        self._unit_times = np.array(composition.times[:-1])
        #: The time from the start of the step to each kick.
        self._kick_times = np.zeros(self.count)

        order = segment.method.order
        form = ForceForm(absorber_cap=absorber_cap(segment.dt))
        sums = StepSums(self.clock, potential_energy=indicator.sums if indicator else None)
        self._terms: ForcePass | FlowPass
        self._update: wave.KicksAndDrifts | nls.Drifts | nls.TabulatedDrifts
        if state.eps2:
            self._terms = ForcePass(equation, state.work, form, sums, kick_lengths=self._kicks)
            self._update = wave.KicksAndDrifts(equation.linear, state, self._kicks, self.clock)
        else:
            inner = GENERAL[order]
            kicks = Kicks(order, self._kicks, self._leads, inner.kicks, shifts=[*inner.drifts, 0.0])
            self._terms = FlowPass(equation, state.work, form, sums, kicks)
            drifts = nls.Drifts if equation.linear.is_sum else nls.TabulatedDrifts
            self._update = drifts(equation.linear, self.count, self.clock)
        kernel = self._update.kernel
        if shows_tail:  # Only the last stage of a step leads to a state near the solution.
            update = equation.tail_monitor.passes(state.work, kernel, self.clock, self.count)
        else:
            update = [PencilPass(state.space, state.work, kernel)]
        self._update_passes = update
        self._loop = self._terms.loop(after=update)
        self._fused_loop: Loop | None = self._loop if single_step else None

    @property
    def _steady_loop(self) -> Loop:
        """The loop for whole steps in which the terms stay as they are."""
        if self._fused_loop is None:
            cycles = None
            if isinstance(self._terms, FlowPass) and isinstance(self._update, nls.Drifts):
                work = self.state.work
                cycles = fused_stages(
                    self._terms, self._update, work, self.clock, self._update_passes
                )
            self._fused_loop = self._terms.loop_of(cycles) if cycles else self._loop
        return self._fused_loop

    @property
    def watched_kicks(self) -> int:
        """How many of a step's kicks the indicator sees."""
        if isinstance(self._terms, FlowPass) and isinstance(self._update, nls.Drifts):
            return watched_kicks(self._terms, self._update)
        return self.count

    def forget_terms(self) -> None:
        """Drop any copy of V, which has changed or is no longer needed."""
        self._fused_loop = None

    @property
    def last_kick(self) -> float:
        """The length of the kick that a step leaves pending."""
        return self.length * self.composition.kicks[-1]

    def set_length(self, length: float) -> None:
        """Make the step this long."""
        if length == self.length:
            return
        self.length = length
        self._kicks[...] = length * self._unit_kicks
        self._leads[...] = length * self._unit_leads
        self._kick_times[...] = length * self._unit_times
        self._update.set(length * self._unit_drifts)
        if isinstance(self._terms, FlowPass):
            self._terms.refill(slice(None))

    def _set_first_kick(self, lead: float, rest: float) -> None:
        self.clock[0] = 0
        if lead != self._leads[0] or lead + rest != self._kicks[0]:
            self._kicks[0] = lead + rest
            self._leads[0] = lead
            if isinstance(self._terms, FlowPass):
                self._terms.refill(slice(0, 1))

    def begin(self, segment: Segment, step: int, pending_kick: float) -> None:
        """Go back to the first stage, at a step of a segment. It also applies a pending kick."""
        steps_before = step - segment.first_step
        self._terms.set_times(segment.t_start, segment.dt, steps_before, self._kick_times)
        self._set_first_kick(pending_kick, self.length * self.composition.kicks[0])

    def run(self, stages: int) -> bool:
        """Take whole steps' stages with V and S as they are, and say whether all stayed finite."""
        return self._run(self._steady_loop, stages, self._indicator)

    def _run(self, loop: Loop, stages: int, indicator: EventIndicator | None) -> bool:
        finite = loop.run(stages, indicator)
        if self._has_losses:
            (lost_mass,) = self._terms.take_loss_flux(range(1))
            self.state.absorbed[...] += lost_mass
        return finite

    def run_at(self, times: Sequence[float], sample_at: Callable[[float], None]) -> bool:
        """Take a stage at each of these times, once V and S have been sampled at it."""
        for t in times:
            sample_at(t)
            if not self._run(self._loop, 1, self._indicator):
                return False
        return True

    def apply_kick(self, length: float, t: float) -> bool:
        """Apply a pending kick at time t, as a stage without a drift. Say if that stayed finite."""
        self._terms.set_times(t)
        self._set_first_kick(length, 0.0)
        tables = self._update.tables
        first_rows = [table[0].copy() for table in tables]
        for table in tables:
            table[0] = 0
        try:
            return self._run(self._loop, 1, None)
        finally:
            self.clock[0] = 0
            for table, row in zip(tables, first_rows, strict=True):
                table[0] = row
            if self._indicator:
                self._indicator.sums[...] = 0
