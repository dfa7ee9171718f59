"""The equation of a standing wave, R = (D + λ)φ − F(φ) = 0, and its derivative.

λ = ω − ε²ω² has one value per component. The operator and the terms are those of the `Equation`
that the integrators step. Fields are [component, point], in the grid's C order.

If D is negative, R and λ are taken with the opposite `sign`. The least D then counts as a constant
potential, so that what is left of it is never negative.
"""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import Array, ComplexArray, RealArray
from ..engine.layout import BLOCK
from ..engine.settings import choose
from ..engine.space import Result, Space
from ..engine.whole import WholeTransform
from ..equation.equation import Equation
from ..equation.tail import tail_length
from ..model.problem import Problem, dispersion_of, samplers_of, term_arguments
from ..support.memory import require
from ..terms.points import PointBlock, density
from . import algebra
from .orientation import orientation

#: ∂f/∂ρ is a difference over this fraction of ρ.
_INCREMENT = 2.0**-24
#: Densities count as at least this, so that ρ·∂f/∂ρ can be divided by them.
_MIN_DENSITY = 1e-200
#: The bytes per point and component of the iteration, besides those of ∂f/∂ρ.
_BYTES = 96


class Stationary:
    """A problem's operator, linearised at `phi` once `evaluate` has been called.

    Attributes:
        phi: The present wave, at first the problem's initial data.
        norms: ∫|φ|² and, in `kinetic`, ∫|∇φ|² over that, per component.
        lambdas: The λ at which the residual was taken.
        diagonal: W = V − f + λ at each point.
        evaluations: How often the operator or its derivative has been applied to the whole grid.
        box_factors: The dₖ of a Σ dₖkₖ² that is like D among the longest waves.
        is_tied: Whether the components exchange mass. They then share one λ, and each has their
            mean as its `norms` and its `kinetic`.
        is_nodeless: Whether |φ| never has more energy than φ.
    """

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self.problem = problem
        self.grid = problem.grid
        count = problem.components
        size = self.grid.size * count * (_BYTES + 8 * count)
        require(size, f"a standing wave of shape {problem.shape}")
        settings = choose([self.grid], threads=threads)
        dispersion = dispersion_of(problem)
        # φ may then stay real. Hartley's modes suit only a D that is even along each axis.
        has_real_bases = dispersion.factors is not None and "long_range" not in term_arguments(
            problem
        )
        self.space = Space(self.grid, self.grid, settings, has_real_bases)
        self._equation = Equation(problem, self.space)
        if self._equation.has_losses or self._equation.is_time_dependent:
            raise ValueError(
                "a standing wave needs a real nonlinearity, and a real, steady potential. No term "
                "may depend on t"
            )
        self.sign, self._bottom = orientation(self._equation.linear, problem.eps)
        self.max_mu2 = self._equation.linear.max_eigenvalue + abs(self._bottom)
        self.box_factors = dispersion.box_factors(self.grid)
        #: The |μ|² of half a wave along the longest axis.
        self.min_mu2 = float(
            (self.box_factors * (np.pi / np.ptp(self.grid.bounds, axis=1)) ** 2).min()
        )
        self.further_terms = self._equation.further_terms
        self.is_tied = self._equation.exchanges_mass
        self.is_nodeless = dispersion.factors is not None and not self._equation.remainder_terms
        self.cell = math.prod(self.grid.spacing)
        self._forward = WholeTransform(self.space, forward=True)
        self._backward = WholeTransform(self.space, forward=False)
        self.phi = np.empty((count, self.grid.size), complex)
        self.start_again()
        self.diagonal = np.empty(self.phi.shape)
        #: ∂fₖ/∂ρⱼ as [k, j, point].
        self._slopes = np.empty((count, *self.phi.shape))
        zeros: RealArray = np.zeros(count)
        self.norms = self.kinetic = self.lambdas = zeros
        self.evaluations = 0
        self._ones = np.ones(count)

    def shared(self, values: RealArray) -> RealArray:
        """Return a value per component as it is, or their mean for each if they are tied."""
        return np.full(len(values), values.mean()) if self.is_tied else values

    def dots(self, u: ComplexArray, v: ComplexArray) -> RealArray:
        """Return Re Σ ūv for each component, `shared`."""
        return self.shared(algebra.dots(u, v))

    def _show_whole(self, scale: float = 1.0) -> None:
        """Let the nonlocal terms see scale·φ."""
        for term in self._equation.nonlocal_terms:
            term.see(self._planes(self.phi if scale == 1 else scale * self.phi, slice(None)))

    def _planes(self, field: Array, planes: slice) -> Array:
        """Return a view of [..., point] on some planes, as [..., plane, ...]."""
        lead = (slice(None),) * (field.ndim - 1)
        return field.reshape(*field.shape[:-1], *self.grid.shape)[*lead, planes]

    def _map_points(
        self, function: Callable[[PointBlock], Result], scale: float = 1.0
    ) -> list[Result]:
        """Apply a function to each block of scale·φ."""

        def apply(planes: slice) -> Result:
            phi = self._planes(self.phi, planes)
            block = PointBlock.of(planes, phi if scale == 1 else scale * phi)
            np.maximum(block.rho, _MIN_DENSITY, out=block.rho)
            return function(block)

        # Python's threads would compete with those of the transforms, which spin between calls.
        with np.errstate(all="ignore"):
            return [apply(planes) for _, planes in self.space.slab_blocks(BLOCK)]

    def read_guess(self, out: ComplexArray) -> None:
        """Fill a field with the guess."""
        read = samplers_of(self.problem).psi0.reader(self.grid, self.space.planes, self.problem.t0)
        self.space.map_slabs(lambda _, planes: np.copyto(self._planes(out, planes), read(planes)))

    def start_again(self) -> None:
        """Go back to the guess."""
        self.read_guess(self.phi)

    def _filter(
        self, u: ComplexArray, out: ComplexArray, c: int, shift: float, invert: bool
    ) -> None:
        """Set component c of `out` to (shift + D)u or to its inverse, or to NaN if u has any."""
        if self._forward(u, out):
            self._equation.linear.scale_modes(out, c, self.sign * (shift - self._bottom), invert)
            if self.sign < 0:
                np.negative(out, out=out)
            self._backward(out, out)
        else:
            out[...] = np.nan

    def mean_f(self) -> float:
        """Return the mean of f with the weight |φ|², over all components."""
        self.evaluations += 1
        total = sum(self._map_points(self._equation.nonlinearity.expectation))
        return float(self.sign * self.cell * total / self.norms.sum())

    def force_expectation(self, scale: float) -> float:
        """Return Σ Re∫φ̄·F(aφ)/a for the factor a."""
        self.evaluations += 1

        def block_sum(block: PointBlock) -> float:
            return sum(term.expectation(block) for term in self._equation.terms)

        self._show_whole(scale)
        of_terms = self.sign * self.cell * sum(self._map_points(block_sum, scale)) / scale**2
        return float(of_terms - self._bottom * self.norms.sum())

    def evaluate(self, lambdas: RealArray | None, residual: ComplexArray) -> float:
        """Put R in `residual`, and return the greatest ‖R‖/‖φ‖. By default λ makes that least."""
        self.evaluations += 1
        phi = self.phi
        squares = self.dots(phi, phi)
        for c in range(len(phi)):
            self._filter(phi[c], residual[c], c, 0.0, invert=False)
        self._show_whole()

        def add_terms(block: PointBlock) -> None:
            planes = block.planes
            local = self._equation.linearise(block, _INCREMENT)
            diagonal = np.subtract(
                local.potential, local.f, out=self._planes(self.diagonal, planes)
            )
            slopes = np.divide(local.slopes, block.rho, out=self._planes(self._slopes, planes))
            if self.sign < 0:
                diagonal *= -1
                slopes *= -1
            if self._bottom:
                diagonal += self._bottom
            result = self._planes(residual, planes)
            result += diagonal * block.psi
            for term in self._equation.remainder_terms:
                result -= self.sign * term.force(block)

        with np.errstate(all="ignore"):
            self.norms = self.cell * squares
            self.kinetic = self.dots(phi, residual) / squares
            self._map_points(add_terms)
            self.lambdas = -self.dots(phi, residual) / squares if lambdas is None else lambdas
            algebra.combine(self._ones, residual, self.lambdas, phi)
            self.diagonal += self.lambdas[:, None]
            return float(np.sqrt(self.dots(residual, residual) / squares).max())

    def energy(self) -> float:
        """Return ∫|∇φ|² and the terms' energies, once φ is evaluated. It is NaN if f has none."""

        def block_sum(block: PointBlock) -> float:
            return sum(term.energy(block) for term in self._equation.terms)

        if not all(term.has_energy for term in self._equation.terms):
            return math.nan
        self._show_whole()
        of_terms = self.sign * self.cell * sum(self._map_points(block_sum))
        return float(self.norms @ (self.kinetic + self._bottom) + of_terms)

    def mean_remainder(self) -> float:
        """Return the mean with the weight |φ|² of what the terms that W leaves out add to it."""
        terms = self._equation.remainder_terms
        if not terms:
            return 0.0
        self._show_whole()
        total = sum(self._map_points(lambda block: sum(term.expectation(block) for term in terms)))
        return float(-self.sign * self.cell * total / self.norms.sum())

    def potential(self) -> RealArray:
        """Return V as [component, ...]. It has a single row if the components share it."""
        term = self._equation.potential
        if not term.is_present:
            return np.broadcast_to(0.0, (1, *self.grid.shape))
        return np.concatenate(self.space.map_slabs(lambda _, planes: term.values(planes)), axis=1)

    def focuses(self) -> bool:
        """Say whether some ∂fₖ/∂ρⱼ is positive at some point of φ, once that is evaluated.

        A long-range term is taken to attract.
        """
        return bool(self._slopes.max() > 0) or "long_range" in term_arguments(self.problem)

    def is_convex(self) -> bool:
        """Say whether the energy is convex in the densities, about those of φ.

        That holds if ∂f/∂ρ has no positive eigenvalue. For several components it is known only
        where f is affine, so that one point stands for all.
        """
        if self.further_terms or not self.is_nodeless:
            return False
        if len(self.phi) == 1:
            return not self.focuses()
        if not self._equation.nonlinearity.is_cubic:
            return False
        point = density(self.phi).min(axis=0).argmax()
        return bool(np.linalg.eigvalsh(self._slopes[..., point]).max() <= 0)

    def normalise(self, norms: RealArray) -> None:
        """Scale each component of φ to this ∫|φ|²."""
        self.phi *= np.sqrt(norms / (self.cell * self.dots(self.phi, self.phi)))[:, None]

    def means(self) -> tuple[RealArray, RealArray]:
        """Return the means with the weight |φₖ|² of Wₖ, and of ρⱼ·∂fₖ/∂ρⱼ as [k, j]."""
        count = len(self.phi)

        def block_sums(block: PointBlock) -> tuple[RealArray, RealArray]:
            rho = block.rho.reshape(count, -1)
            diagonal = self._planes(self.diagonal, block.planes).reshape(count, -1)
            slopes = self._planes(self._slopes, block.planes).reshape(count, count, -1)
            diagonal_sums = np.einsum("kn,kn->k", rho, diagonal)
            return diagonal_sums, np.einsum("kn,jn,kjn->kj", rho, rho, slopes)

        diagonals, slopes = zip(*self._map_points(block_sums), strict=True)
        weights = self.cell / self.norms
        return np.sum(diagonals, axis=0) * weights, np.sum(slopes, axis=0) * weights[:, None]

    def derivative(self, u: ComplexArray, out: ComplexArray, shift: float = 0.0) -> None:
        """Set `out` to (H + shift)u, where Hu is the change of R along u."""
        self.evaluations += 1
        for c in range(len(u)):
            self._filter(u[c], out[c], c, shift, invert=False)
        algebra.add_local_terms(self.phi, self.diagonal, self._slopes, u, out)
        nonlocal_terms = self._equation.nonlocal_terms
        local_terms = [
            term for term in self._equation.remainder_terms if term not in nonlocal_terms
        ]

        def subtract_remainder(block: PointBlock) -> None:
            result = self._planes(out, block.planes)
            for term in local_terms:
                result -= self.sign * term.derivative(block, self._planes(u, block.planes))

        if local_terms:
            self._map_points(subtract_remainder)
        for term in nonlocal_terms:
            fields = self.phi, u if self.sign > 0 else -u, out
            term.subtract_derivative(*(self._planes(each, slice(None)) for each in fields))

    def precondition(self, u: ComplexArray, out: ComplexArray, floors: RealArray) -> None:
        """Set `out` to roughly the inverse of that, applied to u. Waves below `floors` count alike.

        It is (floor − Δ)⁻¹ between two roots of the same for the local terms, as in X. Antoine,
        A. Levitt and Q. Tang, arXiv:1611.02045.
        """
        for c, floor in enumerate(floors.tolist()):
            stiffness = self.diagonal[c], self._slopes[c, c], self.phi[c].view(float)
            algebra.weigh_points(u[c], out[c], stiffness, floor)
            self._filter(out[c], out[c], c, floor, invert=True)
            algebra.weigh_points(out[c], out[c], stiffness, floor)

    def tail(self, scratch: ComplexArray) -> float:
        """Return the greatest fraction of φ, in amplitude, in the top eighth of an axis's modes."""
        fractions = [0.0]
        own_squares = algebra.dots(self.phi, self.phi)
        squares = self.shared(own_squares)
        for c, (u, modes) in enumerate(zip(self.phi, scratch, strict=True)):
            self._forward(u, modes)
            power = density(modes).reshape(self.grid.shape)
            total = squares[c] / own_squares[c] * power.sum() if own_squares[c] else math.inf
            for axis, size in enumerate(self.grid.shape):
                top = np.moveaxis(power, axis, 0)[size - tail_length(size) :]
                fractions.append(math.sqrt(top.sum() / total))
        return max(fractions)
