"""Choosing the step for a tolerance, by comparing whole runs.

A single harmonic's error is not monotone in dt near ε², so agreement between two of its runs
would prove little. The two-scale method of order 4 converges steadily for every ε, and hands
over to a single harmonic by itself where that is safe.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np

from ..aliases import Communicator
from ..analysis.measures import difference_norm
from ..domain.grid import Grid, bases_of
from ..engine.sums import Sums
from ..errors import BlowUpError, warn
from ..integrators import initial
from ..integrators.branches import effective_eps2
from ..integrators.scales import PAPER_PACE, Scales
from ..model.problem import Problem
from ..model.state import Solution
from ..model.timeline import Timeline
from ..stepping.discretisation import Discretisation
from ..stepping.options import Configuration
from ..stepping.simulation import Simulation
from ..support import checks

MOST_STEPS = 1 << 21
#: The first run takes 16 steps per span of the problem's own time, for up to this many spans.
_MOST_FIRST_SPANS = 1000
#: The share of tol that the integrator's own choices may use up.
_GOAL = 1 / 100
#: The finer run's error is taken as the gap between two over this. Order 4 would allow 15, but
#: this stays within 3 tol even at first order.
_GAPS_PER_ERROR = 3
#: Three blow-ups within this share of their time are the equation's own.
_SAME_TIME = 0.05
#: An error below this share of ψ that no longer falls is taken for rounding.
_STALLING = 1e-4


def configuration(line: Timeline, given: Mapping[str, object], tol: float | None) -> Configuration:
    """Return the configuration of a run along a timeline. A tolerance settles the method."""
    duration = line.t_end - line.t0
    if tol is None:
        return dataclasses.replace(Configuration.checked(line.dt, given), duration=duration)
    for name in ("method", "order"):
        if name in given:
            raise ValueError(f"{name} must be left out, because tol chooses it")
    config = Configuration.checked(line.dt, {**given, "method": "two-scale", "order": 4})
    goal = _GOAL * checks.positive("tol", tol)
    return dataclasses.replace(config, duration=duration, goal=goal, quiet=True)


def pace(problem: Problem, config: Configuration, comm: Communicator | None) -> float:
    """Return the problem's own frequency."""
    layout = Discretisation(problem, config, comm)
    data = initial.from_problem(layout.equation, layout.coarse)
    return Scales.measure(layout.equation, data, effective_eps2(problem.eps, config.dt)).pace


def _spatial_error(sums: Sums, grid: Grid) -> float:
    """Estimate the H¹ error that the grid causes, from the last modes along each axis."""
    pairs = zip(sums.spectra, bases_of(grid), strict=True)
    return float(sum(np.sqrt(power[-2:].sum()) * (1 + abs(basis.mu[-1])) for power, basis in pairs))


def nominal_step(grid: Grid, t0: float, t_end: float) -> float:
    """Return a step in the problem's units, to stand in until one is found."""
    return (checks.real("t_end", t_end, t0) - t0) or min(grid.spacing) ** 2 / 1000


def refine(
    run: Callable[[Configuration, bool], tuple[Solution, Simulation]],
    line: Timeline,
    config: Configuration,
    tol: float,
    pace: float,
    repeat: bool,
) -> Solution:
    """Halve the step of `run(config, final)` until two runs agree, and return the finer.

    `pace` is the problem's own frequency. With `repeat`, the chosen run is made once more as the
    final one.
    """
    span = line.t_end - line.t0
    steps = 8 + math.ceil(8 * min(max(1, span * pace / PAPER_PACE), _MOST_FIRST_SPANS))
    coarse, estimates, blow_ups = None, [math.inf], []
    while True:
        steps = 2 * steps + 1  # Steps that do not nest cannot share a resonance with 1/ε².
        config = dataclasses.replace(config, dt=span / steps or config.dt)
        try:
            solution, simulation = run(config, False)
        except BlowUpError as error:
            blow_ups.append(error.t - line.t0)
            settled = len(blow_ups) > 3 and np.ptp(blow_ups[-3:]) < _SAME_TIME * blow_ups[-1]
            if settled or steps > MOST_STEPS:  # Then it is the equation's own.
                raise
            coarse = None
            continue
        sums, ranks, notes = (
            simulation.instant().sums,
            simulation.ranks,
            simulation.notices.messages,
        )
        del simulation
        fine = [state.psi.copy() for state in (solution, *solution.saved)]
        size = sums.norm("h1")
        floor = size * float(np.finfo(solution.psi.real.dtype).eps) * math.sqrt(steps)
        if coarse is not None:
            pairs = zip(fine, coarse, strict=True)
            gap = max(difference_norm(solution.grid, a - b, ranks.comm) for a, b in pairs)
            estimates.append(max(gap / _GAPS_PER_ERROR, floor))
        coarse, estimate = fine, estimates[-1]
        stalled = (
            len(estimates) > 3 and estimate < _STALLING * size and estimate > estimates[-3] / 4
        )
        if estimate <= max(tol, floor) or stalled or steps > MOST_STEPS:
            break

    if repeat:
        solution = run(config, True)[0]
    messages = list(notes.values())
    if estimate > tol:
        cause = (
            "rounding errors allow no less" if steps <= MOST_STEPS else "it takes too many steps"
        )
        messages.append(
            f"could not reach tol={tol:g}, because {cause}: the error is about {estimate:.1e} "
            f"after {steps} steps"
        )
    grid_error = _spatial_error(sums, solution.grid)
    if grid_error > max(3 * tol, 3 * estimate):
        messages.append(
            f"could not reach tol={tol:g} on this grid, which adds an error of about "
            f"{grid_error:.1e} to that of the steps: use more cells or wider bounds"
        )
    if not ranks.rank:
        for message in messages:
            warn(message)
    return dataclasses.replace(solution, error_estimate=estimate)
