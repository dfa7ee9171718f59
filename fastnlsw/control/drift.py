"""The drift of the invariants under a method, and the factor by which it magnifies the errors.

A drift δM of the mass shifts the frequency by up to 2ρf′·δM/M, and one of the energy by 2δ(E/M).
Either costs a phase for all the time that is left.
"""

from dataclasses import dataclass, replace
from typing import Self

from ..aliases import Record
from ..equation.state import SpectralState

#: δω over ρf′·δM/M. That is for a soliton, whose frequency grows like M² as it narrows.
_FREQUENCY_FACTOR = 2
#: The energy takes a transform, and so it is watched only if ρf′ times the time left is above this.
_MIN_PHASE_FOR_ENERGY = 3.0


def _energy_per_mass(state: SpectralState) -> float | None:
    """Return E/M, unless there is no energy, or the branches' masses nearly cancel."""
    mass = float(state.mass.sum())
    if abs(mass) <= state.integrals.mass_scale(state.eps2) / 2:
        return None
    parts = state.energy_parts()
    return sum(parts.values()) / mass if parts else None


@dataclass(frozen=True)
class Drift:
    """Sums over the steps that the present method has taken. Oscillations cancel in them.

    Attributes:
        mass: δM/‖ψ‖ for each component, which has the units of the L² norm.
        rounding: How much of that rounding can explain.
        error: The sum of the local errors.
        energy: δ(E/M).
        last_energy: E/M after the last segment, if it was measured then.
    """

    mass: tuple[float, ...] = ()
    rounding: float = 0.0
    error: float = 0.0
    energy: float = 0.0
    last_energy: float | None = None

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `dataclasses.asdict`."""
        return replace(cls(**record), mass=tuple(record["mass"]))

    @property
    def _mass_beyond_rounding(self) -> float:
        return max(sum(map(abs, self.mass)) - self.rounding, 0.0)

    def extended(
        self,
        old: SpectralState,
        new: SpectralState,
        error: float,
        noise: float,
        nonlinear_phase: float,
    ) -> Self:
        """Return the sums after a segment whose errors and roundings add up to these.

        They stay as they are if the equation itself changes the mass by an unknown amount.
        """
        equation = new.equation
        norm = new.integrals.l2_norm
        if equation.source.is_present or not equation.has_known_mass_balance or not norm:
            return self
        change = equation.balanced(new.mass + new.absorbed - old.mass - old.absorbed) / norm
        if self.mass:
            change += self.mass
        scale = new.integrals.mass_scale(new.eps2) + abs(new.absorbed).sum()
        drift = replace(
            self,
            mass=tuple(change.tolist()),
            rounding=self.rounding + float(2 * noise * scale / norm**2),
            error=self.error + error,
            last_energy=None,
        )

        # A method that keeps the mass is symplectic, and so its energy does not drift either.
        is_conserved = not equation.is_time_dependent and not equation.has_losses
        matters = drift._mass_beyond_rounding and nonlinear_phase > _MIN_PHASE_FOR_ENERGY
        if not is_conserved or not matters:
            return drift
        before = _energy_per_mass(old) if self.last_energy is None else self.last_energy
        after = _energy_per_mass(new)
        if before is None or after is None:
            return drift
        return replace(drift, energy=self.energy + after - before, last_energy=after)

    def magnification(self, norm: float, pairing: float, time_left: float, budget: float) -> float:
        """Return the factor on a local error, for a ψ of this norm and this mean of |ρf′|.

        It comes into force as the error in phase from the drift so far nears the relative budget.
        """
        if not self.error or not pairing:
            return 1.0
        drift = max(self._mass_beyond_rounding, abs(self.energy) * norm / pairing)
        sensitivity = _FREQUENCY_FACTOR * pairing * time_left
        drift_per_error = min(drift / self.error, 2)  # Since δM is at most 2‖ψ‖·error.
        urgency = min(sensitivity * drift / (budget * norm), 1) ** 2
        return 1 + urgency * drift_per_error * sensitivity
