"""The errors from a method's cap on an absorber's rate, which its own estimate cannot see."""

import math

from ..aliases import ComplexArray
from ..equation.state import SpectralState
from ..integrators.methods import adaptive_integrator
from ..integrators.segment import Method
from ..terms import absorber
from ..terms.points import density


def step_without_leak(state: SpectralState, method: Method, dt: float, max_leak: float) -> float:
    """Return a step up to dt whose cap lets no more than this L² norm of the waves return."""
    kind = adaptive_integrator(method)
    term = state.equation.absorber
    max_leak = min(max_leak, absorber.MAX_LEAK * state.integrals.l2_norm) / 2
    while term.leak(state.integrals.spectra, kind.absorber_cap(method, dt)) > max_leak:
        dt *= 0.8
    return dt


def cap_error(state: SpectralState, method: Method, dt: float) -> float:
    """Return ‖(1 − s̃/s)ψ‖, where the cap lowers the rate s to s̃. So much more would be gone."""
    equation = state.equation
    space = equation.space
    cap = adaptive_integrator(method).absorber_cap(method, dt)
    if not equation.absorber.is_present or equation.absorber.max_rate <= cap.high:
        return 0.0

    def block_sum(planes: slice, psi: ComplexArray) -> float:
        rate = equation.absorber.rates(planes).clip(min=cap.high)
        return float((density(psi) * (1 - cap.apply(rate) / rate) ** 2).sum())

    work = space.synthesise(space.work_array(equation.components), state.psi)
    total = space.ranks.sum(sum(space.unload(work, block_sum)))
    return math.sqrt(total * math.prod(space.fine.spacing))
