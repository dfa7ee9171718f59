"""Progress: a bar on a terminal, and an occasional plain line anywhere else."""

import sys
import time

import numpy as np

from ..aliases import RealArray, Record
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


def _duration_text(seconds: float) -> str:
    """Return a span of wall time as a person would say it."""
    if seconds < 9.95:
        return f"{seconds:.2g} s"
    minutes, whole_seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {whole_seconds} s" if minutes else f"{whole_seconds} s"


def _method_text(info: Record) -> str:
    text = f"the {info['method']} method of order {info['order']}"
    return f"{text}, with {info['harmonics']} harmonics" if "harmonics" in info else text


class Progress:
    """Shows the simulated time and the time left until t_end, and what step control chooses."""

    def __init__(self, simulation: Simulation, t_end: float, shown: bool) -> None:
        self._simulation = simulation
        self._end = t_end
        self._first = simulation.steps
        self._start = simulation.t
        self._shown = shown and simulation.ranks.is_root
        self._began = self._printed = _working_time()
        #: The relative change of each invariant, by name.
        self._changes: dict[str, float] = {}
        #: The method that runs, since when, and the last one that has been announced.
        self._chosen = ""
        self._chosen_at = simulation.t
        self._announced = ""
        self._has_arrived = False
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
        changes = {name: mass, "energy": energy}
        if equation.has_losses:
            changes = {f"{name} plus what was absorbed": mass}
        self._changes = {key: float(value) for key, value in changes.items() if np.isfinite(value)}

    def _changes_text(self) -> str:
        return ", ".join(f"{name} {change:.0e}" for name, change in self._changes.items())

    def _cells_text(self) -> str:
        return f"{' × '.join(map(str, self._simulation.cells))} cells"

    def _text(self) -> str:
        simulation = self._simulation
        parts = [f"t = {simulation.user_time():.6g} of {simulation.user_time(self._end):.6g}"]
        if simulation.options.is_adaptive:
            parts.append(f"dt = {simulation.dt:.2g}")
        if simulation.options.adaptive_grid:
            parts.append(self._cells_text())
        if self._changes:
            parts.append(f"drift: {self._changes_text()}")
        return ", ".join(parts)

    def _seconds_left(self, now: float) -> float | None:
        """Return the time to the end at the mean speed so far, once there is one."""
        t = self._simulation.t
        if t <= self._start:
            return None
        return (now - self._began) * (self._end - t) / (t - self._start)

    def _announce_method(self) -> None:
        if self._chosen != self._announced:
            self._announced = self._chosen
            since = self._simulation.user_time(self._chosen_at)
            self._say(f"From t = {since:.6g} on, it uses {self._chosen}.")

    def _follow_method(self) -> None:
        """Announce a method once steps of it are accepted, and so not if it is only tried."""
        simulation = self._simulation
        controller = simulation.controller
        accepted = None if controller.is_accepted else controller.measured_state
        accepted_time = accepted.t if accepted else simulation.t
        if accepted_time > self._chosen_at:
            self._announce_method()
        chosen = _method_text(simulation.info)
        if chosen != self._chosen:
            self._chosen = chosen
            self._chosen_at = accepted_time

    def _update_bar(self) -> None:
        assert self._bar is not None
        left = self._seconds_left(_working_time())
        clock = "?" if left is None else _duration_text(left)
        self._bar.set_description_str(f"{clock} left, {self._text()}", refresh=False)
        self._bar.update(self._fraction_done() - self._bar.n)

    def next_step(self) -> float:
        """Return the step that ends the next batch."""
        return self._simulation.steps + self._simulation.batch

    def visit(self) -> bool:
        """Show where the simulation is now."""
        simulation = self._simulation
        now = _working_time()
        last_step, _ = simulation.locate(self._end)  # t_end may lie between two steps.
        self._has_arrived = simulation.steps == last_step
        if self._shown and simulation.options.is_adaptive:
            self._follow_method()
        left = self._seconds_left(now)
        if self._bar is not None:
            self._update_bar()
        elif self._shown and now - self._printed > PERIOD and left is not None:
            self._printed = now
            self._say(f"{self._fraction_done():4.0%}  {_duration_text(left)} left, {self._text()}")
        return False

    def close(self) -> None:
        """Say how far the run has come, how long that took, and what has been conserved."""
        if self._simulation.t > self._chosen_at:
            self._announce_method()
        if self._bar is not None:
            self._update_bar()
            self._bar.close()
        simulation = self._simulation
        steps = simulation.steps - self._first
        if not self._shown or not steps:
            return
        now = f"{simulation.user_time():.6g}"
        end = f"{simulation.user_time(self._end):.6g}"
        where = f"Reached t = {end}" if self._has_arrived else f"Stopped at t = {now} of {end}"
        if simulation.options.adaptive_grid:
            where += f" on {self._cells_text()}"
        count = "1 step" if steps == 1 else f"{steps} steps"
        effort = f"{count} in {_duration_text(_working_time() - self._began)}"
        lines = [f"{where}, after {effort}."]
        if self._changes:
            lines.append(f"Relative change since the start: {self._changes_text()}.")
        print(*lines, sep="\n", file=sys.stderr, flush=True)
