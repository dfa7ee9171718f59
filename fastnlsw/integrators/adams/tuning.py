"""Choosing a damped scheme's shift, frame, strength and cap, and following the solution with them.

A look surveys the solution, and the tuning is renewed if it no longer suits. The looks have a
schedule of their own, so that reading a solution never changes its course.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, RealArray, Record
from ...engine.layout import Block, WorkArray
from ...engine.sums import sum_modes
from ...terms.equation import Equation
from ...terms.level import Level
from ..survey import Strength, Survey, survey
from .damping import MOST_TURN
from .scheme import Scheme, Tuning

#: The share of `MOST_TURN` in which V saturates.
SATURATING = 0.2
#: The shift takes all of the solution's mean f if the box has at least one over this of it.
_AMBIENT = 1.5
#: The shift keeps r² = 1 + 4ε²(|μ|² + c) at least this large, lest the two branches merge.
_LEAST_R2 = 0.25
#: If no mode turns by more than this per step, the paper's scheme needs no protection.
_RESOLVED = 0.25
#: The tuning is renewed once the strength has grown or fallen by these factors, or once the shift
#: or the frequency has moved by this share of the solution's own range of frequencies.
_GROWN, _FALLEN, _MOVED = 1.15, 0.5, 0.5
#: The strength of each sign is taken as at least this share of the total.
_EITHER_SIGN = 0.1
#: A past strength counts for this much less at each look, and so halves in four.
_FADING = 0.84
#: A change that turns a wave by less than this per step is never worth a new start.
_NEGLIGIBLE_TURN = 1e-4
#: The steps between looks double from the first of these to the second while nothing changes. On a
#: small grid a look costs far more steps, so there it goes on doubling to this many point-steps.
_SOONEST, _LATEST, _LATEST_WORK = 32, 512, 1 << 20


def _rounded(value: float) -> float:
    """Keep 20 bits, so that sums which are added up in another order still give the same tuning."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(fraction * 2**20), exponent - 20)


class Look(NamedTuple):
    """A survey, and the mean of |μ|² with the weight |ψ̂|²."""

    survey: Survey
    mean_mu2: float

    @classmethod
    def take(
        cls,
        equation: Equation,
        psi: Callable[[Block], ComplexArray],
        work: WorkArray,
        t: float,
        level: Level,
    ) -> "Look":
        """Look at the solution with these modes, using a work array as scratch."""

        def modes(block: Block) -> tuple[ComplexArray, ComplexArray]:
            equation.space.write(work, block, found := psi(block))
            return found, found

        mean_mu2 = sum_modes(equation.space, modes).mean_mu2
        return cls(survey(equation, work, t, level), mean_mu2)

    @property
    def strength(self) -> Strength:
        """The survey's strength, with room for a response of either sign to appear."""
        upward, downward, total = self.survey.strength
        least = _EITHER_SIGN * total
        return Strength(*map(_rounded, (max(upward, least), max(downward, least), total)))

    @property
    def bandwidth(self) -> float:
        """How far the solution's frequencies spread about their mean."""
        return self.survey.spread + self.mean_mu2

    def shift(self, eps2: float) -> float:
        """Return the part of −W that the solution shares with the rest of the box.

        That is its mean of −W on a background or in a trap. A lone packet gets only its mean of V,
        since any more would act on the free waves around it.
        """
        potential = self.survey.mean_potential
        shared = _AMBIENT * (-self.survey.ambient - potential)
        shift = potential + sorted([0, -self.survey.mean_f, shared])[1]
        return _rounded(max(shift, (_LEAST_R2 - 1) / (4 * eps2) if eps2 else -math.inf))

    def frequency(self, eps2: float) -> float:
        """Return ω such that ψ turns on the whole like exp(−iωt)."""
        level = self.survey.mean_potential - self.survey.mean_f + self.mean_mu2
        level = min(max(level + self.survey.drive, -abs(level)), abs(level))
        return _rounded(2 * level / (1 + math.sqrt(max(1 + 4 * eps2 * level, _LEAST_R2))))

    def level(self, scheme: Scheme, shift: float) -> Level:
        """Return this shift, and a cap where V adds `MOST_TURN` to the lowest mode's turn."""
        centre, rate = _rounded(self.survey.mean_potential), MOST_TURN[scheme.order] / scheme.dt
        top = rate * math.sqrt(1 + 4 * scheme.eps2 * shift) + scheme.eps2 * rate**2
        knee = (1 - SATURATING) * top
        return Level(shift, min(shift, centre) - knee, max(shift, centre) + knee, SATURATING * top)

    def has_left(self, scheme: Scheme, now: float, then: float) -> bool:
        """Say whether a shift or a frequency has moved too far from that of a tuning."""
        return abs(now - then) > _MOVED * self.bandwidth + _NEGLIGIBLE_TURN / scheme.dt

    def needs_protection(self, scheme: Scheme, most_mu2: float) -> bool:
        """Say whether the scheme has a wave that its step does not resolve."""
        _, fast, slow = (abs(x) for x in scheme.branches.frequencies(np.array(most_mu2)))
        turn = scheme.dt * (max(fast, slow) + self.strength.total)
        return bool(scheme.harmonics > 1 or turn >= _RESOLVED)


