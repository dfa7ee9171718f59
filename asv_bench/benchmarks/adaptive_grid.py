"""The time of a solve on a fixed grid, over that on an adaptive one."""

import warnings

import numpy as np

import fastnlsw as nl

from . import common
from .problems import relative_error
from .timing import seconds

#: By ε, the time at which the pulse's peak density has grown 16-fold.
PULSE_ENDS = {0: 0.0653, 0.1: 0.0374}


def bell(x, y, z):
    return np.exp(-(x**2 + 1.2 * y**2 + 0.9 * z**2) / 2)


def pulse(eps, cells=256):
    grid = nl.Grid([(-6, 6)] * 3, 48 if common.SMOKE else cells)
    return nl.Problem(grid, eps=eps, psi0=lambda *x: 6 * bell(*x), nonlinearity=nl.cubic(1))


def side_by_side(runs, rounds):
    """Return each run's median seconds and its ψ. A run is a problem, its end and its options."""
    warnings.simplefilter("ignore", nl.AccuracyWarning)  # The error is measured here.
    results = {}

    def solve(number):
        problem, t_end, options = runs[number]
        results[number] = None
        results[number] = nl.solve(problem, t_end, threads=2, **options).psi

    times = [[seconds(solve, number) for number in range(len(runs))] for _ in range(rounds)]
    return np.median(times, axis=0), list(results.values())


def saving(problem, t_end, rtol, rounds=1):
    """Return the seconds on the fixed and on the adaptive grid, and their relative difference."""
    nl.solve(problem, t_end, rtol=rtol, adaptive_grid=True)  # Each grid has its own kernels.
    runs = [(problem, t_end, {"rtol": rtol, "adaptive_grid": each}) for each in (False, True)]
    times, (fixed, adaptive) = side_by_side(runs, rounds)
    return *times, relative_error(adaptive, fixed)


class FocusingPulse:
    params = (
        list(PULSE_ENDS)[: 1 if common.SMOKE else None],
        [1e-3, 1e-4][: 1 if common.SMOKE else None],
    )
    param_names = ("eps", "rtol")
    unit = "ratio"
    timeout = 900

    def track_fixed_time_over_adaptive(self, eps, rtol):
        warnings.simplefilter("ignore", nl.AccuracyWarning)
        fixed, adaptive, _ = saving(pulse(eps), PULSE_ENDS[eps], rtol)
        return fixed / adaptive
