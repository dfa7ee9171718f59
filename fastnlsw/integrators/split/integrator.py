"""Splitting as an integrator."""

import contextlib
from collections.abc import Callable, Iterator
from typing import ClassVar, Self

from ...aliases import ComplexArray, Record
from ...engine.layout import Block, WorkArray
from ...engine.sums import Sums
from ...errors import BlowUpError
from ...model.fields import Sampler
from ...model.problem import Problem
from ...terms.equation import Equation
from ...terms.level import Level
from ...terms.term import Term
from ..branches import effective_eps2
from ..budget import Budget, Need
from ..initial import InitialData
from ..protocol import Errors, Limits, Offer, Outlook, Request, Setting, Stored
from ..survey import survey
from . import checking, stability
from .compositions import GENERAL, NYSTROM, Composition
from .stages import Stages
from .state import SplitState


def _composition(equation: Equation, order: int, eps2: float) -> Composition:
    is_general = equation.has_losses or (equation.source.present and not eps2)
    return (GENERAL if is_general else NYSTROM)[order]


class Split:
    """Orders 2, 4 and 6. See `Integrator` for the members.

    The state owes a kick of length `owed`. If a host has replaced V or S since the last step,
    `before` is the problem with those that it had.
    """

    orders: ClassVar[tuple[int, ...]] = (2, 4, 6)
    check_steps: ClassVar[int] = 2

    def __init__(
        self,
        setting: Setting,
        state: SplitState,
        step: int,
        owed: float,
        before: Problem | None,
        doubts: dict[str, str],
    ) -> None:
        self._equation, self.request, self._state = setting.equation, setting.request, state
        self.step, self.eps2, self._doubts = step, state.eps2, doubts
        self._owed, self._before = owed, before
        self._bind()

    def _bind(self) -> None:
        equation, request = self._equation, self.request
        self._composition = _composition(equation, request.order, self.eps2)
        self._stages = Stages(
            equation, self._state, request, self._composition, request.dt, on_course=True
        )

    @classmethod
    def memory(cls, request: Request, budget: Budget, cautious: bool = False) -> Need:
        branches = 2 * budget.modes if effective_eps2(budget.problem.eps, request.dt) else 0
        if not branches and budget.fine != budget.problem.grid:
            raise ValueError(
                "dealias cannot be used with method='split' at eps = 0, where a kick that is cut "
                "back to the grid loses the mass and the order: use more cells, or method='damped'"
            )
        state = branches + budget.work * (1 + budget.is_paired)
        # Reading it in mid-run takes a copy.
        reading = state + budget.coarse_work + (2 * budget.modes if cautious else 0)
        if request.is_checked:  # A double step on a copy, and its result.
            reading = max(reading, state + (branches or budget.modes))
        return Need(
            state, budget.modes, reading, 0, branches + budget.stored_work * (1 + budget.is_paired)
        )

    @classmethod
    def start(cls, setting: Setting, data: InitialData) -> Self:
        equation, request, _ = setting
        space, eps2 = equation.space, effective_eps2(equation.problem.eps, request.dt)
        composition = _composition(equation, request.order, eps2)
        doubts = stability.fast_scale_doubt(request.dt, eps2, composition)
        if equation.absorber.present:
            doubts |= stability.absorber_doubt(request, eps2, space.most_mu2)
        count = stability.resonances(request.dt, eps2, space.most_mu2)
        if count and not request.is_checked:
            found = survey(equation, data.psi_work(space), data.t, Level())
            doubts |= stability.resonance_doubt(request, composition, count, found)
        return cls(setting, SplitState.started(equation, eps2, data), data.step, 0.0, None, doubts)

    @classmethod
    def restore(cls, setting: Setting, stored: Stored) -> Self:
        equation, request, record = setting.equation, setting.request, stored.record
        stored.check(eps=equation.problem.eps, dt=request.dt, order=request.order)
        eps2 = effective_eps2(equation.problem.eps, request.dt)
        state = SplitState.restored(equation, eps2, stored)
        return cls(setting, state, record["step"], record["owed"], record["before"], {})

    @classmethod
    def offers(cls, equation: Equation, outlook: Outlook) -> list[Offer]:
        eps2, order = outlook.eps2, cls.orders[-1]
        if not eps2 and equation.space.fine != equation.space.grid:
            return []
        composition = _composition(equation, order, eps2)
        return [checking.offer(equation, outlook, order, composition)]

    def with_step(self, setting: Setting) -> Self:
        self.break_off()
        return type(self)(setting, self._state, self.step, 0.0, None, {})

    def foresee(self) -> ComplexArray:
        return checking.rows_of(self.at(2.0))

    def estimate(self, foreseen: ComplexArray, steps: float) -> Errors:
        self.break_off()
        return checking.errors(self._state, foreseen)

    @property
    def facts(self) -> Record:
        return {"method": "split", "order": self.request.order}

    @property
    def limits(self) -> Limits:
        return stability.limits(self.request, self.eps2, self._equation.source.present)

    @property
    def is_atomic(self) -> bool:
        return False

    @property
    def _t(self) -> float:
        return self.request.time(self.step)

    def review(self, sums: Sums) -> dict[str, str]:
        return self._doubts

    def replace(self, term: Term, sampler: Sampler | None) -> None:
        before = self._before or self._equation.current_problem()
        if term.replace(sampler, self._t):
            self._bind()
        self._before = before

    @contextlib.contextmanager
    def _terms_in_time(self) -> Iterator[Callable[[float], None]]:
        """Yield a function that brings V and S to a time within the next step.

        A host's values go on along the line through its last two, which gives second order.
        """
        equation, now, lines = self._equation, self._t, []
        if self._before and len(self._composition.drifts) > 1:
            earlier = Equation(self._before, equation.space)
            for term, old in zip(equation.terms, earlier.terms, strict=True):
                steady = not term.timed and not old.timed
                if (
                    steady
                    and term.sampler is not old.sampler
                    and term.array.shape == old.array.shape
                    and equation.has_losses == earlier.has_losses
                ):
                    lines.append((term.array, term.array.copy(), term.array - old.array))

        def bring_to(t: float) -> None:
            equation.refresh(t)
            for array, value, change in lines:
                array[...] = value + (t - now) / self.request.dt * change

        try:
            yield bring_to
        finally:
            for array, value, _ in lines:
                array[...] = value

    def advance(self, steps: int) -> bool:
        dt, stages, (kicks, drifts) = self.request.dt, self._stages, self._composition
        self._check_whole()
        end = self.step + steps
        while self.step < end:
            stages.begin(self._owed)
            if self._equation.timed or self._before:
                times = [self._t + dt * share for share in self._composition.times[:-1]]
                with self._terms_in_time() as bring_to:
                    finite = stages.run_at(times, bring_to)
            else:  # All steps are alike once a whole closing kick is owed.
                count = end - self.step if self._owed == dt * kicks[-1] else 1
                finite = stages.run(count * len(drifts))
            self.step += int(stages.clock[0]) // len(drifts)
            self._owed, self._before = dt * kicks[-1], None
            if not finite:
                return False
        return True

    def _go_on(
        self, equation: Equation, state: SplitState, span: float, bring_to: Callable[[float], None]
    ) -> None:
        """Pay the kick that is owed, and take a state through one whole step of this span."""
        times = [self._t + span * share for share in self._composition.times[: None if span else 1]]
        stages = Stages(equation, state, self.request, self._composition, span, on_course=False)
        stages.begin(self._owed)
        if not stages.run_at(times, bring_to):
            equation.check()
            raise BlowUpError(f"the solution blew up after t = {self._t:g}", self.step, self._t)

    def at(self, fraction: float) -> SplitState:
        self._check_whole()
        if not fraction and not self._owed:
            return self._state
        state = self._state.copy()
        with self._terms_in_time() as bring_to:
            self._go_on(self._equation, state, fraction * self.request.dt, bring_to)
        return state

    def _close(self, equation: Equation) -> None:
        self._check_whole()
        if self._owed:
            self._go_on(equation, self._state, 0.0, equation.refresh)
        self._owed, self._before = 0.0, None

    def break_off(self) -> None:
        self._close(
            Equation(self._before, self._equation.space) if self._before else self._equation
        )

    def finish(self) -> WorkArray | None:
        self._close(self._equation)
        return self._state.work

    def psi_at_hand(self, out: ComplexArray | None = None) -> ComplexArray | None:
        return None

    def safe_step(self, extremes: tuple[float, float], duration: float) -> float | None:
        dt, most_mu2 = self.request.dt, self._equation.space.most_mu2
        return stability.safe_step(dt, self.eps2, self._composition, extremes, most_mu2, duration)

    def record(self) -> Record:
        self._check_whole()
        scheme = {
            "eps": self._equation.problem.eps,
            "dt": self.request.dt,
            "order": self.request.order,
        }
        return {
            "scheme": scheme,
            "step": self.step,
            "owed": self._owed,
            "before": self._before,
            "absorbed": self._state.absorbed.tolist(),
        }

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return self._state.shapes()

    def export(self, block: Block) -> dict[str, ComplexArray]:
        return self._state.export(block)

    def _check_whole(self) -> None:
        if self._stages.clock[0] % len(self._composition.drifts):
            raise RuntimeError("V or S raised an error in mid-step, and so the state is lost")
