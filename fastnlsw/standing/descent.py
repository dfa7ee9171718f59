"""Minimising the energy at a given mass: descending, checking for a minimum, and leaving saddles.

Each step is a linearly implicit one of the gradient flow, (H + σ)δ = −R, within a trust region as
in Steihaug's method. It stands only if it lowers the energy. Newton's method takes the last steps.
"""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, RealArray
from .algebra import add_multiple, combine
from .krylov import conjugate_gradients
from .newton import MAX_RELATIVE_STEP, Ending, Newton, NewtonOptions
from .stationary import Stationary
from .system import Goal, System
from .topology import remove_nodes

#: Newton's method takes over at this residual, over the scale of H. If it stalls, at the next.
_HANDOVERS = (1e-6, 1e-9)
POLISH = NewtonOptions(shift_factor=1, patience=10, rescales=False, solver="cg")
#: For ε > 0, the relative error in the mass at which it does so.
_MASS_HANDOVER = 1e-4
#: For ε > 0, a step changes ∫|φ|² by at most this factor.
_MAX_NORM_FACTOR = 1.25
_MAX_STEPS = 500
#: The shortest step that a line search tries, as a fraction of φ.
_MIN_LENGTH = 1e-9
#: A change of the energy below this fraction of its terms is rounding.
_ENERGY_ROUNDING = 1e-13
#: An eigenvalue of H counts as negative below this fraction of its scale. That leaves out the
#: shifts of a free wave, which only the grid resists.
_FLAT = 1e-5
#: A direction of negative curvature is found if the probe has this fraction of it.
_PROBE_FORCING = 1e-6
#: The most saddles that one descent leaves.
_MAX_SADDLES = 20

#: Fills a field with the directions in which to look for negative curvature.
Probe = Callable[[ComplexArray], None]


