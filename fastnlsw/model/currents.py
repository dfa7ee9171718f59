"""The momentum and the angular momentum, from ψ and ψ_t on the grid's points.

Both are integrals of the current j = Im(χ̄∇ψ) with χ = ψ + 2iε²ψ_t, as the mass is one of Re(χ̄ψ).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..domain.grid import Grid, bases_of
from ..domain.ranks import Ranks

#: The numbers that are differentiated at once, which bounds the temporaries.
_BLOCK = 1 << 18


@dataclass(frozen=True)
class Currents:
    """Integrates the current of χ = field_factor·ψ + i·rate_factor·ψ_t, over all `ranks`."""

    grid: Grid
    field_factor: float
    rate_factor: float
    ranks: Ranks | None

    def __reduce__(self) -> tuple[Any, ...]:
        ranks = Ranks() if self.ranks and self.ranks.size == 1 else None
        return Currents, (self.grid, self.field_factor, self.rate_factor, ranks)

    def _with_whole_pencils(self, ranks: Ranks, field: ComplexArray) -> ComplexArray:
        """Trade this rank's planes for all planes of its share of axis 1."""
        shares = ranks.shares(self.grid.shape[1])
        parcels = [field[:, :, share.start : share.stop] for share in shares]
        return np.concatenate(ranks.deliver(parcels), axis=1)

    def _moments(self, psi: ComplexArray, rate: ComplexArray) -> RealArray:
        """Return ∫jₐ at [a, a], and ∫x_b·jₐ at [a, b] for the other axes b."""
        grid = self.grid
        ranks = self.ranks
        if ranks is None:
            raise ValueError(
                "this is a copy of one rank's part: ask the state itself, on all ranks"
            )
        moments = np.zeros((grid.ndim, grid.ndim))
        for axis, basis in enumerate(bases_of(grid)):
            fields = [each if each.ndim > grid.ndim else each[None] for each in (psi, rate)]
            cut = 1 if axis == 0 else 0  # The ranks and the blocks divide this axis.
            points = [each.points for each in bases_of(grid)]
            if ranks.size > 1:
                share = ranks.shares(grid.shape[cut])[ranks.rank]
                points[cut] = points[cut][share.start : share.stop]
                if axis == 0:
                    fields = [self._with_whole_pencils(ranks, each) for each in fields]
            runs = [slice(None)]
            if grid.ndim > 1:
                step = max(1, _BLOCK * grid.shape[cut] // grid.size)
                runs = [slice(start, start + step) for start in range(0, len(points[cut]), step)]
            for run in runs:
                index = [run if each == cut else slice(None) for each in range(grid.ndim)]
                own_psi, own_rate = (each[:, *index].astype(complex) for each in fields)
                chi = self.field_factor * own_psi + 1j * self.rate_factor * own_rate
                current = (chi.conj() * basis.derivative(own_psi, 1 + axis)).imag.sum(axis=0)
                mesh = np.ix_(*(x[part] for x, part in zip(points, index, strict=True)))
                for other, x in enumerate(mesh):
                    moments[axis, other] += (current if other == axis else x * current).sum()
        total: RealArray = ranks.sum(moments) * np.prod(grid.spacing)
        return total

    def momentum(self, psi: ComplexArray, rate: ComplexArray) -> RealArray:
        """Return ∫j, with an entry for each axis."""
        return self._moments(psi, rate).diagonal().copy()

    def angular_momentum(self, psi: ComplexArray, rate: ComplexArray) -> float | RealArray:
        """Return ∫x × j: its z part in 2D, and all three in 3D."""
        if self.grid.ndim == 1:
            raise ValueError("angular_momentum needs a 2D or 3D grid")
        moments = self._moments(psi, rate)
        about = moments.T - moments  # ∫xₐ·j_b − x_b·jₐ at [a, b]
        return float(about[0, 1]) if self.grid.ndim == 2 else about[[1, 2, 0], [2, 0, 1]]
