"""The solution at one time, read from an integrator without disturbing it."""

import functools
from collections.abc import Callable

import numpy as np

from .checks import Array
from .engine.layout import Block, Field
from .engine.space import Space
from .engine.sums import Sums, sum_modes
from .equation import Forcing, density
from .integrator import Integrator
from .scheme.scheme import derivatives
from .start import limit_velocity


class Instant:
    """The solution at time t, which is `fraction` of a step after the integrator's.

    Between steps it follows the scheme's own polynomial for F̂, and so keeps the order.
    `plain` is the space of the problem's own points.
    """

    def __init__(self, integrator: Integrator, plain: Space, t: float, fraction: float) -> None:
        self._integrator, self._plain, self.t, self._fraction = integrator, plain, t, fraction
        self._equation, self._scheme = integrator.equation, integrator.scheme
        self._space, self._components = integrator.space, self._equation.problem.components
        self._elapsed = (int(integrator.clock[0]) - integrator.origin + fraction) * self._scheme.dt
        if fraction:
            self._latest = Forcing(self._equation, self._scheme.mixing())
            then = t - fraction * self._scheme.dt
            self._latest.evaluate(lambda b: integrator.unfold(b)[0].sum(axis=0), then)

    def _branches(self, block: Block) -> Array:
        branches, past = self._integrator.unfold(block)
        if self._fraction:
            rates = derivatives(range(0, -self._scheme.order, -1), [self._latest[block], *past])
            mu2 = self._space.mu2(block)
            branches = self._scheme.propagate(mu2, branches, rates, self._fraction)
        return self._scheme.collapse(branches, self._elapsed)

    def _psi(self, block: Block) -> Array:
        fast, slow = self._branches(block)
        return fast + slow

    def modes(self, block: Block) -> tuple[Array, Array]:
        """Return ψ̂, and the part of ψ̂_t that the branches carry: all of it unless ε = 0."""
        branches = self._branches(block)
        return branches[0] + branches[1], self._scheme.velocity(self._space.mu2(block), branches)

    def _velocity(self) -> Callable[[Block], Array]:
        if self._scheme.eps2:
            return lambda block: self.modes(block)[1]
        forcing = Forcing(self._equation, np.ones((2, 1, 1)))
        forcing.evaluate(self._psi, self.t)
        return lambda b: limit_velocity(self._space.mu2(b), self._psi(b), forcing[b][0])

    def field(self, name: str) -> Field:
        """Return "psi" or "dpsi_dt" as a new field of the plain space."""
        modes = self._psi if name == "psi" else self._velocity()
        return self._plain.synthesise(self._components, modes)

    def store(self, name: str, out: Array) -> Array:
        """Write this rank's part of "psi" or "dpsi_dt" to `out`, and return that."""
        self._plain.store(self.field(name), out if out.ndim > self._plain.grid.ndim else out[None])
        return out

    @functools.cached_property
    def sums(self) -> Sums:
        """The quadratic integrals."""
        return sum_modes(self._space, self.modes)

    @property
    def mass(self) -> Array:
        """The mass of each component."""
        return self.sums.mass(self._scheme.eps2)

    @functools.cached_property
    def energy(self) -> float | None:
        """The energy, or None if the coupling has none."""
        field = self._space.field(self._components)

        def modes(block: Block) -> tuple[Array, Array]:
            psi, velocity = self.modes(block)
            self._space.write(field, block, psi)
            return psi, velocity

        self.sums = sums = sum_modes(self._space, modes)
        rest = self._equation.energy(field, self.t)
        quadratic = self._scheme.eps2 * sums.speed.sum() + sums.gradient.sum()
        return None if rest is None else float(quadratic + rest)

    @functools.cached_property
    def peak(self) -> Array:
        """max |ψ| over the grid's points, per component."""
        found = self._plain.unload(
            self.field("psi"), lambda _, psi: density(psi).reshape(len(psi), -1).max(axis=1)
        )
        mine = np.max([np.zeros(self._components), *found], axis=0)
        return np.sqrt(np.max(self._plain.ranks.everyone(mine), axis=0))
