"""Choosing the step for a tolerance, by comparing whole runs.

The plain method's error is not monotone in dt near ε², so agreement between two of its runs
would prove little. The two-scale method of order 4 converges steadily for every ε, and hands
over to the plain one by itself where that is safe.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from . import checks
from .analysis import difference_norm
from .errors import BlowUpError, warn
from .grid import Grid
from .methods import PAPER_PACE
from .monitor import spatial_error
from .options import Options
from .state import Solution
from .stepper import Stepper
from .timeline import Timeline

MOST_STEPS = 1 << 21
#: The first run takes 16 steps per span of the problem's own time, for up to this many spans.
_MOST_FIRST_SPANS = 1000


def nominal_step(grid: Grid, t0: float, t_end: float) -> float:
    """Return a step in the problem's units, to stand in until one is found."""
    return (checks.real("t_end", t_end, t0) - t0) or min(grid.spacing) ** 2 / 1000


def refine(
    run: Callable[[Options, bool], tuple[Solution, Stepper]],
    line: Timeline,
    options: Options,
    tol: float,
    pace: float,
    repeat: bool,
) -> Solution:
    """Halve the step of `run(options, final)` until two runs agree, and return the finer.

    `pace` is the problem's own frequency. With `repeat`, the chosen run is made once more as the
    final one.
    """
    span = line.t_end - line.t0
    steps = 8 + math.ceil(8 * min(max(1, span * pace / PAPER_PACE), _MOST_FIRST_SPANS))
    coarse, estimates, blow_ups = None, [math.inf], []
    while True:
        steps = 2 * steps + 1  # Steps that do not nest cannot share a resonance with 1/ε².
        options = dataclasses.replace(options, dt=span / steps or options.dt)
        try:
            solution, stepper = run(options, False)
        except BlowUpError as error:
            blow_ups.append(error.t - line.t0)
            settled = len(blow_ups) > 3 and np.ptp(blow_ups[-3:]) < 0.05 * blow_ups[-1]
            if settled or steps > MOST_STEPS:  # Then it is the equation's own.
                raise
            coarse = None
            continue
        sums, ranks, notes = stepper._instant().sums, stepper._ranks, stepper._monitor.messages
        del stepper
        fine = [state.psi.copy() for state in (solution, *solution.saved)]
        size = sums.norm("h1")
        floor = size * float(np.finfo(solution.psi.dtype).eps) * math.sqrt(steps)
        if coarse is not None:
            pairs = zip(fine, coarse, strict=True)
            gap = max(difference_norm(solution.grid, a - b, ranks.comm) for a, b in pairs)
            # Order 4 would allow 15 for 3. This stays within 3 tol even at first order.
            estimates.append(max(gap / 3, floor))
        coarse, estimate = fine, estimates[-1]
        stalled = len(estimates) > 3 and estimate < 1e-4 * size and estimate > estimates[-3] / 4
        if estimate <= max(tol, floor) or stalled or steps > MOST_STEPS:
            break

    if repeat:
        solution = run(options, True)[0]
    messages = list(notes.values())
    if estimate > tol:
        cause = (
            "rounding errors allow no less" if steps <= MOST_STEPS else "it takes too many steps"
        )
        messages.append(
            f"could not reach tol={tol:g}, because {cause}: the error is about {estimate:.1e} "
            f"after {steps} steps"
        )
    grid_error = spatial_error(sums, [basis.mu for basis in solution.grid._bases])
    if grid_error > max(3 * tol, 3 * estimate):
        messages.append(
            f"could not reach tol={tol:g} on this grid, which adds an error of about "
            f"{grid_error:.1e} to that of the steps: use more cells or wider bounds"
        )
    for message in messages * (not ranks.rank):
        warn(message)
    return dataclasses.replace(solution, error_estimate=estimate)
