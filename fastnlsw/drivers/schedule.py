"""The one loop that takes a simulation to its end, pausing wherever it is wanted."""

from collections.abc import Sequence
from typing import Protocol

from ..control.adaptive import SegmentRejected
from ..stepping.simulation import Simulation


class Observer(Protocol):
    """Something that reads, writes or decides between steps. All ranks must answer alike.

    Under step control the run may go back. One that keeps what it reads must then drop whatever
    lies after the present time: the controller's `rejections` tell.
    """

    def next_step(self) -> float:
        """Return the next step at which it must be visited, which may be infinite."""

    def visit(self) -> bool:
        """Do whatever is due at this step, if anything, and say whether the run should stop."""


def march(simulation: Simulation, t_end: float, observers: Sequence[Observer]) -> bool:
    """Advance to the last step at or before t_end, and say whether no observer stopped it sooner.

    All are visited at each pause, and at the end of each segment.
    """
    simulation.aim(t_end)
    while True:
        try:
            stops = [observer.visit() for observer in observers]
        except SegmentRejected:
            continue
        last = simulation.locate(t_end)[0]
        if any(stops) or simulation.steps == last:
            return simulation.steps == last
        pause = min([last, *(observer.next_step() for observer in observers)])
        simulation.advance(pause - simulation.steps)
