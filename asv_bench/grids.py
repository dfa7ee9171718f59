"""Measures the adaptive grid, for docs/performance.md and docs/accuracy.md.

python asv_bench/grids.py [pulse] [packet] [full] [memory] [accuracy]
"""

import resource
import sys
import warnings

import numpy as np

import fastnlsw as nl
from benchmarks import adaptive_grid, problems, random_grids
from benchmarks.adaptive_grid import PULSE_ENDS, bell, saving, side_by_side
from benchmarks.timing import row

ADAPTIVE = {"adaptive_grid": True}


def pulse():
    for eps, t_end in PULSE_ENDS.items():
        for rtol in (1e-3, 1e-4, 1e-6):
            fixed, adaptive, gap = saving(adaptive_grid.pulse(eps), t_end, rtol)
            what = f"{fixed:.1f} s over {adaptive:.1f} s, {gap / rtol:.2g}·rtol apart"
            row(f"the pulse at ε = {eps}, rtol = {rtol:g}: {what}", fixed / adaptive, "≥ 5")


def smooth_packet(cells):
    grid = nl.Grid([(-11, 11)] * 3, cells, "periodic")
    return nl.Problem(grid, eps=0, psi0=bell, nonlinearity=nl.cubic(-1))


def packet():
    """64³ is the coarsest grid of a power of two that has an error below rtol."""
    right = smooth_packet(64)
    fine = smooth_packet(256)
    runs = [(right, 0.5, {}), (fine, 0.5, ADAPTIVE), (fine, 0, ADAPTIVE)]
    side_by_side(runs, 1)
    (on_right, adaptive, reading_and_writing), (coarse, found, _) = side_by_side(runs, 3)
    gap = problems.relative_error(coarse, found[::4, ::4, ::4])
    what = f"{adaptive:.2f} s, less {reading_and_writing:.2f} s, over {on_right:.2f} s on 64³"
    row(
        f"a packet on 256³, {gap:.1e} apart: {what}",
        (adaptive - reading_and_writing) / on_right,
        "≤ 1.5",
    )


def full():
    for name, task in (
        ("a trap on 48³", problems.cloud(48)),
        ("a 2D trap at ε = 0.03", problems.trap(0.03)),
    ):
        fixed, adaptive, _ = saving(task.problem, task.t_end, 1e-6, rounds=9)
        row(f"{name}, which needs its whole grid: adaptive over fixed", adaptive / fixed, "≤ 1.1")


def memory():
    def resident():
        with open("/proc/self/statm") as numbers:
            return int(numbers.read().split()[1]) * resource.getpagesize()

    nl.solve(smooth_packet(128), 0.5, **ADAPTIVE)
    before = resident()
    sizes = []
    nl.solve(smooth_packet(384), 0.5, callback=lambda _: sizes.append(resident()), **ADAPTIVE)
    row("the packet on 384³: bytes per point while it steps", (max(sizes) - before) / 384**3)


def accuracy():
    outcomes = [random_grids.outcome(seed) for seed in random_grids.PUBLISHED_SEEDS]
    errors = [each.error for each in outcomes]
    row(f"{len(outcomes)} random problems: the median error over rtol", np.median(errors))
    row("the same on the fixed grid", np.median([each.fixed_error for each in outcomes]))
    row("the worst error over rtol", max(errors))
    row("the worst on the fixed grid", max(each.fixed_error for each in outcomes))
    row("those that warn", sum(each.warns for each in outcomes))
    row("those beyond the bounds", sum(not each.is_within_bounds for each in outcomes), "≤ 0")
    for kind in random_grids.KINDS:
        points = [each.points for each in outcomes if each.kind == kind]
        row(f"{kind}: the median fraction of the points in use", np.median(points))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for measure in (pulse, packet, full, memory, accuracy):
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            measure()
