"""How the steps are to be found: from dt, from rtol, or from tol."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from ..control.legs import Control
from ..domain.grid import Grid
from ..model.timeline import Timeline
from ..support import checks
from .options import Configuration

DEFAULT_RTOL = 1e-6
#: The names of which at most one may be given.
GOALS = ("dt", "rtol", "tol")


class Pacing(NamedTuple):
    """The user's arguments about steps, not yet checked. `solve` says what they mean."""

    dt: float | None = None
    rtol: float | None = None
    tol: float | None = None
    max_step: float | None = None
    breaks: Iterable[float] | float = ()

    def configuration(
        self, grid: Grid, t0: float, t_end: float | None, options: Mapping[str, object]
    ) -> Configuration:
        """Return the configuration of a run. If it has an end, dt shrinks to fit."""
        given = [name for name in GOALS if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"give either {given[0]} or {given[1]}, but not both")
        duration = 0.0 if t_end is None else checks.real("t_end", t_end, t0) - t0
        listed = self.breaks if isinstance(self.breaks, Iterable) else [self.breaks]
        breaks = tuple(sorted({checks.real("breaks", t) for t in listed}))
        if self.dt is not None:
            if breaks or self.max_step is not None:
                name = "breaks" if breaks else "max_step"
                raise ValueError(f"{name} needs rtol or tol, since the steps of a dt are all alike")
            dt = self.dt if t_end is None else Timeline.fit(t0, t_end, self.dt).dt
            return replace(Configuration.checked(dt, options), duration=duration)

        for name in ("method", "order"):
            if name in options:
                chooser = (given or ["rtol"])[0]
                raise ValueError(
                    f"{name} must be left out, because {chooser} chooses it: or give dt"
                )
        rtol = DEFAULT_RTOL if self.rtol is None else checks.positive("rtol", self.rtol)
        if rtol >= 1:
            raise ValueError(f"rtol is a relative error, and must be below 1, not {rtol:g}")
        longest = math.inf if self.max_step in (None, math.inf) else self.max_step
        longest = longest if longest == math.inf else checks.positive("max_step", longest)
        tol = None if self.tol is None else checks.positive("tol", self.tol)
        # A step in the problem's own units stands in until the first is found.
        config = Configuration.checked(duration or min(grid.spacing) ** 2, options)
        return replace(config, duration=duration, control=Control(rtol, longest, breaks, tol))
