"""The mass that a source supplies, q = 2∫ Im(ψ̄S) per time and component, or that losses take.

The pointwise map gives q at every step. Its integral is the sum over the steps, with Gregory's
corrections at both ends. So the law holds to fourth order, like the best of the schemes.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..aliases import Array, RealArray
from ..engine.layout import zeros
from ..engine.space import Space

#: The weights that the first three values of q, and the last three, have beyond the sum's own.
_FIRST = np.array([-15, 4, -1]) / 24
_LAST = np.array([9, -28, 31]) / 24


def flux_steps(space: Space) -> int:
    """Return the steps whose flux is kept at once: enough to hide the cost of collecting it."""
    return {1: 1024, 2: 64, 3: 16}[space.grid.ndim]


def flux_array(space: Space, steps: int, rows: int) -> RealArray:
    """Return room for sums of q/2 over points, as [step, slab, copy and component, lane]."""
    return zeros((steps, space.slab_count, rows, space.lanes), np.zeros(0, space.dtype).real.dtype)


def drained(space: Space, flux: RealArray, steps: range) -> RealArray:
    """Take q out of such an array, as [step, copy and component]."""
    rows = np.array(steps) % len(flux)
    sums = space.ranks.sum(flux[rows].sum(axis=(1, 3), dtype=float))
    flux[rows] = 0
    return 2 * math.prod(space.fine.spacing) * sums


@dataclass
class Supply:
    """Sums of dt·q, per component. `first` and `last` hold up to three steps' values."""

    total: Array
    first: Array
    last: Array
    #: The greatest |total| so far.
    peak: float = 0.0
    #: Σ|∇³(dt·q)|, which bounds the error of the sum where steps do not resolve q.
    roughness: float = 0.0
    #: A bound on the part of the mass that oscillates with the harmonics, which q leaves out.
    ripple: float = 0.0

    @classmethod
    def empty(cls, components: int) -> "Supply":
        """Return the supply before any step."""
        return cls(np.zeros(components), np.zeros((0, components)), np.zeros((0, components)))

    def add(self, q: Array, dt: float, eps2: float) -> None:
        """Count further steps, given as [step, phase of the fast scale and component]."""
        q = q.reshape(len(q), -1, len(self.total))
        mean = q.mean(axis=1)
        self.ripple = max(self.ripple, 4 * eps2 * float(abs(q - mean[:, None]).max()))
        running = self.total + np.cumsum(dt * mean, axis=0)
        self.total, self.peak = running[-1], max(self.peak, float(abs(running).max()))
        series = np.concatenate([self.last, dt * mean])
        if len(self.first) < 3:
            self.first = series[:3]
        self.roughness += float(abs(np.diff(series, 3, axis=0)).sum())
        self.last = series[-3:]

    def integral(self) -> tuple[Array, float]:
        """Return ∫q dt up to the end of the last step, and a bound on its error."""
        if len(self.last) < 3:
            return self.total, np.inf if self.last.any() else 0.0
        ends = abs(np.diff([self.first, self.last], 2, axis=1)).sum()
        doubt = self.roughness / 4 + ends + self.ripple
        return self.total + _FIRST @ self.first + _LAST @ self.last, float(doubt)

    def record(self) -> dict[str, Any]:
        """Return the sums as plain numbers and lists."""
        return {key: np.asarray(value).tolist() for key, value in dataclasses.asdict(self).items()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Supply":
        """Undo `record`."""
        total = np.array(record["total"])
        first, last = (np.reshape(record[key], (-1, len(total))) for key in ("first", "last"))
        return cls(total, first, last, record["peak"], record["roughness"], record["ripple"])
