"""V, which adds −Vψ to F and ∫Re V·|ψ|² to the energy."""

import math

import numpy as np

from ..aliases import Array, ComplexArray, RealArray
from ..model.fields import POTENTIAL, Sampler
from .term import Term


def _is_complex(sampler: Sampler | None) -> bool:
    return sampler is not None and sampler.is_complex


class Potential(Term):
    """The rows of `array` are the real parts, and then any imaginary parts."""

    role = POTENTIAL
    #: The least and the greatest real part so far on this rank, zero included.
    extremes = 0.0, 0.0
    #: The least and the greatest of its present real parts on this rank.
    latest = 0.0, 0.0

    @classmethod
    def _rows(cls, sampler: Sampler | None) -> int:
        return super()._rows(sampler) * (1 + _is_complex(sampler))

    def _changes_kind(self, sampler: Sampler | None) -> bool:
        return _is_complex(sampler) != _is_complex(self.sampler)

    def _stored(self, sampler: Sampler, values: Array) -> Array:
        if sampler.is_complex:
            return np.concatenate([values.real, values.imag])
        if values.dtype.kind == "c" and values.imag.any():
            raise ValueError("potential was real at first, and has turned complex: add 0j to it")
        return values.real

    def _note(self, extremes: list[tuple[float, float]], sampler: Sampler | None) -> None:
        if _is_complex(sampler):
            rows = self._rows(sampler)
            extremes = [pair for n, pair in enumerate(extremes) if n % rows < rows // 2]
        low, high = math.inf, -math.inf
        for least, greatest in extremes:
            low, high = min(low, least), max(high, greatest)
        self.latest = low, high
        self.extremes = min(self.extremes[0], low), max(self.extremes[1], high)

    def parts(self, rows: Array) -> tuple[RealArray, RealArray]:
        """Split `array` or its `values` into real and imaginary parts. A real V has no latter."""
        count = len(rows) // (1 + _is_complex(self.sampler))
        return rows[:count], rows[count:]

    def energy(self, planes: slice, psi: ComplexArray, rho: RealArray) -> float:
        return float((self.parts(self.values(planes))[0] * rho).sum())
