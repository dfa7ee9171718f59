"""The exponential Adams methods as an integrator."""

import math
from dataclasses import replace
from typing import ClassVar, Self

from ...aliases import ComplexArray, Record
from ...engine.layout import WorkArray
from ...equation.equation import Equation
from ...equation.flux import FluxIntegral, buffered_steps
from ...equation.integrals import Integrals
from ...equation.passes import ForcePass, StepSums
from ...equation.state import ArrayState, SpectralState
from ...equation.statistics import FieldStatistics, JacobianBounds, measure
from ...errors import BlowUpError
from ...model.fields import Sampler
from ...model.problem import has_losses
from ...terms.field_term import FieldTerm
from ...terms.soft_clip import SoftClip
from ..cost import MethodCost
from ..estimation import AdaptiveIntegrator, LocalError, MethodProposal, SolutionScales
from ..memory import MemoryEstimate, MemoryModel
from ..options import SolverOptions
from ..protocol import InstabilitySigns
from ..saved import ModeArray, SavedState
from ..segment import Method, Segment
from . import errors, preparation, proposal, stability
from .absorbed import AbsorbedMass
from .algebra import RunLength
from .dense_output import DenseOutput
from .error_monitor import DampingErrorMonitor
from .lookahead import Lookahead
from .retuning import RetuneSchedule, shift_has_moved
from .scheme import Scheme, Tuning, absorber_cap
from .state import AdamsState
from .tuning import rescaled, retuned
from .update import update_passes
from .weight_table import WeightTable, empty_table, stored_table
from .weights import SLOW_GROWTH

#: A grid with more bytes per field than this gives up its memory for looking ahead when unused.
_LARGE_BYTES = 1 << 26
#: That memory counts as unused after this many steps in which ψ was not read.
_UNREAD_STEPS = 16


