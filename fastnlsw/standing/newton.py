"""Newton's method with a preconditioned Krylov solver, made safe by a shift.

A step solves (H + σ)δ = −R, where H is the derivative of R. With σ near ‖R‖/‖φ‖ that is an implicit
step of the gradient flow while the wave is far off, and Newton's step in the end. Conjugate
gradients serve although H has a negative direction at a soliton: see T. I. Lakoba, arXiv:0903.3266.
An excited state has more such directions, and takes MINRES without a shift.
"""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from ..aliases import RealArray
from .algebra import add_multiple, combine
from .krylov import Vectors, conjugate_gradients, minres
from .stationary import Stationary
from .system import Goal, System
from .topology import remove_nodes

#: The residual to reach: by itself, and over the size of the equation's terms.
TOLERANCE = 1e-10
#: The roundings of the greatest |μ|² below which the residual cannot fall.
_ROUNDINGS = 2
#: A line search halves a step at most this often.
_MAX_HALVINGS = 6
#: It takes the whole step if the error in the mass is above this fraction of the residual.
_MISMATCH = 0.1
#: A wave is far off while its residual is above this fraction of the equation's terms.
_FAR = 0.03
#: Heights are tried in powers of 2 that are this far apart.
_LOG_STEP = 0.25
#: The farthest of them is this power of 2 from the present height.
_MAX_LOG_FACTOR = 30
#: A step changes φ by at most this fraction.
MAX_RELATIVE_STEP = 0.5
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
Solver = Literal["descending cg", "cg", "minres"]


class NewtonOptions(NamedTuple):
    """How to iterate: the shift over the residual, and the steps in which that must halve.

    While the wave is far off, it `rescales` φ between the steps if so asked. With "descending cg",
    no step climbs then, and if it `is_nodeless` it takes any lobe of the other sign away.
    """

    shift_factor: float
    patience: int
    rescales: bool
    solver: Solver
    is_nodeless: bool = False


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
        self.vectors = Vectors.like(equation.phi)
        self._ones = np.ones(len(equation.phi))

    @property
    def size(self) -> float:
        """The size of the equation's terms, in the units of λ."""
        return float((self._equation.kinetic + abs(self._equation.lambdas)).max())

    @property
    def rounding(self) -> float:
        """The residual below which rounding allows no progress."""
        return _ROUNDINGS * float(np.finfo(float).eps) * (self._equation.max_mu2 + self.size)

    @property
    def is_at_grid_scale(self) -> bool:
        """Whether φ varies from one point to the next."""
        equation = self._equation
        return bool(equation.kinetic.max() > _GRID_SCALE * equation.max_mu2 / equation.grid.ndim)

    def evaluate(self, goal: Goal) -> None:
        """Find the residual."""
        lambdas = None if goal.is_mass else goal.values
        self.residual = self._equation.evaluate(lambdas, self.vectors.residual)

    def mismatch(self, goal: Goal) -> RealArray:
        """Return the relative change of φ that would meet a mass if λ stayed."""
        if not goal.is_mass:
            return 0 * self._ones
        ratio = self._equation.norms / goal.values
        return (1 - ratio**2 * (1 - 4 * goal.eps2 * self._equation.lambdas)) / 4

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

    def _find_step(self, system: System, goal: Goal, forcing: float, solver: Solver) -> None:
        """Find Newton's step, to this relative residual."""
        equation = self._equation
        vectors = self.vectors
        mismatch = np.clip(self.mismatch(goal), -MAX_RELATIVE_STEP, MAX_RELATIVE_STEP)
        if goal.is_mass and goal.eps2:
            np.multiply(mismatch[:, None], equation.phi, out=vectors.step)
            equation.derivative(vectors.step, vectors.scratch)
            add_multiple(vectors.residual, 1, vectors.scratch)
        if solver == "minres":
            minres(system, vectors, forcing)
        elif solver == "cg":
            conjugate_gradients(system, vectors, forcing)
        else:
            allowed = system.negative_directions
            ending = conjugate_gradients(system, vectors, forcing, MAX_RELATIVE_STEP, allowed)
            if ending == "negative" and not vectors.step.any():  # Then go down the gradient.
                curvature = system.inner(vectors.direction, vectors.scratch)
                slope = system.inner(vectors.direction, vectors.residual)
                add_multiple(vectors.step, slope / curvature, vectors.direction)
        system.scale(vectors.step)
        combine(self._ones, vectors.step, mismatch, equation.phi)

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
            wanted = max(slack * TOLERANCE * min(1, size), self.rounding)
            error = max(self.residual, size * float(abs(self.mismatch(goal)).max()))
            if not (equation.norms > _VANISHED * initial).all():
                return "zero" if np.isfinite(equation.norms).all() else "stalled"
            if error <= wanted:
                return "found"
            if self.is_at_grid_scale and since > 3:
                return "grid"
            best, since = (error, 0) if error < best / 2 else (best, since + 1)
            is_pulled = best < _PULLED * size
            if is_pulled and since > _SLIDING and error < 10 * best:
                self.is_short = True
                return "found"
            patience = 4 * _SLIDING if is_pulled else options.patience
            if since > patience or not math.isfinite(error):
                return "stalled"
            forcing = max(min(0.1, math.sqrt(error / size)), 0.3 * wanted / error)
            system = System(equation, goal, options.shift_factor * self.residual)
            solver = options.solver
            if solver == "descending cg" and not is_far:
                solver = "cg"
            before = self._preconditioned_residual(system) if solver == "minres" else math.inf
            self._find_step(system, goal, forcing, solver)
            fraction = min(1, MAX_RELATIVE_STEP / (system.relative_length(self.vectors.step) or 1))
            if solver == "minres":
                self._search_line(system, goal, fraction, before)
            else:
                self._take_step(goal, fraction, options.is_nodeless and is_far)

    def _preconditioned_residual(self, system: System) -> float:
        """Return the square of R in the norm that MINRES lessens."""
        system.precondition(self.vectors.residual, self.vectors.scratch)
        return system.inner(self.vectors.residual, self.vectors.scratch)

    def _take_step(self, goal: Goal, fraction: float, removes_nodes: bool = False) -> None:
        add_multiple(self._equation.phi, fraction, self.vectors.step)
        if removes_nodes:
            remove_nodes(self._equation.phi)
        if goal.is_mass and not goal.eps2:
            self._equation.normalise(goal.values)
        self.evaluate(goal)

    def _search_line(self, system: System, goal: Goal, fraction: float, before: float) -> None:
        """Halve the step until it lessens the residual, or only mends the mass."""
        start = self.vectors.direction
        start[...] = self._equation.phi
        mends_mass = self.size * float(abs(self.mismatch(goal)).max()) > _MISMATCH * self.residual
        for _ in range(_MAX_HALVINGS):
            self._take_step(goal, fraction)
            if mends_mass or self._preconditioned_residual(system) < before:
                return
            self._equation.phi[...] = start
            fraction /= 2
        self._take_step(goal, fraction)
