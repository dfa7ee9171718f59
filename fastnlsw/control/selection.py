"""Which method to run: the one with the least expected wall time that fits in memory.

Each integrator proposes a method, with a guess at its step. A segment with that method replaces the
guess by a measurement.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

from ..aliases import Record
from ..equation.equation import Equation
from ..integrators.cost import MethodCost
from ..integrators.estimation import MethodProposal, SolutionScales
from ..integrators.memory import MemoryEstimate, MemoryModel
from ..integrators.methods import adaptive_integrator, adaptive_integrators
from ..integrators.options import SolverOptions
from ..integrators.segment import Method
from ..support.memory import available

#: With fields of fewer bytes than this any method fits, and asking would take longer than a solve.
_SMALL_FIELD = 1 << 16
#: Another method must promise to take at most this fraction of the present one's time.
_SWITCH_BELOW = 0.8
#: A trial may take this fraction of the run. Near a steady state the guesses are far off.
_TRIAL_FRACTION = 0.05
#: The proposals hold until the run's duration has grown by this factor.
_MAX_LENGTHENING = 4
#: A method that lacks harmonics gives way to another that takes at most this many times as long,
#: or at most this many seconds.
_AFFORDABLE_FACTOR = 30
_AFFORDABLE_SECONDS = 10


def data_memory(model: MemoryModel) -> MemoryEstimate:
    """Return what any choice needs: the initial data, and the result."""
    return MemoryEstimate(
        state=model.solution + model.work,
        start=0,
        reading=2 * model.modes,
        weights=0,
        checkpoint=model.solution,
    )


def usual_memory(model: MemoryModel) -> MemoryEstimate:
    """Return the need of the usual choice, before the data is known."""
    methods = [kind.usual_method(model) for kind in adaptive_integrators(model.options)]
    usual = [method for method in methods if method]
    method = min(usual, key=lambda method: _memory(method, model).state)
    return _memory(method, model)._replace(assuming=f"{method.name} order {method.order}")


def _memory(method: Method, model: MemoryModel) -> MemoryEstimate:
    """Return the need of a method, with the last accepted state and the next."""
    own = adaptive_integrator(method).memory(method, model.options.dt, model)
    return own._replace(
        state=own.state + model.solution,
        reading=max(own.reading, model.solution),
        checkpoint=own.checkpoint + model.solution,
    )


@dataclass
class Candidate:
    """A proposed method.

    Attributes:
        optimal_step: The step that would have the allowed error. It is a guess until `is_measured`.
        ceiling: A bound on the step, since a longer one has been rejected.
    """

    proposal: MethodProposal
    cost: MethodCost
    optimal_step: float
    is_measured: bool = False
    ceiling: float = math.inf

    @property
    def method(self) -> Method:
        """Its method."""
        return self.proposal.method

    @property
    def max_step(self) -> float:
        """The longest step that it may take."""
        return min(self.proposal.max_stable_step, self.ceiling)

    @property
    def trial_time(self) -> float:
        """The seconds that it takes to measure its step."""
        return self.cost.start + self.proposal.min_steps * self.cost.step + self.cost.estimate

    def expected_time(self, span: float, max_step: float) -> float:
        """Return the seconds that it takes over a span of time, once it has started."""
        dt = min(self.optimal_step, self.max_step, max_step)
        steps = max(span / dt, self.proposal.min_steps)
        return steps * self.cost.step + self.cost.estimate

    def record(self) -> Record:
        """Return it as a checkpoint stores it."""
        return vars(self) | {"proposal": self.proposal._asdict(), "cost": self.cost._asdict()}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `record`."""
        proposal = MethodProposal(**record["proposal"])
        proposal = proposal._replace(method=Method(*proposal.method))
        cost = MethodCost(**record["cost"])
        return cls(proposal, cost, record["optimal_step"], record["is_measured"], record["ceiling"])


