"""The transforms of a single line, with vectors that run along it.

Each is the complex FFT Z of `matrix.py`, with a map of pairs of numbers before it or after it. They
go between the values and the coefficients of a basis, in the order of its modes.

- Fourier's modes ±l are Z∓ₗ, and only have to be put next to each other.
- Hartley's are c±ₗ = (Zₗ + Z₋ₗ)/2 ± i(Z₋ₗ − Zₗ)/2, and the same map leads back.
- The cosine transforms are Makhoul's, as in `plan.py`.
- The sine transform is the FFT of the odd extension to twice the length.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import ComplexArray
from ..compiled.jit import inline
from ..compiled.simd import Vector, conj, deinterleave, interleave, times_i
from ..compiled.threads import BoundKernel
from ..compiled.views import View, address, ascending, descending, lanes_of, pointer
from ..domain.basis import Basis
from .butterflies import unit_roots
from .layout import stagger
from .matrix import Matrix, MatrixPlan, fft, shape_for

#: A shorter line may have fewer pairs than lanes.
_MIN_CELLS = 18


class _Job(NamedTuple):
    """A transform on n cells, whose result has the factor `scale`.

    `twiddles` has exp(iπk/2n) for k up to n/2, if it needs them. The scratch of a call begins with
    the line that the FFT works on, and has that FFT's own tiles from `tiles_start` on.
    """

    matrix: Matrix
    n: int
    scale: float
    twiddles: ComplexArray
    tiles_start: int


class _Arrays(NamedTuple):
    given: View
    result: View
    line: View
    tiles: View


@inline
def _arrays(job: _Job, source: int, target: int, scratch: int) -> _Arrays:
    like = job.twiddles
    line = pointer(scratch, like)
    tiles = pointer(address(line, job.tiles_start), like)
    return _Arrays(pointer(source, like), pointer(target, like), line, tiles)


# Each loop below takes `lanes` pairs at a time. Its last vector overlaps the one before.


@inline
def _hartley_pair(a: Vector, b: Vector, scale: float) -> tuple[Vector, Vector]:
    cosine = (0.5 * scale) * (a + b)
    sine = times_i((0.5 * scale) * (b - a))
    return cosine + sine, cosine - sine


@inline
def _fourier_pair(a: Vector, b: Vector, scale: float) -> tuple[Vector, Vector]:
    return scale * a, scale * b


@inline
def _opposite_pair(a: Vector, b: Vector, scale: float) -> tuple[Vector, Vector]:
    return scale * b, scale * a


def _periodic_forward(pair: Callable[..., tuple[Vector, Vector]]) -> Callable[..., None]:
    """Build the transform whose modes ±l are `pair(Zₗ, Z₋ₗ, scale)`."""

    def forward(job: _Job, source: int, target: int, scratch: int) -> None:
        values, modes, line, tiles = _arrays(job, source, target, scratch)
        n = job.n
        lanes = lanes_of(line)
        fft(job.matrix, values, line, tiles)
        pairs = (n - 1) // 2
        for first in range(0, pairs, lanes):
            k = 1 + min(first, pairs - lanes)
            plus, minus = pair(ascending(line, k)[0], descending(line, n - k)[0], job.scale)
            adjacent = ascending(modes, 2 * k - 1)
            adjacent[0], adjacent[1] = interleave(plus, minus)
        modes[0] = job.scale * line[0]
        if n % 2 == 0:
            modes[n - 1] = job.scale * line[n // 2]

    forward.__qualname__ = f"forward{pair.__name__}"
    return forward


def _periodic_backward(pair: Callable[..., tuple[Vector, Vector]]) -> Callable[..., None]:
    """Build the transform that is the FFT of the z±ₗ = `pair(cₗ, c₋ₗ, scale)`."""

    def backward(job: _Job, source: int, target: int, scratch: int) -> None:
        modes, values, line, tiles = _arrays(job, source, target, scratch)
        n = job.n
        lanes = lanes_of(line)
        pairs = (n - 1) // 2
        for first in range(0, pairs, lanes):
            k = 1 + min(first, pairs - lanes)
            adjacent = ascending(modes, 2 * k - 1)
            plus, minus = deinterleave(adjacent[0], adjacent[1])
            ascending(line, k)[0], descending(line, n - k)[0] = pair(plus, minus, job.scale)
        line[0] = job.scale * modes[0]
        if n % 2 == 0:
            line[n // 2] = job.scale * modes[n - 1]
        fft(job.matrix, line, values, tiles)

    backward.__qualname__ = f"backward{pair.__name__}"
    return backward


def _cosine_forward(job: _Job, source: int, target: int, scratch: int) -> None:
    values, modes, line, tiles = _arrays(job, source, target, scratch)
    n = job.n
    lanes = lanes_of(line)
    pairs = n // 2
    for first in range(0, pairs, lanes):
        m = min(first, pairs - lanes)
        adjacent = ascending(values, 2 * m)
        even, odd = deinterleave(adjacent[0], adjacent[1])
        ascending(line, m)[0] = even
        descending(line, n - 1 - m)[0] = odd
    if n % 2:
        line[pairs] = values[n - 1]
    fft(job.matrix, line, line, tiles)
    for first in range(0, pairs, lanes):
        k = 1 + min(first, pairs - lanes)
        w = job.scale * ascending(job.twiddles, k)[0]
        a = w * ascending(line, k)[0]
        b = conj(w) * descending(line, n - k)[0]
        descending(modes, n - k)[0] = times_i(b - a)
        ascending(modes, k)[0] = a + b
    modes[0] = (2 * job.scale) * line[0]


def _cosine_backward(job: _Job, source: int, target: int, scratch: int) -> None:
    modes, values, line, tiles = _arrays(job, source, target, scratch)
    n = job.n
    lanes = lanes_of(line)
    pairs = n // 2
    for first in range(0, pairs, lanes):
        k = 1 + min(first, pairs - lanes)
        w = job.scale * ascending(job.twiddles, k)[0]
        a = ascending(modes, k)[0]
        b = times_i(descending(modes, n - k)[0])
        descending(line, n - k)[0] = conj(w) * (a + b)
        ascending(line, k)[0] = w * (a - b)
    line[0] = job.scale * modes[0]
    fft(job.matrix, line, line, tiles)
    for first in range(0, pairs, lanes):
        m = min(first, pairs - lanes)
        adjacent = ascending(values, 2 * m)
        adjacent[0], adjacent[1] = interleave(ascending(line, m)[0], descending(line, n - 1 - m)[0])
    if n % 2:
        values[n - 1] = line[pairs]


def _sine(job: _Job, source: int, target: int, scratch: int) -> None:
    given, result, line, tiles = _arrays(job, source, target, scratch)
    n = job.n
    lanes = lanes_of(line)
    for first in range(1, n, lanes):
        j = min(first, n - lanes)
        x = ascending(given, j - 1)[0]
        ascending(line, j)[0] = x
        descending(line, 2 * n - j)[0] = -x
    line[0] = 0
    line[n] = 0
    fft(job.matrix, line, line, tiles)
    # Zₖ = 2i Σⱼ xⱼ sin(πjk/n).
    for first in range(1, n, lanes):
        k = min(first, n - lanes)
        ascending(result, k - 1)[0] = -job.scale * times_i(ascending(line, k)[0])


#: The transforms to the modes and back, by FFTW's name for the first.
_TRANSFORMS = {
    "FORWARD": (_periodic_forward(_opposite_pair), _periodic_backward(_fourier_pair)),
    "DHT": (_periodic_forward(_hartley_pair), _periodic_backward(_hartley_pair)),
    "REDFT10": (_cosine_forward, _cosine_backward),
    "RODFT00": (_sine, _sine),
}


def _fft_length(basis: Basis) -> int:
    return 2 * basis.cells if basis.name == "dirichlet" else basis.cells


def fills_lanes(basis: Basis, dtype: DTypeLike) -> bool:
    """Say whether a line of this basis can be treated as a matrix."""
    if basis.kinds[0] not in _TRANSFORMS or basis.cells < _MIN_CELLS:
        return False
    return shape_for(_fft_length(basis), dtype) is not None


class SinglePlan:
    """The transforms of a line that `fills_lanes`.

    `forward` and `backward` take the addresses of a source, of a target, which may be the same, and
    of `scratch_size` numbers of scratch. `matrix` is the plan of their FFT.
    """

    def __init__(self, basis: Basis, dtype: DTypeLike) -> None:
        n = basis.cells
        shape = shape_for(_fft_length(basis), dtype)
        assert shape
        self.matrix = MatrixPlan(shape, dtype)
        tiles_start = stagger(_fft_length(basis), dtype)
        self.scratch_size = tiles_start + self.matrix.scratch_size
        twiddle_count = n // 2 + 1 if basis.name == "neumann" else 0
        twiddles = unit_roots(np.arange(twiddle_count), 4 * n).astype(dtype)

        def bound(function: Callable[..., None], scale: float) -> BoundKernel:
            job = _Job(self.matrix.matrix, n, scale, twiddles, tiles_start)
            return BoundKernel(function, job, integers=3)

        forward, backward = _TRANSFORMS[basis.kinds[0]]
        self.forward = bound(forward, 1 / n)
        self.backward = bound(backward, basis.backward_scale)
