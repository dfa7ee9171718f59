"""Finding the jumps and the pulses of a term that depends on time.

Differences of equally spaced samples tell how fast a term varies. Where the samples do not resolve
it, the scan zooms in: until they do, which is a pulse, or down to rounding, which is a jump.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..aliases import Array, IndexArray, RealArray
from ..domain.grid import Grid
from ..model.fields import Varying
from ..model.timeline import rounding
from .differences import DifferenceTable

#: The most points in a sample. A finer grid is thinned out to about this many.
POINTS = 1 << 14
_MAX_SAMPLES = 1 << 19
#: A zoom has this many times the samples.
_ZOOM = 4
#: Samples resolve a term whose phase from one to the next is below this.
_RESOLVED = 0.7
#: A peak is this many times as high as the valley before it. A steady rotation has none.
_PROMINENCE = 1.5
#: A sixth difference below this fraction of the greatest value is rounding.
_NOISE = 2.0**-44
#: A break is narrower than this fraction of the run.
_POINT = 2.0**-20
#: The samples across what looks like a single jump or kink.
_POINT_SAMPLES = 32
#: While a source builds ψ up from nothing, errors count against this fraction of all that it gives.
SEED = 1e-6


def _sparse(grid: Grid) -> Grid:
    factor = min(1.0, (POINTS / grid.size) ** (1 / grid.ndim))
    cells = [max(2, round(factor * count)) for count in grid.cells]
    return Grid(grid.bounds, cells, grid.boundary)


class Scan:
    """Scans one term. A change of it by `unit` for a time of 1 changes ψ by about its own size."""

    def __init__(
        self,
        sampler: Varying,
        grid: Grid,
        negligible: float,
        unit: float,
        span: float,
        direction: int = 1,
    ) -> None:
        self._direction = direction
        self._sampler = sampler
        self._grid = _sparse(grid)
        self._span = span
        self._negligible = negligible
        self._unit = unit
        self._taken = 0
        self._greatest = 0.0
        self.breaks: list[tuple[float, float]] = []
        self.peaks: list[tuple[float, float]] = []
        #: A lower bound on the integral over time of the term's root mean square.
        self.integral = 0.0

    def _sample(self, t: float) -> Array:
        fields = self._sampler.sample_sparsely(self._grid, t)
        thinned = [values.ravel()[:: max(1, values.size // POINTS) | 1] for values in fields]
        return np.concatenate(thinned)

    def _differences(self, times: RealArray) -> list[RealArray]:
        """Return the greatest fourth, fifth and sixth differences over the points."""
        self._taken += len(times)
        if self._taken > _MAX_SAMPLES or np.any(self._sample(times[0]) != self._sample(times[0])):
            raise ValueError(
                f"{self._sampler.name} is random in time, or varies too often to be scanned, near "
                f"t = {self._direction * times[0] + 0.0:g}: name its jumps in breaks, or give dt"
            )
        table = DifferenceTable()
        for t in times.tolist():
            table.add(self._sample(t))
        self._greatest = max(self._greatest, float(table.maxima(0).max()))
        self.integral = max(self.integral, table.rms_sum * float(times[1] - times[0]))
        return [table.maxima(order) for order in (4, 5, 6)]

    def _matters(self, area: RealArray | float) -> Array:
        return np.asarray(area > self._negligible * max(self._unit, SEED * self.integral))

    def cover(
        self, a: float, b: float, count: int, before: float = 0.0, mattered: bool = False
    ) -> bool:
        """Scan this many intervals, and say whether they hold a break or a peak.

        A zoom knows the sixth difference `before` that led to it, and whether that `mattered`.
        """
        times = np.linspace(a, b, count + 1)
        h = (b - a) / count
        known = len(self.breaks) + len(self.peaks)
        fourth, fifth, sixth = self._differences(times)
        fourth = sliding_window_view(fourth, 3).max(axis=1)
        fifth = sliding_window_view(fifth, 2).max(axis=1)
        is_signal = sixth > _NOISE * self._greatest
        with np.errstate(all="ignore"):
            phase = np.where(is_signal, np.minimum(sixth / fifth, np.sqrt(sixth / fourth)), np.nan)
            areas = fourth / phase**5 * h

        beside = np.pad(fourth, 1)
        is_peak = (fourth > beside[:-2]) & (fourth >= beside[2:]) & (phase <= _RESOLVED)
        for j in _prominent(fourth, np.flatnonzero(is_peak & self._matters(areas))):
            self.peaks.append((float(times[j + 3]), h * 2.0 ** round(-math.log2(phase[j]))))

        finest = _POINT_SAMPLES * rounding(self._span, b)
        for first, last in _windows(phase > _RESOLVED):
            height = sixth[first : last - 5].max()
            is_point = last - first <= 12
            if is_point:
                first, last = _shared_samples(first, last, count)
            low = float(times[first])
            high = float(times[last])
            matters = bool(self._matters(height * h)) or (mattered and is_point)
            # A sign too small to matter, but which has grown, may be the flank of something tall.
            zooms = (matters or height > 2 * before) and h > finest
            finer = max(_ZOOM * (last - first), _POINT_SAMPLES)
            explained = zooms and self.cover(low, high, finer, height, matters)
            if matters and not explained and high - low < _POINT * self._span:
                self.breaks.append((low, high))
        return len(self.breaks) + len(self.peaks) > known


def _shared_samples(first: int, last: int, count: int) -> tuple[int, int]:
    """Narrow a window to the samples that all its sixth differences share, and one on each side.

    At an end of the samples some differences are missing, and so there it cannot be narrowed.
    """
    low = 0 if first == 0 else max(last - 7, 0)
    high = count if last == count else min(first + 7, count)
    return low, high


def _prominent(heights: RealArray, candidates: IndexArray) -> Iterator[int]:
    """Yield the first candidate, and each that stands out from a valley since the last yielded."""
    last = None
    for j in candidates.tolist():
        if last is None or heights[j] > _PROMINENCE * heights[last:j].min():
            last = j
            yield j


def _windows(flagged: Array) -> Iterator[tuple[int, int]]:
    """Yield the first and the last sample of each run of flagged sixth differences."""
    indices = np.flatnonzero(flagged)
    for run in np.split(indices, np.flatnonzero(np.diff(indices) > 6) + 1):
        if len(run):
            yield int(run[0]), int(run[-1]) + 6
