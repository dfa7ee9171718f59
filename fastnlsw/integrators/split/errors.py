"""Splitting under step control: which step to try, and its error from one step twice as long."""

import math

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...equation.integrals import l2_norms
from ...equation.linear import LinearOperator
from ..branches import slow_frequency
from ..estimation import LocalError, MethodProposal, SolutionScales
from ..segment import Method
from . import stability
from .compositions import Composition
from .state import SplitState

#: At order 6 a double step differs from two steps by 2⁷ − 2 times the error of one, if both are
#: short. At ε = 0 they are long enough for modes to resonate, and then half of that is taken.
_GAP_PER_ERROR = 126
#: Resonant pairs of modes grow even in a trap once dt·|∂F/∂ψ̄| is above this.
_MAX_PAIRING_PHASE = 0.7
#: The fast branch's phase per stage up to which a double step still tells the error.
_MAX_FAST_PHASE = 0.5
#: The logarithm of the growth of a resonant mode over the run that step control puts up with.
_HARMLESS_GROWTH = math.log(1e4)
#: The phase per step, at the solution's own frequency, that gives an error of 1 per radian.
_UNIT_ERROR_PHASE = 4.0


def propose(scales: SolutionScales, order: int, composition: Composition) -> MethodProposal:
    """Return a step that resolves 1/ε², and stays short of any resonance that matters."""
    equation = scales.state.equation
    eps2 = scales.eps2
    max_mu2 = equation.linear.max_eigenvalue
    max_frequency = slow_frequency(max_mu2, eps2)
    limits = [math.inf]
    if eps2:
        limits.append(_MAX_FAST_PHASE * len(composition.drifts) * eps2)
    if equation.absorber.is_present:
        limits.append(stability.max_step_with_absorber(order, eps2, max_mu2))
    harmless_rate = _HARMLESS_GROWTH / scales.duration
    resonance = stability.first_resonance(
        composition, scales.statistics, stability.MAX_RESONANCES, harmless_rate
    )
    if resonance:
        limits.append((resonance - 0.1) * math.pi / max_frequency)
    if pairing := scales.statistics.mean_pairing:
        limits.append(max(_MAX_PAIRING_PHASE / pairing, stability.FIRST_BAND / max_frequency))
    error_per_radian = scales.tolerance / (scales.frequency * scales.duration)
    return MethodProposal(
        method=Method("split", order),
        min_steps=2,
        first_step=_UNIT_ERROR_PHASE / scales.frequency * error_per_radian ** (1 / order),
        max_stable_step=min(limits),
        max_phase=3.0,
    )


def copy_unknowns(state: SplitState) -> ComplexArray:
    """Return a copy of the state's unknowns, as [branch and component, mode]."""
    rows = max(len(state.branches), 1) * len(state.work.planes)
    return state.space.collected(rows, lambda block: state.unknowns(block).reshape(rows, -1))


def local_error(linear: LinearOperator, state: SplitState, doubled: ComplexArray) -> LocalError:
    """Return the error per step, from the unknowns that one double step has given.

    Where F outweighs the linear part, the branches are far larger than ψ, and so are their errors.
    So the gap between the two is scaled down to the size of ψ.
    """

    def fields(block: Block) -> list[ComplexArray]:
        unknowns = state.unknowns(block)
        gap = unknowns - doubled[:, block.span].reshape(unknowns.shape)
        psi = 0 * unknowns
        psi[0] = unknowns.sum(axis=0)
        return [gap, unknowns, psi]

    gap, branches_norm, psi_norm = l2_norms(linear, fields, 3)
    gap_per_error = _GAP_PER_ERROR if state.eps2 else _GAP_PER_ERROR / 2
    return LocalError(gap / gap_per_error * min(1, psi_norm / (branches_norm or 1)))
