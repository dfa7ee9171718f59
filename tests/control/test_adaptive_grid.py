"""A grid that follows the solution, against exact solutions and against the full grid."""

import pickle
import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, ROOT, box, gap, ignoring, noise
from fastnlsw.control.grids import grid_control
from fastnlsw.control.grids.floors import TermFloors
from fastnlsw.control.grids.grid_control import GridControl
from fastnlsw.engine.settings import choose
from fastnlsw.engine.space import Space
from fastnlsw.engine.transfer import transfer

sys.path.insert(0, str(ROOT / "asv_bench"))
from benchmarks import random_grids
from benchmarks.problems import relative_error

RTOL = 1e-5
LINE = nl.Grid((-20, 21), 2048, "periodic")
(X,) = LINE.coords


def followed(problem, t_end, rtol=RTOL, **options):
    """Return the solution, and the cells at each accepted state."""
    cells = []
    options |= {"adaptive_grid": True, "callback": lambda stepper: cells.append(stepper.cells)}
    return nl.solve(problem, t_end, rtol=rtol, **options), cells


def error_of(problem, t_end, rtol=RTOL, **options):
    """Return the error over rtol, and the cells."""
    found, cells = followed(problem, t_end, rtol, **options)
    exact = nl.solve(problem, t_end, rtol=rtol / 100, max_step=options.get("max_step"))
    return relative_error(found.psi, exact.psi) / rtol, cells


def bell(x, *others, speed=1.4):
    squares = (x - 0.3) ** 2 + sum(w * y**2 for w, y in zip((0.4, 1.3), others, strict=False))
    return np.exp(-squares / 2 + 0.5j * speed * x)


def plane(boundary="dirichlet", **given):
    grid = nl.Grid([(-12, 13), (-14, 13.5)], [240, 150], boundary)
    return nl.Problem(grid, **{"eps": 0, "psi0": bell, "nonlinearity": nl.cubic(-1)} | given)


@pytest.mark.slow
@given(
    old=st.lists(st.integers(2, 20), min_size=3, max_size=3),
    new=st.lists(st.integers(2, 20), min_size=3, max_size=3),
    boundaries=st.lists(st.sampled_from(BOUNDARIES), min_size=3, max_size=3),
    ndim=st.integers(1, 3),
)
def test_a_transfer_appends_zeros_or_drops_a_tail(old, new, boundaries, ndim):
    source, target = (
        Space(grid, grid, choose([grid]))
        for grid in (box(cells[:ndim], boundaries[:ndim]) for cells in (old, new))
    )
    modes = noise((2, *source.grid.shape))
    pencils = modes.reshape(2, source.depth, -1).swapaxes(1, 2)
    found = target.modes(2)

    def read(block):
        return source.from_pencils(pencils[:, source.pencil_range(block)], block)

    transfer(source, read, target, found)
    (block,) = target.blocks()
    found = target.to_pencils(found[:, block.span], block).swapaxes(1, 2)
    shared = [slice(None)]
    for a, b, boundary in zip(source.grid.shape, target.grid.shape, boundaries, strict=False):
        lone_nyquist = boundary == "periodic" and a != b and min(a, b) % 2 == 0
        shared.append(slice(min(a, b) - lone_nyquist))
    exact = np.zeros((2, *target.grid.shape), complex)
    exact[*shared] = modes[*shared]
    assert np.array_equal(found.reshape(exact.shape), exact)


@pytest.mark.slow
def test_a_breather_refines_and_coarsens_again():
    """Satsuma and Yajima's solution returns to 2·sech x after π/4."""
    problem = nl.Problem(LINE, eps=0, psi0=2 / np.cosh(X), nonlinearity=nl.cubic(2))
    t = 1.6
    found = nl.Stepper(problem, rtol=1e-6, max_step=3e-5, adaptive_grid=True)
    cells = []
    for stop in np.linspace(0, t, 17):
        found.advance_to(stop)
        cells.append(found.cells)
    wave = np.cosh(3 * X) + 3 * np.exp(8j * t) * np.cosh(X)
    exact = 4 * np.exp(1j * t) * wave / (np.cosh(4 * X) + 4 * np.cosh(2 * X) + 3 * np.cos(8 * t))
    assert relative_error(found.psi, exact) < 5e-6
    changes = np.sign(np.diff(np.ravel(cells)))
    assert {1, -1} <= set(changes)
    assert max(cells) < (1024,)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("eps", "method"),
    [(0, "split"), (0, "damped"), (0.3, "ewi"), (0.3, "split"), (0.03, "two-scale")],
)
def test_each_axis_gets_its_own_cells_with_every_wall_and_method(boundary, eps, method):
    error, cells = error_of(plane(boundary, eps=eps), 0.2, method=method)
    assert error < 5
    along, across = cells[-1]
    assert across < along < 0.6 * 240


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"dealias": True}, {"engine": "fftw"}, {"dtype": np.complex64, "rtol": 1e-4}]
)
def test_with_other_options(options):
    error, cells = error_of(plane(["periodic", "neumann"], eps=0.1), 0.2, **options)
    assert error < 5
    assert max(cells) < (160,)


