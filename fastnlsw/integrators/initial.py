"""What an integrator starts from: the problem's own data, or a run in progress."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..engine.layout import Block, WorkArray
from ..engine.space import Space
from ..engine.sums import Sums, sum_modes
from ..errors import BlowUpError
from ..model.fields import Reader, Sampler
from ..model.problem import frame_of, samplers_of
from ..terms.equation import Equation, Force
from .branches import limit_velocity
from .walls import WallWatch


@dataclass(frozen=True)
class InitialData:
    """The solution at time t, after `step` steps. The integrator may take over its arrays.

    Attributes:
        modes: ψ̂ and ψ̂_t, as [2, component, mode]. At ε = 0 the second is zero, and takes no room.
        force: F̂ for that ψ̂.
        walls: For each axis, |ψ| at its Dirichlet walls or its jump at the seam, over the peak.
        absorbed: As in `Moment`.
    """

    t: float
    step: int
    modes: ComplexArray
    force: Force
    walls: RealArray
    absorbed: RealArray

    def psi_work(self, space: Space) -> WorkArray:
        """Return ψ in the force's work array, which then no longer holds F."""
        return space.synthesise(self.force.work, lambda block: self.modes[0, :, block.span])

    def sums(self, space: Space) -> Sums:
        """Return the quadratic integrals."""
        return sum_modes(space, lambda block: self.modes[..., block.span])


def _evaluate(force: Force, modes: ComplexArray, t: float) -> None:
    if not force.evaluate(lambda block: modes[0, :, block.span], t):
        raise ValueError("nonlinearity is NaN or infinite for the densities in psi0")


def from_problem(equation: Equation, coarse: Space) -> InitialData:
    """Return the problem's initial data, whose values lie on the points of `coarse`."""
    problem, space, given = equation.problem, equation.space, samplers_of(equation.problem)
    modes, force = space.modes(2, problem.components), Force(equation)
    scratch = force.work if coarse is space else coarse.work_array(problem.components)

    def reader(sampler: Sampler) -> Reader:
        with coarse.ranks.together():
            return sampler.reader(coarse.grid, coarse.planes, problem.t0)

    def load(read: Reader, target: ComplexArray) -> None:
        coarse.load(scratch, read)
        coarse.map(lambda b: np.copyto(target[:, b.span], coarse.read(scratch, b)))

    def prepare(block: Block) -> None:
        psi, velocity = modes[..., block.span]
        limit = limit_velocity(space.mu2(block), psi, force[block])
        velocity[...] = limit if problem.alpha is None else limit + weight * velocity

    def leave_carrier(block: Block) -> None:
        modes[1, :, block.span] += 1j * carrier * modes[0, :, block.span]

    watch = WallWatch(reader(given.psi0), coarse)
    load(watch, modes[0])
    walls, weight = watch.ratios(), problem.eps ** (problem.alpha or 0)
    if problem.eps and (velocity := given.psi1 or given.omega):
        # What the work array held before rounds into the last bit, and stored runs began from F.
        _evaluate(force, modes, problem.t0)
        load(reader(velocity), modes[1])
    if carrier := frame_of(problem).carrier:
        space.map(leave_carrier)
    _evaluate(force, modes, problem.t0)
    if problem.eps and not given.psi1:
        space.map(prepare)
    return InitialData(problem.t0, 0, modes, force, walls, np.zeros(problem.components))


def copy_modes(
    equation: Equation, read: Callable[[Block], tuple[ComplexArray, ComplexArray]]
) -> ComplexArray:
    """Return ψ̂ and ψ̂_t as `InitialData` holds them."""
    space, count = equation.space, 2 if equation.problem.eps else 1
    modes = space.modes(2, equation.components)
    space.map(lambda block: np.copyto(modes[:count, :, block.span], read(block)[:count]))
    return modes


def from_modes(
    equation: Equation, modes: ComplexArray, t: float, step: int, absorbed: RealArray
) -> InitialData:
    """Return the data of a run in progress, with these as its own `modes`."""
    force = Force(equation)
    if not force.evaluate(lambda block: modes[0, :, block.span], t):
        raise BlowUpError(f"the solution blew up at step {step}, t = {t:g}", step, t)
    return InitialData(t, step, modes, force, np.zeros(equation.space.grid.ndim), absorbed)
