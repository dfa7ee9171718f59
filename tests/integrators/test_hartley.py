"""Stored modes in Hartley's form, against NumPy's FFT of the same values."""

import numpy as np
import pytest

import fastnlsw as nl
from common import box, gap, noise
from fastnlsw.engine.settings import choose
from fastnlsw.engine.space import Space
from fastnlsw.integrators.hartley import with_fourier_modes
from fastnlsw.integrators.saved import SavedState, StoredPencils


@pytest.mark.parametrize("cells", [(9,), (6, 5), (4, 7, 10), (5, 12, 19)])
def test_every_pair_of_modes_is_converted_across_the_blocks(cells):
    grid = box(cells, "periodic")
    values = noise(cells)
    exact = np.fft.fftn(values, norm="forward")
    for axis, n in enumerate(cells):
        exact = exact.take([sign * k for k in range(n) for sign in (1, -1)][1 : n + 1], axis)
    stored = nl.Transform(grid).forward(values).reshape(cells[0], -1).T
    saved = with_fourier_modes(SavedState({}, {"branches": StoredPencils(stored)}))
    space = Space(grid, grid, choose([grid]))
    blocks = [saved.arrays["branches"].read(space, block) for block in space.blocks(1)]
    assert gap(np.concatenate(blocks).T.reshape(cells), exact) < 1e-15
