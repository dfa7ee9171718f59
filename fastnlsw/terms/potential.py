"""The potential, which adds −Vψ to F and Re V·|ψ|² to the energy density."""

import math

import numpy as np

from ..aliases import Array, ComplexArray, RealArray
from ..engine.space import Space
from ..model.fields import POTENTIAL, Sampler
from ..model.problem import Problem, frame_of
from .field_term import FieldTerm
from .points import PointBlock
from .term import Linearisation


def _is_complex(sampler: Sampler | None) -> bool:
    return sampler is not None and sampler.is_complex


class Potential(FieldTerm):
    """−Vψ. The rows of `array` are the real parts of V, and then any imaginary parts."""

    argument = "potential"
    is_multiplier = True
    role = POTENTIAL

    def __init__(self, problem: Problem, space: Space) -> None:
        #: The least and the greatest Re V on this rank, at present.
        self.present_range = (0.0, 0.0)
        #: The same over all times so far, with zero included.
        self._overall_range = (0.0, 0.0)
        super().__init__(problem, space, frame_of(problem).factor)

    @property
    def conserves_mass(self) -> bool:
        return not self.is_dissipative

    @property
    def is_dissipative(self) -> bool:
        return _is_complex(self.sampler)

    @property
    def eigenvalue_range(self) -> tuple[float, float]:
        return self._overall_range

    def real_rows(self, rows: Array) -> RealArray:
        """Return the part of `array`, or of its `values`, that holds Re V."""
        return rows[: len(rows) // 2] if self.is_dissipative else rows

    def imaginary_rows(self, rows: Array) -> RealArray:
        """Return the part that holds Im V. For a real V it has no rows."""
        return rows[len(self.real_rows(rows)) :]

    def force(self, block: PointBlock) -> ComplexArray:
        rows = self.values(block.planes)
        force = -self.real_rows(rows) * block.psi
        if self.is_dissipative:
            force -= 1j * self.imaginary_rows(rows) * block.psi
        return force

    def expectation(self, block: PointBlock) -> float:
        return -self.energy(block)

    def energy(self, block: PointBlock) -> float:
        return float((self.real_rows(self.values(block.planes)) * block.rho).sum())

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        rows = self.values(block.planes)
        if self.is_dissipative:
            return Linearisation(potential=self.real_rows(rows), decay=-self.imaginary_rows(rows))
        return Linearisation(potential=rows)

    @classmethod
    def _rows(cls, sampler: Sampler | None) -> int:
        real_rows = super()._rows(sampler)
        return 2 * real_rows if _is_complex(sampler) else real_rows

    def _as_rows(self, sampler: Sampler, values: Array) -> Array:
        if sampler.is_complex:
            return np.concatenate([values.real, values.imag])
        if values.dtype.kind == "c" and values.imag.any():
            raise ValueError("potential was real at first, and has turned complex: add 0j to it")
        return values.real

    def _note_ranges(self, ranges: list[tuple[float, float]], sampler: Sampler | None) -> None:
        if _is_complex(sampler):  # The second half of each block's rows holds Im V.
            rows = self._rows(sampler)
            ranges = [limits for n, limits in enumerate(ranges) if n % rows < rows // 2]
        low, high = ranges[0] if ranges else (math.inf, -math.inf)  # A rank may have no planes.
        for block_low, block_high in ranges[1:]:
            low = min(low, block_low)
            high = max(high, block_high)
        self.present_range = (low, high)
        overall_low, overall_high = self._overall_range
        if low < overall_low or high > overall_high:
            self._overall_range = (min(overall_low, low), max(overall_high, high))