def retuned(
    scheme: Scheme, equation: Equation, look: Look, again: Callable[[Level], Look]
) -> Scheme:
    """Return a tuned scheme with the same shift, and all else to suit its step and a look."""
    old = scheme.level
    level, frequency = look.level(scheme, old.shift), look.frequency(scheme.eps2)
    if _is_capped(equation, old) or _is_capped(equation, level):
        look = again(level)
    return replace(scheme, tuning=Tuning(level, frequency, look.strength))


@dataclass
class Follower:
    """When to look next, and what the looks so far have seen."""

    due: int
    period: int = _SOONEST
    #: The greatest strength of late.
    recent_strength: float = 0.0
    #: The least and greatest capped V at the last look.
    extremes: tuple[float, float] = (0.0, 0.0)
    #: No look comes before this step, since an estimate of the error is under way.
    held: int = 0

    @classmethod
    def after(cls, step: int, scheme: Scheme, equation: Equation) -> "Follower":
        """Return the follower of a scheme that starts at this step."""
        follower = cls(step + _SOONEST)
        follower.note(scheme, equation)
        return follower

    def note(self, scheme: Scheme, equation: Equation) -> None:
        """Take note of a new scheme."""
        self.recent_strength = scheme.tuning.strength.total if scheme.tuning else 0.0
        self.extremes = _extremes(scheme, equation)

    def postpone(self, step: int) -> None:
        """Take note of a look from outside the schedule."""
        self.due = max(self.due, step + self.period)

    def record(self) -> Record:
        """Return the follower as plain numbers."""
        return asdict(self)

    def must_look(self, step: int, scheme: Scheme, equation: Equation) -> bool:
        """Say whether a look is due, or V has changed so much that it cannot wait."""
        if step < self.held:
            return False
        if step >= self.due:
            return True
        if not equation.potential.present and not any(self.extremes):
            return False
        moved = max(
            abs(a - b) for a, b in zip(_extremes(scheme, equation), self.extremes, strict=True)
        )
        return moved > max((_GROWN - 1) * self.recent_strength, 10 * _NEGLIGIBLE_TURN / scheme.dt)

    def is_outdated(self, step: int, scheme: Scheme, equation: Equation, look: Look) -> bool:
        """Take note of a look at this step, and say whether the scheme needs another tuning."""
        tuning = scheme.tuning or Tuning(Level(), 0.0, Strength())
        self.recent_strength = max(look.strength.total, _FADING * self.recent_strength)
        negligible = _NEGLIGIBLE_TURN / scheme.dt
        if scheme.tuning is None:
            outdated = scheme.dt * look.strength.total > _RESOLVED
        else:
            outdated = (
                any(
                    now > _GROWN * then + negligible
                    for now, then in zip(look.strength, tuning.strength, strict=True)
                )
                or self.recent_strength + negligible < _FALLEN * tuning.strength.total
                or look.has_left(scheme, look.shift(scheme.eps2), tuning.level.shift)
                or look.has_left(scheme, look.frequency(scheme.eps2), tuning.frequency)
            )
        latest = max(_LATEST, _LATEST_WORK // equation.space.grid.size)
        self.period = max(_SOONEST, self.period // 4) if outdated else min(2 * self.period, latest)
        self.due, self.extremes = step + self.period, _extremes(scheme, equation)
        return outdated


def _potential_range(equation: Equation) -> RealArray:
    found = np.array(equation.space.ranks.everyone(equation.potential.latest))
    return np.array([found[:, 0].min(), found[:, 1].max()])


def _is_capped(equation: Equation, level: Level) -> bool:
    low, high = _potential_range(equation)
    return equation.potential.present and bool(low < level.low or high > level.high)


def _extremes(scheme: Scheme, equation: Equation) -> tuple[float, float]:
    low, high = scheme.level.apply(_potential_range(equation))
    return float(low + scheme.level.shift), float(high + scheme.level.shift)
