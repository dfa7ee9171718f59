"""A simulation's results as the user gets them: arrays, plain numbers and states."""

from ..aliases import ComplexArray, Quantity, RealArray
from ..engine.layout import WorkArray
from ..model.problem import Problem, frame_of
from ..model.state import State
from ..support import checks
from .simulation import Simulation


def output(simulation: Simulation, out: ComplexArray | None) -> ComplexArray:
    """Return `out` if it can hold this rank's part of a field, or a new array if it is None."""
    shape = simulation.shape
    dtype = simulation.settings.dtype
    if simulation.ranks.size == 1:  # A host on a small grid would notice `together`.
        return checks.output(out, shape, dtype)
    with simulation.ranks.together():
        return checks.output(out, shape, dtype)


def field(
    simulation: Simulation, quantity: Quantity, out: ComplexArray | None = None
) -> ComplexArray:
    """Return ψ or ψ_t now."""
    out = output(simulation, out)
    if quantity != "psi" or not simulation.psi_from_the_steps(out):
        simulation.observe().store(quantity, out)
    return out


def per_component(problem: Problem, values: RealArray) -> float | RealArray:
    """Return one value per component, or a plain number if ψ has no component axis."""
    return float(values[0]) if problem.shape == problem.grid.shape else values.copy()


def state(
    simulation: Simulation,
    t: float | None = None,
    out: ComplexArray | None = None,
    spare: WorkArray | None = None,
) -> State:
    """Return the solution now, or at a time within the next step. `out` receives its ψ.

    Reading ψ may use up a `spare` work array from `Simulation.finish`.
    """
    problem = simulation.problem
    observed = simulation.observe(t)
    out = output(simulation, out)
    energy = observed.energy
    mass = per_component(problem, observed.state.mass)
    simulation.check()
    velocity = observed.store("dpsi_dt", output(simulation, None))
    return State(
        grid=problem.grid,
        t=simulation.t if t is None else float(t),
        psi=observed.store("psi", out, spare),
        dpsi_dt=velocity,
        _mass=mass,
        _energy=energy,
        _absorbed=per_component(problem, observed.state.absorbed),
        _planes=simulation.part.slice,
        _symbol="u" if frame_of(problem).carrier else "psi",
        _velocity_warning=simulation.controller.velocity_warning(observed.state),
    )
