"""Quadratic integrals and spectra, by Parseval's identity."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..aliases import ComplexArray, NormKind, RealArray
from ..compiled.simd import lane_count
from ..domain.grid import Grid, bases_of
from ..engine.layout import BLOCK, Block
from ..engine.space import Space
from . import parseval
from .linear import LinearOperator
from .parseval import AxisFactors
from .tail import tail_length

#: Reading a block of a state takes many temporaries. Larger ones would need fresh pages each time.
_STATE_BLOCK = BLOCK // 2


@dataclass(frozen=True)
class Integrals:
    """Integrals of a field u and its rate v over all ranks. The first five are per component."""

    #: ∫|u|²
    squared_norm: RealArray
    #: ∫ūDu, which is ∫|∇u|² by default, and the same with |D| in place of D.
    kinetic: RealArray
    unsigned_kinetic: RealArray
    #: ∫|v|²
    squared_rate: RealArray
    #: ∫Im(ūv)
    cross_term: RealArray
    #: For each axis, the part of the whole ∫|u|² in each of its modes.
    spectra: list[RealArray]
    grid: Grid

    def mass(self, eps2: float) -> RealArray:
        """Return ∫|ψ|² − 2ε² Im(ψ̄ψ_t)."""
        return self.squared_norm - 2 * eps2 * self.cross_term

    def mass_scale(self, eps2: float) -> float:
        """Return the sum of the sizes of the mass's terms, which does not vanish if they cancel."""
        return float((self.squared_norm + 2 * eps2 * abs(self.cross_term)).sum())

    @functools.cached_property
    def l2_norm(self) -> float:
        """‖u‖, over all components."""
        return math.sqrt(self.squared_norm.sum())

    @functools.cached_property
    def rate_norm(self) -> float:
        """‖v‖, over all components."""
        return math.sqrt(self.squared_rate.sum())

    @functools.cached_property
    def mean_mu2(self) -> float:
        """The mean of |D| with the weight |û|²."""
        return float(self.unsigned_kinetic.sum() / (self.squared_norm.sum() or 1))

    @property
    def mean_symbol(self) -> float:
        """The same for D itself."""
        return float(self.kinetic.sum() / (self.squared_norm.sum() or 1))

    def tails(self) -> list[float]:
        """Return the fraction of u, in amplitude, in the tail of each axis's modes."""
        return [math.sqrt(power) / (self.l2_norm or 1) for power in self.tail_powers]

    @functools.cached_property
    def tail_powers(self) -> list[float]:
        """The part of ∫|u|² in the tail of each axis's modes."""
        return [
            float(power[len(power) - tail_length(len(power)) :].sum()) for power in self.spectra
        ]

    def norm(self, kind: NormKind) -> float:
        """Return ‖u‖ for "l2", and ‖u‖ + ‖∇u‖ for "h1"."""
        if kind != "h1":
            return self.l2_norm
        axes = zip(self.spectra, bases_of(self.grid), strict=True)
        with np.errstate(invalid="ignore"):  # The caller judges a solution that is not finite.
            squared_gradient = sum((power * basis.mu**2).sum() for power, basis in axes)
        return self.l2_norm + float(squared_gradient) ** 0.5


def integrate(
    linear: LinearOperator, modes: Callable[[Block], Iterable[ComplexArray]]
) -> Integrals:
    """Return the integrals for `modes(block)`, the coefficients of u and v as [component, mode]."""
    space = linear.space
    shape = space.grid.shape
    lanes = lane_count(float)
    column_size = space.depth * space.width
    rows, columns = linear.parseval_factors
    column_lanes = max(space.width, lanes)

    def padded_to_rows(array: ComplexArray) -> ComplexArray:
        if column_size == len(rows.mu2):
            return np.ascontiguousarray(array, np.complex128)
        padded = np.zeros((len(array), len(rows.mu2)), complex)  # Only a 1D grid needs this.
        padded[:, :column_size] = array
        return padded

    def block_sums(block: Block) -> RealArray:
        """Return the block's five integrals for each component, and then each axis's spectrum."""
        u, v = modes(block)
        part = slice(block.columns.start * column_lanes, block.columns.stop * column_lanes)
        along = AxisFactors(rows.mu2, rows.norm, power=np.zeros(len(rows.mu2)))
        across = AxisFactors(
            columns.mu2[part], columns.norm[part], np.zeros(part.stop - part.start)
        )
        sums = np.zeros((4, len(u), lanes))
        parseval.add_sums(
            padded_to_rows(u), padded_to_rows(v), along, across, sums, column_lanes // lanes
        )
        totals = sums.sum(axis=2)
        unsigned_kinetic = totals[parseval.KINETIC]
        if not linear.is_positive_sum:
            powers = (u.real**2 + u.imag**2).reshape(-1, linear.rows, block.size)
            products = powers * (space.mode_norms(block) * linear.symbol(block))
            totals[parseval.KINETIC] = products.sum(axis=2).ravel()
            unsigned_kinetic = abs(products).sum(axis=2).ravel()
        spectra = [along.power[:column_size].reshape(space.depth, -1).sum(axis=1)]
        for index, size in zip(space.indices, shape[1:], strict=True):
            spectra.append(np.bincount(index[block.columns].ravel(), across.power, size))
        return np.concatenate([totals.ravel(), unsigned_kinetic, *spectra])

    total = space.ranks.sum(sum(space.map(block_sums, _STATE_BLOCK)))
    end = len(total) - sum(shape)
    sums = total[:end].reshape(5, -1)
    spectra = []
    for size in shape:
        spectra.append(total[end : end + size])
        end += size
    return Integrals(
        squared_norm=sums[parseval.SQUARED_NORM],
        kinetic=sums[parseval.KINETIC],
        unsigned_kinetic=sums[-1],
        squared_rate=sums[parseval.SQUARED_RATE],
        cross_term=sums[parseval.CROSS_TERM],
        spectra=spectra,
        grid=space.grid,
    )


def integrate_rows(linear: LinearOperator, rows: Callable[[Block], ComplexArray]) -> Integrals:
    """Return the integrals for each row of `rows(block)`, which is [..., mode] and has no rate."""

    def modes(block: Block) -> tuple[ComplexArray, ComplexArray]:
        array = rows(block)
        array = array.reshape(-1, array.shape[-1])
        return array, array

    return integrate(linear, modes)


def squared_norms(
    space: Space, rows: Callable[[Block], ComplexArray], size: int = BLOCK
) -> RealArray:
    """Return ∫|u|² for each row of `rows(block)`, which is [..., mode], in blocks of this size."""

    def block_sums(block: Block) -> RealArray:
        return block_squared_norms(space, block, rows(block))

    total: RealArray = space.ranks.sum(sum(space.map(block_sums, size)))
    return total


def block_squared_norms(space: Space, block: Block, rows: ComplexArray) -> RealArray:
    """Return one block's part of ∫|u|², for each row of an array [..., mode]."""
    flat = np.ascontiguousarray(rows, np.complex128).reshape(-1, rows.shape[-1])
    sums = np.empty(len(flat))
    parseval.weighted_squares(flat, space.mode_norms(block), sums)
    return sums.reshape(rows.shape[:-1])