class MethodSelector:
    """Holds one candidate for each integrator. The first is the one that runs."""

    def __init__(self, equation: Equation, options: SolverOptions) -> None:
        self._equation = equation
        self._options = options
        self._model = MemoryModel.of(equation, options)
        self._free_bytes = math.inf
        if self._model.modes > _SMALL_FIELD or options.adaptive_grid:
            free = min(equation.space.ranks.everyone(available(self._model.local_ranks)))
            self._free_bytes = free + self._model.local_initial_data
        self._candidates: list[Candidate] = []
        #: The variant that estimates have shown to be needed, and whether none is fine enough.
        self._min_variant = 0
        self._lacks_variants = False
        #: The run's duration for which the proposals were made.
        self._proposed_duration = 0.0

    def move_to(self, equation: Equation) -> None:
        """Take the same equation on another grid. New proposals must follow."""
        self._equation = equation
        self._model = MemoryModel.of(equation, self._options)

    def record(self) -> Record:
        """Return what it has learned, as a checkpoint stores it."""
        return {
            "free_bytes": self._free_bytes,
            "candidates": [candidate.record() for candidate in self._candidates],
            "min_variant": self._min_variant,
            "lacks_variants": self._lacks_variants,
            "proposed_duration": self._proposed_duration,
        }

    def restore(self, record: Record) -> None:
        """Undo `record`."""
        self._free_bytes = record["free_bytes"]
        self._candidates = [Candidate.from_record(each) for each in record["candidates"]]
        self._min_variant = record["min_variant"]
        self._lacks_variants = record["lacks_variants"]
        self._proposed_duration = record["proposed_duration"]

    @property
    def chosen(self) -> Candidate:
        """The candidate that runs."""
        return self._candidates[0]

    @property
    def has_candidates(self) -> bool:
        """Whether the integrators have been asked yet."""
        return bool(self._candidates)

    def is_outdated(self, duration: float) -> bool:
        """Say whether the run needs new proposals."""
        return not self._candidates or duration > _MAX_LENGTHENING * self._proposed_duration

    def renew(self, scales: SolutionScales) -> None:
        """Ask the integrators for proposals. Once one step is measured, all stay as they are."""
        known = {adaptive_integrator(each.method): each for each in self._candidates}
        candidates = []
        too_large = []
        for kind in dict.fromkeys([*known, *adaptive_integrators(self._options)]):
            proposals = [
                proposal._replace(method=self._fine_enough(proposal.method))
                for proposal in kind.propose(scales)
                if not (self._lacks_variants and kind.refined(proposal.method))
            ]
            fitting = next((each for each in proposals if self._fits(each.method)), None)
            if fitting:
                candidates.append(self._candidate(fitting, known.get(kind)))
            else:
                too_large += [_memory(each.method, self._model) for each in proposals]
        if not candidates:
            least = min(too_large, key=lambda estimate: self._model.plan(estimate).peak)
            raise self._model.shortage(least, self._free_bytes)
        self._candidates = candidates
        self._proposed_duration = scales.duration

    def _fine_enough(self, method: Method) -> Method:
        kind = adaptive_integrator(method)
        while method.variant < self._min_variant and (finer := kind.refined(method)):
            method = finer
        return method

    def _fits(self, method: Method) -> bool:
        plan = self._model.plan(_memory(method, self._model), store_weights=False)
        return plan.peak <= self._free_bytes

    def _candidate(self, proposal: MethodProposal, old: Candidate | None) -> Candidate:
        cost = adaptive_integrator(proposal.method).cost(proposal.method, self._equation)
        if old and self.chosen.is_measured and old.method.order == proposal.method.order:
            return replace(old, proposal=proposal, cost=cost)
        return Candidate(proposal, cost, optimal_step=proposal.first_step)

    def choose(self, span: float, is_running: bool, may_try: bool = False) -> None:
        """Choose the candidate that is expected to cover this span soonest.

        If it `may_try`, one whose step is only a guess comes first, provided that this is cheap.
        """
        present = self.chosen

        def expected_time(candidate: Candidate) -> float:
            time = candidate.expected_time(span, self._options.max_step)
            if is_running and candidate is present:
                return _SWITCH_BELOW * time
            return time + candidate.cost.start

        self._candidates.sort(key=expected_time)
        if may_try:
            limit = _TRIAL_FRACTION * expected_time(self.chosen)
            self._candidates.sort(key=lambda each: each.is_measured or each.trial_time > limit)

    def note_optimal_step(self, dt: float) -> None:
        """Note what the chosen method needs. If that has changed, so have the others' needs."""
        chosen = self.chosen
        if chosen.is_measured:
            for other in self._candidates[1:]:
                other.optimal_step *= dt / chosen.optimal_step
        chosen.optimal_step = dt
        chosen.is_measured = True

    def refine(self, spare_variants: int, span: float) -> bool:
        """Take the chosen method's next variant, or else another method. Say if either can be had.

        This many variants must be left beyond the new one.
        """
        chosen = self.chosen
        kind = adaptive_integrator(chosen.method)
        finer = last = kind.refined(chosen.method)
        for _ in range(spare_variants):
            last = last and kind.refined(last)
        if finer and last and self._fits(finer):
            self._candidates[0] = self._candidate(chosen.proposal._replace(method=finer), chosen)
            self._min_variant = finer.variant
            return True
        limit = max(_AFFORDABLE_FACTOR * chosen.expected_time(span, math.inf), _AFFORDABLE_SECONDS)
        others = [c for c in self._candidates[1:] if c.expected_time(span, math.inf) <= limit]
        if others:
            self._candidates = others
            self._lacks_variants = True
        return bool(others)
