"""`solve`: from the initial data to t_end in one call."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .errors import BlowUpError
from .options import Options
from .problem import Problem
from .progress import Progress, invariants
from .state import Solution, State
from .stepper import Stepper
from .timeline import Timeline
from .tolerance import nominal_step, refine

Callback = Callable[[Stepper], Any]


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
    out: Array | None = None,
    comm: Any = None,
    **options: Any,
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
    line = Timeline.fit(
        problem.t0, t_end, nominal_step(problem.grid, problem.t0, t_end) if dt is None else dt
    )
    times, chosen = line.within("save_at", save_at), Options.named(line.dt, options, tol)
    hooks = [] if callback is None else callback if isinstance(callback, Sequence) else [callback]
    if not all(map(callable, hooks)):
        raise TypeError(f"callback must be a function of the stepper, not {callback!r}")
    every = checks.whole("callback_every", callback_every, 1)

    def run(chosen: Options, final: bool = True) -> tuple[Solution, Stepper]:
        chosen = dataclasses.replace(chosen, duration=line.t_end - line.t0)
        stepper = Stepper._from_options(problem, chosen, comm)
        target = None if out is None else stepper._output(out)
        steps = Timeline(line.t0, line.t_end, chosen.dt)
        return _run(stepper, steps, times, hooks if final else [], every, progress, target), stepper

    if tol is None:
        return run(chosen)[0]
    pace = Stepper._pace(problem, chosen, comm)
    return refine(run, line, chosen, tol, pace, repeat=bool(hooks))


def _run(
    stepper: Stepper,
    line: Timeline,
    times: list[float],
    hooks: Sequence[Callback],
    every: int,
    progress: bool,
    out: Array | None,
) -> Solution:
    saved: list[State] = []
    pending, last, stopped = [(line.locate(t)[0], t) for t in times], line.steps, False
    initial, measured = invariants(stepper) if progress else (0.0, 0.0), time.monotonic()
    with contextlib.closing(Progress(stepper, last, progress)) as bar:
        try:
            while True:
                while pending and pending[0][0] == stepper.steps:
                    saved.append(stepper.state(pending.pop(0)[1]))
                if stopped or stepper.steps == last:
                    break
                stops = [last, pending[0][0] if pending else last]
                stops += [(stepper.steps // every + 1) * every] if hooks else []
                stops += [stepper.steps + stepper._batch] if progress else []
                stepper.advance(min(stops) - stepper.steps)
                if hooks and stepper.steps % every == 0:
                    with stepper._ranks.together():
                        answers = [hook(stepper) for hook in hooks]
                    stopped = stepper._ranks.any(any(a is True or a is np.True_ for a in answers))
                if progress:
                    if stepper._ranks.first(time.monotonic() > measured):
                        began = time.monotonic()
                        bar.measured(invariants(stepper), initial)
                        measured = began + max(1, 30 * (time.monotonic() - began))
                    bar.update()
        except (BlowUpError, KeyboardInterrupt) as error:
            error.saved = tuple(saved)  # type: ignore[union-attr]
            raise
        stopped = stepper.steps < last
        stepper._integrator.disconnect()  # The results can have the weights' room.
        state = stepper.state(None if stopped else line.t_end, out)
        if progress:
            bar.measured(invariants(stepper), initial)
    facts = stepper.dt, stepper.steps, stepper.method, stepper.order, tuple(saved), stopped
    return Solution(*vars(state).values(), *facts)  # type: ignore[call-arg]
