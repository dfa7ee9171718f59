"""The size of W = f − V where the solution lives, and bounds on the Jacobian of F."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray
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
        mean_mu2: The mean of |μ|², with the weight |ψ̂|².
        mean_remainder: Re∫ψ̄X over ∫|ψ|², for the part X of F that is not Wψ, such as −S.
        spread: The standard deviation of W.
        mean_pairing: The mean of |∂F/∂ψ̄|, which couples the modes ±μ.
        box_mean_w: The mean of W over the box. `box_mean_pairing` is that of |∂F/∂ψ̄|.
    """

    mean_mu2: float
    mean_f: float
    mean_potential: float
    mean_remainder: float
    spread: float
    mean_pairing: float
    box_mean_w: float
    box_mean_pairing: float
    peak_density: float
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
    jacobian: JacobianBounds


def _measure_block(equation: Equation, block: PointBlock, cap: SoftClip) -> _BlockStatistics:
    rho = block.rho
    local = equation.linearise(block, _INCREMENT)
    slopes = np.asarray(local.slopes)
    own_slope = np.einsum("kk...->k...", slopes)  # ρₖ·∂fₖ/∂ρₖ
    cross_slopes = abs(slopes).sum(axis=1) - abs(own_slope)  # Σ |ρⱼ·∂fₖ/∂ρⱼ| over j ≠ k
    pairing = abs(own_slope) + cross_slopes  # |∂F/∂ψ̄|
    diagonal = local.f - cap.apply(local.potential) + own_slope  # ∂Fₖ/∂ψₖ
    off_diagonal = cross_slopes + local.remainder_bound
    losses = np.abs(local.decay) + local.decay_bound
    w = np.asarray(local.f - local.potential)
    sums = _Sums(
        mass=rho.sum(),
        f=(rho * local.f).sum(),
        potential=(rho * local.potential).sum(),
        remainder=sum(term.expectation(block) for term in equation.remainder_terms),
        # With the shift, W is near zero on average, and so its variance loses no digits.
        squared_w=(rho * (w + cap.shift) ** 2).sum(),
        pairing=(rho * pairing).sum(),
        box_w=w.sum(),
        box_pairing=pairing.sum(),
    )
    jacobian = JacobianBounds(
        positive=(diagonal + off_diagonal).max(),
        negative=(off_diagonal - diagonal).max(),
        total=(abs(diagonal) + pairing + off_diagonal + losses).max(),
    )
    return _BlockStatistics(sums, rho.max(), jacobian)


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

    def measure_block(planes: slice, psi: ComplexArray) -> _BlockStatistics:
        return _measure_block(equation, PointBlock.of(planes, psi), cap)

    mean_mu2 = integrate_rows(equation.linear, write_psi).mean_mu2
    equation.sample_at(state.t)
    equation.count_evaluations(1)
    by_rank = space.ranks.everyone(space.unload(work, measure_block))
    blocks = [block for own in by_rank for block in own]
    sums = _Sums(*np.sum([block.sums for block in blocks], axis=0).tolist())
    bounds = np.max([block.jacobian for block in blocks], axis=0, initial=0)

    mass = sums.mass or math.inf  # If ψ is zero, so are the means.
    mean_f = sums.f / mass
    mean_potential = sums.potential / mass
    variance = sums.squared_w / mass - (mean_f - mean_potential + cap.shift) ** 2
    points = space.fine.size * equation.components
    return FieldStatistics(
        mean_mu2=mean_mu2,
        mean_f=mean_f,
        mean_potential=mean_potential,
        mean_remainder=sums.remainder / mass,
        spread=math.sqrt(max(variance, 0)),
        mean_pairing=sums.pairing / mass,
        box_mean_w=sums.box_w / points,
        box_mean_pairing=sums.box_pairing / points,
        peak_density=float(np.max([block.peak_density for block in blocks])),
        jacobian=JacobianBounds(*bounds.tolist()),
    )
