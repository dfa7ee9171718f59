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
from ..integrators.options import SolverOptions
from ..model.mirror import towards
from ..model.problem import Problem
from ..model.state import Solution, State, as_solution
from ..model.timeline import Timeline
from ..stepping import results
from ..stepping.arguments import Keywords, checked_options
from ..stepping.simulation import Simulation
from ..stepping.stepper import Stepper, SteppingView
from ..support import checks
from . import tolerance
from .progress import Progress, invariants
from .schedule import Observer, march

Callback: TypeAlias = Callable[[Stepper], object]

#: Progress measures the invariants at most once a second, and for this fraction of the time.
_MEASURING_FRACTION = 1 / 30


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
    **options: Unpack[Keywords],
) -> Solution:
    """Solve a problem up to exactly t_end.

    Args:
        problem: The equation and its initial data.
        t_end: The final time. If it lies before t0, the run goes backward.
        dt: The length of a step. It shrinks if need be, to fit a whole number of times.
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
    t_end = checks.real("t_end", t_end)
    checked = checked_options(
        problem.grid,
        problem.t0,
        t_end,
        options,
        dt=dt,
        rtol=rtol,
        tol=tol,
        max_step=max_step,
        breaks=breaks,
    )
    line = Timeline.between(problem.t0, t_end, checked.dt)
    times = line.within("save_at", save_at)
    problem = towards(problem, t_end)
    t_end = line.t_end
    hooks = _checked_hooks(callback)
    every = checks.whole("callback_every", callback_every, 1)
    result_fields = 2 * len(times)  # ψ and ψ_t at each saved time.
    if hooks:
        result_fields += 1
    checked = dataclasses.replace(checked, result_fields=result_fields)

    def run(options: SolverOptions, is_final: bool) -> tuple[Solution, Simulation]:
        simulation = Simulation(problem, options, comm)
        target = None if out is None else results.output(simulation, out)
        callbacks = [_Callbacks(simulation, hooks, every, t_end)] if hooks and is_final else []
        return _run(simulation, t_end, times, callbacks, progress, target), simulation

    if tol is None:
        solution, _ = run(checked, is_final=True)
        return solution
    return _solve_to_tol(run, checked, problem, Ranks(comm), repeat=bool(hooks))


def _checked_hooks(callback: Callback | Sequence[Callback] | None) -> Sequence[Callback]:
    if callback is None:
        return []
    hooks = callback if isinstance(callback, Sequence) else [callback]
    if not all(map(callable, hooks)):
        raise TypeError(f"callback must be a function of the stepper, not {callback!r}")
    return hooks


def _solve_to_tol(
    run: Callable[[SolverOptions, bool], tuple[Solution, Simulation]],
    options: SolverOptions,
    problem: Problem,
    ranks: Ranks,
    repeat: bool,
) -> Solution:
    """Return the last pass of `run(options, is_final)`. To `repeat` it makes it the final one."""
    evaluations = 0
    solution: Solution | None = None
    warnings: list[str] = []

    def run_pass(options: SolverOptions, _: int, is_final: bool = False) -> tolerance.PassResult:
        nonlocal evaluations, solution, warnings
        solution = None  # Its memory is free for the next.
        solution, simulation = run(options, is_final)
        evaluations += solution.evaluations
        warnings = list(simulation.log.messages.values())
        fields = [solution.psi.copy(), *(state.psi for state in solution.saved)]
        return tolerance.PassResult.of(simulation, fields)

    result = tolerance.search(run_pass, options, problem.grid, ranks)
    if repeat:
        run_pass(tolerance.following(options, result.segments), 0, is_final=True)
    result._replace(warnings=warnings + result.warnings).warn(ranks)
    assert solution
    return as_solution(solution, error_estimate=result.estimate, evaluations=evaluations)


class _Saver:
    """Keeps the state at each of some times."""

    def __init__(self, simulation: Simulation, times: list[float]) -> None:
        self._simulation = simulation
        self._times = times
        self._rejections = 0
        self._saved: list[State] = []

    @property
    def saved(self) -> list[State]:
        """The states so far, but for those from steps that were rejected."""
        if self._simulation.controller.rejections > self._rejections:
            self._rejections = self._simulation.controller.rejections
            now = self._simulation.t
            self._saved = [s for s in self._saved if self._simulation.user_time(s.t) <= now]
        return self._saved

    def next_step(self) -> float:
        done = len(self.saved)
        if done == len(self._times):
            return math.inf
        step, _ = self._simulation.locate(self._times[done])
        return step

    def visit(self) -> bool:
        while self.next_step() == self._simulation.steps:
            self.saved.append(results.state(self._simulation, self._times[len(self.saved)]))
        return False


class _Callbacks:
    """Calls the user's functions after every so many steps, as soon as the state is accepted."""

    def __init__(
        self, simulation: Simulation, hooks: Sequence[Callback], every: int, t_end: float
    ) -> None:
        self._simulation = simulation
        self._hooks = hooks
        self._every = every
        self._end = t_end
        self._stepper = SteppingView(simulation)
        self._due = every
        self._seen = simulation.t

    def next_step(self) -> float:
        return self._due if self._due > self._simulation.steps else math.inf

    def visit(self) -> bool:
        simulation = self._simulation
        ranks = self._simulation.ranks
        if (
            simulation.steps < self._due
            or not simulation.controller.is_accepted
            or simulation.t <= self._seen
        ):
            return False
        with ranks.together():
            answers = [hook(self._stepper) for hook in self._hooks]
        self._due = (simulation.steps // self._every + 1) * self._every
        self._seen = simulation.t
        simulation.aim(self._end)  # They may have changed a term.
        return ranks.any(any(answer is True or answer is np.True_ for answer in answers))


class _DriftMeter:
    """Tells the progress bar the invariants, as often as that is cheap."""

    def __init__(self, simulation: Simulation, bar: Progress) -> None:
        self._simulation = simulation
        self._bar = bar
        self._initial = invariants(simulation.observe())
        self._due = time.monotonic()

    def next_step(self) -> float:
        return math.inf

    def measure(self) -> None:
        self._bar.measured(invariants(self._simulation.observe()), self._initial)

    def visit(self) -> bool:
        began = time.monotonic()
        if self._simulation.ranks.first(began > self._due):
            self.measure()
            self._due = began + max(1, (time.monotonic() - began) / _MEASURING_FRACTION)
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
            drift = _DriftMeter(simulation, bar)
            observers += [drift, bar]
        try:
            stopped = not march(simulation, t_end, observers)
        except (BlowUpError, KeyboardInterrupt) as error:
            error.saved = tuple(saver.saved)  # type: ignore[union-attr]
            if (
                isinstance(error, BlowUpError)
                and simulation.is_alive
                and simulation.options.is_adaptive
            ):
                error.state = results.state(simulation)
            raise
        spare = simulation.finish()
        # A callback may have kept the stepper, and then its state must stay readable.
        state = results.state(
            simulation, None if stopped else t_end, out, None if callbacks else spare
        )
        if progress:
            drift.measure()
    steps = simulation.steps
    dt = simulation.dt
    elapsed = simulation.user_time(state.t) - simulation.problem.t0
    if simulation.options.is_adaptive and elapsed > 0 and steps:
        dt = elapsed / steps
    return as_solution(
        state,
        dt=dt,
        steps=steps,
        method=simulation.controller.method.name,
        order=simulation.controller.method.order,
        saved=tuple(saver.saved),
        stopped=stopped,
        evaluations=simulation.evaluations,
    )
