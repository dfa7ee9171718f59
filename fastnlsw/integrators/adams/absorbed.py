"""The mass that losses have taken, added up from its rate at each step."""

from typing import NamedTuple, Self

import numpy as np

from ...aliases import RealArray, Record
from ...equation.flux import FluxIntegral


class AbsorbedMass(NamedTuple):
    """What was gone `before` the present run of equal steps, and the `flux` over those steps."""

    before: RealArray
    flux: FluxIntegral

    @classmethod
    def starting_from(cls, absorbed: RealArray) -> Self:
        """Return the account at the start of such a run."""
        return cls(absorbed, FluxIntegral(len(absorbed)))

    def total(self, fraction: float = 0.0) -> RealArray:
        """Return the mass per component, this fraction of a step on."""
        return self.before + self.flux.integral(fraction).value

    def record(self) -> Record:
        """Return the account as a checkpoint stores it."""
        return {"before": self.before.tolist(), "steps": self.flux.record()}

    @classmethod
    def from_record(cls, record: Record | None, components: int) -> Self:
        """Undo `record`. A run of format 1 has none."""
        if not record:
            return cls.starting_from(np.zeros(components))
        self = cls.starting_from(np.array(record["before"]))
        self.flux.restore(record["steps"])
        return self
