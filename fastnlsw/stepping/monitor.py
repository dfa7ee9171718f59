"""Signs that an answer is wrong: data at a wall, a coarse grid, or an unstable step."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import RealArray, Record
from ..engine.sums import Sums
from ..errors import warn
from ..integrators.protocol import LOOK_STEPS, Motion, Setting
from ..terms import absorber
from ..terms.supply import Supply

#: The share of ψ, in amplitude, that may lie at a wall, and in the top eighth of an axis's modes.
WALL, TAIL = 1e-4, 1e-3
#: Unresolved modes are a sign only once they have grown by this factor.
_GROWTH = 30
#: If a run's end is not known, V must be safe until the next look, and a step that is suggested
#: in its place must be safe for this many of the present ones.
_OPEN_ENDED = 10_000
#: The step is checked against V again once V, or the length of the run, has grown by this factor.
_RECHECK = 1.2
#: A look costs a few steps on a large grid, and far more on a small one. So there are also at
#: least this many point-steps between looks.
_LOOK_WORK = 1 << 21


class Reading(NamedTuple):
    """The integrals of the solution at time t, and the mass that losses have taken by then."""

    sums: Sums
    absorbed: RealArray
    t: float


class Notices:
    """Gives each kind of warning once. `messages` has them by kind, even if they are kept quiet."""

    def __init__(self, setting: Setting, quiet: bool) -> None:
        self._space, self._quiet = setting.equation.space, quiet
        self.messages: dict[str, str] = {}

    def say(self, kind: str, message: str) -> None:
        """Warn on rank 0. Every rank calls this."""
        if kind not in self.messages:
            self.messages[kind] = message
            with self._space.ranks.together():  # The caller may have made warnings errors.
                if not self._quiet and not self._space.ranks.rank:
                    warn(message)

    def check_walls(self, walls: RealArray) -> None:
        """Check the initial data's values at Dirichlet walls, and its jumps at periodic seams."""
        for axis in np.flatnonzero(walls > WALL):
            if self._space.grid.boundary[axis] == "periodic":
                message = (
                    f"psi0 jumps by {walls[axis]:.1e} of its peak at the periodic seam of axis "
                    f"{axis}, where its two ends meet, and no cell count mends that: make it "
                    "periodic, widen the bounds, or choose another boundary"
                )
            else:
                message = (
                    f"psi0 is not small at a Dirichlet wall of axis {axis}, where it has "
                    f"{walls[axis]:.1e} of its peak and must vanish: widen the bounds, or "
                    "choose another boundary"
                )
            self.say("wall", message)

    def check_grid(self, sums: Sums, t: float, floor: float = 0.0) -> None:
        """Check that the grid resolves the solution."""
        if "wall" in self.messages:  # A jump at a wall fills the spectrum on any grid.
            return
        for axis, tail in enumerate(sums.tails(floor)):
            if tail > TAIL:
                self.say(
                    "grid",
                    f"the grid is too coarse along axis {axis} at t = {t:g}: the top eighth of the "
                    f"spectrum holds {tail:.1e} of psi. Use more than "
                    f"{self._space.grid.cells[axis]} cells",
                )


