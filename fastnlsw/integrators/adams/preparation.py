"""From a request and its data to a scheme, the memory that it needs, and its first state."""

from dataclasses import replace

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...terms.level import Level
from ..budget import Budget, Need
from ..initial import InitialData
from ..protocol import Request, Setting
from ..scales import Scales
from . import harmonics
from .phases import HarmonicForce
from .scheme import Scheme, Tuning
from .state import AdamsState
from .tuning import Look


def need(scheme: Scheme, budget: Budget) -> Need:
    order, count, modes = scheme.order, scheme.harmonics, budget.modes
    work = budget.work * (1 + scheme.is_paired)
    if count > 1:  # The data, and a second set of samples for the iteration.
        start = (3 + count * order) * modes + budget.work
    else:
        start = modes if order == 2 and not scheme.tuning else (1 + order) * modes
    # The last reading of all turns the state's own work array into ψ, if that has the right size.
    results = max(budget.results, count > 1 or budget.fine != budget.problem.grid)
    reading = results * modes + budget.coarse_work
    if scheme.tuning:  # It takes the data for a new start while the old state is still there.
        reading = max(reading, 2 * modes + count * work)
    return Need(
        state=count * (order * modes + work),
        start=start + scheme.is_paired * budget.work,
        reading=reading,
        weights=count * scheme.weight_rows * budget.table,
        checkpoint=count * (order * modes + budget.stored_work),
        assuming=f"{count} harmonics" if count > 1 else "",
    )


def chooses_harmonics(request: Request) -> bool:
    """Say whether the harmonics are to be chosen from the data."""
    return request.method == "two-scale" and not request.harmonics


def _choose(setting: Setting, data: InitialData) -> tuple[Scheme, Scales]:
    """Return the scheme for the data, and leave F̂ as that scheme sees it in the data."""
    equation, request, _ = setting
    scheme, scales = Scheme.of(equation.problem.eps, request.dt, request.order), Scales()
    scheme, chooses = replace(scheme, drag=equation.absorber.peak), chooses_harmonics(request)
    if scheme.eps2 and (chooses or (request.method == "ewi" and request.order > 2)):
        scales = Scales.measure(equation, data, scheme.eps2)
    if request.method == "ewi":
        return scheme, scales

    def psi(block: Block) -> ComplexArray:
        return data.modes[0, :, block.span]

    def look(level: Level) -> Look:
        return Look.take(equation, psi, data.force.work, data.t, level)

    first = look(Level())
    if chooses and scheme.eps2:
        scheme = harmonics.choose(setting, scheme, scales, first.bandwidth)
    elif scheme.eps2:
        # Its aliases would pass for errors of the step, so it goes at once if it is to be lost.
        drops = request.harmonics == 1 and scheme.dt > scheme.eps2
        scheme = replace(scheme, harmonics=request.harmonics or 1, drops_oscillation=drops)
    if (
        not chooses
        or equation.has_losses
        or first.needs_protection(scheme, equation.space.most_mu2)
    ):
        level = first.level(scheme, first.shift(scheme.eps2))
        scheme = replace(
            scheme, tuning=Tuning(level, first.frequency(scheme.eps2), look(level).strength)
        )
    HarmonicForce(equation, replace(scheme, harmonics=1), data.force.work).evaluate(psi, data.t)
    return scheme, scales


def begin(setting: Setting, data: InitialData) -> tuple[AdamsState, bool, Scales]:
    """Return the state of the data, whether to store its weights, and the data's scales."""
    scheme, scales = _choose(setting, data)
    budget, ranks = setting.budget, setting.equation.space.ranks
    store_weights = budget.reserve(need(scheme, budget), ranks, held=budget.data)
    return AdamsState.started(setting.equation, scheme, data), store_weights, scales
