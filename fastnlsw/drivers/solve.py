"""`solve`: from the initial data to t_end in one call."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, Unpack

import numpy as np

from ..aliases import Communicator, ComplexArray
from ..domain.ranks import Ranks
from ..errors import BlowUpError
from ..model.problem import Problem
from ..model.state import Solution, State, as_solution
from ..model.timeline import Timeline
from ..stepping import results
from ..stepping.options import Configuration, Options
from ..stepping.pacing import Pacing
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
    rtol: float | None = None,
    tol: float | None = None,
    max_step: float | None = None,
    breaks: Iterable[float] = (),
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
        rtol: In place of dt, the relative L² error ‖e‖/‖ψ‖ at t_end to aim at. The method and the
            steps are then chosen in a single run. It is 1e-6 if neither dt nor tol is given.
        tol: In place of dt, the time-stepping error ‖e‖ + ‖∇e‖ to allow. It is checked by a second
            run, and the result has an `error_estimate`.
        max_step: With rtol or tol, the longest step to take.
        breaks: With rtol or tol, times at which V or S jumps or has a short pulse.
        save_at: Times at which to keep the `State`. They need not be steps, and change nothing.
        callback: A function of the `Stepper`, or a list of them, called after every
            `callback_every` steps, or with rtol at the next step whose error is checked. The run
            stops there if one returns True.
        progress: Whether to show progress on standard error.
        out: An array to receive the final ψ.
        comm: An mpi4py communicator, as for `Stepper`.
        **options: The other options of `Stepper`.

    Raises:
        BlowUpError: If the solution stops being finite, or collapses. Its `saved` has the states
            so far, and without dt its `state` is the last good one.

    Warns:
        AccuracyWarning: If rtol or tol is out of reach, with the cause.

    Example:
        >>> grid = nl.Grid((-20, 20), 256)
        >>> psi0 = 1 / np.cosh(grid.coords[0])
        >>> soliton = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(2))
        >>> solution = nl.solve(soliton, t_end=1)
        >>> np.allclose(solution.psi, psi0 * np.exp(1j), atol=1e-6)
        True
    """
    checks.instance("problem", problem, Problem)
    pacing = Pacing(dt, rtol, tol, max_step, breaks)
    config = pacing.configuration(problem.grid, problem.t0, checks.real("t_end", t_end), options)
    t_end = float(t_end)
    times = Timeline(problem.t0, t_end, config.dt).within("save_at", save_at)
    hooks = [] if callback is None else callback if isinstance(callback, Sequence) else [callback]
    if not all(map(callable, hooks)):
        raise TypeError(f"callback must be a function of the stepper, not {callback!r}")
    every = checks.whole("callback_every", callback_every, 1)
    config = dataclasses.replace(config, results=bool(hooks) + 2 * len(times))

    def run(config: Configuration, final: bool) -> tuple[Solution, Simulation]:
        simulation = Simulation(problem, config, comm)
        target = None if out is None else results.output(simulation, out)
        callbacks = [_Callbacks(simulation, hooks, every, t_end)] if hooks and final else []
        return _run(simulation, t_end, times, callbacks, progress, target), simulation

    if tol is None:
        return run(config, True)[0]
    return _solve_to_tol(run, config, problem, Ranks(comm), repeat=bool(hooks))


def _solve_to_tol(
    run: Callable[[Configuration, bool], tuple[Solution, Simulation]],
    config: Configuration,
    problem: Problem,
    ranks: Ranks,
    repeat: bool,
) -> Solution:
    """Return the last pass of `run(config, final)`. To `repeat` it makes it the final one."""
    evaluations, solution, said = 0, None, []

    def run_pass(config: Configuration, _: int, final: bool = False) -> tolerance.Outcome:
        nonlocal evaluations, solution, said
        solution = None  # Its memory is free for the next.
        solution, simulation = run(config, final)
        evaluations, said = (
            evaluations + solution.evaluations,
            [*simulation.notices.messages.values()],
        )
        fields = [solution.psi.copy(), *(state.psi for state in solution.saved)]
        return tolerance.Outcome.of(simulation, fields)

    found = tolerance.search(run_pass, config, problem.grid, ranks)
    if repeat:
        run_pass(dataclasses.replace(tolerance.following(config, found.legs), quiet=True), 0, True)
    found._replace(warnings=said + found.warnings).tell(ranks)
    assert solution
    return dataclasses.replace(solution, error_estimate=found.estimate, evaluations=evaluations)


class _Saver:
    """Keeps the state at each of some times."""

    def __init__(self, simulation: Simulation, times: list[float]) -> None:
        self._simulation, self._times, self._retries = simulation, times, 0
        self._saved: list[State] = []

    @property
    def saved(self) -> list[State]:
        """The states so far, but for those from steps that were tried in vain."""
        if self._simulation.retries > self._retries:
            self._retries, now = self._simulation.retries, self._simulation.t
            self._saved = [state for state in self._saved if state.t <= now]
        return self._saved

    def next_step(self) -> float:
        done = len(self.saved)
        return (
            self._simulation.locate(self._times[done])[0] if done < len(self._times) else math.inf
        )

    def visit(self) -> bool:
        while self.next_step() == self._simulation.steps:
            self.saved.append(results.state(self._simulation, self._times[len(self.saved)]))
        return False


class _Callbacks:
    """Calls the user's functions after every so many steps, as soon as the state is settled."""

    def __init__(
        self, simulation: Simulation, hooks: Sequence[Callback], every: int, t_end: float
    ) -> None:
        self._simulation, self._hooks, self._every, self._end = simulation, hooks, every, t_end
        self._stepper, self._due, self._seen = SteppingView(simulation), every, simulation.t

    def next_step(self) -> float:
        return self._due if self._due > self._simulation.steps else math.inf

    def visit(self) -> bool:
        simulation, ranks = self._simulation, self._simulation.ranks
        if simulation.steps < self._due or not simulation.is_settled or simulation.t <= self._seen:
            return False
        with ranks.together():
            answers = [hook(self._stepper) for hook in self._hooks]
        self._due, self._seen = (simulation.steps // self._every + 1) * self._every, simulation.t
        simulation.aim(self._end)  # They may have changed a term.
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
    t_end: float,
    times: list[float],
    callbacks: Sequence[Observer],
    progress: bool,
    out: ComplexArray | None,
) -> Solution:
    saver = _Saver(simulation, times)
    observers: list[Observer] = [*callbacks, saver]
    with contextlib.closing(Progress(simulation, t_end, progress)) as bar:
        if progress:
            observers += [drift := _Drift(simulation, bar), bar]
        try:
            stopped = not march(simulation, t_end, observers)
        except (BlowUpError, KeyboardInterrupt) as error:
            error.saved = tuple(saver.saved)  # type: ignore[union-attr]
            if isinstance(error, BlowUpError) and simulation.course:
                error.state = results.state(simulation)
            raise
        spare = simulation.finish()
        # A callback may have kept the stepper, and then its state must stay readable.
        state = results.state(
            simulation, None if stopped else t_end, out, None if callbacks else spare
        )
        if progress:
            drift.measure()
    steps, facts = simulation.steps, simulation.integrator.facts
    mean = simulation.course and steps and (state.t - simulation.problem.t0) / steps
    return as_solution(
        state,
        dt=mean or simulation.dt,
        steps=steps,
        method=facts["method"],
        order=facts["order"],
        saved=tuple(saver.saved),
        stopped=stopped,
        evaluations=simulation.equation.evaluations,
    )
