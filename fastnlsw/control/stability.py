"""Signs that a fixed step is too long, since no estimate of its error would say so."""

import math

import numpy as np

from ..aliases import RealArray, Record
from ..equation.flux import FluxIntegral
from ..equation.integrals import Integrals
from ..equation.state import SpectralState
from ..integrators.protocol import Integrator
from ..terms import absorber
from .warning_log import WarningLog

#: Unresolved modes are a sign only once they have grown by this factor.
_UNRESOLVED_GROWTH = 30
#: And only if the local errors of all steps can account for this part of them.
_MIN_SPURIOUS = 0.1
#: If a run's end is not known, a step that is suggested must be stable for this many present ones.
_OPEN_ENDED_STEPS = 10_000
#: The step is checked against V again once V, or the length of the run, has grown by this factor.
_RECHECK_FACTOR = 1.2


class StabilityMonitor:
    """Watches one integrator from its start. It changes no step.

    Attributes:
        initial_mass_scale: The size of the mass when its balance was opened.
    """

    def __init__(self, integrator: Integrator, log: WarningLog) -> None:
        self._integrator = integrator
        self._equation = integrator.equation
        self._log = log
        self.initial_mass_scale = 0.0
        #: The mass with all that was absorbed, when the balance was opened. None until then.
        self._initial_mass: RealArray | None = None
        self._initial_unresolved = 0.0
        #: The greatest |V| and the duration for which the step has been checked.
        self._checked_potential = 0.0
        self._checked_duration = 0.0

    def start(self, initial: SpectralState) -> None:
        """Take note of the initial state."""
        self._initial_unresolved = self._unresolved_fraction(initial.integrals)
        self._open_balance(initial)

    def record(self) -> Record:
        """Return the measurements at the start, and what a source has supplied since."""
        supplied = self._integrator.supplied_mass or FluxIntegral(self._equation.components)
        return {
            "size": self.initial_mass_scale,
            "unresolved": self._initial_unresolved,
            "mass": None if self._initial_mass is None else self._initial_mass.tolist(),
            "supply": supplied.record(),
        }

    def restore(self, record: Record) -> None:
        """Undo `record`. One of format 1 lacks the supply, and then the balance is opened anew."""
        self.initial_mass_scale = record["size"]
        self._initial_unresolved = record["unresolved"]
        needs_no_supply = record["size"] and not self._equation.source.is_present
        if record["mass"] is not None and ("supply" in record or needs_no_supply):
            self._initial_mass = np.array(record["mass"])
        if "supply" in record and self._integrator.supplied_mass:
            self._integrator.supplied_mass.restore(record["supply"])

    @property
    def alternative_advice(self) -> str:
        """The end of a piece of advice: the method that would do better, if there is one."""
        other = self._integrator.instability_signs.alternative
        return f", or use {other}" if other else ""

    def check_state(self, state: SpectralState) -> bool:
        """Warn if the mass has drifted or unresolved modes have grown. Say whether neither has."""
        initial_mass = self._initial_mass
        if initial_mass is None:
            initial_mass = self._open_balance(state)
        signs = [*self._drift_signs(state, initial_mass), *self._growth_signs(state.integrals)]
        if signs:
            advice = self._integrator.instability_signs.advice + self.alternative_advice
            self._log.warn(
                "unstable",
                f"the run is unstable or inaccurate by t = {state.user_time:g}, where "
                f"{' and '.join(signs)}: {advice}",
            )
        return not signs

    def _open_balance(self, state: SpectralState) -> RealArray:
        """Take a state as the one that the mass is compared with, and return its mass."""
        mass = state.mass + state.absorbed
        self._initial_mass = mass
        self.initial_mass_scale = state.integrals.mass_scale(self._integrator.eps2)
        if self._integrator.supplied_mass:
            self._integrator.supplied_mass.clear()
        return mass

    def _drift_signs(self, state: SpectralState, initial_mass: RealArray) -> list[str]:
        """Compare the mass with the initial one, plus what was supplied, less what was absorbed."""
        equation = self._equation
        supplied = self._integrator.supplied_mass
        if not equation.has_known_mass_balance or (equation.source.is_present and not supplied):
            return []
        supplied = supplied or FluxIntegral(equation.components)
        scale = self.initial_mass_scale + supplied.peak + abs(state.absorbed).sum()
        supply = supplied.integral()
        change = state.mass + state.absorbed - initial_mass - supply.value
        drift = abs(equation.balanced(change)).max()
        max_drift = self._integrator.instability_signs.max_drift * scale + supply.error
        if not scale or drift <= max_drift:
            return []
        sign = f"the mass has drifted by {drift / scale:.1e}"
        if supplied.peak:
            sign += " beyond what the source supplies"
        if state.absorbed.any():
            sign += " beyond what is absorbed"
        return [sign]

    def _growth_signs(self, integrals: Integrals) -> list[str]:
        fraction = self._unresolved_fraction(integrals)
        limit = self._integrator.instability_signs.max_unresolved
        if fraction <= max(limit, _UNRESOLVED_GROWTH * self._initial_unresolved):
            return []
        if "unstable" not in self._log.messages:
            error = self._integrator.step * self._integrator.measure_local_error()
            if error < _MIN_SPURIOUS * fraction * self._reference_norm(integrals):
                return []  # The equation itself has filled those modes.
        return [f"the spectrum's tail has grown to {fraction:.1e} of psi"]

    def _reference_norm(self, integrals: Integrals) -> float:
        """Return ‖ψ‖. What an absorber leaves behind is measured against what there was."""
        floor = self.initial_mass_scale if self._equation.absorber.is_present else 0.0
        return math.sqrt(max(integrals.squared_norm.sum(), floor) or 1)

    def _unresolved_fraction(self, integrals: Integrals) -> float:
        """Return the fraction of ψ in the modes where instabilities grow, along the worst axis."""
        is_unresolved = self._integrator.instability_signs.is_unresolved
        axes = zip(self._equation.linear.least_eigenvalues, integrals.spectra, strict=True)
        power = max(spectrum[is_unresolved(mu2)].sum() for mu2, spectrum in axes)
        return math.sqrt(power) / self._reference_norm(integrals)

    def check_absorber(self, integrals: Integrals) -> None:
        """Check that the absorber, as the step caps it, can still stop the waves that there are."""
        if not self._equation.absorber.is_present:
            return
        segment = self._integrator.segment
        cap = self._integrator.absorber_cap(segment.method, segment.dt)
        leak = self._equation.absorber.leak(integrals.spectra, cap) / self._reference_norm(
            integrals
        )
        if leak > absorber.MAX_LEAK:
            self._log.warn(
                "absorber",
                f"the step is too long for the absorber, which lets about {leak:.0e} of psi "
                f"return in short waves: reduce dt from {segment.dt:g}, or widen the layer",
            )

    def check_potential(self) -> None:
        """Check the step against V and other linear terms, whenever they or the run have grown."""
        if "potential" in self._log.messages:
            return
        integrator = self._integrator
        low, high = self._equation.eigenvalue_range()
        max_potential = max(-low, high)
        duration = integrator.options.horizon(integrator.time() - self._equation.problem.t0)
        has_grown = (
            max_potential > _RECHECK_FACTOR * self._checked_potential
            or duration > _RECHECK_FACTOR * self._checked_duration
        )
        if not max_potential or not has_grown:
            return
        self._checked_potential = max_potential
        self._checked_duration = duration
        dt = integrator.segment.dt
        stable = integrator.stable_step((low, high), duration)
        if stable is None:
            return
        if not integrator.options.duration:
            stable = integrator.stable_step((low, high), max(duration, _OPEN_ENDED_STEPS * dt))
        others = [
            term.argument for term in self._equation.further_terms if any(term.eigenvalue_range)
        ]
        included = f", with the {' and the '.join(others)}," if others else ""
        self._log.warn(
            "potential",
            f"the step is too long for this potential: dt·max|V|{included} is "
            f"{dt * max_potential:.2g}, and V is treated explicitly, so errors may grow. "
            f"Use dt={stable:g}" + self.alternative_advice,
        )
