"""Newton's method with preconditioned conjugate gradients, made safe by a shift.

A step solves (H + σ)δ = −R, where H is the derivative of R. With σ near ‖R‖/‖φ‖ that is an implicit
step of the gradient flow while the wave is far off, and Newton's step in the end. Conjugate
gradients serve although H has a negative direction at a soliton: see T. I. Lakoba, arXiv:0903.3266.
"""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from ..aliases import RealArray
from .algebra import combine, dots
from .stationary import Stationary
from .system import Goal, System

#: The residual to reach: by itself, and over the size of the equation's terms.
TOLERANCE = 1e-10
#: The roundings of the greatest |μ|² below which the residual cannot fall.
_ROUNDINGS = 2
_MAX_CG_ITERATIONS = 300
#: A wave is far off while its residual is above this fraction of the equation's terms.
_FAR = 0.03
#: Heights are tried in powers of 2 that are this far apart.
_LOG_STEP = 0.25
#: The farthest of them is this power of 2 from the present height.
_MAX_LOG_FACTOR = 30
#: A step changes φ by at most this fraction.
_MAX_RELATIVE_STEP = 0.5
#: The grid and the walls pull weakly on a free wave, which leaves a residual below this fraction of
#: the terms until it has slid into place.
_PULLED = 1e-6
#: It gets this many steps to slide.
_SLIDING = 12
#: φ has collapsed to zero once its ∫|φ|² has fallen by this factor.
_VANISHED = 1e-14
#: It has collapsed to the grid's spacing once its mean |μ|² is this fraction of the greatest.
_GRID_SCALE = 0.2

Ending = Literal["found", "zero", "grid", "stalled"]


class NewtonOptions(NamedTuple):
    """How to iterate: the shift over the residual, and the steps in which that must halve.

    While the wave is far off, it `rescales` φ between the steps if so asked. If it `descends`, no
    step climbs then: that finds minima surely, but slides off some saddles.
    """

    shift_factor: float
    patience: int
    rescales: bool
    descends: bool


