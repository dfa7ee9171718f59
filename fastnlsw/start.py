"""The start: from ψ and ψ_t to the branches, and to a past for F̂ that keeps the order.

The first steps extrapolate F̂ from steps that never happened. So the start finds the polynomial
that F̂ follows near the initial time, and reads that past off it. From then on, every step is alike.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .checks import Array
from .engine.layout import Block
from .engine.space import Space
from .equation import Equation, Forcing
from .errors import BlowUpError
from .fields import Reader
from .scheme.scheme import Scheme, derivatives
from .walls import WallWatch

#: Takes a block to Y± at the start, and to τʲ dʲF̂/dtʲ there for each j below the order.
Opening: TypeAlias = Callable[[Block], tuple[Array, list[Array]]]


class Start:
    """ψ̂ and ψ̂_t, as `data[0]` and `data[1]`, and F̂ at time t."""

    def __init__(self, equation: Equation, t: float) -> None:
        self.equation, self.space, self.t = equation, equation.space, t
        self.data = self.space.modes(2, equation.problem.components)
        self.force = self.space.modes(equation.problem.components)
        self.forcing = Forcing(equation, np.ones((2, 1, 1)))
        #: For each axis, |ψ| at its Dirichlet walls over the peak.
        self.walls = np.zeros(self.space.grid.ndim)

    def read_problem(self, plain: Space) -> None:
        """Take the problem's initial data, whose values lie on the points of `plain`."""
        problem, fields = self.equation.problem, self.equation.problem._fields
        scratch = self.forcing.field if plain is self.space else plain.field(problem.components)

        def reader(name: str) -> Reader:
            with plain.ranks.together():
                return fields[name].reader(plain.grid, plain.planes, self.t)

        def load(read: Reader, target: Array) -> None:
            plain.load(scratch, read)
            plain.map(lambda b: np.copyto(target[:, b.span], plain.read(scratch, b)))

        watch = WallWatch(reader("psi0"), plain)
        load(watch, self.data[0])
        self.walls = watch.ratios()
        self._find_force()
        for name in {"psi1", "omega"} & set(fields) if problem.eps else ():
            load(reader(name), self.data[1])
        if not problem.eps:
            self._prepare(0.0)
        elif "psi1" not in fields:
            self._prepare(0.0 if problem.alpha is None else problem.eps**problem.alpha)

    def read_modes(self, modes: Callable[[Block], tuple[Array, Array]]) -> None:
        """Take ψ̂ and ψ̂_t from a run in progress."""
        self.space.map(lambda b: np.copyto(self.data[..., b.span], modes(b)))
        self._find_force()
        if not self.equation.problem.eps:
            self._prepare(0.0)

    def _prepare(self, weight: float) -> None:
        """Make ψ̂_t well prepared, plus this multiple of what it holds."""

        def prepare(b: Block) -> None:
            psi, velocity = self.data[..., b.span]
            limit = limit_velocity(self.space.mu2(b), psi, self.force[:, b.span])
            velocity[...] = limit + weight * velocity if weight else limit

        self.space.map(prepare)

    def _find_force(self) -> None:
        """Compute F̂ from ψ̂."""
        if not self.forcing.evaluate(lambda b: self.data[0, :, b.span], self.t):
            raise ValueError("nonlinearity is NaN or infinite for the densities in psi0")
        self.space.map(lambda b: np.copyto(self.force[:, b.span], self.forcing[b][0]))

    def _evaluate(self, forcing: Forcing, psi: Callable[[Block], Array], t: float) -> None:
        if not forcing.evaluate(psi, t):
            message = f"the solution blew up in the first steps after t = {self.t:g}: reduce dt"
            raise BlowUpError(message, 0, self.t)

    def opening(self, scheme: Scheme) -> Opening:
        """Find the polynomial for F̂."""
        if scheme.order == 2 and scheme.harmonics == 1:
            return self._tangent(scheme)
        return self._picard(scheme)

    def _tangent(self, scheme: Scheme) -> Opening:
        """The paper's start: dF/dt along ψ_t, here by a difference, so that no f′ is needed."""
        # Over this fraction of a step, truncation and rounding both stay far below the step's own.
        h = float(np.finfo(self.space.dtype).eps) ** (1 / 7)
        near = self.space.modes(len(self.force))

        def evaluate(fraction: float) -> None:
            (psi, velocity), dt = self.data, fraction * scheme.dt
            moved = lambda b: psi[:, b.span] + dt * velocity[:, b.span]  # noqa: E731
            self._evaluate(self.forcing, moved, self.t + dt)

        evaluate(h)
        self.space.map(lambda b: np.copyto(near[:, b.span], self.forcing[b][0]))
        evaluate(2 * h)

        def opening(b: Block) -> tuple[Array, list[Array]]:
            force = self.force[None, :, b.span]
            slope = (4 * (near[:, b.span] - force) - (self.forcing[b] - force)) * (0.5 / h)
            return scheme.split(self.space.mu2(b), *self.data[..., b.span])[:, None], [force, slope]

        return opening

    def _picard(self, scheme: Scheme) -> Opening:
        """Iterate F̂ at the first steps to a fixed point. Each sweep gains a power of τ or ε²."""
        space, nodes = self.space, range(scheme.order)
        plain = scheme.harmonics == 1
        forcing = self.forcing if plain else Forcing(self.equation, scheme.mixing())
        samples = space.modes(scheme.order, scheme.harmonics, len(self.force))
        samples[:, scheme.m == 0] = self.force
        # `prepare` differentiates the samples, so it must not see them half updated.
        fresh = samples if plain else space.modes(*samples.shape[:-1])

        def opening(b: Block) -> tuple[Array, list[Array]]:
            mu2, rates = space.mu2(b), derivatives(nodes, list(samples[..., b.span]))
            return scheme.prepare(mu2, scheme.split(mu2, *self.data[..., b.span]), rates), rates

        def update(node: int) -> None:
            def psi(b: Block) -> Array:
                return scheme.propagate(space.mu2(b), *opening(b), node).sum(axis=0)

            self._evaluate(forcing, psi, self.t + node * scheme.dt)
            space.map(lambda b: np.copyto(fresh[node, ..., b.span], forcing[b]))

        for _ in range(scheme.order - 1 if plain else scheme.order + scheme.harmonics // 2):
            for node in nodes[plain:]:
                update(node)
            samples, fresh = fresh, samples
        return opening


def limit_velocity(mu2: Array, psi: Array, force: Array) -> Array:
    """Return i(Δψ + F) mode by mode: the ψ_t of the NLS."""
    return 1j * (force - mu2 * psi)
