"""An estimate of the error at the end of a run, and the warning if it is well beyond rtol."""

import math
from dataclasses import dataclass

import numpy as np

from ..equation.state import SpectralState
from ..integrators.estimation import LocalError, MethodProposal

#: An error of up to this many times rtol counts as meeting it, in ψ and in ψ_t.
_SLACK = 10.0
_VELOCITY_SLACK = 100.0
#: About this fraction of the sum of the local errors is left once they have partly cancelled.
_UNCANCELLED = 0.3
#: The fraction of a rounding per stage that adds up, beside the random walk of the rest.
_ROUNDING_DRIFT = 0.05
_TOO_COARSE = (
    "the oscillation at frequency 1/eps² needs more harmonics than the method or the memory allows"
)
_ROUNDING = "rounding in {dtype} allows no less"
_ROUGH = "the solution is so rough in time that many steps erred more than planned. Use tol"
_REGRIDDED = "the modes that the coarser grids left out add up to that. Do without adaptive_grid"
_SPED_UP = (
    "the solution has sped up, which magnifies its earlier errors. Use tol, which measures them"
)


@dataclass
class GlobalError:
    """The sums of the accepted steps' L² errors.

    Attributes:
        truncation: The errors that a shorter step would have lessened.
        time_shift: The same, each over the solution's frequency at its time.
        variant: The errors that only a refined method would have lessened.
        grid: The errors from the modes that an adaptive grid has left out.
        fast: The errors in the fast branch.
        dropped: The norm of an oscillation that was dropped, and `dropped_h1` its H¹ norm.
        max_norm: The greatest ‖ψ‖ so far.
        stages: How many evaluations of F have followed one another.
    """

    truncation: float = 0.0
    time_shift: float = 0.0
    variant: float = 0.0
    fast: float = 0.0
    dropped: float = 0.0
    dropped_h1: float = 0.0
    max_norm: float = 0.0
    stages: int = 0
    grid: float = 0.0

    def add_start(self, proposal: MethodProposal, norm: float) -> None:
        """Count the start of a method, from a ψ of this norm."""
        self.dropped = max(self.dropped, proposal.dropped_l2 * norm)
        self.dropped_h1 = max(self.dropped_h1, proposal.dropped_h1)

    def add_steps(
        self, steps: int, stages: int, error: LocalError, norm: float, frequency: float
    ) -> None:
        """Count steps of this many stages and this error, and ψ's norm and frequency after them."""
        self.truncation += steps * error.per_step
        self.time_shift += steps * error.per_step / frequency
        self.variant += steps * error.variant
        self.fast += steps * error.fast
        self.stages += steps * stages
        self.max_norm = max(self.max_norm, norm)

    def add_grid(self, error: float, frequency: float) -> None:
        """Count a segment's error from an adaptive grid, and ψ's frequency after it."""
        self.grid += error
        self.time_shift += error / frequency

    def decay(self, factor: float) -> None:
        """Let the errors fall by this factor, as losses have made ψ fall."""
        self.truncation *= factor
        self.time_shift *= factor
        self.variant *= factor
        self.grid *= factor
        self.fast *= factor
        self.dropped *= factor
        self.max_norm *= factor

    def warning(self, dtype: np.dtype, rtol: float, norm: float, frequency: float) -> str:
        """Return a warning with its cause, if ψ of this norm and frequency may be too far off."""
        rounding = float(np.finfo(dtype).eps) * self.max_norm
        magnified = self.time_shift * frequency
        added = self.truncation + self.grid
        plain_cause = _REGRIDDED if self.grid > self.truncation else _ROUGH
        causes = {
            _ROUNDING: (rounding * (math.sqrt(self.stages) + _ROUNDING_DRIFT * self.stages)),
            _TOO_COARSE: self.variant + self.dropped,
            _SPED_UP if magnified > 2 * added else plain_cause: max(magnified, added),
        }
        cause, error = max(causes.items(), key=lambda item: item[1])
        if error <= _SLACK * rtol * norm:
            return ""
        if self.max_norm > 2 * norm and error <= _SLACK * rtol * self.max_norm:
            cause = (
                f"psi ends at {norm / self.max_norm:.1e} of its greatest norm, and keeps the "
                "errors from then. Reduce rtol by that factor, or use tol"
            )
        cause = cause.format(dtype=dtype)
        relative = error / norm if norm else math.inf
        return f"rtol={rtol:g} may not be met, with an error near {relative:.0e}: {cause}"

    def velocity_warning(self, state: SpectralState, rtol: float) -> str:
        """Return a warning if ψ_t is too far off, as the fast branch counts 1/ε² times in it."""
        if not state.eps2:
            return ""
        speed = state.integrals.rate_norm
        from_steps = _UNCANCELLED * self.fast
        error = (self.dropped + from_steps) / state.eps2
        if error <= _VELOCITY_SLACK * rtol * speed:
            return ""
        cause = "an error in the oscillation at frequency 1/eps², which"
        remedy = "Reduce rtol"
        if self.dropped > from_steps:
            cause = "the oscillation at frequency 1/eps² to be dropped, which"
            remedy = f"To keep it, use rtol={self.dropped / self.max_norm / 10:.0e} or less"
        return (
            f"dpsi_dt may have a relative error near {error / math.hypot(speed, error):.0e}: "
            f"rtol={rtol:g} has allowed {cause} is small in psi but not in its rate. {remedy}"
        )
