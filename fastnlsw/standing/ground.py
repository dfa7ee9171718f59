"""The lowest of the minima of the energy that several descents find."""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray
from ..errors import NoWaveError
from ..model.state import NO_ENERGY
from ..support.memory import require
from . import review
from .descent import POLISH, Descent
from .newton import Newton
from .starts import Starts
from .stationary import Stationary
from .system import Goal

#: A later minimum takes an earlier one's place only if it is lower by this fraction of the terms.
_LOWER = 1e-10
#: The state is localised along an axis if it has less than this fraction of its peak near the ends.
#: The lowest mode of a box has 0.08 there.
_LOCALISED = 5e-2


def _trapping_axes(equation: Stationary) -> list[int]:
    """Return the axes along which V is greatest at both ends, and is still rising there."""
    potential = equation.potential()
    axes = []
    for axis, size in enumerate(equation.grid.shape):
        floor = np.moveaxis(potential, 1 + axis, 0).reshape(size, -1).min(axis=1)
        mean_rise = (min(floor[0], floor[-1]) - floor.min()) / size
        if size > 2 and min(floor[0] - floor[1], floor[-1] - floor[-2]) > mean_rise > 0:
            axes.append(axis)
    return axes


class GroundSearch:
    """Finds the ground state of a stationary equation, at the goal's mass."""

    def __init__(self, equation: Stationary, goal: Goal) -> None:
        self._equation = equation
        self._goal = goal
        self._newton = Newton(equation)
        self._descent = Descent(equation, self._newton, goal)
        self._lowest_energy = math.inf
        #: A copy of the lowest minimum so far, unless the equation itself holds that.
        self._lowest: ComplexArray | None = None
        self._holds_lowest = False
        self._failure = ""

    def _energy(self) -> float:
        """Return the present energy. ε's part is ε²ω²N, with N = ∫|φ|² and M = (1 − 2ε²ω)N."""
        equation = self._equation
        eps2 = self._goal.eps2
        root = np.sqrt(np.maximum(1 - 4 * eps2 * equation.lambdas, 0))
        omega = 2 * equation.lambdas / (1 + root)
        return equation.energy() + float(eps2 * omega**2 @ equation.norms)

    def _try(self, put_start: Callable[[], None]) -> None:
        """Descend from a start, and keep the result if it is the lowest so far."""
        equation = self._equation
        if self._holds_lowest:
            require(equation.phi.nbytes, "a second start for the ground state")
            self._lowest = equation.phi.copy()
            self._holds_lowest = False
        put_start()
        if math.isnan(self._descent.evaluate()) and np.isfinite(self._newton.residual):
            raise ValueError(f"a ground state is a minimum of the energy, but {NO_ENERGY}")
        ending = self._descent.minimise(self._descent.noise)
        verdict = review.judged(equation, self._newton, ending, [])
        if verdict != "found":
            self._failure = self._failure or review.cause_of(verdict, self._newton.residual)
            return
        energy = self._energy()
        if energy < self._lowest_energy - _LOWER * self._newton.size * equation.norms.sum():
            self._lowest_energy = energy
            self._holds_lowest = True

    def _put_guess(self) -> None:
        equation = self._equation
        equation.start_again()
        if not equation.dots(equation.phi, equation.phi).all():
            raise ValueError("guess is zero in a component, and so would every wave be")
        if equation.is_nodeless:
            equation.phi[...] = abs(equation.phi)

    def find(self, has_guess: bool) -> float:
        """Leave the ground state in the equation, and return its residual."""
        equation = self._equation
        starts = Starts(equation, self._descent)
        if has_guess:
            self._try(self._put_guess)
        # A convex energy has a single minimum.
        if not (self._holds_lowest and equation.is_convex()):
            self._try(starts.put_cloud)
            if not equation.is_convex():
                further = [*starts.lattices(), *starts.others(equation.focuses())]
                for put_start in further:
                    self._try(put_start)
        if self._lowest_energy == math.inf:
            raise NoWaveError(
                f"there seems to be no ground state with this mass: the descent {self._failure}"
            )
        if not self._holds_lowest:
            equation.phi[...] = self._lowest
            self._newton.solve(self._goal, POLISH)
        axes = {*review.localised_axes(equation, _LOCALISED), *_trapping_axes(equation)}
        review.check_grid_and_box(equation, self._newton, sorted(axes))
        return self._newton.residual
