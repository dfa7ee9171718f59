"""Quadratic integrals and spectra, by Parseval's identity."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..aliases import Array, ComplexArray, NormKind, RealArray
from ..compiled.simd import lane_count
from ..domain.grid import bases_of
from ..engine.layout import SUM_BLOCK, Block
from . import parseval
from .linear import LinearOperator
from .parseval import AxisFactors


@dataclass(frozen=True)
class Integrals:
    """Integrals of a field u and its rate v over all ranks. The first four are per component."""

    #: ∫|u|²
    squared_norm: RealArray
    #: ∫Σ dₖ|∂ₖu|², with the dispersion dₖ of each axis.
    kinetic: RealArray
    #: ∫|v|²
    squared_rate: RealArray
    #: ∫Im(ūv)
    cross_term: RealArray
    #: For each axis, the part of the whole ∫|u|² in each of its modes.
    spectra: list[RealArray]
    #: The whole ∫|∇u|², without the dispersion.
    squared_gradient: float

    def mass(self, eps2: float) -> RealArray:
        """Return ∫|ψ|² − 2ε² Im(ψ̄ψ_t)."""
        return self.squared_norm - 2 * eps2 * self.cross_term

    def mass_scale(self, eps2: float) -> float:
        """Return the sum of the sizes of the mass's terms, which does not vanish if they cancel."""
        return float((self.squared_norm + 2 * eps2 * abs(self.cross_term)).sum())

    @property
    def mean_mu2(self) -> float:
        """The mean of |μ|² with the weight |û|²."""
        return float(self.kinetic.sum() / (self.squared_norm.sum() or 1))

    def tails(self, min_squared_norm: float = 0.0) -> list[float]:
        """Return the fraction of u, in amplitude, in the top eighth of each axis's modes.

        ∫|u|² counts as at least `min_squared_norm`. An axis of up to three modes has no tail.
        """
        tails = []
        for power in self.spectra:
            top = power[-max(2, len(power) // 8) :].sum() if len(power) > 3 else 0.0
            total = max(power.sum(), min_squared_norm)
            tails.append(float(np.sqrt(top / (total or 1))))
        return tails

    def norm(self, kind: NormKind) -> float:
        """Return ‖u‖ for "l2", and ‖u‖ + ‖∇u‖ for "h1"."""
        l2 = float(np.sqrt(self.squared_norm.sum()))
        return l2 + self.squared_gradient**0.5 if kind == "h1" else l2


def integrate(
    linear: LinearOperator, modes: Callable[[Block], Iterable[ComplexArray]]
) -> Integrals:
    """Return the integrals for `modes(block)`, the coefficients of u and v as [component, mode]."""
    space = linear.space
    shape = space.grid.shape
    lanes = lane_count(float)
    column_size = space.depth * space.width
    padding = -column_size % lanes  # Only the single line of a 1D grid needs any.
    row_width = max(space.width, lanes)

    def padded(array: Array) -> Array:
        if not padding:
            return array
        return np.concatenate([array, np.zeros((*array.shape[:-1], padding))], axis=-1)

    row_mu2 = padded(np.repeat(linear.along, space.width))
    row_norm = padded(np.repeat(space.row_norms, space.width))

    def per_column(values: RealArray) -> RealArray:
        return np.repeat(values, row_width // space.width)

    def block_sums(block: Block) -> RealArray:
        """Return the block's four integrals for each component, and then each axis's spectrum."""
        u, v = (np.ascontiguousarray(padded(array), complex) for array in modes(block))
        along = AxisFactors(row_mu2, row_norm, power=np.zeros(len(row_mu2)))
        column_mu2 = per_column(linear.across[block.columns])
        column_norm = per_column(space.column_norms[block.columns])
        across = AxisFactors(column_mu2, column_norm, power=np.zeros(len(column_mu2)))
        sums = np.zeros((len(u), 4, lanes))
        for c in range(len(u)):
            parseval.add_sums(u[c], v[c], along, across, sums[c], row_width // lanes)
        spectra = [along.power[:column_size].reshape(space.depth, -1).sum(axis=1)]
        for index, size in zip(space.indices, shape[1:], strict=True):
            spectra.append(np.bincount(index[block.columns].ravel(), across.power, size))
        return np.concatenate([sums.sum(axis=2).T.ravel(), *spectra])

    total = space.ranks.sum(sum(space.map(block_sums, SUM_BLOCK)))
    end = len(total) - sum(shape)
    sums = total[:end].reshape(4, -1)
    spectra = []
    squared_gradient = 0.0
    for basis in bases_of(space.grid):
        power = total[end : end + basis.size]
        end += basis.size
        spectra.append(power)
        with np.errstate(invalid="ignore"):  # The caller judges a solution that is not finite.
            squared_gradient += float((power * basis.mu**2).sum())
    return Integrals(
        squared_norm=sums[parseval.SQUARED_NORM],
        kinetic=sums[parseval.KINETIC],
        squared_rate=sums[parseval.SQUARED_RATE],
        cross_term=sums[parseval.CROSS_TERM],
        spectra=spectra,
        squared_gradient=squared_gradient,
    )


def integrate_rows(linear: LinearOperator, rows: Callable[[Block], ComplexArray]) -> Integrals:
    """Return the integrals for each row of `rows(block)`, which is [..., mode] and has no rate."""

    def modes(block: Block) -> tuple[ComplexArray, ComplexArray]:
        array = rows(block)
        array = array.reshape(-1, array.shape[-1])
        return array, array

    return integrate(linear, modes)


def l2_norms(
    linear: LinearOperator, fields: Callable[[Block], Sequence[ComplexArray]], count: int
) -> list[float]:
    """Return the L² norm of each of this many fields, whose modes have one shape, [..., mode]."""
    squares = integrate_rows(linear, lambda block: np.array(fields(block))).squared_norm
    norms: list[float] = np.sqrt(squares.reshape(count, -1).sum(axis=1)).tolist()
    return norms
