"""The damped Adams methods under step control: which to try, and the errors that they make."""

import math

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...engine.sums import sum_modes
from ...terms.equation import Equation
from ..protocol import Errors, Offer, Outlook
from ..scales import MOST_COUPLING, PAPER_PACE, Scales
from .damping import MOST_TURN
from .harmonics import left_out
from .ledger import ERROR_CONSTANT, cap_square
from .moment import polynomial
from .phases import HarmonicForce
from .state import AdamsState
from .tuning import Look

_COUNTS = (3, 5, 7, 9, 11)
#: The goal is for errors that are only estimated. A lost oscillation is measured, and may be this
#: many times as large.
_LOST = 4
#: The factor of the error from aliases among the harmonics.
_ALIASING = 0.13
#: The radians of the solution's own frequency per step that give an error of 1 per radian.
_GUESS = 0.5
#: The cap's estimate can be this many times too low, for a wave that climbs to the cap.
_CAP_MARGIN = 10


def _likely_count(share: float, coupling: float, spans: float, goal: float, cubic: bool) -> int:
    """Return the harmonics to begin with. The checks add more if these are too few."""
    share = min(share, 0.5)
    for count in _COUNTS:
        ripple, aliased = left_out(count, share, coupling, cubic)
        if ripple * (1 + spans * share) + _ALIASING * spans * aliased <= goal:
            break
    return count


def offers(equation: Equation, outlook: Outlook) -> list[Offer]:
    """Return the schemes with the fewest harmonics that meet the goal, by falling order."""
    eps2, duration, goal, frequency = (
        outlook.eps2,
        outlook.duration,
        outlook.goal,
        outlook.frequency,
    )
    count, lost = 1, (0.0, 0.0)
    if eps2:
        mean = Look(outlook.survey, outlook.sums.mean_mu2).frequency(eps2)
        scales = Scales.measure(equation, outlook.data(), eps2, mean)
        spans = max(1, duration * scales.pace / PAPER_PACE)
        unseen = scales.pace * eps2 * frequency * eps2  # What the change of F̂ in time sets free.
        share, h1 = scales.share + unseen, scales.h1 + unseen * outlook.sums.norm("h1")
        # The oscillation adds its own density to f, and so turns the slow motion's phase.
        lost = share * (1 + share * spans), h1
        if lost[0] > _LOST * goal:
            if (coupling := scales.pace * eps2) > MOST_COUPLING:
                return []
            count = _likely_count(share, coupling, spans, goal, equation.f.degree in (0, 1))
            lost = 0.0, 0.0
    return [
        Offer(
            method="damped" if count == 1 else "two-scale",
            order=order,
            harmonics=count,
            stages=count,
            start_cost=order**2 if count == 1 else count * order * (order + count // 2),
            least_steps=4,
            guess=_GUESS / frequency * (goal / (frequency * duration)) ** (1 / order),
            longest=math.inf,
            turn=0.5,
            lost=lost,
        )
        for order in (4, 3, 2)
    ]


def oldest_force(state: AdamsState) -> ComplexArray:
    """Return a copy of the oldest F̂ that the state holds."""
    return state.space.collected(state.folded.shape[1], state.oldest)


def errors(
    equation: Equation, state: AdamsState, t: float, oldest: ComplexArray, steps: float
) -> Errors:
    """Return the errors per step in a run of this many, given the oldest F̂ of three steps ago.

    That misses the present polynomial by (k + 1)(k + 2)/2 times the k-th difference, at order k.
    """
    space, scheme, k = state.space, state.scheme, state.scheme.order
    latest, elapsed = HarmonicForce(equation, scheme), (t - equation.problem.t0) / scheme.dt
    read, shape = (
        polynomial(equation, state, t, latest),
        (scheme.harmonics, equation.components, -1),
    )

    def parts(block: Block) -> tuple[ComplexArray, ComplexArray]:
        mu2, (branches, rates) = space.mu2(block), read(block)
        miss = oldest[:, block.span].reshape(shape) - scheme.force_at(rates, -k - 2)
        gain = (
            ERROR_CONSTANT / math.comb(k + 2, 2) * scheme.dt / scheme.branches.frequencies(mu2)[0]
        )
        sigma, removed = scheme.damping(mu2, branches, rates)
        # The waves of the data can be lost only once. Those that outlive them are made anew.
        removed = removed / np.maximum(1, steps * sigma * np.exp(-sigma * elapsed))
        # The offer has allowed for the oscillation that a single harmonic loses.
        damped = removed if scheme.harmonics > 1 else removed[1:]
        return (np.reshape([branches.sum(axis=0), gain * miss, *damped], (-1, len(mu2))),) * 2

    size, *others = np.sqrt(sum_modes(space, parts).square.reshape(-1, len(oldest)).sum(axis=1))
    square = cap_square(state, latest.terms.excess)
    return Errors(
        step=float(sum(others)) + _CAP_MARGIN * MOST_TURN[k] * square / (float(size) or 1),
        at_once=_CAP_MARGIN * math.sqrt(square),
        harmonics=_truncation(state, latest, t, oldest, steps) if scheme.harmonics > 1 else 0.0,
    )


def _truncation(
    state: AdamsState, force: HarmonicForce, t: float, scratch: ComplexArray, steps: float
) -> float:
    """Return the error per step from the harmonics that are left out. `force` holds F̂ now.

    Between the K phases, each harmonic m ± K of F passes for m with the opposite sign. So half the
    change is what was left out. It adds up where m is 0 or 1, and elsewhere only leaves a ripple,
    which in turn acts on the slow motion through the oscillation.
    """
    space, scheme = state.space, state.scheme
    count, components = scheme.harmonics, len(scratch) // scheme.harmonics
    shift = np.exp(1j * np.pi * scheme.m / count)[:, None, None]
    space.map(lambda b: np.copyto(scratch[:, b.span], force[b].reshape(len(scratch), -1)))
    force.evaluate_branches(lambda block: shift * state.unfold(block)[0], t)

    def parts(block: Block) -> tuple[ComplexArray, ComplexArray]:
        r, first = scheme.branches.frequencies(space.mu2(block))[0], scratch[:, block.span]
        missing = (force[block] / shift - first.reshape(count, components, -1)) / (2 * r)
        return (np.reshape([missing, *state.unfold(block)[0]], (-1, len(r))),) * 2

    missing, fast, slow = sum_modes(space, parts).square.reshape(3, count, -1).sum(axis=2)
    drives = (scheme.m == 0) | (scheme.m == 1)
    ripple = scheme.eps2 * math.sqrt(missing[~drives].sum()) / (count // 2)
    share = math.sqrt(fast.sum() / (fast.sum() + slow.sum() or 1))
    feedback = share * scheme.tuning.strength.total if scheme.tuning else 0.0
    return scheme.dt * (math.sqrt(missing[drives].sum()) + ripple * feedback) + ripple / steps
