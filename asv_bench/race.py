"""Measure wall time against error, for our methods and their rivals.

    python asv_bench/race.py [chart] [peers] [cloud] [control]

"chart" redraws the first figure of docs/performance.md, and the others print the rows below it.
Together they take about half an hour, on a machine with nothing else to do.
"""

import collections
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
RTOLS = 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9
#: A curve ends once it is below this error, or once a run has taken this many seconds per axis.
LEAST_ERROR, LONGEST = 1e-9, 2
DEFAULT = "fastnlsw, the default solve"
FIXED = "fastnlsw, the best fixed step"
SPLITTING = "splitting in SciPy, or on ducc0 in 3D"
ODE = "SciPy's DOP853"
STYLES = {
    DEFAULT: {"color": "C0", "marker": "o", "linewidth": 2.5, "zorder": 3},
    FIXED: {"color": "C9", "marker": ".", "linewidth": 1.2},
    SPLITTING: {"color": "C1", "marker": "s", "markersize": 4, "linestyle": "--"},
    ODE: {"color": "0.35", "marker": "^", "linestyle": ":"},
}


def curve(run, efforts, exact):
    """Return (seconds, error) for each effort. A short run is timed five times."""
    points = []
    for effort in efforts:
        began = time.perf_counter()
        try:
            error = problems.relative_error(run(effort), exact)
        except nl.BlowUpError:
            continue
        times = [time.perf_counter() - began]
        times += [seconds(run, effort) for _ in range(4 if times[0] < 0.3 else 0)]
        points.append((np.median(times), error))
        if error < LEAST_ERROR or times[0] > LONGEST * exact.ndim:
            break
    return points


def best_runs(points):
    """Return the runs that no other beats in both time and error, from the fastest on."""
    kept = []
    for run_time, error in sorted(points):
        if not kept or error < kept[-1][1]:
            kept.append((run_time, error))
    return kept


def contenders(task):
    """Yield the series, the run and the efforts of each contender."""
    evaluations = [round(125 * 1.6**n) for n in range(15)]
    for method, order in METHODS:
        if task.eps or method != "two-scale":
            run = functools.partial(task.solve, method, order)
            yield FIXED, lambda n, run=run: run(n).psi, evaluations
    yield DEFAULT, lambda rtol: nl.solve(task.problem, task.t_end, rtol=rtol).psi, RTOLS
    is_3d = task.grid.ndim == 3
    if not task.eps:
        rival = rivals.ducc_splitting if is_3d else rivals.scipy_splitting
        steps = [n // problems.STAGES[6] for n in evaluations]
        yield SPLITTING, functools.partial(rival, task), steps
    if not is_3d:
        yield ODE, functools.partial(rivals.scipy_ode, task), [1e-4, 1e-7, 1e-10]


def chart():
    figure = Figure((10, 6.4), layout="constrained")
    lines = {}
    rivals.ducc_splitting(problems.cloud(16), 1)  # This compiles its kernels.
    panels = figure.subplots(2, 3, sharey=True)
    for axes, (title, task) in zip(panels.flat, PANELS.items(), strict=True):
        exact = task.converged()
        series = collections.defaultdict(list)
        for label, run, efforts in contenders(task):
            series[label] += curve(run, efforts, exact)
        for label, points in series.items():
            points = best_runs(points)
            print(title, label, *(f"{t:.2g} s: {e:.0e}" for t, e in points), sep=" | ", flush=True)
            (lines[label],) = axes.loglog(*np.reshape(points, (-1, 2)).T, **STYLES[label])
        axes.set(title=title, ylim=(1e-11, 1e-1))
        shortest, longest = axes.get_xlim()
        ticks = LogLocator(subs=(1, 3) if longest < 100 * shortest else (1,))
        axes.xaxis.set(major_locator=ticks, major_formatter="{x:g}")
        axes.tick_params("x", which="minor", labelbottom=False)
        axes.grid(alpha=0.25)
    figure.supxlabel("wall time of a whole solve, s", size="medium")
    figure.supylabel("relative $L^2$ error", size="medium")
    figure.legend([lines[label] for label in STYLES], STYLES, loc="outside upper center", ncols=4)
    figure.savefig(Path(__file__).parents[1] / "docs/images/time_to_error.png", dpi=150)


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
