"""From a guess to the wave that meets a goal, or to the reason that there is none.

The iteration from the guess finds any wave that minimises the energy at its mass, or the action at
its frequency. Others, such as a 3D cubic soliton by its mass, are found by first holding the other
quantity fixed, and then following that branch of waves to the goal.
"""

from collections.abc import Callable

import numpy as np

from ..aliases import RealArray
from ..errors import NoWaveError, warn
from .algebra import dots
from .newton import Ending, Newton, NewtonOptions
from .stationary import Stationary
from .system import Goal

#: The fraction of φ in the top eighth of an axis's modes that earns a warning.
_COARSE = 1e-3
#: The fraction there at which the wave counts as collapsed to the grid's spacing.
_GRID_SCALE = 3e-2
#: A guess is localised along an axis if it has less than this fraction of its peak at the ends.
_LOCALISED = 1e-2
#: A wave that has more than this fraction of its peak at the ends feels the box.
_CLEAR = 1e-4
#: A bound wave decays at least this many times by a factor of e over the length of its box.
_DECAYS = 6
#: The iteration from a guess towards a minimum.
_DOWNHILL = NewtonOptions(shift_factor=1, patience=25, rescales=True, descends=True)
#: The iteration from a guess towards a saddle.
_DIRECT = NewtonOptions(shift_factor=1, patience=10, rescales=True, descends=False)
#: The iteration from a neighbour on a branch.
_ALONG = NewtonOptions(shift_factor=0.02, patience=3, rescales=False, descends=False)
#: The waves on the way along a branch need only this many times the tolerance.
_SLACK = 1e5
#: The shortest step along a branch, as a fraction of the whole way.
_SHORTEST = 2.0**-9
#: Multiples of the guess's ∫|φ|² from which to find a branch.
_NORMS = (1, 4, 16, 64)
#: Multiples of its mean |μ|² that serve as λ for the same purpose.
_LAMBDAS = (1, 0.25)

_CAUSES = {
    "zero": "collapses to zero",
    "grid": "collapses to the grid's spacing. If a narrow wave does exist, use more cells",
    "unbound": "spreads over the box, since nothing binds it. For a wave that fills the box, "
    "give a guess that does",
}


