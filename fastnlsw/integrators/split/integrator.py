"""Splitting as an integrator."""

import contextlib
import math
from collections.abc import Callable
from typing import ClassVar, Self

from ...engine.layout import WorkArray
from ...equation.equation import Equation
from ...equation.integrals import Integrals
from ...equation.state import ArrayState, SpectralState
from ...equation.statistics import measure
from ...errors import BlowUpError
from ...model.fields import Sampler
from ...model.problem import Problem, user_time
from ...terms.field_term import FieldTerm
from ...terms.soft_clip import SoftClip
from ..branches import effective_eps2
from ..cost import MethodCost
from ..estimation import AdaptiveIntegrator, LocalError, MethodProposal, SolutionScales
from ..memory import SMALL_BYTES, MemoryEstimate, MemoryModel
from ..options import SolverOptions
from ..protocol import InstabilitySigns
from ..saved import SavedState
from ..segment import Method, Segment
from . import errors, stability
from .compositions import GENERAL, NYSTROM, Composition
from .stages import Stages
from .state import SplitOutput, SplitState

_NO_DEALIASING = (
    "dealias cannot be used with method='split' at eps = 0, where a kick that is cut back to the "
    "grid loses the mass and the order: use more cells, or method='damped'"
)


def _is_demanded(options: SolverOptions) -> bool:
    """Say whether the user has asked step control for what only splitting has."""
    return options.wanted_name is not None or options.wanted_order == max(NYSTROM)


def _composition(equation: Equation, order: int, eps2: float) -> Composition:
    """Return Nyström's composition where the kick leaves ψ alone, and the drift is quadratic.

    At ε = 0 the kick must leave the density alone, and the drift be quadratic in k.
    """
    is_quadratic = equation.linear.dispersion.factors is not None
    suits_nystrom = bool(eps2) or (is_quadratic and not equation.remainder_terms)
    return NYSTROM[order] if suits_nystrom and not equation.has_losses else GENERAL[order]


