"""The tiled engine's transform: stages of butterflies, each applied to whole rows of a tile.

A tile holds neighbouring lines side by side, one per vector lane, so the code reads as if it
transformed one line of complex numbers. `plan.py` lists the stages and explains the algebra.

A stage takes the two halves of a row as the real and the imaginary parts. Outside a transform the
parts are *interleaved*, as in NumPy. A real transform need not care. In a complex one, the first
stage reads interleaved rows and the last one writes them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from ..compiled.jit import inline, pointer_to, routine
from ..compiled.simd import Vector, times_i
from ..compiled.views import (
    View,
    address,
    call,
    contents,
    numbers,
    pointer,
    rows,
    scratch,
    single_rows,
)

#: A stage is these integers: the address of its routine, three numbers, and those of two tables.
ROUTINE, START, LENGTH, Q, FACTORS, PLACES = range(6)
STAGE = 6

_SIN_60 = math.sqrt(3) / 2
_COS_45 = math.sqrt(0.5)
_COS_72 = math.cos(0.4 * math.pi)
_SIN_72 = math.sin(0.4 * math.pi)
_COS_144 = math.cos(0.8 * math.pi)
_SIN_144 = math.sin(0.8 * math.pi)


def unit_roots(numerator: Array, denominator: int) -> Array:
    """Return exp(2πi·numerator/denominator), from an angle of at most π/4 to keep every digit."""
    quarters = np.rint(4 * numerator / denominator).astype(int)
    rest = (4 * numerator - quarters * denominator) / denominator
    return np.array([1, 1j, -1, -1j])[quarters % 4] * np.exp(0.5j * np.pi * rest)


@inline
def _dft4(a: Vector, b: Vector, c: Vector, d: Vector) -> Any:
    even = a + c
    odd = b + d
    u = a - c
    v = times_i(b - d)
    return even + odd, u + v, even - odd, u - v


# Each radix returns yₖ = Σⱼ tile[p + jq]·exp(2πi jk/radix).


@inline
def _radix1(tile: View, p: int, q: int) -> Any:
    return (tile[p],)


@inline
def _radix2(tile: View, p: int, q: int) -> Any:
    a = tile[p]
    b = tile[p + q]
    return a + b, a - b


@inline
def _radix3(tile: View, p: int, q: int) -> Any:
    a = tile[p]
    b = tile[p + q]
    c = tile[p + 2 * q]
    total = b + c
    u = a - 0.5 * total
    v = times_i(_SIN_60 * (b - c))
    return a + total, u + v, u - v


@inline
def _radix4(tile: View, p: int, q: int) -> Any:
    return _dft4(tile[p], tile[p + q], tile[p + 2 * q], tile[p + 3 * q])


@inline
def _radix5(tile: View, p: int, q: int) -> Any:
    a = tile[p]
    b = tile[p + q]
    c = tile[p + 2 * q]
    d = tile[p + 3 * q]
    e = tile[p + 4 * q]
    s1 = b + e
    s2 = c + d
    d1 = b - e
    d2 = c - d
    u1 = a + _COS_72 * s1 + _COS_144 * s2
    v1 = times_i(_SIN_72 * d1 + _SIN_144 * d2)
    u2 = a + _COS_144 * s1 + _COS_72 * s2
    v2 = times_i(_SIN_144 * d1 - _SIN_72 * d2)
    return a + s1 + s2, u1 + v1, u2 + v2, u2 - v2, u1 - v1


@inline
def _radix8(tile: View, p: int, q: int) -> Any:
    e0, e1, e2, e3 = _radix4(tile, p, 2 * q)
    o0, o1, o2, o3 = _radix4(tile, p + q, 2 * q)
    o1 = _COS_45 * (o1 + times_i(o1))
    o2 = times_i(o2)
    o3 = _COS_45 * (times_i(o3) - o3)
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e0 - o0, e1 - o1, e2 - o2, e3 - o3


def _prime_radix(radix: int) -> Any:
    """Build the butterfly of a small odd prime. The compiler unrolls its loops."""
    half = radix // 2
    roots = unit_roots(np.arange(radix), radix)
    cosines = tuple(roots.real.tolist())
    sines = tuple(roots.imag.tolist())

    def butterfly(tile: View, p: int, q: int) -> Any:
        first = tile[p]
        pairs = scratch((first, first))
        y = scratch(first)
        y[0] = first
        for j in range(1, half + 1):
            a = tile[p + j * q]
            b = tile[p + (radix - j) * q]
            pairs[j] = a + b, a - b
            y[0] += pairs[j][0]
        for k in range(1, half + 1):
            u = first + cosines[k] * pairs[1][0]
            v = sines[k] * pairs[1][1]
            for j in range(2, half + 1):
                u += cosines[j * k % radix] * pairs[j][0]
                v += sines[j * k % radix] * pairs[j][1]
            y[k] = u + times_i(v)
            y[radix - k] = u - times_i(v)
        return contents(y)

    return inline(butterfly)


# Each stage takes the rows to read, the tile to write, its own integers, and its table of factors.
# It reads the tile itself, unless it is an intake: see `intake.py`.


def _radix_stage(radix: int, butterfly: Callable[..., Any]) -> Any:
    """Build the decimation-in-frequency stage that splits blocks of radix·q rows into radix."""

    def stage(source: View, tile: View, own: View, twiddles: View) -> None:
        block = own[START]
        stop = own[START] + own[LENGTH]
        q = own[Q]
        while block < stop:
            y = butterfly(source, block, q)
            for k in range(radix):
                tile[block + k * q] = y[k]
            for j in range(1, q):
                y = butterfly(source, block + j, q)
                tile[block + j] = y[0]
                for k in range(1, radix):
                    tile[block + j + k * q] = twiddles[(radix - 1) * j + k - 1] * y[k]
            block += radix * q

    return inline(stage)


def _transposed_stage(radix: int, butterfly: Callable[..., Any]) -> Any:
    """Build the transpose of that stage, which is one of decimation in time."""

    def stage(source: View, tile: View, own: View, twiddles: View) -> None:
        block = own[START]
        stop = own[START] + own[LENGTH]
        q = own[Q]
        x = scratch(source[block])
        while block < stop:
            y = butterfly(source, block, q)
            for k in range(radix):
                tile[block + k * q] = y[k]
            for j in range(1, q):
                x[0] = source[block + j]
                for k in range(1, radix):
                    x[k] = twiddles[(radix - 1) * j + k - 1] * source[block + j + k * q]
                y = butterfly(x, 0, 1)
                for k in range(radix):
                    tile[block + j + k * q] = y[k]
            block += radix * q

    return inline(stage)


def _convolving_stage(radix: int, butterfly: Callable[..., Any]) -> Any:
    """Build the last stage of an FFT, a factor 1 + g on each output, and that stage's transpose.

    `PLACES` says which g each row has.
    """

    def stage(source: View, tile: View, own: View, growths: View) -> None:
        modes = pointer(own[PLACES], own)
        x = scratch(source[0])
        block = 0
        while block < own[LENGTH]:
            y = butterfly(source, block, 1)
            for k in range(radix):
                x[k] = y[k] + growths[modes[block + k]] * y[k]
            y = butterfly(x, 0, 1)
            for k in range(radix):
                tile[block + k] = y[k]
            block += radix

    return inline(stage)


@inline
def _move(source: View, tile: View, own: View, growths: View) -> None:
    """Set rows to others times 1 + g. `PLACES` lists a row, the other, a factor and its g."""
    places = pointer(own[PLACES], own)
    for at in range(0, 4 * own[LENGTH], 4):
        x = places[at + 2] * source[places[at + 1]]
        tile[places[at]] = x + growths[places[at + 3]] * x


@inline
def _copy(source: View, tile: View, own: View, _: View) -> None:
    for row in range(own[START], own[START] + own[LENGTH]):
        tile[row] = source[row]


@inline
def _twisted(a: Vector, b: Vector, w: complex) -> Any:
    return w * (a - times_i(b)), w.conjugate() * (a + times_i(b))


@inline
def _twist(source: View, tile: View, own: View, twiddles: View) -> None:
    start = own[START]
    n = own[LENGTH]
    tile[start] = source[start]
    for j in range(1, n // 2 + 1):
        low = start + j
        high = start + n - j
        tile[low], tile[high] = _twisted(source[low], source[high], twiddles[j])


@inline
def _fold(source: View, tile: View, own: View, twiddles: View) -> None:
    """Leave differences about the row `START` below it, and twisted sums from it on."""
    middle = own[START]
    n = own[LENGTH]
    tile[middle] = source[middle]
    for j in range(1, n // 2 + 1):
        k = n - j
        a = source[middle - j]
        b = source[middle + j]
        c = source[middle - k]
        d = source[middle + k]
        tile[middle - j] = a - b
        tile[middle - k] = c - d
        tile[middle + j], tile[middle + k] = _twisted(a + b, c + d, twiddles[j])


@inline
def _untwisted(a: Vector, b: Vector, w: complex) -> Any:
    a = w * a
    b = w.conjugate() * b
    return a + b, times_i(b - a)


def _untwisting_stage(radix: int, butterfly: Callable[..., Any]) -> Any:
    """Build the last stage of an FFT together with the untwist, which pairs outputs k and n − k.

    Block 0 has the outputs jn/radix, which pair among themselves. `PLACES` lists the other blocks
    in pairs, where output j of the one goes with output radix − 1 − j of the other.
    """

    def stage(source: View, target: View, own: View, twiddles: View) -> None:
        blocks = pointer(own[PLACES], own)
        y = butterfly(source, 0, 1)
        for j in range(radix):
            target[j] = _untwisted(y[j], y[(radix - j) % radix], twiddles[j])[0]
        for pair in range(own[LENGTH]):
            low = blocks[2 * pair]
            high = blocks[2 * pair + 1]
            y = butterfly(source, low, 1)
            z = butterfly(source, high, 1)
            for j in range(radix):
                k = radix - 1 - j
                w = twiddles[radix * (pair + 1) + j]
                target[low + j], target[high + k] = _untwisted(y[j], z[k], w)

    return inline(stage)


@inline
def _mirror(source: View, tile: View, own: View, _: View) -> None:
    """From xⱼ in row j − 1, write two odd sequences of period n: −i(x₂ₘ ∓ xₙ₋₂ₘ)."""
    start = own[START]
    n = own[LENGTH]
    tile[start] = tile[start + n] = 0j
    for m in range(1, n // 2 + 1):
        a = times_i(source[2 * m - 1])
        b = times_i(source[n - 2 * m - 1])
        tile[start + m] = b - a
        tile[start + n - m] = a - b
        tile[start + n + m] = -(a + b)
        tile[start + 2 * n - m] = a + b


@inline
def _sums(source: View, tile: View, own: View, factors: View, terms: int) -> None:
    places = pointer(own[PLACES], own)
    for i in range(own[LENGTH]):
        at = i * (terms + 1)
        total = factors[i * terms] * source[places[at + 1]]
        for j in range(1, terms):
            total += factors[i * terms + j] * source[places[at + 1 + j]]
        tile[places[at]] = total


@inline
def _combine(source: View, tile: View, own: View, factors: View) -> None:
    """Set rows to sums of `Q` others, each with a factor. `PLACES` lists a row, then its terms."""
    if own[Q] == 1:  # The usual counts get loops of their own, which the compiler unrolls.
        _sums(source, tile, own, factors, 1)
    elif own[Q] == 2:
        _sums(source, tile, own, factors, 2)
    elif own[Q] == 3:
        _sums(source, tile, own, factors, 3)
    else:
        _sums(source, tile, own, factors, own[Q])


@inline
def _hankel(source: View, tile: View, own: View, factors: View) -> None:
    """Follow each block of n = `Q` rows x by yₖ = Σⱼ Re(factors[j + k])·xⱼ, in fours."""
    n = own[Q]
    for start in range(own[START], own[START] + own[LENGTH], 2 * n + 3):
        for k in range(0, n, 4):
            a = b = c = d = 0 * source[start]
            for j in range(n):
                x = source[start + j]
                at = j + k
                a = a + factors[at].real * x
                b = b + factors[at + 1].real * x
                c = c + factors[at + 2].real * x
                d = d + factors[at + 3].real * x
            y = start + n + k
            tile[y] = a
            tile[y + 1] = b
            tile[y + 2] = c
            tile[y + 3] = d


_BUTTERFLIES = {2: _radix2, 3: _radix3, 4: _radix4, 5: _radix5, 8: _radix8}
_BUTTERFLIES |= {prime: _prime_radix(prime) for prime in (7, 11, 13)}
RADICES = frozenset(_BUTTERFLIES)
STAGES = {f"radix{n}": _radix_stage(n, butterfly) for n, butterfly in _BUTTERFLIES.items()}
STAGES |= {f"transposed{n}": _transposed_stage(n, each) for n, each in _BUTTERFLIES.items()}
STAGES |= {f"convolve{n}": _convolving_stage(n, each) for n, each in _BUTTERFLIES.items()}
STAGES |= {"twist": _twist, "fold": _fold, "mirror": _mirror}
#: The best first. An untwist holds two butterflies at once, so greater ones would not fit the
#: registers.
UNTWISTING_RADICES = (4, 2, 3, 5)
STAGES |= {f"untwist{n}": _untwisting_stage(n, _BUTTERFLIES[n]) for n in UNTWISTING_RADICES}
STAGES["untwist1"] = _untwisting_stage(1, _radix1)
STAGES |= {"combine": _combine, "hankel": _hankel, "copy": _copy, "move": _move}


class StageKind(NamedTuple):
    """One of the `STAGES`, and whether the rows that it reads and writes are interleaved."""

    name: str
    reads_interleaved: bool = False
    writes_interleaved: bool = False

    def __str__(self) -> str:
        return f"{self.name}_{self.reads_interleaved:d}{self.writes_interleaved:d}"


@functools.cache
def stage_routine(kind: StageKind, dtype: DTypeLike, wide: bool) -> int:
    """Return the routine of a stage, for whole tiles or else for single lines."""
    stage = STAGES[kind.name]
    source = target = single_rows
    if wide:
        source = numbers if kind.reads_interleaved else rows
        target = numbers if kind.writes_interleaved else rows

    def run(own: View, tile: View, factors: View) -> None:
        stage(source(tile, 0), target(tile, 0), own, factors)

    run.__qualname__ = f"{kind}_{'tile' if wide else 'line'}"
    elements = pointer_to(np.dtype(dtype))
    return int(routine(run, pointer_to(np.int64), elements, elements).address)


def _run_plan(plan: View, tile: View, _: View) -> None:
    for stage in range(plan[0]):
        own = pointer(address(plan, 1 + STAGE * stage), plan)
        call(own[ROUTINE], (address(own, 0), address(tile, 0), own[FACTORS]))


@functools.cache
def runner() -> int:
    """Return the routine that runs a plan, with the arguments of FFTW's execute.

    A plan is a count, and that many stages.
    """
    integers = pointer_to(np.int64)
    return int(routine(_run_plan, integers, integers, integers).address)
