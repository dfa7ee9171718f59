"""The linear operator −Δ, with a dispersion dₖ for each axis. It is diagonal in the grid's basis.

Its eigenvalue for a mode is Σ dₖμₖ², which all formulas call |μ|² and all code calls `mu2`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..compiled.jit import kernel
from ..compiled.simd import lane_count
from ..domain.grid import bases_of
from ..engine.layout import Block
from ..engine.space import Space
from .parseval import AxisFactors


class SymbolVectors(NamedTuple):
    """|μ|² as a kernel adds it up: a vector `along` each row of a tile, and one per column."""

    along: RealArray
    across: RealArray


@kernel
def _outer_sum(along: RealArray, across: RealArray, out: RealArray) -> None:
    """Set out[column, row, lane] to along[row] + across[column, lane]."""
    for column in range(len(across)):
        for lane in range(across.shape[1]):
            for row in range(len(along)):
                out[column, row, lane] = along[row] + across[column, lane]


@kernel
def _scale_modes(
    modes: ComplexArray, eigenvalues: tuple[RealArray, ...], shift: float, invert: bool
) -> None:
    first, second, third = eigenvalues
    for i in range(len(first)):
        for j in range(len(second)):
            base = shift + first[i] + second[j]
            start = (i * len(second) + j) * len(third)
            line = modes[start : start + len(third)]
            for k in range(len(third)):
                weight = 1 / (base + third[k]) if invert else base + third[k]
                line[k] = complex(weight * line[k].real, weight * line[k].imag)


def _padded(row: RealArray, lanes: int) -> RealArray:
    return np.concatenate([row, np.zeros(-len(row) % lanes)])


class LinearOperator:
    """−Σ dₖ∂ₖ² on the modes of a space. By default every dₖ is 1.

    Attributes:
        axis_eigenvalues: For each axis, dₖμₖ² for each of its modes.
        along: The part of |μ|² from axis 0, for each row of a tile.
        across: The part from the other axes, for each [column, lane] of this rank.
        max_eigenvalue: The greatest |μ|² on any rank.
        parseval_factors: What the rows and the columns give to integrals, in vectors of doubles.
    """

    def __init__(self, space: Space, dispersion: Sequence[float] | None = None) -> None:
        self.space = space
        factors = dispersion or [1.0] * space.grid.ndim
        self.axis_eigenvalues = [
            factor * basis.mu**2
            for factor, basis in zip(factors, bases_of(space.grid), strict=True)
        ]
        self._factors = factors
        self.along = self.axis_eigenvalues[0]
        self.across = np.zeros(space.filled.shape)
        for eigenvalues, index in zip(self.axis_eigenvalues[1:], space.indices, strict=True):
            self.across += eigenvalues[index]
        self.max_eigenvalue: float = sum(eigenvalues[-1] for eigenvalues in self.axis_eigenvalues)

        lanes = lane_count(float)
        repeats = max(1, lanes // space.width)
        row_factors = AxisFactors(
            mu2=_padded(np.repeat(self.along, space.width), lanes),
            norm=_padded(np.repeat(space.row_norms, space.width), lanes),
            power=np.zeros(0),
        )
        column_factors = AxisFactors(
            mu2=np.repeat(self.across, repeats),
            norm=np.repeat(space.column_norms, repeats),
            power=np.zeros(0),
        )
        self.parseval_factors = row_factors, column_factors

    def symbol_vectors(self) -> SymbolVectors:
        """Return the two parts of |μ|², each in whole vectors of the run's precision."""
        space = self.space
        along = _padded(np.repeat(self.along, space.width), space.lanes)
        return SymbolVectors(along, np.repeat(self.across, space.lanes // space.width))

    def symbol(self, block: Block) -> RealArray:
        """Return |μ|² for each mode of a block."""
        across = self.across[block.columns]
        mu2 = np.empty((len(across), self.space.depth, self.space.width))
        _outer_sum(self.along, across, mu2)
        return mu2.ravel()

    def wavenumber_at(self, axis: int, eigenvalue: float) -> float:
        """Return the wavenumber along an axis up to which a mode has at most this eigenvalue."""
        return math.sqrt(eigenvalue / self._factors[axis])

    def nls_velocity(self, block: Block, psi: ComplexArray, force: ComplexArray) -> ComplexArray:
        """Return the modes of i(Δψ + F), which is ψ_t at ε = 0."""
        return 1j * (force - self.symbol(block) * psi)

    def scale_modes(self, modes: ComplexArray, shift: float, invert: bool) -> None:
        """Multiply or divide by shift + |μ|² one component's modes, flat and in C order."""
        absent_axes = (np.zeros(1),) * (3 - self.space.grid.ndim)
        _scale_modes(modes, (*absent_axes, *self.axis_eigenvalues), shift, invert)
