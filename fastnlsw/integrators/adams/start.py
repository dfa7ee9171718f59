"""The start: from ψ and ψ_t to the branches, and to a past for F̂ that keeps the order.

The first steps extrapolate F̂ from steps that never happened. So the start finds the polynomial
that F̂ follows near the initial time, and reads that past off it. From then on, every step is alike.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...equation.passes import ForceEvaluator
from ...equation.state import ArrayState
from ...errors import BlowUpError
from ..segment import Segment
from .force import HarmonicForce, LocalPolynomial
from .scheme import Scheme


class StartingValues(NamedTuple):
    """A block of Y± at one step, and of F̂ at the order − 1 steps before it, newest first."""

    branches: ComplexArray
    past: list[ComplexArray]


class Start:
    """Finds the starting values. `force` may share its work array with `initial_force`."""

    def __init__(
        self,
        scheme: Scheme,
        segment: Segment,
        initial: ArrayState,
        initial_force: ForceEvaluator,
        force: HarmonicForce,
    ) -> None:
        self._scheme = scheme
        self._segment = segment
        self._initial = initial
        self._initial_force = initial_force
        self._force = force
        self._linear = initial.equation.linear
        self._space = initial.equation.space

    def find(self) -> Callable[[Block], StartingValues]:
        """Return the function that gives each block of them, once."""
        scheme = self._scheme
        is_papers_scheme = scheme.order == 2 and scheme.harmonics == 1 and not scheme.tuning
        return self._by_tangent() if is_papers_scheme else self._by_iteration()

    def _copy_initial_force(self, target: ComplexArray) -> None:
        self._space.map(
            lambda block: np.copyto(target[..., block.span], self._initial_force[block])
        )

    def _time(self, steps: float) -> float:
        segment = self._segment
        return segment.clamp(segment.time(self._initial.step) + steps * segment.dt)

    def _check(self, finite: bool) -> None:
        if not finite:
            t = self._initial.t
            message = f"the solution blew up in the first steps after t = {t:g}: reduce dt"
            raise BlowUpError(message, self._initial.step, t)

    def _initial_branches(self, block: Block) -> ComplexArray:
        return self._scheme.branches.split(self._linear.symbol(block), *self._initial.modes(block))

    def _by_tangent(self) -> Callable[[Block], StartingValues]:
        """The paper's start: F̂(−τ) = F̂ − τ·dF̂/dt, with the derivative along ψ_t.

        So that no f′ is needed, τ·dF̂/dt = (−3F̂(0) + 4F̂(hτ) − F̂(2hτ))/2h.
        """
        space = self._space
        psi, velocity = self._initial.array
        # With this h, truncation and rounding both stay far below the error of the step.
        h = float(np.finfo(space.dtype).eps) ** (1 / 7)
        past = space.modes(1, len(psi))  # The sum is built up here, to take no more memory.
        self._copy_initial_force(past)

        def fill_velocity(block: Block) -> None:
            force = past[0, :, block.span]
            velocity[:, block.span] = self._linear.nls_velocity(block, psi[:, block.span], force)

        def evaluate_at(steps: float) -> None:
            def along_tangent(block: Block) -> ComplexArray:
                return psi[:, block.span] + steps * self._scheme.dt * velocity[:, block.span]

            self._check(self._force.evaluate(along_tangent, self._time(steps)))

        def add_second_sample(block: Block) -> None:
            first_sample = past[..., block.span]
            past[..., block.span] = (1 + 1.5 / h) * first_sample - (2 / h) * self._force[block]

        def read(block: Block) -> StartingValues:
            previous_force = past[..., block.span] + (0.5 / h) * self._force[block]
            return StartingValues(self._initial_branches(block)[:, None], [previous_force])

        if not self._initial.equation.problem.eps:
            space.map(fill_velocity)
        evaluate_at(h)
        space.map(add_second_sample)
        evaluate_at(2 * h)
        return read

    def _by_iteration(self) -> Callable[[Block], StartingValues]:
        """Iterate F̂ at the first steps to a fixed point. Each sweep gains a power of τ or ε²."""
        space = self._space
        scheme = self._scheme
        nodes = range(scheme.order)
        samples = space.modes(scheme.order, scheme.harmonics, self._initial.equation.components)

        def rotate_with_the_frame(block: Block) -> None:
            for node in nodes:
                samples[node, ..., block.span] = scheme.rotated(
                    samples[node, ..., block.span], node
                )

        # The first guess is that F̂ is constant in the frame, and all in harmonic 0.
        self._copy_initial_force(samples[:, list(scheme.m).index(0)])
        if scheme.tuning:
            space.map(rotate_with_the_frame)
        if scheme.harmonics == 1:
            updated = samples
            sweeps = scheme.order - 1
            unknown = nodes if scheme.needs_chi else nodes[1:]  # The initial F lacks χ.
        else:
            # `prepare` differentiates the samples, so it must not see them half updated.
            updated = space.modes(*samples.shape[:-1])
            sweeps = scheme.order + scheme.harmonics // 2
            unknown = nodes

        def polynomial(block: Block) -> LocalPolynomial:
            derivatives = scheme.derivatives(nodes, list(samples[..., block.span]))
            mu2 = self._linear.symbol(block)
            branches = scheme.prepare(mu2, self._initial_branches(block), derivatives)
            return LocalPolynomial(branches, derivatives)

        def update(node: int) -> None:
            def branches(block: Block) -> ComplexArray:
                return scheme.propagate(self._linear.symbol(block), *polynomial(block), node)

            self._check(self._force.evaluate_branches(branches, self._time(node)))
            space.map(lambda block: np.copyto(updated[node, ..., block.span], self._force[block]))

        def read(block: Block) -> StartingValues:
            branches, derivatives = polynomial(block)
            return StartingValues(
                branches, [scheme.force_at(derivatives, -age) for age in nodes[1:]]
            )

        for _ in range(sweeps):
            for node in unknown:
                update(node)
            samples, updated = updated, samples
        return read
