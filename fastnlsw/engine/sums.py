"""Quadratic integrals and spectra, by Parseval's identity."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..aliases import Array, NormKind, RealArray
from ..compiled.simd import lane_count
from ..domain.grid import bases_of
from .layout import SUM_BLOCK, Block
from .modes import parseval
from .space import Space


@dataclass(frozen=True)
class Sums:
    """Integrals of a field u and its rate v over all ranks, with one entry per component."""

    square: RealArray  # ∫|u|²
    gradient: RealArray  # ∫|∇u|², with the dispersion of each axis.
    speed: RealArray  # ∫|v|²
    current: RealArray  # ∫Im(ūv)
    spectra: list[Array]  # For each axis, the part of the whole ∫|u|² in each of its modes.
    slope: float  # The whole ∫|∇u|², without the dispersion.

    def mass(self, eps2: float) -> Array:
        """Return ∫|ψ|² − 2ε² Im(ψ̄ψ_t)."""
        return self.square - 2 * eps2 * self.current

    @property
    def mean_mu2(self) -> float:
        """The mean of |μ|² with the weight |û|²."""
        return float(self.gradient.sum() / (self.square.sum() or 1))

    def tails(self, floor: float = 0.0) -> list[float]:
        """Return the share of u, in amplitude, in the top eighth of each axis's modes.

        ∫|u|² counts as at least the `floor`.
        """
        return [
            float(np.sqrt(power[-max(2, len(power) // 8) :].sum() / (max(power.sum(), floor) or 1)))
            if len(power) > 3
            else 0.0
            for power in self.spectra
        ]

    def norm(self, kind: NormKind) -> float:
        """Return ‖u‖ for "l2", and ‖u‖ + ‖∇u‖ for "h1"."""
        l2 = float(np.sqrt(self.square.sum()))
        return l2 + self.slope**0.5 if kind == "h1" else l2


def sum_modes(space: Space, modes: Callable[[Block], Iterable[Array]]) -> Sums:
    """Sum over `modes(block)`, the coefficients of u and of v as [component, mode]."""
    shape, lanes = space.grid.shape, lane_count(float)
    rows = np.repeat([space.along, space.norms[0], np.zeros(space.depth)], space.width, axis=1)
    size, spare = rows.shape[1], -rows.shape[1] % lanes  # Only a single line needs padding.

    def whole_vectors(array: Array) -> Array:
        if spare:
            array = np.concatenate([array, np.zeros((len(array), spare))], axis=1)
        return array

    def partial(block: Block) -> Array:
        u, v = (np.ascontiguousarray(whole_vectors(array), complex) for array in modes(block))
        along, sums = whole_vectors(rows).copy(), np.zeros((len(u), 4, lanes))
        across = np.zeros((3, len(space.across[block.columns]), max(space.width, lanes)))
        across[0], across[1] = space.across[block.columns], space.norms[1][block.columns]
        for c in range(len(u)):
            parseval(u[c], v[c], along, across.reshape(3, -1), sums[c], across.shape[2] // lanes)
        others = zip(space.indices, shape[1:], strict=True)
        spectra = [np.bincount(i[block.columns].ravel(), across[2].ravel(), n) for i, n in others]
        first = along[2, :size].reshape(space.depth, -1).sum(axis=1)
        return np.concatenate([sums.sum(axis=2).T.ravel(), first, *spectra])

    total = space.ranks.sum(sum(space.map(partial, SUM_BLOCK)))
    sums, *spectra = np.split(total, len(total) - np.cumsum(shape[::-1])[::-1])
    square, gradient, speed, current = sums.reshape(4, -1)
    pairs = zip(spectra, bases_of(space.grid), strict=True)
    with np.errstate(invalid="ignore"):  # The caller judges a solution that is not finite.
        slope = float(sum((power * basis.mu**2).sum() for power, basis in pairs))
    return Sums(square, gradient, speed, current, spectra, slope)
