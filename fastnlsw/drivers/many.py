"""`solve_many`: a list of problems, side by side on threads."""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..compiled.threads import available_cores
from ..errors import SolverWarning, collected_warnings, warn
from ..model.problem import Problem
from ..model.state import Solution
from ..stepping.arguments import STEP_NAMES, checked_options
from ..stepping.cancellation import cancelled_by
from ..support import checks
from .solve import solve

#: The arguments of `solve` that belong to a single run.
_SINGLE_RUN = ("out", "comm", "progress")
#: Those that say what to read from each run.
_OUTPUT = ("save_at", "callback", "callback_every")


class SolveManyError(ExceptionGroup[Exception]):
    """Some of the problems of `solve_many` have failed. The others have been solved.

    Attributes:
        solutions: The `Solution` of each problem, or None for one that has failed.
        errors: The exception of each failed problem, by its index. `exceptions` has them too.

    Example:
        >>> grid = nl.Grid((0, 1), 8, "periodic")
        >>> problems = [nl.Problem(grid, eps=0, psi0=1, nonlinearity=nl.cubic(g)) for g in (1, -1j)]
        >>> try:
        ...     nl.solve_many(problems, t_end=1)
        ... except nl.SolveManyError as error:
        ...     print(list(error.errors), error.solutions[0].t)
        [1] 1.0
    """

    solutions: list[Solution | None]
    errors: dict[int, Exception]


def solve_many(
    problems: Iterable[Problem],
    t_end: float,
    dt: float | None = None,
    *,
    threads: int | None = None,
    **options: Any,
) -> list[Solution]:
    """Solve each problem up to t_end, several at a time, and return the solutions in order.

    Each has its own steps, and the very bits that `solve` gives for it alone. A warning begins with
    the index of its problem.

    Args:
        problems: The problems, which need have nothing in common.
        t_end: The final time.
        dt: The time step, as for `solve`.
        threads: The most threads to use in all. By default, the cores that fall to this process.
        **options: The other arguments of `solve`, but for `out`, `comm` and `progress`. A callback,
            and the functions of the problems, may be called on several threads at once.

    Raises:
        SolveManyError: If any problem fails. It has the solutions of the others.

    Example:
        >>> grid = nl.Grid((-20, 20), 256)
        >>> shape, f = 1 / np.cosh(grid.coords[0]), nl.cubic(2)
        >>> problems = [nl.Problem(grid, eps=0, psi0=a * shape, nonlinearity=f) for a in (1, 1.5)]
        >>> [round(solution.mass(), 4) for solution in nl.solve_many(problems, t_end=1)]
        [2.0, 4.5]
    """
    if isinstance(problems, Problem) or not isinstance(problems, Iterable):
        raise TypeError("problems must be a list of problems: for a single one, use solve")
    listed = [checks.instance(f"problems[{n}]", each, Problem) for n, each in enumerate(problems)]
    for name in _SINGLE_RUN:
        if name in options:
            raise TypeError(f"solve_many takes no {name}, which belongs to a single run")
    options = _checked_once(listed, t_end, dt, options)
    cores = available_cores() if threads is None else checks.whole("threads", threads, 1)
    workers = max(1, min(cores, len(listed)))
    solutions: list[Solution | None] = [None] * len(listed)
    errors: dict[int, Exception] = {}
    warnings: dict[int, list[SolverWarning]] = {}
    cancel = threading.Event()

    def solve_one(index: int) -> None:
        with collected_warnings() as warnings[index], cancelled_by(cancel):
            try:
                problem = listed[index]
                solutions[index] = solve(problem, t_end, dt, threads=cores // workers, **options)
            except Exception as error:
                error.add_note(f"This is from problem {index} of solve_many.")
                errors[index] = error

    pool = ThreadPoolExecutor(workers)
    try:
        for _ in pool.map(solve_one, range(len(listed))):
            pass
    except KeyboardInterrupt as interrupt:
        interrupt.solutions = solutions  # type: ignore[attr-defined]
        raise
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)

    for index, caught in sorted(warnings.items()):
        try:
            for warning in caught:
                warn(f"problem {index}: {warning}", type(warning))
        except SolverWarning as error:  # The caller has made warnings errors.
            errors.setdefault(index, error)
            solutions[index] = None
    if errors:
        raise _failure(solutions, dict(sorted(errors.items())))
    return [solution for solution in solutions if solution]


def _checked_once(
    problems: list[Problem], t_end: float, dt: float | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return options that serve any number of runs. Raise if they would not serve the first."""
    options = {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in options.items()
    }
    steps = {name: options[name] for name in STEP_NAMES if name in options}
    keywords = {name: options[name] for name in options.keys() - {*STEP_NAMES, *_OUTPUT}}
    for problem in problems[:1]:
        checked_options(problem.grid, problem.t0, t_end, keywords, dt=dt, **steps)
    return options


def _failure(solutions: list[Solution | None], errors: dict[int, Exception]) -> SolveManyError:
    index, first = next(iter(errors.items()))
    message = f"problem {index} of {len(solutions)} has failed: {first}"
    if len(errors) > 1:
        message += f". So have {len(errors) - 1} more"
    failure = SolveManyError(message, list(errors.values()))
    failure.solutions = solutions
    failure.errors = errors
    return failure
