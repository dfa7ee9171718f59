"""Print the figures of control.md.

python docs/measure_control.py [NAME ...]        (about a quarter of an hour for all)
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import fastnlsw as nl
from fastnlsw.drivers import paper

sys.path.append(str(Path(__file__).parents[1] / "asv_bench"))
from benchmarks import problems

RTOLS = 1e-3, 1e-5, 1e-7, 1e-9
EPS = {
    "paper": (0, 0.003, 0.01, 0.03, 0.1, 0.3, 1),
    "trap": (0, 0.01, 0.03, 0.1, 0.3, 1),
    "dark": (0, 0.03, 0.1, 0.3, 1),
    "stirred": (0, 0.1, 1),
    "vortices": (0, 0.1, 1),
}
#: Each problem's name, its ε, and whether it is ill prepared.
CASES = [
    (name, eps, ill) for name in EPS for eps in EPS[name] for ill in (False, True)[: 1 + (eps > 0)]
]
FIXED = [("split", 6), ("split", 4), ("damped", 4), ("two-scale", 4), ("ewi", 4), ("two-scale", 2)]


def case(name, eps, ill):
    """Return a problem and its t_end. An ill-prepared velocity has ψ₀ added to it."""
    if name == "paper":
        return paper.problem(eps, 0 if ill else 2), 1
    task = getattr(problems, name)(eps)
    return task._replace(ill_prepared=ill).problem, task.t_end


def fixed(problem, t_end, method, order, evaluations):
    steps = max(1, round(evaluations / (problems.STAGES[order] if method == "split" else 1)))
    with warnings.catch_warnings(action="ignore"):
        return nl.solve(problem, t_end, t_end / steps, method=method, order=order)


def converged(problem, t_end):
    """Return ψ to about 1e-11, from stages that resolve every mode and 1/ε²."""
    fast = (64 if problem.grid.ndim == 1 else 24) * t_end / problem.eps**2 if problem.eps else 0
    return fixed(problem, t_end, "split", 6, max(fast, 16000 * 3 ** (2 - problem.grid.ndim))).psi


def fixed_points(problem, t_end, exact, most):
    """Return (evaluations, error) for ladders of fixed steps, up to about `most` evaluations."""
    ladders = []
    for method, order in FIXED:
        points, effort = [], 8
        while effort < 1.5 * most and (problem.eps or method != "two-scale"):
            try:
                solution = fixed(problem, t_end, method, order, effort)
                points.append((solution.evaluations, problems.relative_error(solution.psi, exact)))
            except nl.BlowUpError:
                points.append((effort, np.inf))
            (evaluations, error), effort = points[-1], effort * 2**0.5
            # A method that is this far behind another can no longer be the best.
            behind = evaluations > 3 * fewest(ladders, min(error, 1e-3) / 1e3)
            if error < 1e-12 or evaluations > most or behind:
                break
        ladders.append(points)
    return ladders


def fewest(ladders, error):
    """Return the fewest evaluations with which any method is this close, between the rungs too."""
    found = [np.inf]
    for points in ladders:
        found += [count for count, reached in points if reached <= error]
        for (low, above), (high, below) in itertools.pairwise(points):
            if below <= error < above < 0.1:
                found.append(low * (high / low) ** (np.log(above / error) / np.log(above / below)))
    return min(found)


def controlled(problem, t_end, **goal):
    """Return a solution, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = nl.solve(problem, t_end, **goal)
    return solution, [str(each.message) for each in caught]


def sweep_case(name, eps, ill):
    """Return, for each rtol, the error over it, the cost, and whether the run warned."""
    problem, t_end = case(name, eps, ill)
    exact, runs = converged(problem, t_end), [controlled(problem, t_end, rtol=r) for r in RTOLS]
    ladders, found = fixed_points(problem, t_end, exact, 1.2 * runs[-1][0].evaluations), []
    for rtol, (solution, said) in zip(RTOLS, runs, strict=True):
        error, count = problems.relative_error(solution.psi, exact), solution.evaluations
        best = fewest(ladders, error)  # If no rung is as close, this run counts as the best.
        found.append((error / rtol, count / best if best < np.inf else 1, bool(said)))
    return found


def sweep():
    """Print the errors and the costs of rtol, problem by problem."""
    rows = {name: [] for name in EPS}
    with ProcessPoolExecutor() as pool:
        futures = [pool.submit(sweep_case, *each) for each in CASES]
    for (name, *_), future in zip(CASES, futures, strict=True):
        rows[name] += future.result()
    for name, found in [*rows.items(), ("all", list(itertools.chain(*rows.values())))]:
        errors, costs, warned = np.transpose(found)
        cells = [f"{f(x):.2g}" for x in (errors, costs) for f in (np.median, np.max)]
        print("", name, len(found), *cells, int(warned.sum()), "", sep=" | ", flush=True)


def tolerance():
    """Print the cost of a tol over that of one rtol run, and its error over its estimate."""
    found = []
    for name, eps, ill in CASES:
        problem, t_end = case(name, eps, ill)
        if problem.grid.ndim == 1:
            exact, size = converged(problem, t_end), nl.Stepper(problem).norm("h1")
            for tol in (1e-3, 1e-6):
                checked = nl.solve(problem, t_end, tol=tol)
                single = nl.solve(problem, t_end, rtol=tol / size)
                error = nl.error(checked, (problem.grid, exact))
                found.append(
                    (checked.evaluations / single.evaluations, error / checked.error_estimate)
                )
    print(len(found), "runs, of which cost over 4 times:", sum(cost > 4 for cost, _ in found))
    print("cost, and error over estimate: median", np.median(found, 0), "worst", np.max(found, 0))


def pulse():
    """Print the gain over the best fixed step, where the peak density grows 100-fold."""
    for amplitude in problems.PULSES:
        task = problems.pulse(amplitude)
        exact = nl.solve(task.problem, task.t_end, rtol=1e-12).psi
        for rtol in (1e-6, 1e-8):
            solution, _ = controlled(task.problem, task.t_end, rtol=rtol)
            error, count = problems.relative_error(solution.psi, exact), solution.evaluations
            runs = [
                [fixed(task.problem, task.t_end, *how, n * count) for n in (2, 6)]
                for how in FIXED[0:3:2]
            ]
            ladders = [
                [(s.evaluations, problems.relative_error(s.psi, exact)) for s in r] for r in runs
            ]
            gain = fewest(ladders, error) / count
            print(f"| {amplitude} | {rtol} | {count} | {error:.1e} | {gain:.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for measure in (sweep, tolerance, pulse):
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(measure.__name__)
            measure()
