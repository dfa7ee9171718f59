"""The tiled engine's plans for FFTW's transforms.

All of them rest on the complex FFT Z of `fourier.py`. That is BACKWARD, and FORWARD has Z₋ₖ. A real
transform acts on real and imaginary parts alike, so the two halves of a tile's row can play those
parts.

- REDFT01 (DCT-III) is a twist, zⱼ = wⱼ(cⱼ − i c_{n−j}) with wⱼ = exp(iπj/2n), and then an FFT.
  Output 2k is Zₖ and output 2k + 1 is Z_{n−1−k} (Makhoul's ordering).
- REDFT10 (DCT-II) is its transpose: an FFT, then the untwist wₖZₖ + w̄ₖZ_{n−k}, which
  shares a stage with the last butterflies.
- DHT is the same untwist, with w = (1 − i)/2.
- RODFT00 (DST-I) of 2n cells folds about its middle: the differences give the even outputs by a
  DST-I of n cells, and the sums give the odd ones by a DCT-III of size n. For an odd n, outputs k
  of each parity are 2Σₘ(x₂ₘ ∓ xₙ₋₂ₘ)·sin(2πmk/n): the FFT of an odd sequence. The shortcut that
  multiplies by sines first loses digits.

Results stay wherever the stages leave them. The plan says which row holds each, and the copy
that follows every transform puts them in order for free.
"""

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from .butterflies import unit_roots
from .fourier import Program


def _makhoul(n: int) -> Array:
    j = np.arange(n)
    return np.where(j % 2, n - 1 - j // 2, j // 2)


class Plan(Program):
    """One of FFTW's transforms on `cells` cells, for whole tiles if it is `wide`.

    Input j goes to row `entry[j]`. Output k is `scale[k]` times row `exit[k]`.
    """

    def __init__(self, kind: str, cells: int, dtype: DTypeLike, wide: bool) -> None:
        super().__init__(cells, dtype, wide)
        self.entry = np.arange(cells - (kind == "RODFT00"))
        build = {
            "RODFT00": self._dst1,
            "REDFT10": self._dct2,
            "REDFT01": self._dct3,
            "DHT": self._dht,
            "FORWARD": self._forward_dft,
            "BACKWARD": self._backward_dft,
        }
        self.exit, self.scale = build[kind](cells)
        self.code = self.assemble()
        self.rest = self.assemble(slice(1, None))

    def _forward_dft(self, n: int) -> tuple[Array, Array]:
        return self.complex_fft(n)[-np.arange(n)], np.ones(n)

    def _backward_dft(self, n: int) -> tuple[Array, Array]:
        return self.complex_fft(n), np.ones(n)

    def _twisted_fft(self, stage: str, start: int, n: int, factor: float) -> Array:
        if n > 1:
            self.add(stage, start, n, factors=factor * unit_roots(np.arange(n // 2 + 1), 4 * n))
        return self.fft(start, n)[0, _makhoul(n)]

    def _dst1(self, n: int) -> tuple[Array, Array]:
        rows = np.zeros(n - 1, int)
        scale = np.full(n - 1, 2.0)
        stride = 1
        while n % 2 == 0:
            n //= 2
            rows[stride - 1 :: 2 * stride] = self._twisted_fft("fold", n - 1, n, 0.5)
            scale[3 * stride - 1 :: 4 * stride] *= -1
            stride *= 2
        if n > 1:
            start = self.reserve(2 * n)
            k = np.arange(1, n)
            self.add("mirror", start, n)
            found, signs = np.stack([self.odd_fft(start + n * odd, n) for odd in (0, 1)], axis=1)
            rows[stride - 1 :: stride] = found[k % 2, k]
            scale[stride - 1 :: stride] = signs[k % 2, k]
        return rows, scale

    def _dct3(self, n: int) -> tuple[Array, Array]:
        return self._twisted_fft("twist", 0, n, 1.0), np.ones(n)

    def _dct2(self, n: int) -> tuple[Array, Array]:
        self.entry = _makhoul(n)
        return self.untwisted_fft(n, unit_roots(np.arange(n), 4 * n))

    def _dht(self, n: int) -> tuple[Array, Array]:
        return self.untwisted_fft(n, np.full(n, 0.5 - 0.5j))
