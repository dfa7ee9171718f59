"""The trivial controller: one endless segment of the user's dt, with every step accepted."""

from typing import Self

from ..aliases import ComplexArray
from ..engine.layout import WorkArray
from ..equation.equation import Equation
from ..equation.state import ArrayState, SpectralState
from ..errors import BlowUpError
from ..integrators.methods import INTEGRATORS
from ..integrators.options import SolverOptions
from ..integrators.protocol import Integrator
from ..integrators.saved import SavedState
from ..integrators.segment import Method, Segment
from ..model.fields import Sampler
from ..model.problem import user_time
from ..terms.field_term import FieldTerm
from .protocol import StepController
from .stability import StabilityMonitor
from .warning_log import WarningLog


def _segment(equation: Equation, options: SolverOptions) -> Segment:
    return Segment(options.method, options.dt, t_start=equation.problem.t0)


def _check_losses(equation: Equation, method: Method) -> None:
    if equation.has_losses and not INTEGRATORS[method.name].supports_losses:
        raise ValueError(f"method={method.name!r} takes no absorber, and no complex V or f")


class FixedStep(StepController):
    """Lets an `integrator` run, and watches it for signs of a step that is too long."""

    def __init__(self, integrator: Integrator, log: WarningLog) -> None:
        self.integrator = integrator
        self.step = integrator.step
        self.segment = integrator.segment
        self._equation = integrator.equation
        self._log = log
        self._monitor = StabilityMonitor(integrator, log)

    @classmethod
    def start(cls, options: SolverOptions, initial: ArrayState, log: WarningLog) -> Self:
        """Return the controller at a state, whose arrays the integrator may take over."""
        _check_losses(initial.equation, options.method)
        initial.measure()  # Afterwards the array holds the integrator's own state.
        kind = INTEGRATORS[options.method.name]
        self = cls(kind.start(options, _segment(initial.equation, options), initial), log)
        self._monitor.start(initial)
        return self

    @classmethod
    def restore(
        cls, equation: Equation, options: SolverOptions, saved: SavedState, log: WarningLog
    ) -> Self:
        """Return the controller that was saved."""
        kind = INTEGRATORS[options.method.name]
        self = cls(kind.restore(equation, options, _segment(equation, options), saved), log)
        self._monitor.restore(saved.record["monitor"])
        return self

    def save(self) -> SavedState:
        record, arrays = self.integrator.save()
        return SavedState(record | {"monitor": self._monitor.record()}, arrays)

    @property
    def equation(self) -> Equation:
        return self._equation

    @property
    def method(self) -> Method:
        return self.integrator.method

    @property
    def initial_mass_scale(self) -> float:
        return self._monitor.initial_mass_scale

    @property
    def is_atomic(self) -> bool:
        return self.integrator.is_atomic

    def advance(self, steps: int) -> None:
        try:
            finite = self.integrator.advance(steps)
        finally:
            self.step = self.integrator.step
        if not finite:
            t = user_time(self._equation.problem, self.segment.time(self.step))
            self.failure = BlowUpError(
                f"the solution blew up at step {self.step}, t = {t:g}: f(|psi|²)·psi is not "
                "finite. If the equation itself does not collapse here, reduce dt or the order"
                + self._monitor.alternative_advice,
                self.step,
                t,
            )
        if self._equation.is_time_dependent:
            self._monitor.check_potential()
        if self.failure:
            self._equation.raise_pending()
            raise self.failure

    def dense_output(self, fraction: float) -> SpectralState:
        return self.integrator.dense_output(fraction)

    def psi_on_grid(self, out: ComplexArray | None) -> ComplexArray | None:
        return self.integrator.psi_on_grid(out)

    def replace_field(self, term: FieldTerm, sampler: Sampler | None) -> None:
        before = term.eigenvalue_range
        self.integrator.replace_field(term, sampler)
        if self._equation.space.ranks.any(term.eigenvalue_range != before):
            self._monitor.check_potential()

    def restart(self) -> ArrayState:
        self.integrator.synchronise()
        return self.integrator.dense_output(0.0).copy()

    def check_stability(self, state: SpectralState) -> bool:
        return self._monitor.check_state(state)

    def check_accuracy(self, state: SpectralState) -> None:
        self._log.warn_all(self.integrator.warnings(state.integrals))
        self._monitor.check_potential()
        self._monitor.check_absorber(state.integrals)

    def finish(self) -> WorkArray | None:
        return self.integrator.finish()