class Adams(AdaptiveIntegrator):
    """Orders 2 to 4, on one harmonic or several, damped or not.

    A method's variant is its count of harmonics. With a `schedule`, the scheme is tuned anew
    whenever it no longer suits the solution.
    """

    orders: ClassVar[tuple[int, ...]] = (2, 3, 4)
    supports_losses: ClassVar[bool] = True
    estimate_steps: ClassVar[int] = 2

    def __init__(
        self,
        options: SolverOptions,
        segment: Segment,
        state: AdamsState,
        stores_weights: bool,
        schedule: RetuneSchedule | None,
        absorbed: AbsorbedMass,
    ) -> None:
        super().__init__(state.equation, options, segment, state.step)
        self.eps2 = state.scheme.eps2
        self.supplied_mass = FluxIntegral(state.equation.components)
        self._schedule = schedule
        self._absorbed = absorbed
        self._warnings: dict[str, str] = {}
        self._error_monitor = DampingErrorMonitor(options, state.step)
        self._memory_model = MemoryModel.of(state.equation, options)
        #: Copies of the oldest F̂ for an error estimate, the last of them taken at `_older_step`.
        self._older_forces: list[ComplexArray] = []
        self._older_step = state.step
        self._install(state, stores_weights)
        if self.indicator:
            self.indicator.set_steps(segment.dt, 1, state.scheme.harmonics)

    # Starting, saving and restoring

    @classmethod
    def start(cls, options: SolverOptions, segment: Segment, initial: ArrayState) -> Self:
        equation = initial.equation
        state, stores_weights, oscillation = preparation.prepare(options, segment, initial)
        equation.sample_at(initial.t)
        schedule = None
        if not preparation.is_plain(segment.method, equation.has_losses):
            schedule = RetuneSchedule.starting_at(initial.step, state.scheme, equation)
        absorbed = AbsorbedMass.starting_from(initial.absorbed)
        self = cls(options, segment, state, stores_weights, schedule, absorbed)
        self._warnings = stability.initial_warnings(state.scheme, oscillation)
        return self

    def save(self) -> SavedState:
        state = self._readable_state()
        record: Record = {
            "scheme": state.scheme.record(),
            "step": self.step,
            "origin": state.origin_step,
            "lead": state.origin_elapsed,
            "drain": self._absorbed.record(),
            "follower": self._schedule.record() if self._schedule else None,
        }
        arrays = state.stored_arrays()
        if self._older_forces:
            record["older_forces"] = {"count": len(self._older_forces), "step": self._older_step}
            arrays |= self._older_arrays()
        return SavedState(record, arrays)

    def _older_arrays(self) -> dict[str, ModeArray]:
        return {f"older_force_{n}": ModeArray(force) for n, force in enumerate(self._older_forces)}

    @classmethod
    def restore(
        cls, equation: Equation, options: SolverOptions, segment: Segment, saved: SavedState
    ) -> Self:
        saved.check_scheme(eps=equation.problem.eps, dt=segment.dt)
        record = saved.record
        scheme = Scheme.from_record(record["scheme"])
        if "origin_phase" not in record["scheme"]:  # Formats 1 and 2 lack it.
            origin = segment.time(record["origin"]) - record.get("lead", 0.0)
            scheme = scheme.in_phase_after(origin - equation.problem.t0)
        model = MemoryModel.of(equation, options)
        estimate = preparation.scheme_memory(scheme, model)
        stores_weights = model.reserve(estimate, equation.space.ranks)
        state = AdamsState.restored(equation, scheme, saved)
        schedule = (
            RetuneSchedule.from_record(record["follower"]) if record.get("follower") else None
        )
        absorbed = AbsorbedMass.from_record(record.get("drain"), equation.components)
        self = cls(options, segment, state, stores_weights, schedule, absorbed)
        if older := record.get("older_forces"):
            rows = state.folded.shape[1]
            self._older_forces = [equation.space.modes(rows) for _ in range(older["count"])]
            self._older_step = older["step"]
            saved.load(equation.space, self._older_arrays())
        return self

    def _install(
        self, state: AdamsState, stores_weights: bool, table: WeightTable | None = None
    ) -> None:
        """Take a state, and bind the passes to it. An old `table` of weights is filled anew."""
        equation = self.equation
        space = equation.space
        scheme = state.scheme
        self._state = state
        self._scheme = scheme
        self._stores_weights = stores_weights
        if stores_weights:
            weights = stored_table(scheme, equation.linear, old=table)
        else:
            weights = empty_table(scheme, equation.linear)
        self._weights = weights
        self._update = update_passes(state, weights)
        self._lookahead: Lookahead | None = None
        self._may_look_ahead = (
            space.fine == space.grid
            and scheme.harmonics == 1
            and not scheme.needs_chi
            and not equation.further_terms
        )
        self._bind_force()
        if state.has_looked_ahead:  # It was saved so.
            space.synthesise(state.work, self.dense_output(0.0).psi)
            self._lookahead = Lookahead(state, weights, self._force)
            self._lookahead.reopen()

    def _bind_force(self) -> None:
        state = self._state
        sums = StepSums(
            state.clock,
            buffered_steps(state.space),
            self.indicator.sums if self.indicator else None,
        )
        self._force = ForcePass(self.equation, state.work, self._scheme.force_form, sums)
        self._force.set_times(self.segment.t_start, self.segment.dt, -self.segment.first_step)
        self._loop = self._force.loop(before=self._update)
        self._is_bound = True
        if self._lookahead:
            self._lookahead.bind(self._force)
        self._note_terms()

    def _bind_update(self) -> None:
        self._update = update_passes(self._state, self._weights)
        self._loop = self._force.loop(before=self._update)

    def _note_terms(self) -> None:
        """Note whether Python has anything to do between the steps."""
        equation = self.equation
        self._is_time_dependent = equation.is_time_dependent
        self._has_flux = equation.source.is_present or equation.has_losses
        self._pauses = self._is_time_dependent or self._has_flux or self._schedule is not None

    # Stepping

    @property
    def is_atomic(self) -> bool:
        calls_python = self._pauses or self.equation.nonlinearity.real.calls_back
        return self._loop.is_compiled and not calls_python

    def advance(self, steps: int) -> bool:
        if self._older_step != self.step:  # No estimate is under way.
            self._older_forces = []
        if not self._pauses:
            return self._run(steps)
        end = self.step + steps
        while self.step < end:
            first = self.step
            stop = end
            self.equation.sample_at(self.time())
            if self._schedule:
                if not self._retune_if_due(self._schedule):
                    return False
                stop = min(stop, self._schedule.next_step)
            if self._is_time_dependent:
                stop = first + 1
            if self._has_flux:
                stop = min(stop, first + buffered_steps(self.equation.space))
            if not self._run(stop - first):
                return False
            self._collect_fluxes(range(first, self.step))
            if self.is_alarmed:
                break
        return True

    def _run(self, steps: int) -> bool:
        """Take steps with V and S as they are."""
        state = self._state
        finite = True
        try:
            if self._lookahead and state.has_looked_ahead:
                finite = self._lookahead.finish_step()
                steps -= 1
            if finite and steps:
                finite = self._loop.run(steps, self.indicator)
                if self._lookahead and state.steps_since_deferring > _UNREAD_STEPS:
                    self._release_lookahead()
        finally:
            self.step = state.step
        return finite

    def _collect_fluxes(self, steps: range) -> None:
        """Count the mass that these steps have supplied and lost."""
        dt = self._scheme.dt
        if self.supplied_mass and self.equation.source.is_present:
            self.supplied_mass.add(self._force.take_source_flux(steps), dt, self.eps2)
        if self._has_flux and self.equation.has_losses:
            self._absorbed.flux.add(self._force.take_loss_flux(steps), dt, self.eps2)

    def replace_field(self, term: FieldTerm, sampler: Sampler | None) -> None:
        if self.equation.replace_field(term, sampler, self.segment.time(self.step)):
            self._error_monitor.collect(self._scheme, self._force)
            self._bind_force()
        elif self._is_time_dependent or term.is_time_dependent:
            self._note_terms()

    # Retuning

    def _retune_if_due(self, schedule: RetuneSchedule) -> bool:
        """Measure the solution if that is due, and retune if need be. Say whether it is finite."""
        equation = self.equation
        scheme = self._scheme
        if not schedule.is_due(self.step, scheme, equation):
            return True
        statistics = measure(self.dense_output(0.0), scheme.potential_cap)
        if not math.isfinite(statistics.jacobian.total + statistics.bandwidth):
            return False
        if not schedule.note_measurement(self.step, scheme, equation, statistics):
            return True
        if shift_has_moved(scheme, statistics) or preparation.chooses_harmonics(
            self.segment.method
        ):
            try:
                self._start_afresh()
            except BlowUpError:
                return False
        else:
            self._install(self._retuned_state(scheme, statistics), self._stores_weights)
        equation.sample_at(self.time())
        schedule.note_tuning(self._scheme, equation)
        return True

    def _retuned_state(self, scheme: Scheme, statistics: FieldStatistics) -> AdamsState:
        """Return the state for a scheme with the same shift, which needs no new start."""
        self.finish()
        scheme = retuned(scheme, self.dense_output(0.0), statistics)
        return self._state.resampled(scheme, self._state.next_polynomial(self.time()))

    def _start_afresh(self) -> None:
        present = self.dense_output(0.0).copy()
        self.finish()
        del self._state  # Its memory is free for the next.
        prepared = preparation.prepare(self.options, self.segment, present)
        self._install(prepared.state, prepared.stores_weights)

    # Reading

    def dense_output(self, fraction: float) -> SpectralState:
        absorbed = self._absorbed.total(fraction)
        return DenseOutput(self._readable_state(), self.segment, fraction, absorbed)

    def psi_on_grid(self, out: ComplexArray | None = None) -> ComplexArray | None:
        if not self._lookahead and self._may_look_ahead:
            self._create_lookahead()
        return self._lookahead.psi(out) if self._lookahead else None

    def _readable_state(self) -> AdamsState:
        """Return the state, once it has caught up with any deferred update."""
        if self._state.steps_since_deferring == 1:
            self.psi_on_grid()
        return self._state

    def _create_lookahead(self) -> None:
        ranks = self.equation.space.ranks
        with ranks.uninterrupted():
            self._may_look_ahead = self._memory_model.can_spare(self._memory_model.modes, ranks)
            if self._may_look_ahead:
                self._state.allow_deferring()
                self._bind_update()
                self._lookahead = Lookahead(self._state, self._weights, self._force)

    def _release_lookahead(self) -> None:
        if self._memory_model.modes > _LARGE_BYTES:
            with self.equation.space.ranks.uninterrupted():
                self._lookahead = None
                self._state.forbid_deferring()
                self._bind_update()

    def finish(self) -> WorkArray | None:
        state = self._readable_state()
        self._error_monitor.collect(self._scheme, self._force)
        self._lookahead = None
        self._may_look_ahead = False
        self._is_bound = False
        del self._loop, self._update, self._force, self._weights
        return state.work if self._scheme.harmonics == 1 else None

    def round_exponentials(self) -> None:
        """Round each stored E₋ − 1 as if E₋ itself were stored, as in Bao and Cai's own runs."""
        growth = self._weights.weights[:, SLOW_GROWTH]
        growth[...] = (1 + growth) - 1

    # What it says of itself

    @property
    def method(self) -> Method:
        scheme = self._scheme
        if scheme.harmonics == 1 and not scheme.tuning:
            return Method("ewi", scheme.order, 1)
        return proposal.method_with(scheme.order, scheme.harmonics)

    @classmethod
    def describe(cls, method: Method) -> Record:
        description = super().describe(method)
        if method.variant > 1:
            description["harmonics"] = method.variant
        return description

    @classmethod
    def memory(
        cls, method: Method, dt: float, model: MemoryModel, cautious: bool = False
    ) -> MemoryEstimate:
        count = method.variant or 1
        if cautious and preparation.chooses_harmonics(method):
            count = 2 * method.order - 1
        scheme = Scheme.undamped(model.problem.eps, dt, method.order, count)
        if not preparation.is_plain(method, has_losses(model.problem)):
            any_tuning = Tuning(SoftClip(), 0.0, JacobianBounds())
            any_rate = 1.0 if model.needs_chi else 0.0
            scheme = replace(scheme, tuning=any_tuning, absorption_rate=any_rate)
        estimate = preparation.scheme_memory(scheme, model)
        if model.options.is_adaptive:
            # An error estimate holds two older F̂, and evaluates F twice if there are harmonics.
            older_forces = 2 * count * model.modes
            probes = 2 * count * model.force_work if count > 1 else 0
            reading = max(estimate.reading, older_forces + probes + model.solution)
            checkpoint = estimate.checkpoint + older_forces
            estimate = estimate._replace(reading=reading, checkpoint=checkpoint)
        return estimate

    @classmethod
    def absorber_cap(cls, method: Method, dt: float) -> SoftClip:
        return absorber_cap(method.order, dt)

    @property
    def instability_signs(self) -> InstabilitySigns:
        return stability.instability_signs(self._scheme)

    def stable_step(self, eigenvalue_range: tuple[float, float], duration: float) -> float | None:
        if self._schedule:  # It caps V, or will once that is needed.
            return None
        extremes = self.equation.linear.extremes
        return stability.stable_step(self._scheme, eigenvalue_range, extremes, duration)

    def warnings(self, integrals: Integrals) -> dict[str, str]:
        if self._scheme.tuning:
            if self._is_bound:
                self._error_monitor.collect(self._scheme, self._force)
            state = self._readable_state()
            self._warnings |= self._error_monitor.warnings(state, integrals, self.time())
        return self._warnings

    # Step control

    @classmethod
    def propose(cls, scales: SolutionScales) -> list[MethodProposal]:
        return proposal.propose(scales)

    @classmethod
    def usual_method(cls, model: MemoryModel) -> Method | None:
        return proposal.method_with(model.options.wanted_order or 4, harmonics=1)

    @classmethod
    def cost(cls, method: Method, equation: Equation) -> MethodCost:
        return proposal.cost(method, equation)

    @classmethod
    def refined(cls, method: Method, keep_oscillation: bool = False) -> Method | None:
        return proposal.refined(method, keep_oscillation)

    @property
    def first_estimate(self) -> int:
        return self.segment.first_step + proposal.min_steps(self._scheme.order)

    def prepare_error_estimate(self) -> None:
        if self._older_step != self.step - 1 or len(self._older_forces) == self.estimate_steps:
            self._older_forces = []
        if self._schedule:
            self._schedule.held_until = self.step + self.estimate_steps - len(self._older_forces)
        state = self._readable_state()
        self._older_forces.insert(
            0, state.space.collected(state.folded.shape[1], state.oldest_force)
        )
        self._older_step = self.step
        self._force.take_capped_mass()

    def end_segment(self, run_steps: float) -> tuple[ArrayState, LocalError]:
        equation = self.equation
        t = self.time()
        elapsed_steps = (t - equation.problem.t0) / self.segment.dt
        modes = equation.space.modes(2, equation.components)
        error = errors.read_with_error(
            self._readable_state(),
            t,
            self._older_forces,
            errors.take_capped_mass(self._scheme, self._force),
            RunLength(float(run_steps), elapsed_steps),
            proposal.keeps_oscillation(self.segment.method),
            modes,
        )
        return ArrayState(equation, t, self.step, self.eps2, modes, self._absorbed.total()), error

    def change_step(self, segment: Segment) -> None:
        state = self._readable_state()
        scheme = rescaled(self._scheme, segment.dt, self.dense_output(0.0))
        if self._older_forces and self._older_step == self.step - 1:
            polynomial = state.last_polynomial(self._older_forces[0])
        else:
            polynomial = state.next_polynomial(self.time())
        self._older_forces = []
        self._absorbed = AbsorbedMass.starting_from(self._absorbed.total())
        self.segment = segment
        self._install(state.resampled(scheme, polynomial), self._stores_weights, self._weights)
        if self._schedule:
            self._schedule.note_tuning(scheme, self.equation)
        if self.indicator:
            self.indicator.set_steps(segment.dt, 1, scheme.harmonics)
