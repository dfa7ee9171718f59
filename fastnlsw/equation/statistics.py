"""The size of W = f − V where the solution lives, and bounds on the Jacobian of F."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..compiled.jit import inline, kernel
from ..engine.layout import Block, WorkArray
from ..terms.points import PointBlock
from ..terms.soft_clip import SoftClip
from .equation import Equation
from .integrals import integrate_rows
from .state import SpectralState

#: ρ·∂f/∂ρ is a difference over this fraction of ρ. A wide one is robust to noise in f.
_INCREMENT = 2.0**-10


class JacobianBounds(NamedTuple):
    """The greatest ∂F/∂ψ, −∂F/∂ψ and |∂F/∂ψ| + |∂F/∂ψ̄| at any point. None is below zero."""

    positive: float = 0.0
    negative: float = 0.0
    total: float = 0.0


class FieldStatistics(NamedTuple):
    """Means and bounds over the grid. A mean has the weight |ψ|², unless it is over the box.

    Attributes:
        mean_mu2: The mean of |D|, with the weight |ψ̂|². `mean_symbol` is that of D itself.
        min_symbol: The least D on the grid, and at most 0.
        mean_remainder: Re∫ψ̄X over ∫|ψ|², for the part X of F that is not Wψ, such as −S.
        spread: The standard deviation of W.
        mean_pairing: The mean of |∂F/∂ψ̄|, which couples the modes ±μ.
        box_mean_w: The mean of W over the box. `box_mean_pairing` is that of |∂F/∂ψ̄|.
        peak_focusing: The greatest ρₖ·∂fₖ/∂ρₖ + Σⱼ|ρⱼ·∂fₖ/∂ρⱼ| over j ≠ k, and at least 0.
        peak_pairing: The greatest |∂F/∂ψ̄|. Both peaks allow for a long-range term.
    """

    mean_mu2: float
    mean_symbol: float
    min_symbol: float
    mean_f: float
    mean_potential: float
    mean_remainder: float
    spread: float
    mean_pairing: float
    box_mean_w: float
    box_mean_pairing: float
    peak_density: float
    peak_focusing: float
    peak_pairing: float
    jacobian: JacobianBounds

    @property
    def bandwidth(self) -> float:
        """How far the solution's frequencies at ε = 0 spread about their mean."""
        return self.spread + self.mean_mu2


class _Sums(NamedTuple):
    """Sums over points: the first six with the weight |ψ|², and the last two without."""

    mass: float
    f: float
    potential: float
    remainder: float
    squared_w: float
    pairing: float
    box_w: float
    box_pairing: float


class _BlockStatistics(NamedTuple):
    sums: _Sums
    peak_density: float
    peak_focusing: float
    peak_pairing: float
    jacobian: JacobianBounds


#: The places of the greatest values that `_add_up` finds.
_PEAK_DENSITY, _FOCUSING, _PAIRING, _POSITIVE, _NEGATIVE, _TOTAL = range(6)


@kernel
def _add_up(
    rho: RealArray,
    f: RealArray,
    slopes: RealArray,
    potential: RealArray,
    capped: RealArray,
    remainder_bound: RealArray,
    losses: RealArray,
    shift: float,
    maxima: RealArray,
) -> _Sums:
    """Return a block's sums, but for the remainder's, and fill in its `maxima`.

    The arrays are [component, point], and `slopes` is [k, j, point]. The four after it may have a
    single component, or none if they are zero. `capped` is V under its cap, without the shift.
    """
    mass = sum_f = sum_potential = squared_w = sum_pairing = box_w = box_pairing = 0.0
    peak = focusing = max_pairing = positive = negative = total = 0.0
    for k in range(len(rho)):
        for n in range(rho.shape[1]):
            cross_slopes = 0.0  # Σ |ρⱼ·∂fₖ/∂ρⱼ| over j ≠ k
            for j in range(len(rho)):
                if j != k:
                    cross_slopes += abs(slopes[k, j, n])
            pairing = abs(slopes[k, k, n]) + cross_slopes  # |∂F/∂ψ̄|
            diagonal = f[k, n] - _entry(capped, k, n) + shift + slopes[k, k, n]  # ∂Fₖ/∂ψₖ
            off_diagonal = cross_slopes + _entry(remainder_bound, k, n)
            v = _entry(potential, k, n)
            w = f[k, n] - v
            mass += rho[k, n]
            sum_f += rho[k, n] * f[k, n]
            sum_potential += rho[k, n] * v
            # With the shift, W is near zero on average, and so its variance loses no digits.
            squared_w += rho[k, n] * (w + shift) ** 2
            sum_pairing += rho[k, n] * pairing
            box_w += w
            box_pairing += pairing
            peak = max(peak, rho[k, n])
            focusing = max(focusing, slopes[k, k, n] + cross_slopes)
            max_pairing = max(max_pairing, pairing)
            positive = max(positive, diagonal + off_diagonal)
            negative = max(negative, off_diagonal - diagonal)
            total = max(total, abs(diagonal) + pairing + off_diagonal + _entry(losses, k, n))
    maxima[_PEAK_DENSITY] = peak
    maxima[_FOCUSING] = focusing
    maxima[_PAIRING] = max_pairing
    maxima[_POSITIVE] = positive
    maxima[_NEGATIVE] = negative
    maxima[_TOTAL] = total + 0 * (squared_w + box_pairing)  # That is NaN unless all is finite.
    return _Sums(mass, sum_f, sum_potential, 0.0, squared_w, sum_pairing, box_w, box_pairing)


