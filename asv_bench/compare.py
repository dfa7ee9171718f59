"""Measure the project's speed and memory targets, side by side in one run.

    python asv_bench/compare.py [GROUP ...]

It prints the figures of docs/performance.md, each beside its target. "engines" redraws the chart.
Rivals take turns, and each figure is a ratio of medians. All groups take about half an hour, and
need 20 GB of memory, Linux, and a machine with nothing else to do.
"""

import sys
import time
import warnings
from pathlib import Path

import numba
import numpy as np
from matplotlib.figure import Figure

import fastnlsw as nl
from benchmarks import baselines, common, ground_state, hosts
from benchmarks.common import CUBE, baseline, stepper
from benchmarks.problems import STAGES
from benchmarks.timing import race, row, seconds
from processes import memory, mpi, start

HERE = Path(__file__).parent


def ours(cells, variant="plain", **options):
    return stepper(cells, variant, **{"threads": 2} | options)


def engines():
    rivals = {
        "SciPy baseline": baseline(baselines.Scipy, CUBE),
        "fastnlsw, FFTW engine": ours(CUBE, engine="fftw"),
        "two bare FFTW transforms": baseline(baselines.BareFftw, CUBE),
        "ducc0 baseline": baseline(baselines.Ducc, CUBE),
        "fastnlsw, tiled engine": ours(CUBE),
        "one thread": ours(CUBE, threads=1),
    }
    scipy, fftw, bare, ducc, tiled, single = (times := race(rivals)).values()
    row("256³: ducc0 baseline over the tiled engine", ducc / tiled, "≥ 3")
    row("256³: SciPy baseline over the tiled engine", scipy / tiled, "≥ 5")
    row("256³: SciPy baseline over the FFTW engine", scipy / fftw, "≥ 1.4")
    row("256³: FFTW engine over two bare FFTW transforms", fftw / bare, "≤ 1.3")
    row("256³: one thread over two", single / tiled, "≥ 1.7")
    row("256³: ns per point and step", 1e9 * tiled / 255**3)
    row(
        "256³: a step over the time to move its 192 bytes per point",
        tiled / (192 * 255**3 / bandwidth()),
    )

    del times["one thread"]
    figure = Figure((8, 3), layout="constrained")
    axes = figure.subplots()
    colours = ["C0" if "fastnlsw" in name else "0.65" for name in times]
    bars = axes.barh(list(times), [1e9 * t / 255**3 for t in times.values()], color=colours)
    axes.bar_label(bars, fmt="%.1f", padding=4)
    axes.set(xlabel="ns per point and step at 256³, two threads (less is better)")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE.parent / "docs/images/engines.png", dpi=150)


@numba.njit(parallel=True)
def _stream(array):
    for i in numba.prange(array.size):
        array[i] += 1


def bandwidth():
    """Return the bytes per second that two threads can read and write."""
    array = np.ones(1 << 27)
    speed = 2 * array.nbytes / np.median([seconds(_stream, array) for _ in range(9)])
    row("memory bandwidth, GB/s", speed / 1e9)
    return speed


def shapes():
    for cells in ("128x128x128", "384x384x384", "200x256x320", "2048x2048"):
        ducc, tiled = race({0: baseline(baselines.Ducc, cells), 1: ours(cells)}, 7).values()
        row(f"{cells}: ducc0 baseline over ours", ducc / tiled, "≥ 1.7")


def cell_counts():
    friendly = ours("128x128x128")
    for cells, target in zip(common.AWKWARD, ("≤ 1.8", "≤ 5", "≤ 5"), strict=True):
        own, base = race({0: (awkward := ours(cells)), 1: friendly}, 7).values()
        row(
            f"{cells}: time per point over that at 128³",
            own / base * 127**3 / awkward.grid.size,
            target,
        )
    # Primes just past those with a butterfly are the worst for us, and the best for ducc0.
    for cells in (*common.AWKWARD, "224x224x224", "34x38x46", "289x361", "1021x509", "1023"):
        ducc, own = race({0: baseline(baselines.Ducc, cells), 1: ours(cells)}, 5).values()
        row(f"{cells}: ducc0 baseline over ours", ducc / own, "≥ 1.3")