def test_a_coupled_system_follows_its_narrower_component():
    psi0 = [bell, lambda x, y: 0.5 * bell(2 * x, y)]
    problem = plane(psi0=psi0, nonlinearity=nl.cubic([[-1, 0.5], [0.5, 1]]))
    error, cells = error_of(problem, 0.1)
    assert error < 5
    assert cells[0][0] > 1.4 * followed(plane(), 0.1)[1][0][0]


def test_a_klein_gordon_field_that_has_only_a_velocity():
    problem = nl.KleinGordon(LINE, u0=0, u1=np.exp(-4 * X**2), mass=1, nonlinearity=nl.cubic(-1))
    error, cells = error_of(problem, 1)
    assert error < 5
    assert 128 < cells[-1][0] < 512
    assert not followed(problem, 1)[0].psi.imag.any()


def test_saved_states_and_their_integrals_are_on_the_problems_grid():
    problem = plane(eps=0.2, potential=lambda x, y: 0.1 * x**2)
    found, _ = followed(problem, 0.3, save_at=[0, 0.13])
    exact = nl.solve(problem, 0.3, rtol=1e-8, save_at=[0, 0.13])
    for state, other in zip([*found.saved, found], [*exact.saved, exact], strict=True):
        assert relative_error(state.psi, other.psi) < 5 * RTOL
        assert relative_error(state.dpsi_dt, other.dpsi_dt) < 100 * RTOL
        assert state.energy() == pytest.approx(other.energy(), rel=10 * RTOL)


# What can fool it. Each test also shows that it would, without the rule that guards against it.


def barrier():
    potential = 0.3 * np.exp(-(((X - 4.1) / 0.06) ** 2))
    return nl.Problem(LINE, eps=0, psi0=bell(X + 6, speed=6), potential=potential), 2.5


def source():
    def pulse(x, t):
        return np.exp(-(((x - 4.1) / 0.06) ** 2)) * (0.3 < t < 0.35)

    return nl.Problem(LINE, eps=0, psi0=bell, source=pulse), 0.5


@pytest.mark.slow
@ignoring("rtol=.* so rough in time")
@pytest.mark.parametrize("case", [barrier, source])
def test_a_narrow_term_cannot_hide_between_the_points(case, monkeypatch):
    assert error_of(*case())[0] < 5
    monkeypatch.setattr(TermFloors, "cells", lambda *_: np.zeros(1))
    monkeypatch.setattr(GridControl, "_aliasing", lambda *_, **__: np.zeros(1))
    assert error_of(*case())[0] > 30


def test_a_rough_array_needs_all_cells_only_along_its_rough_axis():
    x, y = plane().grid.coords
    potential = 1e-2 * noise(x.shape).real + 0.05 * y**2
    with pytest.warns(nl.AccuracyWarning, match="too coarse for rtol=1e-07 along axis 0"):
        error, cells = error_of(plane(potential=potential), 0.02, 1e-7)
    assert error < 5
    assert all(along == 240 and across < 110 for along, across in cells)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_trap_as_an_array_is_as_smooth_as_its_formula(boundary):
    x, y = plane(boundary).grid.coords
    error, cells = error_of(plane(boundary, potential=0.5 * x**2 + 0.2 * y**2), 0.3)
    assert error < 5
    assert max(cells) < (130,)


def test_a_wave_beyond_an_empty_tail(monkeypatch):
    """The modes ±10 make ±30, which a grid that holds them alone takes for another."""
    grid = nl.Grid((0, 2 * np.pi), 512, "periodic")
    psi0 = np.cos(10 * grid.coords[0])
    problem = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(-3))
    monkeypatch.setattr(grid_control.spectra, "modes_with_seeds", lambda *_: 0)
    assert error_of(problem, 0.5)[0] < 5
    monkeypatch.setattr(GridControl, "_aliasing", lambda *_, **__: np.zeros(1))
    assert error_of(problem, 0.5)[0] > 100


def test_a_collision_makes_waves_that_neither_packet_has():
    psi0 = bell(X + 8, speed=16) + bell(X - 8, speed=-16)
    error, cells = error_of(nl.Problem(LINE, eps=0, psi0=psi0, nonlinearity=nl.cubic(2)), 1)
    assert error < 5
    assert (
        max(cells)[0]
        > 1.5 * nl.Stepper(nl.Problem(LINE, eps=0, psi0=psi0), adaptive_grid=True).cells[0]
    )


@pytest.mark.parametrize("seeds", [noise(2048).real, np.cos(2 * np.pi * 13 * X / 41)])
def test_seeds_far_below_rtol_still_grow(seeds, monkeypatch):
    problem = nl.Problem(LINE, eps=0, psi0=1 + 1e-8 * seeds, nonlinearity=nl.cubic(4))
    assert error_of(problem, 3.5, method="damped", max_step=0.003)[0] < 5
    monkeypatch.setattr(GridControl, "_cells_for_growth", lambda *_: [0])
    assert error_of(problem, 3.5, method="damped", max_step=0.003)[0] > 20


