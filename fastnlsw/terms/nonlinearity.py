"""The nonlinearity, which adds f(ρ)ψ to F and −G(ρ) to the energy density, where G′ = f."""

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..engine.space import Space
from ..model import antiderivative
from ..model.nonlinearity import Evaluator
from ..model.problem import Problem, frame_of
from .points import PointBlock
from .term import Linearisation, Term


def _values(function: Evaluator, rho: RealArray) -> RealArray:
    """Return f(ρ), and 0 where ρ = 0, since f may be singular there, as log ρ is."""
    values = function(rho.reshape(len(rho), -1)).reshape(rho.shape)
    values[rho <= 0] = 0
    return values


def _slopes(function: Evaluator, rho: RealArray, values: RealArray, increment: float) -> RealArray:
    """Return ρⱼ·∂fₖ/∂ρⱼ as [k, j, ...]. The difference goes downward, to stay in f's domain."""
    slopes = np.empty((len(rho), *rho.shape))
    for j in range(len(rho)):
        lower = rho.copy()
        lower[j] *= 1 - increment
        slopes[:, j] = (values - _values(function, lower)) / increment
    return slopes


class NonlinearTerm(Term):
    """f(ρ)ψ.

    Attributes:
        real: Re f in the run's precision, as the steps call it.
        imaginary: Im f likewise, or None if f is real.
    """

    argument = "nonlinearity"
    is_multiplier = True

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        f = problem.nonlinearity
        precision = np.finfo(space.dtype).dtype
        with space.ranks.together():
            self.real = f.evaluator(precision)
            self.imaginary = f.imaginary.evaluator(precision) if f.imaginary else None
            # Measurements have evaluators of their own, so that their failures are not the run's.
            self._measured_real = f.evaluator(np.float64)
            self._measured_imaginary = f.imaginary.evaluator(np.float64) if f.imaginary else None
        self.real.factor = frame_of(problem).factor
        self._measured_real.factor = frame_of(problem).factor

    @property
    def conserves_mass(self) -> bool:
        return not self.is_dissipative

    @property
    def is_dissipative(self) -> bool:
        return self.imaginary is not None

    @property
    def is_cubic(self) -> bool:
        return self.real.degree in (0, 1)

    def raise_pending(self) -> None:
        """Raise what f has raised within a compiled pass."""
        self.real.check()
        if self.imaginary:
            self.imaginary.check()

    def force(self, block: PointBlock) -> ComplexArray:
        force = _values(self._measured_real, block.rho) * block.psi
        if self._measured_imaginary:
            force += 1j * _values(self._measured_imaginary, block.rho) * block.psi
        return force

    def expectation(self, block: PointBlock) -> float:
        return float((block.rho * _values(self._measured_real, block.rho)).sum())

    def energy(self, block: PointBlock) -> float:
        return -antiderivative.total(self._measured_real, block.rho.reshape(len(block.rho), -1))

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        f = _values(self._measured_real, block.rho)
        slopes = _slopes(self._measured_real, block.rho, f, increment)
        if not self._measured_imaginary:
            return Linearisation(f=f, slopes=slopes)
        decay = _values(self._measured_imaginary, block.rho)
        decay_slopes = _slopes(self._measured_imaginary, block.rho, decay, increment)
        decay_bound = 2 * abs(decay_slopes).sum(axis=1)
        return Linearisation(f=f, slopes=slopes, decay=decay, decay_bound=decay_bound)
