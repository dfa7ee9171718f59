"""exp(iθ) − 1 in vector code, against extended precision."""

import numpy as np
import pytest

from fastnlsw.compiled.elementary import expm1_i
from fastnlsw.compiled.jit import kernel
from fastnlsw.compiled.views import DOUBLE_LANES, doubles


@kernel
def fill(theta, out):
    for at in range(0, len(theta), DOUBLE_LANES):
        doubles(out, at)[0] = expm1_i(doubles(theta, at)[0])


@pytest.mark.parametrize("size", [1e-9, 0.17, 0.19, np.pi, 10, 1e4])
def test_the_error_is_that_of_the_angles_own_rounding(size):
    theta = size * np.random.default_rng(1).uniform(-1, 1, 1 << 14)
    found = np.empty(len(theta), complex)
    fill(theta, found)
    exact = np.expm1(1j * theta.astype(np.longdouble))
    assert np.all(abs(found - exact) < 3 * np.finfo(float).eps * abs(theta))
    # A bias in the modulus would add up in the mass.
    assert abs(np.mean(abs(1 + found.astype(np.clongdouble)) - 1)) < 2e-17