class Descent:
    """Takes a stationary equation's `phi` down to a minimum of the energy, at the goal's mass."""

    def __init__(self, equation: Stationary, newton: Newton, goal: Goal) -> None:
        self._equation = equation
        self._newton = newton
        self._goal = goal
        #: The ∫|φ|² on which the steps keep φ. For ε > 0 it follows λ.
        self._norms = goal.values
        self._energy = math.nan

    @property
    def _scale(self) -> float:
        """The size of H's eigenvalues, which no constant in V changes."""
        equation = self._equation
        _, slopes = equation.means()
        return float((equation.kinetic + 2 * abs(slopes).sum(axis=1)).max() + equation.min_mu2)

    def evaluate(self, norms: RealArray | None = None) -> float:
        """Bring φ to this ∫|φ|², by default the mass, and return its energy without ε's part."""
        self._norms = self._goal.values if norms is None else norms
        self._equation.normalise(self._norms)
        self._newton.evaluate(self._goal)
        self._energy = self._equation.energy()
        return self._energy

    def _move(self, fraction: float, length: float, slack: float) -> float:
        """Take a fraction of the `step`, which has this length, or less, so as to lower the energy.

        Return the length that was taken, which is zero if none lowers it by more than −slack.
        """
        equation = self._equation
        vectors = self._newton.vectors
        start = vectors.direction
        start[...] = equation.phi
        limit = self._energy + slack
        while fraction * length > _MIN_LENGTH:
            add_multiple(equation.phi, fraction, vectors.step)
            if equation.is_nodeless:
                remove_nodes(equation.phi)
            if self.evaluate(self._norms) < limit:
                return fraction * length
            equation.phi[...] = start
            fraction /= 2
        self.evaluate(self._norms)
        return 0.0

    @property
    def _energy_rounding(self) -> float:
        return _ENERGY_ROUNDING * (self._newton.size * self._norms.sum() + abs(self._energy))

    def _step(self, radius: float, scale: float) -> float:
        """Take a step of at most this length, and return the radius for the next, or zero."""
        newton = self._newton
        vectors = newton.vectors
        system = System(self._equation, Goal(self._norms, True, 0.0), newton.residual)
        forcing = min(0.1, math.sqrt(newton.residual / scale))
        ending = conjugate_gradients(system, vectors, forcing, radius, negative_directions=0)
        if ending == "negative":  # The model falls without end, so go on to the region's edge.
            system.scale(vectors.direction)
            reach = radius / system.relative_length(vectors.direction)
            add_multiple(vectors.step, reach, vectors.direction)
        system.scale(vectors.step)
        length = system.relative_length(vectors.step)
        if not 0 < length < math.inf:
            return 0.0
        fraction = min(1, radius / length)
        taken = self._move(fraction, length, self._energy_rounding)
        return min(2 * radius, MAX_RELATIVE_STEP) if taken == fraction * length else taken

    def _follow_lambda(self) -> None:
        """For ε > 0, move ∫|φ|² towards the mass over √(1 − 4ε²λ)."""
        squared_factor = 1 - 4 * self._goal.eps2 * self._equation.lambdas
        wanted = self._goal.values / np.sqrt(np.maximum(squared_factor, np.finfo(float).eps))
        low = self._norms / _MAX_NORM_FACTOR
        high = self._norms * _MAX_NORM_FACTOR
        self.evaluate(np.clip(wanted, low, high))

    def _approach(self, handover: float) -> Ending:
        """Descend until the residual is this fraction of the scale of H."""
        newton = self._newton
        radius = MAX_RELATIVE_STEP / 2
        was_resolved = False
        for _ in range(_MAX_STEPS):
            if not math.isfinite(newton.residual + self._energy):
                return "stalled"
            if was_resolved and newton.is_at_grid_scale:
                return "grid"
            was_resolved = was_resolved or not newton.is_at_grid_scale
            scale = self._scale
            is_near = newton.residual <= max(handover * scale, 10 * newton.rounding)
            has_mass = abs(newton.mismatch(self._goal)).max() <= _MASS_HANDOVER
            if has_mass and (is_near or not radius):
                break
            if not is_near:
                radius = self._step(radius or MAX_RELATIVE_STEP / 2, scale)
            if not has_mass:
                self._follow_lambda()
        return "found"

    def descend(self, norms: RealArray | None = None) -> Ending:
        """Go downhill to a stationary point, from φ with this ∫|φ|²."""
        self.evaluate(norms)
        for handover in _HANDOVERS:
            ending = self._approach(handover)
            if ending == "found":
                ending = self._newton.solve(self._goal, POLISH)
                if ending == "stalled" and math.isfinite(self._newton.residual):
                    self.evaluate(self._equation.norms)
                    continue
            break
        return ending

    def noise(self, out: ComplexArray) -> None:
        """Be the probe that has a part along every direction.

        A real φ without nodes needs no imaginary one: the Hessian there is at least that of |φ|.
        """
        phi = self._equation.phi
        generator = np.random.default_rng(0)
        for row, own in zip(out, phi, strict=True):
            row[...] = generator.random(len(row)) - 0.5
            if not self._equation.is_nodeless:
                row.imag = generator.random(len(row)) - 0.5
            else:
                row *= np.exp(1j * np.angle(own.sum()))
        _, slopes = self._equation.means()
        floors = self._equation.kinetic + 2 * abs(slopes.diagonal()) + self._equation.min_mu2
        self._equation.precondition(out, out, floors)  # That favours the soft directions.

    def find_way_down(self, probe: Probe) -> bool:
        """Look for a direction of negative curvature at a stationary point. Say if there is one.

        Conjugate gradients on Hδ = probe meet one, unless the probe has next to no part along any.
        It is left as the `step`, and has a positive product with the probe.
        """
        equation = self._equation
        vectors = self._newton.vectors
        probe(vectors.residual)
        np.negative(vectors.residual, out=vectors.residual)
        # A change of phase is no way down, and would only slow the iteration.
        np.multiply(equation.phi, 1j, out=vectors.scratch)
        along = self._equation.dots(vectors.scratch, vectors.residual) / self._equation.dots(
            equation.phi, equation.phi
        )
        combine(np.ones(len(along)), vectors.residual, -along, vectors.scratch)
        system = System(equation, self._goal, _FLAT * self._scale)
        ending = conjugate_gradients(system, vectors, _PROBE_FORCING, negative_directions=0)
        if ending != "negative":
            return False
        system.scale(vectors.direction)
        np.divide(vectors.direction, system.relative_length(vectors.direction), out=vectors.step)
        return True

    def minimise(self, probe: Probe, skips_convex: bool = False) -> Ending:
        """Descend, and leave each saddle that the probe finds a way down from.

        If so asked, it does not probe a convex energy. That has a way down only through a barrier,
        to a well in which φ is zero to rounding.
        """
        equation = self._equation
        ending = self.descend()
        for _ in range(_MAX_SADDLES):
            if ending != "found" or (skips_convex and equation.is_convex()):
                return ending
            if not self.find_way_down(probe):
                return ending
            if self._goal.eps2:  # The way down may be one on which ∫|φ|² changes.
                add_multiple(equation.phi, MAX_RELATIVE_STEP / 8, self._newton.vectors.step)
            else:
                self._energy = equation.energy()
                if not self._move(MAX_RELATIVE_STEP / 2, 1.0, -self._energy_rounding):
                    return ending  # It is flat to rounding.
            ending = self.descend(equation.cell * self._equation.dots(equation.phi, equation.phi))
        return "stalled"
