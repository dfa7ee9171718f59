"""Fields and integrals of the solution at one time."""

import cmath
import functools

import numpy as np

from ..aliases import ComplexArray, Quantity, RealArray
from ..engine.layout import SUM_BLOCK, Block, WorkArray
from ..engine.space import Result, Visitor
from ..engine.sums import Sums, sum_modes
from ..integrators.branches import limit_velocity
from ..integrators.protocol import Moment, Motion
from ..model.problem import frame_of
from ..terms import absorber, force
from ..terms.equation import Force, density
from .discretisation import Discretisation


class Instant:
    """An integrator's `moment` at time t. It is valid until the next step.

    Its fields and its energy are the user's, in the problem's frame. Its `sums` are those of ψ.
    """

    def __init__(
        self, layout: Discretisation, integrator: Motion, moment: Moment, t: float, is_at_step: bool
    ) -> None:
        self.moment, self.t, self.absorbed = moment, t, moment.absorbed.copy()
        self._integrator, self._eps2, self._request = (
            integrator,
            integrator.eps2,
            integrator.request,
        )
        self._equation, self._coarse = layout.equation, layout.coarse
        self._space, self._components = layout.equation.space, layout.equation.components
        self._frame, self._is_at_step = frame_of(layout.equation.problem), is_at_step

    def _at_hand(self, quantity: Quantity, out: ComplexArray | None) -> ComplexArray | None:
        is_stepped = quantity == "psi" and self._is_at_step and not self._frame.carrier
        return self._integrator.psi_at_hand(out) if is_stepped else None

    def _limit_force(self) -> Force:
        """Return F, from which ψ_t follows if there is no fast branch."""
        equation, request = self._equation, self._request
        terms = equation.arrays(cap=absorber.cap(request.method, request.order, request.dt))
        found = Force(equation, kernel=force.kernel(terms, self._components))
        found.evaluate(self.moment.psi, self.t)
        return found

    def work_array(self, quantity: Quantity, spare: WorkArray | None = None) -> WorkArray:
        """Return ψ or ψ_t in a work array of the coarse space: the `spare` one, if that fits."""
        moment, space, carrier = self.moment, self._space, self._frame.carrier
        limit = self._limit_force() if quantity == "dpsi_dt" and not self._eps2 else None
        phase = cmath.exp(-1j * carrier * (self.t - self._equation.problem.t0))

        def modes(block: Block) -> ComplexArray:
            if quantity == "psi":
                return phase * moment.psi(block) if carrier else moment.psi(block)
            psi, velocity = moment.modes(block)
            if limit:
                velocity = limit_velocity(space.mu2(block), psi, limit[block])
            return phase * (velocity - 1j * carrier * psi) if carrier else velocity

        spare = limit.work if limit else spare
        if spare is None or self._coarse is not space:
            spare = self._coarse.work_array(self._components)
        return self._coarse.synthesise(spare, modes)

    def visit(self, quantity: Quantity, visitor: Visitor[Result]) -> list[Result]:
        """Show this rank's part of ψ or ψ_t to a function, a block of planes at a time."""
        values, first = (
            self._at_hand(quantity, None),
            self._coarse.planes.start,
        )
        if values is None:
            return self._coarse.unload(self.work_array(quantity), visitor)
        return self._coarse.map_slabs(
            lambda _, planes: visitor(
                planes, values[:, planes.start - first : planes.stop - first]
            ),
            SUM_BLOCK,
        )

    def store(
        self, quantity: Quantity, out: ComplexArray, spare: WorkArray | None = None
    ) -> ComplexArray:
        """Write this rank's part of ψ or ψ_t to `out`, and return that."""
        components = out if out.ndim > self._coarse.grid.ndim else out[None]
        if self._at_hand(quantity, components) is None:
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
        at_rest = self._frame.carrier * self.mass.sum()
        return None if rest is None else float((quadratic + rest + at_rest) / self._frame.factor)

    @functools.cached_property
    def peak(self) -> RealArray:
        """max |ψ| over the grid's points, per component."""
        found = self.visit("psi", lambda _, psi: density(psi).reshape(len(psi), -1).max(axis=1))
        mine = np.max([np.zeros(self._components), *found], axis=0)
        return np.sqrt(np.max(self._coarse.ranks.everyone(mine), axis=0))
