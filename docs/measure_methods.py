"""Draw the figures of accuracy.md, and print its tables.

python docs/measure_methods.py [NAME ...]        (about five minutes for all)
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fastnlsw as nl
from fastnlsw.drivers.paper import problem

sys.path.append(str(Path(__file__).parents[1] / "asv_bench"))
from benchmarks import problems

IMAGES = Path(__file__).with_name("images")
METHODS = [("ewi", 2), ("ewi", 3), ("ewi", 4), ("two-scale", 2), ("two-scale", 4)]


@functools.cache
def exact(eps, alpha):
    """Resolve the fast scale by brute force, so that nothing rests on the two-scale form."""
    return nl.solve(problem(eps, alpha), 1, min(1e-4, eps**2 / 100), order=4)


def style(method, order):
    return {
        "label": f"{method}, order {order}",
        "color": f"C{order - 2}",
        "ls": "--" if method == "ewi" else "-",
    }


def error_against_eps():
    eps, steps = np.geomspace(0.008, 1, 36), (80, 320, 1280)
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    for method, order in METHODS:
        options = {"method": method, "order": order}
        errors = []
        for n in steps:
            runs = [nl.solve(problem(e, 0), 1, 1 / n, **options) for e in eps]
            errors.append([nl.error(run, exact(e, 0)) for run, e in zip(runs, eps, strict=True)])
        worst = np.max(errors, axis=1)
        rate = -np.polyfit(np.log(steps), np.log(worst), 1)[0]
        print(f"| {method} | {order} |", *(f"{w:.1e} |" for w in worst), f"{rate:.1f} |")
        # At a large ε the two-scale method hands over to another. Its line ends there.
        is_own = [run.method == method for run in runs]
        axes.loglog(eps, np.where(is_own, errors[-1], np.nan), **style(method, order))
    axes.set(xlabel="ε", ylabel="$H^1$ error at t = 1", title="Ill-prepared data, dt = 1/1280")
    axes.legend(fontsize="small", ncols=2)
    figure.savefig(IMAGES / "error_eps.png", dpi=150)
    prepared = problem(2.0**-10, 2)
    print(
        "order 4 in 500 steps:",
        nl.error(nl.solve(prepared, 1, 1 / 500, order=4), nl.solve(prepared, 1, 1e-5)),
    )


def starred(measure, *arguments, **options):
    """Return an error as a cell of a table, with a star if the run warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            text = f"{measure(*arguments, **options):.0e}"
        except nl.BlowUpError:
            text = "blow-up"
    return text + r"\*" * bool(caught) + " |"


def outcome(case, t_end, dt, reference, **options):
    return starred(lambda: nl.error(nl.solve(case, t_end, dt, **options), reference))


def long_steps():
    def error(task, exact, *how):
        return problems.relative_error(task.solve(*how).psi, exact)

    methods = [("ewi", 4), ("damped", 4), ("two-scale", 4), ("split", 6)]
    cases = [("trap", 0), ("trap", 0.03), ("trap", 0.5), ("dark", 0), ("dark", 0.03)]
    for name, eps in [*cases, ("stirred", 0), ("vortices", 0.1)]:
        task = getattr(problems, name)(eps)
        exact = task.converged()
        for method, order in methods:
            if method != "two-scale" or 0 < eps < 0.5:
                cells = (starred(error, task, exact, method, order, 500 << n) for n in range(5))
                print(f"| {name} | {eps} | {method} | {order} |", *cells, flush=True)


def long_runs():
    for eps, alpha in [(2.0**-10, 2), (0.1, 0)]:
        case = problem(eps, alpha, 1 / 16)
        reference = nl.solve(case, 40, 2e-4, order=4)
        for method, order in METHODS[:3] + ([("damped", 4)] if alpha else METHODS[3:]):
            cells = (
                outcome(case, 40, dt, reference, method=method, order=order)
                for dt in (0.005, 0.01, 0.02, 0.04, 0.08)
            )
            print(f"| {eps:.3g} | {alpha} | {method} | {order} |", *cells)


def traps():
    for eps, cells in [(0, 128), (0, 512), (0.1, 512), (0.5, 512)]:
        grid = nl.Grid([(-16, 16)], cells)
        psi0 = np.exp(-(grid.coords[0] ** 2) / 2)
        case = nl.Problem(
            grid, eps=eps, psi0=psi0, nonlinearity=nl.cubic(-1), potential=lambda x: x**2
        )
        reference = nl.solve(case, 10, 4e-5, order=4)
        print(
            f"| {eps} | {cells} |",
            *(
                outcome(case, 10, k / 256, reference)
                for k in (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
            ),
        )


def precision():
    for steps in (10**2, 10**3, 10**4, 10**5, 10**6):
        runs = [nl.solve(problem(0.1, 2), 1, 1 / steps, dtype=t) for t in (np.complex64, complex)]
        print(f"| {steps} | {nl.error(*runs, 'l2'):.0e} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nl.AccuracyWarning)
    everything = error_against_eps, long_steps, long_runs, traps, precision
    for measure in everything:
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(measure.__name__)
            measure()
