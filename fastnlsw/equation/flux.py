"""The mass that a source supplies, q = 2∫ Im(ψ̄S) per time and component, or that losses take.

The pointwise map gives q at every step. Its integral is the sum over the steps, with Gregory's
corrections at both ends. So the law holds to fourth order, like the best of the schemes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import RealArray, Record
from ..engine.layout import zeros
from ..engine.space import Space

#: Gregory's corrections to the weights of the first three values of q.
_FIRST_WEIGHTS = np.array([-15, 4, -1]) / 24
#: The same for the last three values, since the sum ends one step before the integral does.
_LAST_WEIGHTS = np.array([9, -28, 31]) / 24


def buffered_steps(space: Space) -> int:
    """Return the steps whose flux is kept at once: enough to hide the cost of collecting it."""
    return {1: 1024, 2: 64, 3: 16}[space.grid.ndim]


def flux_buffer(space: Space, steps: int, rows: int) -> RealArray:
    """Return zeros for sums of q/2 over points, as [step, slab, node and component, lane]."""
    return zeros((steps, space.summed_slabs, rows, space.lanes), np.finfo(space.dtype).dtype)


def take_flux(space: Space, buffer: RealArray, steps: range) -> RealArray:
    """Take q out of such a buffer, as [step, node and component]."""
    slots = np.array(steps) % len(buffer)
    sums = space.ranks.sum(buffer[slots].sum(axis=(1, 3), dtype=float))
    buffer[slots] = 0
    return 2 * math.prod(space.fine.spacing) * sums


class Quadrature(NamedTuple):
    """An integral for each component, and a bound on their error."""

    value: RealArray
    error: float


class FluxIntegral:
    """∫q dt over a run of equal steps, per component.

    Attributes:
        total: The sum of dt·q.
        peak: The greatest |total| so far.
    """

    def __init__(self, components: int) -> None:
        self._components = components
        self.clear()

    def clear(self) -> None:
        """Forget all steps so far."""
        components = self._components
        self.total = np.zeros(components)
        self.peak = 0.0
        #: dt·q at the first three steps, and at the last three.
        self._first = np.zeros((0, components))
        self._last = np.zeros((0, components))
        #: Σ|∇³(dt·q)|, which bounds the error of the sum where steps do not resolve q.
        self._roughness = 0.0
        #: A bound on the part of the mass that oscillates at 1/ε², which the mean of q leaves out.
        self._ripple = 0.0

    def add(self, q: RealArray, dt: float, eps2: float) -> None:
        """Count further steps, given as [step, phase of the fast scale and component]."""
        q = q.reshape(len(q), -1, len(self.total))
        mean = q.mean(axis=1)
        oscillation = float(abs(q - mean[:, None]).max())
        self._ripple = max(self._ripple, 4 * eps2 * oscillation)
        running = self.total + np.cumsum(dt * mean, axis=0)
        self.total = running[-1]
        self.peak = max(self.peak, float(abs(running).max()))
        series = np.concatenate([self._last, dt * mean])
        if len(self._first) < 3:
            self._first = series[:3]
        self._roughness += float(abs(np.diff(series, 3, axis=0)).sum())
        self._last = series[-3:]

    def integral(self, fraction: float = 0.0) -> Quadrature:
        """Return ∫q dt up to the end of the last step, and this fraction of a step beyond."""
        last = self._last
        if len(last) < 3:
            value = self.total
            error = math.inf if last.any() else 0.0
        else:
            value = self.total + _FIRST_WEIGHTS @ self._first + _LAST_WEIGHTS @ last
            curvature_at_ends = abs(np.diff([self._first, last], 2, axis=1)).sum()
            error = float(self._roughness / 4 + curvature_at_ends + self._ripple)
        if fraction and len(last) > 1:
            # Beyond the steps, q is the line through its last two values, taken at the midpoint.
            rate = last[-1] + (1 + fraction / 2) * (last[-1] - last[-2])
            value = value + fraction * rate
        return Quadrature(value, error)

    def record(self) -> Record:
        """Return the sums as a checkpoint stores them."""
        return {
            "total": self.total.tolist(),
            "first": self._first.tolist(),
            "last": self._last.tolist(),
            "peak": self.peak,
            "roughness": self._roughness,
            "ripple": self._ripple,
        }

    def restore(self, record: Record) -> None:
        """Undo `record`."""
        components = self._components
        self.total = np.array(record["total"])
        self._first = np.reshape(record["first"], (-1, components))
        self._last = np.reshape(record["last"], (-1, components))
        self.peak = record["peak"]
        self._roughness = record["roughness"]
        self._ripple = record["ripple"]
