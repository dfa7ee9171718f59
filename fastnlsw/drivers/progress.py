"""Progress: a bar on a terminal, and an occasional plain line anywhere else."""

import sys
import time

import numpy as np

from ..aliases import RealArray
from ..stepping.instant import Instant
from ..stepping.simulation import Simulation
from ..support import checks

#: The seconds between plain lines.
PERIOD = 30.0


def invariants(instant: Instant) -> tuple[float, float]:
    """Return the total mass and the energy, which is NaN if the nonlinearity has none."""
    energy = instant.energy
    return float(instant.mass.sum()), np.nan if energy is None else energy


def drift(now: float | RealArray, initial: float) -> float | RealArray:
    """Return the relative change, or the plain change from a start at zero."""
    return np.abs(now - initial) / (abs(initial) or 1)


class Progress:
    """Shows a simulation's simulated time and the time left, on rank 0, until step `last`."""

    def __init__(self, simulation: Simulation, last: int, shown: bool) -> None:
        self._simulation, self._first, self._last = simulation, simulation.steps, last
        self._shown = shown and not simulation.ranks.rank
        self._began = self._printed = time.monotonic()
        self._drift, self._bar = "", None
        if self._shown and sys.stderr.isatty():
            self._bar = checks.extra("tqdm", "progress").tqdm(
                total=last,
                initial=simulation.steps,
                dynamic_ncols=True,
                bar_format="{percentage:3.0f}%|{bar}| {remaining} left, {desc}",
            )

    def measured(self, now: tuple[float, float], initial: tuple[float, float]) -> None:
        """Note the latest mass and energy."""
        changes = zip(("mass", "energy"), map(drift, now, initial), strict=True)
        self._drift = ", drift: " + ", ".join(f"{k} {v:.1e}" for k, v in changes if np.isfinite(v))

    def _text(self) -> str:
        end = self._simulation.problem.t0 + self._last * self._simulation.config.dt
        return f"t = {self._simulation.t:.6g} of {end:.6g}{self._drift}"

    def next_step(self) -> float:
        """Return the step that ends the next batch."""
        return self._simulation.steps + self._simulation.batch

    def visit(self) -> bool:
        """Show where the simulation is now."""
        steps, now = self._simulation.steps, time.monotonic()
        if self._bar is not None:
            self._bar.set_description_str(self._text(), refresh=False)
            self._bar.update(steps - self._bar.n)
        elif self._shown and now - self._printed > PERIOD:
            self._printed = now
            left = (now - self._began) * (self._last - steps) / max(1, steps - self._first)
            line = f"{steps / max(1, self._last):4.0%}  {left:.0f} s left, {self._text()}"
            print(line, file=sys.stderr, flush=True)
        return False

    def close(self) -> None:
        """Show the final state, and the speed with all output included."""
        if self._bar is not None:
            self.visit()
            self._bar.close()
        steps, seconds = self._simulation.steps - self._first, time.monotonic() - self._began
        if self._shown and steps:
            each = 1e9 * seconds / steps / self._simulation.problem.grid.size
            speed = f"{steps} steps in {seconds:.3g} s, {each:.3g} ns per point and step"
            print(f"{self._text()}\n{speed}", file=sys.stderr, flush=True)
