"""The linear operator D(k), which is diagonal in the grid's basis. By default it is −Δ.

Its eigenvalue for a mode is then |μ|². All formulas call it so and all code calls it `mu2`, even
where it is another function of k, is negative, or differs between the components.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..compiled.jit import kernel
from ..compiled.simd import lane_count
from ..domain.grid import bases_of
from ..engine.layout import Block
from ..engine.space import Space
from ..model.dispersion import Dispersion
from .parseval import AxisFactors

#: D counts as a sum over the axes if it is within this many roundings of one, at every mode.
_ROUNDINGS = 8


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
    """D on the modes of a space. Every rank must make it at once.

    It `is_sum` if it is a sum over the axes that all components share, and else has a `table`.

    Attributes:
        rows: 1, or the number of components if each has its own D.
        table: D as [row, mode]. A sum has no rows.
        axis_eigenvalues: For each axis, its part of a sum for each of its modes.
        along: The part of a sum from axis 0, for each row of a tile.
        across: The part from the other axes, for each [column, lane] of this rank.
        extremes: The least and the greatest D on any rank, with zero included.
        max_eigenvalue: A bound on |D| that is above zero.
        parseval_factors: What the rows and the columns give to integrals, in vectors of doubles.
    """

    def __init__(self, space: Space, dispersion: Dispersion | None = None) -> None:
        self.space = space
        self.dispersion = dispersion or Dispersion(1.0, space.grid, 1, 0.0)
        self.rows = self.dispersion.rows
        self.table: RealArray = np.zeros((0, 0))
        bases = bases_of(space.grid)
        if factors := self.dispersion.shared_factors:
            self._set_sum([d * basis.mu**2 for d, basis in zip(factors, bases, strict=True)])
        else:
            self._tabulate()
        self.is_sum = not len(self.table)
        #: Whether it is a sum of parts that are never negative, as −Δ is.
        self.is_positive_sum = self.is_sum and all(e.min() >= 0 for e in self.axis_eigenvalues)

        if self.is_sum:
            low = sum(eigenvalues.min() for eigenvalues in self.axis_eigenvalues)
            high = sum(eigenvalues.max() for eigenvalues in self.axis_eigenvalues)
        else:
            low = min(space.ranks.everyone(self.table.min()))
            high = max(space.ranks.everyone(self.table.max()))
        self.extremes = min(float(low), 0.0), max(float(high), 0.0)
        longest = max(basis.length for basis in bases)
        self.max_eigenvalue = max(map(abs, self.extremes)) or (math.pi / longest) ** 2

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

    def _set_sum(self, axis_eigenvalues: list[RealArray]) -> None:
        self.axis_eigenvalues = axis_eigenvalues
        self.along = axis_eigenvalues[0]
        self.across = np.zeros(self.space.filled.shape)
        for eigenvalues, index in zip(axis_eigenvalues[1:], self.space.indices, strict=True):
            self.across += eigenvalues[index]

    def _tabulate(self) -> None:
        """Evaluate D at every mode. Drop the table again if it is the sum of its edges."""
        space = self.space
        on_pencils = functools.partial(self.dispersion.on_pencils, space.grid)
        table = space.tabulated(self.rows, on_pencils, float)
        first = [np.zeros(1, int)] * (space.grid.ndim - 1)
        edges = [on_pencils(first)[0, 0]]
        for axis, size in enumerate(space.grid.shape[1:]):
            numbers = np.zeros((len(first), size), int)
            numbers[axis] = np.arange(size)
            edges.append(on_pencils(list(numbers))[0, :, 0] - edges[0][0])
        self._set_sum(edges)

        def is_sum(block: Block) -> bool:
            across = self.across[block.columns]
            gap = abs(table[:, block.span] - self.sum_of(self.along, across))
            size = self.sum_of(abs(self.along) + abs(self.along[0]), abs(across))
            is_near = gap <= _ROUNDINGS * np.finfo(float).eps * size
            return bool(space.to_pencils(is_near, block).all())

        if self.rows > 1 or space.ranks.any(not all(space.map(is_sum))):
            self.table = table
            self._set_sum([np.zeros(size) for size in space.grid.shape])

    def sum_of(self, along: RealArray, across: RealArray) -> RealArray:
        """Return the sum of a part for each row and one for each [column, lane], as modes are."""
        mu2 = np.empty((len(across), len(along), self.space.width))
        _outer_sum(along, across, mu2)
        return mu2.ravel()

    def symbol_vectors(self) -> SymbolVectors:
        """Return the two parts of a sum, each in whole vectors of the run's precision."""
        space = self.space
        along = _padded(np.repeat(self.along, space.width), space.lanes)
        return SymbolVectors(along, np.repeat(self.across, space.lanes // space.width))

    @functools.cached_property
    def rounded_table(self) -> RealArray:
        """The table in the run's precision."""
        return self.table.astype(np.finfo(self.space.dtype).dtype, copy=False)

    def symbol(self, block: Block) -> RealArray:
        """Return D for each mode of a block, after an axis of components if each has its own."""
        if self.is_sum:
            return self.sum_of(self.along, self.across[block.columns])
        return self.table[0 if self.rows == 1 else slice(None), block.span]

    def wavenumbers(self, block: Block) -> RealArray:
        """Return |k| for each mode of a block."""
        first, *others = bases_of(self.space.grid)
        across = np.zeros(self.across[block.columns].shape)
        for basis, index in zip(others, self.space.indices, strict=True):
            across += basis.mu[index[block.columns]] ** 2
        return np.sqrt(self.sum_of(first.mu**2, across))

    @functools.cached_property
    def least_eigenvalues(self) -> list[RealArray]:
        """For each axis and each of its modes, a lower bound on |D|. All ranks must ask at once."""
        if self.is_positive_sum:
            return self.axis_eigenvalues
        space = self.space

        def block_minima(block: Block) -> RealArray:
            sizes = abs(np.atleast_2d(self.symbol(block))).min(axis=0)
            pencils = space.to_pencils(sizes, block)
            minima = [pencils.min(axis=0)]
            for index, size in zip(space.indices, space.grid.shape[1:], strict=True):
                minima.append(np.full(size, math.inf))
                numbers = index[block.columns][space.filled[block.columns]]
                np.minimum.at(minima[-1], numbers, pencils.min(axis=1))
            return np.concatenate(minima)

        found = [each for own in space.ranks.everyone(space.map(block_minima)) for each in own]
        return np.split(np.min(found, axis=0), np.cumsum(space.grid.shape)[:-1])

    def wavenumber_at(self, axis: int, eigenvalue: float) -> float:
        """Return the wavenumber along an axis up to which some mode has less than this |D|."""
        factors = self.dispersion.factors
        if factors is not None and self.dispersion.is_elliptic:
            return math.sqrt(eigenvalue / factors[:, axis].min())
        mu = abs(bases_of(self.space.grid)[axis].mu)
        return float(mu[self.least_eigenvalues[axis] < eigenvalue].max(initial=0))

    def nls_velocity(self, block: Block, psi: ComplexArray, force: ComplexArray) -> ComplexArray:
        """Return the modes of i(F − Dψ), which is ψ_t at ε = 0."""
        return 1j * (force - self.symbol(block) * psi)

    @functools.cached_property
    def in_c_order(self) -> RealArray:
        """D as [row, ...] in the grid's shape, for a single rank."""
        space = self.space
        blocks = space.map(lambda block: space.to_pencils(np.atleast_2d(self.symbol(block)), block))
        pencils = np.concatenate(blocks, axis=1)
        return np.ascontiguousarray(pencils.swapaxes(1, 2)).reshape(-1, *space.grid.shape)

    def scale_modes(self, modes: ComplexArray, component: int, shift: float, invert: bool) -> None:
        """Multiply or divide by shift + D one component's modes, flat and in C order."""
        parts = self.axis_eigenvalues
        if not self.is_sum:
            parts = [self.in_c_order[component % self.rows].ravel()]
        absent_axes = (np.zeros(1),) * (3 - len(parts))
        _scale_modes(modes, (*absent_axes, *parts), shift, invert)
