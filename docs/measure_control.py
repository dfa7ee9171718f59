"""Print the figures of accuracy.md and performance.md on step control.

python docs/measure_control.py [NAME ...]        (about a quarter of an hour for all)
"""

import functools
import itertools
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Threads only slow down DOP853's small products.

import numpy as np

import fastnlsw as nl

sys.path.append(str(Path(__file__).parents[1] / "asv_bench"))
from benchmarks import problems
from benchmarks.problems import relative_error
from benchmarks.random_problems import PUBLISHED_SEEDS, random_problem

TASKS = {
    "trap, ε = 0": lambda: problems.trap(0),
    "trap, ε = 0.03": lambda: problems.trap(0.03),
    "dark, ε = 0.03": lambda: problems.dark(0.03),
    "third-order soliton": problems.third_order_soliton,
    "stirred, ε = 0": lambda: problems.stirred(0),
    "vortices, ε = 0.1": lambda: problems.vortices(0.1),
    "the paper's at 128², ε = 0.05": lambda: problems.gaussian(0.05),
    "cloud, 64³": lambda: problems.cloud(64),
}
FIXED = [("split", 6), ("split", 4), ("two-scale", 4), ("damped", 4), ("ewi", 4)]


def timed(run):
    began = time.perf_counter()
    result = run()
    return time.perf_counter() - began, result


def median_times(*runs, rounds=5):
    """Let the runs take turns, and return the median seconds of each."""
    return np.median([[timed(run)[0] for run in runs] for _ in range(rounds)], axis=0)


def row(*cells):
    print("", *cells, "", sep=" | ", flush=True)


@functools.cache
def references():
    """Return ψ and ψ_t for each published seed."""
    with ProcessPoolExecutor() as pool:
        return dict(zip(PUBLISHED_SEEDS, pool.map(_reference, PUBLISHED_SEEDS), strict=True))


def _reference(seed):
    case = random_problem(seed)
    return case.integrate(max(case.rtol / 1e4, 1e-13))


def _random_run(seed, psi, velocity):
    """Return the errors over rtol, whether the run or reading ψ_t warned, and both times."""
    case = random_problem(seed)
    ours = functools.partial(nl.solve, case.problem, case.t_end, rtol=case.rtol)
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = ours()
        warnings_of_run = len(caught)
        velocity_error = relative_error(solution.dpsi_dt, velocity)
    theirs, (their_psi, _) = timed(functools.partial(case.integrate, case.rtol, case.laplacian()))
    return {
        "error": relative_error(solution.psi, psi) / case.rtol,
        "their error": relative_error(their_psi, psi) / case.rtol,
        "velocity error": velocity_error / case.rtol,
        "warned": warnings_of_run > 0,
        "reading warned": len(caught) > warnings_of_run,
        "seconds": timed(ours)[0],
        "their seconds": theirs,
    }


def random():
    """Print the errors and the times on the seeds that no constant was chosen on."""
    runs = [_random_run(seed, *exact) for seed, exact in references().items()]
    found = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    is_typical = (found["their seconds"] > 0.01) & (found["their seconds"] < 1)
    for name, values in {
        "error over rtol": found["error"],
        "the same for DOP853": found["their error"],
        "that of a dpsi_dt that does not warn": found["velocity error"][~found["reading warned"]],
        "time over DOP853's": (found["seconds"] / found["their seconds"])[is_typical],
    }.items():
        row(name, len(values), *(f"{x:.2g}" for x in np.percentile(values, [50, 99, 100])))
    row("runs that warn", found["warned"].sum(), "reading dpsi_dt", found["reading warned"].sum())
    row("silently beyond 10·rtol", (found["error"][~found["warned"]] > 10).sum())
    row("dpsi_dt beyond 100·rtol", (found["velocity error"][~found["reading warned"]] > 100).sum())


def tolerance():
    """Print the cost of a tol over that of one rtol run, and its error over tol."""
    found = []
    for seed, (psi, _) in itertools.islice(references().items(), 200):
        case = random_problem(seed)
        tol = case.rtol * nl.norm(case.grid, case.psi0, "h1")
        checked = nl.solve(case.problem, case.t_end, tol=tol)
        single = nl.solve(case.problem, case.t_end, rtol=case.rtol)
        error = nl.error(checked, (case.grid, psi))
        cost = checked.evaluations / single.evaluations
        found.append((cost, error / tol))
    names = "cost", "error over tol"
    for name, values in zip(names, np.transpose(found), strict=True):
        row(name, *(f"{x:.2g}" for x in np.percentile(values, [50, 99, 100])))


