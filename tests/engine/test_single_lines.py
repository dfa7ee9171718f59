"""A single line as a matrix, against SciPy's transforms and against the FFTW engine."""

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, ENGINES, coarse, gap, noise, rough_at_walls, rough_problem
from fastnlsw.compiled.jit import invoke
from fastnlsw.domain.basis import BASES, Hartley
from fastnlsw.engine.layout import zeros
from fastnlsw.engine.single import SinglePlan, fills_lanes

#: Squares, sides that the lanes do not divide, odd sides, and primes of every kind of stage.
LONG_LINES = [17 * 19, 1000, 1023, 1024, 16 * 67, 2 * 3 * 5 * 7 * 11, 131 * 137, 1 << 15]


def coefficients(basis, values):
    """Return the coefficients of the modes of a basis, in extended precision."""
    values = values.astype(np.clongdouble)
    cells = basis.cells
    if basis.name == "dirichlet":
        return scipy.fft.dst(values, 1) / cells
    if basis.name == "neumann":
        return scipy.fft.dct(values, 2) / cells
    z = scipy.fft.fft(values) / cells
    hartley = (z * (1 + 1j) + np.roll(z[::-1], 1) * (1 - 1j)) / 2
    wavenumbers = [sign * k for k in range(cells) for sign in (1, -1)][1 : cells + 1]
    return (hartley if isinstance(basis, Hartley) else z)[wavenumbers]


def apply(plan, routine, given):
    scratch = zeros([plan.scratch_size], given.dtype)
    scratch[...] = np.nan  # No result may rest on what was there before.
    result = np.full(len(given) + 1, 7, given.dtype)
    invoke(routine.function, routine.job, given, result, scratch)
    assert result[-1] == 7
    return result[:-1]


def roundings(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact) / np.finfo(found.dtype).eps


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*BASES.values(), Hartley])
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_every_short_line_and_some_long_ones(kind, dtype):
    bases = [kind(0, 1, cells) for cells in [*range(2, 330), *LONG_LINES]]
    matrices = [basis for basis in bases if fills_lanes(basis, dtype)]
    assert len(matrices) > 10
    for basis in matrices:
        plan = SinglePlan(basis, dtype)
        values = noise(basis.size, basis.cells).astype(dtype)
        exact = coefficients(basis, values)
        assert roundings(apply(plan, plan.forward, values), exact) < 3, basis.cells
        assert roundings(apply(plan, plan.backward, exact.astype(dtype)), values) < 3, basis.cells


@given(
    cells=st.sampled_from([64, 81, 90, 99, 128, 143]),
    boundary=st.sampled_from(BOUNDARIES),
    setting=st.sampled_from([("ewi", 0.3, 1), ("ewi", 0, 1.5), ("split", 0, 1), ("split", 0.3, 2)]),
)
@coarse
@rough_at_walls
def test_a_solve_agrees_with_the_fftw_engine(cells, boundary, setting):
    method, eps, dealias = setting
    problem = rough_problem((cells,), boundary, eps, potential=lambda x: np.sin(x + 0.3))
    tiled, fftw = (
        nl.solve(problem, 0.002, 2e-4, method=method, order=4, engine=engine, dealias=dealias)
        for engine in ENGINES
    )
    assert gap(tiled.psi, fftw.psi) < 1e-13