def hosting():
    for cells, target in zip(common.HOSTED, ("≤ 1.6", "≤ 2", "≤ 3"), strict=True):
        plain, hosted = race({0: ours(cells), 1: hosts.Coupled(cells, threads=2)}).values()
        row(f"{cells}: set V, step and read ψ, over a plain step", hosted / plain, target)
    for options in ({"method": "damped", "order": 4}, {"method": "split", "order": 4}):
        cells = common.HOSTED[0]
        rivals = {0: ours(cells, **options), 1: hosts.Coupled(cells, threads=2, **options)}
        plain, hosted = race(rivals, 3).values()
        row(f"{cells}: the same for {options['method']} of order 4", hosted / plain)
    plain, measured = race({0: ours(CUBE), 1: hosts.Measuring(CUBE, threads=2)}).values()
    row("256³: a step and the energy, over a plain step", measured / plain, "≤ 2.2")
    for cells in ("256", "4096", "640x512", "129x129x129", CUBE):
        rivals = {kind: kind(cells, 2) for kind in (hosts.DuccTransforming, hosts.Transforming)}
        ducc, own = race(rivals, 5).values()
        row(f"{cells}: ducc0's sine transform over `Transform`", ducc / own, "≥ 1")


def small():
    for cells in ("256", "1024", "4096"):
        rivals = {
            0: baseline(baselines.Scipy, cells),
            1: ours(cells),
            2: ours(cells, engine="fftw"),
        }
        scipy, tiled, fftw = race(rivals, 7).values()
        row(f"1D, {cells} cells: SciPy baseline over ours", scipy / tiled, "≥ 3")
        row(f"1D, {cells} cells: SciPy baseline over the FFTW engine", scipy / fftw)
    for cells in ("96x96", "128x128", "24x22x20", "45x40x40"):  # Each gets a second thread.
        one, two = race({threads: ours(cells, threads=threads) for threads in (1, 2)}).values()
        row(f"{cells}: one thread over two", one / two, "≥ 1")


def stage():
    for cells in ("64x64x64", CUBE):
        plain = ours(cells)
        for order in (2, 6):  # Order 2 has a single stage, which cannot be fused with another.
            first, step = race({0: plain, 1: ours(cells, "split, eps 0", order=order)}).values()
            ratio = step / STAGES[order] / first
            row(f"{cells}: a stage of order {order} at ε = 0 over the plain step", ratio, "≤ 0.65")


def variants():
    targets = {
        "neumann": "≤ 1.3",
        "periodic": "≤ 1.3",
        "2 components": "≤ 2.4",
        "3 components": "≤ 3.6",
    }
    targets |= {
        "plain function": "≤ 1.1",
        "complex64": "≤ 0.625",
        "order 4": "≤ 1.4",
        "two-scale": "≤ 5",
    }
    targets |= {"two-scale, not cubic": "≤ 5", "damped": "≤ 1.1", "split, eps 0": "≤ 0.65"}
    targets |= {
        "moving potential": "≤ 1.2",
        "moving potential, of numbers": "≤ 1.2",
        "eps 0": "≤ 0.85",
    }
    plain = ours(CUBE)
    for name in list(common.VARIANTS)[1:]:
        first, second = race({0: plain, 1: ours(CUBE, name)}).values()
        row(f"256³: {name} over the plain step", second / first, targets.get(name))
    for name, options in (
        ("order 4", {"order": 4}),
        ("recomputed weights", {"store_weights": False}),
    ):
        first, second = race(
            {m: ours(CUBE, method=m, **options) for m in ("ewi", "damped")}
        ).values()
        row(f"256³, {name}: damped over undamped", second / first, "≤ 1.1")


