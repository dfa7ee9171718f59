"""Fields and integrals of the solution at one time."""

import functools
from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, Quantity, RealArray
from ..engine.layout import Block, WorkArray
from ..engine.space import Result, Visitor
from ..engine.sums import Sums, sum_modes
from ..integrators.branches import limit_velocity
from ..integrators.protocol import Moment
from ..terms.equation import Force, density
from .discretisation import Discretisation


class Instant:
    """An integrator's `moment` at time t. It is valid until the next step.

    `at_hand` is the integrator's `psi_at_hand`, if t is the time of its state.
    """

    def __init__(
        self,
        layout: Discretisation,
        moment: Moment,
        t: float,
        eps2: float,
        at_hand: Callable[[ComplexArray | None], ComplexArray | None] = lambda out: None,
    ) -> None:
        self.moment, self.t, self._eps2, self._at_hand = moment, t, eps2, at_hand
        self._equation, self._coarse = layout.equation, layout.coarse
        self._space, self._components = layout.equation.space, layout.equation.components

    def work_array(self, quantity: Quantity, spare: WorkArray | None = None) -> WorkArray:
        """Return ψ or ψ_t in a work array of the coarse space: the `spare` one, if that fits."""
        moment, space = self.moment, self._space

        def velocity(block: Block) -> ComplexArray:
            if force is None:
                return moment.modes(block)[1]
            return limit_velocity(space.mu2(block), moment.psi(block), force[block])

        force = Force(self._equation) if quantity == "dpsi_dt" and not self._eps2 else None
        if force:
            force.evaluate(moment.psi, self.t)
            spare = force.work
        if spare is None or self._coarse is not space:
            spare = self._coarse.work_array(self._components)
        return self._coarse.synthesise(spare, moment.psi if quantity == "psi" else velocity)

    def visit(self, quantity: Quantity, visitor: Visitor[Result]) -> list[Result]:
        """Show this rank's part of ψ or ψ_t to a function, a block of planes at a time."""
        values, first = (
            self._at_hand(None) if quantity == "psi" else None,
            self._coarse.planes.start,
        )
        if values is None:
            return self._coarse.unload(self.work_array(quantity), visitor)
        return self._coarse.map_slabs(
            lambda _, planes: visitor(planes, values[:, planes.start - first : planes.stop - first])
        )

    def store(
        self, quantity: Quantity, out: ComplexArray, spare: WorkArray | None = None
    ) -> ComplexArray:
        """Write this rank's part of ψ or ψ_t to `out`, and return that."""
        components = out if out.ndim > self._coarse.grid.ndim else out[None]
        if quantity != "psi" or self._at_hand(components) is None:
            self._coarse.store(self.work_array(quantity, spare), components)
        return out

    @functools.cached_property
    def sums(self) -> Sums:
        """The quadratic integrals."""
        return sum_modes(self._space, self.moment.modes)

    @property
    def mass(self) -> RealArray:
        """The mass of each component."""
        return self.sums.mass(self._eps2)

    @functools.cached_property
    def energy(self) -> float | None:
        """The energy, or None if the nonlinearity has none."""
        space = self._space

        def visit(visitor: Visitor[float]) -> list[float]:
            if space is self._coarse:
                return self.visit("psi", visitor)
            work = space.synthesise(space.work_array(self._components), self.moment.psi)
            return space.unload(work, visitor)

        rest, sums = self._equation.energy(visit, self.t), self.sums
        quadratic = self._eps2 * sums.speed.sum() + sums.gradient.sum()
        return None if rest is None else float(quadratic + rest)

    @functools.cached_property
    def peak(self) -> RealArray:
        """max |ψ| over the grid's points, per component."""
        found = self.visit("psi", lambda _, psi: density(psi).reshape(len(psi), -1).max(axis=1))
        mine = np.max([np.zeros(self._components), *found], axis=0)
        return np.sqrt(np.max(self._coarse.ranks.everyone(mine), axis=0))
