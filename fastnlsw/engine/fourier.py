"""The complex FFT Zₖ = Σⱼ zⱼ exp(2πi jk/n) of any length, as a program of stages.

Each prime factor is one stage of decimation in frequency. Those up to 13 have a butterfly. For a
greater prime p = 2h + 1, Rader's order j = gᵃ, k = gᵇ makes the butterfly two real Hankel matrices:

    Z_{±k} = z₀ + Σₐ cos(2πgᵃ⁺ᵇ/p)·(zⱼ + z₋ⱼ) ± i Σₐ sin(2πgᵃ⁺ᵇ/p)·(zⱼ − z₋ⱼ),    a, b < h.

Small ones are multiplied out, and large ones are convolutions by FFTs of a smooth length.
"""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..aliases import Array
from .butterflies import RADICES, UNTWISTING_RADICES, StageKind, stage_routine, unit_roots
from .factors import generator_powers, next_smooth, prime_factors

#: The greatest Hankel matrix that is multiplied out.
_DENSE = 65


def radices_of(n: int) -> list[int]:
    """Return the radices of the stages for a length n, in their order.

    Powers of two go in fours. Eights are no faster, and the rounding of their √½ would make the
    mass drift, so there is at most one. The greatest butterflies come last, where a stage has the
    fewest twiddles to hold in registers.
    """
    primes = prime_factors(n)
    twos = primes.count(2)
    if twos == 1:
        powers_of_two = [2]
    elif twos % 2:
        powers_of_two = [4] * ((twos - 3) // 2) + [8]
    else:
        powers_of_two = [4] * (twos // 2)
    small_primes = [p for p in reversed(primes) if p in (3, 5)]
    large_primes = [p for p in primes if p > 5]
    return small_primes + powers_of_two + large_primes


class Program:
    """Stages that work in place on a tile of `height` rows. More rows are added as scratch."""

    def __init__(self, height: int, dtype: DTypeLike, wide: bool) -> None:
        self.height = height
        self._dtype = np.dtype(dtype)
        self._wide = wide
        self.kinds: list[StageKind] = []
        #: The integers of each stage, but for its routine.
        self._stages: list[list[int]] = []
        self._tables: list[Array] = []

    def add(
        self,
        name: str,
        start: int,
        length: int,
        q: int = 0,
        factors: ArrayLike = (),
        places: ArrayLike = (),
    ) -> None:
        """Add a stage of `butterflies.py`."""
        tables = np.array(factors, self._dtype, order="C"), np.array(places, np.int64, order="C")
        self._tables += tables
        self.kinds.append(StageKind(name))
        self._stages.append([start, length, q, *(table.ctypes.data for table in tables)])

    def assemble(self, stages: slice = slice(None)) -> Array:
        """Return the code of these stages for `butterflies.runner`. It points to the tables."""
        code = [len(self.kinds[stages])]
        for kind, integers in zip(self.kinds[stages], self._stages[stages], strict=True):
            code += stage_routine(kind, self._dtype, self._wide), *integers
        return np.array(code, np.int64)

    def reserve(self, rows: int) -> int:
        """Return the first of this many fresh rows."""
        self.height += rows
        return self.height - rows

    def fft(self, start: int, n: int, count: int = 1) -> Array:
        """Add FFTs of `count` blocks of n rows, and return the row of each [block, output]."""
        return self._decimate(start, n, count, radices_of(n))

    def complex_fft(self, n: int) -> Array:
        """Be the FFT of the first n rows, which are interleaved. Return the row of each output.

        Butterflies convert the rows as they go. Rader's stages need a copy for that.
        """
        radices = radices_of(n)
        if self._wide and radices[0] not in RADICES:
            self.add("copy", 0, n)
        (rows,) = self.fft(0, n)
        if self._wide and radices[-1] not in RADICES:
            self.add("copy", 0, n)
        self.convert_at_both_ends()
        return rows

    def convolution(self, n: int, modes: Array) -> int:
        """Be the FFT of n interleaved rows, a factor 1 + g on each output, and the FFT again.

        Output k has the g of `modes[k]`. The second FFT is the transpose of the first, and so takes
        its inputs where they are. Return the stage whose factors must be the g.
        """
        *outer, inner = radices_of(n)
        rows = self._decimate(0, n, 1, [*outer, inner])[0]
        stages = list(zip(outer, self._stages, strict=False))
        del self.kinds[-1], self._stages[-1]
        self.add(f"convolve{inner}", 0, n, places=modes[np.argsort(rows)])
        for radix, integers in reversed(stages):
            self.kinds.append(StageKind(f"transposed{radix}"))
            self._stages.append(integers)
        self.convert_at_both_ends()
        return len(outer)

    def convert_at_both_ends(self) -> None:
        """Let the first stage read interleaved rows, and the last one write them."""
        self.kinds[0] = self.kinds[0]._replace(reads_interleaved=self._wide)
        self.kinds[-1] = self.kinds[-1]._replace(writes_interleaved=self._wide)

    def untwisted_fft(self, n: int, twiddles: Array) -> tuple[Array, Array]:
        """Add the FFT Z of the first n rows, and then take each Zₖ to wₖZₖ + w̄ₖZ₋ₖ.

        `twiddles` has the wₖ, of which any wₙ₋ₖ must be ±iw̄ₖ. Return each result's row and sign.
        """
        last = next((radix for radix in UNTWISTING_RADICES if n % radix == 0), 1)
        blocks = n // last
        starts = self._decimate(0, n, 1, radices_of(blocks))[0, :blocks]
        rows = (starts + np.arange(last)[:, None]).ravel()
        first = np.arange(1, blocks // 2 + 1)
        # The outputs of block 0 and of the first block of each pair, as [block, j].
        k = np.append(0, first)[:, None] + blocks * np.arange(last)
        pairs = np.stack([starts[first], starts[blocks - first]], axis=1)
        self.add(f"untwist{last}", 0, len(first), 0, twiddles[k], pairs)

        # A pair writes k and then n − k, for which it has iw̄ₖ in place of wₙ₋ₖ. In a block that is
        # its own partner, the later pairs overwrite the earlier.
        is_overwritten = (2 * first[:, None] == blocks) & (2 * np.arange(last) < last - 1)
        low = k[1:][~is_overwritten]
        signs = np.ones(n)
        signs[n - low] = np.sign((1j * twiddles[low].conj() / twiddles[n - low]).real)
        return rows, signs

    def _decimate(self, start: int, n: int, count: int, radices: list[int]) -> Array:
        """Add stages of these radices, and return the row at which each output's block begins."""
        rows = np.full(n, start)
        digits = np.arange(n)
        q = n
        for radix in radices:
            q //= radix
            self._radix(radix, start, count * n, q)
            rows += q * (digits % radix)
            digits //= radix
        return rows + n * np.arange(count)[:, None]

    def odd_fft(self, start: int, n: int) -> tuple[Array, Array]:
        """Add the FFT of an odd sequence of odd length, and return each output's row and sign.

        As Z₋ₖ = −Zₖ, only half of the first stage's blocks go on, and block 0 is odd once more.
        """
        rows = np.full(n, start)
        signs = np.ones(n, int)
        k = np.arange(n)
        if n == 1:
            return rows, signs
        radix = prime_factors(n)[0]
        q = n // radix
        half = radix // 2
        if radix not in RADICES and q == 1:
            j = np.array(generator_powers(n))
            sines, _ = self._hankel(unit_roots(j, n).imag, start + j[None, :half, None], [2j])
            rows[j] = np.tile(sines[0], 2)
            signs[j[half:]] = -1
            return rows, signs
        self._radix(radix, start, n, q)
        own = (k % radix > 0) & (k % radix <= half)
        rows[own] = self.fft(start + q, q, half).T.ravel()
        rows[n - k[own]] = rows[own]
        signs[n - k[own]] = -1
        rows[::radix], signs[::radix] = self.odd_fft(start, q)
        return rows, signs

    def _radix(self, radix: int, start: int, length: int, q: int) -> None:
        twiddles = unit_roots(np.outer(np.arange(q), np.arange(1, radix)), radix * q)
        if radix in RADICES:
            self.add(f"radix{radix}", start, length, q, twiddles)
            return
        rows = (start + np.arange(length)).reshape(-1, radix, q).swapaxes(1, 2)
        self._rader(rows.reshape(-1, radix))
        if q > 1:
            self._combine(rows[..., 1:], [rows[..., 1:]], [twiddles])

    def _combine(self, targets: Array, terms: list[Array], factors: list[ArrayLike]) -> None:
        """Set the target rows, in order, to the sums of factors times rows."""
        places = np.stack(np.broadcast_arrays(targets, *terms), axis=-1)
        table = np.stack([np.broadcast_to(factor, targets.shape) for factor in factors], axis=-1)
        self.add("combine", 0, targets.size, len(terms), table, places)

    def _rader(self, rows: Array) -> None:
        """Add DFTs of a prime length on the rows [transform, element], in place."""
        prime = rows.shape[1]
        j = np.array(generator_powers(prime))
        half = prime // 2
        first = rows[:, :1]
        plus = rows[:, j[:half]]
        minus = rows[:, j[half:]]
        pairs = np.stack([plus, minus], axis=-1)
        roots = unit_roots(j, prime)
        cosines, total = self._hankel(roots.real, pairs, [1, 1])
        sines, _ = self._hankel(roots.imag, pairs, [1, -1])
        self._combine(plus, [cosines, first, sines], [1, 1, 1j])
        self._combine(minus, [cosines, first, sines], [1, 1, -1j])
        self._combine(first[:, 0], [*total.T, first[:, 0]], [1] * (total.shape[1] + 1))

    def _hankel(self, kernel: Array, terms: Array, factors: list[complex]) -> tuple[Array, Array]:
        """Add y_b = Σₐ kernel[a + b]·xₐ, where x is made of the rows [product, a, term].

        Return the rows of y, and rows that add up to Σx, each as [product, row].
        """
        count, n, _ = terms.shape
        size = 2 * n + 3 if n <= _DENSE else next_smooth(2 * n - 1)
        start = self.reserve(count * size)
        rows = start + np.arange(count * size).reshape(count, size)
        self._combine(rows[:, :n], list(np.moveaxis(terms, -1, 0)), list(factors))
        if n <= _DENSE:
            self.add("hankel", start, count * size, n, np.resize(kernel, size))
            return rows[:, n : 2 * n], rows[:, :n]
        self._combine(rows[:, n:], [rows[:, :1]], [0])
        spectrum = self.fft(start, size, count)
        again = self.reserve(count * size)
        gains = np.fft.fft(kernel[: 2 * n - 1].astype(np.longdouble), size) / size
        self._combine(rows - start + again, [spectrum], [gains])
        return self.fft(again, size, count)[:, :n], spectrum[:, :1]
