"""Errors name the argument and the cause. Warnings come when they should, and not otherwise."""

import numpy as np
import pytest

import fastnlsw as nl
from common import box, packet

ONES = np.ones(159)


def huge(**given):
    grid = nl.Grid([(-9, 9)] * 3, 20000)
    return nl.Problem(grid, eps=0.1, psi0=lambda x, y, z: np.exp(-x * x - y * y - z * z), **given)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nl.Grid([(1, 0)], [8]), "bounds of axis 0 are reversed"),
        (lambda: nl.Grid([(0, np.inf)], [8]), "bounds must be finite"),
        (lambda: nl.Grid([(0, 1, 2)], [8]), "bounds must be one pair"),
        (lambda: nl.Grid([(0, 1)] * 4, 8), "1, 2 or 3 axes"),
        (lambda: nl.Grid([(0, 1)], [8, 8]), "cells has 2 entries"),
        (lambda: nl.Grid([(0, 1)], [8.5]), "cells must be a whole number"),
        (lambda: nl.Grid([(0, 1)], [1]), "cells must be >= 2"),
        (lambda: nl.Grid([(0, 1)], 8, "newman"), "boundary 'newman': did you mean 'neumann'"),
        (lambda: packet(eps=-1), "eps must be >= 0"),
        (lambda: packet(eps=np.nan), "eps must be finite"),
        (lambda: packet(psi0=np.ones(160)), r"psi0 has shape \(160,\).*\(159,\)"),
        (lambda: packet(psi0=ONES * np.nan), "psi0 has values that are NaN"),
        (lambda: packet(psi0=lambda x: np.sqrt(x)), "psi0 has values that are NaN"),
        (lambda: packet(psi0=lambda x: x[:5]), "psi0 returned shape"),
        (lambda: packet(psi0=lambda x, y: x), r"psi0 must be a function of \(x\)"),
        (lambda: packet(psi0="exp(-x)"), "psi0 must hold numbers"),
        (lambda: packet(psi0=None), "psi0 must hold numbers"),
        (lambda: packet(psi1=ONES, omega=ONES, alpha=1), "psi1 or omega, not both"),
        (lambda: packet(omega=ONES), "omega and alpha go together"),
        (lambda: packet(psi1=[ONES, ONES]), "psi1 has 2 components, but psi0 has 1"),
        (lambda: packet(psi0=[ONES, ONES]), "for 1 component.*psi0 has 2"),
        (lambda: packet(nonlinearity=lambda a, b: a), "one density per component"),
        (lambda: packet(psi0=[ONES] * 2, nonlinearity=lambda a, b: a), "one value per component"),
        (lambda: packet(nonlinearity=lambda rho: 1j * rho), "nonlinearity must return real"),
        (lambda: packet(nonlinearity=-1), "nonlinearity must be a function"),
        (lambda: nl.cubic("1"), "g must be a real number"),
        (lambda: nl.cubic([[1, 2, 3], [4, 5, 6]]), "square matrix"),
        (lambda: packet(potential=1j * ONES), "potential must be real.*amplifies"),
        (lambda: packet(source=np.ones((3, 3))), "source has shape"),
        (lambda: nl.Stepper(packet(), 0), "dt must be > 0"),
        (lambda: nl.Stepper(packet(), 0.1, order=5), "order must be 2, 3 or 4"),
        (lambda: nl.Stepper(packet(), 0.1, method="twoscale"), "did you mean 'two-scale'"),
        (lambda: nl.Stepper(packet(), 0.1, threads=0), "threads must be >= 1"),
        (lambda: nl.Stepper(packet(), 0.1, dtype=float), "dtype must be complex128 or"),
        (lambda: nl.Stepper(packet(), 0.1, dealias=0.5), "dealias must be >= 1"),
        (lambda: nl.Stepper(packet(), 0.1, comm=4), "comm must be an mpi4py"),
        (lambda: nl.Stepper(packet(), 0.1).advance(-1), "steps must be >= 0"),
        (lambda: nl.Stepper(packet(), 0.1).state(0.5), "t must lie within the next step"),
        (lambda: nl.Stepper(packet(), 0.1).get_psi(ONES), "out must be .* complex"),
        (lambda: nl.solve(packet(), 1, 0.1, out=np.empty(3, complex)), "out has shape"),
        (lambda: nl.solve(packet(), np.inf, 0.1), "t_end must be"),
        (lambda: nl.solve(packet(), 1, 0.1, tol=1e-3), "either dt or tol"),
        (lambda: nl.Stepper(packet(), 0.1, rtol=1e-3), "either dt or rtol"),
        (lambda: nl.solve(packet(), 1, rtol=0), "rtol must be > 0"),
        (lambda: nl.solve(packet(), 1, rtol=6), "rtol .* must be below 1"),
        (lambda: nl.solve(packet(), 1, max_step=-1), "max_step must be > 0"),
        (lambda: nl.solve(packet(), 1, breaks=["soon"]), "breaks must be a real number"),
        (lambda: nl.solve(packet(), 1, 0.1, breaks=[0.5]), "breaks needs rtol or tol"),
        (lambda: nl.solve(packet(), 1, method="split", order=3), "order must be 2, 4 or 6"),
        (lambda: nl.Stepper(packet()).state(1e-9), "use advance_to"),
        (lambda: nl.solve(packet(), 1, tol=1e-3, order=5), "order must be 2, 3, 4 or 6"),
        (lambda: nl.solve(packet(), 1, 0.1, save_at=[2]), "save_at has the time 2"),
        (lambda: nl.solve(packet(), 1, 0.1, thread=1), "did you mean 'threads'"),
        (lambda: nl.evaluate(packet().grid, ONES, 17), "coords has points outside"),
        (lambda: nl.error((box([4]), ONES[:3]), (packet().grid, ONES)), "bounds and boundaries"),
    ],
)
def test_error(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_grid_too_large_is_refused_with_the_estimate():
    with pytest.raises(MemoryError, match=r"20000 × 20000 × 20000 cells needs about 640 TB"):
        nl.Stepper(huge(), 0.1)


def test_nan_in_a_large_field_is_found_as_it_is_read():
    psi0 = np.zeros((79, 63, 59))
    psi0[70, 3, 3] = np.nan
    with pytest.raises(ValueError, match="psi0 has values that are NaN"):
        nl.Stepper(packet((80, 64, 60), psi0=psi0), 0.1)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("side", [0, 1])
def test_data_at_a_wall_warns(axis, side):
    grid = packet((72, 48, 45)).grid
    centre = np.eye(3)[axis] * (grid.bounds[axis][side] + 3 - 6 * side)
    psi0 = np.exp(-sum((x - c) ** 2 for x, c in zip(grid.coords, centre, strict=True)) / 3)
    with pytest.warns(nl.AccuracyWarning, match=f"wall of axis {axis}") as caught:
        nl.Stepper(packet((72, 48, 45), psi0=psi0), 0.01)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("mode", [1, 5, 17, 26])
def test_a_sine_mode_does_not_warn(mode):
    problem = nl.Problem(nl.Grid([(0, np.pi)], 32), eps=0.1, psi0=lambda x: np.sin(mode * x))
    assert nl.Stepper(problem, 1e-3).norm() == pytest.approx(np.sqrt(np.pi / 2))


def test_a_coarse_grid_warns_at_the_start_or_when_it_becomes_so():
    with pytest.warns(nl.AccuracyWarning, match="too coarse along axis 1 at t = 0"):
        nl.Stepper(packet((80, 12)), 0.01)
    with pytest.warns(nl.AccuracyWarning, match="too coarse along axis 0 at t = 0.4"):
        nl.solve(packet((80,), 0, nonlinearity=nl.cubic(12)), 0.4, 1e-3)


def test_a_slow_cell_count_names_its_neighbours():
    with pytest.warns(nl.PerformanceWarning, match="cells=257 .* 256 or 270"):
        nl.Stepper(packet((257,)), 0.01)


def test_the_words_of_other_solvers_point_to_ours():
    grid = nl.Grid((0, 1), 64)
    problem = nl.Problem(grid, eps=0, psi0=lambda x: np.sin(np.pi * x))
    with pytest.raises(TypeError, match="'t_eval': use save_at"):
        nl.solve(problem, 1, t_eval=[0.5])
    with pytest.raises(TypeError, match="'atol': use rtol"):
        nl.Stepper(problem, atol=1e-9)
    with pytest.raises(ValueError, match="give the problem absorber="):
        nl.Grid((0, 1), 64, boundary="absorbing")
    with pytest.raises(ValueError, match=r"64 Dirichlet cells have 63 points .* take cells=65"):
        nl.Problem(grid, eps=0, psi0=np.ones(64))
