"""Races of the default `solve` against other packages, to a relative error of 1e-6.

Each peer has the cheapest settings that were found to get there, and is skipped if it is absent.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np

import fastnlsw as nl

from . import common, etdrk, problems, xmds

GOAL = 1e-6


class Race(NamedTuple):
    """A task for some multiples of its ψ₀, and the `settings` of a peer's `Program`.

    A splitting of order 6 with `reference_steps` is far more accurate than the goal.
    """

    task: problems.Task
    reference_steps: int
    peer: object
    settings: dict
    amplitudes: tuple = (1,)


_TRAP = problems.cloud(64)
_SOLITON = problems.third_order_soliton()
_RK4 = {"method": xmds.runge_kutta, "algorithm": "RK4"}
_ARK89 = {"method": xmds.runge_kutta, "algorithm": "ARK89", "steps": 100}
RACES = {
    "3D trap, XMDS2": Race(_TRAP, 150, xmds, {"threads": 2, "steps": 300, "shift": 10, **_RK4}),
    "3D trap, splitting in XMDS2": Race(
        _TRAP, 150, xmds, {"threads": 2, "steps": 25, "method": xmds.splitting}
    ),
    "2D, wave operator, exponax": Race(
        problems.gaussian(0.05), 1000, etdrk, {"threads": 2, "steps": 102}
    ),
    "1D soliton, XMDS2": Race(
        _SOLITON, 4000, xmds, {"threads": 1, "steps": 4250, "shift": -20, **_RK4}
    ),
    "200 solitons, XMDS2": Race(
        _SOLITON,
        2500,
        xmds,
        {"threads": 1, "tolerance": 2.5e-5, **_ARK89},
        amplitudes=tuple(np.linspace(1 / 3, 1, 200)),
    ),
}


class Result(NamedTuple):
    """The median seconds and the worst error of each side, and the rtol that we needed."""

    ours: float
    theirs: float
    our_error: float
    their_error: float
    rtol: float


def _ours(race, **options):
    task = race.task
    psi0, _ = task.arrays()
    began = time.perf_counter()
    listed = [task._replace(psi0=amplitude * psi0).problem for amplitude in race.amplitudes]
    if len(listed) == 1:
        solutions = [nl.solve(listed[0], task.t_end, threads=2, **options)]
    else:
        solutions = nl.solve_many(listed, task.t_end, threads=2, **options)
    return time.perf_counter() - began, [solution.psi for solution in solutions]


def run(race, seconds=10):
    """Let the two take turns for about this long, and at least three times each."""
    warnings.simplefilter("ignore", nl.AccuracyWarning)  # The error is measured here.
    _, exact = _ours(race, method="split", order=6, dt=race.task.t_end / race.reference_steps)

    def worst_error(results):
        return max(map(problems.relative_error, results, exact))

    # We take the loosest power of ten that reaches the goal.
    for rtol in (1e-5, 1e-6, 1e-7, 1e-8):
        our_error = worst_error(_ours(race, rtol=rtol)[1])
        if our_error <= GOAL:
            break
    program = race.peer.Program(race.task, **race.settings)
    their_error = worst_error(program(race.amplitudes)[1])
    times = []
    while len(times) < 3 or np.sum(times) < seconds:
        time.sleep(0.03)  # The other's threads must stop spinning first.
        theirs, _ = program(race.amplitudes)
        time.sleep(0.03)
        ours, _ = _ours(race, rtol=rtol)
        times.append((ours, theirs))
    return Result(*np.median(times, axis=0), our_error, their_error, rtol)


class Peers:
    params = (list(RACES)[3:4] if common.SMOKE else list(RACES),)
    param_names = ("race",)
    unit = "ratio"
    timeout = 900

    def setup(self, name):
        if not RACES[name].peer.is_installed():
            raise NotImplementedError("the peer is not installed")  # So asv skips it.

    def track_their_time_over_ours(self, name):
        result = run(RACES[name], 0 if common.SMOKE else 10)
        return result.theirs / result.ours
