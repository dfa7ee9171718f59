"""A problem's initial data, as modes."""

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..engine.layout import Block
from ..model.fields import Reader, Sampler
from ..model.problem import frame_of, samplers_of
from .equation import Equation
from .passes import ForceEvaluator
from .state import ArrayState
from .walls import WallProbe


def initial_state(equation: Equation, eps2: float) -> tuple[ArrayState, RealArray]:
    """Return the state at t0, and how large ψ is there at the walls.

    For each axis that is |ψ| at its Dirichlet walls, or its jump at the seam, over the peak.
    """
    problem = equation.problem
    space = equation.space
    output_space = equation.output_space
    given = samplers_of(problem)
    modes = space.modes(2, problem.components)
    psi, velocity = modes
    force = ForceEvaluator(equation)
    scratch = force.work if output_space is space else output_space.work_array(problem.components)

    def reader(sampler: Sampler) -> Reader:
        with space.ranks.together():
            return sampler.reader(output_space.grid, output_space.planes, problem.t0)

    def transform(read: Reader, target: ComplexArray) -> None:
        output_space.load(scratch, read)
        output_space.map(
            lambda block: np.copyto(target[:, block.span], output_space.read(scratch, block))
        )

    def evaluate_force() -> None:
        if not force.evaluate(lambda block: psi[:, block.span], problem.t0):
            raise ValueError("nonlinearity is NaN or infinite for the densities in psi0")

    def remove_carrier(block: Block) -> None:
        """Take u_t to ψ_t, for ψ = exp(i·carrier·t)·u."""
        velocity[:, block.span] += 1j * frame_of(problem).carrier * psi[:, block.span]

    def prepare_velocity(block: Block) -> None:
        """Set ψ_t to i(Δψ + F) + ε^α·ω, where `velocity` holds ω if there is one."""
        prepared = equation.linear.nls_velocity(block, psi[:, block.span], force[block])
        if problem.alpha is not None:
            prepared = prepared + problem.eps**problem.alpha * velocity[:, block.span]
        velocity[:, block.span] = prepared

    probe = WallProbe(reader(given.psi0), output_space)
    transform(probe, psi)
    wall_values = probe.relative_values()
    given_velocity = given.psi1 or given.omega
    if problem.eps and given_velocity:
        # What the work array held before rounds into the last bit, and stored runs began from F.
        evaluate_force()
        transform(reader(given_velocity), velocity)
    if frame_of(problem).carrier:
        space.map(remove_carrier)
    evaluate_force()
    if problem.eps and not given.psi1:
        space.map(prepare_velocity)
    return ArrayState(equation, problem.t0, 0, eps2, modes, force=force), wall_values
