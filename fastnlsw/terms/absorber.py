"""Layers at the walls, which add i·s(x)·χ to F. Here χ = ψ + 2iε²ψ_t, whose modes are r(Y₋ − Y₊).

That is friction on the Klein–Gordon field exp(−it/2ε²)ψ, and at ε = 0 it is the potential −is. Both
branches decay at the rate s, and the mass falls by 2∫ s·Re(ψ̄χ) per time.

At a depth ξ from 0 to 1, s rises like ξ³ at first, so that long waves enter unreflected. It then
grows like 1/(1 − ξ)², so that short waves die too, however fast they are.
"""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..domain.basis import Basis
from ..domain.grid import bases_of
from ..engine.space import Space
from ..model.problem import Problem, dispersion_of
from .points import PointBlock
from .soft_clip import SoftClip
from .term import Linearisation, Term

#: The layer is made for waves of which it spans at least this many.
WAVELENGTHS = 6
#: The factor of s = _STRENGTH·μv·ξ³/(1 − ξ)², for the wavenumber μ and speed v of the longest one.
_STRENGTH = 0.5
#: The fraction of a cap on s over which s saturates.
_SATURATING = 0.7
#: The fraction of ψ that may return from the walls.
MAX_LEAK = 1e-4
#: The slices into which a layer is cut to find its reflection.
_SLICES = 64


def cap_at(max_rate: float) -> SoftClip:
    """Return the soft clip that keeps s below this rate."""
    return SoftClip(high=(1 - _SATURATING) * max_rate, width=_SATURATING * max_rate)


def group_speed(mu: RealArray | float, dispersion: float, eps2: float) -> RealArray:
    """Return v = |dβ/dμ| = 2dμ/√(1 + 4ε²dμ²), for the dispersion d."""
    return 2 * dispersion * mu / np.sqrt(1 + 4 * eps2 * dispersion * np.square(mu))


def dispersion_along(problem: Problem, axis: int) -> float:
    """Return the factor d of an axis with layers. A layer treats the waves of ±d alike."""
    factors = dispersion_of(problem).shared_factors
    assert factors
    return factors[axis]


def _rate_scale(width: float, dispersion: float, eps2: float) -> float:
    """Return the factor of ξ³/(1 − ξ)² in s."""
    mu = 2 * math.pi * WAVELENGTHS / width
    return float(_STRENGTH * mu * group_speed(mu, dispersion, eps2))


def profile(problem: Problem, axis: int, basis: Basis, gap: float) -> RealArray:
    """Return s at the points of a basis for one axis. Its pole lies this `gap` beyond the wall."""
    width = problem.absorber[axis]
    if not width:
        return np.zeros(basis.size)
    to_wall = np.minimum(basis.points - basis.a, basis.b - basis.points)
    depth = np.maximum(1 - to_wall / width, 0)
    scale = _rate_scale(width, abs(dispersion_along(problem, axis)), problem.eps**2)
    return scale * depth**3 * (width / (to_wall + gap)) ** 2


def reflection(mu: RealArray, width: float, dispersion: float, eps2: float) -> RealArray:
    """Return the fraction of its amplitude that a layer reflects of a wave with each μ > 0.

    Within the layer dψ″ + (dμ² + i·r·s)ψ = 0. Its solution that decays is followed out to the inner
    edge, through slices in which s is constant, as the logarithmic derivative ψ′/ψ.
    """
    h = width / _SLICES
    depths = (np.arange(_SLICES)[::-1] + 0.5) / _SLICES
    rates = _rate_scale(width, dispersion, eps2) * depths**3 / (1 - depths) ** 2
    r = np.sqrt(1 + 4 * eps2 * dispersion * mu**2)
    wavenumbers = np.sqrt(mu**2 + 1j * np.outer(rates, r) / dispersion)
    slope = 1j * wavenumbers[0]
    for k, tangent in zip(wavenumbers, np.tan(wavenumbers * h), strict=True):
        slope = k * (slope + k * tangent) / (k - slope * tangent)
    return np.abs((1j * mu - slope) / (1j * mu + slope))


class TileRates(NamedTuple):
    """s as a kernel adds it up: a vector `along` each row of a tile, plus one `across` per tile."""

    along: RealArray
    across: RealArray


class Absorber(Term):
    """isχ. s is the sum of the `profiles`, one per axis of the points where F is evaluated."""

    argument = "absorber"
    is_multiplier = True

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        self._is_present = any(problem.absorber)
        # The gap is one cell of the points that the problem's own modes would have.
        cells = np.multiply(problem.grid.cells, space.fine.cells) / space.grid.cells
        self.profiles = [
            profile(problem, axis, basis, basis.length / cells[axis])
            for axis, basis in enumerate(bases_of(space.fine))
        ]
        #: The greatest s.
        self.max_rate = float(sum(profile.max() for profile in self.profiles))

    @property
    def is_present(self) -> bool:
        return self._is_present

    @property
    def is_dissipative(self) -> bool:
        return True

    @property
    def is_cubic(self) -> bool:
        return True

    def force(self, block: PointBlock) -> ComplexArray:
        """Return isψ, which is the term at ε = 0. The compiled passes also know χ."""
        return 1j * self.rates(block.planes) * block.psi

    def rates(self, planes: slice) -> RealArray:
        """Return s on some planes of the grid."""
        first, *others = self.profiles
        return np.asarray(sum(np.ix_(first[planes], *others)))

    def energy(self, block: PointBlock) -> float:
        return 0.0

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        """Leave s out: each method caps it, and allows for the capped `max_rate` by itself."""
        return Linearisation()

    def tile_rates(self) -> TileRates:
        """Return s in the order of the tiles."""
        space = self.space
        *others, last = self.profiles
        if not others:
            padded = np.pad(last, (0, -len(last) % space.lanes))
            return TileRates(along=padded, across=np.zeros(space.lanes))
        return TileRates(along=np.repeat(last, space.lanes), across=space.across_tiles(others))

    def leak(self, spectra: list[RealArray], cap: SoftClip) -> float:
        """Return the L² norm of the waves that outlive a layer only because s is capped.

        A wave of speed v that crosses a layer and returns keeps exp(−2∫s dx/v) of its amplitude.
        """
        problem = self.problem
        max_leak = 0.0
        for axis in np.flatnonzero(problem.absorber).tolist():
            mu = abs(bases_of(self.space.grid)[axis].mu)
            is_short = mu * problem.absorber[axis] >= 2 * math.pi * WAVELENGTHS
            speed = group_speed(mu[is_short], abs(dispersion_along(problem, axis)), problem.eps**2)
            # These integrals run over the layers at both ends, so they give the squared amplitude.
            spacing = self.space.fine.spacing[axis]
            capped_area = cap.apply(self.profiles[axis]).sum() * spacing
            full_area = self.profiles[axis].sum() * spacing
            surviving = np.exp(-2 * capped_area / speed) - np.exp(-2 * full_area / speed)
            max_leak = max(max_leak, float((spectra[axis][is_short] * surviving).sum()))
        return math.sqrt(max_leak)
