"""Telling a solution that collapses from one that only outgrows its grid, or meets a rough term."""

from dataclasses import dataclass

import numpy as np

from ..domain.grid import bases_of
from ..equation.state import SpectralState
from ..equation.statistics import FieldStatistics, measure
from ..errors import BlowUpError

#: A collapse has raised the peak density by this factor.
_MIN_GROWTH = 10.0
#: It has put this fraction of ψ in the top eighth of an axis's modes, and ten times what was there.
_MIN_TAIL = 1e-2
#: In a collapse the kinetic energy and that of f cancel. The second is at least this part of it.
_MIN_BALANCE = 0.8


def _can_collapse(state: SpectralState, statistics: FieldStatistics) -> bool:
    """Say whether f focuses critically or worse, and outweighs the dispersion.

    If f grows like ρ^σ, a collapse along d axes needs σd ≥ 2, and f has the energy −∫ρf/(σ + 1).
    """
    factors = state.equation.linear.dispersion.factors
    if factors is None or factors.min() * factors.max() <= 0:  # Then no such rule is known.
        return False
    mean_f = np.sign(factors.max()) * statistics.mean_f
    if mean_f <= 0:
        return False
    sigma = statistics.mean_pairing / mean_f
    axes = zip(state.integrals.spectra, bases_of(state.integrals.grid), strict=True)
    gradients = [(power * basis.mu**2).sum() for power, basis in axes]
    focused_axes = sum(gradient > max(gradients) / 100 for gradient in gradients)
    is_critical = round(sigma * focused_axes, 1) >= 2
    return bool(is_critical and mean_f / (sigma + 1) >= _MIN_BALANCE * statistics.mean_mu2)


@dataclass(frozen=True)
class CollapseTest:
    """Compares a state with the initial one, which had this peak density and this spectral tail."""

    initial_peak: float
    initial_tail: float

    def check(self, accepted: SpectralState, new: SpectralState) -> None:
        """Raise BlowUpError if the new state has collapsed to the spacing of the grid."""
        if max(new.integrals.tails()) <= max(_MIN_TAIL, 10 * self.initial_tail):
            return
        statistics = measure(new)
        has_grown = statistics.peak_density > _MIN_GROWTH * self.initial_peak
        if has_grown and _can_collapse(new, statistics):
            sign = "the grid no longer resolves it. If f stops the collapse later, use more cells"
            raise self._collapse(accepted, new.user_time, statistics.peak_density, sign)

    def step_underflow(self, accepted: SpectralState) -> BlowUpError:
        """Return the error for a solution that no step is short enough to follow."""
        peak = measure(accepted).peak_density
        if peak > _MIN_GROWTH * self.initial_peak:
            sign = "no step is short enough to follow it"
            return self._collapse(accepted, accepted.user_time, peak, sign)
        message = (
            f"no step is short enough to go on from t = {accepted.user_time:.6g}, though the "
            "solution has not collapsed: f, V or S is not finite there, or far from smooth"
        )
        return BlowUpError(message, t=accepted.user_time)

    def _collapse(self, accepted: SpectralState, t: float, peak: float, sign: str) -> BlowUpError:
        growth = f"from 0 to {peak:.3g}"
        if self.initial_peak:
            growth = f"{peak / self.initial_peak:.3g}-fold"
        message = (
            f"the solution collapses near t = {t:.6g}: its peak density has grown {growth}, and "
            f"{sign}. The last good state is at t = {accepted.user_time:.6g}"
        )
        return BlowUpError(message, t=t)
