"""All that error control knows of a run, and the scales by which it measures a state."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from ..aliases import Record
from ..equation.equation import Equation
from ..equation.state import ArrayState
from ..equation.statistics import FieldStatistics, measure
from ..integrators.branches import effective_eps2, slow_frequency
from ..integrators.estimation import SolutionScales
from ..integrators.options import SolverOptions
from . import step_size
from .collapse import CollapseTest
from .coverage import Coverage
from .drift import Drift
from .events import ForcingEvents
from .global_error import GlobalError
from .grids.grid_control import GridControl, Need
from .planner import PlannedSegment
from .selection import MethodSelector

#: The greatest rtol that a first pass towards a tol takes, and the greatest floor from rounding.
MAX_RTOL = 1e-2
#: A tol covers ∇ψ too, and the second pass must come within it at once. So rtol is this part of it.
_TOL_FRACTION = 0.25
#: The shortest step, as a fraction of the run.
MIN_STEP = 1e-15


@dataclass
class StepHistory:
    """What the next plan needs to know of the steps so far.

    Attributes:
        duration: The time from t0 to the end of the run, as far as that is known.
        dt: The step of the last plan, and `allowed` the relative error that each may have.
        steady_steps: The steps that have been accepted since the step last changed.
        taken: All the steps that have been accepted, and `longest_dt` the longest of them.
        pairing: The frequency that the mean of |ρf′| gave when the methods were last proposed.
        has_new_field: Whether V or S has been replaced since the last plan.
    """

    duration: float
    dt: float = 0.0
    allowed: float = 0.0
    steady_steps: int = 0
    taken: int = 0
    longest_dt: float = 0.0
    pairing: float = 0.0
    has_new_field: bool = False


def stage_rounding(state: ArrayState) -> float:
    """Return the L² rounding of a stage. The two branches may be far larger than ψ."""
    fast_branch = state.eps2 * state.integrals.rate_norm
    machine_eps = float(np.finfo(state.equation.space.dtype).eps)
    return machine_eps * (state.integrals.l2_norm + fast_branch)


class ControlState:
    """What planning a segment and accepting it both read and update.

    Attributes:
        budget: What the local errors of all steps may add up to, over ‖ψ‖.
        grids: What decides the cells of an adaptive grid.
        segments: The accepted segments of a pass towards a `tol`.
    """

    def __init__(
        self,
        equation: Equation,
        options: SolverOptions,
        rtol: float,
        history: StepHistory,
        events: ForcingEvents,
        collapse: CollapseTest,
        global_error: GlobalError,
    ) -> None:
        self.equation = equation
        self.options = options
        self.t0 = equation.problem.t0
        self.rtol = rtol
        self.budget = step_size.BUDGET * rtol
        self.history = history
        self.events = events
        self.collapse = collapse
        self.global_error = global_error
        self.coverage = Coverage()
        self.drift = Drift()
        self.selector = MethodSelector(equation, options)
        self.grids: GridControl | None = None
        self.segments: list[PlannedSegment] = []

    # Starting, saving and restoring

    @classmethod
    def start(cls, options: SolverOptions, initial: ArrayState, grids: GridControl | None) -> Self:
        """Return what is known at the initial state."""
        equation = initial.equation
        integrals = initial.integrals
        statistics = measure(initial)
        rtol = options.rtol or 0.0
        if options.tol and (size := integrals.norm("h1")):
            rtol = min(_TOL_FRACTION * options.tol / size, MAX_RTOL)
        frequency = slow_frequency(statistics.bandwidth, initial.eps2)
        duration = options.duration or 1 / (frequency or equation.linear.max_eigenvalue)
        self = cls(
            equation,
            options,
            rtol,
            StepHistory(duration),
            ForcingEvents(equation.problem.t0, scanned_until=initial.t),
            CollapseTest(statistics.peak_density, max(integrals.tails())),
            GlobalError(max_norm=integrals.l2_norm),
        )
        self.grids = grids
        self.renew_proposals(initial, statistics)
        return self

    def record(self) -> Record:
        """Return it as a checkpoint stores it."""
        return {
            "rtol": self.rtol,
            "history": asdict(self.history),
            "events": asdict(self.events),
            "collapse": asdict(self.collapse),
            "global_error": asdict(self.global_error),
            "covered_activity": self.coverage.covered,
            "drift": asdict(self.drift),
            "selector": self.selector.record(),
            "grids": self.grids.record() if self.grids else None,
            "segments": [segment.record() for segment in self.segments],
        }

    @classmethod
    def restore(cls, equation: Equation, options: SolverOptions, record: Record) -> Self:
        """Undo `record`. Without one of the selector, the methods are proposed anew."""
        self = cls(
            equation,
            options,
            record["rtol"],
            StepHistory(**record["history"]),
            ForcingEvents.from_record(record["events"]),
            CollapseTest(**record["collapse"]),
            GlobalError(**record["global_error"]),
        )
        self.coverage = Coverage(record["covered_activity"])
        if drift := record.get("drift"):
            self.drift = Drift.from_record(drift)
        if record["selector"]:
            self.selector.restore(record["selector"])
        if grids := record.get("grids"):
            self.grids = GridControl.restore(equation, options, grids)
        self.segments = [PlannedSegment.from_record(row) for row in record["segments"]]
        return self

    def move_to(self, state: ArrayState) -> None:
        """Go on from a state on another grid, where the methods have other costs and limits."""
        self.equation = state.equation
        self.selector.move_to(state.equation)
        now = state.retimed(max(state.t, self.events.window[0]))
        self.renew_proposals(now, measure(now))

    # The scales of a state

    def norm(self, state: ArrayState) -> float:
        """Return the ‖ψ‖ that errors are measured against.

        What an absorber leaves is measured against what there was, and what a source has only begun
        to build up against a little of all that it gives.
        """
        norm = max(state.integrals.l2_norm, self.events.min_norm)
        if self.equation.absorber.is_present:
            return max(norm, self.global_error.max_norm)
        return norm

    def need(self, state: ArrayState) -> Need:
        """Return what an adaptive grid is measured against."""
        return Need(self.norm(state), self.history.duration)

    def frequency(self, state: ArrayState) -> float:
        """Return the frequency of the mean |μ|², and at least that of the run itself."""
        return slow_frequency(state.integrals.mean_mu2, state.eps2) + 1 / self.history.duration

    def step_rounding(self, state: ArrayState) -> float:
        """Return the L² error of a step that an estimate cannot tell from rounding."""
        return self.selector.chosen.cost.stages * stage_rounding(state)

    def renew_proposals(self, state: ArrayState, statistics: FieldStatistics) -> None:
        """Ask the integrators how they would go on from a state."""
        duration = self.history.duration
        eps2 = effective_eps2(self.equation.problem.eps, MIN_STEP * duration)
        scales = SolutionScales(state, statistics, self.options, duration, self.budget, eps2)
        self.selector.renew(scales)
        self.history.pairing = slow_frequency(statistics.mean_pairing, eps2)
