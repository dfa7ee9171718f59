"""Engines, precisions, vector widths and ways to hold the weights all give one answer."""

import numpy as np
import pyfftw
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, ENGINES, coarse, gap, packet, python, rough_at_walls, rough_problem

pytestmark = coarse
axes = st.tuples(
    st.sampled_from([2, 3, 5, 6, 7, 9, 16, 17, 20, 22, 34]), st.sampled_from(BOUNDARIES)
)


@given(
    st.lists(axes, min_size=1, max_size=3), st.sampled_from([2, 3, 4]), st.sampled_from([1, 1.5])
)
@rough_at_walls
def test_engines_agree(specs, order, dealias):
    cells, boundary = zip(*specs, strict=True)
    problem = rough_problem(cells, boundary, psi0=lambda x, *y: np.cos(x + 0.3 * sum(y)) + 0.2j * x)
    tiled, fftw = (
        nl.solve(problem, 0.05, 0.005, engine=engine, order=order, dealias=dealias)
        for engine in ENGINES
    )
    assert gap(tiled.psi, fftw.psi) < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(54, 48, 45), (375, 270), (130, 126)])
@pytest.mark.parametrize("engine", ENGINES)
def test_threads_and_stored_weights_change_no_bit(cells, engine):
    problem = packet(cells)
    runs = [
        nl.Stepper(problem, 0.02, engine=engine, order=4, threads=threads, store_weights=stored)
        for threads, stored in [(1, True), (2, False), (3, True), (5, False)]
    ]
    for run in runs:
        run.advance(4)
    assert "threads=3" in repr(runs[2])
    for run in runs[1:]:
        assert np.array_equal(run.psi, runs[0].psi)
        assert run.energy() == runs[0].energy()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("cells", [(30,), (15, 20), (12, 9, 10)])
def test_single_precision(engine, stored, cells):
    problem = rough_problem(cells, BOUNDARIES[-len(cells) :], potential=lambda x, *y: 0.1 * x)
    double = nl.solve(problem, 0.2, 1e-3)
    single = nl.solve(problem, 0.2, 1e-3, dtype=np.complex64, engine=engine, store_weights=stored)
    assert single.psi.dtype == single.dpsi_dt.dtype == np.complex64
    assert 1e-9 < gap(single.psi, double.psi) < 2e-6


@pytest.mark.slow
def test_single_precision_error_grows_more_slowly_than_the_step_count():
    double, single = (nl.solve(packet(), 1, 1e-5, dtype=t) for t in (complex, np.complex64))
    # A random walk. Rounding exp(iτβ) itself would add up to 1e-3.
    assert gap(single.psi, double.psi) < np.finfo(np.float32).eps * np.sqrt(single.steps)


def test_auto_says_what_it_chose():
    assert "engine='tiled'" in repr(nl.Stepper(rough_problem((12, 19), "periodic"), 0.1))
    assert "engine='tiled'" in repr(nl.Stepper(rough_problem((19,)), 0.1))
    assert "engine='fftw'" in repr(nl.Stepper(rough_problem((19,), "periodic"), 0.1))
    assert "engine='tiled'" in repr(nl.Stepper(rough_problem((17 * 19,), "periodic"), 0.1))


def test_measured_plans_leave_wisdom_and_the_same_answer():
    problem = rough_problem((14, 11))
    pyfftw.forget_wisdom()
    measured = nl.solve(problem, 0.1, 0.01, engine="fftw", planning="measure")
    assert b"rodft00" in pyfftw.export_wisdom()[0] or b"reodft" in pyfftw.export_wisdom()[0]
    assert gap(measured.psi, nl.solve(problem, 0.1, 0.01).psi) < 1e-14


WIDTHS = """
import sys, numpy as np, warnings, fastnlsw as nl
from fastnlsw.compiled.simd import VECTOR_BITS
from common import *
warnings.simplefilter("ignore")
problem = rough_problem((12, 17, 10), BOUNDARIES, 0.05, potential=lambda x, y, z: x * y + z / 5)
runs = [nl.solve(problem, 0.1, 0.01, dtype=t, store_weights=False) for t in ("c16", "c8")]
host = nl.Stepper(problem, 0.01, store_weights=False)
x, y, z = host.grid.coords
for _ in range(10):
    host.advance()
    host.potential, psi = x * y + z / 5, host.psi
assert np.array_equal(psi, runs[0].psi)
np.save(sys.argv[1], [run.psi for run in runs])
print(VECTOR_BITS)
"""


@pytest.mark.parametrize(("bits", "cpu"), [(128, "generic"), (512, "")])
@pytest.mark.slow
@rough_at_walls
def test_other_vector_widths(bits, cpu, tmp_path):
    chosen = {"NUMBA_CPU_NAME": cpu} if cpu else {"FASTNLSW_VECTOR_BITS": str(bits)}
    assert int(python(WIDTHS, tmp_path / "psi.npy", **chosen)) == bits
    problem = rough_problem((12, 17, 10), BOUNDARIES, 0.05, potential=lambda x, y, z: x * y + z / 5)
    double, single = np.load(tmp_path / "psi.npy")
    here = nl.solve(problem, 0.1, 0.01, engine="fftw").psi
    assert gap(double, here) < 1e-13
    assert gap(single, here) < 2e-6


@pytest.mark.parametrize("cells", [(6, 10), (6, 10, 6)])
@rough_at_walls
def test_the_lanes_that_pad_do_not_grow(cells):
    # With f(0) ≠ 0, a rounding error that stayed in them would be multiplied in every step.
    problem = rough_problem(cells, nonlinearity=lambda rho: 3 - rho)
    tiled, fftw = (nl.solve(problem, 1, 1e-3, engine=engine) for engine in ENGINES)
    assert gap(tiled.psi, fftw.psi) < 1e-13


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("cells", [(9, 16, 7), (20, 14, 13), (18, 25, 11)])
@rough_at_walls
def test_every_first_stage_that_reads_the_work_array(cells, boundary):
    """The last axis fills some columns, which have such an intake, and leaves one with padding."""
    problem = rough_problem(cells, boundary)
    tiled, fftw = (nl.solve(problem, 0.02, 0.005, engine=engine) for engine in ENGINES)
    assert gap(tiled.psi, fftw.psi) < 1e-14
