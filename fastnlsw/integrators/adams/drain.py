"""The mass that losses have taken, added up from its rate at each step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...aliases import RealArray, Record
from ...terms.supply import Supply


@dataclass
class Drain:
    """What was gone `before` the present run of equal steps, and the sums over those `steps`."""

    before: RealArray
    steps: Supply

    @classmethod
    def after(cls, absorbed: RealArray) -> Self:
        """Return the drain at the start of such a run."""
        return cls(absorbed, Supply.empty(len(absorbed)))

    def total(self, fraction: float = 0.0) -> RealArray:
        """Return the mass per component, this fraction of a step on."""
        last = self.steps.last
        # The rate is taken as the line through its last two values.
        rate = last[-1] + (1 + fraction / 2) * (last[-1] - last[-2]) if len(last) > 1 else 0.0
        return self.before + self.steps.integral()[0] + fraction * rate

    def record(self) -> Record:
        """Return the sums as plain numbers."""
        return {"before": self.before.tolist(), "steps": self.steps.record()}

    @classmethod
    def from_record(cls, record: Record | None, components: int) -> Self:
        """Undo `record`. A run without losses may have none."""
        if not record:
            return cls.after(np.zeros(components))
        return cls(np.array(record["before"]), Supply.from_record(record["steps"]))
