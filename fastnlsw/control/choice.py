"""Which method to run: the one that needs the fewest evaluations of F, and fits in memory.

Each integrator makes an offer with a guess at its step. A leg with a method replaces the guess by a
measurement, and another method gets a leg whenever that promises to pay.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

from ..aliases import Method, Record
from ..integrators.budget import Budget, Need
from ..integrators.methods import INTEGRATORS
from ..integrators.protocol import Offer, Outlook, Request, Setting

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


def data_need(budget: Budget) -> Need:
    """Return what any choice needs: the initial data, and the result."""
    return Need(budget.solution + budget.work, 0, 2 * budget.modes, 0, budget.solution)


def likely_need(budget: Budget, dt: float) -> Need:
    """Return the need of the usual choice, before the data is known."""
    if not budget.problem.eps and budget.fine == budget.problem.grid:
        return need(("split", 6, 0), budget, dt)._replace(assuming="splitting")
    return need(("damped", 4, 1), budget, dt)._replace(assuming="damped order 4")


def need(how: tuple[Method, int, int], budget: Budget, dt: float) -> Need:
    """Return the need of a method, order and harmonics, with the last anchor and the next."""
    method, order, harmonics = how
    request = Request(method, order, dt, harmonics=harmonics, is_checked=True)
    own, anchor = INTEGRATORS[method].memory(request, budget), budget.solution
    return own._replace(
        state=own.state + anchor,
        reading=max(own.reading, anchor),
        checkpoint=own.checkpoint + anchor + budget.modes * max(2, harmonics),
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
    least_harmonics: int = 0
    has_too_few: bool = False
    #: The run's duration and the step when the offers were made.
    made_for: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `dataclasses.asdict`."""
        choice = cls(**record)
        choice.candidates = [Candidate(**each) for each in record["candidates"]]
        for candidate in choice.candidates:
            candidate.offer = Offer(*candidate.offer)
        return choice

    @property
    def best(self) -> Candidate:
        """The candidate that runs."""
        return self.candidates[0]

    def _fits(self, setting: Setting, offer: Offer) -> bool:
        budget = replace(setting.budget, store_weights=bool(setting.budget.store_weights))
        return budget.plan(need(offer[:3], budget, setting.request.dt))[0] <= self.room

    def renew(self, setting: Setting, outlook: Outlook) -> None:
        """Take new offers. What is known of each method's step stays."""
        known = {INTEGRATORS[c.offer.method]: c for c in self.candidates}
        found, refused = [], []
        for kind in dict.fromkeys([*known, *INTEGRATORS.values()]):
            offers = [
                _with_harmonics(offer, max(offer.harmonics, self.least_harmonics))
                for offer in kind.offers(setting.equation, outlook)
                if offer.harmonics < 2 or not self.has_too_few
            ]
            refused += offers[-1:]
            if offer := next((offer for offer in offers if self._fits(setting, offer)), None):
                old = known.get(kind)
                same = old and old.tried and old.offer.order == offer.order
                found.append(
                    replace(old, offer=offer) if old and same else Candidate(offer, offer.guess)
                )
        if not found:
            needs = [need(offer[:3], setting.budget, setting.request.dt) for offer in refused]
            setting.budget.refuse(
                min(needs, key=lambda each: setting.budget.plan(each)[0]), self.room
            )
        self.candidates, self.made_for = found, (outlook.duration, found[0].dt)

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

    def add_harmonics(self, setting: Setting, most: int, span: float) -> bool:
        """Take two more harmonics, or else another method. Say whether either is possible."""
        best, offer = self.best, _with_harmonics(self.best.offer, self.best.offer.harmonics + 2)
        if offer.harmonics <= most and self._fits(setting, offer):
            best.offer, self.least_harmonics = offer, offer.harmonics
            return True
        limit = max(_AFFORDABLE * best.cost(span, math.inf), _FEW_EVALUATIONS)
        others = [c for c in self.candidates[1:] if c.cost(span, math.inf) <= limit]
        self.candidates, self.has_too_few = others or self.candidates, bool(others)
        return self.has_too_few


def _with_harmonics(offer: Offer, count: int) -> Offer:
    if offer.harmonics < 2 or count == offer.harmonics:
        return offer
    start_cost = round(offer.start_cost * (count / offer.harmonics) ** 1.5)
    return offer._replace(harmonics=count, stages=count, start_cost=start_cost)
