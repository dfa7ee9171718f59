"""Draw the two figures of methods.md, and print its tables and that of the precision.

python docs/measure_methods.py        (about two minutes)
"""

import functools
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fastnlsw as nl
from fastnlsw.drivers.paper import problem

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


def error_against_time():
    figure = Figure((10, 4.2), layout="constrained")
    for axes, alpha in zip(figure.subplots(1, 2, sharey=True), (2, 0), strict=True):
        for method, order in METHODS:
            points = []
            for steps in 40 * 2 ** np.arange(12 if order == 2 or method == "ewi" else 7):
                times = []
                for _ in range(3):
                    began = time.perf_counter()
                    solution = nl.solve(
                        problem(0.02, alpha), 1, 1 / steps, method=method, order=order
                    )
                    times.append(time.perf_counter() - began)
                points.append((np.median(times), nl.error(solution, exact(0.02, alpha))))
            axes.loglog(*np.transpose(points), marker=".", **style(method, order))
        axes.set(xlabel="wall time, s", title=f"ε = 0.02, α = {alpha}", ylim=(1e-11, 1))
    figure.axes[0].set_ylabel("$H^1$ error at t = 1")
    axes.legend()
    figure.savefig(IMAGES / "error_time.png", dpi=110)


def error_against_eps():
    eps, steps = np.geomspace(0.008, 1, 36), (80, 320, 1280)
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    for method, order in METHODS:
        options = {"method": method, "order": order}
        errors = [
            [nl.error(nl.solve(problem(e, 0), 1, 1 / n, **options), exact(e, 0)) for e in eps]
            for n in steps
        ]
        worst = np.max(errors, axis=1)
        rate = -np.polyfit(np.log(steps), np.log(worst), 1)[0]
        print(f"| {method}, order {order} |", *(f"{w:.1e} |" for w in worst), f"{rate:.1f} |")
        axes.loglog(eps, errors[-1], **style(method, order))
    axes.set(xlabel="ε", ylabel="$H^1$ error at t = 1", title="Ill-prepared data, dt = 1/1280")
    axes.legend(fontsize="small", ncols=2)
    figure.savefig(IMAGES / "error_eps.png", dpi=110)
    prepared = problem(2.0**-10, 2)
    print(
        "order 4 in 500 steps:",
        nl.error(nl.solve(prepared, 1, 1 / 500, order=4), nl.solve(prepared, 1, 1e-5)),
    )


def outcome(case, t_end, dt, reference, **options):
    """Return the error as text, with a star if the run warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            text = f"{nl.error(nl.solve(case, t_end, dt, **options), reference):.0e}"
        except nl.BlowUpError:
            text = "blow-up"
    return text + r"\*" * bool(caught) + " |"


def long_runs():
    for eps, alpha in [(2.0**-10, 2), (0.1, 0)]:
        case = problem(eps, alpha, 1 / 16)
        reference = nl.solve(case, 40, 2e-4, order=4)
        for method, order in METHODS[: 3 if alpha else 5]:
            cells = (
                outcome(case, 40, dt, reference, method=method, order=order)
                for dt in (0.005, 0.01, 0.02, 0.04, 0.08)
            )
            print(f"| {eps:.3g} | {alpha} | {method}, {order} |", *cells)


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
    for measure in (error_against_time, error_against_eps, long_runs, traps, precision):
        print(measure.__name__)
        measure()
