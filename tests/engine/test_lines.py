"""The transforms along one axis, for every length, against extended precision."""

import numpy as np
import pytest
import scipy.fft

from common import BOUNDARIES, ENGINES, noise
from fastnlsw.compiled.jit import invoke
from fastnlsw.compiled.simd import lane_count
from fastnlsw.domain.basis import BASES
from fastnlsw.engine.layout import zeros
from fastnlsw.engine.lines import Planner
from fastnlsw.engine.plan import is_smooth


def hartley(x):
    z = scipy.fft.fft(x, axis=0)
    return (z * (1 + 1j) + np.roll(z[::-1], 1, axis=0) * (1 - 1j)) / 2


EXACT = {
    "RODFT00": lambda x: scipy.fft.dst(x, 1, axis=0),
    "REDFT10": lambda x: scipy.fft.dct(x, 2, axis=0),
    "REDFT01": lambda x: scipy.fft.dct(x, 3, axis=0),
    "DHT": hartley,
}


def line_error(engine, kind, basis, x):
    planner = Planner(engine, x.dtype, x.shape[-1], "estimate")
    line = planner._line(kind, basis)
    tile, result = zeros((line.height, x.shape[-1]), x.dtype), np.empty_like(x)
    for n in range(x.shape[1]):
        tile[...] = np.nan  # No stage may read a row that holds no input.
        tile[line.entry] = x[:, n]
        invoke(line.function, line.plan, tile, tile)
        result[:, n] = line.scale[:, None] * tile[line.exit]
    exact = EXACT[kind](x.astype(np.clongdouble))
    return np.linalg.norm(result - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("wide", [True, False])
def test_every_length_is_as_accurate_as_fftw(boundary, dtype, wide):
    eps = np.finfo(dtype).eps
    for cells in filter(is_smooth, range(2, 1025)):
        basis = BASES[boundary](0, 1, cells)
        x = noise((basis.size, 8, lane_count(dtype) if wide else 1), cells).astype(dtype)
        for kind in set(basis.kinds):
            tiled, fftw = (line_error(engine, kind, basis, x) for engine in ENGINES)
            assert tiled <= max(1.5 * fftw, eps), (kind, cells)
            assert tiled < 2 * eps, (kind, cells)
