"""The wall time to a relative error of 1e-6, on problems that need long steps."""

import timeit
import warnings

import numpy as np

import fastnlsw as nl

from . import common, problems

#: Each problem, with the method and order that get there first.
CASES = {
    "trap, eps 0": (problems.trap(0), "split", 6),
    "trap, eps 0.03": (problems.trap(0.03), "two-scale", 4),
    "dark, eps 0": (problems.dark(0), "damped", 4),
    "stirred, eps 0": (problems.stirred(0), "split", 6),
    "cloud, 64 cells": (problems.cloud(64), "split", 6),
}


def least_effort(run, exact, error, effort):
    """Return the least whole effort, to 3% and from this one on, with which `run` is so close."""

    def suffices(effort):
        try:
            return problems.relative_error(run(effort), exact) <= error
        except nl.BlowUpError:
            return False

    low = high = effort
    while not suffices(high):
        low, high = high, 2 * high
    while high - low > max(1, 0.03 * high):
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def _task(name):
    task = CASES[name][0]
    return task._replace(t_end=task.t_end / 20) if common.SMOKE else task


def _median_seconds(action):
    return np.median(timeit.repeat(action, number=1, repeat=3))


class TimeToError:
    """Each commit is timed with the fewest steps that it needs, so better accuracy counts too."""

    params = (list(CASES)[: 1 if common.SMOKE else None],)
    param_names = ("problem",)
    unit = "seconds"
    timeout = 600

    def track_time_to_1e_6(self, name):
        warnings.simplefilter("ignore", nl.AccuracyWarning)  # The first trials are too coarse.
        task, (_, method, order) = _task(name), CASES[name]

        def run(evaluations):
            return task.solve(method, order, evaluations).psi

        evaluations = least_effort(run, task.converged(), 1e-6, 100)
        return _median_seconds(lambda: run(evaluations))

    def track_time_with_rtol_1e_6(self, name):
        task = _task(name)
        return _median_seconds(lambda: nl.solve(task.problem, task.t_end))
