"""Progress: a bar on a terminal, and an occasional plain line anywhere else."""

import sys
import time

import numpy as np

from ..aliases import RealArray
from ..compiled.jit import compile_seconds
from ..model.problem import Problem, frame_of
from ..stepping.observables import Observables
from ..stepping.simulation import Simulation
from ..support import checks

#: The seconds between plain lines.
PERIOD = 30.0


def _working_time() -> float:
    """Return the reading of a clock that stands still while kernels are compiled."""
    return time.monotonic() - compile_seconds()


def invariants(observed: Observables) -> tuple[float, float]:
    """Return the total mass, with all that was absorbed, and the energy, or NaN if f has none."""
    energy = observed.energy
    mass = observed.mass + observed.absorbed
    return float(mass.sum()), np.nan if energy is None else energy


def mass_name(problem: Problem) -> str:
    """Return what the problem's users call its mass."""
    return "charge" if frame_of(problem).carrier else "mass"


def drift(now: float | RealArray, initial: float) -> float | RealArray:
    """Return the relative change, or the plain change from a start at zero."""
    return np.abs(now - initial) / (abs(initial) or 1)


class Progress:
    """Shows the simulated time and the time left until t_end, and what step control chooses."""

    def __init__(self, simulation: Simulation, t_end: float, shown: bool) -> None:
        self._simulation = simulation
        self._end = t_end
        self._first = simulation.steps
        self._start = simulation.t
        self._evaluations = simulation.evaluations
        self._shown = shown and simulation.ranks.is_root
        self._began = self._printed = _working_time()
        self._drift = ""
        self._chosen = ""
        self._bar = None
        if self._shown and sys.stderr.isatty():
            self._bar = checks.extra("tqdm", "progress").tqdm(
                total=1.0,
                initial=self._fraction_done(),
                dynamic_ncols=True,
                bar_format="{percentage:3.0f}%|{bar}| {desc}",
            )

    def _fraction_done(self) -> float:
        t0 = self._simulation.problem.t0
        return min((self._simulation.t - t0) / (self._end - t0 or 1), 1.0)

    def _say(self, line: str) -> None:
        if self._bar is not None:
            self._bar.write(line, file=sys.stderr)
        elif self._shown:
            print(line, file=sys.stderr, flush=True)

    def measured(self, now: tuple[float, float], initial: tuple[float, float]) -> None:
        """Note the latest mass and energy."""
        equation = self._simulation.equation
        mass, energy = map(drift, now, initial)
        name = mass_name(equation.problem)
        changes = (
            {f"{name} and absorbed": mass}
            if equation.has_losses
            else {name: mass, "energy": energy}
        )
        self._drift = ", drift: " + ", ".join(
            f"{k} {v:.1e}" for k, v in changes.items() if np.isfinite(v)
        )

    def _text(self) -> str:
        step = f", dt = {self._simulation.dt:.2g}" if self._simulation.options.is_adaptive else ""
        if self._simulation.options.adaptive_grid:
            step += f", {' × '.join(map(str, self._simulation.cells))} cells"
        t, end = map(self._simulation.user_time, (self._simulation.t, self._end))
        return f"t = {t:.6g} of {end:.6g}{step}{self._drift}"

    def _seconds_left(self, now: float) -> float | None:
        """Return the time to the end at the mean speed so far, once there is one."""
        t = self._simulation.t
        if t <= self._start:
            return None
        return (now - self._began) * (self._end - t) / (t - self._start)

    def next_step(self) -> float:
        """Return the step that ends the next batch."""
        return self._simulation.steps + self._simulation.batch

    def visit(self) -> bool:
        """Show where the simulation is now."""
        simulation = self._simulation
        now = _working_time()
        if self._shown and simulation.options.is_adaptive:
            chosen = ", ".join(f"{k}={v!r}" for k, v in simulation.info.items())
            if chosen != self._chosen:
                self._chosen = chosen
                self._say(f"from t = {simulation.user_time():.6g}: {chosen}")
        left = self._seconds_left(now)
        if self._bar is not None:
            clock = "?" if left is None else self._bar.format_interval(left)
            self._bar.set_description_str(f"{clock} left, {self._text()}", refresh=False)
            self._bar.update(self._fraction_done() - self._bar.n)
        elif self._shown and now - self._printed > PERIOD and left is not None:
            self._printed = now
            self._say(f"{self._fraction_done():4.0%}  {left:.0f} s left, {self._text()}")
        return False

    def close(self) -> None:
        """Show the final state, and the speed with all output included."""
        if self._bar is not None:
            self.visit()
            self._bar.close()
        steps = self._simulation.steps - self._first
        if not self._shown or not steps:
            return
        evaluations = self._simulation.evaluations - self._evaluations
        seconds = _working_time() - self._began
        ns_per_step = 1e9 * seconds / steps / self._simulation.problem.grid.size
        speed = f"{steps} steps in {seconds:.3g} s, {ns_per_step:.3g} ns per point and step"
        if evaluations > 2 * steps:
            speed += f", or {ns_per_step * steps / evaluations:.3g} per evaluation of F"
        print(f"{self._text()}\n{speed}", file=sys.stderr, flush=True)
