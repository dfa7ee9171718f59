"""The linear part, which every integrator solves exactly.

Each mode is ψ̂ = Y₊ + Y₋, a fast and a slow branch. With r = sqrt(1 + 4ε²|μ|²),

    β₊ = (1 + r)/(2ε²),    β₋ = −2|μ|²/(1 + r),    Y±′ = iβ±Y± ∓ (i/r)F̂,    ψ̂_t = iβ₊Y₊ + iβ₋Y₋.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray

#: Below this ε²/τ, ε²ψ_tt is far under the rounding of the other terms, which are the NLS.
NEGLIGIBLE_EPS2 = 1e-26


def effective_eps2(eps: float, dt: float) -> float:
    """Return ε², or zero where steps of this length need no fast branch."""
    return eps**2 if eps**2 > NEGLIGIBLE_EPS2 * dt else 0.0


def slow_frequency(mu2: float, eps2: float) -> float:
    """Return |β₋| for one |μ|²."""
    return 2 * mu2 / (1 + math.sqrt(1 + 4 * eps2 * mu2))


class Frequencies(NamedTuple):
    """r, β₊ and β₋ for each mode."""

    r: RealArray
    fast: RealArray
    slow: RealArray


@dataclass(frozen=True)
class Branches:
    """The two branches. Without a fast one, `eps2`, β₊ and Y₊ are zero.

    A `shift` c moves the term cψ from F into the linear part, where it adds to |μ|².
    """

    eps2: float
    shift: float = 0.0

    def frequencies(self, mu2: RealArray) -> Frequencies:
        """Return r, β₊ and β₋."""
        if self.shift:
            mu2 = mu2 + self.shift
        r = np.sqrt(1 + 4 * self.eps2 * mu2)
        fast = (1 + r) * (0.5 / self.eps2 if self.eps2 else 0.0)
        return Frequencies(r, fast, slow=-2 * mu2 / (1 + r))

    def split(self, mu2: RealArray, psi: ComplexArray, velocity: ComplexArray) -> ComplexArray:
        """Return Y± from ψ̂ and ψ̂_t."""
        beta = self.frequencies(mu2)
        fast = -(beta.slow * psi + 1j * velocity) * (self.eps2 / beta.r)
        return np.stack([fast, psi - fast])

    def join(self, mu2: RealArray, branches: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Undo `split` for [branch, component, mode]. Without a fast branch, ψ̂_t lacks F̂'s part."""
        beta = self.frequencies(mu2)
        fast, slow = branches
        return fast + slow, 1j * (beta.fast * fast + beta.slow * slow)

    def chi(self, mu2: RealArray, branches: ComplexArray) -> ComplexArray:
        """Return the modes of χ = ψ + 2iε²ψ_t, on which an absorber acts."""
        fast, slow = branches
        return self.frequencies(mu2).r * (slow - fast)
