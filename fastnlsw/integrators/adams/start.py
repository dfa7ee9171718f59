"""The start: from ψ and ψ_t to the branches, and to a past for F̂ that keeps the order.

The first steps extrapolate F̂ from steps that never happened. So the start finds the polynomial
that F̂ follows near the initial time, and reads that past off it. From then on, every step is alike.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...errors import BlowUpError
from ...terms.equation import Equation
from ..branches import limit_velocity
from ..initial import InitialData
from .phases import HarmonicForce
from .scheme import Scheme

#: Takes a block to Y±, and to τʲ dʲF̂/dtʲ for each j below the order.
Polynomial: TypeAlias = Callable[[Block], tuple[ComplexArray, list[ComplexArray]]]
#: Takes a block to Y± at the start, and to F̂ at the order − 1 steps before it, newest first.
Beginning: TypeAlias = Callable[[Block], tuple[ComplexArray, list[ComplexArray]]]


def beginning(
    equation: Equation, scheme: Scheme, data: InitialData, force: HarmonicForce
) -> Beginning:
    """Find the past of F̂. `force` may share its work array with the data's."""
    start = _Start(equation, scheme, data, force)
    return (
        start.tangent()
        if (scheme.order, scheme.harmonics, scheme.tuning) == (2, 1, None)
        else start.picard()
    )


class _Start:
    def __init__(
        self, equation: Equation, scheme: Scheme, data: InitialData, force: HarmonicForce
    ) -> None:
        self._equation, self._space = equation, equation.space
        self._scheme, self._data, self._force = scheme, data, force

    def _keep_initial_force(self, target: ComplexArray) -> None:
        self._space.map(lambda b: np.copyto(target[..., b.span], self._data.force[b]))

    def _time(self, steps: float) -> float:
        return self._data.t + steps * self._scheme.dt

    def _check(self, finite: bool) -> None:
        if not finite:
            t = self._data.t
            message = f"the solution blew up in the first steps after t = {t:g}: reduce dt"
            raise BlowUpError(message, self._data.step, t)

    def _branches(self, block: Block) -> ComplexArray:
        modes = self._data.modes[..., block.span]
        return self._scheme.branches.split(self._space.mu2(block), *modes)

    def tangent(self) -> Beginning:
        """The paper's start: dF/dt along ψ_t, here by a difference, so that no f′ is needed."""
        space, (psi, velocity) = self._space, self._data.modes
        # Over this fraction of a step, truncation and rounding both stay far below the step's own.
        h = float(np.finfo(space.dtype).eps) ** (1 / 7)
        past = space.modes(1, len(psi))  # F̂ − τ·dF̂/dt is added up here, to take no more memory.
        self._keep_initial_force(past)

        def fill_velocity(b: Block) -> None:
            velocity[:, b.span] = limit_velocity(space.mu2(b), psi[:, b.span], past[0, :, b.span])

        def evaluate(fraction: float) -> None:
            dt = fraction * self._scheme.dt
            nearby = self._force.evaluate(
                lambda b: psi[:, b.span] + dt * velocity[:, b.span], self._time(fraction)
            )
            self._check(nearby)

        def add_near(b: Block) -> None:
            past[..., b.span] = (1 + 1.5 / h) * past[..., b.span] - (2 / h) * self._force[b]

        if not self._equation.problem.eps:
            space.map(fill_velocity)
        evaluate(h)
        space.map(add_near)
        evaluate(2 * h)
        return lambda b: (
            self._branches(b)[:, None],
            [past[..., b.span] + (0.5 / h) * self._force[b]],
        )

    def picard(self) -> Beginning:
        """Iterate F̂ at the first steps to a fixed point. Each sweep gains a power of τ or ε²."""
        space, scheme, nodes = self._space, self._scheme, range(self._scheme.order)
        samples = space.modes(scheme.order, scheme.harmonics, self._equation.components)

        def turn_with_the_frame(b: Block) -> None:
            for node in nodes:
                samples[node, ..., b.span] = scheme.turned(samples[node, ..., b.span], node)

        self._keep_initial_force(samples[:, list(scheme.m).index(0)])
        if scheme.tuning:
            space.map(turn_with_the_frame)
        if scheme.harmonics == 1:
            # The data's own F lacks χ.
            fresh, sweeps, unknown = samples, scheme.order - 1, nodes[not scheme.is_paired :]
        else:  # `prepare` differentiates the samples, so it must not see them half updated.
            fresh = space.modes(*samples.shape[:-1])
            sweeps, unknown = scheme.order + scheme.harmonics // 2, nodes

        def polynomial(b: Block) -> tuple[ComplexArray, list[ComplexArray]]:
            rates = scheme.rates(nodes, list(samples[..., b.span]))
            return scheme.prepare(space.mu2(b), self._branches(b), rates), rates

        def update(node: int) -> None:
            def branches(b: Block) -> ComplexArray:
                return scheme.propagate(space.mu2(b), *polynomial(b), node)

            self._check(self._force.evaluate_branches(branches, self._time(node)))
            space.map(lambda b: np.copyto(fresh[node, ..., b.span], self._force[b]))

        def read(b: Block) -> tuple[ComplexArray, list[ComplexArray]]:
            branches, rates = polynomial(b)
            return branches, [scheme.force_at(rates, -age) for age in nodes[1:]]

        for _ in range(sweeps):
            for node in unknown:
                update(node)
            samples, fresh = fresh, samples
        return read
