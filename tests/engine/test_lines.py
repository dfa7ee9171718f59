"""The transforms along one axis, for every length, against extended precision."""

import numpy as np
import pytest
import scipy.fft

from common import BOUNDARIES, ENGINES, noise
from fastnlsw.compiled.jit import invoke
from fastnlsw.compiled.simd import lane_count
from fastnlsw.domain.basis import BASES
from fastnlsw.engine.layout import zeros
from fastnlsw.engine.lines import TransformPlanner


def hartley(x):
    z = scipy.fft.fft(x, axis=0)
    return (z * (1 + 1j) + np.roll(z[::-1], 1, axis=0) * (1 - 1j)) / 2


EXACT = {
    "RODFT00": lambda x: scipy.fft.dst(x, 1, axis=0),
    "REDFT10": lambda x: scipy.fft.dct(x, 2, axis=0),
    "REDFT01": lambda x: scipy.fft.dct(x, 3, axis=0),
    "DHT": hartley,
    "FORWARD": lambda x: scipy.fft.fft(x, axis=0),
    "BACKWARD": lambda x: scipy.fft.ifft(x, axis=0, norm="forward"),
}


def transformed(engine, kind, basis, x):
    planner = TransformPlanner(engine, x.dtype, x.shape[-1], "estimate")
    line = planner._line(kind, basis, crosses=False)
    tile, result = zeros((line.height, x.shape[-1]), x.dtype), np.empty_like(x)
    for n in range(x.shape[1]):
        tile[...] = np.nan  # No stage may read a row that holds no input.
        tile[line.entry] = x[:, n]
        invoke(line.function, line.plan, tile, tile)
        result[:, n] = line.scale[:, None] * tile[line.exit]
    return result


def errors(boundary, cells, dtype, width):
    """Yield each transform's error with both engines, in roundings, over some 500 numbers."""
    basis = BASES[boundary](0, 1, cells)
    x = noise((basis.size, 1 + 500 // (cells * width), width), cells).astype(dtype)
    for kind in {*basis.kinds, *basis.real_form.kinds}:
        exact = EXACT[kind](x.astype(np.clongdouble if dtype == np.complex128 else complex))
        unit = np.linalg.norm(exact) * np.finfo(dtype).eps
        yield [np.linalg.norm(transformed(e, kind, basis, x) - exact) / unit for e in ENGINES]


def check(boundary, lengths, dtype, width):
    for cells in lengths:
        for tiled, fftw in errors(boundary, cells, dtype, width):
            assert tiled <= max(1.5 * fftw, 1), cells
            assert tiled < max(2, np.log2(cells) ** 0.5 / 1.6), cells  # Past 1024 it may grow.


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.slow
def test_every_length_is_as_accurate_as_fftw(boundary, dtype):
    check(boundary, range(2, 1025), dtype, lane_count(dtype))


@pytest.mark.slow
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_single_lines_with_every_kind_of_stage(boundary, dtype):
    long_ones = [17 * 19, 2 * 3 * 149, 7 * 11 * 13, 1021, 1024, 4099, 149 * 151]
    check(boundary, [*range(2, 70), *long_ones], dtype, 1)
