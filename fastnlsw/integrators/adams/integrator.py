"""The exponential Adams methods as an integrator."""

import math
from dataclasses import replace
from typing import ClassVar, Self

from ...aliases import ComplexArray, Record
from ...engine.layout import Block, WorkArray, zeros
from ...engine.loop import Loop, SlabPass
from ...engine.sums import Sums
from ...errors import BlowUpError
from ...model.fields import Sampler
from ...terms.equation import Equation
from ...terms.level import Level
from ...terms.supply import drained, flux_steps
from ...terms.term import Term
from .. import initial
from ..budget import Budget, Need
from ..initial import InitialData
from ..protocol import Errors, Limits, Moment, Offer, Outlook, Request, Setting, Stored
from ..survey import Strength
from . import checking, phases, preparation, stability, update
from .drain import Drain
from .ledger import Ledger
from .lookahead import Lookahead
from .moment import AdamsMoment, polynomial
from .scheme import Scheme, Tuning
from .state import AdamsState
from .tuning import Follower, Look, retuned

#: On a large grid, the memory for looking ahead is given up after this many steps without a look.
_UNREAD_STEPS, _LARGE_BYTES = 16, 1 << 26


class Adams:
    """Orders 2 to 4, on one harmonic or several, damped or not. See `Integrator` for the members.

    `weights` is the table of `update.py`, which has no modes if they are recomputed in each step.
    With a `follower`, the scheme is chosen anew whenever it no longer suits the solution.
    """

    orders: ClassVar[tuple[int, ...]] = (2, 3, 4)
    #: With fewer, a new start just before could hide the error: it fits F̂ over its first steps.
    check_steps: ClassVar[int] = 3

    def __init__(
        self,
        setting: Setting,
        state: AdamsState,
        store_weights: bool,
        follower: Follower | None,
        drain: Drain,
        doubts: dict[str, str],
    ) -> None:
        self._setting, self._equation, self.request = setting, setting.equation, setting.request
        self._follower, self._drain, self._doubts = follower, drain, doubts
        self._ledger = Ledger(setting, int(state.clock[0]))
        self._is_large = setting.budget.modes > _LARGE_BYTES
        self._install(state, store_weights)

    def _install(self, state: AdamsState, store_weights: bool) -> None:
        self._state, self._scheme, self._clock = state, state.scheme, state.clock
        space, scheme = state.space, state.scheme
        shape = scheme.harmonics, scheme.weight_rows
        self.weights = space.modes(*shape) if store_weights else zeros((*shape, 0), space.dtype)
        if store_weights:
            space.map(lambda b: scheme.step_weights(space.mu2(b), self.weights[..., b.span]))
        self._pencils = update.pencil_pass(state, self.weights)
        self._lookahead: Lookahead | None = None
        self._may_look_ahead = space.fine == space.grid and not (
            scheme.harmonics > 1 or scheme.is_paired
        )
        self._bind()
        if not state.steps_since_aside:  # It was stored so.
            space.synthesise(state.work, self.at(0.0).psi)
            self._lookahead = Lookahead(state, self.weights, self._pointwise)
            self._lookahead.reopen()

    def _bind(self) -> None:
        self._terms = phases.terms_of(self._equation, self._scheme, self._clock)
        self._pointwise = phases.kernel(self._terms, self._scheme, self._equation.components)
        self._slabs = SlabPass(self._state.space, self._state.work, self._pointwise)
        self._loop = Loop([self._pencils, self._slabs], self._clock)
        if self._lookahead:
            self._lookahead.bind(self._pointwise)
        self._note_terms()

    def _rebind_update(self) -> None:
        pencils = update.pencil_pass(self._state, self.weights)
        self._pencils, self._loop = pencils, Loop([pencils, self._slabs], self._clock)

    def psi_at_hand(self, out: ComplexArray | None = None) -> ComplexArray | None:
        if not self._lookahead and self._may_look_ahead:
            ranks, budget = self._state.space.ranks, self._setting.budget
            with ranks.uninterrupted():
                self._may_look_ahead = budget.can_spare(budget.modes, ranks)
                if self._may_look_ahead:
                    self._state.make_aside()
                    self._rebind_update()
                    self._lookahead = Lookahead(self._state, self.weights, self._pointwise)
        return self._lookahead.psi(out) if self._lookahead else None

    @property
    def _readable(self) -> AdamsState:
        """The state, once it owes no deferred update."""
        if self._state.steps_since_aside == 1:
            self.psi_at_hand()
        return self._state

    def _note_terms(self) -> None:
        equation = self._equation
        self._has_flux = equation.source.present or equation.has_losses
        self._pauses = bool(equation.timed or self._has_flux or self._follower)
        self.is_atomic = equation.space.settings.serial and not (
            self._pauses or equation.f.calls_back
        )

    @classmethod
    def memory(cls, request: Request, budget: Budget, cautious: bool = False) -> Need:
        count = 2 * request.order - 1 if cautious and request.method == "two-scale" else 1
        scheme = Scheme.of(
            budget.problem.eps, request.dt, request.order, request.harmonics or count
        )
        if request.method != "ewi":
            scheme = replace(
                scheme, tuning=Tuning(Level(), 0.0, Strength()), drag=float(budget.is_paired)
            )
        need = preparation.need(scheme, budget)
        if request.is_checked:  # The oldest F̂ and the newest.
            extra = scheme.harmonics * (budget.modes + budget.work * (1 + budget.is_paired))
            need = need._replace(reading=max(need.reading, extra))
        return need

    @classmethod
    def start(cls, setting: Setting, data: InitialData) -> Self:
        state, store_weights, scales = preparation.begin(setting, data)
        follows = setting.request.method != "ewi"
        setting.equation.refresh(data.t)
        follower = Follower.after(data.step, state.scheme, setting.equation) if follows else None
        return cls(
            setting,
            state,
            store_weights,
            follower,
            Drain.after(data.absorbed),
            stability.doubts(state.scheme, scales),
        )

    @classmethod
    def restore(cls, setting: Setting, stored: Stored) -> Self:
        equation, request, budget = setting
        stored.check(eps=equation.problem.eps, dt=request.dt)
        scheme = Scheme.from_record(stored.record["scheme"])
        follower = stored.record.get("follower")
        store_weights = budget.reserve(preparation.need(scheme, budget), equation.space.ranks)
        state = AdamsState.restored(equation, scheme, stored)
        drain = Drain.from_record(stored.record.get("drain"), equation.components)
        return cls(setting, state, store_weights, follower and Follower(**follower), drain, {})

    @classmethod
    def offers(cls, equation: Equation, outlook: Outlook) -> list[Offer]:
        return checking.offers(equation, outlook)

    def with_step(self, setting: Setting) -> Self:
        store_weights, scheme = self.weights.size > 0, replace(self._scheme, dt=setting.request.dt)
        state = self._retuned(scheme, self._look(scheme.level))
        if self._follower:
            self._follower.note(state.scheme, self._equation)
            self._follower.postpone(self.step)
        return type(self)(
            setting, state, store_weights, self._follower, Drain.after(self._drain.total()), {}
        )

    def _look(self, level: Level) -> Look:
        work = self._equation.space.work_array(self._equation.components)
        return Look.take(self._equation, self.at(0.0).psi, work, self._t, level)

    def _retuned(self, scheme: Scheme, look: Look) -> AdamsState:
        """Return the state for a scheme with the same shift, which needs no new start."""
        self.finish()
        scheme = retuned(scheme, self._equation, look, self._look)
        return self._state.resampled(scheme, polynomial(self._equation, self._state, self._t))

    def _started_afresh(self) -> tuple[AdamsState, bool]:
        modes = initial.copy_modes(self._equation, self.at(0.0).modes)
        self.finish()
        del self._state  # Its memory is free for the next.
        data = initial.from_modes(self._equation, modes, self._t, self.step, self._drain.total())
        return preparation.begin(self._setting, data)[:2]

    def foresee(self) -> ComplexArray:
        if self._follower:
            self._follower.held = self.step + self.check_steps
        return checking.oldest_force(self._readable)

    def estimate(self, foreseen: ComplexArray, steps: float) -> Errors:
        return checking.errors(self._equation, self._readable, self._t, foreseen, steps)

    @property
    def step(self) -> int:
        return self._clock.item()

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
        return self.request.time(self.step)

    @property
    def limits(self) -> Limits:
        return stability.limits(self._scheme)

    def review(self, sums: Sums) -> dict[str, str]:
        if self._scheme.tuning:
            self._ledger.collect(self._state, self._terms.excess)
            self._doubts |= self._ledger.doubts(self._readable, sums, self._t)
        return self._doubts

    def replace(self, term: Term, sampler: Sampler | None) -> None:
        if term.replace(sampler, self._t):
            self._ledger.collect(self._state, self._terms.excess)
            self._bind()
        elif self._pauses or term.timed:
            self._note_terms()

    def break_off(self) -> None:
        """The state at a step does not depend on V and S at that step."""

    def advance(self, steps: int) -> bool:
        if not self._pauses:
            return self._run(steps)
        equation, follower = self._equation, self._follower
        end = self.step + steps
        while (first := self.step) < end:
            equation.refresh(self._t)
            if follower and not self._follow(follower):
                return False
            stops = [end, max(follower.due, follower.held) if follower else end]
            stops += [first + 1] if equation.timed else []
            stops += [first + flux_steps(equation.space)] if self._has_flux else []
            if not self._run(min(stops) - first):
                return False
            self._collect(range(first, self.step))
        return True

    def _collect(self, steps: range) -> None:
        """Count the mass that these steps have supplied and lost."""
        equation, terms, scheme = self._equation, self._terms, self._scheme
        if equation.source.present:
            equation.source.supply.add(
                drained(equation.space, terms.flux, steps), scheme.dt, scheme.eps2
            )
        if terms.losses:
            self._drain.steps.add(
                drained(equation.space, terms.losses.flux, steps), scheme.dt, scheme.eps2
            )

    def _run(self, steps: int) -> bool:
        state, before, finite = self._state, self.step, True
        if self._lookahead and not state.steps_since_aside:
            finite, steps = self._lookahead.finish_step(), steps - 1
        if finite and steps:
            finite = self._loop.run(steps)
            if self._lookahead and self._is_large and state.steps_since_aside > _UNREAD_STEPS:
                with state.space.ranks.uninterrupted():
                    self._lookahead = None
                    state.drop_aside()
                    self._rebind_update()
        self._equation.evaluations += (self.step - before) * self._scheme.harmonics
        return finite

    def _follow(self, follower: Follower) -> bool:
        """Look at the solution if that is due, and retune if need be. Say whether it is finite."""
        equation, scheme, step = self._equation, self._scheme, self.step
        if not follower.must_look(step, scheme, equation):
            return True
        look = self._look(scheme.level)
        if not math.isfinite(look.survey.strength.total + look.bandwidth):
            return False
        if not follower.is_outdated(step, scheme, equation, look):
            return True
        self._ledger.collect(self._state, self._terms.excess)
        shifted = look.has_left(scheme, look.shift(self.eps2), scheme.level.shift)
        if shifted or preparation.chooses_harmonics(self.request):
            try:
                state, store_weights = self._started_afresh()
            except BlowUpError:
                return False
        else:
            store_weights, state = self.weights.size > 0, self._retuned(scheme, look)
        self._install(state, store_weights)
        equation.refresh(self._t)
        follower.note(state.scheme, equation)
        return True

    def at(self, fraction: float) -> Moment:
        return AdamsMoment(
            self._equation, self._readable, self._t, fraction, self._drain.total(fraction)
        )

    def safe_step(self, extremes: tuple[float, float], duration: float) -> float | None:
        if self._follower:  # It caps V, or will once that is needed.
            return None
        return stability.safe_step(self._scheme, extremes, self._state.space.most_mu2, duration)

    def finish(self) -> WorkArray | None:
        state, self._lookahead, self._may_look_ahead = self._readable, None, False
        del self._loop, self._pencils, self._slabs, self.weights
        return state.work if self._scheme.harmonics == 1 else None

    def record(self) -> Record:
        state = self._readable
        return {
            "scheme": self._scheme.record(),
            "step": self.step,
            "origin": state.origin,
            "lead": state.lead,
            "drain": self._drain.record(),
            "follower": self._follower.record() if self._follower else None,
        }

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return self._readable.shapes()

    def export(self, block: Block) -> dict[str, ComplexArray]:
        return self._state.export(block)
