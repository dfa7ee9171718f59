"""Laying values out in the order of the tiles, as the pointwise map reads V and S."""

import functools
import math

import numba
import numpy as np

from ..aliases import Array, IndexArray
from ..compiled.jit import inline, kernel, pointer_to, routine
from ..compiled.simd import lane_count, where
from ..compiled.threads import run_workers
from ..compiled.views import View, address, call, lanes_of, pointer, reals, scratch
from .layout import Layout

# A job is these integers: the lines in all and in a slab, the tiles in a slab, the length of a
# line, and the workers. Then the addresses of the routine, the three arrays, and the findings.
_LINES, _DEPTH, _GROUPS, _LENGTH, _WORKERS, _FUNCTION, _SOURCE, _COPY, _TARGET, _FOUND = range(10)
_FIELDS = 10
#: The points that are scanned and then laid out while they are in cache.
_RUN = 1 << 12
_DOUBLE = np.dtype(float)


@inline
def _note(found: View, low: float, high: float, zero: float) -> None:
    found[0] = min(found[0], low)
    found[1] = max(found[1], high)
    found[2] += zero


@inline
def _scan(numbers: View, first: int, stop: int, found: View) -> None:
    """Bring the least and the greatest number up to date, and a sum that is 0 if all are finite."""
    lanes = lanes_of(numbers)
    extremes = scratch(0.0)
    whole = (stop - first) // lanes
    vectors = reals(numbers, first)
    if whole:
        low = high = vectors[0]
        zero = 0 * low
        for p in range(whole):
            x = vectors[p]
            low = where(x < low, x, low)
            high = where(x > high, x, high)
            zero = zero + 0 * x
        reals(extremes, 0)[0] = low + zero
        reals(extremes, 0)[1] = high
        for lane in range(lanes):
            _note(found, extremes[lane], extremes[lanes + lane], 0 * extremes[lane])
    for at in range(first + whole * lanes, stop):
        _note(found, numbers[at], numbers[at], 0 * numbers[at])


@functools.cache
def _routine(laid: np.dtype[np.inexact]) -> int:
    given = np.result_type(laid, float)
    lanes = lane_count(laid)
    parts = given.itemsize // _DOUBLE.itemsize

    def lay(job: View, worker: int) -> None:
        source = pointer(job[_SOURCE], given)
        copy = pointer(job[_COPY], given)
        target = pointer(job[_TARGET], laid)
        found = pointer(job[_FOUND] + 24 * worker, _DOUBLE)
        lines = job[_LINES]
        depth = job[_DEPTH]
        groups = job[_GROUPS]
        length = job[_LENGTH]
        slabs = -(-lines // depth)
        run = 1 + _RUN // (depth * length)
        end = slabs * (worker + 1) // job[_WORKERS]
        found[0] = math.inf
        found[1] = -math.inf
        found[2] = 0.0
        for first in range(slabs * worker // job[_WORKERS], end, run):
            stop = min(first + run, end)
            a = first * depth * length
            b = min(stop * depth, lines) * length
            _scan(pointer(job[_SOURCE], _DOUBLE), parts * a, parts * b, found)
            if job[_COPY]:
                for at in range(a, b):
                    copy[at] = source[at]
            for slab in range(first, stop):
                for group in range(groups):
                    line = slab * depth + group * lanes
                    at = (slab * groups + group) * lanes * length
                    count = min(depth - group * lanes, lines - line)
                    for p in range(length):
                        for lane in range(lanes):
                            value = source[(line + lane) * length + p] if lane < count else 0
                            target[at + p * lanes + lane] = value

    lay.__qualname__ = f"lay_{laid}"
    return int(routine(lay, pointer_to(np.int64), numba.intp).address)


@kernel
def _begin(job: IndexArray, values: Array, copy: Array, tiles: Array) -> None:
    """Complete the job, and do it at once if it is for one worker."""
    job[_SOURCE] = address(values, 0)
    job[_TARGET] = address(tiles, 0)
    job[_LINES] = len(values) // job[_LENGTH]
    job[_COPY] = address(copy, 0) if len(copy) else 0
    if job[_WORKERS] == 1:
        call(job[_FUNCTION], (address(job, 0), 0))


class TileWriter:
    """Lays doubles out in tiles of this dtype. It serves one calling thread at a time."""

    def __init__(self, layout: Layout, dtype: np.dtype[np.inexact], workers: int = 1) -> None:
        self._function = _routine(dtype)
        self._workers = workers
        self._found = np.zeros(3 * workers)
        self._job = np.zeros(_FIELDS, np.int64)
        self._job[[_DEPTH, _GROUPS, _LENGTH]] = (
            layout.lines[:1].sum(),
            layout.groups,
            layout.line_length,
        )
        self._job[[_WORKERS, _FUNCTION, _FOUND]] = workers, self._function, self._found.ctypes.data

    def __call__(self, values: Array, tiles: Array, copy: Array) -> tuple[float, float]:
        """Write a block of planes to its `tiles`, and to a `copy` unless that is empty.

        All three are flat. Return the least and the greatest value, or NaN if one is not finite.
        """
        _begin(self._job, values, copy, tiles)
        if self._workers == 1:
            low, high, zero = self._found.tolist()
        else:
            run_workers(self._function, self._job.ctypes.data, self._workers, self._workers)
            lows, highs, zeros = self._found.reshape(-1, 3).T.tolist()
            low = min(lows)
            high = max(highs)
            zero = sum(zeros)
        return low + zero, high + zero
