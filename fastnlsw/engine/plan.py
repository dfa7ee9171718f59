"""The tiled engine's plans: which stages compute each of FFTW's real transforms, in place.

All of them rest on the complex FFT Zₖ = Σⱼ zⱼ exp(2πi jk/n). A real transform acts on real and
imaginary parts alike, so the two halves of a tile's row can play those parts.

- REDFT01 (DCT-III) is a twist, zⱼ = wⱼ(cⱼ − i c_{n−j}) with wⱼ = exp(iπj/2n), and then an FFT.
  Output 2k is Zₖ and output 2k + 1 is Z_{n−1−k} (Makhoul's ordering).
- REDFT10 (DCT-II) is its transpose: an FFT, then wₖZₖ + w̄ₖZ_{n−k}.
- DHT is the same untwist, with w = (1 − i)/2.
- RODFT00 (DST-I) of 2n cells folds about its middle: the differences give the even outputs by a
  DST-I of n cells, and the sums give the odd ones by a DCT-III of size n. An odd number of cells
  takes an FFT of the odd extension. The shortcut that multiplies by sines first loses digits.

Results stay wherever the stages leave them. The plan says which row holds each, and the copy
that follows every transform puts them in order for free.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from .butterflies import FOLD, HEADER, MIRROR, TWIST, UNTWIST


def is_smooth(n: int, primes: tuple[int, ...] = (2, 3, 5)) -> bool:
    """Say whether n has no prime factors but these. The default ones can be planned."""
    for prime in primes:
        while n % prime == 0:
            n //= prime
    return n == 1


def next_smooth(n: int) -> int:
    """Return the first cell count from n on that can be planned."""
    while not is_smooth(n):
        n += 1
    return n


def _radices(n: int) -> list[int]:
    """Factor n. The last stage has no twiddles, which leaves registers enough for radix 8."""
    found = []
    for prime in (5, 3):
        while n % prime == 0:
            found.append(prime)
            n //= prime
    twos = n.bit_length() - 1
    last = [] if twos % 2 == 0 else [2] if twos == 1 else [8]
    return found + [4] * ((twos - 3 * (last == [8])) // 2) + last


def _turns(numerator: Array, denominator: int) -> Array:
    """Return exp(2πi·numerator/denominator), from an angle of at most π/4 to keep every digit."""
    quarters = np.rint(4 * numerator / denominator).astype(int)
    rest = (4 * numerator - quarters * denominator) / denominator
    return np.array([1, 1j, -1, -1j])[quarters % 4] * np.exp(0.5j * np.pi * rest)


def _makhoul(n: int) -> Array:
    j = np.arange(n)
    return np.where(j % 2, n - 1 - j // 2, j // 2)


class Plan:
    """The stages of one of FFTW's real transforms, on `cells` cells.

    Input j goes to row `entry[j]`. Output k is `scale[k]` times row `exit[k]`.
    The tile needs `height` rows.
    """

    def __init__(self, kind: str, cells: int, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._stages: list[tuple[int, int, int, int, int]] = []
        self._tables = bytearray()
        self.height = cells
        self.entry = np.arange(cells - (kind == "RODFT00"))
        build = {"RODFT00": self._dst1, "REDFT10": self._dct2, "REDFT01": self._dct3}
        self.exit, self.scale = build.get(kind, self._dht)(cells)
        self._data = np.frombuffer(bytes(self._tables) + bytes(8), np.int64).copy()
        self.program = np.zeros(HEADER + np.size(self._stages), np.int64)
        self.program[:HEADER] = len(self._stages), self._data.ctypes.data
        self.program[HEADER:] = np.ravel(self._stages)

    def _table(self, values: Array) -> int:
        self._tables += values.tobytes()
        return len(self._tables) - values.nbytes

    def _add(self, kind: int, start: int, length: int, q: int, twiddles: Any) -> None:
        self._stages.append((kind, start, length, q, self._table(np.array(twiddles, self._dtype))))

    def _fft(self, start: int, n: int) -> Array:
        """Add an FFT of n rows from `start` on, and return the row of each output."""
        rows, digits, q = np.full(n, start), np.arange(n), n
        for radix in _radices(n):
            q //= radix
            powers = np.outer(np.arange(q), np.arange(1, radix))
            self._add(radix, start, n, q, _turns(powers, radix * q))
            rows += q * (digits % radix)
            digits //= radix
        return rows

    def _twisted_fft(self, kind: int, start: int, n: int, factor: float) -> Array:
        if n > 1:
            self._add(kind, start, n, 0, factor * _turns(np.arange(n // 2 + 1), 4 * n))
        return self._fft(start, n)[_makhoul(n)]

    def _untwisted_fft(self, n: int, twiddles: Array) -> Array:
        rows, k = self._fft(0, n), np.arange(1, len(twiddles) + 1)
        pairs = self._table(np.stack([rows[k], rows[n - k]], axis=1).astype(np.int64))
        self._add(UNTWIST, 0, len(k), pairs, twiddles)
        return rows

    def _dst1(self, n: int) -> tuple[Array, Array]:
        rows, scale = np.zeros(n - 1, int), np.full(n - 1, 2.0)
        stride = 1
        while n % 2 == 0:
            n //= 2
            rows[stride - 1 :: 2 * stride] = self._twisted_fft(FOLD, n - 1, n, 0.5)
            scale[3 * stride - 1 :: 4 * stride] *= -1
            stride *= 2
        if n > 1:
            self._add(MIRROR, self.height, n, 0, [])
            rows[stride - 1 :: stride] = self._fft(self.height, 2 * n)[1:n]
            self.height += 2 * n
        return rows, scale

    def _dct3(self, n: int) -> tuple[Array, Array]:
        return self._twisted_fft(TWIST, 0, n, 1.0), np.ones(n)

    def _dct2(self, n: int) -> tuple[Array, Array]:
        self.entry = _makhoul(n)
        rows = self._untwisted_fft(n, _turns(np.arange(1, n // 2 + 1), 4 * n))
        return rows, np.where(np.arange(n) == 0, 2.0, 1.0)

    def _dht(self, n: int) -> tuple[Array, Array]:
        rows = self._untwisted_fft(n, np.full((n - 1) // 2, 0.5 - 0.5j))
        return rows, np.where(np.arange(n) > n // 2, -1.0, 1.0)
