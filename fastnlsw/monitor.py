"""Signs that an answer is wrong: data at a wall, a coarse grid, or an unstable step."""

from typing import Any

import numpy as np

from .balance import Supply
from .checks import Array
from .engine.sums import Sums, sum_modes
from .equation import Equation
from .errors import warn
from .methods import PAPER_PACE, Oscillation
from .scheme.scheme import Scheme
from .stability import safe_step
from .start import Start

#: The share of ψ, in amplitude, that may lie at a wall, and in the top eighth of an axis's modes.
WALL, TAIL = 1e-4, 1e-3
#: By order: the drift of the mass, and the share of ψ in modes that turn a radian per step.
DRIFT, UNRESOLVED = {2: 5e-2, 3: 1e-3, 4: 1e-3}, {2: 3e-3, 3: 1e-4, 4: 1e-4}
#: A run whose end is not known is taken to last this many steps, until it has lasted longer.
_OPEN_ENDED = 1000


class Monitor:
    """Gives each kind of warning once. It never changes the trajectory."""

    def __init__(self, equation: Equation, duration: float = 0.0, quiet: bool = False) -> None:
        self._equation, self._space = equation, equation.space
        self._duration, self._quiet = duration, quiet
        #: The warnings so far, by kind.
        self.messages: dict[str, str] = {}

    def record(self) -> dict[str, Any]:
        """Return the measurements at the start, and what a source has supplied since."""
        return self._initial | {"supply": self._supply.record()}

    def resume(self, scheme: Scheme, step: int, record: dict[str, Any]) -> None:
        """Watch a scheme from this step on."""
        self._scheme, self._initial = scheme, dict(record)
        self._supply = Supply.empty(self._equation.problem.components)
        if "supply" in record:
            self._supply = Supply.from_record(record["supply"])
        elif "source" in self._equation.fields or not record["size"]:
            self._initial["mass"] = None  # The balance so far is unknown: the next look opens it.
        self._safe = 0.0, 0.0
        self._schedule(step)

    def _open_balance(self, sums: Sums) -> None:
        eps2 = self._scheme.eps2
        self._initial["mass"] = sums.mass(eps2).tolist()
        self._initial["size"] = float((sums.square + 2 * eps2 * abs(sums.current)).sum())
        self._supply = Supply.empty(len(sums.square))

    def supplied(self, flux: Array) -> None:
        """Count the source's flux of mass in some steps, given as [step, phase, component]."""
        self._supply.add(flux, self._scheme.dt, self._scheme.eps2)

    def begin(self, start: Start, scheme: Scheme, fast: Oscillation, step: int) -> None:
        """Watch a scheme from its start on, and check the data."""
        sums = sum_modes(self._space, lambda block: start.data[..., block.span])
        if not scheme.eps2 and scheme.eps**2 * sums.speed.sum() ** 0.5 > 1e-8 * sums.norm("l2") > 0:
            raise ValueError(
                "the initial velocity excites the frequency 1/eps², whose phase over a step of "
                f"dt={scheme.dt:g} no double can hold: use a shorter step, or well-prepared data"
            )
        self._scheme = scheme
        self.resume(scheme, step, {"size": 0.0, "unresolved": self._unresolved(sums)})
        self._open_balance(sums)
        for axis in np.flatnonzero(start.walls > WALL):
            if self._space.grid.boundary[axis] == "periodic":
                message = (
                    f"psi0 jumps by {start.walls[axis]:.1e} of its peak at the periodic seam of "
                    f"axis {axis}, where its two ends meet, and no cell count mends that: make it "
                    "periodic, widen the bounds, or choose another boundary"
                )
            else:
                message = (
                    f"psi0 is not small at a Dirichlet wall of axis {axis}, where it has "
                    f"{start.walls[axis]:.1e} of its peak and must vanish: widen the bounds, or "
                    "choose another boundary"
                )
            self._say("wall", message)
        if "wall" not in self.messages:  # A jump at a wall fills the spectrum on any grid.
            self._check_grid(sums, start.t)
        ratio = scheme.dt / scheme.eps2 if scheme.eps2 else 0
        plain = scheme.harmonics == 1 and scheme.order > 2
        prepared = 2 * (scheme.eps2 * fast.pace / PAPER_PACE) ** 1.5  # ε³, in its own units.
        if plain and 0.25 < ratio < 20 and fast.share > max(prepared, 1e-6):
            self._say(
                "ill-prepared",
                f"the initial data is ill-prepared and dt is {ratio:.2g} times eps², where order "
                f"{scheme.order} can be worse than order 2: use method='two-scale'",
            )
        self.check_potential(start.t)

    def _say(self, kind: str, message: str) -> None:
        if kind not in self.messages:
            self.messages[kind] = message
            with self._space.ranks.together():  # The caller may have made warnings errors.
                if not self._quiet and not self._space.ranks.rank:
                    warn(message)

    def _schedule(self, step: int) -> None:
        """A look costs a few steps on a large grid, and far more on a small one."""
        #: The step of the last look, and that of the next.
        self.seen, self.due = step, step + max(256, (1 << 21) // self._space.grid.size)

    def _unresolved(self, sums: Sums) -> float:
        """Return the share of ψ in the modes where instabilities grow."""
        scheme, total = self._scheme, sums.square.sum() or 1
        pairs = zip(self._space.grid._bases, sums.spectra, strict=True)
        parts = (power[scheme.dt * scheme.frequencies(b.mu**2)[2] < -1].sum() for b, power in pairs)
        return float(np.sqrt(max(parts) / total))

    def _check_grid(self, sums: Sums, t: float) -> None:
        for axis, power in enumerate(sums.spectra):
            tail = np.sqrt(power[-max(2, len(power) // 8) :].sum() / (power.sum() or 1))
            if tail > TAIL and len(power) > 3:
                self._say(
                    "grid",
                    f"the grid is too coarse along axis {axis} at t = {t:g}: the top eighth of the "
                    f"spectrum holds {tail:.1e} of psi. Use more than "
                    f"{self._space.grid.cells[axis]} cells",
                )

    def check(self, sums: Sums, step: int, t: float) -> None:
        """Look at the solution now."""
        self._schedule(step)
        scheme, initial, signs = self._scheme, self._initial, []
        if initial["mass"] is None:
            self._open_balance(sums)
        if size := initial["size"] + self._supply.peak:
            supplied, doubt = self._supply.integral()
            drift = abs(sums.mass(scheme.eps2) - initial["mass"] - supplied).max()
            if not drift <= DRIFT[scheme.order] * size + doubt:
                beyond = " beyond what the source supplies" if self._supply.peak else ""
                signs.append(f"the mass has drifted by {drift / size:.1e}{beyond}")
        share = self._unresolved(sums)
        if share > max(UNRESOLVED[scheme.order], 30 * initial["unresolved"]):
            signs.append(f"the spectrum's tail has grown to {share:.1e} of psi")
        if signs:
            advice = f"reduce dt from {scheme.dt:g}" + ", or use order=2" * (scheme.order > 2)
            if scheme.harmonics == 1 and scheme.eps2 and 0.25 < scheme.dt / scheme.eps2 < 20:
                advice += ", or use method='two-scale', since dt is near eps²"
            self._say(
                "unstable",
                f"the run is unstable or inaccurate by t = {t:g}, where {' and '.join(signs)}: "
                f"{advice}",
            )
        elif "wall" not in self.messages:
            self._check_grid(sums, t)
        self.check_potential(t)

    def check_potential(self, t: float) -> None:
        """Check the step against V, whenever V or the length of the run outgrows the last check."""
        if "potential" not in self._equation.fields or "potential" in self.messages:
            return
        found = np.array(self._space.ranks.everyone(self._equation.extremes))
        extremes, size = (found.min(), found.max()), abs(found).max()
        planned = self._duration or _OPEN_ENDED * self._scheme.dt
        duration = max(planned, t - self._equation.problem.t0)
        if size <= 1.2 * self._safe[0] and duration <= 1.2 * self._safe[1]:
            return
        self._safe = size, duration
        most_mu2 = sum(basis.mu[-1] ** 2 for basis in self._space.grid._bases)
        if dt := safe_step(self._scheme, extremes, most_mu2, duration):
            self._say(
                "potential",
                "the step is too long for this potential: dt·max|V| is "
                f"{self._scheme.dt * size:.2g}, and V is treated explicitly, so errors may grow. "
                f"Use dt={dt:g}, or cap V where psi is negligible",
            )


def spatial_error(sums: Sums, mu: list[Array]) -> float:
    """Estimate the H¹ error that the grid causes, from the last modes along each axis."""
    pairs = zip(sums.spectra, mu, strict=True)
    return float(sum(np.sqrt(power[-2:].sum()) * (1 + abs(m[-1])) for power, m in pairs))