class Newton:
    """Iterates a stationary equation's `phi` towards a goal.

    Attributes:
        residual: The latest ‖R‖/‖φ‖.
        is_short: Whether a wave counts as found although that is above the tolerance.
    """

    def __init__(self, equation: Stationary) -> None:
        self._equation = equation
        self.residual = math.inf
        self.is_short = False
        self._r, self._x, self._p, self.scratch = (np.empty_like(equation.phi) for _ in range(4))
        self._ones = np.ones(len(equation.phi))

    @property
    def size(self) -> float:
        """The size of the equation's terms, in the units of λ."""
        return float((self._equation.kinetic + abs(self._equation.lambdas)).max())

    def evaluate(self, goal: Goal) -> None:
        """Find the residual."""
        self.residual = self._equation.evaluate(None if goal.is_mass else goal.values, self._r)

    def _mismatch(self, goal: Goal) -> RealArray:
        """Return the relative change of φ that would meet a mass if λ stayed."""
        if not goal.is_mass:
            return 0 * self._ones
        ratio = self._equation.norms / goal.values
        return (1 - ratio**2 * (1 - 4 * goal.eps2 * self._equation.lambdas)) / 4

    def normalise(self, norms: RealArray) -> None:
        """Scale each component to this ∫|φ|²."""
        phi = self._equation.phi
        phi *= np.sqrt(norms / (self._equation.cell * dots(phi, phi)))[:, None]

    def _balance(self) -> None:
        """Scale φ to the least height at which ∫φ̄R vanishes, or else to where that is nearest."""
        equation = self._equation
        linear = float(equation.norms @ (equation.kinetic + equation.lambdas))
        sign = math.copysign(1, linear - equation.force_expectation(2.0**-40))

        @functools.cache
        def excess(power: float) -> float:
            """∫φ̄R over the square of the factor 2^power. It is positive for a low wave."""
            try:
                return sign * (linear - equation.force_expectation(2.0**power))
            except Exception:  # These densities lie outside f's domain.
                return math.inf

        power = 0.0
        step = _LOG_STEP if excess(0.0) > 0 and excess(_LOG_STEP) < excess(0.0) else -_LOG_STEP
        while abs(power) < _MAX_LOG_FACTOR:
            here = excess(power)
            there = excess(power + step)
            if (here > 0) != (there > 0) and (step > 0) == (here > 0):
                if abs(step) <= _LOG_STEP:
                    equation.phi *= 2.0 ** (power + step * here / (here - there))
                    return
                step /= 2
            elif 0 < here < there:
                break
            else:
                power += step
                step *= 2 if abs(there - here) < 0.1 * abs(here) else 1
        equation.phi *= 2.0**power if abs(power) < _MAX_LOG_FACTOR else 1.0

    def _direction(self, goal: Goal, shift: float, forcing: float, descends: bool) -> None:
        """Put Newton's step in `_x`, to this relative residual. That uses up `_r`.

        A step that `descends` ends once it is long, or would climb.
        """
        equation = self._equation
        ones = self._ones
        r, x, p, q = (self._r, self._x, self._p, self.scratch)
        system = System(equation, goal, shift)
        mismatch = np.clip(self._mismatch(goal), -_MAX_RELATIVE_STEP, _MAX_RELATIVE_STEP)
        if goal.is_mass and goal.eps2:
            np.multiply(mismatch[:, None], equation.phi, out=x)
            equation.derivative(x, q)
            r += q
        system.scale(r)
        x[...] = p[...] = 0
        enough = forcing**2 * system.inner(r, r)
        last = math.inf
        allowed = system.negative_directions
        for iteration in range(_MAX_CG_ITERATIONS):
            equation.precondition(r, q, system.floors)
            now = system.inner(r, q)
            combine(now / last * ones, p, -ones, q)
            system.apply(p, q)
            last = now
            length = now / (system.inner(p, q) or math.inf)
            if length < 0:
                allowed -= 1
            if descends and allowed < 0:
                if iteration == 0:  # There is no step yet, so go down the gradient.
                    combine(ones, x, -length * ones, p)
                break
            combine(ones, x, length * ones, p)
            combine(ones, r, length * ones, q)
            if not system.inner(r, r) > enough or (
                descends and self._relative_step() > _MAX_RELATIVE_STEP
            ):
                break
        system.scale(x)
        combine(ones, x, mismatch, equation.phi)

    def _relative_step(self) -> float:
        """Return the greatest fraction by which the step changes a component."""
        return float(
            np.sqrt(dots(self._x, self._x) * self._equation.cell / self._equation.norms).max()
        )

    def solve(self, goal: Goal, options: NewtonOptions, slack: float = 1.0) -> Ending:
        """Iterate until the residual is within `slack` times the tolerance, or say why not."""
        equation = self._equation
        self.evaluate(goal)
        self.is_short = False
        initial = equation.norms
        best = math.inf
        since = 0
        while True:
            is_far = options.rescales and self.residual > _FAR * self.size
            if is_far and not goal.is_mass:
                self._balance()
                self.evaluate(goal)
                initial = equation.norms if best == math.inf else initial
            size = self.size
            max_mu2 = equation.max_mu2
            floor = _ROUNDINGS * float(np.finfo(float).eps) * (max_mu2 + size)
            wanted = max(slack * TOLERANCE * min(1, size), floor)
            error = max(self.residual, size * float(abs(self._mismatch(goal)).max()))
            if not (equation.norms > _VANISHED * initial).all():
                return "zero" if np.isfinite(equation.norms).all() else "stalled"
            if error <= wanted:
                return "found"
            if equation.kinetic.max() > _GRID_SCALE * max_mu2 / equation.grid.ndim and since > 3:
                return "grid"
            best, since = (error, 0) if error < best / 2 else (best, since + 1)
            is_pulled = best < _PULLED * size
            if is_pulled and since > _SLIDING and error < 10 * best:
                self.is_short = True
                return "found"
            if since > (4 * _SLIDING if is_pulled else options.patience) or not math.isfinite(
                error
            ):
                return "stalled"
            forcing = max(min(0.1, math.sqrt(error / size)), 0.3 * wanted / error)
            self._direction(
                goal, options.shift_factor * self.residual, forcing, is_far and options.descends
            )
            self._step(goal)

    def _step(self, goal: Goal) -> None:
        equation = self._equation
        combine(
            self._ones,
            equation.phi,
            min(1, _MAX_RELATIVE_STEP / (self._relative_step() or 1)) * self._ones,
            self._x,
        )
        if goal.is_mass and not goal.eps2:
            self.normalise(goal.values)
        self.evaluate(goal)
