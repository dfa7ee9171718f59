"""The exponential Adams methods as an integrator."""

import math
from dataclasses import replace
from typing import ClassVar, Self

from ...aliases import ComplexArray, Record
from ...engine.layout import Block, WorkArray, zeros
from ...engine.loop import Loop, PencilPass, SlabPass
from ...engine.sums import Sums
from ...errors import BlowUpError
from ...model.fields import Sampler
from ...terms.level import Level
from ...terms.term import Term
from .. import initial
from ..budget import Budget, Need
from ..initial import InitialData
from ..protocol import Limits, Moment, Request, Setting, Stored
from ..scales import Scales
from ..survey import Strength
from . import harmonics, phases, stability, update
from .losses import Ledger
from .phases import HarmonicForce
from .scheme import Scheme, Tuning
from .state import AdamsMoment, AdamsState
from .tuning import Follower, Look


def _need(scheme: Scheme, budget: Budget) -> Need:
    order, count, modes = scheme.order, scheme.harmonics, budget.modes
    if count > 1:  # The data, and a second set of samples for the iteration.
        start = (3 + count * order) * modes + budget.work
    else:
        start = 2 * modes if order == 2 else (1 + order) * modes
    reading = 2 * modes + budget.coarse_work
    if scheme.tuning:  # It takes the data for a new start while the old state is still there.
        reading = max(reading, 2 * modes + count * budget.work)
    return Need(
        state=count * (order * modes + budget.work),
        start=start,
        reading=reading,
        weights=count * scheme.weight_rows * budget.table,
        checkpoint=count * (order * modes + budget.stored_work),
        assuming=f"{count} harmonics" if count > 1 else "",
    )


def _choose(setting: Setting, data: InitialData) -> tuple[Scheme, Scales]:
    """Return the scheme for the data, and leave F̂ as that scheme sees it in the data."""
    equation, request, _ = setting
    scheme, scales = Scheme.of(equation.problem.eps, request.dt, request.order), Scales()
    if scheme.eps2 and (
        request.method == "two-scale" or (request.method == "ewi" and request.order > 2)
    ):
        scales = Scales.measure(equation, data, scheme.eps2)
    if request.method == "ewi":
        return scheme, scales

    def psi(block: Block) -> ComplexArray:
        return data.modes[0, :, block.span]

    def look(level: Level) -> Look:
        return Look.take(equation, psi, data.force.work, data.t, level)

    first, two_scale = look(Level()), request.method == "two-scale"
    if two_scale and scheme.eps2:
        scheme = harmonics.choose(setting, scheme, scales, first.bandwidth)
    if not two_scale or first.needs_protection(scheme, equation.space.most_mu2):
        level = first.level(scheme)
        scheme = replace(
            scheme, tuning=Tuning(level, first.frequency(scheme.eps2), look(level).strength)
        )
    HarmonicForce(equation, replace(scheme, harmonics=1), data.force.work).evaluate(psi, data.t)
    return scheme, scales


def _begin(setting: Setting, data: InitialData) -> tuple[AdamsState, bool, Scales]:
    """Return the state of the data, whether to store its weights, and the data's scales."""
    scheme, scales = _choose(setting, data)
    store_weights = setting.budget.reserve(
        _need(scheme, setting.budget), setting.equation.space.ranks
    )
    return AdamsState.started(setting.equation, scheme, data), store_weights, scales


