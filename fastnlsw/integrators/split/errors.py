"""Splitting under step control: which step to try, what it costs, and its error.

The error of a step is its difference from two substeps. That holds whether or not the step resolves
a mode, which an estimate from one longer step does not.
"""

import math

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...equation.equation import Equation
from ...equation.integrals import squared_norms
from ..branches import Branches, slow_frequency
from ..cost import MethodCost, kick_time, sampling_time
from ..estimation import LocalError, MethodProposal, SolutionScales
from ..segment import Method
from . import stability
from .compositions import Composition
from .state import SplitState

#: The substeps, as fractions of the step. Equal ones would be symmetric in time, like the step, and
#: so far more often err alike in a wave that neither resolves.
SUBSTEPS = (3 - math.sqrt(5)) / 2, (math.sqrt(5) - 1) / 2
#: Resonant pairs of modes grow even in a trap once dt·|∂F/∂ψ̄| is above this.
_MAX_PAIRING_PHASE = 0.7
#: The greatest phase of the fast branch per stage.
_MAX_FAST_PHASE = 0.5
#: The logarithm of the growth of a resonant mode over the run that step control puts up with.
_HARMLESS_GROWTH = math.log(1e4)
#: The phase per stage, at the solution's own frequency, that gives an error of 1 per radian.
_UNIT_ERROR_PHASE = 0.33
#: The fast branch's phase per stage may be this many times that.
_FAST_PHASE_FACTOR = 2.6
#: The greatest stage, in units of the time scale of a pulse in V or S.
_MAX_PHASE = 0.27
#: The seconds that Python takes for an estimate, and for a start.
_ESTIMATE_OVERHEAD = 1.5e-4
_START_OVERHEAD = 5e-4


def cost(composition: Composition, equation: Equation) -> MethodCost:
    """Return the expected times. An estimate takes two more steps, two kicks, and some copying."""
    stages = len(composition.drifts)
    evaluation = kick_time(equation)
    stage = evaluation + sampling_time(equation)
    return MethodCost(
        step=stages * stage,
        estimate=(2 * stages + 2) * stage + 3 * evaluation + _ESTIMATE_OVERHEAD,
        start=3 * evaluation + _START_OVERHEAD,
        stages=stages,
    )


def propose(scales: SolutionScales, order: int, composition: Composition) -> MethodProposal:
    """Return a step that resolves 1/ε², and stays short of any resonance that matters."""
    equation = scales.state.equation
    eps2 = scales.eps2
    stages = len(composition.drifts)
    max_mu2 = equation.linear.max_eigenvalue
    max_frequency = slow_frequency(max_mu2, eps2)
    limits = [math.inf]
    if eps2:
        limits.append(_MAX_FAST_PHASE * stages * eps2)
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
    phase = _UNIT_ERROR_PHASE * error_per_radian ** (1 / order)
    stage = phase / scales.frequency
    if eps2:  # The kicks also sample the fast branch, which is about ε²ψ_t.
        integrals = scales.state.integrals
        speed = integrals.rate_norm / (integrals.l2_norm or math.inf)
        fast_fraction = eps2 * (speed or scales.frequency)
        stage = min(stage, _FAST_PHASE_FACTOR * phase * eps2 / fast_fraction ** (1 / order))
    return MethodProposal(
        method=Method("split", order),
        min_steps=1,
        first_step=stages * stage,
        max_stable_step=min(limits),
        max_phase=_MAX_PHASE * stages,
    )


def distance(first: SplitState, second: SplitState) -> float:
    """Return the L² norm of the difference between the unknowns of two states."""

    def difference(block: Block) -> ComplexArray:
        return first.unknowns(block) - second.unknowns(block)

    return math.sqrt(squared_norms(first.space, difference).sum())


def read_with_error(
    equation: Equation,
    order: int,
    state: SplitState,
    finer: SplitState,
    modes: ComplexArray,
    needs_gradient: bool,
) -> LocalError:
    """Return the error of the step that has led to a state, and put the better result in `modes`.

    That is `finer`, to which the substeps have led. Where F outweighs the linear part, the
    branches and their errors are far larger than ψ, and so the error is scaled down to ψ.
    """

    def fields(block: Block) -> ComplexArray:
        unknowns = finer.unknowns(block)
        difference = unknowns - state.unknowns(block)
        if not state.eps2:
            modes[0, :, block.span] = unknowns[0]
            return difference
        psi, velocity = Branches(state.eps2).join(equation.linear.symbol(block), unknowns)
        modes[0, :, block.span] = psi
        modes[1, :, block.span] = velocity
        return np.concatenate([difference, unknowns, psi[None]])

    def gradients(block: Block) -> ComplexArray:
        mu = equation.linear.wavenumbers(block)
        return mu * (finer.unknowns(block) - state.unknowns(block))

    squares = squared_norms(equation.space, fields).sum(axis=1).tolist()
    squared_gap = sum(squares[:2])
    wavenumber = 0.0
    if needs_gradient and squared_gap:
        wavenumber = math.sqrt(squared_norms(equation.space, gradients).sum() / squared_gap)
    if state.eps2:
        fast, slow, psi = squares[2:]
        squared_gap *= min(1, psi / (fast + slow or 1))
    remaining = sum(fraction ** (order + 1) for fraction in SUBSTEPS)  # Of the error, in `finer`.
    return LocalError(math.sqrt(squared_gap) / (1 - remaining), wavenumber=wavenumber)
