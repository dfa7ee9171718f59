"""The equation of a standing wave, R = (−Δ + W)φ = 0 with W = V − f(|φ|²) + λ, and its derivative.

λ = ω − ε²ω² has one value per component. Fields are [component, point], in the grid's C order.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..engine.layout import BLOCK
from ..engine.settings import choose
from ..engine.space import Space
from ..engine.whole import WholeTransform
from ..model.fields import Sampler
from ..model.problem import Problem, frame_of, samplers_of
from ..support.memory import require
from ..terms.equation import density
from . import algebra
from .algebra import dots

#: ∂f/∂ρ is a difference over this share of ρ, downward so as to stay within f's domain.
_NUDGE = 2.0**-24
#: Densities count as at least this, where f may be singular at 0.
_THINNEST = 1e-200
#: The bytes per point and component of the iteration, besides those of ∂f/∂ρ.
_BYTES = 96


class Stationary:
    """A problem's operator, linearised at `phi` once `evaluate` has been called.

    Attributes:
        phi: The present wave, at first the problem's initial data.
        norms: ∫|φ|² and, in `kinetic`, ∫|∇φ|² over that, per component.
        lambdas: The λ at which the residual was taken.
        evaluations: How often the operator or its derivative has been applied to the whole grid.
    """

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self.problem, self.grid, count = problem, problem.grid, problem.components
        require(
            self.grid.size * count * (_BYTES + 8 * count),
            f"a standing wave of shape {problem.shape}",
        )
        self.space = Space(
            self.grid, self.grid, choose([self.grid], threads=threads), problem.dispersion
        )
        self._forward, self._backward = (WholeTransform(self.space, way) for way in (True, False))
        self._levels = (np.zeros(1),) * (3 - self.grid.ndim) + tuple(self.space.levels)
        self._f, factor = problem.nonlinearity.evaluator(np.float64), frame_of(problem).factor
        self._f.factor, self.cell, given = (
            factor,
            math.prod(self.grid.spacing),
            samplers_of(problem),
        )
        self._guess = given.psi0
        self.phi = self._sampled(given.psi0, np.empty((count, self.grid.size), complex))
        self._potential: RealArray = np.zeros((1, 1))
        if given.potential:
            room = np.empty((given.potential.components or 1, self.grid.size))
            self._potential = self._sampled(given.potential, room)
            self._potential *= factor
        self._potential = np.broadcast_to(self._potential, self.phi.shape)
        self.diagonal = np.empty(self.phi.shape)
        self._slopes = np.empty((count, *self.phi.shape))
        zeros: RealArray = np.zeros(count)
        self.norms = self.kinetic = self.lambdas = zeros
        self.evaluations, self._ones = 0, np.ones(count)

    def _sampled(self, sampler: Sampler, out: RealArray) -> RealArray:
        read = sampler.reader(self.grid, self.space.planes, self.problem.t0)
        planes = out.reshape(len(out), *self.grid.shape)

        def fill(_: slice, run: slice) -> None:
            values = read(run)
            planes[:, run] = values if out.dtype.kind == "c" else values.real

        self.space.map_slabs(fill)
        return out

    def start_again(self) -> None:
        """Go back to the guess."""
        self._sampled(self._guess, self.phi)

    def _blocks(self) -> Iterator[slice]:
        return (slice(first, first + BLOCK) for first in range(0, self.grid.size, BLOCK))

    def _filter(self, u: ComplexArray, out: ComplexArray, shift: float, invert: bool) -> None:
        """Set one component of `out` to (shift − Δ)u or to its inverse, or to NaN if u has any."""
        if self._forward(u, out):
            algebra.weigh_modes(out, self._levels, shift, invert)
            self._backward(out, out)
        else:
            out[...] = np.nan

    def mean_f(self, scale: float) -> float:
        """Return Σ ∫ f(|aφ|²)|φ|² for the factor a."""
        self.evaluations += 1
        densities = (density(self.phi[:, block]) for block in self._blocks())
        with np.errstate(all="ignore"):
            return self.cell * sum(
                float((rho * self._f(np.maximum(scale**2 * rho, _THINNEST))).sum())
                for rho in densities
            )

    def evaluate(self, lambdas: RealArray | None, residual: ComplexArray) -> float:
        """Put R in `residual`, and return the greatest ‖R‖/‖φ‖. By default λ makes that least."""
        self.evaluations += 1
        phi, squares = self.phi, dots(self.phi, self.phi)
        for u, out in zip(phi, residual, strict=True):
            self._filter(u, out, 0.0, invert=False)
        with np.errstate(all="ignore"):
            self.norms, self.kinetic = self.cell * squares, dots(phi, residual) / squares
            for block in self._blocks():
                self._linearise(block)
                residual[:, block] += self.diagonal[:, block] * phi[:, block]
            self.lambdas = -dots(phi, residual) / squares if lambdas is None else lambdas
            algebra.combine(self._ones, residual, self.lambdas, phi)
            self.diagonal += self.lambdas[:, None]
            return float(np.sqrt(dots(residual, residual) / squares).max())

    def _linearise(self, block: slice) -> None:
        rho = np.maximum(density(self.phi[:, block]), _THINNEST)
        f = self._f(rho)
        self.diagonal[:, block] = self._potential[:, block] - f
        for j in range(len(rho)):
            lower = rho.copy()
            lower[j] *= 1 - _NUDGE
            self._slopes[:, j, block] = (f - self._f(lower)) / (_NUDGE * rho[j])

    def means(self) -> tuple[RealArray, RealArray]:
        """Return the means with the weight |φₖ|² of Wₖ, and of ρⱼ·∂fₖ/∂ρⱼ as [k, j]."""
        own, slopes = 0 * self._ones, np.zeros(self._slopes.shape[:2])
        for block in self._blocks():
            rho = density(self.phi[:, block])
            own += np.einsum("kn,kn->k", rho, self.diagonal[:, block])
            slopes += np.einsum("kn,jn,kjn->kj", rho, rho, self._slopes[..., block])
        return own * self.cell / self.norms, slopes * self.cell / self.norms[:, None]

    def derivative(self, u: ComplexArray, out: ComplexArray, shift: float = 0.0) -> None:
        """Set `out` to (H + shift)u, where Hu is the change of R along u."""
        self.evaluations += 1
        for given, result in zip(u, out, strict=True):
            self._filter(given, result, shift, invert=False)
        algebra.add_local_terms(self.phi, self.diagonal, self._slopes, u, out)

    def precondition(self, u: ComplexArray, out: ComplexArray, floors: RealArray) -> None:
        """Set `out` to roughly the inverse of that, applied to u. Waves below `floors` count alike.

        It is (floor − Δ)⁻¹ between two roots of the same for the local terms, as in X. Antoine,
        A. Levitt and Q. Tang, arXiv:1611.02045.
        """
        for c, floor in enumerate(floors.tolist()):
            stiffness = self.diagonal[c], self._slopes[c, c], self.phi[c].view(float)
            algebra.weigh_points(u[c], out[c], stiffness, floor)
            self._filter(out[c], out[c], floor, invert=True)
            algebra.weigh_points(out[c], out[c], stiffness, floor)

    def tail(self, scratch: ComplexArray) -> float:
        """Return the greatest share of φ, in amplitude, in the top eighth of an axis's modes."""
        shares = [0.0]
        for u, modes in zip(self.phi, scratch, strict=True):
            self._forward(u, modes)
            power = density(modes).reshape(self.grid.shape)
            for axis, size in enumerate(self.grid.shape):
                top = np.moveaxis(power, axis, 0)[-max(2, size // 8) :]
                shares.append(math.sqrt(top.sum() / power.sum()) if size > 3 else 0.0)
        return max(shares)
