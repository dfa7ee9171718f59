"""Which of the Adams methods to propose to step control, with which first step, at what cost.

A method's variant is its count of harmonics. With one, it drops the free oscillation. Variant 0
also has one harmonic, but keeps the oscillation, and so its steps must resolve 1/ε².
"""

import math
from typing import NamedTuple

from ...equation.equation import Equation
from ...equation.passes import ForceEvaluator
from ..cost import MethodCost, evaluation_time, sampling_time
from ..estimation import MethodProposal, SolutionScales
from ..segment import Method
from .harmonics import MAX_HARMONICS, fewest_harmonics
from .oscillation import measure_oscillation
from .scheme import Scheme
from .tuning import mean_frequency

#: The phase per step, at the solution's own frequency, that gives an error of 1 per radian.
_UNIT_ERROR_PHASE = 0.5
#: The greatest phase per step of a pulse in V or S, and of an oscillation that steps must resolve.
_MAX_PHASE = 0.5
#: The model of the harmonics' error is a bound. Since the first estimate measures that error, and
#: adds harmonics if need be, the count is chosen for this many times the tolerance.
_OPTIMISM = 1e4
#: A step's time per harmonic, in evaluations of F, and that of an estimate with a change of step.
_STEP_EVALUATIONS = 1.3
_ESTIMATE_EVALUATIONS = 15
#: The time of a start, in steps.
_START_STEPS = 40
#: The seconds that Python takes for an estimate, and for a start.
_ESTIMATE_OVERHEAD = 5e-4
_START_OVERHEAD = 1.5e-3


class _Harmonics(NamedTuple):
    """A variant, and the norms of the oscillation that it drops, as in `MethodProposal`."""

    variant: int
    dropped_l2: float = 0.0
    dropped_h1: float = 0.0


def method_with(order: int, harmonics: int) -> Method:
    """Return the damped method of this variant."""
    return Method("two-scale" if harmonics > 1 else "damped", order, harmonics)


def keeps_oscillation(method: Method) -> bool:
    """Say whether a method that was proposed keeps the free oscillation."""
    return method.variant != 1


def min_steps(order: int) -> int:
    """Return the equal steps after which an estimate rests on values of F̂ from those alone."""
    return order + 1


def cost(method: Method, equation: Equation) -> MethodCost:
    """Return the expected times."""
    evaluations = max(method.variant, 1) * evaluation_time(equation)
    step = _STEP_EVALUATIONS * evaluations + sampling_time(equation)
    return MethodCost(
        step=step,
        estimate=_ESTIMATE_EVALUATIONS * evaluations + _ESTIMATE_OVERHEAD,
        start=_START_STEPS * step + _START_OVERHEAD,
        stages=1,
    )


def refined(method: Method, keep_oscillation: bool) -> Method | None:
    """Return the method with two more harmonics, if it can have them."""
    if not method.variant or method.variant + 2 > MAX_HARMONICS:
        return None
    if method.variant == 1 and not keep_oscillation:
        return None
    return method_with(method.order, method.variant + 2)


def _least_variant(scales: SolutionScales) -> _Harmonics:
    """Return the least variant that meets the tolerance with steps longer than ε², or else 0."""
    equation = scales.state.equation
    eps2 = scales.eps2
    if not eps2:
        return _Harmonics(1)
    force = ForceEvaluator(equation)
    force.evaluate(scales.state.psi, scales.state.t)
    mean = mean_frequency(scales.statistics, eps2)
    oscillation = measure_oscillation(scales.state, force, eps2, mean)
    times = oscillation.natural_times(scales.duration)
    # The change of F̂ in time sets this much more of the fast branch free.
    unseen = oscillation.slow_rate * eps2 * scales.frequency * eps2
    fraction = oscillation.fraction + unseen
    # The oscillation adds its own density to f, and so shifts the slow motion's phase.
    dropped_l2 = fraction * (1 + fraction * times)
    if dropped_l2 <= scales.tolerance:
        dropped_h1 = oscillation.h1_norm + unseen * scales.state.integrals.norm("h1")
        return _Harmonics(1, dropped_l2, dropped_h1)
    single = Scheme(equation.problem.eps, scales.duration, 4, 1, has_fast_branch=True)
    oscillation = oscillation._replace(fraction=fraction)
    tolerance = _OPTIMISM * scales.tolerance / times
    return _Harmonics(fewest_harmonics(single, oscillation, equation.is_cubic, tolerance) or 0)


def propose(scales: SolutionScales) -> list[MethodProposal]:
    """Return the schemes with the fewest harmonics that meet the tolerance, by falling order."""
    name = scales.options.wanted_name
    wanted_order = scales.options.wanted_order
    harmonics = _Harmonics(0) if name == "ewi" else _least_variant(scales)
    if name == "damped" and harmonics.variant > 1:
        harmonics = _Harmonics(0)
    frequency = scales.frequency
    error_per_radian = scales.tolerance / (frequency * scales.duration)
    max_step = math.inf
    if scales.eps2 and not harmonics.variant:
        max_step = _MAX_PHASE * scales.eps2
    return [
        MethodProposal(
            method=Method(name, order) if name == "ewi" else method_with(order, harmonics.variant),
            min_steps=min_steps(order),
            first_step=_UNIT_ERROR_PHASE / frequency * error_per_radian ** (1 / order),
            max_stable_step=max_step,
            max_phase=_MAX_PHASE,
            dropped_l2=harmonics.dropped_l2,
            dropped_h1=harmonics.dropped_h1,
        )
        for order in ([wanted_order] if wanted_order else [4, 3, 2])
    ]
