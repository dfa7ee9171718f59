"""Measure wall time against error, for our methods and their rivals.

    python asv_bench/race.py [chart] [peers] [cloud] [control]

"chart" redraws the first figure of docs/performance.md, and the others print the rows below it.
Together they take about half an hour, on a machine with nothing else to do.
"""

import contextlib
import functools
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import fastnlsw as nl
from benchmarks import common, problems, rivals
from benchmarks import peers as other_packages
from benchmarks.time_to_error import least_effort
from benchmarks.timing import row, seconds
from fastnlsw.control.error_control import ErrorControl
from fastnlsw.integrators.methods import INTEGRATORS

PANELS = {
    "trap, 1D, ε = 0": problems.trap(0),
    "trap, 1D, ε = 0.03": problems.trap(0.03),
    "dark solitons, 1D, ε = 0.03": problems.dark(0.03),
    "stirred cloud, 2D, ε = 0": problems.stirred(0),
    "vortices, 2D, ε = 0.1": problems.vortices(0.1),
    "cloud, 64³, ε = 0": problems.cloud(64),
}
METHODS = [("ewi", 4), ("damped", 4), ("two-scale", 4), ("split", 6)]
RTOLS = 1e-3, 1e-5, 1e-7, 1e-9
#: A curve ends once it is below this error, or once a run has taken this many seconds per axis.
LEAST_ERROR, LONGEST = 1e-9, 2


def curve(run, efforts, exact):
    """Return (seconds, error) for each effort. A short run is timed three times."""
    points = []
    for effort in efforts:
        began = time.perf_counter()
        try:
            error = problems.relative_error(run(effort), exact)
        except nl.BlowUpError:
            continue
        times = [time.perf_counter() - began]
        times += [seconds(run, effort) for _ in range(2 if times[0] < 0.3 else 0)]
        points.append((np.median(times), error))
        if error < LEAST_ERROR or times[0] > LONGEST * exact.ndim:
            break
    return points


def contenders(task):
    """Yield the label, the style, the run and the efforts of each curve."""
    evaluations = [round(125 * 1.6**n) for n in range(15)]
    for colour, (method, order) in enumerate(METHODS):
        if task.eps or method != "two-scale":
            run = functools.partial(task.solve, method, order)
            style = {"color": f"C{colour}", "marker": "."}
            yield f"{method}, order {order}", style, lambda n, run=run: run(n).psi, evaluations
    style = {"color": "k", "marker": "o", "ms": 4}
    yield (
        "rtol, with no method or dt",
        style,
        lambda rtol: nl.solve(task.problem, task.t_end, rtol=rtol).psi,
        RTOLS,
    )
    steps = [n // problems.STAGES[6] for n in evaluations]
    others = {}
    if not task.eps:
        others["splitting in SciPy"] = "--", rivals.scipy_splitting, steps
    if task.grid.ndim == 3:
        others["splitting on ducc0 and Numba"] = "-.", rivals.ducc_splitting, steps
    else:
        others["SciPy's DOP853"] = ":", rivals.scipy_ode, [1e-4, 1e-7, 1e-10]
    for label, (dashes, rival, efforts) in others.items():
        style = {"color": "0.45", "ls": dashes, "marker": "x", "ms": 4}
        yield label, style, functools.partial(rival, task), efforts


def chart():
    figure, lines = Figure((11, 7), layout="constrained"), {}
    rivals.ducc_splitting(problems.cloud(16), 1)  # This compiles its kernels.
    panels = figure.subplots(2, 3, sharey=True)
    for axes, (title, task) in zip(panels.flat, PANELS.items(), strict=True):
        exact = task.converged()
        for label, style, run, efforts in contenders(task):
            points = curve(run, efforts, exact)
            print(title, label, *(f"{t:.2g} s: {e:.0e}" for t, e in points), sep=" | ", flush=True)
            (lines[label],) = axes.loglog(*np.reshape(points, (-1, 2)).T, **style)
        axes.set(title=title, ylim=(1e-10, 1e-1))
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}")
        axes.tick_params("x", which="minor", labelbottom=False)
        axes.grid(alpha=0.25)
    figure.supxlabel("wall time of a whole solve, s", size="medium")
    figure.supylabel("relative $L^2$ error", size="medium")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=4)
    figure.savefig(Path(__file__).parents[1] / "docs/images/time_to_error.png", dpi=100)


def peers():
    targets = "≥ 5", "≥ 2", "≥ 1.5", "≥ 1.2", "≥ 2.5"
    for (name, race), target in zip(other_packages.RACES.items(), targets, strict=True):
        if not race.peer.is_installed():
            print(f"| {name} | the peer is not installed | |")
            continue
        found = other_packages.run(race, 20)
        ours = f"ours {found.ours:.3g} s to {found.our_error:.1e} with rtol={found.rtol:g}"
        theirs = f"theirs {found.theirs:.3g} s to {found.their_error:.1e}"
        row(f"{name}: {ours}, {theirs}", found.theirs / found.ours, target)


def cloud():
    for cells, rounds in ((64, 5), (128, 3)):
        task = problems.cloud(cells)

        def ours(steps, task=task):
            return task.solve("split", 6, problems.STAGES[6] * steps).psi

        steps = least_effort(ours, ours(200), 1e-6, 12)  # The rivals take the very same steps.
        runs = [ours, *(functools.partial(r, task) for r in RIVALS)]
        runs[2](1)
        times = [[seconds(run, steps) for run in runs] for _ in range(rounds)]
        mine, scipy, ducc = np.median(times, axis=0)
        row(f"{cells}³: seconds to 1e-6, in {steps} steps", mine)
        row(f"{cells}³: the same splitting in SciPy over ours", scipy / mine, "≥ 8")
        row(f"{cells}³: the same on ducc0 and Numba over ours", ducc / mine, "≥ 2")


def _timing(owner, name, log):
    """Return a patch that adds the seconds of each call of a method to a list."""
    method = getattr(owner, name)

    def timed(*arguments):
        began = time.perf_counter()
        try:
            return method(*arguments)
        finally:
            log.append(time.perf_counter() - began)

    return mock.patch.object(owner, name, timed)


def control(cells=256):
    """Time the parts of a run that a fixed step does without."""
    parts = [(ErrorControl, name) for name in ("start", "plan", "accepts")]
    for kind in set(INTEGRATORS.values()):
        parts += [(kind, name) for name in ("prepare_error_estimate", "end_segment", "change_step")]
    packet = common.problem("x".join([str(cells)] * 3), eps=1e-3)
    for name, problem, t_end in (
        ("the cloud", problems.cloud(cells).problem, 2),
        ("a packet", packet, 3),
    ):
        log = []
        with contextlib.ExitStack() as stack:
            for part in parts:
                stack.enter_context(_timing(*part, log))
            stepper = []
            began = time.perf_counter()
            found = nl.solve(problem, t_end, callback=lambda s, kept=stepper: kept.append(s))
            total = time.perf_counter() - began
        rejections = stepper[0]._simulation.controller.rejections
        what = f"{cells}³, {name}, {found.steps} steps of {found.method}, {rejections} rejections"
        row(f"{what}: step control, % of the time", 100 * sum(log) / total, "≤ 10")


RIVALS = rivals.scipy_splitting, rivals.ducc_splitting

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # Many steps are too long on purpose.
    for measure in (chart, peers, cloud, control):
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            measure()
