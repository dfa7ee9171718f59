"""Which method to run: the one that needs the fewest evaluations of F, and fits in memory.

Each integrator makes an offer with a guess at its step. A leg with a method replaces the guess by a
measurement, and another method gets a leg whenever that promises to pay.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from ..aliases import MethodName, Record
from ..integrators.estimation import MethodProposal, SolutionScales
from ..integrators.memory import MemoryEstimate, MemoryModel
from ..integrators.methods import adaptive_integrator, adaptive_integrators
from ..integrators.segment import Method

#: Another method must promise to cost at most this share of the present one.
_CLEARLY = 0.8
#: A method that has not been tried may well take steps this many times its guess.
_HOPE = 1.4
#: Errors can set in far more steeply than the order says. So steps stay this far below one that
#: has failed. That bound doubles in this many steps, or at once if the errors are this small.
_BELOW_FAILURE, _FORGETTING, _FAR_BELOW = 1.5, 128, 1e-3
#: Too few harmonics give way to another method only if it costs at most this many times as much,
#: or at most this many evaluations.
_AFFORDABLE, _FEW_EVALUATIONS = 30, 1e6


class Offer(NamedTuple):
    """A `MethodProposal` with its `MethodCost`, as a checkpoint stores them."""

    name: MethodName
    order: int
    variant: int
    stages: int
    start_cost: int
    least_steps: int
    guess: float
    longest: float
    turn: float
    lost: tuple[float, float]

    @classmethod
    def of(cls, proposal: MethodProposal) -> Self:
        """Return the offer for a proposal."""
        cost = adaptive_integrator(proposal.method).cost(proposal.method)
        limits = proposal.min_steps, proposal.first_step, proposal.max_stable_step
        lost = proposal.dropped_l2, proposal.dropped_h1
        return cls(*proposal.method, cost.step, cost.start, *limits, proposal.max_phase, lost)

    @property
    def method(self) -> Method:
        """Its method."""
        return Method(self.name, self.order, self.variant)

    @property
    def depth(self) -> int:
        """The evaluations in a step that come one after another."""
        return adaptive_integrator(self.method).cost(self.method).sequential

    def refined(self) -> Self | None:
        """Return the same offer for the next variant, if there is one."""
        kind = adaptive_integrator(self.method)
        if method := kind.refined(self.method):
            cost = kind.cost(method)
            return self._replace(variant=method.variant, stages=cost.step, start_cost=cost.start)
        return None


def data_memory(model: MemoryModel) -> MemoryEstimate:
    """Return what any choice needs: the initial data, and the result."""
    return MemoryEstimate(model.solution + model.work, 0, 2 * model.modes, 0, model.solution)


def usual_memory(model: MemoryModel) -> MemoryEstimate:
    """Return the need of the usual choice, before the data is known."""
    methods = [kind.usual_method(model) for kind in adaptive_integrators()]
    method = min(filter(None, methods), key=lambda method: need(method, model).state)
    return need(method, model)._replace(assuming=f"{method.name} order {method.order}")


def need(method: Method, model: MemoryModel) -> MemoryEstimate:
    """Return the need of a method, with the last anchor and the next."""
    own = adaptive_integrator(method).memory(method, model.options.dt, model)
    return own._replace(
        state=own.state + model.solution,
        reading=max(own.reading, model.solution),
        checkpoint=own.checkpoint + model.solution,
    )


@dataclass
class Candidate:
    """An offer, and the step with which it would meet the goal now."""

    offer: Offer
    dt: float
    tried: bool = False
    #: A step from which on it has failed.
    ceiling: float = math.inf

    @property
    def step(self) -> float:
        """That step, within its bounds."""
        return min(self.dt, self.offer.longest, self.ceiling)

    def fail(self, dt: float) -> None:
        """Note that this step was far too long."""
        self.ceiling = dt / _BELOW_FAILURE

    def succeed(self, steps: int, excess: float) -> None:
        """Note good steps, with this many times the error that is allowed."""
        doublings = steps / _FORGETTING + (1 if excess < _FAR_BELOW else 1 / 16)
        self.ceiling *= 2**doublings

    def cost(self, span: float, longest: float) -> float:
        """Return the evaluations over this span, once it has started."""
        dt = min(self.dt * (1 if self.tried else _HOPE), self.offer.longest, self.ceiling, longest)
        return self.offer.stages * max(span / dt, self.offer.least_steps)


@dataclass
class Choice:
    """The candidates that fit in this `room` of bytes. The first is the one that runs."""

    room: float
    candidates: list[Candidate] = field(default_factory=list)
    #: The harmonics that checks have shown to be needed, and whether those are more than it has.
    least_variant: int = 0
    has_too_few: bool = False
    #: The run's duration and the step when the offers were made.
    made_for: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `dataclasses.asdict`."""
        record = dict(record)
        record.setdefault("least_variant", record.pop("least_harmonics", 0))
        choice = cls(**record)
        choice.candidates = [Candidate(**each) for each in record["candidates"]]
        for candidate in choice.candidates:
            candidate.offer = Offer(*candidate.offer)
        return choice

    @property
    def best(self) -> Candidate:
        """The candidate that runs."""
        return self.candidates[0]

    def _fits(self, model: MemoryModel, offer: Offer) -> bool:
        return model.plan(need(offer.method, model), store_weights=False).peak <= self.room

    def renew(self, model: MemoryModel, scales: SolutionScales) -> None:
        """Take new offers. What is known of each method's step stays."""
        known = {adaptive_integrator(c.offer.method): c for c in self.candidates}
        found, refused = [], []
        for kind in dict.fromkeys([*known, *adaptive_integrators()]):
            offers = [
                _at_least(Offer.of(proposal), self.least_variant)
                for proposal in kind.propose(scales)
                if not (self.has_too_few and kind.refined(proposal.method))
            ]
            refused += offers[-1:]
            if offer := next((offer for offer in offers if self._fits(model, offer)), None):
                old = known.get(kind)
                same = old and old.tried and old.offer.order == offer.order
                found.append(
                    replace(old, offer=offer) if old and same else Candidate(offer, offer.guess)
                )
        if not found:
            needs = [need(offer.method, model) for offer in refused]
            raise model.shortage(min(needs, key=lambda each: model.plan(each).peak), self.room)
        self.candidates, self.made_for = found, (scales.duration, found[0].dt)

    def is_stale(self, duration: float) -> bool:
        """Say whether the run's length or its pace has changed too much for the offers to hold."""
        made_for, dt = self.made_for
        return duration > 4 * made_for or not dt / 4 < self.best.dt < 4 * dt

    def pick(self, span: float, longest: float, running: bool) -> None:
        """Put first the candidate that is cheapest over this span. The first may be `running`."""
        present = self.best

        def cost(candidate: Candidate) -> float:
            offer, total = candidate.offer, candidate.cost(span, longest)
            if running and candidate is present:
                return _CLEARLY * total
            if running and not candidate.tried:  # The trial may fail, and then we start again.
                total += 2 * offer.least_steps * offer.stages + present.offer.start_cost
            return total + offer.start_cost

        self.candidates.sort(key=cost)
        if self.best is not present:
            self.made_for = self.made_for[0], self.best.dt

    def learn(self, dt: float) -> None:
        """Note the step that the present method needs. Others that were tried keep their ratio."""
        best = self.best
        if best.tried:
            for other in self.candidates[1:]:
                if other.tried:
                    other.dt, other.ceiling = (x * dt / best.dt for x in (other.dt, other.ceiling))
        else:
            self.made_for = self.made_for[0], dt
        best.dt, best.tried = dt, True

    def refine(self, model: MemoryModel, spare: int, span: float) -> bool:
        """Take the next variant, or else another method. Say whether either is possible.

        This many `spare` variants must be left beyond it.
        """
        best = self.best
        last = offer = best.offer.refined()
        for _ in range(spare):
            last = last and last.refined()
        if offer and last and self._fits(model, offer):
            best.offer, self.least_variant = offer, offer.variant
            return True
        limit = max(_AFFORDABLE * best.cost(span, math.inf), _FEW_EVALUATIONS)
        others = [c for c in self.candidates[1:] if c.cost(span, math.inf) <= limit]
        self.candidates, self.has_too_few = others or self.candidates, bool(others)
        return self.has_too_few


def _at_least(offer: Offer, variant: int) -> Offer:
    while offer.variant < variant and (refined := offer.refined()):
        offer = refined
    return offer
