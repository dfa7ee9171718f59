"""The nonlinearity, which adds f(ρ)ψ to F and −G(ρ) to the energy density, where G′ = f."""

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import ComplexArray, RealArray
from ..domain.grid import Grid
from ..engine.space import Space
from ..model import antiderivative
from ..model.fields import Varying
from ..model.nonlinearity import Evaluator
from ..model.problem import Problem, frame_of
from .coefficients import Coefficients, FixedDensities
from .points import PointBlock
from .term import Linearisation, Term


def _values(function: Evaluator, inputs: RealArray) -> RealArray:
    """Return f(ρ), and 0 where ρ = 0, since f may be singular there, as log ρ is."""
    values = function(inputs.reshape(len(inputs), -1)).reshape(-1, *inputs.shape[1:])
    values[inputs[: len(values)] <= 0] = 0
    return values


def _slopes(
    function: Evaluator, inputs: RealArray, values: RealArray, increment: float
) -> RealArray:
    """Return ρⱼ·∂fₖ/∂ρⱼ as [k, j, ...]. The difference goes downward, to stay in f's domain."""
    slopes = np.empty((len(values), *values.shape))
    for j in range(len(values)):
        lower = inputs.copy()
        lower[j] *= 1 - increment
        slopes[:, j] = (values - _values(function, lower)) / increment
    return slopes


class NonlinearTerm(Term):
    """f(ρ)ψ.

    Attributes:
        real: Re f in the run's precision, as the steps call it.
        imaginary: Im f likewise, or None if f is real.
        coefficients: The values of those that f has, if it depends on x or t.
    """

    argument = "nonlinearity"
    is_multiplier = True

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        precision = np.finfo(space.dtype).dtype
        with space.ranks.together():
            f = problem.nonlinearity.as_it_is_now()
            self.real = f.evaluator(precision)
            self.imaginary = f.imaginary.evaluator(precision) if f.imaginary else None
            # Measurements have evaluators of their own, so that their failures are not the run's.
            self._measured_real = f.evaluator(np.float64)
            self._measured_imaginary = f.imaginary.evaluator(np.float64) if f.imaginary else None
        self.real.factor = frame_of(problem).factor
        self._measured_real.factor = frame_of(problem).factor
        self.coefficients = Coefficients(problem, space, f.coefficients) if f.coefficients else None

    @classmethod
    def memory(cls, problem: Problem, grid: Grid, dtype: DTypeLike) -> int:
        coefficients = problem.nonlinearity.as_it_is_now().coefficients
        fields = sum(not each.is_uniform for each in coefficients)
        return fields * grid.size * np.finfo(dtype).dtype.itemsize

    @property
    def conserves_mass(self) -> bool:
        return not self.is_dissipative

    @property
    def is_dissipative(self) -> bool:
        return self.imaginary is not None

    @property
    def is_cubic(self) -> bool:
        return self.real.degree in (0, 1)

    @property
    def is_time_dependent(self) -> bool:
        return self.coefficients is not None and self.coefficients.is_time_dependent

    def sample_at(self, t: float) -> None:
        if self.coefficients:
            self.coefficients.sample_at(t)

    def varying(self, peak_density: float) -> list[Varying]:
        if not self.coefficients or not self.is_time_dependent:
            return []
        parts = [self._measured_real, *filter(None, [self._measured_imaginary])]
        return [FixedDensities(self.coefficients, parts, peak_density)]

    def raise_pending(self) -> None:
        self.real.check()
        if self.imaginary:
            self.imaginary.check()

    def _inputs(self, block: PointBlock) -> RealArray:
        """Return the densities, and then any coefficients."""
        if not self.coefficients:
            return block.rho
        return np.concatenate([block.rho, *self.coefficients.values(block.planes)])

    def force(self, block: PointBlock) -> ComplexArray:
        inputs = self._inputs(block)
        force = _values(self._measured_real, inputs) * block.psi
        if self._measured_imaginary:
            force += 1j * _values(self._measured_imaginary, inputs) * block.psi
        return force

    def expectation(self, block: PointBlock) -> float:
        inputs = self._inputs(block)
        return float((block.rho * _values(self._measured_real, inputs)).sum())

    def energy(self, block: PointBlock) -> float:
        inputs = self._inputs(block)
        return -antiderivative.total(self._measured_real, inputs.reshape(len(inputs), -1))

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        inputs = self._inputs(block)
        f = _values(self._measured_real, inputs)
        slopes = _slopes(self._measured_real, inputs, f, increment)
        if not self._measured_imaginary:
            return Linearisation(f=f, slopes=slopes)
        decay = _values(self._measured_imaginary, inputs)
        decay_slopes = _slopes(self._measured_imaginary, inputs, decay, increment)
        decay_bound = 2 * abs(decay_slopes).sum(axis=1)
        return Linearisation(f=f, slopes=slopes, decay=decay, decay_bound=decay_bound)
