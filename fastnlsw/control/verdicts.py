"""What step control tells the user: that the solution collapses, or that rtol is out of reach."""

import math
from dataclasses import dataclass

import numpy as np

from ..equation.equation import Equation
from ..equation.statistics import measure
from ..errors import BlowUpError
from .choice import Offer
from .legs import Anchor, Errors, Leg

#: A collapse has raised the peak density this much, and put this share of ψ, and ten times what it
#: had, in the top eighth of an axis's modes. f then pulls with this share of the dispersion.
_GROWTH, _TAIL, _PULL = 10.0, 1e-2, 0.2
#: An error of up to this many times rtol counts as meeting it.
_SLACK = 10.0
#: The share of a rounding per evaluation that adds up, beside the random walk of the rest.
_DRIFT = 0.05
_FEW_HARMONICS = (
    "the oscillation at frequency 1/eps² needs more harmonics than the method or the memory allows"
)
_ROUGH = "the solution is so rough in time that many steps erred more than planned. Use tol"
_SPED_UP = (
    "the solution has sped up, which magnifies its earlier errors. Use tol, which measures them"
)


@dataclass
class Account:
    """The initial peak density and tail of the spectrum, and the relative errors so far."""

    peak: float
    tail: float
    #: The errors of the steps, and each over the solution's frequency then: a shift in time.
    steps: float = 0.0
    delay: float = 0.0
    #: The errors from harmonics that are left out, and from an oscillation that is lost.
    harmonics: float = 0.0
    lost: float = 0.0
    lost_h1: float = 0.0
    evaluations: int = 0

    def add(self, offer: Offer, leg: Leg, errors: Errors, frequency: float) -> None:
        """Count a good leg, with its relative errors and the solution's frequency at its end."""
        self.steps += leg.steps * errors.per_step
        self.delay += leg.steps * errors.per_step / frequency
        self.harmonics += leg.steps * errors.variant
        self.evaluations += leg.steps * offer.depth
        if leg.fresh:
            self.lost, self.lost_h1 = (
                max(self.lost, offer.lost[0]),
                max(self.lost_h1, offer.lost[1]),
            )

    def _collapse(self, anchor: Anchor, t: float, peak: float, how: str) -> BlowUpError:
        growth = f"{peak / self.peak:.3g}-fold" if self.peak else f"from 0 to {peak:.3g}"
        message = (
            f"the solution collapses near t = {t:.6g}: its peak density has grown {growth}, and "
            f"{how}. The last good state is at t = {anchor.t:.6g}"
        )
        return BlowUpError(message, t=t)

    def check_grid(self, equation: Equation, old: Anchor, new: Anchor) -> None:
        """Raise BlowUpError if the solution has focused itself beyond the grid."""
        if max(new.integrals.tails()) > max(_TAIL, 10 * self.tail):
            found = measure(new)
            if (
                found.peak_density > _GROWTH * self.peak
                and found.mean_f > _PULL * new.integrals.mean_mu2
            ):
                how = (
                    "the grid no longer resolves it. If f stops the collapse later, use more cells"
                )
                raise self._collapse(old, new.t, found.peak_density, how)

    def dead_end(self, equation: Equation, anchor: Anchor) -> BlowUpError:
        """Return the error for a solution that no step is short enough to follow."""
        peak = measure(anchor).peak_density
        if peak > _GROWTH * self.peak:
            return self._collapse(anchor, anchor.t, peak, "no step is short enough to follow it")
        message = (
            f"no step is short enough to go on from t = {anchor.t:.6g}, though the solution has "
            "not collapsed: f, V or S is not finite there, or far from smooth"
        )
        return BlowUpError(message, t=anchor.t)

    def doubts(self, equation: Equation, rtol: float, frequency: float) -> dict[str, str]:
        """Return a warning with its cause if the error may exceed what rtol allows."""
        eps, count = float(np.finfo(equation.space.dtype).eps), self.evaluations
        rounding = f"rounding in {equation.space.dtype} allows no less"
        magnified = self.delay * frequency
        causes = {
            rounding: eps * (math.sqrt(count) + _DRIFT * count),
            _FEW_HARMONICS: self.harmonics + self.lost,
            _SPED_UP if magnified > 2 * self.steps else _ROUGH: max(magnified, self.steps),
        }
        cause, error = max(causes.items(), key=lambda item: item[1])
        if error <= _SLACK * rtol:
            return {}
        return {"rtol": f"rtol={rtol:g} may not be met, with an error near {error:.0e}: {cause}"}
