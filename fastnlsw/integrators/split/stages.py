"""Runs of stages on the state of a splitting.

A step's last kick and the next one's first are taken as one. So between steps the state rests
after the last drift, and *owes* that kick. A host sets V just then, and both halves see it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...engine.loop import Loop, PencilPass, SlabPass
from ...terms import absorber, force
from ...terms.equation import Equation
from ...terms.supply import drained
from ..protocol import Request
from . import limit, wave
from .compositions import Composition
from .state import SplitState


class Stages:
    """A cycle of stages on a state, each a kick and then a drift. They make up one step of `span`.

    Only stages `on_course` feed the gauge. The others are a copy's, and end with the step's last
    kick. If their span is zero, they only pay what is owed.
    """

    def __init__(
        self,
        equation: Equation,
        state: SplitState,
        request: Request,
        composition: Composition,
        span: float,
        on_course: bool,
    ) -> None:
        self._equation, self._state, space = equation, state, state.space
        count = len(composition.drifts) + (not on_course) if span else 1
        self._kicks, self._leads, drifts = (
            span * np.array(shares[:count])
            for shares in (composition.kicks, composition.leads, (*composition.drifts, 0.0))
        )
        self._opening, self.clock = self._kicks[0], np.zeros(1, np.int64)
        gauge = equation.gauge if on_course else equation.slab_sums(False)
        terms = equation.arrays()._replace(clock=self.clock, gauge=gauge)
        cap = absorber.cap("split", request.order, request.dt)
        losses = equation.losses(cap)
        self._losses = losses and losses._replace(lengths=self._kicks)
        terms = terms._replace(losses=self._losses)
        # At ε = 0 each part of s is capped by itself, so that its decay stays a product.
        self._rates = (
            [cap.apply(s) for s in (losses.along, losses.across)]
            if losses and not state.eps2
            else [np.zeros(0)] * 2
        )
        along, across = (np.zeros((count, 2, len(s)), terms.potential.dtype) for s in self._rates)
        self._decays = along, across
        self._fill_decays(count)
        if state.eps2:
            pointwise = force.kernel(terms, equation.components)
            update = wave.update(space, state.branches, state.eps2, self._kicks, drifts, self.clock)
        else:
            pointwise = limit.kick(
                terms, request.order, self._kicks, self._leads, self._decays, self.clock
            )
            update = limit.drift(space, drifts, self.clock)
        passes = (
            SlabPass(space, state.work, pointwise, tidy=True),
            PencilPass(space, state.work, update),
        )
        self._loop = Loop(passes, self.clock)

    def _fill_decays(self, stages: int) -> None:
        lengths = np.stack([self._leads, self._kicks - self._leads], axis=1)[:stages, :, None]
        for table, rates in zip(self._decays, self._rates, strict=True):
            table[:stages] = np.expm1(-lengths * rates)

    def begin(self, owed: float) -> None:
        """Go back to the first stage, which also pays a kick of this length."""
        self.clock[0] = 0
        if owed != self._leads[0]:
            self._kicks[0], self._leads[0] = owed + self._opening, owed
            self._fill_decays(1)

    def run(self, stages: int) -> bool:
        """Take stages with V and S as they are, and say whether all stayed finite."""
        before, finite = int(self.clock[0]), self._loop.run(stages)
        self._equation.evaluations += int(self.clock[0]) - before
        if self._losses:
            self._state.absorbed[...] += drained(self._state.space, self._losses.flux, range(1))[0]
        return finite

    def run_at(self, times: Sequence[float], bring_to: Callable[[float], None]) -> bool:
        """Take a stage at each of these times, once V and S have been brought to it."""
        for t in times:
            bring_to(t)
            if not self.run(1):
                return False
        return True
