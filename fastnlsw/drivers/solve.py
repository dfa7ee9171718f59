"""`solve`: from the initial data to t_end in one call."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, Unpack

import numpy as np

from ..aliases import Communicator, ComplexArray
from ..errors import BlowUpError
from ..model.problem import Problem
from ..model.state import Solution, State, as_solution
from ..model.timeline import Timeline
from ..stepping.options import Configuration, Options
from ..stepping.simulation import Simulation
from ..stepping.stepper import Stepper, SteppingView
from ..support import checks
from . import tolerance
from .progress import Progress, invariants
from .schedule import Observer, march

Callback: TypeAlias = Callable[[Stepper], object]

#: Progress measures the invariants at most once a second, and for this share of the time.
_MEASURING_SHARE = 1 / 30


def solve(
    problem: Problem,
    t_end: float,
    dt: float | None = None,
    *,
    tol: float | None = None,
    save_at: Iterable[float] = (),
    callback: Callback | Sequence[Callback] | None = None,
    callback_every: int = 1,
    progress: bool = False,
    out: ComplexArray | None = None,
    comm: Communicator | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Solve a problem up to exactly t_end.

    Args:
        problem: The equation and its initial data.
        t_end: The final time.
        dt: The time step. It shrinks if need be, to fit a whole number of times.
        tol: In place of dt, the time-stepping error ‖e‖ + ‖∇e‖ to allow. The method and the step
            are then chosen by repeated runs, and the result has an `error_estimate`. An
            `AccuracyWarning` says so if tol is out of reach.
        save_at: Times at which to keep the `State`. They need not be steps, and change nothing.
        callback: A function of the `Stepper`, or a list of them, called after every
            `callback_every` steps. The run stops there if one returns True.
        progress: Whether to show progress on standard error.
        out: An array to receive the final ψ.
        comm: An mpi4py communicator, as for `Stepper`.
        **options: The other options of `Stepper`.

    Raises:
        BlowUpError: If the solution stops being finite. Its `saved` has the states so far.
    """
    checks.instance("problem", problem, Problem)
    if (dt is None) == (tol is None):
        raise ValueError("give either dt, the time step, or tol, the error to allow")
    if dt is None:
        dt = tolerance.nominal_step(problem.grid, problem.t0, t_end)
    line = Timeline.fit(problem.t0, t_end, dt)
    times = line.within("save_at", save_at)
    config = tolerance.configuration(line, options, tol)
    hooks = [] if callback is None else callback if isinstance(callback, Sequence) else [callback]
    if not all(map(callable, hooks)):
        raise TypeError(f"callback must be a function of the stepper, not {callback!r}")
    every = checks.whole("callback_every", callback_every, 1)

    def run(config: Configuration, final: bool) -> tuple[Solution, Simulation]:
        simulation = Simulation(problem, config, comm)
        target = None if out is None else simulation.output(out)
        callbacks = [_Callbacks(simulation, hooks, every)] if hooks and final else []
        steps = dataclasses.replace(line, dt=config.dt)
        return _run(simulation, steps, times, callbacks, progress, target), simulation

    if tol is None:
        return run(config, True)[0]
    pace = tolerance.pace(problem, config, comm)
    return tolerance.refine(run, line, config, tol, pace, repeat=bool(hooks))


class _Saver:
    """Keeps the state at each of some times."""

    def __init__(self, simulation: Simulation, line: Timeline, times: list[float]) -> None:
        self._simulation, self._line, self._times = simulation, line, times
        self.saved: list[State] = []

    def next_step(self) -> float:
        done = len(self.saved)
        return self._line.locate(self._times[done])[0] if done < len(self._times) else math.inf

    def visit(self) -> bool:
        while self.next_step() == self._simulation.steps:
            self.saved.append(self._simulation.state(self._times[len(self.saved)]))
        return False


class _Callbacks:
    """Calls the user's functions after every so many steps."""

    def __init__(self, simulation: Simulation, hooks: Sequence[Callback], every: int) -> None:
        self._simulation, self._hooks, self._every = simulation, hooks, every
        self._stepper = SteppingView(simulation)

    def next_step(self) -> float:
        return (self._simulation.steps // self._every + 1) * self._every

    def visit(self) -> bool:
        steps, ranks = self._simulation.steps, self._simulation.ranks
        if not steps or steps % self._every:
            return False
        with ranks.together():
            answers = [hook(self._stepper) for hook in self._hooks]
        return ranks.any(any(answer is True or answer is np.True_ for answer in answers))


class _Drift:
    """Tells the progress bar the invariants, as often as that is cheap."""

    def __init__(self, simulation: Simulation, bar: Progress) -> None:
        self._simulation, self._bar = simulation, bar
        self._initial, self._due = invariants(simulation.instant()), time.monotonic()

    def next_step(self) -> float:
        return math.inf

    def measure(self) -> None:
        self._bar.measured(invariants(self._simulation.instant()), self._initial)

    def visit(self) -> bool:
        began = time.monotonic()
        if self._simulation.ranks.first(began > self._due):
            self.measure()
            self._due = began + max(1, (time.monotonic() - began) / _MEASURING_SHARE)
        return False


def _run(
    simulation: Simulation,
    line: Timeline,
    times: list[float],
    callbacks: Sequence[Observer],
    progress: bool,
    out: ComplexArray | None,
) -> Solution:
    saver = _Saver(simulation, line, times)
    observers: list[Observer] = [*callbacks, saver]
    with contextlib.closing(Progress(simulation, line.steps, progress)) as bar:
        if progress:
            observers += [drift := _Drift(simulation, bar), bar]
        try:
            march(simulation, line.steps, observers)
        except (BlowUpError, KeyboardInterrupt) as error:
            error.saved = tuple(saver.saved)  # type: ignore[union-attr]
            raise
        stopped = simulation.steps < line.steps
        spare = simulation.finish()
        # A callback may have kept the stepper, and then its state must stay readable.
        state = simulation.state(None if stopped else line.t_end, out, None if callbacks else spare)
        if progress:
            drift.measure()
    facts = simulation.integrator.facts
    return as_solution(state, line.dt, simulation.steps, facts, saver.saved, stopped)
