"""The tiled engine's transform: stages of butterflies, each applied to whole rows of a tile.

A tile holds neighbouring lines side by side, one per vector lane, so the code reads as if it
transformed one line of complex numbers. `plan.py` lists the stages and explains the algebra.
"""

import math
from collections.abc import Callable
from typing import Any

from ..compiled.jit import inline, piece
from ..compiled.simd import Vector, times_i
from ..compiled.views import View, pointer, rows, single_rows

#: A stage is a radix (2, 3, 4, 5 or 8) or one of these.
FOLD, TWIST, UNTWIST, MIRROR = -1, -2, -3, -4
#: The integers in a plan's header, and in each of its stages.
HEADER, STAGE = 2, 5

_SIN_60 = math.sqrt(3) / 2
_COS_45 = math.sqrt(0.5)
_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


@inline
def _dft4(a: Vector, b: Vector, c: Vector, d: Vector) -> Any:
    even, odd, u, v = a + c, b + d, a - c, times_i(b - d)
    return even + odd, u + v, even - odd, u - v


# Each radix returns yₖ = Σⱼ tile[p + jq]·exp(2πi jk/radix).


@inline
def _radix2(tile: View, p: int, q: int) -> Any:
    a, b = tile[p], tile[p + q]
    return a + b, a - b


@inline
def _radix3(tile: View, p: int, q: int) -> Any:
    a, b, c = tile[p], tile[p + q], tile[p + 2 * q]
    total = b + c
    u, v = a - 0.5 * total, times_i(_SIN_60 * (b - c))
    return a + total, u + v, u - v


@inline
def _radix4(tile: View, p: int, q: int) -> Any:
    return _dft4(tile[p], tile[p + q], tile[p + 2 * q], tile[p + 3 * q])


@inline
def _radix5(tile: View, p: int, q: int) -> Any:
    a, b, c, d, e = tile[p], tile[p + q], tile[p + 2 * q], tile[p + 3 * q], tile[p + 4 * q]
    s1, s2, d1, d2 = b + e, c + d, b - e, c - d
    u1, v1 = a + _COS_72 * s1 + _COS_144 * s2, times_i(_SIN_72 * d1 + _SIN_144 * d2)
    u2, v2 = a + _COS_144 * s1 + _COS_72 * s2, times_i(_SIN_144 * d1 - _SIN_72 * d2)
    return a + s1 + s2, u1 + v1, u2 + v2, u2 - v2, u1 - v1


@inline
def _radix8(tile: View, p: int, q: int) -> Any:
    e0, e1, e2, e3 = _radix4(tile, p, 2 * q)
    o0, o1, o2, o3 = _radix4(tile, p + q, 2 * q)
    o1, o2, o3 = _COS_45 * (o1 + times_i(o1)), times_i(o2), _COS_45 * (times_i(o3) - o3)
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e0 - o0, e1 - o1, e2 - o2, e3 - o3


def _stage(radix: int, butterfly: Callable[..., Any]) -> Any:
    """Build the decimation-in-frequency stage that splits blocks of radix·q rows into radix."""

    def stage(tile: View, start: int, length: int, q: int, twiddles: View) -> None:
        block = start
        while block < start + length:
            y = butterfly(tile, block, q)
            for k in range(radix):
                tile[block + k * q] = y[k]
            for j in range(1, q):
                y = butterfly(tile, block + j, q)
                tile[block + j] = y[0]
                for k in range(1, radix):
                    tile[block + j + k * q] = twiddles[(radix - 1) * j + k - 1] * y[k]
            block += radix * q

    stage.__qualname__ = f"stage{radix}"
    return inline(stage)


_stage2, _stage3, _stage4 = _stage(2, _radix2), _stage(3, _radix3), _stage(4, _radix4)
_stage5, _stage8 = _stage(5, _radix5), _stage(8, _radix8)


@inline
def _twisted(a: Vector, b: Vector, w: complex) -> Any:
    return w * (a - times_i(b)), w.conjugate() * (a + times_i(b))


@inline
def _twist(tile: View, start: int, n: int, twiddles: View) -> None:
    for j in range(1, n // 2 + 1):
        low, high = start + j, start + n - j
        tile[low], tile[high] = _twisted(tile[low], tile[high], twiddles[j])


@inline
def _fold(tile: View, middle: int, n: int, twiddles: View) -> None:
    """Leave differences about the middle row below it, and twisted sums from it on."""
    for j in range(1, n // 2 + 1):
        k = n - j
        a, b, c, d = tile[middle - j], tile[middle + j], tile[middle - k], tile[middle + k]
        tile[middle - j], tile[middle - k] = a - b, c - d
        tile[middle + j], tile[middle + k] = _twisted(a + b, c + d, twiddles[j])


@inline
def _untwist(tile: View, pairs: View, count: int, twiddles: View) -> None:
    for j in range(count):
        low, high = pairs[2 * j], pairs[2 * j + 1]
        a, b = twiddles[j] * tile[low], twiddles[j].conjugate() * tile[high]
        tile[low], tile[high] = a + b, times_i(b - a)


@inline
def _mirror(tile: View, start: int, n: int) -> None:
    """Write −i/2 times the odd extension of rows 0 … n − 2 to 2n rows from `start` on."""
    tile[start] = tile[start + n] = 0j
    for j in range(1, n):
        value = 0.5 * times_i(tile[j - 1])
        tile[start + j], tile[start + 2 * n - j] = -value, value


@piece
def _run(plan: View, tile: View, like: View) -> None:
    for stage in range(plan[0]):
        at = HEADER + STAGE * stage
        kind, start, length, q = plan[at], plan[at + 1], plan[at + 2], plan[at + 3]
        twiddles = pointer(plan[1] + plan[at + 4], like)
        if kind == 4:
            _stage4(tile, start, length, q, twiddles)
        elif kind == FOLD:
            _fold(tile, start, length, twiddles)
        elif kind == 8:
            _stage8(tile, start, length, q, twiddles)
        elif kind == 2:
            _stage2(tile, start, length, q, twiddles)
        elif kind == 3:
            _stage3(tile, start, length, q, twiddles)
        elif kind == 5:
            _stage5(tile, start, length, q, twiddles)
        elif kind == TWIST:
            _twist(tile, start, length, twiddles)
        elif kind == UNTWIST:
            _untwist(tile, pointer(plan[1] + q, plan), length, twiddles)
        else:
            _mirror(tile, start, length)


def transform_tile(plan: View, tile: View, _: View) -> None:
    """Transform all the lines of a tile in place. The arguments are those of FFTW's execute."""
    _run(plan, rows(tile, 0), tile)


def transform_line(plan: View, line: View, _: View) -> None:
    """Transform a single line in place."""
    _run(plan, single_rows(line, 0), line)
