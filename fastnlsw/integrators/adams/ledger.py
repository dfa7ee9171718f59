"""Whether the damping or the cap, and not the extrapolation, is what limits a run's accuracy.

All estimates are relative L² errors over the whole run. They are rough, so the damping's must
exceed the extrapolation's by a clear factor before the user is told. The cap's need not: it is
right for a tail that tunnels, and too low for a wave with the energy to climb to the cap.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...engine.layout import Block
from ...engine.sums import Sums, sum_modes
from ...terms.equation import Equation
from ..protocol import Setting
from .damping import MOST_TURN
from .moment import polynomial
from .state import AdamsState
from .tuning import SATURATING

#: The error constants of the Adams methods of orders 2 to 4 are all near this.
ERROR_CONSTANT = 0.4
_CLEARLY = 3.0
#: Errors below this many roundings are not worth a warning.
_ROUNDINGS = 1e6


def cap_square(state: AdamsState, excess: RealArray) -> float:
    """Take the sum of ‖uψ‖² out of `Terms.excess`, with u over its greatest value."""
    space = state.space
    total = space.ranks.sum(float(excess.sum(dtype=float))) * math.prod(space.fine.spacing)
    excess[...] = 0
    return total * SATURATING**2 / state.scheme.harmonics


class Harms(NamedTuple):
    """The errors from extrapolating F̂, and from damping each branch."""

    truncation: float
    fast: float
    slow: float

    @classmethod
    def estimate(cls, equation: Equation, state: AdamsState, t: float, steps: float) -> "Harms":
        """Estimate the errors over this many steps like the present one."""
        space, scheme, read = state.space, state.scheme, polynomial(equation, state, t)

        def parts(block: Block) -> tuple[ComplexArray, ComplexArray]:
            mu2, (branches, rates) = space.mu2(block), read(block)
            sigma, removed = scheme.damping(mu2, branches, rates)
            # Lesser damping is of the scheme's own order, and counts as its ordinary error.
            lost = removed * (steps * sigma > 0.5) * steps / np.maximum(1, steps * sigma)
            gain = scheme.dt / scheme.branches.frequencies(mu2)[0]
            arrays = [branches.sum(axis=0), *lost, gain * rates[-1], gain * rates[-2]]
            return (np.reshape(arrays, (-1, len(mu2))),) * 2

        size, fast, slow, last, previous = np.sqrt(
            sum_modes(space, parts).square.reshape(5, -1).sum(1)
        )
        truncation = ERROR_CONSTANT * steps * last * last / (previous or 1)
        return cls(*(float(error / (size or 1)) for error in (truncation, fast, slow)))


class Ledger:
    """Keeps account of a damped run's errors."""

    def __init__(self, setting: Setting, step: int) -> None:
        self._equation, self._request = setting.equation, setting.request
        self._first = self._reviewed = self._due = step
        self._harms = Harms(0.0, 0.0, 0.0)
        #: Sums over the steps since the last review: of ‖uψ‖² with u as in `Terms` over its
        #: greatest value, and of the phase that the cap takes from ψ, times ‖ψ‖².
        self._square = self._turn = 0.0
        self._amplitude = self._phase = 0.0
        #: The greatest ∫|ψ|² so far. What an absorber leaves of it is no measure for errors.
        self._peak = 0.0

    def collect(self, state: AdamsState, excess: RealArray) -> None:
        """Take over what the pointwise map has noted of the cap."""
        if state.scheme.tuning:
            square = cap_square(state, excess)
            self._square += square
            self._turn += square * MOST_TURN[state.scheme.order]

    def doubts(self, state: AdamsState, sums: Sums, t: float) -> dict[str, str]:
        """Return the warnings that the run has earned so far."""
        step, dt, mass = int(state.clock[0]), self._request.dt, sums.square.sum() or 1
        self._peak = max(self._peak, mass) if self._equation.absorber.present else mass
        left, mass = math.sqrt(mass / self._peak), self._peak
        if step >= self._due:  # This costs several steps, so the run doubles in length each time.
            steps = self._request.horizon((step - self._first) * dt) / dt
            # The oscillation is gone by the time that it no longer hides the slow motion's error.
            now = Harms(*(left * e for e in Harms.estimate(self._equation, state, t, steps)))
            self._harms = now._replace(fast=max(now.fast, self._harms.fast))
            self._due = step + max(1, step - self._first)
        amplitude = math.sqrt(self._square / mass / max(1, step - self._reviewed))
        self._amplitude, self._phase = (
            max(self._amplitude, amplitude),
            self._phase + self._turn / mass,
        )
        self._square, self._turn, self._reviewed = 0.0, 0.0, step
        return _doubts(state, self._harms, self._amplitude + self._phase, t, self._request.method)


def _doubts(
    state: AdamsState, harms: Harms, capping: float, t: float, method: str
) -> dict[str, str]:
    scheme, found = state.scheme, {}
    rounding = min(_ROUNDINGS * float(np.finfo(state.space.dtype).eps), 1e-4)
    bar = max(_CLEARLY * harms.truncation, rounding)
    if harms.fast > max(bar, harms.slow) and scheme.harmonics == 1:
        other = "" if method == "two-scale" else "method='two-scale', or "
        found["damping"] = (
            "the damping limits the accuracy: it removes the free oscillation at frequency "
            f"1/eps², about {harms.fast:.0e} of psi. To keep it, use {other}a dt "
            "well below eps²"
        )
    elif max(harms.fast, harms.slow) > bar:
        found["damping"] = (
            f"the damping limits the accuracy from t = {t:g} on: it removes about "
            f"{max(harms.fast, harms.slow):.0e} of psi in waves that the step does not resolve. "
            f"Reduce dt from {scheme.dt:g}"
        )
    if capping > max(harms.truncation, rounding):
        cure = "" if scheme.eps2 else ", or use method='split', which needs no cap"
        found["cap"] = (
            f"the cap on the potential limits the accuracy by t = {t:g}: psi is not negligible "
            f"where V is beyond [{scheme.level.low:.3g}, {scheme.level.high:.3g}], which costs "
            f"about {capping:.0e} of it. Reduce dt from {scheme.dt:g}{cure}"
        )
    return found