@inline
def _entry(array: RealArray, k: int, n: int) -> float:
    return array[min(k, len(array) - 1), n] if len(array) else 0.0


def _measure_block(equation: Equation, block: PointBlock, cap: SoftClip) -> _BlockStatistics:
    components = len(block.rho)
    points = block.rho[0].size

    def rows(values: RealArray | float) -> RealArray:
        if isinstance(values, np.ndarray):
            return np.ascontiguousarray(values, float).reshape(-1, points)
        return np.full((1 if values else 0, points), float(values))

    local = equation.linearise(block, _INCREMENT)
    potential = rows(local.potential)
    capped = potential
    low, high = equation.potential.present_range
    if low < cap.low or high > cap.high:
        capped = cap.apply(potential) + cap.shift
    maxima = np.empty(6)
    sums = _add_up(
        rows(block.rho),
        rows(local.f),
        rows(local.slopes).reshape(components, components, points),
        potential,
        capped,
        rows(local.remainder_bound + 2 * local.nonlocal_pairing),
        rows(np.abs(local.decay) + local.decay_bound),
        cap.shift,
        maxima,
    )
    remainder = sum(term.expectation(block) for term in equation.remainder_terms)
    nonlocal_pairing = float(np.max(local.nonlocal_pairing))
    return _BlockStatistics(
        sums._replace(remainder=remainder),
        peak_density=maxima[_PEAK_DENSITY],
        peak_focusing=maxima[_FOCUSING] + nonlocal_pairing,
        peak_pairing=maxima[_PAIRING] + nonlocal_pairing,
        jacobian=JacobianBounds(maxima[_POSITIVE], maxima[_NEGATIVE], maxima[_TOTAL]),
    )


def measure(
    state: SpectralState, potential_cap: SoftClip | None = None, scratch: WorkArray | None = None
) -> FieldStatistics:
    """Return the statistics of a state. The Jacobian is that of F with V shifted and capped so."""
    equation = state.equation
    space = equation.space
    cap = potential_cap or SoftClip()
    work = scratch or space.work_array(equation.components)

    def write_psi(block: Block) -> ComplexArray:
        psi = state.psi(block)
        space.write(work, block, psi)
        return psi

    def measure_block(block: PointBlock) -> _BlockStatistics:
        return _measure_block(equation, block, cap)

    if state.is_measured:
        space.map(write_psi)
        integrals = state.integrals
    else:
        integrals = integrate_rows(equation.linear, write_psi)
    equation.sample_at(state.t)
    equation.count_evaluations(1)
    by_rank = space.ranks.everyone(equation.map_points(partial(space.unload, work), measure_block))
    blocks = [block for own in by_rank for block in own]
    sums = _Sums(*np.sum([block.sums for block in blocks], axis=0).tolist())
    bounds = np.max([block.jacobian for block in blocks], axis=0, initial=0)

    mass = sums.mass or math.inf  # If ψ is zero, so are the means.
    mean_f = sums.f / mass
    mean_potential = sums.potential / mass
    variance = sums.squared_w / mass - (mean_f - mean_potential + cap.shift) ** 2
    points = space.fine.size * equation.components
    return FieldStatistics(
        mean_mu2=integrals.mean_mu2,
        mean_symbol=integrals.mean_symbol,
        min_symbol=equation.linear.extremes[0],
        mean_f=mean_f,
        mean_potential=mean_potential,
        mean_remainder=sums.remainder / mass,
        spread=math.sqrt(max(variance, 0)),
        mean_pairing=sums.pairing / mass,
        box_mean_w=sums.box_w / points,
        box_mean_pairing=sums.box_pairing / points,
        peak_density=float(np.max([block.peak_density for block in blocks])),
        peak_focusing=float(np.max([block.peak_focusing for block in blocks])),
        peak_pairing=float(np.max([block.peak_pairing for block in blocks])),
        jacobian=JacobianBounds(*bounds.tolist()),
    )
