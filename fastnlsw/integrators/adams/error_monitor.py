"""Whether the damping or the cap, and not the extrapolation, limits a fixed step's accuracy.

All errors here are relative L² errors over the whole run. They are rough, so the damping's must
exceed the extrapolation's by a clear factor before the user is told. The cap's need not: it is
right for a tail that tunnels, and too low for a wave with the energy to climb to the cap.
"""

import math

import numpy as np

from ...equation.integrals import Integrals
from ...equation.passes import ForcePass
from ...model.problem import user_time
from ..options import SolverOptions
from .algebra import RunLength
from .damping import MAX_FORCE_PHASE
from .errors import present_error_parts, take_capped_mass
from .scheme import Scheme
from .state import AdamsState

#: The damping's error must exceed the extrapolation's by this factor.
_CLEAR_FACTOR = 3.0
#: Errors below this many roundings are not worth a warning.
_MIN_ROUNDINGS = 1e6
#: In single precision, errors above this are worth one all the same.
_ALWAYS_SIGNIFICANT = 1e-4


class DampingErrorMonitor:
    """Keeps account of a damped run's errors, from its first step on."""

    def __init__(self, options: SolverOptions, first_step: int) -> None:
        self._options = options
        self._first_step = first_step
        self._last_check = first_step
        self._next_estimate = first_step
        self._truncation = 0.0
        self._fast_damping = 0.0
        self._slow_damping = 0.0
        #: Sums over the steps since the last check: of ‖uψ‖², and of the phase error times ‖ψ‖².
        self._capped_mass = 0.0
        self._capped_phase = 0.0
        #: The errors from the cap so far: the greatest in ψ itself, and the sum of those in phase.
        self._cap_amplitude_error = 0.0
        self._cap_phase_error = 0.0
        #: The ∫|ψ|² that errors are measured against. With an absorber it is the greatest so far.
        self._reference = 0.0

    def collect(self, scheme: Scheme, force_pass: ForcePass) -> None:
        """Take over what a pass has noted of the cap."""
        if scheme.tuning:
            capped_mass = take_capped_mass(scheme, force_pass)
            self._capped_mass += capped_mass
            self._capped_phase += capped_mass * MAX_FORCE_PHASE[scheme.order]

    def warnings(self, state: AdamsState, integrals: Integrals, t: float) -> dict[str, str]:
        """Return the warnings that the run has earned so far."""
        squared_norm = float(integrals.squared_norm.sum()) or 1.0
        if state.equation.absorber.is_present:
            self._reference = max(self._reference, squared_norm)
        else:
            self._reference = squared_norm
        if state.step >= self._next_estimate:
            self._estimate(state, t)
        steps = max(1, state.step - self._last_check)
        amplitude_error = math.sqrt(self._capped_mass / self._reference / steps)
        self._cap_amplitude_error = max(self._cap_amplitude_error, amplitude_error)
        self._cap_phase_error += self._capped_phase / self._reference
        self._capped_mass = 0.0
        self._capped_phase = 0.0
        self._last_check = state.step
        t = user_time(state.equation.problem, t)
        return self._damping_warning(state.scheme, t) | self._cap_warning(state.scheme, t)

    def _estimate(self, state: AdamsState, t: float) -> None:
        """Estimate the errors of the extrapolation and of the damping."""
        dt = state.scheme.dt
        elapsed_steps = state.step - self._first_step
        run_steps = self._options.horizon(elapsed_steps * dt) / dt
        # Only waves that are certainly lost earn a warning, so each counts as lost once.
        parts = present_error_parts(state, t, RunLength(run_steps, elapsed=0.0))
        factor = run_steps / math.sqrt(self._reference)
        self._truncation = factor * parts.truncation
        self._slow_damping = factor * parts.strong_slow_damping
        # The oscillation is gone by the time that it no longer hides the slow motion's error.
        self._fast_damping = max(self._fast_damping, factor * parts.strong_fast_damping)
        # An estimate costs several steps, so the run doubles in length before the next.
        self._next_estimate = state.step + max(1, elapsed_steps)

    @property
    def _rounding(self) -> float:
        return min(_MIN_ROUNDINGS * float(np.finfo(self._options.dtype).eps), _ALWAYS_SIGNIFICANT)

    def _damping_warning(self, scheme: Scheme, t: float) -> dict[str, str]:
        threshold = max(_CLEAR_FACTOR * self._truncation, self._rounding)
        error = max(self._fast_damping, self._slow_damping)
        if not error > threshold:
            return {}
        if self._fast_damping > self._slow_damping and scheme.harmonics == 1:
            is_two_scale = self._options.method.name == "two-scale"
            other = "" if is_two_scale else "method='two-scale', or "
            return {
                "damping": "the damping limits the accuracy: it removes the free oscillation at "
                f"frequency 1/eps², about {error:.0e} of psi. To keep it, use {other}a dt well "
                "below eps²"
            }
        return {
            "damping": f"the damping limits the accuracy from t = {t:g} on: it removes about "
            f"{error:.0e} of psi in waves that the step does not resolve. Reduce dt from "
            f"{scheme.dt:g}"
        }

    def _cap_warning(self, scheme: Scheme, t: float) -> dict[str, str]:
        error = self._cap_amplitude_error + self._cap_phase_error
        if not error > max(self._truncation, self._rounding):
            return {}
        cap = scheme.potential_cap
        other = "" if scheme.eps2 else ", or use method='split', which needs no cap"
        return {
            "cap": f"the cap on the potential limits the accuracy by t = {t:g}: psi is not "
            f"negligible where V is beyond [{cap.low:.3g}, {cap.high:.3g}], which costs about "
            f"{error:.0e} of it. Reduce dt from {scheme.dt:g}{other}"
        }