def periodic():
    kinds = baselines.FftwPeriodic, baselines.DuccPeriodic
    rivals = {kind: baseline(kind, CUBE, boundary="periodic") for kind in kinds}
    fftw, ducc, own = race(rivals | {"ours": ours(CUBE, "periodic")}, 5).values()
    row("256³ periodic: the baseline on measured FFTW plans over ours", fftw / own, "≥ 1")
    row("256³ periodic: the baseline on ducc0's complex FFT over ours", ducc / own, "≥ 2.5")


def absorbers():
    cells = "160x160x160"
    for eps, target in ((0, "≤ 1.1"), (common.EPS, "≤ 1.3")):
        for method, order in (("ewi", 2), ("damped", 4), ("split", 2)):
            rivals = {
                width: nl.Stepper(
                    common.problem(cells, eps=eps, absorber=width),
                    common.DT,
                    method=method,
                    order=order,
                    threads=2,
                )
                for width in (None, 4)
            }
            closed, opened = race(rivals, 9).values()
            row(
                f"160³, ε = {eps}, {method} of order {order}: with an absorber over without",
                opened / closed,
                target,
            )


def terms():
    cells = "160x160x160"
    targets = {"f(x, t)": "≤ 1.2", "long range": "≤ 1.8", "isolated long range": "≤ 5"}
    targets |= {"rotation": "≤ 1.8", "extra term": "≤ 2"}
    for name, (given, shared) in common.TERMS.items():
        problems = common.problem(cells, **shared), common.problem(cells, **shared | given)
        steppers = [nl.Stepper(problem, common.DT, threads=2) for problem in problems]
        without, with_term = race(dict(enumerate(steppers)), 7).values()
        if extra := given.get("extra_term"):
            psi = steppers[1].psi
            with_term -= np.median([seconds(extra, psi, 0.0) for _ in range(7)])
            name_in_row = f"{name}, less its own time"
        else:
            name_in_row = name
        row(f"160³: {name_in_row}", with_term / without, targets.get(name, "≤ 1.15"))


def standing():
    points = ground_state.grid()
    wave = ground_state.ours(points)
    own = np.median([seconds(ground_state.ours, points) for _ in range(3)])
    row("128³ trap: evaluations to a residual of 1e-10", wave.evaluations, "≤ 300")
    row("128³ trap: s", own)
    residual, theirs = ground_state.imaginary_time(points, 40 * own)
    row("128³ trap: the residual at which imaginary time in SciPy ended", residual)
    row("128³ trap: its time over ours", theirs / own, "≥ 6")


def large():
    little = ours("128x128x128")
    set_up = np.median([seconds(ours, "512x512x512") for _ in range(3)])
    big, small = race({0: ours("512x512x512"), 1: little}, 5).values()
    row("time per point at 512³ over that at 128³", big / small * (127 / 511) ** 3, "≤ 1.4")
    row("set-up at 512³, in steps", set_up / big, "≤ 10")


def accuracy():
    problem = common.problem("128x128x128", eps=2.0**-10, omega=common.gaussian, alpha=2)
    exact, times = nl.solve(problem, 1, 1 / 3000, order=4), {}
    for order, steps in ((2, 1000), (4, 300)):
        error = nl.error(nl.solve(problem, 1, 1 / steps, order=order), exact)
        steps, began = int(1.02 * steps * (error / 1e-8) ** (1 / order)), time.perf_counter()
        solution = nl.solve(problem, 1, 1 / steps, order=order)
        times[order] = time.perf_counter() - began
        row(f"128³: error of order {order} in {steps} steps", nl.error(solution, exact), "≤ 1e-8")
    row("128³: wall time to 1e-8, order 2 over order 4", times[2] / times[4], "≥ 20")


# The groups that measure a child's memory come first: its peak starts from this process's own.
GROUPS = [memory, mpi, start, engines, shapes, cell_counts, small, stage, variants, periodic]
GROUPS += [hosting, absorbers, terms, standing, large, accuracy]

if __name__ == "__main__":
    warnings.simplefilter("ignore", nl.SolverWarning)  # Some grids are coarse or slow on purpose.
    named = {group.__name__: group for group in GROUPS}
    for name in sys.argv[1:] or named:
        named[name]()
