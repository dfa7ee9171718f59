"""Meeting a tolerance that is checked: passes over the whole run, until two of them agree.

The first pass is under step control. Each later one follows its segments with shorter steps, which
also moves the cap on V, and with more harmonics. So two passes share no approximation but the grid,
and an oscillation too weak to keep, whose size is measured and added.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray
from ..analysis.measures import difference_norm
from ..control import prescribed
from ..control.adaptive import AdaptiveSteps
from ..control.planner import PlannedSegment
from ..domain.grid import Grid, bases_of
from ..domain.ranks import Ranks
from ..equation.integrals import Integrals
from ..errors import BlowUpError, warn
from ..integrators.options import SolverOptions
from ..stepping.simulation import Simulation

_MAX_STEPS = 1 << 23
#: Each pass has this many times the steps of the last, at least and at most.
_MIN_FACTOR = 1.5
_MAX_FACTOR = 4.0
#: The finer pass's error is taken as the gap between two over this. Order 4 would allow 4.
_GAPS_PER_ERROR = 2
#: An oscillation that is greater than this fraction of tol is kept.
_MAX_DROPPED = 0.5
_MAX_BLOW_UPS = 3
#: A gap below this many times the estimate of rounding that no longer falls is taken for rounding.
_STALLING = 1e3


class PassResult(NamedTuple):
    """What a pass leaves: this rank's part of each ψ that the tolerance covers, and more."""

    fields: list[ComplexArray]
    integrals: Integrals
    segments: tuple[PlannedSegment, ...]
    #: The H¹ size of the oscillation that it has dropped.
    dropped: float

    @classmethod
    def of(cls, simulation: Simulation, fields: list[ComplexArray]) -> "PassResult":
        """Return the outcome of a finished simulation."""
        assert isinstance(simulation.controller, AdaptiveSteps)
        planner = simulation.controller.planner
        integrals = simulation.observe().state.integrals
        return cls(fields, integrals, tuple(planner.segments), planner.dropped_h1)


class SearchResult(NamedTuple):
    """The segments of the last pass, its estimated H¹ error, and what the user must be told."""

    segments: tuple[PlannedSegment, ...]
    estimate: float
    warnings: list[str]

    def warn(self, ranks: Ranks) -> None:
        """Give the warnings on rank 0."""
        with ranks.together():
            if ranks.is_root:
                for message in self.warnings:
                    warn(message)


def following(options: SolverOptions, segments: Sequence[PlannedSegment]) -> SolverOptions:
    """Return the options of a pass that takes these segments, and keeps its warnings back."""
    rows = tuple(segment.record() for segment in segments)
    return dataclasses.replace(options, prescribed=rows, quiet=True)


def _spatial_error(integrals: Integrals, grid: Grid) -> float:
    """Estimate the H¹ error that the grid causes, from the last modes along each axis.

    Along an axis that was coarser, the passes themselves have measured that.
    """
    axes = zip(integrals.spectra, bases_of(grid), strict=True)
    pairs = [(power, basis) for power, basis in axes if len(power) == basis.size]
    return float(sum(np.sqrt(power[-2:].sum()) * (1 + abs(basis.mu[-1])) for power, basis in pairs))


def search(
    run: Callable[[SolverOptions, int], PassResult],
    options: SolverOptions,
    grid: Grid,
    ranks: Ranks,
) -> SearchResult:
    """Make passes, each by `run(options, its number)`, until the last is within the tolerance."""
    assert options.tol
    tol = options.tol
    options = dataclasses.replace(options, quiet=True)
    last = run(options, 0)
    keep = last.dropped > _MAX_DROPPED * tol
    segments = last.segments
    dropped = 0.0 if keep else last.dropped
    estimate = math.inf if segments else 0.0
    factor = _MIN_FACTOR
    blow_ups = 0
    cause = ""
    numbers = itertools.count(1)
    dtype = options.dtype
    while estimate > tol and not cause:
        finer = prescribed.refined(segments, factor, keep, grid)
        try:
            now = run(following(options, finer), next(numbers))
        except BlowUpError:  # Shorter steps have met a resonance that the first pass had not.
            segments = finer
            blow_ups += 1
            if blow_ups == _MAX_BLOW_UPS:
                raise
            continue
        pairs = zip(now.fields, last.fields, strict=True)
        gap = max(difference_norm(grid, a - b, ranks.comm) for a, b in pairs)
        segments = finer
        last = now
        steps = sum(segment.steps for segment in finer)
        rounding = now.integrals.norm("h1") * float(np.finfo(dtype).eps) * math.sqrt(steps)
        before = estimate
        estimate = max(gap / _GAPS_PER_ERROR + dropped, rounding)
        factor = min(max((estimate / tol) ** (1 / 4) / 1.5, _MIN_FACTOR), _MAX_FACTOR)
        if estimate == rounding or before / 2 < estimate < _STALLING * rounding:
            cause = f"rounding in {dtype} allows no less"
        elif prescribed.is_exhausted(segments):
            cause = "the oscillation at frequency 1/eps² needs more harmonics than the method has"
        elif factor * steps > _MAX_STEPS:
            cause = "it takes too many steps"

    messages = []
    if estimate > tol:
        messages.append(
            f"could not reach tol={tol:g}, because {cause}: the error is about {estimate:.1e} "
            f"after {steps} steps"
        )
    if (grid_error := _spatial_error(last.integrals, grid)) > 3 * max(tol, estimate):
        messages.append(
            f"could not reach tol={tol:g} on this grid, which adds an error of about "
            f"{grid_error:.1e} to that of the steps: use more cells or wider bounds"
        )
    return SearchResult(segments, estimate, messages)
