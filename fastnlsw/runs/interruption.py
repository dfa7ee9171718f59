"""Stopping a run in good order, at a signal or a deadline."""

import signal
import time
from typing import NamedTuple

from ..stepping.simulation import Simulation

#: These stop a run at a checkpoint. Batch schedulers send the last two as a warning.
SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
]


class Interruption(NamedTuple):
    """Stops a simulation within a batch of one of these `signals`, or of its deadline."""

    simulation: Simulation
    signals: list[int]
    deadline: float

    def next_step(self) -> float:
        """Return the step that ends the next batch."""
        return self.simulation.steps + self.simulation.batch

    def visit(self) -> bool:
        """Say whether to stop."""
        return self.simulation.ranks.any(self.signals or time.monotonic() > self.deadline)
