"""ψ on a block of grid points, which is what a term is asked about."""

from typing import NamedTuple, Self

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..compiled.jit import kernel
from ..compiled.views import address, pointer


class PointBlock(NamedTuple):
    """ψ and ρ = |ψ|² on a run of `planes` of axis 0, both as [component, plane, ...]."""

    planes: slice
    psi: ComplexArray
    rho: RealArray

    @classmethod
    def of(cls, planes: slice, psi: ComplexArray) -> Self:
        """Return the block with these values of ψ."""
        return cls(planes, psi, density(psi))

    def with_psi(self, psi: ComplexArray) -> Self:
        """Return the same points with other values of ψ."""
        return self.of(self.planes, psi)


@kernel
def _fill_density(psi: ComplexArray, rho: RealArray) -> None:
    for c in range(len(psi)):
        for i in range(psi.shape[1]):
            for j in range(psi.shape[2]):
                line = pointer(address(psi[c, i, j], 0), psi)
                out = rho[c, i, j]
                for k in range(len(out)):
                    re = np.float64(line[k].real)
                    im = np.float64(line[k].imag)
                    out[k] = re * re + im * im


def density(psi: ComplexArray) -> RealArray:
    """Return |ψ|² in double precision, for up to four axes."""
    has_contiguous_lines = psi.strides[-1] == psi.itemsize
    lines = psi if has_contiguous_lines else psi.copy()
    # The kernel is compiled once for each kind of array, so it always gets four read-only axes.
    lines = lines[(np.newaxis,) * (4 - psi.ndim)]
    lines.flags.writeable = False
    rho = np.empty(lines.shape)
    _fill_density(lines, rho)
    return rho.reshape(psi.shape)