class Monitor:
    """Watches one integrator, from a reading at its start or from a record. It changes no step.

    Attributes:
        seen: The step of the last look.
        due: The step of the next.
    """

    def __init__(
        self, setting: Setting, integrator: Motion, notices: Notices, start: Reading | Record
    ) -> None:
        self._equation, self._request = setting.equation, setting.request
        self._integrator, self._notices = integrator, notices
        self._checked_for = 0.0, 0.0
        self._schedule()
        if isinstance(start, Reading):
            self._initial: Record = {"size": 0.0}
            self._initial["unresolved"] = self._unresolved(start.sums)
            self._open_balance(start)
            return
        self._initial, source = dict(start), self._equation.source
        if "supply" in start:
            source.supply = Supply.from_record(start["supply"])
        elif source.present or not start["size"]:
            self._initial["mass"] = None  # The balance so far is unknown: the next look opens it.

    def record(self) -> Record:
        """Return the measurements at the start, and what a source has supplied since."""
        return self._initial | {"supply": self._equation.source.supply.record()}

    def _schedule(self) -> None:
        self.seen = self._integrator.step
        self.due = self.seen + max(LOOK_STEPS, _LOOK_WORK // self._equation.space.grid.size)

    def _mass(self, reading: Reading) -> RealArray:
        return reading.sums.mass(self._integrator.eps2) + reading.absorbed

    @property
    def _floor(self) -> float:
        """What an absorber leaves behind is measured against the ∫|ψ|² that there was."""
        return self._initial["size"] if self._equation.absorber.present else 0.0

    def _open_balance(self, reading: Reading) -> None:
        eps2, sums = self._integrator.eps2, reading.sums
        self._initial["mass"] = self._mass(reading).tolist()
        self._initial["size"] = float((sums.square + 2 * eps2 * abs(sums.current)).sum())
        self._equation.source.supply = Supply.empty(len(sums.square))

    def _unresolved(self, sums: Sums) -> float:
        """Return the share of ψ in the modes where instabilities grow."""
        is_unresolved = self._integrator.limits.is_unresolved
        pairs = zip(self._equation.space.levels, sums.spectra, strict=True)
        most = max(power[is_unresolved(levels)].sum() for levels, power in pairs)
        return float(np.sqrt(most / (max(sums.square.sum(), self._floor) or 1)))

    def _signs(self, reading: Reading) -> list[str]:
        if self._initial["mass"] is None:
            self._open_balance(reading)
        limits, initial, signs = self._integrator.limits, self._initial, []
        supply = self._equation.source.supply
        if size := initial["size"] + supply.peak + abs(reading.absorbed).sum():
            supplied, doubt = supply.integral()
            drift = abs(self._mass(reading) - initial["mass"] - supplied).max()
            if not drift <= limits.drift * size + doubt:
                beyond = " beyond what the source supplies" if supply.peak else ""
                beyond += " beyond what is absorbed" if reading.absorbed.any() else ""
                signs.append(f"the mass has drifted by {drift / size:.1e}{beyond}")
        share = self._unresolved(reading.sums)
        if share > max(limits.unresolved, _GROWTH * initial["unresolved"]):
            signs.append(f"the spectrum's tail has grown to {share:.1e} of psi")
        return signs

    def look(self, reading: Reading) -> None:
        """Look at the solution now."""
        self._schedule()
        sums, _, t = reading
        if signs := self._signs(reading):
            self._notices.say(
                "unstable",
                f"the run is unstable or inaccurate by t = {t:g}, where {' and '.join(signs)}: "
                f"{self._integrator.limits.advice}{self.or_alternative}",
            )
        else:
            self._notices.check_grid(sums, t, self._floor)
        self.review(sums, t)

    @property
    def or_alternative(self) -> str:
        """The end of a piece of advice: the method that would do better, if there is one."""
        other = self._integrator.limits.alternative
        return f", or use {other}" if other else ""

    def review(self, sums: Sums, t: float) -> None:
        """Pass on the integrator's own warnings, and check its step."""
        for kind, message in self._integrator.review(sums).items():
            self._notices.say(kind, message)
        self.check_step(t)
        self._check_absorber(sums)

    def _check_absorber(self, sums: Sums) -> None:
        """Check that the absorber, as the step caps it, can still stop the waves that there are."""
        request = self._integrator.request
        if not self._equation.absorber.present or request.is_checked:
            return
        leak = self._equation.absorber.leak(
            sums.spectra, absorber.cap(request.method, request.order, request.dt)
        )
        if (share := leak / math.sqrt(max(sums.square.sum(), self._floor) or 1)) > absorber.LEAK:
            self._notices.say(
                "absorber",
                f"the step is too long for the absorber, which lets about {share:.0e} of psi "
                f"return in short waves: reduce dt from {request.dt:g}, or widen the layer",
            )

    def check_step(self, t: float) -> None:
        """Check the step against V, whenever V or the length of the run has grown."""
        equation, dt = self._equation, self._request.dt
        if not equation.potential.present or "potential" in self._notices.messages:
            return
        low, high = equation.potential.extremes
        for least, greatest in equation.space.ranks.everyone((low, high)):
            low, high = min(low, least), max(high, greatest)
        extremes, size = (low, high), max(-low, high)
        duration = self._request.horizon(t - equation.problem.t0)
        if size <= _RECHECK * self._checked_for[0] and duration <= _RECHECK * self._checked_for[1]:
            return
        self._checked_for = size, duration
        if safe := self._integrator.safe_step(extremes, duration):
            if not self._request.duration:
                safe = self._integrator.safe_step(extremes, max(duration, _OPEN_ENDED * dt))
            self._notices.say(
                "potential",
                f"the step is too long for this potential: dt·max|V| is {dt * size:.2g}, and V is "
                f"treated explicitly, so errors may grow. Use dt={safe:g}{self.or_alternative}",
            )
