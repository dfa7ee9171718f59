"""Signs that an answer is wrong: data at a wall, a coarse grid, or an unstable step."""

from typing import Any

import numpy as np

from .checks import Array
from .engine.sums import Sums, sum_modes
from .equation import Equation
from .errors import warn
from .methods import Oscillation
from .scheme.scheme import Scheme
from .stability import safe_step
from .start import Start

#: The share of ψ, in amplitude, that may lie at a wall, and in the top eighth of an axis's modes.
WALL, TAIL = 1e-4, 1e-3
#: By order: the drift of the mass, and the share of ψ in modes that turn a radian per step.
DRIFT, UNRESOLVED = {2: 5e-2, 3: 1e-3, 4: 1e-3}, {2: 3e-3, 3: 1e-4, 4: 1e-4}


class Monitor:
    """Gives each kind of warning once. It never changes the trajectory."""

    def __init__(self, equation: Equation, duration: float = 0.0, quiet: bool = False) -> None:
        self._equation, self._space = equation, equation.space
        self._duration, self._quiet = duration, quiet
        #: The warnings so far, by kind.
        self.messages: dict[str, str] = {}

    def resume(self, scheme: Scheme, step: int, initial: dict[str, Any]) -> None:
        """Watch a scheme from this step on. `initial` holds the measurements at its start."""
        self._scheme, self.initial = scheme, initial
        self._safe = 0.0, 0.0
        self._schedule(step)

    def begin(self, start: Start, scheme: Scheme, fast: Oscillation, step: int) -> None:
        """Watch a scheme from its start on, and check the data."""
        sums = sum_modes(self._space, lambda block: start.data[..., block.span])
        self._scheme = scheme
        size = float((sums.square + 2 * scheme.eps2 * abs(sums.current)).sum())
        mass, unresolved = sums.mass(scheme.eps2).tolist(), self._unresolved(sums)
        self.resume(scheme, step, {"mass": mass, "size": size, "unresolved": unresolved})
        for axis in np.flatnonzero(start.walls > WALL):
            self._say(
                "wall",
                f"psi0 is not small at a Dirichlet wall of axis {axis}, where it has "
                f"{start.walls[axis]:.1e} of its peak and must vanish: widen the bounds, or "
                "choose another boundary",
            )
        if "wall" not in self.messages:  # A jump at a wall fills the spectrum on any grid.
            self._check_grid(sums, start.t)
        ratio = scheme.dt / scheme.eps2 if scheme.eps2 else 0
        plain = scheme.harmonics == 1 and scheme.order > 2
        if plain and 0.25 < ratio < 20 and fast.share > max(2 * scheme.eps**3, 1e-6):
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
        scheme, initial, signs = self._scheme, self.initial, []
        if "source" in self._equation.fields:
            initial["size"] = 0.0  # From here on the mass says nothing.
        if initial["size"]:
            drift = abs(sums.mass(scheme.eps2) - initial["mass"]).max() / initial["size"]
            if not drift <= DRIFT[scheme.order]:
                signs.append(f"the mass has drifted by {drift:.1e}")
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
        duration = max(self._duration or 1.0, t - self._equation.problem.t0)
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
