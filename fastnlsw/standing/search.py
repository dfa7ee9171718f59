"""From a guess to the wave that is like it and meets a goal, or to the reason that there is none.

A bump goes downhill: in the energy at its mass, or in the action at its frequency. A guess with
nodes or a winding is near a saddle, and takes Newton's steps without descending. Other waves, such
as a 3D cubic soliton by its mass, are found by first holding the other quantity fixed, and then
following that branch of waves to the goal.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..errors import NoWaveError, warn
from . import review
from .descent import Descent
from .newton import Ending, Newton, NewtonOptions
from .review import faces
from .stationary import Stationary
from .system import Goal
from .topology import Topology, topology_of

#: A guess is localised along an axis if it has less than this fraction of its peak near the ends.
_LOCALISED = 1e-2
#: The iteration from a guess towards a minimum, where there is no energy at a mass to watch.
_DOWNHILL = NewtonOptions(shift_factor=1, patience=25, rescales=True, solver="descending cg")
#: The iteration from a guess to the nearest stationary point.
_NEAREST = NewtonOptions(shift_factor=0, patience=15, rescales=True, solver="minres")
#: An iteration between the two, which begins like the gradient flow, and so smooths a rough guess.
_DIRECT = NewtonOptions(shift_factor=1, patience=10, rescales=True, solver="cg")
#: The iteration from a neighbour on a branch.
_ALONG = NewtonOptions(shift_factor=0.02, patience=3, rescales=False, solver="cg")
#: The waves on the way along a branch need only this many times the tolerance.
_SLACK = 1e5
#: The shortest step along a branch, as a fraction of the whole way.
_SHORTEST = 2.0**-9
#: Multiples of the guess's ∫|φ|² from which to find a branch.
_NORMS = (1, 4, 16, 64)
#: Multiples of its mean |μ|² that serve as λ for the same purpose.
_LAMBDAS = (1, 0.25)


class Search:
    """Finds the wave of a stationary equation, whose `phi` is the guess."""

    def __init__(self, equation: Stationary) -> None:
        self._equation = equation
        self._newton = Newton(equation)
        if not (squares := self._equation.dots(equation.phi, equation.phi)).all():
            raise ValueError("guess is zero in a component, and so would every wave be")
        self._norms = equation.cell * squares
        self._guess_topology = topology_of(equation.grid, equation.phi)
        self._is_bump = all(each.is_bump for each in self._guess_topology)
        self._bound = review.localised_axes(equation, _LOCALISED)
        #: The descent that has led to the present wave, if one has.
        self._descent: Descent | None = None

    def _judged(self, ending: Ending) -> str:
        return review.judged(self._equation, self._newton, ending, self._bound)

    def _unlike(self) -> tuple[Topology, Topology] | None:
        """Return a component's topology in the guess and in the wave, if that has changed."""
        found = topology_of(self._equation.grid, self._equation.phi)
        pairs = zip(self._guess_topology, found, strict=True)
        return next(((guess, wave) for guess, wave in pairs if not guess.is_kept_by(wave)), None)

    def _iterate(self, goal: Goal, slack: float, options: NewtonOptions) -> Ending:
        if goal.is_mass:
            self._equation.normalise(goal.values)
        return self._newton.solve(goal, options, slack)

    def _guess_as_probe(self, out: ComplexArray) -> None:
        """Be the probe with the symmetries of the guess, which the gradient flow would keep."""
        self._equation.read_guess(out)

    def _descend(self, goal: Goal, slack: float) -> Ending:
        """Go where the gradient flow goes, by the energy if there is one."""
        descent = Descent(self._equation, self._newton, goal)
        if not goal.is_mass or math.isnan(descent.evaluate()):
            is_nodeless = self._equation.is_nodeless
            return self._iterate(goal, slack, _DOWNHILL._replace(is_nodeless=is_nodeless))
        self._descent = descent
        return descent.minimise(self._guess_as_probe, skips_convex=True)

    def _from_guess(self, goal: Goal, slack: float = 1.0) -> str:
        """Try each way from the guess, until one leads to a wave that is like it."""
        ways: list[Callable[[Goal, float], Ending]] = [self._descend]
        if not self._is_bump:
            tried = _NEAREST, _DIRECT, _DOWNHILL
            ways = [functools.partial(self._iterate, options=options) for options in tried]
        other_wave = None
        for way in ways:
            self._descent = None
            self._equation.start_again()
            verdict = self._judged(way(goal, slack))
            if verdict == "found" and (way is ways[-1] or not self._unlike()):
                return verdict
            if verdict == "found":
                other_wave = self._equation.phi.copy()
        if other_wave is None:
            return verdict
        self._equation.phi[...] = other_wave
        return self._judged(self._newton.solve(goal, _NEAREST, slack))

    def _seeds(self, goal: Goal) -> list[Goal]:
        """Return goals of the other kind, of about the guess's size."""
        if not goal.is_mass:
            return [Goal(factor * self._norms, True, 0.0) for factor in _NORMS]
        equation = self._equation
        equation.start_again()
        self._newton.evaluate(Goal(0 * self._norms, False, 0.0))
        outside = [faces(equation, equation.diagonal, axis).min() for axis in self._bound]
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
        self._descent = None
        options = _ALONG if self._is_bump else _ALONG._replace(shift_factor=0, solver="minres")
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
                equation.normalise(near.values)
            ending = self._newton.solve(near, options, _SLACK if fraction < 1 else 1.0)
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
            cause = review.cause_of(verdict, residual)
            raise NoWaveError(
                f"there seems to be no standing wave like the guess with {describe(goal.values)}: "
                f"the iteration {cause}{end}"
            )
        self._review()
        return self._newton.residual

    def _review(self) -> None:
        """Warn if the grid or the box is too small for the wave, or if it is of another kind."""
        equation = self._equation
        review.check_grid_and_box(equation, self._newton, self._bound)
        if unlike := self._unlike():
            warn(
                f"the guess has {unlike[0]}, but the standing wave that was found has {unlike[1]}: "
                "give a guess that is nearer to it, such as the wave at a weaker nonlinearity"
            )
        descent = self._descent
        if descent and not equation.is_convex() and descent.find_way_down(descent.noise):
            warn(
                "the standing wave is a saddle of the energy, and so no ground state. It has kept "
                "a symmetry of its guess, or stayed in the guess's well: use ground_state"
            )