@pytest.mark.slow
def test_an_absorber_takes_the_same_mass():
    problem = nl.Problem(LINE, eps=0, psi0=bell(X - 3, speed=14), absorber=8)
    found, cells = followed(problem, 0.9)
    exact = nl.solve(problem, 0.9, rtol=1e-7)
    assert 0.1 < found.absorbed() == pytest.approx(exact.absorbed(), abs=1e-4)
    assert gap(found.psi, exact.psi) < 5 * RTOL
    assert max(cells) < (1024,)


@given(st.sampled_from([s for s in random_grids.TUNING_SEEDS if s % 8 not in (5, 7)]))
@settings(max_examples=12)
@pytest.mark.slow
def test_random_problems(seed):
    assert random_grids.outcome(seed).is_within_bounds


# What it says, and how it is driven.


def test_a_full_grid_that_is_too_coarse_names_cells_that_are_enough():
    def problem(cells):
        grid = nl.Grid((-20, 21), cells, "periodic")
        return nl.Problem(grid, eps=0, psi0=lambda x: 1 / np.cosh(x), nonlinearity=nl.cubic(2))

    with pytest.warns(nl.AccuracyWarning, match="too coarse for rtol=1e-08") as caught:
        followed(problem(96), 0.5, 1e-8)
    cells = int(re.search(r"about (\d+) cells", str(caught[0].message))[1])
    found, _ = followed(problem(cells), 0.5, 1e-8)
    assert gap(found.psi, np.exp(0.5j) / np.cosh(found.grid.coords[0])) < 1e-7
    assert cells < 300


def test_the_second_pass_of_a_tol_keeps_more_modes():
    problem = nl.Problem(LINE, eps=0, psi0=1 / np.cosh(X), nonlinearity=nl.cubic(2))
    cells = []
    found = nl.solve(
        problem, 1, tol=1e-5, adaptive_grid=True, callback=lambda s: cells.append(s.cells)
    )
    assert nl.error(found, (LINE, np.exp(1j) / np.cosh(X))) < 1e-5
    first_pass = nl.Stepper(problem, rtol=1e-7, adaptive_grid=True)
    assert first_pass.cells < cells[0] < (512,)


def test_a_host_may_set_a_rough_potential_and_pickle_the_stepper():
    problem = nl.Problem(LINE, eps=0, psi0=bell, nonlinearity=nl.cubic(-1))
    steppers = [nl.Stepper(problem, rtol=1e-6, adaptive_grid=each) for each in (True, False)]
    for stepper in steppers:
        stepper.advance_to(0.1)
    assert steppers[0].cells < (256,)
    steppers.append(pickle.loads(pickle.dumps(steppers[0])))
    for stepper in steppers:
        stepper.potential = np.exp(-((X / 0.1) ** 2))
        stepper.advance_to(0.2)
    adaptive, fixed, copy = steppers
    assert relative_error(adaptive.psi, fixed.psi) < 1e-5
    assert np.array_equal(adaptive.psi, copy.psi)
    assert "cells=(" in repr(adaptive)


def test_it_is_refused_with_a_fixed_step():
    with pytest.raises(ValueError, match="adaptive_grid needs rtol or tol"):
        nl.solve(plane(), 1, 0.01, adaptive_grid=True)
    with pytest.raises(TypeError, match="adaptive_grid must be True or False"):
        nl.solve(plane(), 1, adaptive_grid="yes")


CASE = {
    "grid": {
        "bounds": [[-8, 8.5], [-7, 7.5]],
        "cells": [200, 180],
        "boundary": ["periodic", "dirichlet"],
    },
    "equation": {"eps": 0.05, "nonlinearity": "rho"},
    "initial": {"psi0": "3.5*exp(-(x^2 + 1.2*y^2)/2)"},
    "time": {"t_end": 0.1, "rtol": 1e-4},
    "solver": {"adaptive_grid": True},
    "output": {"snapshot_every": 0.05},
}


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{}, {"time.tol": 1e-3}])
def test_a_case_resumes_bit_for_bit_on_every_grid(tmp_path, goal, capsys):
    nl.run(CASE, tmp_path / "whole", overrides=goal, progress=True)
    assert re.search(r"\d+ × \d+ cells", capsys.readouterr().err)
    finished = nl.run(CASE, tmp_path / "parts", overrides=goal, max_wall_time=1e-9)
    for _ in range(12):
        finished = finished or nl.resume(tmp_path / "parts", max_wall_time=0.03)
    nl.resume(tmp_path / "parts")
    assert np.array_equal(nl.load(tmp_path / "whole").psi, nl.load(tmp_path / "parts").psi)
    with nl.open_dataset(tmp_path / "whole") as data:
        assert data.psi.shape == (3, 200, 179)
        assert data.cells_x[0] < data.cells_x[-1]
