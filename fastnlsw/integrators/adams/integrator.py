"""The exponential Adams methods as an integrator."""

from typing import ClassVar, Self

from ...aliases import ComplexArray, Record
from ...engine.layout import Block, zeros
from ...engine.loop import Loop, PencilPass, SlabPass
from ..budget import Budget, Need
from ..initial import InitialData
from ..protocol import Moment, Request, Setting, Stored
from ..scales import Scales
from . import harmonics, phases, stability, update
from .scheme import Scheme
from .state import AdamsMoment, AdamsState


def _need(scheme: Scheme, budget: Budget) -> Need:
    order, count, modes = scheme.order, scheme.harmonics, budget.modes
    if count > 1:  # The data, and a second set of samples for the iteration.
        start = (3 + count * order) * modes + budget.work
    else:
        start = 2 * modes if order == 2 else (1 + order) * modes
    return Need(
        state=count * (order * modes + budget.work),
        start=start,
        reading=2 * modes + budget.coarse_work,
        weights=count * scheme.weight_rows * budget.table,
        checkpoint=count * (order * modes + budget.stored_work),
        assuming=f"{count} harmonics" if count > 1 else "",
    )


class Adams:
    """Orders 2 to 4, on one harmonic or several. See `Integrator` for the members.

    `weights` is the table of `update.py`, which has no modes if they are recomputed in each step.
    """

    orders: ClassVar[tuple[int, ...]] = (2, 3, 4)

    def __init__(
        self, setting: Setting, state: AdamsState, store_weights: bool, doubts: dict[str, str]
    ) -> None:
        self._equation, self._state, self._scheme = setting.equation, state, state.scheme
        self.doubts, self.limits = doubts, stability.limits(state.scheme)
        space, scheme = state.space, state.scheme
        shape = scheme.harmonics, scheme.weight_rows
        self.weights = space.modes(*shape) if store_weights else zeros((*shape, 0), space.dtype)
        if store_weights:
            space.map(lambda b: scheme.step_weights(space.mu2(b), self.weights[..., b.span]))
        self._pencils = PencilPass(space, state.work, update.kernel(state, self.weights))
        self.rebind()

    @classmethod
    def memory(cls, request: Request, budget: Budget, cautious: bool = False) -> Need:
        count = 2 * request.order - 1 if cautious and request.method == "two-scale" else 1
        return _need(Scheme.of(budget.problem.eps, request.dt, request.order, count), budget)

    @classmethod
    def start(cls, setting: Setting, data: InitialData) -> Self:
        equation, request, budget = setting
        scheme, scales = Scheme.of(equation.problem.eps, request.dt, request.order), Scales()
        if scheme.eps2 and (request.method, request.order) != ("ewi", 2):
            scales = Scales.measure(equation, data, scheme.eps2)
            if request.method == "two-scale":
                scheme = harmonics.choose(setting, scheme, scales)
        store_weights = budget.reserve(_need(scheme, budget), equation.space.ranks)
        state = AdamsState.started(equation, scheme, data)
        return cls(setting, state, store_weights, stability.doubts(scheme, scales))

    @classmethod
    def restore(cls, setting: Setting, stored: Stored) -> Self:
        equation, request, budget = setting
        scheme = Scheme.from_record(stored.record["scheme"])
        if (scheme.eps, scheme.dt) != (equation.problem.eps, request.dt):
            raise ValueError(f"the stored state is for eps={scheme.eps} and dt={scheme.dt}")
        store_weights = budget.reserve(_need(scheme, budget), equation.space.ranks)
        return cls(setting, AdamsState.restored(equation, scheme, stored), store_weights, {})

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
            return {"method": "ewi", "order": order}
        return {"method": "two-scale", "order": order, "harmonics": count}

    @property
    def _t(self) -> float:
        return self._equation.problem.t0 + self.step * self._scheme.dt

    def rebind(self) -> None:
        state = self._state
        self._terms = self._equation.arrays(self._scheme.harmonics, state.clock)
        slabs = SlabPass(state.space, state.work, phases.kernel(self._terms, self._scheme))
        self._loop = Loop(self._pencils, slabs, state.clock)

    @property
    def is_atomic(self) -> bool:
        equation = self._equation
        in_python = equation.timed or equation.source.present or equation.f.calls_back
        return equation.space.settings.serial and not in_python

    def advance(self, steps: int) -> bool:
        equation, source = self._equation, self._equation.source
        if not equation.timed and not source.present:
            return self._loop.run(steps)
        end = self.step + steps
        while (first := self.step) < end:
            equation.refresh(self._t)
            if not self._loop.run(1 if equation.timed else min(end - first, source.flux_steps)):
                return False
            if source.present:
                source.collect(
                    self._terms.flux, range(first, self.step), self._scheme.dt, self.eps2
                )
        return True

    def at(self, fraction: float) -> Moment:
        return AdamsMoment(self._equation, self._state, self._t, fraction)

    def safe_step(self, extremes: tuple[float, float], duration: float) -> float | None:
        return stability.safe_step(self._scheme, extremes, self._state.space.most_mu2, duration)

    def finish(self) -> None:
        del self._loop, self._pencils, self.weights

    def record(self) -> Record:
        return {"scheme": self._scheme.record(), "step": self.step, "origin": self._state.origin}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return self._state.shapes()

    def export(self, block: Block) -> dict[str, ComplexArray]:
        return self._state.export(block)
