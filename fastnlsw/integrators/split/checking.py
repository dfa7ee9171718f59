"""Splitting under step control: which step to try, and its error from one step twice as long."""

import math

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...engine.sums import sum_modes
from ...terms.equation import Equation
from ..branches import slow_frequency
from ..protocol import Errors, Offer, Outlook
from . import stability
from .compositions import Composition
from .state import SplitState

#: At order 6 a double step differs from two steps by 2⁷ − 2 times the error of one, if both are
#: short. At ε = 0 they are long enough for modes to resonate, and then half of that is taken.
_GAP_PER_ERROR = 126
#: Resonant pairs of modes grow even in a trap once a step turns them by this much through F.
_PAIRING_TURN = 0.7
#: The turn of the fast branch per stage up to which a double step still tells the error.
_FAST_TURN = 0.5
#: The growth of a resonant mode over the run that step control puts up with.
_HARMLESS = math.log(1e4)
#: The radians of the solution's own frequency per step that give an error of 1 per radian.
_GUESS = 4.0


def offer(equation: Equation, outlook: Outlook, order: int, composition: Composition) -> Offer:
    """Return a step that resolves 1/ε², and stays short of any resonance that matters."""
    stages, duration, eps2 = len(composition.drifts), outlook.duration, outlook.eps2
    longest = _FAST_TURN * stages * eps2 or math.inf
    if equation.absorber.present:
        longest = min(
            longest, stability.longest_with_absorber(order, eps2, equation.space.most_mu2)
        )
    rate, most = _HARMLESS / duration, stability.MOST_RESONANCES
    fastest = slow_frequency(equation.space.most_mu2, eps2)
    if n := stability.first_resonance(composition, outlook.survey, most, rate):
        longest = min(longest, (n - 0.1) * math.pi / fastest)
    if pairing := outlook.survey.own_pairing:
        longest = min(longest, max(_PAIRING_TURN / pairing, 0.9 * math.pi / fastest))
    frequency = outlook.frequency
    guess = _GUESS / frequency * (outlook.goal / (frequency * duration)) ** (1 / order)
    return Offer("split", order, 0, stages, 0, 2, guess, longest, turn=3.0)


def rows_of(state: SplitState) -> ComplexArray:
    """Return a copy of the state's modes."""
    return state.space.collected(len(state.work.planes) * (2 if state.eps2 else 1), state.rows)


def errors(state: SplitState, foreseen: ComplexArray) -> Errors:
    """Return the error per step, from the state that one double step has given.

    Where F outweighs the linear part, the branches are far larger than ψ, and so are their errors.
    """

    def parts(block: Block) -> tuple[ComplexArray, ComplexArray]:
        rows = state.rows(block)
        psi = rows.reshape(-1, components, rows.shape[-1]).sum(axis=0)
        return (np.concatenate([rows - foreseen[:, block.span], rows, psi]),) * 2

    count, components = len(foreseen), len(state.work.planes)
    squares = np.split(sum_modes(state.space, parts).square, [count, 2 * count])
    gap, branches, psi = (math.sqrt(square.sum()) for square in squares)
    factor = _GAP_PER_ERROR if state.eps2 else _GAP_PER_ERROR / 2
    return Errors(gap / factor * min(1, psi / (branches or 1)))
