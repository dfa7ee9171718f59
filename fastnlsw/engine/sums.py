"""Quadratic integrals and spectra, by Parseval's identity."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..aliases import Array, NormKind, RealArray
from .layout import Block
from .modes import parseval
from .space import Space


@dataclass(frozen=True)
class Sums:
    """Integrals of a field u and its rate v over all ranks, with one entry per component."""

    square: RealArray  # ∫|u|²
    gradient: RealArray  # ∫|∇u|²
    speed: RealArray  # ∫|v|²
    current: RealArray  # ∫Im(ūv)
    spectra: list[Array]  # For each axis, the part of the whole ∫|u|² in each of its modes.

    def mass(self, eps2: float) -> Array:
        """Return ∫|ψ|² − 2ε² Im(ψ̄ψ_t)."""
        return self.square - 2 * eps2 * self.current

    @property
    def mean_mu2(self) -> float:
        """The mean of |μ|² with the weight |û|²."""
        return float(self.gradient.sum() / (self.square.sum() or 1))

    def tails(self) -> list[float]:
        """Return the share of u, in amplitude, in the top eighth of each axis's modes."""
        return [
            float(np.sqrt(power[-max(2, len(power) // 8) :].sum() / (power.sum() or 1)))
            if len(power) > 3
            else 0.0
            for power in self.spectra
        ]

    def norm(self, kind: NormKind) -> float:
        """Return ‖u‖ for "l2", and ‖u‖ + ‖∇u‖ for "h1"."""
        l2 = float(np.sqrt(self.square.sum()))
        return l2 + float(np.sqrt(self.gradient.sum())) if kind == "h1" else l2


def sum_modes(space: Space, modes: Callable[[Block], Iterable[Array]]) -> Sums:
    """Sum over `modes(block)`, the coefficients of u and of v as [component, mode]."""
    shape = space.grid.shape

    def partial(block: Block) -> Array:
        u, v = (np.ascontiguousarray(array, complex) for array in modes(block))
        mu2, norms = space.mu2(block), (space.norms[0], space.norms[1][block.columns])
        power = np.zeros_like(norms[0]), np.zeros_like(norms[1])
        sums = np.array([parseval(*pair, mu2, norms, power) for pair in zip(u, v, strict=True)])
        others = zip(space.indices, shape[1:], strict=True)
        spectra = [np.bincount(i[block.columns].ravel(), power[1].ravel(), n) for i, n in others]
        return np.concatenate([sums.T.ravel(), power[0], *spectra])

    total = space.ranks.sum(sum(space.map(partial)))
    sums, *spectra = np.split(total, len(total) - np.cumsum(shape[::-1])[::-1])
    square, gradient, speed, current = sums.reshape(4, -1)
    return Sums(square, gradient, speed, current, spectra)
