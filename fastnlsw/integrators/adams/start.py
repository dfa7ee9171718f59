"""The start: from ψ and ψ_t to the branches, and to a past for F̂ that keeps the order.

The first steps extrapolate F̂ from steps that never happened. So the start finds the polynomial
that F̂ follows near the initial time, and reads that past off it. From then on, every step is alike.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...compiled.views import whole_vectors
from ...engine.layout import Block
from ...equation.passes import ForceEvaluator
from ...equation.state import ArrayState
from ...errors import BlowUpError
from ..segment import Segment
from .force import HarmonicForce, LocalPolynomial, block_size
from .scheme import Scheme, combined


class StartingValues(NamedTuple):
    """A block of |μ|² + c, of Y± at one step, and of F̂ at the order − 1 steps before it.

    The newest F̂ comes first. The arrays are as `algebra.py` has them.
    """

    mu2: RealArray
    branches: ComplexArray
    past: ComplexArray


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
            t = self._initial.user_time
            message = f"the solution blew up in the first steps after t = {t:g}: reduce dt"
            raise BlowUpError(message, self._initial.step, t)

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
            mu2 = self._linear.symbol(block)
            branches = self._scheme.branches.split(mu2, *self._initial.modes(block))
            return StartingValues(
                mu2=self._scheme.shifted(mu2),
                branches=whole_vectors(branches[:, None]),
                past=whole_vectors(previous_force[None]),
            )

        if not self._initial.equation.problem.eps:
            space.map(fill_velocity)
        evaluate_at(h)
        space.map(add_second_sample)
        evaluate_at(2 * h)
        return read

    def _by_iteration(self) -> Callable[[Block], StartingValues]:
        """Iterate F̂ at the first steps to a fixed point. Each sweep gains a power of τ or ε²."""
        scheme = self._scheme
        order = scheme.order
        equation = self._initial.equation
        # The first guess is that F̂ is constant in the frame, and all in harmonic 0.
        samples = self._space.modes(order, scheme.harmonics, equation.components)
        self._copy_initial_force(samples[0, scheme.free_slow])
        if scheme.harmonics == 1:
            self._extend(samples, known=1, wanted=order)
            unknown = range(0 if scheme.needs_chi else 1, order)  # The initial F lacks χ.
            for _ in range(order - 1):
                for node in unknown:  # Each node uses the latest values at the others.
                    self._sweep(samples, samples, range(node, node + 1))
        else:
            # `prepare` differentiates the samples, so it must not see them half updated.
            updated = self._space.modes(*samples.shape[:-1])
            known = 1
            for sweep in range(order + scheme.harmonics // 2):
                # Sweep n is right up to the n-th derivative, and so has no use for more nodes.
                self._extend(samples, known, order)
                known = min(sweep + 1, order)
                self._sweep(samples, updated, range(known))
                samples, updated = updated, samples
        polynomial = self._polynomial(samples)
        to_past = scheme.sample_matrices(range(-1, -order, -1))

        def read(block: Block) -> StartingValues:
            mu2, branches, derivatives = polynomial(block)
            return StartingValues(mu2, branches, combined(to_past, derivatives))

        return read

    def _map(self, function: Callable[[Block], None]) -> None:
        self._space.map(function, block_size(self._scheme, self._initial.equation))

    def _extend(self, samples: ComplexArray, known: int, wanted: int) -> None:
        """Fill in further samples from the polynomial through the first few."""
        if known == wanted:
            return
        to_derivatives = self._scheme.derivative_matrices(range(known))
        matrices = self._scheme.sample_matrices(range(known, wanted))[..., :known] @ to_derivatives

        def extend(block: Block) -> None:
            given = whole_vectors(samples[:known, ..., block.span])
            samples[known:, ..., block.span] = combined(matrices, given)[..., : block.size]

        self._map(extend)

    def _polynomial(self, samples: ComplexArray) -> Callable[[Block], LocalPolynomial]:
        """Return the polynomial through the samples, with the branches that suit it."""
        scheme = self._scheme
        to_derivatives = scheme.derivative_matrices(range(scheme.order))

        def read(block: Block) -> LocalPolynomial:
            mu2 = scheme.shifted(self._linear.symbol(block))
            derivatives = combined(to_derivatives, whole_vectors(samples[..., block.span]))
            modes = whole_vectors(self._initial.array[..., block.span])
            return LocalPolynomial(mu2, scheme.prepare(mu2, modes, derivatives), derivatives)

        return read

    def _sweep(self, samples: ComplexArray, updated: ComplexArray, nodes: range) -> None:
        """Evaluate F̂ at some nodes, along the solution that the samples give.

        `updated` holds ψ̂ at each node until F̂ takes its place.
        """
        scheme = self._scheme
        space = self._space
        polynomial = self._polynomial(samples)
        chis = space.modes(len(nodes) if scheme.needs_chi else 0, *samples.shape[1:-1])

        def propagate(block: Block) -> None:
            local = polynomial(block)
            for n, node in enumerate(nodes):
                branches = scheme.propagate(*local, node)[..., : block.size]
                np.add(branches[0], branches[1], out=updated[node][..., block.span])
                if scheme.needs_chi:
                    mu2 = self._linear.symbol(block)
                    chis[n][..., block.span] = scheme.branches.chi(mu2, branches)

        self._map(propagate)
        for n, node in enumerate(nodes):
            self._evaluate(node, updated[node], chis[n] if scheme.needs_chi else None)

    def _evaluate(self, node: int, modes: ComplexArray, chi: ComplexArray | None) -> None:
        """Replace ψ̂ at a node by F̂."""
        space = self._space
        work = self._force.work
        if chi is not None and (companion := space.companion(work)):
            space.synthesise(companion, lambda block: chi[..., block.span])
        self._check(self._force.evaluate(lambda block: modes[..., block.span], self._time(node)))
        space.map(lambda block: np.copyto(modes[..., block.span], self._force[block]))
