"""A simulation's results as the user gets them: arrays, plain numbers and states."""

from ..aliases import ComplexArray, Quantity, RealArray
from ..domain.ranks import Ranks
from ..engine.layout import WorkArray
from ..model.currents import Currents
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


def currents_of(problem: Problem, ranks: Ranks) -> Currents:
    """Return what gives the momentum of a simulation's fields."""
    frame = frame_of(problem)
    # For a Klein–Gordon field, χ = ψ + 2iε²ψ_t has no part from u itself.
    field_factor = 0.0 if frame.carrier else 1.0
    return Currents(problem.grid, field_factor, 2 * problem.eps**2 / frame.factor, ranks)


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
    energy_parts = observed.energy_parts
    mass = per_component(problem, observed.mass)
    simulation.check()
    velocity = observed.store("dpsi_dt", output(simulation, None))
    return State(
        grid=problem.grid,
        t=float(simulation.user_time(t)),
        psi=observed.store("psi", out, spare),
        dpsi_dt=velocity,
        _mass=mass,
        _energy=observed.energy,
        _energy_parts=energy_parts,
        _currents=currents_of(simulation.problem, simulation.ranks),
        _absorbed=per_component(problem, observed.absorbed),
        _planes=simulation.part.slice,
        _symbol="u" if frame_of(problem).carrier else "psi",
        _velocity_warning=simulation.controller.velocity_warning(observed.state),
    )