def _fewest_steps(run, exact, error, max_seconds):
    """Return the steps with which a fixed method reaches an error, and about their seconds."""
    before = None
    steps = 4
    while True:
        try:
            seconds, solution = timed(functools.partial(run, steps))
            reached = relative_error(solution.psi, exact)
        except nl.BlowUpError:
            seconds, reached = 0, np.inf
        if reached <= error:
            break
        if seconds > max_seconds:
            return steps, np.inf
        before = steps, reached
        steps = int(1.3 * steps) + 1
    if before is None or not before[1] < 0.1:
        return steps, seconds
    fraction = np.log(before[1] / error) / np.log(before[1] / reached)
    between = round(before[0] * (steps / before[0]) ** fraction)
    return between, seconds * between / steps


def _over_the_best_fixed_step(task, exact, rtol):
    problem = task.problem

    def fixed(method, order, steps):
        return nl.solve(problem, task.t_end, task.t_end / steps, method=method, order=order)

    ours = functools.partial(nl.solve, problem, task.t_end, rtol=rtol)
    error = relative_error(ours().psi, exact)
    max_seconds = 1.5 * timed(ours)[0]
    rivals = []
    for method, order in FIXED:
        run = functools.partial(fixed, method, order)
        steps, seconds = _fewest_steps(run, exact, error, max_seconds)
        if seconds < max_seconds:
            rivals.append(functools.partial(run, steps))
    seconds, *others = median_times(ours, *rivals)
    return seconds, error, seconds / min(others, default=max_seconds)


def fixed():
    """Print the time of the default solve over that of the best fixed method and step."""
    for name, make in TASKS.items():
        task = make()
        exact = task.solve("split", 6, 1500).psi if task.grid.ndim == 3 else task.converged()
        for method, order in FIXED:  # This loads the compiled code.
            nl.solve(task.problem, 1e-3, 1e-4, method=method, order=order)
        found = {rtol: _over_the_best_fixed_step(task, exact, rtol) for rtol in (1e-4, 1e-6, 1e-8)}
        seconds, error, _ = found[1e-6]
        row(name, f"{seconds:.2g}", f"{error:.1e}", *(f"{x[2]:.2f}" for x in found.values()))


def _short_intervals(eps):
    """Return a function that takes a host's stepper over 100 intervals shorter than its step."""
    grid = nl.Grid((-16, 16), 128)
    problem = nl.Problem(
        grid, eps=eps, psi0=lambda x: np.exp(-x * x / 2), nonlinearity=nl.cubic(-1)
    )
    stepper = nl.Stepper(problem)
    return problem, lambda: [stepper.advance_to(stepper.t + 1e-3) for _ in range(100)]


def overheads():
    """Print what a host's short interval, the two-scale start, and `solve_many` take."""
    plain = nl.Stepper(_short_intervals(0.5)[0], 1e-4)
    for eps in (0, 0.01, 0.5):
        intervals, steps = median_times(
            _short_intervals(eps)[1], lambda: plain.advance(20_000), rounds=15
        )
        row(f"advance_to at ε = {eps}, in plain steps", round(200 * intervals / steps))

    problem = problems.gaussian(0.05).problem
    start = functools.partial(nl.Stepper, problem, 1 / 40, method="two-scale", order=4)
    stepper = start()
    seconds, steps = median_times(start, lambda: stepper.advance(20), rounds=15)
    row("a two-scale Stepper, in its own steps", round(20 * seconds / steps))

    for cells, highest in ((1024, 3), (256, 1.6)):
        grid = nl.Grid((-20, 20), cells, "periodic")
        shapes = np.outer(np.linspace(1, highest, 40), 1 / np.cosh(grid.coords[0]))
        many = [nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(2)) for psi0 in shapes]
        loop, together = median_times(
            lambda many=many: [nl.solve(problem, np.pi / 2, rtol=1e-8) for problem in many],
            functools.partial(nl.solve_many, many, np.pi / 2, rtol=1e-8),
            rounds=3,
        )
        row(f"solve_many on {cells} cells", f"{loop / len(many):.2g} s", f"{loop / together:.2f}")


def pulse():
    """Print the errors where the peak density grows 100-fold, and whether the run warns."""
    for amplitude in problems.PULSES:
        task = problems.pulse(amplitude)
        exact = nl.solve(task.problem, task.t_end, rtol=1e-11).psi
        for rtol in (1e-6, 1e-8):
            with warnings.catch_warnings(record=True, action="always") as caught:
                psi = nl.solve(task.problem, task.t_end, rtol=rtol).psi
            has_warned = any("sped up" in str(each.message) for each in caught)
            row(amplitude, rtol, f"{relative_error(psi, exact) / rtol:.2g}", has_warned)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for measure in (overheads, fixed, pulse, random, tolerance):
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(measure.__name__)
            measure()
