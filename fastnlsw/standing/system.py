"""The linear system of a Newton step, (H + σ)δ = −R, under the constraint of a goal.

The shift σ spares φ's own direction, where the goal decides what happens. A fixed λ leaves it
free. A fixed mass ties it to λ by φᵀδ = c·δλ, with c = 0 at ε = 0, and so adds φφᵀ/c to H. The
unknown is scaled along φ so that this stays finite. That is the projection across φ if c = 0.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray
from .algebra import combine
from .stationary import Stationary


class Goal(NamedTuple):
    """For each component: its λ, or else its mass, which is (1 − 4ε²λ)^½·∫|φ|²."""

    values: RealArray
    is_mass: bool
    eps2: float


class System:
    """The system at an equation's present wave. It is symmetric in the product `inner`.

    Attributes:
        floors: For the preconditioner: the level of H below which waves count alike.
        negative_directions: How many of the components' own directions have a negative H.
    """

    def __init__(self, equation: Stationary, goal: Goal, shift: float) -> None:
        self._equation = equation
        self._shift = shift
        self._is_tied = goal.is_mass
        self._ones = np.ones(len(equation.phi))
        self._squares = equation.norms / equation.cell
        own, slopes = equation.means()
        # Where W and |μ|² are both large, the preconditioner is too small by the lesser over it.
        both = np.clip(equation.diagonal.max(axis=1), 0, equation.max_mu2)
        level = equation.kinetic + 2 * abs(slopes.diagonal()) + 1e-3 * abs(equation.lambdas)
        self.floors = shift + np.maximum(level, np.sqrt(abs(equation.kinetic) * both))
        self.floors[self.floors <= 0] = equation.min_mu2  # Then φ is uniform, and f is constant.
        self.floors = equation.shared(self.floors)
        negative = equation.kinetic + own < 2 * slopes.diagonal()
        self.negative_directions = 0 if goal.is_mass else int(negative.sum())
        if goal.is_mass:
            give = goal.eps2 * self.floors * (equation.norms / goal.values) ** 2
            self._keep = np.sqrt(give / (1 + give))
            self._stiffness = self.floors / (1 + give)
        if equation.is_tied:
            self.negative_directions = min(self.negative_directions, 1)
        there = (slopes * equation.norms[:, None])[0]
        back = slopes[:, 0] * equation.norms
        self._weights = np.divide(there, back, out=self._ones.copy(), where=there * back > 0)
        if equation.further_terms:  # They are symmetric in the plain product.
            self._weights = self._ones

    def inner(self, u: ComplexArray, v: ComplexArray) -> float:
        """Return Re Σ ūv, weighted so that each coupling with the first component is symmetric."""
        return float(self._weights @ self._equation.dots(u, v))

    def relative_length(self, u: ComplexArray) -> float:
        """Return the greatest fraction by which a step u changes a component of φ."""
        return float(np.sqrt(self._equation.dots(u, u) / self._squares).max())

    def precondition(self, u: ComplexArray, out: ComplexArray) -> None:
        """Set `out` to roughly the inverse of the matrix times u."""
        self._equation.precondition(u, out, self.floors)

    def _own(self, u: ComplexArray) -> RealArray:
        return self._equation.dots(self._equation.phi, u) / self._squares

    def _add_own(self, u: ComplexArray, amounts: RealArray) -> None:
        combine(self._ones, u, amounts, self._equation.phi)

    def scale(self, u: ComplexArray) -> None:
        """Take the unknown to δ, or a residual to the system's own."""
        if self._is_tied:
            self._add_own(u, (self._keep - 1) * self._own(u))

    def apply(self, u: ComplexArray, out: ComplexArray) -> None:
        """Set `out` to the matrix times u."""
        own = self._own(u)
        if not self._is_tied:
            self._equation.derivative(u, out, self._shift)
            return self._add_own(out, -self._shift * own)
        self._add_own(u, (self._keep - 1) * own)
        self._equation.derivative(u, out, self._shift)
        self._add_own(u, (1 - self._keep) * own)
        tie = (self._stiffness - self._shift * self._keep**2) * own
        return self._add_own(out, (self._keep - 1) * self._own(out) + tie)
