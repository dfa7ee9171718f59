"""A problem's initial data, as modes."""

from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..engine.layout import Block, WorkArray
from ..engine.space import Space
from ..engine.transfer import transfer
from ..model.fields import Reader, Sampler
from ..model.problem import Problem, frame_of, samplers_of, term_arguments
from .equation import Equation
from .passes import ForceEvaluator
from .state import ArrayState
from .walls import WallProbe, confined_axes


class InitialData:
    """ψ and any given velocity, transformed in the `space` of the problem's own points.

    Attributes:
        eps2: ε², or zero if the steps have no fast branch.
        wall_values: For each axis, |ψ| at its Dirichlet walls or its jump at the seam, over the
            peak.
    """

    def __init__(self, problem: Problem, space: Space, eps2: float) -> None:
        self.problem = problem
        self.space = space
        self.eps2 = eps2
        given = samplers_of(problem)
        probe = WallProbe(self._reader(given.psi0), space, confined_axes(problem))
        self._psi: WorkArray | None = self._loaded(probe)
        self.wall_values: RealArray = probe.relative_values()
        self._velocity: WorkArray | None = None

    def _reader(self, sampler: Sampler) -> Reader:
        with self.space.ranks.together():
            return sampler.reader(self.space.grid, self.space.planes, self.problem.t0)

    def _loaded(self, read: Reader, work: WorkArray | None = None) -> WorkArray:
        work = work or self.space.work_array(self.problem.components)
        self.space.load(work, read)
        return work

    @property
    def _given_velocity(self) -> Sampler | None:
        given = samplers_of(self.problem)
        return (given.psi1 or given.omega) if self.problem.eps else None

    def psi(self, block: Block) -> ComplexArray:
        """Return a block of ψ̂."""
        assert self._psi
        return self.space.read(self._psi, block)

    @property
    def velocity(self) -> Callable[[Block], ComplexArray] | None:
        """The modes of the part of ψ_t that the user has given, if there is one."""
        if not self._given_velocity:
            return None
        work = self._velocity or self._loaded(self._reader(self._given_velocity))
        self._velocity = work
        alpha = self.problem.alpha
        factor = 1.0 if alpha is None else self.problem.eps**alpha
        return lambda block: factor * self.space.read(work, block)

    def _copy(self, work: WorkArray, space: Space, target: ComplexArray) -> None:
        def modes(block: Block) -> ComplexArray:
            return self.space.read(work, block)

        if space.grid == self.space.grid:
            self.space.map(lambda block: np.copyto(target[:, block.span], modes(block)))
        else:
            transfer(self.space, modes, space, target)

    def state(self, equation: Equation) -> ArrayState:
        """Return the state at t0. On the problem's own grid, that uses the data up."""
        assert self._psi
        problem = self.problem
        space = equation.space
        modes = space.modes(2, problem.components)
        psi, velocity = modes
        self._copy(self._psi, space, psi)
        spare = None
        if space.grid == self.space.grid:
            spare = self._psi
            self._psi = None
        force = ForceEvaluator(equation, work=spare if space.fine == self.space.grid else None)

        def evaluate_force() -> None:
            if not force.evaluate(lambda block: psi[:, block.span], problem.t0):
                cause = "nonlinearity is NaN or infinite for the densities in psi0"
                if "extra_term" in term_arguments(problem):
                    cause += ", or else extra_term is"
                raise ValueError(cause)

        def remove_carrier(block: Block) -> None:
            """Take u_t to ψ_t, for ψ = exp(i·carrier·t)·u."""
            velocity[:, block.span] += 1j * frame_of(problem).carrier * psi[:, block.span]

        def prepare_velocity(block: Block) -> None:
            """Set ψ_t to i(Δψ + F) + ε^α·ω, where `velocity` holds ω if there is one."""
            prepared = equation.linear.nls_velocity(block, psi[:, block.span], force[block])
            if problem.alpha is not None:
                prepared = prepared + problem.eps**problem.alpha * velocity[:, block.span]
            velocity[:, block.span] = prepared

        if self._given_velocity:
            # What a work array held before rounds into the last bit, and stored runs began from F.
            evaluate_force()
            work = self._velocity or self._loaded(self._reader(self._given_velocity), spare)
            self._copy(work, space, velocity)
        if frame_of(problem).carrier:
            space.map(remove_carrier)
        evaluate_force()
        if problem.eps and not samplers_of(problem).psi1:
            space.map(prepare_velocity)
        return ArrayState(equation, problem.t0, 0, self.eps2, modes, force=force)
