"""From a method and its initial data to a scheme, the memory that it needs, and its first state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...equation.passes import ForceEvaluator
from ...equation.state import ArrayState
from ...equation.statistics import FieldStatistics, measure
from ...model.problem import dispersion_of
from ..memory import MemoryEstimate, MemoryModel
from ..options import SolverOptions
from ..segment import Method, Segment
from . import tuning
from .force import HarmonicForce
from .harmonics import choose_harmonics
from .oscillation import Oscillation, measure_oscillation
from .scheme import Scheme, Tuning
from .state import AdamsState
from .weight_table import stored_fraction

#: F̂ varies this many times as fast as ψ, since it is cubic in ψ.
_FORCE_FREQUENCY = 3
#: Errors below this many roundings are not worth a harmonic.
_MIN_ROUNDINGS = 10


def is_plain(method: Method, has_losses: bool) -> bool:
    """Say whether a method stays undamped throughout. With losses that would be unstable."""
    return method.name == "ewi" and not has_losses


def chooses_harmonics(method: Method) -> bool:
    """Say whether the harmonics are to be chosen from the data. Otherwise they are the variant."""
    return method.name == "two-scale" and not method.variant


def scheme_memory(scheme: Scheme, model: MemoryModel) -> MemoryEstimate:
    """Return the memory that a scheme needs."""
    order = scheme.order
    count = scheme.harmonics
    if count > 1:  # The initial data, and a second set of samples for the iteration.
        start = (3 + count * order) * model.modes + model.work
    elif order == 2 and not scheme.tuning:
        start = model.modes
    else:
        start = (1 + order) * model.modes
    if scheme.needs_chi:
        start += model.work + (count * order if count > 1 else 1) * model.modes
    results = model.options.result_fields
    if count > 1 or model.is_dealiased:  # The state's own work array cannot become the last ψ.
        results = max(results, 1)
    reading = results * model.modes + model.output_work
    if scheme.tuning:  # It takes the data for a new start while the old state is still there.
        reading = max(reading, 2 * model.modes + count * model.force_work)
    table = model.table * stored_fraction(model.grid, dispersion_of(model.problem))
    return MemoryEstimate(
        state=count * (order * model.modes + model.force_work),
        start=start,
        reading=reading,
        weights=count * scheme.weight_rows * model.symbols * table,
        checkpoint=count * (order * model.modes + model.stored_work),
        assuming=f"{count} harmonics" if count > 1 else "",
    )


def _with_chosen_harmonics(
    single: Scheme,
    options: SolverOptions,
    oscillation: Oscillation,
    statistics: FieldStatistics,
    is_cubic: bool,
) -> Scheme:
    """Return the cheapest scheme in which the oscillation adds no more than the slow error."""
    # The frame takes out the mean frequency, so the bandwidth about it may be the lesser rate.
    rate = min(oscillation.slow_rate, statistics.bandwidth)
    slow_error = (_FORCE_FREQUENCY * rate * single.dt) ** single.order
    max_error = options.max_method_error / oscillation.natural_times(options.duration)
    rounding = _MIN_ROUNDINGS * float(np.finfo(options.dtype).eps)
    candidates = [single]
    if single.dt < single.eps2 / 2:  # The step resolves the fast scale.
        candidates.append(replace(single, order=4))
    tolerance = max(min(slow_error, max_error), rounding)
    return choose_harmonics(candidates, oscillation, is_cubic, tolerance)


def _choose_scheme(
    options: SolverOptions, segment: Segment, initial: ArrayState, force: ForceEvaluator
) -> tuple[Scheme, Oscillation]:
    """Return the scheme for the data, and leave in `force` F̂ as that scheme sees it."""
    equation = initial.equation
    method = segment.method
    scheme = Scheme.undamped(equation.problem.eps, segment.dt, method.order)
    scheme = replace(scheme, absorption_rate=equation.absorber.max_rate)
    oscillation = Oscillation()
    if is_plain(method, equation.has_losses):
        if scheme.eps2 and method.order > 2:  # It may have to warn of ill-prepared data.
            oscillation = measure_oscillation(initial, force, scheme.eps2)
        return scheme, oscillation

    chooses = chooses_harmonics(method)
    if chooses and scheme.eps2:
        oscillation = measure_oscillation(initial, force, scheme.eps2)
    statistics = measure(initial, scratch=force.work)
    if chooses and scheme.eps2:
        scheme = _with_chosen_harmonics(scheme, options, oscillation, statistics, equation.is_cubic)
    elif scheme.eps2:
        # Step control would take the oscillation's aliases for errors of the step. So if it has
        # chosen to do without the oscillation, that goes at once.
        drops = method.variant == 1 and scheme.dt > scheme.eps2
        scheme = replace(scheme, harmonics=method.variant or 1, drops_oscillation=drops)

    max_mu2 = equation.linear.max_eigenvalue
    if not chooses or equation.has_losses or tuning.needs_damping(statistics, scheme, max_mu2):
        shift = tuning.best_shift(statistics, scheme.eps2)
        cap = tuning.potential_cap(statistics, scheme, shift)
        frequency = tuning.mean_frequency(statistics, scheme.eps2)
        jacobian = tuning.jacobian_bounds(measure(initial, cap, scratch=force.work))
        scheme = replace(scheme, tuning=Tuning(cap, frequency, jacobian))
    single = replace(scheme, harmonics=1)
    HarmonicForce(equation, single, force.work).evaluate(initial.psi, initial.t)
    return scheme, oscillation


class Prepared(NamedTuple):
    """A first state, whether to store its weights, and its oscillation if that was measured."""

    state: AdamsState
    stores_weights: bool
    oscillation: Oscillation


def prepare(options: SolverOptions, segment: Segment, initial: ArrayState) -> Prepared:
    """Choose the scheme for the initial data, and start it."""
    equation = initial.equation
    force = initial.take_force()
    scheme, oscillation = _choose_scheme(options, segment, initial, force)
    scheme = scheme.in_phase_after(segment.time(initial.step) - equation.problem.t0)
    model = MemoryModel.of(equation, options)
    estimate = scheme_memory(scheme, model)
    stores_weights = model.reserve(estimate, equation.space.ranks, held=model.local_initial_data)
    state = AdamsState.started(scheme, segment, initial, force)
    return Prepared(state, stores_weights, oscillation)