class Search:
    """Finds the wave of a stationary equation, whose `phi` is the guess."""

    def __init__(self, equation: Stationary) -> None:
        self._equation = equation
        self._newton = Newton(equation)
        if not (squares := dots(equation.phi, equation.phi)).all():
            raise ValueError("guess is zero in a component, and so would every wave be")
        self._norms = equation.cell * squares
        self._guess_winding = self._winding()
        self._bound = [axis for axis, edge in enumerate(self._edges()) if edge < _LOCALISED]

    def _faces(self, field: RealArray, axis: int) -> RealArray:
        return field.reshape(len(field), *self._equation.grid.shape).take([0, -1], 1 + axis)

    def _edges(self) -> list[float]:
        """Return |φ| at the ends of each axis, over its peak."""
        phi = self._equation.phi
        axes = range(self._equation.grid.ndim)
        peak = max(abs(row).max() for row in phi)
        return [float(abs(self._faces(phi, axis)).max() / peak) for axis in axes]

    def _winding(self) -> float:
        """Return 0 if each component is real up to a constant phase, and 1 for a vortex."""
        phi = self._equation.phi
        return float((1 - abs(np.einsum("ij,ij->i", phi, phi)) / dots(phi, phi)).max())

    def _judged(self, ending: Ending) -> str:
        equation = self._equation
        newton = self._newton
        if ending in ("found", "stalled") and np.isfinite(newton.residual):
            if equation.tail(newton.scratch) > _GRID_SCALE:
                return "grid"
            for axis in self._bound:  # Beyond a bound wave, W is the square of its rate of decay.
                a, b = equation.grid.bounds[axis]
                d = equation.problem.dispersion[axis]
                if self._faces(equation.diagonal, axis).min() / d < (_DECAYS / (b - a)) ** 2:
                    return "unbound"
        return ending

    def _attempt(self, goal: Goal, options: NewtonOptions, slack: float) -> str:
        self._equation.start_again()
        if goal.is_mass:
            self._newton.normalise(goal.values)
        return self._judged(self._newton.solve(goal, options, slack))

    def _from_guess(self, goal: Goal, slack: float = 1.0) -> str:
        """Go downhill. A guess that winds is near a saddle, and first tries the direct way."""
        if (
            self._guess_winding > 0.5
            and self._attempt(goal, _DIRECT, slack) == "found"
            and self._winding() > 0.1
        ):
            return "found"
        return self._attempt(goal, _DOWNHILL, slack)

    def _seeds(self, goal: Goal) -> list[Goal]:
        """Return goals of the other kind, of about the guess's size."""
        if not goal.is_mass:
            return [Goal(factor * self._norms, True, 0.0) for factor in _NORMS]
        equation = self._equation
        equation.start_again()
        self._newton.evaluate(Goal(0 * self._norms, False, 0.0))
        outside = [self._faces(equation.diagonal, axis).min() for axis in self._bound]
        inside = equation.means()[0] + equation.mean_f()
        level = np.minimum(inside, min(outside, default=np.inf))
        # The mass has the factor √(1 − 4ε²λ), which turns a branch back as λ nears 1/4ε².
        highest = 1 / (16 * goal.eps2) if goal.eps2 else np.inf
        seeds = (np.minimum(factor * equation.kinetic - level, highest) for factor in _LAMBDAS)
        return [Goal(lambdas, False, 0.0) for lambdas in seeds]

    def _reached(self, goal: Goal) -> RealArray:
        equation = self._equation
        if not goal.is_mass:
            return equation.lambdas
        return equation.norms * np.sqrt(np.maximum(1 - 4 * goal.eps2 * equation.lambdas, 1e-6))

    def _follow(self, goal: Goal) -> RealArray | None:
        """Go along the present wave's branch. If the goal is out of reach, say how far it got."""
        equation = self._equation
        first = self._reached(goal)
        good = equation.phi.copy()
        done = 0.0
        step = 0.25

        def between(fraction: float) -> RealArray:
            if goal.is_mass:
                return first * (goal.values / first) ** fraction
            return first + fraction * (goal.values - first)

        while step >= _SHORTEST:
            fraction = min(done + step, 1.0)
            near = goal._replace(values=between(fraction)) if fraction < 1 else goal
            if goal.is_mass and not goal.eps2:
                self._newton.normalise(near.values)
            ending = self._newton.solve(near, _ALONG, _SLACK if fraction < 1 else 1.0)
            if self._judged(ending) != "found":
                equation.phi[...] = good
                step = (fraction - done) / 2
            elif fraction == 1:
                return None
            else:
                good[...] = equation.phi
                done = fraction
                step = 1.5 * step
        return between(done)

    def find(self, goal: Goal, describe: Callable[[RealArray], str]) -> float:
        """Leave the wave in the equation, and return its residual. `describe` words a goal."""
        verdict = self._from_guess(goal)
        residual = self._newton.residual
        end = ""
        seeds = [] if verdict == "found" else self._seeds(goal)
        for seed in seeds:
            if self._from_guess(seed, _SLACK) == "found":
                if (reached := self._follow(goal)) is not None:
                    end = f". Waves like the guess were followed as far as {describe(reached)}"
                    break
                verdict = "found"
                break
        if verdict != "found":
            cause = _CAUSES.get(
                verdict, f"does not converge, and stalls at a residual of {residual:.0e}"
            )
            raise NoWaveError(
                f"there seems to be no standing wave like the guess with {describe(goal.values)}: "
                f"the iteration {cause}{end}"
            )
        self._review()
        return self._newton.residual

    def _review(self) -> None:
        """Warn if the grid or the box is too small for the wave, or if it is of another kind."""
        edges = self._edges()
        if (tail := self._equation.tail(self._newton.scratch)) > _COARSE:
            warn(
                f"the grid is too coarse for the standing wave: the top eighth of its spectrum "
                f"holds {tail:.1e} of it. Use more cells"
            )
        elif axes := [axis for axis in self._bound if edges[axis] > _CLEAR]:
            warn(
                f"the standing wave has {edges[axes[0]]:.1e} of its peak at the ends of axis "
                f"{axes[0]}, and so feels the box: widen the bounds"
            )
        elif self._newton.is_short:
            warn(
                f"the standing wave has a residual of {self._newton.residual:.0e} only, as if the "
                "grid or the walls pulled on it: use more cells, or centre the guess in the box"
            )
        if self._winding() < 0.1 < 0.5 < self._guess_winding:
            warn("the guess has a winding phase, but the standing wave that was found has none")