class Split(AdaptiveIntegrator):
    """Orders 2, 4 and 6.

    The state has a kick of length `pending_kick` still to come. If a host has replaced V or S since
    the last step, `earlier_problem` has those that it had then.
    """

    orders: ClassVar[tuple[int, ...]] = (2, 4, 6)
    supports_losses: ClassVar[bool] = True
    estimate_steps: ClassVar[int] = 1

    def __init__(
        self,
        equation: Equation,
        options: SolverOptions,
        segment: Segment,
        step: int,
        state: SplitState,
        pending_kick: float = 0.0,
        earlier_problem: Problem | None = None,
    ) -> None:
        super().__init__(equation, options, segment, step)
        self.eps2 = state.eps2
        self._state = state
        self._pending_kick = pending_kick
        self._earlier_problem = earlier_problem
        self._warnings: dict[str, str] = {}
        self._bind()

    def _bind(self) -> None:
        self._composition = _composition(self.equation, self.segment.method.order, self.eps2)
        self._stage_count = len(self._composition.drifts)
        self._stages = Stages(
            self.equation,
            self._state,
            self.segment,
            self._composition,
            self.indicator,
            shows_tail=True,
        )
        #: Stages on a second state, for error estimates. They are made when first needed.
        self._substeps: Stages | None = None
        self._set_step()

    def _set_step(self) -> None:
        self._stages.set_length(self.segment.dt)
        if self.indicator:
            self.indicator.set_steps(self.segment.dt, self._stage_count, self._stages.watched_kicks)

    # Starting, saving and restoring

    @classmethod
    def start(cls, options: SolverOptions, segment: Segment, initial: ArrayState) -> Self:
        equation = initial.equation
        dt = segment.dt
        order = segment.method.order
        eps2 = effective_eps2(equation.problem.eps, dt)
        max_mu2 = equation.linear.max_eigenvalue
        work = initial.take_work_array()
        composition = _composition(equation, order, eps2)
        warnings = stability.fast_scale_warning(dt, eps2, composition)
        if equation.absorber.is_present:
            warnings |= stability.absorber_warning(order, dt, eps2, max_mu2)
        count = stability.resonance_count(dt, eps2, max_mu2)
        if count and not options.is_adaptive:
            statistics = measure(initial, scratch=work)
            duration = options.horizon(0)
            warnings |= stability.resonance_warning(composition, statistics, count, dt, duration)
        self = cls(
            equation, options, segment, initial.step, SplitState.started(initial, eps2, work)
        )
        self._warnings = warnings
        return self

    def save(self) -> SavedState:
        self._check_intact()
        scheme = {
            "eps": self.equation.problem.eps,
            "dt": self.segment.dt,
            "order": self.segment.method.order,
        }
        record = {
            "scheme": scheme,
            "step": self.step,
            "owed": self._pending_kick,
            "before": self._earlier_problem,
            "absorbed": self._state.absorbed.tolist(),
        }
        return SavedState(record, self._state.stored_arrays())

    @classmethod
    def restore(
        cls, equation: Equation, options: SolverOptions, segment: Segment, saved: SavedState
    ) -> Self:
        eps = equation.problem.eps
        saved.check_scheme(eps=eps, dt=segment.dt, order=segment.method.order)
        return cls(
            equation,
            options,
            segment,
            step=saved.record["step"],
            state=SplitState.restored(equation, effective_eps2(eps, segment.dt), saved),
            pending_kick=saved.record["owed"],
            earlier_problem=saved.record["before"],
        )

    # Stepping

    def advance(self, steps: int) -> bool:
        self._check_intact()
        last_kick = self._stages.last_kick
        end = self.step + steps
        while self.step < end:
            self._stages.begin(self.segment, self.step, self._pending_kick)
            if self._earlier_problem or self.equation.is_time_dependent:
                with self._sampling() as sample_at:
                    finite = self._stages.run_at(self._kick_times(self._stages)[:-1], sample_at)
            elif self._pending_kick == last_kick:  # All further steps are alike.
                finite = self._stages.run((end - self.step) * self._stage_count)
            else:
                finite = self._stages.run(self._stage_count)
            self.step += self._stages.clock.item() // self._stage_count
            self._pending_kick = last_kick
            self._earlier_problem = None
            if not finite:
                return False
            if self.is_alarmed:
                break
        return True

    def _kick_times(self, stages: Stages) -> list[float]:
        """Return the times of the kicks, if these stages take the next step."""
        now = self.segment.time(self.step)
        fractions = stages.composition.times
        return [self.segment.clamp(now + stages.length * fraction) for fraction in fractions]

    def _sampling(self) -> contextlib.AbstractContextManager[Callable[[float], None]]:
        """Give the function that samples V and S at a time within the next step.

        A host's values go on along the line through its last two, which gives second order.
        """
        if self._earlier_problem and self._stage_count > 1:
            return self.equation.extrapolating(self._earlier_problem, self.time(), self.segment.dt)
        return contextlib.nullcontext(self.equation.sample_at)

    def replace_field(self, term: FieldTerm, sampler: Sampler | None) -> None:
        earlier_problem = self._earlier_problem or self.equation.current_problem()
        if self.equation.replace_field(term, sampler, self.time()):
            self._bind()
        self._stages.forget_terms()
        self._substeps = None
        self._earlier_problem = earlier_problem

    def _check_intact(self) -> None:
        if self._stages.clock[0] % self._stage_count:
            raise RuntimeError("V or S raised an error in mid-step, and so the state is lost")

    # Reading

    def _check_finite(self, equation: Equation, finite: bool) -> None:
        if not finite:
            equation.raise_pending()
            t = user_time(equation.problem, self.segment.time(self.step))
            raise BlowUpError(f"the solution blew up after t = {t:g}", self.step, t)

    def _make_room(self) -> None:
        """Drop the fused stages' copy of V, so that the next array takes its place in memory.

        The stages make it again when they go on. On a small grid that is not worth the time.
        """
        grid = self.equation.space.grid
        if grid.ndim == 1 or grid.size * self.options.dtype.itemsize < SMALL_BYTES:
            return
        self._stages.forget_terms()
        if self._substeps:
            self._substeps.forget_terms()

    def _stages_on_copy(self, composition: Composition) -> Stages:
        """Return stages for one step on a copy of the state."""
        self._make_room()
        state = self._state.copy()
        return Stages(self.equation, state, self.segment, composition, single_step=True)

    def _step_aside(self, stages: Stages, length: float) -> None:
        """Take a copy of the state through the pending kick, and all of a step of this length."""
        stages.set_length(length)
        is_steady = not self._earlier_problem and not self.equation.is_time_dependent
        with self._sampling() as sample_at:
            if length:
                stages.begin(self.segment, self.step, self._pending_kick)
                if is_steady:
                    finite = stages.run(stages.count)
                else:
                    finite = stages.run_at(self._kick_times(stages)[:-1], sample_at)
                self._check_finite(self.equation, finite)
            sample_at(self.time(length / self.segment.dt))
            last_kick = stages.last_kick if length else self._pending_kick
            t = self.segment.time(self.step) + length
            self._check_finite(self.equation, stages.apply_kick(last_kick, t))

    def dense_output(self, fraction: float) -> SpectralState:
        self._check_intact()
        self._make_room()
        state = self._state
        if fraction or self._pending_kick:
            self._substeps = None  # Its memory is free for this copy.
            stages = self._stages_on_copy(self._composition)
            self._step_aside(stages, fraction * self.segment.dt)
            state = stages.state
        return SplitOutput(self.equation, self.time(fraction), self.step, state)

    def _apply_pending_kick(self, equation: Equation) -> None:
        self._check_intact()
        if self._pending_kick:
            stages = self._stages
            if equation is not self.equation:
                stages = Stages(equation, self._state, self.segment, self._composition)
            equation.sample_at(self.time())
            t = self.segment.time(self.step)
            self._check_finite(equation, stages.apply_kick(self._pending_kick, t))
        self._pending_kick = 0.0
        self._earlier_problem = None

    def synchronise(self) -> None:
        if self._earlier_problem:
            spaces = self.equation.space, self.equation.output_space
            self._apply_pending_kick(Equation(self._earlier_problem, *spaces))
        else:
            self._apply_pending_kick(self.equation)

    def finish(self) -> WorkArray | None:
        self._apply_pending_kick(self.equation)
        self._stages.forget_terms()
        return self._state.work

    # What it says of itself

    @classmethod
    def memory(
        cls, method: Method, dt: float, model: MemoryModel, cautious: bool = False
    ) -> MemoryEstimate:
        branches = 2 * model.modes if effective_eps2(model.problem.eps, dt) else 0
        if not branches and model.is_dealiased:
            raise ValueError(_NO_DEALIASING)
        state = branches + model.force_work
        reading = state + model.output_work  # Reading it in mid-run takes a copy.
        if cautious:
            reading += 2 * model.modes
        checkpoint = branches + (2 * model.stored_work if model.needs_chi else model.stored_work)
        if model.options.is_adaptive:  # Error estimates take their substeps on a second state.
            reading = max(reading, state + model.solution)
        return MemoryEstimate(state, model.modes, reading, weights=0, checkpoint=checkpoint)

    @classmethod
    def absorber_cap(cls, method: Method, dt: float) -> SoftClip:
        return stability.absorber_cap(dt)

    @property
    def instability_signs(self) -> InstabilitySigns:
        return stability.instability_signs(self.segment.dt, self.eps2)

    def measure_local_error(self) -> float:
        """Compare a step with its substeps. They go back in time, where V and S are known."""
        equation = self.equation
        model = MemoryModel.of(equation, self.options)
        if not model.can_spare(model.solution + model.force_work, equation.space.ranks):
            return math.inf
        results = []
        for composition in (self._composition, self._composition.in_substeps(errors.SUBSTEPS)):
            stages = self._stages_on_copy(composition)
            try:
                self._step_aside(stages, -self.segment.dt)
            except BlowUpError:
                return math.inf
            results.append(stages.state)
        return errors.distance(*results)

    def stable_step(self, eigenvalue_range: tuple[float, float], duration: float) -> float | None:
        extremes = self.equation.linear.extremes
        return stability.stable_step(
            self.segment.dt, self.eps2, self._composition, eigenvalue_range, extremes, duration
        )

    def warnings(self, integrals: Integrals) -> dict[str, str]:
        return self._warnings

    # Step control

    @classmethod
    def propose(cls, scales: SolutionScales) -> list[MethodProposal]:
        equation = scales.state.equation
        if not scales.eps2 and equation.space.fine != equation.space.grid:
            if _is_demanded(scales.options):
                raise ValueError(_NO_DEALIASING)
            return []
        order = scales.options.wanted_order or max(cls.orders)
        return [errors.propose(scales, order, _composition(equation, order, scales.eps2))]

    @classmethod
    def usual_method(cls, model: MemoryModel) -> Method | None:
        if (model.problem.eps or model.is_dealiased) and not _is_demanded(model.options):
            return None
        return Method("split", model.options.wanted_order or max(cls.orders))

    @classmethod
    def cost(cls, method: Method, equation: Equation) -> MethodCost:
        return errors.cost(NYSTROM[method.order], equation)

    def prepare_error_estimate(self) -> None:
        if self._substeps:
            self._substeps.state.assign(self._state)
        else:
            composition = self._composition.in_substeps(errors.SUBSTEPS)
            self._substeps = Stages(self.equation, self._state.copy(), self.segment, composition)
        self._step_aside(self._substeps, self.segment.dt)

    def end_segment(self, run_steps: float) -> tuple[ArrayState, LocalError]:
        assert self._substeps
        equation = self.equation
        state = self._state
        self.synchronise()
        self._make_room()
        modes = equation.space.modes(2, equation.components)
        order = self.segment.method.order
        error = errors.read_with_error(
            equation,
            order,
            state,
            self._substeps.state,
            modes,
            needs_gradient=bool(self.options.tol),
        )
        state.assign(self._substeps.state)
        return ArrayState(equation, self.time(), self.step, self.eps2, modes, state.absorbed), error

    def start_again(self, segment: Segment, initial: ArrayState) -> bool:
        if effective_eps2(self.equation.problem.eps, segment.dt) != self.eps2:
            return False
        self._state.take_values(initial)
        self.step = initial.step
        if self.indicator:
            self.indicator.reset()
        self.change_step(segment)
        return True

    def change_step(self, segment: Segment) -> None:
        self.synchronise()
        self.segment = segment
        if self.equation.absorber.is_present:  # Its cap is part of what the kernels are bound to.
            self._bind()
        else:
            self._set_step()