class Adams:
    """Orders 2 to 4, on one harmonic or several, damped or not. See `Integrator` for the members.

    `weights` is the table of `update.py`, which has no modes if they are recomputed in each step.
    With a `follower`, the scheme is chosen anew whenever it no longer suits the solution.
    """

    orders: ClassVar[tuple[int, ...]] = (2, 3, 4)

    def __init__(
        self,
        setting: Setting,
        state: AdamsState,
        store_weights: bool,
        follower: Follower | None,
        doubts: dict[str, str],
    ) -> None:
        self._setting, self._equation = setting, setting.equation
        self._follower, self._doubts = follower, doubts
        self._ledger = Ledger(setting, int(state.clock[0]))
        self._install(state, store_weights)

    def _install(self, state: AdamsState, store_weights: bool) -> None:
        self._state, self._scheme = state, state.scheme
        space, scheme = state.space, state.scheme
        shape = scheme.harmonics, scheme.weight_rows
        self.weights = space.modes(*shape) if store_weights else zeros((*shape, 0), space.dtype)
        if store_weights:
            space.map(lambda b: scheme.step_weights(space.mu2(b), self.weights[..., b.span]))
        self._pencils = PencilPass(space, state.work, update.kernel(state, self.weights))
        self._bind()

    def _bind(self) -> None:
        state = self._state
        self._terms = phases.terms_of(self._equation, self._scheme, state.clock)
        slabs = SlabPass(state.space, state.work, phases.kernel(self._terms, self._scheme))
        self._loop = Loop(self._pencils, slabs, state.clock)
        self._note_terms()

    def _note_terms(self) -> None:
        equation = self._equation
        self._pauses = bool(equation.timed or equation.source.present or self._follower)
        self.is_atomic = equation.space.settings.serial and not (
            self._pauses or equation.f.calls_back
        )

    @classmethod
    def memory(cls, request: Request, budget: Budget, cautious: bool = False) -> Need:
        count = 2 * request.order - 1 if cautious and request.method == "two-scale" else 1
        scheme = Scheme.of(budget.problem.eps, request.dt, request.order, count)
        if request.method != "ewi":
            scheme = replace(scheme, tuning=Tuning(Level(), 0.0, Strength()))
        return _need(scheme, budget)

    @classmethod
    def start(cls, setting: Setting, data: InitialData) -> Self:
        state, store_weights, scales = _begin(setting, data)
        follows = setting.request.method != "ewi"
        setting.equation.refresh(data.t)
        follower = Follower.after(data.step, state.scheme, setting.equation) if follows else None
        return cls(setting, state, store_weights, follower, stability.doubts(state.scheme, scales))

    @classmethod
    def restore(cls, setting: Setting, stored: Stored) -> Self:
        equation, request, budget = setting
        stored.check(eps=equation.problem.eps, dt=request.dt)
        scheme, follower = (
            Scheme.from_record(stored.record["scheme"]),
            stored.record.get("follower"),
        )
        store_weights = budget.reserve(_need(scheme, budget), equation.space.ranks)
        state = AdamsState.restored(equation, scheme, stored)
        return cls(setting, state, store_weights, Follower(**follower) if follower else None, {})

    @property
    def step(self) -> int:
        return int(self._state.clock[0])

    @property
    def eps2(self) -> float:
        return self._scheme.eps2

    @property
    def facts(self) -> Record:
        order, count = self._scheme.order, self._scheme.harmonics
        if count == 1:
            return {"method": "damped" if self._scheme.tuning else "ewi", "order": order}
        return {"method": "two-scale", "order": order, "harmonics": count}

    @property
    def _t(self) -> float:
        return self._equation.problem.t0 + self.step * self._scheme.dt

    @property
    def limits(self) -> Limits:
        return stability.limits(self._scheme)

    def review(self, sums: Sums) -> dict[str, str]:
        if self._scheme.tuning:
            self._ledger.collect(self._state, self._terms.excess)
            self._doubts |= self._ledger.doubts(self._state, sums, self._t)
        return self._doubts

    def replace(self, term: Term, sampler: Sampler | None) -> None:
        if term.replace(sampler, self._t):
            self._ledger.collect(self._state, self._terms.excess)
            self._bind()
        self._note_terms()

    def break_off(self) -> None:
        """The state at a step does not depend on V and S at that step."""

    def advance(self, steps: int) -> bool:
        if not self._pauses:
            return self._loop.run(steps)
        equation, source, follower = self._equation, self._equation.source, self._follower
        end = self.step + steps
        while (first := self.step) < end:
            equation.refresh(self._t)
            if follower and not self._follow(follower):
                return False
            stops = [end, follower.due if follower else end]
            stops += [first + 1] if equation.timed else []
            stops += [first + source.flux_steps] if source.present else []
            if not self._loop.run(min(stops) - first):
                return False
            if source.present:
                source.collect(
                    self._terms.flux, range(first, self.step), self._scheme.dt, self.eps2
                )
        return True

    def _follow(self, follower: Follower) -> bool:
        """Look at the solution if that is due, and start afresh if need be. Say if it is finite."""
        equation, step, t = self._equation, self.step, self._t
        if step < follower.due and not follower.potential_has_moved(self._scheme, equation):
            return True
        work = equation.space.work_array(equation.components)
        look = Look.take(equation, self.at(0.0).psi, work, t, self._scheme.level)
        if not math.isfinite(look.survey.strength.total + look.bandwidth):
            return False
        if not follower.is_outdated(step, self._scheme, equation, look):
            return True
        self._ledger.collect(self._state, self._terms.excess)
        try:
            del work
            data = initial.from_modes(equation, self.at(0.0).modes, t, step)
            self.finish()
            state, store_weights, _ = _begin(self._setting, data)
        except BlowUpError:
            return False
        self._install(state, store_weights)
        equation.refresh(t)
        follower.note(state.scheme, equation)
        return True

    def at(self, fraction: float) -> Moment:
        return AdamsMoment(self._equation, self._state, self._t, fraction)

    def safe_step(self, extremes: tuple[float, float], duration: float) -> float | None:
        if self._follower:  # It caps V, or will once that is needed.
            return None
        return stability.safe_step(self._scheme, extremes, self._state.space.most_mu2, duration)

    def finish(self) -> WorkArray | None:
        del self._loop, self._pencils, self.weights
        return self._state.work if self._scheme.harmonics == 1 else None

    def record(self) -> Record:
        return {
            "scheme": self._scheme.record(),
            "step": self.step,
            "origin": self._state.origin,
            "follower": self._follower.record() if self._follower else None,
        }

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return self._state.shapes()

    def export(self, block: Block) -> dict[str, ComplexArray]:
        return self._state.export(block)
