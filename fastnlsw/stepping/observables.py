"""The fields and integrals that a user reads from a state."""

import cmath
import functools
from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, Quantity, RealArray
from ..engine.layout import BLOCK, Block, WorkArray
from ..engine.space import Result, Visitor
from ..equation.passes import ForceEvaluator, ForceForm
from ..equation.state import SpectralState
from ..model.problem import frame_of
from ..terms.points import density
from ..terms.soft_clip import SoftClip

#: A visit to the values needs few temporaries, and so it takes larger blocks than other work.
_VISIT_BLOCK = 2 * BLOCK


class Observables:
    """What follows from a `state` at time t. It is valid until the next step.

    Its fields and its energy are the user's, in the problem's frame. The state is that of ψ.

    Args:
        absorber_cap: How the steps limit the absorber, which ψ_t at ε = 0 must agree with.
        psi_on_grid: As for `Integrator`, if the state is that of the present step.
    """

    def __init__(
        self,
        state: SpectralState,
        t: float,
        absorber_cap: SoftClip,
        psi_on_grid: Callable[[ComplexArray | None], ComplexArray | None] | None = None,
    ) -> None:
        self.state = state
        self.t = t
        self._equation = state.equation
        self._output_space = state.equation.output_space
        self._frame = frame_of(state.equation.problem)
        self._real_components = state.equation.real_components
        self._absorber_cap = absorber_cap
        self._psi_on_grid = psi_on_grid

    def _from_the_steps(self, quantity: Quantity, out: ComplexArray | None) -> ComplexArray | None:
        """Return a field's values if the steps yield them anyway, and copy them to `out`."""
        if quantity == "psi" and self._psi_on_grid and self._frame.keeps_psi:
            return self._psi_on_grid(out)
        return None

    def _work_array(self, quantity: Quantity, spare: WorkArray | None = None) -> WorkArray:
        """Return ψ or ψ_t in a work array of the output space: the `spare` one, if that fits."""
        state = self.state
        equation = self._equation
        carrier = self._frame.carrier
        phase = cmath.exp(-1j * carrier * (self.t - equation.problem.t0))
        force = None
        if quantity == "dpsi_dt" and not state.eps2:  # Without a fast branch, F gives ψ_t.
            force = ForceEvaluator(equation, ForceForm(absorber_cap=self._absorber_cap))
            force.evaluate(state.psi, state.t)
            spare = force.work

        def field_modes(block: Block) -> ComplexArray:
            psi = state.psi(block)
            return phase * psi if carrier else psi

        def rate_modes(block: Block) -> ComplexArray:
            psi, velocity = state.modes(block)
            if force:
                velocity = equation.linear.nls_velocity(block, psi, force[block])
            return phase * (velocity - 1j * carrier * psi) if carrier else velocity

        if spare is None or self._output_space is not equation.space:
            spare = self._output_space.work_array(equation.components)
        return self._output_space.synthesise(
            spare, field_modes if quantity == "psi" else rate_modes
        )

    def visit(self, quantity: Quantity, visitor: Visitor[Result]) -> list[Result]:
        """Show this rank's part of ψ or ψ_t to a function, a block of planes at a time."""
        space = self._output_space
        values = self._from_the_steps(quantity, None)
        if values is None:

            def show_finished(planes: slice, values: ComplexArray) -> Result:
                self._as_the_users(quantity, values)
                return visitor(planes, values)

            return space.unload(self._work_array(quantity), show_finished)
        first = space.planes.start

        def show(slabs: slice, planes: slice) -> Result:
            return visitor(planes, values[:, planes.start - first : planes.stop - first])

        return space.map_slabs(show, _VISIT_BLOCK)

    def store(
        self, quantity: Quantity, out: ComplexArray, spare: WorkArray | None = None
    ) -> ComplexArray:
        """Write this rank's part of ψ or ψ_t to `out`, and return that."""
        components = out if out.ndim > self._output_space.grid.ndim else out[None]
        if self._from_the_steps(quantity, components) is None:
            self._output_space.store(self._work_array(quantity, spare), components)
            self._as_the_users(quantity, components)
        return out

    def _as_the_users(self, quantity: Quantity, values: ComplexArray) -> None:
        """Take [component, ...] out of any mirror image, where ψ is ψ̄ and ψ_t is −ψ̄_t.

        The imaginary part of a real Klein–Gordon field is only error, and is dropped.
        """
        if self._frame.direction < 0:
            part = values.imag if quantity == "psi" else values.real
            np.negative(part, out=part)
        for component in self._real_components:
            values[component].imag = 0

    @property
    def mass(self) -> RealArray:
        """The mass of each component."""
        return self._frame.mass_unit * self.state.mass

    @property
    def absorbed(self) -> RealArray:
        """The mass of each component that losses have taken."""
        return self._frame.mass_unit * self.state.absorbed

    @functools.cached_property
    def energy_parts(self) -> dict[str, float] | None:
        """The parts of the energy, or None if a term has none."""
        state = self.state
        frame = self._frame
        has_values = self._equation.space is self._output_space and frame.direction > 0
        parts = state.energy_parts(functools.partial(self.visit, "psi") if has_values else None)
        if parts is None:
            return None
        if frame.carrier:  # ε²|ψ_t|² and the carrier's energy make up |u_t|²/c² + m²c²|u|².
            rest_energy = 0.5 * frame.carrier * float(state.integrals.squared_norm.sum())
            parts["wave_operator"] += frame.carrier * float(state.mass.sum()) - rest_energy
            parts["mass"] = 0.0 if frame.offset else rest_energy
        return {name: part / frame.factor for name, part in parts.items()}

    @property
    def energy(self) -> float | None:
        """The energy, or None if a term has none."""
        return sum(self.energy_parts.values()) if self.energy_parts else None

    @functools.cached_property
    def peak(self) -> RealArray:
        """max |ψ| over the grid's points, per component."""

        def peak_density(planes: slice, psi: ComplexArray) -> RealArray:
            return density(psi).reshape(len(psi), -1).max(axis=1)

        own = np.max(
            [np.zeros(self._equation.components), *self.visit("psi", peak_density)], axis=0
        )
        return np.sqrt(np.max(self._output_space.ranks.everyone(own), axis=0))
