"""The one loop that takes a simulation to its last step, pausing wherever it is wanted."""

from collections.abc import Sequence
from typing import Protocol

from ..stepping.simulation import Simulation


class Observer(Protocol):
    """Something that reads, writes or decides between steps. All ranks must answer alike."""

    def next_step(self) -> float:
        """Return the next step at which it must be visited, which may be infinite."""

    def visit(self) -> bool:
        """Do whatever is due at this step, if anything, and say whether the run should stop."""


def march(simulation: Simulation, last: int, observers: Sequence[Observer]) -> None:
    """Advance to step `last`, or until an observer says to stop. All are visited at each pause."""
    while True:
        stops = [observer.visit() for observer in observers]
        if any(stops) or simulation.steps == last:
            return
        pause = min([last, *(observer.next_step() for observer in observers)])
        simulation.advance(int(pause) - simulation.steps)
