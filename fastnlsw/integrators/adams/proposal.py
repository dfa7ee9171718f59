"""Which of the damped Adams methods to propose to step control, and with which first step."""

import math
from dataclasses import replace

from ...equation.passes import ForceEvaluator
from ..estimation import MethodCost, MethodProposal, SolutionScales
from ..segment import Method
from .harmonics import MAX_HARMONICS, choose_harmonics
from .oscillation import measure_oscillation
from .scheme import Scheme
from .tuning import mean_frequency

#: The tolerance is for errors that are only estimated. A dropped oscillation is measured, and may
#: be this many times as large.
_DROPPED_FACTOR = 4
#: The phase per step, at the solution's own frequency, that gives an error of 1 per radian.
_UNIT_ERROR_PHASE = 0.5


def method_with(order: int, harmonics: int) -> Method:
    """Return the damped method with this many harmonics. They are its variant."""
    return Method("damped" if harmonics == 1 else "two-scale", order, harmonics)


def cost(method: Method) -> MethodCost:
    """Return the evaluations of F in a step and in the start."""
    order = method.order
    count = method.variant
    start = order**2 if count == 1 else count * order * (order + count // 2)
    return MethodCost(step=count, sequential=1, start=start)


def refined(method: Method, keep_oscillation: bool) -> Method | None:
    """Return the method with two more harmonics, if it can have them."""
    if method.variant == 1 and not keep_oscillation:
        return None
    if method.variant + 2 > MAX_HARMONICS:
        return None
    return method_with(method.order, method.variant + 2)


def propose(scales: SolutionScales) -> list[MethodProposal]:
    """Return the schemes with the fewest harmonics that meet the tolerance, by falling order."""
    equation = scales.state.equation
    eps2 = scales.eps2
    frequency = scales.frequency
    count = 1
    dropped_l2 = dropped_h1 = 0.0
    if eps2:
        force = ForceEvaluator(equation)
        force.evaluate(scales.state.psi, scales.state.t)
        mean = mean_frequency(scales.statistics, eps2)
        oscillation = measure_oscillation(scales.state, force, eps2, mean)
        times = oscillation.natural_times(scales.duration)
        # The change of F̂ in time sets this much more of the fast branch free.
        unseen = oscillation.slow_rate * eps2 * frequency * eps2
        fraction = oscillation.fraction + unseen
        oscillation = oscillation._replace(fraction=fraction)
        # The oscillation adds its own density to f, and so shifts the slow motion's phase.
        dropped_l2 = fraction * (1 + fraction * times)
        dropped_h1 = oscillation.h1_norm + unseen * scales.state.integrals.norm("h1")
        if dropped_l2 > _DROPPED_FACTOR * scales.tolerance:
            single = Scheme(equation.problem.eps, scales.duration, 4, 1, has_fast_branch=True)
            single = replace(single, drops_oscillation=True)
            tolerance = scales.tolerance / times
            scheme = choose_harmonics([single], oscillation, equation.is_cubic, tolerance)
            if scheme.harmonics == 1:  # No count of harmonics would do better.
                return []
            count = scheme.harmonics
            dropped_l2 = dropped_h1 = 0.0
    error_per_radian = scales.tolerance / (frequency * scales.duration)
    return [
        MethodProposal(
            method=method_with(order, count),
            min_steps=4,
            first_step=_UNIT_ERROR_PHASE / frequency * error_per_radian ** (1 / order),
            max_stable_step=math.inf,
            max_phase=0.5,
            dropped_l2=dropped_l2,
            dropped_h1=dropped_h1,
        )
        for order in (4, 3, 2)
    ]
